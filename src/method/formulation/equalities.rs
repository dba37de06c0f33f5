//! Equality constraints, by the composite steps of Byrd and Omojokun.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use super::energy::Energy;
use super::normal::{Dogleg, NORMAL_SHARE};
use super::{Diagnosis, Formulation, NormalStep, Restoration};
use crate::error::{Error, check_finite};
use crate::linalg::SymmetricMatrix;
use crate::linalg::null_space::NullSpace;
use crate::linalg::rectangular::Rectangular;
use crate::linalg::vector::{all_finite, assign, axpy, dot, max_abs, norm, scale, zero};
use crate::method::iterate::Iterate;
use crate::method::metric::Metric;
use crate::method::noise::{EXPLAINED, Noise};
use crate::method::quadratic::{Context, Model};
use crate::method::scales::Scales;
use crate::method::step::Step;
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

/// The step of least energy, cut off at the radius, must do this share of what the dogleg does for feasibility.
const DOGLEG_SHARE: f64 = 0.1;

/// The constraints are far while the normal step is at least these shares of the convex model's tangential step, and of
/// the radius.
const FAR_BY_STEP: f64 = 1e-2;
const FAR_BY_RADIUS: f64 = 1e-3;

/// The steps back to the constraints. Each must at least halve what is left.
const RETRACTIONS: usize = 20;

/// They have undone a step if less than this share of it is left.
const UNDONE: f64 = 0.01;

/// Where they stop at so many times the expected rounding, that is what a long sum has left.
const STUCK_ROUNDING: f64 = 100.0;

#[derive(Debug, Clone, Default)]
pub(super) struct Equalities {
    jacobian: Arc<Rectangular>,
    exact: bool,
    linear: bool,
    /// For each constraint, how much it changes when the variables change by their magnitudes or sizes.
    sensitivity: Vec<f64>,
    violation_rounding: f64,
    /// Of the weighted Jacobian, in scaled variables.
    space: Option<Arc<NullSpace>>,
    weighted_values: Vec<f64>,
    /// Made when first needed, which at most rejected points is never.
    dogleg: OnceLock<Arc<Dogleg>>,
    energy: OnceLock<Option<Arc<Energy>>>,
}

impl Equalities {
    fn scaled_jacobian(&self, weights: &[f64], metric: &Metric) -> Result<Rectangular, Error> {
        let mut scaled = Rectangular::clone(&self.jacobian);
        scaled.scale(|i, j| weights[i] * metric.sizes.get(j).unwrap_or(&1.0));
        let (m, n) = scaled.shape();
        if let (true, Rectangular::Dense(transpose)) = (metric.is_full(), &mut scaled) {
            transpose.as_mut_slice().chunks_exact_mut(n).for_each(|row| metric.gradient_to_scaled(row));
        }
        scaled.check("jacobian", m, n).map(|()| scaled)
    }

    fn dogleg(&self) -> Option<(&Arc<NullSpace>, &Arc<Dogleg>)> {
        let space = self.space.as_ref()?;
        Some((space, self.dogleg.get_or_init(|| Arc::new(Dogleg::new(space, &self.weighted_values)))))
    }

    fn energy(&self, model: Model<'_>) -> Option<&Energy> {
        // Linear constraints that are met need no normal steps, and a quasi-Newton matrix does not see kinks.
        let useless = (self.linear && model.point.feasible) || model.quadratic.hessian.quasi_newton().is_some();
        let (_, dogleg) = self.dogleg().filter(|_| !useless)?;
        self.energy.get_or_init(|| Energy::new(model, &dogleg.newton).map(Arc::new)).as_deref()
    }
}

impl Formulation for Equalities {
    fn boxed(&self) -> Box<dyn Formulation> {
        Box::new(self.clone())
    }

    fn differentiate(&mut self, context: Context<'_>, point: &Iterate) -> Result<(), Fault> {
        let (x, m) = (&point.x, point.constraints.len());
        if !self.linear {
            let (jacobian, exact) = context.evaluator.jacobian(x, &point.spacing, m)?;
            jacobian.check("jacobian", m, x.len())?;
            (self.jacobian, self.exact, self.linear) = (Arc::new(jacobian), exact, context.evaluator.supplies().linear);
        }
        Ok(())
    }

