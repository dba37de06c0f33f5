//! The outcome of every pair's minimization.

use std::fmt::{self, Display, Formatter};

use super::table::{Cell, Table, by_solver, mean, printable};
use crate::method::{Report, Verdict};
use crate::model::Evaluations;
use crate::subproblem::Work;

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
    /// Whether it converged, or reached its target or the limit of precision, and did so at the optimum if that is known.
    pub solved: bool,
    /// The cost of the best point, if there is one.
    pub cost: Option<f64>,
    /// The steps tried.
    pub iterations: u64,
    /// How often the Cauchy point replaced an unusable step of the solver.
    pub fallbacks: u64,
    /// The calls of the problem's functions.
    pub evaluations: Evaluations,
    /// The work that the solver reported, and that of the tests for convergence.
    pub work: Work,
    /// The time of the whole run, evaluations included.
    pub seconds: f64,
}

impl Run {
    pub(super) fn new(problem: &str, solver: &str, ending: Ending) -> Self {
        Self {
            problem: problem.to_owned(),
            solver: solver.to_owned(),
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

    /// The seconds, kept above zero for the sake of ratios.
    pub(super) fn time(&self) -> f64 {
        self.seconds.max(1e-9)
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
        ]
    }
}

/// What [`Comparison::run`](super::Comparison::run) found. It prints as a table with a row for each solver.
#[derive(Debug, Clone, PartialEq)]
pub struct Results {
    runs: Vec<Run>,
    solvers: usize,
}

impl Results {
    pub(super) fn new(runs: Vec<Run>, solvers: usize) -> Self {
        Self { runs, solvers }
    }

    /// Every pair, problem by problem.
    pub fn runs(&self) -> &[Run] {
        &self.runs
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
        Table(self.runs.iter().map(Run::row).collect())
    }

    pub(super) fn by_solver(&self) -> impl Iterator<Item = Vec<&Run>> {
        by_solver(&self.runs, self.solvers)
    }

    /// For each problem that these runs of one solver solved, their measure over the least of any solver that did.
    pub(super) fn ratios(&self, runs: &[&Run], measure: impl Fn(&Run) -> f64) -> Vec<f64> {
        let least = |rivals: &[Run]| rivals.iter().filter(|run| run.solved).map(&measure).fold(f64::INFINITY, f64::min);
        let solved = runs.iter().zip(self.runs.chunks(self.solvers)).filter(|(run, _)| run.solved);
        solved.map(|(run, rivals)| measure(run) / least(rivals)).collect()
    }

    fn summary(&self, runs: &[&Run]) -> Vec<(&'static str, Cell)> {
        let solved = || runs.iter().filter(|run| run.solved);
        let typical = |count: fn(&Run) -> u64| geometric_mean(solved().map(|run| count(run).max(1) as f64));
        let each_step =
            |count: fn(&Run) -> u64| mean(solved().map(|run| count(run) as f64 / run.iterations.max(1) as f64));
        let time = geometric_mean(self.ratios(runs, Run::time).into_iter());
        vec![
            ("solver", Cell::text(&runs[0].solver)),
            ("solved", Cell::Count(solved().count() as u64)),
            ("iterations", Cell::Fixed(typical(|run| run.iterations), 1)),
            ("evaluations", Cell::Fixed(typical(|run| run.evaluations.costs), 1)),
            ("products/step", Cell::Fixed(each_step(|run| run.work.products), 1)),
            ("factorizations/step", Cell::Fixed(each_step(|run| run.work.factorizations), 1)),
            ("time/best", Cell::Fixed(time, 2)),
            ("fallbacks", Cell::Count(runs.iter().map(|run| run.fallbacks).sum())),
        ]
    }
}

fn geometric_mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    mean(values.map(f64::ln)).map(f64::exp)
}

impl Display for Results {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n", Table(self.by_solver().map(|runs| self.summary(&runs)).collect()))?;
        let problems = self.runs.len() / self.solvers;
        write!(f, "Problems: {problems}. Means are over those that a solver solved; geometric, except for each step.")?;
        let reason =
            |run: &Run| if run.ending.is_success() { "above the optimum".to_owned() } else { run.ending.in_full() };
        let unsolved = self.by_solver().flatten().filter(|run| !run.solved);
        write_shortfalls(f, "Not solved", unsolved.map(|run| (run.solver.as_str(), reason(run), run.problem.as_str())))
    }
}

/// Lists `(solver, reason, problem)`, with one line for the problems that share the first two.
pub(super) fn write_shortfalls<'a>(
    f: &mut Formatter<'_>,
    heading: &str,
    shortfalls: impl Iterator<Item = (&'a str, String, &'a str)>,
) -> fmt::Result {
    let mut groups: Vec<((&str, String), Vec<&str>)> = Vec::new();
    for (solver, reason, problem) in shortfalls {
        let key = (solver, reason);
        match groups.iter_mut().find(|group| group.0 == key) {
            Some((_, problems)) => problems.push(problem),
            None => groups.push((key, vec![problem])),
        }
    }
    if !groups.is_empty() {
        write!(f, "\n\n{heading}:")?;
    }
    groups.iter().try_for_each(|((solver, reason), problems)| {
        write!(f, "\n  {}", printable(&format!("{solver} on {}: {reason}", problems.join(", "))))
    })
}
