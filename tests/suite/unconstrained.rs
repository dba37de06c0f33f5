//! The outer method without constraints, with default settings unless a test is about one.

use std::cell::RefCell;
use std::collections::HashSet;

use trustopt::linalg::SymmetricMatrix;
use trustopt::method::{Scaling, Verdict};
use trustopt::nalgebra::{DMatrix, DVector, dvector};
use trustopt::sprs::CsMat;
use trustopt::subproblem::{Builtin, Request, Solution, Spectral, Subproblem, SubproblemSolver};
use trustopt::{Error, Failure, Minimize, minimize};

use crate::support::functions::*;

fn error_of<P, T: std::fmt::Debug>(outcome: Result<T, Failure<P>>) -> Error {
    outcome.unwrap_err().cause().downcast_ref::<Error>().unwrap().clone()
}

#[test]
fn a_start_at_the_minimizer_stops_at_once() {
    let report = minimize(|x| x[0] * x[0], [0.0]).gradient(|x| [2.0 * x[0]]).hessian(|_| [[2.0]]).run().unwrap();
    assert!(report.converged() && report.curvature_certified());
    assert_eq!((report.iterations(), report.evaluations().costs), (0, 1));
    let by_differences = minimize(|x| x[0] * x[0], [0.0]).run().unwrap();
    assert!(by_differences.converged() && by_differences.iterations() == 0);
}

#[test]
fn a_saddle_is_left_by_every_solver_in_every_form() {
    for (start, solver) in
        [[0.0, 0.0], [1.0, 0.0], [1.0, 1e-20]].into_iter().flat_map(|start| Builtin::all().map(move |s| (start, s)))
    {
        let cost = || minimize(|x| x[0] * x[0] - x[1] * x[1] + x[1].powi(4) / 4.0, start).with_solver(solver.clone());
        let gradient = || cost().gradient(|x| [2.0 * x[0], x[1].powi(3) - 2.0 * x[1]]);
        let stored = gradient().hessian(|x| [[2.0, 0.0], [0.0, 3.0 * x[1] * x[1] - 2.0]]);
        let free = gradient()
            .hessian_product(|x, v, out| out.copy_from_slice(&[2.0 * v[0], (3.0 * x[1] * x[1] - 2.0) * v[1]]));
        for (form, problem) in [stored, free, gradient(), cost()].into_iter().enumerate() {
            let report = problem.run().unwrap();
            assert!(
                report.converged() && (report.cost() + 1.0).abs() < 1e-10,
                "{start:?} {} {form}\n{report}",
                solver.name()
            );
        }
    }
}

#[test]
fn trial_points_may_leave_the_domain() {
    let outside = RefCell::new(0);
    let cost = |x: &[f64]| {
        *outside.borrow_mut() += u32::from(x[0] <= 0.0);
        x[0] - x[0].ln()
    };
    let exact = minimize(cost, [30.0]).gradient(|x| [1.0 - 1.0 / x[0]]).hessian(|x| [[x[0].powi(-2)]]);
    assert_reaches(&exact.run().unwrap(), &[1.0], 1e-7);
    assert!(outside.take() > 0);
    assert_reaches(&minimize(cost, [30.0]).run().unwrap(), &[1.0], 1e-5);
}

#[test]
fn a_derivative_that_is_not_finite_rejects_the_point() {
    let hole = |x: &[f64]| if (-0.5..0.0).contains(&x[0]) && x[1] < 0.0 { f64::NAN } else { 1.0 };
    assert_reaches(
        &exact_rosenbrock().gradient(|x| rosenbrock_gradient(x).map(|g| g * hole(x))).run().unwrap(),
        &[1.0; 2],
        1e-6,
    );
    let mut calls = 0;
    let once = exact_rosenbrock().hessian(|x| {
        calls += 1;
        if calls == 3 { [[f64::INFINITY; 2]; 2] } else { rosenbrock_hessian(x) }
    });
    assert_reaches(&once.run().unwrap(), &[1.0; 2], 1e-6);
}

