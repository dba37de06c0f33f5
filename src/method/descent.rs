//! The next step: what is asked of the subproblem solver, and how far its step is followed.

use super::acceptance::FALLING_PENALTY_ITERATIONS;
use super::driver::Engine;
use super::progress::Progress;
use super::quadratic::{Context, Model};
use super::radius::{Event, Radius};
use super::step::{Attempt, Purpose};
use crate::model::hessian::Estimate;
use crate::model::source::Fault;
use crate::subproblem::{Request, SubproblemSolver};

/// Up to this many variables, solving a subproblem fully costs little more than solving it roughly.
const SOLVED_FULLY: usize = 150;
const FULL_TOLERANCE: f64 = 1e-10;

/// Larger ones are solved to the root of the gradient's fall, within these limits, for superlinear convergence.
const ROUGH_TOLERANCES: [f64; 2] = [1e-6, 0.01];

/// The first step may be the Newton step, if that is at most so many times the first radius.
const FIRST_NEWTON_STEP: f64 = 1e4;

/// A restoration step that gains less than this share of the squared violation may be held back by the radius alone.
const TIMID_RESTORATION: f64 = 1e-7;

impl Engine {
    pub(super) fn request(&self) -> Request<'static> {
        let (Progress { point, history, .. }, hessian) = (&self.progress, &self.quadratic.hessian);
        let (n, differenced) =
            (point.x.len(), hessian.is_estimated() && matches!(hessian.estimate, Estimate::Products));
        let differenced =
            differenced || hessian.squares.as_ref().is_some_and(|part| part.second_order().is_differenced());
        let fall = point.gradient_norm() / history.largest_gradient.max(f64::MIN_POSITIVE);
        // No solver can be more accurate than the products that it is given.
        let error = if differenced { point.spacing.share(if point.gradient_error > 0.0 { 3 } else { 2 }) } else { 0.0 };
        let rough = fall.sqrt().max(10.0 * error).clamp(ROUGH_TOLERANCES[0], ROUGH_TOLERANCES[1]);
        Request::new()
            .with_certificate(false)
            .with_tolerance(if n <= SOLVED_FULLY && !differenced { FULL_TOLERANCE } else { rough })
            .with_max_products((1000 + 2 * n as u64).min(5000))
    }

    /// Sets the plugged-in solver's step.
    pub(super) fn descend(&mut self, context: Context<'_>, solver: &mut dyn SubproblemSolver) -> Result<(), Fault> {
        let request = self.request();
        let Progress { point, scales, noise, history, merit, radius, step, shift, attempts, tally, .. } =
            &mut self.progress;
        let model = Model { quadratic: &self.quadratic, point, scales, noise, context };
        let first = context.settings.initial_radius.is_none() && tally.iterations == 0;
        // A Gauss-Newton step from a poor guess is long because the model is poor, and lands on plateaus.
        let longest = if model.quadratic.hessian.squares.is_some() { 1.0 } else { FIRST_NEWTON_STEP };
        // Returns the step's length if it is interior. A definite metric always gives a step, so the loop ends.
        let mut propose = |radius: Radius| loop {
            let attempt = Attempt { radius: radius.get(), shift: *shift, wary: history.wary };
            attempts.push(attempt);
            let found = self.stepper.propose(model, solver, attempt, request, tally, step)?;
            // An indefinite region does not shrink to a point, so it may still hold the step that was rejected.
            let indefinite = model.quadratic.metric.indefinite(attempt.shift).is_some();
            if found && !(indefinite && history.rejections > 0 && step.length >= attempt.radius) {
                return Ok::<_, Fault>(step.interior.then_some(step.length));
            }
            *shift += 1;
        };
        match first.then(|| propose(Radius::new(longest * radius.get()))).transpose()?.flatten() {
            Some(length) if length > 0.0 => radius.record(Event::Measured { length }),
            _ => drop(propose(*radius)?),
        }
        if model.quadratic.formulation.linearization().is_some() {
            let may_fall = history.rejections == 0 && tally.iterations < FALLING_PENALTY_ITERATIONS;
            let exact = model.multiplier_norm().max(scales.multiplier_norm(&step.multipliers));
            merit.update_penalty(point, step, exact, model.violation_noise(), may_fall);
        } else {
            let room = context.evaluator.bounds().room_along(&point.x, &step.direction, 1.0);
            let stretch = history.extrapolation(step, &model.quadratic.metric);
            step.extrapolation = if stretch < room { stretch } else { 1.0 };
        }
        self.bend_step(context)
    }

    /// Sets a step toward feasibility alone.
    pub(super) fn restore(&mut self, context: Context<'_>) -> Result<(), Fault> {
        let Progress { point, scales, noise, history, radius, step, tally, .. } = &mut self.progress;
        let model = Model { quadratic: &self.quadratic, point, scales, noise, context };
        let Some(restoration) = self.stepper.restoration(model)? else { return Ok(()) };
        let first = history.rejections == 0 || step.purpose != Purpose::Restoration;
        restoration.propose(model, self.inspector.solver(), radius.get(), &mut tally.work, step)?;
        if first && !step.interior && -step.change <= TIMID_RESTORATION * point.violation * point.violation {
            radius.record(Event::Reopened { least: model.reach().max(restoration.distance) });
            restoration.propose(model, self.inspector.solver(), radius.get(), &mut tally.work, step)?;
        }
        Ok(())
    }
}
