//! Bad input to a fit gets an error that names it.

use std::cell::Cell;

use fastrand::Rng;
use trustopt::{LeastSquares, Loss, curve_fit, least_squares, minimize};

fn line<'a>() -> LeastSquares<'a, [f64; 2]> {
    curve_fit(|t, p| p[0] + p[1] * t, &[0.0, 1.0, 2.0], &[1.0, 2.0, 4.0], [0.0; 2])
}

#[test]
fn each_bad_argument_is_named() {
    let calls = Cell::new(0);
    let growing = |x: &[f64]| vec![x[0] - 1.0; 2 + calls.replace(calls.get() + 1).min(1)];
    let problems = [
        (curve_fit(|t, p| p[0] * t, &[1.0, 2.0], &[1.0], [0.0; 2]), "`observations` has size 1"),
        (curve_fit(|t, p| p[0] * t, &[1.0, 2.0], &[1.0, f64::NAN], [0.0; 2]), "`residuals` is NaN at entry 1"),
        (least_squares(|_| Vec::new(), [0.0; 2]), "`residuals` is empty"),
        (least_squares(growing, [0.0; 2]), "`residuals` has size 3"),
        (line().with_weights([1.0; 2]), "`weights` has size 2"),
        (line().with_weights([1.0, -1.0, 1.0]), "`weights` is -1.0 at entry 1"),
        (line().with_standard_deviations([1.0, 1.0, 0.0]), "`standard_deviations` is 0.0 at entry 2"),
        (line().with_standard_deviations([f64::NAN; 3]), "`standard_deviations` is NaN at entry 0"),
        (line().with_loss(Loss::Huber(0.0)), "`loss` is 0"),
        (line().with_loss(Loss::Cauchy(1.0)).with_scaled_errors(false), "`scaled_errors` is false"),
        (line().with_names(["a"]), "`names` has size 1"),
        (line().with_covariance_of([2]), "`covariance_of` is 2"),
        (line().with_covariance_of(0..), "too many"),
        (line().jacobian(|_| [[1.0; 3]; 2]), "transpose it"),
        (line().jacobian(|_| [[1.0; 2]; 4]).with_weights([1.0; 3]), "`jacobian` has size 4"),
        (line().jacobian(|_| vec![vec![1.0; 2], vec![1.0], vec![1.0; 2]]), "`jacobian` has size 1"),
        (line().jacobian(|_| [[1.0, 0.0], [1.0, 1.0], [f64::NAN, 2.0]]), "`jacobian` is NaN at entry 4"),
        (line().with_jacobian_pattern(&trustopt::sprs::CsMat::<f64>::eye(2)), "`jacobian_pattern` has size 2"),
    ];
    for (problem, expected) in problems {
        let failure = problem.run().map(drop).expect_err(expected);
        assert!(failure.cause().is::<trustopt::Error>() && failure.to_string().contains(expected), "{failure}");
    }
    assert!(minimize(|x| x[0] * x[0], [1.0]).with_covariance_of([1]).run().is_err());
}

#[test]
fn a_closures_error_comes_back_intact_at_any_call() {
    for (last, exact) in (0..60).flat_map(|last| [(last, true), (last, false)]) {
        let calls = Cell::new(0);
        let counted = || if calls.replace(calls.get() + 1) == last { Err(std::fmt::Error) } else { Ok(()) };
        let problem =
            least_squares(|x| counted().map(|()| [10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0], x[1]]), [-1.2, 1.0]);
        let jacobian = |x: &[f64]| counted().map(|()| [[-20.0 * x[0], 10.0], [-1.0, 0.0], [0.0, 1.0]]);
        match if exact { problem.jacobian(jacobian) } else { problem }.run() {
            Ok(fit) => assert!(fit.converged() && calls.get() <= last),
            Err(failure) => assert!(failure.cause().is::<std::fmt::Error>(), "{failure}"),
        }
    }
}

#[test]
fn wild_residuals_and_jacobians_end_without_a_panic_or_a_nan() {
    let wild = [0.0, 1.0, -3.0, 1e-310, 1e-160, 1e150, -1e160, 1e308, f64::INFINITY, f64::NAN];
    for seed in 0..600 {
        let (rng, calls) = (&mut Rng::with_seed(seed), Cell::new(0));
        let mut pick = || wild[rng.usize(..wild.len())];
        let (scale, unit, spoilt, width, from) = (pick(), pick(), pick(), pick(), seed % 17);
        let spoil = |value: f64| if calls.replace(calls.get() + 1) % 23 > 5 + from { spoilt } else { scale * value };
        let residuals = |x: &[f64]| [spoil((x[0] / unit).sin() - x[1]), scale * (x[1] - 2.0), scale * x[0] / unit];
        let jacobian = |x: &[f64]| [[spoil((x[0] / unit).cos() / unit), -scale], [0.0, scale], [scale / unit, 0.0]];
        let loss = [Loss::Squares, Loss::Squares, Loss::Huber(width), Loss::SoftL1(width), Loss::Cauchy(width)];
        let problem = least_squares(residuals, [unit, 0.0]).with_loss(loss[seed as usize % 5]).with_max_iters(60);
        let Ok(fit) = if seed % 2 == 0 { problem.jacobian(jacobian) } else { problem }.run() else { continue };
        let errors = fit.standard_errors().into_iter().flatten();
        assert!(errors.chain(*fit.x()).all(f64::is_finite), "{seed}: {fit}");
    }
}

#[test]
fn a_wrong_jacobian_is_found() {
    let check = line().jacobian(|_| [[1.0, 0.0], [1.0, 1.0], [1.0, -2.0]]).check_derivatives().unwrap();
    let places: Vec<_> = check.mismatches().iter().map(|wrong| (wrong.derivative, wrong.row, wrong.column)).collect();
    assert_eq!(places, [("residual_jacobian", 2, 1)]);
    for (last, holds) in [(2.0, true), (3.0, false)] {
        let problem = line().with_weights([1.0, 2.0, 3.0]).jacobian_products(
            |_, v, out| out.copy_from_slice(&[v[0], v[0] + v[1], v[0] + 2.0 * v[1]]),
            |_, u, out| out.copy_from_slice(&[u[0] + u[1] + u[2], u[1] + last * u[2]]),
        );
        assert_eq!(problem.check_derivatives().unwrap().holds(), holds);
    }
}
