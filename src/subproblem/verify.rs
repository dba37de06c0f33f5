//! Rechecks a solution from the problem alone.

use super::frame::{Answer, Claim, Scaling, Verifier};
use super::{Grounds, Request, Solution, Status, Subproblem};
use crate::error::{Error, check_size};
use crate::linalg::vector::{ldexp, norm};

/// A solver's point has been through a change of variables and back since it was checked.
const LENIENCY: f64 = 2.0;

/// The outcome of [`verify`].
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Verification {
    flaw: Option<&'static str>,
    grounds: Grounds,
}

impl Verification {
    /// Whether the claim was confirmed.
    pub fn holds(&self) -> bool {
        self.flaw.is_none()
    }

    /// The first condition that failed.
    pub fn flaw(&self) -> Option<&str> {
        self.flaw
    }

    /// The evidence that this check found for convexity of the Lagrangian.
    pub fn grounds(&self) -> Grounds {
        self.grounds
    }
}

impl std::fmt::Display for Verification {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.flaw.map_or(Ok(()), |_| f.write_str("not "))?;
        f.write_str("verified")?;
        self.flaw.map_or(Ok(()), |flaw| write!(f, ": {flaw}"))
    }
}

/// Checks a solution's claim with fresh products and a certificate of its own, trusting none of its evidence.
///
/// For `optimal` and `approximate` alike, the claim is that the point is a global minimizer with the stated value. A
/// missing multiplier is fitted. The tolerance is twice that of [`Status::Optimal`].
///
/// ```
/// use trustopt::linalg::SymmetricMatrix;
/// use trustopt::subproblem::{Solution, Subproblem, verify};
///
/// let hessian = SymmetricMatrix::from_diagonal(&[-13.0, 13.0])?;
/// let problem = Subproblem::ball(&hessian, &[-4.0, 0.0], 1.0);
/// assert!(verify(&problem, &Solution::new(&problem, vec![1.0, 0.0])?)?.holds());
/// // A local minimizer, but not the global one.
/// assert!(!verify(&problem, &Solution::new(&problem, vec![-1.0, 0.0])?)?.holds());
/// # Ok::<(), trustopt::Error>(())
/// ```
pub fn verify(problem: &Subproblem<'_>, solution: &Solution) -> Result<Verification, Error> {
    check_size("solution", solution.x.len(), problem.dim())?;
    Scaling::default().enter(problem, &Request::new().with_seed(0x7e21_f1ed), |unit, exponents| {
        let claim = match (solution.status, &solution.curve) {
            (_, Some(curve)) => Claim::Unbounded(curve.vectors().each_ref().map(|vector| unit.point_from_user(vector))),
            (Status::Infeasible, _) => Claim::Infeasible,
            (Status::Unattained, _) => Claim::Unattained,
            _ => Claim::Minimizer,
        };
        let multiplier = solution.multiplier.map(|multiplier| ldexp(multiplier, -exponents.multiplier()));
        let answer = Answer { x: unit.point_from_user(&solution.x), claim, multiplier, ..Answer::default() };
        let finding = Verifier::default().assess(unit, &answer, LENIENCY)?;
        let length = norm(&answer.x);
        let size = finding.value.abs() + (unit.hessian.norm * length + unit.gradient_norm) * length;
        let error = (solution.value - ldexp(finding.value, exponents.objective)).abs();
        let right = error <= ldexp(1e-9 * size, exponents.objective) + f64::MIN_POSITIVE;
        let flaw = finding.flaw.or((!right).then_some("the stated value is not that of the point"));
        Ok(Verification { flaw, grounds: finding.grounds })
    })
}
