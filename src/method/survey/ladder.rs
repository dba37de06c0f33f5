//! Growing steps along one line, until the function is seen to rise or to fall.

use crate::linalg::vector::max_abs;
use crate::method::quadratic::ROUNDED_PLACES;
use crate::model::source::Fault;

/// A point is lower if it gains so many standard deviations of the noise, and a rise is visible from so many on.
pub(super) const LOWER: f64 = 10.0;
pub(super) const VISIBLE: f64 = 200.0;

/// A rise of up to so many times the visible one is taken as it is. A larger one may have stepped over a dip.
pub(super) const WINDOW: f64 = 32.0;

/// Distances are in units of the variables' reach. A line that is level this far, in the user's units too, is level for
/// good.
const HORIZON: f64 = 1e40;

/// The steps on one side. Halving a bracket down to the last place takes most of them.
const RUNGS: usize = 100;

/// The halvings toward the domain's edge, where each may take a whole projection on the constraints.
const EDGE_HALVINGS: usize = 12;

/// A bracket that is this narrow holds a jump.
const JUMP: f64 = 1e-9;

/// Above this order, a rise is no parabola. A power's order stays as the distance doubles, and that of an exponential
/// doubles too: it is one if it grows by this factor, to well above a quartic's.
pub(super) const FLAT_ORDER: f64 = 2.8;
const STEEPENING: f64 = 1.6;

/// A falling line is followed in steps that grow by this factor, and then by less, down to the second. They go on
/// shrinking while the next point is higher by so many times the gain, as it is at a wall.
const DESCENT_GROWTH: f64 = 3.0;
const LEAST_GROWTH: f64 = 1.5;
const WALL: f64 = 10.0;

/// A point that was evaluated.
#[derive(Debug, Clone)]
pub(in crate::method) struct Landing {
    pub(in crate::method) step: Vec<f64>,
    /// Over the current point. It is NaN outside the domain.
    pub(in crate::method) rise: f64,
    pub(in crate::method) cost: Option<f64>,
}

/// Why a survey ends early.
pub(super) enum Interruption {
    Lower(Landing),
    Fault(Fault),
}

impl From<Fault> for Interruption {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

/// The function that is surveyed.
#[derive(Clone, Copy)]
pub(super) struct Ground<'a> {
    pub(super) land: &'a dyn Fn(Vec<f64>) -> Result<Landing, Fault>,
    pub(super) x: &'a [f64],
    /// Where a variable may have had an effect that it lacks here: the run's start.
    pub(super) landmark: &'a [f64],
    pub(super) noise: f64,
    /// Of each variable alone. Where their terms cancel along a line, the rounding of the terms is left.
    pub(super) curvatures: &'a [f64],
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Side {
    /// The first visible rise. It grows as the distance to the power `order`, which is zero for a jump and
    /// infinite for an exponential.
    Rises { distance: f64, rise: f64, order: f64 },
    /// Level up to this distance, where the domain or the search ends.
    Level { distance: f64 },
}

impl Side {
    pub(super) fn distance(self) -> f64 {
        let (Self::Rises { distance, .. } | Self::Level { distance }) = self;
        distance
    }
}

fn multiple(direction: &[f64], t: f64) -> Vec<f64> {
    direction.iter().map(|entry| t * entry).collect()
}

impl Ground<'_> {
    pub(super) fn visible(self) -> f64 {
        VISIBLE * self.noise
    }

    /// The noise at the end of `t·step`. A variable adds its rounding if it moves, and its term's once it has doubled.
    pub(super) fn noise_at(self, step: &[f64], t: f64) -> f64 {
        let own = |(i, curvature): (usize, &f64)| {
            let (from, to) = (self.x[i], self.x[i] + t * step[i]);
            let rounded = if to == from { 0.0 } else { (ROUNDED_PLACES * f64::EPSILON * from).powi(2) / 2.0 };
            curvature * (rounded + f64::EPSILON * (to * to - 4.0 * from * from).max(0.0))
        };
        self.noise + self.curvatures.iter().enumerate().map(own).sum::<f64>()
    }

