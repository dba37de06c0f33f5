//! Everything about a run that cannot be computed again from its current point. This is what a checkpoint holds.

use super::Verdict;
use super::acceptance::Merit;
use super::radius::Radius;
use super::report::Tally;
use crate::linalg::vector::{assign, max_abs};
use crate::model::quasi_newton::QuasiNewton;

#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Point {
    pub(super) x: Vec<f64>,
    /// The least size of each variable, for differences.
    pub(super) typical: Vec<f64>,
    pub(super) cost: f64,
    pub(super) constraints: Vec<f64>,
    /// The norm of the weighted constraints.
    pub(super) violation: f64,
    pub(super) gradient: Vec<f64>,
    pub(super) exact_gradient: bool,
    pub(super) multipliers: Vec<f64>,
    /// The gradient of the Lagrangian.
    pub(super) residual: Vec<f64>,
    pub(super) feasible: bool,
}

/// What a report needs of a point.
#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Record {
    pub(super) x: Vec<f64>,
    pub(super) cost: f64,
    pub(super) gradient_norm: f64,
    pub(super) violation: f64,
    pub(super) multipliers: Vec<f64>,
    pub(super) feasible: bool,
}

impl Record {
    pub(super) fn set(&mut self, point: &Point) {
        assign(&point.x, &mut self.x);
        assign(&point.multipliers, &mut self.multipliers);
        (self.cost, self.feasible) = (point.cost, point.feasible);
        (self.gradient_norm, self.violation) = (max_abs(&point.residual), max_abs(&point.constraints));
    }

    pub(super) fn is_worse_than(&self, point: &Point) -> bool {
        match (point.feasible, self.feasible) {
            (true, true) => point.cost <= self.cost,
            (false, false) => max_abs(&point.constraints) <= self.violation,
            (feasible, _) => feasible,
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Purpose {
    /// The subproblem solver's step, with a normal step if there are constraints.
    #[default]
    Descent,
    /// Along negative curvature, away from a stationary point.
    Escape,
    /// Toward feasibility alone.
    Restoration,
}

/// A step, and what the model says of it.
#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Step {
    pub(super) purpose: Purpose,
    pub(super) direction: Vec<f64>,
    /// In the trust region's norm.
    pub(super) length: f64,
    /// The change of the model. For restoration, that models half the squared violation.
    pub(super) change: f64,
    /// The linear part of that change.
    pub(super) slope: f64,
    /// The violation of the linearized constraints after the step.
    pub(super) violation: f64,
    /// Whether the radius did not hold it back.
    pub(super) interior: bool,
    /// Whether a factorization vouches that it is the Newton step of a convex model.
    pub(super) proved: bool,
    /// The multiple of the step to try.
    pub(super) stretch: f64,
}

impl Step {
    /// Whether the step leads from one point exactly to the other.
    pub(super) fn leads(&self, from: &[f64], to: &[f64]) -> bool {
        from.iter().zip(&self.direction).map(|(x, s)| x + self.stretch * s).eq(to.iter().copied())
    }
}

/// One call of the subproblem solver.
#[derive(Debug, Clone, Copy, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Attempt {
    pub(super) radius: f64,
    /// How far an indefinite metric is shifted.
    pub(super) shift: u8,
}

/// What carries over from one point's model to the next.
#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Memory {
    /// The least size of each variable, for the tests of convergence.
    pub(super) floors: Vec<f64>,
    /// The share of each variable's magnitude that counts as its size, the rest being an offset; empty while all is.
    pub(super) shares: Vec<f64>,
    /// The constraints' weights in the violation.
    pub(super) weights: Vec<f64>,
    /// Directions in which the Jacobian is below this share of its norm count as free. Zero until the run is stuck.
    pub(super) rank_floor: f64,
    /// The adaptive sizes of the variables; empty while there are none.
    pub(super) adaptive: Vec<f64>,
    /// Those in use at the current point. With constraints they lag one point behind.
    pub(super) earlier_adaptive: Vec<f64>,
    pub(super) quasi_newton: Option<QuasiNewton>,
}

#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Progress {
    pub(super) point: Point,
    pub(super) best: Record,
    pub(super) memory: Memory,
    /// The step to try next.
    pub(super) step: Step,
    /// The last step taken.
    pub(super) last_step: Vec<f64>,
    /// Whether it behaved as Newton steps do near a minimizer whose Hessian is singular.
    pub(super) creeping: bool,
    pub(super) radius: Radius,
    pub(super) shift: u8,
    /// The solves at this point. A resumed run repeats them, so that the solver has the same work to reuse.
    pub(super) attempts: Vec<Attempt>,
    pub(super) merit: Merit,
    /// The steps rejected at this point.
    pub(super) rejections: u32,
    /// The iterations since the merit or the gradient last fell by more than noise, and that gradient.
    pub(super) idle: u32,
    pub(super) least_residual: f64,
    /// The largest entry or typical size of the first point, its cost, and the largest entry of any gradient so far.
    pub(super) first_size: f64,
    pub(super) first_cost: f64,
    pub(super) largest_gradient: f64,
    pub(super) tally: Tally,
    pub(super) verdict: Option<Verdict>,
    /// The verdict that stands if the escape from this point fails.
    pub(super) reprieved: Option<Verdict>,
    pub(super) curvature_certified: bool,
}

impl Progress {
    /// Starts the records from the first point.
    pub(super) fn open(&mut self, radius: f64) {
        let point = &self.point;
        self.best.set(point);
        self.merit.forget(point);
        (self.first_size, self.first_cost) = (max_abs(&point.x).max(max_abs(&point.typical)), point.cost);
        (self.largest_gradient, self.least_residual) = (max_abs(&point.residual), f64::MAX);
        (self.step.direction, self.last_step) = (vec![0.0; point.x.len()], vec![0.0; point.x.len()]);
        self.radius = Radius::new(radius);
    }

    /// Whether all sizes agree, as they do unless a checkpoint is damaged or belongs to another problem.
    pub(super) fn is_sound(&self, n: usize) -> bool {
        let (Self { point, best, memory, step, .. }, m) = (self, self.point.constraints.len());
        let full = [
            &point.x,
            &point.gradient,
            &point.residual,
            &best.x,
            &point.typical,
            &memory.floors,
            &step.direction,
            &self.last_step,
        ];
        full.iter().all(|vector| vector.len() == n)
            && [&point.multipliers, &memory.weights].iter().all(|vector| vector.len() == m)
            && [&memory.shares, &memory.adaptive, &memory.earlier_adaptive]
                .iter()
                .all(|sizes| [0, n].contains(&sizes.len()))
            && memory.quasi_newton.as_ref().is_none_or(|matrix| matrix.is_sound(n))
    }
}
