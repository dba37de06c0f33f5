//! Standard errors of fits, against closed formulas.

use fastrand::Rng;
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::{ErrorStatus, Loss, Misfit, Verdict, curve_fit, least_squares};

use super::{Linear, assert_close, diagonal_roots, errors, normal};

#[test]
fn a_linear_fit_has_the_closed_formulas_in_any_units() {
    for seed in 0..60 {
        let (rng, exact) = (&mut Rng::with_seed(seed), seed % 2 == 0);
        let (n, spread) = (rng.usize(1..16), [0, 3, 30][seed as usize % 3]);
        let plain = Linear::random(seed, n + rng.usize(3..700), n);
        let mut unit = || 10_f64.powi(rng.i32(-spread..=spread));
        let (units, size) = (DVector::from_fn(n, |_, _| unit()), unit());
        let design = plain.design.map_with_location(|_, j, entry| size * entry / units[j]);
        let linear = Linear { design, data: &plain.data * size };
        let problem = least_squares(|x| linear.residuals(x), units.as_slice().to_vec());
        let fit = if exact { problem.jacobian(|_| linear.design.clone()) } else { problem }.run().unwrap();
        let (x, inverse, variance) = plain.solution();
        assert!(fit.converged() && fit.misfit() == Misfit::AboveZero, "{seed}: {fit}");
        assert_eq!((fit.rank(), fit.degrees_of_freedom()), (Some(n), plain.data.len() - n));
        assert_close(fit.x().iter().zip(&units).map(|(x, unit)| x / unit), &x, if exact { 1e-9 } else { 1e-7 });
        let covariance = fit.covariance().unwrap();
        let found = covariance.matrix().unwrap().map_with_location(|i, j, entry| entry / units[i] / units[j]);
        assert!((found - &inverse * variance).norm() <= 1e-7 * variance * inverse.norm(), "{seed}");
        assert_close(covariance.scale(), &[variance * size * size], 1e-9);
        assert_eq!(fit.residuals(), linear.residuals(fit.x()).as_slice());
    }
}

#[test]
fn weights_are_relative_and_standard_deviations_absolute() {
    let linear = Linear::random(1, 30, 3);
    let deviations: Vec<f64> = (0..30).map(|i| 0.1 + 0.05 * f64::from(i)).collect();
    let design = linear.design.map_with_location(|i, _, entry| entry / deviations[i]);
    let standardized = Linear { design, data: linear.data.map_with_location(|i, _, y| y / deviations[i]) };
    let (x, inverse, _) = standardized.solution();
    let weights: Vec<f64> = deviations.iter().map(|deviation| 7.0 / deviation / deviation).collect();
    for exact in [true, false] {
        let absolute = linear.posed(exact).with_standard_deviations(deviations.clone()).run().unwrap();
        assert_close(absolute.x().clone(), &x, 1e-8);
        assert_close(errors(&absolute), &diagonal_roots(&inverse), 1e-8);
        assert!(absolute.covariance().unwrap().scale().is_none() && absolute.to_string().contains("not scaled"));
        let scaled = linear.posed(exact).with_standard_deviations(deviations.clone()).with_scaled_errors(true);
        for problem in [scaled, linear.posed(exact).with_weights(weights.clone())] {
            assert_close(errors(&problem.run().unwrap()), &standardized.standard_errors(), 1e-8);
        }
    }
}

#[test]
fn a_datum_without_weight_is_left_out() {
    let mut linear = Linear::random(2, 12, 2);
    let rest = Linear { design: linear.design.clone().remove_row(4), data: linear.data.clone().remove_row(4) };
    linear.data[4] = f64::NAN;
    let fit = linear.posed(true).with_weights((0..12).map(|i| f64::from(i != 4)).collect::<Vec<_>>()).run().unwrap();
    assert_eq!(fit.degrees_of_freedom(), 9);
    assert_close(errors(&fit), &rest.standard_errors(), 1e-9);
}

#[test]
fn parameters_that_the_data_do_not_determine_get_no_number() {
    let rng = &mut Rng::with_seed(3);
    let times: Vec<f64> = (0..40).map(|i| 0.1 * f64::from(i)).collect();
    let data: Vec<f64> = times.iter().map(|t| 6.0 * (-0.8 * t).exp() + 1.0 + 0.05 * normal(rng)).collect();
    let plain = curve_fit(|t, p| p[0] * (-p[1] * t).exp() + p[2], &times, &data, [1.0; 3]).run().unwrap();
    let model = |t: f64, p: &[f64]| p[0] * (p[1] - p[2] * t).exp() + p[3];
    let row = |t: f64, p: &[f64]| {
        let decay = (p[1] - p[2] * t).exp();
        vec![decay, p[0] * decay, -t * p[0] * decay, 1.0, 0.0]
    };
    for exact in [true, false] {
        let problem = curve_fit(model, &times, &data, [1.0; 5]).with_names(["a", "b", "rate", "base", "unused"]);
        let jacobian = |p: &[f64]| times.iter().map(|&t| row(t, p)).collect::<Vec<_>>();
        let fit = if exact { problem.jacobian(jacobian) } else { problem }.run().unwrap();
        let covariance = fit.covariance().unwrap_or_else(|| panic!("{fit}"));
        assert_eq!([0, 1, 4].map(|j| covariance.status(j)), [ErrorStatus::Undetermined; 3], "{fit}");
        assert_eq!((fit.rank(), fit.degrees_of_freedom()), (Some(3), 37));
        assert_close(errors(&fit)[2..4].to_vec(), &errors(&plain)[1..], 1e-5);
        assert!(covariance.matrix().is_none() && covariance.entry(0, 2).is_none() && covariance.entry(2, 3).is_some());
        assert!(fit.to_string().lines().any(|line| line.starts_with("unused") && line.ends_with("undetermined")));
    }
}

