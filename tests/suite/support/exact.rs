//! Seeded subproblems whose status and value are known exactly, for the very numbers that they hold.
//!
//! A nearly diagonal problem is planted first. It is then turned by an integer matrix with an integer inverse, moved,
//! and given other units. A draw in which any operation was rounded is thrown away.

use std::cell::Cell;

use fastrand::Rng;
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::subproblem::{Solution, Status};

use super::owned::{Bound, Owned};

pub(crate) struct Exact {
    pub(crate) kind: &'static str,
    pub(crate) problem: Owned,
    pub(crate) status: Status,
    /// The infimum.
    pub(crate) value: f64,
}

/// Arithmetic that notes whether it has rounded.
#[derive(Default)]
struct Checked(Cell<bool>);

impl Checked {
    fn dot(&self, pairs: impl IntoIterator<Item = (f64, f64)>) -> f64 {
        pairs.into_iter().fold(0.0, |sum, (x, y)| {
            let (product, next) = (x * y, sum + x * y);
            self.0.update(|rounded| {
                rounded || x.mul_add(y, -product) != 0.0 || next - sum != product || next - product != sum
            });
            next
        })
    }

    fn add(&self, x: f64, factor: f64, y: f64) -> f64 {
        if x.is_finite() { self.dot([(x, 1.0), (factor, y)]) } else { x }
    }

    fn times(&self, matrix: &DMatrix<f64>, x: &DVector<f64>) -> DVector<f64> {
        DVector::from_fn(x.len(), |i, _| self.dot(matrix.column(i).iter().copied().zip(x.iter().copied())))
    }

    fn value(&self, (matrix, vector): &Quadratic, x: &DVector<f64>) -> f64 {
        let product = self.times(matrix, x);
        self.dot((0..x.len()).flat_map(|i| [(product[i] / 2.0, x[i]), (vector[i], x[i])]))
    }

    /// Puts `x[to] + factor·x[from]` in the place of `x[to]`.
    fn shear(&self, (matrix, vector): &mut Quadratic, to: usize, from: usize, factor: f64) {
        (0..vector.len()).for_each(|k| matrix[(from, k)] = self.add(matrix[(from, k)], factor, matrix[(to, k)]));
        (0..vector.len()).for_each(|k| matrix[(k, from)] = self.add(matrix[(k, from)], factor, matrix[(k, to)]));
        vector[from] = self.add(vector[from], factor, vector[to]);
    }
}

type Quadratic = (DMatrix<f64>, DVector<f64>);

fn power(exponent: i32) -> f64 {
    2f64.powi(exponent)
}

fn rescale((matrix, vector): &mut Quadratic, i: usize, factor: f64) {
    matrix.row_mut(i).scale_mut(factor);
    matrix.column_mut(i).scale_mut(factor);
    vector[i] *= factor;
}

const KINDS: [&str; 12] = [
    "regular",
    "regular",
    "regular",
    "hard",
    "hard",
    "ellipsoid",
    "ball",
    "unbounded",
    "unbounded",
    "infeasible",
    "flat",
    "unattained",
];

pub(crate) fn exact(seed: u64, max_dim: usize) -> Exact {
    let (rng, kind) = (&mut Rng::with_seed(seed), KINDS[(seed / 3) as usize % KINDS.len()]);
    let n = rng.usize(2..=max_dim);
    (0..10_000).find_map(|_| draw(rng, kind, n)).expect("some draw is exact")
}

