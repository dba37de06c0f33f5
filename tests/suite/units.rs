//! No status depends on the variables' units, on an offset, or on how faint a curvature is.

use std::collections::BTreeMap;
use std::ops::Range;

use fastrand::Rng;
use trustopt::Error;
use trustopt::linalg::{MatrixFree, Operator, SymmetricMatrix};
use trustopt::nalgebra::{DMatrix, DVector, dmatrix, dvector};
use trustopt::subproblem::{
    Auto, Builtin, RendlWolkowicz, Request, Solution, Status, Subproblem, SubproblemSolver, verify,
};

use crate::support::assert_none;
use crate::support::exact::exact;
use crate::support::owned::{Bound, FORMS, Form, Owned};
use crate::support::random::{Planted, planted, vector};

/// How many answers were proved, approximate and refused. It fails on any false one.
fn survey(mut solver: Builtin, seeds: Range<u64>, max_dim: impl Fn(u64) -> usize) -> [u64; 3] {
    let (name, mut counts) = (solver.name().to_owned(), BTreeMap::<_, [u64; 3]>::new());
    // The budget keeps the first-order solvers short.
    let request = Request::new().with_max_products(5000);
    let faults = seeds.filter_map(|seed| {
        let (planted, form) = (exact(seed, max_dim(seed)), FORMS[seed as usize % 3]);
        let outcome = planted.problem.with(form, |problem| solver.solve_with(problem, &request));
        let class = outcome.as_ref().map_or(2, |solution| usize::from(solution.status() == Status::Approximate));
        counts.entry(planted.kind).or_default()[class] += 1;
        Some(format!("{name}, seed {seed}, {}, {form:?}: {}", planted.kind, planted.falsehood(&outcome.ok()?)?))
    });
    let faults = faults.collect();
    println!("{name}: proved, approximate, refused: {counts:?}");
    assert_none(faults);
    [0, 1, 2].map(|class| counts.values().map(|counts| counts[class]).sum())
}

#[test]
fn the_complete_solvers_prove_nearly_every_planted_status() {
    for name in ["auto", "spectral"] {
        let [proved, _, refused] = survey(name.parse().unwrap(), 0..1500, |_| 8);
        assert!(proved >= 1450 && refused == 0, "{name}: {proved} {refused}");
    }
}

#[test]
fn no_solver_says_anything_false() {
    for solver in Builtin::all() {
        let [proved, approximate, _] = survey(solver, 2000..2500, |_| 6);
        assert!(proved + approximate >= 40);
    }
}

/// Each has one multiplier with a finite dual, which a search can pass by, and a curve that falls for a long way.
#[test]
fn a_lone_multiplier_beside_a_faint_direction_is_not_taken_for_unbounded() {
    for (name, seed, max_dim) in [("auto", 2246, 8), ("spectral", 3106, 7), ("auto", 36_010, 10), ("auto", 110_422, 7)]
    {
        let [_, _, refused] = survey(name.parse().unwrap(), seed..seed + 1, |_| max_dim);
        assert_eq!(refused, 0);
    }
}

#[test]
fn curvature_that_is_lost_in_double_double_arithmetic_gives_no_lower_bound() {
    assert_eq!(survey(Builtin::default(), 1_088_448..1_088_449, |_| 12)[2], 0);
}

/// The constraint's terms are 10⁸ times its value, and plain sums do not show that the point misses the bound.
#[test]
fn a_gain_from_a_miss_that_rounding_hides_is_charged_to_the_gap() {
    assert_eq!(survey("subspace".parse().unwrap(), 2_002_874..2_002_875, |_| 8)[2], 0);
}

#[test]
fn a_multiplier_just_beside_zero_does_not_hide_that_the_infimum_is_unattained() {
    survey("factorized".parse().unwrap(), 2_003_326..2_003_327, |_| 8);
}

