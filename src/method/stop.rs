//! The stop phase: decides on a verdict, or on the kind of step to take next.

use super::Verdict;
use super::engine::Engine;
use super::local::{Context, Model};
use super::progress::{Attempt, Progress, Purpose, Step};
use super::radius::{Event, Radius};
use super::report::Tally;
use super::second_order::Bend;
use super::step::Stepper;
use crate::linalg::vector::{assign, max_abs};
use crate::model::source::Fault;
use crate::subproblem::{Request, SubproblemSolver};

/// The iterations in a row that may be lost in rounding.
pub(super) const MAX_IDLE: u32 = 30;

impl Model<'_> {
    pub(super) fn has_exact_derivatives(self) -> bool {
        self.site().exact == [true; 2]
    }

    /// The relative change of the variables that counts as converged.
    fn step_tolerance(self) -> f64 {
        if self.has_exact_derivatives() { 1e-8 } else { 1e-7 }
    }

    /// The error in entry `i` of the Lagrangian's gradient that comes from differences and from cancellation.
    fn residual_noise(self, i: usize) -> f64 {
        let cancelled = (self.point.gradient[i] - self.point.residual[i]).abs();
        let cost = if self.point.exact_gradient { 0.0 } else { self.point.cost.abs() / self.local.sizes[i] };
        cancelled * if self.has_exact_derivatives() { 16.0 * f64::EPSILON } else { 1e-10 } + 4e-11 * cost
    }

    /// Whether changing the variables by this share of their sizes could explain each entry of the gradient.
    pub(super) fn is_gradient_within(self, share: f64) -> bool {
        let response = &self.local.response;
        // With constraints, the projection spreads the error of each entry over all of them.
        let spread = match self.point.constraints.len() {
            0 => 0.0,
            _ => (0..response.len()).map(|i| share * response[i] + self.residual_noise(i)).fold(0.0, f64::max),
        };
        self.point
            .residual
            .iter()
            .enumerate()
            .all(|(i, entry)| entry.abs() <= spread.max(share * response[i] + self.residual_noise(i)))
    }

    /// Whether rounding and differences can place the minimizer as finely as `converged` promises.
    fn is_resolved(self) -> bool {
        let (response, tolerance) = (&self.local.response, self.context.settings.gradient_tolerance);
        if tolerance.is_some_and(|tolerance| self.multiplier_rounding() > tolerance) {
            return false;
        }
        if self.point.exact_gradient {
            return true;
        }
        let largest = max_abs(response);
        let resolved = |i: usize| match tolerance {
            Some(tolerance) => self.residual_noise(i) <= tolerance,
            None if !self.point.constraints.is_empty() => {
                self.residual_noise(i) <= 1e-6 * largest.max(max_abs(&self.point.gradient))
            }
            // A variable may have no effect at all, as long as another has.
            None => {
                self.residual_noise(i) <= self.step_tolerance() * response[i] || (response[i] == 0.0 && largest > 0.0)
            }
        };
        (0..response.len()).all(resolved)
    }
}

/// Whether the point is stationary, and if so, whether the Hessian is already known to be positive semidefinite.
type Stationary = Option<bool>;

impl Engine {
    /// Sets the next step, or returns the verdict.
    pub(super) fn plan(
        &mut self,
        context: Context<'_>,
        solver: &mut dyn SubproblemSolver,
    ) -> Result<Option<Verdict>, Fault> {
        match self.decide(context, solver)? {
            Some(Verdict::Stalled) if self.turn_adaptive(context)? => self.decide(context, solver),
            verdict => Ok(verdict),
        }
    }

    /// It calls itself after each change of the model, of which a run has only a few.
    fn decide(&mut self, context: Context<'_>, solver: &mut dyn SubproblemSolver) -> Result<Option<Verdict>, Fault> {
        if let Some(verdict) = self.out_of_bounds(context) {
            return Ok(Some(verdict));
        }
        if let Some(verdict) = self.progress.reprieved {
            return Ok((!self.escape(context)?).then_some(verdict));
        }
        self.reweigh(context)?;
        if self.is_restoring(context) {
            return self.restore(context);
        }
        let mut stationary = self.has_small_gradient(context).then_some(false);
        let mut stuck = false;
        if stationary.is_none() {
            self.descend(context, solver)?;
            stationary = self.has_small_step(context)?;
            stuck = self.is_stuck();
        }
        if stationary.is_none() && !stuck {
            return Ok(None);
        }
        if self.progress.memory.quasi_newton.is_some() {
            self.switch_to_differences(context)?;
            return self.decide(context, solver);
        }
        if stationary.is_none() && self.coarsen_rank(context)? {
            return self.decide(context, solver);
        }
        let blurred = self.model(context).blurred_variables()?;
        if !blurred.is_empty() {
            return if self.sharpen(context, &blurred)? {
                self.decide(context, solver)
            } else {
                Ok(Some(Verdict::Stalled))
            };
        }
        let model = self.model(context);
        let verdict = match stationary {
            Some(_) if model.is_resolved() && !self.has_outrun_precision(context) => Verdict::Converged,
            Some(_) => Verdict::PrecisionLimit,
            None if self.is_nearly_feasible(context)
                && model.is_gradient_within(1e-5)
                && !model.is_pinned()
                && !self.is_pressed(model) =>
            {
                Verdict::PrecisionLimit
            }
            // The cost has no minimizer, and has levelled off until its gradient underflows.
            None if model.point.feasible && model.gradient_norm() < 1e-290 && self.has_gradient_fallen() => {
                Verdict::PrecisionLimit
            }
            None => return Ok(Some(Verdict::Stalled)),
        };
        self.progress.curvature_certified = stationary == Some(true);
        self.progress.reprieved = (stationary != Some(true) && self.escape(context)?).then_some(verdict);
        Ok(self.progress.reprieved.is_none().then_some(verdict))
    }

