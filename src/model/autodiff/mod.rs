//! Exact derivatives by dual numbers.

mod elementary;
mod jet;
mod residuals;

use nalgebra::DMatrix;
use num_dual::DualNum;

use self::jet::Jet;
pub use self::residuals::DifferentiableResiduals;
pub(crate) use self::residuals::residual_jacobian;
use super::source::{Ask, Fault, Supplies};
use super::{HessianValue, JacobianValue, Objective, Vector};
use crate::error::{Error, check_size};

/// Dense Hessians take `n(n + 1)/2` passes, so forward mode stops being of use well below this.
const MAX_VARIABLES: usize = 2000;

/// A cost, and constraints if there are any, written once for every kind of number.
///
/// Where a part of the function has no derivative, as `sqrt` at zero, a step to that point is shortened. At the start it
/// is an error that names the part.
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
        Supplies { sets: 1, ..Supplies::derivatives(2) }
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
            Ask::Gradient(out) => *out = jacobian("gradient", &x, |x| vec![self.0.cost(x)])?.data.into(),
            Ask::Jacobian(place) => JacobianValue::store(jacobian("jacobian", &x, |x| self.0.constraints(x))?, place)?,
            Ask::Hessian(None, place) => HessianValue::store(hessian("hessian", &x, |x| self.0.cost(x))?, place)?,
            Ask::Hessian(Some(y), place) => {
                let weighted = |x: &[Jet<true>]| self.0.constraints(x).into_iter().zip(y).map(|(c, &y)| c * y).sum();
                HessianValue::store(hessian("constraint_hessian", &x, weighted)?, place)?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }
}

/// The change of a variable in each pass. A derivative can overflow on the way where its value does not, as that of
/// `exp(1000x)` near 0.7. The second seed, a power of two, then leaves it room.
const SEEDS: [f64; 2] = [1.0, 1.0 / (1u128 << 100) as f64];

/// Passes the variables through `function` until the derivatives are finite. Returns the seed too.
fn seeded<R: AsRef<[Jet<SECOND>]>, const SECOND: bool>(mut function: impl FnMut(f64) -> R) -> (R, f64) {
    let first = function(SEEDS[0]);
    if first.as_ref().iter().all(Jet::is_finite) { (first, SEEDS[0]) } else { (function(SEEDS[1]), SEEDS[1]) }
}

fn constants<const SECOND: bool>(x: &[f64]) -> Vec<Jet<SECOND>> {
    x.iter().map(|&x| Jet::from(x)).collect()
}

fn jacobian(
    argument: &'static str,
    x: &[f64],
    function: impl Fn(&[Jet<false>]) -> Vec<Jet<false>>,
) -> Result<DMatrix<f64>, Error> {
    let (mut point, mut entries, mut rows) = (constants(x), Vec::new(), None);
    for j in 0..x.len() {
        let (column, seed) = seeded(|seed| {
            point[j] = Jet::variable(x[j], [seed, 0.0]);
            function(&point)
        });
        point[j] = x[j].into();
        check_size("constraints", column.len(), *rows.get_or_insert(column.len()))?;
        for (i, value) in column.iter().enumerate() {
            entries.push(value.derivative(seed, argument, i * x.len() + j)?);
        }
    }
    Ok(DMatrix::from_vec(rows.unwrap_or(0), x.len(), entries))
}

fn hessian(
    argument: &'static str,
    x: &[f64],
    function: impl Fn(&[Jet<true>]) -> Jet<true>,
) -> Result<DMatrix<f64>, Error> {
    let (mut point, mut hessian) = (constants(x), DMatrix::zeros(x.len(), x.len()));
    for (i, j) in (0..x.len()).flat_map(|j| (0..=j).map(move |i| (i, j))) {
        let ([value], seed) = seeded(|seed| {
            point[i] = Jet::variable(x[i], [seed, 0.0]);
            point[j] = Jet::variable(x[j], [if i == j { seed } else { 0.0 }, seed]);
            [function(&point)]
        });
        (point[i], point[j]) = (x[i].into(), x[j].into());
        hessian[(i, j)] = value.derivative(seed, argument, i * x.len() + j)?;
        hessian[(j, i)] = hessian[(i, j)];
    }
    Ok(hessian)
}
