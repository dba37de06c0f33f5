//! Seeded properties of the subproblem solvers.

use fastrand::Rng;
use trustopt::linalg::{Operator, SymmetricMatrix};
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::subproblem::{
    Auto, Builtin, MoreSorensen, Request, Solution, Spectral, Status, Subproblem, SubproblemSolver, verify,
};

use crate::support::assert_none;
use crate::support::owned::{Bound, FORMS, Form, Owned};
use crate::support::random::{Planted, degenerate, planted, rotation, unimodular, vector};

fn fault_on_planted(solver: &mut Builtin, planted: &Planted, form: Form) -> Option<String> {
    let solution = match planted.problem.solve(solver, form) {
        Ok(solution) => solution,
        Err(error) => return Some(error),
    };
    let error = (planted.problem.value(solution.x()) - planted.value).abs();
    let right = error <= 1e-8 * planted.size && planted.problem.violation(solution.x()) <= 1e-10;
    let bounded = solution.lower_bound().is_some_and(|bound| bound <= planted.value + 1e-10 * planted.size);
    (!(right && bounded && solution.status() == Status::Optimal))
        .then(|| format!("n {} {} error {error:e} {}", solution.x().len(), solution.status(), solution.work()))
}

fn finds_planted(name: &str, region: bool, max_dim: usize, count: u64) {
    let mut solver: Builtin = name.parse().unwrap();
    let faults = (0..count).filter_map(|seed| {
        let form = FORMS[seed as usize % 3];
        let fault = fault_on_planted(&mut solver, &planted(seed, max_dim, region), form)?;
        Some(format!("{name}, seed {seed}, {form:?}: {fault}"))
    });
    assert_none(faults.collect());
}

#[test]
fn every_complete_solver_finds_planted_optima_in_regions() {
    for name in ["auto", "spectral", "more-sorensen", "gltr", "subspace", "factorized"] {
        finds_planted(name, true, 8, 1500);
        finds_planted(name, true, 50, 150);
    }
}

#[test]
fn every_general_solver_finds_planted_optima() {
    for name in ["auto", "spectral", "subspace", "factorized"] {
        finds_planted(name, false, 8, 1500);
        finds_planted(name, false, 50, 150);
    }
}

#[test]
fn iterative_solvers_find_planted_optima_beyond_their_stored_vectors() {
    finds_planted("gltr", true, 330, 40);
    finds_planted("auto", false, 260, 30);
}

#[test]
fn the_answer_does_not_depend_on_scale() {
    let faults = (0..2000).filter_map(|seed| {
        let (Planted { problem, value, size }, rng) = (planted(seed, 6, seed % 2 == 0), &mut Rng::with_seed(!seed));
        let factors = [70, 150, 150].map(|range| 10f64.powi(rng.i32(-range..=range)));
        let planted =
            Planted { problem: problem.rescaled(factors), value: value * factors[1], size: size * factors[1] };
        let fault = fault_on_planted(&mut Builtin::default(), &planted, FORMS[seed as usize % 3])?;
        Some(format!("seed {seed}: {fault}"))
    });
    assert_none(faults.collect());
}

#[test]
fn degenerate_problems_get_the_same_verified_answer_in_other_variables() {
    let (mut seen, mut unproved) = (std::collections::HashSet::new(), Vec::new());
    let faults = (0..5000).filter_map(|seed| {
        let (problem, rng) = (degenerate(seed), &mut Rng::with_seed(!seed));
        let n = problem.gradient.len();
let units = DMatrix::from_diagonal(&DVector::from_fn(n, |_, _| 2f64.powi(rng.i32(-30..=30))));
        let other = problem.in_variables(&(unimodular(rng, n) * units));
        let answers = [&problem, &other].map(|problem| problem.solve(&mut Spectral::new(), Form::Dense));
        if matches!(&answers, [Ok(first), Ok(second)] if [first, second].iter().any(|answer| answer.status() == Status::Approximate)) {
            unproved.push(seed);
            return None;
        }
        let agree = matches!(&answers, [Ok(first), Ok(second)] if first.status() == second.status()
            
            && (first.lower_bound().is_none() || (first.value() - second.value()).abs() <= 1e-7 * (1.0 + first.value().abs())));
        let answers = answers.map(|answer| answer.map(|solution| (solution.status(), solution.value())));
        seen.extend(answers[0].iter().map(|answer| answer.0));
        (!agree).then(|| format!("seed {seed}: {answers:?}"))
    });
    assert_none(faults.collect());
    assert_eq!(seen.len(), 4, "{seen:?}");
    // A curve may be too delicate to be written in f64, or the search for a multiplier may end in doubt.
    assert!(unproved.len() <= 10, "{unproved:?}");
}

