//! The tolerances of the conditions for a minimizer, which the methods aim at and the verifier applies.

use super::ScaledProblem;
use crate::subproblem::request::OPTIMAL;

/// The gap allowed in a trust region, relative to the value. A Krylov method shows only a gap of first order in its
/// residual there, although the error is of second order.
const REGION_GAP: f64 = 10.0 * OPTIMAL;

/// The sizes against which the conditions at a point and multiplier are measured.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Accuracy {
    /// `‖a‖ + |λ|(‖Bx‖ + ‖b‖)`
    pub(crate) gradient_size: f64,
    /// The residual that rounding alone leaves.
    pub(crate) noise: f64,
    /// The curvature that rounding can hide from a Lanczos run or a factorization.
    pub(crate) blind: f64,
    pub(crate) pencil_norm: f64,
    length: f64,
    /// How far from `x` a feasible point can be.
    diameter: f64,
}

impl Accuracy {
    /// For a point with `‖x‖ = length` and `‖Bx‖ = bent_length`.
    pub(crate) fn new(problem: &ScaledProblem<'_>, multiplier: f64, length: f64, bent_length: f64) -> Self {
        Self::weighted(problem, [1.0, multiplier], length, bent_length)
    }

    /// With the objective weighted; zero leaves the conditions for least violation.
    pub(crate) fn weighted(
        problem: &ScaledProblem<'_>,
        [weight, multiplier]: [f64; 2],
        length: f64,
        bent_length: f64,
    ) -> Self {
        let pencil_norm = weight * problem.hessian.norm + multiplier.abs() * problem.constraint_hessian.norm;
        Self {
            gradient_size: weight * problem.gradient_norm
                + multiplier.abs() * (bent_length + problem.constraint_gradient_norm),
            noise: problem.rounding() * pencil_norm * length,
            blind: 2.0 * problem.rounding() * pencil_norm,
            pencil_norm,
            length,
            diameter: problem.radius.map_or(f64::INFINITY, |radius| length + radius),
        }
    }

    /// With all rounding errors `factor` times as large.
    pub(super) fn amplified(self, factor: f64) -> Self {
        Self { noise: factor * self.noise, blind: factor * self.blind, ..self }
    }

    /// The residual at which a method should stop, with a margin for the final check.
    pub(crate) fn target(&self, problem: &ScaledProblem<'_>) -> f64 {
        0.5 * (problem.request.tolerance() * self.gradient_size + self.noise)
    }

    /// Whether a point with this residual can be optimal.
    pub(crate) fn is_stationary(&self, residual: f64) -> bool {
        residual <= OPTIMAL * self.gradient_size + self.noise
    }

    /// How far an optimal value may be from the lower bound.
    pub(crate) fn allowed_gap(&self, value: f64) -> f64 {
        if self.diameter.is_finite() {
            (REGION_GAP * value.abs()).min(4.0 * OPTIMAL * self.gradient_size * self.length)
        } else {
            OPTIMAL * value.abs()
        }
    }

    /// The least eigenvalue of `A + λB` with which the Lagrangian falls by at most `allowed` at any feasible point.
    ///
    /// In a trust region it is slightly negative, unless the residual matters over the region's width.
    pub(crate) fn needed_curvature(&self, residual: f64, allowed: f64) -> f64 {
        match residual {
            0.0 if self.diameter.is_infinite() => 0.0,
            _ if residual * self.diameter > allowed => residual * (residual / (2.0 * allowed)),
            _ => -(2.0 * (allowed / self.diameter - residual) / self.diameter).min(OPTIMAL * self.pencil_norm),
        }
    }

    /// What a test that is subject to rounding must show, for the verifier to find that curvature.
    pub(crate) fn sufficient_curvature(&self, residual: f64, allowed: f64) -> f64 {
        self.needed_curvature(residual + self.noise, allowed) + self.blind
    }

    /// The curvature below which a method should take its point to be wrong, and not just short of a proof.
    pub(crate) fn plausible_curvature(&self, residual: f64) -> f64 {
        let within_reach =
            Self { diameter: if self.diameter.is_finite() { self.diameter } else { 2.0 * self.length }, ..*self };
        within_reach
            .needed_curvature((residual - self.noise).max(0.0), 4.0 * OPTIMAL * self.gradient_size * self.length)
    }

    /// The most that the Lagrangian can fall at a feasible point, if a test has shown this curvature.
    pub(super) fn gap(&self, residual: f64, curvature: f64) -> f64 {
        let (residual, curvature) = (residual + self.noise, curvature - self.blind);
        match curvature {
            0.0 if residual == 0.0 => 0.0,
            _ if curvature * self.diameter > residual => residual * (residual / (2.0 * curvature)),
            _ if self.diameter.is_infinite() => f64::INFINITY,
            _ => self.diameter * (residual - curvature * self.diameter / 2.0),
        }
    }
}
