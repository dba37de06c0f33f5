//! The witness of an unbounded problem.

use crate::linalg::Operator;
use crate::linalg::roots::steps_to_boundary;
use crate::linalg::vector::{all_finite, axpy, dot, ldexp_all, norm, scale};

/// Coefficients this small, relative to what they were summed from, are rounding.
const NOISE: f64 = 1e-11;

/// The curve is tested at `t = 10^k` for `k` below this.
const RUNGS: i32 = 40;

/// Feasible points `origin + t·direction + s(t)·correction`, for `t ≥ 1`, along which the objective falls without end.
///
/// `s(t)` is the least correction that meets the constraint. It is zero on a ray, but some problems have no such ray.
#[derive(Debug, Clone, PartialEq)]
pub struct Curve {
    vectors: [Vec<f64>; 3],
    constraint: OnPlane,
    bounds: [f64; 2],
}

/// The function `x'Mx/2 + v'x`, with the sizes that its rounding is measured against.
#[derive(Clone, Copy)]
pub(super) struct Function<'a> {
    pub(super) matrix: &'a dyn Operator,
    pub(super) matrix_size: f64,
    pub(super) vector: &'a [f64],
    pub(super) vector_size: f64,
}

/// A function's coefficients of `1, t, s, t²/2, ts, s²/2`.
#[derive(Debug, Clone, Copy, PartialEq)]
struct OnPlane([f64; 6]);

impl OnPlane {
    /// A constant term within rounding of one of `bounds` is taken to be that bound.
    fn new(
        function: Function<'_>,
        [origin, direction, correction]: &[Vec<f64>; 3],
        bounds: &[f64],
        noise: f64,
    ) -> Self {
        let times = |v: &[f64]| {
            let mut product = vec![0.0; v.len()];
            function.matrix.apply(v, &mut product);
            product
        };
        let (mut slope, slope_size) = (times(origin), function.matrix_size * norm(origin) + function.vector_size);
        axpy(1.0, function.vector, &mut slope);
        let constant = (dot(&slope, origin) + dot(function.vector, origin)) / 2.0;
        let on_bound = bounds.iter().find(|&&bound| (constant - bound).abs() <= noise * slope_size * norm(origin));
        let cleaned = |u: &[f64], size: f64, v: &[f64]| Some(dot(u, v)).filter(|c| c.abs() > noise * size * norm(v));
        let bent = |u: &[f64], v: &[f64]| cleaned(&times(u), function.matrix_size * norm(u), v);
        let coefficients = [
            Some(*on_bound.unwrap_or(&constant)),
            cleaned(&slope, slope_size, direction),
            cleaned(&slope, slope_size, correction),
            bent(direction, direction),
            bent(direction, correction),
            bent(correction, correction),
        ];
        Self(coefficients.map(|coefficient| coefficient.unwrap_or(0.0)))
    }

    fn terms(&self, t: f64, s: f64) -> [f64; 6] {
        let monomials = [1.0, t, s, t * t / 2.0, t * s, s * s / 2.0];
        std::array::from_fn(|k| if self.0[k] == 0.0 { 0.0 } else { self.0[k] * monomials[k] })
    }

    /// Whether the equation for the correction has two roots that rounding cannot tell apart.
    fn is_blurred(&self, t: f64) -> bool {
        let (square, level) = ((self.0[2] + t * self.0[4]).powi(2), self.terms(t, 0.0).iter().sum::<f64>());
        (square - 2.0 * self.0[5] * level).abs() < NOISE * square
    }

    fn correction(&self, t: f64, [lower, upper]: [f64; 2]) -> Option<f64> {
        let level: f64 = self.terms(t, 0.0).iter().sum();
        Some(steps_to_boundary(self.0[5], self.0[2] + t * self.0[4], level - level.clamp(lower, upper))?[0])
    }
}

impl Curve {
    /// The curve through the plane of `origin`, `direction` and `correction`, if the objective falls without end on it.
    pub(super) fn new(
        objective: Function<'_>,
        constraint: Function<'_>,
        bounds: [f64; 2],
        vectors: [Vec<f64>; 3],
    ) -> Option<Self> {
        Self::with_noise([objective, constraint], bounds, vectors, NOISE)
    }

    /// Whether the plane holds a curve that starts near its origin, and that hangs on no coefficient near rounding.
    pub(super) fn is_robust(functions: [Function<'_>; 2], bounds: [f64; 2], vectors: &[Vec<f64>; 3]) -> bool {
        [NOISE / 30.0, NOISE, NOISE * 1e4].into_iter().all(|noise| {
            Self::with_noise(functions, bounds, vectors.clone(), noise)
                .and_then(|curve| Self::with_noise(functions, bounds, curve.vectors, noise))
                .is_some_and(|curve| norm(curve.direction()) <= 1e6 * norm(&vectors[1]) && curve.shows(functions[0]))
        })
    }

    /// Whether the objective at the first point is below zero by more than the rounding in computing it there.
    fn shows(&self, objective: Function<'_>) -> bool {
        self.point(1.0).is_some_and(|point| {
            let none = vec![0.0; point.len()];
            OnPlane::new(objective, &[point, none.clone(), none], &[0.0], NOISE).0[0] < 0.0
        })
    }

    fn with_noise(
        [objective, constraint]: [Function<'_>; 2],
        bounds: [f64; 2],
        mut vectors: [Vec<f64>; 3],
        noise: f64,
    ) -> Option<Self> {
        let (value, mut level) =
            (OnPlane::new(objective, &vectors, &[], noise), OnPlane::new(constraint, &vectors, &bounds, noise));
        // The last unbroken run of rungs on which the value at least doubles, below zero, until rounding swallows it.
        let (mut run, mut previous) = (None, 0.0);
        for rung in 0..RUNGS {
            let t = 10f64.powi(rung);
            if level.is_blurred(t) && run.is_some() {
                break;
            }
            let Some(terms) = level.correction(t, bounds).map(|s| value.terms(t, s)) else {
                (run, previous) = (None, 0.0);
                continue;
            };
            let (sum, size) = terms.iter().fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()));
            if sum.abs() <= NOISE * size && run.is_some() {
                break;
            }
            let falls = sum < 2.0 * previous && sum < -NOISE * size;
            run = falls.then(|| run.map_or((t, 1), |(first, length)| (first, length + 1)));
            previous = sum.min(0.0);
        }
        let (first, _) = run.filter(|&(_, length)| length >= 5)?;
        scale(first, &mut vectors[1]);
        for (k, factor) in [(1, first), (3, first * first), (4, first)] {
            level.0[k] *= factor;
        }
        Some(Self { vectors, constraint: level, bounds })
    }

    /// The feasible point at `t ≥ 1`, or `None` where `f64` cannot hold it.
    pub fn point(&self, t: f64) -> Option<Vec<f64>> {
        let [origin, direction, correction] = &self.vectors;
        let mut point = origin.clone();
        axpy(t, direction, &mut point);
        axpy(self.constraint.correction(t, self.bounds)?, correction, &mut point);
        all_finite(&point).then_some(point)
    }

    /// The change of the point with `t`, before the correction.
    pub fn direction(&self) -> &[f64] {
        &self.vectors[1]
    }

    pub(super) fn vectors(&self) -> &[Vec<f64>; 3] {
        &self.vectors
    }

    /// The same curve in variables `2^exponent` times as large.
    pub(super) fn rescaled(mut self, exponent: i32) -> Self {
        self.vectors.iter_mut().for_each(|vector| ldexp_all(vector, exponent));
        self
    }
}
