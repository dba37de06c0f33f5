//! Curve fits beside the `levenberg-marquardt` crate, both with default settings:
//! `RAYON_NUM_THREADS=1 cargo bench --package rust-peers --bench fits [-- FILTER]`.
//!
//! Each gets the same residuals and the same dense nalgebra Jacobian. Our time includes the covariance. A run counts only
//! if it ends within `ACCURACY` standard errors of the minimizer.

use std::time::Instant;

use levenberg_marquardt::{LeastSquaresProblem, LevenbergMarquardt};
use trustopt::nalgebra::{DMatrix, DVector, Dyn, Owned};

/// The model, its parameters and its points.
const FITS: [(Model, usize, usize); 10] = [
    (Model::Decay, 3, 20),
    (Model::Decay, 3, 1000),
    (Model::Decay, 3, 100_000),
    (Model::Peaks, 5, 100),
    (Model::Peaks, 11, 300),
    (Model::Peaks, 11, 10_000),
    (Model::Peaks, 20, 1000),
    (Model::Peaks, 20, 100_000),
    (Model::Peaks, 50, 1000),
    (Model::Peaks, 50, 100_000),
];
const ACCURACY: f64 = 1e-4;

/// The contestants take turns for at least this long, and the least time of each counts.
const SECONDS: f64 = 1.0;
const LEAST_ROUNDS: usize = 3;

#[derive(Debug, Clone, Copy)]
enum Model {
    /// `a·exp(−kt) + c`
    Decay,
    /// Lorentzian lines, each with a height, a place and a width, on a straight background.
    Peaks,
}

struct Data {
    model: Model,
    times: DVector<f64>,
    observed: DVector<f64>,
    start: DVector<f64>,
}

impl Data {
    /// The data are off by about 2% of a height, and the start by up to 30% of each height, rate or width.
    fn new(model: Model, n: usize, m: usize) -> Self {
        let wobble = |i: usize| (1.0 + 2.4 * (i as f64).powi(2)).sin();
        let width = 0.2 / (n / 3) as f64;
        let parameter = |j: usize, off: f64| match (model, j % 3) {
            (Model::Decay, _) => [2.0, 4.0, 0.5][j] * (1.0 + off),
            _ if j + 2 >= n => 0.3 * (1.0 + off),
            (_, 0) => (2.0 + wobble(j)) * (1.0 + off),
            (_, 1) => width * (5.0 * (j / 3) as f64 + 2.5 + off),
            _ => width * (1.0 + off),
        };
        let [truth, start] = [0.0, 0.3].map(|share| DVector::from_fn(n, |j, _| parameter(j, share * wobble(j + 1))));
        let times = DVector::from_fn(m, |i, _| i as f64 / m as f64);
        let mut data = Self { model, times, observed: DVector::zeros(m), start };
        data.observed = data.residuals(&truth) + DVector::from_fn(m, |i, _| 0.05 * wobble(i));
        data
    }

    fn residuals(&self, x: &DVector<f64>) -> DVector<f64> {
        let (peaks, background) = x.as_slice().as_chunks::<3>();
        let value = |t: f64| match self.model {
            Model::Decay => x[0] * (-x[1] * t).exp() + x[2],
            Model::Peaks => {
                let line = |[height, place, width]: &[f64; 3]| height / (1.0 + ((t - place) / width).powi(2));
                peaks.iter().map(line).sum::<f64>() + background[0] + background[1] * t
            }
        };
        self.times.zip_map(&self.observed, |t, observed| value(t) - observed)
    }

    fn jacobian(&self, x: &DVector<f64>) -> DMatrix<f64> {
        let (m, mut jacobian) = (self.times.len(), DMatrix::from_element(self.times.len(), x.len(), 1.0));
        for (columns, [p, q, r]) in jacobian.as_mut_slice().chunks_exact_mut(3 * m).zip(x.as_slice().as_chunks().0) {
            for (i, t) in self.times.iter().enumerate() {
                [columns[i], columns[m + i], columns[2 * m + i]] = match self.model {
                    Model::Decay => {
                        let decay = (-q * t).exp();
                        [decay, -p * t * decay, 1.0]
                    }
                    Model::Peaks => {
                        let u = (t - q) / r;
                        let line = 1.0 / (1.0 + u * u);
                        let slope = 2.0 * p * line * line * u / r;
                        [line, slope, slope * u]
                    }
                };
            }
        }
        if matches!(self.model, Model::Peaks) {
            jacobian.set_column(x.len() - 1, &self.times);
        }
        jacobian
    }

