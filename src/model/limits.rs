//! Lower and upper limits, on variables and on constraints.
#![allow(unreachable_pub)]

use super::Vector;
use crate::error::{Error, check_size};

/// A difference takes up to two steps one way, and its points are rounded.
const STEPS_IN_ROOM: f64 = 2.5;

/// One side of a set of limits: a number that stands for all entries, or a [`Vector`] with one for each.
#[diagnostic::on_unimplemented(
    message = "a limit cannot be `{Self}`",
    note = "use one `f64` for all entries, or a `Vec<f64>`, `[f64; N]` or nalgebra column with one for each"
)]
pub trait LimitValue {
    #[doc(hidden)]
    fn limit(self) -> Limit;
}

#[derive(Debug, Clone, PartialEq)]
pub enum Limit {
    All(f64),
    Each(Vec<f64>),
}

impl LimitValue for f64 {
    fn limit(self) -> Limit {
        Limit::All(self)
    }
}

impl<V: Vector> LimitValue for V {
    fn limit(self) -> Limit {
        Limit::Each(self.entries().collect())
    }
}

/// `lower ≤ · ≤ upper`, for variables or constraints. A side may be infinite, and both may be equal.
///
/// They are checked when a run starts. [`Bounded`](super::Bounded) has an example.
#[derive(Debug, Clone, PartialEq)]
pub struct Limits([Limit; 2]);

impl Limits {
    /// Each side is one number for all entries, or a vector with one for each.
    pub fn new(lower: impl LimitValue, upper: impl LimitValue) -> Self {
        Self([lower.limit(), upper.limit()])
    }

    /// Those of equality constraints `c(x) = 0`.
    pub(crate) fn zero() -> Self {
        Self::new(0.0, 0.0)
    }

    /// Checks them for `count` entries. An error calls each an `item`, and counts from `first`.
    pub(super) fn resolve(
        &self,
        argument: &'static str,
        item: &str,
        first: usize,
        count: usize,
    ) -> Result<Intervals, Error> {
        let [lower, upper] = self.0.each_ref().map(|side| match side {
            Limit::All(limit) => vec![*limit; count],
            Limit::Each(limits) => limits.clone(),
        });
        [&lower, &upper].iter().try_for_each(|side| check_size(argument, side.len(), count))?;
        let is_empty = |i: &usize| !(lower[*i] <= upper[*i] && lower[*i] < f64::INFINITY && upper[*i] > -f64::INFINITY);
        if let Some(i) = (0..count).find(is_empty) {
            let value = format!("from {:?} to {:?} for {item} {}, counting from 0", lower[i], upper[i], first + i);
            let remedy = "give a lower limit that is at most the upper one, and an infinity for a side without one";
            return Err(Error::invalid(argument, value, remedy));
        }
        Ok(Intervals { lower, upper })
    }
}

/// Limits that have been checked. Empty ones hold nothing back, whatever the size.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Intervals {
    pub(crate) lower: Vec<f64>,
    pub(crate) upper: Vec<f64>,
}

impl Intervals {
    pub(crate) const NONE: &Self = &Self { lower: Vec::new(), upper: Vec::new() };

    pub(crate) fn is_empty(&self) -> bool {
        self.lower.is_empty()
    }

    pub(crate) fn get(&self, i: usize) -> [f64; 2] {
        if self.is_empty() { [f64::NEG_INFINITY, f64::INFINITY] } else { [self.lower[i], self.upper[i]] }
    }

    pub(crate) fn is_equality(&self, i: usize) -> bool {
        !self.is_empty() && self.lower[i] == self.upper[i]
    }

    pub(super) fn has_finite_limit(&self) -> bool {
        self.lower.iter().chain(&self.upper).any(|limit| limit.is_finite())
    }

    pub(super) fn append(&mut self, mut other: Self) {
        self.lower.append(&mut other.lower);
        self.upper.append(&mut other.upper);
    }

