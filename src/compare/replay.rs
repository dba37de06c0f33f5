//! Gives recorded subproblems to a solver, and scores its steps.

use std::fmt::{self, Display, Formatter};
use std::time::Instant;

use super::Ending;
use super::budget::{Limits, counted};
use super::instance::Reference;
use super::pairs::{Pairs, distinct, write_shortfalls};
use super::record::{Recorded, Recording};
use super::table::{Cell, Table, mean};
use crate::method::Verdict;
use crate::subproblem::{Status, SubproblemSolver, Work};

/// The subproblems of one problem's run, given to one solver with the accuracy that the method asked for.
///
/// Left out are subproblems without a certified, negative optimal value.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Replay {
    /// The problem's name.
    pub problem: String,
    /// The solver's name.
    pub solver: String,
    /// For each subproblem, the share of the optimal decrease that the step reached, from 0 to 1.
    pub shares: Vec<f64>,
    /// How often the solver gave an error or a step that is not feasible. Each counts as a share of 0.
    pub failures: u64,
    /// The work, as the comparison counted it.
    pub work: Work,
    /// The time spent in the solver.
    pub seconds: f64,
    /// Why the replay is incomplete, or else what the first failure was.
    pub message: Option<String>,
    /// For each share, the constraint and the case of its subproblem, as `ball-interior` or `general-hard`.
    pub kinds: Vec<String>,
    steps: Vec<Step>,
}

/// What one subproblem took.
#[derive(Debug, Clone, PartialEq)]
struct Step {
    work: Work,
    seconds: f64,
    failure: Option<String>,
}

impl Replay {
    /// The mean of the shares, if there are any.
    pub fn mean_share(&self) -> Option<f64> {
        mean(self.shares.iter().copied())
    }

    /// The least of the shares, if there are any.
    pub fn least_share(&self) -> Option<f64> {
        self.shares.iter().copied().reduce(f64::min)
    }

    fn empty(message: Option<String>) -> Self {
        let (problem, solver, shares, work, kinds, steps) = Default::default();
        Self { problem, solver, shares, failures: 0, work, seconds: 0.0, message, kinds, steps }
    }

    pub(super) fn named(self, problem: &str, solver: &str) -> Self {
        Self { problem: problem.to_owned(), solver: solver.to_owned(), ..self }
    }

    pub(super) fn cut_short(reason: String) -> Self {
        Self::empty(Some(reason))
    }

    pub(super) fn of(recording: &Recording, solver: &mut dyn SubproblemSolver, limits: Limits) -> Self {
        let (mut replay, mut previous) = (Self::empty(recording.remark.clone()), None);
        // A share needs a certified decrease to be a share of.
        let falls = |reference: &Reference| reference.status == Status::Optimal && reference.value < 0.0;
        for recorded in recording.subproblems.iter().filter(|recorded| falls(&recorded.reference)) {
            if replay.seconds > limits.timeout.as_secs_f64() {
                return Self { message: Some(Ending::TimedOut.to_string()), ..replay };
            }
            if replay.work.products >= limits.products {
                return Self { message: Some(Verdict::OutOfBudget.to_string()), ..replay };
            }
            let (Recorded { instance, reference, .. }, start) = (recorded, Instant::now());
            let (outcome, work) = counted(solver, &instance.subproblem(), &recorded.request(previous));
            let seconds = start.elapsed().as_secs_f64();
            previous = outcome.is_ok().then_some(recorded);
            let value = outcome
                .map_err(|error| error.to_string())
                .and_then(|solution| instance.value(solution.x()).ok_or_else(|| "a step is not feasible".to_owned()));
            let share = value.as_ref().map_or(0.0, |&value| if value < 0.0 { value / reference.value } else { 0.0 });
            replay.push(share.min(1.0), &reference.kind, Step { work, seconds, failure: value.err() });
        }
        replay
    }

