//! Our subproblem solvers in argmin's `TrustRegion`, and argmin's in our method.

use trustopt::adapter::{ArgminSolver, InArgmin, SharedHessian};
use trustopt::argmin::core::observers::ObserverMode;
use trustopt::argmin::core::{Executor, IterState, Solver};
use trustopt::argmin::solver::trustregion::TrustRegion;
use trustopt::linalg::SymmetricMatrix;
use trustopt::method::{ScaledTrustRegion, Scaling};
use trustopt::model::Vector;
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::subproblem::{Builtin, Subproblem, SubproblemSolver};
use trustopt::{Error, minimize};

use super::Recorder;
use crate::support::functions::{assert_reaches, exact_rosenbrock};
use crate::support::posed::{Posed, posed, product, rows, sparse, typed, whole};

type Host = TrustRegion<InArgmin<Builtin>, f64>;

/// The least cost, and the radius of each iteration.
fn hosted<P: Vector, H>(problem: Posed<P, H>, solver: &Builtin, start: &[f64], iterations: u64) -> (f64, Vec<f64>)
where
    Host: Solver<Posed<P, H>, IterState<P, P, (), H, (), f64>>,
{
    let (start, recorder) = ((problem.vector)(start.to_vec()), Recorder::default());
    let host = TrustRegion::new(InArgmin::new(solver.clone())).with_max_radius(1e9).unwrap();
    let result = Executor::new(problem, host)
        .configure(|state| state.param(start).max_iters(iterations))
        .add_observer(recorder.clone(), ObserverMode::Always)
        .run()
        .unwrap_or_else(|error| panic!("{}: {error}", solver.name()));
    (result.state().get_best_cost(), recorder.column("radius"))
}

fn in_each_form(name: &str, solver: &Builtin, start: &[f64], iterations: u64) -> [(f64, Vec<f64>); 4] {
    [
        hosted(typed(name, |x| x, rows), solver, start, iterations),
        hosted(typed(name, DVector::from_vec, |matrix| matrix), solver, start, iterations),
        hosted(typed(name, |x| x, |matrix| SharedHessian::new(sparse(matrix)).unwrap()), solver, start, iterations),
        hosted(typed(name, DVector::from_vec, |h| SharedHessian::new(product(h)).unwrap()), solver, start, iterations),
    ]
}

#[test]
fn every_solver_takes_argmins_method_to_the_minimizer_and_stays_there() {
    for solver in Builtin::all() {
        for (form, (cost, _)) in in_each_form("himmelblau", &solver, &[0.0, 0.0], 40).into_iter().enumerate() {
            assert!(cost < 1e-12, "{} in form {form}: {cost}", solver.name());
        }
    }
    assert!(hosted(typed("rosenbrock", |x| x, rows), &Builtin::default(), &[-1.2, 1.0], 700).0 < 1e-20);
}

#[test]
fn argmins_radius_doubles_on_every_good_step_to_the_boundary() {
    let doubling: Vec<f64> = (0..16).map(|k| 2f64.powi(k)).collect();
    for solver in Builtin::all() {
        for (form, (_, radii)) in
            in_each_form("powell-singular", &solver, &[3e6, -1e6, 7e5, 1e6], 16).into_iter().enumerate()
        {
            assert_eq!(radii, doubling, "{} in form {form}", solver.name());
        }
    }
}

#[test]
fn the_hard_case_takes_argmins_method_off_a_saddle() {
    for solver in Builtin::all().filter(|solver| solver.name() != "steihaug") {
        assert!(
            (hosted(typed("saddle", |x| x, rows), &solver, &[0.0, 0.0], 12).0 + 1.0).abs() < 1e-9,
            "{}",
            solver.name()
        );
    }
}

#[test]
fn a_bad_hessian_is_a_typed_error_in_argmins_method() {
    let faults: [fn(DMatrix<f64>) -> DMatrix<f64>; 3] =
        [|h| h * f64::NAN, |h| h.upper_triangle(), |_| DMatrix::identity(3, 3)];
    for fault in faults {
        let executor =
            Executor::new(typed("rosenbrock", DVector::from_vec, fault), Host::new(InArgmin::new(Builtin::default())));
        let outcome = executor.configure(|state| state.param(DVector::repeat(2, 2.0)).max_iters(3)).run();
        assert!(outcome.err().unwrap().is::<Error>());
    }
}

#[test]
fn argmins_solvers_take_the_steps_of_their_formulas_at_any_scale() {
    // The Newton step is (−1, −1), and the Cauchy point is −(10/28)(1, 3).
    for (scale, length) in [(1.0, 1.0), (1e-100, 1e30), (1e100, 1e-30)] {
        let hessian = SymmetricMatrix::from_diagonal(&[scale, 3.0 * scale]).unwrap();
        let gradient = [scale * length, 3.0 * scale * length];
        for mut solver in ArgminSolver::all() {
            let inside = if solver == ArgminSolver::Cauchy { [-10.0 / 28.0, -30.0 / 28.0] } else { [-1.0; 2] };
            for (radius, expected) in [(5.0, inside), (0.1 * 10f64.sqrt(), [-0.1, -0.3])] {
                // argmin's dogleg has no formula for its first leg.
                if solver == ArgminSolver::Dogleg && radius < 1.0 {
                    continue;
                }
                let solution = solver.solve(&Subproblem::ball(&hessian, &gradient, radius * length)).unwrap();
                let right = solution.x().iter().zip(expected).all(|(x, expected)| (x / length - expected).abs() < 1e-9);
                assert!(right, "{solver:?}\n{solution}");
            }
        }
    }
}

#[test]
fn argmins_solvers_drive_our_method() {
    for solver in ArgminSolver::all() {
        let bowl = minimize(|x| (x[0] - 1.0).powi(2) + 3.0 * (x[1] + 2.0).powi(2) + (x[0] - 1.0).powi(4), [9.0, 9.0]);
        let report = bowl.with_solver(solver).run().unwrap();
        assert_reaches(&report, &[1.0, -2.0], 1e-5);
        assert_eq!(report.fallbacks(), 0, "{solver:?}");
        for name in ["saddle", "himmelblau", "hs7"] {
            let executor = Executor::new(whole(name), ScaledTrustRegion::new().with_solver(solver));
            let result = executor.configure(|state| state.param(posed(name).start())).run().unwrap();
            let report = result.solver().report(result.state()).unwrap();
            assert!(
                report.converged() && (report.cost() - posed(name).problem.optimum()).abs() < 1e-9,
                "{solver:?}\n{report}"
            );
        }
        let ellipsoid = Scaling::Matrix(SymmetricMatrix::from_rows(&[[2.0, 1.0], [1.0, 2.0]]).unwrap());
        let failure = exact_rosenbrock().with_scaling(ellipsoid).with_solver(solver).run().unwrap_err();
        assert!(matches!(failure.cause().downcast_ref(), Some(Error::Assumption { assumption: "a ball", .. })));
    }
}
