//! `trustopt compare`

use std::path::{Path, PathBuf};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::{Value, json};
use trustopt::adapter::ArgminSolver;
use trustopt::compare::{Comparison, Measure, Replay, Run, TestProblem};
use trustopt::subproblem::{Auto, Builtin, SubproblemSolver};

use crate::failure::{EXIT_CODES, Failure};
use crate::output::{self, Destination};

/// Compare subproblem solvers inside the outer method, on built-in problems
#[derive(Debug, clap::Args)]
#[command(after_help = guide())]
pub(crate) struct Compare {
    /// The solvers, separated by commas [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    solvers: Vec<String>,
    /// The problems, separated by commas [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    problems: Vec<String>,
    /// The number of variables of the problems marked * below [default: 40]
    #[arg(long, value_name = "COUNT")]
    dim: Option<usize>,
    /// The time for each pair of problem and solver
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = seconds, allow_negative_numbers = true)]
    timeout: Duration,
    /// Give the subproblems of a run with `auto` to every solver, and score each step against the optimal one
    #[arg(long)]
    replay: bool,
    /// Print a row for each pair before the summary
    #[arg(long, conflicts_with = "json")]
    each: bool,
    /// Print every pair in one JSON object instead of the summary
    #[arg(long)]
    json: bool,
    /// Write every pair to this file
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Draw Dolan-More performance profiles in this file
    #[arg(long, value_name = "FILE.svg", conflicts_with = "replay")]
    plot: Option<PathBuf>,
    /// What the profiles compare
    #[arg(long, value_enum, default_value = "evaluations", requires = "plot")]
    measure: PlottedMeasure,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum PlottedMeasure {
    Evaluations,
    Iterations,
    Products,
    Seconds,
}

impl From<PlottedMeasure> for Measure {
    fn from(measure: PlottedMeasure) -> Self {
        match measure {
            PlottedMeasure::Evaluations => Self::Evaluations,
            PlottedMeasure::Iterations => Self::Iterations,
            PlottedMeasure::Products => Self::Products,
            PlottedMeasure::Seconds => Self::Seconds,
        }
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or("give a positive number of seconds, as 0.5")
}

/// A solver's name, and what adds it to a comparison.
type Entrant = (String, Box<dyn Fn(Comparison) -> Comparison>);

fn entrants() -> Vec<Entrant> {
    fn entrant(solver: impl SubproblemSolver + Clone + Send + 'static) -> Entrant {
        (solver.name().to_owned(), Box::new(move |comparison| comparison.with_solver(solver.clone())))
    }
    Builtin::all().map(entrant).chain(ArgminSolver::all().map(entrant)).collect()
}

fn guide() -> String {
    let list = |names: Vec<String>| names.chunks(5).map(|line| line.join(", ")).collect::<Vec<_>>().join(",\n  ");
    let marked = |problem: TestProblem| format!("{}{}", problem.name(), if problem.is_resizable() { "*" } else { "" });
    let solvers = list(entrants().into_iter().map(|(name, _)| name).collect());
    let problems = list(TestProblem::all().map(marked).collect());
    format!("Solvers:\n  {solvers}\n\nProblems (hs: with equality constraints):\n  {problems}\n\n{EXIT_CODES}")
}

impl Compare {
    pub(crate) fn run(&self) -> Result<(), Failure> {
        let comparison = self.with_solvers(Comparison::new())?.with_problems(self.problems()?);
        let (csv, plot) = self.destinations()?;
        let comparison = comparison.with_timeout(self.timeout).with_progress(progress_bar());
        let report = if self.replay {
            let replays = comparison.replay(Auto::new())?;
            write(csv, || Ok(replays.to_csv()))?;
            let pairs: Vec<Value> = replays.replays().iter().map(replay_as_json).collect();
            self.report(json!({"replays": pairs}), &replays.to_table(), &replays)
        } else {
            let results = comparison.run()?;
            write(csv, || Ok(results.to_csv()))?;
            write(plot, || results.to_svg(self.measure.into()))?;
            let pairs: Vec<Value> = results.runs().iter().map(run_as_json).collect();
            self.report(json!({"runs": pairs}), &results.to_table(), &results)
        };
        output::print(report)
    }