    fn linearization(&self) -> Option<Linearization<'_>> {
        Some(Linearization { jacobian: &self.jacobian, exact: self.exact, linear: self.linear })
    }

    fn estimate_multipliers(
        &mut self,
        context: Context<'_>,
        point: &mut Iterate,
        (scales, noise): (&Scales, &Noise),
        metric: &Metric,
        same_scaling: bool,
    ) -> Result<(), Fault> {
        let space = match self.space.take() {
            Some(space) if self.linear && same_scaling => space,
            earlier => {
                let floor = scales.rank_floor.max(if self.exact { EXACT_RANK_FLOOR } else { ESTIMATED_RANK_FLOOR });
                Arc::new(NullSpace::new(self.scaled_jacobian(&scales.weights, metric)?, floor, earlier.as_deref())?)
            }
        };
        let mut scaled = point.gradient.clone();
        metric.gradient_to_scaled(&mut scaled);
        point.multipliers = scales.weighted(&space.multipliers(&scaled));
        check_finite("multipliers", &point.multipliers)?;
        assign(&point.gradient, &mut point.lagrangian_gradient);
        self.jacobian.add_transposed(1.0, &point.multipliers, &mut point.lagrangian_gradient);
        (self.space, self.dogleg) = (Some(space), OnceLock::new());
        self.weighted_values = scales.weighted(&point.constraints);

        zero(point.constraints.len(), &mut self.sensitivity);
        let (sizes, mut met) = (&point.spacing.sizes, true);
        for (i, sensitivity) in self.sensitivity.iter_mut().enumerate() {
            let mut over_sizes = 0.0;
            self.jacobian.for_each_in_row(i, |j, value| {
                *sensitivity += value.abs() * sizes[j].max(point.x[j].abs());
                over_sizes += value.abs() * sizes[j];
            });
            let own = FEASIBLE_SHARE * over_sizes + ROUNDED_PLACES * f64::EPSILON * *sensitivity;
            met &= point.constraints[i].abs() <= context.settings.constraint_tolerance.unwrap_or(own);
        }
        self.violation_rounding = ROUNDED_PLACES * f64::EPSILON * norm(&scales.weighted(&self.sensitivity));
        let in_noise = context.settings.constraint_tolerance.is_none() && point.violation < EXPLAINED * noise.violation;
        point.feasible = met || in_noise;
        Ok(())
    }

    fn tangent_space(&self) -> Option<&NullSpace> {
        self.space.as_deref()
    }

    fn pose_metric(&self, matrix: &SymmetricMatrix, metric: &mut Metric) -> Result<(), Error> {
        metric.set_matrix(matrix, false)?;
        if matches!(*self.jacobian, Rectangular::Sparse(_)) {
            metric.keep_diagonal();
        }
        Ok(())
    }

    fn weights(&self, point: &Iterate, scales: &Scales) -> Vec<f64> {
        let (mut jacobian, mut reach) = (Cow::Borrowed(&*self.jacobian), scales.reaches());
        if !point.shape.is_empty() {
            jacobian.to_mut().scale(|_, j| point.shape[j]);
            reach.iter_mut().zip(&point.shape).for_each(|(reach, unit)| *reach /= unit);
        }
        let far = if self.linear { f64::INFINITY } else { FAR * norm(&reach).max(1.0) };
        let size = |(i, value): (usize, &f64)| jacobian.row_norm(i).max(value.abs() / far);
        let weight = |size: f64| if size > 1e-300 { size.recip() } else { 1.0 };
        point.constraints.iter().enumerate().map(size).map(weight).collect()
    }

    fn violation_rounding(&self) -> f64 {
        self.violation_rounding
    }

    fn diagnose(&self, model: Model<'_>) -> Diagnosis {
        let Model { point, scales, quadratic, .. } = model;
        let terms = point.multipliers.iter().enumerate().map(|(i, y)| y.abs() * self.jacobian.row_norm(i));
        let multiplier_rounding = f64::EPSILON * terms.fold(0.0, f64::max);
        let Some(space) = self.space.as_ref().filter(|_| !self.linear) else {
            return Diagnosis { multiplier_rounding, ..Diagnosis::default() };
        };
        let distant = |i: usize| DISTANT.contains(&(point.constraints[i].abs() / self.sensitivity[i]));
        let faded = (0..point.constraints.len()).any(|i| distant(i) && space.jacobian.row_norm(i) < FADED * space.norm);
        let sloping = point.violation <= ABOUT_FEASIBLE * norm(&scales.weighted(&self.sensitivity))
            && point.gradient_norm() > SLOPING * max_abs(&point.gradient);
        let pinned = sloping && model.multiplier_norm() > PINNED * quadratic.metric.gradient_length(&point.gradient);
        Diagnosis { faded, sloping, pinned, multiplier_rounding }
    }

    fn retract(&self, model: Model<'_>, step: &mut [f64]) -> Result<Option<f64>, Fault> {
        let (Model { point, scales, context, .. }, mut last) = (model, f64::INFINITY);
        let asked = scales.relative_length(step);
        for _ in 0..RETRACTIONS {
            let x = displaced(&point.x, 1.0, step);
            let mut off = context.evaluator.constraint_values(&x, point.constraints.len())?;
            axpy(-1.0, &point.constraints, &mut off);
            let weighted = scales.weighted(&off);
            let left = norm(&weighted);
            let rounding = model.violation_noise() * (1.0 + scales.relative_length(step).min(1e3));
            let contracts = left < last / 2.0;
            if left <= if contracts { rounding } else { STUCK_ROUNDING * rounding } {
                // A step that the way back has undone was no tangent, and shows nothing.
                let kept = scales.relative_length(step) >= UNDONE * asked;
                return Ok(kept.then(|| dot(&point.multipliers, &off)));
            }
            let Some(space) = self.space.as_ref().filter(|_| contracts) else { break };
            let mut correction = space.least_squares_step(&weighted);
            model.quadratic.metric.step_to_user(&mut correction);
            axpy(1.0, &correction, step);
            last = left;
            if !all_finite(step) {
                break;
            }
        }
        Ok(None)
    }

    fn shortest_step(&self) -> &[f64] {
        self.dogleg().map_or(&[], |(_, dogleg)| &dogleg.newton)
    }

    fn forget_hessian(&mut self) {
        self.energy = OnceLock::new();
    }

    fn normal_step(&self, model: Model<'_>, radius: f64) -> Option<NormalStep> {
        let ((space, dogleg), limit) = (self.dogleg()?, NORMAL_SHARE * radius);
        let measured = |(direction, complete): (Vec<f64>, bool)| {
            let (length, mut linearized) = (norm(&direction), space.jacobian.times(&direction));
            axpy(1.0, &self.weighted_values, &mut linearized);
            NormalStep { direction, length, complete, violation: norm(&linearized), room: f64::INFINITY }
        };
        let smooth = self.energy(model).map(|energy| {
            let (mut direction, length) = (energy.step.clone(), norm(&energy.step));
            scale((limit / length).min(1.0), &mut direction);
            let step = measured((direction, length <= limit));
            // Far from the constraints, negative curvature comes from poor multipliers more often than from the problem.
            let convex = (step.length > FAR_BY_RADIUS * radius).then(|| energy.convex_length(model)).flatten();
            let room = convex.filter(|convex| step.length > FAR_BY_STEP * convex.min(radius));
            NormalStep { room: room.unwrap_or(f64::INFINITY), ..step }
        });
        let gain = |step: &NormalStep| model.point.violation - step.violation;
        let mut step = match smooth {
            Some(smooth) if smooth.complete => smooth,
            smooth => {
                let plain = measured(dogleg.step(limit));
                smooth.filter(|smooth| gain(smooth) >= DOGLEG_SHARE * gain(&plain)).unwrap_or(plain)
            }
        };
        model.quadratic.metric.step_to_user(&mut step.direction);
        Some(step)
    }

    fn correction(&self, model: Model<'_>, step: &Step, off: &[f64]) -> Option<Vec<f64>> {
        let shortest = self.space.as_ref()?.least_squares_step(&model.scales.weighted(off));
        let smooth = self.energy(model).and_then(|energy| energy.smoothed(model, &shortest));
        let usable = |correction: &Vec<f64>| all_finite(correction) && norm(correction) <= step.length;
        let mut correction = smooth.into_iter().chain([shortest]).find(usable)?;
        model.quadratic.metric.step_to_user(&mut correction);
        Some(correction)
    }

    fn violation_slope(&self, point: &Iterate) -> f64 {
        self.dogleg().map_or(0.0, |(_, dogleg)| norm(&dogleg.gradient) / point.violation)
    }

    fn restoration(&self, model: Model<'_>) -> Result<Option<Restoration>, Fault> {
        self.dogleg().map(|(space, dogleg)| Restoration::new(model, space.clone(), dogleg.clone())).transpose()
    }
}
