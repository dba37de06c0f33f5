//! The derivative check.

use fastrand::Rng;
use trustopt::compare::TestProblem;
use trustopt::model::{DerivativeCheck, check_derivatives};
use trustopt::nalgebra::DMatrix;
use trustopt::{Error, minimize};

use crate::support::assert_none;
use crate::support::functions::{exact_rosenbrock, rosenbrock, rosenbrock_hessian};
use crate::support::posed::{posed, whole};

type Entry = (&'static str, usize, usize);

/// Checks `offset + factor·problem(x/units)` at `point·units`, with one entry too large by the share `error`.
fn check(
    problem: &TestProblem,
    point: &[f64],
    [offset, factor]: [f64; 2],
    units: &[f64],
    wrong: Entry,
    error: f64,
) -> DerivativeCheck {
    let plain = |x: &[f64]| x.iter().zip(units).map(|(x, unit)| x / unit).collect::<Vec<_>>();
    let spoilt = |name: &str, i: usize, j: usize| factor * if (name, i, j) == wrong { 1.0 + error } else { 1.0 };
    let second = |name: &str, matrix: DMatrix<f64>| {
        matrix.map_with_location(|i, j, value| spoilt(name, i.min(j), i.max(j)) * value / (units[i] * units[j]))
    };
    let start: Vec<f64> = point.iter().zip(units).map(|(x, unit)| x * unit).collect();
    minimize(|x| offset + factor * problem.cost(&plain(x)), start)
        .gradient(|x| {
            let slopes = problem.gradient(&plain(x)).into_iter().enumerate();
            slopes.map(|(j, slope)| spoilt("gradient", 0, j) * slope / units[j]).collect::<Vec<_>>()
        })
        .hessian(|x| second("hessian", problem.hessian(&plain(x))))
        .subject_to(|x| problem.constraints(&plain(x)).iter().map(|value| factor * value).collect::<Vec<_>>())
        .jacobian(|x| problem.jacobian(&plain(x)).map_with_location(|i, j, v| spoilt("jacobian", i, j) * v / units[j]))
        .constraint_hessian(|x, y| second("constraint_hessian", problem.constraint_hessian(&plain(x), y)))
        .check_derivatives()
        .unwrap()
}

#[test]
fn right_derivatives_raise_no_alarm_however_they_are_scaled() {
    let mut faults = Vec::new();
    for (problem, seed) in TestProblem::all().flat_map(|problem| (0..12).map(move |seed| (problem, seed))) {
        let rng = &mut Rng::with_seed(seed);
        let point: Vec<f64> =
            problem.start().iter().map(|x| x + if seed % 2 == 0 { 0.0 } else { 0.1 * rng.f64() }).collect();
        let units: Vec<f64> = point.iter().map(|_| if seed < 2 { 1.0 } else { 10f64.powi(rng.i32(-9..=9)) }).collect();
        let factor = 10f64.powi(rng.i32(-100..=100));
        let offset = if seed % 3 == 0 { 1e9 * factor } else { 0.0 };
        let check = check(&problem, &point, [offset, factor], &units, ("", 0, 0), 0.0);
        // On its start the helical valley has a jump.
        if !(check.holds() || (problem.name() == "helical-valley" && seed % 2 == 0)) {
            faults.push(format!("{}, seed {seed}, {units:?}: {check}", problem.name()));
        }
    }
    assert_none(faults);
}

#[test]
fn the_wrong_entry_is_named_and_no_other() {
    let (problem, point) = (posed("hs79").problem, [2.0, 1.1, 0.4, 1.9, -0.7]);
    let entries =
        [("gradient", 0, 3), ("jacobian", 1, 2), ("hessian", 1, 2), ("hessian", 4, 4), ("constraint_hessian", 0, 4)];
    for (wrong, error) in
        entries.into_iter().flat_map(|wrong| [-2.0, -1.0, 1.0, 1e-2, 1e-4].map(|error| (wrong, error)))
    {
        for (factor, units) in [(1.0, [1.0; 5]), (1e-40, [1e-8, 1e7, 1e-3, 1e-9, 1e9])] {
            let check = check(&problem, &point, [0.0, factor], &units, wrong, error);
            let named = |found: &trustopt::model::Mismatch| {
                let truth = (found.given - (1.0 + error) * found.estimate).abs() <= 1e-5 * found.estimate.abs();
                truth && (found.derivative, found.row.min(found.column), found.row.max(found.column)) == wrong
            };
            assert!(!check.holds() && check.mismatches().iter().all(named), "{wrong:?} by {error}: {check}");
        }
    }
}

#[test]
fn the_text_says_what_was_and_was_not_checked() {
    let text = |problem: trustopt::Minimize<[f64; 2]>| problem.check_derivatives().unwrap().to_string();
    let product = exact_rosenbrock()
        .hessian_product(|_, v, out| out.copy_from_slice(&[1330.0 * v[0] + 480.0 * v[1], 480.0 * v[0]]));
    assert!(
        text(product)
            .ends_with("(1), counting from 0:\n  hessian[1][1] is 0.0000000e0, but differences give 2.0000000e2")
    );
    assert!(text(exact_rosenbrock().gradient(|_| [f64::NAN, -88.0])).contains("gradient[0] is NaN"));
    assert!(text(minimize(rosenbrock, [-1.2, 1.0]).hessian(rosenbrock_hessian)).contains("hessian: not checked"));
    let large = minimize(|x| (x.iter().sum::<f64>(), vec![1.0; x.len()]), vec![1.0; 1000]).check_derivatives().unwrap();
    assert_eq!(large.to_string(), "gradient: no wrong entry along 200 of 1000 variables");
    assert!(check_derivatives(&whole("hs40"), &vec![0.8; 4]).unwrap().holds());
}

#[test]
fn the_check_works_near_the_edge_of_the_domain_and_refuses_beyond_it() {
    let logarithm =
        |x: f64, factor: f64| minimize(|x| x[0].ln(), [x]).gradient(move |x| [factor / x[0]]).check_derivatives();
    assert!(logarithm(1e-7, 1.0).unwrap().holds() && !logarithm(1e-7, 1.01).unwrap().holds());
    let outside = logarithm(-1.0, 2.0).unwrap_err();
    assert!(matches!(outside.cause().downcast_ref(), Some(Error::NotFinite { argument: "cost", .. })));
    // At the edge itself, no difference can be formed.
    let edge = minimize(|x| x[0].sqrt().powi(2), [0.0]).gradient(|_| [5.0]).check_derivatives().unwrap_err();
    assert!(edge.to_string().contains("edge of the functions' domain"), "{edge}");
}
