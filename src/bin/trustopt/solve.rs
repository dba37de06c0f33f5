//! `trustopt solve`

use std::fmt::Write;
use std::path::PathBuf;
use std::time::Instant;

use serde_json::{Value, json};
use trustopt::subproblem::{Builtin, Grounds, Local, Request, Solution, SubproblemSolver, local_minimizer};

use crate::failure::{EXIT_CODES, Failure};
use crate::input::Problem;
use crate::output::{self, Destination};

/// Minimize x'Ax/2 + a'x globally, under one quadratic constraint
#[derive(Debug, clap::Args)]
#[command(after_help = guide())]
pub(crate) struct Solve {
    /// The problem file, described below
    #[arg(value_name = "PROBLEM.json")]
    problem: PathBuf,
    /// One of the solvers listed below, with any parameters
    #[arg(long, value_name = "NAME", default_value = "auto")]
    solver: String,
    /// Print one JSON object instead of the readable result
    #[arg(long)]
    json: bool,
    /// Write the point to this Matrix Market file, and leave it out of the JSON
    #[arg(long, value_name = "X.mtx")]
    output: Option<PathBuf>,
    /// Also find the local minimizer that is not global, of which a ball, ellipsoid or sphere has at most one
    #[arg(long)]
    local: bool,
    /// The relative residual at which to stop; `optimal` always stands for 1e-8 or better [default: 1e-8]
    #[arg(long, value_name = "NUMBER", allow_negative_numbers = true)]
    tolerance: Option<f64>,
    /// Stop iterating after this many products with the hessian [default: the solver's own budget]
    #[arg(long, value_name = "COUNT")]
    max_products: Option<u64>,
    /// The seed of all random starts
    #[arg(long, value_name = "INTEGER", default_value_t = 0)]
    seed: u64,
}

const PROBLEM_FILE: &str = r#"Problem file:
  {"hessian": [[2, 0], [0, -2]], "gradient": [-2, 0], "radius": 1}

  hessian, gradient       A and a
  radius                  subject to sqrt(x'Mx) <= radius; optional: metric (M), "sphere": true (for =)
  constraint_hessian      or subject to lower <= x'Bx/2 + b'x <= upper, with lower, upper or both;
                          optional: constraint_gradient (b)

  A matrix is an array of rows and a vector an array. Either may instead be the name of a Matrix Market
  file, relative to the problem file."#;

pub(crate) const PARAMETERS: &str = "\
Parameters follow a solver's name, as in linear-time:epsilon=1e-3:delta=0.01
  rendl-wolkowicz          gap-tolerance=NUMBER
  cgb                      definite-multiplier=NUMBER
  minimax, minimax-armijo  definite-multiplier=NUMBER, shortcut=true or false
  linear-time              epsilon=NUMBER, delta=NUMBER";

const ENVIRONMENT: &str = "\
Environment:
  RAYON_NUM_THREADS  the number of threads for large sparse products
  RUST_LOG=debug     shows why a solver fell back or ended as approximate";

fn guide() -> String {
    let mut solvers = String::new();
    for solver in Builtin::all() {
        let _ = writeln!(solvers, "  {:<16} {}", solver.name(), solver.takes());
    }
    format!(
        "{PROBLEM_FILE}\n\nSolvers, and the problems that they take:\n{solvers}\n{PARAMETERS}\n\n{ENVIRONMENT}\n\n{EXIT_CODES}"
    )
}

impl Solve {
    pub(crate) fn run(&self) -> Result<(), Failure> {
        // A wrong name is reported before large files are read.
        self.solver.parse::<Builtin>()?;
        let problem = Problem::read(&self.problem)?;
        let destination = self.output.as_deref().map(|path| Destination::new(path, problem.files())).transpose()?;

        let start = Instant::now();
        let local = self.local.then(|| local_minimizer(&problem.subproblem())).transpose()?;
        let mut solver: Builtin = self.solver.parse()?;
        let solution = solver.solve_with(&problem.subproblem(), &self.request())?;
        let seconds = start.elapsed().as_secs_f64();

        if let Some(destination) = destination {
            destination.write(|out| output::write_vector(out, solution.x()))?;
        }
        if self.json {
            output::print(self.report(&solution, local.as_ref(), seconds))
        } else {
            let local = local.map_or(String::new(), |local| format!("{local}\n"));
            output::print(format_args!("{solution}\n{local}seconds      {seconds:.6}"))
        }
    }

    fn request(&self) -> Request<'static> {
        let request = Request::new().with_seed(self.seed);
        let request = self.tolerance.map_or(request, |tolerance| request.with_tolerance(tolerance));
        self.max_products.map_or(request, |products| request.with_max_products(products))
    }

    fn report(&self, solution: &Solution, local: Option<&Local>, seconds: f64) -> Value {
        let (grounds, failure_probability) = match solution.grounds() {
            Grounds::Lanczos { failure_probability, .. } => ("lanczos".to_owned(), Some(failure_probability)),
            other => (other.to_string(), None),
        };
        let work = solution.work();
        let mut report = json!({
            "status": solution.status().to_string(),
            "value": solution.value(),
            "lower_bound": solution.lower_bound(),
            "multiplier": solution.multiplier(),
            "case": solution.case().to_string(),
            "grounds": grounds,
            "failure_probability": failure_probability,
            "solver": solution.solver(),
            "iterations": work.iterations,
            "products": work.products,
            "factorizations": work.factorizations,
            "seconds": seconds,
        });
        if self.output.is_none() {
            report["x"] = solution.x().into();
        }
        if let Some(curve) = solution.curve() {
            report["direction"] = curve.direction().into();
        }
        if let Some(local) = local {
            let minimizer = local.minimizer();
            report["local_value"] = minimizer.map(|minimizer| minimizer.value()).into();
            report["local_x"] = minimizer.map(|minimizer| minimizer.x()).into();
            report["local_multiplier"] = minimizer.map(|minimizer| minimizer.multiplier()).into();
            report["local_reason"] =
                if let Local::Absent(reason) = local { reason.to_string().into() } else { Value::Null };
        }
        report
    }
}
