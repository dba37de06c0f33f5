//! The model phase: evaluates the derivatives at the start, at each accepted point, and after a checkpoint.

use std::mem::swap;

use super::Scaling;
use super::engine::Engine;
use super::local::Context;
use super::progress::Progress;
use super::radius::Event;
use crate::error::{Error, check_finite, check_size};
use crate::linalg::vector::{axpy, norm};
use crate::model::HessianEstimate;
use crate::model::quasi_newton::QuasiNewton;
use crate::model::source::Fault;
use crate::subproblem::SubproblemSolver;

/// The iteration from which [`Scaling::Auto`] follows the Hessian. Most runs are over by then, and do better without.
const SLOW: u64 = 50;

/// Turns a value that is not finite into `false`, and lets every other fault through.
fn is_finite(outcome: Result<(), Fault>) -> Result<bool, Fault> {
    match outcome {
        Err(fault) if matches!(fault.downcast_ref(), Some(Error::NotFinite { .. })) => Ok(false),
        other => other.map(|()| true),
    }
}

impl Engine {
    pub(super) fn begin(&mut self, context: Context<'_>, x: Vec<f64>) -> Result<(), Fault> {
        let (Progress { point, memory, .. }, local, n) = (&mut self.progress, &mut self.local, x.len());
        point.x = x;
        point.cost = context.evaluator.cost(&point.x)?;
        check_finite("cost", &[point.cost])?;
        context.evaluator.constraints(&point.x, None, &mut point.constraints)?;
        check_finite("constraints", &point.constraints)?;
        memory.guess_sizes(context.settings, point);
        local.evaluate_gradient(context, point, memory)?;
        if memory.widen_unseen_sizes(context.settings, point) {
            local.evaluate_gradient(context, point, memory)?;
        }
        local.evaluate_jacobian(context, point, None)?;
        memory.weigh_constraints(context.settings, point, local);
        point.violation = norm(&memory.weighted(&point.constraints));
        local.settle(context, point, memory, None)?;
        local.ask_hessian(context, point, memory)?;
        local.curvature.check_symmetry(local.at(context, point, memory).site())?;
        if let estimate @ (HessianEstimate::Sr1 | HessianEstimate::Bfgs) = context.settings.hessian_estimate
            && local.curvature.is_estimated()
        {
            // The first step then has a tenth of the length of the start.
            let scale = Some(10.0 * norm(&point.gradient) / norm(&local.sizes)).filter(|scale| scale.is_normal());
            memory.quasi_newton = Some(QuasiNewton::new(estimate == HessianEstimate::Bfgs, n, scale.unwrap_or(1.0))?);
        }
        local.complete(context, point, memory)?;
        if context.settings.scaling == Scaling::Adaptive && !local.has_given_metric && point.constraints.is_empty() {
            local.adapt(context, point, memory);
        }
        local.reduce(context, point, memory)?;

        let first_radius = context
            .settings
            .initial_radius
            .unwrap_or_else(|| local.at(context, point, memory).reach() / norm(&local.sizes).min(1.0));
        self.progress.open(first_radius);
        self.reserve(context)?;
        self.arrive();
        Ok(())
    }

    /// Takes the memory that the dense unconstrained loop will need, so that its iterations take none.
    fn reserve(&mut self, context: Context<'_>) -> Result<(), Fault> {
        let Progress { point, memory, attempts, .. } = &mut self.progress;
        self.trial = point.clone();
        self.trial_local.reserve_like(&mut self.local, point.x.len())?;
        memory.adaptive.reserve(point.x.len());
        memory.earlier_adaptive.reserve(point.x.len());
        attempts.reserve(64);
        self.inspector.reserve(self.local.at(context, point, memory))
    }