/// Run it with `cargo test --all-features -- --ignored --nocapture hundred_thousand`.
#[test]
#[ignore = "a survey, too long for every run"]
fn a_hundred_thousand_exact_problems_get_no_false_status() {
    survey(Builtin::default(), 1_000_000..1_100_000, |seed| match seed % 1000 {
        0 => 250,
        1..20 => 60,
        _ => 12,
    });
}

#[test]
#[ignore = "a survey, too long for every run"]
fn five_thousand_exact_problems_get_no_false_status_from_any_solver() {
    Builtin::all().for_each(|solver| _ = survey(solver, 2_000_000..2_005_000, |_| 8));
}

fn general(a: DMatrix<f64>, gradient: DVector<f64>, b: DMatrix<f64>, [lower, upper]: [f64; 2]) -> Owned {
    let bound = Bound::General { vector: DVector::zeros(b.nrows()), matrix: b, lower, upper };
    Owned { hessian: a, gradient, bound }
}

/// The operators show no entries, and are too large to be copied, so the check has only the units that it is given.
fn holds_unscaled(problem: &Owned, x: &[f64]) -> bool {
    let Bound::General { matrix, lower, upper, .. } = &problem.bound else { unreachable!() };
    let (n, padded) = (2100, |v: &[f64]| v.iter().copied().chain([0.0; 2100]).take(2100).collect::<Vec<_>>());
    let [a, b] = [(&problem.hessian, 1.0), (matrix, 0.0)].map(|(corner, rest)| {
        MatrixFree::new(n, move |v, out| {
            out.iter_mut().zip(v).for_each(|(out, v)| *out = rest * v);
            out[..x.len()].copy_from_slice((corner * DVector::from_column_slice(&v[..x.len()])).as_slice());
        })
    });
    let (gradient, zeros) = (padded(problem.gradient.as_slice()), padded(&[]));
    let large = Subproblem::general(&a, &gradient, &b, &zeros, *lower..=*upper);
    verify(&large, &Solution::new(&large, padded(x)).unwrap()).unwrap().holds()
}

#[test]
fn verify_rejects_what_is_only_locally_least_or_only_feasible_beside_a_norm() {
    let (below, slope) = ([f64::NEG_INFINITY, 0.125], dvector![-1.0, 0.0]);
    let diagonal = |first: f64, second: f64| dmatrix![first, 0.0; 0.0, second];
    let cases = [
        (general(diagonal(1.0, 1.0), slope.clone(), diagonal(1.0, 0.0), below), [0.5, 0.0], true),
        // The minimum is far away, and there is none.
        (general(diagonal(1.0, -1e-15), slope.clone(), diagonal(1.0, 1e-17), below), [0.5, 0.0], false),
        (general(diagonal(1.0, -1e-18), slope.clone(), diagonal(1.0, 0.0), below), [0.5, 0.0], false),
        // The constraint is 0.5, which is little only beside ‖B‖‖x‖².
        (general(diagonal(1.0, 1.0), slope, diagonal(1.0, 1e18), below), [1.0, 0.0], false),
    ];
    for (k, (problem, x, is_optimal)) in cases.iter().enumerate() {
        let holds = |form| {
            problem.with(form, |problem| verify(problem, &Solution::new(problem, x.to_vec()).unwrap()).unwrap().holds())
        };
        assert_eq!((FORMS.map(holds), holds_unscaled(problem, x)), ([*is_optimal; 3], *is_optimal), "case {k}");
    }
}

