//! The global minimizer over a ball with linear cuts, against brute force.

use fastrand::Rng;
use trustopt::Error;
use trustopt::linalg::SymmetricMatrix;
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::subproblem::{Cut, CutMinimizer, Subproblem, minimize_with_cuts};

use super::{assert_near, assert_none};
use crate::support::owned::{Bound, Form, Owned};
use crate::support::random::{change_of_variables, vector};

type Cuts = Vec<(DVector<f64>, f64)>;

fn solve(problem: &Owned, cuts: &Cuts) -> Option<CutMinimizer> {
    let cuts: Vec<Cut> = cuts.iter().map(|(normal, bound)| Cut::new(normal.as_slice(), *bound)).collect();
    problem.with(Form::Dense, |problem| minimize_with_cuts(problem, &cuts)).unwrap()
}

/// Every other problem has small integers, for hard cases, and for cuts that are parallel, repeated or tangent.
fn random_problem(seed: u64, n: usize) -> (Owned, Cuts) {
    let rng = &mut Rng::with_seed(seed);
    let round = |v: f64| if seed.is_multiple_of(2) { (1.4 * v).round() } else { v };
    let mut hessian = DMatrix::from_fn(n, n, |i, j| round((2.0 * rng.f64() - 1.0) * if i == j { 1.0 } else { 0.4 }));
    hessian.fill_upper_triangle_with_lower_triangle();
    let gradient = (vector(rng, n) * 0.5).map(round) / 2.0;
    let cuts = (0..rng.usize(0..=5)).map(|_| (vector(rng, n).map(round), round(1.2 * rng.f64() - 0.5))).collect();
    (
        Owned { hessian, gradient, bound: Bound::Region { radius: 1.0, metric: None, sphere: seed.is_multiple_of(5) } },
        cuts,
    )
}

/// The least value on a grid. Points outside the ball, or all on a sphere, are moved to the surface.
fn brute_force(problem: &Owned, cuts: &Cuts, side: usize) -> Option<f64> {
    let (n, is_sphere) = (problem.gradient.len(), matches!(problem.bound, Bound::Region { sphere: true, .. }));
    let dot = |u: &[f64], x: &[f64; 3]| u.iter().zip(x).map(|(u, x)| u * x).sum::<f64>();
    let values = (0..side.pow(n as u32)).filter_map(|index| {
        let place = |k: usize| 2.0 * (index / side.pow(k as u32) % side) as f64 / (side - 1) as f64 - 1.0;
        let x = [0, 1, 2].map(|k| if k < n { place(k) } else { 0.0 });
        let length = dot(&x, &x).sqrt();
        let x = x.map(|x| if is_sphere || length > 1.0 { x / length } else { x });
        let value = |k: usize| x[k] * (dot(&problem.hessian.as_slice()[k * n..][..n], &x) / 2.0 + problem.gradient[k]);
        let feasible = cuts.iter().all(|(normal, bound)| dot(normal.as_slice(), &x) <= *bound);
        (feasible && !x[0].is_nan()).then(|| (0..n).map(value).sum::<f64>())
    });
    values.reduce(f64::min)
}

#[test]
fn no_point_of_a_fine_grid_is_lower_in_two_and_three_dimensions() {
    let (mut close, mut empty) = (0, 0);
    let faults = (0..600).filter_map(|seed| {
        let (n, side) = if seed < 400 { (2, 151) } else { (3, 37) };
        let (problem, cuts) = random_problem(seed, n);
        let (found, grid) = (solve(&problem, &cuts), brute_force(&problem, &cuts, side));
        let Some(found) = found else {
            empty += 1;
            return grid.map(|grid| format!("seed {seed}: infeasible, but the grid has {grid}"));
        };
        let x = DVector::from_column_slice(found.x());
        assert!(problem.violation(found.x()) < 1e-11 && cuts.iter().all(|cut| cut.0.dot(&x) <= cut.1 + 1e-11));
        assert_near(found.value(), problem.value(found.x()), 1e-12);
        close += usize::from(grid? - found.value() < 0.05);
        (found.value() > grid? + 1e-10).then(|| format!("seed {seed}: {} is above {grid:?}", found.value()))
    });
    assert_none(faults);
    assert!(close > 350 && empty > 20, "{close} {empty}");
}

#[test]
fn the_value_is_the_same_in_other_variables_and_at_any_scale() {
    for seed in (1..600).step_by(2) {
        let ((problem, cuts), rng) = (random_problem(seed, 1 + seed as usize % 7), &mut Rng::with_seed(!seed));
        let change = change_of_variables(rng, problem.gradient.len());
        let factors @ [point, value, _] = [70, 150, 150].map(|range| 10f64.powi(rng.i32(-range..=range)));
        let moved = cuts.iter().map(|(normal, bound)| (change.tr_mul(normal), bound * point)).collect();
        match (solve(&problem, &cuts), solve(&problem.in_variables(&change).rescaled(factors), &moved)) {
            (Some(first), Some(second)) => assert_near(second.value() / value, first.value(), 1e-9),
            (first, second) => assert_eq!(first, second),
        }
    }
}

#[test]
fn bad_cuts_are_refused() {
    let hessian = SymmetricMatrix::from_diagonal(&[-1.0]).unwrap();
    let solve = |cuts: &[Cut]| minimize_with_cuts(&Subproblem::ball(&hessian, &[0.1], 1.0), cuts);
    assert_near(solve(&[Cut::new(&[-1.0], 0.0); 16]).unwrap().unwrap().value(), -0.4, 1e-14);
    assert!(matches!(solve(&[Cut::new(&[1.0], 0.0); 17]), Err(Error::TooLarge { limit: 16, .. })));
    assert!(matches!(solve(&[Cut::new(&[1.0, 2.0], 0.0)]), Err(Error::Dimension { argument: "normal", .. })));
    assert!(matches!(solve(&[Cut::new(&[1.0], f64::NAN)]), Err(Error::NotFinite { argument: "bound", .. })));
}