fn draw(rng: &mut Rng, kind: &'static str, n: usize) -> Option<Exact> {
    let checked = Checked::default();
    let (mut functions, mut bounds, status, mut value, x) = plant(rng, &checked, kind, n);
    // A variable that is faint in both functions becomes a faint direction once it is turned.
    let shears = if rng.u8(..4) == 0 { 0 } else { rng.usize(1..=2 * n.min(20)) };
    if rng.bool() && kind != "ball" {
        let (i, factor) = (rng.usize(..n.min(3)), power(-rng.i32(0..=25)));
        functions.iter_mut().for_each(|function| rescale(function, i, factor));
    }
    for _ in 0..if kind == "ball" { 0 } else { shears } {
        let (to, step, factor) = (rng.usize(..n.min(20)), rng.usize(1..n), if rng.bool() { 1.0 } else { -1.0 });
        functions.iter_mut().for_each(|function| checked.shear(function, to, (to + step) % n, factor));
    }
    let is_region = matches!(kind, "ball" | "ellipsoid");
    if !is_region && rng.u8(..3) == 0 {
        let reach = 1 << rng.u32(4..=22);
        let offset = DVector::from_fn(n, |_, _| f64::from(rng.i32(-reach..=reach)));
        let [height, level] = functions.each_ref().map(|function| checked.value(function, &offset));
        (value, bounds) = (checked.add(value, -1.0, height), bounds.map(|bound| checked.add(bound, -1.0, level)));
        for (matrix, vector) in &mut functions {
            *vector = checked.times(matrix, &offset).zip_map(vector, |product, own| checked.add(own, 1.0, product));
        }
    }
    for i in 0..if kind == "ball" || rng.u8(..8) == 0 { 0 } else { n } {
        let factor = power(rng.i32(-30..=30));
        functions.iter_mut().for_each(|function| rescale(function, i, factor));
    }
    let ([(hessian, gradient), (matrix, vector)], [lower, upper]) = (functions, bounds);
    let bound = match kind {
        "ball" => Bound::Region { radius: x, metric: None, sphere: lower == upper },
        "ellipsoid" => Bound::Region { radius: x, metric: Some(matrix), sphere: lower == upper },
        _ => Bound::General { matrix, vector, lower, upper },
    };
    (!checked.0.get()).then_some(Exact { kind, problem: Owned { hessian, gradient, bound }, status, value })
}

/// The two functions, the bounds, the status, the infimum, and a region's radius.
fn plant(rng: &mut Rng, checked: &Checked, kind: &str, n: usize) -> ([Quadratic; 2], [f64; 2], Status, f64, f64) {
    let (faint, is_region) = (power(-rng.i32(0..=50)), matches!(kind, "ball" | "ellipsoid"));
    let mut integers = |low: i8, high: i8| DVector::from_fn(n, |_, _| f64::from(rng.i8(low..=high)));
    let (mut curvature, mut beta, mut x, mut b) = (integers(1, 5), integers(-3, 3), integers(-4, 4), integers(-2, 2));
    let mut multiplier = [0.0, 0.5, 3.0, 1.0, -1.0, 0.75][rng.usize(..6)];
    match kind {
        _ if is_region => (beta, b) = (DVector::repeat(n, 1.0), DVector::zeros(n)),
        "infeasible" | "flat" | "unattained" => {
            (beta, multiplier) = (beta.map(|beta| beta.max(0.0)), 0.0);
            beta[0] = if rng.bool() { faint } else { 1.0 };
            b = -beta.component_mul(&x);
        }
        _ if rng.u8(..4) == 0 => beta[n - 1] *= faint,
        _ => {}
    }
    for i in 0..rng.usize(1..=n.min(3)) {
        match kind {
            "hard" => curvature[i] = 0.0,
            "regular" | "ball" | "ellipsoid" => {
                curvature[i] *= [1.0, faint, if is_region { 0.0 } else { faint }][rng.usize(..3)]
            }
            _ => {}
        }
    }
    let mut curvature = DMatrix::from_diagonal(&curvature);
    if kind == "ball" {
        // A graded matrix that is not diagonal. With a multiplier, only moderate grading is exact.
        let mut turned = (curvature, DVector::zeros(n));
        (1..n.min(20)).for_each(|i| checked.shear(&mut turned, i, rng.usize(..i), f64::from(rng.i8(-1..=1))));
        let grading = rng.i32(0..=if multiplier == 0.0 { 30 } else { 10 });
        for i in 0..n {
            let exponent = rng.i32(-grading..=grading);
            rescale(&mut turned, i, power(exponent));
            x[i] *= power(-exponent);
        }
        curvature = turned.0;
    }
    let mut constraint = (DMatrix::from_diagonal(&beta), b);
    let mut objective = (
        curvature.zip_map(&constraint.0, |own, other| checked.add(own, -multiplier, other)),
        checked.times(&curvature, &x).zip_map(&constraint.1, |own, other| -checked.add(own, multiplier, other)),
    );
    let (mut status, mut value) = (Status::Optimal, checked.value(&objective, &x));
    let (level, radius) = (
        if is_region && multiplier == 0.0 { x.norm_squared() / 2.0 } else { checked.value(&constraint, &x) },
        x.norm() * if multiplier == 0.0 { 1.5 } else { 1.0 },
    );
    if is_region {
        // The radius is a rounded root. The optimum moves with its square, at the rate of the multiplier.
        value -= multiplier * radius.mul_add(radius, -2.0 * level) / 2.0;
    }
    checked.0.update(|rounded| rounded || (is_region && level == 0.0));
    let mut side = |sign: f64| match rng.u8(..3) {
        _ if sign * multiplier > 0.0 => level,
        0 if multiplier != 0.0 => level,
        1 if !is_region => checked.add(level, sign, 0.5),
        _ if is_region && multiplier < 0.0 => level,
        _ => sign * f64::INFINITY,
    };
    let mut bounds = [side(-1.0), side(1.0)];
    match (kind, rng.u8(..3)) {
        ("infeasible", _) => {
            (bounds, status) = ([f64::NEG_INFINITY, checked.add(level, -1.0, faint)], Status::Infeasible)
        }
        ("flat", _) => {
            // The constraint holds the first variable against any slope and curvature.
            (objective.0[(0, 0)], objective.1[0], bounds) = (-1.0, 1.0, [f64::NEG_INFINITY, level]);
            value = checked.value(&objective, &x);
        }
        ("unattained", _) => {
            // x₀²/2 with x₀x₁ ≥ 1 approaches zero.
            constraint = (DMatrix::zeros(n, n), DVector::zeros(n));
            (constraint.0[(0, 1)], constraint.0[(1, 0)], bounds) = (-1.0, -1.0, [f64::NEG_INFINITY, -1.0]);
            (objective.0[(1, 1)], objective.1[0], objective.1[1], x[0]) = (0.0, 0.0, 0.0, 0.0);
            (status, value) = (Status::Unattained, checked.value(&objective, &x));
        }
        ("unbounded", 0) => {
            // The first variable needs λ ≤ 1, and the second a little more.
            (constraint.0[(0, 0)], constraint.0[(1, 1)]) = (-1.0, 1.0);
            (objective.0[(0, 0)], objective.0[(1, 1)], status) = (1.0, -1.0 - faint, Status::Unbounded);
        }
        ("unbounded", way) => {
            // The constraint leaves the first variable alone, and is met by the others.
            (constraint.0[(0, 0)], constraint.1[0], status) = (0.0, 0.0, Status::Unbounded);
            (objective.0[(0, 0)], objective.1[0]) = if way == 1 { (-faint, 0.0) } else { (0.0, faint) };
            let change = checked.add(checked.value(&constraint, &x), -1.0, level);
            bounds = bounds.map(|bound| checked.add(bound, 1.0, change));
        }
        _ => {}
    }
    let value = if status == Status::Unbounded { f64::NEG_INFINITY } else { value };
    ([objective, constraint], bounds, status, value, radius)
}

