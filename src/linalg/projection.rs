//! Least-squares problems of a sparse Jacobian, whatever its rank, through the augmented matrix with `G = I`.

use std::sync::Arc;

use super::augmented::{Augmented, REFINEMENTS, STAGNATION, THRESHOLDS, Triangle, Weights};
use super::indefinite::Analysis;
use super::rectangular::Rectangular;
use super::vector::{axpy, norm, randomize, scale, update};
use crate::error::Error;

/// The least eigenvalue of the augmented matrix, at norm one, that is surely not rounding. A solve then has five digits.
const RESOLVED: f64 = 1e-11;

/// Below this balance, `G` itself would be lost in the rounding of `J`.
const LEAST_BALANCE: f64 = 1e-8;

/// The shifts of `JJ'` for dependent constraints. The first that outweighs the rounding is taken.
const REGULARIZATIONS: [f64; 4] = [1e-14, 1e-11, 1e-8, 1.0];

/// A projected vector is within this share of its length from the null space, as far as rounding allows.
const ACCURACY: f64 = 1e-10;

/// A residual is out of reach if a step leaves more than this share of it.
const INCONSISTENT: f64 = 1e-6;

#[derive(Debug)]
pub(super) struct Projection {
    system: Augmented,
    pub(super) weights: Weights,
    /// About the norm of the Jacobian, and its least singular value over that.
    pub(super) norm: f64,
    least_singular_value: f64,
}

impl Projection {
    /// Directions in which the Jacobian is below `noise` times `norm` count as null.
    pub(super) fn new(jacobian: &Rectangular, norm: f64, noise: f64, earlier: Option<&Self>) -> Result<Self, Error> {
        let ((m, n), norm) = (jacobian.shape(), if norm > 0.0 { norm } else { 1.0 });
        let identity = Triangle { diagonal: vec![1.0; n], ..Triangle::default() };
        let mut system = Augmented::new(identity, jacobian, norm, earlier.map(Self::analysis))?;
        system.check_size("couple fewer constraints to each other")?;
        let mut probe = Vec::new();
        randomize(0x51e7, m, &mut probe);
        // One step of inverse iteration on JJ' measures its least eigenvalue.
        let mut measure = |balance: f64| {
            let weights = Weights { balance, regularization: 0.0 };
            let regular = m <= n && system.factorize(0.0, weights, &THRESHOLDS[..2]);
            let eigenvalue = if regular { self::norm(&system.shortest(&probe).1).recip() } else { 0.0 };
            (weights, eigenvalue.sqrt())
        };
        let is_resolved = |(weights, least): (Weights, f64)| least * least >= RESOLVED * weights.balance;
        let mut found = measure(1.0);
        if !is_resolved(found) {
            found = measure(found.1.max(LEAST_BALANCE));
        }
        if is_resolved(found) && found.1 >= noise {
            return Ok(Self { system, weights: found.0, norm, least_singular_value: found.1 });
        }
        let weights = REGULARIZATIONS
            .into_iter()
            .map(|shift| Weights { balance: 1.0, regularization: shift.max(noise * noise) })
            .find(|&weights| system.factorize(0.0, weights, &THRESHOLDS))
            .ok_or_else(|| Error::invalid("jacobian", "beyond what f64 can factorize", "rescale the constraints"))?;
        Ok(Self { system, weights, norm, least_singular_value: 0.0 })
    }

    pub(super) fn analysis(&self) -> &Arc<Analysis> {
        self.system.analysis()
    }

    /// About the nanoseconds of a projection, which takes two solves.
    pub(super) fn cost(&self) -> f64 {
        2.0 * self.system.analysis().cost.solve()
    }

    /// Projects `v` on the null space, and returns the `y` for which `J'y` was added.
    pub(super) fn remove_range(&self, jacobian: &Rectangular, v: &mut [f64]) -> Vec<f64> {
        let tolerance = (ACCURACY * self.least_singular_value).max(2.0 * f64::EPSILON) * self.norm;
        let (mut total, mut last) = (vec![0.0; jacobian.shape().0], f64::INFINITY);
        for _ in 0..REFINEMENTS {
            let off = jacobian.times(v);
            let size = norm(&off);
            if size <= tolerance * norm(v) || size > STAGNATION * std::mem::replace(&mut last, size) {
                break;
            }
            let (change, y) = self.system.shortest(&off);
            axpy(-self.norm.recip(), &change, v);
            axpy(-self.norm.recip(), &y, &mut total);
        }
        scale(self.norm.recip(), &mut total);
        total
    }

    /// The shortest `v` that minimizes `‖residual + Jv‖`.
    pub(super) fn least_squares_step(&self, jacobian: &Rectangular, residual: &[f64]) -> Vec<f64> {
        let (step, left) = self.refined_step(jacobian, residual, <[f64]>::to_vec);
        if self.weights.regularization == 0.0 || left <= INCONSISTENT * norm(residual) {
            return step;
        }
        // The shifted solve blows up the part of a residual that no step can reach. JJ' removes that part first, and
        // another solve undoes JJ'.
        let reachable = |left: &[f64]| {
            let mut gradient = vec![0.0; step.len()];
            jacobian.add_transposed(self.norm.recip(), left, &mut gradient);
            scale(self.norm.recip(), &mut gradient);
            self.system.shortest(&jacobian.times(&gradient)).1
        };
        let mut step = self.refined_step(jacobian, residual, reachable).0;
        // The rounding that is left of that part lies in the null space, where refinement cannot see it.
        let mut stray = step.clone();
        self.remove_range(jacobian, &mut stray);
        axpy(-1.0, &stray, &mut step);
        step
    }

    /// Removes what `aim` makes of the residual, until that is nothing. Also returns the norm of what is left.
    fn refined_step(
        &self,
        jacobian: &Rectangular,
        residual: &[f64],
        aim: impl Fn(&[f64]) -> Vec<f64>,
    ) -> (Vec<f64>, f64) {
        let (mut step, mut left, mut last) = (vec![0.0; jacobian.shape().1], residual.to_vec(), f64::INFINITY);
        for _ in 0..REFINEMENTS {
            let change = self.system.shortest(&aim(&left)).0;
            axpy(-self.norm.recip(), &change, &mut step);
            left = jacobian.times(&step);
            update(residual, &mut left, |residual, change| residual + change);
            let (size, rounding) = (norm(&change), 4.0 * f64::EPSILON * self.norm * norm(&step));
            let settled = norm(&left) <= rounding || size <= ACCURACY * self.norm * norm(&step);
            if settled || size > STAGNATION * std::mem::replace(&mut last, size) {
                break;
            }
        }
        (step, norm(&left))
    }
}
