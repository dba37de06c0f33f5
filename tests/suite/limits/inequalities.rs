use std::cell::Cell;

use trustopt::method::{Side, Verdict};
use trustopt::sprs::CsMat;
use trustopt::{Error, Minimize, minimize};

use super::{INF, assert_near, sides};

/// Problem 71 of Hock and Schittkowski, with a linear set that does not bind.
fn hs71(calls: &Cell<u64>) -> Minimize<'_, [f64; 4]> {
    minimize(|x| x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2], [1.0, 5.0, 5.0, 1.0])
        .bounds(1.0, 5.0)
        .subject_to_between(|x| [x.iter().product::<f64>()], 25.0, INF)
        .subject_to_linear_between(CsMat::new((1, 4), vec![0, 2], vec![0, 3], vec![1.0; 2]), -INF, 9.0)
        .subject_to(|x| [x.iter().map(|x| x * x).sum::<f64>() - 40.0])
        .jacobian(|x| [[0, 1, 2, 3].map(|j| 2.0 * x[j])])
        .constraint_hessian_product(|_, y, v, out| {
            calls.update(|calls| calls + 1);
            assert_eq!(y.len(), 1);
            out.iter_mut().zip(v).for_each(|(out, v)| *out = 2.0 * y[0] * v);
        })
}

#[test]
fn sets_of_all_kinds_have_their_own_derivatives() {
    let calls = Cell::new(0);
    let report = hs71(&calls).run().unwrap();
    assert!(report.converged() && calls.get() > 0, "{report}");
    assert_near(report.x(), &[1.0, 4.742_999_6, 3.821_150_0, 1.379_408_3], 1e-6);
    assert_near(report.multipliers(), &[-0.552_293_7, 0.0, 0.161_468_6], 1e-6);
    assert_eq!(sides(report.active_constraints()), [(0, Side::Lower), (2, Side::Both)]);
    assert_eq!(sides(report.active_bounds()), [(0, Side::Lower)]);
}

#[test]
fn the_derivative_check_counts_rows_across_sets() {
    let calls = Cell::new(0);
    assert!(hs71(&calls).check_derivatives().unwrap().holds());
    let wrong = hs71(&calls).subject_to_between(|x| [x[1] * x[2]], 0.0, INF).jacobian(|x| [[0.0, x[2], -x[1], 0.0]]);
    let check = wrong.check_derivatives().unwrap();
    assert_eq!(check.mismatches().iter().map(|wrong| (wrong.row, wrong.column)).collect::<Vec<_>>(), [(3, 2)]);
}

#[test]
fn a_derivative_may_still_come_before_its_set() {
    let report = minimize(|x| x[1], [0.6, 0.8])
        .jacobian(|x| [[2.0 * x[0], 2.0 * x[1]]])
        .subject_to(|x| [x[0] * x[0] + x[1] * x[1] - 1.0])
        .run()
        .unwrap();
    assert!(report.converged() && report.evaluations().jacobians > 0 && (report.cost() + 1.0).abs() < 1e-9);
}

#[test]
fn equal_limits_are_an_equality_at_that_level() {
    let report = minimize(|x| x[0] + x[1], [3.0, 0.0])
        .subject_to_between(|x| [x[0] * x[0] + x[1] * x[1]], 8.0, 8.0)
        .run()
        .unwrap();
    assert!(report.converged() && report.violation() < 1e-9, "{report}");
    assert_near(report.x(), &[-2.0, -2.0], 1e-6);
}

#[test]
fn bad_limits_and_multipliers_are_refused() {
    let problem = || minimize(|x| x[0], [0.0]).subject_to(|x| [x[0]]);
    let crossed = problem().subject_to_between(|x| [x[0]; 2], [0.0, 2.0], 1.0).run().unwrap_err();
    assert!(crossed.to_string().contains("constraint 2"), "{crossed}");
    let failures = [
        ("limits", problem().subject_to_between(|x| [x[0]; 2], [0.0; 3], 1.0)),
        ("limits", problem().subject_to_between(|x| [x[0]], f64::NAN, 1.0)),
        ("multipliers", problem().with_multipliers(&[1.0, 2.0])),
        ("multipliers", problem().with_multipliers(&[f64::NAN])),
    ];
    for (argument, problem) in failures {
        let failure = problem.run().unwrap_err();
        assert!(
            failure.cause().is::<Error>() && failure.to_string().starts_with(&format!("`{argument}`")),
            "{failure}"
        );
    }
}

