//! Subproblems built around their answer, without any solver.
//!
//! The Lagrangian's Hessian `K = A + λB ⪰ 0`, the multiplier `λ > 0` and the point come first. The gradient then makes
//! the point stationary, and the bound goes through it. Those conditions prove it a global minimizer.

use fastrand::Rng;
use sprs::CsMat;

use super::Sizes;
use super::matrices::{Sparse, geometric, normals, outer, stored, sum, times, with_spectrum};
use crate::compare::instance::{Evaluation, Instance};
use crate::error::Error;
use crate::linalg::vector::{axpy, dot, normalize, scale};
use crate::subproblem::Subproblem;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Shape {
    Ball,
    Ellipsoid,
    Indefinite,
}

/// The least eigenvalue of `K`, as a share of what it is in the easy case.
pub(super) const EASY: f64 = 1.0;
pub(super) const NEAR_HARD: f64 = 1e-3;
pub(super) const HARD: f64 = 0.0;

pub(super) fn instance(rng: &mut Rng, sizes: Sizes, shape: Shape, margin: f64) -> Result<Instance, Error> {
    let Sizes { dim: n, density, condition } = sizes;
    let mut eigenvalues = geometric(n, condition);
    eigenvalues[n - 1] *= margin;
    let (lagrangian, lowest) = with_spectrum(rng, &eigenvalues, density);
    // In the middle of the spectrum, so that about half the eigenvalues of a ball's `A` are negative.
    let multiplier = condition.sqrt().recip();
    let constraint = match shape {
        Shape::Ball => CsMat::eye(n),
        Shape::Ellipsoid => with_spectrum(rng, &geometric(n, condition.sqrt()), density).0,
        Shape::Indefinite => indefinite(rng, density, &lowest)?,
    };
    let (a, b) = (stored(&sum(&lagrangian, -multiplier, &constraint), density)?, stored(&constraint, density)?);

    let mut x = direction(rng, n);
    if margin != EASY {
        // Half of the point lies along the eigenvector that the gradient hardly has, or lacks.
        axpy(-dot(&x, &lowest), &lowest, &mut x);
        normalize(&mut x);
        axpy(1.0, &lowest, &mut x);
        normalize(&mut x);
    }
    let mut linear = vec![0.0; n];
    if shape == Shape::Indefinite {
        // With the bound at 1/2, the origin is strictly feasible and the optimum's terms do not cancel.
        linear = direction(rng, n);
        axpy(0.5 - Evaluation::new(Some(&b), &linear, &x).value, &x, &mut linear);
    }
    let mut gradient = times(&b, &x);
    axpy(1.0, &linear, &mut gradient);
    scale(-multiplier, &mut gradient);
    axpy(-1.0, &times(&a, &x), &mut gradient);

    let bound = Evaluation::new(Some(&b), &linear, &x).value;
    let problem = match shape {
        Shape::Ball => Subproblem::ball(&a, &gradient, (2.0 * bound).sqrt()),
        Shape::Ellipsoid => Subproblem::ellipsoid(&a, &gradient, &b, (2.0 * bound).sqrt()),
        Shape::Indefinite => Subproblem::general(&a, &gradient, &b, &linear, ..=bound),
    };
    Ok(Instance::copy(&problem)?.with_optimum(Evaluation::new(Some(&a), &gradient, &x).value))
}

fn direction(rng: &mut Rng, n: usize) -> Vec<f64> {
    let mut direction = normals(rng, n);
    normalize(&mut direction);
    direction
}

/// Eigenvalues evenly from −1 to 1, changed by rank one to curve by ±1/2 along `lowest`. Then some `A + λB` is definite
/// even in the hard case, and the sign decides at which end of that interval the multiplier lies.
fn indefinite(rng: &mut Rng, density: f64, lowest: &[f64]) -> Result<Sparse, Error> {
    let n = lowest.len();
    let eigenvalues: Vec<f64> = (0..n).map(|i| 2.0 * i as f64 / (n - 1) as f64 - 1.0).collect();
    let matrix = with_spectrum(rng, &eigenvalues, density).0;
    let curvature = dot(lowest, &times(&stored(&matrix, density)?, lowest));
    Ok(sum(&matrix, if rng.bool() { 0.5 } else { -0.5 } - curvature, &outer(lowest)))
}
