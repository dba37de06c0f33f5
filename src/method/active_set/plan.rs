//! The order in which the parts are tried: the last face, then the way from the normal step, or an interior forecast.

use std::sync::Arc;

use super::face::Face;
use super::feasibility::{Normal, least_violation};
use super::interior::{Forecast, forecast};
use super::polyhedron::Polyhedron;
use super::search::{Objective, Position, Search};
use crate::linalg::vector::{norm, scale};
use crate::method::formulation::NORMAL_SHARE;
use crate::model::source::Fault;

/// The subproblems of a large problem: before a forecast is asked for, and where none can be had.
const BRIEF_ROUNDS: usize = 2;
const LARGE_ROUNDS: usize = 10;

/// Those of a small problem, for each limit.
const ROUNDS_PER_LIMIT: usize = 4;

/// The forecast may go so many times as far as the shortest way to the constraints. It is then cut back to the radius,
/// which on a grid keeps it smooth.
const FORECAST_REACH: f64 = 10.0;

/// It must do this share of what the normal step does for feasibility.
const FEASIBILITY_SHARE: f64 = 0.1;

/// An interior method stops short of exact feasibility, by about this share of its step.
const FORECAST_ERROR: f64 = 1e-6;

pub(in crate::method) struct Solution {
    pub(in crate::method) step: Vec<f64>,
    pub(in crate::method) value: f64,
    /// Of the rows.
    pub(in crate::method) multipliers: Vec<f64>,
    /// Whether the radius did not hold it back.
    pub(in crate::method) interior: bool,
}

/// The step of least model value within the radius, among those that violate the rows no more than the normal step does.
///
/// `face` is the first guess. A step that is found from it alone may raise the model by at most `allowed`.
pub(in crate::method) fn solve(
    given: &Polyhedron,
    objective: &mut dyn Objective,
    radius: f64,
    face: &Arc<Face>,
    allowed: f64,
) -> Result<Solution, Fault> {
    let mut plan = Plan { given, relaxed: given.clone(), objective, radius, complete: true };
    let (small, bounds_alone) = (given.is_small(), given.rows() == 0);
    let guessed = if bounds_alone { None } else { plan.search().guess(face.clone(), NORMAL_SHARE * radius)? };
    let mut position = match guessed.filter(|found| found.value <= allowed) {
        // While the radius holds the step back, the model is not worth solving well.
        Some(found) if small || found.finished || !plan.search().is_interior(&found) => found,
        guessed if !(small || bounds_alone) => plan.forecast_with_rows(guessed, face)?,
        _ => plan.after_normal_step(least_violation(given, NORMAL_SHARE * radius, None)?, face)?,
    };
    if small {
        plan.search().descend(&mut position, ROUNDS_PER_LIMIT * given.lower.len())?;
    } else if bounds_alone {
        let restrained =
            plan.search().descend(&mut position, 1)? || plan.search().descend(&mut position, BRIEF_ROUNDS)?;
        if !(restrained || position.finished) {
            position = plan.forecast_within_bounds(position)?;
        }
    }
    let (complete, search) = (plan.complete, plan.search());
    let (multipliers, interior) = (search.multipliers(&position)?, complete && search.is_interior(&position));
    Ok(Solution { step: position.step, value: position.value, multipliers, interior })
}

struct Plan<'a> {
    given: &'a Polyhedron,
    /// With the rows' limits widened to allow the normal step.
    relaxed: Polyhedron,
    objective: &'a mut dyn Objective,
    radius: f64,
    complete: bool,
}

