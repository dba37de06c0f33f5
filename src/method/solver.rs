//! The method as an argmin `Solver`.

use std::ops::ControlFlow;

use argmin::core::{IterState, KV, Problem, Solver, State, TerminationReason, TerminationStatus};

use super::driver::Tried;
use super::progress::Progress;
use super::{Budget, Engine, Iteration, Report, Settings, Verdict, settings_methods};
use crate::deadline::Overdue;
use crate::error::Error;
use crate::linalg::vector::max_abs;
use crate::model::source::{Fault, on_slices};
use crate::model::{Objective, Vector};
use crate::subproblem::{Auto, SubproblemSolver, Work};

/// The iterations allowed where the state sets no limit.
const DEFAULT_MAX_ITERS: u64 = 3000;

/// The argmin state of a run with points of type `P`.
///
/// Its cost is infinite while the point is not feasible, so that the best point and `target_cost` respect the
/// constraints. Observers get the plain cost as `objective`. It has no place for the gradient, which
/// [`ScaledTrustRegion::gradient`] gives.
pub type TrustState<P> = IterState<P, (), (), (), (), f64>;

/// The scaled trust-region method, as a solver for argmin's `Executor`. It takes any [`Objective`], constrained or not.
///
/// A run ends by itself, after 3,000 iterations at the latest unless the state sets `max_iters`. Observers get
/// `objective`, `gradient_norm`, `violation`, `radius`, `step_norm`, `ratio`, `accepted`, `inner_iterations`, `products`
/// and `factorizations`.
///
/// ```
/// use trustopt::argmin::core::{CostFunction, Error, Executor, Gradient, Hessian};
/// use trustopt::method::ScaledTrustRegion;
///
/// struct Quartic;
///
/// impl CostFunction for Quartic {
///     type Param = Vec<f64>;
///     type Output = f64;
///     fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
///         Ok(x[0].powi(4) / 4.0 - 8.0 * x[0])
///     }
/// }
///
/// impl Gradient for Quartic {
///     type Param = Vec<f64>;
///     type Gradient = Vec<f64>;
///     fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
///         Ok(vec![x[0].powi(3) - 8.0])
///     }
/// }
///
/// impl Hessian for Quartic {
///     type Param = Vec<f64>;
///     type Hessian = Vec<Vec<f64>>;
///     fn hessian(&self, x: &Vec<f64>) -> Result<Vec<Vec<f64>>, Error> {
///         Ok(vec![vec![3.0 * x[0] * x[0]]])
///     }
/// }
///
/// let result = Executor::new(Quartic, ScaledTrustRegion::new()).configure(|state| state.param(vec![5.0])).run()?;
/// let report = result.solver().report(result.state())?;
/// assert!(report.converged() && (report.x()[0] - 2.0).abs() < 1e-7);
/// # Ok::<(), Error>(())
/// ```
#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[must_use]
pub struct ScaledTrustRegion<S = Auto> {
    engine: Engine,
    subproblem: S,
}

impl ScaledTrustRegion {
    /// The method with its defaults, and `auto` for the subproblems.
    pub fn new() -> Self {
        Self::default()
    }
}

impl<S> ScaledTrustRegion<S> {
    /// The solver of the subproblems.
    pub fn with_solver<T: SubproblemSolver>(self, solver: T) -> ScaledTrustRegion<T> {
        ScaledTrustRegion { engine: self.engine, subproblem: solver }
    }

    settings_methods!();

    fn settings(&mut self) -> &mut Settings {
        &mut self.engine.settings
    }

    /// The report of the run that left this solver and this state.
    pub fn report<P: Vector>(&self, state: &TrustState<P>) -> Result<Report<P>, Error> {
        let own = state.get_param().filter(|x| !self.engine.has_left(*x));
        let report = own.and_then(|x| self.engine.report(x.clone(), state.get_termination_reason()));
        report.ok_or_else(|| {
            Error::invalid(
                "state",
                "not that of a run of this solver",
                "take both from the executor's result, and leave `param` as it is",
            )
        })
    }

