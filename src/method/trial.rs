//! Evaluates the end of a step, as far as it takes to judge the step and to go on from there.

use super::Side;
use super::acceptance::{Judgement, Slopes};
use super::driver::Engine;
use super::iterate::Iterate;
use super::modelling::is_finite;
use super::noise::EXPLAINED;
use super::progress::Progress;
use super::quadratic::{Context, Model};
use super::radius::POOR_RATIO;
use super::step::Purpose;
use crate::linalg::vector::{all_finite, assign, axpy, dot, norm};
use crate::model::differences::displaced;
use crate::model::source::Fault;

/// Until the noise is measured, a poor step may be the work of so many times more.
const UNMEASURED_NOISE: f64 = 1e5;

/// Over this share of the sizes, a step that fails says more about the cost's noise than about the model.
const TINY_STEP: f64 = 1e-6;

/// At a pole, the slope back along the step is more than so many times what the whole step was to gain.
const POLE: f64 = 30.0;

/// A step that only the gradient can judge must leave at most this share of it.
const NEARER: f64 = 0.9;

/// Moves the point into the bounds first, which a step to one of them passes by its rounding.
fn measure_violation(model: Model<'_>, trial: &mut Iterate) -> Result<(), Fault> {
    let evaluator = model.context.evaluator;
    evaluator.bounds().clamp(&mut trial.x);
    evaluator.constraints(&trial.x, &mut trial.constraints)?;
    evaluator.layout.limits().excess(&trial.constraints, &mut trial.excess);
    trial.violation = norm(&model.scales.weighted(&trial.excess));
    Ok(())
}

impl Progress {
    /// The most that noise explains of a change of the merit.
    pub(super) fn merit_noise(&self, model: Model<'_>) -> f64 {
        self.merit.noise(self.step.purpose, &self.point, [EXPLAINED * model.cost_noise(), model.violation_noise()])
    }
}

impl Engine {
    /// A step is accepted only if all derivatives at its end are finite. Its model is then complete.
    pub(super) fn try_step(&mut self, context: Context<'_>) -> Result<Judgement, Fault> {
        self.evaluate_trial(context)?;
        self.bend_trial(context)?;
        self.correct_trial(context)?;
        let (mut judgement, differentiated) = self.judge(context)?;
        if judgement.accepted {
            judgement.accepted =
                (differentiated || self.differentiate_trial(context)?) && !self.is_at_pole(context, judgement) && {
                    self.quadratic.hessian.release();
                    is_finite(
                        self.trial_quadratic.complete(self.progress.model(&self.quadratic, context), &self.trial),
                    )?
                };
            judgement.undefined = !judgement.accepted;
        }
        judgement.accepted = judgement.accepted && !self.has_leapt(context)?;
        Ok(judgement)
    }

    /// Whether the step has landed on a bound that only keeps the variable off a pole. Newton's method would take many
    /// steps to get away from there.
    fn is_at_pole(&self, context: Context<'_>, judgement: Judgement) -> bool {
        let Progress { step, history, .. } = &self.progress;
        let repels =
            |(j, _): (usize, Side)| self.trial.lagrangian_gradient[j] * step.direction[j] > POLE * judgement.predicted;
        !history.wary
            && judgement.gained
            && step.purpose == Purpose::Descent
            && step.landings(self.model(context)).any(repels)
    }

    pub(super) fn evaluate_trial(&mut self, context: Context<'_>) -> Result<(), Fault> {
        let (Progress { point, step, .. }, trial) = (&self.progress, &mut self.trial);
        assign(&point.x, &mut trial.x);
        axpy(step.extrapolation, &step.direction, &mut trial.x);
        assign(&step.multipliers, &mut trial.forecast);
        (trial.cost, trial.violation) = (f64::NAN, 0.0);
        if !all_finite(&trial.x) {
            return Ok(());
        }
        measure_violation(self.progress.model(&self.quadratic, context), trial)?;
        if self.trial.violation.is_finite() {
            self.trial.cost = step.cost.map_or_else(|| context.evaluator.cost(&self.trial.x), Ok)?;
        }
        Ok(())
    }