impl Plan<'_> {
    fn search(&mut self) -> Search<'_> {
        Search { polyhedron: &self.relaxed, objective: self.objective, radius: self.radius }
    }

    fn after_normal_step(&mut self, normal: Normal, like: &Arc<Face>) -> Result<Position, Fault> {
        self.relaxed.relax(&normal.step);
        self.complete = normal.complete;
        self.search().start(normal.step, like)
    }

    /// Its step is within the bounds, and on those that it holds.
    fn forecast(&mut self, start: &[f64], radius: f64) -> Option<Forecast> {
        let gradient = self.objective.gradient().to_vec();
        let mut found = forecast(self.given, self.objective.stored()?, &gradient, start, radius)?;
        for (j, entry) in found.step.iter_mut().enumerate() {
            *entry = found.holds[j].map_or(*entry, |side| self.given.limit(j, side));
        }
        self.given.clamp(&mut found.step);
        Some(found)
    }

    fn forecast_within_bounds(&mut self, mut position: Position) -> Result<Position, Fault> {
        let Some(Forecast { mut step, .. }) = self.forecast(&position.step, self.radius) else {
            return self.search().descend(&mut position, LARGE_ROUNDS).map(|_| position);
        };
        scale((self.radius / norm(&step)).min(1.0), &mut step);
        let face = Face::new(self.given, self.given.touched(&step), None)?;
        let mut found = self.search().position(step, face);
        self.search().descend(&mut found, BRIEF_ROUNDS)?;
        Ok(if found.value < position.value { found } else { position })
    }

    /// `guessed` keeps all limits, but some of those that it holds pull the wrong way.
    fn forecast_with_rows(&mut self, guessed: Option<Position>, like: &Arc<Face>) -> Result<Position, Fault> {
        let (given, radius) = (self.given, self.radius);
        let start = match &guessed {
            Some(position) => position.step.clone(),
            None => least_violation(given, FORECAST_REACH * radius, Some(1))?.step,
        };
        let reach = if guessed.is_some() { radius } else { radius.max(FORECAST_REACH * norm(&start)) };
        let mut found = None;
        if let Some(Forecast { mut step, holds }) = self.forecast(&start, reach) {
            let complete = reach == radius || norm(&step) <= radius;
            scale((if complete { 1.0 } else { NORMAL_SHARE } * radius / norm(&step)).min(1.0), &mut step);
            let face = Face::after(like, given, if complete { holds } else { given.touched(&step) })?;
            if complete {
                found = self.search().guess(face.clone(), radius)?;
            }
            if found.is_none() && self.is_feasible_enough(&step, start) {
                let relaxed = self.relaxed.clone();
                self.relaxed.relax(&step);
                let mut position = self.search().position(step, face);
                self.search().descend(&mut position, 1)?;
                // A forecast from a model that is not convex may be worse than no step.
                let at_rest = given.violated(&vec![0.0; position.step.len()]).is_empty().then_some(0.0);
                if guessed.as_ref().map(|guessed| guessed.value).or(at_rest).is_none_or(|value| position.value < value)
                {
                    self.complete = complete;
                    return Ok(position);
                }
                self.relaxed = relaxed;
            }
        }
        if let Some(mut position) = found.into_iter().chain(guessed).min_by(|a, b| a.value.total_cmp(&b.value)) {
            // Without any gain, the caller would take the point for stationary.
            let rounds = if position.value < 0.0 { 0 } else { BRIEF_ROUNDS };
            return self.search().descend(&mut position, rounds).map(|_| position);
        }
        let mut position = self.after_normal_step(least_violation(given, NORMAL_SHARE * radius, None)?, like)?;
        self.search().descend(&mut position, LARGE_ROUNDS).map(|_| position)
    }

    /// Whether a forecast does a share of what the `normal` step does for feasibility, or leaves next to no violation.
    fn is_feasible_enough(&self, step: &[f64], mut normal: Vec<f64>) -> bool {
        scale((NORMAL_SHARE * self.radius / norm(&normal)).min(1.0), &mut normal);
        let [first, plain, left] =
            [&vec![0.0; step.len()], &normal, step].map(|step| norm(&self.given.row_excess(step)));
        (left < first && first - left >= FEASIBILITY_SHARE * (first - plain)) || left <= FORECAST_ERROR * norm(step)
    }
}
