//! The outer method with equality constraints.

use std::cell::RefCell;

use trustopt::adapter::ArgminSolver;
use trustopt::linalg::SymmetricMatrix;
use trustopt::method::{Scaling, Verdict};
use trustopt::model::HessianEstimate;
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::sprs::{CsMat, TriMat};
use trustopt::subproblem::{Auto, Builtin, SubproblemSolver};
use trustopt::{Error, Minimize, minimize};

use crate::support::functions::*;
use crate::support::owned::{Bound, Form};
use crate::support::random::{Planted, planted};

fn sparse<const N: usize>(rows: &[[f64; N]]) -> CsMat<f64> {
    let mut entries = TriMat::new((rows.len(), N));
    rows.iter()
        .enumerate()
        .for_each(|(i, row)| row.iter().enumerate().for_each(|(j, &value)| entries.add_triplet(i, j, value)));
    entries.to_csc()
}

/// The problem with this Jacobian dense, sparse, and left to differences.
fn each_jacobian<'a, const M: usize, const N: usize>(
    problem: impl Fn() -> Minimize<'a, [f64; N]>,
    jacobian: impl Fn(&[f64]) -> [[f64; N]; M] + Copy + 'a,
) -> [Minimize<'a, [f64; N]>; 3] {
    [problem().jacobian(jacobian), problem().jacobian(move |x| sparse(&jacobian(x))), problem()]
}

/// Hock and Schittkowski's problem 78, with each constraint multiplied by a factor. `M` may list them twice.
fn hs78<'a, const M: usize>(factors: [f64; M]) -> [Minimize<'a, [f64; 5]>; 3] {
    let problem = move || {
        minimize(|x| x.iter().product::<f64>(), [-2.0, 1.5, 2.0, -1.0, -1.0])
            .gradient(|x| [0, 1, 2, 3, 4].map(|i| (0..5).filter(|&j| j != i).map(|j| x[j]).product::<f64>()))
            .subject_to(move |x| {
                let c = [
                    x.iter().map(|x| x * x).sum::<f64>() - 10.0,
                    x[1] * x[2] - 5.0 * x[3] * x[4],
                    x[0].powi(3) + x[1].powi(3) + 1.0,
                ];
                std::array::from_fn::<_, M, _>(|i| factors[i] * c[i % 3])
            })
    };
    each_jacobian(problem, move |x| {
        let rows = [
            [0, 1, 2, 3, 4].map(|j| 2.0 * x[j]),
            [0.0, x[2], x[1], -5.0 * x[4], -5.0 * x[3]],
            [3.0 * x[0] * x[0], 3.0 * x[1] * x[1], 0.0, 0.0, 0.0],
        ];
        std::array::from_fn::<_, M, _>(|i| rows[i % 3].map(|entry| factors[i] * entry))
    })
}

const HS78: [f64; 5] = [-1.717143, 1.595709, 1.827247, -0.7636413, -0.763645];

#[test]
fn a_start_where_both_gradients_vanish_is_left() {
    let problem = || {
        minimize(|x| x[0] * x[0] + x[1] * x[1], [0.0; 2])
            .gradient(|x| [2.0 * x[0], 2.0 * x[1]])
            .subject_to(|x| [1.0 + x[0] * x[0] / 9.0 - x[1] * x[1] / 16.0])
    };
    let exact = || {
        problem()
            .hessian(|_| [[2.0, 0.0], [0.0, 2.0]])
            .constraint_hessian(|_, y| [[2.0 * y[0] / 9.0, 0.0], [0.0, -y[0] / 8.0]])
    };
    let jacobian = |x: &[f64]| [[2.0 * x[0] / 9.0, -x[1] / 8.0]];
    for problem in each_jacobian(exact, jacobian).into_iter().chain(each_jacobian(problem, jacobian)) {
        let report = problem.run().unwrap();
        assert_reaches(&report, &[0.0, 4f64.copysign(report.x()[1])], 1e-6);
        assert!((report.multipliers()[0] - 16.0).abs() < 1e-5, "{report}");
    }
}

#[test]
fn constraints_listed_twice_or_rescaled_give_the_same_answer() {
    let once = [[1.0; 3], [1e8, 1.0, 1.0], [1.0, 1e-8, 1.0], [1e-8, 1.0, 1e8]].into_iter().flat_map(hs78);
    for problem in once.chain(hs78([1.0; 6])).chain(hs78([1.0, 1.0, 1.0, -3.0, 1e8, 1e-8])) {
        assert_reaches(&problem.run().unwrap(), &HS78, 1e-5);
    }
}

