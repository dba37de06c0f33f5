//! Lower bounds from products alone. Their rounding is relative to the matrices' norms, and is charged to the bound.

use super::{Bound, Stationary};
use crate::linalg::Operator;
use crate::linalg::lanczos::Lanczos;
use crate::linalg::vector::{assign, axpy, dot, norm};
use crate::subproblem::frame::{Deflation, Proof, ScaledProblem, Test, lanczos_test};

/// The shares of the allowed gap for the residual and for its rounding. Their roots add up to less than one.
const SHARES: [f64; 2] = [0.8, 0.01];

impl Stationary<'_> {
    /// The bound that a method's own proof gives.
    pub(super) fn proved(&self, proof: Proof, deflation: Option<&Deflation>) -> Option<Bound> {
        let value = match deflation {
            None => self.lagrangian(0.0)? - self.accuracy.gap(norm(self.residual), proof.curvature),
            Some(deflation) => self.lagrangian(deflation.nudge)? - self.deflated_gap(proof.curvature, deflation)?,
        };
        Some(Bound::new(value, proof.grounds)).filter(|_| value.is_finite())
    }

    /// With `v'Kv = θ`, `‖Kv − θv‖ = ρ` and `K ⪰ γ` across `v`, the gap is at most that of a problem in two variables.
    fn deflated_gap(&self, curvature: f64, Deflation { vector, nudge }: &Deflation) -> Option<f64> {
        let (problem, [weight, multiplier]) = (self.problem, self.weights);
        let (mut product, mut residual) = (vec![0.0; vector.len()], self.nudged_residual(*nudge));
        problem.apply_pencil(weight, multiplier + nudge, vector, &mut product);
        let (theta, along) = (dot(vector, &product), dot(vector, &residual));
        axpy(-theta, vector, &mut product);
        axpy(-along, vector, &mut residual);
        let [noise, blind] = [self.accuracy.noise, self.accuracy.blind];
        let (rho, across) = (norm(&product) + blind, norm(&residual) + noise);
        // A matrix-free norm is an estimate from below, so the nudge counts twice.
        let gamma = curvature - blind - 2.0 * nudge.abs() * problem.constraint_hessian.norm;
        let schur = theta - blind - rho * rho / gamma;
        let pull = along.abs() + noise + rho * across / gamma;
        (gamma > 0.0 && schur > 0.0).then(|| (across * across / gamma + pull * pull / schur) / 2.0)
    }

    /// Runs Lanczos from a random start, to show that the optimum is at least the goal.
    pub(super) fn by_lanczos(&self, lanczos: &mut Lanczos, max_steps: usize) -> Test {
        let (problem, [weight, multiplier]) = (self.problem, self.weights);
        let mut run = |attempt: u64, curvature: f64, apply: &mut dyn FnMut(&[f64], &mut [f64])| {
            lanczos.start_randomly(problem.dim(), problem.seed(0xce27 + attempt), 1);
            let shift = (self.accuracy.blind / 2.0).max(f64::MIN_POSITIVE) - curvature;
            if curvature.is_finite() {
                lanczos_test(problem, lanczos, shift, max_steps, apply)
            } else {
                Test::Undecided
            }
        };
        let room = |nudge: f64| self.lagrangian(nudge).map(|value| value - self.goal).filter(|&room| room >= 0.0);
        if problem.radius.is_some() || (problem.is_slab() && weight != 0.0) {
            let Some(room) = room(0.0) else { return Test::Undecided };
            let needed = self.accuracy.sufficient_curvature(norm(self.residual), room);
            return match problem.radius {
                Some(_) => run(0, needed, &mut |v, out| problem.apply_pencil(weight, multiplier, v, out)),
                None => {
                    let stiffness = slab_stiffness(problem, multiplier) * problem.constraint_gradient_norm.powi(2);
                    run(0, needed + 2.0 * problem.rounding() * stiffness, &mut slab_curvature(problem, multiplier))
                }
            };
        }
        // The Lagrangian falls by at most g exactly if K − rr'/2g is semidefinite.
        let mut outcome = Test::Undecided;
        for (attempt, nudge) in (0..).zip(self.nudges()) {
            let (Some(room), residual) = (room(nudge), self.nudged_residual(nudge)) else { continue };
            let over = |share: f64, x: f64| if x == 0.0 { 0.0 } else { x / (2.0 * share * room) };
            let (noise, square) = (self.accuracy.noise, over(SHARES[0], dot(&residual, &residual)));
            let needed = over(SHARES[1], noise * noise) + self.accuracy.blind + 2.0 * problem.rounding() * square;
            outcome = run(attempt, needed, &mut |v, out| {
                problem.apply_pencil(weight, multiplier + nudge, v, out);
                axpy(-over(SHARES[0], dot(&residual, v)), &residual, out);
            });
            if !matches!(outcome, Test::Refuted) {
                break;
            }
        }
        outcome
    }

    fn nudged_residual(&self, nudge: f64) -> Vec<f64> {
        self.residual.iter().zip(self.normal).map(|(residual, normal)| residual + nudge * normal).collect()
    }
}

fn slab_stiffness(problem: &ScaledProblem<'_>, multiplier: f64) -> f64 {
    match problem.upper - problem.lower {
        0.0 => problem.hessian.norm.max(1.0) / problem.constraint_gradient_norm.powi(2),
        width => 2.0 * multiplier.abs() / width,
    }
}

/// The matrix that must be definite when `lower ≤ b'x ≤ upper`. That constraint is the quadratic one
/// `(b'x − lower)(b'x − upper) ≤ 0`, which adds `2|λ|bb'/(upper − lower)` to `A`. On a plane only `b`'s complement counts.
fn slab_curvature(problem: &ScaledProblem<'_>, multiplier: f64) -> impl FnMut(&[f64], &mut [f64]) {
    let (b, square) = (problem.constraint_gradient, problem.constraint_gradient_norm.powi(2));
    let mut projected = Vec::new();
    move |v, out| {
        if problem.lower < problem.upper {
            problem.hessian.apply(v, out);
        } else {
            assign(v, &mut projected);
            axpy(-dot(b, v) / square, b, &mut projected);
            problem.hessian.apply(&projected, out);
            axpy(-dot(b, out) / square, b, out);
        }
        axpy(slab_stiffness(problem, multiplier) * dot(b, v), b, out);
    }
}
