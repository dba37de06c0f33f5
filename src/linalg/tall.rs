//! Dense matrices of many rows, stored by columns: their Gram matrix and their triangular factor.
//!
//! Both take the rows in blocks that stay in cache, and multiply row `i` by `roots[i]` unless there are none.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, MatMut, MatRef, Par};
use nalgebra::DMatrix;

use super::vector::{axpy, dot, norm, scale, update};

const BLOCK: usize = 512;

/// From this many columns on, faer's product is faster than one dot product for each pair.
const WIDE: usize = 12;

/// Calls `visit` with a copy of each block, by columns, and its number of rows.
fn for_each_block(matrix: &DMatrix<f64>, roots: &[f64], mut visit: impl FnMut(&mut [f64], usize)) {
    let (m, mut block) = (matrix.nrows(), Vec::with_capacity(matrix.nrows().min(BLOCK) * matrix.ncols()));
    for first in (0..m).step_by(BLOCK) {
        let rows = first..m.min(first + BLOCK);
        block.clear();
        matrix.as_slice().chunks_exact(m).for_each(|column| block.extend_from_slice(&column[rows.clone()]));
        if let Some(roots) = roots.get(rows.clone()) {
            block.chunks_exact_mut(rows.len()).for_each(|column| update(roots, column, |root, entry| root * entry));
        }
        visit(&mut block, rows.len());
    }
}

/// The `n²` entries of `A'A`.
pub(crate) fn gram(matrix: &DMatrix<f64>, roots: &[f64]) -> Vec<f64> {
    let n = matrix.ncols();
    let mut gram = vec![0.0; n * n];
    let mut add = |block: &[f64], rows: usize| {
        if n >= WIDE {
            let (block, full) = (MatRef::from_column_major_slice(block, rows, n), BlockStructure::Rectangular);
            let (sum, lower) = (MatMut::from_column_major_slice_mut(&mut gram, n, n), BlockStructure::TriangularLower);
            return matmul(sum, lower, Accum::Add, block.transpose(), full, block, full, 1.0, Par::Seq);
        }
        let column = |j: usize| &block[j * rows..][..rows];
        (0..n).for_each(|j| (j..n).for_each(|i| gram[j * n + i] += dot(column(i), column(j))));
    };
    if roots.is_empty() && matrix.nrows() <= BLOCK {
        add(matrix.as_slice(), matrix.nrows());
    } else {
        for_each_block(matrix, roots, |block, rows| add(block, rows));
    }
    (0..n).for_each(|j| (0..j).for_each(|i| gram[j * n + i] = gram[i * n + j]));
    gram
}

/// The square `R` of `A = QR`. Householder reflections fold each block into it, so `Q` is never held.
pub(crate) fn triangular_factor(matrix: &DMatrix<f64>, roots: &[f64]) -> DMatrix<f64> {
    let n = matrix.ncols();
    let mut factor = DMatrix::zeros(n, n);
    for_each_block(matrix, roots, |block, rows| {
        for k in 0..n {
            let (column, rest) = block[k * rows..].split_at_mut(rows);
            let (top, below): (f64, f64) = (factor[(k, k)], norm(column));
            if below < f64::MIN_POSITIVE {
                continue;
            }
            let diagonal = -top.hypot(below).copysign(top);
            let weight = (diagonal - top) / diagonal;
            scale((top - diagonal).recip(), column);
            factor[(k, k)] = diagonal;
            for (j, other) in (k + 1..).zip(rest.chunks_exact_mut(rows)) {
                let along = weight * (factor[(k, j)] + dot(column, other));
                factor[(k, j)] -= along;
                axpy(-along, column, other);
            }
        }
    });
    factor
}

#[cfg(test)]
mod tests;