#[test]
fn more_consistent_equations_than_variables_fix_the_point() {
    let rows = [[0.0, 1.0], [2.0, 3.0], [4.0, 5.0]];
    let general = each_jacobian(
        || exact_rosenbrock().subject_to(move |x| rows.map(|row| row[0] * x[0] + row[1] * x[1] - 1.0)),
        move |_| rows,
    );
    let linear = [
        exact_rosenbrock().subject_to_linear(rows, [1.0; 3]),
        exact_rosenbrock().subject_to_linear(sparse(&rows), [1.0; 3]),
    ];
    for problem in general.into_iter().chain(linear) {
        assert_reaches(&problem.run().unwrap(), &[-1.0, 1.0], 1e-8);
    }
}

#[test]
fn linear_constraints_are_asked_for_their_matrix_once() {
    let report = exact_rosenbrock().subject_to_linear([[1.0, -2.0]], [-1.0]).run().unwrap();
    assert!(report.converged() && report.iterations() > 2 && report.evaluations().jacobians == 1, "{report}");
}

#[test]
fn inconsistent_constraints_end_at_the_least_violation() {
    let lines =
        each_jacobian(|| exact_rosenbrock().subject_to(|x| [x[0] + x[1] - 1.0, x[0] + x[1] - 2.0]), |_| [[1.0; 2]; 2]);
    for problem in lines.into_iter().chain([exact_rosenbrock().subject_to_linear([[1.0; 2]; 2], [1.0, 2.0])]) {
        let report = problem.with_target_cost(1e9).run().unwrap();
        assert!(report.verdict() == Verdict::Infeasible && (report.violation() - 0.5).abs() < 1e-6, "{report}");
    }
    let imaginary = || exact_rosenbrock().subject_to(|x| [x[0] * x[0] + x[1] * x[1] + 1.0]);
    for problem in each_jacobian(imaginary, |x| [[2.0 * x[0], 2.0 * x[1]]]) {
        let report = problem.run().unwrap();
        assert!(report.verdict() == Verdict::Infeasible && (report.violation() - 1.0).abs() < 1e-6, "{report}");
    }
}

#[test]
fn a_far_constraint_is_not_called_infeasible() {
    let report = minimize(|x| x[1] * x[1], [0.0, 1.0]).subject_to_linear([[1.0, 0.0]], [1e15]).run().unwrap();
    assert_reaches(&report, &[1e15, 0.0], 1e-5);
}

#[test]
fn a_constrained_maximum_is_left() {
    let problem = || {
        minimize(|x| (x[2], [0.0, 0.0, 1.0]), [0.0, 0.0, 1.0])
            .subject_to(|x| [x.iter().map(|x| x * x).sum::<f64>() - 1.0])
    };
    for problem in each_jacobian(problem, |x| [[0, 1, 2].map(|j| 2.0 * x[j])]) {
        let report = problem.run().unwrap();
        assert_reaches(&report, &[0.0, 0.0, -1.0], 1e-6);
        assert!((report.multipliers()[0] - 0.5).abs() < 1e-6);
    }
}

#[test]
fn convergence_on_a_curved_constraint_is_quadratic() {
    let errors = RefCell::new(Vec::new());
    let report = minimize(|x| 2.0 * (x[0] * x[0] + x[1] * x[1] - 1.0) - x[0], [0.1f64.cos(), 0.1f64.sin()])
        .gradient(|x| {
            errors.borrow_mut().push((x[0] - 1.0).hypot(x[1]));
            [4.0 * x[0] - 1.0, 4.0 * x[1]]
        })
        .hessian(|_| [[4.0, 0.0], [0.0, 4.0]])
        .subject_to(|x| [x[0] * x[0] + x[1] * x[1] - 1.0])
        .jacobian(|x| [[2.0 * x[0], 2.0 * x[1]]])
        .constraint_hessian(|_, y| [[2.0 * y[0], 0.0], [0.0, 2.0 * y[0]]])
        .run()
        .unwrap();
    assert_reaches(&report, &[1.0, 0.0], 1e-8);
    let errors = errors.take();
    assert!(
        report.rejections() == 0 && errors.windows(2).all(|pair| pair[1] <= 2.0 * pair[0] * pair[0] + 1e-15),
        "{errors:?}"
    );
}

#[test]
fn a_constraint_that_is_nan_rejects_the_step() {
    let outside = RefCell::new(0);
    let constraint = |x: &[f64]| {
        *outside.borrow_mut() += u32::from(x[0] <= 0.0);
        [x[1] - x[0].ln()]
    };
    let report = minimize(|x| x[0] - x[1], [30.0, 30f64.ln()]).subject_to(constraint).run().unwrap();
    assert_reaches(&report, &[1.0, 0.0], 1e-5);
    assert!(outside.take() > 0);
}

