//! Every subproblem solver, argmin's included.

use std::cell::Cell;

use fastrand::Rng;
use trustopt::Error;
use trustopt::adapter::ArgminSolver;
use trustopt::linalg::{MatrixFree, Operator, SymmetricMatrix};
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::sprs::TriMat;
use trustopt::subproblem::{
    Auto, Builtin, MoreSorensen, Request, Solution, Spectral, Status, Subproblem, SubproblemSolver, Subspace, verify,
};

use crate::support::assert_none;
use crate::support::owned::{Bound, FORMS, Form, Owned};
use crate::support::random::{rotation, vector};

fn solvers() -> impl Iterator<Item = Box<dyn SubproblemSolver>> {
    let ours = Builtin::all().map(|solver| Box::new(solver) as Box<dyn SubproblemSolver>);
    ours.chain(ArgminSolver::all().map(|solver| Box::new(solver) as _))
}

/// A budget that keeps the first-order solvers short.
fn brief() -> Request<'static> {
    Request::new().with_max_products(2000)
}

/// A ball with a zero, singular, clustered or graded matrix, and a gradient that may be zero or miss an eigenvector.
fn awkward(seed: u64) -> Owned {
    let rng = &mut Rng::with_seed(seed);
    let (n, kind) = ([1, 1, 2, 3, 7][rng.usize(..5)], rng.u8(..6));
    let eigenvalues = vector(rng, n).map(|v| match kind {
        0 => 0.0,
        1 => v.max(0.0),
        2 => v.min(0.0),
        3 => -1.0 + 1e-13 * v,
        4 => v.signum() + 1e-7 * v,
        _ => v * 10f64.powf(-16.0 * v.abs()),
    });
    let mut gradient = vector(rng, n) * [0.0, 1e-12, 1.0, 1.0, 1e12][rng.usize(..5)];
    gradient[eigenvalues.imin()] *= f64::from(rng.u8(..2));
    let turn = if rng.bool() { rotation(rng, n) } else { DMatrix::identity(n, n) };
    let hessian = &turn * DMatrix::from_diagonal(&eigenvalues) * turn.transpose();
    let bound = Bound::Region { radius: 1.0, metric: None, sphere: false };
    Owned { hessian: (&hessian + hessian.transpose()) / 2.0, gradient: turn * gradient, bound }
}

#[test]
fn awkward_balls_of_any_scale_get_a_truthful_answer() {
    let mut faults = Vec::new();
    for mut solver in solvers() {
        let (name, mut answered) = (solver.name().to_owned(), 0);
        for seed in 0..300 {
            let (unit, rng) = (awkward(seed), &mut Rng::with_seed(!seed));
            let (least, size) = (
                unit.solve(&mut Spectral::new(), Form::Dense).unwrap().value(),
                unit.hessian.norm() + unit.gradient.norm(),
            );
            let [point, value] =
                [[0, 0], [0, 150], [0, -150], [150, 150], [-150, -150], [150, 0], [-150, 0], [75, -140]]
                    [rng.usize(..8)]
                .map(|exponent| 10f64.powi(exponent));
            let scaled = unit.rescaled([point, value, 1.0]);
            let fault = scaled.with(FORMS[seed as usize % 3], |problem| match solver.solve_with(problem, &brief()) {
                Ok(solution) => {
                    answered += 1;
                    let x: Vec<f64> = solution.x().iter().map(|x| x / point).collect();
                    let feasible = unit.violation(&x) <= 1e-9;
                    let honest = feasible && (solution.value() / value - unit.value(&x)).abs() <= 1e-9 * size;
                    // argmin's dogleg promises no feasible point.
                    let honest = honest || (!feasible && name == "argmin-dogleg");
                    let bounded = solution.lower_bound().is_none_or(|bound| bound / value <= least + 1e-9 * size);
                    let claimed = match solution.status() {
                        Status::Optimal => {
                            unit.value(&x) <= least + 1e-7 * size && verify(problem, &solution).unwrap().holds()
                        }
                        status => status == Status::Approximate && name != "auto",
                    };
                    (!(honest && bounded && claimed))
                        .then(|| format!("{honest} {bounded} {claimed} {} {:?}", solution.status(), x))
                }
                Err(error) => (!name.starts_with("argmin")).then(|| error.to_string()),
            });
            faults.extend(fault.map(|fault| format!("{name}, seed {seed}: {fault}")));
        }
        assert!(answered >= 100, "{name}");
    }
    assert_none(faults);
}

