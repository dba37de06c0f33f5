//! Each variable's scale, the shape that it gives the trust region, and the constraints' weights.
//!
//! A variable's size is the distance over which the functions change. Its magnitude is the first guess, and curvature
//! corrects that: downward for an offset or a variable that has shrunk, upward for one that is near zero by chance.
//! Sizes steer steps and differences. No claim rests on them.

use super::iterate::Iterate;
use super::{Scaling, Settings};
use crate::linalg::vector::{assign, max_abs};

/// A size is at most so many times the distance over which curvature alone changes the cost by its variation.
const CURVED: f64 = 10.0;

/// Over its size, a variable must change the cost by so many standard deviations of the noise, for differences to see.
/// Where that is more than a hundredth of the cost, the second number will do.
const VISIBLE: f64 = 1e8;
const LEAST_VISIBLE: f64 = 1e4;

/// From one point to the next, the variation falls and a size grows by at most this factor. A single curvature may be
/// near zero by chance.
pub(super) const DRIFT: f64 = 10.0;

/// As a cost of zero is neared, the variation stops falling at this share of what the variables' magnitudes are worth.
/// Shorter differences would only be rounded more.
const KEPT_VARIATION: f64 = 1e-12;

/// A size spans at least so many last places of its variable, so that it can hold the steps of differences.
const LEAST_PLACES: f64 = 1e5;

/// The trust region is a ball unless the variables' units differ by more than this at the start, or by the second factor
/// later on. Where users have chosen their units, a ball takes fewer steps.
const SPREAD: f64 = 1e3;
const MISSHAPEN: f64 = 1e6;

/// The cost's curvature and the constraints' may cancel. What is left shapes nothing below this share of the cost's slope.
const CANCELLED: f64 = 1e-3;

/// A start below this stands for zero.
const NEGLIGIBLE: f64 = 1e-100;

/// Differences need some digits to work with, whatever the noise.
const WORST_PRECISION: f64 = 1e-5;

/// What shapes the trust region, where the user has not.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Shape {
    #[default]
    Ball,
    Sizes,
    /// The sizes at one point. A null space is better served by a shape that stays.
    FirstSizes,
    /// The Hessian's diagonal.
    Diagonal,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Scales {
    pub(super) start: Vec<f64>,
    pub(super) sizes: Vec<f64>,
    /// The largest magnitude that each variable has had, or its typical size.
    pub(super) extents: Vec<f64>,
    /// What steps can be expected to gain, and how much the cost changes over the sizes.
    pub(super) variation: f64,
    pub(super) change: f64,
    pub(super) shape: Shape,
    /// The diagonal of the shapes that are not the present sizes.
    pub(super) diagonal: Vec<f64>,
    /// The constraints' weights in the violation.
    pub(super) weights: Vec<f64>,
    /// Directions in which the Jacobian is below this share of its norm count as free. Zero until the run is stuck.
    pub(super) rank_floor: f64,
}

/// The magnitudes of the derivatives along each variable, the cost, and its noise.
#[derive(Clone, Copy)]
pub(super) struct Readings<'a> {
    pub(super) slopes: &'a [f64],
    pub(super) curvatures: &'a [f64],
    /// The most that the move of one variable toward the constraints changes the cost.
    pub(super) forced: f64,
    pub(super) cost: f64,
    pub(super) noise: f64,
}

impl Readings<'_> {
    /// The distance over which variable `i` alone changes the cost by `change`.
    fn distance(self, i: usize, change: f64) -> f64 {
        let distance = (change.sqrt() / self.curvatures[i].sqrt()).min(change / self.slopes[i].abs());
        if distance > 0.0 { distance } else { f64::INFINITY }
    }
}

impl Scales {
    /// The guess from the start alone.
    pub(super) fn new(settings: &Settings, x: &[f64]) -> Self {
        let mut extents: Vec<f64> = x.iter().map(|x| if x.abs() > NEGLIGIBLE { x.abs() } else { 0.0 }).collect();
        let mut sizes = guesses(&extents);
        if let Scaling::TypicalSizes(typical) = &settings.scaling {
            extents.iter_mut().zip(typical).for_each(|(extent, typical)| *extent = extent.max(*typical));
            sizes.clone_from(typical);
        }
        let shape = if settings.scaling == Scaling::Adaptive { Shape::Diagonal } else { Shape::Ball };
        Self { start: x.to_vec(), sizes, extents, shape, diagonal: Vec::with_capacity(x.len()), ..Self::default() }
    }

