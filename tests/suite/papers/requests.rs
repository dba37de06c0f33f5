//! The papers' examples, the solvers' settings, and what a request asks of them.

use fastrand::Rng;
use trustopt::Error;
use trustopt::linalg::{MatrixFree, SymmetricMatrix};
use trustopt::nalgebra::DVectorView;
use trustopt::subproblem::{
    Builtin, Case, Cgb, LinearTime, Minimax, MinimaxArmijo, RendlWolkowicz, Request, Solution, Spectral, Status,
    Subproblem, SubproblemSolver, definite_multiplier,
};

use super::assert_near;
use super::solvers::NAMES;
use crate::support::owned::{Bound, Form, cases};
use crate::support::random::{Planted, planted, vector};

fn diagonal(entries: impl IntoIterator<Item = f64>) -> SymmetricMatrix {
    SymmetricMatrix::from_diagonal(&entries.into_iter().collect::<Vec<_>>()).unwrap()
}

fn solvers() -> [Builtin; 5] {
    NAMES.map(|name| name.parse().unwrap())
}

/// Each example is in the hard case, with two minimizers on either side of `centre`.
fn check_example(name: &str, solvers: &mut [Builtin], multiplier: f64, centre: [f64; 2], distance: [f64; 2]) {
    let case = cases().into_iter().find(|case| case.name == name).unwrap();
    for solver in solvers {
        let solution = case.problem.solve(solver, Form::Dense).unwrap();
        assert_eq!((solution.status(), solution.case()), (Status::Optimal, Case::Hard), "{}", solver.name());
        assert_near(solution.multiplier().unwrap(), multiplier, 1e-7);
        (0..2).for_each(|k| assert_near((solution.x()[k] - centre[k]).abs(), distance[k], 1e-5));
    }
}

#[test]
fn the_worked_examples_have_their_points_and_multipliers() {
    let mut solvers = solvers()[..4].to_vec();
    solvers.push(Minimax::new().with_shortcut(false).into());
    solvers.push(MinimaxArmijo::new().with_shortcut(false).into());
    // The paper's multiplier is −1, for x'Ax − 2a'x and x'x.
    check_example("rendl-wolkowicz-example-2", &mut solvers, 2.0, [0.5, 0.0], [0.0, 0.75f64.sqrt()]);
    check_example("jiang-li-section-2.2", &mut solvers[1..], 3.0, [0.0, -1.0], [0.5f64.sqrt(), 0.0]);
    check_example("taati-salahi-example-1", &mut solvers[1..], 0.5, [-25.0, 8.0], [457f64.sqrt(), 0.0]);
}

#[test]
fn hard_case_2_is_told_without_iterating_in_a_large_null_space() {
    // A third of the pencil is singular at λ = 1, and the constraint's centre lies along all of it.
    let n = 900;
    let beta = |i: usize| if i % 3 == 2 { -1.0 } else { 1.0 } * (1.0 + i as f64 / 900.0);
    let curvature = |i: usize| if i.is_multiple_of(3) { 0.0 } else { 1.0 + (i % 7) as f64 };
    let (a, b) = (diagonal((0..n).map(|i| curvature(i) - beta(i))), diagonal((0..n).map(beta)));
    let linear: Vec<f64> = (0..n).map(|i| (i as f64).sin()).collect();
    let gradient: Vec<f64> = (0..n).map(|i| -linear[i] - curvature(i) * 0.1).collect();
    let x = |i: usize| if i.is_multiple_of(3) { -linear[i] / beta(i) } else { 0.1 };
    let least: f64 = (0..n).map(|i| x(i) * (beta(i) * x(i) / 2.0 + linear[i])).sum();
    for (room, is_hard) in [(1e-3, true), (-1e-3, false)] {
        let problem = Subproblem::general(&a, &gradient, &b, &linear, ..=least + room);
        let solution = Cgb::new().solve(&problem).unwrap();
        assert_eq!(solution.status(), Status::Optimal);
        assert_eq!((solution.case() == Case::Hard, solution.work().iterations == 0), (is_hard, is_hard));
        assert_eq!((solution.multiplier().unwrap() - 1.0).abs() < 1e-10, is_hard);
    }
}

