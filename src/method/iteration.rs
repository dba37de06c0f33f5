//! What callbacks, observers and the log are told of one iteration.

use std::fmt::{self, Display, Formatter};

use argmin::core::KV;
use argmin::kv;

use super::driver::Tried;
use crate::model::Evaluations;
use crate::subproblem::Work;

/// A run after one of its iterations, as [`on_iteration`](crate::Minimize::on_iteration) shows it. It prints as a row of
/// the [progress table](crate::Minimize::print_progress).
///
/// The point is the current one. A step may go uphill, so that need not be the best so far.
#[derive(Debug, Clone, Copy)]
pub struct Iteration<'a> {
    pub(super) number: u64,
    pub(super) x: &'a [f64],
    pub(super) cost: f64,
    pub(super) gradient: &'a [f64],
    pub(super) gradient_norm: f64,
    pub(super) violation: f64,
    pub(super) tried: Tried,
    pub(super) evaluations: Evaluations,
    pub(super) work: Work,
}

impl<'a> Iteration<'a> {
    pub(crate) const HEADER: &'static str =
        " iter               cost   gradient  violation     radius       step      ratio taken products factors";

    /// The steps tried so far, this one included.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// The entries of the point.
    pub fn x(&self) -> &'a [f64] {
        self.x
    }

    /// The cost at the point, feasible or not.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// The cost's gradient, as given or estimated.
    pub fn gradient(&self) -> &'a [f64] {
        self.gradient
    }

    /// As [`Report::gradient_norm`](super::Report::gradient_norm).
    pub fn gradient_norm(&self) -> f64 {
        self.gradient_norm
    }

    /// As [`Report::violation`](super::Report::violation).
    pub fn violation(&self) -> f64 {
        self.violation
    }

    /// The radius in which the step was sought.
    pub fn radius(&self) -> f64 {
        self.tried.radius
    }

    /// The step's length, in the trust region's norm.
    pub fn step_norm(&self) -> f64 {
        self.tried.step_norm
    }

    /// The step's actual gain over the predicted one. It is negative uphill, and −∞ where the functions are not defined.
    pub fn ratio(&self) -> f64 {
        self.tried.ratio
    }

    /// Whether the step was taken.
    pub fn accepted(&self) -> bool {
        self.tried.accepted
    }

    /// The calls of the user's functions since the start.
    pub fn evaluations(&self) -> Evaluations {
        self.evaluations
    }

    /// This iteration's work on subproblems, which finds the next step.
    pub fn work(&self) -> Work {
        self.work
    }

    pub(super) fn for_observers(&self) -> KV {
        kv!(
            "objective" => self.cost;
            "gradient_norm" => self.gradient_norm;
            "violation" => self.violation;
            "radius" => self.tried.radius;
            "step_norm" => self.tried.step_norm;
            "ratio" => self.tried.ratio;
            "accepted" => self.tried.accepted;
            "inner_iterations" => self.work.iterations;
            "products" => self.work.products;
            "factorizations" => self.work.factorizations;
        )
    }
}

impl Display for Iteration<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Tried { radius, step_norm, ratio, accepted } = self.tried;
        write!(f, "{:>5} {:>18.10e}", self.number, self.cost)?;
        for value in [self.gradient_norm, self.violation, radius, step_norm, ratio] {
            write!(f, " {value:>10.2e}")?;
        }
        let taken = if accepted { "yes" } else { "no" };
        write!(f, " {taken:>5} {:>8} {:>7}", self.work.products, self.work.factorizations)
    }
}
