//! The trial and judge phases: evaluates a step, and decides whether to take it.

use super::engine::Engine;
use super::local::{Context, Model};
use super::progress::{MEMORY, Point, Progress, Purpose};
use crate::linalg::vector::{all_finite, assign, axpy, dot, norm};
use crate::model::source::Fault;

/// A step is taken if it gains this share of what the model promised.
const ACCEPTED_RATIO: f64 = 1e-8;

/// The relative rounding in a cost that is computed without cancellation.
const COST_NOISE: f64 = 10.0 * f64::EPSILON;

/// With cancellation it may be this many times larger.
const CANCELLATION: f64 = 1e5;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Judgement {
    pub(super) accepted: bool,
    pub(super) ratio: f64,
    /// The merit's slope along the step, and its change.
    pub(super) slope: f64,
    pub(super) change: f64,
    /// Whether the merit fell by more than its rounding.
    pub(super) gained: bool,
    /// Whether the trial point's first derivatives have been evaluated.
    pub(super) differentiated: bool,
}

impl Progress {
    fn merit(&self, [cost, violation]: [f64; 2]) -> f64 {
        match self.step.purpose {
            Purpose::Restoration => violation * violation / 2.0,
            _ => cost + self.penalty * violation,
        }
    }

    pub(super) fn merit_noise(&self, model: Model<'_>) -> f64 {
        match self.step.purpose {
            Purpose::Restoration => {
                self.point.violation * (COST_NOISE * self.point.violation + model.violation_noise())
            }
            _ => COST_NOISE * self.point.cost.abs() + self.penalty * model.violation_noise(),
        }
    }

    fn measure_violation(&self, context: Context<'_>, trial: &mut Point) -> Result<(), Fault> {
        // An empty set of constraints is asked for too, in case it does not stay empty.
        if context.evaluator.counts().constraints > 0 {
            context.evaluator.constraints(&trial.x, Some(self.point.constraints.len()), &mut trial.constraints)?;
            trial.violation = norm(&self.memory.weighted(&trial.constraints));
        }
        Ok(())
    }

    /// The fall of the merit that the violation's part of the model promises.
    fn feasibility_gain(&self) -> f64 {
        if self.step.purpose == Purpose::Descent {
            self.penalty * (self.point.violation - self.step.violation)
        } else {
            0.0
        }
    }

    pub(super) fn predicted_gain(&self) -> f64 {
        self.feasibility_gain() - self.step.change
    }

    /// Sets the penalty so that the step gains at least a share of what it does for feasibility. Above the multipliers'
    /// norm the merit function is exact; a penalty far above what is needed only shortens steps, so it may come down.
    pub(super) fn update_penalty(&mut self, violation_noise: f64) {
        let Self { point, memory, step, .. } = self;
        if point.constraints.is_empty() {
            return;
        }
        let multipliers =
            point.multipliers.iter().zip(&memory.weights).fold(0.0, |sum, (y, weight)| f64::hypot(sum, y / weight));
        let gain = point.violation - step.violation;
        let needed = if gain > violation_noise { step.change / (0.5 * gain) } else { 0.0 };
        let may_fall = self.rejections == 0 && self.tally.iterations < 200;
        self.penalty = (self.penalty * if may_fall { 0.5 } else { 1.0 }).max(needed).max(multipliers).min(1e300);
        if self.penalty == 0.0 && gain > 0.0 {
            self.penalty = if step.change < 0.0 { -step.change / gain } else { 1.0 };
        }
    }
}

impl Engine {
    /// Evaluates the functions at the end of the step.
    pub(super) fn try_step(&mut self, context: Context<'_>) -> Result<(), Fault> {
        let (Progress { point, step, .. }, trial) = (&self.progress, &mut self.trial);
        assign(&point.x, &mut trial.x);
        axpy(step.stretch, &step.direction, &mut trial.x);
        (trial.cost, trial.violation) = (f64::NAN, 0.0);
        if !all_finite(&trial.x) {
            return Ok(());
        }
        self.progress.measure_violation(context, trial)?;
        if let Some(corrected) = self.corrected_trial(context)? {
            (self.trial.x, self.trial.constraints, self.trial.violation) =
                (corrected.x, corrected.constraints, corrected.violation);
        }
        if self.trial.violation.is_finite() {
            self.trial.cost = context.evaluator.cost(&self.trial.x)?;
        }
        Ok(())
    }

