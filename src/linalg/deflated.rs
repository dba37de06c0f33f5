//! Positive definite systems, and semidefinite ones whose null space has been lifted away.

use super::cg::ConjugateGradients;
use super::vector::{axpy, dot};

/// `product ← product + Σ w·w'vector`, over the `lifts` w.
pub(crate) fn lift(lifts: &[Vec<f64>], vector: &[f64], product: &mut [f64]) {
    lifts.iter().for_each(|w| axpy(dot(w, vector), w, product));
}

impl ConjugateGradients {
    /// Adds to `x` the solution of `(M + Σ ww')y = rhs`, and says whether the residual came down to `tolerance`.
    ///
    /// It gives up at a direction without positive curvature, and when `gives_up(x, steps)`, which it must in the end.
    pub(crate) fn solve(
        &mut self,
        (mut apply, lifts): (impl FnMut(&[f64], &mut [f64]), &[Vec<f64>]),
        rhs: &[f64],
        x: &mut [f64],
        tolerance: f64,
        mut gives_up: impl FnMut(&[f64], usize) -> bool,
    ) -> bool {
        self.start(1.0, rhs);
        // Below this the recurrence no longer tells the true residual.
        let tolerance = tolerance.max(f64::EPSILON * self.residual_norm());
        let mut steps = 0;
        while self.residual_norm() > tolerance {
            let Some(step) = self.propose(|v, out| {
                apply(v, out);
                lift(lifts, v, out);
            }) else {
                return false;
            };
            self.take(step, x);
            steps += 1;
            if gives_up(x, steps) {
                return false;
            }
        }
        self.residual_norm().is_finite()
    }
}
