//! The trust region's radius: a private number, changed by events.

/// The radius stays where its square is a normal number.
const RANGE: [f64; 2] = [1e-150, 1e150];

/// From this ratio on, the model is trusted further than the step went. Growth after a step that was only forgiven is
/// soon rejected.
pub(super) const GOOD_RATIO: f64 = 0.75;
const GROWTH: f64 = 3.0;

/// A model that was right to many digits is still good so many times further out.
const CONFIRMED_GROWTH: f64 = 100.0;

/// Below this ratio the region shrinks, although the step is taken.
pub(super) const POOR_RATIO: f64 = 0.1;

/// A step that loses so many times what it promised must not be repeated at that length, even if it is taken.
pub(super) const WILD_RATIO: f64 = -10.0;

/// The least and the largest share of a rejected step that the next may have, so that one wild value can neither
/// collapse the region nor leave it as it is.
const SHRINKAGE: [f64; 2] = [0.1, 0.5];

/// The share where there is nothing to interpolate, as outside the cost's domain.
const BLIND_SHRINKAGE: f64 = 0.25;

/// The shift does most of the shrinking of an indefinite region.
const INDEFINITE_SHRINKAGE: f64 = 0.9;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Radius(f64);

/// Lengths are those of the step, in the trust region's norm.
#[derive(Debug, Clone, Copy)]
pub(super) enum Event {
    Accepted {
        length: f64,
        ratio: f64,
    },
    /// The model foretold the gain to many digits.
    Confirmed {
        length: f64,
    },
    /// It went far uphill, and was taken only since an earlier point was higher still.
    Forgiven {
        length: f64,
    },
    /// With the merit's slope at the start, and its change over the step.
    Rejected {
        length: f64,
        slope: f64,
        change: f64,
    },
    RejectedInIndefiniteRegion {
        length: f64,
    },
    RejectedExtrapolation {
        length: f64,
        factor: f64,
    },
    /// Lengths in the new metric are this multiple of the old.
    MetricChanged {
        factor: f64,
    },
    /// What shrank the region no longer holds.
    Reopened {
        least: f64,
    },
    /// A length has been measured that says more than the region's past.
    Measured {
        length: f64,
    },
}

impl Radius {
    pub(super) fn new(radius: f64) -> Self {
        Self(if radius.is_nan() { RANGE[0] } else { radius.clamp(RANGE[0], RANGE[1]) })
    }

    pub(super) fn get(self) -> f64 {
        self.0
    }

    pub(super) fn record(&mut self, event: Event) {
        *self = Self::new(match event {
            Event::Accepted { length, ratio: GOOD_RATIO.. } => self.0.max(GROWTH * length),
            Event::Accepted { length, ratio: ..POOR_RATIO } | Event::Forgiven { length } => length / 2.0,
            Event::Accepted { .. } => self.0,
            Event::Confirmed { length } => self.0.max(CONFIRMED_GROWTH * length),
            Event::Rejected { length, slope, change } => {
                // The minimizer of the parabola through what is known.
                let share = slope / (2.0 * (slope - change));
                let known = share.is_finite() && change.is_finite();
                length * if known { share.clamp(SHRINKAGE[0], SHRINKAGE[1]) } else { BLIND_SHRINKAGE }
            }
            Event::RejectedInIndefiniteRegion { length } => INDEFINITE_SHRINKAGE * length,
            Event::RejectedExtrapolation { length, factor } => self.0.min(length.midpoint(factor * length)),
            Event::MetricChanged { factor } => self.0 * factor,
            Event::Reopened { least } => self.0.max(least),
            Event::Measured { length } => length,
        });
    }
}
