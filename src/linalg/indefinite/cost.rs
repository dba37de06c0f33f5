//! What factorizations and products cost, in nanoseconds on a common processor. Only the ratios are used.

/// The size of a factor.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Cost {
    pub(crate) rows: f64,
    pub(crate) entries: f64,
    pub(crate) multiplications: f64,
}

impl Cost {
    /// The least for a matrix with so many entries in one triangle: that of a factor without fill.
    pub(crate) fn least(rows: usize, entries: usize) -> Self {
        Self { rows: rows as f64, entries: entries as f64, multiplications: 0.0 }
    }

    /// Fitted to chains, grids and random graphs of 5,000 to 25,000 rows, which it meets within a factor of two.
    pub(crate) fn factorization(self) -> f64 {
        120.0 * self.rows + 10.0 * self.entries + 0.15 * self.multiplications
    }

    pub(crate) fn solve(self) -> f64 {
        10.0 * self.rows + self.entries
    }

    /// A Lanczos step with a sparse matrix.
    pub(crate) fn product(rows: usize, entries: usize) -> f64 {
        (3 * rows + entries) as f64
    }
}