#[test]
fn constraints_take_their_share_of_the_errors() {
    let linear = Linear::random(4, 25, 4);
    // x₀ + x₁ = 5 and x₃ = 4.5, so x = (5 − u, u, v, 4.5).
    let (rows, levels) = ([[1.0, 1.0, 0.0, 0.0], [0.0, 0.0, 0.0, 2.0]], [5.0, 9.0]);
    let basis = DMatrix::from_row_slice(4, 2, &[-1.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0]);
    let data = -linear.residuals(&[5.0, 0.0, 0.0, 4.5]);
    let expected = Linear { design: &linear.design * basis, data }.standard_errors();
    let curved = |x: &[f64]| [(x[0] + x[1]).powi(3) - 125.0, x[3].exp() - 4.5_f64.exp()];
    for exact in [true, false] {
        for problem in [linear.posed(exact).subject_to_linear(rows, levels), linear.posed(exact).subject_to(curved)] {
            let fit = problem.run().unwrap();
            assert_close(errors(&fit)[..3].to_vec(), &[expected[0], expected[0], expected[1]], 1e-6);
            let covariance = fit.covariance().unwrap();
            assert_close(covariance.correlation(0, 1), &[-1.0], 1e-9);
            assert_eq!((covariance.status(3), fit.degrees_of_freedom()), (ErrorStatus::Fixed, 23));
        }
    }
}

#[test]
fn robust_losses_solve_their_own_equations_and_have_hubers_errors() {
    let mut linear = Linear::random(5, 80, 3);
    (0..80).step_by(9).for_each(|i| linear.data[i] += 40.0);
    let (inverse, width) = (linear.solution().1, 0.4_f64);
    let losses: [(Loss, &dyn Fn(f64) -> f64); 3] = [
        (Loss::Huber(width), &|r| r.clamp(-width, width)),
        (Loss::SoftL1(width), &|r| r * width / r.hypot(width)),
        (Loss::Cauchy(width), &|r| r * width * width / (r * r + width * width)),
    ];
    for ((loss, force), exact) in losses.into_iter().flat_map(|loss| [(loss, true), (loss, false)]) {
        let fit = linear.posed(exact).with_loss(loss).run().unwrap();
        assert!(fit.converged() && fit.report().iterations() < 40, "{loss:?}: {fit}");
        assert_close(fit.x().clone(), &[2.0, 3.0, 4.0], 0.08);
        let residuals = linear.residuals(fit.x());
        let (forces, slopes) = (residuals.map(force), residuals.map(|r| (force(r + 1e-7) - force(r - 1e-7)) / 2e-7));
        assert!(linear.design.tr_mul(&forces).amax() < 1e-6, "{loss:?}");
        let correction = 1.0 + 3.0 / 80.0 * slopes.variance() / slopes.mean().powi(2);
        let variance = (correction / slopes.mean()).powi(2) * forces.norm_squared() / 77.0;
        assert_close(errors(&fit), &diagonal_roots(&(&inverse * variance)), 1e-6);
    }
}

#[test]
fn one_standard_error_covers_the_truth_two_times_in_three() {
    let (rng, times) = (&mut Rng::with_seed(6), (0..60).map(|i| 0.1 * f64::from(i)).collect::<Vec<_>>());
    let (model, truth) = (|t: f64, p: &[f64]| p[0] * t / (p[1] + t), [10.0, 1.5]);
    for (loss, outliers) in [(Loss::Squares, 0.0), (Loss::Huber(0.15), 0.1), (Loss::Cauchy(0.25), 0.1)] {
        let covers = |_: &u32| {
            let mut noise = || normal(rng) * if rng.f64() < outliers { 2.0 } else { 0.1 };
            let data: Vec<f64> = times.iter().map(|&t| model(t, &truth) + noise()).collect();
            let fit = curve_fit(model, &times, &data, [8.0, 1.0]).with_loss(loss).run().unwrap();
            (fit.x()[1] - truth[1]).abs() <= errors(&fit)[1]
        };
        // Three standard deviations of the count, about 68% of 400.
        let covered = (0..400).filter(covers).count();
        assert!((244..=300).contains(&covered), "{loss:?}: {covered}");
    }
}

