//! Limits with zero multipliers, where curvature decides.

use fastrand::Rng;
use trustopt::minimize;
use trustopt::nalgebra::{DMatrix, DVector};

use super::INF;
use crate::support::random::vector;

#[test]
fn a_maximum_or_a_saddle_on_a_bound_is_left() {
    type Case = (fn(&[f64]) -> f64, f64);
    let cases: [Case; 5] = [
        (|x| -x[0] * x[0] + x[1] * x[1] + x[2] * x[2], -1.0),
        (|x| x[2] - x[0] * x[1], -1.0),
        (|x| x[0] * x[0] + x[1] * x[1] - 3.0 * x[0] * x[1] + x[2] * (x[0] + x[1]) * 9.0, -1.0),
        (|x| 1.0 - x[0].powi(3) + x[1] + x[2], 0.0),
        (|x| 2.0 - x[0] * x[1] * x[2], 1.0),
    ];
    for (index, (cost, least)) in cases.into_iter().enumerate() {
        let identity = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        let problems = [
            minimize(cost, [0.0; 3]).bounds(0.0, 1.0),
            minimize(cost, [0.0; 3]).subject_to_linear_between(identity, 0.0, 1.0),
        ];
        for report in problems.map(|problem| problem.run().unwrap()) {
            assert!(report.converged() && (report.cost() - least).abs() < 1e-9, "{index}: {report}");
        }
    }
}

#[test]
fn negative_curvature_that_leads_outside_does_not_count() {
    let cost =
        |x: &[f64]| (x[0] * x[0] + x[1] * x[1] + 5.0 * x[0] * x[1], [2.0 * x[0] + 5.0 * x[1], 2.0 * x[1] + 5.0 * x[0]]);
    let problem = || minimize(cost, [0.0; 2]).hessian(|_| [[2.0, 5.0], [5.0, 2.0]]).bounds(0.0, 1.0);
    for report in [problem().run().unwrap(), problem().with_gradient_tolerance(1e-8).run().unwrap()] {
        assert!(report.converged() && report.curvature_certified() && report.x() == &[0.0; 2], "{report}");
    }
}

/// By Kaplan's test: no principal submatrix has a positive eigenvector with a negative eigenvalue.
fn is_copositive(matrix: &DMatrix<f64>) -> bool {
    (1..1_u32 << matrix.nrows()).all(|subset| {
        let kept: Vec<usize> = (0..matrix.nrows()).filter(|i| subset >> i & 1 == 1).collect();
        let eigen = matrix.select_rows(&kept).select_columns(&kept).symmetric_eigen();
        let one_signed = |k: usize| eigen.eigenvectors.column(k).min() * eigen.eigenvectors.column(k).max() > 0.0;
        (0..kept.len()).all(|k| eigen.eigenvalues[k] >= 0.0 || !one_signed(k))
    })
}

#[test]
fn a_run_stays_at_the_tip_of_a_cone_only_if_the_hessian_is_copositive() {
    let mut stayed = 0;
    for seed in 0..120 {
        let (rng, n) = (&mut Rng::with_seed(seed), 2 + seed as usize % 5);
        let half = DMatrix::from_columns(&(0..n).map(|_| vector(rng, n)).collect::<Vec<_>>());
        let hessian =
            (&half + half.transpose()).map_with_location(|i, j, entry| if i == j { 0.4 } else { entry + 0.3 });
        let cost = |x: &DVector<f64>| (x.dot(&(&hessian * x)) / 2.0, &hessian * x);
        let problem = minimize(cost, DVector::zeros(n)).hessian(|_| hessian.clone()).bounds(0.0, 1.0);
        let report = if seed % 2 == 0 { problem.with_gradient_tolerance(1e-9) } else { problem }.run().unwrap();
        assert!(report.converged() && (report.cost() == 0.0) == is_copositive(&hessian), "seed {seed}: {report}");
        stayed += usize::from(report.cost() == 0.0);
    }
    assert!((20..100).contains(&stayed));
}

#[test]
fn a_curved_limit_s_own_curvature_counts() {
    // At (0, 1) the multiplier is right, but the circle bends away faster than the cost rises.
    let outside = |x: &[f64]| [x[0] * x[0] + x[1] * x[1]];
    let report =
        minimize(|x| 0.5 * x[0] * x[0] + x[1] * x[1], [0.0, 1.0]).subject_to_between(outside, 1.0, INF).run().unwrap();
    assert!(report.converged() && (report.cost() - 0.5).abs() < 1e-9, "{report}");
}

#[test]
fn a_variable_without_effect_on_its_bound_is_undetermined() {
    let report = minimize(|x| (x[0] - 1.0).cosh(), [0.0, 0.0]).bounds(0.0, 5.0).run().unwrap();
    assert!(report.converged() && report.undetermined() == [1], "{report}");
}
