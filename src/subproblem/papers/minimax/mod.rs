//! Jiang and Li, "Novel reformulations and efficient algorithms for the generalized trust region subproblem" (2019).

mod descent;
mod projected;

use self::descent::{Descent, Rule};
use super::oracle::Oracle;
use super::pencil::{Bracket, Pencil, takes_hint};
use super::point::Point;
use crate::error::Error;
use crate::subproblem::frame::{Answer, Method, ScaledProblem, builtin_solver};

/// The default budget of products with `A`.
const BUDGET: u64 = 200_000;

builtin_solver! {
    /// `minimax`: steepest descent on the larger of two convex quadratics, with the step of Algorithm 3.1 of Jiang and
    /// Li (2019).
    ///
    /// It takes any constraint, matrix-free, if a point is strictly feasible and some `A + λB` is positive definite.
    /// A trust region gets accelerated projected gradients on the reformulation (P₂). It is a first-order method: near
    /// the hard case it may spend its budget, by default 200,000 products, and end as `approximate`.
    ///
    /// ```
    /// use trustopt::linalg::SymmetricMatrix;
    /// use trustopt::subproblem::{Minimax, Subproblem, SubproblemSolver};
    ///
    /// let (a, b) = (SymmetricMatrix::from_diagonal(&[6.0, -1.0])?, SymmetricMatrix::from_diagonal(&[-2.0, 1.0])?);
    /// let problem = Subproblem::general(&a, &[0.0, -1.0], &b, &[0.0, 1.0], ..=-1.0);
    /// assert!((Minimax::new().solve(&problem)?.value() - 2.0).abs() < 1e-12);
    /// # Ok::<(), trustopt::Error>(())
    /// ```
    Minimax(settings MinimaxMethod<false>)
}

builtin_solver! {
    /// `minimax-armijo`: as [`Minimax`], with the modified Armijo rule of Algorithm 3.2 of Jiang and Li (2019).
    ///
    /// On a trust region the two are the same.
    MinimaxArmijo(settings MinimaxMethod<true>)
}

macro_rules! settings {
    ($($solver:ident),*) => {$(
        takes_hint!($solver);

        impl $solver {
            /// Whether to test for hard case 2 before the descent, as by default. Without the test, descent is slow there.
            #[must_use]
            pub fn with_shortcut(mut self, shortcut: bool) -> Self {
                self.method.skips_shortcut = !shortcut;
                self
            }
        }
    )*};
}

settings!(Minimax, MinimaxArmijo);

#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct MinimaxMethod<const ARMIJO: bool> {
    pencil: Pencil,
    skips_shortcut: bool,
}

impl<const ARMIJO: bool> Method for MinimaxMethod<ARMIJO> {
    const NAME: &'static str = if ARMIJO { "minimax-armijo" } else { "minimax" };

    fn run(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error> {
        let mut oracle = Oracle::new(problem, BUDGET);
        self.pencil.begin(&oracle)?;
        let (rule, iterations) = (if ARMIJO { Rule::Armijo } else { Rule::Special }, &mut answer.iterations);
        let shortcut = !self.skips_shortcut;
        let mut finish = |oracle: &mut Oracle<'_>, mut bracket: Bracket| {
            shortcut.then(|| bracket.hard_case(oracle)).flatten().unwrap_or_else(|| {
                let point = match problem.radius {
                    Some(radius) => projected::minimize(oracle, &bracket, radius, iterations),
                    None => Descent::new(oracle, &bracket, rule).minimize(oracle, iterations),
                };
                recover(oracle, &bracket, point)
            })
        };
        let point = match problem.radius {
            Some(radius) => {
                let bracket = self.pencil.bracket_of_ball(&mut oracle, radius);
                finish(&mut oracle, bracket)
            }
            None => self.pencil.solve(&mut oracle, Self::NAME, finish)?,
        };
        point.propose(answer);
        answer.definite = self.pencil.definite(problem);
        Ok(())
    }
}

/// From the minimizer of the convex reformulation to that of the problem: Theorem 2.13, and Newton refinement.
fn recover(oracle: &Oracle<'_>, bracket: &Bracket, mut point: Point) -> Point {
    let problem = oracle.problem;
    if point.multiplier == 0.0 && (problem.lower..=problem.upper).contains(&point.level(problem)) {
        return point;
    }
    let along_null_space = bracket.recover(oracle, &point).filter(|_| point.multiplier == bracket.end.multiplier);
    along_null_space.unwrap_or_else(|| {
        point.refine(problem, bracket.bound);
        point
    })
}

/// An upper bound on the eigenvalues of `A + λB`, within a tenth of the largest.
fn largest_eigenvalue(oracle: &mut Oracle<'_>, multiplier: f64) -> f64 {
    let (problem, negated) = (oracle.problem, oracle.pencil(-1.0, -multiplier));
    let noise = problem.rounding() * problem.pencil_norm(multiplier);
    let floor = |value: f64| 1.1 * value.min(0.0) - noise;
    -floor(oracle.estimate((problem.dim(), negated), 1e-3, f64::NEG_INFINITY, floor).value)
}