#[test]
fn a_multiplier_without_its_limit_does_not_pass_the_tolerance() {
    // The start is stationary with the given multiplier, but well inside.
    let problem = minimize(|x| (-x[0], [-1.0]), [0.0]).subject_to_linear_between([[1.0]], -INF, 1.0);
    for multiplier in [1.0, -1.0] {
        let mut again = minimize(|x| (-x[0], [-1.0]), [0.0]).subject_to_linear_between([[1.0]], -INF, 1.0);
        again = again.with_multipliers(&[multiplier]).with_gradient_tolerance(1e-8);
        let report = again.run().unwrap();
        assert!(report.converged() && report.x() == &[1.0] && report.multipliers() == [1.0], "{report}");
    }
    assert_eq!(problem.with_multipliers(&[1.0]).run().unwrap().x(), &[1.0]);
}

#[test]
fn a_warm_start_takes_fewer_iterations_than_the_point_alone_or_a_cold_one() {
    // The smallest circle around some points, as they move.
    let problem = |shift: f64, start: [f64; 3]| {
        let points = [[0.0, 0.0], [4.0 + shift, 0.0], [1.0, 3.0 + shift], [2.0, 1.0]];
        minimize(|x| (x[2], [0.0, 0.0, 1.0]), start)
            .subject_to_between(
                move |x: &[f64]| points.map(|[a, b]| (x[0] - a).powi(2) + (x[1] - b).powi(2) - x[2]),
                -INF,
                0.0,
            )
            .with_gradient_tolerance(1e-7)
    };
    let first = problem(0.0, [9.0; 3]).run().unwrap();
    assert_near(first.x(), &[2.0, 1.0, 5.0], 1e-6);
    let [cold, plain, warm] =
        [problem(-0.1, [9.0; 3]), problem(-0.1, *first.x()), problem(-0.1, [9.0; 3]).warm_start(&first)]
            .map(|problem| problem.run().unwrap());
    assert!(
        warm.converged()
            && warm.iterations() <= 2
            && warm.iterations() <= plain.iterations()
            && warm.iterations() < cold.iterations(),
        "{warm}\n{plain}\n{cold}"
    );
    assert_near(warm.x(), cold.x(), 1e-6);
}

#[test]
fn a_start_where_the_violation_is_greatest_is_not_called_infeasible() {
    let ring = |x: &[f64]| [x[0] * x[0] + x[1] * x[1]];
    let report =
        minimize(|x| x[0] + 2.0 * x[1], [0.0; 2]).bounds(0.0, INF).subject_to_between(ring, 1.0, 4.0).run().unwrap();
    assert!(report.converged() && report.violation() < 1e-9, "{report}");
    let report = minimize(|x| x[0] + x[1], [0.0; 2])
        .bounds(0.0, INF)
        .subject_to_between(|x| [x[0] * x[1]], 1.0, INF)
        .run()
        .unwrap();
    assert!(report.converged() && (report.cost() - 2.0).abs() < 1e-8, "{report}");
}

#[test]
fn a_linear_program_that_cycles_in_the_simplex_method_is_solved() {
    // Beale's example: six limits meet at the start, in four variables.
    let rows = [[0.25, -8.0, -1.0, 9.0], [0.5, -12.0, -0.5, 3.0], [0.0, 0.0, 1.0, 0.0]];
    let report = minimize(|x| -0.75 * x[0] + 20.0 * x[1] - 0.5 * x[2] + 6.0 * x[3], [0.0; 4])
        .bounds(0.0, INF)
        .subject_to_linear_between(rows, -INF, [0.0, 0.0, 1.0])
        .run()
        .unwrap();
    assert!(report.converged(), "{report}");
    assert_near(report.x(), &[1.0, 0.0, 1.0, 0.0], 1e-9);
}

#[test]
fn a_feasible_ray_is_unbounded() {
    let report =
        minimize(|x| -x[0] - x[1], [0.0; 2]).subject_to_linear_between([[1.0, -2.0]], -1.0, 1.0).run().unwrap();
    assert_eq!(report.verdict(), Verdict::Unbounded, "{report}");
}
