//! Gives one subproblem to one solver, and measures its answer against the optimum.

use std::fmt::{self, Display, Formatter};
use std::time::Instant;

use super::budget::{Limits, counted};
use super::instance::Reference;
use super::pairs::{Pair, Pairs, write_shortfalls};
use super::table::{Cell, Table, geometric_mean, mean};
use super::{Ending, Instance};
use crate::deadline::Deadline;
use crate::error::Error;
use crate::subproblem::{Request, Status, SubproblemSolver, Work};

/// `Optimal` stands for an error of at most 10⁻⁷, and so does a reference from `auto`.
const OPTIMAL_ERROR: f64 = 2e-7;

/// One subproblem, solved by one solver. After a panic or a hang, its counts and time are zero.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Trial {
    /// The subproblem's name.
    pub problem: String,
    /// The solver's name.
    pub solver: String,
    /// The subproblem's [kind](Instance::with_kind).
    pub kind: String,
    /// The status that the solver gave, if it gave an answer.
    pub status: Option<Status>,
    /// Whether the error is within the comparison's accuracy. Without a minimizer, whether the status is the right one.
    pub solved: bool,
    /// The objective at the solver's point, computed anew, if that point is feasible.
    pub value: Option<f64>,
    /// The distance of that value from the optimum, relative to the optimum, if there is one.
    pub error: Option<f64>,
    /// The work, as the comparison counted it.
    pub work: Work,
    /// The time spent in the solver.
    pub seconds: f64,
    /// Why it is not solved, or what is wrong with its status.
    pub message: Option<String>,
    /// Whether the solver does not take such a problem.
    refused: bool,
}

/// How the subproblems of a comparison are solved and judged.
#[derive(Debug, Clone, Copy)]
pub(super) struct Terms {
    pub(super) tolerance: f64,
    pub(super) certificate: bool,
    pub(super) failure_probability: f64,
    pub(super) seed: u64,
    pub(super) accuracy: f64,
}

impl Terms {
    pub(super) fn new(request: &Request<'_>, accuracy: f64) -> Self {
        let (tolerance, certificate) = (request.tolerance(), request.certificate());
        Self {
            tolerance,
            certificate,
            failure_probability: request.failure_probability(),
            seed: request.seed(),
            accuracy,
        }
    }

    pub(super) fn request(&self) -> Request<'static> {
        let request = Request::new().with_tolerance(self.tolerance).with_certificate(self.certificate);
        request.with_failure_probability(self.failure_probability).with_seed(self.seed)
    }
}

impl Trial {
    pub(super) fn cut_short(ending: &Ending) -> Self {
        Self { message: Some(ending.in_full()), ..Self::empty() }
    }

    pub(super) fn named(self, problem: &str, solver: &str, kind: &str) -> Self {
        Self { problem: problem.to_owned(), solver: solver.to_owned(), kind: kind.to_owned(), ..self }
    }

    fn empty() -> Self {
        let (problem, solver, kind, status, value, error, work, message) = Default::default();
        Self { problem, solver, kind, status, solved: false, value, error, work, seconds: 0.0, message, refused: false }
    }

