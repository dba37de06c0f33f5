//! Unconstrained problems. Numbers are those of Moré, Garbow and Hillstrom, ACM TOMS 7 (1981), 17–41.

use std::f64::consts::TAU;

use argmin_testfunctions as known;

use super::Definition;
use super::sum::Sum;

pub(super) const PROBLEMS: &[Definition] = &[
    Definition::fixed("rosenbrock", &[-1.2, 1.0], 0.0, rosenbrock),
    Definition::fixed("powell-badly-scaled", &[0.0, 1.0], 0.0, powell_badly_scaled),
    Definition::fixed("brown-badly-scaled", &[1.0, 1.0], 0.0, brown_badly_scaled),
    Definition::fixed("beale", &[1.0, 1.0], 0.0, beale),
    Definition::fixed("jennrich-sampson", &[0.3, 0.4], 124.362_182_355_615, jennrich_sampson),
    Definition::fixed("helical-valley", &[-1.0, 0.0, 0.0], 0.0, helical_valley),
    Definition::fixed("box-3d", &[0.0, 10.0, 20.0], 0.0, box_3d),
    Definition::fixed("powell-singular", &[3.0, -1.0, 0.0, 1.0], 0.0, powell_singular),
    Definition::fixed("wood", &[-3.0, -1.0, -3.0, -1.0], 0.0, wood),
    Definition::fixed("brown-dennis", &[25.0, 5.0, -5.0, -1.0], 85_822.201_626_356, brown_dennis),
    Definition::fixed("himmelblau", &[0.0, 0.0], 0.0, himmelblau),
    Definition::fixed("saddle", &[1.0, 0.0], -1.0, saddle),
    Definition::any_size("extended-rosenbrock", 2, |i, _| [-1.2, 1.0][i % 2], rosenbrock),
    Definition::any_size("extended-powell", 4, |i, _| [3.0, -1.0, 0.0, 1.0][i % 4], powell_singular),
    Definition::any_size("variably-dimensioned", 1, |i, n| 1.0 - (i + 1) as f64 / n as f64, variably_dimensioned),
    Definition::any_size("boundary-value", 1, |i, n| node(i, n) * (node(i, n) - 1.0), boundary_value),
    Definition::any_size("broyden-tridiagonal", 1, |_, _| -1.0, broyden_tridiagonal),
    Definition::any_size("broyden-banded", 1, |_, _| -1.0, broyden_banded),
];

/// 1 and 21
pub(super) fn rosenbrock(x: &[f64], sum: &mut Sum<'_>) {
    use known::{rosenbrock, rosenbrock_derivative_const, rosenbrock_hessian_const};
    for first in (0..x.len()).step_by(2) {
        sum.pair(x, first, |point| rosenbrock(point), rosenbrock_derivative_const, rosenbrock_hessian_const);
    }
}

/// 3
fn powell_badly_scaled(x: &[f64], sum: &mut Sum<'_>) {
    sum.square(1.0, 1e4 * x[0] * x[1] - 1.0, &[(0, 1e4 * x[1]), (1, 1e4 * x[0])], &[(0, 1, 1e4)]);
    let (u, v) = ((-x[0]).exp(), (-x[1]).exp());
    sum.square(1.0, u + v - 1.0001, &[(0, -u), (1, -v)], &[(0, 0, u), (1, 1, v)]);
}

/// 4
fn brown_badly_scaled(x: &[f64], sum: &mut Sum<'_>) {
    sum.power(1.0, x, &[(0, 1.0)], -1e6, 2);
    sum.power(1.0, x, &[(1, 1.0)], -2e-6, 2);
    sum.square(1.0, x[0] * x[1] - 2.0, &[(0, x[1]), (1, x[0])], &[(0, 1, 1.0)]);
}

/// 5
fn beale(x: &[f64], sum: &mut Sum<'_>) {
    sum.pair(x, 0, known::beale, known::beale_derivative, known::beale_hessian);
}

