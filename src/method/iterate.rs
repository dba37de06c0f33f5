//! A point with its values and first derivatives, and the best one so far.

use super::standing::Standing;
use crate::linalg::vector::{assign, max_abs};
use crate::model::differences::Spacing;

#[derive(Debug, Clone, Default)]
pub(super) struct Iterate {
    pub(super) x: Vec<f64>,
    pub(super) cost: f64,
    pub(super) constraints: Vec<f64>,
    /// How far each is beyond its limits.
    pub(super) excess: Vec<f64>,
    /// The norm of that, with the weights.
    pub(super) violation: f64,
    pub(super) feasible: bool,
    pub(super) gradient: Vec<f64>,
    /// The largest error in an entry of the gradient, if that comes from differences.
    pub(super) gradient_error: f64,
    pub(super) multipliers: Vec<f64>,
    /// Those of the model whose step led here, or of an earlier run. They say which inequalities to expect.
    pub(super) forecast: Vec<f64>,
    pub(super) standing: Standing,
    pub(super) lagrangian_gradient: Vec<f64>,
    /// The scales as they were when the derivatives were taken: for differences, and for the trust region.
    pub(super) spacing: Spacing,
    pub(super) shape: Vec<f64>,
    /// Whether what is estimated here is as accurate as the measured noise allows.
    pub(super) refined: bool,
}

impl Iterate {
    pub(super) fn gradient_norm(&self) -> f64 {
        max_abs(&self.lagrangian_gradient)
    }

    pub(super) fn is_sound(&self, n: usize) -> bool {
        [&self.x, &self.gradient, &self.lagrangian_gradient, &self.spacing.sizes].iter().all(|vector| vector.len() == n)
            && [0, n].contains(&self.shape.len())
            && [&self.multipliers, &self.excess].iter().all(|vector| vector.len() == self.constraints.len())
            && [0, self.constraints.len()].contains(&self.forecast.len())
            && self.standing.is_sound(n, self.constraints.len())
    }
}

/// What a report needs of a point.
#[derive(Debug, Clone, Default)]
pub(super) struct Best {
    pub(super) x: Vec<f64>,
    pub(super) cost: f64,
    pub(super) gradient_norm: f64,
    /// The largest excess of a constraint, without weights.
    pub(super) violation: f64,
    pub(super) multipliers: Vec<f64>,
    pub(super) standing: Standing,
    pub(super) feasible: bool,
}

impl Best {
    pub(super) fn set(&mut self, point: &Iterate) {
        assign(&point.x, &mut self.x);
        assign(&point.multipliers, &mut self.multipliers);
        self.standing.clone_from(&point.standing);
        (self.cost, self.feasible) = (point.cost, point.feasible);
        (self.gradient_norm, self.violation) = (point.gradient_norm(), max_abs(&point.excess));
    }

    pub(super) fn is_worse_than(&self, point: &Iterate) -> bool {
        match (point.feasible, self.feasible) {
            (true, true) => point.cost <= self.cost,
            (false, false) => max_abs(&point.excess) <= self.violation,
            (feasible, _) => feasible,
        }
    }
}
