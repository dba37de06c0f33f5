//! trustopt beside argmin's `TrustRegion` with `Steihaug` and basin's `TrustRegion`, all with default settings:
//! `RAYON_NUM_THREADS=1 cargo bench --package rust-peers [-- FILTER]`.
//!
//! Each gets the same functions, with the Hessian as the same dense nalgebra matrix, and runs until no entry of the
//! gradient exceeds `TOLERANCE`. argmin has no such test, so it is told the iterations that it needs, for free.

use std::borrow::Cow;
use std::convert::Infallible;
use std::time::Instant;

use trustopt::argmin::core::observers::{Observe, ObserverMode};
use trustopt::argmin::core::{self as argmin, IterState, KV, State};
use trustopt::argmin::solver::trustregion::{Steihaug, TrustRegion};
use trustopt::compare::TestProblem;
use trustopt::nalgebra::{DMatrix, DVector};

/// The first three have their entries in a band, and the last has a full Hessian.
const PROBLEMS: [&str; 4] = ["extended-rosenbrock", "broyden-tridiagonal", "broyden-banded", "variably-dimensioned"];
const FULL_SIZES: [usize; 3] = [2, 10, 100];
const BANDED_SIZES: [usize; 2] = [100, 1000];
const TOLERANCE: f64 = 1e-6;
const MAX_ITERS: u64 = 1000;

/// The contestants take turns for at least this long, and the least time of each counts.
const SECONDS: f64 = 1.0;
const LEAST_ROUNDS: usize = 3;

/// A turn has several runs, as the first pays for the memory that the contestant before gave back to the system.
const RUNS_IN_A_TURN: usize = 4;

type Vector = DVector<f64>;
type ArgminState = IterState<Vector, Vector, (), DMatrix<f64>, (), f64>;

/// A problem, perhaps in variables that are reflected in the plane `Σxᵢ = 0`. That fills its Hessian.
#[derive(Clone, Copy)]
struct Functions {
    problem: TestProblem,
    reflected: bool,
}

impl Functions {
    fn reflect(self, x: &mut [f64]) {
        if self.reflected {
            let shift = 2.0 * x.iter().sum::<f64>() / x.len() as f64;
            x.iter_mut().for_each(|x| *x -= shift);
        }
    }

    fn unreflected(self, x: &[f64]) -> Cow<'_, [f64]> {
        let mut x = Cow::from(x);
        if self.reflected {
            self.reflect(x.to_mut());
        }
        x
    }

    fn start(self) -> Vector {
        let mut start = self.problem.start();
        self.reflect(&mut start);
        start.into()
    }

    fn cost_at(self, x: &[f64]) -> f64 {
        self.problem.cost(&self.unreflected(x))
    }

    fn gradient_at(self, x: &[f64]) -> Vector {
        let mut gradient = self.problem.gradient(&self.unreflected(x));
        self.reflect(&mut gradient);
        gradient.into()
    }

    fn hessian_at(self, x: &[f64]) -> DMatrix<f64> {
        let mut hessian = self.problem.hessian(&self.unreflected(x));
        if self.reflected {
            let shifts = hessian.column_mean() * 2.0;
            let shifts = shifts.add_scalar(-shifts.mean());
            for (column, own) in hessian.as_mut_slice().chunks_mut(x.len()).zip(&shifts) {
                column.iter_mut().zip(shifts.as_slice()).for_each(|(entry, other)| *entry -= own + other);
            }
        }
        hessian
    }

    fn is_stationary(self, x: &[f64]) -> bool {
        self.gradient_at(x).iter().all(|entry| entry.abs() <= TOLERANCE)
    }
}

impl argmin::CostFunction for Functions {
    type Param = Vector;
    type Output = f64;

    fn cost(&self, x: &Vector) -> Result<f64, argmin::Error> {
        Ok(self.cost_at(x.as_slice()))
    }
}

impl argmin::Gradient for Functions {
    type Param = Vector;
    type Gradient = Vector;

    fn gradient(&self, x: &Vector) -> Result<Vector, argmin::Error> {
        Ok(self.gradient_at(x.as_slice()))
    }
}

impl argmin::Hessian for Functions {
    type Param = Vector;
    type Hessian = DMatrix<f64>;

    fn hessian(&self, x: &Vector) -> Result<DMatrix<f64>, argmin::Error> {
        Ok(self.hessian_at(x.as_slice()))
    }
}

impl basin::CostFunction for Functions {
    type Param = Vector;
    type Output = f64;
    type Error = Infallible;

    fn cost(&self, x: &Vector) -> Result<f64, Infallible> {
        Ok(self.cost_at(x.as_slice()))
    }
}

impl basin::Gradient for Functions {
    type Gradient = Vector;

    fn gradient(&self, x: &Vector) -> Result<Vector, Infallible> {
        Ok(self.gradient_at(x.as_slice()))
    }
}

impl basin::Hessian for Functions {
    type Hessian = DMatrix<f64>;

