//! Sets of constraints for argmin problems.

use super::source::{Ask, Declaration, Fault, Jacobian, Supplies};
use super::{HessianValue, JacobianValue, LimitValue, Limits, Objective, Vector, VectorValue};
use crate::error::{Error, check_finite, check_size};
use crate::linalg::rectangular::Rectangular;

/// Constraints for [`Constrained`]: `c(x) = 0`, unless [`limits`](Self::limits) says otherwise. A derivative that is not
/// given comes from differences.
///
/// ```
/// use trustopt::argmin::core::Error;
/// use trustopt::model::{Constraints, JacobianValue};
///
/// struct Circle;
///
/// impl Constraints<Vec<f64>> for Circle {
///     fn values(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
///         Ok(vec![x[0] * x[0] + x[1] * x[1] - 1.0])
///     }
///
///     fn jacobian(&self, x: &Vec<f64>) -> Result<Option<impl JacobianValue>, Error> {
///         Ok(Some([[2.0 * x[0], 2.0 * x[1]]]))
///     }
/// }
/// ```
pub trait Constraints<P> {
    /// `c(x)`
    fn values(&self, x: &P) -> Result<Vec<f64>, argmin::core::Error>;

    /// The matrix whose row `i` is `∇cᵢ(x)`.
    fn jacobian(&self, _x: &P) -> Result<Option<impl JacobianValue>, argmin::core::Error> {
        Ok(None::<Vec<Vec<f64>>>)
    }

    /// `Σ multipliers[i]·∇²cᵢ(x)`
    fn hessian(&self, _x: &P, _multipliers: &[f64]) -> Result<Option<impl HessianValue>, argmin::core::Error> {
        Ok(None::<Vec<Vec<f64>>>)
    }

    /// Whether the Jacobian is constant. Then it is evaluated and factorized once.
    fn is_linear(&self) -> bool {
        false
    }

    /// The limits in `lower ≤ c(x) ≤ upper`.
    fn limits(&self) -> Limits {
        Limits::zero()
    }
}

pub(crate) fn answer_constraints<P>(constraints: &impl Constraints<P>, x: &P, ask: Ask<'_>) -> Result<bool, Fault> {
    match ask {
        Ask::Constraints(_) => constraints.values(x)?.store(ask).map(|()| true),
        Ask::Jacobian(place) => constraints.jacobian(x)?.map_or(Ok(false), |value| value.store(place).map(|()| true)),
        Ask::Hessian(Some(y), place) => {
            constraints.hessian(x, y)?.map_or(Ok(false), |value| value.store(place).map(|()| true))
        }
        Ask::Declaration(place) => {
            *place = Declaration { limits: constraints.limits(), linear: constraints.is_linear(), product: false };
            Ok(true)
        }
        _ => Ok(false),
    }
}

/// The constraints `Ax = b`, or `lower ≤ Ax ≤ upper`. Rows may repeat or depend on each other. [`Constrained`] has an example.
#[derive(Debug, Clone)]
pub struct LinearConstraints {
    matrix: Rectangular,
    values: Vec<f64>,
    limits: Limits,
}

impl LinearConstraints {
    /// The constraints `matrix·x = values`.
    pub fn new(matrix: impl JacobianValue, values: impl Vector) -> Result<Self, Error> {
        let (linear, values) = (Self::between(matrix, 0.0, 0.0)?, values.entries().collect::<Vec<_>>());
        check_size("values", values.len(), linear.values.len())?;
        check_finite("values", &values)?;
        Ok(Self { values, ..linear })
    }

    /// The constraints `lower ≤ matrix·x ≤ upper`. Each side is one number for all rows, or a vector.
    pub fn between(matrix: impl JacobianValue, lower: impl LimitValue, upper: impl LimitValue) -> Result<Self, Error> {
        let (mut place, limits) = (Jacobian::default(), Limits::new(lower, upper));
        matrix.store(&mut place).map_err(super::evaluator::into_error)?;
        let (rows, columns) = place.0.shape();
        place.0.check("matrix", rows, columns)?;
        limits.resolve("limits", "row", 0, rows)?;
        Ok(Self { matrix: place.0, values: vec![0.0; rows], limits })
    }
}

impl JacobianValue for Jacobian {
    fn store(self, place: &mut Jacobian) -> Result<(), Fault> {
        *place = self;
        Ok(())
    }
}

impl<P: Vector> Constraints<P> for LinearConstraints {
    fn values(&self, x: &P) -> Result<Vec<f64>, Fault> {
        let x: Vec<f64> = x.entries().collect();
        if !self.values.is_empty() {
            check_size("matrix", self.matrix.shape().1, x.len())?;
        }
        Ok(self.matrix.times(&x).iter().zip(&self.values).map(|(product, value)| product - value).collect())
    }

    fn jacobian(&self, _: &P) -> Result<Option<impl JacobianValue>, Fault> {
        Ok(Some(Jacobian(self.matrix.clone())))
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn limits(&self) -> Limits {
        self.limits.clone()
    }
}

/// An [`Objective`] subject to [`Constraints`]. Wrap it again for each further set: reports count the innermost first.
///
/// ```
/// use trustopt::argmin::core::{CostFunction, Error, Executor, State};
/// use trustopt::method::ScaledTrustRegion;
/// use trustopt::model::{Constrained, CostOnly, LinearConstraints};
///
/// struct Bowl;
///
/// impl CostFunction for Bowl {
///     type Param = [f64; 2];
///     type Output = f64;
///
///     fn cost(&self, x: &[f64; 2]) -> Result<f64, Error> {
///         Ok(x[0] * x[0] + x[1] * x[1])
///     }
/// }
///
/// let problem = Constrained(CostOnly(Bowl), LinearConstraints::new([[1.0, 1.0]], [2.0])?);
/// let result = Executor::new(problem, ScaledTrustRegion::new()).configure(|state| state.param([0.0; 2])).run()?;
/// assert!((result.state().get_best_cost() - 2.0).abs() < 1e-9);
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Constrained<O, C>(pub O, pub C);

impl<O: Objective<P>, C: Constraints<P>, P> Objective<P> for Constrained<O, C> {
    fn supplies(&self) -> Supplies {
        let inner = self.0.supplies();
        Supplies { sets: inner.sets + 1, ..inner }
    }

    fn answer(&self, x: &P, ask: Ask<'_>) -> Result<bool, Fault> {
        match ask.set() {
            Some(set) if set == self.0.supplies().sets => answer_constraints(&self.1, x, ask.bare()),
            _ => self.0.answer(x, ask),
        }
    }
}