#[test]
fn what_is_not_finite_at_the_start_is_named() {
    let failures = [
        ("cost", minimize(|x| x[0].ln(), [-1.0, 1.0]).run()),
        ("start", minimize(rosenbrock, [1.0, f64::NAN]).run()),
        ("gradient", exact_rosenbrock().gradient(|_| [0.0, f64::INFINITY]).run()),
        ("hessian", exact_rosenbrock().hessian(|_| [[f64::NAN; 2]; 2]).run()),
        ("hessian", exact_rosenbrock().hessian_product(|_, _, out| out.fill(f64::NAN)).run()),
    ];
    for (name, outcome) in failures {
        let error = error_of(outcome);
        assert!(matches!(error, Error::NotFinite { argument, .. } if argument == name), "{error}");
    }
}

#[test]
fn offsets_factors_and_units_change_nothing() {
    let plain = [1.0; 2];
    let variants = [
        (1e9, 1.0, plain),
        (1e13, 1.0, plain),
        (0.0, 1e12, plain),
        (0.0, 1e-12, plain),
        (0.0, 1e150, plain),
        (0.0, 1e-150, plain),
    ];
    let units = [[1e-6; 2], [1e6; 2], [1e-6, 1e6], [1e6, 1e-6], [1e-40; 2], [1e40; 2]].map(|units| (0.0, 1.0, units));
    for (offset, factor, units) in variants.into_iter().chain(units) {
        let report = scaled_rosenbrock(offset, factor, units).run().unwrap();
        assert_reaches(&report, &units, 1e-6);
        assert!(report.iterations() < 120, "{offset} {factor} {units:?}\n{report}");
    }
}

#[test]
fn failures_have_their_own_verdicts() {
    let concave = |start| minimize(|x| -x[0] * x[0], [start]).gradient(|x| [-2.0 * x[0]]).hessian(|_| [[-2.0]]);
    let unbounded = [
        concave(1.0),
        concave(0.0),
        minimize(|x| -x[0] * x[0], [1.0]),
        minimize(|x| x[0], [0.0]),
        minimize(|x| -x[0].exp(), [0.0]),
    ];
    for problem in unbounded {
        let report = problem.run().unwrap();
        assert_eq!(report.verdict(), Verdict::Unbounded, "{report}");
    }
    let wrong = |x: &[f64]| rosenbrock_gradient(x).map(|g| -g);
    for problem in [exact_rosenbrock().gradient(wrong), minimize(rosenbrock, [-1.2, 1.0]).gradient(wrong)] {
        let report = problem.run().unwrap();
        assert_eq!(report.verdict(), Verdict::Stalled, "{report}");
        assert!(report.to_string().contains("Check the gradient") && report.cost() <= rosenbrock(&[-1.2, 1.0]));
    }
    let budgets = [
        exact_rosenbrock().with_max_iters(3),
        exact_rosenbrock().with_max_evaluations(4),
        exact_rosenbrock().with_timeout(Default::default()),
    ];
    for problem in budgets {
        let report = problem.run().unwrap();
        assert!(report.verdict() == Verdict::OutOfBudget && report.iterations() <= 3, "{report}");
    }
    let report = exact_rosenbrock().with_target_cost(1.0).run().unwrap();
    assert!(report.verdict() == Verdict::TargetReached && report.cost() <= 1.0);
    let report =
        minimize(|x| x[0].exp() - 3.0 * x[0] + 1e-30 * x[0].sin(), [0.0]).with_gradient_tolerance(1e-30).run().unwrap();
    assert_eq!(report.verdict(), Verdict::PrecisionLimit, "{report}");
}

#[test]
fn a_kink_is_not_called_converged_away_from_the_minimizer() {
    let report = minimize(|x| 10.0 * (x[1] - x[0] * x[0]).abs() + (1.0 - x[0]).powi(2), [-1.2, 1.0])
        .gradient(|x| {
            [-20.0 * x[0] * (x[1] - x[0] * x[0]).signum() - 2.0 * (1.0 - x[0]), 10.0 * (x[1] - x[0] * x[0]).signum()]
        })
        .run()
        .unwrap();
    assert!(!report.converged() || report.cost() < 1e-6, "{report}");
}

