//! The outer iteration.

use std::mem::swap;

use super::judge::Judgement;
use super::local::{Context, Local, Model};
use super::metric::Metric;
use super::progress::{Attempt, Point, Progress, Purpose};
use super::restoration::Restoration;
use super::second_order::{Bend, Inspector};
use super::step::Stepper;
use super::{Scaling, Settings, Verdict, radius};
use crate::error::{Error, check_finite};
use crate::linalg::vector::{assign, axpy, dot, max_abs, norm};
use crate::model::HessianEstimate;
use crate::model::evaluator::Evaluator;
use crate::model::quasi_newton::QuasiNewton;
use crate::model::source::{Fault, Source};
use crate::subproblem::{Request, SubproblemSolver};
use crate::tune;

/// The method, without its subproblem solver and free of the user's types.
#[derive(Debug, Clone, Default)]
pub(crate) struct Engine {
    pub(crate) settings: Settings,
    pub(super) progress: Progress,
    /// Whether the fields below belong to the current point. After a checkpoint is loaded they do not.
    ready: bool,
    pub(super) local: Local,
    pub(super) stepper: Stepper,
    pub(super) inspector: Inspector,
    pub(super) bend: Option<Bend>,
    pub(super) restoration: Option<Restoration>,
    pub(super) trial: Point,
    trial_local: Local,
}

/// What observers and the log are told of one iteration.
#[derive(Debug, Clone, Copy)]
pub(super) struct Iteration {
    pub(super) radius: f64,
    pub(super) step_norm: f64,
    pub(super) ratio: f64,
    pub(super) accepted: bool,
}

/// Turns a value that is not finite into `false`, and lets every other fault through.
fn is_finite(outcome: Result<(), Fault>) -> Result<bool, Fault> {
    match outcome {
        Err(fault) if matches!(fault.downcast_ref(), Some(Error::NotFinite { .. })) => Ok(false),
        other => other.map(|()| true),
    }
}

impl Engine {
    /// One iteration. The step to try was set by the one before.
    pub(super) fn iterate(
        &mut self,
        source: &Source<'_>,
        solver: &mut dyn SubproblemSolver,
    ) -> Result<Iteration, Fault> {
        self.within(source, |engine, context| {
            if !engine.ready {
                engine.resume(context, solver)?;
            }
            let (radius, step) = (engine.progress.radius, &engine.progress.step);
            let step_norm = step.stretch * step.length;
            engine.try_step(context)?;
            let mut judgement = engine.judge(context)?;
            judgement.accepted = judgement.accepted && engine.model_trial(context, judgement.differentiated)?;
            engine.update(context, judgement);
            let verdict = engine.plan(context, solver)?;
            engine.conclude(verdict);
            Ok(Iteration { radius, step_norm, ratio: judgement.ratio, accepted: judgement.accepted })
        })
    }

    /// Evaluates the start, and sets the first step or the verdict.
    pub(super) fn start(
        &mut self,
        source: &Source<'_>,
        solver: &mut dyn SubproblemSolver,
        x: Vec<f64>,
    ) -> Result<(), Fault> {
        *self = Self { settings: std::mem::take(&mut self.settings), ..Self::default() };
        if x.is_empty() {
            return Err(Error::invalid("start", "empty", "a problem needs at least one variable").into());
        }
        check_finite("start", &x)?;
        self.settings.validate(x.len())?;
        self.within(source, |engine, context| {
            engine.begin(context, x).map_err(|mut fault| {
                if let Some(Error::NotFinite { remedy, .. }) = fault.downcast_mut() {
                    *remedy = "start from a point at which the functions and their derivatives are finite";
                }
                fault
            })?;
            let verdict = engine.plan(context, solver)?;
            engine.conclude(verdict);
            Ok(())
        })
    }

