//! The local nonglobal minimizer.

use fastrand::Rng;
use trustopt::Error;
use trustopt::linalg::SymmetricMatrix;
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::subproblem::{Absence, Local, LocalMethod, Subproblem, local_minimizer, local_minimizer_with};

use super::{assert_near, assert_none};
use crate::support::owned::{Bound, FORMS, Form, Owned, cases};
use crate::support::random::{change_of_variables, planted, rotation, vector};

const METHODS: [LocalMethod; 3] = [LocalMethod::Auto, LocalMethod::Pencil, LocalMethod::MatrixFree];

fn value(problem: &Owned, form: Form, method: LocalMethod) -> Option<f64> {
    let local = problem.with(form, |problem| local_minimizer_with(problem, method)).unwrap();
    local.minimizer().map(|found| {
        assert!(problem.violation(found.x()) < 1e-13);
        assert_near(found.value() / problem.value(found.x()), 1.0, 1e-9);
        found.value()
    })
}

fn agree(found: Option<f64>, expected: Option<f64>, size: f64) -> bool {
    found.zip(expected).map_or(found == expected, |(found, expected)| (found - expected).abs() <= 1e-10 * size)
}

#[test]
fn every_method_has_the_papers_examples_right_in_any_variables() {
    let cases: Vec<_> = cases().into_iter().filter(|case| case.expect.get("local_value").is_some()).collect();
    assert_eq!(cases.len(), 6);
    for (case, seed) in cases.iter().flat_map(|case| (0..60).map(move |seed| (case, seed))) {
        let change = if seed < 3 { DMatrix::identity(2, 2) } else { change_of_variables(&mut Rng::with_seed(seed), 2) };
        for method in METHODS {
            let found = value(&case.problem.in_variables(&change), FORMS[seed as usize % 3], method);
            assert!(
                agree(found, case.expect["local_value"].as_f64(), 1.0),
                "{} {seed} {method:?} {found:?}",
                case.name
            );
        }
    }
}

#[test]
fn each_absence_has_its_reason() {
    let reason = |diagonal: [f64; 2], gradient: [f64; 2]| {
        let hessian = SymmetricMatrix::from_diagonal(&diagonal).unwrap();
        match local_minimizer(&Subproblem::ball(&hessian, &gradient, 1.0)).unwrap() {
            Local::Absent(absence) => absence,
            found => panic!("{found}"),
        }
    };
    assert_eq!(reason([1.0, 2.0], [0.1, 0.1]), Absence::Convex);
    assert_eq!(reason([-1.0, -1.0], [0.1, 0.1]), Absence::RepeatedEigenvalue);
    assert_eq!(reason([-13.0, 13.0], [0.0, 9.0]), Absence::OrthogonalGradient);
    assert_eq!(reason([-13.0, 13.0], [-4.0, 30.0]), Absence::NoCandidate);
    assert_eq!(reason([-13.0, 13.0], [-250.0 / 169.0, 3456.0 / 169.0]), Absence::NotStrict);
    assert_eq!(reason([-1.0, 1.0], [1.0, 0.0]), Absence::FallsInward);
}

#[test]
fn just_inside_example_2_1_the_minimizer_is_near_its_double_root() {
    let hessian = SymmetricMatrix::from_diagonal(&[-13.0, 13.0]).unwrap();
    let problem = Subproblem::ball(&hessian, &[-250.0 / 169.0, 3456.0 / 169.0], 1.0 + 1e-8);
    for method in METHODS {
        let local = local_minimizer_with(&problem, method).unwrap();
        let found = local.minimizer().unwrap();
        assert!(found.multiplier() > 119.0 / 13.0);
        assert_near(found.multiplier(), 119.0 / 13.0, 1e-3);
        assert_near(found.x()[0], -5.0 / 13.0, 1e-3);
        assert_near(found.x()[1], -12.0 / 13.0, 1e-3);
    }
}

/// A point on a sphere with `A + λI` negative along one direction, by `depth`, and definite along the sphere.
fn with_local_minimizer(seed: u64, n: usize, depth: f64) -> (Owned, f64) {
    let rng = &mut Rng::with_seed(seed);
    let (mut curvature, mut x) = (vector(rng, n).add_scalar(1.5), vector(rng, n).normalize() * 0.7);
    (curvature[0], x[0]) = (-depth, 1.0);
    let diagonal = Owned {
        hessian: DMatrix::from_diagonal(&curvature.add_scalar(-0.3)),
        gradient: -curvature.component_mul(&x),
        bound: Bound::Region { radius: x.norm(), metric: None, sphere: rng.bool() },
    };
    (Owned { bound: diagonal.bound.clone(), ..diagonal.in_variables(&rotation(rng, n)) }, diagonal.value(x.as_slice()))
}

