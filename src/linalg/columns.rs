//! Kernels on several long vectors at once. They work in blocks that stay in cache, and that threads can share.

use nalgebra::DMatrix;

use super::threads;
use super::vector::{add_four, axpy, dot};

const BLOCK: usize = 1024;

/// The rows that a thread takes at a time. Sums are added up part by part, however many threads there are.
const PART: usize = 5 * BLOCK;

/// Adds each column to each sum, with its weight for that sum.
pub(crate) fn add<'a, const K: usize>(
    terms: impl Iterator<Item = (&'a [f64], [f64; K])> + Clone + Sync,
    sums: [&mut [f64]; K],
) {
    let n = sums[0].len();
    threads::by_rows(threads::count(n * terms.clone().count()), PART, sums, |first, mut sums| {
        for start in (0..sums[0].len()).step_by(BLOCK) {
            let len = BLOCK.min(sums[0].len() - start);
            let block = |column: &'a [f64]| &column[first + start..][..len];
            let mut terms = terms.clone().filter(|term| term.1 != [0.0; K]).peekable();
            while let Some(&(column, _)) = terms.peek() {
                let four = [(); 4].map(|()| terms.next().unwrap_or((column, [0.0; K])));
                for (k, sum) in sums.iter_mut().enumerate() {
                    add_four(four.map(|term| term.1[k]), four.map(|term| block(term.0)), &mut sum[start..][..len]);
                }
            }
        }
    });
}

/// `columns'·vectors`
pub(crate) fn dots(columns: &[Vec<f64>], vectors: &[&[f64]]) -> DMatrix<f64> {
    let (n, zeros) = (vectors.first().map_or(0, |vector| vector.len()), DMatrix::zeros(columns.len(), vectors.len()));
    let mut parts = vec![zeros.clone(); n.div_ceil(PART)];
    threads::for_each(threads::count(n * columns.len()), parts.iter_mut().enumerate(), |(part, sums)| {
        for start in (part * PART..n.min((part + 1) * PART)).step_by(BLOCK) {
            let rows = start..n.min(start + BLOCK);
            for (i, column) in columns.iter().enumerate() {
                for (j, vector) in vectors.iter().enumerate() {
                    sums[(i, j)] += dot(&column[rows.clone()], &vector[rows.clone()]);
                }
            }
        }
    });
    parts.into_iter().fold(zeros, |total, part| total + part)
}

/// Overwrites the first columns with `columns·change`.
pub(crate) fn rotate(columns: &mut [Vec<f64>], change: &DMatrix<f64>) {
    const ROWS: usize = 256;
    let (n, threads) = (columns[0].len(), threads::count(columns[0].len() * change.len()));
    let mut chunks: Vec<_> = columns.iter_mut().map(|column| column.chunks_mut(PART)).collect();
    let parts = (0..n).step_by(PART).map(|_| chunks.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>());
    threads::for_each(threads, parts, |mut columns| {
        let (len, mut blocks) = (columns[0].len(), vec![[0.0; ROWS]; change.ncols()]);
        for rows in (0..len).step_by(ROWS).map(|start| start..len.min(start + ROWS)) {
            for (block, weights) in blocks.iter_mut().zip(change.as_slice().chunks_exact(change.nrows())) {
                block.fill(0.0);
                let (block, (fours, rest)) = (&mut block[..rows.len()], columns.as_chunks::<4>());
                let (weight_fours, weight_rest) = weights.as_chunks::<4>();
                for (four, weights) in fours.iter().zip(weight_fours) {
                    add_four(*weights, four.each_ref().map(|column| &column[rows.clone()]), block);
                }
                rest.iter().zip(weight_rest).for_each(|(column, &weight)| axpy(weight, &column[rows.clone()], block));
            }
            for (column, block) in columns.iter_mut().zip(&blocks) {
                column[rows.clone()].copy_from_slice(&block[..rows.len()]);
            }
        }
    });
}
