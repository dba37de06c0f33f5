//! Steps toward the constraints that are short in the energy norm `v'(H + δI)v`, not in the Euclidean one.
//!
//! On a fine grid, the shortest step that meets the constraints has kinks, which the Euclidean norm does not see. The
//! functions do: the step fails unless it is tiny, and the multipliers after it are wrong. The Hessian sees kinks too, so
//! the step of least energy has none, and it tends to a limit as the grid gets finer.

use crate::linalg::reduced::ReducedHessian;
use crate::linalg::vector::{all_finite, axpy, dot, norm};
use crate::method::quadratic::Model;

/// The Hessian is factorized for this alone if that takes at most so many products, or factorizations of the Jacobian.
const AFFORDABLE_PRODUCTS: f64 = 50.0;
const AFFORDABLE_JACOBIANS: f64 = 20.0;

/// The step may be so many times as long as the shortest. Convergence needs such a bound, and it keeps the step from
/// running along directions that cost no energy.
const LONGEST: f64 = 3.0;

/// With a convex model, the tangential step would go the same way anyhow, and the factor serves both steps.
const LONGEST_IF_CONVEX: f64 = 100.0;

/// A problem small enough for a basis is seldom a grid. Its shortest step is replaced only if this share of its energy
/// can be saved, since near a loss of rank the Hessian is mostly huge multipliers.
const KINKED: f64 = 0.9;

/// Where the step is too long, `δ` is raised by Newton's method, which aims at this share of the bound.
const AIM: f64 = 0.7;
const RAISES: usize = 8;

/// The shifts that are searched, as shares of the Hessian's largest entry, and the factor to which the least definite
/// one is found.
const SHIFTS: [f64; 2] = [1e-14, 1e2];
const RESOLUTION: f64 = 10.1;

#[derive(Debug)]
pub(super) struct Energy {
    /// `δ`, whose factor the reduced Hessian keeps.
    shift: f64,
    /// Whether the Hessian itself is definite on the null space.
    convex: bool,
    /// The step to the linearized constraints, in scaled variables.
    pub(super) step: Vec<f64>,
}

impl Energy {
    /// From the `shortest` step to the linearized constraints. There is none without an affordable factor.
    pub(super) fn new(model: Model<'_>, shortest: &[f64]) -> Option<Self> {
        let (reduced, space) =
            model.quadratic.factorizable.as_ref().zip(model.quadratic.formulation.tangent_space())?;
        let like_jacobian = reduced.cost_beside(space).is_some_and(|cost| cost <= AFFORDABLE_JACOBIANS);
        (space.is_explicit() || like_jacobian || reduced.cost() <= AFFORDABLE_PRODUCTS).then_some(())?;
        let mut shift = definite_shift(reduced)?;
        let convex = shift == 0.0;
        let longest = if convex { LONGEST_IF_CONVEX } else { LONGEST } * norm(shortest);
        let force = model.tangential_force(shortest);
        for _ in 0..RAISES {
            let mut slide = force.clone();
            reduced.solve(&mut slide);
            let length = norm(&slide);
            if length <= longest {
                let wanted = !space.is_explicit() || dot(&force, &slide) >= KINKED * model.energy(shortest, shift);
                return wanted.then(|| Self { shift, convex, step: model.slid(shortest, &slide) });
            }
            let mut softness = slide.clone();
            reduced.solve(&mut softness);
            shift += (length / (AIM * longest) - 1.0) * length * (length / dot(&slide, &softness));
            (shift.is_finite() && reduced.factorize(shift)).then(|| reduced.keep())?;
        }
        None
    }

    /// The step of least energy that changes the constraints as `shortest` does.
    pub(super) fn smoothed(&self, model: Model<'_>, shortest: &[f64]) -> Option<Vec<f64>> {
        let reduced = model.quadratic.factorizable.as_ref().filter(|reduced| reduced.factorize(self.shift))?;
        let mut slide = model.tangential_force(shortest);
        reduced.solve(&mut slide);
        all_finite(&slide).then(|| model.slid(shortest, &slide))
    }

    /// The length of the tangential step with `H + δI` in place of a Hessian that is not definite.
    pub(super) fn convex_length(&self, model: Model<'_>) -> Option<f64> {
        let reduced =
            model.quadratic.factorizable.as_ref().filter(|reduced| !self.convex && reduced.factorize(self.shift))?;
        let mut step = model.tangential(model.point.lagrangian_gradient.clone());
        reduced.solve(&mut step);
        Some(norm(&step))
    }
}

/// Zero if the Hessian is definite on the null space, and else about the least shift that makes it so. Keeps its factor.
fn definite_shift(reduced: &ReducedHessian) -> Option<f64> {
    let keeps = |shift: f64| reduced.factorize(shift).then(|| reduced.keep()).is_some();
    if keeps(0.0) {
        return Some(0.0);
    }
    let [mut low, mut high] = SHIFTS.map(|share| share * reduced.size());
    if !(low.is_normal() && high.is_normal()) {
        return None;
    }
    while high > RESOLUTION * low {
        let middle = low.sqrt() * high.sqrt();
        *(if keeps(middle) { &mut high } else { &mut low }) = middle;
    }
    keeps(high).then_some(high)
}

impl Model<'_> {
    /// A gradient in the subproblem's variables. Without a basis, the factor projects it by itself.
    fn tangential(self, mut gradient: Vec<f64>) -> Vec<f64> {
        match self.quadratic.formulation.tangent_space() {
            Some(space) if space.is_explicit() => self.quadratic.project(&mut gradient),
            _ => self.quadratic.metric.gradient_to_scaled(&mut gradient),
        }
        gradient
    }

    /// `H·step`, for a step in scaled variables.
    fn tangential_force(self, step: &[f64]) -> Vec<f64> {
        let mut step = step.to_vec();
        self.quadratic.metric.step_to_user(&mut step);
        self.tangential(self.hessian_product(&step))
    }

    /// `v'(H + shift·I)v`, for a step in scaled variables. It is infinite unless it is positive.
    fn energy(self, v: &[f64], shift: f64) -> f64 {
        let mut step = v.to_vec();
        self.quadratic.metric.step_to_user(&mut step);
        let energy = dot(&step, &self.hessian_product(&step)) + shift * dot(v, v);
        if energy > 0.0 { energy } else { f64::INFINITY }
    }

    /// `step`, less a move in the subproblem's variables.
    fn slid(self, step: &[f64], slide: &[f64]) -> Vec<f64> {
        let (mut step, mut lifted) = (step.to_vec(), vec![0.0; step.len()]);
        self.quadratic.formulation.tangent_space().inspect(|space| space.lift(slide, &mut lifted));
        axpy(-1.0, &lifted, &mut step);
        step
    }
}
