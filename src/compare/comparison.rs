//! Crosses problems with solvers.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::budget::Limits;
use super::guard::guarded;
use super::pairs::{Pair, Pairs};
use super::record::{Recorder, Recording};
use super::trial::Terms;
use super::{Instance, Problem, Replay, Replays, Results, Run, Trial, Trials};
use crate::error::{Error, check_positive};
use crate::subproblem::{Builtin, Request, SubproblemSolver};

/// Several hundred times what a Krylov method takes on a built-in problem.
const USUAL_PRODUCTS: u64 = 100_000;

/// The default accuracy of `linear-time`, which is the loosest that a built-in solver aims at.
const USUAL_ACCURACY: f64 = 1e-6;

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
///
/// The comparison counts a solver's work itself: each product with the Hessian that it hands over, and all that a
/// built-in solver does with that Hessian's entries. Where the solver reports more, its own figure counts.
#[derive(Clone)]
#[must_use = "nothing happens until `run`, `replay` or `solve` is called"]
pub struct Comparison {
    problems: Vec<Problem>,
    subproblems: Vec<Instance>,
    solvers: Vec<(String, Box<dyn Prototype>)>,
    limits: Limits,
    terms: Terms,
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
            subproblems: Vec::new(),
            solvers: Vec::new(),
            limits: Limits { products: USUAL_PRODUCTS, iterations: None, timeout: Duration::from_secs(60) },
            terms: Terms::new(&Request::new(), USUAL_ACCURACY),
            progress: Arc::new(|_, _| ()),
        }
    }

    /// Adds a [`Problem`] or a [`TestProblem`](super::TestProblem).
    pub fn with_problem(self, problem: impl Into<Problem>) -> Self {
        self.with_problems([problem])
    }

    /// Adds several, such as [`TestProblem::catalogue`](super::TestProblem::catalogue).
    pub fn with_problems(mut self, problems: impl IntoIterator<Item = impl Into<Problem>>) -> Self {
        self.problems.extend(problems.into_iter().map(Into::into));
        self
    }

    /// Adds a subproblem, for [`solve`](Self::solve).
    pub fn with_subproblem(self, subproblem: Instance) -> Self {
        self.with_subproblems([subproblem])
    }

    /// Adds several.
    pub fn with_subproblems(mut self, subproblems: impl IntoIterator<Item = Instance>) -> Self {
        self.subproblems.extend(subproblems);
        self
    }

    /// Adds the solvers that `trustopt compare` runs: every [`Builtin`], and with the feature `argmin-nalgebra`
    /// argmin's, which get ellipsoids [as balls](crate::subproblem::AsBall).
    pub fn with_builtin_solvers(self) -> Self {
        let comparison = Builtin::all().fold(self, Self::with_solver);
        #[cfg(feature = "argmin-nalgebra")]
        let comparison = {
            let solvers = crate::adapter::ArgminSolver::all().map(crate::subproblem::AsBall::new);
            solvers.fold(comparison, Self::with_solver)
        };
        comparison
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

    /// The products with the Hessian for each pair. The default is 100,000.
    ///
    /// A run or replay ends, out of budget, at the first subproblem after they are spent. For a single subproblem the
    /// solver is [asked](Request::with_max_products) to keep to them.
    pub fn with_max_products(self, products: u64) -> Self {
        Self { limits: Limits { products, ..self.limits }, ..self }
    }

    /// The steps for each run. By default a problem keeps its own limit.
    pub fn with_max_iters(self, iterations: u64) -> Self {
        Self { limits: Limits { iterations: Some(iterations), ..self.limits }, ..self }
    }

    /// What [`solve`](Self::solve) asks of each solver: this request's tolerance, certificate, failure probability and
    /// seed. The default is [`Request::new`].
    pub fn with_request(self, request: &Request<'_>) -> Self {
        Self { terms: Terms::new(request, self.terms.accuracy), ..self }
    }

    /// The relative error in the value up to which [`solve`](Self::solve) counts a subproblem as solved. The default is
    /// 10⁻⁶.
    pub fn with_accuracy(self, accuracy: f64) -> Self {
        Self { terms: Terms { accuracy, ..self.terms }, ..self }
    }

    /// The time for each pair, as a guard against hangs. The default is a minute. Results that meet it depend on the
    /// machine, where the other budgets are counts.
    ///
    /// A pair that is stuck within one call is given up after about twice this. Its thread runs on until the program
    /// ends, and may slow the later pairs.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { limits: Limits { timeout, ..self.limits }, ..self }
    }

    /// Calls `progress(done, total)` after each pair.
    pub fn with_progress(self, progress: impl Fn(usize, usize) + Send + Sync + 'static) -> Self {
        Self { progress: Arc::new(progress), ..self }
    }

    /// Minimizes every problem with every solver. An error means that the comparison is set up wrongly.
    pub fn run(&self) -> Result<Results, Error> {
        self.validate_problems().and(self.validate_solvers())?;
        let limits = self.limits;
        Ok(Results(self.cross(&self.problems, |problem| {
            move |name, solver| {
                let run = least_time(
                    |run: &mut Run| &mut run.seconds,
                    || {
                        let (problem, solver) = (problem.clone(), solver.copy());
                        guarded(limits.timeout, move || problem.run(solver, limits)).unwrap_or_else(Run::new)
                    },
                );
                let (problem, kind) = (problem.name().to_owned(), problem.kind().to_owned());
                Run { problem, solver: name.to_owned(), kind, ..run }
            }
        })))
    }

    /// Gives every subproblem to every solver, and measures each answer against the optimum.
    ///
    /// ```
    /// use trustopt::compare::{Comparison, Family};
    /// use trustopt::subproblem::{Gltr, Steihaug};
    ///
    /// let hard = "ball-hard".parse::<Family>()?.instance(0)?;
    /// let trials = Comparison::new().with_subproblem(hard).with_solver(Gltr::new()).with_solver(Steihaug::new()).solve()?;
    /// let [exact, truncated] = trials.trials() else { unreachable!() };
    /// assert!(exact.solved && exact.error < Some(1e-8) && !truncated.solved);
    /// # Ok::<(), trustopt::Error>(())
    /// ```
    pub fn solve(&self) -> Result<Trials, Error> {
        self.validate_subproblems().and(self.validate_solvers())?;
        let (limits @ Limits { timeout, .. }, terms) = (self.limits, self.terms);
        Ok(Trials(self.cross(&self.subproblems, |instance| {
            let copy = instance.clone();
            let reference = guarded(timeout, move || copy.reference()).unwrap_or_else(|_| instance.given_reference());
            move |name, solver| {
                let trial = least_time(
                    |trial: &mut Trial| &mut trial.seconds,
                    || {
                        let (instance, reference, mut solver) = (instance.clone(), reference.clone(), solver.copy());
                        guarded(timeout, move || Trial::of((&instance, &reference), &mut solver, terms, limits))
                            .unwrap_or_else(|ending| Trial::cut_short(&ending))
                    },
                );
                trial.named(instance.name(), name, &reference.kind)
            }
        })))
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
        self.validate_problems().and(self.validate_solvers())?;
        let limits = self.limits;
        Ok(Replays(self.cross(&self.problems, |problem| {
            let recording = self.recording(problem, leader.clone());
            move |name, solver| {
                let (recording, mut solver) = (Arc::clone(&recording), solver.copy());
                guarded(limits.timeout, move || Replay::of(&recording, &mut solver, limits))
                    .unwrap_or_else(|ending| Replay::cut_short(ending.in_full()))
                    .named(problem.name(), name)
            }
        })))
    }

    /// Minimizes every problem once, with `leader`, and returns the subproblems of those runs, named as `wood-007`.
    ///
    /// It needs no other solver. A run that fails, or that is too large to be recorded whole, is an error.
    pub fn record(&self, leader: impl SubproblemSolver + Clone + Send + 'static) -> Result<Vec<Instance>, Error> {
        self.validate_problems()?;
        let mut instances = Vec::new();
        for problem in &self.problems {
            let recording = self.recording(problem, leader.clone());
            if let Some(remark) = &recording.remark {
                return Err(Error::failed(leader.name(), format!("on {:?}, {remark}", problem.name())));
            }
            instances.extend(recording.subproblems.iter().enumerate().map(|(number, recorded)| {
                recorded.instance.clone().with_name(format!("{}-{:03}", problem.name(), number + 1))
            }));
        }
        Ok(instances)
    }

    fn recording(&self, problem: &Problem, leader: impl SubproblemSolver + Send + 'static) -> Arc<Recording> {
        let (problem, limits) = (problem.clone(), self.limits);
        Arc::new(guarded(limits.timeout, move || Recorder::record(&problem, leader, limits)).unwrap_or_else(|ending| {
            Recording { subproblems: Vec::new(), remark: Some(format!("while recording: {}", ending.in_full())) }
        }))
    }

    /// Calls `prepare` once for each problem, and what it returns once for each solver.
    fn cross<'a, P, T, F>(&'a self, problems: &'a [P], prepare: impl Fn(&'a P) -> F) -> Pairs<T>
    where
        F: Fn(&'a str, &'a dyn Prototype) -> T,
    {
        let mut pairs = Vec::new();
        for pair in problems.iter().map(prepare) {
            for (name, solver) in &self.solvers {
                pairs.push(pair(name, &**solver));
                (self.progress)(pairs.len(), problems.len() * self.solvers.len());
            }
        }
        Pairs::new(pairs, self.solvers.len())
    }

    fn validate_solvers(&self) -> Result<(), Error> {
        check_names("solvers", self.solvers.iter().map(|(name, _)| name.as_str()))
    }

    fn validate_problems(&self) -> Result<(), Error> {
        self.limits.validate()?;
        check_names("problems", self.problems.iter().map(Problem::name))?;
        self.problems.iter().try_for_each(Problem::validate)
    }

    fn validate_subproblems(&self) -> Result<(), Error> {
        self.limits.validate()?;
        self.terms.request().validate(0)?;
        check_positive("accuracy", self.terms.accuracy)?;
        check_names("subproblems", self.subproblems.iter().map(Instance::name))?;
        self.subproblems.iter().try_for_each(Instance::validate)
    }
}

/// The outcome of `attempt`, with the least time of a few if it is short.
fn least_time<T: Pair>(seconds: fn(&mut T) -> &mut f64, attempt: impl Fn() -> T) -> T {
    let mut first = attempt();
    for _ in 0..if first.solved() && first.seconds() < SHORT_SECONDS { SHORT_REPEATS } else { 0 } {
        let again = attempt();
        if again.solved() {
            *seconds(&mut first) = first.seconds().min(again.seconds());
        }
    }
    first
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
        fields.field("problems", &self.problems).field("solvers", &solvers).field("limits", &self.limits);
        fields.finish_non_exhaustive()
    }
}
