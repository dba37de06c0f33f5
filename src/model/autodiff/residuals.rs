//! The residuals' Jacobian by dual numbers.

use nalgebra::DMatrix;
use num_dual::DualNum;

use crate::error::Error;

/// Residuals, written once for every kind of number.
///
/// ```
/// use trustopt::model::DifferentiableResiduals;
/// use trustopt::num_dual::DualNum;
///
/// struct Decay([(f64, f64); 3]);
///
/// impl DifferentiableResiduals for Decay {
///     fn residuals<D: DualNum<f64> + Copy>(&self, p: &[D]) -> Vec<D> {
///         self.0.iter().map(|&(t, y)| p[0] * (-p[1] * t).exp() - y).collect()
///     }
/// }
///
/// let fit = trustopt::least_squares_autodiff(Decay([(0.0, 8.0), (1.0, 4.0), (3.0, 1.0)]), [1.0, 1.0]).run()?;
/// assert!((fit.x()[1] - 2_f64.ln()).abs() < 1e-10);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait DifferentiableResiduals {
    /// The values whose squares are summed.
    fn residuals<D: DualNum<f64> + Copy>(&self, x: &[D]) -> Vec<D>;
}

pub(crate) fn residual_jacobian(function: &impl DifferentiableResiduals, x: &[f64]) -> Result<DMatrix<f64>, Error> {
    super::jacobian("jacobian", x, |x| function.residuals(x))
}
