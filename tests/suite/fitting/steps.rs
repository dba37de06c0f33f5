//! What the steps and verdicts of least squares must achieve.

use fastrand::Rng;
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::subproblem::Builtin;
use trustopt::{Misfit, Verdict, curve_fit, least_squares};

use super::{Linear, assert_close, errors};
use crate::support::random::rotation;

/// With these singular values, whose last is the inverse of the condition number.
fn ill_conditioned(rng: &mut Rng, m: usize, n: usize, least: f64) -> DMatrix<f64> {
    let singular = DMatrix::from_fn(m, n, |i, j| if i == j { least.powf(j as f64 / (n - 1) as f64) } else { 0.0 });
    rotation(rng, m) * singular * rotation(rng, n)
}

#[test]
fn an_ill_conditioned_jacobian_is_not_squared() {
    for (seed, (m, n)) in (0..).zip([(4, 4), (9, 6), (60, 5), (70, 12), (30, 30)]) {
        let design = ill_conditioned(&mut Rng::with_seed(seed), m, n, 1e-11);
        let truth = DVector::from_fn(n, |j, _| 2.0 + j as f64);
        let linear = Linear { data: &design * &truth, design };
        let fit = linear.posed(true).with_standard_deviations(vec![1.0; m]).run().unwrap();
        assert!(fit.converged() && fit.misfit() == Misfit::Zero && fit.report().iterations() < 20, "{fit}");
        assert_eq!(fit.rank(), Some(n));
        // The normal equations would leave no digit.
        assert_close(fit.x().clone(), truth.as_slice(), 1e-3);
    }
}

#[test]
fn a_polynomial_of_high_degree_has_its_errors() {
    let design = DMatrix::from_fn(80, 10, |i, j| (1.0 + i as f64 / 80.0).powi(j as i32));
    let linear = Linear { design, data: Linear::random(1, 80, 1).data };
    let fit = linear.posed(true).run().unwrap();
    assert_close(errors(&fit), &linear.standard_errors(), 1e-4);
    assert_close(fit.x().clone(), &linear.solution().0, 1e-4);
}

#[test]
fn every_subproblem_solver_fits() {
    let times: Vec<f64> = (0..20).map(f64::from).collect();
    let model = |t: f64, p: &[f64]| p[0] * (-p[1] * t).exp() + p[2];
    let data: Vec<f64> = times.iter().map(|&t| model(t, &[5.0, 0.3, 1.0])).collect();
    for solver in Builtin::all() {
        let fit = curve_fit(model, &times, &data, [3.0, 0.5, 0.5]).with_solver(solver.clone()).run().unwrap();
        assert!(fit.converged(), "{solver:?}: {fit}");
        assert_close(*fit.x(), &[5.0, 0.3, 1.0], 1e-8);
    }
}

#[test]
fn large_residuals_do_not_crawl() {
    // At the minimizer, zero, plain Gauss-Newton steps shrink the error only by `rate`, and diverge beyond one.
    for rate in [0.99, -0.99, -5.0] {
        let problem = least_squares(|x| [x[0] + 1.0, rate * x[0] * x[0] + x[0] - 1.0], [0.3]);
        let fit = problem.jacobian(|x| [[1.0], [2.0 * rate * x[0] + 1.0]]).run().unwrap();
        assert!(fit.converged() && fit.x()[0].abs() < 1e-8 && fit.report().iterations() < 30, "{rate}: {fit}");
    }
}

#[test]
fn a_curved_valley_is_followed_in_few_steps() {
    let residuals = |x: &[f64]| [1e4 * (x[1] - x[0] * x[0]), 1.0 - x[0]];
    let fit = least_squares(residuals, [-1.2, 1.44]).jacobian(|x| [[-2e4 * x[0], 1e4], [-1.0, 0.0]]).run().unwrap();
    assert!(fit.misfit() == Misfit::Zero && fit.report().evaluations().costs < 200, "{fit}");
}

#[test]
fn a_saddle_that_gauss_newton_takes_for_a_minimizer_is_left() {
    // At zero the gradient vanishes and J'J is definite, but the last variable has negative curvature.
    for (n, exact) in [(1, true), (1, false), (20, true), (20, false), (120, true)] {
        let last = n - 1;
        let residuals = |x: &[f64]| [x, &[x[last] * x[last] - 1.0]].concat();
        let entry = |x: &[f64], i, j| if i < n { f64::from(i == j) } else { f64::from(j == last) * 2.0 * x[last] };
        let problem = least_squares(residuals, (0..n).map(|j| f64::from(j < last)).collect::<Vec<_>>());
        let problem =
            if exact { problem.jacobian(|x| DMatrix::from_fn(n + 1, n, |i, j| entry(x, i, j))) } else { problem };
        let fit = problem.run().unwrap();
        assert_close([fit.x()[last].abs()], &[0.5_f64.sqrt()], 1e-7);
    }
}

