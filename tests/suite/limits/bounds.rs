use std::cell::Cell;

use trustopt::method::{Side, Verdict};
use trustopt::subproblem::{Auto, Request, Solution, Subproblem, SubproblemSolver};
use trustopt::{Error, minimize};

use super::{INF, assert_near, sides};

#[test]
fn bad_bounds_are_refused_by_variable() {
    for (lower, upper) in [(2.0, 1.0), (f64::NAN, 1.0), (0.0, f64::NAN), (INF, INF), (-INF, -INF)] {
        let failure = minimize(|x| x[0], [0.0; 3]).bounds([0.0, 0.0, lower], [1.0, 1.0, upper]).run().unwrap_err();
        assert!(matches!(failure.cause().downcast_ref(), Some(Error::Invalid { argument: "bounds", .. })));
        assert!(failure.to_string().contains("variable 2"), "{failure}");
    }
    let failure = minimize(|x| x[0], [0.0; 3]).bounds([0.0; 2], 1.0).run().unwrap_err();
    assert!(matches!(failure.cause().downcast_ref(), Some(Error::Dimension { argument: "bounds", found: 2, .. })));
}

#[test]
fn infinite_bounds_change_nothing() {
    let valley = |x: &[f64]| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2);
    assert_eq!(
        minimize(valley, [-1.2, 1.0]).bounds(-INF, INF).run().unwrap(),
        minimize(valley, [-1.2, 1.0]).run().unwrap()
    );
}

#[test]
fn the_report_lists_sides_and_multipliers() {
    let cost = |x: &[f64]| {
        (
            (x[0] + 1.0).powi(2) + (x[1] - 3.0).powi(2) + x[2] * x[3] + x[3] * x[3],
            [2.0 * x[0] + 2.0, 2.0 * x[1] - 6.0, x[3], x[2] + 2.0 * x[3]],
        )
    };
    let report = minimize(cost, [9.0; 4]).bounds([0.1, 0.0, 4.0, -INF], [INF, 0.7, 4.0, INF]).run().unwrap();
    assert!(report.converged() && report.x()[..3] == [0.1, 0.7, 4.0], "{report}");
    assert_eq!(sides(report.active_bounds()), [(0, Side::Lower), (1, Side::Upper), (2, Side::Both)]);
    assert_near(
        &report.active_bounds().iter().map(|active| active.multiplier).collect::<Vec<_>>(),
        &[-2.2, 4.6, 2.0],
        1e-9,
    );
    assert!(report.to_string().contains("0 at lower"));
}

#[test]
fn a_point_with_all_variables_fixed_is_the_answer() {
    let report = minimize(|x| x[0].exp() + x[1], [0.0; 2]).bounds([1.0, 2.0], [1.0, 2.0]).run().unwrap();
    assert!(report.converged() && report.x() == &[1.0, 2.0] && report.evaluations().costs == 1, "{report}");
}

#[test]
fn a_box_narrower_than_a_difference_is_never_left() {
    for width in [1e-6, 1e-10, 1e-14, 3.0 * f64::EPSILON, f64::EPSILON] {
        let cost = |x: &[f64]| {
            assert!((1.0..=1.0 + width).contains(&x[0]));
            (x[0] - 3.0).powi(2) + (x[1] - x[0]).cosh()
        };
        let problem = || minimize(cost, [0.0, 5.0]).bounds([1.0, -INF], [1.0 + width, INF]);
        for report in
            [problem().run().unwrap(), problem().subject_to_between(|x| [x[0] * x[1]], 0.0, 9.0).run().unwrap()]
        {
            assert!(report.converged() && (report.x()[1] - 1.0).abs() < 1e-5, "{width}: {report}");
            assert!(width < 1e-12 || report.x()[0] == 1.0 + width, "{width}: {report}");
        }
    }
}

