//! The noise of the cost and of the constraints: the rounding of `f64` until it is measured or stated to be more.

use super::Settings;
use super::quadratic::Model;
use crate::linalg::vector::{dot, norm, randomize};
use crate::model::differences::ScalarFunction;
use crate::model::noise::{SPAN_RATIO, Sampled, measure, measure_over};
use crate::model::source::Fault;

/// The standard deviation of the rounding in a short computation, relative to its result.
const ROUNDING: f64 = f64::EPSILON;

/// Sums and cancellation make most costs noisier than that. Differences allow for this factor until it is measured.
const UNMEASURED: f64 = 1e3;

/// Noise explains a change of so many standard deviations.
pub(super) const EXPLAINED: f64 = 10.0;

/// A measurement holds while the cost stays within so many standard deviations.
const VALIDITY: f64 = 1e4;

/// The table spans this share of the distance over which the cost changes by its own size. A smooth part then vanishes
/// from the third differences on, while the values still differ in many places.
const SPAN: f64 = 1e-5;

/// The wider spans that are tried for noise that comes as jumps, as that of an adaptive solver does.
const MOST_WIDENINGS: u8 = 12;

/// None is wider than this share of a variable's reach.
const WIDEST_SPAN: f64 = 1e-2;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Noise {
    /// The cost at which it was last measured.
    pub(super) measured_at: Option<f64>,
    /// The standard deviations of the cost and of the weighted constraints.
    pub(super) cost: f64,
    pub(super) violation: f64,
    /// How often the span had to be widened to see it.
    pub(super) widenings: u8,
}

impl Noise {
    /// The standard deviation where the cost is `cost`.
    pub(super) fn level(&self, settings: &Settings, cost: f64) -> f64 {
        // Between noise that is absolute and noise that is relative lies that of a sum of squares.
        let fallen = self.measured_at.map_or(0.0, |at| (cost / at).abs().min(1.0).sqrt());
        let [absolute, relative] = settings.noise;
        (fallen * self.cost).max(ROUNDING * cost.abs()).max(absolute + relative * cost.abs())
    }

    pub(super) fn is_measured(&self, cost: f64) -> bool {
        self.measured_at.is_some_and(|at| (cost - at).abs() <= VALIDITY * self.cost.max(ROUNDING * at.abs()))
    }

    /// The level that differences should allow for.
    pub(super) fn cautious_level(&self, settings: &Settings, cost: f64) -> f64 {
        let unmeasured = if self.is_measured(cost) { 0.0 } else { UNMEASURED * ROUNDING * cost.abs() };
        self.level(settings, cost).max(unmeasured)
    }

    pub(super) fn of_cost(model: Model<'_>) -> Result<Self, Fault> {
        let (Model { point, context, noise, .. }, (span, growth)) = (model, span(model, model.noise.widenings));
        let cost = measure(sampled(model, &|x| context.evaluator.cost(x), point.cost), &span, growth)?;
        Ok(Self { measured_at: Some(point.cost), cost, ..*noise })
    }

    pub(super) fn measured(model: Model<'_>) -> Result<Self, Fault> {
        let (Model { point, context, .. }, (span, growth)) = (model, span(model, model.noise.widenings));
        // With random signs, the sum's noise is the norm of the constraints'. An inequality that is far from its limits
        // adds none.
        let mut signs = Vec::new();
        randomize(0x51c5, point.constraints.len(), &mut signs);
        let holds = point.standing.holds.get(point.x.len()..).unwrap_or_default();
        let counted = |(i, sign): (usize, &f64)| if holds.get(i) == Some(&None) { 0.0 } else { sign.signum() };
        let weights = model.scales.weighted(&signs.iter().enumerate().map(counted).collect::<Vec<_>>());
        let sum = |x: &[f64]| Ok(dot(&weights, &context.evaluator.constraint_values(x)?));
        let violation = match weights.iter().any(|weight| *weight != 0.0) {
            true => measure(sampled(model, &sum, dot(&weights, &point.constraints)), &span, growth)?,
            false => 0.0,
        };
        Ok(Self { violation, ..Self::of_cost(model)? })
    }

    /// Looks further out for noise well above the known level.
    pub(super) fn widened(model: Model<'_>) -> Result<Self, Fault> {
        let Model { point, context, noise, .. } = model;
        for widenings in (noise.widenings..MOST_WIDENINGS).map(|done| done + 1) {
            let (span, _) = span(model, widenings);
            let cost = measure_over(sampled(model, &|x| context.evaluator.cost(x), point.cost), &span)?;
            // Far out, the function's own kinks look like noise. A cost is no noisier than it is large.
            let credible = cost <= point.cost.abs() || point.cost == 0.0;
            if cost > EXPLAINED * model.cost_noise() && credible {
                return Ok(Self { measured_at: Some(point.cost), cost, widenings, ..*noise });
            }
            if span.iter().enumerate().all(|(i, entry)| entry.abs() >= WIDEST_SPAN * model.scales.reach(i)) {
                break;
            }
        }
        Ok(*noise)
    }
}

fn sampled<'a>(model: Model<'a>, function: &'a ScalarFunction<'a>, centre: f64) -> Sampled<'a> {
    Sampled { function, x: &model.point.x, centre, bounds: model.context.evaluator.bounds() }
}

/// Half the table's length, in a random direction, and the factor by which it may grow.
fn span(model: Model<'_>, widenings: u8) -> (Vec<f64>, f64) {
    let (Model { point, quadratic, .. }, mut span, mut growth) = (model, Vec::new(), f64::INFINITY);
    randomize(0x2011, point.x.len(), &mut span);
    let share = SPAN * SPAN_RATIO.powi(widenings.into()) * (span.len() as f64).sqrt() / norm(&span);
    for (i, entry) in span.iter_mut().enumerate() {
        let reach = model.scales.reach(i);
        let held = point.standing.bound_multipliers.get(i).map_or(f64::INFINITY, |slope| (point.cost / slope).abs());
        let distance = (point.cost.abs() / quadratic.curvatures[i]).sqrt().min(held).min(reach);
        let distance = [distance, f64::EPSILON / SPAN * point.x[i].abs(), reach].into_iter().find(|&d| d > 0.0);
        *entry = ((*entry + entry.signum()) / 2.0 * share * distance.unwrap_or(reach))
            .clamp(-WIDEST_SPAN * reach, WIDEST_SPAN * reach);
        growth = growth.min(reach / entry.abs());
    }
    (span, growth)
}
