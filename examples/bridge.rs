//! Minimizes a function that lives in the parent process, for the CUTEst benchmark.
//!
//! `benches/yardstick/README.md` gives the protocol: one JSON value a line, on standard input and output.

use serde_json::{Value, json};
use trustopt::adapter::ArgminSolver;
use trustopt::nalgebra::DMatrix;
use trustopt::subproblem::{Builtin, SubproblemSolver};

type Outcome<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

fn read() -> Outcome<Value> {
    let mut line = String::new();
    std::io::stdin().read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}

fn numbers(array: &Value) -> Outcome<Vec<f64>> {
    Ok(array.as_array().ok_or("expected an array")?.iter().map(|entry| entry.as_f64().unwrap_or(f64::NAN)).collect())
}

fn ask(question: Value, len: usize) -> Outcome<Vec<f64>> {
    println!("{question}");
    Ok(Some(numbers(&read()?)?).filter(|answer| answer.len() == len).ok_or(format!("expected {len} numbers"))?)
}

fn matrix(question: Value, rows: usize, columns: usize) -> Outcome<DMatrix<f64>> {
    Ok(DMatrix::from_row_slice(rows, columns, &ask(question, rows * columns)?))
}

fn main() -> Outcome<()> {
    env_logger::init();
    let setup = read()?;
    let number = |key: &str| setup[key].as_f64().ok_or(format!("`{key}` must be a number"));
    let (start, m) = (numbers(&setup["x0"])?, number("m")? as usize);
    let (n, name) = (start.len(), setup["subproblem"].as_str().unwrap_or("auto"));
    let solver: Box<dyn SubproblemSolver> = match name.parse::<ArgminSolver>() {
        Ok(solver) => Box::new(solver),
        Err(_) => Box::new(name.parse::<Builtin>()?),
    };

    let mut problem = trustopt::minimize(|x| ask(json!({"ask": "cost", "x": x}), 1).map(|cost| cost[0]), start.clone())
        .gradient(|x| ask(json!({"ask": "gradient", "x": x}), n))
        .hessian(|x| matrix(json!({"ask": "hessian", "x": x}), n, n))
        .with_solver(solver)
        .with_gradient_tolerance(number("stationarity")?)
        .with_constraint_tolerance(number("feasibility")?)
        .with_max_iters(number("max_iters")? as u64);
    if m > 0 {
        problem = problem
            .subject_to(|x| ask(json!({"ask": "constraints", "x": x}), m))
            .jacobian(|x| matrix(json!({"ask": "jacobian", "x": x}), m, n))
            .constraint_hessian(|x, y| matrix(json!({"ask": "constraint_hessian", "x": x, "y": y}), n, n));
    }

    let outcome = problem.run();
    let report = outcome.as_ref().map_or_else(|failure| failure.best(), Some);
    outcome.as_ref().map_or_else(|failure| eprintln!("{failure}"), |report| log::info!("\n{report}"));
    let converged = outcome.as_ref().is_ok_and(|report| report.converged());
    println!("{}", json!({"converged": converged, "x": report.map_or(&start, |report| report.x())}));
    Ok(())
}
