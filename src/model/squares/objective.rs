//! argmin's problems of least squares.

use argmin::core::{Jacobian, Operator};

use super::Squares;
use crate::model::source::{Ask, Fault, Supplies};
use crate::model::{JacobianValue, Objective, Vector, VectorValue};

/// A problem written for argmin's `GaussNewton`: its `Operator` gives the residuals, and its `Jacobian` their derivatives.
/// The cost is half the sum of their squares.
///
/// ```
/// use trustopt::argmin::core::{Error, Executor, Jacobian, Operator};
/// use trustopt::{method::ScaledTrustRegion, model::SumOfSquares};
///
/// struct Mean([f64; 3]);
///
/// impl Operator for Mean {
///     type Param = Vec<f64>;
///     type Output = [f64; 3];
///
///     fn apply(&self, x: &Vec<f64>) -> Result<[f64; 3], Error> {
///         Ok(self.0.map(|value| x[0] - value))
///     }
/// }
///
/// impl Jacobian for Mean {
///     type Param = Vec<f64>;
///     type Jacobian = [[f64; 1]; 3];
///
///     fn jacobian(&self, _: &Vec<f64>) -> Result<[[f64; 1]; 3], Error> {
///         Ok([[1.0]; 3])
///     }
/// }
///
/// let executor = Executor::new(SumOfSquares(Mean([1.0, 2.0, 3.0])), ScaledTrustRegion::new());
/// let result = executor.configure(|state| state.param(vec![0.0])).run()?;
/// let report = result.solver().report(result.state())?;
/// let error = report.covariance().and_then(|covariance| covariance.standard_error(0)).unwrap();
/// assert!((report.x()[0] - 2.0).abs() < 1e-12 && (error * error - 1.0 / 3.0).abs() < 1e-12);
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct SumOfSquares<O>(pub O);

impl<O, P> Objective<P> for SumOfSquares<O>
where
    O: Operator<Param = P, Output: Vector> + Jacobian<Param = P, Jacobian: JacobianValue>,
{
    fn supplies(&self) -> Supplies {
        Supplies::of_squares(Squares::default(), true)
    }

    fn answer(&self, x: &P, ask: Ask<'_>) -> Result<bool, Fault> {
        match ask {
            Ask::Residuals(_) => self.0.apply(x)?.store(ask).map(|()| true),
            Ask::ResidualJacobian(place) => self.0.jacobian(x)?.store_of_residuals(place).map(|()| true),
            _ => Ok(false),
        }
    }
}
