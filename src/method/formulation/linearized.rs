//! The constraints' Jacobian at a point, and what it says of their feasibility and their weights.

use std::borrow::Cow;
use std::sync::Arc;

use super::Diagnosis;
use crate::error::Error;
use crate::linalg::rectangular::Rectangular;
use crate::linalg::vector::{all_finite, axpy, dot, max_abs, norm, zero};
use crate::method::iterate::Iterate;
use crate::method::metric::Metric;
use crate::method::noise::{EXPLAINED, Noise};
use crate::method::quadratic::{Context, Model};
use crate::method::scales::Scales;
use crate::model::differences::displaced;
use crate::model::hessian::Linearization;
use crate::model::source::Fault;

/// Directions in which the Jacobian is below this share of its norm are null, to the accuracy of its entries: those of
/// the user's, and those from differences.
const EXACT_RANK_FLOOR: f64 = 1e-12;
const ESTIMATED_RANK_FLOOR: f64 = 1e-8;

/// By default a point is feasible once changing the variables by this share of their sizes could meet each constraint.
const FEASIBLE_SHARE: f64 = 1e-10;

/// A constraint's value is exact to so many last places of its terms.
const ROUNDED_PLACES: f64 = 4.0;

/// A constraint whose linearization has its zero so many times the variables' reach away is weighted by its value.
const FAR: f64 = 1e3;

/// A constraint has faded if its weighted gradient is this share of another's, while Newton's step to its zero is long,
/// but not absurd as it is at a point of least violation.
const FADED: f64 = 1e-4;
const DISTANT: std::ops::Range<f64> = 1e-3..1e2;

/// The point is sloping if the multipliers leave this share of the gradient, and about feasible at this share of the
/// constraints' terms. It is pinned if they are so many times the gradient too.
const SLOPING: f64 = 1e-3;
const ABOUT_FEASIBLE: f64 = 1e-6;
const PINNED: f64 = 1e4;

/// The steps back to the constraints. Each must at least halve what is left.
const RETRACTIONS: usize = 20;

/// They have undone a step if less than this share of it is left.
const UNDONE: f64 = 0.01;

/// Where they stop at so many times the expected rounding, that is what a long sum has left.
const STUCK_ROUNDING: f64 = 100.0;

/// An inequality is near its limit within this share of its terms.
const NEAR: f64 = 1e-2;

/// A constraint counts among the violated ones from this share of the violation on.
const VIOLATED_SHARE: f64 = 1e-6;

#[derive(Debug, Clone, Default)]
pub(super) struct Linearized {
    pub(super) jacobian: Arc<Rectangular>,
    exact: bool,
    pub(super) linear: bool,
    /// For each constraint, how much it changes when the variables change by their magnitudes or sizes.
    sensitivity: Vec<f64>,
    /// How far each may be beyond its limit, or short of it, and count as at it.
    pub(super) tolerances: Vec<f64>,
    pub(super) violation_rounding: f64,
}

impl Linearized {
    pub(super) fn differentiate(&mut self, context: Context<'_>, point: &Iterate) -> Result<(), Fault> {
        let (x, m) = (&point.x, point.constraints.len());
        if m == 0 {
            self.jacobian = Arc::new(Rectangular::without_rows(x.len()));
        } else if !self.linear {
            let (jacobian, exact) = context.evaluator.jacobian(x, &point.spacing)?;
            jacobian.check("jacobian", m, x.len())?;
            (self.jacobian, self.exact, self.linear) =
                (Arc::new(jacobian), exact, context.evaluator.layout.is_linear());
        }
        Ok(())
    }