    /// The Gauss-Newton step from `x`, in standard errors.
    fn error(&self, x: &DVector<f64>) -> f64 {
        let (jacobian, residuals) = (self.jacobian(x), self.residuals(x));
        let gradient = jacobian.tr_mul(&residuals);
        let step = jacobian.tr_mul(&jacobian).cholesky().expect("full rank").solve(&gradient);
        (step.dot(&gradient) * residuals.len() as f64).sqrt() / residuals.norm()
    }
}

struct Peer<'a>(&'a Data, DVector<f64>);

impl LeastSquaresProblem<f64, Dyn, Dyn> for Peer<'_> {
    type ResidualStorage = Owned<f64, Dyn>;
    type JacobianStorage = Owned<f64, Dyn, Dyn>;
    type ParameterStorage = Owned<f64, Dyn>;

    fn set_params(&mut self, x: &DVector<f64>) {
        self.1.copy_from(x);
    }

    fn params(&self) -> DVector<f64> {
        self.1.clone()
    }

    fn residuals(&self) -> Option<DVector<f64>> {
        Some(self.0.residuals(&self.1))
    }

    fn jacobian(&self) -> Option<DMatrix<f64>> {
        Some(self.0.jacobian(&self.1))
    }
}

/// The last point, and the calls of the residuals.
type Outcome = (DVector<f64>, u64);

fn run_trustopt(data: &Data) -> Outcome {
    let problem = trustopt::least_squares(|x| data.residuals(x), data.start.clone());
    let fit = problem.jacobian(|x| data.jacobian(x)).run().expect("no error");
    (fit.x().clone(), fit.report().evaluations().costs)
}

fn run_peer(data: &Data) -> Outcome {
    let (peer, report) = LevenbergMarquardt::new().minimize(Peer(data, data.start.clone()));
    (peer.1, report.number_of_evaluations as u64)
}

/// The least time of each, its calls and its error. A time is NaN if the error is too large, and so is every ratio with it.
fn race(data: &Data) -> [(f64, u64, f64); 2] {
    let mut best = [(); 2].map(|()| (f64::INFINITY, (data.start.clone(), 0)));
    let (mut rounds, clock) = (0, Instant::now());
    while rounds < LEAST_ROUNDS || clock.elapsed().as_secs_f64() < SECONDS {
        for (run, best) in [run_trustopt, run_peer].iter().zip(&mut best) {
            let start = Instant::now();
            let outcome = run(data);
            *best = (start.elapsed().as_secs_f64().min(best.0), outcome);
        }
        rounds += 1;
    }
    best.map(|(seconds, (x, calls))| {
        let error = data.error(&x);
        (if error <= ACCURACY { seconds } else { f64::NAN }, calls, error)
    })
}

fn main() {
    let filter = std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    println!("Microseconds (calls of the residuals, distance in standard errors), and the peer's time over ours");
    println!("{:20}{:>26}{:>26}{:>8}", "fit", "trustopt", "levenberg-marquardt", "ratio");
    let mut logarithms = Vec::new();
    for (model, n, m) in FITS {
        let label = format!("{model:?}-{n}x{m}").to_lowercase();
        if label.ends_with(&filter) {
            let results = race(&Data::new(model, n, m));
            let [ours, peer] =
                results.map(|(seconds, calls, error)| format!("{:.1} ({calls}, {error:.0e})", 1e6 * seconds));
            println!("{label:20}{ours:>26}{peer:>26}{:>8.2}", results[1].0 / results[0].0);
            logarithms.push((results[1].0 / results[0].0).ln());
        }
    }
    println!("{:72}{:>8.2}", "geometric mean", (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp());
    println!("{:72}{:>8.2}", "target", 1.0);
}