    /// What both allow.
    pub(super) fn intersection(&self, other: &Self) -> Limits {
        let side = |own: &[f64], other: &[f64], tighter: fn(f64, f64) -> f64| -> Vec<f64> {
            own.iter().zip(other).map(|(&own, &other)| tighter(own, other)).collect()
        };
        Limits::new(side(&self.lower, &other.lower, f64::max), side(&self.upper, &other.upper, f64::min))
    }

    pub(crate) fn contains(&self, x: &[f64]) -> bool {
        self.lower.iter().zip(&self.upper).zip(x).all(|((lower, upper), x)| lower <= x && x <= upper)
    }

    /// The nearest value within the limits of entry `i`. NaN stays.
    pub(crate) fn nearest(&self, i: usize, value: f64) -> f64 {
        let [lower, upper] = self.get(i);
        value.clamp(lower, upper)
    }

    pub(crate) fn clamp(&self, x: &mut [f64]) {
        x.iter_mut().take(self.lower.len()).enumerate().for_each(|(i, x)| *x = self.nearest(i, *x));
    }

    /// How far each value is above its upper limit, or with a minus below its lower one. It is NaN unless it is finite.
    pub(crate) fn excess(&self, values: &[f64], out: &mut Vec<f64>) {
        let excess =
            |(i, &value): (usize, &f64)| if value.is_finite() { value - self.nearest(i, value) } else { f64::NAN };
        out.clear();
        out.extend(values.iter().enumerate().map(excess));
    }

    /// How far entry `i` may go down and up from `value`.
    pub(crate) fn room(&self, i: usize, value: f64) -> [f64; 2] {
        let [lower, upper] = self.get(i);
        [value - lower, upper - value]
    }

    /// The largest multiple of `direction` that may be added to `x`.
    pub(crate) fn room_along(&self, x: &[f64], direction: &[f64], sign: f64) -> f64 {
        let own = |i: usize| self.room(i, x[i])[usize::from(sign * direction[i] > 0.0)] / direction[i].abs();
        (0..self.lower.len()).filter(|&i| direction[i] != 0.0).map(own).fold(f64::INFINITY, f64::min)
    }

    /// The longest multiple of `direction` that a difference can take, on the better side.
    pub(super) fn longest_difference(&self, x: &[f64], direction: &[f64]) -> f64 {
        self.room_along(x, direction, 1.0).max(self.room_along(x, direction, -1.0)) / STEPS_IN_ROOM
    }

    /// Whether a difference over `step` fits on this side.
    pub(super) fn fits(&self, x: &[f64], step: &[f64], sign: f64) -> bool {
        self.room_along(x, step, sign) >= STEPS_IN_ROOM
    }

    /// The `step` of a difference in entry `i` alone: turned where it does not fit, and shortened where neither way does.
    pub(super) fn inward(&self, i: usize, value: f64, step: f64) -> f64 {
        let [below, above] = self.room(i, value).map(|room| (room / STEPS_IN_ROOM).min(step.abs()));
        if above > below || (above == below && step > 0.0) { above } else { -below }
    }

    /// Moves `x` in until `x ± span` is within the limits, and shortens the spans for which no place will do.
    pub(crate) fn make_room(&self, x: &mut [f64], span: &mut [f64]) {
        for (i, (lower, upper)) in self.lower.iter().zip(&self.upper).enumerate() {
            let margin = (STEPS_IN_ROOM / 2.0 * span[i].abs()).min(upper / 2.0 - lower / 2.0);
            x[i] = x[i].min(upper - margin).max(lower + margin);
            span[i] = (2.0 / STEPS_IN_ROOM * margin).copysign(span[i]);
        }
    }

    /// The step from `from` that leads to `to`. At a limit it is rounded outward, so that clamping ends exactly there.
    pub(crate) fn step_to(&self, i: usize, from: f64, to: f64) -> f64 {
        let step = to - from;
        let short = if step > 0.0 { from + step < to } else { from + step > to };
        if short && self.get(i).contains(&to) { step * (1.0 + 2.0 * f64::EPSILON) } else { step }
    }
}