#[test]
fn an_unbounded_problem_falls_along_its_curve() {
    let mut curves = 0;
    for problem in (0..1500).map(degenerate) {
        let solution = problem.solve(&mut Auto::new(), Form::Dense).unwrap();
        let Some(curve) = solution.curve() else { continue };
        let points = [1.0, 10.0, 100.0].map(|t| curve.point(t).unwrap());
        let values = points.each_ref().map(|point| problem.value(point));
        assert!(points.iter().all(|point| problem.violation(point) <= 1e-9), "{problem:?}");
        assert!(
            values[2] < 1.9 * values[1] && values[1] < 1.9 * values[0] && values[0] < 0.0,
            "{values:?} {problem:?}"
        );
        curves += 1;
    }
    assert!(curves > 300);
}

fn holds_at(problem: &Owned, x: Vec<f64>) -> bool {
    problem.with(Form::Dense, |problem| verify(problem, &Solution::new(problem, x).unwrap()).unwrap().holds())
}

#[test]
fn verify_accepts_the_bare_point_and_rejects_it_perturbed() {
    for seed in 0..600 {
        let Planted { problem, value, size } = planted(seed, 6, seed % 2 == 0);
        let x = problem.solve(&mut Auto::new(), Form::Dense).unwrap().x().to_vec();
        assert!(holds_at(&problem, x.clone()), "seed {seed}");
        let moved: Vec<f64> =
            x.iter().zip(&vector(&mut Rng::with_seed(!seed), x.len())).map(|(x, d)| x + 1e-3 * d).collect();
        let still_optimal = problem.violation(&moved) <= 1e-10 && problem.value(&moved) <= value + 1e-8 * size;
        assert!(still_optimal || !holds_at(&problem, moved), "seed {seed}");
    }
}

#[test]
fn verify_rejects_the_maximizer_on_a_sphere() {
    for seed in 0..200 {
        let Planted { problem, value, size } = planted(seed, 6, true);
        let Bound::Region { sphere: true, .. } = problem.bound else { continue };
        let maximizer = problem.rescaled([1.0, -1.0, 1.0]).solve(&mut Auto::new(), Form::Dense).unwrap().x().to_vec();
        assert!(problem.value(&maximizer) <= value + 1e-6 * size || !holds_at(&problem, maximizer), "seed {seed}");
    }
}

/// Run it with `cargo test --release --all-features -- --ignored --nocapture hundred_thousand`.
#[test]
#[ignore = "a survey, too long for every run"]
fn a_hundred_thousand_problems_verify() {
    let faults = (0..100_000).filter_map(|seed: u64| {
        let (form, rng) = (FORMS[seed as usize % 3], &mut Rng::with_seed(!seed));
        let fault = if seed % 4 == 3 {
            let outcome = degenerate(seed).solve(&mut Auto::new(), form);
            outcome
                .map_or_else(Some, |solution| (solution.status() == Status::Approximate).then(|| "approximate".into()))
        } else {
            let Planted { problem, value, size } =
                planted(seed, if seed % 100 < 2 { 250 } else { 12 }, seed.is_multiple_of(4));
            let factors = [70, 150, 150]
                .map(|range| if seed.is_multiple_of(5) { 10f64.powi(rng.i32(-range..=range)) } else { 1.0 });
            let planted =
                Planted { problem: problem.rescaled(factors), value: value * factors[1], size: size * factors[1] };
            fault_on_planted(&mut Builtin::default(), &planted, form)
        };
        Some(format!("seed {seed}, {form:?}: {}", fault?))
    });
    assert_none(faults.collect());
}