    /// Without the names.
    pub(super) fn of(
        (instance, reference): (&Instance, &Reference),
        solver: &mut dyn SubproblemSolver,
        terms: Terms,
        Limits { products: max_products, timeout, .. }: Limits,
    ) -> Self {
        let (start, deadline) = (Instant::now(), Deadline::after(Some(timeout)));
        let request = terms.request().with_max_products(max_products).with_deadline(deadline);
        let (outcome, work) = counted(solver, &instance.subproblem(), &request);
        let trial = Self { work, seconds: start.elapsed().as_secs_f64(), ..Self::empty() };
        let solution = match outcome {
            Ok(solution) => solution,
            Err(_) if deadline.check().is_err() => {
                return Self { message: Some(Ending::TimedOut.to_string()), ..trial };
            }
            Err(error) => {
                let refused = matches!(error, Error::Assumption { .. } | Error::TooLarge { .. });
                return Self { refused, message: Some(error.to_string()), ..trial };
            }
        };
        let (status, value) = (solution.status(), instance.value(solution.x()));
        // Where even the optimum's terms are zero, there is nothing to be relative to.
        let size = if reference.size > 0.0 { reference.size } else { 1.0 };
        let error = value.filter(|_| reference.status == Status::Optimal);
        let error = error.map(|value| ((value - reference.value).abs() / size).min(f64::MAX));
        let within = |accuracy: f64| error.is_some_and(|error| error <= accuracy);
        let flaw = match (reference.status, status) {
            (Status::Approximate, _) => Some("the optimum is not known".to_owned()),
            (right, claimed) if claimed != right && claimed != Status::Approximate => {
                Some(format!("its status is {claimed}, but should be {right}"))
            }
            (Status::Optimal, _) if value.is_none() => Some("its point is not feasible".to_owned()),
            (Status::Optimal, Status::Optimal) if !within(OPTIMAL_ERROR) => {
                Some("its status is optimal, but its value is not the optimum".to_owned())
            }
            (Status::Optimal, _) if within(terms.accuracy) => None,
            (Status::Optimal, _) if work.products >= max_products => Some("out of budget".to_owned()),
            (Status::Optimal, _) => Some("above the optimum".to_owned()),
            (right, Status::Approximate) => Some(format!("it does not show that the problem is {right}")),
            _ => None,
        };
        Self { status: Some(status), solved: flaw.is_none(), value, error, message: flaw, ..trial }
    }

    fn row(&self) -> Vec<(&'static str, Cell)> {
        vec![
            ("problem", Cell::text(&self.problem)),
            ("solver", Cell::text(&self.solver)),
            ("kind", Cell::text(&self.kind)),
            ("status", Cell::text(self.status.map(|status| status.to_string()).unwrap_or_default())),
            ("solved", Cell::text(self.solved)),
            ("value", Cell::Scientific(self.value, 5)),
            ("error", Cell::Scientific(self.error, 1)),
            ("iterations", Cell::Count(self.work.iterations)),
            ("products", Cell::Count(self.work.products)),
            ("factorizations", Cell::Count(self.work.factorizations)),
            ("seconds", Cell::Fixed(Some(self.seconds), 6)),
            ("message", Cell::text(self.message.as_deref().unwrap_or_default())),
        ]
    }
}

impl Pair for Trial {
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

/// What [`Comparison::solve`](super::Comparison::solve) found. It prints as a table with a row for each solver.
#[derive(Debug, Clone, PartialEq)]
pub struct Trials(pub(super) Pairs<Trial>);

impl Trials {
    /// Every pair, subproblem by subproblem.
    pub fn trials(&self) -> &[Trial] {
        self.0.all()
    }

    /// The results on each kind of subproblem, in the order in which the kinds first come.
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
        Table(self.trials().iter().map(Trial::row).collect())
    }

    fn summary(&self, trials: &[&Trial]) -> Vec<(&'static str, Cell)> {
        let count = |test: fn(&Trial) -> bool| Cell::Count(trials.iter().filter(|trial| test(trial)).count() as u64);
        let solved = || trials.iter().filter(|trial| trial.solved);
        vec![
            ("solver", Cell::text(&trials[0].solver)),
            ("solved", count(|trial| trial.solved)),
            ("certified", count(|trial| trial.solved && trial.status != Some(Status::Approximate))),
            ("refused", count(|trial| trial.refused)),
            ("worst error", Cell::Scientific(trials.iter().filter_map(|trial| trial.error).reduce(f64::max), 0)),
            ("products", Cell::Fixed(geometric_mean(solved().map(|trial| trial.work.products.max(1) as f64)), 0)),
            ("factorizations", Cell::Fixed(mean(solved().map(|trial| trial.work.factorizations as f64)), 1)),
            ("time/best", Cell::Fixed(self.0.time_over_best(trials), 2)),
        ]
    }
}

impl Display for Trials {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n", Table(self.0.by_solver().map(|trials| self.summary(&trials)).collect()))?;
        let means = "Means are over those that a solver solved; geometric, except for factorizations.";
        write!(f, "Subproblems: {}. {means}", self.0.problems())?;
        let unsolved = self.0.by_solver().flatten().filter(|trial| !trial.refused);
        let reasons = unsolved.filter_map(|it| Some((it.solver.as_str(), it.message.clone()?, it.problem.as_str())));
        write_shortfalls(f, "Not solved", reasons)
    }
}
