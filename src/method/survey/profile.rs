//! What the two sides of a line say together, and the valley that may bend away from it.

use super::ladder::{FLAT_ORDER, Ground, Interruption, LOWER, Side, VISIBLE, WINDOW};
use super::lines::Line;
use crate::linalg::vector::{axpy, scale};
use crate::model::differences::displaced;

/// A smooth minimum rises with the second power of the distance, or an even one above it. A slope that the noise hides
/// moves that by a few tenths. An exponential wall is far steeper.
const KINK_ORDER: f64 = 1.4;
pub(super) const WALL_ORDER: f64 = 9.0;

/// A line that is level so many times further on one side than on the other has no minimum here.
const LOPSIDED: f64 = 30.0;

/// This many reaches out, the rounding of a mixed direction is all that rises.
const ROUNDING_DISTANCE: f64 = 1e3;

/// A line that leaves the domain within this share of the reach on both sides has shown nothing.
pub(super) const BLOCKED: f64 = 1e-3;

/// The first rung where the model has no curvature to go by, as a share of the reach.
const FIRST_RUNG: f64 = 1e-2;

/// A valley is followed for so many rungs, each with so many sweeps across it. If it stays level for a few of them, it
/// is a valley of minimizers.
const VALLEY_RUNGS: usize = 12;
const LEVEL_RUNGS: usize = 3;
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

    /// The distance at which to start climbing, and the shortest that still moves the point.
    pub(super) fn first_rungs(&self, ground: Ground<'_>) -> [f64; 2] {
        let moved = self.direction.iter().zip(ground.x).filter(|(entry, _)| **entry != 0.0);
        let expected = self.expected_distance(VISIBLE * ground.noise_at(&self.direction, f64::EPSILON.sqrt()));
        let first = if expected < 4.0 { expected } else { FIRST_RUNG };
        let place = moved.map(|(entry, x)| f64::EPSILON * (x / entry).abs()).fold(f64::INFINITY, f64::min);
        [first, (2.0 * place).max(f64::EPSILON * first).max(f64::MIN_POSITIVE)]
    }

    pub(super) fn profile(&self, ground: Ground<'_>) -> Result<Profile, Interruption> {
        let [first, shortest] = self.first_rungs(ground);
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
            if curvature * offset * offset > LOWER * ground.noise_at(&self.direction, a) {
                ground.rise_along(&self.direction, downhill * offset)?;
            }
        }
        let (near, far) = if ahead.distance() <= behind.distance() { (ahead, behind) } else { (behind, ahead) };
        if near.distance() >= 1.0 && self.passes_hill(ground, near.distance())? {
            return Ok(Profile::Plateau);
        }
        Ok(if !self.is_axis() && near.distance() > ROUNDING_DISTANCE { Profile::Level } else { classify(near, far) })
    }

    /// Whether the line, which is level up to `distance`, passes a hill at the origin or the landmark. Seen from far out
    /// on its tail, a hill is narrower than the rungs are apart.
    fn passes_hill(&self, ground: Ground<'_>, distance: f64) -> Result<bool, Interruption> {
        let share = |i: &usize| self.direction[*i].abs() / ground.x[*i].abs().max(ground.landmark[*i].abs());
        let moved = (0..ground.x.len()).filter(|&i| self.direction[i] != 0.0 && ground.x[i] != 0.0);
        let Some(lead) = moved.max_by(|i, j| share(i).total_cmp(&share(j))) else { return Ok(false) };
        for place in [0.0, ground.landmark[lead]] {
            let t = (place - ground.x[lead]) / self.direction[lead];
            let within = t != 0.0 && t.abs() < distance;
            if within && ground.rise_along(&self.direction, t)? > WINDOW * VISIBLE * ground.noise_at(&self.direction, t)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Follows the valley along this line, which is level up to `distance`, by going down across it at each rung.
    /// `across` are steps along which the function is a parabola. Returns the longest step along it, if it is level.
    pub(super) fn follow_valley(
        &self,
        ground: Ground<'_>,
        distance: f64,
        across: &[Vec<f64>],
    ) -> Result<Option<Vec<f64>>, Interruption> {
        let (mut level, mut longest) = (true, Vec::new());
        for sign in [1.0, -1.0] {
            let (mut t, mut bend, mut rungs) = (sign * distance, vec![0.0; self.direction.len()], 0);
            while rungs < VALLEY_RUNGS && t.abs() < 1.0 {
                let rise = |bend: &[f64], k: f64, step: &[f64]| {
                    ground.rise((0..bend.len()).map(|i| t * self.direction[i] + bend[i] + k * step[i]).collect())
                };
                let mut centre = rise(&bend, 0.0, &bend)?;
                for step in across.iter().cycle().take(VALLEY_SWEEPS * across.len()) {
                    // Steps as long as the way down show the curvature to more digits.
                    let stride = (centre / ground.visible()).max(1.0).sqrt();
                    let (ahead, behind) = (rise(&bend, stride, step)?, rise(&bend, -stride, step)?);
                    let k = stride * (behind - ahead) / (2.0 * (ahead + behind - 2.0 * centre));
                    let lowest = if k.is_finite() { rise(&bend, k, step)? } else { f64::NAN };
                    if lowest < centre {
                        centre = lowest;
                        axpy(k, step, &mut bend);
                    }
                }
                if centre >= VISIBLE * ground.noise_at(&self.direction, t) || centre.is_nan() {
                    break;
                }
                longest = displaced(&bend, t, &self.direction);
                scale(VALLEY_GROWTH * VALLEY_GROWTH, &mut bend);
                (t, rungs) = (VALLEY_GROWTH * t, rungs + 1);
            }
            level &= rungs >= LEVEL_RUNGS || (rungs > 0 && t.abs() >= 1.0);
        }
        Ok(level.then_some(longest))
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