    /// The cost's gradient at the state's `param`, as given or estimated. It is empty before a run.
    pub fn gradient(&self) -> &[f64] {
        &self.engine.progress.point.gradient
    }

    fn runner(&mut self) -> Runner<'_, 'static>
    where
        S: SubproblemSolver,
    {
        Runner { engine: &mut self.engine, subproblem: &mut self.subproblem, callbacks: &mut [], observed: true }
    }
}

impl Engine {
    fn no_step(&self, accepted: bool) -> Tried {
        Tried { radius: self.progress.radius.get(), step_norm: 0.0, ratio: 0.0, accepted }
    }

    /// Whether someone has set the state's point to another than the one that was published.
    fn has_left<P: Vector>(&self, param: &P) -> bool {
        let x = &self.progress.point.x;
        // A user's vector may round what it is given.
        let differs_when_stored = || {
            let mut published = param.clone();
            x.get(..param.entries().count()).inspect(|x| published.set_entries(x));
            published.entries().ne(param.entries())
        };
        param.entries().zip(x).any(|(entry, x)| entry != *x) && differs_when_stored()
    }

    /// The report with its point in `x`, once the start has been evaluated.
    pub(crate) fn report<P: Vector>(&self, mut x: P, reason: Option<&TerminationReason>) -> Option<Report<P>> {
        let Progress { best, noise, outcome, tally, .. } = &self.progress;
        if best.x.is_empty() || best.x.len() != x.entries().count() {
            return None;
        }
        x.set_entries(&best.x);
        // Our own verdict comes first: argmin lets a timeout overwrite it.
        let verdict = outcome.verdict.unwrap_or(match reason {
            Some(TerminationReason::TargetCostReached) => Verdict::TargetReached,
            Some(TerminationReason::Interrupt) | None => Verdict::Interrupted,
            Some(_) => Verdict::OutOfBudget,
        });
        let exhausted = (verdict == Verdict::OutOfBudget).then_some(match reason {
            Some(TerminationReason::Timeout) => Budget::Time,
            Some(TerminationReason::MaxItersReached) => Budget::Iterations,
            _ => Budget::Evaluations,
        });
        let accuracy =
            |i: usize| outcome.accuracy.get(i).copied().filter(|&error| error < f64::MAX).unwrap_or(f64::INFINITY);
        Some(Report {
            #[cfg(feature = "serde")]
            version: crate::version::Version,
            x,
            cost: best.cost,
            gradient_norm: best.gradient_norm,
            violation: best.violation,
            multipliers: best.multipliers.clone(),
            active_bounds: best.standing.active_bounds(),
            active_constraints: best.standing.active_constraints(&best.multipliers),
            violated: best.standing.violated.clone(),
            verdict,
            exhausted,
            curvature_certified: outcome.curvature_certified,
            noise: noise.level(&self.settings, best.cost),
            accuracy: (0..best.x.len()).map(accuracy).collect(),
            undetermined: outcome.undetermined.clone(),
            analysis: outcome.analysis.clone(),
            tally: *tally,
        })
    }
}

/// Is told of the start, and of each iteration.
pub(crate) type Callback<'a> = Box<dyn FnMut(&Iteration<'_>) -> Result<ControlFlow<()>, Fault> + 'a>;

/// A solver that borrows its engine, which therefore outlives an executor that ends with an error.
pub(crate) struct Runner<'a, 'c> {
    pub(crate) engine: &'a mut Engine,
    pub(crate) subproblem: &'a mut dyn SubproblemSolver,
    pub(crate) callbacks: &'a mut [Callback<'c>],
    /// Whether anyone can see argmin's state, its counts and the map for observers.
    pub(crate) observed: bool,
}