fn scaling(factors: [f64; 2]) -> impl Operator {
    MatrixFree::new(2, move |v, out| out.copy_from_slice(&[factors[0] * v[0], factors[1] * v[1]]))
}

#[test]
fn a_number_that_is_not_finite_is_refused_wherever_it_is() {
    let (good, ones) = (scaling([1.0, 2.0]), [1.0; 2]);
    for (mut solver, bad) in
        [f64::NAN, f64::INFINITY, f64::NEG_INFINITY].into_iter().flat_map(|bad| solvers().map(move |s| (s, bad)))
    {
        let (matrix, vector) = (scaling([1.0, bad]), [1.0, bad]);
        let problems = [
            Subproblem::ball(&matrix, &ones, 1.0),
            Subproblem::ball(&matrix, &[0.0; 2], 1.0),
            Subproblem::ball(&good, &vector, 1.0),
            Subproblem::ball(&good, &ones, bad),
            Subproblem::sphere(&good, &ones, bad),
            Subproblem::ellipsoid(&good, &ones, &matrix, 1.0),
            Subproblem::general(&good, &ones, &matrix, &ones, ..=1.0),
            Subproblem::general(&good, &ones, &good, &vector, ..=1.0),
            Subproblem::general(&good, &ones, &good, &ones, bad..=bad),
        ];
        for (k, problem) in problems.iter().enumerate() {
            assert!(solver.solve(problem).is_err(), "{} took {bad} in problem {k}", solver.name());
        }
        let requests =
            [brief().with_tolerance(bad), brief().with_failure_probability(bad), brief().with_warm_start(&vector)];
        for request in requests {
            let outcome = solver.solve_with(&Subproblem::ball(&good, &ones, 1.0), &request);
            assert!(
                matches!(outcome, Err(Error::Invalid { .. } | Error::NotFinite { .. })),
                "{} {request:?}",
                solver.name()
            );
        }
        assert!(
            SymmetricMatrix::from_rows(&[[1.0, bad], [bad, 1.0]]).is_err()
                && SymmetricMatrix::from_diagonal(&vector).is_err()
        );
    }
}

/// Tridiagonal and indefinite.
fn chain(n: usize) -> DMatrix<f64> {
    DMatrix::from_fn(n, n, |i, j| [(i as f64).sin(), 0.5, 0.0][i.abs_diff(j).min(2)])
}

#[test]
fn an_operator_that_breaks_midway_gives_an_error_and_leaves_the_solver_sound() {
    let (stored, gradient) = (SymmetricMatrix::try_from(&chain(12)).unwrap(), [0.3; 12]);
    let sound = Subproblem::ball(&stored, &gradient, 2.0);
    let mut faults = Vec::new();
    for mut solver in solvers() {
        let before = solver.solve_with(&sound, &brief());
        for (good, bad) in
            [0, 1, 2, 3, 5, 9, 14, 22, 40].into_iter().flat_map(|good| [f64::NAN, f64::INFINITY].map(|bad| (good, bad)))
        {
            let count = Cell::new(0);
            let breaking = MatrixFree::new(12, |v, out| {
                stored.apply(v, out);
                out[5] = if count.replace(count.get() + 1) < good { out[5] } else { bad };
            });
            let outcome = solver.solve_with(&Subproblem::ball(&breaking, &gradient, 2.0), &brief());
            if outcome.is_ok() && count.get() > good || solver.solve_with(&sound, &brief()) != before {
                faults.push(format!("{} after {good} products: {outcome:?}", solver.name()));
            }
        }
    }
    assert_none(faults);
}

