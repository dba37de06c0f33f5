//! Units, shifts and noise change neither a verdict's truth nor, beyond the noise, its answer.

use fastrand::Rng;
use trustopt::method::Report;
use trustopt::minimize;
use trustopt::model::HessianEstimate::{Bfgs, Differences, Products, Sr1};
use trustopt::nalgebra::{DMatrix, DVector};

use super::{claims, jitter};
use crate::support::assert_none;
use crate::support::posed::{product, sparse};
use crate::support::random::{rotation, vector};

const SOURCES: u64 = 14;

/// `1 + Σ (exp uᵢ − 1 − uᵢ)` with `u = mix·(z − best)`, or Rosenbrock's valley in the first two `uᵢ`. The user's
/// variables are `shift + unit·z`.
struct Disguised {
    mix: DMatrix<f64>,
    best: DVector<f64>,
    valley: bool,
    unit: DVector<f64>,
    shift: DVector<f64>,
    noise: f64,
}

impl Disguised {
    fn new(rng: &mut Rng) -> Self {
        let n = rng.usize(2..=5);
        let mix = DMatrix::from_diagonal(&DVector::from_fn(n, |_, _| 0.2 + 0.8 * rng.f64())) * rotation(rng, n);
        let (unit, shift) = (DVector::repeat(n, 1.0), DVector::zeros(n));
        Self { mix, best: vector(rng, n), valley: rng.bool(), unit, shift, noise: 0.0 }
    }

    /// The cost, gradient and Hessian, without noise.
    fn exact(&self, x: &[f64]) -> (f64, DVector<f64>, DMatrix<f64>) {
        let u = &self.mix * self.error(x);
        let (mut terms, mut slopes) = (u.map(|u| u.exp_m1() - u), u.map(f64::exp_m1));
        let mut bends = DMatrix::from_diagonal(&u.map(f64::exp));
        if self.valley {
            let across = u[1] - u[0] * u[0];
            (terms[0], terms[1]) = (u[0] * u[0], 10.0 * across * across);
            (slopes[0], slopes[1]) = (2.0 * u[0] - 40.0 * u[0] * across, 20.0 * across);
            (bends[(0, 0)], bends[(1, 1)]) = (2.0 - 40.0 * across + 80.0 * u[0] * u[0], 20.0);
            (bends[(0, 1)], bends[(1, 0)]) = (-40.0 * u[0], -40.0 * u[0]);
        }
        let chain = &self.mix * DMatrix::from_diagonal(&self.unit.map(f64::recip));
        (1.0 + terms.sum(), chain.tr_mul(&slopes), chain.tr_mul(&bends) * &chain)
    }

    /// The distance from the minimizer, in the plain variables.
    fn error(&self, x: &[f64]) -> DVector<f64> {
        (DVector::from_column_slice(x) - &self.shift).component_div(&self.unit) - &self.best
    }

    fn run(&self, source: u64, start: Vec<f64>) -> Result<Report<Vec<f64>>, String> {
        let noisy = |value: f64, x: &[f64], stream: usize| value * (1.0 + self.noise * jitter(x, stream as u64));
        let mut problem = minimize(|x| noisy(self.exact(x).0, x, 0), start);
        if source < 8 || source == 13 {
            problem = problem.gradient(|x| self.exact(x).1.map_with_location(|i, _, slope| noisy(slope, x, 1 + i)));
        }
        let full = sparse(DMatrix::repeat(self.best.len(), self.best.len(), 1.0));
        problem = match source {
            0 => problem.hessian(|x| self.exact(x).2),
            1 => problem.hessian(|x| sparse(self.exact(x).2)),
            2 => problem.hessian(|x| product(self.exact(x).2)),
            3 | 8 => problem.with_hessian_estimate(Differences),
            4 | 9 => problem.with_hessian_estimate(Products),
            5 | 10 => problem.with_hessian_estimate(Sr1),
            6 | 11 => problem.with_hessian_estimate(Bfgs),
            7 => problem.with_hessian_pattern(&full),
            _ => problem,
        };
        problem.run().map_err(|failure| failure.to_string())
    }
}