    /// Rebuilds the model after a checkpoint was loaded.
    pub(super) fn resume(&mut self, context: Context<'_>, solver: &mut dyn SubproblemSolver) -> Result<(), Fault> {
        let (Progress { point, memory, .. }, local) = (&mut self.progress, &mut self.local);
        context.settings.validate(point.x.len())?;
        let mut constraints = Vec::new();
        context.evaluator.constraints(&point.x, None, &mut constraints)?;
        check_size("constraints", constraints.len(), point.constraints.len())?;
        local.set_sizes(point, memory);
        local.evaluate_jacobian(context, point, None)?;
        swap(&mut memory.adaptive, &mut memory.earlier_adaptive);
        let settled = local.settle(context, point, memory, None);
        swap(&mut memory.adaptive, &mut memory.earlier_adaptive);
        settled?;
        local.ask_hessian(context, point, memory)?;
        local.complete(context, point, memory)?;
        local.reduce(context, point, memory)?;
        let attempts = std::mem::take(&mut self.progress.attempts);
        self.arrive();
        let (model, request) = (self.local.at(context, &self.progress.point, &self.progress.memory), self.request());
        for &attempt in &attempts {
            self.stepper.propose(model, solver, attempt, request, &mut Default::default(), &mut Default::default())?;
        }
        self.progress.attempts = attempts;
        Ok(())
    }

    /// Evaluates the trial point's first derivatives, and says whether they are finite.
    pub(super) fn differentiate_trial(&mut self, context: Context<'_>) -> Result<bool, Fault> {
        let (trial, local, memory) = (&mut self.trial, &mut self.trial_local, &self.progress.memory);
        self.local.at(context, &self.progress.point, memory).next_typical_sizes(&mut trial.typical);
        is_finite(local.evaluate_gradient(context, trial, memory).and_then(|()| {
            local.evaluate_jacobian(context, trial, Some(&self.local))?;
            local.settle(context, trial, memory, Some(&self.local))
        }))
    }

    /// The model phase, at a trial point that was accepted. Says whether all derivatives are finite there.
    pub(super) fn model_trial(&mut self, context: Context<'_>, differentiated: bool) -> Result<bool, Fault> {
        let adapts = self.adapts(context);
        if !(differentiated || self.differentiate_trial(context)?) {
            return Ok(false);
        }
        let (Progress { point, memory, .. }, trial, local) =
            (&mut self.progress, &mut self.trial, &mut self.trial_local);
        self.local.curvature.release();
        is_finite(local.ask_hessian(context, trial, memory).and_then(|()| {
            if let Some(mut matrix) = memory.quasi_newton.clone() {
                let site = local.at(context, trial, memory).site();
                let mut change = local.curvature.missing_gradient(&trial.gradient, local.jacobian(), site);
                axpy(
                    -1.0,
                    &local.curvature.missing_gradient(&point.gradient, self.local.jacobian(), site),
                    &mut change,
                );
                let step: Vec<f64> = trial.x.iter().zip(&point.x).map(|(new, old)| new - old).collect();
                matrix.update(&step, &change)?;
                memory.quasi_newton = Some(matrix);
            }
            local.complete(context, trial, memory)?;
            if adapts {
                local.adapt(context, trial, memory);
            }
            local.reduce(context, trial, memory)
        }))
    }

    /// Whether the scaling follows the Hessian.
    fn adapts(&self, context: Context<'_>) -> bool {
        !self.local.has_given_metric
            && match context.settings.scaling {
                Scaling::Adaptive => true,
                Scaling::Auto if !self.progress.memory.adaptive.is_empty() => true,
                Scaling::Auto => self.progress.point.constraints.is_empty() && self.progress.tally.iterations >= SLOW,
                _ => false,
            }
    }

    /// Replaces the quasi-Newton matrix by differences, for the tests that end a run.
    pub(super) fn switch_to_differences(&mut self, context: Context<'_>) -> Result<(), Fault> {
        self.progress.memory.quasi_newton = None;
        self.start_afresh(context, 1e-3)
    }

    /// Completes a changed model at the same point, with a radius of at least this share of the variables' length.
    pub(super) fn start_afresh(&mut self, context: Context<'_>, share: f64) -> Result<(), Fault> {
        let Progress { point, memory, radius, idle, rejections, merit, .. } = &mut self.progress;
        (*idle, *rejections) = (0, 0);
        merit.drop_penalty();
        self.local.complete(context, point, memory)?;
        self.local.reduce(context, point, memory)?;
        radius.record(Event::Reopened { least: share * self.local.at(context, point, memory).reach() });
        self.arrive();
        Ok(())
    }
}