#[test]
fn one_quadratic_equality_agrees_with_the_subproblem_solver() {
    let mut compared = 0;
    for seed in 0..400 {
        let Planted { problem, size, .. } = planted(seed, 6, false);
        let Bound::General { matrix, vector, lower, upper } = &problem.bound else { continue };
        let global = problem.solve(&mut Auto::new(), Form::Dense).unwrap();
        if lower != upper || matrix.amax() == 0.0 {
            continue;
        }
        let report = minimize(
            |x: &DVector<f64>| problem.value(x.as_slice()),
            DVector::from_column_slice(global.x()).add_scalar(1e-3),
        )
        .gradient(|x| &problem.hessian * x + &problem.gradient)
        .hessian(|_| problem.hessian.clone())
        .subject_to(|x| [(matrix * x / 2.0 + vector).dot(x) - upper])
        .jacobian(|x| (matrix * x + vector).transpose())
        .constraint_hessian(|_, y| matrix * y[0])
        .run()
        .unwrap();
        assert!(
            report.converged() && (report.cost() - global.value()).abs() <= 1e-6 * size,
            "seed {seed}\n{report}\n{global}"
        );
        assert!((report.multipliers()[0] - global.multiplier().unwrap()).abs() < 1e-4, "seed {seed}");
        compared += 1;
    }
    assert!(compared > 50);
}

#[test]
fn every_solver_takes_the_tangential_step() {
    let boxed = |solver: Builtin| Box::new(solver) as Box<dyn SubproblemSolver>;
    for mut solver in Builtin::all().map(boxed).chain(ArgminSolver::all().map(|solver| Box::new(solver) as _)) {
        for form in 0..2 {
            let problem = hs78([1.0; 3]).into_iter().nth(form).unwrap();
            assert_reaches(&problem.with_solver(&mut solver).run().unwrap(), &HS78, 1e-5);
        }
    }
}

#[test]
fn every_scaling_and_estimate_works_with_constraints() {
    let full = |shift: f64| {
        Scaling::Matrix(
            SymmetricMatrix::try_from(&DMatrix::from_fn(
                5,
                5,
                |i, j| if i == j { 3.0 + i as f64 - shift } else { 0.5 },
            ))
            .unwrap(),
        )
    };
    for scaling in [Scaling::Adaptive, Scaling::TypicalSizes(vec![1.0, 2.0, 0.5, 1.0, 3.0]), full(0.0), full(4.0)] {
        hs78([1.0; 3])
            .into_iter()
            .for_each(|problem| assert_reaches(&problem.with_scaling(scaling.clone()).run().unwrap(), &HS78, 1e-5));
    }
    for estimate in [HessianEstimate::Products, HessianEstimate::Sr1, HessianEstimate::Bfgs] {
        hs78([1.0; 3])
            .into_iter()
            .for_each(|problem| assert_reaches(&problem.with_hessian_estimate(estimate).run().unwrap(), &HS78, 1e-5));
    }
}

#[test]
fn a_long_dense_row_needs_no_basis_of_the_null_space() {
    let n = 20_000;
    let report = minimize(
        |x| (x.iter().map(|x| x.exp()).sum::<f64>(), x.iter().map(|x| x.exp()).collect::<Vec<_>>()),
        (0..n).map(|i| f64::from(i).sin()).collect::<Vec<_>>(),
    )
    .subject_to_linear(vec![vec![1.0; n as usize]], [f64::from(n)])
    .run()
    .unwrap();
    assert_reaches(&report, &vec![1.0; n as usize], 1e-6);
}

#[test]
fn a_least_norm_problem_converges_from_the_origin() {
    // The Lagrangian's gradient is zero all the way.
    for n in [11, 100, 101, 3001] {
        let (starts, columns) = ((0..n).map(|i| 2 * i).collect(), (1..n).flat_map(|j| [j - 1, j]).collect());
        let report = minimize(|x| (x.iter().map(|x| x * x / 2.0).sum::<f64>(), x.to_vec()), vec![0.0; n])
            .subject_to_linear(CsMat::new((n - 1, n), starts, columns, [-1.0, 1.0].repeat(n - 1)), vec![1.0; n - 1])
            .run()
            .unwrap();
        assert_reaches(&report, &(0..n).map(|i| i as f64 - (n - 1) as f64 / 2.0).collect::<Vec<_>>(), 1e-8);
    }
}

#[test]
fn an_unbounded_problem_says_so() {
    let report = minimize(|x| (x[0], [1.0, 0.0]), [0.0, 0.0]).subject_to_linear([[1.0, -1.0]], [1.0]).run().unwrap();
    assert_eq!(report.verdict(), Verdict::Unbounded, "{report}");
}

