//! Conjugate gradients.

use super::vector::{assign, axpy, axpy_dot, dot, update, zero};

/// The iteration for `Kx = rhs`, in halves, so that a caller can look at each direction before it is taken.
#[derive(Debug, Clone, Default)]
pub(crate) struct ConjugateGradients {
    pub(crate) direction: Vec<f64>,
    /// `rhs − Kx`
    pub(crate) residual: Vec<f64>,
    product: Vec<f64>,
    residual_square: f64,
}

impl ConjugateGradients {
    /// Starts from a point whose residual `rhs − Kx` is `sign·residual`.
    pub(crate) fn start(&mut self, sign: f64, residual: &[f64]) {
        zero(residual.len(), &mut self.residual);
        self.residual_square = axpy_dot(sign, residual, &mut self.residual, None);
        assign(&self.residual, &mut self.direction);
        self.product.resize(residual.len(), 0.0);
    }

    pub(crate) fn residual_norm(&self) -> f64 {
        self.residual_square.sqrt()
    }

    /// Multiplies the direction by `K`, and returns the step to the minimum along it. `None` if there is no minimum.
    pub(crate) fn propose(&mut self, apply: impl FnOnce(&[f64], &mut [f64])) -> Option<f64> {
        apply(&self.direction, &mut self.product);
        let step = self.residual_square / dot(&self.direction, &self.product);
        (step > 0.0 && step.is_finite()).then_some(step)
    }

    /// Moves `x` by the proposed step.
    pub(crate) fn take(&mut self, step: f64, x: &mut [f64]) {
        axpy(step, &self.direction, x);
        let square = axpy_dot(-step, &self.product, &mut self.residual, None);
        let carried = square / std::mem::replace(&mut self.residual_square, square);
        update(&self.residual, &mut self.direction, |residual, direction| residual + carried * direction);
    }
}
