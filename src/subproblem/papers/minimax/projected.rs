//! Reformulation (P₂) for a ball: the convex `h₃ = f₁ + λ₃f₂`, minimized by accelerated projected gradients.

use super::largest_eigenvalue;
use crate::linalg::vector::{axpy, dot, norm, normalize, scale, update};
use crate::subproblem::frame::ScaledProblem;
use crate::subproblem::papers::oracle::Oracle;
use crate::subproblem::papers::pencil::Bracket;
use crate::subproblem::papers::point::{Direction, Point};

/// Nesterov's method, with the momentum dropped whenever it points uphill.
pub(super) fn minimize(oracle: &mut Oracle<'_>, bracket: &Bracket, radius: f64, iterations: &mut u64) -> Point {
    let (problem, shift) = (oracle.problem, bracket.end.multiplier);
    let lipschitz = largest_eigenvalue(oracle, shift).max(1e-3 * problem.gradient_norm / radius);
    let mut point = start(problem, shift, radius);
    // x − ∇h₃(x)/L is linear in x, so the momentum can be applied to it.
    let (mut descended, mut next, mut change) = (point.x.clone(), point.x.clone(), point.x.clone());
    let (mut weight, mut momentum) = (1.0_f64, 0.0);
    while point.error(problem) > 1.0 {
        *iterations += 1;
        next.copy_from_slice(&descended);
        descended.copy_from_slice(&point.x);
        axpy(-1.0 / lipschitz, &point.slope, &mut descended);
        axpy(-shift / lipschitz, &point.x, &mut descended);
        update(&descended, &mut next, |new, old| new + momentum * (new - old));
        let length = norm(&next);
        if length > radius {
            scale(radius / length, &mut next);
        }

        let carried = momentum * dot(&change, &next) - momentum * dot(&change, &point.x);
        change.copy_from_slice(&next);
        axpy(-1.0, &point.x, &mut change);
        if carried > dot(&change, &change) {
            weight = 1.0;
        }
        let next_weight = 0.5 + (0.25 + weight * weight).sqrt();
        (momentum, weight) = ((weight - 1.0) / next_weight, next_weight);

        point.x.copy_from_slice(&next);
        point.refresh(problem);
        point.multiplier = if length > radius { point.fitted_multiplier().max(shift) } else { shift };
        if oracle.is_spent() {
            break;
        }
    }
    point
}

/// The minimizer of `h₃` along the gradient. Where that line is nearly flat, steps of `1/L` would not get as far within
/// any budget.
fn start(problem: &ScaledProblem<'_>, shift: f64, radius: f64) -> Point {
    let (origin, mut uphill) = (Point::origin(problem).at(shift), problem.gradient.to_vec());
    let slope = normalize(&mut uphill);
    if slope == 0.0 {
        return origin;
    }
    let uphill = Direction::new(problem, uphill);
    let curvature = uphill.curvatures()[0] + shift;
    if curvature * radius > slope {
        return origin.moved(-slope / curvature, &uphill);
    }
    let point = origin.moved(-radius, &uphill);
    Point { multiplier: point.fitted_multiplier().max(shift), ..point }
}
