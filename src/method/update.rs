//! The update phase: moves to the trial point if it was accepted, and sets the radius.

use std::mem::swap;

use super::acceptance::Judgement;
use super::engine::Engine;
use super::local::Context;
use super::progress::Purpose;
use super::radius::Event;
use super::stop::MAX_IDLE;
use crate::linalg::vector::{assign, max_abs, norm, sum_abs};

impl Engine {
    pub(super) fn update(&mut self, context: Context<'_>, judgement: Judgement) {
        // Gains that the error of differences leads to may be real, but they go on for ever.
        let drowned = !self.progress.point.exact_gradient && self.model(context).is_gradient_within(1e-9);
        self.progress.tally.iterations += 1;
        self.progress.idle = match (drowned, judgement.gained) {
            (true, _) => self.progress.idle + 5,
            (false, true) if self.progress.idle <= MAX_IDLE => 0,
            (false, true) => self.progress.idle,
            (false, false) => self.progress.idle + u32::from(judgement.accepted),
        };
        if judgement.accepted {
            self.accept(context, judgement.ratio);
        } else {
            self.reject(judgement);
        }
    }

    fn reject(&mut self, judgement: Judgement) {
        let progress = &mut self.progress;
        let (step, indefinite) = (&progress.step, self.local.metric.indefinite(progress.shift).is_some());
        progress.tally.rejections += 1;
        progress.rejections += 1;
        progress.shift += u8::from(indefinite);
        let length = step.length;
        progress.radius.record(match step.purpose {
            Purpose::Descent if indefinite => Event::RejectedInIndefiniteRegion { length },
            Purpose::Escape => Event::RejectedEscape { length, ratio: judgement.ratio },
            _ if step.stretch > 1.0 => Event::RejectedExtrapolation { length, factor: step.stretch },
            _ => Event::Rejected { length, slope: judgement.slope, change: judgement.change },
        });
    }

    fn accept(&mut self, context: Context<'_>, ratio: f64) {
        let progress = &mut self.progress;
        let (step, purpose) = (&progress.step, progress.step.purpose);
        progress.radius.record(Event::Accepted { length: step.stretch * step.length, ratio });
        if !progress.memory.adaptive.is_empty() {
            // The radius keeps its meaning along the last step when the metric changes.
            let [old, new] = [&self.local, &self.trial_local].map(|local| local.metric.user_length(&step.direction));
            progress.radius.record(Event::MetricChanged { factor: if old > 0.0 { new / old } else { 1.0 } });
        }
        // On any power above the second, a Newton step gains more than it promised, and leaves between 1/4 and 1/e of
        // the gradient.
        let newton = step.interior && step.purpose == Purpose::Descent && step.stretch == 1.0;
        progress.creeping = newton
            && ratio > 1.1
            && (0.2..0.45).contains(&(norm(&self.trial.residual) / norm(&progress.point.residual)));
        // A step from one stationary point to another meets its large gradients on the way.
        let mean_slope =
            (progress.point.cost - self.trial.cost).abs() / sum_abs(&step.direction).max(f64::MIN_POSITIVE);
        assign(&step.direction, &mut progress.last_step);

        swap(&mut progress.point, &mut self.trial);
        swap(&mut self.local, &mut self.trial_local);
        let point = &progress.point;
        // This leaves the sizes at the new point as they were when its model was made.
        progress.memory.raise_floors(context.settings, &point.x);
        progress.merit.remember(point);
        (progress.rejections, progress.shift, progress.reprieved) = (0, progress.shift.saturating_sub(1), None);
        let residual = max_abs(&point.residual);
        progress.largest_gradient =
            progress.largest_gradient.max(residual).max(if purpose == Purpose::Escape { mean_slope } else { 0.0 });
        if residual < 0.5 * progress.least_residual {
            (progress.least_residual, progress.idle) = (residual, 0);
        }
        if !progress.best.feasible && max_abs(&point.constraints) < 0.5 * progress.best.violation {
            progress.idle = 0;
        }
        if progress.best.is_worse_than(point) {
            progress.best.set(point);
        }
        self.arrive();
    }
}
