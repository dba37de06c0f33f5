//! A nearly stationary point, and the choice of a way to bound the optimum from below.

use super::level::Level;
use super::{Bound, FACTORIZED, Height};
use crate::linalg::cholesky::Cholesky;
use crate::linalg::lanczos::Lanczos;
use crate::subproblem::frame::{Accuracy, DENSE_LIMIT, ScaledProblem, Test};

/// The Lanczos steps after which a matrix that can be factorized is.
const PATIENCE: usize = 500;

/// The multiples of its natural size by which the multiplier is nudged in turn, in search of a definite Lagrangian.
const NUDGES: [f64; 6] = [1.0, -1.0, 1.0 / 32.0, -1.0 / 32.0, 1024.0, -1024.0];

/// A point at which `weights[0]·objective + weights[1]·constraint` is nearly stationary.
pub(super) struct Stationary<'a> {
    pub(super) problem: &'a ScaledProblem<'a>,
    pub(super) x: &'a [f64],
    pub(super) weights: [f64; 2],
    pub(super) residual: &'a [f64],
    pub(super) normal: &'a [f64],
    pub(super) level: &'a Level,
    pub(super) height: Height,
    pub(super) accuracy: Accuracy,
    /// The lower bound that would prove the claim.
    pub(super) goal: f64,
    /// The change of the multiplier that makes the Lagrangian definite, if the method knows one, and whether the
    /// multiplier itself is known not to.
    pub(super) hint: (Option<f64>, bool),
}

impl Stationary<'_> {
    /// The Lagrangian at the point, less its rounding, if the nudged multiplier names a bound.
    pub(super) fn lagrangian(&self, nudge: f64) -> Option<f64> {
        let (weight, multiplier) = (self.weights[0], self.weights[1] + nudge);
        let gain = multiplier * self.level.offset(multiplier) - multiplier.abs() * self.level.noise;
        Some(weight * (self.height.value - self.height.noise) + gain).filter(|value| value.is_finite())
    }

    /// In the hard case the dual falls with the multiplier's distance from the pole, at about the rate at which the
    /// constraint changes with the point. This distance uses up half of the allowed gap.
    pub(super) fn nudge(&self) -> f64 {
        let natural = (self.height.value - self.goal) / (2.0 * self.level.sensitivity);
        if natural.is_normal() { natural } else { self.accuracy.blind / self.problem.constraint_hessian.norm }
    }

    /// The changes of the multiplier to try, the likeliest first.
    pub(super) fn nudges(&self) -> impl Iterator<Item = f64> {
        let (toward, singular) = self.hint;
        let nudge = self.nudge().copysign(toward.unwrap_or(self.weights[1]));
        let near = toward.filter(|toward| toward.abs() <= NUDGES[4] * nudge.abs());
        let movable = self.weights[0] != 0.0 && nudge.is_normal() && self.problem.constraint_hessian.norm > 0.0;
        let moved = NUDGES.into_iter().filter(move |share| movable && (toward.is_none() || *share > 0.0));
        let [first, last] = [!singular, singular].map(|now| now.then_some(0.0));
        first.into_iter().chain(near).chain(moved.map(move |share| share * nudge)).chain(last)
    }

    /// The verifier's own lower bound, by the cheapest way that reaches the goal, and whether only the entries' last
    /// digits keep it from that. `factorize` asks for the entries at any cost.
    pub(super) fn certify(
        &self,
        factorize: bool,
        lanczos: &mut Lanczos,
        cholesky: &mut Cholesky,
    ) -> (Option<Bound>, bool) {
        let (problem, n) = (self.problem, self.problem.dim());
        let budget = problem.request.max_products().unwrap_or(problem.krylov_budget()) as usize;
        let stored = problem.functions(0).iter().all(|function| function.has_entries());
        let steps = match stored {
            // A slab's matrix is dense.
            _ if problem.is_slab() && n > FACTORIZED => budget,
            true if factorize || n <= FACTORIZED => 0,
            true => budget.min(PATIENCE),
            false => budget,
        };
        let passed = |test: Test| match test {
            Test::Passed(grounds) => Some(Bound::new(self.goal, grounds)),
            _ => None,
        };
        let test = if steps == 0 { Test::Undecided } else { self.by_lanczos(lanczos, steps) };
        if let Some(bound) = passed(test) {
            return (Some(bound), false);
        }
        let functions = problem.functions(if factorize { DENSE_LIMIT } else { FACTORIZED });
        if !functions.iter().all(|function| function.has_entries()) {
            return (None, false);
        }
        let max_cost = if factorize { f64::INFINITY } else { problem.affordable_cost() };
        match self.by_entries(functions, cholesky, max_cost) {
            Ok(Some(bound)) if bound.value >= self.goal => (Some(bound), false),
            // In a trust region, the last digits cannot move the minimizer far.
            Ok(bound) if problem.radius.is_some() || self.weights[0] == 0.0 => (bound, false),
            Ok(bound) => (bound, self.is_optimal_within_rounding(functions, cholesky)),
            Err(()) if matches!(test, Test::Undecided) && steps < budget => {
                (passed(self.by_lanczos(lanczos, budget)), false)
            }
            Err(()) => (None, false),
        }
    }
}
