//! What a run does when the weights, rank, scaling or sizes that it assumed turn out to be wrong.

use super::Scaling;
use super::engine::Engine;
use super::local::{Context, Model};
use super::progress::Progress;
use crate::linalg::vector::{dot, max_abs, norm};
use crate::model::source::Fault;

/// The evaluations that the search for blurred variables may take. More variables are moved in groups.
const PROBES: usize = 10;

impl Model<'_> {
    /// The rounding in `J'y`, and so in the Lagrangian's gradient.
    pub(super) fn multiplier_rounding(self) -> f64 {
        let terms = self.point.multipliers.iter().enumerate().map(|(i, y)| y.abs() * self.local.jacobian().row_norm(i));
        f64::EPSILON * terms.fold(0.0, f64::max)
    }

    /// Whether only huge multipliers, and the curvature that they bring, make a large gradient look small.
    pub(super) fn is_pinned(self) -> bool {
        let weighted = self.point.multipliers.iter().zip(&self.memory.weights).map(|(y, weight)| y.abs() / weight);
        !self.local.linear() && self.is_sloping() && weighted.fold(0.0, f64::max) > 1e4 * self.scaled_slope()
    }

    /// Whether the multipliers leave much of the cost's gradient.
    pub(super) fn is_sloping(self) -> bool {
        self.gradient_norm() > 1e-3 * max_abs(&self.point.gradient)
    }

    fn scaled_slope(self) -> f64 {
        let mut gradient = self.point.gradient.clone();
        self.local.metric.gradient_to_scaled(&mut gradient);
        norm(&gradient)
    }

    /// The variables along which the Lagrangian slopes over a very short step, although the differences found no slope.
    /// Their steps were too long, as for a time stamp in a function that changes within minutes.
    pub(super) fn blurred_variables(self) -> Result<Vec<usize>, Fault> {
        let Self { local, point, context, .. } = self;
        if self.has_exact_derivatives() {
            return Ok(Vec::new());
        }
        let (mut x, mut blurred, m) = (point.x.clone(), Vec::new(), point.constraints.len());
        let terms = point.multipliers.iter().zip(local.formulation.sensitivity()).map(|(y, size)| y.abs() * size);
        let noise = 1e-9 * point.cost.abs() + 1e-12 * terms.sum::<f64>();
        let (centre, spread) = (point.cost + dot(&point.multipliers, &point.constraints), max_abs(&local.response));
        // Only a size that comes from the variable's magnitude can hide an offset.
        let large: Vec<usize> = (0..x.len()).filter(|&i| local.sizes[i] > point.typical[i]).collect();
        for group in large.chunks(large.len().div_ceil(PROBES).max(1)) {
            let mut allowed = noise;
            for &i in group {
                x[i] += 1e-8 * local.sizes[i];
                let slope = 10.0 * point.residual[i].abs() + 1e-5 * if m > 0 { spread } else { local.response[i] };
                allowed += slope * (x[i] - point.x[i]);
            }
            let constraints = context.evaluator.constraint_values(&x, m)?;
            if (context.evaluator.cost(&x)? + dot(&point.multipliers, &constraints) - centre).abs() > allowed {
                blurred.extend(group);
            }
            x.copy_from_slice(&point.x);
        }
        Ok(blurred)
    }

    /// Whether a constraint that is not met has all but dropped out of the violation, as its gradient has shrunk.
    fn has_faded_constraint(self) -> bool {
        let Self { local, point, .. } = self;
        let size = |i: usize| local.formulation.tangent_space().map_or(0.0, |space| space.jacobian.row_norm(i));
        let largest = (0..point.constraints.len()).map(size).fold(0.0, f64::max);
        // Newton's step to its zero is long, but not absurd as it is at a point of least violation.
        let distant =
            |i: usize| (1e-3..1e2).contains(&(point.constraints[i].abs() / local.formulation.sensitivity()[i]));
        (0..point.constraints.len()).any(|i| size(i) < 1e-4 * largest && distant(i))
    }
}

impl Engine {
    /// Weighs the constraints anew if one has faded. It would soon be mistaken for a loss of rank, and ignored.
    pub(super) fn reweigh(&mut self, context: Context<'_>) -> Result<(), Fault> {
        if self.local.linear() || self.progress.rejections > 0 || !self.model(context).has_faded_constraint() {
            return Ok(());
        }
        let Progress { point, memory, .. } = &mut self.progress;
        let old = std::mem::take(&mut memory.weights);
        memory.weigh_constraints(context.settings, point, &self.local);
        let changed = old.iter().zip(&memory.weights).any(|(old, new)| *new > 10.0 * old);
        if !changed {
            memory.weights = old;
            return Ok(());
        }
        self.settle_again(context, 0.0)
    }

    /// Lets a run that is stuck on the constraints go on with a coarser rank. Says whether it did.
    ///
    /// Where the Jacobian loses rank, its linearization pins the run although the constraints do not, and the multipliers
    /// explode. Ignoring the directions that vanish frees it.
    pub(super) fn coarsen_rank(&mut self, context: Context<'_>) -> Result<bool, Fault> {
        let model @ Model { local, point, memory, .. } = self.model(context);
        let feasible = point.violation <= 1e-6 * norm(&memory.weighted(local.formulation.sensitivity()));
        let pinned = !point.constraints.is_empty() && !local.linear() && feasible && model.is_sloping();
        let Some(floor) = [1e-7, 1e-5].into_iter().find(|&floor| pinned && floor > memory.rank_floor) else {
            return Ok(false);
        };
        self.progress.memory.rank_floor = floor;
        self.settle_again(context, 0.1).map(|()| true)
    }

    /// Lets a stalled run go on with adaptive scaling, once. A variable that is pressed against the edge of the cost's
    /// domain, where the curvature is huge, then no longer holds back the others.
    pub(super) fn turn_adaptive(&mut self, context: Context<'_>) -> Result<bool, Fault> {
        let Progress { point, memory, .. } = &mut self.progress;
        if context.settings.scaling != Scaling::Auto || self.local.has_given_metric || !memory.adaptive.is_empty() {
            return Ok(false);
        }
        self.local.adapt(context, point, memory);
        self.settle_again(context, 0.1).map(|()| true)
    }

    /// Takes the differences again, with shorter steps along these variables. Says whether that was possible.
    pub(super) fn sharpen(&mut self, context: Context<'_>, blurred: &[usize]) -> Result<bool, Fault> {
        let (Progress { point, memory, largest_gradient, .. }, local) = (&mut self.progress, &mut self.local);
        if !memory.narrow_sizes(point, blurred) {
            return Ok(false);
        }
        local.set_sizes(point, memory);
        if !point.exact_gradient {
            local.evaluate_gradient(context, point, memory)?;
        }
        if !local.exact_jacobian() {
            local.evaluate_jacobian(context, point, None)?;
        }
        *largest_gradient = largest_gradient.max(max_abs(&point.gradient));
        self.settle_again(context, 1e-3).map(|()| true)
    }

    /// Makes the multipliers, the model and the merit function anew, at the same point.
    fn settle_again(&mut self, context: Context<'_>, radius_share: f64) -> Result<(), Fault> {
        let (progress, local) = (&mut self.progress, &mut self.local);
        let (point, memory) = (&mut progress.point, &mut progress.memory);
        point.violation = norm(&memory.weighted(&point.constraints));
        local.settle(context, point, memory, None)?;
        memory.earlier_adaptive.clone_from(&memory.adaptive);
        local.ask_hessian_again(context, point, memory)?;
        progress.merit.forget(point);
        progress.least_residual = f64::MAX;
        self.start_afresh(context, radius_share)
    }
}
