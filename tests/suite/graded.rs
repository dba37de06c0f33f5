//! Hessians whose small eigenvalues are below the rounding of the largest, because the variables differ in size.

use trustopt::compare::{Comparison, TestProblem};
use trustopt::linalg::SymmetricMatrix;
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::subproblem::{Request, Spectral, Subproblem, SubproblemSolver, Subspace};

#[test]
fn faint_curvature_is_resolved_without_a_certificate() {
    let mut random = fastrand::Rng::with_seed(9);
    for n in (2..=8).cycle().take(140) {
        // A well-conditioned problem with a known minimizer, in units up to 10⁹ apart.
        let half = DMatrix::from_fn(n, n, |_, _| random.f64() - 0.5);
        let plain = &half * half.transpose() + DMatrix::identity(n, n) / 4.0;
        let newton = DVector::from_fn(n, |_, _| random.f64() + 0.5);
        let sizes = DVector::from_fn(n, |_, _| 2f64.powi(random.i32(0..=30)));
        let hessian = SymmetricMatrix::try_from(&plain.component_mul(&(&sizes * sizes.transpose()))).unwrap();
        let (gradient, optimum) = (-(&plain * &newton).component_mul(&sizes), -newton.dot(&(&plain * &newton)) / 2.0);
        let problem = Subproblem::ball(&hessian, gradient.as_slice(), 1e3);
        let request = Request::new().with_certificate(false).with_tolerance(1e-14);
        let value = problem.value(Spectral::new().solve_with(&problem, &request).unwrap().x()).unwrap();
        assert!((value / optimum - 1.0).abs() < 1e-4, "in {sizes}: {value}, not {optimum}");

        // `subspace` stops on the residual's norm, which hides the smallest variables unless it starts with all in view.
        let cauchy = -gradient.norm_squared().powi(2) / gradient.dot(&(hessian.to_dense() * &gradient)) / 2.0;
        let value = problem.value(Subspace::new().solve_with(&problem, &request).unwrap().x()).unwrap();
        assert!(value <= (1.0 - 1e-4) * if n == 2 { optimum } else { cauchy }, "in {sizes}: {value}, not {optimum}");
    }
}

#[test]
fn no_step_is_replaced_by_the_cauchy_point() {
    let comparison = Comparison::new().with_problems(TestProblem::all());
    for run in comparison.with_solver(Spectral::new()).with_solver(Subspace::new()).run().unwrap().runs() {
        assert!(run.solved && run.fallbacks == 0, "{run:?}");
    }
}
