//! The intermediate values of the papers' examples.

use super::*;
use crate::linalg::SymmetricMatrix;
use crate::linalg::vector::ldexp;
use crate::subproblem::frame::Scaling;
use crate::subproblem::{Request, Subproblem};

fn diagonal(entries: &[f64]) -> SymmetricMatrix {
    SymmetricMatrix::from_diagonal(entries).unwrap()
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64]) {
    assert!(found.iter().zip(expected).all(|(x, y)| (x - y).abs() < 1e-9), "{found:?} is not {expected:?}");
}

fn ends(problem: &Subproblem<'_>) -> [f64; 2] {
    let ends = Scaling::default().enter(problem, &Request::new(), |unit, _| {
        let end = |side: f64| Singular::find(&mut Oracle::new(unit, u64::MAX), side, side * f64::INFINITY);
        Ok([-1.0, 1.0].map(|side| unit.multiplier_to_user(end(side).unwrap().multiplier)))
    });
    ends.unwrap()
}

#[test]
fn examples_1_and_2_of_taati_and_salahi() {
    let (a, b) = (diagonal(&[-2.0, 2.0]), diagonal(&[4.0, -2.0]));
    let problem = Subproblem::general(&a, &[-50.0, -33.0], &b, &[100.0, 50.0], ..=0.0);
    assert_near(&ends(&problem), &[0.5, 1.0]);
    let solved = Scaling::default().enter(&problem, &Request::new(), |unit, exponents| {
        let mut pencil = Pencil { hint: Some(0.75), ..Pencil::default() };
        pencil.solve(&mut Oracle::new(unit, u64::MAX), "test", |oracle, mut bracket| {
            assert_eq!((bracket.side, unit.multiplier_to_user(bracket.near.multiplier)), (-1.0, 0.75));
            // The pseudoinverse's point is infeasible, which is what misled the earlier test.
            let mut point = Point { x: unit.point_from_user(&[0.0, 8.0]), ..bracket.near.clone() };
            point.refresh(unit);
            assert_near(&[ldexp(point.level(unit), exponents.constraint)], &[336.0]);
            let least = ldexp(bracket.centre_on_null_space(oracle, &mut point), exponents.constraint);
            unit.point_to_user(&mut point.x);
            assert_near(&[least, point.x[0], point.x[1]], &[-914.0, -25.0, 8.0]);
            let mut point = bracket.hard_case(oracle).unwrap();
            unit.point_to_user(&mut point.x);
            assert_near(&[(point.x[0] + 25.0).abs(), point.x[1]], &[457f64.sqrt(), 8.0]);
            point.clone().at(unit.multiplier_to_user(point.multiplier))
        })
    });
    assert_near(&[solved.unwrap().multiplier], &[0.5]);
}

#[test]
fn the_interval_of_section_2_2_of_jiang_and_li() {
    let (a, b) = (diagonal(&[6.0, -1.0]), diagonal(&[-2.0, 1.0]));
    assert_near(&ends(&Subproblem::general(&a, &[0.0, -1.0], &b, &[0.0, 1.0], ..=-1.0)), &[1.0, 3.0]);
}

#[test]
fn a_warm_start_does_not_stay_on_an_eigenvector_of_a_diagonal_pencil() {
    let (mut a, mut b) = (vec![1.0; 300], vec![0.1; 300]);
    (a[0], b[0], a[1], b[1]) = (8.0, -4.0, 0.019, -0.01);
    let (a, b) = (diagonal(&a), diagonal(&b));
    assert_near(&ends(&Subproblem::general(&a, &[0.0; 300], &b, &[0.0; 300], ..=1.0)), &[-10.0, 1.9]);
}

/// Theorems 2 and 3: the deflated system gives `x(λ)`, and gets no harder as λ nears the end.
#[test]
fn the_deflated_system_has_the_same_solution_and_stays_well_conditioned() {
    let curvature = |i: u32| if i == 0 { 0.0 } else { 1.0 + f64::from(i) / 300.0 };
    let beta = |i: u32| if i == 0 { 1.0 } else { 0.5 * f64::from(i).cos() };
    let a = diagonal(&(0..300).map(|i| curvature(i) - beta(i)).collect::<Vec<_>>());
    let b = diagonal(&(0..300).map(beta).collect::<Vec<_>>());
    let gradient: Vec<f64> = (0..300).map(|i| f64::from(i).sin()).collect();
    let problem = Subproblem::general(&a, &gradient, &b, &[0.0; 300], ..=1.0);
    let checked = Scaling::default().enter(&problem, &Request::new().with_tolerance(1e-12), |unit, _| {
        let oracle = &mut Oracle::new(unit, u64::MAX);
        let end = End::singular(Singular::find(oracle, -1.0, 0.0).unwrap(), unit.multiplier_from_user(2.0));
        for distance in [0.5, 1e-3, 0.0] {
            let before = unit.hessian.products();
            let (mut point, converged) =
                end.stationary(oracle, &Point::origin(unit), unit.multiplier_from_user(distance));
            assert!(converged && unit.hessian.products() - before < 30);
            unit.point_to_user(&mut point.x);
            let exact = |i: u32| if i == 0 { 0.0 } else { -f64::from(i).sin() / (curvature(i) + distance * beta(i)) };
            assert_near(&point.x, &(0..300).map(exact).collect::<Vec<_>>());
        }
        Ok(())
    });
    checked.unwrap();
}
