//! The witness of an unbounded problem.

use super::frame::{BLUR, Function, Sums};
use crate::linalg::Operator;
use crate::linalg::roots::steps_to_boundary;
use crate::linalg::vector::{all_finite, axpy, dot, norm, scale};
use crate::linalg::wide;

/// Coefficients this small, relative to what they were summed from, are rounding.
const NOISE: f64 = 1e-11;

/// The errors in its vectors' entries that the check allows for, in turn. A curve must pass with both, so that no
/// coefficient on the edge between zero and not decides.
const BLURS: [f64; 2] = [1e4 * BLUR, 10.0 * BLUR];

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

/// The function `x'Mx/2 + v'x` as a search for a curve sees it, with its rounding measured against norms.
#[derive(Clone, Copy)]
pub(super) struct Sketch<'a> {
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
    fn new(function: Sketch<'_>, [origin, direction, correction]: &[Vec<f64>; 3], bounds: &[f64], noise: f64) -> Self {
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

    /// The coefficients from exact sums, with `bounds` moved so that the constant is zero. A coefficient is zero if a
    /// change of `blur` in the vectors' entries explains it. The flag tells whether that changed any.
    ///
    /// `None` if the rounding of a matrix-free product leaves it open whether one is.
    fn exact(function: Function<'_>, vectors: &[Vec<f64>; 3], bounds: &mut [f64], blur: f64) -> Option<(Self, bool)> {
        let here = function.at(&vectors[0]);
        let [along, across] = [1, 2].map(|k| function.times(&vectors[k]));
        let (sums, mut changed) = ([&here.slope, &along, &across], false);
        let mut cleaned = |value: f64, spread: f64, noise: f64| {
            changed |= value != 0.0 && value.abs() <= spread;
            if value.abs() + noise <= spread { Some(0.0) } else { (value.abs() > noise).then_some(value) }
        };
        let mut coefficients = [if bounds.is_empty() { here.value.0 } else { 0.0 }; 6];
        for (coefficient, [i, j]) in coefficients[1..].iter_mut().zip([[0, 1], [0, 2], [1, 1], [1, 2], [2, 2]]) {
            let (u, v): (&Sums, &[f64]) = (sums[i], &vectors[j]);
            let spread = blur * (u.sensitivity(v) + sums[j].sensitivity(&vectors[i]) + blur * u.size(v));
            *coefficient = cleaned(wide::dot(&u.entries, v).0, spread, u.noise * u.size(v))?;
        }
        for bound in bounds.iter_mut().filter(|bound| bound.is_finite()) {
            let noise = here.slope.noise * here.slope.size(&vectors[0]);
            *bound = -cleaned(wide::minus(here.value, *bound), here.spread(&vectors[0], blur), noise)?;
        }
        Some((Self(coefficients), changed))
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
    /// As [`new`](Self::new), but entry by entry. The flag tells whether the fall hangs on terms that cancel.
    pub(super) fn checked(
        [objective, constraint]: [Function<'_>; 2],
        bounds: [f64; 2],
        vectors: &[Vec<f64>; 3],
    ) -> Option<(Self, bool)> {
        let check = |vectors: &[Vec<f64>; 3], blur: f64| {
            let mut bounds = bounds;
            let (value, cleaned) = OnPlane::exact(objective, vectors, &mut [], blur)?;
            let (level, _) = OnPlane::exact(constraint, vectors, &mut bounds, blur)?;
            let (curve, swallowed) = Self::falling(value, level, bounds, vectors.clone())?;
            Some((curve, cleaned || swallowed))
        };
        // The coefficients allow for the vectors' rounding. The first points must show the fall as they are.
        let shows = |curve: &Self| {
            let is_feasible = |point: &Vec<f64>| {
                let here = constraint.at(point);
                let [below, above] = bounds.map(|bound| wide::minus(here.value, bound));
                above.max(-below) <= NOISE * here.slope.size(point)
            };
            let value =
                |t: f64| curve.point(t).filter(is_feasible).map_or(f64::NAN, |point| objective.at(&point).value.0);
            [0.0, value(1.0), value(10.0), value(100.0)].is_sorted_by(|earlier, later| later < earlier)
        };
        let passes = |vectors: &[Vec<f64>; 3]| {
            check(vectors, BLURS[0]).and_then(|_| check(vectors, BLURS[1])).filter(|(curve, _)| shows(curve))
        };
        // The curve's direction has been lengthened, and so rounded. Whoever checks it again starts from that.
        passes(vectors).filter(|(curve, _)| passes(&curve.vectors).is_some())
    }

    /// The curve through the plane of `origin`, `direction` and `correction`, if the objective falls without end on it.
    pub(super) fn new(
        objective: Sketch<'_>,
        constraint: Sketch<'_>,
        bounds: [f64; 2],
        vectors: [Vec<f64>; 3],
    ) -> Option<Self> {
        Self::with_noise([objective, constraint], bounds, vectors, NOISE)
    }

    /// Whether the plane holds a curve that starts near its origin, and that hangs on no coefficient near rounding.
    pub(super) fn is_robust(functions: [Sketch<'_>; 2], bounds: [f64; 2], vectors: &[Vec<f64>; 3]) -> bool {
        [NOISE / 30.0, NOISE, NOISE * 1e4].into_iter().all(|noise| {
            Self::with_noise(functions, bounds, vectors.clone(), noise)
                .and_then(|curve| Self::with_noise(functions, bounds, curve.vectors, noise))
                .is_some_and(|curve| norm(curve.direction()) <= 1e6 * norm(&vectors[1]) && curve.shows(functions[0]))
        })
    }

    /// Whether the objective at the first point is below zero by more than the rounding in computing it there.
    fn shows(&self, objective: Sketch<'_>) -> bool {
        self.point(1.0).is_some_and(|point| {
            let none = vec![0.0; point.len()];
            OnPlane::new(objective, &[point, none.clone(), none], &[0.0], NOISE).0[0] < 0.0
        })
    }

    fn with_noise(
        [objective, constraint]: [Sketch<'_>; 2],
        bounds: [f64; 2],
        vectors: [Vec<f64>; 3],
        noise: f64,
    ) -> Option<Self> {
        let (value, level) =
            (OnPlane::new(objective, &vectors, &[], noise), OnPlane::new(constraint, &vectors, &bounds, noise));
        Self::falling(value, level, bounds, vectors).map(|(curve, _)| curve)
    }

    /// The curve, and whether rounding swallows its fall in the end.
    fn falling(
        value: OnPlane,
        mut level: OnPlane,
        bounds: [f64; 2],
        mut vectors: [Vec<f64>; 3],
    ) -> Option<(Self, bool)> {
        // The last unbroken run of rungs on which the value at least doubles, below zero, until rounding swallows it.
        let (mut run, mut previous, mut swallowed) = (None, 0.0, true);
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
            (previous, swallowed) = (sum.min(0.0), rung + 1 < RUNGS);
        }
        let (first, _) = run.filter(|&(_, length)| length >= 5)?;
        scale(first, &mut vectors[1]);
        for (k, factor) in [(1, first), (3, first * first), (4, first)] {
            level.0[k] *= factor;
        }
        Some((Self { vectors, constraint: level, bounds }, swallowed))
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

    /// Takes the curve to other variables, by a linear map.
    pub(super) fn map_vectors(&mut self, map: impl FnMut(&mut Vec<f64>)) {
        self.vectors.iter_mut().for_each(map);
    }
}
