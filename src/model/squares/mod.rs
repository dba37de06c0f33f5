//! Costs that are sums over residuals: their values, their Jacobian, and the linearization at one point.

mod differences;
mod jacobian;
mod loss;
mod objective;

use std::cell::RefCell;

pub(crate) use self::differences::{Accuracy, Guide};
pub(crate) use self::jacobian::{Form, Sensitivity};
pub use self::loss::Loss;
pub use self::objective::SumOfSquares;
use super::evaluator::Evaluator;
use super::source::{Ask, Fault};
use crate::error::{Error, check_finite, check_size};
use crate::linalg::vector::{assign, update};

/// What a problem of least squares declares about its residuals.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Squares {
    pub(crate) loss: Loss,
    /// Whether they are known to have unit variance, so that the covariance is not scaled by what they show.
    pub(crate) standardized: bool,
    /// How many have no weight, and so are no data.
    pub(crate) ignored: usize,
}

/// The last point at which the cost was evaluated, and its residuals.
#[derive(Debug, Default)]
pub(crate) struct LastResiduals(RefCell<[Vec<f64>; 2]>);

impl Evaluator<'_> {
    fn ask_residuals(&self, x: &[f64], out: &mut Vec<f64>) -> Result<(), Fault> {
        self.ask(x, Ask::Residuals(out), |counts| &mut counts.costs)?;
        if out.is_empty() {
            return Err(Error::invalid("residuals", "empty", "a fit needs at least one residual").into());
        }
        Ok(())
    }

    /// Calls `work` with the residuals at `x`, which are evaluated unless they were the last.
    pub(crate) fn with_residuals<R>(&self, x: &[f64], work: impl FnOnce(&mut Vec<f64>) -> R) -> Result<R, Fault> {
        let [point, residuals] = &mut *self.last_residuals.0.borrow_mut();
        if point != x || residuals.is_empty() {
            point.clear();
            self.ask_residuals(x, residuals)?;
            assign(x, point);
        }
        Ok(work(residuals))
    }

    /// Makes these the last residuals again.
    pub(crate) fn remember_residuals(&self, x: &[f64], residuals: Vec<f64>) {
        self.last_residuals.0.replace([x.to_vec(), residuals]);
    }

    /// The `count` residuals at a point near one where they are known. Outside the bounds they are NaN.
    pub(crate) fn residuals(&self, x: &[f64], count: usize) -> Result<Vec<f64>, Fault> {
        if !self.bounds().contains(x) {
            return Ok(vec![f64::NAN; count]);
        }
        let mut residuals = Vec::new();
        self.ask_residuals(x, &mut residuals)?;
        check_size("residuals", residuals.len(), count)?;
        Ok(residuals)
    }
}

/// The residuals and their first derivatives at one point.
#[derive(Debug)]
pub(crate) struct Linearized {
    pub(crate) x: Vec<f64>,
    pub(crate) residuals: Vec<f64>,
    pub(crate) loss: Loss,
    /// The loss's weight of each residual; empty for plain squares.
    pub(crate) weights: Vec<f64>,
    pub(crate) jacobian: Form,
    /// What is known of a Jacobian by differences.
    pub(crate) accuracy: Option<Accuracy>,
    pub(crate) gradient: Vec<f64>,
}

impl Linearized {
    pub(crate) fn new(evaluator: &Evaluator<'_>, x: &[f64], loss: Loss, guide: Guide<'_>) -> Result<Self, Fault> {
        let known = guide.earlier.filter(|earlier| earlier.x == x).map(|earlier| earlier.residuals.clone());
        let residuals = known.map_or_else(|| evaluator.with_residuals(x, std::mem::take), Ok)?;
        let count = residuals.len();
        check_size("residuals", count, guide.earlier.map_or(count, |earlier| earlier.residuals.len()))?;
        let (jacobian, accuracy) = match evaluator.sensitivity(x, count)? {
            Sensitivity::Given(form) => (form, None),
            Sensitivity::Missing(pattern) => {
                let (form, accuracy) = differences::estimate(evaluator, x, &residuals, pattern.as_deref(), guide)?;
                (form, Some(accuracy))
            }
        };
        let weights =
            if loss == Loss::Squares { Vec::new() } else { residuals.iter().map(|&r| loss.weight(r)).collect() };
        let jacobian = jacobian.dense_if_small(evaluator, x, count)?;
        let mut linearized = Self { x: x.to_vec(), residuals, loss, weights, jacobian, accuracy, gradient: Vec::new() };
        linearized.gradient = linearized.weighted_transposed(evaluator, &linearized.residuals)?;
        // An entry that is not finite spoils the gradient, so only then are the entries looked at.
        if let Err(error) = check_finite("jacobian", &linearized.gradient) {
            return Err(linearized.jacobian.fault().unwrap_or(error).into());
        }
        Ok(linearized)
    }

    /// The Jacobian at a point nearby, if that is inside the domain.
    pub(crate) fn jacobian_near(
        &self,
        evaluator: &Evaluator<'_>,
        x: &[f64],
        guide: Guide<'_>,
    ) -> Result<Option<Form>, Fault> {
        if !evaluator.bounds().contains(x) {
            return Ok(None);
        }
        let pattern = match evaluator.sensitivity(x, self.residuals.len())? {
            Sensitivity::Given(form) => return Ok(Some(form)),
            Sensitivity::Missing(pattern) => pattern,
        };
        let residuals = evaluator.residuals(x, self.residuals.len())?;
        let estimate = || differences::estimate(evaluator, x, &residuals, pattern.as_deref(), guide);
        Ok(crate::linalg::vector::all_finite(&residuals).then(estimate).transpose()?.map(|found| found.0))
    }

    /// `J·v`
    pub(crate) fn times(&self, evaluator: &Evaluator<'_>, v: &[f64]) -> Result<Vec<f64>, Fault> {
        self.jacobian.times(evaluator, &self.x, v, self.residuals.len())
    }

    /// `J'u`
    pub(crate) fn transposed(&self, evaluator: &Evaluator<'_>, u: &[f64]) -> Result<Vec<f64>, Fault> {
        self.jacobian.transposed(evaluator, &self.x, u)
    }

    /// `W·u`
    pub(crate) fn weighted<'a>(&self, u: &'a [f64]) -> std::borrow::Cow<'a, [f64]> {
        let mut weighted = std::borrow::Cow::Borrowed(u);
        if !self.weights.is_empty() {
            update(&self.weights, weighted.to_mut(), |weight, entry| weight * entry);
        }
        weighted
    }

    /// `J'W·u`
    pub(crate) fn weighted_transposed(&self, evaluator: &Evaluator<'_>, u: &[f64]) -> Result<Vec<f64>, Fault> {
        self.transposed(evaluator, &self.weighted(u))
    }

    /// For each residual, the sum of the magnitudes that it is likely computed from. Its rounding is `ε` times that.
    pub(crate) fn magnitudes(&self, x: &[f64], residuals: &[f64]) -> Vec<f64> {
        let mut sums: Vec<f64> = residuals.iter().map(|r| r.abs()).collect();
        self.jacobian.add_magnitudes(x, &mut sums);
        sums
    }
}