    fn hessian(&self, x: &Vector) -> Result<DMatrix<f64>, Infallible> {
        Ok(self.hessian_at(x.as_slice()))
    }
}

/// The last point, and the iterations.
type Outcome = (Vec<f64>, u64);

fn run_trustopt(functions: Functions) -> Outcome {
    let builder = trustopt::minimize(|x| functions.cost_at(x.as_slice()), functions.start())
        .gradient(|x| functions.gradient_at(x.as_slice()))
        .hessian(|x| functions.hessian_at(x.as_slice()));
    let report = builder.with_gradient_tolerance(TOLERANCE).run().expect("no error");
    (report.x().as_slice().to_vec(), report.iterations())
}

fn run_basin(functions: Functions) -> Outcome {
    let solver = basin::TrustRegion::new().with_absolute_gradient_infinity_tolerance(TOLERANCE);
    let executor = basin::Executor::new(functions, solver, basin::FirstOrderState::new(functions.start()));
    let Ok(result) = executor.max_iter(MAX_ITERS).run();
    (result.param().as_slice().to_vec(), result.iter())
}

fn argmin_executor(
    functions: Functions,
    iterations: u64,
) -> argmin::Executor<Functions, TrustRegion<Steihaug<Vector, f64>, f64>, ArgminState> {
    argmin::Executor::new(functions, TrustRegion::new(Steihaug::new()))
        .configure(|state| state.param(functions.start()).max_iters(iterations))
}

fn run_argmin(functions: Functions, iterations: u64) -> Outcome {
    let state = argmin_executor(functions, iterations).run().expect("no error").state;
    (state.get_param().expect("a point").as_slice().to_vec(), state.get_iter())
}

/// Ends a run at the first stationary point, with the count of iterations as its error.
impl Observe<ArgminState> for Functions {
    fn observe_iter(&mut self, state: &ArgminState, _: &KV) -> Result<(), argmin::Error> {
        let done = state.get_param().is_some_and(|x| self.is_stationary(x.as_slice()));
        if done { Err(argmin::Error::msg(state.get_iter() + 1)) } else { Ok(()) }
    }
}

fn argmin_iterations(functions: Functions) -> u64 {
    let outcome = argmin_executor(functions, MAX_ITERS).add_observer(functions, ObserverMode::Always).run();
    outcome.err().map_or(MAX_ITERS, |error| error.downcast().expect("the observer's count"))
}

/// The least time of each. A time is NaN if its point is not stationary, and so is every ratio and mean with it.
fn race(functions: Functions) -> [(f64, u64); 3] {
    let iterations = argmin_iterations(functions);
    let contestants: [&dyn Fn() -> Outcome; 3] =
        [&|| run_trustopt(functions), &|| run_argmin(functions, iterations), &|| run_basin(functions)];
    let (mut best, mut rounds, clock) = ([(f64::INFINITY, 0); 3], 0, Instant::now());
    while rounds < LEAST_ROUNDS || clock.elapsed().as_secs_f64() < SECONDS {
        for (run, best) in contestants.iter().zip(&mut best) {
            for _ in 0..RUNS_IN_A_TURN {
                let start = Instant::now();
                let (x, iterations) = run();
                let seconds = start.elapsed().as_secs_f64().min(best.0);
                *best = (if functions.is_stationary(&x) { seconds } else { f64::NAN }, iterations);
            }
        }
        rounds += 1;
    }
    best
}

fn main() -> Result<(), trustopt::Error> {
    let filter = std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    println!("Microseconds (iterations), and each peer's time over ours");
    println!("{:33}{:>16}{:>16}{:>16}{:>9}{:>9}", "problem", "trustopt", "argmin", "basin", "argmin", "basin");
    for (full, dim) in FULL_SIZES.map(|dim| (true, dim)).into_iter().chain(BANDED_SIZES.map(|dim| (false, dim))) {
        let mut ratios = Vec::new();
        for (place, name) in PROBLEMS.into_iter().enumerate() {
            let (label, banded) = (format!("{}-{name}-{dim}", if full { "full" } else { "banded" }), place < 3);
            if label.contains(&filter) && (full || banded) {
                let problem = name.parse::<TestProblem>()?.with_dim(dim)?;
                let results = race(Functions { problem, reflected: full && banded && dim > 2 });
                let [ours, argmin, basin] =
                    results.map(|(seconds, iterations)| format!("{:.1} ({iterations})", 1e6 * seconds));
                let over_ours = [1, 2].map(|peer| results[peer].0 / results[0].0);
                println!("{label:33}{ours:>16}{argmin:>16}{basin:>16}{:>9.2}{:>9.2}", over_ours[0], over_ours[1]);
                ratios.push(over_ours);
            }
        }
        if !ratios.is_empty() {
            let mean =
                |peer: usize| (ratios.iter().map(|pair| pair[peer].ln()).sum::<f64>() / ratios.len() as f64).exp();
            println!("{:81}{:>9.2}{:>9.2}", "  geometric mean", mean(0), mean(1));
        }
    }
    Ok(())
}