    fn report(&self, json: Value, table: &str, summary: &dyn std::fmt::Display) -> String {
        match (self.json, self.each) {
            (true, _) => json.to_string(),
            (_, true) => format!("{table}\n\n{summary}"),
            _ => summary.to_string(),
        }
    }

    fn with_solvers(&self, comparison: Comparison) -> Result<Comparison, Failure> {
        let entrants = entrants();
        let all: Vec<String> = entrants.iter().map(|(name, _)| name.clone()).collect();
        let chosen = if self.solvers.is_empty() { &all } else { &self.solvers };
        chosen.iter().try_fold(comparison, |comparison, name| {
            let unknown = || Failure::BadInput(format!("`solver` is {name:?}: choose among {}", all.join(", ")));
            entrants.iter().find(|(known, _)| known == name.trim()).map(|(_, add)| add(comparison)).ok_or_else(unknown)
        })
    }

    fn problems(&self) -> Result<Vec<TestProblem>, trustopt::Error> {
        let mut problems = self.problems.iter().map(|name| name.trim().parse()).collect::<Result<Vec<_>, _>>()?;
        if problems.is_empty() {
            problems.extend(TestProblem::all());
        }
        // Where no problem can take the size, it is an error rather than ignored.
        let all_fixed = !problems.iter().any(TestProblem::is_resizable);
        let dim =
            |problem: &TestProblem| self.dim.filter(|_| all_fixed || problem.is_resizable()).unwrap_or(problem.dim());
        problems.iter().map(|problem| problem.with_dim(dim(problem))).collect()
    }

    fn destinations(&self) -> Result<(Option<Destination>, Option<Destination>), Failure> {
        if let Some(plot) = &self.plot {
            let refuse = |reason| Err(Failure::BadInput(format!("cannot write {}: {reason}", plot.display())));
            if plot.extension().is_some_and(|extension| !extension.eq_ignore_ascii_case("svg")) {
                return refuse("the plot is an SVG image, so end its name in .svg");
            }
            if self.csv.as_ref() == Some(plot) {
                return refuse("it is given to both --csv and --plot");
            }
        }
        let open = |path: Option<&Path>| path.map(|path| Destination::new(path, &[])).transpose();
        Ok((open(self.csv.as_deref())?, open(self.plot.as_deref())?))
    }
}

/// Shows on a terminal only, and is cleared after the last pair.
fn progress_bar() -> impl Fn(usize, usize) {
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} pairs, {elapsed}");
    let bar = ProgressBar::no_length().with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let bar = bar.with_finish(ProgressFinish::AndClear);
    move |done, total| {
        bar.set_length(total as u64);
        bar.set_position(done as u64);
        if done == total {
            bar.finish_and_clear();
        }
    }
}

fn write(file: Option<Destination>, content: impl FnOnce() -> Result<String, trustopt::Error>) -> Result<(), Failure> {
    let Some(file) = file else { return Ok(()) };
    let content = content()?;
    file.write(|out| out.write_all(content.as_bytes()))
}

fn run_as_json(run: &Run) -> Value {
    json!({
        "problem": run.problem,
        "solver": run.solver,
        "verdict": run.ending.to_string(),
        "solved": run.solved,
        "cost": run.cost,
        "iterations": run.iterations,
        "fallbacks": run.fallbacks,
        "evaluations": run.evaluations.costs,
        "gradients": run.evaluations.gradients,
        "hessians": run.evaluations.hessians,
        "products": run.work.products,
        "factorizations": run.work.factorizations,
        "seconds": run.seconds,
        "message": run.ending.message(),
    })
}

fn replay_as_json(replay: &Replay) -> Value {
    json!({
        "problem": replay.problem,
        "solver": replay.solver,
        "subproblems": replay.shares.len(),
        "shares": replay.shares,
        "mean_share": replay.mean_share(),
        "least_share": replay.least_share(),
        "failures": replay.failures,
        "products": replay.work.products,
        "factorizations": replay.work.factorizations,
        "seconds": replay.seconds,
        "message": replay.message,
    })
}
