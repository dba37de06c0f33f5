//! Equality constraints, by the composite steps of Byrd and Omojokun.

use std::sync::{Arc, OnceLock};

use super::energy::Energy;
use super::linearized::{Linearized, retract};
use super::normal::{Dogleg, NORMAL_SHARE};
use super::{Diagnosis, Formulation, NormalStep, Restoration};
use crate::error::{Error, check_finite};
use crate::linalg::SymmetricMatrix;
use crate::linalg::null_space::NullSpace;
use crate::linalg::rectangular::Rectangular;
use crate::linalg::vector::{all_finite, assign, axpy, norm, scale};
use crate::method::iterate::Iterate;
use crate::method::metric::Metric;
use crate::method::noise::Noise;
use crate::method::quadratic::{Context, Model};
use crate::method::scales::Scales;
use crate::method::step::Step;
use crate::model::hessian::Linearization;
use crate::model::source::Fault;

/// The step of least energy, cut off at the radius, must do this share of what the dogleg does for feasibility.
const DOGLEG_SHARE: f64 = 0.1;

/// The constraints are far while the normal step is at least these shares of the convex model's tangential step, and of
/// the radius.
const FAR_BY_STEP: f64 = 1e-2;
const FAR_BY_RADIUS: f64 = 1e-3;

#[derive(Debug, Clone, Default)]
pub(super) struct Equalities {
    linearized: Linearized,
    /// Of the weighted Jacobian, in scaled variables.
    space: Option<Arc<NullSpace>>,
    weighted_values: Vec<f64>,
    /// Made when first needed, which at most rejected points is never.
    dogleg: OnceLock<Arc<Dogleg>>,
    energy: OnceLock<Option<Arc<Energy>>>,
}

impl Equalities {
    fn dogleg(&self) -> Option<(&Arc<NullSpace>, &Arc<Dogleg>)> {
        let space = self.space.as_ref()?;
        Some((space, self.dogleg.get_or_init(|| Arc::new(Dogleg::new(space, &self.weighted_values)))))
    }

    fn energy(&self, model: Model<'_>) -> Option<&Energy> {
        // Linear constraints that are met need no normal steps, and a quasi-Newton matrix does not see kinks.
        let useless =
            (self.linearized.linear && model.point.feasible) || model.quadratic.hessian.quasi_newton().is_some();
        let (_, dogleg) = self.dogleg().filter(|_| !useless)?;
        self.energy.get_or_init(|| Energy::new(model, &dogleg.newton).map(Arc::new)).as_deref()
    }
}

impl Formulation for Equalities {
    fn boxed(&self) -> Box<dyn Formulation> {
        Box::new(self.clone())
    }

    fn differentiate(&mut self, context: Context<'_>, point: &Iterate) -> Result<(), Fault> {
        self.linearized.differentiate(context, point)
    }

    fn linearization(&self) -> Option<Linearization<'_>> {
        self.linearized.linearization()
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
            Some(space) if self.linearized.linear && same_scaling => space,
            earlier => {
                let scaled = self.linearized.scaled(&scales.weights, metric)?;
                Arc::new(NullSpace::new(scaled, self.linearized.rank_floor(scales), earlier.as_deref())?)
            }
        };
        let mut scaled = point.gradient.clone();
        metric.gradient_to_scaled(&mut scaled);
        point.multipliers = scales.weighted(&space.multipliers(&scaled));
        check_finite("multipliers", &point.multipliers)?;
        assign(&point.gradient, &mut point.lagrangian_gradient);
        self.linearized.jacobian.add_transposed(1.0, &point.multipliers, &mut point.lagrangian_gradient);
        (self.space, self.dogleg) = (Some(space), OnceLock::new());
        self.weighted_values = scales.weighted(&point.excess);
        self.linearized.judge(context, point, (scales, noise));
        Ok(())
    }

    fn tangent_space(&self) -> Option<&NullSpace> {
        self.space.as_deref()
    }

    fn pose_metric(&self, matrix: &SymmetricMatrix, metric: &mut Metric) -> Result<(), Error> {
        metric.set_matrix(matrix, false)?;
        if matches!(*self.linearized.jacobian, Rectangular::Sparse(_)) {
            metric.keep_diagonal();
        }
        Ok(())
    }

    fn weights(&self, context: Context<'_>, point: &Iterate, scales: &Scales) -> Vec<f64> {
        self.linearized.weights(context, point, scales)
    }

    fn violation_rounding(&self) -> f64 {
        self.linearized.violation_rounding
    }

    fn diagnose(&self, model: Model<'_>) -> Diagnosis {
        self.space.as_ref().map(|space| self.linearized.diagnose(model, &space.jacobian)).unwrap_or_default()
    }

    fn retract(&self, model: Model<'_>, step: &mut [f64]) -> Result<Option<f64>, Fault> {
        let Some(space) = &self.space else { return Ok(None) };
        let found = retract(model, step, |i| Some(model.point.constraints[i]), |off| space.least_squares_step(off))?;
        Ok(found.map(|found| found.priced))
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

    fn violation_slope(&self, model: Model<'_>) -> f64 {
        self.dogleg().map_or(0.0, |(_, dogleg)| norm(&dogleg.gradient) / model.point.violation)
    }

    fn restoration(&self, model: Model<'_>) -> Result<Option<Restoration>, Fault> {
        let Some((space, dogleg)) = self.dogleg() else { return Ok(None) };
        Restoration::new(model, Arc::new(space.jacobian.clone()), None, norm(&dogleg.newton)).map(Some)
    }
}