    /// The second-order correction, back to the level of the linearized constraints, where their curvature would eat
    /// much of the step's gain. Without it, good steps near the solution are rejected.
    fn corrected_trial(&self, context: Context<'_>) -> Result<Option<Point>, Fault> {
        let (Progress { point, step, memory, penalty, .. }, trial) = (&self.progress, &self.trial);
        let Some(space) = self.local.null_space.as_ref().filter(|_| step.purpose != Purpose::Restoration) else {
            return Ok(None);
        };
        let excess = trial.violation - step.violation;
        if !(excess > 10.0 * self.model(context).violation_noise()
            && penalty * excess > 0.1 * self.progress.predicted_gain())
        {
            return Ok(None);
        }
        let mut off = trial.constraints.clone();
        axpy(-1.0, &point.constraints, &mut off);
        axpy(-1.0, &self.local.jacobian.times(&step.direction), &mut off);
        let mut corrected = Point { x: space.least_squares_step(&memory.weighted(&off)), ..Point::default() };
        if !all_finite(&corrected.x) || norm(&corrected.x) > step.length {
            return Ok(None);
        }
        self.local.metric.step_to_user(&mut corrected.x);
        axpy(1.0, &trial.x, &mut corrected.x);
        self.progress.measure_violation(context, &mut corrected)?;
        Ok(Some(corrected).filter(|corrected| corrected.violation < trial.violation))
    }

    pub(super) fn judge(&mut self, context: Context<'_>) -> Result<Judgement, Fault> {
        let (progress, Progress { point, step, memory, .. }) = (&self.progress, &self.progress);
        let (merit, predicted) = (progress.merit([point.cost, point.violation]), progress.predicted_gain());
        let change = progress.merit([self.trial.cost, self.trial.violation]) - merit;
        let slope = step.stretch * step.slope - progress.feasibility_gain();
        if !(change.is_finite() && self.trial.cost.is_finite()) {
            return Ok(Judgement { ratio: f64::NEG_INFINITY, slope, change: f64::INFINITY, ..Judgement::default() });
        }
        let noise = progress.merit_noise(self.local.at(context, point, memory));
        // A step may go uphill, as long as it stays well below the higher of the last two points.
        let remembered = if step.purpose == Purpose::Descent && step.stretch == 1.0 { MEMORY } else { 0 };
        let slack = progress.history[..remembered].iter().map(|&past| progress.merit(past) - merit).fold(0.0, f64::max);
        let own_ratio = -change / predicted;
        let relaxed = own_ratio.max((slack - change) / (slack + predicted));
        // Only a step that is good by itself can enlarge the radius.
        let ratio = own_ratio.max(relaxed.min(0.5));
        let judgement = Judgement {
            accepted: predicted > 0.0 && ratio >= ACCEPTED_RATIO,
            ratio,
            slope,
            change,
            gained: -change > noise,
            differentiated: false,
        };
        let within = |noise: f64| predicted <= noise && change <= noise;
        let tiny = step.interior && memory.relative_length(&point.x, &step.direction) <= 1e-6;
        let lost = within(noise);
        if step.purpose != Purpose::Descent || !(lost || (own_ratio < 0.1 && (within(CANCELLATION * noise) || tiny))) {
            return Ok(judgement);
        }
        self.judge_by_gradient(context, judgement, lost.then_some(noise))
    }

    /// Where rounding swallows the change of the merit, the derivatives still tell whether a step is good.
    fn judge_by_gradient(
        &mut self,
        context: Context<'_>,
        judgement: Judgement,
        noise: Option<f64>,
    ) -> Result<Judgement, Fault> {
        let differentiated = self.differentiate_trial(context)?;
        let (Progress { point, step, memory, best, .. }, trial) = (&self.progress, &self.trial);
        let model = self.local.at(context, point, memory);
        let nearer = model.scaled_residual(&trial.residual) < 0.9 * model.scaled_residual(&point.residual)
            || (!point.feasible && trial.violation < 0.5 * point.violation);
        // The trapezoid rule gives the change free of the cost's rounding. A wrong gradient could lead uphill for ever
        // that way, so the cost must stay near the best one.
        let integrated = noise.filter(|noise| differentiated && trial.cost <= best.cost + 2.0 * noise).map(|_| {
            -(dot(&point.residual, &step.direction) + dot(&trial.residual, &step.direction))
                / (2.0 * self.progress.predicted_gain())
        });
        let ratio = integrated.filter(|&ratio| ratio >= 0.1).or((differentiated && nearer).then_some(0.5));
        // In the noise, a rejection shrinks the radius as fast as it may.
        Ok(Judgement {
            accepted: ratio.is_some(),
            ratio: ratio.unwrap_or(0.0),
            slope: 0.0,
            change: 1.0,
            differentiated,
            ..judgement
        })
    }
}
