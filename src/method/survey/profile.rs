//! What the two sides of a line say together, and the valley that may bend away from it.

use super::ladder::{Ground, Interruption, LOWER, Side};
use super::lines::Line;
use crate::linalg::vector::{axpy, scale};

/// A smooth minimum rises with the second power of the distance, or an even one above it. A slope that the noise hides
/// moves that by a few tenths. An exponential wall is far steeper.
const KINK_ORDER: f64 = 1.4;
const FLAT_ORDER: f64 = 2.8;
const WALL_ORDER: f64 = 9.0;

/// A line that is level so many times further on one side than on the other has no minimum here.
const LOPSIDED: f64 = 30.0;

/// This many reaches out, the rounding of a mixed direction is all that rises.
const ROUNDING_DISTANCE: f64 = 1e3;

/// A line that leaves the domain within this share of the reach on both sides has shown nothing.
const BLOCKED: f64 = 1e-3;

/// The first rung where the model has no curvature to go by, as a share of the reach.
const FIRST_RUNG: f64 = 1e-2;

/// A valley is followed for so many rungs, each with so many sweeps across it. If it stays level for half of them, it
/// is a valley of minimizers.
const VALLEY_RUNGS: usize = 6;
const VALLEY_SWEEPS: usize = 2;
const VALLEY_GROWTH: f64 = 2.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Profile {
    /// It rises on both sides, by about `rise` at `distance`.
    Bowl {
        distance: f64,
        rise: f64,
        order: f64,
    },
    Level,
    Plateau,
    Rough,
}

impl Profile {
    /// The distance and rise of a bowl that is a parabola.
    pub(super) fn parabola(self) -> Option<[f64; 2]> {
        match self {
            Self::Bowl { distance, rise, order } if order < FLAT_ORDER => Some([distance, rise]),
            _ => None,
        }
    }
}

impl Line {
    /// Where the model expects a rise that is plain to see.
    pub(super) fn expected_distance(&self, visible: f64) -> f64 {
        (8.0 * visible / self.curvature.abs()).sqrt().min(4.0 * visible / self.slope.abs())
    }

    pub(super) fn is_axis(&self) -> bool {
        self.direction.iter().filter(|entry| **entry != 0.0).count() == 1
    }

    pub(super) fn profile(&self, ground: Ground<'_>, x: &[f64]) -> Result<Profile, Interruption> {
        let moved = self.direction.iter().zip(x).filter(|(entry, _)| **entry != 0.0);
        let expected = self.expected_distance(ground.visible());
        let first = if expected < 4.0 { expected } else { FIRST_RUNG };
        let place = moved.map(|(entry, x)| f64::EPSILON * (x / entry).abs()).fold(f64::INFINITY, f64::min);
        let shortest = (2.0 * place).max(f64::EPSILON * first).max(f64::MIN_POSITIVE);
        let downhill = if self.slope > 0.0 { -1.0 } else { 1.0 };
        let ahead = ground.climb(&self.direction, downhill, first, shortest)?;
        let first =
            if let Side::Rises { distance, order: KINK_ORDER..WALL_ORDER, .. } = ahead { distance } else { first };
        let behind = ground.climb(&self.direction, -downhill, first, shortest)?;
        if let (Side::Rises { distance: a, rise: up_a, .. }, Side::Rises { distance: b, rise: up_b, .. }) =
            (ahead, behind)
        {
            // The minimum of the parabola through the three points.
            let curvature = (up_a / a + up_b / b) / (a + b);
            let offset = (a - up_a / a / curvature) / 2.0;
            if curvature * offset * offset > LOWER * ground.noise {
                ground.rise_along(&self.direction, downhill * offset)?;
            }
        }
        let (near, far) = if ahead.distance() <= behind.distance() { (ahead, behind) } else { (behind, ahead) };
        Ok(if !self.is_axis() && near.distance() > ROUNDING_DISTANCE { Profile::Level } else { classify(near, far) })
    }

    /// Follows the valley along this line, which is level up to `distance`, by going down across it at each rung.
    /// `across` are steps along which the function is a parabola. Says whether the valley is level.
    pub(super) fn follow_valley(
        &self,
        ground: Ground<'_>,
        distance: f64,
        across: &[Vec<f64>],
    ) -> Result<bool, Interruption> {
        let mut level = true;
        for sign in [1.0, -1.0] {
            let (mut t, mut bend, mut rungs) = (sign * distance, vec![0.0; self.direction.len()], 0);
            while rungs < VALLEY_RUNGS && t.abs() < 1.0 {
                let rise = |bend: &[f64], k: f64, step: &[f64]| {
                    ground.rise((0..bend.len()).map(|i| t * self.direction[i] + bend[i] + k * step[i]).collect())
                };
                let mut centre = rise(&bend, 0.0, &bend)?;
                for step in across.iter().cycle().take(VALLEY_SWEEPS * across.len()) {
                    let (ahead, behind) = (rise(&bend, 1.0, step)?, rise(&bend, -1.0, step)?);
                    let k = (behind - ahead) / (2.0 * (ahead + behind - 2.0 * centre));
                    let lowest = if k.is_finite() { rise(&bend, k, step)? } else { f64::NAN };
                    if lowest < centre {
                        centre = lowest;
                        axpy(k, step, &mut bend);
                    }
                }
                if centre >= ground.visible() || centre.is_nan() {
                    break;
                }
                scale(VALLEY_GROWTH * VALLEY_GROWTH, &mut bend);
                (t, rungs) = (VALLEY_GROWTH * t, rungs + 1);
            }
            level &= 2 * rungs >= VALLEY_RUNGS || (rungs > 0 && t.abs() >= 1.0);
        }
        Ok(level)
    }
}

/// `near` ends no further out than `far`.
fn classify(near: Side, far: Side) -> Profile {
    let orders = [near, far].map(|side| if let Side::Rises { order, .. } = side { order } else { 2.0 });
    match (near, far) {
        (Side::Level { .. }, Side::Level { distance }) if distance < BLOCKED => Profile::Rough,
        (Side::Level { .. }, Side::Level { .. }) => Profile::Level,
        _ if orders.iter().any(|&order| order > WALL_ORDER) => Profile::Plateau,
        _ if orders.iter().any(|&order| order < KINK_ORDER) => Profile::Rough,
        // The domain ends before the function could rise.
        (Side::Level { .. }, Side::Rises { distance, rise, order }) => Profile::Bowl { distance, rise, order },
        _ if far.distance() > LOPSIDED * near.distance() => Profile::Plateau,
        (Side::Rises { distance, rise, .. }, _) => {
            Profile::Bowl { distance, rise, order: orders[0].midpoint(orders[1]) }
        }
    }
}
