//! `trustopt compare`

mod export;
mod problems;
mod report;
mod subproblems;

use std::path::{Path, PathBuf};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use trustopt::adapter::ArgminSolver;
use trustopt::compare::{Comparison, Measure};
use trustopt::subproblem::{AsBall, Auto, Builtin, SubproblemSolver};

use self::report::Report;
use self::subproblems::Subproblems;
use crate::failure::{EXIT_CODES, Failure};
use crate::output::{self, Destination};
use crate::solve::PARAMETERS;

/// Compare subproblem solvers: inside the outer method, or on subproblems by themselves
#[derive(Debug, clap::Args)]
#[command(after_help = guide())]
pub(crate) struct Compare {
    /// The solvers, separated by commas, each with any parameters [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    solvers: Vec<String>,
    /// The problems or kinds of problem, separated by commas [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',', conflicts_with = "direct")]
    problems: Vec<String>,
    /// The number of variables of the problems marked * below, or of the families [default: 40; sparse 2025; families 200]
    #[arg(long, value_name = "COUNT")]
    dim: Option<usize>,
    /// The products with the hessian for each pair of problem and solver [default: 100000]
    #[arg(long, value_name = "COUNT")]
    max_products: Option<u64>,
    /// The steps for each run [default: 3000]
    #[arg(long, value_name = "COUNT", conflicts_with = "direct")]
    max_iters: Option<u64>,
    /// The time for each pair, as a guard against hangs
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds, allow_negative_numbers = true)]
    timeout: Duration,
    /// Give the subproblems of a run with `auto` to every solver, and score each step against the optimal one
    #[arg(long, conflicts_with = "direct")]
    replay: bool,
    /// Compare nothing, but write the subproblems of runs with `auto`, or of the families, to this new or empty folder
    #[arg(long, value_name = "FOLDER")]
    #[arg(conflicts_with_all = ["solvers", "replay", "each", "split", "json", "csv", "plot", "subproblems"])]
    write_subproblems: Option<PathBuf>,
    /// Print a row for each pair before the summary
    #[arg(long, conflicts_with = "json")]
    each: bool,
    /// Print a summary for each kind of problem or subproblem before that of all
    #[arg(long, conflicts_with = "json")]
    split: bool,
    /// Print every pair in one JSON object instead of the summary
    #[arg(long)]
    json: bool,
    /// Write every pair to this file
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Draw Dolan-More performance profiles in this file
    #[arg(long, value_name = "FILE.svg", conflicts_with = "replay")]
    plot: Option<PathBuf>,
    /// What the profiles compare [default: evaluations; products for subproblems]
    #[arg(long, value_enum, requires = "plot")]
    measure: Option<PlottedMeasure>,
    #[command(flatten)]
    direct: Subproblems,
}

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
enum PlottedMeasure {
    Evaluations,
    Iterations,
    Products,
    Factorizations,
    Seconds,
}

impl From<PlottedMeasure> for Measure {
    fn from(measure: PlottedMeasure) -> Self {
        match measure {
            PlottedMeasure::Evaluations => Self::Evaluations,
            PlottedMeasure::Iterations => Self::Iterations,
            PlottedMeasure::Products => Self::Products,
            PlottedMeasure::Factorizations => Self::Factorizations,
            PlottedMeasure::Seconds => Self::Seconds,
        }
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or("give a positive number of seconds, as 0.5")
}

fn solver_names() -> Vec<String> {
    let ours = Builtin::all().map(|solver| solver.name().to_owned());
    ours.chain(ArgminSolver::all().map(|solver| solver.name().to_owned())).collect()
}

/// A few names in each line of the help.
fn listed(names: &[String], in_a_line: usize, indent: usize) -> String {
    names.chunks(in_a_line).map(|line| line.join(", ")).collect::<Vec<_>>().join(&format!(",\n{:indent$}", ""))
}

fn guide() -> String {
    let (solvers, problems, families) = (listed(&solver_names(), 5, 2), problems::guide(), subproblems::guide());
    format!("Solvers:\n  {solvers}\n\n{PARAMETERS}\n\n{problems}\n\n{families}\n\n{EXIT_CODES}")
}

impl Compare {
    pub(crate) fn run(&self) -> Result<(), Failure> {
        let mut comparison = self.with_solvers(Comparison::new())?.with_timeout(self.timeout);
        if let Some(products) = self.max_products {
            comparison = comparison.with_max_products(products);
        }
        if let Some(iterations) = self.max_iters {
            comparison = comparison.with_max_iters(iterations);
        }
        let comparison = comparison.with_progress(progress_bar());
        if self.direct.are_chosen() { self.on_subproblems(comparison) } else { self.on_problems(comparison) }
    }

