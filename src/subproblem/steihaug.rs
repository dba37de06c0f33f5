//! Steihaug, "The conjugate gradient method and trust regions in large scale optimization" (1983).

use super::frame::{Answer, Method, ScaledProblem, builtin_solver};
use crate::error::Error;
use crate::linalg::Operator;
use crate::linalg::cg::ConjugateGradients;
use crate::linalg::roots::steps_to_sphere;
use crate::linalg::vector::{assign, axpy, dot, norm};

builtin_solver! {
    /// `steihaug`: conjugate gradients, preconditioned by the metric, and cut off where they reach the boundary.
    ///
    /// It takes a ball or an ellipsoid, matrix-free. It is the cheapest solver, but on the boundary its point is only
    /// approximate, and with a zero gradient it stays at the origin.
    Steihaug(SteihaugMethod)
}

/// The first legs of the path are kept, since a smaller radius cuts the same path sooner.
const KEPT_LEGS: usize = 4;

#[derive(Debug, Clone, Default)]
struct SteihaugMethod {
    cg: ConjugateGradients,
    /// Directions, each with the step to the minimum along it.
    legs: [(Vec<f64>, Option<f64>); KEPT_LEGS],
    kept: usize,
}

impl Method for SteihaugMethod {
    const NAME: &'static str = "steihaug";

    fn run(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error> {
        let radius = problem.radius_for(Self::NAME)?;
        if problem.is_sphere() {
            let assumption = "a ball or an ellipsoid, not its surface";
            return Err(Error::Assumption { solver: Self::NAME, assumption, alternative: "gltr" });
        }
        let x = &mut answer.x;
        if problem.request.radius_only() {
            for (direction, step) in &self.legs[..self.kept] {
                match step_within(x, direction, *step, radius) {
                    Some(step) => axpy(step, direction, x),
                    None => return Ok(()),
                }
            }
            x.fill(0.0);
        }
        self.kept = 0;
        self.cg.start(-1.0, problem.gradient);
        let target = 0.5 * problem.request.tolerance() * problem.gradient_norm;
        while self.cg.residual_norm() > target && (answer.iterations == 0 || !problem.is_spent(problem.krylov_budget()))
        {
            answer.iterations += 1;
            let step = self.cg.propose(|v, out| problem.hessian.apply(v, out));
            if let Some(leg) = self.legs.get_mut(self.kept) {
                assign(&self.cg.direction, &mut leg.0);
                (leg.1, self.kept) = (step, self.kept + 1);
            }
            match step_within(x, &self.cg.direction, step, radius) {
                Some(step) => self.cg.take(step, x),
                None => return Ok(()),
            }
        }
        answer.multiplier = Some(0.0);
        Ok(())
    }
}

/// The step, if it stays inside. Otherwise `x` moves along the direction to the boundary.
fn step_within(x: &mut [f64], direction: &[f64], step: Option<f64>, radius: f64) -> Option<f64> {
    let length = norm(direction);
    let steps = steps_to_sphere(norm(x), dot(x, direction) / length, 1.0, radius);
    let reach = steps.map_or(0.0, |[near, far]| near.max(far)) / length;
    let inside = step.filter(|&step| step < reach);
    if inside.is_none() {
        axpy(reach, direction, x);
    }
    inside
}