#[test]
fn singular_and_steep_valleys_converge() {
    let quartic = minimize(|x| x[0].powi(4) + (x[0] - x[1]).powi(2), [3.0, -1.0])
        .gradient(|x| [4.0 * x[0].powi(3) + 2.0 * (x[0] - x[1]), 2.0 * (x[1] - x[0])])
        .hessian(|x| [[12.0 * x[0] * x[0] + 2.0, -2.0], [-2.0, 2.0]]);
    assert_reaches(&quartic.run().unwrap(), &[0.0; 2], 1e-4);
    let ring = |x: &[f64]| x[0] * x[0] + x[1] * x[1] - 1.0;
    for offset in [0.0, 5.0] {
        let report = minimize(|x| offset + ring(x).powi(2), [2.0, 0.7])
            .gradient(|x| [0, 1].map(|i| 4.0 * x[i] * ring(x)))
            .run()
            .unwrap();
        assert!(report.converged() && ring(report.x()).abs() < 1e-8, "{report}");
    }
    let unused = minimize(|x| (x[0] - 2.0).powi(2), [0.0, 7.0]).run().unwrap();
    assert!(unused.converged() && (unused.x()[0] - 2.0).abs() < 1e-6, "{unused}");
    assert!(minimize(|_| 0.0, [1.0, 2.0]).run().unwrap().converged());
}

struct Faulty(fn(&mut Vec<f64>));

impl SubproblemSolver for Faulty {
    fn name(&self) -> &str {
        "faulty"
    }

    fn solve_with(&mut self, problem: &Subproblem, request: &Request) -> Result<Solution, Error> {
        let mut x = Spectral::new().solve_with(problem, request)?.x().to_vec();
        (self.0)(&mut x);
        Solution::new(problem, x)
    }
}

#[test]
fn a_faulty_solver_cannot_derail_the_run() {
    let faults: [fn(&mut Vec<f64>); 5] = [
        |x| x.fill(f64::NAN),
        |x| x.iter_mut().for_each(|x| *x = -*x),
        |x| x.iter_mut().for_each(|x| *x *= 1e6),
        |x| x.fill(0.0),
        Vec::clear,
    ];
    for fault in faults {
        let bowl = minimize(|x| (x[0] - 1.0).powi(2) + 3.0 * (x[1] + 2.0).powi(2) + (x[0] - 1.0).powi(4), [9.0, 9.0]);
        let report = bowl.with_solver(Faulty(fault)).run().unwrap();
        assert_reaches(&report, &[1.0, -2.0], 1e-5);
        assert!(report.fallbacks() >= report.iterations());
    }
}

#[test]
fn a_solver_that_cannot_take_the_problem_is_an_error() {
    let large =
        minimize(|x| (x[0] * x[0], x.to_vec()), vec![1.0; 2001]).hessian_product(|_, v, out| out.copy_from_slice(v));
    assert!(matches!(error_of(large.with_solver(Spectral::new()).run()), Error::TooLarge { limit: 2000, .. }));
}

#[test]
fn bad_input_gets_a_typed_error() {
    let dimension = |problem: Minimize<[f64; 2]>| match error_of(problem.run()) {
        Error::Dimension { argument, .. } => argument,
        other => panic!("{other}"),
    };
    assert_eq!(dimension(exact_rosenbrock().gradient(|_| [0.0; 3])), "gradient");
    assert_eq!(dimension(exact_rosenbrock().hessian(|_| [[1.0]])), "hessian");
    assert_eq!(dimension(exact_rosenbrock().hessian(|_| vec![vec![1.0, 0.0], vec![1.0]])), "hessian");
    assert_eq!(dimension(exact_rosenbrock().hessian(|_| DMatrix::zeros(2, 3))), "hessian");
    assert_eq!(dimension(exact_rosenbrock().with_scaling(Scaling::TypicalSizes(vec![1.0]))), "scaling");
    assert!(matches!(error_of(minimize(|_| 0.0, Vec::new()).run()), Error::Invalid { argument: "start", .. }));
    for problem in [exact_rosenbrock().with_gradient_tolerance(f64::NAN), exact_rosenbrock().with_initial_radius(-1.0)]
    {
        assert!(matches!(error_of(problem.run()), Error::Invalid { .. }));
    }
    let skewed = [
        exact_rosenbrock().hessian(|_| [[2.0, 1.0], [-1.0, 2.0]]),
        exact_rosenbrock().hessian(|_| CsMat::new((2, 2), vec![0, 2, 4], vec![0, 1, 0, 1], vec![2.0, 1.0, -1.0, 2.0])),
        exact_rosenbrock().hessian_product(|_, v, out| out.copy_from_slice(&[2.0 * v[0] + v[1], 2.0 * v[1] - v[0]])),
    ];
    for problem in skewed {
        assert!(matches!(error_of(problem.run()), Error::Unsymmetric { argument: "hessian", .. }));
    }
}