#[test]
fn equations_tell_a_root_from_a_minimum_above_zero() {
    let misfit = |residuals: &dyn Fn(&[f64]) -> Vec<f64>, start: &[f64]| {
        least_squares(residuals, start.to_vec()).run().unwrap().misfit()
    };
    assert_eq!(misfit(&|x| vec![x[0].exp() - 1.0], &[2.0]), Misfit::Zero);
    assert_eq!(misfit(&|x| vec![(x[0] - 3.0).powi(2)], &[1.0]), Misfit::Zero);
    assert_eq!(misfit(&|x| vec![1e20 * (x[0] * x[1] - 7.0), 1e20 * (x[0] - x[1].sin())], &[1.0, 7.5]), Misfit::Zero);
    assert_eq!(misfit(&|x| vec![x[0] * x[0] + x[1] * x[1] + x[2].powi(4) - 2.0], &[3.0, 1.0, 2.0]), Misfit::Zero);
    assert_eq!(misfit(&|x| vec![(x[0] - 1.0).powi(2) + 1e-7], &[3.0]), Misfit::AboveZero);
    assert_eq!(misfit(&|x| vec![1e-30 * (x[0] - 1.0), 1e-30 * (x[0] - 1.001)], &[3.0]), Misfit::AboveZero);
    assert_eq!(misfit(&|x| vec![x[0] * x[0] + x[1] * x[1] + 1.0], &[3.0, 1.0]), Misfit::AboveZero);
}

#[test]
fn fewer_equations_than_variables_take_the_shortest_step() {
    for (m, n) in [(1, 3), (4, 9), (10, 60)] {
        let linear = Linear::random(7, m, n);
        let (fit, design) = (linear.posed(true).run().unwrap(), &linear.design);
        let step = design.tr_mul(&(design * design.transpose()).lu().solve(&linear.residuals(&vec![1.0; n])).unwrap());
        assert!(fit.misfit() == Misfit::Zero && fit.rank() == Some(m), "{fit}");
        assert_close(fit.x().clone(), step.map(|entry| 1.0 - entry).as_slice(), 1e-7);
    }
}

#[test]
fn a_plateau_is_no_minimizer() {
    let times: Vec<f64> = (1..20).map(f64::from).collect();
    let data: Vec<f64> = times.iter().map(|t| 2.0 * (-0.2 * t).exp() + 1.0).collect();
    let fit = curve_fit(|t, p| p[0] * (-p[1] * t).exp() + p[2], &times, &data, [-1.0, 5e5, 1.0]).run().unwrap();
    assert!(fit.misfit() == Misfit::Zero || fit.report().verdict() == Verdict::LevelledOff, "{fit}");
}

#[test]
fn a_model_in_single_precision_is_fitted_to_its_noise() {
    let times: Vec<f64> = (0..30).map(|i| 0.2 * f64::from(i)).collect();
    let data: Vec<f64> = times.iter().map(|t| 4.0 * (-0.7 * t).exp() + 0.02 * (40.0 * t).sin()).collect();
    let double = curve_fit(|t, p| p[0] * (-p[1] * t).exp(), &times, &data, [1.0, 1.0]).run().unwrap();
    let single = |t: f64, p: &[f64]| f64::from(p[0] as f32 * (-p[1] as f32 * t as f32).exp());
    let fit = curve_fit(single, &times, &data, [1.0, 1.0]).run().unwrap();
    assert_eq!(fit.report().verdict(), Verdict::PrecisionLimit, "{fit}");
    assert_close(*fit.x(), double.x(), 1e-4);
    assert_close(errors(&fit), &errors(&double), 1e-3);
}

#[test]
fn a_narrow_peak_far_from_zero_is_fitted_by_differences() {
    let bell = |t: f64, p: &[f64]| p[0] * (-((t - p[1]) / p[2]).powi(2)).exp();
    let fit = |offset: f64| {
        let times: Vec<f64> = (-20..20).map(|i| offset + 0.25 * f64::from(i)).collect();
        let observed = |&t: &f64| bell(t, &[3.0, offset + 0.3, 1.5]) + 0.05 * (31.0 * (t - offset)).sin();
        curve_fit(bell, &times, &times.iter().map(observed).collect::<Vec<_>>(), [2.0, offset, 1.0]).run().unwrap()
    };
    let (near, far) = (fit(0.0), fit(1.7e9));
    assert_close([far.x()[0], far.x()[1] - 1.7e9, far.x()[2]], near.x(), 1e-5);
    assert_close(errors(&far), &errors(&near), 1e-4);
}

/// Third differences on 3,000 points have a condition of 10¹⁰, whose square leaves the smooth part without a digit.
#[test]
fn an_ill_conditioned_sparse_jacobian_keeps_its_digits() {
    let n = 3000;
    let mut entries = trustopt::sprs::TriMat::new((n, n));
    for i in 0..n {
        (0..=i).rev().zip([1.0, -3.0, 3.0, -1.0]).for_each(|(j, value)| entries.add_triplet(i, j, value));
    }
    let matrix = entries.to_csr::<usize>();
    let times = |x: &[f64]| matrix.outer_iterator().map(|row| row.dot_dense(x)).collect::<Vec<f64>>();
    // Multiples of a power of two, so that the data are exact.
    let truth: Vec<f64> = (0..n).map(|i| (1e9 * (i as f64 / n as f64).powi(4)).round() / 2_f64.powi(30)).collect();
    let data = times(&truth);
    let residuals = |x: &[f64]| times(x).iter().zip(&data).map(|(value, datum)| value - datum).collect::<Vec<_>>();
    let fit = least_squares(residuals, vec![0.0; n]).jacobian(|_| matrix.clone()).run().unwrap();
    let error = fit.x().iter().zip(&truth).map(|(x, exact)| (x - exact).abs()).fold(0.0, f64::max);
    assert!(fit.converged() && fit.report().iterations() < 30 && error < 1e-5, "{error}: {}", fit.report());
}