    /// The second-order correction, back to the level of the linearized constraints. It costs an evaluation, so it is
    /// made only for a step that fails, and that the multipliers say would succeed with it.
    fn correct_trial(&mut self, context: Context<'_>) -> Result<(), Fault> {
        let Progress { point, step, merit, .. } = &self.progress;
        let (model, trial) = (self.progress.model(&self.quadratic, context), &mut self.trial);
        let curved = trial.violation - step.violation > EXPLAINED * model.violation_noise();
        if !(curved && step.purpose == Purpose::Descent) {
            return Ok(());
        }
        let (noise, formulation) = (self.progress.merit_noise(model), &self.quadratic.formulation);
        let plain = merit.judge(point, step, trial, noise);
        if plain.accepted {
            return Ok(());
        }
        let mut off = displaced(&trial.constraints, -1.0, &point.constraints);
        formulation.linearization().inspect(|part| axpy(-1.0, &part.jacobian.times(&step.direction), &mut off));
        let hoped = Iterate {
            cost: trial.cost
                + dot(if step.multipliers.is_empty() { &point.multipliers } else { &step.multipliers }, &off),
            violation: step.violation,
            ..Iterate::default()
        };
        // Off the constraints, the cost may not even be defined.
        let promising = !trial.cost.is_finite() || merit.judge(point, step, &hoped, noise).ratio >= POOR_RATIO;
        let Some(correction) = promising.then(|| formulation.correction(model, step, &off)).flatten() else {
            return Ok(());
        };
        let mut corrected = Iterate { x: displaced(&trial.x, 1.0, &correction), ..Iterate::default() };
        measure_violation(model, &mut corrected)?;
        if corrected.violation < trial.violation {
            corrected.cost = context.evaluator.cost(&corrected.x)?;
            if merit.judge(point, step, &corrected, noise).ratio > plain.ratio {
                let Iterate { x, cost, constraints, excess, violation, .. } = corrected;
                (trial.x, trial.cost, trial.constraints, trial.excess, trial.violation) =
                    (x, cost, constraints, excess, violation);
            }
        }
        Ok(())
    }

    /// Also says whether the trial point's first derivatives have been evaluated.
    fn judge(&mut self, context: Context<'_>) -> Result<(Judgement, bool), Fault> {
        let (Progress { point, step, scales, merit, .. }, model) = (&self.progress, self.model(context));
        let noise = self.progress.merit_noise(model);
        let judgement = merit.judge(point, step, &self.trial, noise);
        let lost = judgement.is_within(noise);
        let suspected = model.has_exact_first_derivatives()
            && !model.noise.is_measured(point.cost)
            && (judgement.is_within(UNMEASURED_NOISE * noise)
                || (step.interior && scales.relative_length(&step.direction) <= TINY_STEP));
        let doubtful = judgement.own_ratio < POOR_RATIO && suspected;
        if step.purpose != Purpose::Descent || judgement.change.is_infinite() || !(lost || doubtful) {
            return Ok((judgement, false));
        }
        if !self.differentiate_trial(context)? {
            return Ok((Judgement { undefined: true, ..judgement.revised(Slopes::default()) }, false));
        }
        let (Progress { point, step, best, scales, .. }, trial) = (&self.progress, &self.trial);
        let [before, after] = [point, trial].map(|point| &point.lagrangian_gradient);
        let nearer = scales.scaled_slope(after) < NEARER * scales.scaled_slope(before)
            || (!point.feasible && trial.violation < point.violation / 2.0);
        // A wrong gradient could lead uphill for ever, so the cost must stay near the best one.
        let integrated_gain = (lost && trial.cost <= best.cost + 2.0 * noise)
            .then(|| -(dot(before, &step.direction) + dot(after, &step.direction)) / 2.0);
        Ok((judgement.revised(Slopes { integrated_gain, nearer }), true))
    }

    /// Says whether the first derivatives are finite.
    fn differentiate_trial(&mut self, context: Context<'_>) -> Result<bool, Fault> {
        is_finite(self.trial_quadratic.differentiate(self.progress.model(&self.quadratic, context), &mut self.trial))
    }
}
