//! Each kind of problem on which a verdict is easily false, with its right answer.

use trustopt::method::{Report, Verdict};
use trustopt::minimize;

use super::claims;
use crate::support::functions::{assert_reaches, rosenbrock, rosenbrock_gradient};

/// The runs from the cost alone, and with the gradient.
fn both<const N: usize>(
    cost: impl Fn(&[f64]) -> f64,
    gradient: impl Fn(&[f64]) -> [f64; N],
    start: [f64; N],
) -> [Report<[f64; N]>; 2] {
    [minimize(&cost, start).run().unwrap(), minimize(&cost, start).gradient(gradient).run().unwrap()]
}

#[test]
fn a_variable_may_be_far_smaller_or_larger_than_its_start() {
    for (unit, start) in [(1.38e-23, 0.0), (1.38e-23, 1.0), (6.022e23, 0.0), (6.022e23, 1.0), (1.0, 1e-30)] {
        for report in both(|x| (x[0] / unit - 1.0).powi(2), |x| [2.0 * (x[0] / unit - 1.0) / unit], [start]) {
            assert_reaches(&report, &[unit], 1e-12);
        }
    }
    // From afar this is x⁴.
    for report in both(|x| (x[0] * x[0] - 1e-40).powi(2), |x| [4.0 * x[0] * (x[0] * x[0] - 1e-40)], [1.0]) {
        assert_reaches(&report, &[1e-20f64.copysign(report.x()[0])], 1e-10);
    }
}

#[test]
fn a_huge_variable_does_not_hide_a_small_one() {
    let cost = |x: &[f64]| (x[0] - 6.022e23).powi(2) + (x[1] - 3.0).cosh();
    for report in both(cost, |x| [2.0 * (x[0] - 6.022e23), (x[1] - 3.0).sinh()], [1.0, 1.0]) {
        assert!(claims(&report) && report.x()[0] == 6.022e23 && (report.x()[1] - 3.0).abs() < 1e-6, "{report}");
    }
}

#[test]
fn a_variance_may_shrink_by_twelve_orders() {
    let squares = |p: &[f64]| (p[0] - 5.0).powi(2) + 1e-12;
    let gradient = |p: &[f64]| [2.0 * (p[0] - 5.0) / p[1], (1.0 - squares(p) / p[1]) / p[1]];
    for report in both(|p| p[1].ln() + squares(p) / p[1], gradient, [0.0, 1.0]) {
        assert_reaches(&report, &[5.0, 1e-12], 1e-6);
    }
}

#[test]
fn a_mixture_leaves_the_saddle_of_equal_components() {
    let sample = [0.0, 1.0, 1.0, 2.0, 2.0, 3.0, 7.0, 9.0_f64];
    let bell = |v: f64, mean: f64, width: f64| (-((v - mean) / width).powi(2) / 2.0).exp() / width;
    let cost = |p: &[f64]| match p[0] > 0.0 && p[0] < 1.0 && p[3] > 0.0 && p[4] > 0.0 {
        true => sample.iter().map(|&v| -(p[0] * bell(v, p[1], p[3]) + (1.0 - p[0]) * bell(v, p[2], p[4])).ln()).sum(),
        false => f64::NAN,
    };
    let width = (sample.iter().map(|v| (v - 3.125).powi(2)).sum::<f64>() / 8.0).sqrt();
    let report = minimize(cost, [0.5, 3.125, 3.125, width, width]).run().unwrap();
    // Where the EM algorithm ends.
    assert!(report.converged() && (report.cost() - 8.237_642_6).abs() < 1e-6, "{report}");
}

#[test]
fn a_saddle_of_higher_order_is_left() {
    for report in both(|x| 3.0 * x[0].powi(4) - 4.0 * x[0].powi(3), |x| [12.0 * x[0] * x[0] * (x[0] - 1.0)], [0.0]) {
        assert_reaches(&report, &[1.0], 1e-7);
    }
    let product = |x: &[f64]| x[0] * x[1] * x[2] - 1.0;
    let gradient = |x: &[f64]| [0, 1, 2].map(|i| 2.0 * product(x) * x[(i + 1) % 3] * x[(i + 2) % 3]);
    for report in both(|x| product(x).powi(2), gradient, [0.0; 3]) {
        assert!(report.converged() && report.cost() < 1e-20, "{report}");
    }
}

