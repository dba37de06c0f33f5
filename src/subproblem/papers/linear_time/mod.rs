//! Jiang and Li, "A linear-time algorithm for generalized trust region subproblems" (2020).

mod bounds;
mod feasibility;

use self::bounds::Bounds;
use self::feasibility::{Feasibility, feas};
use super::oracle::Oracle;
use crate::error::{Error, check_fraction};
use crate::subproblem::Grounds;
use crate::subproblem::frame::{Answer, Bound, Method, ScaledProblem, builtin_solver};

const NAME: &str = "linear-time";

/// The default budget of products with `A`.
const BUDGET: u64 = 1_000_000;

/// The most rounds of the search. Each takes at least 3/8 off the gap.
const ROUNDS: usize = 400;

builtin_solver! {
    /// `linear-time`: bisection on the value, with a semidefinite feasibility test in each round (Jiang and Li 2020).
    ///
    /// It takes a ball, an ellipsoid or one inequality, matrix-free, if a point is strictly feasible and some `A + λB` is
    /// positive definite. Its time is linear in the nonzeros, but many times that of `cgb`.
    ///
    /// It promises a value within [ε](Self::with_epsilon) of the optimum, not a small residual, so its status is mostly
    /// `approximate`. The solution's lower bound shows the accuracy that was reached.
    ///
    /// ```
    /// use trustopt::linalg::SymmetricMatrix;
    /// use trustopt::subproblem::{LinearTime, Subproblem, SubproblemSolver};
    ///
    /// let (a, b) = (SymmetricMatrix::from_diagonal(&[6.0, -1.0])?, SymmetricMatrix::from_diagonal(&[-2.0, 1.0])?);
    /// let problem = Subproblem::general(&a, &[0.0, -1.0], &b, &[0.0, 1.0], ..=-1.0);
    /// let solution = LinearTime::new().with_epsilon(1e-4).solve(&problem)?;
    /// assert!(solution.value() - solution.lower_bound().unwrap() <= 2e-4);
    /// # Ok::<(), trustopt::Error>(())
    /// ```
    LinearTime(settings LinearTimeMethod)
}

impl LinearTime {
    /// How far the value may be above the optimum, relative to the optimum's magnitude.
    ///
    /// The default is 10⁻⁶, or the square of the request's tolerance if that is larger. Rounding ends the search
    /// sooner where the optimum is tiny beside the objective's terms.
    #[must_use]
    pub fn with_epsilon(mut self, epsilon: f64) -> Self {
        self.method.epsilon = Some(epsilon);
        self
    }

    /// The largest chance that the value misses ε. The default is the request's failure probability.
    #[must_use]
    pub fn with_delta(mut self, delta: f64) -> Self {
        self.method.delta = Some(delta);
        self
    }
}

#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct LinearTimeMethod {
    epsilon: Option<f64>,
    delta: Option<f64>,
}

impl Method for LinearTimeMethod {
    const NAME: &'static str = NAME;

    /// Algorithm 4.1
    fn run(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error> {
        let epsilon = self.epsilon.unwrap_or(problem.request.tolerance().powi(2).clamp(1e-6, 1e-2));
        let delta = self.delta.unwrap_or(problem.request.failure_probability());
        check_fraction("epsilon", epsilon)?;
        check_fraction("delta", delta)?;
        let mut oracle = Oracle::new(problem, BUDGET);
        let (mut bounds, mut pivot) = (Bounds::new(&mut oracle, delta / 2.0)?, 0.0);
        for _ in 0..ROUNDS {
            let (gap, allowed) = (bounds.upper - bounds.lower, epsilon * bounds.least_magnitude());
            if gap <= allowed || oracle.is_spent() {
                break;
            }
            answer.iterations += 1;
            // The paper's shift is ε/7 throughout. While the gap is wide, a larger one serves as well and costs less.
            let (value, shift) = (bounds.lower.midpoint(bounds.upper), (allowed / 7.0).max(gap / 16.0));
            match feas(&mut oracle, &bounds, [value, shift], delta / (2.0 * ROUNDS as f64), &mut pivot) {
                Feasibility::Infeasible => bounds.lower = value - 2.0 * shift,
                Feasibility::Point(point) if bounds.improve(problem, point.clone()) => {}
                _ if bounds.sharpen(&mut oracle) => {}
                _ => break,
            }
        }
        answer.satisfied = bounds.upper - bounds.lower <= epsilon * bounds.least_magnitude();
        let grounds = Grounds::Lanczos { steps: problem.hessian.products() as usize, failure_probability: delta };
        (answer.x, answer.lower_bound) = (bounds.best.x, Some(Bound::new(bounds.lower, grounds)));
        Ok(())
    }
}