#[test]
fn bad_constraints_get_a_typed_error() {
    let circle = || exact_rosenbrock().subject_to(|x| [x[0] * x[0] + x[1] * x[1] - 1.0]);
    let failures = [
        ("jacobian", circle().jacobian(|_| [[1.0; 3]])),
        ("jacobian", circle().jacobian(|_| [[1.0; 2]; 2])),
        ("jacobian", circle().jacobian(|_| sparse(&[[f64::NAN, 1.0]]))),
        ("constraint_hessian", circle().constraint_hessian(|_, _| [[1.0]])),
        ("constraints", exact_rosenbrock().subject_to(|_| [f64::NAN])),
        ("constraints", exact_rosenbrock().subject_to(|x| vec![x[0]; if x[0] < -1.1 { 1 } else { 2 }])),
        ("matrix", exact_rosenbrock().subject_to_linear([[1.0; 3]], [1.0])),
        ("values", exact_rosenbrock().subject_to_linear([[1.0; 2]], [1.0; 2])),
        ("limits", circle().subject_to_linear_between([[1.0; 2]], 1.0, 0.0)),
        ("subject_to", exact_rosenbrock().jacobian(|_| [[1.0; 2]])),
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
fn a_constraint_whose_gradient_fades_is_still_met() {
    for start in [10.0, 30.0, 80.0] {
        let problem = || {
            minimize(|x| x[0] + x[1] * x[1] + x[2] * x[2], [start, 3.0, 1.0])
                .subject_to(|x| [x[0].exp() - 1.0, x[1] + x[2] - 1.0])
        };
        for problem in each_jacobian(problem, |x| [[x[0].exp(), 0.0, 0.0], [0.0, 1.0, 1.0]]) {
            let report = problem.run().unwrap();
            assert!(report.converged() && (report.cost() - 0.5).abs() < 1e-7, "{start}: {report}");
        }
    }
}

/// The rank-two relaxation of a graph's largest stable set. Where both ends of an edge vanish, so does its gradient.
#[test]
fn a_jacobian_that_loses_rank_does_not_pin_the_run() {
    const K: usize = 20;
    let sums = |x: &[f64]| [x[..K].iter().sum::<f64>(), x[K..].iter().sum()];
    let converged = (0..12).filter(|&seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        let edges = random.choose_multiple((0..K).flat_map(|i| (0..i).map(move |j| (i, j))), 32);
        let ends = |row: usize| [0, K].map(|half| (edges[row].0 + half, edges[row].1 + half));
        let constraints = |x: &[f64]| {
            let products = (0..32).map(|row| ends(row).iter().map(|&(i, j)| x[i] * x[j]).sum::<f64>());
            products.chain([x.iter().map(|x| x * x).sum::<f64>() - 1.0]).collect::<Vec<_>>()
        };
        let jacobian = |x: &[f64]| {
            let mut matrix = DMatrix::from_fn(33, 2 * K, |row, j| if row == 32 { 2.0 * x[j] } else { 0.0 });
            for (row, (i, j)) in (0..32).flat_map(|row| ends(row).map(|pair| (row, pair))) {
                (matrix[(row, i)], matrix[(row, j)]) = (x[j], x[i]);
            }
            matrix
        };
        let constraint_hessian = |_: &[f64], y: &[f64]| {
            let mut matrix = DMatrix::identity(2 * K, 2 * K) * 2.0 * y[32];
            for (row, (i, j)) in (0..32).flat_map(|row| ends(row).map(|pair| (row, pair))) {
                (matrix[(i, j)], matrix[(j, i)]) = (y[row], y[row]);
            }
            matrix
        };
        let report = minimize(|x| -sums(x).iter().map(|sum| sum * sum).sum::<f64>(), vec![1.0; 2 * K])
            .gradient(|x| (0..2 * K).map(|i| -2.0 * sums(x)[i / K]).collect::<Vec<_>>())
            .hessian(|_| DMatrix::from_fn(2 * K, 2 * K, |i, j| if i / K == j / K { -2.0 } else { 0.0 }))
            .subject_to(constraints)
            .jacobian(jacobian)
            .constraint_hessian(constraint_hessian)
            .with_gradient_tolerance(1e-5)
            .with_constraint_tolerance(1e-6)
            .with_max_iters(1000)
            .run()
            .unwrap();
        assert!(report.verdict() != Verdict::PrecisionLimit || report.gradient_norm() < 1e-2, "{report}");
        report.converged()
    });
    assert!(converged.count() >= 11);
}