    fn out_of_bounds(&self, context: Context<'_>) -> Option<Verdict> {
        let Progress { point, first_size, .. } = &self.progress;
        let diverged = max_abs(&point.x) > (1e20 * first_size.max(1.0)).min(1e300) || point.cost < -1e290;
        (diverged && self.is_nearly_feasible(context)).then_some(Verdict::Unbounded)
    }

    fn is_nearly_feasible(&self, context: Context<'_>) -> bool {
        self.progress.point.feasible || self.progress.point.violation <= 1e6 * self.model(context).violation_noise()
    }

    /// Whether the gradient is far below the largest that the run has seen. The Lagrangian's may be zero all the way,
    /// so the cost's own counts too.
    fn has_gradient_fallen(&self) -> bool {
        let Progress { point, largest_gradient, .. } = &self.progress;
        max_abs(&point.residual) <= 1e-4 * largest_gradient.max(max_abs(&point.gradient))
    }

    /// Whether the gradient only looks small beside the curvature at the edge of the cost's domain, as that of `x ln x`
    /// does where `x` has all but vanished.
    fn is_pressed(&self, model: Model<'_>) -> bool {
        let Model { point, memory, .. } = model;
        let vanished = |(x, floor): (&f64, &f64)| *x != 0.0 && x.abs() < 1e-6 * floor;
        model.is_sloping() && !self.has_gradient_fallen() && point.x.iter().zip(&memory.floors).any(vanished)
    }

    /// Whether the gradient only looks small because the point has grown until its last place spans the landscape.
    fn has_outrun_precision(&self, context: Context<'_>) -> bool {
        let grown = max_abs(&self.progress.point.x) > 1e6 * self.progress.first_size.max(1.0);
        let Progress { point, first_cost, .. } = &self.progress;
        let sloping = self.model(context).scaled_residual(&point.residual) >= 1e-3 * (first_cost - point.cost).abs();
        context.settings.gradient_tolerance.is_none() && grown && sloping && point.constraints.is_empty()
    }

    fn has_small_gradient(&self, context: Context<'_>) -> bool {
        let model = self.model(context);
        model.point.feasible
            && match context.settings.gradient_tolerance {
                Some(tolerance) => model.gradient_norm() <= tolerance,
                None => model.is_gradient_within(4.0 * f64::EPSILON) && !self.is_pressed(model),
            }
    }

    /// The default test, on the step that has just been proposed.
    fn has_small_step(&mut self, context: Context<'_>) -> Result<Stationary, Fault> {
        let fallen = self.has_gradient_fallen();
        let Progress { point, memory, step, last_step, rejections, radius, tally, .. } = &mut self.progress;
        let model = self.local.at(context, point, memory);
        // The first step within the tolerance is still worth taking, since it doubles the digits.
        let polished = *rejections > 0
            || (!point.exact_gradient && -step.change <= 1e-10 * point.cost.abs())
            || memory.relative_length(&point.x, last_step) <= model.step_tolerance();
        let tolerance = model.step_tolerance() * if polished { 1.0 } else { 1e-3 };
        // A step can be small beside a large point and still matter, so the gradient must have fallen too.
        let is_small =
            |step: &Step| fallen && step.interior && memory.relative_length(&point.x, &step.direction) <= tolerance;
        // Where minimizers form a valley there is no Newton step. Then the gradient must be tiny, and the model have
        // nothing to offer beyond the cost's rounding.
        let is_flat = |step: &Step| {
            fallen
                && -step.change <= 10.0 * f64::EPSILON * point.cost.abs()
                && model.is_gradient_within(0.01 * model.step_tolerance())
        };
        if context.settings.gradient_tolerance.is_some() || !point.feasible || !(is_small(step) || is_flat(step)) {
            return Ok(None);
        }
        if step.proved || memory.quasi_newton.is_some() {
            return Ok(Some(step.proved));
        }
        // A step may be small only because its solver is inexact, or the radius is.
        let newton = self.inspector.newton_step(model, &mut tally.work);
        if newton.is_some_and(|newton| memory.relative_length(&point.x, newton) <= tolerance) {
            return Ok(Some(true));
        }
        let attempt = Attempt {
            radius: Radius::new(1e-4 * model.reach()).get().max(radius.get().min(100.0 * step.length)),
            shift: u8::MAX,
        };
        let (mut exact, mut stepper, mut own) = (Step::default(), Stepper::default(), Tally::default());
        let request = Request::new().with_certificate(false).with_tolerance(1e-6).with_max_products(1000);
        stepper.propose(model, self.inspector.solver(), attempt, request, &mut own, &mut exact)?;
        tally.work += own.work;
        // Products alone can miss a variable in far larger units than the others. Its entry of the gradient shows it.
        let seen = exact.proved || model.is_gradient_within(1e-4);
        Ok((own.fallbacks == 0 && seen && (is_small(&exact) || is_flat(&exact))).then_some(exact.proved))
    }

