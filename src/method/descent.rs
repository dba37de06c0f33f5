//! The step phase: what is asked of the subproblem solver, and how far its step is followed.

use super::engine::Engine;
use super::local::Context;
use super::progress::{Attempt, Progress};
use super::radius::{Event, Radius};
use crate::linalg::vector::{dot, max_abs, norm};
use crate::model::source::Fault;
use crate::subproblem::{Request, SubproblemSolver};

/// Up to this many variables, solving a subproblem fully costs little more than solving it roughly.
const SOLVED_FULLY: usize = 150;

/// The first step may be the Newton step, if that is at most so many times the first radius.
const FIRST_NEWTON_STEP: f64 = 1e4;

impl Engine {
    /// The accuracy for the subproblem. Large ones are solved roughly while the gradient is large.
    pub(super) fn request(&self) -> Request<'static> {
        let (Progress { point, largest_gradient, .. }, n) = (&self.progress, self.progress.point.x.len());
        let tolerance = if n <= SOLVED_FULLY && !self.local.curvature.is_estimated() {
            1e-10
        } else {
            (max_abs(&point.residual) / largest_gradient.max(f64::MIN_POSITIVE)).sqrt().clamp(1e-6, 0.01)
        };
        Request::new()
            .with_certificate(false)
            .with_tolerance(tolerance)
            .with_max_products((1000 + 2 * n as u64).min(5000))
    }

    pub(super) fn descend(&mut self, context: Context<'_>, solver: &mut dyn SubproblemSolver) -> Result<(), Fault> {
        let (request, progress) = (self.request(), &mut self.progress);
        let model = self.local.at(context, &progress.point, &progress.memory);
        let first = context.settings.initial_radius.is_none() && progress.tally.iterations == 0;
        // Returns the step's length if it is interior. A definite metric always gives a step, so the loop ends.
        let mut propose = |radius: f64| loop {
            let attempt = Attempt { radius, shift: progress.shift };
            progress.attempts.push(attempt);
            let found =
                self.stepper.propose(model, solver, attempt, request, &mut progress.tally, &mut progress.step)?;
            // An indefinite region does not shrink to a point, so it may still hold the step that was rejected.
            let indefinite = model.local.metric.indefinite(attempt.shift).is_some();
            if found && !(indefinite && progress.rejections > 0 && progress.step.length >= radius) {
                return Ok::<_, Fault>(progress.step.interior.then_some(progress.step.length));
            }
            progress.shift += 1;
        };
        match first
            .then(|| propose(Radius::new(FIRST_NEWTON_STEP * progress.radius.get()).get()))
            .transpose()?
            .flatten()
        {
            Some(newton) if newton > 0.0 => progress.radius.record(Event::Measured { length: newton }),
            _ => drop(propose(progress.radius.get())?),
        }
        let noise = model.violation_noise();
        progress.update_penalty(noise);
        progress.stretch_step();
        Ok(())
    }
}

impl Progress {
    /// Where the Hessian is singular at the minimizer, Newton steps line up and shrink by a fixed factor `q`. They add
    /// up to `1/(1 − q)` times the next one, so most of that is tried at once.
    fn stretch_step(&mut self) {
        let Self { point, step, last_step, .. } = self;
        if !(self.creeping && step.interior && self.rejections == 0 && point.constraints.is_empty()) {
            return;
        }
        let (length, last) = (norm(&step.direction), norm(last_step));
        let (factor, cosine) = (length / last, dot(&step.direction, last_step) / length / last);
        if cosine > 0.98 && (0.55..1.1).contains(&factor) {
            step.stretch = 0.9 / (1.0 - factor.min(0.7));
        }
    }
}
