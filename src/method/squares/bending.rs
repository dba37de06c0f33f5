//! Bends a step around the curve of a valley.
//!
//! Over a step `s` the residuals are `r + Js + q`. Where `q` is known, the same subproblem with `r + q` for `r` gives a
//! step that takes it back: a second-order correction, or geodesic acceleration (Transtrum and Sethna, 2012). `q` costs no
//! evaluation. Before a step is tried it is foreseen from the last one, and once the step has failed it is known.
//!
//! A bent step is still judged by what the straight one promised.

use std::sync::Arc;

use crate::error::check_size;
use crate::linalg::vector::{all_finite, axpy, scale};
use crate::method::driver::Engine;
use crate::method::quadratic::{Context, Model};
use crate::method::radius::{POOR_RATIO, Radius};
use crate::method::report::Tally;
use crate::method::step::{Attempt, Purpose, Step, Stepper};
use crate::model::differences::displaced;
use crate::model::source::Fault;
use crate::model::squares::Linearized;

/// A step is bent only if it promises so many times what noise explains. Below that, `q` is noise too.
const VISIBLE: f64 = 1e4;

/// `q` belongs to the straight step, so the bent one may stray from that by only this share of its length. One that the
/// radius did not hold back may grow by the second factor.
const SHARPEST_TURN: f64 = 0.75;
const ROOM: f64 = 1.5;

/// The last step foretells `q` for one that is within 45 degrees of it, and at most so many times as long.
const LINED_UP: f64 = 0.7;
const FURTHEST: f64 = 10.0;

/// A step is left straight if this ratio is foreseen for it.
const GOOD_ENOUGH: f64 = 0.9;

/// A poor step is tried again if it then promises this ratio, and so often at most. Each try costs an evaluation.
const PROMISING: f64 = 0.25;
const TRIES: usize = 4;

impl Engine {
    /// The linearization, if the step is one that may be bent.
    fn bendable(&self, context: Context<'_>) -> Option<Arc<Linearized>> {
        let (squares, step) = (self.quadratic.hessian.squares.as_ref()?, &self.progress.step);
        let visible = -step.change > VISIBLE * self.progress.merit_noise(self.model(context));
        (step.purpose == Purpose::Descent && step.extrapolation == 1.0 && visible).then(|| squares.linearized.clone())
    }

    fn ratio_at(&self, cost: f64) -> f64 {
        (cost - self.progress.point.cost) / self.progress.step.change
    }

    /// The ratio of a step over which the residuals stray by `excess` from their linearization.
    fn foreseen_ratio(
        &self,
        context: Context<'_>,
        at: &Linearized,
        step: &[f64],
        excess: &[f64],
    ) -> Result<f64, Fault> {
        let mut residuals = at.times(context.evaluator, step)?;
        axpy(1.0, &at.residuals, &mut residuals);
        axpy(1.0, excess, &mut residuals);
        Ok(self.ratio_at(at.loss.cost(&residuals)))
    }

    /// The bent step, if its ratio promises to be above `least`. It comes from the method's own solver, so that the
    /// plugged-in one keeps its work for the next radius.
    fn bent(
        &mut self,
        context: Context<'_>,
        at: &Linearized,
        excess: &[f64],
        least: f64,
    ) -> Result<Option<Vec<f64>>, Fault> {
        let (model, request) = (self.progress.model(&self.quadratic, context), self.request());
        let (step, force) = (&self.progress.step, at.weighted_transposed(context.evaluator, excess)?);
        let mut point = model.point.clone();
        axpy(1.0, &force, &mut point.gradient);
        axpy(1.0, &force, &mut point.lagrangian_gradient);
        if !all_finite(&point.gradient) {
            return Ok(None);
        }
        let radius = if step.interior { self.progress.radius.get().min(ROOM * step.length) } else { step.length };
        let attempt = Attempt { radius: Radius::new(radius).get(), shift: u8::MAX, wary: self.progress.history.wary };
        let (mut bent, mut tally, shifted) = (Step::default(), Tally::default(), Model { point: &point, ..model });
        Stepper::default().propose(shifted, self.inspector.solver(), attempt, request, &mut tally, &mut bent)?;
        let turn = self.quadratic.metric.user_length(&displaced(&bent.direction, -1.0, &step.direction));
        let better =
            turn <= SHARPEST_TURN * step.length && self.foreseen_ratio(context, at, &bent.direction, excess)? > least;
        self.progress.tally.work += tally.work;
        Ok(better.then_some(bent.direction))
    }

    /// Bends the step that has just been proposed, if it goes the way of the last.
    pub(in crate::method) fn bend_step(&mut self, context: Context<'_>) -> Result<(), Fault> {
        // The point before serves only the first step from this one, so that a checkpoint need not hold it.
        let Some(earlier) = self.trial_quadratic.hessian.squares.take().map(|squares| squares.linearized) else {
            return Ok(());
        };
        let (metric, step) = (&self.quadratic.metric, &self.progress.step);
        let held_back = !step.interior && self.progress.history.rejections == 0;
        let Some(at) = held_back.then(|| self.bendable(context)).flatten() else { return Ok(()) };
        let last = displaced(&at.x, -1.0, &earlier.x);
        let lengths = [&step.direction, &last].map(|step| metric.inner(step, step).sqrt());
        let along = metric.inner(&step.direction, &last) / lengths[1] / lengths[1];
        if !(LINED_UP * lengths[0] / lengths[1]..=FURTHEST).contains(&along.abs()) {
            return Ok(());
        }
        // That of the way back, and it grows with the square of the length.
        let mut excess = displaced(&earlier.residuals, -1.0, &at.residuals);
        axpy(1.0, &at.times(context.evaluator, &last)?, &mut excess);
        scale(along * along, &mut excess);
        let straight = self.foreseen_ratio(context, &at, &step.direction, &excess)?;
        if straight < GOOD_ENOUGH
            && let Some(direction) = self.bent(context, &at, &excess, straight)?
        {
            self.progress.step.direction = direction;
        }
        Ok(())
    }

    /// Tries the step again while it does poorly, and would do well if it were bent.
    pub(in crate::method) fn bend_trial(&mut self, context: Context<'_>) -> Result<(), Fault> {
        for _ in 0..TRIES {
            let poor = self.trial.cost.is_finite() && self.ratio_at(self.trial.cost) < POOR_RATIO;
            let Some(at) = poor.then(|| self.bendable(context)).flatten() else { break };
            let residuals = context.evaluator.with_residuals(&self.trial.x, |residuals| residuals.clone())?;
            check_size("residuals", residuals.len(), at.residuals.len())?;
            let mut excess = displaced(&residuals, -1.0, &at.residuals);
            axpy(-1.0, &at.times(context.evaluator, &self.progress.step.direction)?, &mut excess);
            let Some(direction) = self.bent(context, &at, &excess, PROMISING)? else { break };
            let (before, trial) = (std::mem::replace(&mut self.progress.step.direction, direction), self.trial.clone());
            self.evaluate_trial(context)?;
            if self.trial.cost.is_nan() || self.trial.cost >= trial.cost {
                (self.progress.step.direction, self.trial) = (before, trial);
                context.evaluator.remember_residuals(&self.trial.x, residuals);
                break;
            }
        }
        Ok(())
    }
}