#[test]
fn an_unsymmetric_operator_is_refused() {
    for (n, skew) in [(2, 1.0), (12, 0.1), (60, 0.1)] {
        let matrix = chain(n)
            + DMatrix::identity(n, n) * 3.0
            + DMatrix::from_fn(n, n, |i, j| if j == i + 1 { 10.0 * skew } else { 0.0 });
        let skewed =
            MatrixFree::new(n, |v, out| out.copy_from_slice((&matrix * DVector::from_column_slice(v)).as_slice()));
        let (good, ones) = (SymmetricMatrix::try_from(&chain(n)).unwrap(), vec![1.0; n]);
        let problems = [
            ("hessian", Subproblem::ball(&skewed, &ones, 1.0)),
            ("metric", Subproblem::ellipsoid(&good, &ones, &skewed, 1.0)),
            ("constraint_hessian", Subproblem::general(&good, &ones, &skewed, &ones, ..=1.0)),
        ];
        for (mut solver, (name, problem)) in
            Builtin::all().flat_map(|solver| problems.map(|problem| (solver.clone(), problem)))
        {
            let outcome = solver.solve(&problem);
            let refused = matches!(outcome, Err(Error::Unsymmetric { argument, .. }) if argument == name);
            assert!(
                refused || matches!(outcome, Err(Error::Assumption { .. })),
                "{} {n} {name}: {outcome:?}",
                solver.name()
            );
        }
    }
}

/// The matrix dense, and sparse with explicit zeros: whole or one triangle, by rows or by columns.
fn storages(matrix: &DMatrix<f64>, rng: &mut Rng) -> Vec<SymmetricMatrix> {
    let (n, mut all) = (matrix.nrows(), vec![SymmetricMatrix::try_from(matrix).unwrap()]);
    for keeps in [|_, _| true, |i, j| i <= j, |i, j| i >= j] as [fn(usize, usize) -> bool; 3] {
        let mut entries = TriMat::new((n, n));
        for (i, j) in (0..n * n).map(|k| (k / n, k % n)) {
            let value = if keeps(i, j) { matrix[(i, j)] } else { 0.0 };
            if value != 0.0 || rng.u8(..8) == 0 {
                entries.add_triplet(i, j, value);
            }
        }
        all.extend([entries.to_csr(), entries.to_csc()].map(|sparse| SymmetricMatrix::try_from(&sparse).unwrap()));
    }
    all
}

/// Whether the point meets the conditions of a global minimizer in a ball, by nalgebra's arithmetic.
fn is_global(matrix: &DMatrix<f64>, gradient: &DVector<f64>, radius: f64, solution: &Solution) -> bool {
    let (x, multiplier) = (DVector::from_column_slice(solution.x()), solution.multiplier().unwrap());
    let shifted = matrix + DMatrix::identity(x.len(), x.len()) * (multiplier + 1e-9);
    (&shifted * &x + gradient).norm() <= 1e-6 * (1.0 + radius)
        && shifted.cholesky().is_some()
        && (multiplier >= 0.0 && x.norm() <= radius * (1.0 + 1e-9))
        && multiplier * (radius - x.norm()) <= 1e-7 * radius
}

