//! A minimization that can be run again and again, each time with another solver.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use super::budget::{Budgeted, Limits};
use super::{Ending, Run, TestProblem};
use crate::method::{Scaling, Verdict};
use crate::model::Vector;
use crate::subproblem::SubproblemSolver;
use crate::{Minimize, minimize};

/// A built-in problem is solved within this distance of its optimum, relative to the larger of that and 1.
/// It tells the optimum from other minima; accuracy is the verdict's business.
const BUILT_IN_TOLERANCE: f64 = 1e-6;

/// The first radius under a scaling matrix. It holds the first steps back, so that the region's shape matters.
const SCALED_RADIUS: f64 = 0.1;

type Runner = dyn Fn(Budgeted, Limits, &mut Run) + Send + Sync;

/// A problem for a [`Comparison`](super::Comparison): one of your own, or a [`TestProblem`].
#[derive(Clone)]
pub struct Problem {
    name: String,
    kind: String,
    /// The least cost, and the tolerance.
    optimum: Option<(f64, f64)>,
    runner: Arc<Runner>,
}

impl Problem {
    /// The minimization that `set_up` returns, with any derivatives, bounds, constraints and settings.
    ///
    /// It is called for each run. The comparison replaces its solver and timeout, and its limit on iterations if it has one.
    pub fn new<P: Vector + 'static>(
        name: impl Into<String>,
        set_up: impl Fn() -> Minimize<'static, P> + Send + Sync + 'static,
    ) -> Self {
        let runner = move |solver: Budgeted, Limits { iterations, timeout, .. }, run: &mut Run| {
            let mut minimization = set_up().with_solver(solver).with_timeout(timeout);
            if let Some(iterations) = iterations {
                minimization = minimization.with_max_iters(iterations);
            }
            let start = Instant::now();
            let outcome = minimization.run();
            let elapsed = start.elapsed();
            run.seconds = elapsed.as_secs_f64();
            match outcome {
                Ok(report) => run.adopt(&report, elapsed >= timeout),
                Err(failure) => {
                    failure.best().inspect(|best| run.adopt(best, false));
                    run.ending = Ending::Failed(failure.cause().to_string());
                }
            }
        };
        Self { name: name.into(), kind: "own".to_owned(), optimum: None, runner: Arc::new(runner) }
    }

    /// Counts a run as solved only if its cost is at most `cost + tolerance`.
    #[must_use]
    pub fn with_optimum(self, cost: f64, tolerance: f64) -> Self {
        Self { optimum: Some((cost, tolerance)), ..self }
    }

    /// The label by which results are split. The default is `own`; a built-in problem has [its kind](TestProblem::kind).
    #[must_use]
    pub fn with_kind(self, kind: impl Into<String>) -> Self {
        Self { kind: kind.into(), ..self }
    }

    pub(super) fn kind(&self) -> &str {
        &self.kind
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn validate(&self) -> Result<(), crate::Error> {
        match self.optimum {
            Some((cost, tolerance)) if !(cost.is_finite() && tolerance >= 0.0) => {
                let value = format!("{cost:?} within {tolerance:?} for {:?}", self.name);
                Err(crate::Error::invalid("optimum", value, "give a finite cost and a tolerance of 0 or more"))
            }
            _ => Ok(()),
        }
    }

    /// The run has no names yet.
    pub(super) fn run(&self, solver: Box<dyn SubproblemSolver>, limits: Limits) -> Run {
        let (mut run, account) = (Run::new(Ending::TimedOut), Rc::default());
        (self.runner)(Budgeted { solver, products: limits.products, account: Rc::clone(&account) }, limits, &mut run);
        let account = account.get();
        run.failures = account.failures;
        run.work += account.failed_work;
        if account.exhausted {
            run.ending = Ending::Verdict(Verdict::OutOfBudget);
        }
        let low_enough = |(optimum, tolerance)| run.cost.is_some_and(|cost| cost <= optimum + tolerance);
        run.solved = run.ending.is_success() && self.optimum.is_none_or(low_enough) && !run.rests_on_fallbacks();
        run
    }
}

impl From<TestProblem> for Problem {
    /// With exact derivatives, dense unless its [kind](TestProblem::kind) says otherwise. The name of a problem of any size ends in its size.
    fn from(problem: TestProblem) -> Self {
        let set_up = move || {
            let mut minimization =
                minimize(move |x| problem.cost(x), problem.start()).gradient(move |x| problem.gradient(x));
            minimization = if problem.is_sparse() {
                minimization.hessian(move |x| problem.sparse_hessian(x))
            } else {
                minimization.hessian(move |x| problem.hessian(x))
            };
            if let Some((lower, upper)) = problem.bounds() {
                minimization = minimization.bounds(lower, upper);
            }
            if let Some(metric) = problem.metric() {
                minimization = minimization.with_scaling(Scaling::Matrix(metric)).with_initial_radius(SCALED_RADIUS);
            }
            if problem.constraint_count() == 0 {
                return minimization;
            }
            minimization
                .subject_to(move |x| problem.constraints(x))
                .jacobian(move |x| problem.jacobian(x))
                .constraint_hessian(move |x, weights| problem.constraint_hessian(x, weights))
        };
        let size = if problem.is_resizable() { format!("-{}", problem.dim()) } else { String::new() };
        Self::new(format!("{}{size}", problem.name()), set_up)
            .with_kind(problem.kind())
            .with_optimum(problem.optimum(), BUILT_IN_TOLERANCE * problem.optimum().abs().max(1.0))
    }
}

impl std::fmt::Debug for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Problem").field("name", &self.name).field("optimum", &self.optimum).finish_non_exhaustive()
    }
}
