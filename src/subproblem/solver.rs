//! The trait that makes a subproblem solver pluggable.

use super::{Request, Solution, Subproblem};
use crate::error::Error;

/// A solver of [`Subproblem`]s. It keeps its workspace between calls.
///
/// ```
/// use trustopt::Error;
/// use trustopt::linalg::SymmetricMatrix;
/// use trustopt::subproblem::{Request, Solution, Subproblem, SubproblemSolver};
///
/// struct Downhill;
///
/// impl SubproblemSolver for Downhill {
///     fn name(&self) -> &str {
///         "downhill"
///     }
///
///     fn solve_with(&mut self, problem: &Subproblem, _: &Request) -> Result<Solution, Error> {
///         let radius = problem.radius().ok_or(Error::failed(self.name(), "it takes only trust regions"))?;
///         let step = radius / problem.length(problem.gradient())?;
///         Solution::new(problem, problem.gradient().iter().map(|slope| -step * slope).collect())
///     }
/// }
///
/// let flat = SymmetricMatrix::from_diagonal(&[0.0, 0.0])?;
/// assert_eq!(Downhill.solve(&Subproblem::ball(&flat, &[3.0, 4.0], 5.0))?.value(), -25.0);
/// # Ok::<(), Error>(())
/// ```
pub trait SubproblemSolver {
    /// The name in reports and tables.
    fn name(&self) -> &str;

    /// Solves the problem as the request asks.
    fn solve_with(&mut self, problem: &Subproblem<'_>, request: &Request<'_>) -> Result<Solution, Error>;

    /// Solves the problem to full accuracy, with a certificate.
    fn solve(&mut self, problem: &Subproblem<'_>) -> Result<Solution, Error> {
        self.solve_with(problem, &Request::new())
    }

    /// As [`solve_with`](Self::solve_with), but may reuse the memory of `solution`. An error leaves it as it was.
    fn solve_into(
        &mut self,
        problem: &Subproblem<'_>,
        request: &Request<'_>,
        solution: &mut Solution,
    ) -> Result<(), Error> {
        *solution = self.solve_with(problem, request)?;
        Ok(())
    }
}

macro_rules! forward_solver {
    ($($pointer:ty),*) => {$(
        impl<S: SubproblemSolver + ?Sized> SubproblemSolver for $pointer {
            fn name(&self) -> &str {
                (**self).name()
            }

            fn solve_with(&mut self, problem: &Subproblem<'_>, request: &Request<'_>) -> Result<Solution, Error> {
                (**self).solve_with(problem, request)
            }

            fn solve_into(
                &mut self,
                problem: &Subproblem<'_>,
                request: &Request<'_>,
                solution: &mut Solution,
            ) -> Result<(), Error> {
                (**self).solve_into(problem, request, solution)
            }
        }
    )*};
}

forward_solver!(Box<S>, &mut S);