#[test]
fn a_planted_minimizer_is_found_at_any_scale_and_near_the_hard_case() {
    let faults = (0..400).flat_map(|seed| {
        let (depth, rng) = ([0.5, 1e-4, 1e-8, 1e-11][seed as usize % 4], &mut Rng::with_seed(!seed));
        let (problem, expected) = with_local_minimizer(seed, if seed < 4 { 230 } else { rng.usize(1..12) }, depth);
        let factors = [70, 150, 0].map(|range| 10f64.powi(rng.i32(-range..=range)));
        let chosen = move |method: &LocalMethod| *method != LocalMethod::Pencil || (depth > 1e-6 && seed > 0);
        METHODS.into_iter().filter(chosen).filter_map(move |method| {
            let found = value(&problem.rescaled(factors), FORMS[seed as usize % 3], method).map(|v| v / factors[1]);
            (!agree(found, Some(expected), 1.0)).then(|| format!("seed {seed} {method:?}: {found:?}, not {expected}"))
        })
    });
    assert_none(faults);
}

#[test]
fn the_matrix_free_way_agrees_with_algorithm_1() {
    let mut found = 0;
    let faults = (0..1500).filter_map(|seed| {
        let (mut problem, rng) = (planted(seed, 9, true).problem, &mut Rng::with_seed(!seed));
        problem.gradient = vector(rng, problem.gradient.len()) * rng.f64().powi(2);
        let [pencil, free] =
            [LocalMethod::Pencil, LocalMethod::MatrixFree].map(|way| value(&problem, Form::Dense, way));
        found += usize::from(pencil.is_some());
        (!agree(pencil, free, 10.0)).then(|| format!("seed {seed}: {pencil:?} and {free:?}"))
    });
    assert_none(faults);
    assert!((200..1300).contains(&found), "{found}");
}

#[test]
fn on_a_circle_it_is_the_higher_of_two_dips() {
    for seed in 0..200 {
        let rng = &mut Rng::with_seed(seed);
        let (hessian, gradient) = (DMatrix::from_diagonal(&vector(rng, 2)), vector(rng, 2) * 0.4);
        let problem = Owned { hessian, gradient, bound: Bound::Region { radius: 1.0, metric: None, sphere: true } };
        let angles = DVector::from_fn(4002, |k, _| k as f64 * std::f64::consts::TAU / 4000.0);
        let values = angles.map(|angle| problem.value(&[angle.cos(), angle.sin()]));
        let dips: Vec<f64> =
            values.as_slice().windows(3).filter(|v| v[1] < v[0] && v[1] < v[2]).map(|v| v[1]).collect();
        let expected = (dips.len() == 2).then(|| dips[0].max(dips[1]));
        assert!(agree(value(&problem, Form::Dense, LocalMethod::Auto), expected, 1e5), "seed {seed}");
    }
}

/// Theorem 3.1 on Examples 1.1 and 3.1.
#[test]
fn the_multiplier_is_the_rising_root_of_the_secular_function() {
    let hessian = SymmetricMatrix::from_diagonal(&[-13.0, 13.0]).unwrap();
    for (second, method) in [9.0, 0.0].into_iter().flat_map(|second| METHODS.map(|method| (second, method))) {
        let local = local_minimizer_with(&Subproblem::ball(&hessian, &[-4.0, second], 1.0), method).unwrap();
        let (x, mu) = local.minimizer().map(|found| (found.x(), found.multiplier())).unwrap();
        assert_near(x[0], 4.0 / (mu - 13.0), 1e-12);
        assert_near(x[1], -second / (mu + 13.0), 1e-12);
        assert_near(x[0].hypot(x[1]), 1.0, 1e-14);
        assert!(0.0 < mu && mu < 13.0 && 16.0 / (mu - 13.0).powi(3) + second * second / (mu + 13.0).powi(3) < 0.0);
    }
}

/// Proposition 3.1, and Example 3.1 as its exception.
#[test]
fn on_a_circle_a_local_minimizer_comes_with_a_local_maximizer() {
    let exist = |diagonal: DVector<f64>, gradient: DVector<f64>| {
        [1.0, -1.0].map(|sign| {
            let bound = Bound::Region { radius: 1.0, metric: None, sphere: true };
            let problem =
                Owned { hessian: DMatrix::from_diagonal(&diagonal) * sign, gradient: &gradient * sign, bound };
            value(&problem, Form::Dense, LocalMethod::Auto).is_some()
        })
    };
    let rng = &mut Rng::with_seed(0);
    let pairs: Vec<_> = (0..200).map(|_| exist(vector(rng, 2), vector(rng, 2) * 0.4)).collect();
    assert!(pairs.iter().all(|pair| pair[0] == pair[1]) && pairs.contains(&[true; 2]) && pairs.contains(&[false; 2]));
    assert_eq!(exist(vec![-13.0, 13.0].into(), vec![-4.0, 0.0].into()), [true, false]);
}

#[test]
fn a_general_constraint_is_refused() {
    let one = SymmetricMatrix::from_diagonal(&[1.0]).unwrap();
    let refusal = local_minimizer(&Subproblem::general(&one, &[1.0], &one, &[0.0], ..=1.0));
    assert!(matches!(refusal, Err(Error::Invalid { argument: "problem", .. })));
}
