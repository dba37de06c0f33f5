//! Crosses problems with solvers.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::guard::guarded;
use super::record::Recorder;
use super::{Problem, Replay, Replays, Results, Run};
use crate::error::Error;
use crate::subproblem::SubproblemSolver;

/// A run shorter than this is mostly warm-up. It is repeated, and its least time counts.
const SHORT_SECONDS: f64 = 0.01;
const SHORT_REPEATS: usize = 2;

/// A solver of which each run gets a fresh copy, so that no run profits or suffers from another.
trait Prototype: SubproblemSolver + Send {
    fn copy(&self) -> Box<dyn Prototype>;
}

impl<S: SubproblemSolver + Clone + Send + 'static> Prototype for S {
    fn copy(&self) -> Box<dyn Prototype> {
        Box::new(self.clone())
    }
}

impl Clone for Box<dyn Prototype> {
    fn clone(&self) -> Self {
        (**self).copy()
    }
}

type Progress = dyn Fn(usize, usize) + Send + Sync;

/// Problems and solvers, to be run in every pairing. The [module](super) has an example.
///
/// Pairs run one after another, each on its own thread. An error, a panic or a timeout ends only its own pair.
#[derive(Clone)]
#[must_use = "nothing happens until `run` or `replay` is called"]
pub struct Comparison {
    problems: Vec<Problem>,
    solvers: Vec<(String, Box<dyn Prototype>)>,
    timeout: Duration,
    progress: Arc<Progress>,
}

impl Default for Comparison {
    fn default() -> Self {
        Self::new()
    }
}

impl Comparison {
    /// No problems and no solvers yet.
    pub fn new() -> Self {
        Self {
            problems: Vec::new(),
            solvers: Vec::new(),
            timeout: Duration::from_secs(60),
            progress: Arc::new(|_, _| ()),
        }
    }

    /// Adds a [`Problem`] or a [`TestProblem`](super::TestProblem).
    pub fn with_problem(self, problem: impl Into<Problem>) -> Self {
        self.with_problems([problem])
    }

    /// Adds several, such as [`TestProblem::all`](super::TestProblem::all).
    pub fn with_problems(mut self, problems: impl IntoIterator<Item = impl Into<Problem>>) -> Self {
        self.problems.extend(problems.into_iter().map(Into::into));
        self
    }

    /// Adds a solver under its own name.
    pub fn with_solver(self, solver: impl SubproblemSolver + Clone + Send + 'static) -> Self {
        self.with_named_solver(solver.name().to_owned(), solver)
    }

    /// Adds a solver under another name, as is needed to compare two settings of one solver.
    pub fn with_named_solver(
        mut self,
        name: impl Into<String>,
        solver: impl SubproblemSolver + Clone + Send + 'static,
    ) -> Self {
        self.solvers.push((name.into(), Box::new(solver)));
        self
    }

    /// The time for each pair. The default is a minute.
    ///
    /// A pair that is stuck within one call is given up after about twice this. Its thread runs on until the program
    /// ends, and may slow the later pairs.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Calls `progress(done, total)` after each pair.
    pub fn with_progress(self, progress: impl Fn(usize, usize) + Send + Sync + 'static) -> Self {
        Self { progress: Arc::new(progress), ..self }
    }

    /// Minimizes every problem with every solver. An error means that the comparison is set up wrongly.
    pub fn run(&self) -> Result<Results, Error> {
        self.validate()?;
        let mut runs = Vec::new();
        for problem in &self.problems {
            for (name, solver) in &self.solvers {
                let mut run = self.run_once(problem, &**solver);
                for _ in 0..if run.solved && run.seconds < SHORT_SECONDS { SHORT_REPEATS } else { 0 } {
                    let again = self.run_once(problem, &**solver);
                    run.seconds = if again.solved { run.seconds.min(again.seconds) } else { run.seconds };
                }
                runs.push(Run { solver: name.clone(), ..run });
                self.report_progress(runs.len());
            }
        }
        Ok(Results::new(runs, self.solvers.len()))
    }

    fn run_once(&self, problem: &Problem, solver: &dyn Prototype) -> Run {
        let (copy, solver, timeout) = (problem.clone(), solver.copy(), self.timeout);
        guarded(timeout, move || copy.run(solver, timeout))
            .unwrap_or_else(|ending| Run::new(problem.name(), "", ending))
    }

    /// Minimizes every problem once, with `leader`, and gives the subproblems of that run to every solver.
    ///
    /// All solvers then see the same subproblems, so the luck of the path drops out.
    ///
    /// ```
    /// use trustopt::compare::{Comparison, TestProblem};
    /// use trustopt::subproblem::{Auto, Spectral, Steihaug};
    ///
    /// let saddle: TestProblem = "saddle".parse()?;
    /// let comparison = Comparison::new().with_problem(saddle).with_solver(Spectral::new()).with_solver(Steihaug::new());
    /// let replays = comparison.replay(Auto::new())?;
    /// let [exact, truncated] = replays.replays() else { unreachable!() };
    /// assert!(exact.least_share() > Some(0.999) && truncated.least_share() < exact.least_share());
    /// # Ok::<(), trustopt::Error>(())
    /// ```
    pub fn replay(&self, leader: impl SubproblemSolver + Clone + Send + 'static) -> Result<Replays, Error> {
        self.validate()?;
        let (mut replays, timeout) = (Vec::new(), self.timeout);
        for problem in &self.problems {
            let (copy, leader) = (problem.clone(), leader.clone());
            let recording = guarded(timeout, move || Arc::new(Recorder::record(&copy, leader, timeout)));
            for (name, solver) in &self.solvers {
                let mut solver = solver.copy();
                let replay = match recording.clone() {
                    Ok(recording) => guarded(timeout, move || Replay::of(&recording, &mut solver, timeout))
                        .unwrap_or_else(|ending| Replay::cut_short(ending.in_full())),
                    Err(ending) => Replay::cut_short(format!("while recording: {}", ending.in_full())),
                };
                replays.push(Replay { problem: problem.name().to_owned(), solver: name.clone(), ..replay });
                self.report_progress(replays.len());
            }
        }
        Ok(Replays::new(replays, self.solvers.len()))
    }

    fn report_progress(&self, done: usize) {
        (self.progress)(done, self.problems.len() * self.solvers.len());
    }

    fn validate(&self) -> Result<(), Error> {
        if self.timeout.is_zero() {
            return Err(Error::invalid("timeout", 0, "give a positive time"));
        }
        check_names("problems", self.problems.iter().map(Problem::name))?;
        check_names("solvers", self.solvers.iter().map(|(name, _)| name.as_str()))?;
        self.problems.iter().try_for_each(Problem::validate)
    }
}

fn check_names<'a>(argument: &'static str, mut names: impl Iterator<Item = &'a str>) -> Result<(), Error> {
    let mut seen = HashSet::new();
    match names.find(|name| !seen.insert(*name)) {
        Some(name) => Err(Error::invalid(argument, format!("given {name:?} twice"), "give each its own name")),
        None if seen.is_empty() => Err(Error::invalid(argument, "empty", "add at least one")),
        None => Ok(()),
    }
}

impl std::fmt::Debug for Comparison {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let solvers: Vec<&String> = self.solvers.iter().map(|(name, _)| name).collect();
        let mut fields = f.debug_struct("Comparison");
        fields.field("problems", &self.problems).field("solvers", &solvers).field("timeout", &self.timeout);
        fields.finish_non_exhaustive()
    }
}
