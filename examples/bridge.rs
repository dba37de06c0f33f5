//! Minimizes a function that lives in the parent process, for the benchmarks.
//!
//! In a crate of your own: `cargo add serde_json env_logger log`.
//!
//! `benches/yardstick/README.md` gives the protocol: one JSON value a line, on standard input and output.

use std::cell::Cell;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use trustopt::adapter::ArgminSolver;
use trustopt::model::{HessianValue, JacobianValue};
use trustopt::nalgebra::DMatrix;
use trustopt::sprs::CsMat;
use trustopt::subproblem::{Builtin, SubproblemSolver};
use trustopt::{Failure, Fit, Minimize, Report};

type Outcome<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;
type Problem<'a> = Minimize<'a, Vec<f64>>;

fn read() -> Outcome<String> {
    let mut line = String::new();
    std::io::stdin().read_line(&mut line)?;
    Ok(line)
}

struct Parent {
    setup: Value,
    /// The time from each ask to its parsed answer.
    waited: Cell<Duration>,
}

impl Parent {
    fn count(&self, key: &str) -> Outcome<usize> {
        Ok(self.setup[key].as_u64().ok_or(format!("`{key}` must be a count"))? as usize)
    }

    fn gives(&self, kind: &str) -> bool {
        self.setup["given"].as_array().is_none_or(|given| given.iter().any(|name| name == kind))
    }

    /// A matrix of zeros with the pattern under this key, if there is one.
    fn pattern(&self, key: &str, shape: (usize, usize)) -> Outcome<Option<CsMat<f64>>> {
        let Some(pattern) = self.setup.get(key).filter(|pattern| !pattern.is_null() && shape.0 > 0) else {
            return Ok(None);
        };
        let indices = |part: &str| serde_json::from_value::<Vec<usize>>(pattern[part].clone());
        let (starts, columns) = (indices("indptr")?, indices("indices")?);
        let zeros = vec![0.0; columns.len()];
        Ok(Some(CsMat::try_new(shape, starts, columns, zeros).map_err(|refusal| refusal.3)?))
    }

    /// The two sides under these keys, with an infinity for each null.
    fn limits(&self, keys: [&str; 2]) -> Outcome<Option<[Vec<f64>; 2]>> {
        let side = |key: &str, far: f64| {
            let entries = serde_json::from_value::<Option<Vec<Option<f64>>>>(self.setup[key].clone())?;
            Outcome::Ok(entries.map(|entries| entries.into_iter().map(|entry| entry.unwrap_or(far)).collect()))
        };
        Ok(side(keys[0], f64::NEG_INFINITY)?.zip(side(keys[1], f64::INFINITY)?).map(Into::into))
    }

    fn ask(&self, kind: &str, x: &[f64], y: Option<&[f64]>, len: usize) -> Outcome<Vec<f64>> {
        let asked = Instant::now();
        println!("{}", y.map_or_else(|| json!({"ask": kind, "x": x}), |y| json!({"ask": kind, "x": x, "y": y})));
        let answer: Vec<Option<f64>> = serde_json::from_str(&read()?)?;
        let answer: Vec<f64> = answer.into_iter().map(|entry| entry.unwrap_or(f64::NAN)).collect();
        self.waited.set(self.waited.get() + asked.elapsed());
        Ok(Some(answer).filter(|answer| answer.len() == len).ok_or(format!("`{kind}` must have {len} numbers"))?)
    }

    fn dense(&self, kind: &str, x: &[f64], y: Option<&[f64]>, rows: usize) -> Outcome<DMatrix<f64>> {
        Ok(DMatrix::from_row_slice(rows, x.len(), &self.ask(kind, x, y, rows * x.len())?))
    }

    fn sparse(&self, kind: &str, x: &[f64], y: Option<&[f64]>, pattern: &CsMat<f64>) -> Outcome<CsMat<f64>> {
        let mut matrix = pattern.clone();
        matrix.data_mut().copy_from_slice(&self.ask(kind, x, y, pattern.nnz())?);
        Ok(matrix)
    }

