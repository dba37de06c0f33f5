//! The outcome of every pair's minimization.

use std::fmt::{self, Display, Formatter};

use super::pairs::{Pair, Pairs, write_shortfalls};
use super::table::{Cell, Table, geometric_mean, mean};
use crate::method::{Report, Verdict};
use crate::model::Evaluations;
use crate::subproblem::Work;

/// A run in which the Cauchy point replaced more than this share of the steps is not its solver's. Rounding can spoil a
/// stray step of a sound solver, but hardly one in ten.
const FALLBACK_SHARE: f64 = 0.1;

/// How a [`Run`] ended.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// The method ended by itself.
    Verdict(Verdict),
    /// With this error, such as a problem that the solver does not take.
    Failed(String),
    /// The solver or one of the problem's closures panicked, with this message.
    Panicked(String),
    /// The comparison's timeout passed.
    TimedOut,
}

impl Ending {
    /// The error's or the panic's message.
    pub fn message(&self) -> Option<&str> {
        match self {
            Self::Failed(message) | Self::Panicked(message) => Some(message),
            Self::Verdict(_) | Self::TimedOut => None,
        }
    }

    pub(super) fn is_success(&self) -> bool {
        matches!(self, Self::Verdict(Verdict::Converged | Verdict::PrecisionLimit | Verdict::TargetReached))
    }

    pub(super) fn in_full(&self) -> String {
        self.message().map_or_else(|| self.to_string(), |message| format!("{self}: {message}"))
    }
}

impl Display for Ending {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Verdict(verdict) => verdict.fmt(f),
            Self::Failed(_) => f.pad("failed"),
            Self::Panicked(_) => f.pad("panicked"),
            Self::TimedOut => f.pad("timed out"),
        }
    }
}

/// One problem, minimized with one solver. After a panic or a hang, its counts and time are zero.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Run {
    /// The problem's name.
    pub problem: String,
    /// The solver's name.
    pub solver: String,
    /// How it ended.
    pub ending: Ending,
    /// Whether it converged, or reached its target or the limit of precision, and did so at the optimum if that is known,
    /// with fallbacks in at most a tenth of its steps.
    pub solved: bool,
    /// The cost of the best point, if there is one.
    pub cost: Option<f64>,
    /// The steps tried.
    pub iterations: u64,
    /// How often the Cauchy point replaced an unusable step of the solver.
    pub fallbacks: u64,
    /// The calls of the problem's functions.
    pub evaluations: Evaluations,
    /// The solver's work as the comparison counted it, and that of the tests for convergence.
    pub work: Work,
    /// The time of the whole run, evaluations included.
    pub seconds: f64,
    /// The problem's [kind](super::Problem::with_kind).
    pub kind: String,
    /// The subproblems to which the solver gave an error. Under an indefinite scaling the method then shifts that toward
    /// a definite one, and asks again.
    pub failures: u64,
}

impl Run {
    pub(super) fn new(ending: Ending) -> Self {
        Self {
            problem: String::new(),
            solver: String::new(),
            kind: String::new(),
            failures: 0,
            ending,
            solved: false,
            cost: None,
            iterations: 0,
            fallbacks: 0,
            evaluations: Evaluations::default(),
            work: Work::default(),
            seconds: 0.0,
        }
    }

    pub(super) fn adopt<P>(&mut self, report: &Report<P>, late: bool) {
        let timed_out = late && report.verdict() == Verdict::OutOfBudget;
        self.ending = if timed_out { Ending::TimedOut } else { Ending::Verdict(report.verdict()) };
        (self.cost, self.iterations, self.fallbacks) = (Some(report.cost()), report.iterations(), report.fallbacks());
        (self.evaluations, self.work) = (report.evaluations(), report.work());
    }

    pub(super) fn rests_on_fallbacks(&self) -> bool {
        self.fallbacks as f64 > FALLBACK_SHARE * self.iterations as f64
    }

    /// Why it is not solved.
    fn shortfall(&self) -> String {
        match (self.ending.is_success(), self.rests_on_fallbacks()) {
            (false, _) => self.ending.in_full(),
            (true, true) => "the Cauchy point replaced too many of its steps".to_owned(),
            (true, false) => "above the optimum".to_owned(),
        }
    }

