//! The argmin problems that the method takes, and the wrappers that add to one or excuse it from a derivative.

use argmin::core::{CostFunction, Gradient, Hessian};

use super::source::{Ask, Fault, Seal, Supplies};
use super::{HessianValue, Limits, ProductValue, Vector, VectorValue};

/// A problem for [`ScaledTrustRegion`](crate::method::ScaledTrustRegion), with points of type `P`.
///
/// It is any type with argmin's `CostFunction`, `Gradient` and `Hessian`, or one of this module's wrappers.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a problem that `ScaledTrustRegion` can minimize: a version does not match, or a trait is missing",
    note = "its vectors and matrices must be of nalgebra 0.34 or sprs 0.11, or need trustopt's feature `nalgebra-0-33`, `ndarray-0-16` or `ndarray` (0.17)",
    note = "it needs argmin 0.11's `CostFunction` (with `Output = f64`), `Gradient` and `Hessian`, all with the same `Param`",
    note = "with fewer derivatives, wrap it: `trustopt::model::CostOnly(problem)` or `CostAndGradient(problem)`"
)]
pub trait Objective<P> {
    #[doc(hidden)]
    fn supplies(&self) -> Supplies;

    #[doc(hidden)]
    fn answer(&self, x: &P, ask: Ask<'_>) -> Result<bool, Fault>;
}

fn answer_cost<O: CostFunction<Output = f64>>(problem: &O, x: &O::Param, ask: Ask<'_>) -> Result<bool, Fault> {
    let Ask::Cost(out) = ask else { return Ok(false) };
    *out = problem.cost(x)?;
    Ok(true)
}

fn answer_gradient<O, P>(problem: &O, x: &P, ask: Ask<'_>) -> Result<bool, Fault>
where
    O: CostFunction<Param = P, Output = f64> + Gradient<Param = P, Gradient: Vector>,
{
    match ask {
        Ask::Gradient(_) => problem.gradient(x)?.store(ask).map(|()| true),
        _ => answer_cost(problem, x, ask),
    }
}

#[diagnostic::do_not_recommend]
impl<O, P> Objective<P> for O
where
    O: CostFunction<Param = P, Output = f64>
        + Gradient<Param = P, Gradient: Vector>
        + Hessian<Param = P, Hessian: HessianValue>,
{
    fn supplies(&self) -> Supplies {
        Supplies::derivatives(2)
    }

    fn answer(&self, x: &P, ask: Ask<'_>) -> Result<bool, Fault> {
        match ask {
            Ask::Hessian(None, place) => self.hessian(x)?.store(place).map(|()| true),
            _ => answer_gradient(self, x, ask),
        }
    }
}

/// An argmin problem with only a `CostFunction`. The derivatives are estimated.
///
/// ```
/// use trustopt::argmin::core::{CostFunction, Error, Executor, State};
/// use trustopt::{method::ScaledTrustRegion, model::CostOnly};
///
/// struct Bowl;
///
/// impl CostFunction for Bowl {
///     type Param = Vec<f64>;
///     type Output = f64;
///
///     fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
///         Ok((x[0] - 3.0).powi(2))
///     }
/// }
///
/// let result = Executor::new(CostOnly(Bowl), ScaledTrustRegion::new()).configure(|s| s.param(vec![0.0])).run()?;
/// assert!(result.state().get_best_cost() < 1e-12);
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct CostOnly<O>(pub O);

impl<O: CostFunction<Param = P, Output = f64>, P> Objective<P> for CostOnly<O> {
    fn supplies(&self) -> Supplies {
        Supplies::derivatives(0)
    }

    fn answer(&self, x: &P, ask: Ask<'_>) -> Result<bool, Fault> {
        answer_cost(&self.0, x, ask)
    }
}

/// An argmin problem with only `CostFunction` and `Gradient`. The Hessian is estimated. It is used like [`CostOnly`].
#[derive(Debug, Clone, Copy)]
pub struct CostAndGradient<O>(pub O);

impl<O, P> Objective<P> for CostAndGradient<O>
where
    O: CostFunction<Param = P, Output = f64> + Gradient<Param = P, Gradient: Vector>,
{
    fn supplies(&self) -> Supplies {
        Supplies::derivatives(1)
    }

    fn answer(&self, x: &P, ask: Ask<'_>) -> Result<bool, Fault> {
        answer_gradient(&self.0, x, ask)
    }
}

/// An [`Objective`] whose variables stay within [`Limits`]. None of its functions is called outside them.
///
/// ```
/// use trustopt::argmin::core::{CostFunction, Error, Executor, State};
/// use trustopt::method::ScaledTrustRegion;
/// use trustopt::model::{Bounded, CostOnly, Limits};
///
/// struct Bowl;
///
/// impl CostFunction for Bowl {
///     type Param = [f64; 2];
///     type Output = f64;
///
///     fn cost(&self, x: &[f64; 2]) -> Result<f64, Error> {
///         Ok((x[0] + 1.0).powi(2) + (x[1] - 3.0).powi(2))
///     }
/// }
///
/// let problem = Bounded(CostOnly(Bowl), Limits::new(0.0, [f64::INFINITY, 2.0]));
/// let result = Executor::new(problem, ScaledTrustRegion::new()).configure(|state| state.param([1.0; 2])).run()?;
/// assert_eq!(result.state().get_best_param(), Some(&[0.0, 2.0]));
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Bounded<O>(pub O, pub Limits);

impl<O: Objective<P>, P> Objective<P> for Bounded<O> {
    fn supplies(&self) -> Supplies {
        Supplies { bounds: true, ..self.0.supplies() }
    }

    fn answer(&self, x: &P, mut ask: Ask<'_>) -> Result<bool, Fault> {
        if let Ask::Bounds(all) = &mut ask {
            all.push(self.1.clone());
        }
        self.0.answer(x, ask)
    }
}

/// An [`Objective`] with a function of `x` that gives the matrix `M` of the trust region `s'Ms ≤ Δ²`.
///
/// It takes the place of the solver's [`Scaling`](crate::method::Scaling). Being part of the problem, it survives a
/// restart from a checkpoint.
///
/// ```
/// # use trustopt::argmin::core::{CostFunction, Error, Executor, State};
/// # struct Barrier;
/// # impl CostFunction for Barrier {
/// #     type Param = [f64; 1];
/// #     type Output = f64;
/// #     fn cost(&self, x: &[f64; 1]) -> Result<f64, Error> {
/// #         Ok(x[0] - x[0].ln())
/// #     }
/// # }
/// use trustopt::method::ScaledTrustRegion;
/// use trustopt::model::{CostOnly, WithMetric};
///
/// // For the cost x − ln x, steps are measured relative to x.
/// let problem = WithMetric(CostOnly(Barrier), |x: &[f64; 1]| [[x[0].powi(-2)]]);
/// let result = Executor::new(problem, ScaledTrustRegion::new()).configure(|state| state.param([30.0])).run()?;
/// assert!((result.state().get_best_cost() - 1.0).abs() < 1e-9);
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct WithMetric<O, F>(pub O, pub F);

impl<O: Objective<P>, F: Fn(&P) -> M, M: HessianValue, P> Objective<P> for WithMetric<O, F> {
    fn supplies(&self) -> Supplies {
        Supplies { metric: true, ..self.0.supplies() }
    }

    fn answer(&self, x: &P, ask: Ask<'_>) -> Result<bool, Fault> {
        match ask {
            Ask::Metric(place) => (self.1)(x).store(place).map(|()| true),
            _ => self.0.answer(x, ask),
        }
    }
}

/// An [`Objective`] with a preconditioner, as [`Minimize::preconditioner`](crate::Minimize::preconditioner) takes one.
#[derive(Debug, Clone, Copy)]
pub struct WithPreconditioner<O, F>(pub O, pub F);

impl<O: Objective<P>, F: Fn(&P, &[f64], &mut [f64]) -> R, R: ProductValue, P> Objective<P>
    for WithPreconditioner<O, F>
{
    fn supplies(&self) -> Supplies {
        Supplies { preconditioner: true, ..self.0.supplies() }
    }

    fn answer(&self, x: &P, ask: Ask<'_>) -> Result<bool, Fault> {
        match ask {
            Ask::Preconditioner(v, out) => (self.1)(x, v, out).store(Seal).map(|()| true),
            _ => self.0.answer(x, ask),
        }
    }
}
