//! No constraints: every point is feasible, and steps may go anywhere.

use super::{Formulation, NormalStep, Restoration};
use crate::linalg::null_space::NullSpace;
use crate::linalg::vector::assign;
use crate::method::local::{Context, Model};
use crate::method::metric::Metric;
use crate::method::progress::{Memory, Point, Step};
use crate::model::curvature::Linearization;
use crate::model::source::Fault;

#[derive(Debug, Clone, Copy)]
pub(super) struct Unconstrained;

impl Formulation for Unconstrained {
    fn boxed(&self) -> Box<dyn Formulation> {
        Box::new(Self)
    }

    fn differentiate(&mut self, _: Context<'_>, _: &Point, _: &[f64]) -> Result<(), Fault> {
        Ok(())
    }

    fn linearization(&self) -> Option<Linearization<'_>> {
        None
    }

    fn estimate_multipliers(
        &mut self,
        _: Context<'_>,
        point: &mut Point,
        _: &Memory,
        _: &Metric,
        _: bool,
    ) -> Result<(), Fault> {
        assign(&point.gradient, &mut point.residual);
        point.feasible = true;
        Ok(())
    }

    fn tangent_space(&self) -> Option<&NullSpace> {
        None
    }

    fn sensitivity(&self) -> &[f64] {
        &[]
    }

    fn normal_step(&self, _: Model<'_>, _: f64) -> Option<NormalStep> {
        None
    }

    fn correction(&self, _: Model<'_>, _: &Step, _: &[f64]) -> Option<Vec<f64>> {
        None
    }

    fn violation_slope(&self, _: &Point) -> f64 {
        0.0
    }

    fn restoration(&self, _: Model<'_>) -> Result<Option<Restoration>, Fault> {
        Ok(None)
    }
}