#[test]
fn a_graded_ball_is_solved_or_not_called_optimal() {
    // The second variable is worth 2.5% of the minimum, and its curvature is 3·10²⁰ times less than the first's.
    let (hessian, gradient) = (dmatrix![3e20, 0.0; 0.0, 1.0], dvector![-(3e20f64 * 0.975).sqrt(), -0.025f64.sqrt()]);
    let problem = Owned { hessian, gradient, bound: Bound::Region { radius: 1.0, metric: None, sphere: false } };
    for (mut solver, form) in Builtin::all().flat_map(|solver| FORMS.map(|form| (solver.clone(), form))) {
        let solution =
            problem.with(form, |problem| solver.solve_with(problem, &Request::new().with_max_products(2000))).unwrap();
        let is_right = (problem.value(solution.x()) + 0.5).abs() <= 1e-8;
        assert!(is_right || (solution.status() == Status::Approximate && solver.name() != "auto"), "{solution}");
        assert!(solution.lower_bound().is_none_or(|bound| bound <= -0.5 + 1e-14), "{solution}");
    }
    let stiff_only = vec![(0.975 / 3e20f64).sqrt(), 0.0];
    assert!(
        !problem.with(Form::Dense, |ball| verify(ball, &Solution::new(ball, stiff_only).unwrap())).unwrap().holds()
    );
}

/// Rounding gives the shared null space of two normal matrices curvature of either sign.
#[test]
fn a_rounded_sum_of_squares_keeps_its_minimizer() {
    for seed in 0..100 {
        let rng = &mut Rng::with_seed(seed);
        let mut random = |rows, columns| DMatrix::from_fn(rows, columns, |_, _| rng.f64() - 0.5);
        let (mix, design, penalty, data) = (random(4, 5), random(8, 4), random(4, 4), random(8, 1));
        let pose = |design: &DMatrix<f64>, penalty: &DMatrix<f64>| {
            let gradient = -design.tr_mul(&data).column(0);
            general(design.tr_mul(design), gradient, penalty.tr_mul(penalty), [f64::NEG_INFINITY, 1e-3])
        };
        let least = pose(&design, &penalty).solve(&mut Auto::new(), Form::Dense).unwrap().value();
        let solution = pose(&(&design * &mix), &(&penalty * &mix)).solve(&mut Auto::new(), Form::Dense).unwrap();
        assert!(
            solution.curve().is_none() && (solution.value() / least - 1.0).abs() < 1e-7,
            "seed {seed}: {least} {solution}"
        );
    }
}

#[test]
fn a_large_problem_is_solved_in_any_units_if_they_are_stored_or_given() {
    let (n, rng) = (3000, &mut Rng::with_seed(1));
    let scales: Vec<f64> = (0..n).map(|_| 10f64.powf(18.0 * rng.f64() - 9.0)).collect();
    let (z, beta) = (vector(rng, n), vector(rng, n));
    // A + B is diagonally dominant, so z is the minimizer with a multiplier of one.
    let (mut sum, mut bent) = (trustopt::sprs::TriMat::new((n, n)), vec![0.0; n]);
    for i in 0..n {
        bent[i] = beta[i] / scales[i].powi(2);
        sum.add_triplet(i, i, 3.0 / scales[i].powi(2) - bent[i]);
        [1, 977]
            .into_iter()
            .filter(|step| i + step < n)
            .for_each(|step| sum.add_triplet(i, i + step, 0.5 / scales[i] / scales[i + step]));
    }
    let (a, b) = (SymmetricMatrix::try_from(&sum.to_csr()).unwrap(), SymmetricMatrix::from_diagonal(&bent).unwrap());
    let (x, zeros): (Vec<f64>, _) = (z.iter().zip(&scales).map(|(z, scale)| z * scale).collect(), vec![0.0; n]);
    let mut gradient = zeros.clone();
    a.apply(&x, &mut gradient);
    (0..n).for_each(|i| gradient[i] = -gradient[i] - bent[i] * x[i]);
    let upper = z.component_mul(&beta).dot(&z) / 2.0;
    let [free_a, free_b] = [&a, &b].map(|matrix| MatrixFree::new(n, |v, out| matrix.apply(v, out)));
    let free = Subproblem::general(&free_a, &gradient, &free_b, &zeros, ..=upper);
    for problem in [Subproblem::general(&a, &gradient, &b, &zeros, ..=upper), free.with_scales(&scales)] {
        let solution = Auto::new().solve(&problem).unwrap();
        assert!(solution.status() == Status::Optimal && solution.work().products < 200, "{solution}");
        assert!((0..n).all(|i| (solution.x()[i] / scales[i] - z[i]).abs() < 1e-6));
        assert!(verify(&problem, &solution).unwrap().holds());
        let warm = Auto::new().solve_with(&problem, &Request::new().with_warm_start(&x)).unwrap();
        assert!(warm.status() == Status::Optimal && warm.work().products < solution.work().products, "{warm}");
    }
    let blind = Auto::new().solve_with(&free, &Request::new().with_max_products(300));
    assert!(blind.is_err() || blind.is_ok_and(|solution| solution.status() == Status::Approximate));
    assert!(matches!(Auto::new().solve(&free.with_scales(&zeros)), Err(Error::Invalid { argument: "scales", .. })));
    assert!(matches!(Auto::new().solve(&free.with_scales(&[1.0])), Err(Error::Dimension { argument: "scales", .. })));
}