#[test]
fn every_form_of_hessian_gives_the_minimizer() {
    let sparse = |x: &[f64], upper: f64, lower: f64| {
        let h = rosenbrock_hessian(x);
        CsMat::new((2, 2), vec![0, 2, 4], vec![0, 1, 0, 1], vec![h[0][0], upper * h[0][1], lower * h[1][0], h[1][1]])
    };
    let forms = [
        exact_rosenbrock().hessian(|x| rosenbrock_hessian(x).map(Vec::from).to_vec()),
        exact_rosenbrock()
            .hessian(|x| DMatrix::from_fn(2, 2, |i, j| rosenbrock_hessian(x)[i][j] * (1.0 + 1e-15 * i as f64))),
        exact_rosenbrock().hessian(|x| sparse(x, 1.0, 1.0 + 1e-15)),
        exact_rosenbrock().hessian(|x| sparse(x, 1.0, 0.0)),
        exact_rosenbrock().hessian(|x| sparse(x, 0.0, 1.0).to_csc()),
        exact_rosenbrock().hessian_product(|x, v, out| {
            out.copy_from_slice(&rosenbrock_hessian(x).map(|h| h[0] * v[0] + h[1] * v[1]))
        }),
    ];
    for problem in forms {
        let report = problem.run().unwrap();
        assert_reaches(&report, &[1.0; 2], 1e-7);
        assert!(report.iterations() < 40 && report.fallbacks() == 0, "{report}");
    }
    let report =
        minimize(|x: &DVector<f64>| (x.norm_squared() - x.sum(), 2.0 * x.add_scalar(-0.5)), dvector![3.0, 4.0])
            .run()
            .unwrap();
    assert_reaches(&report, &[0.5; 2], 1e-8);
}

#[cfg(feature = "ndarray")]
#[test]
fn ndarray_types_work() {
    use trustopt::ndarray::{Array1, Array2, array};
    let report = minimize(|x: &Array1<f64>| x.dot(x), array![3.0, 4.0])
        .gradient(|x| 2.0 * x)
        .hessian(|_| 2.0 * Array2::eye(2))
        .subject_to_linear(array![[1.0, 3.0]], array![10.0]);
    assert_reaches(&report.run().unwrap(), &[1.0, 3.0], 1e-9);
}

#[test]
fn every_scaling_gives_the_minimizer_with_every_solver() {
    let matrix = |rows: [[f64; 2]; 2]| Scaling::Matrix(SymmetricMatrix::from_rows(&rows).unwrap());
    let scalings = [
        Scaling::Identity,
        Scaling::Adaptive,
        Scaling::TypicalSizes(vec![0.5, 3.0]),
        matrix([[4.0, 1.0], [1.0, 1.0]]),
        matrix([[1.0, 0.0], [0.0, -0.5]]),
        matrix([[0.0, 1.0], [1.0, 0.0]]),
        matrix([[-1.0, 0.0], [0.0, -1.0]]),
        matrix([[0.0; 2]; 2]),
    ];
    for solver in Builtin::all() {
        let problem = || exact_rosenbrock().with_solver(solver.clone());
        let varying = problem().metric(|x| [[1.0 + x[0] * x[0], x[0]], [x[0], 0.7]]);
        for problem in scalings.iter().map(|scaling| problem().with_scaling(scaling.clone())).chain([varying]) {
            assert_reaches(&problem.run().unwrap(), &[1.0; 2], 1e-6);
        }
    }
}

/// Records, for each subproblem, whether it is a general one.
struct Watching<'a>(&'a RefCell<Vec<bool>>);

impl SubproblemSolver for Watching<'_> {
    fn name(&self) -> &str {
        "watching"
    }

    fn solve_with(&mut self, problem: &Subproblem, request: &Request) -> Result<Solution, Error> {
        let solution = Spectral::new().solve_with(problem, request)?;
        self.0.borrow_mut().push(problem.radius().is_none());
        Ok(solution)
    }
}

