//! The lowest eigenpair of an operator, on the Lanczos recurrence.

use super::lanczos::Lanczos;
use super::vector::normalize;

/// The most numbers that the stored Lanczos vectors may take: 128 MiB of them.
const STORED: usize = 1 << 24;

/// The lowest Ritz pair so far.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Ritz {
    pub(crate) value: f64,
    /// `‖Mv − value·v‖`
    pub(crate) residual: f64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Extreme {
    lanczos: Lanczos,
    weights: Vec<f64>,
    scratch: Vec<f64>,
    dim: usize,
}

impl Extreme {
    /// Runs from `start` until `is_done` says so, which it must in the end, or the subspace is invariant.
    ///
    /// A zero start has no Ritz pair; its value is infinite.
    pub(crate) fn run(
        &mut self,
        start: &[f64],
        mut apply: impl FnMut(&[f64], &mut [f64]),
        mut is_done: impl FnMut(Ritz, &Lanczos) -> bool,
    ) -> Ritz {
        self.dim = start.len();
        self.lanczos.start(start, STORED / self.dim);
        self.weights.clear();
        let mut ritz = Ritz { value: f64::INFINITY, residual: 0.0 };
        let mut next_look = 1;
        while !self.lanczos.is_exhausted() {
            self.lanczos.step(&mut apply);
            let steps = self.lanczos.steps();
            if steps >= next_look || self.lanczos.is_exhausted() {
                // A look costs about a hundred operations for each step so far.
                next_look = steps + 1 + (100 * steps / self.dim).min(steps / 16);
                let value = self.lanczos.matrix.lowest(&mut self.weights, &mut self.scratch);
                ritz = Ritz { value, residual: self.lanczos.matrix.overflow(&self.weights) };
                if is_done(ritz, &self.lanczos) {
                    break;
                }
            }
        }
        ritz
    }

    /// The unit Ritz vector of the last run, for the same `apply`.
    pub(crate) fn vector(&self, apply: impl FnMut(&[f64], &mut [f64])) -> Vec<f64> {
        let mut vector = vec![0.0; self.dim];
        self.lanczos.combine(&self.weights, &mut vector, apply);
        normalize(&mut vector);
        vector
    }
}