    /// Lends the settings to `work`, and keeps the count of evaluations whatever it returns.
    fn within<R>(&mut self, source: &Source<'_>, work: impl FnOnce(&mut Self, Context<'_>) -> R) -> R {
        let settings = std::mem::take(&mut self.settings);
        let evaluator = Evaluator::new(source, self.progress.tally.evaluations, settings.jacobian_pattern.as_ref());
        let result = work(self, Context { evaluator: &evaluator, settings: &settings });
        self.progress.tally.evaluations = evaluator.counts();
        self.settings = settings;
        result
    }

    pub(super) fn model<'a>(&'a self, context: Context<'a>) -> Model<'a> {
        self.local.at(context, &self.progress.point, &self.progress.memory)
    }

    fn conclude(&mut self, verdict: Option<Verdict>) {
        self.progress.verdict = verdict;
        // A stalled run may have gone uphill last. Every other verdict is about the current point.
        if verdict.is_some_and(|verdict| verdict != Verdict::Stalled) {
            self.progress.best.set(&self.progress.point);
        }
    }

    fn begin(&mut self, context: Context<'_>, x: Vec<f64>) -> Result<(), Fault> {
        let (Progress { point, memory, .. }, local, n) = (&mut self.progress, &mut self.local, x.len());
        point.x = x;
        point.cost = context.evaluator.cost(&point.x)?;
        check_finite("cost", &[point.cost])?;
        context.evaluator.constraints(&point.x, None, &mut point.constraints)?;
        check_finite("constraints", &point.constraints)?;
        memory.guess_sizes(context.settings, &point.x);
        local.evaluate_gradient(context, point, memory)?;
        if memory.widen_unseen_sizes(context.settings, point) {
            local.evaluate_gradient(context, point, memory)?;
        }
        local.evaluate_jacobian(context, point, None)?;
        memory.weigh_constraints(point, local);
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
        if context.settings.scaling == Scaling::Adaptive && !local.has_given_metric() && point.constraints.is_empty() {
            local.adapt(context, point, memory);
        }
        local.reduce(context, point, memory)?;

        // All memory is taken now, so that the iterations need none.
        (self.trial, self.trial_local) = (point.clone(), local.clone());
        let progress = &mut self.progress;
        progress.best.set(&progress.point);
        progress.history.fill([progress.point.cost, progress.point.violation]);
        (progress.first_size, progress.first_gradient) =
            (max_abs(&progress.point.x), max_abs(&progress.point.residual));
        (progress.step.direction, progress.last_step, progress.attempts) =
            (vec![0.0; n], vec![0.0; n], Vec::with_capacity(64));
        progress.least_residual = f64::MAX;
        let model = self.local.at(context, &progress.point, &progress.memory);
        let unit = if self.local.metric.sizes.is_empty() && !self.local.metric.is_full() {
            1.0
        } else {
            model.reach() / norm(&self.local.sizes)
        };
        progress.radius = radius::bounded(
            context.settings.initial_radius.unwrap_or((tune("R0", 1.0) * unit).max(tune("R1", 0.1) * model.reach())),
        );
        self.inspector.reserve(model)?;
        self.arrive(context);
        Ok(())
    }

    /// Rebuilds the model after a checkpoint was loaded.
    fn resume(&mut self, context: Context<'_>, solver: &mut dyn SubproblemSolver) -> Result<(), Fault> {
        let (Progress { point, memory, .. }, local) = (&mut self.progress, &mut self.local);
        context.settings.validate(point.x.len())?;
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
        self.arrive(context);
        let (model, request) = (self.local.at(context, &self.progress.point, &self.progress.memory), self.request());
        for &attempt in &attempts {
            self.stepper.propose(model, solver, attempt, request, &mut Default::default(), &mut Default::default())?;
        }
        self.progress.attempts = attempts;
        Ok(())
    }

    /// Forgets what belonged to the model before.
    fn arrive(&mut self, context: Context<'_>) {
        self.stepper.move_to(self.local.at(context, &self.progress.point, &self.progress.memory));
        self.progress.attempts.clear();
        (self.ready, self.bend, self.restoration) = (true, None, None);
    }

    /// Evaluates the trial point's first derivatives, and says whether they are finite.
    pub(super) fn differentiate_trial(&mut self, context: Context<'_>) -> Result<bool, Fault> {
        let (trial, local, memory) = (&mut self.trial, &mut self.trial_local, &self.progress.memory);
        is_finite(local.evaluate_gradient(context, trial, memory).and_then(|()| {
            local.evaluate_jacobian(context, trial, Some(&self.local))?;
            local.settle(context, trial, memory, Some(&self.local))
        }))
    }

    /// The model phase, at a trial point that was accepted. Says whether all derivatives are finite there.
    fn model_trial(&mut self, context: Context<'_>, differentiated: bool) -> Result<bool, Fault> {
        let adapts = self.adapts(context);
        if !(differentiated || self.differentiate_trial(context)?) {
            return Ok(false);
        }
        let (Progress { point, memory, .. }, trial, local) =
            (&mut self.progress, &mut self.trial, &mut self.trial_local);
        is_finite(local.ask_hessian(context, trial, memory).and_then(|()| {
            if let Some(mut matrix) = memory.quasi_newton.clone() {
                let site = local.at(context, trial, memory).site();
                let mut change = local.curvature.missing_gradient(&trial.gradient, &local.jacobian, site);
                axpy(-1.0, &local.curvature.missing_gradient(&point.gradient, &self.local.jacobian, site), &mut change);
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
        !self.local.has_given_metric()
            && match context.settings.scaling {
                Scaling::Adaptive => true,
                Scaling::Auto => {
                    self.progress.point.constraints.is_empty()
                        && self.progress.tally.iterations >= tune("SW", 1e9) as u64
                }
                _ => false,
            }
    }

    /// The update phase: moves to the trial point if it was accepted, and sets the radius.
    fn update(&mut self, context: Context<'_>, judgement: Judgement) {
        let progress = &mut self.progress;
        let length = progress.step.stretch * progress.step.length;
        progress.tally.iterations += 1;
        progress.idle = if judgement.gained { 0 } else { progress.idle + u32::from(judgement.accepted) };
        if !judgement.accepted {
            (progress.tally.rejections, progress.rejections) = (progress.tally.rejections + 1, progress.rejections + 1);
            progress.shift = (progress.shift + 1).min(Metric::DEFINITE);
            progress.radius = match progress.step.stretch {
                1.0 => radius::after_rejection(length, judgement.slope, judgement.change),
                _ => progress.radius.min(progress.step.length.midpoint(length)),
            };
            return;
        }
        progress.radius = radius::after_acceptance(progress.radius, length, judgement.ratio);
        if !progress.memory.adaptive.is_empty() {
            // The radius keeps its meaning along the last step when the metric changes.
            let lengths =
                [&self.local, &self.trial_local].map(|local| local.metric.user_length(&progress.step.direction));
            progress.radius =
                radius::bounded(progress.radius * if lengths[0] > 0.0 { lengths[1] / lengths[0] } else { 1.0 });
        }
        swap(&mut progress.point, &mut self.trial);
        // This leaves the sizes at the new point as they were when its model was made.
        progress.memory.raise_floors(context.settings, &progress.point.x);
        swap(&mut self.local, &mut self.trial_local);
        assign(&progress.step.direction, &mut progress.last_step);
        let newton = progress.step.interior && progress.step.purpose == Purpose::Descent;
        progress.last_ratio = if newton && progress.step.stretch == 1.0 { judgement.ratio } else { 0.0 };
        progress.history.rotate_right(1);
        progress.history[0] = [progress.point.cost, progress.point.violation];
        (progress.rejections, progress.shift) = (0, progress.shift.saturating_sub(1));
        let residual = max_abs(&progress.point.residual);
        if residual < 0.5 * progress.least_residual {
            (progress.least_residual, progress.idle) = (residual, 0);
        }
        if progress.best.is_worse_than(&progress.point) {
            progress.best.set(&progress.point);
        }
        self.arrive(context);
    }

    /// The accuracy for the subproblem. Large ones are solved roughly while the gradient is large.
    fn request(&self) -> Request<'static> {
        let Progress { point, first_gradient, .. } = &self.progress;
        let forcing = (max_abs(&point.residual) / first_gradient).sqrt().min(tune("FORCE", 0.01)).max(1e-6);
        let (small, n) = (point.x.len() <= 150 && !self.local.curvature.is_estimated(), point.x.len() as u64);
        let request =
            Request::new().with_certificate(false).with_tolerance(if small { tune("TOL", 1e-10) } else { forcing });
        request.with_max_products((1000 + 2 * n).min(5000))
    }

    /// The step phase.
    pub(super) fn descend(&mut self, context: Context<'_>, solver: &mut dyn SubproblemSolver) -> Result<(), Fault> {
        let (request, progress) = (self.request(), &mut self.progress);
        let model = self.local.at(context, &progress.point, &progress.memory);
        let first = context.settings.initial_radius.is_none() && progress.tally.iterations == 0;
        let mut propose = |radius: f64| loop {
            let attempt = Attempt { radius, shift: progress.shift };
            progress.attempts.push(attempt);
            // An indefinite region does not shrink to a point, so it may still hold the step that was rejected.
            if self.stepper.propose(model, solver, attempt, request, &mut progress.tally, &mut progress.step)?
                && (progress.rejections == 0
                    || model.local.metric.indefinite(attempt.shift).is_none()
                    || progress.step.length < radius)
            {
                return Ok::<_, Fault>(progress.step.interior.then_some(progress.step.length));
            }
            progress.shift += 1;
        };
        let cap = radius::bounded(tune("RC", 100.0) * progress.radius);
        match first.then(|| propose(cap)).transpose()?.flatten() {
            Some(newton) if newton > 0.0 => progress.radius = radius::bounded(newton * tune("RN", 1.0)),
            _ => drop(propose(progress.radius)?),
        }
        let noise = model.violation_noise();
        progress.update_penalty(noise);
        self.stretch();
        Ok(())
    }

    /// Where the Hessian is singular at the minimizer, Newton steps line up and shrink by a fixed factor `q`. They add up
    /// to `1/(1 − q)` times the next one, so that multiple is tried at once.
    fn stretch(&mut self) {
        let Progress { point, step, last_step, last_ratio, rejections, .. } = &mut self.progress;
        if !(step.interior && *last_ratio > tune("XR", 1.1) && *rejections == 0 && point.constraints.is_empty()) {
            return;
        }
        let (length, last) = (norm(&step.direction), norm(last_step));
        let (factor, cosine) = (length / last, dot(&step.direction, last_step) / length / last);
        if cosine > tune("XC", 0.98) && factor > tune("XF", 0.55) && factor < tune("XG", 1.1) {
            step.stretch = (tune("XS", 0.9) / (1.0 - factor.min(0.99))).min(tune("XM", 4.0));
        }
    }

    /// Replaces the quasi-Newton matrix by differences, for the tests that end a run.
    pub(super) fn switch_to_differences(&mut self, context: Context<'_>) -> Result<(), Fault> {
        let Progress { point, memory, radius, idle, rejections, .. } = &mut self.progress;
        (memory.quasi_newton, *idle, *rejections) = (None, 0, 0);
        self.local.complete(context, point, memory)?;
        self.local.reduce(context, point, memory)?;
        *radius = radius.max(1e-3 * self.local.at(context, point, memory).reach());
        self.arrive(context);
        Ok(())
    }
}
