//! The search for the face on which a quadratic model is least.
//!
//! The subproblem on the present face gives a target. The step moves toward it until further limits stop it, and those
//! join the face. At a target, the limits that pull the wrong way leave. The model falls all the while, so the search
//! may end at any time.

use std::sync::Arc;

use super::cone::{balance, patience, pulling};
use super::face::Face;
use super::interior::Stored;
use super::polyhedron::{Hold, Polyhedron, Stop};
use crate::linalg::roots::steps_to_sphere;
use crate::linalg::vector::{all_finite, axpy, dot, max_abs, norm, normalize, scale};
use crate::method::Side;
use crate::model::differences::displaced;
use crate::model::source::Fault;

/// The faces that are tried from a guess, without regard to the way between them.
const GUESSES: usize = 6;

/// In a large problem, each must change at most this share of the limits that the one before has.
const SETTLING: f64 = 0.5;

/// The first counts as following so many times the root of the number of limits, which on a grid is a layer.
const FIRST_CHANGES: f64 = 4.0;

/// Releasing limits must have gained this share of the model's change, to be tried again.
const LEAST_GAIN: f64 = 1e-12;

/// A step that passes bounds is cut back to them, at so many lengths, each half the last.
const PROJECTIONS: i32 = 12;

/// From this share of the radius on, a step is on the boundary.
const BOUNDARY: f64 = 0.99;
const STUB: f64 = 0.1;

/// A quadratic model, and what solves its subproblems.
pub(in crate::method) trait Objective {
    fn gradient(&self) -> &[f64];

    fn product(&self, v: &[f64]) -> Vec<f64>;

    /// The step along `face` for this gradient, within this radius.
    fn minimize_on(&mut self, face: &Arc<Face>, gradient: Vec<f64>, radius: f64) -> Result<Vec<f64>, Fault>;

    /// The entries of its Hessian, or of one like it.
    fn stored(&mut self) -> Option<Stored<'_>> {
        None
    }
}

/// A step, with the model's gradient and value at its end.
#[derive(Debug, Clone)]
pub(super) struct Position {
    pub(super) step: Vec<f64>,
    gradient: Vec<f64>,
    pub(super) value: f64,
    pub(super) face: Arc<Face>,
    /// Whether the face's subproblem has been solved.
    pub(super) settled: bool,
    /// And whether nothing more can be gained by leaving the face.
    pub(super) finished: bool,
}

pub(super) struct Search<'a> {
    pub(super) polyhedron: &'a Polyhedron,
    pub(super) objective: &'a mut dyn Objective,
    pub(super) radius: f64,
}