#[test]
fn a_gradient_that_is_only_dust_does_not_shrink_the_search() {
    let gradient = |x: &[f64]| [12.0 * x[0] * x[0] * (x[0] - 1.0) + 1e-120, 2.0 * x[1]];
    let report = minimize(|x| 3.0 * x[0].powi(4) - 4.0 * x[0].powi(3) + x[1] * x[1], [0.0; 2]).gradient(gradient).run();
    assert_reaches(&report.unwrap(), &[1.0, 0.0], 1e-7);
}

#[test]
fn a_start_on_a_plateau_finds_the_way_down() {
    let terms = |k: f64| (1..=10).map(move |t| (f64::from(t), (-k * f64::from(t)).exp(), (-0.3 * f64::from(t)).exp()));
    let cost = |p: &[f64]| terms(p[0]).map(|(_, model, y)| (model - y).powi(2)).sum();
    let gradient = |p: &[f64]| [terms(p[0]).map(|(t, model, y)| -2.0 * t * model * (model - y)).sum()];
    for report in [50.0, 1e3, 1e6].into_iter().flat_map(|start| both(cost, gradient, [start])) {
        assert_reaches(&report, &[0.3], 1e-8);
    }
}

#[test]
fn plateaus_and_valleys_without_a_minimizer_have_levelled_off() {
    let hill = |x: f64| 1.0 / (1.0 + x * x);
    let reports = [
        both(|x| 1.0 + (-x[0]).exp() + x[1] * x[1], |x| [-(-x[0]).exp(), 2.0 * x[1]], [0.0, 1.0]),
        both(|x| 1.0 + (-x[0]).exp() + x[1] * x[1], |x| [-(-x[0]).exp(), 2.0 * x[1]], [800.0, 0.0]),
        both(|x| 1.0 + hill(x[0]) + x[1] * x[1], |x| [-2.0 * x[0] * hill(x[0]).powi(2), 2.0 * x[1]], [1.0, 1.0]),
        both(
            |x| 1.0 + (-x[0]).exp() + (x[1] - 2.0 * x[0]).powi(2),
            |x| [-(-x[0]).exp() - 4.0 * (x[1] - 2.0 * x[0]), 2.0 * (x[1] - 2.0 * x[0])],
            [0.0, 1.0],
        ),
        // The well is out of sight.
        both(|x| 1.0 - (-(x[0] - 500.0).powi(2) - (x[1] - 700.0).powi(2)).exp(), |_| [0.0; 2], [0.0, 0.0]),
    ];
    for report in reports.as_flattened() {
        assert!(report.verdict() == Verdict::LevelledOff && report.cost() < 1.0 + 1e-12, "{report}");
    }
}

#[test]
fn separable_classes_have_no_best_fit() {
    let fault = |seed: u64| {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let points: Vec<[f64; 2]> = (0..20).map(|_| [rng.f64() - 0.5, rng.f64() - 0.5]).collect();
        let loss =
            |b: &[f64], [u, v]: [f64; 2]| (1.0 + (-(u + v - 0.1).signum() * (b[0] + b[1] * u + b[2] * v)).exp()).ln();
        let report = minimize(|b| points.iter().map(|&point| loss(b, point)).sum::<f64>(), [0.0; 3]).run().unwrap();
        (claims(&report) || report.cost() > 1e-10).then(|| format!("seed {seed}: {}", report.verdict()))
    };
    crate::support::assert_none((0..200).filter_map(fault).collect());
}

#[test]
fn a_run_without_progress_gives_up_early() {
    // The data lie on a line, which the curve reaches only as its amplitude goes to infinity.
    let misfit = |p: &[f64], t: f64| p[0] * (-p[1] * t).exp() + p[2] - (1.0 - t - 0.05 * t * t);
    let cost = |p: &[f64]| 100.0 + (0..10).map(|t| misfit(p, f64::from(t) / 9.0).powi(2)).sum::<f64>();
    let report = minimize(cost, [1.0, 1.0, 0.0]).run().unwrap();
    assert!(report.verdict() == Verdict::LevelledOff && report.iterations() < 2500, "{report}");
}