#[test]
fn a_cost_may_be_undefined_on_its_bounds() {
    // The entropy's minimizers are exp(−1 − price); the last variable belongs on its bound.
    let prices = [0.0, 3.0, 9.0];
    let cost = |x: &[f64]| (0..3).map(|i| x[i] * (x[i].ln() + prices[i])).sum::<f64>() + x[3];
    let gradient = |x: &[f64]| [0, 1, 2, 3].map(|i| if i < 3 { x[i].ln() + prices[i] + 1.0 } else { 1.0 });
    for start in [[0.0; 4], [5.0; 4], [-1.0, 1.0, 0.0, 1.0]] {
        for problem in [minimize(cost, start), minimize(cost, start).gradient(gradient)] {
            let report = problem.bounds(0.0, INF).run().unwrap();
            assert!(report.converged() && report.x()[3] == 0.0, "{start:?}: {report}");
            assert_near(&[0, 1, 2].map(|i| report.x()[i].ln() + prices[i]), &[-1.0; 3], 1e-4);
        }
    }
    let report = minimize(|x| 1e3 * x[0] - x[0].ln(), [1.0]).bounds(0.0, 1.0).run().unwrap();
    assert!(report.converged() && (report.x()[0] - 1e-3).abs() < 1e-9, "{report}");
}

#[test]
fn a_minimizer_on_a_bound_with_an_infinite_slope_is_reached() {
    let cost = |x: &[f64]| 1.0 + x[0].sqrt() + (x[1] - 2.0).powi(2);
    let gradient = |x: &[f64]| [0.5 / x[0].sqrt(), 2.0 * x[1] - 4.0];
    for problem in [minimize(cost, [1.0, 1.0]), minimize(cost, [1.0, 1.0]).gradient(gradient)] {
        let report = problem.bounds(0.0, INF).run().unwrap();
        assert!(
            report.cost() - 1.0 < 1e-12 && matches!(report.verdict(), Verdict::Converged | Verdict::PrecisionLimit),
            "{report}"
        );
    }
}

#[test]
fn noise_is_measured_at_a_corner() {
    let printed = |x: &[f64]| (1e6 * ((x[0] + 1.0).powi(2) + (x[1] + x[0] + 2.0).powi(2) + 0.123_456_78)).round() / 1e6;
    let report = minimize(printed, [3.0, 3.0]).bounds(0.0, 5.0).run().unwrap();
    assert!(report.x() == &[0.0; 2] && (1e-7..1e-6).contains(&report.noise()), "{report}");
    assert_eq!(report.verdict(), Verdict::PrecisionLimit);
}

#[test]
fn a_wrong_gradient_at_a_bound_is_found_and_not_believed() {
    let problem = || minimize(|x| (x[0] - 1.0).powi(2), [0.0]).gradient(|x| [2.0 - 2.0 * x[0]]).bounds(0.0, 3.0);
    assert_eq!(problem().check_derivatives().unwrap().mismatches().len(), 1);
    let report = problem().run().unwrap();
    assert!(!report.converged() || (report.x()[0] - 1.0).abs() < 1e-6, "{report}");
}

#[test]
fn an_open_side_can_be_unbounded() {
    let report = minimize(|x| x[0] - x[1], [1.0, 1.0]).bounds(0.0, INF).run().unwrap();
    assert!(report.verdict() == Verdict::Unbounded && report.x()[0] == 0.0, "{report}");
}

struct Sizes<'a>(Auto, &'a Cell<usize>);

impl SubproblemSolver for Sizes<'_> {
    fn name(&self) -> &str {
        "sizes"
    }

    fn solve_with(&mut self, problem: &Subproblem<'_>, request: &Request<'_>) -> Result<Solution, Error> {
        self.1.set(problem.gradient().len());
        self.0.solve_with(problem, request)
    }
}

#[test]
fn the_plugged_in_solver_gets_the_free_variables() {
    let last = Cell::new(0);
    let cost = |x: &[f64]| (0..5).map(|i| (x[i] - i as f64 + 1.5).cosh()).sum::<f64>();
    let report = minimize(cost, [1.0; 5]).bounds(0.0, INF).with_solver(Sizes(Auto::new(), &last)).run().unwrap();
    assert!(report.converged() && last.get() == 3 && report.fallbacks() == 0, "{report}");
}