impl Search<'_> {
    pub(super) fn position(&self, step: Vec<f64>, face: Arc<Face>) -> Position {
        let own = self.objective.gradient();
        let gradient =
            if max_abs(&step) == 0.0 { own.to_vec() } else { displaced(own, 1.0, &self.objective.product(&step)) };
        let value = dot(own, &step).midpoint(dot(&gradient, &step));
        Position { step, gradient, value, face, settled: false, finished: false }
    }

    /// The subproblem's step on the face whose shortest step is `centre`.
    fn target(&mut self, face: &Arc<Face>, centre: Vec<f64>) -> Result<Vec<f64>, Fault> {
        let radius = self.radius * (1.0 - (norm(&centre) / self.radius).powi(2)).sqrt();
        if !radius.is_normal() {
            return Ok(centre);
        }
        let Position { step, gradient, .. } = self.position(centre, face.clone());
        Ok(displaced(&step, 1.0, &self.objective.minimize_on(face, gradient, radius)?))
    }

    pub(super) fn is_interior(&self, position: &Position) -> bool {
        norm(&position.step) < BOUNDARY * self.radius
    }

    /// The gradient that is left for the limits to balance, once the trust region has taken its share.
    fn force(&self, position: &Position) -> Vec<f64> {
        if self.is_interior(position) {
            return position.gradient.clone();
        }
        let mut outward = position.face.tangent(&position.step);
        let length = normalize(&mut outward);
        let multiplier = -dot(&outward, &position.gradient) / length;
        displaced(&position.gradient, if multiplier.is_finite() { multiplier.max(0.0) } else { 0.0 }, &position.step)
    }

    /// The rows' multipliers, of the right signs.
    pub(super) fn multipliers(&self, position: &Position) -> Result<Vec<f64>, Fault> {
        let face = position.face.clone();
        let mut all = balance(self.polyhedron, &position.face.holds, face, &self.force(position), 0)?.multipliers;
        Ok(all.split_off(self.polyhedron.variables()))
    }

    /// A target that keeps all limits, on this face or one of the next few. Each takes in the limits that the last
    /// target has passed, and lets go those that pull. No face may be further off than `farthest`.
    pub(super) fn guess(&mut self, mut face: Arc<Face>, farthest: f64) -> Result<Option<Position>, Fault> {
        let polyhedron = self.polyhedron;
        let (mut best, mut last) = (None::<Position>, FIRST_CHANGES * (face.holds.len() as f64).sqrt());
        for round in 1..=GUESSES {
            let centre = face.nearest(polyhedron);
            let (values, length) = (polyhedron.values(&centre), norm(&centre));
            let met = |(k, side)| (values[k] - polyhedron.limit(k, side)).abs() <= polyhedron.tolerance(k, length);
            if !(length <= farthest && face.held().all(met)) {
                break;
            }
            let target = self.target(&face, centre)?;
            let mut violated = polyhedron.violated(&target);
            violated.retain(|(k, _)| face.holds[*k].is_none());
            let position = self.position(target, face);
            let (force, mut holds) = (self.force(&position), position.face.holds.clone());
            let [multipliers, _] = position.face.multipliers(polyhedron, &force);
            let wrong = pulling(polyhedron, &position.face, &multipliers, norm(&force));
            let changes = (wrong.len() + violated.len()) as f64;
            log::trace!(target: "trustopt", "guess {round}: {} limits passed, {} pull", violated.len(), wrong.len());
            face = position.face.clone();
            if violated.is_empty()
                && all_finite(&position.step)
                && best.as_ref().is_none_or(|best| position.value < best.value)
            {
                let found = best.insert(Position { settled: true, finished: wrong.is_empty(), ..position });
                polyhedron.clamp(&mut found.step);
            }
            let hopeless = if polyhedron.is_small() { best.is_some() } else { changes > SETTLING * last };
            if changes == 0.0 || hopeless || round == GUESSES {
                break;
            }
            wrong.into_iter().for_each(|k| holds[k] = None);
            violated.into_iter().for_each(|(k, side)| holds[k] = Some(side));
            (face, last) = (Face::after(&face, polyhedron, holds)?, changes);
        }
        Ok(best)
    }

    /// The position at a step that keeps all limits. `like` is a face that may resemble the one there.
    pub(super) fn start(&mut self, step: Vec<f64>, like: &Arc<Face>) -> Result<Position, Fault> {
        let touched = self.polyhedron.touched(&step);
        let kept = |(k, hold): (usize, &Hold)| hold.filter(|&side| side == Side::Both || like.holds[k].is_some());
        let holds = touched.iter().enumerate().map(kept).collect();
        let mut position = self.position(step, Face::after(like, self.polyhedron, holds)?);
        let found = balance(self.polyhedron, &touched, position.face, &position.gradient, patience(self.polyhedron))?;
        position.face = found.face;
        Ok(position)
    }

    /// Lowers the model from there, by at most so many subproblems. Says whether the radius held back the last of them.
    pub(super) fn descend(&mut self, position: &mut Position, rounds: usize) -> Result<bool, Fault> {
        // Without rows, letting go costs nothing, so a large problem does not wait for the face to be settled.
        let eager = !self.polyhedron.is_small() && self.polyhedron.rows() == 0;
        let (mut last, mut stuck, mut restrained) = (f64::INFINITY, false, false);
        for round in 0..=rounds {
            let gained = position.value < last - LEAST_GAIN * position.value.abs();
            if !position.finished && (position.settled || (eager && gained && round > 0)) {
                let hopeless = stuck && !gained;
                (last, stuck) = (position.value, !gained);
                let released = !hopeless && self.release(position, stuck)?;
                position.settled &= !released;
                position.finished = position.settled || hopeless;
            }
            if position.finished || round == rounds {
                break;
            }
            let centre = displaced(&position.step, -1.0, &position.face.tangent(&position.step));
            let target = self.target(&position.face, centre)?;
            position.settled = !self.advance(position, &displaced(&target, -1.0, &position.step), false)?;
            // A target that the bounds have cut to a stub says nothing about the radius.
            restrained = norm(&target) >= BOUNDARY * self.radius && norm(&position.step) >= STUB * self.radius;
        }
        Ok(restrained)
    }

    /// Lets go the limits that pull the wrong way, and says whether there were any. Where the target would lead straight
    /// back to them, a step of `steepest` descent leaves them first.
    fn release(&mut self, position: &mut Position, steepest: bool) -> Result<bool, Fault> {
        let (polyhedron, force) = (self.polyhedron, self.force(position));
        let mut candidates = polyhedron.touched(&position.step);
        position.face.held().for_each(|(k, side)| candidates[k] = Some(side));
        let found = balance(polyhedron, &candidates, position.face.clone(), &force, patience(polyhedron))?;
        let (rates, size) = (polyhedron.values(&found.residual), norm(&force));
        let left = |&(k, side): &(usize, Side)| {
            found.face.holds[k].is_none() && side.sign() * rates[k] > polyhedron.drift(k, size)
        };
        let released = position.face.held().any(|held| left(&held));
        position.face = found.face;
        if released && steepest && self.is_interior(position) {
            let mut direction = position.face.tangent(&found.residual);
            scale(-1.0, &mut direction);
            normalize(&mut direction);
            self.advance(position, &direction, true)?;
        }
        Ok(released)
    }

    /// The multiples of `direction`, back and ahead, at which the step leaves the trust region.
    fn exits(&self, position: &Position, direction: &[f64]) -> [f64; 2] {
        let length = norm(direction);
        let found = steps_to_sphere(norm(&position.step), dot(&position.step, direction) / length, 1.0, self.radius);
        found.map_or([0.0; 2], |[a, b]| [-a.min(b), a.max(b)].map(|distance| (distance / length).max(0.0)))
    }

    /// Moves to the end of `direction`, or if it is a `ray` to the least value along it. Says whether limits have
    /// stopped the move, and have joined the face.
    fn advance(&mut self, position: &mut Position, direction: &[f64], ray: bool) -> Result<bool, Fault> {
        if !norm(direction).is_normal() {
            return Ok(false);
        }
        let (polyhedron, product) = (self.polyhedron, self.objective.product(direction));
        let (slope, curvature) = (dot(&position.gradient, direction), dot(direction, &product));
        let (change, [back, ahead]) = (|t: f64| t * (slope + t * curvature / 2.0), self.exits(position, direction));
        let most = if !ray {
            1.0
        } else if curvature > 0.0 {
            ahead.min(-slope / curvature).max(0.0)
        } else {
            ahead
        };
        let mut stop = polyhedron.stop(&position.step, direction, most, &position.face.holds);
        let (blocked, first) = (!stop.limits.is_empty(), stop.distance);
        if blocked && curvature < 0.0 {
            // Negative curvature serves both ways.
            let opposite: Vec<f64> = direction.iter().map(|entry| -entry).collect();
            let other = polyhedron.stop(&position.step, &opposite, back, &position.face.holds);
            if change(-other.distance) < change(stop.distance).min(0.0) {
                stop = Stop { distance: -other.distance, ..other };
            }
        }
        let gain = change(stop.distance);
        let projected = blocked.then(|| self.projected(position, direction, [first, most], gain.min(0.0))).flatten();
        let (mut next, limits) = match projected {
            Some(found) => found,
            None if gain <= 0.0 => {
                let step = displaced(&position.step, stop.distance, direction);
                let gradient = displaced(&position.gradient, stop.distance, &product);
                (
                    Position {
                        step,
                        gradient,
                        value: position.value + gain,
                        face: position.face.clone(),
                        settled: false,
                        finished: false,
                    },
                    stop.limits,
                )
            }
            None => return Ok(false),
        };
        let mut holds = next.face.holds.clone();
        for &(k, side) in &limits {
            holds[k] = Some(side);
            next.step.get_mut(k).into_iter().for_each(|entry| *entry = polyhedron.limit(k, side));
        }
        polyhedron.clamp(&mut next.step);
        *position = Position { face: Face::after(&next.face, polyhedron, holds)?, ..next };
        Ok(!limits.is_empty())
    }

    /// A move within this `range` of multiples, cut back to the bounds that it passes, if one changes the model by less
    /// than `least`. It takes in many bounds at once, but would break a row that is held.
    fn projected(
        &self,
        position: &Position,
        direction: &[f64],
        [first, most]: [f64; 2],
        mut least: f64,
    ) -> Option<(Position, Vec<(usize, Side)>)> {
        let (polyhedron, mut best) = (self.polyhedron, None);
        let distances = (0..PROJECTIONS).map(|k| most * 0.5_f64.powi(k));
        for distance in distances.take_while(|&far| far > first && position.face.space.is_none()) {
            let mut step = displaced(&position.step, distance, direction);
            let passed = polyhedron.violated(&step);
            polyhedron.clamp(&mut step);
            if !polyhedron.violated(&step).is_empty() {
                continue;
            }
            let way = displaced(&step, -1.0, &position.step);
            let mut gradient = self.objective.product(&way);
            let change = dot(&position.gradient, &way) + dot(&way, &gradient) / 2.0;
            if change < least {
                axpy(1.0, &position.gradient, &mut gradient);
                let (value, face) = (position.value + change, position.face.clone());
                let bounds = passed.into_iter().filter(|passed| passed.0 < step.len()).collect();
                (least, best) =
                    (change, Some((Position { step, gradient, value, face, settled: false, finished: false }, bounds)));
            } else if best.is_some() {
                break;
            }
        }
        best
    }
}
