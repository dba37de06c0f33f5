//! What the method does differently for a sum over residuals.

mod bending;
mod certificate;
mod plateaus;
mod unsquared;

pub(super) use self::certificate::is_second_order_harmless;
pub(super) use self::plateaus::is_on_plateau;
pub(super) use self::unsquared::Unsquared;
use super::iterate::Iterate;
use super::modelling::Means;
use super::noise::EXPLAINED;
use super::quadratic::{Model, Quadratic};
use super::step::{Purpose, Step};
use crate::linalg::vector::{assign, norm};
use crate::model::hessian::{GaussNewton, SecondOrder};
use crate::model::source::Fault;
use crate::model::squares::{Form, Guide, Linearized, Loss};

/// A second-order term that was measured still holds after a step of this share of the variables' sizes.
const SAME_CURVATURE: f64 = 1e-2;

/// Residuals are as good as linear over a step whose ratio is this close to one.
const LINEAR_RATIO: f64 = 1e-6;

/// Forward differences have done their part once a step promises less than this share of the cost.
const COARSE_GAIN: f64 = 1e-12;

impl Model<'_> {
    /// Whether the rounding of the residuals and of their Jacobian explains all that a step promises. Along a faint
    /// direction such a step can still be long.
    pub(super) fn is_rounding(self, step: &Step) -> bool {
        let Some(squares) = self.quadratic.hessian.squares.as_ref().filter(|_| step.interior && self.point.feasible)
        else {
            return false;
        };
        let Linearized { x, residuals, jacobian, .. } = &*squares.linearized;
        let change = matches!(jacobian, Form::Dense(_) | Form::Sparse(_))
            .then(|| squares.linearized.times(self.context.evaluator, &step.direction));
        let Some(Ok(change)) = change else { return false };
        let magnitudes = squares.linearized.magnitudes(x, residuals);
        let of_residuals: f64 = change.iter().zip(magnitudes).map(|(change, magnitude)| change.abs() * magnitude).sum();
        -step.change <= f64::EPSILON * of_residuals / 2.0 + squares.slope_error(&step.direction)
    }

    /// Whether a step rests on forward differences of the residuals, and promises less than they can deliver.
    pub(super) fn is_too_coarse_for(self, step: &Step) -> bool {
        let squares = self.quadratic.hessian.squares.as_ref();
        let coarse = squares.filter(|squares| squares.linearized.accuracy.is_some() && !self.point.refined);
        coarse.is_some_and(|squares| {
            let least = squares.slope_error(&step.direction).max(COARSE_GAIN * self.point.cost);
            step.purpose == Purpose::Descent && self.point.feasible && step.interior && -step.change <= least
        })
    }
}

impl Means<'_> {
    /// Calls `work` with what differences at this point can go by.
    pub(super) fn guiding<R>(
        self,
        point: &Iterate,
        earlier: Option<&Linearized>,
        work: impl FnOnce(Guide<'_>) -> R,
    ) -> R {
        let level = self.noise.level(self.context.settings, point.cost);
        let noise = if level > EXPLAINED * f64::EPSILON * point.cost { level } else { 0.0 };
        work(Guide { earlier, reach: &|j| self.scales.reach(j), noise, refined: point.refined })
    }
}

impl Quadratic {
    /// Whether a step with this ratio has shown the residuals to be linear. That makes up for the short first step.
    pub(super) fn has_proved_linear(&self, ratio: f64) -> bool {
        self.hessian.squares.is_some() && (ratio - 1.0).abs() <= LINEAR_RATIO
    }

    /// Takes the residuals' Jacobian, and sets the gradient from it.
    pub(super) fn linearize(
        &mut self,
        means: Means<'_>,
        point: &mut Iterate,
        loss: Loss,
        earlier: Option<&Linearized>,
    ) -> Result<(), Fault> {
        let holds = |known: &Linearized| known.x == point.x && !(known.accuracy.is_some() && point.refined);
        let squares =
            match self.hessian.squares.take().filter(|squares| holds(&squares.linearized)) {
                Some(squares) => squares,
                None => GaussNewton::new(means.guiding(point, earlier, |guide| {
                    Linearized::new(means.context.evaluator, &point.x, loss, guide)
                })?)?,
            };
        let linearized = &self.hessian.squares.insert(squares).linearized;
        assign(&linearized.gradient, &mut point.gradient);
        point.gradient_error = linearized.accuracy.as_ref().map_or(0.0, |accuracy| {
            let largest = accuracy.columns.iter().map(|column| column.error).fold(0.0, f64::max);
            (largest * norm(&linearized.residuals)).clamp(f64::MIN_POSITIVE, f64::MAX)
        });
        Ok(())
    }

    /// Sets the second-order term at a point that a step has led to.
    pub(super) fn follow_second_order(&mut self, from: Model<'_>, point: &Iterate) -> Result<(), Fault> {
        let (Some(squares), Some(earlier)) = (&mut self.hessian.squares, &from.quadratic.hessian.squares) else {
            return Ok(());
        };
        let near = |j: usize| (point.x[j] - from.point.x[j]).abs() <= SAME_CURVATURE * from.scales.sizes[j];
        if point.refined && (0..point.x.len()).all(near) {
            return Ok(squares.set_second_order(earlier.second_order().clone())?);
        }
        if point.refined {
            return self.measure_second_order(from.means(), point);
        }
        let (evaluator, gain) = (from.context.evaluator, 1.0 - point.cost / from.point.cost);
        let following = |guide: Guide<'_>| SecondOrder::following(evaluator, [earlier, squares], gain, guide);
        let second_order = from.means().guiding(point, None, following)?;
        Ok(squares.set_second_order(second_order)?)
    }

    pub(super) fn measure_second_order(&mut self, means: Means<'_>, point: &Iterate) -> Result<(), Fault> {
        let Some(squares) = &mut self.hessian.squares else { return Ok(()) };
        let measured =
            means.guiding(point, None, |guide| SecondOrder::measured(means.context.evaluator, squares, guide))?;
        Ok(squares.set_second_order(measured)?)
    }

    /// Linearizes the residuals at a point from a checkpoint, around the second-order term that was saved with it.
    pub(super) fn rebuild_squares(&mut self, means: Means<'_>, point: &mut Iterate) -> Result<(), Fault> {
        let saved = self.hessian.saved_second_order.take().filter(|saved| saved.is_sound(point.x.len()));
        let Some(declared) = means.context.evaluator.supplies().squares else { return Ok(()) };
        self.linearize(means, point, declared.loss, None)?;
        let squares = self.hessian.squares.as_mut();
        Ok(squares.map_or(Ok(()), |squares| squares.set_second_order(saved.unwrap_or_default()))?)
    }
}
