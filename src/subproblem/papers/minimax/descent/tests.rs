use super::*;
use crate::linalg::SymmetricMatrix;
use crate::linalg::vector::{ldexp, randomize};
use crate::subproblem::frame::Scaling;
use crate::subproblem::papers::pencil::Pencil;
use crate::subproblem::papers::point::sum;
use crate::subproblem::{Request, Spectral, Subproblem, SubproblemSolver};

/// Calls `check` with the descent at its start, the minimizer, and the least value of `H`.
fn on_random_problems(rule: Rule, check: impl Fn(&ScaledProblem<'_>, Descent, &[f64], f64)) {
    let mut checked = 0;
    for seed in 0..40 {
        let [a, b, gradient] = [0, 1, 2].map(|k| {
            let mut entries = Vec::new();
            randomize(3 * seed + k, 12, &mut entries);
            entries
        });
        let a = SymmetricMatrix::from_diagonal(&sum(&sum(&[1.05; 12], 1.0, &a), -1.0, &b)).unwrap();
        let b = SymmetricMatrix::from_diagonal(&b).unwrap();
        let problem = Subproblem::general(&a, &gradient, &b, &[0.0; 12], ..=-3.0);
        let exact = Spectral::new().solve(&problem).unwrap();
        let mut run = |unit: &ScaledProblem<'_>, objective: i32| {
            Pencil::default().solve(&mut Oracle::new(unit, u64::MAX), "test", |oracle, bracket| {
                let least = ldexp(exact.value(), -objective);
                check(unit, Descent::new(oracle, &bracket, rule), &unit.point_from_user(exact.x()), least);
                checked += 1;
                bracket.near
            })
        };

        Scaling::default().enter(&problem, &Request::new(), |unit, sizes| run(unit, sizes.objective)).unwrap();
    }
    assert!(checked >= 35);
}

fn height(problem: &ScaledProblem<'_>, descent: &Descent) -> f64 {
    let excess = descent.point.level(problem) - descent.bound;
    descent.point.value(problem) + (descent.ends[0] * excess).max(descent.ends[1] * excess)
}

#[test]
fn the_special_step_has_the_descent_of_theorem_3_5_and_the_rate_of_theorem_3_7() {
    on_random_problems(Rule::Special, |problem, mut descent, minimizer, least| {
        let square = |x: &[f64], y: &[f64]| norm(&sum(x, -1.0, y)).powi(2);
        let reach = descent.lipschitz * square(&descent.point.x, minimizer);
        for count in 1..2000 {
            let (from, before) = (descent.point.x.clone(), height(problem, &descent));
            descent.iterate(problem);
            let (after, noise) = (height(problem, &descent), 1e-8 * least.abs());
            assert!(before - after >= descent.lipschitz / 2.0 * square(&descent.point.x, &from) - noise);
            assert!((-noise..=reach / f64::from(count)).contains(&(after - least)));
        }
    });
}

#[test]
fn the_armijo_rule_descends_to_the_optimum_of_theorem_2_10() {
    on_random_problems(Rule::Armijo, |problem, mut descent, _, least| {
        let mut before = height(problem, &descent);
        let stopped = (0..200_000).any(|_| {
            let (goes_on, after) = (descent.iterate(problem), height(problem, &descent));
            assert!(after <= std::mem::replace(&mut before, after) + 1e-8 * least.abs());
            !goes_on
        });
        descent.point.refine(problem, descent.bound);
        assert!(stopped && (height(problem, &descent) / least - 1.0).abs() < 1e-11);
    });
}

/// Calls `check` with the descent between these multipliers at `x`, and the exponents of the scaled problem.
fn at_point(
    problem: &Subproblem<'_>,
    ends: [f64; 2],
    x: &[f64],
    check: impl Fn(&ScaledProblem<'_>, Descent, [i32; 2]),
) {
    let checked = Scaling::default().enter(problem, &Request::new(), |unit, exponents| {
        let ends = ends.map(|end| unit.multiplier_from_user(end));
        let lipschitz = ends.map(|end| largest_eigenvalue(&mut Oracle::new(unit, u64::MAX), end));
        for rule in [Rule::Special, Rule::Armijo] {
            let mut point = Point { x: unit.point_from_user(x), ..Point::origin(unit) };
            point.refresh(unit);
            let (direction, lipschitz) = (point.toward(&point), lipschitz[0].max(lipschitz[1]));
            let descent = Descent { ends, bound: unit.upper, lipschitz, rule, point, direction };
            check(unit, descent, [exponents.objective, exponents.point]);
        }
        Ok(())
    });
    checked.unwrap();
}

/// `H = max(2x₁² + 1, x₂² + 2x₂ + 3)` has the least value 2 wherever `x₂ = −1` and `x₁² ≤ 1/2`.
#[test]
fn the_reformulation_of_section_2_2_ends_at_an_infeasible_point_with_the_optimal_value() {
    let [a, b] = [[6.0, -1.0], [-2.0, 1.0]].map(|entries| SymmetricMatrix::from_diagonal(&entries).unwrap());
    let problem = Subproblem::general(&a, &[0.0, -1.0], &b, &[0.0, 1.0], ..=-1.0);
    for (x, expected) in [([3.0, 1.0], 19.0), ([1.0, 2.0], 11.0)] {
        at_point(&problem, [1.0, 3.0], &x, |unit, descent, [objective, _]| {
            assert!((ldexp(height(unit, &descent), objective) - expected).abs() < 1e-13);
        });
    }
    at_point(&problem, [1.0, 3.0], &[0.0, 2.0], |unit, mut descent, [objective, _]| {
        assert!((0..1000).any(|_| !descent.iterate(unit)));
        assert!((ldexp(height(unit, &descent), objective) - 2.0).abs() < 1e-13);
        assert!(descent.point.level(unit) > descent.bound && descent.point.multiplier == descent.ends[1]);
        unit.point_to_user(&mut descent.point.x);
        assert!(norm(&sum(&descent.point.x, -1.0, &[0.0, -1.0])) < 1e-7);
    });
}

/// The example after Theorem 3.4: `h₁ = x₁²` and `h₂ = (x₁ + 1)² + x₂² − 1`, at `(−ε²/2, −ε)`.
#[test]
fn the_shortest_subgradient_has_the_length_of_the_counterexample_in_section_3_1() {
    let [a, b] = [[2.0, 0.0], [0.0, 2.0]].map(|entries| SymmetricMatrix::from_diagonal(&entries).unwrap());
    let problem = Subproblem::general(&a, &[0.0; 2], &b, &[2.0, 0.0], ..=0.0);
    for epsilon in [0.5_f64, 0.125, 0.03125] {
        let square = epsilon * epsilon;
        at_point(&problem, [0.0, 1.0], &[-square / 2.0, -epsilon], |unit, mut descent, [objective, point]| {
            assert!((ldexp(height(unit, &descent), objective) / (square * square / 4.0) - 1.0).abs() < 1e-12);
            descent.iterate(unit);
            let weight = unit.multiplier_to_user(descent.point.multiplier);
            let length = ldexp(norm(&descent.direction.v), objective - point);
            assert!((weight * 2.0 * (1.0 + square) / square - 1.0).abs() < 1e-12);
            assert!((length * length * (1.0 + square) / square.powi(3) - 1.0).abs() < 1e-10);
        });
    }
}