    /// Whether the step cannot change the point, or steps have long changed nothing else.
    fn is_stuck(&self) -> bool {
        let Progress { point, memory, step, idle, rejections, .. } = &self.progress;
        let negligible = *rejections > 0 && memory.relative_length(&point.x, &step.direction) <= 2.0 * f64::EPSILON;
        *idle > MAX_IDLE || negligible || step.leads(&point.x, &point.x) || step.leads(&point.x, &self.trial.x)
    }

    /// Sets a step along negative curvature, if there is any that the cost can show.
    fn escape(&mut self, context: Context<'_>) -> Result<bool, Fault> {
        let progress = &mut self.progress;
        let first = progress.reprieved.is_none();
        let model = self.local.at(context, &progress.point, &progress.memory);
        let bend = match self.bend.take() {
            Some(known) => known,
            None => self.inspector.search(model, &mut progress.tally.work)?,
        };
        let (direction, slope, curvature) = match self.bend.insert(bend) {
            Bend::None(certified) => {
                progress.curvature_certified = *certified;
                return Ok(false);
            }
            Bend::Down { direction, slope, curvature } => (direction, *slope, *curvature),
        };
        let (noise, reach) = (progress.merit_noise(model), model.reach());
        if first {
            // The radius may have shrunk on the way here, to where the gain would not show.
            let visible = (2e4 * noise / -curvature).sqrt().min(100.0 * reach);
            progress.radius.record(Event::Reopened { least: visible.max(1e-3 * reach) });
            progress.idle = 0;
        }
        let length = progress.radius.get();
        assign(direction, &mut progress.step.direction);
        progress.step.direction.iter_mut().for_each(|entry| *entry *= length);
        progress.step = Step {
            purpose: Purpose::Escape,
            direction: std::mem::take(&mut progress.step.direction),
            length,
            change: length * (slope + length * curvature / 2.0),
            slope: length * slope,
            violation: progress.point.violation,
            stretch: 1.0,
            ..Step::default()
        };
        let shows = -curvature * length * length / 2.0 > noise;
        progress.update_penalty(0.0);
        Ok(shows && progress.memory.relative_length(&progress.point.x, &progress.step.direction) > 1e-8)
    }

    fn is_restoring(&self, context: Context<'_>) -> bool {
        let Progress { point, step, rejections, idle, .. } = &self.progress;
        // Where the cost is level along the constraints, steps wander off them for no gain. The run must end on them.
        let failing = !point.feasible
            && (*rejections >= 6 || (*rejections > 0 && step.purpose == Purpose::Restoration) || *idle > MAX_IDLE);
        // Or a step as large as the variables would barely change the violation, to first order.
        let gain = || self.local.formulation.violation_slope(point) * self.model(context).reach();
        !self.is_nearly_feasible(context) && (failing || gain() <= 1e-3 * point.violation)
    }

    /// Sets a step toward feasibility, or finds that the violation is least here.
    fn restore(&mut self, context: Context<'_>) -> Result<Option<Verdict>, Fault> {
        let Progress { point, best, memory, step, radius, rejections, tally, .. } = &mut self.progress;
        let model = self.local.at(context, point, memory);
        if self.restoration.is_none() {
            self.restoration = self.local.formulation.restoration(model)?;
        }
        let Some(restoration) = &self.restoration else { return Ok(None) };
        let negligible = 1e-13 * point.violation * point.violation;
        let mut propose = |radius: f64, step: &mut Step| {
            restoration.propose(model, self.inspector.solver(), radius, &mut tally.work, step)
        };
        let first = *rejections == 0 || step.purpose != Purpose::Restoration;
        propose(radius.get(), step)?;
        if first && !step.interior && -step.change <= 1e6 * negligible {
            // The radius may be all that holds the step back.
            radius.record(Event::Reopened { least: model.reach().max(restoration.distance()) });
            propose(radius.get(), step)?;
        }
        if -step.change > negligible {
            return Ok(None);
        }
        let flat = first || self.local.formulation.violation_slope(point) * model.reach() <= 1e-4 * point.violation;
        Ok(Some(if flat && !best.feasible { Verdict::Infeasible } else { Verdict::Stalled }))
    }
}