#[test]
fn hard_case_2_is_solved_where_p_star_depends_on_more_null_vectors_than_are_kept() {
    // On the 200 null vectors at λ = 1, the constraint's curvature spans four orders of magnitude.
    let beta = |i: usize| if i < 200 { 1e-4f64.powf(i as f64 / 200.0) } else { -0.5 };
    let curvature = |i: usize| if i < 200 { 0.0 } else { 1.0 + (i % 7) as f64 };
    let x = |i: usize| (i as f64).sin() / beta(i).abs().sqrt();
    let (a, b) = (diagonal((0..300).map(|i| curvature(i) - beta(i))), diagonal((0..300).map(beta)));
    let linear: Vec<f64> = (0..300).map(|i| -beta(i) * x(i)).collect();
    let gradient: Vec<f64> = (0..300).map(|i| -linear[i] - curvature(i) * x(i)).collect();
    let bound = 1e-3 + (0..300).map(|i| linear[i] * x(i) / 2.0).sum::<f64>();
    let optimum = -bound - (0..300).map(|i| curvature(i) * x(i) * x(i) / 2.0).sum::<f64>();
    for solver in &mut solvers()[1..4] {
        let solution = solver.solve(&Subproblem::general(&a, &gradient, &b, &linear, ..=bound)).unwrap();
        assert_eq!((solution.status(), solution.case()), (Status::Optimal, Case::Hard), "{solution}");
        assert_near(solution.value(), optimum, 1e-10);
    }
}

fn spread(n: usize) -> (SymmetricMatrix, Vec<f64>) {
    (diagonal((0..n).map(|i| (i as f64 / n as f64).sqrt() - 0.3)), (0..n).map(|i| (i as f64).cos()).collect())
}

#[test]
fn a_new_radius_reuses_the_eigenvalue_and_a_new_problem_nothing() {
    let (hessian, gradient) = spread(400);
    let ball = |radius| Subproblem::ball(&hessian, &gradient, radius);
    for mut solver in solvers() {
        let fresh = solver.clone().solve(&ball(20.0)).unwrap();
        solver.solve(&ball(40.0)).unwrap();
        let again = solver.solve_with(&ball(20.0), &Request::new().with_radius_only(true)).unwrap();
        assert_near(again.value(), fresh.value(), 1e-6);
        assert_eq!(again.status(), fresh.status());
        assert!(again.work().products < fresh.work().products || solver.name() == "linear-time");
        assert_eq!(solver.solve(&ball(20.0)).unwrap(), fresh);
    }
}

#[test]
fn a_budget_or_a_loose_tolerance_gives_a_feasible_point_for_less() {
    let (hessian, gradient) = spread(400);
    let problem = Subproblem::ball(&hessian, &gradient, 60.0);
    for mut solver in solvers() {
        let full = solver.solve(&problem).unwrap();
        let loose = solver.solve_with(&problem, &Request::new().with_tolerance(0.1).with_certificate(false)).unwrap();
        assert!(loose.work().products < full.work().products && loose.value() < 0.9 * full.value());
        for budget in [0, 1, 10, 40] {
            let cut = solver.solve_with(&problem, &Request::new().with_max_products(budget)).unwrap();
            assert!(cut.work().products <= budget + 20, "{} {}", solver.name(), cut.work());
            assert!(cut.status() == Status::Approximate && problem.length(cut.x()).unwrap() <= 60.0 + 1e-9);
        }
    }
}

#[test]
fn a_product_that_fails_at_any_moment_is_an_error() {
    let (stored, gradient) = spread(30);
    let beta = diagonal((0..30).map(|i| if i < 20 { 1.0 } else { -0.1 }));
    for (mut solver, good) in solvers().into_iter().flat_map(|solver| [3, 20, 31].map(|good| (solver.clone(), good))) {
        let count = std::cell::Cell::new(0);
        let failing = MatrixFree::new(30, |v, out| {
            trustopt::linalg::Operator::apply(&stored, v, out);
            out[0] = if count.replace(count.get() + 1) < good { out[0] } else { f64::NAN };
        });
        for problem in [
            Subproblem::ball(&failing, &gradient, 9.0),
            Subproblem::general(&failing, &gradient, &beta, &gradient, ..=1.0),
        ] {
            count.set(0);
            assert!(matches!(
                solver.solve(&problem),
                Err(Error::NotFinite { .. } | Error::Assumption { solver: "rendl-wolkowicz", .. })
            ));
        }
    }
}

