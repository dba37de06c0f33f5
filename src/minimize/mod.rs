//! The closure builder: a thin front on argmin's `Executor`.

mod closures;
mod failure;
mod limits;
mod squares;
mod watch;

use std::time::Duration;

use argmin::core::observers::{ObserverMode, Observers};
use argmin::core::{Executor, State};

use self::closures::{Closures, Handler, Lent, Slot, cost_handler};
pub use self::failure::Failure;
#[cfg(feature = "autodiff")]
pub use self::squares::least_squares_autodiff;
pub use self::squares::{Fit, LeastSquares, curve_fit, least_squares};
pub use self::watch::CallbackValue;
use crate::deadline::Deadline;
use crate::error::Error;
use crate::method::{Callback, Engine, Report, Runner, Settings, TrustState, settings_methods};
use crate::model::source::{Ask, Seal, Supplies};
use crate::model::{CostValue, DerivativeCheck, HessianValue, ProductValue, Vector, VectorValue, check_derivatives};
use crate::subproblem::{Auto, SubproblemSolver};

/// Sets up the minimization of `cost` from `start`. Derivatives that are not added come from differences.
///
/// The closure returns the cost, a pair of cost and gradient, or a `Result` of either. Where it is not defined, let it
/// return NaN: the step is then shortened. An `Err` ends the run.
///
/// ```
/// let rosenbrock = |x: &[f64]| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2);
/// let report = trustopt::minimize(rosenbrock, [-1.2, 1.0]).run()?;
/// assert!(report.converged() && (report.x()[0] - 1.0).abs() < 1e-5);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn minimize<'a, P: Vector + 'static, R: CostValue>(
    cost: impl FnMut(&P::View) -> R + 'a,
    start: P,
) -> Minimize<'a, P> {
    Minimize::new(cost_handler(cost), Supplies::derivatives(R::WITH_GRADIENT.into()), start)
}

/// As [`minimize`], with exact derivatives by dual numbers. [`Differentiable`](crate::model::Differentiable) has an example.
#[cfg(feature = "autodiff")]
pub fn minimize_autodiff<'a, P: Vector + 'static>(
    function: impl crate::model::Differentiable + 'a,
    start: P,
) -> Minimize<'a, P> {
    use crate::model::{Autodiff, Objective};
    let function = Autodiff(function);
    let supplies = Objective::<P>::supplies(&function);
    Minimize::new(Box::new(move |x, ask| function.answer(x, ask)), supplies, start)
}

/// A minimization that is being set up. [`minimize`] makes one, and [`run`](Self::run) checks and runs it.
#[must_use = "nothing happens until `run` is called"]
pub struct Minimize<'a, P> {
    closures: Closures<'a, P>,
    start: P,
    settings: Settings,
    solver: Option<Box<dyn SubproblemSolver + 'a>>,
    observers: Observers<TrustState<P>>,
    callbacks: Vec<Callback<'a>>,
    max_iters: u64,
    target_cost: f64,
    timeout: Option<Duration>,
    /// The first bad argument.
    error: Option<Error>,
}

impl<P> std::fmt::Debug for Minimize<'_, P> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Minimize").field("settings", &self.settings).finish_non_exhaustive()
    }
}