    pub(super) fn is_sound(&self, n: usize, m: usize) -> bool {
        self.start.len() == n
            && self.sizes.len() == n
            && self.extents.len() == n
            && [0, n].contains(&self.diagonal.len())
            && self.weights.len() == m
    }

    /// How far variable `i` can be expected to move, at most.
    pub(super) fn reach(&self, i: usize) -> f64 {
        self.extents[i].max(self.sizes[i])
    }

    pub(super) fn reaches(&self) -> Vec<f64> {
        (0..self.sizes.len()).map(|i| self.reach(i)).collect()
    }

    /// Corrects the guess at the start. Returns the largest factor by which a size has changed.
    pub(super) fn calibrate(&mut self, settings: &Settings, x: &[f64], readings: Readings<'_>) -> f64 {
        let before = self.sizes.clone();
        if !matches!(settings.scaling, Scaling::TypicalSizes(_)) {
            self.sizes = guesses(&self.extents);
        }
        self.diagonal.clear();
        self.follow(settings, x, readings, f64::INFINITY);
        before.iter().zip(&self.sizes).map(|(old, new)| (old / new).max(new / old)).fold(1.0, f64::max)
    }

    /// Lets the sizes follow the derivatives at `x`. The variation falls by at most `fall`.
    pub(super) fn follow(&mut self, settings: &Settings, x: &[f64], readings: Readings<'_>, fall: f64) {
        let Readings { slopes, curvatures, forced, cost, noise } = readings;
        self.extents.iter_mut().zip(x).for_each(|(extent, x)| *extent = extent.max(x.abs()));
        // The most that one variable promises, within its reach.
        let promise = |i: usize| slopes[i].abs() * (slopes[i].abs() / curvatures[i]).min(self.reach(i));
        let promised = (0..x.len()).map(promise).fold(forced, f64::max);
        let visible = (VISIBLE * noise).min((LEAST_VISIBLE * noise).max(cost.abs() / 100.0));
        let leverage: f64 = x.iter().zip(curvatures).map(|(x, curvature)| x * curvature * x).sum();
        let kept = if fall.is_infinite() { 0.0 } else { self.variation.min(KEPT_VARIATION * leverage) };
        self.variation = promised.max(visible).max(self.variation / fall).max(kept).min(f64::MAX);
        for i in 0..x.len() {
            let (size, unknown) = (self.sizes[i], fall.is_infinite() && self.extents[i] <= NEGLIGIBLE);
            let natural = match &settings.scaling {
                Scaling::TypicalSizes(typical) => typical[i],
                _ => size.max(x[i].abs()),
            };
            let longest = Some(CURVED * self.variation.sqrt() / curvatures[i].sqrt()).filter(|&length| length > 0.0);
            let seen = Some(readings.distance(i, visible)).filter(|distance| distance.is_finite());
            let shortest = seen.map_or(0.0, |seen| if unknown { seen } else { seen.min(DRIFT * size) });
            let size = natural.min(longest.unwrap_or(natural)).max(shortest);
            self.sizes[i] = size.max(LEAST_PLACES * f64::EPSILON * x[i].abs()).clamp(1e-250, 1e300);
        }
        let change = |(i, size): (usize, &f64)| size * (slopes[i].abs() + size * curvatures[i]);
        self.change = self.sizes.iter().enumerate().map(change).fold(0.0, f64::max).min(f64::MAX);
        let (first, free) = (fall.is_infinite(), self.weights.is_empty());
        if self.shape == Shape::Ball && settings.scaling == Scaling::Auto && first && self.spread(readings) > SPREAD {
            self.shape = if free { Shape::Sizes } else { Shape::FirstSizes };
        }
        if self.shape == Shape::FirstSizes && first {
            assign(&self.sizes, &mut self.diagonal);
        }
        if self.shape == Shape::Diagonal {
            self.follow_diagonal(readings);
        }
    }

    /// How far the variables' units differ, by their sizes and by their derivatives alike. Either alone can be chance.
    fn spread(&self, readings: Readings<'_>) -> f64 {
        let distance = |i: usize| readings.distance(i, self.variation);
        let nearest = (0..self.sizes.len()).min_by(|&i, &j| distance(i).total_cmp(&distance(j))).unwrap_or(0);
        let ratio = |i: usize| (self.sizes[i] / self.sizes[nearest]).min(distance(i) / distance(nearest));
        (0..self.sizes.len()).map(ratio).fold(1.0, f64::max)
    }

