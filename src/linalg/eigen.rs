//! The eigendecomposition of a dense symmetric matrix.

use faer::diag::DiagMut;
use faer::linalg::evd::{ComputeEigenvectors, self_adjoint_evd, self_adjoint_evd_scratch};
use faer::{MatMut, MatRef, Par};
use nalgebra::{DMatrix, DVector};

use super::cholesky::Scratch;
use super::vector::{all_finite, exponent, ldexp_all, max_abs};
use crate::error::Error;

/// Eigenvalues in rising order, and orthonormal eigenvectors as columns.
#[derive(Debug, Clone)]
pub(crate) struct Eigen {
    pub(crate) values: DVector<f64>,
    pub(crate) vectors: DMatrix<f64>,
}

impl Eigen {
    /// Reads the lower triangle.
    pub(crate) fn new(mut matrix: DMatrix<f64>) -> Result<Self, Error> {
        let n = matrix.nrows();
        let failure = || Error::failed("eigendecomposition", "its numbers left the range of f64; rescale the problem");
        let largest = max_abs(matrix.as_slice());
        if !largest.is_finite() {
            return Err(failure());
        }
        let mut eigen = Self { values: DVector::zeros(n), vectors: DMatrix::identity(n, n) };
        let Some(size) = exponent(largest) else { return Ok(eigen) };
        ldexp_all(matrix.as_mut_slice(), -size);
        // Entries this small change nothing, and their squares would underflow inside the reflections.
        matrix.apply(|entry| *entry = if entry.abs() < 1e-100 { 0.0 } else { *entry });
        let need = self_adjoint_evd_scratch::<f64>(n, ComputeEigenvectors::Yes, Par::Seq, Default::default());
        self_adjoint_evd(
            MatRef::from_column_major_slice(matrix.as_slice(), n, n),
            DiagMut::from_slice_mut(eigen.values.as_mut_slice()),
            Some(MatMut::from_column_major_slice_mut(eigen.vectors.as_mut_slice(), n, n)),
            Par::Seq,
            Scratch::default().stack(need),
            Default::default(),
        )
        .map_err(|_| failure())?;
        ldexp_all(eigen.values.as_mut_slice(), size);
        if all_finite(eigen.values.as_slice()) && all_finite(eigen.vectors.as_slice()) {
            Ok(eigen)
        } else {
            Err(failure())
        }
    }

    /// The eigenvectors whose eigenvalues pass `test`.
    pub(crate) fn vectors_where(&self, test: impl Fn(f64) -> bool) -> DMatrix<f64> {
        let chosen: Vec<usize> = (0..self.values.len()).filter(|&i| test(self.values[i])).collect();
        self.vectors.select_columns(&chosen)
    }
}