#[test]
fn a_ball_is_never_refused_for_products_with_the_noise_of_differences() {
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let [along, gradient] = [1.0, 1e-13].map(|size| vector(rng, 3) * size);
        let noisy = MatrixFree::new(3, |v, out| {
            let v = DVectorView::from_slice(v, 3);
            let noise = v.map(|entry| (1e3 * entry / v.norm().max(f64::MIN_POSITIVE)).sin() * 1e-12 * v.norm());
            out.copy_from_slice((&along * along.dot(&v) + noise).as_slice());
        });
        let request = Request::new().with_tolerance(0.01).with_certificate(false).with_max_products(500);
        for solver in &mut solvers()[..4] {
            let problem = Subproblem::ball(&noisy, gradient.as_slice(), 1.0);
            let solution = solver.solve_with(&problem, &request).unwrap_or_else(|error| panic!("{seed}: {error}"));
            assert!(problem.length(solution.x()).unwrap() <= 1.0 + 1e-12);
        }
    }
}

#[test]
fn a_repeated_eigenvalue_does_not_overflow_the_products_of_a_huge_matrix() {
    for seed in 0..200 {
        let rng = &mut Rng::with_seed(seed);
        let entries = vector(rng, 2).map(|entry| 1e300 * (1e-13 * entry - 1.0));
        let gradient = vector(rng, 2) * 1e300 * 1e-9f64.powf(rng.f64());
        let hessian = MatrixFree::new(2, |v, out| out.copy_from_slice(&[entries[0] * v[0], entries[1] * v[1]]));
        for solver in &mut solvers()[..4] {
            let found = solver.solve(&Subproblem::ball(&hessian, gradient.as_slice(), 1.0));
            let value = found.unwrap_or_else(|error| panic!("{} {seed}: {error}", solver.name())).value();
            assert_near(value / 1e300, -0.5 - (&gradient / 1e300).norm(), 1e-8);
        }
    }
}

#[test]
fn the_search_finds_a_definite_multiplier_whenever_one_was_planted() {
    let mut searched = 0;
    for problem in (0..1000).map(|seed| planted(seed, 12, false).problem) {
        let Bound::General { matrix, lower, upper, .. } = &problem.bound else { unreachable!() };
        let lowest = |multiplier: f64| (&problem.hessian + matrix * multiplier).symmetric_eigenvalues().min();
        let allowed = |multiplier: f64| multiplier == 0.0 || if multiplier > 0.0 { upper } else { lower }.is_finite();
        match problem.with(Form::MatrixFree, definite_multiplier).unwrap() {
            Some(multiplier) => assert!(allowed(multiplier) && lowest(multiplier) > 0.0),
            None => assert!([0.0, 0.7, 3.0, 0.01, -0.9].into_iter().all(|at| !allowed(at) || lowest(at) < 1e-10)),
        }
        searched += usize::from(lowest(0.0) < 0.0);
    }
    assert!(searched > 300);
}

#[test]
fn a_right_hint_saves_work_and_a_wrong_one_does_no_harm() {
    let beta = |i: usize| 1e6 * (i as f64).cos();
    let (a, b) = (diagonal((0..300).map(|i| 0.02 + i as f64 / 3e3 - 2e-6 * beta(i))), diagonal((0..300).map(beta)));
    let problem = Subproblem::general(&a, &[1.0; 300], &b, &[0.0; 300], ..=1.0);
    let solve = |hint: f64| Cgb::new().with_definite_multiplier(hint).solve(&problem);
    let (plain, products) = (Cgb::new().solve(&problem).unwrap(), |solution: &Solution| solution.work().products);
    assert!(products(&solve(2e-6).unwrap()) < products(&plain));
    [1.0, -2e-6].into_iter().for_each(|wrong| assert_near(solve(wrong).unwrap().value(), plain.value(), 1e-12));
    assert!(matches!(solve(f64::NAN), Err(Error::Invalid { argument: "definite_multiplier", .. })));
}