    fn row(&self) -> Vec<(&'static str, Cell)> {
        vec![
            ("problem", Cell::text(&self.problem)),
            ("solver", Cell::text(&self.solver)),
            ("verdict", Cell::text(&self.ending)),
            ("solved", Cell::text(self.solved)),
            ("cost", Cell::Scientific(self.cost, 5)),
            ("iterations", Cell::Count(self.iterations)),
            ("fallbacks", Cell::Count(self.fallbacks)),
            ("evaluations", Cell::Count(self.evaluations.costs)),
            ("gradients", Cell::Count(self.evaluations.gradients)),
            ("hessians", Cell::Count(self.evaluations.hessians)),
            ("products", Cell::Count(self.work.products)),
            ("factorizations", Cell::Count(self.work.factorizations)),
            ("seconds", Cell::Fixed(Some(self.seconds), 6)),
            ("message", Cell::text(self.ending.message().unwrap_or_default())),
            ("kind", Cell::text(&self.kind)),
            ("failures", Cell::Count(self.failures)),
        ]
    }
}

impl Pair for Run {
    #[cfg(feature = "plot")]
    fn solver(&self) -> &str {
        &self.solver
    }

    fn kind(&self) -> &str {
        &self.kind
    }

    fn solved(&self) -> bool {
        self.solved
    }

    fn seconds(&self) -> f64 {
        self.seconds
    }
}

/// What [`Comparison::run`](super::Comparison::run) found. It prints as a table with a row for each solver.
#[derive(Debug, Clone, PartialEq)]
pub struct Results(pub(super) Pairs<Run>);

impl Results {
    /// Every pair, problem by problem.
    pub fn runs(&self) -> &[Run] {
        self.0.all()
    }

    /// The results on each kind of problem, in the order in which the kinds first come.
    pub fn by_kind(&self) -> Vec<(String, Self)> {
        self.0.by_kind().map(|(kind, pairs)| (kind, Self(pairs))).collect()
    }

    /// An aligned table with a row for each pair.
    pub fn to_table(&self) -> String {
        self.table().to_string()
    }

    /// The same as CSV. Text that a spreadsheet would take for a formula gets a leading apostrophe.
    pub fn to_csv(&self) -> String {
        self.table().to_csv()
    }

    fn table(&self) -> Table {
        Table(self.runs().iter().map(Run::row).collect())
    }

    fn summary(&self, runs: &[&Run]) -> Vec<(&'static str, Cell)> {
        let solved = || runs.iter().filter(|run| run.solved);
        let typical = |count: fn(&Run) -> u64| geometric_mean(solved().map(|run| count(run).max(1) as f64));
        let each_step =
            |count: fn(&Run) -> u64| mean(solved().map(|run| count(run) as f64 / run.iterations.max(1) as f64));
        vec![
            ("solver", Cell::text(&runs[0].solver)),
            ("solved", Cell::Count(solved().count() as u64)),
            ("iterations", Cell::Fixed(typical(|run| run.iterations), 1)),
            ("evaluations", Cell::Fixed(typical(|run| run.evaluations.costs), 1)),
            ("products/step", Cell::Fixed(each_step(|run| run.work.products), 1)),
            ("factorizations/step", Cell::Fixed(each_step(|run| run.work.factorizations), 1)),
            ("time/best", Cell::Fixed(self.0.time_over_best(runs), 2)),
            ("fallbacks", Cell::Count(runs.iter().map(|run| run.fallbacks).sum())),
            ("failures", Cell::Count(runs.iter().map(|run| run.failures).sum())),
        ]
    }
}

impl Display for Results {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n", Table(self.0.by_solver().map(|runs| self.summary(&runs)).collect()))?;
        let problems = self.0.problems();
        write!(f, "Problems: {problems}. Means are over those that a solver solved; geometric, except for each step.")?;
        let unsolved = self.0.by_solver().flatten().filter(|run| !run.solved);
        write_shortfalls(
            f,
            "Not solved",
            unsolved.map(|run| (run.solver.as_str(), run.shortfall(), run.problem.as_str())),
        )
    }
}