#[test]
fn rendl_wolkowicz_returns_its_dual_bound() {
    let (mut bounded, mut near) = (0, 0);
    for seed in 0..300 {
        let tolerance = if seed % 2 == 0 { 1e-3 } else { 1e-8 };
        let mut solver = RendlWolkowicz::new().with_gap_tolerance(tolerance);
        let Planted { problem, value, size } = planted(seed, if seed < 10 { 300 } else { 20 }, true);
        let request = Request::new().with_certificate(false);
        let solution = problem.with(Form::MatrixFree, |problem| solver.solve_with(problem, &request)).unwrap();
        let Some(bound) = solution.lower_bound() else {
            // The Newton point inside a ball comes from no dual iteration.
            assert_eq!(solution.multiplier(), Some(0.0), "seed {seed}");
            continue;
        };
        assert!(bound <= value + 1e-13 * size, "seed {seed}");
        (bounded, near) = (bounded + 1, near + usize::from(solution.value() - bound <= 2.0 * tolerance * size));
    }
    // Near the hard case, the bound is only as tight as the first Lanczos run has shown the lowest eigenvalue to be.
    assert!(bounded >= 200 && 2 * near > bounded, "{near} of {bounded}");
}

#[test]
fn stray_rows_of_a_well_scaled_problem_do_not_spoil_its_condition() {
    // With one entry in a row on average, a third of the rows of `B` are empty, and a few are tiny.
    for (name, definite) in [("taati-salahi-1-easy", 0.0), ("taati-salahi-2-easy", 1.0)] {
        let family = name.parse::<trustopt::compare::Family>().unwrap().with_dim(2000).with_density(5e-4);
        let instance = family.with_condition(10.0).instance(1).unwrap();
        let solver = trustopt::subproblem::Cgb::new().with_definite_multiplier(definite);
        let request = trustopt::subproblem::Request::new().with_certificate(false);
        let products = |problem| solver.clone().solve_with(&problem, &request).unwrap().work().products;
        assert_eq!(products(instance.subproblem()), products(instance.subproblem().with_scales(&[1.0; 2000])));
    }
}

#[test]
fn linear_time_does_not_solve_again_in_other_units_once_it_has_met_its_epsilon() {
    let family = "taati-salahi-1-easy".parse::<trustopt::compare::Family>().unwrap();
    let instance = family.with_dim(500).with_condition(10.0).instance(500).unwrap();
    let solution = trustopt::subproblem::LinearTime::new().with_epsilon(1e-4).solve(&instance.subproblem()).unwrap();
    assert!((solution.value() / instance.optimum().unwrap() - 1.0).abs() <= 1e-4);
    // A second solve, in fitted units, would take over 10,000.
    assert!(solution.work().products < 4000, "{solution}");
}
