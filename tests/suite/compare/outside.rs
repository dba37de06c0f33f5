//! What a solver from outside the crate can ask of it: the check, and an ellipsoid as a ball.

use trustopt::compare::Family;
use trustopt::linalg::SymmetricMatrix;
use trustopt::subproblem::{
    AsBall, Auto, Gltr, Request, Solution, Spectral, Status, Subproblem, SubproblemSolver, Subspace, certify,
};

use super::Custom;
use crate::support::assert_none;
use crate::support::owned::{Bound, FORMS, cases, cases_in_units};

/// Only the point and the multiplier of `auto`'s answer.
const BARE: Custom = Custom("bare", |problem, request| {
    let found = Auto::new().solve(problem)?;
    let bare = Solution::new(problem, found.x().to_vec())?;
    certify(problem, request, &found.multiplier().into_iter().fold(bare, Solution::with_multiplier))
});

#[test]
fn a_right_point_is_certified_in_any_units() {
    let mut faults = Vec::new();
    for case in cases().into_iter().chain(cases_in_units()).filter(|case| case.expect["status"] == "optimal") {
        for form in FORMS {
            let fault = case.problem.solve(&mut { BARE }, form).map_or_else(Some, |found| case.fault(&found, 1e-8));
            faults.extend(fault.map(|fault| format!("{} {form:?}: {fault}", case.name)));
        }
    }
    assert_none(faults);
}

#[test]
fn no_wrong_point_is_certified_and_no_bound_is_above_the_optimum() {
    let (mut random, mut refuted) = (fastrand::Rng::with_seed(5), 0);
    for family in Family::all().take(9) {
        let instance = family.with_dim(12).with_condition(100.0).instance(random.u64(..)).unwrap();
        let (problem, optimum) = (instance.subproblem(), instance.optimum().unwrap());
        let right = Spectral::new().solve(&problem).unwrap();
        for size in (-12..1).map(|power| 10f64.powi(power)) {
            let x = right.x().iter().map(|x| x + size * (random.f64() - 0.5)).collect();
            let multiplier = right.multiplier().unwrap() * (1.0 + size * (random.f64() - 0.5));
            let given = Solution::new(&problem, x).unwrap().with_multiplier(multiplier);
            let checked = certify(&problem, &Request::new(), &given).unwrap();
            let error = problem.value(checked.x()).unwrap() / optimum - 1.0;
            assert!(checked.status() == Status::Approximate || error.abs() <= 1e-7, "{}: {error}", instance.name());
            assert!(checked.lower_bound().is_none_or(|bound| bound <= optimum * (1.0 - 1e-14)));
            assert!(size > 1e-11 || checked.status() == Status::Optimal, "{}: {checked}", instance.name());
            refuted += usize::from(checked.status() == Status::Approximate);
        }
    }
    assert!(refuted >= 9 * 6);
}

#[test]
fn the_check_refuses_bad_answers() {
    let hessian = SymmetricMatrix::from_diagonal(&[1.0, 1.0]).unwrap();
    let problem = Subproblem::ball(&hessian, &[1.0, 0.0], 1.0);
    let point = |x: f64| Solution::new(&problem, vec![x, 0.0]).unwrap();
    for (solution, words) in [
        (Solution::default(), "`solution` has size 0"),
        (point(f64::NAN), "`solution` is NaN"),
        (point(-1.0).with_multiplier(f64::INFINITY), "`multiplier` is inf"),
    ] {
        assert!(certify(&problem, &Request::new(), &solution).unwrap_err().to_string().contains(words), "{words}");
    }
    let nowhere = Subproblem::general(&hessian, &[1.0, 0.0], &hessian, &[0.0; 2], ..=-1.0);
    assert!(certify(&nowhere, &Request::new(), &point(1.0)).unwrap_err().to_string().contains("no feasible point"));
}

#[test]
fn an_ellipsoid_solved_as_a_ball_has_the_exact_answer() {
    let only_balls = Custom("balls", |problem, request| {
        assert!(problem.constraint_hessian().is_none());
        Spectral::new().solve_with(problem, request)
    });
    let (mut solver, mut faults, mut count) = (AsBall::new(only_balls), Vec::new(), 0);
    for case in cases().iter().filter(|case| matches!(case.problem.bound, Bound::Region { metric: Some(_), .. })) {
        for form in FORMS {
            let fault = case.problem.solve(&mut solver, form).map_or_else(Some, |found| case.fault(&found, 1e-8));
            faults.extend(fault.map(|fault| format!("{} {form:?}: {fault}", case.name)));
            count += 1;
        }
    }
    assert!(count >= 15);
    assert_none(faults);
}

#[test]
fn the_ball_keeps_the_factor_the_warm_start_and_the_preconditioner() {
    // In the ball's variables, too, the preconditioner is the exact inverse.
    let diagonal = |entry: fn(f64) -> f64| Vec::from_iter((1..=60).map(|i| entry(f64::from(i))));
    let matrix = |entry| SymmetricMatrix::from_diagonal(&diagonal(entry)).unwrap();
    let (hessian, inverse, metric) = (matrix(|i| i * i), matrix(|i| 1.0 / (i * i)), matrix(|i| 1e6 / i));
    let (gradient, newton) = (diagonal(|_| -1.0), diagonal(|i| 1.0 / (i * i)));
    let (problem, rough) =
        (Subproblem::ellipsoid(&hessian, &gradient, &metric, 1e9), Request::new().with_certificate(false));
    let products = |request| AsBall::new(Subspace::new()).solve_with(&problem, &request).unwrap().work().products;
    assert!(products(rough) > 50);
    assert!(products(rough.with_warm_start(&newton)) < 10 && products(rough.with_preconditioner(&inverse)) < 10);

    let mut solver = AsBall::new(Gltr::new());
    let first = solver.solve_with(&problem, &rough).unwrap();
    let smaller = Subproblem::ellipsoid(&hessian, &gradient, &metric, 500.0);
    let second = solver.solve_with(&smaller, &rough.with_radius_only(true)).unwrap();
    assert_eq!((first.work().factorizations, second.work().factorizations), (1, 0));
    assert!((smaller.length(second.x()).unwrap() / 500.0 - 1.0).abs() < 1e-9);
    let stationary = |i: f64| 1.0 / (i * i + second.multiplier().unwrap() * 1e6 / i);
    assert!(second.x().iter().zip(1..).all(|(x, i)| (x / stationary(f64::from(i)) - 1.0).abs() < 1e-4));

    let indefinite = matrix(|i| i - 2.5);
    let error = solver.solve(&Subproblem::ellipsoid(&hessian, &gradient, &indefinite, 1.0)).unwrap_err();
    assert!(error.to_string().contains("not positive definite"));
}