#[test]
fn dense_bands_of_every_width_agree_with_the_full_matrix() {
    let mut random = Rng::with_seed(5);
    for (n, band) in [1, 2, 9, 15, 16, 37, 130].into_iter().flat_map(|n| (0..13).map(move |band| (n, band))) {
        let half = DMatrix::from_fn(n, n, |i, j| if i.abs_diff(j) <= band { random.f64() - 0.5 } else { 0.0 });
        let (full, gradient) = (&half + half.transpose(), DVector::from_fn(n, |_, _| random.f64() - 0.5));
        let (matrix, mut product) = (SymmetricMatrix::try_from(&full).unwrap(), vec![0.0; n]);
        matrix.apply(gradient.as_slice(), &mut product);
        assert!(matrix.to_dense() == full && (&full * &gradient - DVector::from(product)).norm() < 1e-13, "{n} {band}");

        let solution = MoreSorensen::new().solve(&Subproblem::sphere(&matrix, gradient.as_slice(), 1.0)).unwrap();
        let (x, multiplier) = (DVector::from_column_slice(solution.x()), solution.multiplier().unwrap());
        assert!(
            (&full * &x + &x * multiplier + gradient).norm() < 1e-8 && (x.norm() - 1.0).abs() < 1e-10,
            "{n} {band}"
        );
        assert!(full.symmetric_eigenvalues().min() + multiplier > -1e-8, "{n} {band}");
    }
}

#[test]
fn auto_turns_to_factorizing_within_a_larger_budget() {
    let (n, rng) = (200, &mut Rng::with_seed(6));
    let (turn, spectrum) = (rotation(rng, n), DVector::from_fn(n, |i, _| 10f64.powf(-9.0 * i as f64 / n as f64)));
    let full = &turn * DMatrix::from_diagonal(&spectrum) * turn.transpose();
    let (hessian, gradient) = (SymmetricMatrix::try_from(&full).unwrap(), vector(rng, n));
    let request = Request::new().with_max_products(5000).with_certificate(false);
    let solution = Auto::new().solve_with(&Subproblem::ball(&hessian, gradient.as_slice(), 1e9), &request).unwrap();
    assert!(solution.solver() == Some("more-sorensen") && solution.work().products < 110, "{solution}");
}

/// Inside a rayon pool a solve has one thread, and outside it all cores, also while that pool is blocked.
#[test]
fn threads_change_no_bit_and_wait_for_no_pool() {
    let (n, rng) = (30_000, &mut Rng::with_seed(7));
    let [hessian, constraint] = [2.0, 0.0].map(|diagonal| {
        let mut entries = trustopt::sprs::TriMat::new((n, n));
        for i in 0..n {
            entries.add_triplet(i, i, diagonal);
            (0..3).for_each(|_| entries.add_triplet(i, rng.usize(..=i), 0.2 * (rng.f64() - 0.5)));
        }
        SymmetricMatrix::try_from(&entries.to_csr()).unwrap()
    });
    let (gradient, zeros) = (vector(rng, n), vec![0.0; n]);
    let solve = || {
        let ball = Subproblem::ball(&hessian, gradient.as_slice(), 1.0);
        let general = Subproblem::general(&hessian, gradient.as_slice(), &constraint, &zeros, ..=-10.0);
        [ball, general].map(|problem| Auto::new().solve(&problem).unwrap()).map(|s| (s.status(), s.x().to_vec()))
    };
    let alone = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(solve);
    let shared = rayon::broadcast(|_| std::thread::scope(|scope| scope.spawn(solve).join().unwrap()));
    assert!(alone.iter().all(|answer| answer.0 == Status::Optimal) && shared.iter().all(|answers| *answers == alone));
}
