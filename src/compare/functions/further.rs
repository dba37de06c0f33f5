//! Problems on which the solvers differ: many saddles, large sparse Hessians, regions that are no balls, and bounds.
//!
//! In those written for this, every local minimizer is global, so a run that ends above zero has failed.

use super::sum::Sum;
use super::unconstrained::{rosenbrock, wood};
use super::{Definition, Kind};

pub(super) const PROBLEMS: &[Definition] = &[
    Definition::any_size("double-wells", 2, |i, _| if i < 2 { 2.0 } else { 0.0 }, double_wells).of(Kind::Saddles),
    Definition::any_size("chained-wells", 1, beside_the_ridges, chained_wells).of(Kind::Saddles),
    Definition::any_size("factor-pairs", 2, |i, _| [1.0, -1.0][i % 2], factor_pairs).of(Kind::Saddles),
    Definition::any_size("rank-one", 2, |_, _| 1.0, rank_one).of(Kind::Saddles),
    Definition::any_size("pendulums", 1, |i, _| 3.1 * (i + 1) as f64, pendulums).of(Kind::Saddles),
    Definition::any_size("sparse-membrane", 1, rough, membrane).of(Kind::Sparse),
    Definition::any_size("sparse-network", 1, rough, network).of(Kind::Sparse),
    Definition::any_size("sparse-wells", 1, |i, n| 0.3 * rough(i, n), chained_wells).of(Kind::Sparse),
    Definition::fixed("ellipsoid-wood", &[-3.0, -1.0, -3.0, -1.0], 0.0, wood).of(Kind::Ellipsoid),
    Definition::any_size("ellipsoid-wells", 1, beside_the_ridges, chained_wells).of(Kind::Ellipsoid),
    Definition::any_size("ellipsoid-network", 1, rough, network).of(Kind::Ellipsoid),
    Definition::fixed("indefinite-wood", &[-3.0, -1.0, -3.0, -1.0], 0.0, wood).of(Kind::Indefinite),
    Definition::any_size("indefinite-membrane", 1, |i, n| 3.0 * rough(i, n), membrane).of(Kind::Indefinite),
    Definition::any_size("indefinite-wells", 1, |i, n| 5.0 + rough(i, n), chained_wells).of(Kind::Indefinite),
    Definition::any_size("bounded-rosenbrock", 2, |i, _| [-1.2, 1.0][i % 2], cut_rosenbrock)
        .within(|i| (f64::NEG_INFINITY, [0.5, f64::INFINITY][i % 2])),
    Definition::any_size("bounded-membrane", 1, |i, n| 1.0 + rough(i, n), loaded_membrane)
        .within(|i| (if is_loaded(i) { 0.0 } else { -1.0 }, 2.0)),
    Definition::any_size("bounded-factors", 2, |_, _| 0.0, factor_pairs).within(|_| (0.0, f64::INFINITY)),
];

/// Between −1 and 1, without a pattern.
fn rough(i: usize, _: usize) -> f64 {
    (((i + 1) as f64).powi(2) * 0.7).sin()
}

/// One variable is far off, and the gradient has very little in the others.
fn beside_the_ridges(i: usize, n: usize) -> f64 {
    if i == 0 { 2.0 } else { 1e-6 * rough(i, n) }
}

/// Adds `weight·(u² − 1)²/4` for the linear form `u`: two wells, and a ridge between them.
fn well(x: &[f64], sum: &mut Sum<'_>, weight: f64, form: &[(usize, f64)]) {
    let u: f64 = form.iter().map(|&(i, coefficient)| coefficient * x[i]).sum();
    let outer = [(u * u - 1.0).powi(2) / 4.0, u * (u * u - 1.0), 3.0 * u * u - 1.0];
    sum.compose(outer.map(|derivative| weight * derivative), form, &[]);
}

/// From 1 to 2, so that the eigenvalues at a saddle differ.
fn weight(i: usize, n: usize) -> f64 {
    1.0 + i as f64 / n as f64
}

/// A well along each of `n` orthogonal directions, so 3ⁿ stationary points. The start is on all but two ridges, and
/// only steps of the hard case leave them.
fn double_wells(x: &[f64], sum: &mut Sum<'_>) {
    for i in (0..x.len()).step_by(2) {
        well(x, sum, weight(i, x.len()), &[(i, 0.6), (i + 1, 0.8)]);
        well(x, sum, weight(i + 1, x.len()), &[(i, 0.8), (i + 1, -0.6)]);
    }
}

/// Wells in `xᵢ + xᵢ₊₁/2`, which couples the variables.
fn chained_wells(x: &[f64], sum: &mut Sum<'_>) {
    for i in 0..x.len() {
        let next = if i + 1 < x.len() { (i + 1, 0.5) } else { (i, 0.0) };
        well(x, sum, weight(i, x.len()), &[(i, 1.0), next]);
    }
}