/// 6, with 10 residuals
fn jennrich_sampson(x: &[f64], sum: &mut Sum<'_>) {
    for k in (1..=10).map(f64::from) {
        let (u, v) = ((k * x[0]).exp(), (k * x[1]).exp());
        sum.square(1.0, u + v - 2.0 - 2.0 * k, &[(0, k * u), (1, k * v)], &[(0, 0, k * k * u), (1, 1, k * k * v)]);
    }
}

/// 7
fn helical_valley(x: &[f64], sum: &mut Sum<'_>) {
    let r = x[0].hypot(x[1]);
    let (c, s) = (x[0] / r, x[1] / r);
    let turns = (x[1] / x[0]).atan() / TAU + if x[0] < 0.0 { 0.5 } else { 0.0 };
    let (k, q) = (10.0 / (TAU * r), 10.0 / (TAU * r * r));
    let bends = [(0, 0, -2.0 * q * c * s), (0, 1, q * (c * c - s * s)), (1, 1, 2.0 * q * c * s)];
    sum.square(100.0, x[2] - 10.0 * turns, &[(0, k * s), (1, -k * c), (2, 1.0)], &bends);
    sum.square(100.0, r - 1.0, &[(0, c), (1, s)], &[(0, 0, s * s / r), (0, 1, -c * s / r), (1, 1, c * c / r)]);
    sum.monomial(1.0, x, &[(2, 2)]);
}

/// 12, with 10 residuals
fn box_3d(x: &[f64], sum: &mut Sum<'_>) {
    for t in (1..=10).map(|k| f64::from(k) / 10.0) {
        let (u, v, w) = ((-t * x[0]).exp(), (-t * x[1]).exp(), (-t).exp() - (-10.0 * t).exp());
        let bends = [(0, 0, t * t * u), (1, 1, -t * t * v)];
        sum.square(1.0, u - v - x[2] * w, &[(0, -t * u), (1, t * v), (2, -w)], &bends);
    }
}

/// 13 and 22
fn powell_singular(x: &[f64], sum: &mut Sum<'_>) {
    for i in (0..x.len()).step_by(4) {
        sum.power(1.0, x, &[(i, 1.0), (i + 1, 10.0)], 0.0, 2);
        sum.power(5.0, x, &[(i + 2, 1.0), (i + 3, -1.0)], 0.0, 2);
        sum.power(1.0, x, &[(i + 1, 1.0), (i + 2, -2.0)], 0.0, 4);
        sum.power(10.0, x, &[(i, 1.0), (i + 3, -1.0)], 0.0, 4);
    }
}

/// 14
pub(super) fn wood(x: &[f64], sum: &mut Sum<'_>) {
    for (i, weight) in [(0, 100.0), (2, 90.0)] {
        sum.square(weight, x[i + 1] - x[i] * x[i], &[(i, -2.0 * x[i]), (i + 1, 1.0)], &[(i, i, -2.0)]);
        sum.power(1.0, x, &[(i, 1.0)], -1.0, 2);
    }
    sum.power(10.0, x, &[(1, 1.0), (3, 1.0)], -2.0, 2);
    sum.power(0.1, x, &[(1, 1.0), (3, -1.0)], 0.0, 2);
}

/// 16, with 20 residuals
fn brown_dennis(x: &[f64], sum: &mut Sum<'_>) {
    for t in (1..=20).map(|k| f64::from(k) / 5.0) {
        let s = t.sin();
        let (u, v) = (x[0] + t * x[1] - t.exp(), x[2] + s * x[3] - t.cos());
        let slopes = [(0, 2.0 * u), (1, 2.0 * u * t), (2, 2.0 * v), (3, 2.0 * v * s)];
        let bends =
            [(0, 0, 2.0), (0, 1, 2.0 * t), (1, 1, 2.0 * t * t), (2, 2, 2.0), (2, 3, 2.0 * s), (3, 3, 2.0 * s * s)];
        sum.square(1.0, u * u + v * v, &slopes, &bends);
    }
}