#[test]
fn epsilon_and_the_gap_tolerance_bound_the_error() {
    let (hessian, gradient) = spread(250);
    let problem = Subproblem::ball(&hessian, &gradient, 50.0);
    let (exact, mut work) = (Spectral::new().solve(&problem).unwrap().value(), 0);
    for epsilon in [1e-1, 1e-3, 1e-5, 1e-9] {
        let linear = LinearTime::new().with_epsilon(epsilon).with_delta(1e-3).solve(&problem).unwrap();
        let lower = linear.lower_bound().unwrap();
        assert!(lower <= exact && linear.value() - lower <= epsilon * exact.abs());
        assert!(std::mem::replace(&mut work, linear.work().products) < work);
        let gap = RendlWolkowicz::new().with_gap_tolerance(epsilon).solve(&problem).unwrap().value() - exact;
        assert!(gap <= epsilon * exact.abs());
    }
    let bad: [Builtin; 3] = [
        LinearTime::new().with_epsilon(0.0).into(),
        LinearTime::new().with_delta(1.0).into(),
        RendlWolkowicz::new().with_gap_tolerance(-1.0).into(),
    ];
    bad.into_iter().for_each(|mut solver| assert!(matches!(solver.solve(&problem), Err(Error::Invalid { .. }))));
}

/// With a positive eigenvalue, the dual value bounds the sphere's optimum, but not the ball's.
#[test]
fn the_gap_tolerance_holds_where_the_minimizer_is_inside() {
    for (seed, tolerance) in (0..1500).flat_map(|seed| [1e-1, 1e-2, 1e-4].map(|tolerance| (seed, tolerance))) {
        let rng = &mut Rng::with_seed(seed);
        let entries: Vec<f64> = (0..rng.usize(2..8)).map(|_| 1e-3f64.powf(rng.f64())).collect();
        let x: Vec<f64> = entries.iter().map(|_| rng.f64() - 0.5).collect();
        let gradient: Vec<f64> = entries.iter().zip(&x).map(|(entry, x)| -entry * x).collect();
        let dot = |u: &[f64], v: &[f64]| u.iter().zip(v).map(|(u, v)| u * v).sum::<f64>();
        let (hessian, radius) = (diagonal(entries), dot(&x, &x).sqrt() * (1.0 + 2.0 * rng.f64()));
        let found =
            RendlWolkowicz::new().with_gap_tolerance(tolerance).solve(&Subproblem::ball(&hessian, &gradient, radius));
        let error = found.unwrap().value() - dot(&gradient, &x) / 2.0;
        assert!(
            error <= tolerance * dot(&gradient, &gradient).sqrt() * radius / 2.0,
            "seed {seed}, {tolerance}: {error}"
        );
    }
}

#[test]
fn the_gap_tolerance_holds_on_planted_problems() {
    for (seed, tolerance) in (0..1500).flat_map(|seed| [1e-2, 1e-5].map(|tolerance| (seed, tolerance))) {
        let Planted { problem, value, size } = planted(seed, if seed < 100 { 60 } else { 8 }, true);
        let Bound::Region { radius, metric: None, .. } = problem.bound else { continue };
        let found =
            problem.solve(&mut RendlWolkowicz::new().with_gap_tolerance(tolerance), Form::Dense).unwrap().value();
        let allowed = tolerance * found.abs().max(problem.gradient.norm() * radius / 2.0) + 1e-13 * size;
        assert!(found - value <= allowed, "seed {seed}, {tolerance}: {} times too far", (found - value) / allowed);
    }
}

#[cfg(feature = "serde")]
#[test]
fn a_saved_solver_keeps_its_settings() {
    let (hessian, gradient) = spread(20);
    let problem = Subproblem::ball(&hessian, &gradient, 50.0);
    let mut solver = Builtin::from(LinearTime::new().with_epsilon(0.1));
    let mut restored: Builtin = serde_json::from_str(&serde_json::to_string(&solver).unwrap()).unwrap();
    assert_eq!(restored.solve(&problem), solver.solve(&problem));
    assert_ne!(restored.solve(&problem), LinearTime::new().solve(&problem));
}

#[test]
fn a_minimizer_at_the_origin_and_one_held_by_a_tiny_eigenvalue_are_found() {
    let (concave, bent, stiff) = (diagonal([-2.0]), diagonal([-1.0]), diagonal([1.0, 1e-17]));
    for solver in &mut solvers()[1..4] {
        let at_origin = solver.solve(&Subproblem::general(&concave, &[2.0], &bent, &[1.0], 0.0..=1.0)).unwrap();
        assert_eq!((at_origin.status(), at_origin.x()), (Status::Optimal, &[0.0][..]));
        let inside = solver.solve(&Subproblem::ball(&stiff, &[1e-14, 1e-19], 1.0)).unwrap();
        assert_near(inside.value() / -5e-22, 1.0, 1e-4);
    }
}