#[test]
fn a_banded_matrix_has_one_answer_in_every_storage() {
    for seed in 0..40 {
        let rng = &mut Rng::with_seed(seed);
        let n = if seed % 10 == 0 { rng.usize(130..200) } else { rng.usize(1..40) };
        let (band, shift) = ([0, 1, 2, 7, 17, n / 2][rng.usize(..6)], [0.0, 9.0][rng.usize(..2)]);
        let mut matrix =
            DMatrix::from_fn(n, n, |i, j| if i.abs_diff(j) <= band && rng.bool() { rng.f64() - 0.5 } else { 0.0 });
        // One entry far outside the band must not be overlooked.
        matrix[(n - 1, rng.usize(..n))] += f64::from(rng.u8(..3) == 0);
        matrix.fill_upper_triangle_with_lower_triangle();
        matrix += DMatrix::identity(n, n) * shift;
        let (gradient, radius) = (vector(rng, n), [0.1, 30.0][rng.usize(..2)]);
        let (slope, curvature) = (gradient.norm(), gradient.normalize().dot(&(&matrix * gradient.normalize())));
        let step = if curvature > 0.0 { (slope / curvature).min(radius) } else { radius };
        let (cauchy, dense) = (step * (step * curvature / 2.0 - slope), SymmetricMatrix::try_from(&matrix).unwrap());
        let least = Spectral::new().solve(&Subproblem::ball(&dense, gradient.as_slice(), radius)).unwrap().value();
        for (k, stored) in storages(&matrix, rng).iter().enumerate() {
            assert_eq!(stored.to_dense(), matrix, "seed {seed}, storage {k}");
            for mut solver in Builtin::all().filter(|_| k < 2 || n < 40) {
                let solution = solver.solve(&Subproblem::ball(stored, gradient.as_slice(), radius)).unwrap();
                let is_feasible = DVector::from_column_slice(solution.x()).norm() <= radius * (1.0 + 1e-10);
                let share = solution.value() / least;
                let right = match (solver.name(), solution.status()) {
                    // It promises ε on the value, and no multiplier.
                    ("linear-time", _) => is_feasible && share >= 1.0 - 1e-6,
                    (_, Status::Optimal) => is_global(&matrix, &gradient, radius, &solution),
                    // It stops where it meets the boundary, at or below the Cauchy point.
                    ("steihaug", _) => is_feasible && solution.value() <= cauchy * (1.0 - 1e-12),
                    // First-order methods may spend their budget near the hard case.
                    ("minimax" | "minimax-armijo", _) => {
                        is_feasible && solution.work().products >= 200_000 && share >= 1.0 - 1e-5
                    }
                    _ => false,
                };
                assert!(right, "{}, seed {seed}, storage {k}\n{solution}", solver.name());
            }
        }
    }
}

#[test]
fn a_solver_that_needs_entries_refuses_a_large_operator_at_once() {
    let (n, products) = (100_000, Cell::new(0));
    let identity = MatrixFree::new(n, |v, out| (products.update(|count| count + 1), out.copy_from_slice(v)).1);
    let ones = vec![1.0; n];
    let problem = Subproblem::ball(&identity, &ones, 1.0);
    for outcome in
        [Spectral::new().solve(&problem), MoreSorensen::new().solve(&problem), ArgminSolver::Dogleg.solve(&problem)]
    {
        let Err(Error::TooLarge { size: 100_000, limit: 2000, remedy, .. }) = outcome else { panic!("{outcome:?}") };
        assert!(["`gltr`", "`subspace`", "`argmin-steihaug`"].iter().any(|name| remedy.contains(name)), "{remedy}");
    }
    assert!(products.get() <= 6);
    assert_eq!(Auto::new().solve(&problem).unwrap().status(), Status::Optimal);
}

#[test]
fn a_warm_start_or_a_preconditioner_saves_products_and_a_bad_one_does_no_harm() {
    let (n, diagonal) = (300, |entry: &dyn Fn(f64) -> f64| {
        SymmetricMatrix::from_diagonal(&(0..300).map(|i| entry(1000f64.powf(f64::from(i) / 299.0))).collect::<Vec<_>>())
            .unwrap()
    });
    let (hessian, ones) = (diagonal(&|value| value), vec![1.0; n]);
    let problem = Subproblem::ball(&hessian, &ones, 2.0);
    let solve = |request: Request| Subspace::new().solve_with(&problem, &request);
    let quick = Request::new().with_certificate(false);
    let cold = solve(quick).unwrap();
    let (inverse, negative) = (diagonal(&|value| 1.0 / (value + 1.0)), diagonal(&|value| -value));
    let (zero, far) = (diagonal(&|_| 0.0), vec![1e200; n]);
    let agrees = |solution: &Solution| (solution.value() / cold.value() - 1.0).abs() < 1e-9;
    for request in [quick.with_warm_start(cold.x()), quick.with_preconditioner(&inverse)] {
        let solution = solve(request).unwrap();
        assert!(agrees(&solution) && 3 * solution.work().products < cold.work().products, "{solution}\n{cold}");
    }
    assert!(agrees(&solve(brief().with_warm_start(&far)).unwrap()));
    let broken = MatrixFree::new(n, |_, out| out.fill(f64::NAN));
    for preconditioner in [&negative as &dyn Operator, &zero, &broken] {
        let Ok(solution) = solve(brief().with_preconditioner(preconditioner)) else { continue };
        assert!(
            solution.value() <= 0.0 && (agrees(&solution) || solution.status() == Status::Approximate),
            "{solution}"
        );
    }
}
