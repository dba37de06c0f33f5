//! Rechecks a solution from the problem alone.

use super::frame::{Answer, BLUR, Candidates, Claim, Scaling, Verifier, out_of_range};
use super::{Grounds, Request, Solution, Status, Subproblem};
use crate::error::{Error, check_size};
use crate::linalg::vector::ldexp;

/// A solver's point has been through a change of variables and back since it was checked.
const LENIENCY: f64 = 2.0;

/// The share by which a stated value may differ from that of its point, besides the rounding of the terms.
const VALUE_ERROR: f64 = 1e-9;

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
    let request = Request::new().with_seed(0x7e21_f1ed);
    let (mut candidates, mut first) = (Candidates::new(problem, &request)?, None);
    while let Some(outcome) = candidates.with_next(|units| {
        let mut solution = solution.clone();
        solution.x = units.point_from_user(&solution.x);
        solution.curve.iter_mut().for_each(|curve| curve.map_vectors(|vector| *vector = units.point_from_user(vector)));
        units.enter(&request, |problem, request| verify_as_given(problem, request, &solution))
    })? {
        match outcome? {
            verification if verification.holds() => return Ok(verification),
            verification => first = first.or(Some(verification)),
        }
    }
    first.ok_or_else(|| out_of_range("verify"))
}

fn verify_as_given(
    problem: &Subproblem<'_>,
    request: &Request<'_>,
    solution: &Solution,
) -> Result<Verification, Error> {
    Scaling::default().enter(problem, request, |unit, exponents| {
        let claim = match (solution.status, &solution.curve) {
            (_, Some(curve)) => Claim::Unbounded(curve.vectors().each_ref().map(|vector| unit.point_from_user(vector))),
            (Status::Infeasible, _) => Claim::Infeasible,
            (Status::Unattained, _) => Claim::Unattained,
            _ => Claim::Minimizer,
        };
        let multiplier = solution.multiplier.map(|multiplier| ldexp(multiplier, -exponents.multiplier()));
        let answer = Answer { x: unit.point_from_user(&solution.x), claim, multiplier, ..Answer::default() };
        let finding = Verifier::default().assess(unit, &answer, LENIENCY);
        let objective = unit.objective(0);
        let x = if objective.has_entries() { unit.unwhitened(&answer.x) } else { answer.x.as_slice().into() };
        let allowed = VALUE_ERROR * finding.value.abs() + (BLUR + unit.rounding()) * objective.at(&x).slope.size(&x);
        let error = (solution.value - ldexp(finding.value, exponents.objective)).abs();
        let right = error <= ldexp(allowed, exponents.objective) + f64::MIN_POSITIVE;
        let flaw = finding.flaw.or((!right).then_some("the stated value is not that of the point"));
        Ok(Verification { flaw, grounds: finding.grounds })
    })
}