#[test]
fn a_gradient_tolerance_is_met_on_the_floor_of_a_curved_valley() {
    // Each Newton step lands beside the floor, where the gradient stays above the tolerance for 3,000 steps.
    let across = |x: &[f64]| x[0] * x[1] - 1.0;
    let report = minimize(|x| 1e6 * across(x).powi(2) + x[1] * x[1], [1.0, 1.0])
        .gradient(|x| [2e6 * across(x) * x[1], 2e6 * across(x) * x[0] + 2.0 * x[1]])
        .hessian(|x| {
            let mixed = 2e6 * (across(x) + x[0] * x[1]);
            [[2e6 * x[1] * x[1], mixed], [mixed, 2e6 * x[0] * x[0] + 2.0]]
        })
        .with_gradient_tolerance(1e-3)
        .run()
        .unwrap();
    assert!(report.converged() && report.gradient_norm() <= 1e-3 && report.iterations() < 2000, "{report}");
}

#[test]
fn differences_suit_a_large_covariate_and_a_shift() {
    // The counts are their own means at the answer.
    let covariates = || (0..30).map(|k| 3e4 * (0.7 + 0.02 * f64::from(k)));
    let link = |b: &[f64], z: f64| b[0] + b[1] * z;
    let poisson =
        |b: &[f64]| covariates().map(|z| link(b, z).exp() - link(&[-1.0, 7e-5], z).exp() * link(b, z)).sum::<f64>();
    let report = minimize(poisson, [0.0, 0.0]).run().unwrap();
    assert_reaches(&report, &[-1.0, 7e-5], 1e-7);
    assert!(report.evaluations().costs < 150, "{report}");
    for shift in [1e3, 1e6, 1e9] {
        let report = minimize(|x| rosenbrock(&[x[0] - shift, x[1] - shift]), [shift - 1.2, shift + 1.0]).run().unwrap();
        assert_reaches(&report, &[shift + 1.0; 2], 1e-13);
    }
}

#[test]
fn a_cost_in_single_precision_or_printed_ends_at_its_precision() {
    let report = minimize(|x| f64::from((x[0] as f32 - 3.0).powi(2) + 1000.0), [1.0]).run().unwrap();
    assert!(report.verdict() == Verdict::PrecisionLimit && (report.x()[0] - 3.0).abs() < 0.01, "{report}");
    for digits in [4, 6, 9] {
        let grid = 10f64.powi(digits);
        let report = minimize(|x| ((1.0 + rosenbrock(x)) * grid).round() / grid, [-1.2, 1.0]).run().unwrap();
        assert!(report.verdict() == Verdict::PrecisionLimit && rosenbrock(report.x()) < 10.0 / grid, "{report}");
        assert!((0.03..3.0).contains(&(report.noise() * grid)), "{report}");
    }
    let single = |x: &[f64]| [0, 1].map(|i| f64::from(x[i] as f32));
    for report in both(|x| f64::from(rosenbrock(&single(x)) as f32), |x| rosenbrock_gradient(&single(x)), [-1.2, 1.0]) {
        assert!(claims(&report) && rosenbrock(report.x()) < 1e-10, "{report}");
    }
}

/// `u(end)` for `u' = −rate·u²` and `u(0) = start`, by Heun's method with steps that are halved and doubled.
fn integrate(start: f64, rate: f64, end: f64, tolerance: f64) -> f64 {
    let (mut u, mut t, mut step) = (start, 0.0, 0.1_f64);
    for _ in 0..100_000 {
        let h = step.min(end - t);
        let euler = u - h * rate * u * u;
        let heun = u - h * rate * (u * u + euler * euler) / 2.0;
        let error = (heun - euler).abs() / tolerance;
        step *= if error > 1.0 {
            0.5
        } else if error < 0.2 {
            2.0
        } else {
            1.0
        };
        if error <= 1.0 {
            (u, t) = (heun, t + h);
        }
        if t >= end {
            return u;
        }
    }
    f64::NAN
}

#[test]
fn a_cost_from_an_adaptive_solver_ends_at_its_answer() {
    let cost = |p: &[f64], solve: &dyn Fn(&[f64], f64) -> f64| {
        (1..=8).map(f64::from).map(|t| (solve(p, t) - 2.0 / (1.0 + t) - 0.02 * (5.0 * t).sin()).powi(2)).sum::<f64>()
    };
    let exact = |p: &[f64]| cost(p, &|p, t| p[0] / (1.0 + p[0] * p[1] * t));
    let least = minimize(exact, [2.0, 0.5]).run().unwrap().cost();
    for tolerance in [1e-3, 1e-4, 1e-5, 1e-6] {
        let report = minimize(|p| cost(p, &|p, t| integrate(p[0], p[1], t, tolerance)), [1.5, 0.8]).run().unwrap();
        assert!(claims(&report) && exact(report.x()) < least + tolerance, "{tolerance}\n{report}");
    }
}

