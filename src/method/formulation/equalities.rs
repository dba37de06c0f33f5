//! Equality constraints, by the composite steps of Byrd and Omojokun.

use std::sync::{Arc, OnceLock};

use super::normal::{Dogleg, NORMAL_SHARE};
use super::{Formulation, NormalStep, Restoration};
use crate::error::{Error, check_finite};
use crate::linalg::null_space::NullSpace;
use crate::linalg::rectangular::Rectangular;
use crate::linalg::vector::{all_finite, assign, axpy, norm, zero};
use crate::method::local::{Context, Model};
use crate::method::metric::Metric;
use crate::method::progress::{Memory, Point, Step};
use crate::model::curvature::Linearization;
use crate::model::source::Fault;

/// Directions in which the Jacobian is below this share of its norm are null, to the accuracy of its entries: those of
/// the user's, and those from differences.
const EXACT_RANK_FLOOR: f64 = 1e-12;
const ESTIMATED_RANK_FLOOR: f64 = 1e-8;

/// By default a point is feasible once changing the variables by this share of their sizes could meet each constraint.
const FEASIBLE_SHARE: f64 = 1e-10;

#[derive(Debug, Clone, Default)]
pub(super) struct Equalities {
    jacobian: Arc<Rectangular>,
    exact: bool,
    linear: bool,
    sensitivity: Vec<f64>,
    /// Of the weighted Jacobian, in scaled variables.
    space: Option<Arc<NullSpace>>,
    weighted_values: Vec<f64>,
    /// Made when first needed, which at most rejected points is never.
    dogleg: OnceLock<Arc<Dogleg>>,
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
}

impl Formulation for Equalities {
    fn boxed(&self) -> Box<dyn Formulation> {
        Box::new(self.clone())
    }

    fn differentiate(&mut self, context: Context<'_>, point: &Point, sizes: &[f64]) -> Result<(), Fault> {
        let (x, m) = (&point.x, point.constraints.len());
        if !self.linear {
            let (jacobian, exact) = context.evaluator.jacobian(x, sizes, m)?;
            jacobian.check("jacobian", m, x.len())?;
            (self.jacobian, self.exact, self.linear) = (Arc::new(jacobian), exact, context.evaluator.is_linear(x)?);
        }
        Ok(())
    }

    fn linearization(&self) -> Option<Linearization<'_>> {
        Some(Linearization { jacobian: &self.jacobian, exact: self.exact, linear: self.linear })
    }

    fn estimate_multipliers(
        &mut self,
        context: Context<'_>,
        point: &mut Point,
        memory: &Memory,
        metric: &Metric,
        same_scaling: bool,
    ) -> Result<(), Fault> {
        let space = match self.space.take() {
            Some(space) if self.linear && same_scaling => space,
            earlier => {
                let floor = memory.rank_floor.max(if self.exact { EXACT_RANK_FLOOR } else { ESTIMATED_RANK_FLOOR });
                Arc::new(NullSpace::new(self.scaled_jacobian(&memory.weights, metric)?, floor, earlier.as_deref())?)
            }
        };
        let mut scaled = point.gradient.clone();
        metric.gradient_to_scaled(&mut scaled);
        point.multipliers = memory.weighted(&space.multipliers(&scaled));
        check_finite("multipliers", &point.multipliers)?;
        assign(&point.gradient, &mut point.residual);
        self.jacobian.add_transposed(1.0, &point.multipliers, &mut point.residual);
        (self.space, self.dogleg) = (Some(space), OnceLock::new());
        self.weighted_values = memory.weighted(&point.constraints);

        zero(point.constraints.len(), &mut self.sensitivity);
        for (i, sum) in self.sensitivity.iter_mut().enumerate() {
            self.jacobian.for_each_in_row(i, |j, value| *sum += value.abs() * memory.size(&point.x, j));
        }
        let allowed = |i: usize| context.settings.constraint_tolerance.unwrap_or(FEASIBLE_SHARE * self.sensitivity[i]);
        point.feasible = point.constraints.iter().enumerate().all(|(i, value)| value.abs() <= allowed(i));
        Ok(())
    }

    fn tangent_space(&self) -> Option<&NullSpace> {
        self.space.as_deref()
    }

    fn sensitivity(&self) -> &[f64] {
        &self.sensitivity
    }

    fn normal_step(&self, model: Model<'_>, radius: f64) -> Option<NormalStep> {
        let (space, dogleg) = self.dogleg()?;
        let (mut direction, complete) = dogleg.step(NORMAL_SHARE * radius);
        let (length, mut linearized) = (norm(&direction), space.jacobian.times(&direction));
        axpy(1.0, &self.weighted_values, &mut linearized);
        model.local.metric.step_to_user(&mut direction);
        Some(NormalStep { direction, length, complete, violation: norm(&linearized) })
    }

    fn correction(&self, model: Model<'_>, step: &Step, values: &[f64]) -> Option<Vec<f64>> {
        let mut off = values.to_vec();
        axpy(-1.0, &model.point.constraints, &mut off);
        axpy(-1.0, &self.jacobian.times(&step.direction), &mut off);
        let mut correction = self.space.as_ref()?.least_squares_step(&model.memory.weighted(&off));
        let usable = all_finite(&correction) && norm(&correction) <= step.length;
        model.local.metric.step_to_user(&mut correction);
        usable.then_some(correction)
    }

    fn violation_slope(&self, point: &Point) -> f64 {
        self.dogleg().map_or(0.0, |(_, dogleg)| norm(&dogleg.gradient) / point.violation)
    }

    fn restoration(&self, model: Model<'_>) -> Result<Option<Restoration>, Fault> {
        self.dogleg().map(|(space, dogleg)| Restoration::new(model, space.clone(), dogleg.clone())).transpose()
    }
}