impl<'a, P: Vector + 'static> Minimize<'a, P> {
    fn new(cost: Handler<'a, P>, supplies: Supplies, start: P) -> Self {
        Self {
            closures: Closures::new(cost, supplies),
            start,
            settings: Settings::default(),
            solver: None,
            observers: Observers::new(),
            callbacks: Vec::new(),
            max_iters: u64::MAX,
            target_cost: f64::NEG_INFINITY,
            timeout: None,
            error: None,
        }
    }

    fn answering(mut self, slot: Slot, handler: Handler<'a, P>) -> Self {
        self.closures.set(slot, handler);
        self
    }

    /// The cost's gradient.
    pub fn gradient<R: VectorValue>(self, mut gradient: impl FnMut(&P::View) -> R + 'a) -> Self {
        self.answering(Slot::Gradient, Box::new(move |x, ask| gradient(x.view()).store(ask).map(|()| true)))
    }

    /// The cost's Hessian, dense or sparse.
    pub fn hessian<R: HessianValue>(self, mut hessian: impl FnMut(&P::View) -> R + 'a) -> Self {
        self.answering(
            Slot::Hessian,
            Box::new(move |x, ask| match ask {
                Ask::Hessian(_, place) => hessian(x.view()).store(place).map(|()| true),
                _ => Ok(false),
            }),
        )
    }

    /// The cost's Hessian by its products: `product(x, v, out)` overwrites `out` with `∇²f(x)·v`, and returns `()` or
    /// a `Result` of it.
    pub fn hessian_product<R: ProductValue>(
        self,
        mut product: impl FnMut(&P::View, &[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        let mut problem = self.answering(
            Slot::Hessian,
            Box::new(move |x, ask| match ask {
                Ask::Product(_, v, out) => product(x.view(), v, out).store(Seal).map(|()| true),
                _ => Ok(false),
            }),
        );
        problem.closures.supplies.product = true;
        problem
    }

    /// The matrix `M` of the trust region `s'Ms ≤ Δ²` as a function of `x`. It is treated as
    /// [`Scaling::Matrix`](crate::method::Scaling::Matrix) is, and takes the place of any other scaling.
    pub fn metric<R: HessianValue>(self, mut metric: impl FnMut(&P::View) -> R + 'a) -> Self {
        self.answering(
            Slot::Metric,
            Box::new(move |x, ask| match ask {
                Ask::Metric(place) => metric(x.view()).store(place).map(|()| true),
                _ => Ok(false),
            }),
        )
    }

    /// A preconditioner for a large matrix-free Hessian: `apply(x, v, out)` overwrites `out` with about `∇²f(x)⁻¹·v`,
    /// and returns `()` or a `Result` of it. It should be symmetric and positive definite. With constraints, it stands
    /// for the inverse of the Lagrangian's Hessian.
    ///
    /// `auto` uses it beyond 150 variables, and `subspace` always. It does not change the trust region.
    pub fn preconditioner<R: ProductValue>(
        self,
        mut apply: impl FnMut(&P::View, &[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        self.answering(
            Slot::Preconditioner,
            Box::new(move |x, ask| match ask {
                Ask::Preconditioner(v, out) => apply(x.view(), v, out).store(Seal).map(|()| true),
                _ => Ok(false),
            }),
        )
    }

    /// The solver of the subproblems. The default is [`Auto`].
    pub fn with_solver(mut self, solver: impl SubproblemSolver + 'a) -> Self {
        self.solver = Some(Box::new(solver));
        self
    }

    /// The most steps to try. The default is 3,000.
    pub fn with_max_iters(mut self, count: u64) -> Self {
        self.max_iters = count.min(u64::MAX - 1);
        self
    }

    /// Ends the run once a feasible point has at most this cost.
    pub fn with_target_cost(mut self, cost: f64) -> Self {
        if cost.is_nan() {
            self.error.get_or_insert(Error::invalid("target_cost", cost, "give a number"));
        }
        self.target_cost = cost;
        self
    }

    /// Ends the run once this time has passed, also within an iteration or a built-in solver's subproblem.
    ///
    /// The start is always evaluated. A call of your own functions or solver, or one factorization, is not cut short.
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    settings_methods!();

    fn settings(&mut self) -> &mut Settings {
        &mut self.settings
    }

    fn validate(&self) -> Result<(), Failure<P>> {
        self.error
            .clone()
            .map_or_else(|| self.closures.validate(), Err)
            .map_err(|error| Failure::new(error.into(), None))
    }

    /// Compares the given derivatives with differences at the start, and names the entries that are wrong.
    ///
    /// ```
    /// let problem = trustopt::minimize(|x| x[0] * x[1], [2.0, 3.0]).gradient(|x| [x[1], -x[0]]);
    /// let check = problem.check_derivatives()?;
    /// assert_eq!((check.mismatches().len(), check.mismatches()[0].column), (1, 1));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn check_derivatives(&self) -> Result<DerivativeCheck, Failure<P>> {
        self.validate()?;
        check_derivatives(&Lent(&self.closures), &self.start).map_err(|fault| Failure::new(fault, None))
    }

    /// Runs the method. `Ok` does not mean converged: look at the report's verdict.
    pub fn run(mut self) -> Result<Report<P>, Failure<P>> {
        let (start, settings) = (self.start.clone(), std::mem::take(&mut self.settings));
        self.execute(start, settings)
    }

    /// As [`run`](Self::run), from another start, and keeps the set-up for the next. Each run has the whole budgets,
    /// and nothing carries over but what your closures, observers and solver remember.
    ///
    /// ```
    /// let mut wells = trustopt::minimize(|x| (x[0] * x[0] - 1.0).powi(2), [0.0]);
    /// assert!(wells.run_from([-3.0])?.x()[0] < 0.0 && wells.run_from([3.0])?.x()[0] > 0.0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn run_from(&mut self, start: P) -> Result<Report<P>, Failure<P>> {
        self.execute(start, self.settings.clone())
    }

    fn execute(&mut self, start: P, settings: Settings) -> Result<Report<P>, Failure<P>> {
        self.validate()?;
        let Self { closures, solver, observers, callbacks, max_iters, target_cost, timeout, .. } = self;
        let (mut engine, mut auto, observed) = (Engine::default(), None, !observers.is_empty());
        (engine.settings, engine.deadline) = (settings, Deadline::after(*timeout));
        let subproblem: &mut dyn SubproblemSolver = match solver {
            Some(solver) => solver,
            None => auto.insert(Auto::new()),
        };
        let mut executor =
            Executor::new(Lent(closures), Runner { engine: &mut engine, subproblem, callbacks, observed })
                .configure(|state| state.param(start.clone()).max_iters(*max_iters).target_cost(*target_cost))
                .timer(observed && timeout.is_some())
                .ctrlc(false);
        if observed {
            executor = executor.add_observer(observers.clone(), ObserverMode::Always);
        }
        let outcome = executor.run().map(|result| result.state.get_termination_reason().cloned());
        let report = engine.report(start, outcome.as_ref().ok().and_then(Option::as_ref));
        match (outcome, report) {
            (Ok(_), Some(report)) => Ok(report),
            (outcome, best) => {
                let changed =
                    || Error::invalid("start", "a vector that changed its length", "keep the length fixed").into();
                Err(Failure::new(outcome.err().unwrap_or_else(changed), best))
            }
        }
    }
}
