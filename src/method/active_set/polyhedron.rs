//! The steps that the bounds and the linearized constraints allow.

use std::sync::Arc;

use crate::linalg::rectangular::Rectangular;
use crate::linalg::vector::norm;
use crate::method::Side;

/// Solves with a Jacobian's factors leave this share of a step's length in the limits that they should keep.
const SOLVE_ROUNDING: f64 = 1e-12;

/// Limits that are reached within this share of the same distance are reached together.
const TIE: f64 = 1e-12;

/// Up to this many limits, a factorization for each change of the active set is affordable.
const FEW_LIMITS: usize = 250;

/// The side at which a limit is held, if it is.
pub(in crate::method) type Hold = Option<Side>;

/// `lower ≤ (s, Js) ≤ upper`. Limits are numbered with the variables first, and then the rows of `J`.
#[derive(Debug, Clone)]
pub(in crate::method) struct Polyhedron {
    pub(in crate::method) jacobian: Arc<Rectangular>,
    pub(in crate::method) lower: Vec<f64>,
    pub(in crate::method) upper: Vec<f64>,
    /// The length of each limit's normal, and the rounding in its value.
    pub(in crate::method) lengths: Vec<f64>,
    pub(in crate::method) rounding: Vec<f64>,
    /// Directions in which the Jacobian is below this share of its norm count as null.
    pub(in crate::method) rank_floor: f64,
}

/// How far a move can go, and the limits that stop it there.
#[derive(Debug)]
pub(in crate::method) struct Stop {
    pub(in crate::method) distance: f64,
    pub(super) limits: Vec<(usize, Side)>,
}

impl Polyhedron {
    pub(in crate::method) fn variables(&self) -> usize {
        self.jacobian.shape().1
    }

    pub(in crate::method) fn rows(&self) -> usize {
        self.jacobian.shape().0
    }

    pub(in crate::method) fn is_small(&self) -> bool {
        self.lower.len() <= FEW_LIMITS
    }

    /// The same bounds, without the rows.
    pub(in crate::method) fn bounds_alone(&self) -> Self {
        let n = self.variables();
        let [lower, upper, lengths, rounding] =
            [&self.lower, &self.upper, &self.lengths, &self.rounding].map(|entries| entries[..n].to_vec());
        Self { jacobian: Arc::new(Rectangular::without_rows(n)), lower, upper, lengths, rounding, ..*self }
    }

    pub(in crate::method) fn limit(&self, k: usize, side: Side) -> f64 {
        if side == Side::Lower { self.lower[k] } else { self.upper[k] }
    }

    pub(super) fn is_equality(&self, k: usize) -> bool {
        self.lower[k] == self.upper[k]
    }

    /// `(s, Js)`
    pub(in crate::method) fn values(&self, step: &[f64]) -> Vec<f64> {
        [step, &self.jacobian.times(step)].concat()
    }

    /// What rounding explains of the change of limit `k` along a step of this length.
    pub(in crate::method) fn drift(&self, k: usize, length: f64) -> f64 {
        if self.rows() == 0 { 0.0 } else { SOLVE_ROUNDING * self.lengths[k] * length }
    }

    pub(in crate::method) fn tolerance(&self, k: usize, length: f64) -> f64 {
        self.rounding[k] + self.drift(k, length)
    }

    pub(super) fn excess(&self, k: usize, value: f64) -> f64 {
        value - value.max(self.lower[k]).min(self.upper[k])
    }

    /// How far each row is beyond its limits after this step.
    pub(in crate::method) fn row_excess(&self, step: &[f64]) -> Vec<f64> {
        let n = self.variables();
        self.jacobian.times(step).into_iter().enumerate().map(|(i, value)| self.excess(n + i, value)).collect()
    }

    /// The limits that this step reaches or passes.
    pub(in crate::method) fn touched(&self, step: &[f64]) -> Vec<Hold> {
        let (length, n) = (norm(step), self.variables());
        let touched = |(k, value): (usize, f64)| {
            let tolerance = if k < n { 0.0 } else { self.tolerance(k, length) };
            Side::nearest([value - self.lower[k], self.upper[k] - value], tolerance, self.is_equality(k))
        };
        self.values(step).into_iter().enumerate().map(touched).collect()
    }

    /// The limits that this step passes by more than rounding.
    pub(super) fn violated(&self, step: &[f64]) -> Vec<(usize, Side)> {
        let length = norm(step);
        let violated = |(k, value): (usize, f64)| {
            let excess = self.excess(k, value);
            (excess.abs() > self.tolerance(k, length)).then(|| (k, Side::of(excess)))
        };
        self.values(step).into_iter().enumerate().filter_map(violated).collect()
    }

    /// Moves a step into the bounds, which makes it no longer.
    pub(super) fn clamp(&self, step: &mut [f64]) {
        step.iter_mut().enumerate().for_each(|(k, entry)| *entry = entry.max(self.lower[k]).min(self.upper[k]));
    }

    /// The ratio test from `step` along `direction`, up to the multiple `most`, for the limits that are not held.
    pub(in crate::method) fn stop(&self, step: &[f64], direction: &[f64], most: f64, holds: &[Hold]) -> Stop {
        let (values, rates, length) = (self.values(step), self.values(direction), norm(direction));
        let distance = |k: usize| {
            let side = Side::of(rates[k]);
            let distance = ((self.limit(k, side) - values[k]) / rates[k]).max(0.0);
            (holds[k].is_none() && rates[k].abs() > self.drift(k, length)).then_some((distance, (k, side)))
        };
        let reached: Vec<_> = (0..values.len()).filter_map(distance).filter(|found| found.0 < most).collect();
        let distance = reached.iter().map(|found| found.0).fold(most, f64::min);
        let limits = reached.into_iter().filter(|found| found.0 <= distance * (1.0 + TIE)).map(|found| found.1);
        Stop { distance, limits: limits.collect() }
    }

    /// Widens the rows' limits until they allow this step. An equality stays one.
    pub(in crate::method) fn relax(&mut self, step: &[f64]) {
        for (k, value) in (self.variables()..).zip(self.jacobian.times(step)) {
            let equality = self.is_equality(k);
            self.lower[k] = if equality { value } else { self.lower[k].min(value) };
            self.upper[k] = if equality { value } else { self.upper[k].max(value) };
        }
    }
}