    /// Moves the diagonal toward `|Hᵢᵢ|^(−1/2)`. An entry may shrink at once, but grows slowly.
    fn follow_diagonal(&mut self, Readings { slopes, curvatures, .. }: Readings<'_>) {
        let cancelled = if self.weights.is_empty() { 0.0 } else { CANCELLED * self.scaled_slope(slopes) };
        let Self { sizes, extents, .. } = self;
        let least = |i: usize| cancelled / extents[i].max(sizes[i]).powi(2);
        let wanted = |i: usize| Some(curvatures[i].max(least(i)).sqrt().recip()).filter(|size| size.is_normal());
        if self.diagonal.is_empty() {
            let least = (0..curvatures.len()).filter_map(wanted).reduce(f64::min).unwrap_or(1.0);
            self.diagonal.extend((0..curvatures.len()).map(|i| wanted(i).unwrap_or(least)));
        }
        for (i, entry) in self.diagonal.iter_mut().enumerate() {
            *entry = wanted(i).unwrap_or(*entry).min(*entry * DRIFT).clamp(1e-100, 1e100);
        }
    }

    /// Whether a ball is so wrong a shape that a null space in it is of no use.
    pub(super) fn is_misshapen(&self, readings: Readings<'_>) -> bool {
        self.shape == Shape::Ball && self.spread(readings) > MISSHAPEN
    }

    /// From now on the trust region has the shape of the present sizes.
    pub(super) fn freeze_sizes(&mut self) {
        self.shape = Shape::FirstSizes;
        assign(&self.sizes, &mut self.diagonal);
    }

    /// From now on the trust region follows the Hessian's diagonal.
    pub(super) fn turn_diagonal(&mut self, readings: Readings<'_>) {
        self.shape = Shape::Diagonal;
        self.follow_diagonal(readings);
    }

    /// The factors that take scaled variables to the user's; empty for a ball.
    pub(super) fn factors<'a>(&'a self, settings: &'a Settings) -> &'a [f64] {
        match (&settings.scaling, self.shape) {
            (Scaling::TypicalSizes(typical), _) => typical,
            (_, Shape::Ball) => &[],
            (_, Shape::Sizes) => &self.sizes,
            (_, Shape::FirstSizes | Shape::Diagonal) => &self.diagonal,
        }
    }

    /// Writes the scales into a point whose derivatives are about to be taken. The cost has this noise there.
    pub(super) fn stamp(&self, settings: &Settings, noise: f64, point: &mut Iterate) {
        assign(&self.sizes, &mut point.spacing.sizes);
        assign(self.factors(settings), &mut point.shape);
        let places = point.x.iter().zip(&self.sizes).map(|(x, size)| x.abs() / size).fold(1.0, f64::max);
        let of_cost = if self.change > 0.0 { noise / self.change } else { 0.0 };
        point.spacing.precision = (f64::EPSILON * places).max(of_cost).min(WORST_PRECISION);
    }

    /// The largest change of a variable in a step, relative to its size.
    pub(super) fn relative_length(&self, step: &[f64]) -> f64 {
        step.iter().zip(&self.sizes).map(|(step, size)| step.abs() / size).fold(0.0, f64::max)
    }

    /// The largest change of a function with this gradient, to first order, when one variable moves by its reach.
    pub(super) fn scaled_slope(&self, gradient: &[f64]) -> f64 {
        gradient.iter().enumerate().map(|(i, entry)| entry.abs() * self.reach(i)).fold(0.0, f64::max)
    }

    /// The norm that these multipliers have for the weighted constraints.
    pub(super) fn multiplier_norm(&self, multipliers: &[f64]) -> f64 {
        multipliers.iter().zip(&self.weights).fold(0.0, |sum, (y, weight)| f64::hypot(sum, y / weight))
    }

    pub(super) fn weighted(&self, constraints: &[f64]) -> Vec<f64> {
        constraints.iter().zip(&self.weights).map(|(value, weight)| value * weight).collect()
    }
}

/// Zero says nothing about a variable, so it is taken to be like the others, but at most one.
fn guesses(extents: &[f64]) -> Vec<f64> {
    let common = Some(max_abs(extents).min(1.0)).filter(|&common| common > NEGLIGIBLE).unwrap_or(1.0);
    extents.iter().map(|&extent| if extent > NEGLIGIBLE { extent } else { common }).collect()
}
