//! What a run's earlier subproblems have shown of the cost of solving the next.

/// A Lanczos run that was given up counts as this multiple of what it was allowed.
const ABANDONED: f64 = 4.0;

/// The expectation fades by this factor each time that it is not tested, so Lanczos gets another try after about
/// thirteen solves.
const FADING: f64 = 0.9;

/// The factorizations that `more-sorensen` takes, with their solves: for an interior step, for one on the boundary, and
/// for a certified answer.
const TRIALS: [f64; 3] = [1.5, 4.0, 6.0];

/// The outer method owns it and lends it to each solve, so that a checkpoint can hold it.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Experience {
    /// The products that Lanczos is expected to need.
    pub(crate) products: f64,
    /// The products that it has taken so far.
    pub(crate) spent: f64,
    /// The last multiplier, in the user's units.
    pub(crate) multiplier: f64,
}

impl Experience {
    /// The factorizations that the next solve is expected to need.
    pub(super) fn trials(self, certificate: bool) -> f64 {
        TRIALS[if certificate { 2 } else { usize::from(self.multiplier > 0.0) }]
    }

    pub(super) fn lanczos_finished(&mut self, products: u64) {
        (self.products, self.spent) = (products as f64, self.spent + products as f64);
    }

    pub(super) fn lanczos_abandoned(&mut self, products: u64) {
        self.lanczos_finished(products);
        self.products *= ABANDONED;
    }

    pub(super) fn lanczos_skipped(&mut self) {
        self.products *= FADING;
    }
}
