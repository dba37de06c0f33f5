//! The built-in problems' formulas and derivatives.

use trustopt::compare::TestProblem;
use trustopt::nalgebra::{DMatrix, DVector};

/// The Jacobian of `function` by differences of fourth order.
fn differences(x: &[f64], function: impl Fn(&[f64]) -> Vec<f64>) -> DMatrix<f64> {
    let column = |j: usize| {
        let at = |steps: f64| {
            let mut moved = x.to_vec();
            moved[j] += 1e-3 * steps;
            DVector::from_vec(function(&moved))
        };
        ((at(1.0) - at(-1.0)) * 8.0 - (at(2.0) - at(-2.0))) / 12e-3
    };
    DMatrix::from_columns(&(0..x.len()).map(column).collect::<Vec<_>>())
}

/// The rounding of the function's values limits the accuracy.
#[track_caller]
fn assert_derivative(name: &str, exact: &DMatrix<f64>, x: &[f64], function: impl Fn(&[f64]) -> Vec<f64>) {
    let (values, estimate) = (function(x), differences(x, &function));
    for (i, j) in (0..values.len()).flat_map(|i| (0..x.len()).map(move |j| (i, j))) {
        let allowed = 1e-7 * (1.0 + exact[(i, j)].abs()) + 1e-12 * values[i].abs();
        assert!((exact[(i, j)] - estimate[(i, j)]).abs() <= allowed, "{name} ({i}, {j}): {exact} {estimate}");
    }
}

fn sized(problem: TestProblem, dim: usize) -> TestProblem {
    if problem.is_resizable() { problem.with_dim(dim).unwrap() } else { problem }
}

#[test]
fn derivatives_agree_with_differences() {
    let mut random = fastrand::Rng::with_seed(3);
    for problem in TestProblem::catalogue().flat_map(|problem| [4, 8, 12].map(|dim| sized(problem, dim))) {
        let (name, n) = (problem.name(), problem.dim());
        let x: Vec<f64> = problem.start().iter().map(|entry| entry + 0.4 * (random.f64() - 0.5)).collect();
        let weights = DVector::from_fn(problem.constraint_count(), |_, _| 1.0 + random.f64());
        assert_derivative(name, &DMatrix::from_vec(1, n, problem.gradient(&x)), &x, |x| vec![problem.cost(x)]);
        assert_derivative(name, &problem.hessian(&x), &x, |x| problem.gradient(x));
        assert_derivative(name, &problem.jacobian(&x), &x, |x| problem.constraints(x));
        let weighted = |x: &[f64]| problem.jacobian(x).tr_mul(&weights).as_slice().to_vec();
        assert_derivative(name, &problem.constraint_hessian(&x, weights.as_slice()), &x, weighted);

        let (sparse, dense) = (problem.sparse_hessian(&x), problem.hessian(&x));
        let copy = DMatrix::from_fn(n, n, |i, j| sparse.get(i, j).copied().unwrap_or(0.0));
        assert!((copy - &dense).amax() <= 1e-14 * dense.amax(), "{name}");
    }
}

/// The well-known values, which pin both the formula and the start.
#[test]
fn costs_at_the_start_are_the_published_ones() {
    for (name, cost) in [
        ("rosenbrock", 24.2),
        ("powell-badly-scaled", 1.135262),
        ("brown-badly-scaled", 999_998e6),
        ("beale", 14.203125),
        ("jennrich-sampson", 4171.306),
        ("helical-valley", 2500.0),
        ("box-3d", 1031.154),
        ("powell-singular", 215.0),
        ("wood", 19192.0),
        ("brown-dennis", 7_926_693.0),
        ("extended-rosenbrock", 121.0),
        ("variably-dimensioned", 2_198_551.0),
        ("boundary-value", 7.885191e-4),
        ("broyden-tridiagonal", 21.0),
        ("broyden-banded", 360.0),
        ("hs6", 4.84),
        ("hs26", 21.16),
        ("hs27", 4.01),
        ("hs40", -0.4096),
        ("hs49", 266.000064),
    ] {
        let problem = sized(name.parse().unwrap(), 10);
        let found = problem.cost(&problem.start());
        assert!((found / cost - 1.0).abs() < 1e-6, "{name}: {found}");
    }
}

#[test]
fn wrong_names_sizes_and_points_are_refused() {
    let named = |name: &str| name.parse::<TestProblem>();
    assert!(named("wod").unwrap_err().to_string().contains("wood"));
    for (name, dim) in [("wood", 8), ("extended-powell", 6), ("boundary-value", 0), ("boundary-value", usize::MAX)] {
        assert!(named(name).unwrap().with_dim(dim).unwrap_err().to_string().contains(name));
    }
    let (problem, short) = (named("hs6").unwrap(), [1.0]);
    assert!(problem.cost(&short).is_nan() && problem.gradient(&short)[0].is_nan());
    assert!(problem.hessian(&short)[0].is_nan() && problem.jacobian(&short)[0].is_nan());
    assert!(problem.constraint_hessian(&[1.0, 1.0], &[])[0].is_nan());
}
