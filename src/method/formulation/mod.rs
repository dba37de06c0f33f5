//! How constraints enter the method. One [`Formulation`] is chosen at the start, so that nothing else asks for them.

mod energy;
mod equalities;
mod inequalities;
mod linearized;
mod normal;
mod restoration;
mod unconstrained;

use std::fmt::Debug;

use self::equalities::Equalities;
pub(super) use self::inequalities::Inequalities;
pub(super) use self::normal::NORMAL_SHARE;
pub(super) use self::restoration::Restoration;
use self::unconstrained::Unconstrained;
use super::iterate::Iterate;
use super::metric::Metric;
use super::noise::Noise;
use super::quadratic::{Context, Model};
use super::scales::Scales;
use super::step::Step;
use crate::error::Error;
use crate::linalg::SymmetricMatrix;
use crate::linalg::null_space::NullSpace;
use crate::model::hessian::Linearization;
use crate::model::layout::Layout;
use crate::model::source::Fault;

pub(super) fn choose(layout: &Layout) -> Box<dyn Formulation> {
    let limits = layout.limits();
    match (layout.bounds().is_empty() && limits.lower == limits.upper, limits.is_empty()) {
        (true, true) => Box::new(Unconstrained),
        (true, false) => Box::new(Equalities::default()),
        (false, _) => Box::new(Inequalities::default()),
    }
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
    /// The most that the tangential step should add to it.
    pub(super) room: f64,
}

/// How far the linearized constraints can be believed.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Diagnosis {
    /// A constraint that is not met has all but dropped out of the violation, as its gradient has shrunk.
    pub(super) faded: bool,
    /// The multipliers leave much of the cost's gradient, at a point that is about feasible.
    pub(super) sloping: bool,
    /// They are huge too.
    pub(super) pinned: bool,
    /// The rounding in `J'y`, and so in the Lagrangian's gradient.
    pub(super) multiplier_rounding: f64,
    /// The largest product of an inequality's multiplier and the room that is left to its limit.
    pub(super) complementarity: f64,
}

/// The constraints around one point. The one for a trial point starts as a copy of the current point's, and so can keep
/// what has not changed.
pub(super) trait Formulation: Debug + Send + Sync {
    fn boxed(&self) -> Box<dyn Formulation>;

    /// The limits, if which of them hold can change. Steps and claims must then look beyond the present ones.
    fn inequalities(&self) -> Option<&Inequalities> {
        None
    }

    /// Evaluates the constraints' first derivatives.
    fn differentiate(&mut self, context: Context<'_>, point: &Iterate) -> Result<(), Fault>;

    fn linearization(&self) -> Option<Linearization<'_>>;

    /// Sets the point's multipliers, its Lagrangian's gradient and whether it is feasible. `same_scaling` says that the
    /// metric and the weights are those of the last call.
    fn estimate_multipliers(
        &mut self,
        context: Context<'_>,
        point: &mut Iterate,
        scales: (&Scales, &Noise),
        metric: &Metric,
        same_scaling: bool,
    ) -> Result<(), Fault>;

    /// The variables that no bound holds, unless that is all of them.
    fn free_variables(&self) -> Option<&[usize]> {
        None
    }

    /// The space of the subproblem's steps, in the scaled free variables, unless that is the whole space.
    fn tangent_space(&self) -> Option<&NullSpace>;

    /// Makes `metric` of the user's matrix, in the form that the subproblems can take.
    fn pose_metric(&self, matrix: &SymmetricMatrix, metric: &mut Metric) -> Result<(), Error>;

    /// Weights that give the constraints' gradients the same length here.
    fn weights(&self, context: Context<'_>, point: &Iterate, scales: &Scales) -> Vec<f64>;

    /// The rounding in the violation.
    fn violation_rounding(&self) -> f64;

    fn diagnose(&self, model: Model<'_>) -> Diagnosis;

    /// Brings the end of `step` back to the level that the constraints have at the point. Returns what is left of their
    /// change, priced by the multipliers, or nothing if it fails.
    fn retract(&self, model: Model<'_>, step: &mut [f64]) -> Result<Option<f64>, Fault>;

    /// The shortest step to the linearized constraints, in scaled variables. It is empty if there are none.
    fn shortest_step(&self) -> &[f64] {
        &[]
    }

    /// Forgets what depends on the Hessian.
    fn forget_hessian(&mut self) {}

    fn normal_step(&self, model: Model<'_>, radius: f64) -> Option<NormalStep>;

    /// The second-order correction: a short move from the end of `step`, where the constraints are `off` the level that
    /// their linearization promised, back to that level. There is none if it would be longer than the step.
    fn correction(&self, model: Model<'_>, step: &Step, off: &[f64]) -> Option<Vec<f64>>;

    /// The length of the violation's gradient, in scaled variables.
    fn violation_slope(&self, model: Model<'_>) -> f64;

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
        Box::new(Unconstrained)
    }
}