    /// The rise at the end of this step, unless the point is lower.
    pub(super) fn rise(self, step: Vec<f64>) -> Result<f64, Interruption> {
        let mut lowest = (self.land)(step)?;
        if lowest.rise >= -LOWER * self.noise_at(&lowest.step, 1.0) || lowest.rise.is_nan() {
            return Ok(lowest.rise);
        }
        // Each step that overshoots halves the logarithm of the next, so a dip before a wall is entered.
        let mut growth = DESCENT_GROWTH;
        for _ in 0..RUNGS {
            let next = (self.land)(multiple(&lowest.step, growth))?;
            if next.rise < lowest.rise - LOWER * self.noise_at(&next.step, 1.0) {
                lowest = next;
            } else if growth > LEAST_GROWTH || (next.rise > -WALL * lowest.rise && growth > 1.0 + JUMP) {
                growth = growth.sqrt();
            } else {
                break;
            }
        }
        Err(Interruption::Lower(lowest))
    }

    pub(super) fn rise_along(self, direction: &[f64], t: f64) -> Result<f64, Interruption> {
        self.rise(multiple(direction, t))
    }

    /// Climbs along `sign·direction` from the distance `first`. Below `shortest`, a step no longer moves the point.
    pub(super) fn climb(self, direction: &[f64], sign: f64, first: f64, shortest: f64) -> Result<Side, Interruption> {
        let mut t = first.max(shortest);
        let (mut short, mut long, mut high, mut halvings) = (0.0, f64::INFINITY, f64::NAN, 0);
        for _ in 0..RUNGS {
            let (rise, noise) = (self.rise_along(direction, sign * t)?, self.noise_at(direction, t));
            let visible = VISIBLE * noise;
            if (visible..=WINDOW * visible).contains(&rise) || (rise > visible && t <= shortest) {
                let twice = self.rise_along(direction, 2.0 * sign * t)?;
                let order = if twice.is_nan() { 2.0 } else { (twice / rise).max(1.0).log2() };
                let next = if order > FLAT_ORDER {
                    (self.rise_along(direction, 4.0 * sign * t)? / twice).log2()
                } else {
                    order
                };
                let exponential = next > STEEPENING * order.max(4.0);
                return Ok(Side::Rises { distance: t, rise, order: if exponential { f64::INFINITY } else { order } });
            }
            if rise < visible {
                short = t;
            } else {
                (long, high) = (t, rise);
            }
            // Where a parabola would be in the window.
            let aimed = t * (4.0 * visible / rise).sqrt();
            halvings += usize::from(high.is_nan() && long <= 4.0 * short);
            t = match (short > 0.0, long.is_finite()) {
                (true, false) if t >= HORIZON && t * max_abs(direction) >= HORIZON => break,
                (true, false) if rise > LOWER * noise => aimed.min(next_rung(t).max(2.0 * t)),
                (true, false) => next_rung(t),
                (false, _) if t <= shortest => break,
                (false, _) => aimed.max(t / 1e3).max(shortest),
                _ if long > 4.0 * short => short.sqrt() * long.sqrt(),
                _ if halvings > EDGE_HALVINGS || long - short <= JUMP * long => break,
                _ => short.midpoint(long),
            };
        }
        Ok(if high.is_nan() {
            Side::Level { distance: short }
        } else {
            Side::Rises { distance: long, rise: high, order: 0.0 }
        })
    }
}

/// The rungs are close around the variables' own reach, where a narrow dip is most likely, and ever wider beyond.
fn next_rung(t: f64) -> f64 {
    match t {
        ..0.01 => (8.0 * t).max(t.sqrt() / 1e3),
        ..0.1 => 2.0 * t,
        ..10.0 => 1.4 * t,
        ..100.0 => 2.0 * t,
        _ => t * t.sqrt(),
    }
}
