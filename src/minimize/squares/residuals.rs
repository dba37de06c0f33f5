//! The user's closures for the residuals, with the data's weights.

use std::sync::Arc;

use crate::error::{Error, check_size};
use crate::linalg::vector::update;
use crate::minimize::closures::Handler;
use crate::model::source::{Ask, Fault};
use crate::model::squares::Sensitivity;
use crate::model::{Pattern, Vector};

pub(super) struct Residuals<'a, P> {
    pub(super) values: Handler<'a, P>,
    /// For the Jacobian and its products.
    pub(super) derivatives: Option<Handler<'a, P>>,
    pub(super) pattern: Option<Arc<Pattern>>,
    pub(super) weighting: Option<Weighting>,
    /// The number of residuals, once that is known.
    pub(super) count: Option<usize>,
}

/// What each residual is multiplied by.
pub(super) struct Weighting {
    pub(super) factors: Vec<f64>,
    /// Whether they come from standard deviations.
    pub(super) absolute: bool,
}

impl Weighting {
    fn argument(absolute: bool) -> &'static str {
        if absolute { "standard_deviations" } else { "weights" }
    }

    pub(super) fn new(values: impl Vector, absolute: bool) -> Result<Self, Error> {
        let factor = |(i, value): (usize, f64)| {
            let factor = if absolute { value.recip() } else { value.sqrt() };
            let remedy = if absolute { "give positive numbers" } else { "give finite numbers, zero or above" };
            let refusal = || Error::invalid(Self::argument(absolute), format!("{value:?} at entry {i}"), remedy);
            Some(factor).filter(|factor| factor.is_finite() && value >= 0.0).ok_or_else(refusal)
        };
        Ok(Self { factors: values.entries().enumerate().map(factor).collect::<Result<_, _>>()?, absolute })
    }

    /// A datum without weight may be missing, and so NaN.
    fn apply(&self, values: &mut [f64]) -> Result<(), Error> {
        check_size(Self::argument(self.absolute), self.factors.len(), values.len())?;
        update(&self.factors, values, |factor, value| if factor == 0.0 { 0.0 } else { factor * value });
        Ok(())
    }
}

impl<P> Residuals<'_, P> {
    pub(super) fn answer(&mut self, x: &P, ask: Ask<'_>) -> Result<bool, Fault> {
        let weigh = |values: &mut [f64]| self.weighting.as_ref().map_or(Ok(()), |weighting| weighting.apply(values));
        match (ask, &mut self.derivatives) {
            (Ask::Residuals(out), _) => {
                (self.values)(x, Ask::Residuals(out))?;
                check_size("residuals", out.len(), *self.count.get_or_insert(out.len()))?;
                weigh(out)?;
            }
            (Ask::ResidualJacobian(place), None) => {
                *place = Sensitivity::Missing(self.pattern.clone());
                return Ok(false);
            }
            (Ask::ResidualJacobian(place), Some(derivatives)) => {
                let called = derivatives(x, Ask::ResidualJacobian(place))?;
                if let (Sensitivity::Given(form), Some(weighting)) = (place, &self.weighting) {
                    form.scale_rows(&weighting.factors);
                }
                return Ok(called);
            }
            (Ask::ResidualProduct(false, v, out), Some(derivatives)) => {
                derivatives(x, Ask::ResidualProduct(false, v, out))?;
                weigh(out)?;
            }
            (Ask::ResidualProduct(true, u, out), Some(derivatives)) => {
                let mut weighted = u.to_vec();
                weigh(&mut weighted)?;
                derivatives(x, Ask::ResidualProduct(true, &weighted, out))?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }
}