    fn add_hessians<'a, H: HessianValue>(
        &self,
        mut problem: Problem<'a>,
        constrained: bool,
        ask: impl Fn(&str, &[f64], Option<&[f64]>) -> H + Copy + 'a,
    ) -> Problem<'a> {
        if self.gives("hessian") {
            problem = problem.hessian(move |x| ask("hessian", x, None));
        }
        if constrained && self.gives("constraint_hessian") {
            problem = problem.constraint_hessian(move |x, y| ask("constraint_hessian", x, Some(y)));
        }
        problem
    }

    fn add_jacobian<'a, J: JacobianValue>(&self, problem: Problem<'a>, ask: impl Fn(&[f64]) -> J + 'a) -> Problem<'a> {
        if self.gives("jacobian") { problem.jacobian(ask) } else { problem }
    }

    fn add_settings<'a>(&self, mut problem: Problem<'a>) -> Outcome<Problem<'a>> {
        if let Some(tolerance) = self.setup["stationarity"].as_f64() {
            problem = problem.with_gradient_tolerance(tolerance);
        }
        if let Some(tolerance) = self.setup["feasibility"].as_f64() {
            problem = problem.with_constraint_tolerance(tolerance);
        }
        if let Some(count) = self.setup["max_iters"].as_u64() {
            problem = problem.with_max_iters(count);
        }
        Ok(problem.with_solver(self.solver()?))
    }

    fn solver(&self) -> Outcome<Box<dyn SubproblemSolver>> {
        let name = self.setup["subproblem"].as_str().unwrap_or("auto");
        Ok(match name.parse::<ArgminSolver>() {
            Ok(solver) => Box::new(solver),
            Err(_) => Box::new(name.parse::<Builtin>()?),
        })
    }

    /// The last message, for a run with `m` constraints.
    fn answer(
        &self,
        outcome: Result<&Report<Vec<f64>>, &Failure<Vec<f64>>>,
        start: &[f64],
        m: usize,
        began: Instant,
    ) -> Value {
        let seconds = began.elapsed().saturating_sub(self.waited.get()).as_secs_f64();
        let report = outcome.map_or_else(Failure::best, Some);
        outcome.map_or_else(|failure| eprintln!("{failure}"), |report| log::info!("\n{report}"));
        json!({
            "converged": outcome.is_ok_and(Report::converged),
            "verdict": outcome.map_or_else(|_| "error".to_owned(), |report| report.verdict().to_string()),
            "x": report.map_or(start, |report| report.x()),
            "multipliers": report.map_or_else(|| vec![0.0; m], |report| report.multipliers().to_vec()),
            "iterations": report.map_or(0, |report| report.iterations()),
            "seconds": seconds,
            "megabytes": peak_megabytes(),
        })
    }
}

/// The most memory that this process has held, where the system tells.
fn peak_megabytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    Some(status.split("VmHWM:").nth(1)?.split_whitespace().next()?.parse::<u64>().ok()? / 1024)
}

/// The answer to a problem of least squares, with `m` constraints.
fn fit(parent: &Parent, start: Vec<f64>, m: usize) -> Outcome<Value> {
    let count = parent.count("residuals")?;
    let mut problem = trustopt::least_squares(|x| parent.ask("residuals", x, None, count), start.clone());
    if parent.gives("residual_jacobian") {
        problem = problem.jacobian(|x| parent.dense("residual_jacobian", x, None, count));
    }
    if let Some([lower, upper]) = parent.limits(["lower", "upper"])? {
        problem = problem.bounds(lower, upper);
    }
    if m > 0 {
        let [lower, upper] =
            parent.limits(["constraint_lower", "constraint_upper"])?.unwrap_or([vec![0.0; m], vec![0.0; m]]);
        problem = problem.subject_to_between(|x| parent.ask("constraints", x, None, m), lower, upper);
        if parent.gives("jacobian") {
            problem = problem.constraint_jacobian(|x| parent.dense("jacobian", x, None, m));
        }
    }
    if let Some(count) = parent.setup["max_iters"].as_u64() {
        problem = problem.with_max_iters(count);
    }
    let began = Instant::now();
    let outcome = problem.with_solver(parent.solver()?).run();
    let mut answer = parent.answer(outcome.as_ref().map(Fit::report), &start, m, began);
    answer["standard_errors"] = json!(outcome.ok().map(|fit| fit.standard_errors()));
    Ok(answer)
}

fn main() -> Outcome<()> {
    env_logger::init();
    let parent = &Parent { setup: serde_json::from_str(&read()?)?, waited: Cell::default() };
    let (start, m) = (serde_json::from_value::<Vec<f64>>(parent.setup["x0"].clone())?, parent.count("m")?);
    let n = start.len();
    if parent.setup.get("residuals").is_some() {
        println!("{}", fit(parent, start, m)?);
        return Ok(());
    }
    let (hessians, jacobian) =
        (parent.pattern("hessian_pattern", (n, n))?, parent.pattern("jacobian_pattern", (m, n))?);

    let mut problem = trustopt::minimize(|x| parent.ask("cost", x, None, 1).map(|cost| cost[0]), start.clone());
    if parent.gives("gradient") {
        problem = problem.gradient(|x| parent.ask("gradient", x, None, n));
    }
    problem = match &hessians {
        Some(pattern) => parent
            .add_hessians(problem, m > 0, move |kind, x, y| parent.sparse(kind, x, y, pattern))
            .with_hessian_pattern(pattern),
        None => parent.add_hessians(problem, m > 0, move |kind, x, y| parent.dense(kind, x, y, n)),
    };
    if let Some([lower, upper]) = parent.limits(["lower", "upper"])? {
        problem = problem.bounds(lower, upper);
    }
    if m > 0 {
        let [lower, upper] =
            parent.limits(["constraint_lower", "constraint_upper"])?.unwrap_or([vec![0.0; m], vec![0.0; m]]);
        problem = problem.subject_to_between(|x| parent.ask("constraints", x, None, m), lower, upper);
        problem = match &jacobian {
            Some(pattern) => parent
                .add_jacobian(problem, |x| parent.sparse("jacobian", x, None, pattern))
                .with_jacobian_pattern(pattern),
            None => parent.add_jacobian(problem, |x| parent.dense("jacobian", x, None, m)),
        };
    }
    let problem = parent.add_settings(problem)?;

    let began = Instant::now();
    println!("{}", parent.answer(problem.run().as_ref(), &start, m, began));
    Ok(())
}
