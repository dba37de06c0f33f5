//! Exact derivatives by dual numbers.

use nalgebra::DMatrix;
use num_dual::{Dual64, DualNum, HyperDual64};

use super::source::{Ask, Fault, Supplies};
use super::{HessianValue, JacobianValue, Objective, Vector};
use crate::error::{Error, check_size};

/// Dense Hessians take `n(n + 1)/2` passes, so forward mode stops being of use well below this.
const MAX_VARIABLES: usize = 2000;

/// A cost, and constraints if there are any, written once for every kind of number.
///
/// ```
/// use trustopt::model::Differentiable;
/// use trustopt::num_dual::DualNum;
///
/// struct Rosenbrock;
///
/// impl Differentiable for Rosenbrock {
///     fn cost<D: DualNum<f64> + Copy>(&self, x: &[D]) -> D {
///         (x[1] - x[0] * x[0]).powi(2) * 100.0 + (x[0] - 1.0).powi(2)
///     }
/// }
///
/// let report = trustopt::minimize_autodiff(Rosenbrock, [-1.2, 1.0]).run()?;
/// assert!((report.x()[0] - 1.0).abs() < 1e-8);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Differentiable {
    /// The function to minimize.
    fn cost<D: DualNum<f64> + Copy>(&self, x: &[D]) -> D;

    /// The values that must be zero. By default there are none.
    fn constraints<D: DualNum<f64> + Copy>(&self, _x: &[D]) -> Vec<D> {
        Vec::new()
    }
}

/// A [`Differentiable`] function as a problem for argmin's `Executor`.
///
/// A gradient takes `n` passes through the function, and a Hessian `n(n + 1)/2`. It takes up to 2,000 variables.
///
/// ```
/// use trustopt::argmin::core::{Error, Executor, State};
/// use trustopt::model::{Autodiff, Differentiable};
/// use trustopt::{method::ScaledTrustRegion, num_dual::DualNum};
///
/// struct LowestOnCircle;
///
/// impl Differentiable for LowestOnCircle {
///     fn cost<D: DualNum<f64> + Copy>(&self, x: &[D]) -> D {
///         x[1]
///     }
///
///     fn constraints<D: DualNum<f64> + Copy>(&self, x: &[D]) -> Vec<D> {
///         vec![x[0] * x[0] + x[1] * x[1] - 1.0]
///     }
/// }
///
/// let executor = Executor::new(Autodiff(LowestOnCircle), ScaledTrustRegion::new());
/// let result = executor.configure(|state| state.param([1.0, 0.0])).run()?;
/// assert!((result.state().get_best_cost() + 1.0).abs() < 1e-9);
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Autodiff<F>(pub F);

impl<F: Differentiable, P: Vector> Objective<P> for Autodiff<F> {
    fn supplies(&self) -> Supplies {
        super::with_constraints(Supplies::derivatives(2), false)
    }

    fn answer(&self, x: &P, ask: Ask<'_>) -> Result<bool, Fault> {
        let x: Vec<f64> = x.entries().collect();
        if x.len() > MAX_VARIABLES {
            let (what, remedy) = ("variables for dual numbers", "give a gradient, and let differences do the rest");
            return Err(Error::TooLarge { what, size: x.len(), limit: MAX_VARIABLES, remedy }.into());
        }
        match ask {
            Ask::Cost(out) => *out = self.0.cost(&x),
            Ask::Constraints(out) => {
                *out = self.0.constraints(&x);
                return Ok(!out.is_empty());
            }
            Ask::Gradient(out) => *out = jacobian(&x, |x| vec![self.0.cost(x)])?.data.into(),
            Ask::Jacobian(place) => JacobianValue::store(jacobian(&x, |x| self.0.constraints(x))?, place)?,
            Ask::Hessian(None, place) => HessianValue::store(hessian(&x, |x| self.0.cost(x)), place)?,
            Ask::Hessian(Some(y), place) => {
                let weighted = |x: &[HyperDual64]| self.0.constraints(x).into_iter().zip(y).map(|(c, &y)| c * y).sum();
                HessianValue::store(hessian(&x, weighted), place)?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }
}

fn jacobian(x: &[f64], function: impl Fn(&[Dual64]) -> Vec<Dual64>) -> Result<DMatrix<f64>, Error> {
    let (mut point, mut entries): (Vec<_>, _) = (x.iter().map(|&x| Dual64::from(x)).collect(), Vec::new());
    let mut rows = None;
    for j in 0..x.len() {
        point[j].eps = 1.0;
        let column = function(&point);
        check_size("constraints", column.len(), *rows.get_or_insert(column.len()))?;
        entries.extend(column.iter().map(|value| value.eps));
        point[j].eps = 0.0;
    }
    Ok(DMatrix::from_vec(rows.unwrap_or(0), x.len(), entries))
}

fn hessian(x: &[f64], function: impl Fn(&[HyperDual64]) -> HyperDual64) -> DMatrix<f64> {
    let mut point: Vec<_> = x.iter().map(|&x| HyperDual64::from(x)).collect();
    let mut hessian = DMatrix::zeros(x.len(), x.len());
    for (i, j) in (0..x.len()).flat_map(|j| (0..=j).map(move |i| (i, j))) {
        (point[i].eps1, point[j].eps2) = (1.0, 1.0);
        hessian[(i, j)] = function(&point).eps1eps2;
        hessian[(j, i)] = hessian[(i, j)];
        (point[i].eps1, point[j].eps2) = (0.0, 0.0);
    }
    hessian
}
