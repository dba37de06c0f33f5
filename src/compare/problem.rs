//! A minimization that can be run again and again, each time with another solver.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Ending, Run, TestProblem};
use crate::model::Vector;
use crate::subproblem::SubproblemSolver;
use crate::{Minimize, minimize};

/// A built-in problem is solved within this distance of its optimum, relative to the larger of that and 1.
/// It tells the optimum from other minima; accuracy is the verdict's business.
const BUILT_IN_TOLERANCE: f64 = 1e-6;

type Runner = dyn Fn(Box<dyn SubproblemSolver>, Duration, &mut Run) + Send + Sync;

/// A problem for a [`Comparison`](super::Comparison): one of your own, or a [`TestProblem`].
#[derive(Clone)]
pub struct Problem {
    name: String,
    /// The least cost, and the tolerance.
    optimum: Option<(f64, f64)>,
    runner: Arc<Runner>,
}

impl Problem {
    /// The minimization that `set_up` returns, with any derivatives, constraints and settings.
    ///
    /// It is called for each run. The comparison replaces its solver and timeout.
    pub fn new<P: Vector + 'static>(
        name: impl Into<String>,
        set_up: impl Fn() -> Minimize<'static, P> + Send + Sync + 'static,
    ) -> Self {
        let runner = move |solver: Box<dyn SubproblemSolver>, timeout: Duration, run: &mut Run| {
            let minimization = set_up().with_solver(solver).with_timeout(timeout);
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
        Self { name: name.into(), optimum: None, runner: Arc::new(runner) }
    }

    /// Counts a run as solved only if its cost is at most `cost + tolerance`.
    #[must_use]
    pub fn with_optimum(self, cost: f64, tolerance: f64) -> Self {
        Self { optimum: Some((cost, tolerance)), ..self }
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

    pub(super) fn run(&self, solver: Box<dyn SubproblemSolver>, timeout: Duration) -> Run {
        let mut run = Run::new(&self.name, solver.name(), Ending::TimedOut);
        (self.runner)(solver, timeout, &mut run);
        let low_enough = |(optimum, tolerance)| run.cost.is_some_and(|cost| cost <= optimum + tolerance);
        run.solved = run.ending.is_success() && self.optimum.is_none_or(low_enough);
        run
    }
}

impl From<TestProblem> for Problem {
    /// With exact derivatives, dense. The name of a problem of any size ends in its size.
    fn from(problem: TestProblem) -> Self {
        let set_up = move || {
            let minimization = minimize(move |x| problem.cost(x), problem.start())
                .gradient(move |x| problem.gradient(x))
                .hessian(move |x| problem.hessian(x));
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
            .with_optimum(problem.optimum(), BUILT_IN_TOLERANCE * problem.optimum().abs().max(1.0))
    }
}

impl std::fmt::Debug for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Problem").field("name", &self.name).field("optimum", &self.optimum).finish_non_exhaustive()
    }
}