/// Each run must claim the minimizer, be as accurate as it says and as the noise allows, and repeat its verdict.
fn survey(disguise: impl Fn(&mut Rng, &mut Disguised)) {
    let fault = |seed: u64| {
        let (rng, source) = (&mut Rng::with_seed(seed), seed % SOURCES);
        let mut problem = Disguised::new(rng);
        disguise(rng, &mut problem);
        let start = vector(rng, problem.best.len()) * [0.0, 2.0][rng.usize(..2)];
        let start = &problem.shift + start.component_mul(&problem.unit);
        let check = || {
            let report = problem.run(source, start.as_slice().to_vec())?;
            let error = problem.error(report.x());
            // The least curvature is 0.04, so a cost within ten times its noise leaves this much.
            let allowed = (500.0 * problem.noise.max(f64::EPSILON)).sqrt();
            let admitted = (0..error.len())
                .all(|i| (error[i] * problem.unit[i]).abs() <= report.accuracy()[i].max(1e-12 * problem.unit[i]));
            let right = if problem.noise > 0.0 { claims(&report) } else { report.converged() };
            if !(right && error.amax() <= allowed && admitted && report.undetermined().is_empty()) {
                return Err(format!("{} at an error of {:e}, admitted: {admitted}", report.verdict(), error.amax()));
            }
            let again = problem.run(source, report.x().clone())?;
            let repeated = again.verdict() == report.verdict() && problem.error(again.x()).amax() <= allowed;
            repeated.then_some(()).ok_or(format!("{}, and then {}", report.verdict(), again.verdict()))
        };
        check().err().map(|fault| format!("seed {seed}, source {source}, noise {:.0e}: {fault}", problem.noise))
    };
    assert_none((0..40 * SOURCES).filter_map(fault).collect());
}

fn units(rng: &mut Rng, problem: &mut Disguised) {
    problem.unit.apply(|unit| *unit = 2f64.powi([-40, 40, rng.i32(-40..=40)][rng.usize(..3)]));
}

#[test]
fn each_variable_may_have_its_own_unit() {
    survey(units);
}

#[test]
fn each_variable_may_be_shifted_by_a_million_of_its_scale() {
    survey(|rng, problem| {
        if rng.bool() {
            units(rng, problem);
        }
        problem.shift = problem.unit.map(|unit| unit * [0.0, 1e6, -1e6, 1e3][rng.usize(..4)]);
    });
}

#[test]
fn noise_leaves_the_answer_as_accurate_as_it_can_be() {
    survey(|rng, problem| problem.noise = 10f64.powf(-12.0 + 7.0 * rng.f64()));
}

#[test]
fn a_fit_restarted_from_its_answer_repeats_its_verdict() {
    let fault = |seed: u64| {
        let rng = &mut Rng::with_seed(seed);
        let (size, span, scatter) =
            (10f64.powi(rng.i32(-6..=6)), 10f64.powi(rng.i32(-6..=6)), 10f64.powi(-rng.i32(1..=6)));
        let truth = [size * (1.0 + 4.0 * rng.f64()), (0.5 + rng.f64()) / span, size * rng.f64()];
        let model = |p: &[f64], t: f64| p[0] * (-p[1] * t).exp() + p[2];
        let times = (0..25).map(|k| f64::from(k) * span / 5.0);
        let data: Vec<_> = times.map(|t| (t, model(&truth, t) + size * scatter * (rng.f64() - 0.5))).collect();
        let cost = |p: &[f64]| data.iter().map(|&(t, y)| (model(p, t) - y).powi(2)).sum::<f64>();
        let gradient = |p: &[f64]| {
            let slopes = |t: f64| [(-p[1] * t).exp(), -p[0] * t * (-p[1] * t).exp(), 1.0];
            [0, 1, 2].map(|i| data.iter().map(|&(t, y)| 2.0 * (model(p, t) - y) * slopes(t)[i]).sum::<f64>())
        };
        let run = |start: [f64; 3]| {
            let problem = minimize(cost, start);
            if seed.is_multiple_of(2) { problem.gradient(gradient) } else { problem }.run().unwrap()
        };
        let first = run(truth.map(|p| p * (0.6 + rng.f64())));
        let again = run(*first.x());
        let right = first.converged() && again.converged() && first.cost() <= cost(&truth);
        (!right).then(|| format!("seed {seed}: {}, and then {}", first.verdict(), again.verdict()))
    };
    assert_none((0..200).filter_map(fault).collect());
}
