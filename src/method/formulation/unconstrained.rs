//! No constraints: every point is feasible, and steps may go anywhere.

use super::{Diagnosis, Formulation, NormalStep, Restoration};
use crate::error::Error;
use crate::linalg::SymmetricMatrix;
use crate::linalg::null_space::NullSpace;
use crate::linalg::vector::assign;
use crate::method::iterate::Iterate;
use crate::method::metric::Metric;
use crate::method::noise::Noise;
use crate::method::quadratic::{Context, Model};
use crate::method::scales::Scales;
use crate::method::step::Step;
use crate::model::hessian::Linearization;
use crate::model::source::Fault;

#[derive(Debug, Clone, Copy)]
pub(super) struct Unconstrained;

impl Formulation for Unconstrained {
    fn boxed(&self) -> Box<dyn Formulation> {
        Box::new(Self)
    }

    fn differentiate(&mut self, _: Context<'_>, _: &Iterate) -> Result<(), Fault> {
        Ok(())
    }

    fn linearization(&self) -> Option<Linearization<'_>> {
        None
    }

    fn estimate_multipliers(
        &mut self,
        _: Context<'_>,
        point: &mut Iterate,
        _: (&Scales, &Noise),
        _: &Metric,
        _: bool,
    ) -> Result<(), Fault> {
        assign(&point.gradient, &mut point.lagrangian_gradient);
        point.feasible = true;
        Ok(())
    }

    fn tangent_space(&self) -> Option<&NullSpace> {
        None
    }

    fn pose_metric(&self, matrix: &SymmetricMatrix, metric: &mut Metric) -> Result<(), Error> {
        metric.set_matrix(matrix, true)
    }

    fn weights(&self, _: Context<'_>, _: &Iterate, _: &Scales) -> Vec<f64> {
        Vec::new()
    }

    fn violation_rounding(&self) -> f64 {
        0.0
    }

    fn diagnose(&self, _: Model<'_>) -> Diagnosis {
        Diagnosis::default()
    }

    fn retract(&self, _: Model<'_>, _: &mut [f64]) -> Result<Option<f64>, Fault> {
        Ok(Some(0.0))
    }

    fn normal_step(&self, _: Model<'_>, _: f64) -> Option<NormalStep> {
        None
    }

    fn correction(&self, _: Model<'_>, _: &Step, _: &[f64]) -> Option<Vec<f64>> {
        None
    }

    fn violation_slope(&self, _: Model<'_>) -> f64 {
        0.0
    }

    fn restoration(&self, _: Model<'_>) -> Result<Option<Restoration>, Fault> {
        Ok(None)
    }
}