#[test]
fn no_errors_are_made_up() {
    let line = |t: f64, p: &[f64]| p[0] + p[1] * t;
    let through = || curve_fit(line, &[0.0, 1.0], &[1.0, 3.0], [0.0; 2]);
    let fit = through().run().unwrap();
    assert_eq!((fit.covariance().unwrap().status(0), fit.misfit()), (ErrorStatus::UnknownVariance, Misfit::Zero));
    assert_close(errors(&through().with_standard_deviations([0.5; 2]).run().unwrap()), &[0.5, 0.5_f64.sqrt()], 1e-8);

    let valley = |x: &[f64]| [10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0], 0.1];
    let fit = least_squares(valley, [-1.2, 1.0]).with_max_iters(2).run().unwrap();
    assert_eq!((fit.report().verdict(), fit.misfit()), (Verdict::OutOfBudget, Misfit::Undecided));
    assert!(fit.covariance().is_none() && fit.standard_errors() == [None; 2] && fit.residuals() == valley(fit.x()));
}

#[test]
fn a_parameter_on_a_bound_is_held_there() {
    let (linear, inf) = (Linear::random(10, 25, 4), f64::INFINITY);
    let design = linear.design.select_columns(&[0, 2]);
    let rest = Linear { design, data: -linear.residuals(&[0.0, 2.5, 0.0, 6.0]) };
    let (lower, upper) = ([-inf, 0.0, 0.0, 6.0], [inf, 2.5, 50.0, 6.0]);
    let inside = |x: &[f64]| (0..4).for_each(|j| assert!((lower[j]..=upper[j]).contains(&x[j]), "{x:?}"));
    for (exact, loose) in [(true, false), (false, false), (true, true), (false, true)] {
        let problem = least_squares(|x| (inside(x), linear.residuals(x)).1, [1.0; 4]).bounds(lower, upper);
        let problem = if exact { problem.jacobian(|x| (inside(x), linear.design.clone()).1) } else { problem };
        let problem = if loose { problem.subject_to_between(|x| [x[0] * x[2]], -inf, 100.0) } else { problem };
        let fit = problem.run().unwrap();
        assert_eq!([1, 3].map(|j| fit.covariance().unwrap().status(j)), [ErrorStatus::OnBound; 2], "{fit}");
        assert_close([0, 2].map(|j| errors(&fit)[j]), &rest.standard_errors(), 1e-7);
        assert!(fit.converged() && fit.degrees_of_freedom() == 23 && fit.to_string().contains("on a bound"));
    }
}

#[test]
fn an_inequality_counts_while_it_is_active() {
    let linear = Linear::random(11, 25, 3);
    let on_limit = linear.posed(true).subject_to_linear([[1.0, 1.0, 0.0]], [4.0]).run().unwrap();
    for (limit, expected) in [(4.0, errors(&on_limit)), (9.0, linear.standard_errors())] {
        let problem = linear.posed(true).bounds(0.0, 20.0);
        let fit = problem.subject_to_linear_between([[1.0, 1.0, 0.0]], f64::NEG_INFINITY, limit).run().unwrap();
        assert_close(errors(&fit), &expected, 1e-8);
    }
}

#[test]
fn a_peak_of_no_height_has_no_place() {
    let times: Vec<f64> = (0..30).map(f64::from).collect();
    let dip = |t: f64, p: &[f64]| p[0] * (-((t - p[1]) / 20.0).powi(2)).exp();
    let fit = curve_fit(dip, &times, &[-1.0; 30], [1.0, 12.0]).bounds(0.0, 30.0).run().unwrap();
    let covariance = fit.covariance().unwrap_or_else(|| panic!("{fit}"));
    assert!(covariance.status(0) == ErrorStatus::OnBound && covariance.standard_error(1).is_none(), "{fit}");
}

#[test]
fn a_parameter_whose_effect_vanishes_at_the_minimizer_gets_no_number() {
    // The data call for a negative slope, and the model has a square for it.
    let (times, data) = ([0.0, 1.0, 2.0, 3.0, 4.0], [5.0, 4.2, 2.9, 2.1, 1.0]);
    for exact in [true, false] {
        let problem = curve_fit(|t, p| p[0] + (p[1] - 1.0).powi(2) * t, &times, &data, [1.0, 2.3]);
        let jacobian = |p: &[f64]| times.map(|t| [1.0, 2.0 * (p[1] - 1.0) * t]);
        let fit = if exact { problem.jacobian(jacobian) } else { problem }.run().unwrap();
        assert_eq!(fit.covariance().map(|covariance| covariance.status(1)), Some(ErrorStatus::Undetermined), "{fit}");
    }
}
