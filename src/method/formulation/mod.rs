//! How constraints enter the method. One [`Formulation`] is chosen at the start, so that nothing else asks for them.

mod equalities;
mod normal;
mod restoration;
mod unconstrained;

use std::fmt::Debug;

use self::equalities::Equalities;
pub(super) use self::restoration::Restoration;
use self::unconstrained::Unconstrained;
use super::local::{Context, Model};
use super::metric::Metric;
use super::progress::{Memory, Point, Step};
use crate::linalg::null_space::NullSpace;
use crate::model::curvature::Linearization;
use crate::model::source::Fault;

/// The formulation for so many constraints.
pub(super) fn choose(constraints: usize) -> Box<dyn Formulation> {
    if constraints == 0 { Box::new(Unconstrained) } else { Box::new(Equalities::default()) }
}

/// The part of a step that leads toward the linearized constraints.
#[derive(Debug)]
pub(super) struct NormalStep {
    /// In the user's variables.
    pub(super) direction: Vec<f64>,
    /// In the trust region's norm.
    pub(super) length: f64,
    /// Whether the radius did not hold it back.
    pub(super) complete: bool,
    /// The violation of the linearized constraints after it.
    pub(super) violation: f64,
}

/// The constraints around one point. The one for a trial point starts as a copy of the current point's, and so can keep
/// what has not changed.
pub(super) trait Formulation: Debug + Send + Sync {
    fn boxed(&self) -> Box<dyn Formulation>;

    /// Evaluates the constraints' first derivatives.
    fn differentiate(&mut self, context: Context<'_>, point: &Point, sizes: &[f64]) -> Result<(), Fault>;

    fn linearization(&self) -> Option<Linearization<'_>>;

    /// Sets the point's multipliers, its Lagrangian's gradient and whether it is feasible. `same_scaling` says that the
    /// metric and the weights are those of the last call.
    fn estimate_multipliers(
        &mut self,
        context: Context<'_>,
        point: &mut Point,
        memory: &Memory,
        metric: &Metric,
        same_scaling: bool,
    ) -> Result<(), Fault>;

    /// The space of the subproblem's steps, in scaled variables, unless that is the whole space.
    fn tangent_space(&self) -> Option<&NullSpace>;

    /// For each constraint, how much it changes when the variables change by their sizes.
    fn sensitivity(&self) -> &[f64];

    fn normal_step(&self, model: Model<'_>, radius: f64) -> Option<NormalStep>;

    /// The second-order correction: the shortest move from the end of `step`, where the constraints have `values`, back
    /// to the level that their linearization promised. There is none if it would be longer than the step.
    fn correction(&self, model: Model<'_>, step: &Step, values: &[f64]) -> Option<Vec<f64>>;

    /// The length of the violation's gradient, in scaled variables.
    fn violation_slope(&self, point: &Point) -> f64;

    /// The model for steps toward feasibility alone.
    fn restoration(&self, model: Model<'_>) -> Result<Option<Restoration>, Fault>;
}

impl Clone for Box<dyn Formulation> {
    fn clone(&self) -> Self {
        self.boxed()
    }
}

impl Default for Box<dyn Formulation> {
    fn default() -> Self {
        choose(0)
    }
}
