//! A sparse Hessian with shifts, factorized on the null space of a Jacobian or on the whole space.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::augmented::{Augmented, THRESHOLDS, Triangle, Weights};
use super::indefinite::Analysis;
use super::null_space::NullSpace;
use super::rectangular::Rectangular;
use super::vector::scale;
use super::{Operator, SymmetricMatrix};
use crate::error::Error;

/// A Hessian's pivots enlarge the rounding in those of dependent constraints, so `δ` is this multiple of a projection's.
const REGULARIZATION_MARGIN: f64 = 1e4;

/// `H + λI` on a subspace. It remembers which shifts were definite, so that no one pays twice for a factor.
#[derive(Debug)]
pub struct ReducedHessian {
    weights: Weights,
    constraints: usize,
    /// The nanoseconds of a product, with its projections.
    product_cost: f64,
    /// It is boxed, since each small dense solve moves the empty place for a whole `ReducedHessian`.
    state: Box<Mutex<State>>,
}

#[derive(Debug, Clone)]
struct State {
    /// The working factor and the kept one, each with its shift.
    factors: [(Option<f64>, Augmented); 2],
    /// The one that solves.
    active: usize,
    /// The largest shift that was not definite.
    indefinite: f64,
    factorizations: u64,
}

impl Clone for ReducedHessian {
    fn clone(&self) -> Self {
        Self { state: Box::new(Mutex::new(self.state().clone())), ..*self }
    }
}

impl ReducedHessian {
    /// `analysis` is kept if it is of the same pattern, and `earlier` lends its memory.
    pub(crate) fn on(
        space: &NullSpace,
        hessian: Triangle,
        analysis: Option<&Arc<Analysis>>,
        earlier: Option<Self>,
    ) -> Result<Self, Error> {
        let (rows, norm, weights) = space.constraint_block();
        let weights = Weights { regularization: REGULARIZATION_MARGIN * weights.regularization, ..weights };
        let product_cost = hessian.product_cost + 2.0 * space.cost();
        // A diagonal Hessian has the projection's pattern.
        let system = Augmented::new(hessian, &rows, norm, analysis.into_iter().chain(space.analysis()))?;
        Ok(Self::new(system, weights, rows.shape().0, product_cost, earlier))
    }

    /// `factor·matrix`, on the whole space. `earlier` lends its analysis and its memory.
    pub(crate) fn whole(matrix: &SymmetricMatrix, factor: f64, earlier: Option<Self>) -> Result<Self, Error> {
        let none = Rectangular::without_rows(matrix.dim());
        let mut hessian = Triangle::sum([matrix], matrix.dim(), &[]);
        [&mut hessian.diagonal, &mut hessian.values].into_iter().for_each(|entries| scale(factor, entries));
        let system = Augmented::new(hessian, &none, 1.0, &earlier.as_ref().map(Self::analysis))?;
        Ok(Self::new(system, Weights::NEUTRAL, 0, matrix.lanczos_cost(), earlier))
    }

    fn new(system: Augmented, weights: Weights, constraints: usize, product_cost: f64, earlier: Option<Self>) -> Self {
        let mut factors = [(None, system.clone()), (None, system)];
        if let Some(State { factors: spent, active, .. }) = earlier.and_then(|earlier| earlier.state.into_inner().ok())
        {
            factors.iter_mut().zip(spent).for_each(|(factor, spent)| factor.1.take_memory(spent.1));
            factors.swap(0, active);
        }
        let state =
            Box::new(Mutex::new(State { factors, active: 0, indefinite: f64::NEG_INFINITY, factorizations: 0 }));
        Self { weights, constraints, product_cost, state }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn analysis(&self) -> Arc<Analysis> {
        self.state().factors[0].1.analysis().clone()
    }

    pub(crate) fn check_size(&self, remedy: &'static str) -> Result<(), Error> {
        self.state().factors[0].1.check_size(remedy)
    }

    /// The products that take as long as one factorization. They are infinite if the factor would be too large.
    pub(crate) fn cost(&self) -> f64 {
        self.check_size("").map_or(f64::INFINITY, |()| self.analysis().cost.factorization() / self.product_cost)
    }

    /// The same in factorizations of the null space, if those are sparse ones.
    pub(crate) fn cost_beside(&self, space: &NullSpace) -> Option<f64> {
        Some(self.cost() * self.product_cost / space.analysis()?.cost.factorization())
    }

    /// The largest entry.
    pub(crate) fn size(&self) -> f64 {
        self.state().factors[0].1.size
    }

    /// The factorizations since this was last asked.
    pub(crate) fn take_factorizations(&self) -> u64 {
        std::mem::take(&mut self.state().factorizations)
    }

    /// Whether `H + shift·I` is positive definite on the subspace. Only then may a solve follow.
    pub(crate) fn factorize(&self, shift: f64) -> bool {
        let State { factors, active, indefinite, factorizations } = &mut *self.state();
        if let Some(held) = factors.iter().position(|factor| factor.0 == Some(shift)) {
            *active = held;
            return true;
        }
        if shift <= *indefinite {
            return false;
        }
        // A matrix that is definite as a whole needs no pivoting.
        let thresholds = if self.constraints == 0 { &[0.0][..] } else { &THRESHOLDS };
        let definite = factors[0].1.factorize(shift, self.weights, thresholds);
        (factors[0].0, *active, *factorizations) = (definite.then_some(shift), 0, *factorizations + 1);
        *indefinite = if definite { *indefinite } else { shift };
        definite
    }

    /// Keeps the last factor, whatever is factorized after it.
    pub(crate) fn keep(&self) {
        let State { factors, active, .. } = &mut *self.state();
        factors.swap(std::mem::replace(active, 1), 1);
    }

    pub(crate) fn kept_shift(&self) -> Option<f64> {
        self.state().factors[1].0
    }

    /// Replaces `v` by the `x` in the subspace that minimizes `x'(H + shift·I)x/2 − v'x`.
    pub(crate) fn solve(&self, v: &mut [f64]) {
        let state = self.state();
        state.factors[state.active].1.minimize(v, self.constraints);
    }
}

/// A projected Hessian that solvers may also factorize.
pub(crate) struct Factorizable<'a>(pub(crate) &'a dyn Operator, pub(crate) &'a ReducedHessian);

impl Operator for Factorizable<'_> {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn apply(&self, vector: &[f64], product: &mut [f64]) {
        self.0.apply(vector, product);
    }

    fn as_reduced(&self) -> Option<&ReducedHessian> {
        Some(self.1)
    }
}

#[cfg(test)]
mod tests;
