//! Algorithms 3.1 and 3.2: steepest descent on `H = max(h₁, h₂)`, where `hᵢ = f₁ + λᵢf₂`.
//!
//! Every subgradient is `∇f₁ + λ∇f₂` for a λ between `λ₁` and `λ₂`, and `h₂ − h₁ = (λ₂ − λ₁)f₂`. In these terms nothing
//! cancels, and an iteration takes one product with each matrix.

use super::largest_eigenvalue;
use crate::linalg::roots::steps_to_boundary;
use crate::linalg::vector::{dot, norm, update};
use crate::subproblem::frame::ScaledProblem;
use crate::subproblem::papers::oracle::Oracle;
use crate::subproblem::papers::pencil::Bracket;
use crate::subproblem::papers::point::{Direction, Point};

/// The iterations after which the gradients are computed afresh.
const REFRESH: u64 = 200;

/// The modified Armijo rule (3.9): the first step, as a multiple of `1/L`, then `s` and `σ`.
const FIRST_STEP: f64 = 16.0;
const SHRINK: f64 = 0.5;
const SUFFICIENT: f64 = 1e-4;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Rule {
    /// Theorem 3.5
    Special,
    Armijo,
}

pub(super) struct Descent {
    /// `λ₁` and `λ₂`. By Corollary 2.12, one of them is λ̂.
    ends: [f64; 2],
    bound: f64,
    lipschitz: f64,
    rule: Rule,
    point: Point,
    direction: Direction,
}

impl Descent {
    pub(super) fn new(oracle: &mut Oracle<'_>, bracket: &Bracket, rule: Rule) -> Self {
        let (near, far) = (bracket.near.multiplier, bracket.end.multiplier);
        let ends = [near.min(far), near.max(far)];
        let lipschitz = largest_eigenvalue(oracle, near).max(largest_eigenvalue(oracle, far));
        let (point, direction) = (bracket.near.clone(), bracket.near.toward(&bracket.near));
        Self { ends, bound: bracket.bound, lipschitz, rule, point, direction }
    }

    pub(super) fn minimize(mut self, oracle: &Oracle<'_>, iterations: &mut u64) -> Point {
        while !oracle.is_spent() && self.iterate(oracle.problem) {
            *iterations += 1;
            if iterations.is_multiple_of(REFRESH) {
                self.point.refresh(oracle.problem);
            }
        }
        self.point
    }

    /// One pass of the loop. False if the termination criterion is met.
    fn iterate(&mut self, problem: &ScaledProblem<'_>) -> bool {
        let ([low, high], point) = (self.ends, &mut self.point);
        let excess = point.level(problem) - self.bound;
        // Theorem 3.1: where h₁ = h₂, the shortest subgradient.
        point.multiplier = point.fitted_multiplier().clamp(low, high);
        let target = point.target(problem);
        // They count as equal where the Newton refinement would not spoil the residual.
        let band = 0.25 * target * norm(&point.normal) / self.lipschitz + point.level_noise(problem);
        let mut length = steepest(point, &mut self.direction);
        // Theorem 3.11 lets ρ shrink with δ.
        let rho =
            if self.rule == Rule::Armijo && length > 0.5 * target { length * length / self.lipschitz } else { 0.0 };
        let at_kink = excess.abs() <= band.max(rho / (high - low));
        if !at_kink {
            point.multiplier = if excess > 0.0 { high } else { low };
            length = steepest(point, &mut self.direction);
        }
        if length <= 0.5 * target || !length.is_finite() {
            return false;
        }

        self.direction.multiply(problem);
        let [along_a, along_b] = self.direction.curvatures();
        let rate = dot(&self.direction.v, &point.normal);
        let step = match self.rule {
            Rule::Special if at_kink => 1.0 / self.lipschitz,
            // Equation (3.4): stop where the other function takes over.
            Rule::Special => (steps_to_boundary(along_b, rate, excess).into_iter().flatten())
                .filter(|&root| root > 0.0)
                .fold(1.0 / self.lipschitz, f64::min),
            Rule::Armijo => {
                // H is the Lagrangian at this multiplier, plus a penalty on f₂.
                let penalty = |excess: f64| excess * (if excess > 0.0 { high } else { low } - point.multiplier);
                let from = if excess.abs() <= band { 0.0 } else { excess };
                let rise = |step: f64| {
                    let lagrangian = step * (step * (along_a + point.multiplier * along_b) / 2.0 - length * length);
                    lagrangian + penalty(from + step * (rate + step * along_b / 2.0)) - penalty(from)
                };
                let least = if at_kink { 1.0 / self.lipschitz } else { 0.0 };
                std::iter::successors(Some(FIRST_STEP / self.lipschitz), |step| Some(SHRINK * step))
                    .take(200)
                    .find(|&step| step <= least || rise(step) <= -SUFFICIENT * step * length * length)
                    .unwrap_or(0.0)
            }
        };
        point.step(step, &self.direction);
        step > 0.0
    }
}

/// Sets the direction to minus the subgradient for the point's multiplier, and returns its length.
fn steepest(point: &Point, direction: &mut Direction) -> f64 {
    direction.v.copy_from_slice(&point.slope);
    update(&point.normal, &mut direction.v, |normal, slope| -(slope + point.multiplier * normal));
    norm(&direction.v)
}

#[cfg(test)]
mod tests;