    fn on_problems(&self, comparison: Comparison) -> Result<(), Failure> {
        let comparison = comparison.with_problems(problems::chosen(&self.problems, self.dim)?);
        if let Some(folder) = &self.write_subproblems {
            return export::write(folder, || Ok(comparison.record(Auto::new())?));
        }
        let (csv, plot) = self.destinations(&[])?;
        if self.replay {
            return self.report(&comparison.replay(Auto::new())?, csv);
        }
        let results = comparison.run()?;
        write(plot, || results.to_svg(self.measure.map_or(Measure::Evaluations, Into::into)))?;
        self.report(&results, csv)
    }

    fn on_subproblems(&self, comparison: Comparison) -> Result<(), Failure> {
        if self.measure == Some(PlottedMeasure::Evaluations) {
            return Err(Failure::BadInput(
                "`measure` is evaluations: a subproblem has none, so choose products".into(),
            ));
        }
        if let Some(folder) = &self.write_subproblems {
            return export::write(folder, || self.direct.generate(self.dim));
        }
        let (files, inputs) = self.direct.read()?;
        let (csv, plot) = self.destinations(&inputs)?;
        let trials = self.direct.add_to(comparison, [files, self.direct.generate(self.dim)?].concat()).solve()?;
        write(plot, || trials.to_svg(self.measure.map_or(Measure::Products, Into::into)))?;
        self.report(&trials, csv)
    }

    fn report(&self, report: &impl Report, csv: Option<Destination>) -> Result<(), Failure> {
        write(csv, || Ok(report.csv()))?;
        if self.json {
            return output::print(report.json());
        }
        let mut sections = Vec::from_iter(self.each.then(|| report.table()));
        if self.split {
            sections.extend(report.parts().iter().map(|(kind, part)| format!("== {kind}\n{part}")));
        }
        sections.push(format!("{}{report}", if self.split { "== all\n" } else { "" }));
        output::print(sections.join("\n\n"))
    }

    /// Each solver is named as it was typed, with its parameters, so that it can be compared with itself.
    fn with_solvers(&self, comparison: Comparison) -> Result<Comparison, Failure> {
        if self.solvers.is_empty() {
            return Ok(comparison.with_builtin_solvers());
        }
        self.solvers.iter().map(|text| text.trim()).try_fold(comparison, |comparison, text| {
            let (name, all) = (text.split(':').next().unwrap_or(text), solver_names());
            match name.parse::<ArgminSolver>() {
                Ok(solver) if name == text => Ok(comparison.with_solver(AsBall::new(solver))),
                Ok(_) => Err(Failure::BadInput(format!("`solver` is {text:?}: `{name}` takes no parameters"))),
                Err(_) if all.iter().any(|known| known == name) => {
                    Ok(comparison.with_named_solver(text, text.parse::<Builtin>()?))
                }
                Err(_) => Err(Failure::BadInput(format!("`solver` is {name:?}: choose among {}", all.join(", ")))),
            }
        })
    }

    fn destinations(&self, inputs: &[PathBuf]) -> Result<(Option<Destination>, Option<Destination>), Failure> {
        if let Some(plot) = &self.plot {
            let refuse = |reason| Err(Failure::BadInput(format!("cannot write {}: {reason}", plot.display())));
            if plot.extension().is_some_and(|extension| !extension.eq_ignore_ascii_case("svg")) {
                return refuse("the plot is an SVG image, so end its name in .svg");
            }
            if self.csv.as_ref() == Some(plot) {
                return refuse("it is given to both --csv and --plot");
            }
        }
        let open = |path: Option<&Path>| path.map(|path| Destination::new(path, inputs)).transpose();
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
