//! Gives the answer of a solver from outside the crate the check that the built-in ones get.

use super::frame::{Answer, Door, Method, ScaledProblem};
use super::{Request, Solution, Subproblem};
use crate::error::{Error, check_finite, check_size};

/// Decides the status of a point that your own solver has found, by the check that every built-in solver ends with.
///
/// The result is [`Optimal`](super::Status::Optimal), with a lower bound and its grounds, or else `Approximate`. As for
/// the built-in solvers, a point outside the constraint, or just short of the bound that its multiplier names, is moved
/// onto that bound first. A missing multiplier is fitted, and the check's work is added to the solution's. If the request
/// asks for no certificate, the check is cheap and proves nothing. The error is that no feasible point is near.
///
/// ```
/// use trustopt::linalg::SymmetricMatrix;
/// use trustopt::subproblem::{Request, Solution, Status, Subproblem, certify};
///
/// let hessian = SymmetricMatrix::from_diagonal(&[-13.0, 13.0])?;
/// let problem = Subproblem::ball(&hessian, &[-4.0, 0.0], 1.0);
/// let global = Solution::new(&problem, vec![1.0, 0.0])?.with_multiplier(17.0);
/// let global = certify(&problem, &Request::new(), &global)?;
/// assert!(global.status() == Status::Optimal && global.lower_bound() > Some(-10.500_001));
///
/// let local = Solution::new(&problem, vec![-1.0, 0.0])?.with_multiplier(9.0);
/// assert_eq!(certify(&problem, &Request::new(), &local)?.status(), Status::Approximate);
/// # Ok::<(), trustopt::Error>(())
/// ```
pub fn certify(problem: &Subproblem<'_>, request: &Request<'_>, solution: &Solution) -> Result<Solution, Error> {
    check_size("solution", solution.x.len(), problem.dim())?;
    check_finite("solution", &solution.x)?;
    if let Some(multiplier) = solution.multiplier.filter(|multiplier| !multiplier.is_finite()) {
        return Err(Error::invalid("multiplier", multiplier, "give a finite number, or leave it out"));
    }
    // As a warm start, the point follows the problem into whatever units the check tries.
    let request = request.with_warm_start(&solution.x).with_radius_only(false);
    let mut checked = Solution::default();
    Door::default().solve(&mut Given { multiplier: solution.multiplier }, problem, &request, &mut checked)?;
    checked.work += solution.work;
    Ok(Solution { solver: solution.solver, ..checked })
}

/// Proposes the warm start as it is.
struct Given {
    multiplier: Option<f64>,
}

impl Method for Given {
    const NAME: &'static str = "certify";

    fn run(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error> {
        answer.x = problem.warm_start().unwrap_or_default();
        answer.multiplier = self.multiplier.map(|multiplier| problem.multiplier_from_user(multiplier));
        Ok(())
    }
}
