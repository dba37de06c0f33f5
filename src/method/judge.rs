//! The trial and judge phases: evaluates a step, and decides whether to take it.

use super::acceptance::{FALLING_PENALTY_ITERATIONS, Judgement, Slopes};
use super::engine::Engine;
use super::local::{Context, Model};
use super::progress::{Point, Progress, Purpose};
use crate::linalg::vector::{all_finite, assign, axpy, dot, norm};
use crate::model::source::Fault;

/// The relative rounding in a cost that is computed without cancellation.
const COST_NOISE: f64 = 10.0 * f64::EPSILON;

/// With cancellation it may be this many times larger.
const CANCELLATION: f64 = 1e5;

impl Progress {
    pub(super) fn merit_noise(&self, model: Model<'_>) -> f64 {
        self.merit.noise(self.step.purpose, &self.point, [COST_NOISE * self.point.cost.abs(), model.violation_noise()])
    }

    fn measure_violation(&self, context: Context<'_>, trial: &mut Point) -> Result<(), Fault> {
        // An empty set of constraints is asked for too, in case it does not stay empty.
        if context.evaluator.counts().constraints > 0 {
            context.evaluator.constraints(&trial.x, Some(self.point.constraints.len()), &mut trial.constraints)?;
            trial.violation = norm(&self.memory.weighted(&trial.constraints));
        }
        Ok(())
    }

    pub(super) fn update_penalty(&mut self, violation_noise: f64) {
        let Self { point, memory, step, .. } = self;
        if point.constraints.is_empty() {
            return;
        }
        let multipliers =
            point.multipliers.iter().zip(&memory.weights).fold(0.0, |sum, (y, weight)| f64::hypot(sum, y / weight));
        let may_fall = self.rejections == 0 && self.tally.iterations < FALLING_PENALTY_ITERATIONS;
        self.merit.update_penalty(point, step, multipliers, violation_noise, may_fall);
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
        let (Progress { point, step, merit, .. }, trial) = (&self.progress, &self.trial);
        if step.purpose == Purpose::Restoration {
            return Ok(None);
        }
        let excess = trial.violation - step.violation;
        if !(excess > 10.0 * self.model(context).violation_noise()
            && merit.penalty() * excess > 0.1 * merit.predicted_gain(point, step))
        {
            return Ok(None);
        }
        let Some(x) = self.local.formulation.correction(self.model(context), step, &trial.constraints) else {
            return Ok(None);
        };
        let mut corrected = Point { x, ..Point::default() };
        axpy(1.0, &trial.x, &mut corrected.x);
        self.progress.measure_violation(context, &mut corrected)?;
        Ok(Some(corrected).filter(|corrected| corrected.violation < trial.violation))
    }

    /// Also says whether the trial point's first derivatives have been evaluated.
    pub(super) fn judge(&mut self, context: Context<'_>) -> Result<(Judgement, bool), Fault> {
        let Progress { point, step, memory, merit, .. } = &self.progress;
        let noise = self.progress.merit_noise(self.model(context));
        let judgement = merit.judge(point, step, &self.trial, noise);
        let tiny = step.interior && memory.relative_length(&point.x, &step.direction) <= 1e-6;
        let lost = judgement.is_within(noise);
        let doubtful = judgement.own_ratio < 0.1 && (judgement.is_within(CANCELLATION * noise) || tiny);
        if step.purpose != Purpose::Descent || judgement.change.is_infinite() || !(lost || doubtful) {
            return Ok((judgement, false));
        }
        if !self.differentiate_trial(context)? {
            return Ok((judgement.revised(Slopes::default()), false));
        }
        let (Progress { point, step, best, .. }, trial, model) = (&self.progress, &self.trial, self.model(context));
        let nearer = model.scaled_residual(&trial.residual) < 0.9 * model.scaled_residual(&point.residual)
            || (!point.feasible && trial.violation < 0.5 * point.violation);
        // A wrong gradient could lead uphill for ever, so the cost must stay near the best one.
        let integrated_gain = (lost && trial.cost <= best.cost + 2.0 * noise)
            .then(|| -(dot(&point.residual, &step.direction) + dot(&trial.residual, &step.direction)) / 2.0);
        Ok((judgement.revised(Slopes { integrated_gain, nearer }), true))
    }
}