#[test]
fn a_start_on_the_edge_of_the_domain_is_taken() {
    let inside = |x: &[f64]| if x.iter().all(|x| *x >= 0.0) { 1.0 } else { f64::NAN };
    let cost = |x: &[f64]| inside(x) * x.iter().map(|x| (x - 1.0).cosh()).sum::<f64>();
    for report in both(cost, |x| [0, 1].map(|i| inside(x) * (x[i] - 1.0).sinh()), [0.0, 0.0]) {
        assert_reaches(&report, &[1.0, 1.0], 1e-7);
    }
    assert_reaches(&minimize(cost, vec![0.0; 120]).run().unwrap(), &[1.0; 120], 1e-6);
    // The curvature there is huge, and makes the Newton step tiny.
    for report in both(|x| x[0] * x[0].ln() - x[0], |x| [x[0].ln()], [1e-60]) {
        assert_reaches(&report, &[1.0], 1e-7);
    }
}

#[test]
fn a_cost_that_is_pressed_against_its_edge_or_a_kink_is_no_minimizer() {
    let pressed = minimize(|x| if x[0] >= 0.0 { x[0] + (x[1] - 1.0).powi(2) } else { f64::NAN }, [1.0, 0.0]);
    let cliff = minimize(|x| if x[0] >= 0.0 { x[0] + (x[1] - 1.0).powi(2) } else { 1e10 }, [1.0, 0.0]);
    let kink = minimize(|x| 10.0 * (x[1] - x[0] * x[0]).abs() + (1.0 - x[0]).abs(), [-1.2, 1.0]);
    let report = kink.run().unwrap();
    assert!(!claims(&report) && report.iterations() < 3000, "{report}");
    for problem in [pressed, cliff] {
        let report = problem.run().unwrap();
        assert_eq!(report.verdict(), Verdict::Stalled, "{report}");
    }
}

#[test]
fn a_run_goes_back_to_a_basin_that_it_left_uphill() {
    // A narrow well at zero, beside a wide and shallow one.
    let wells = [(0.0, 0.3, 3.0), (2.5, 1.0, 1.5)];
    let terms = |x: f64| wells.map(|(centre, width, depth)| ((x - centre) / width, width, depth));
    let cost =
        |x: &[f64]| terms(x[0]).iter().map(|(u, _, depth)| -depth * (-u * u).exp()).sum::<f64>() + x[0] * x[0] / 20.0;
    let gradient = |x: &[f64]| {
        [terms(x[0]).iter().map(|(u, w, depth)| 2.0 * u / w * depth * (-u * u).exp()).sum::<f64>() + x[0] / 10.0]
    };
    let mut returns = 0;
    for k in 0..400 {
        let mut visited = Vec::new();
        let start = -4.0 + f64::from(k) / 100.0;
        let watched = |x: &[f64]| (visited.push(x[0]), gradient(x)).1;
        let curvature = |x: &[f64]| [[(gradient(&[x[0] + 1e-6])[0] - gradient(&[x[0] - 1e-6])[0]) / 2e-6]];
        let report = minimize(cost, [start]).gradient(watched).hessian(curvature).run().unwrap();
        let least = visited.iter().map(|&x| cost(&[x])).fold(f64::INFINITY, f64::min);
        assert!(report.converged() && report.cost() <= least + 1e-12, "from {start}\n{report}");
        returns +=
            usize::from(report.x()[0] < 1.0 && visited.iter().any(|&x| x > 2.0 && gradient(&[x])[0].abs() < 1e-9));
    }
    assert!(returns > 0);
}

#[test]
fn restoration_follows_negative_curvature_and_beyond() {
    let hyperbola = |x: &[f64]| [1.0 + x[0] * x[0] / 9.0 - x[1] * x[1] / 16.0];
    let report = minimize(|x| x[0] * x[0] + x[1] * x[1], [1.0, 0.0]).subject_to(hyperbola).run().unwrap();
    assert_reaches(&report, &[0.0, 4f64.copysign(report.x()[1])], 1e-7);
    // Here the violation is flat to second order.
    let report = minimize(|x| x[0] * x[0], [0.0]).subject_to(|x| [x[0].powi(3) - 8.0]).run().unwrap();
    assert_reaches(&report, &[2.0], 1e-9);
}