    pub(super) fn linearization(&self) -> Option<Linearization<'_>> {
        let Self { jacobian, exact, linear, .. } = self;
        (jacobian.shape().0 > 0).then(|| Linearization { jacobian, exact: *exact, linear: *linear })
    }

    pub(super) fn rank_floor(&self, scales: &Scales) -> f64 {
        scales.rank_floor.max(if self.exact { EXACT_RANK_FLOOR } else { ESTIMATED_RANK_FLOOR })
    }

    /// The weighted Jacobian in scaled variables.
    pub(super) fn scaled(&self, weights: &[f64], metric: &Metric) -> Result<Rectangular, Error> {
        let mut scaled = Rectangular::clone(&self.jacobian);
        scaled.scale(|i, j| weights[i] * metric.sizes.get(j).unwrap_or(&1.0));
        let (m, n) = scaled.shape();
        if let (true, Rectangular::Dense(transpose)) = (metric.is_full(), &mut scaled) {
            transpose.as_mut_slice().chunks_exact_mut(n).for_each(|row| metric.gradient_to_scaled(row));
        }
        scaled.check("jacobian", m, n).map(|()| scaled)
    }

    /// The rounding in the value of constraint `i`.
    pub(super) fn rounding(&self, i: usize) -> f64 {
        ROUNDED_PLACES * f64::EPSILON * self.sensitivity[i]
    }

    /// Sets whether the point is feasible, and which constraints it violates.
    pub(super) fn judge(&mut self, context: Context<'_>, point: &mut Iterate, (scales, noise): (&Scales, &Noise)) {
        let (m, sizes, stated) = (point.constraints.len(), &point.spacing.sizes, context.settings.constraint_tolerance);
        [&mut self.sensitivity, &mut self.tolerances].into_iter().for_each(|entries| zero(m, entries));
        for i in 0..m {
            // A constant in a constraint is rounded with it.
            let (mut over_sizes, mut sensitivity) = (0.0, (point.constraints[i] - point.excess[i]).abs());
            self.jacobian.for_each_in_row(i, |j, value| {
                sensitivity += value.abs() * sizes[j].max(point.x[j].abs());
                over_sizes += value.abs() * sizes[j];
            });
            self.sensitivity[i] = sensitivity;
            self.tolerances[i] = stated.unwrap_or(FEASIBLE_SHARE * over_sizes + self.rounding(i));
        }
        // A constraint that is far inside its limits adds nothing to the violation.
        let limits = context.evaluator.layout.limits();
        let is_near =
            |i: usize| limits.room(i, point.constraints[i]).iter().any(|room| *room <= NEAR * self.sensitivity[i]);
        let rounding = |i: usize| if is_near(i) { scales.weights[i] * self.sensitivity[i] } else { 0.0 };
        self.violation_rounding = ROUNDED_PLACES * f64::EPSILON * norm(&(0..m).map(rounding).collect::<Vec<_>>());
        let unmet = |i: &usize| point.excess[*i].abs() > self.tolerances[*i];
        let in_noise = stated.is_none() && point.violation < EXPLAINED * noise.violation;
        point.feasible = in_noise || !(0..m).any(|i| unmet(&i));
        let counts = |i: &usize| (scales.weights[*i] * point.excess[*i]).abs() >= VIOLATED_SHARE * point.violation;
        point.standing.violated = (0..m).filter(|i| !point.feasible && unmet(i) && counts(i)).collect();
    }

    pub(super) fn weights(&self, context: Context<'_>, point: &Iterate, scales: &Scales) -> Vec<f64> {
        let (mut jacobian, mut reach) = (Cow::Borrowed(&*self.jacobian), scales.reaches());
        if !point.shape.is_empty() {
            jacobian.to_mut().scale(|_, j| point.shape[j]);
            reach.iter_mut().zip(&point.shape).for_each(|(reach, unit)| *reach /= unit);
        }
        let (reach, limits) = (norm(&reach).max(1.0), context.evaluator.layout.limits());
        // An inequality that is met matters only where its gradient has grown enough to reach its limit.
        let needed = |i: usize| match limits.room(i, point.constraints[i]).into_iter().fold(f64::INFINITY, f64::min) {
            _ if self.linear => 0.0,
            room if room > 0.0 => {
                if room.is_finite() {
                    room / reach
                } else {
                    0.0
                }
            }
            room => -room / (FAR * reach),
        };
        let weight = |size: f64| if size > 1e-300 { size.recip() } else { 1.0 };
        (0..point.constraints.len()).map(|i| weight(jacobian.row_norm(i).max(needed(i)))).collect()
    }

    /// `scaled` is the weighted Jacobian in scaled variables.
    pub(super) fn diagnose(&self, model: Model<'_>, scaled: &Rectangular) -> Diagnosis {
        let (Model { point, scales, quadratic, .. }, m) = (model, scaled.shape().0);
        let terms = point.multipliers.iter().enumerate().map(|(i, y)| y.abs() * self.jacobian.row_norm(i));
        let multiplier_rounding = f64::EPSILON * terms.fold(0.0, f64::max);
        if self.linear || m == 0 {
            return Diagnosis { multiplier_rounding, ..Diagnosis::default() };
        }
        let longest = (0..m).map(|i| scaled.row_norm(i)).fold(0.0, f64::max);
        let distant = |i: usize| DISTANT.contains(&(point.excess[i].abs() / self.sensitivity[i]));
        let faded = (0..m).any(|i| distant(i) && scaled.row_norm(i) < FADED * longest);
        let sloping = point.violation <= ABOUT_FEASIBLE * norm(&scales.weighted(&self.sensitivity))
            && point.gradient_norm() > SLOPING * max_abs(&point.gradient);
        let pinned = sloping && model.multiplier_norm() > PINNED * quadratic.metric.gradient_length(&point.gradient);
        Diagnosis { faded, sloping, pinned, multiplier_rounding, ..Diagnosis::default() }
    }
}

/// Where a step has been brought back to.
pub(super) struct Retracted {
    pub(super) values: Vec<f64>,
    /// What is still off the constraints' levels, priced by the multipliers.
    pub(super) priced: f64,
}

/// Brings the end of `step` back to where the constraints have these `levels`; those without one may go anywhere.
/// `cancel` gives the scaled step against their weighted residuals.
pub(super) fn retract(
    model: Model<'_>,
    step: &mut [f64],
    levels: impl Fn(usize) -> Option<f64>,
    cancel: impl Fn(&[f64]) -> Vec<f64>,
) -> Result<Option<Retracted>, Fault> {
    let (Model { point, scales, context, .. }, mut last) = (model, f64::INFINITY);
    let asked = scales.relative_length(step);
    for _ in 0..RETRACTIONS {
        let values = context.evaluator.constraint_values(&displaced(&point.x, 1.0, step))?;
        let off: Vec<f64> =
            values.iter().enumerate().map(|(i, value)| levels(i).map_or(0.0, |level| value - level)).collect();
        let weighted = scales.weighted(&off);
        let left = norm(&weighted);
        let rounding = model.violation_noise() * (1.0 + scales.relative_length(step).min(1e3));
        let contracts = left < last / 2.0;
        if left <= if contracts { rounding } else { STUCK_ROUNDING * rounding } {
            // A step that the way back has undone was no tangent, and shows nothing.
            let kept = scales.relative_length(step) >= UNDONE * asked;
            return Ok(kept.then(|| Retracted { priced: dot(&point.multipliers, &off), values }));
        }
        if !contracts {
            break;
        }
        let mut correction = cancel(&weighted);
        model.quadratic.metric.step_to_user(&mut correction);
        axpy(1.0, &correction, step);
        last = left;
        if !all_finite(step) {
            break;
        }
    }
    Ok(None)
}
