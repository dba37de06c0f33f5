//! What one residual adds to the cost.

use crate::error::{Error, check_positive};
use crate::linalg::vector::dot;

/// What a residual `r` adds to the cost. The robust losses are `r²/2` for small residuals, and grow more slowly beyond
/// their width `c`, which is in the units of the weighted residuals.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub enum Loss {
    /// `r²/2`
    #[default]
    Squares,
    /// `r²/2` up to `c`, and `c|r| − c²/2` beyond.
    Huber(f64),
    /// `c²(√(1 + r²/c²) − 1)`
    SoftL1(f64),
    /// `c²/2·ln(1 + r²/c²)`. It all but ignores far outliers, and is not convex.
    Cauchy(f64),
}

impl Loss {
    pub(crate) fn validate(self) -> Result<(), Error> {
        match self {
            Self::Squares => Ok(()),
            Self::Huber(width) | Self::SoftL1(width) | Self::Cauchy(width) => check_positive("loss", width),
        }
    }

    pub(crate) fn cost(self, residuals: &[f64]) -> f64 {
        let term = |&r: &f64| match self {
            Self::Huber(c) if r.abs() > c => c * (r.abs() - c / 2.0),
            Self::SoftL1(c) => r * (r / (1.0 + (r / c).hypot(1.0))),
            Self::Cauchy(c) if (r / c).powi(2) > f64::EPSILON => c * (c * (r / c).powi(2).ln_1p()) / 2.0,
            _ => r * r / 2.0,
        };
        if self == Self::Squares { dot(residuals, residuals) / 2.0 } else { residuals.iter().map(term).sum() }
    }

    /// The slope over the residual: the curvature of the parabola about zero that touches the loss there.
    pub(crate) fn weight(self, r: f64) -> f64 {
        match self {
            Self::Squares => 1.0,
            Self::Huber(c) => (c / r.abs()).min(1.0),
            Self::SoftL1(c) => (r / c).hypot(1.0).recip(),
            Self::Cauchy(c) => (1.0 + (r / c).powi(2)).recip(),
        }
    }

    /// The second derivative, which is at most the weight.
    pub(crate) fn curvature(self, r: f64) -> f64 {
        let weight = self.weight(r);
        match self {
            Self::Squares | Self::Huber(_) => f64::from(weight == 1.0),
            Self::SoftL1(_) => weight.powi(3),
            Self::Cauchy(_) => weight * (2.0 * weight - 1.0),
        }
    }
}