/// The start is near its maximum.
fn himmelblau(x: &[f64], sum: &mut Sum<'_>) {
    sum.pair(x, 0, known::himmelblau, known::himmelblau_derivative, known::himmelblau_hessian);
}

/// `x² − y² + y⁴/4`. On the line `y = 0` the subproblem is the hard case, and the gradient leads to a saddle.
fn saddle(x: &[f64], sum: &mut Sum<'_>) {
    sum.monomial(1.0, x, &[(0, 2)]);
    sum.monomial(-1.0, x, &[(1, 2)]);
    sum.monomial(0.25, x, &[(1, 4)]);
}

/// 25. Its Hessian is full.
fn variably_dimensioned(x: &[f64], sum: &mut Sum<'_>) {
    (0..x.len()).for_each(|i| sum.power(1.0, x, &[(i, 1.0)], -1.0, 2));
    let slopes: Vec<_> = (0..x.len()).map(|i| (i, (i + 1) as f64)).collect();
    let r: f64 = slopes.iter().map(|&(i, weight)| weight * (x[i] - 1.0)).sum();
    sum.compose([r * r + r.powi(4), 2.0 * r + 4.0 * r.powi(3), 2.0 + 12.0 * r * r], &slopes, &[]);
}

fn node(i: usize, n: usize) -> f64 {
    (i + 1) as f64 / (n + 1) as f64
}

/// Adds the square of `φ(xᵢ) − xᵢ₋₁ − weight·xᵢ₊₁`, given `[φ, φ', φ'']`. Variables beyond the ends are zero.
fn tridiagonal_residual(x: &[f64], sum: &mut Sum<'_>, i: usize, [value, slope, bend]: [f64; 3], weight: f64) {
    let before = if i > 0 { (i - 1, -1.0) } else { (i, 0.0) };
    let after = if i + 1 < x.len() { (i + 1, -weight) } else { (i, 0.0) };
    let residual = value + before.1 * x[before.0] + after.1 * x[after.0];
    sum.square(1.0, residual, &[before, (i, slope), after], &[(i, i, bend)]);
}

/// 28
fn boundary_value(x: &[f64], sum: &mut Sum<'_>) {
    let h2 = node(0, x.len()).powi(2);
    for i in 0..x.len() {
        let u = x[i] + node(i, x.len()) + 1.0;
        tridiagonal_residual(x, sum, i, [2.0 * x[i] + h2 * u.powi(3) / 2.0, 2.0 + 1.5 * h2 * u * u, 3.0 * h2 * u], 1.0);
    }
}

/// 30
fn broyden_tridiagonal(x: &[f64], sum: &mut Sum<'_>) {
    for i in 0..x.len() {
        tridiagonal_residual(x, sum, i, [(3.0 - 2.0 * x[i]) * x[i] + 1.0, 3.0 - 4.0 * x[i], -4.0], 2.0);
    }
}

/// 31
fn broyden_banded(x: &[f64], sum: &mut Sum<'_>) {
    for i in 0..x.len() {
        let band = i.saturating_sub(5)..x.len().min(i + 2);
        let (mut residual, mut slopes, mut bends) = (1.0, [(0, 0.0); 7], [(0, 0, 0.0); 7]);
        for (place, j) in band.clone().enumerate() {
            let [value, slope, bend] = match x[j] {
                u if j == i => [u * (2.0 + 5.0 * u * u), 2.0 + 15.0 * u * u, 30.0 * u],
                u => [-u * (1.0 + u), -1.0 - 2.0 * u, -2.0],
            };
            (residual, slopes[place], bends[place]) = (residual + value, (j, slope), (j, j, bend));
        }
        sum.square(1.0, residual, &slopes[..band.len()], &bends[..band.len()]);
    }
}