impl Exact {
    /// What is false in a solution. Saying `approximate` is not.
    pub(crate) fn falsehood(&self, solution: &Solution) -> Option<String> {
        let (status, problem, x) = (solution.status(), &self.problem, solution.x());
        // The planted numbers are of size one, so that is the scale of a value of zero.
        let size = self.value.abs().max(1e-4);
        let tolerance = size * if matches!(problem.bound, Bound::Region { .. }) { 1e-7 } else { 1e-8 };
        // No relative accuracy is possible where the optimum is zero: rounding the point moves the value.
        let point = DVector::from_column_slice(x);
        let blur = 1e-14 * (&problem.hessian * &point + &problem.gradient).abs().dot(&point.abs());
        let tolerance = if self.value == 0.0 { tolerance.max(blur) } else { tolerance };
        let is_off = |value: f64| (value - self.value).abs() > tolerance;
        let falls = |curve: &trustopt::subproblem::Curve| {
            let [near, far] = [1.0, 100.0].map(|t| curve.point(t).unwrap());
            problem.violation(&far) <= 1e-10 && problem.value(&far) < problem.value(&near)
        };
        let fault = match status {
            _ if status != self.status && status != Status::Approximate => "the status",
            Status::Optimal | Status::Approximate | Status::Unbounded if problem.violation(x) > 1e-10 => "feasibility",
            Status::Optimal if is_off(problem.value(x)) => "the point",
            Status::Optimal | Status::Unattained if is_off(solution.value()) => "the value",
            Status::Optimal if solution.lower_bound().is_none_or(|bound| bound < self.value - 2.0 * tolerance) => {
                "the gap"
            }
            Status::Unbounded if !solution.curve().is_some_and(falls) => "the curve",
            _ if self.status == Status::Infeasible => return None,
            _ if solution
                .lower_bound()
                .is_some_and(|bound| bound > self.value + if self.value.is_finite() { 1e-14 * size } else { 0.0 }) =>
            {
                "the lower bound"
            }
            _ => return None,
        };
        Some(format!(
            "{fault} is false: {status} {:?} ≥ {:?} for {} {:?}",
            solution.value(),
            solution.lower_bound(),
            self.status,
            self.value
        ))
    }
}
