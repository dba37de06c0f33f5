//! The eigenvalues of an operator whose products are more accurate than its entries, as those of `J'(Jv)` are.
//!
//! Entries hold eigenvalues down to `ε` times the largest. But in the eigenvectors of those entries the matrix is graded,
//! a second round of products gives each of its entries to its own size, and Jacobi's rotations keep that accuracy
//! (Demmel and Veselić, 1992). So eigenvalues are found down to `ε²`: singular values of `J` down to `ε`.

use nalgebra::DMatrix;

use super::eigen::Eigen;
use super::vector::{all_finite, dot};
use super::{Operator, write_dense};
use crate::error::Error;

/// Up to this size, rotations alone are faster than an eigensolver, also on the first matrix.
const TINY: usize = 8;

/// Rotations converge quadratically, in under ten sweeps.
const SWEEPS: usize = 30;

/// An entry below this share of its two diagonal entries changes no digit that matters.
const DECOUPLED: f64 = 1e-12;

#[derive(Debug)]
pub(crate) struct Spectrum {
    /// In no order.
    pub(crate) values: Vec<f64>,
    vectors: DMatrix<f64>,
    /// For each eigenvector, the root of the curvature that it would have if nothing cancelled.
    pub(crate) magnitudes: Vec<f64>,
}

impl Spectrum {
    /// Takes two products for each variable.
    pub(crate) fn new(operator: &dyn Operator) -> Result<Self, Error> {
        let n = operator.dim();
        let mut matrix = DMatrix::zeros(n, n);
        write_dense(operator, matrix.as_mut_slice());
        let roots: Vec<f64> = (0..n).map(|i| matrix[(i, i)].abs().sqrt()).collect();
        let mut vectors = DMatrix::identity(n, n);
        if n <= TINY {
            diagonalize(&mut matrix, &mut vectors, &roots);
        } else {
            vectors = Eigen::new(matrix.clone())?.vectors;
        }
        let (columns, mut product) = (|| vectors.as_slice().chunks_exact(n.max(1)), vec![0.0; n]);
        for (j, vector) in columns().enumerate() {
            operator.apply(vector, &mut product);
            columns().enumerate().for_each(|(i, other)| matrix[(i, j)] = dot(other, &product));
            for i in 0..j {
                matrix[(i, j)] = matrix[(i, j)].midpoint(matrix[(j, i)]);
                matrix[(j, i)] = matrix[(i, j)];
            }
        }
        let first = magnitudes(&vectors, &roots);
        diagonalize(&mut matrix, &mut vectors, &first);
        let values: Vec<f64> = (0..n).map(|i| matrix[(i, i)]).collect();
        if !(all_finite(&values) && all_finite(vectors.as_slice())) {
            return Err(Error::failed("eigendecomposition", "its numbers left the range of f64; rescale the problem"));
        }
        Ok(Self { values, magnitudes: magnitudes(&vectors, &roots), vectors })
    }

    pub(crate) fn vector(&self, k: usize) -> &[f64] {
        &self.vectors.as_slice()[k * self.values.len()..][..self.values.len()]
    }
}

fn magnitudes(vectors: &DMatrix<f64>, roots: &[f64]) -> Vec<f64> {
    vectors.column_iter().map(|vector| vector.iter().zip(roots).map(|(entry, root)| entry.abs() * root).sum()).collect()
}

/// Cyclic Jacobi. An entry is left if it is the rounding of a product of the `magnitudes`' own rounding.
fn diagonalize(matrix: &mut DMatrix<f64>, vectors: &mut DMatrix<f64>, magnitudes: &[f64]) {
    let n = matrix.nrows();
    for _ in 0..SWEEPS {
        let mut rotated = false;
        for (p, q) in (0..n).flat_map(|q| (0..q).map(move |p| (p, q))) {
            let (first, second, mixed) = (matrix[(p, p)], matrix[(q, q)], matrix[(p, q)]);
            let rounding = (f64::EPSILON * magnitudes[p]) * (f64::EPSILON * magnitudes[q]);
            if mixed.abs() <= rounding.max(DECOUPLED * first.abs().sqrt() * second.abs().sqrt()) {
                continue;
            }
            let half = (second - first) / 2.0;
            let tangent = mixed / (half + half.hypot(mixed).copysign(half));
            let cosine = (1.0 + tangent * tangent).sqrt().recip();
            for target in [&mut *matrix, &mut *vectors] {
                let (left, right) = target.as_mut_slice().split_at_mut(q * n);
                for (u, v) in left[p * n..][..n].iter_mut().zip(right) {
                    (*u, *v) = (cosine * (*u - tangent * *v), cosine * (*v + tangent * *u));
                }
            }
            for i in 0..n {
                (matrix[(p, i)], matrix[(q, i)]) = (matrix[(i, p)], matrix[(i, q)]);
            }
            (matrix[(p, p)], matrix[(q, q)]) = (first - tangent * mixed, second + tangent * mixed);
            (matrix[(p, q)], matrix[(q, p)], rotated) = (0.0, 0.0, true);
        }
        if !rotated {
            break;
        }
    }
}

#[cfg(test)]
mod tests;