#[test]
fn an_indefinite_scaling_poses_general_subproblems_and_shifts_when_they_are_unbounded() {
    let seen = RefCell::new(Vec::new());
    let saddle = minimize(|x| x[0] * x[0] - x[1] * x[1] + x[1].powi(4) / 4.0, [1.0, 0.1]);
    let indefinite = Scaling::Matrix(SymmetricMatrix::from_diagonal(&[1.0, -1.0]).unwrap());
    let report = saddle.with_scaling(indefinite).with_solver(Watching(&seen)).run().unwrap();
    assert_reaches(&report, &[0.0, 2f64.sqrt()], 1e-5);
    let general = seen.take();
    assert!(general[..3] == [true, true, false] && general[3..].contains(&true), "{general:?}");
}

#[test]
fn typical_sizes_make_the_path_independent_of_units() {
    let run = |units: [f64; 2]| {
        scaled_rosenbrock(0.0, 1.0, units).with_scaling(Scaling::TypicalSizes(units.to_vec())).run().unwrap()
    };
    assert_eq!(run([1.0; 2]).evaluations(), run([2f64.powi(-20), 2f64.powi(20)]).evaluations());
}

#[test]
fn nothing_is_evaluated_twice_at_one_point() {
    let seen = RefCell::new(HashSet::new());
    let note =
        |kind: u8, x: &[f64]| assert!(seen.borrow_mut().insert((kind, x[0].to_bits(), x[1].to_bits())), "{kind} {x:?}");
    let cost = |x: &[f64]| (note(0, x), rosenbrock(x)).1;
    let gradient = |x: &[f64]| (note(1, x), rosenbrock_gradient(x)).1;
    let hessian = |x: &[f64]| (note(2, x), rosenbrock_hessian(x)).1;
    let both = |x: &[f64]| (cost(x), rosenbrock_gradient(x));
    let start = [-1.2, 1.0];
    let problems = [
        // At a cost of zero, differences come down to the last places, where two may meet by chance.
        minimize(|x| 1.0 + cost(x), start),
        minimize(cost, start).gradient(gradient),
        minimize(|x| 1e9 + cost(x), start).gradient(gradient).hessian(hessian),
        minimize(both, start),
        minimize(both, start).hessian(hessian),
    ];
    for problem in problems {
        let report = problem.run().unwrap();
        assert_reaches(&report, &[1.0; 2], 1e-4);
        assert!(seen.take().len() as u64 >= report.evaluations().costs);
    }
}

#[test]
fn a_closures_error_comes_back_intact_with_the_best_point() {
    #[derive(Debug, PartialEq, thiserror::Error)]
    #[error("no licence for call {0}")]
    struct Refused(u32);

    let calls = RefCell::new(0);
    let licence = || if calls.replace_with(|calls| *calls + 1) < 14 { Ok(()) } else { Err(Refused(14)) };
    let problems = [
        minimize(|x| licence().map(|()| rosenbrock(x)), [-1.2, 1.0]).gradient(rosenbrock_gradient),
        exact_rosenbrock().gradient(|x| licence().map(|()| rosenbrock_gradient(x))),
        exact_rosenbrock().hessian(|x| licence().map(|()| rosenbrock_hessian(x))),
        exact_rosenbrock()
            .hessian_product(|_, v, out| licence().map(|()| out.copy_from_slice(&[900.0 * v[0], 900.0 * v[1]]))),
    ];
    for problem in problems {
        calls.take();
        let failure = problem.run().unwrap_err();
        assert_eq!(failure.cause().downcast_ref(), Some(&Refused(14)));
        let best = failure.best().unwrap();
        assert!(best.cost() < 24.0 && best.cost() == rosenbrock(best.x()) && best.verdict() == Verdict::Interrupted);
    }
}

#[test]
fn a_callback_that_changes_its_length_midway_is_an_error_with_the_best_point() {
    let failure = exact_rosenbrock()
        .gradient(|x| rosenbrock_gradient(x)[..if x[0] > 0.0 { 1 } else { 2 }].to_vec())
        .run()
        .unwrap_err();
    assert!(matches!(failure.cause().downcast_ref(), Some(Error::Dimension { argument: "gradient", .. })));
    assert!(failure.best().unwrap().cost() < 5.0);
}

#[test]
fn differences_take_a_last_small_step_that_still_gains() {
    let cost = |x: &[f64]| (x[0] - 1e6).powi(2) + (x[1] - 2e-6).powi(2) + (x[0] * x[1] - 2.0).powi(2);
    let report = minimize(cost, [1.0, 1.0]).run().unwrap();
    assert!(report.converged() && report.cost() < 1e-6, "{report}");
}
