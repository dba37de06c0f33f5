//! Gives recorded subproblems to a solver, and scores its steps.

use std::fmt::{self, Display, Formatter};
use std::time::{Duration, Instant};

use super::Ending;
use super::record::Recording;
use super::results::write_shortfalls;
use super::table::{Cell, Table, by_solver, mean};
use crate::subproblem::{SubproblemSolver, Work};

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
    /// The work that the solver reported.
    pub work: Work,
    /// The time spent in the solver.
    pub seconds: f64,
    /// Why the replay is incomplete, or else what the first failure was.
    pub message: Option<String>,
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
        let (problem, solver) = Default::default();
        Self { problem, solver, shares: Vec::new(), failures: 0, work: Work::default(), seconds: 0.0, message }
    }

    pub(super) fn cut_short(reason: String) -> Self {
        Self::empty(Some(reason))
    }

    pub(super) fn of(recording: &Recording, solver: &mut dyn SubproblemSolver, timeout: Duration) -> Self {
        let (mut replay, mut previous) = (Self::empty(recording.remark.clone()), None);
        for recorded in &recording.subproblems {
            if replay.seconds > timeout.as_secs_f64() {
                replay.message = Some(Ending::TimedOut.to_string());
                break;
            }
            let start = Instant::now();
            let outcome = recorded.with_problem(|problem| solver.solve_with(problem, &recorded.request(previous)));
            replay.seconds += start.elapsed().as_secs_f64();
            previous = outcome.is_ok().then_some(recorded);
            let share = outcome.map_err(|error| error.to_string()).and_then(|solution| {
                replay.work += solution.work();
                recorded.share(solution.x()).ok_or_else(|| "a step is not feasible".to_owned())
            });
            replay.shares.push(share.unwrap_or_else(|reason| {
                replay.failures += 1;
                replay.message.get_or_insert(reason);
                0.0
            }));
        }
        replay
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
pub struct Replays {
    replays: Vec<Replay>,
    solvers: usize,
}

impl Replays {
    pub(super) fn new(replays: Vec<Replay>, solvers: usize) -> Self {
        Self { replays, solvers }
    }

    /// Every pair, problem by problem.
    pub fn replays(&self) -> &[Replay] {
        &self.replays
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
        Table(self.replays.iter().map(Replay::row).collect())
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
        let by_solver = || by_solver(&self.replays, self.solvers);
        writeln!(f, "{}\n", Table(by_solver().map(|replays| summary(&replays)).collect()))?;
        write!(f, "A share is a step's decrease over the optimal one. Work and time are means for one subproblem.")?;
        let remarks =
            by_solver().flatten().filter_map(|r| Some((r.solver.as_str(), r.message.clone()?, r.problem.as_str())));
        write_shortfalls(f, "Failed or incomplete", remarks)
    }
}
