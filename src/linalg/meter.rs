//! Counts the work done on an operator, whoever does it.

use std::cell::Cell;

#[cfg(feature = "compare")]
use super::{Operator, SymmetricMatrix, reduced::ReducedHessian};

/// The products and factorizations so far.
#[derive(Debug, Default)]
pub struct Meter {
    products: Cell<u64>,
    factorizations: Cell<u64>,
}

impl Meter {
    pub(crate) fn products(&self) -> u64 {
        self.products.get()
    }

    #[cfg(feature = "compare")]
    pub(crate) fn factorizations(&self) -> u64 {
        self.factorizations.get()
    }

    /// Takes the account of a solver that worked on the stored entries, out of the meter's sight. Its products since
    /// the reading `start` include those that the meter did see.
    pub(crate) fn settle(&self, start: u64, products: u64, factorizations: u64) {
        self.products.update(|seen| seen.max(start.saturating_add(products)));
        self.factorizations.update(|seen| seen.saturating_add(factorizations));
    }
}

/// An operator that is the same as another to any solver, but has a [`Meter`].
#[cfg(feature = "compare")]
pub(crate) struct Metered<'a>(pub(crate) &'a dyn Operator, pub(crate) &'a Meter);

#[cfg(feature = "compare")]
impl Operator for Metered<'_> {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn apply(&self, vector: &[f64], product: &mut [f64]) {
        self.1.products.update(|seen| seen.saturating_add(1));
        self.0.apply(vector, product);
    }

    fn as_matrix(&self) -> Option<&SymmetricMatrix> {
        self.0.as_matrix()
    }

    fn as_reduced(&self) -> Option<&ReducedHessian> {
        self.0.as_reduced()
    }

    fn meter(&self) -> Option<&Meter> {
        Some(self.1)
    }
}