/// Each pair has a given product and equal magnitudes. From opposite signs, the gradient leads to a saddle at zero.
fn factor_pairs(x: &[f64], sum: &mut Sum<'_>) {
    for (i, j) in (0..x.len()).step_by(2).map(|i| (i, i + 1)) {
        let (u, v) = (x[i], x[j]);
        sum.square(1.0, u * v - weight(i, x.len()), &[(i, v), (j, u)], &[(i, j, 1.0)]);
        sum.square(0.125, u * u - v * v, &[(i, 2.0 * u), (j, -2.0 * v)], &[(i, i, 2.0), (j, j, -2.0)]);
    }
}

/// `‖xx' − M‖²/4` less its least value, for the second difference `M`. Each eigenvector but the highest gives a saddle.
/// The start is symmetric and that one antisymmetric, so the gradient never has a part along it.
fn rank_one(x: &[f64], sum: &mut Sum<'_>) {
    let highest = 2.0 + 2.0 * (std::f64::consts::PI / (x.len() + 1) as f64).cos();
    let slopes: Vec<_> = x.iter().map(|x| 2.0 * x).enumerate().collect();
    let bends: Vec<_> = (0..x.len()).map(|i| (i, i, 2.0)).collect();
    sum.square(0.25, x.iter().map(|x| x * x).sum(), &slopes, &bends);
    sum.add(highest * highest / 4.0, &[], &[]);
    (0..x.len()).for_each(|i| sum.power(-1.0, x, &[(i, 1.0)], 0.0, 2));
    (1..x.len()).for_each(|i| sum.add(x[i - 1] * x[i], &[(i - 1, x[i]), (i, x[i - 1])], &[(i - 1, i, 1.0)]));
}

/// Calls `outer` for the derivatives by `xᵢ − xⱼ`, or by `xᵢ` alone without `j`.
fn link(x: &[f64], sum: &mut Sum<'_>, i: usize, j: Option<usize>, outer: impl Fn(f64) -> [f64; 3]) {
    let other = j.map_or((i, 0.0), |j| (j, -1.0));
    sum.compose(outer(x[i] + other.1 * x[other.0]), &[(i, 1.0), other], &[]);
}

/// A chain with the energy `1 − cos` in each joint, which starts with every joint all but upside down.
fn pendulums(x: &[f64], sum: &mut Sum<'_>) {
    for i in 0..x.len() {
        let outer = |angle: f64| [2.0 * (angle / 2.0).sin().powi(2), angle.sin(), angle.cos()];
        link(x, sum, i, i.checked_sub(1), |angle| outer(angle).map(|derivative| weight(i, x.len()) * derivative));
    }
}

/// The stretch of the threads of a square net that is held at two edges. It is convex, with a condition of about `n`.
fn membrane(x: &[f64], sum: &mut Sum<'_>) {
    let (side, stretch) = (x.len().isqrt(), |d: f64| {
        let length = (1.0 + d * d).sqrt();
        [d * d / (1.0 + length), d / length, length.powi(-3)]
    });
    for i in 0..x.len() {
        link(x, sum, i, i.checked_sub(1).filter(|_| i % side > 0), stretch);
        link(x, sum, i, i.checked_sub(side), stretch);
    }
}

fn is_loaded(i: usize) -> bool {
    i.is_multiple_of(3)
}

/// A load presses every third knot of the net onto its lower bound.
fn loaded_membrane(x: &[f64], sum: &mut Sum<'_>) {
    membrane(x, sum);
    (0..x.len()).filter(|&i| is_loaded(i)).for_each(|i| sum.power(0.1, x, &[(i, 1.0)], 0.0, 1));
}

/// Less its least value under the bounds, which is 1/4 for each pair, at (1/2, 1/4).
fn cut_rosenbrock(x: &[f64], sum: &mut Sum<'_>) {
    rosenbrock(x, sum);
    sum.add(-(x.len() as f64) / 8.0, &[], &[]);
}

/// The loss `ln(1 + d²)` on the links of a chain and on links that jump far, so that factors fill in. It falls along
/// every ray toward zero, which is its only stationary point.
fn network(x: &[f64], sum: &mut Sum<'_>) {
    let loss = |d: f64| [(d * d).ln_1p(), 2.0 * d / (1.0 + d * d), 2.0 * (1.0 - d * d) / (1.0 + d * d).powi(2)];
    for i in 0..x.len() {
        link(x, sum, i, i.checked_sub(1), loss);
        link(x, sum, i, Some((37 * i + 11) % x.len()).filter(|&j| j != i && i % 2 == 0), loss);
    }
}