    fn push(&mut self, share: f64, kind: &str, step: Step) {
        self.shares.push(share);
        self.kinds.push(kind.to_owned());
        self.work += step.work;
        self.seconds += step.seconds;
        self.failures += u64::from(step.failure.is_some());
        self.message = self.message.take().or_else(|| step.failure.clone());
        self.steps.push(step);
    }

    fn of_kind(&self, kind: &str) -> Self {
        let mut part = Self { problem: self.problem.clone(), solver: self.solver.clone(), ..Self::empty(None) };
        let steps = self.shares.iter().zip(&self.kinds).zip(&self.steps).filter(|((_, own), _)| *own == kind);
        steps.for_each(|((&share, _), step)| part.push(share, kind, step.clone()));
        part
    }

    fn row(&self) -> Vec<(&'static str, Cell)> {
        vec![
            ("problem", Cell::text(&self.problem)),
            ("solver", Cell::text(&self.solver)),
            ("subproblems", Cell::Count(self.shares.len() as u64)),
            ("mean_share", Cell::Fixed(self.mean_share(), 6)),
            ("least_share", Cell::Fixed(self.least_share(), 6)),
            ("failures", Cell::Count(self.failures)),
            ("products", Cell::Count(self.work.products)),
            ("factorizations", Cell::Count(self.work.factorizations)),
            ("seconds", Cell::Fixed(Some(self.seconds), 6)),
            ("message", Cell::text(self.message.as_deref().unwrap_or_default())),
        ]
    }
}

/// What [`Comparison::replay`](super::Comparison::replay) found. It prints as a table with a row for each solver.
#[derive(Debug, Clone, PartialEq)]
pub struct Replays(pub(super) Pairs<Replay>);

impl Replays {
    /// Every pair, problem by problem.
    pub fn replays(&self) -> &[Replay] {
        self.0.all()
    }

    /// The results on each [kind](Replay::kinds) of subproblem, in alphabetical order.
    pub fn by_kind(&self) -> Vec<(String, Self)> {
        let mut kinds = distinct(self.replays().iter().flat_map(|replay| &replay.kinds).map(String::as_str));
        kinds.sort_unstable();
        let parts = |kind| self.replays().iter().map(|replay| replay.of_kind(kind)).collect();
        kinds.into_iter().map(|kind| (kind.to_owned(), Self(Pairs::new(parts(kind), self.0.solvers())))).collect()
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
        Table(self.replays().iter().map(Replay::row).collect())
    }
}

fn summary(replays: &[&Replay]) -> Vec<(&'static str, Cell)> {
    let shares = || replays.iter().flat_map(|replay| replay.shares.iter().copied());
    let count = shares().count();
    let each =
        |total: fn(&Replay) -> f64| (count > 0).then(|| replays.iter().map(|r| total(r)).sum::<f64>() / count as f64);
    vec![
        ("solver", Cell::text(&replays[0].solver)),
        ("subproblems", Cell::Count(count as u64)),
        ("mean share", Cell::Fixed(mean(shares()), 4)),
        ("least share", Cell::Fixed(shares().reduce(f64::min), 4)),
        ("failures", Cell::Count(replays.iter().map(|replay| replay.failures).sum())),
        ("products", Cell::Fixed(each(|replay| replay.work.products as f64), 1)),
        ("factorizations", Cell::Fixed(each(|replay| replay.work.factorizations as f64), 1)),
        ("microseconds", Cell::Fixed(each(|replay| 1e6 * replay.seconds), 1)),
    ]
}

impl Display for Replays {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let by_solver = || self.0.by_solver();
        writeln!(f, "{}\n", Table(by_solver().map(|replays| summary(&replays)).collect()))?;
        write!(f, "A share is a step's decrease over the optimal one. Work and time are means for one subproblem.")?;
        let remarks =
            by_solver().flatten().filter_map(|r| Some((r.solver.as_str(), r.message.clone()?, r.problem.as_str())));
        write_shortfalls(f, "Failed or incomplete", remarks)
    }
}