fn parts<'a, O, P>(problem: &'a Problem<O>, state: &'a mut TrustState<P>) -> Result<(&'a O, &'a mut P), Error> {
    let missing = |argument, remedy| move || Error::invalid(argument, "missing", remedy);
    let problem = problem.problem.as_ref().ok_or_else(missing("problem", "leave it in argmin's `Problem`"))?;
    Ok((
        problem,
        state.param.as_mut().ok_or_else(missing("start", "set it with `configure(|state| state.param(start))`"))?,
    ))
}

/// A deadline is no error: it ends the run as argmin's own timeout does.
fn in_time<T, P>(outcome: Result<T, Fault>, state: &mut TrustState<P>) -> Result<Option<T>, Fault> {
    match outcome {
        Err(fault) if fault.is::<Overdue>() => {
            state.termination_status = TerminationStatus::Terminated(TerminationReason::Timeout);
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}

impl Runner<'_, '_> {
    /// Writes the progress to argmin's state and counts, in the memory that they have.
    fn publish<O, P: Vector>(&self, problem: &mut Problem<O>, state: &mut TrustState<P>) {
        let Progress { point, best, tally, .. } = &self.engine.progress;
        let cost = |cost: f64, feasible: bool| if feasible { cost } else { f64::INFINITY };
        let best_cost = cost(best.cost, best.feasible);
        if state.best_param.is_none() {
            state.best_param.clone_from(&state.param);
        }
        state.param.iter_mut().for_each(|param| param.set_entries(&point.x));
        let improved = best_cost != state.best_cost;
        if improved && self.observed && tally.iterations > 0 {
            state.prev_best_param.clone_from(&state.best_param);
        }
        state.best_param.iter_mut().for_each(|param| param.set_entries(&best.x));
        if improved {
            (state.prev_best_cost, state.best_cost, state.last_best_iter) = (state.best_cost, best_cost, state.iter);
        }
        (state.prev_cost, state.cost) = (state.cost, cost(point.cost, point.feasible));
        if !self.observed {
            return;
        }
        let counts = tally.evaluations;
        problem.counts.extend([
            ("cost_count", counts.costs),
            ("gradient_count", counts.gradients),
            ("hessian_count", counts.hessians),
        ]);
        if !point.constraints.is_empty() {
            problem.counts.extend([("constraint_count", counts.constraints), ("jacobian_count", counts.jacobians)]);
        }
    }

    /// Tells the log, the callbacks and the observers. `before` is the work before this iteration.
    fn announce<P: Vector>(
        &mut self,
        mut state: TrustState<P>,
        tried: Tried,
        before: Work,
    ) -> Result<(TrustState<P>, Option<KV>), Fault> {
        if !self.observed && self.callbacks.is_empty() && !log::log_enabled!(target: "trustopt", log::Level::Info) {
            return Ok((state, None));
        }
        let Progress { point, tally, .. } = &self.engine.progress;
        let iteration = Iteration {
            number: tally.iterations,
            x: &point.x,
            cost: point.cost,
            gradient: &point.gradient,
            gradient_norm: point.gradient_norm(),
            violation: max_abs(&point.excess),
            tried,
            evaluations: tally.evaluations,
            work: Work {
                iterations: tally.work.iterations - before.iterations,
                products: tally.work.products - before.products,
                factorizations: tally.work.factorizations - before.factorizations,
            },
        };
        log::info!(target: "trustopt", "{iteration}");
        let cut_short = state.terminated();
        for callback in self.callbacks.iter_mut().filter(|_| !cut_short) {
            if callback(&iteration)?.is_break() {
                state.termination_status = TerminationStatus::Terminated(TerminationReason::Interrupt);
            }
        }
        Ok((state, self.observed.then(|| iteration.for_observers())))
    }
}

const NAME: &str = "Scaled trust region";

impl<O: Objective<P>, P: Vector> Solver<O, TrustState<P>> for Runner<'_, '_> {
    fn name(&self) -> &str {
        NAME
    }

    fn init(
        &mut self,
        problem: &mut Problem<O>,
        mut state: TrustState<P>,
    ) -> Result<(TrustState<P>, Option<KV>), Fault> {
        let (objective, x) = parts(problem, &mut state)?;
        let start = x.entries().collect();
        let started = on_slices(objective, x, |source| self.engine.start(source, self.subproblem, start));
        in_time(started, &mut state)?;
        state.best_param = None;
        // argmin would take the infinite cost of an infeasible point for one that reaches an infinite target.
        state.target_cost = state.target_cost.clamp(f64::NEG_INFINITY, f64::MAX);
        self.publish(problem, &mut state);
        log::info!(target: "trustopt", "{}", Iteration::HEADER);
        self.announce(state, self.engine.no_step(true), Work::default())
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        mut state: TrustState<P>,
    ) -> Result<(TrustState<P>, Option<KV>), Fault> {
        if self.observed {
            state.prev_param.clone_from(&state.param);
        }
        let ((objective, x), before) = (parts(problem, &mut state)?, self.engine.progress.tally.work);
        let n = x.entries().count();
        if !(self.engine.progress.is_sound(n) && self.engine.quadratic.hessian.estimate.is_sound(n)) {
            let remedy = "start from a fresh state, or resume with the solver that was saved beside it";
            return Err(Error::invalid("state", "from another run, or damaged", remedy).into());
        }
        if self.engine.has_left(x) {
            let remedy = "to go on from another point, start a new `Executor` with a fresh state";
            return Err(Error::invalid("param", "not the point at which the run was paused", remedy).into());
        }
        let tried = on_slices(objective, x, |source| self.engine.iterate(source, self.subproblem));
        let tried = in_time(tried, &mut state)?;
        self.publish(problem, &mut state);
        // Observers are called in any case, and may count on every key.
        self.announce(state, tried.unwrap_or_else(|| self.engine.no_step(false)), before)
    }

    fn terminate(&mut self, state: &TrustState<P>) -> TerminationStatus {
        let Engine { progress, settings, .. } = &*self.engine;
        TerminationStatus::Terminated(match progress.outcome.verdict {
            // The verdict is about another point, and the next iteration says so.
            Some(_) if state.get_param().is_some_and(|x| self.engine.has_left(x)) => {
                return TerminationStatus::NotTerminated;
            }
            Some(Verdict::Converged) => TerminationReason::SolverConverged,
            Some(verdict) => TerminationReason::SolverExit(format!("{verdict}. {}", verdict.advice())),
            None if state.best_cost <= state.target_cost && progress.best.feasible => {
                TerminationReason::TargetCostReached
            }
            None if settings.max_evaluations.is_some_and(|most| progress.tally.evaluations.costs >= most) => {
                TerminationReason::SolverExit(Verdict::OutOfBudget.to_string())
            }
            None if state.max_iters == u64::MAX && state.iter >= DEFAULT_MAX_ITERS => {
                TerminationReason::MaxItersReached
            }
            None => return TerminationStatus::NotTerminated,
        })
    }
}

impl<O: Objective<P>, P: Vector, S: SubproblemSolver> Solver<O, TrustState<P>> for ScaledTrustRegion<S> {
    fn name(&self) -> &str {
        NAME
    }

    fn init(&mut self, problem: &mut Problem<O>, state: TrustState<P>) -> Result<(TrustState<P>, Option<KV>), Fault> {
        self.runner().init(problem, state)
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<O>,
        state: TrustState<P>,
    ) -> Result<(TrustState<P>, Option<KV>), Fault> {
        self.runner().next_iter(problem, state)
    }

    fn terminate(&mut self, state: &TrustState<P>) -> TerminationStatus {
        Solver::<O, _>::terminate(&mut self.runner(), state)
    }
}
