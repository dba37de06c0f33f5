//! The Cholesky factor of a small full matrix, where a blocked library routine spends most of its time between blocks.
//!
//! Each column is padded to whole blocks, so no loop has a tail. What lies above the diagonal or in the padding is ignored.

use super::dense::SMALL;
use super::vector::vectorized;

const BLOCK: usize = 8;

/// The columns that are updated together. Their blocks fill half of the registers of AVX2.
const PANEL: usize = 4;

type Block = [f64; BLOCK];

/// The padded length of a column, if a matrix of this size is for these kernels. A smaller one fits those for a band.
pub(super) fn column_length(n: usize) -> Option<usize> {
    (BLOCK < n && n <= SMALL).then(|| n.next_multiple_of(BLOCK))
}

#[inline(always)]
fn subtract(weight: f64, x: &Block, y: &mut Block) {
    *y = std::array::from_fn(|i| y[i] - weight * x[i]);
}

/// Overwrites the lower triangle with its factor, and says whether the matrix is positive definite.
pub(super) fn factorize(n: usize, entries: &mut [f64]) -> bool {
    let height = n.div_ceil(BLOCK);
    vectorized(
        height * BLOCK,
        #[inline(always)]
        || {
            for first in (0..n).step_by(PANEL) {
                let (earlier, later) = entries.as_chunks_mut().0.split_at_mut(first * height);
                let panel = &mut later[..PANEL.min(n - first) * height];
                update(height, first, earlier, panel);
                if !eliminate(height, first, panel) {
                    return false;
                }
            }
            true
        },
    )
}

/// Takes the earlier columns' part out of the panel that starts at column `first`.
#[inline(always)]
fn update(height: usize, first: usize, earlier: &[Block], panel: &mut [Block]) {
    let (top, place) = (first / BLOCK, first % BLOCK / PANEL);
    for row in top..height {
        let mut sums = [[0.0; BLOCK]; PANEL];
        for column in earlier.chunks_exact(height) {
            let weights = &column[top].as_chunks::<PANEL>().0[place];
            for k in 0..PANEL {
                subtract(weights[k], &column[row], &mut sums[k]);
            }
        }
        // Hiding the sums keeps the optimizer from narrowing the loop to suit a short panel.
        for (column, sum) in panel.chunks_exact_mut(height).zip(&std::hint::black_box(sums)) {
            subtract(-1.0, sum, &mut column[row]);
        }
    }
}

#[inline(always)]
fn eliminate(height: usize, first: usize, mut panel: &mut [Block]) -> bool {
    let (top, mut lane) = (first / BLOCK, first % BLOCK);
    while let Some((column, later)) = panel.split_at_mut_checked(height) {
        let (square, column) = (column[top][lane], &mut column[top..]);
        if !(square >= f64::MIN_POSITIVE && square.is_finite()) {
            return false;
        }
        // The next column waits for a division only, and not for the root.
        let inverse = square.recip();
        for (target, entry) in later.chunks_exact_mut(height).zip(&column[0][lane + 1..]) {
            column.iter().zip(&mut target[top..]).for_each(|(x, y)| subtract(entry * inverse, x, y));
        }
        let scale = square.sqrt() * inverse;
        column.iter_mut().for_each(|block| *block = block.map(|entry| entry * scale));
        (panel, lane) = (later, lane + 1);
    }
    true
}

/// Multiplies `v` by the inverse of the factorized matrix.
pub(super) fn solve(factor: &[f64], v: &mut [f64]) {
    let (n, length) = (v.len(), v.len().next_multiple_of(BLOCK));
    let factor = &factor[..n * length];
    vectorized(
        length,
        #[inline(always)]
        || {
            // What the columns so far take from each row. It is written by whole blocks, so no load waits for a store.
            let mut pending = [[0.0; BLOCK]; SMALL.div_ceil(BLOCK)];
            for (j, (column, v)) in factor.chunks_exact(length).zip(v.iter_mut()).enumerate() {
                *v = (*v + pending[j / BLOCK][j % BLOCK]) * column[j].recip();
                let blocks = column.as_chunks().0.iter().zip(&mut pending).skip(j / BLOCK);
                blocks.for_each(|(x, y)| subtract(*v, x, y));
            }
            for (j, column) in factor.chunks_exact(length).enumerate().rev() {
                // The rows that were solved last come last, so that the others' sum need not wait for them.
                let far = n.min((j + BLOCK).next_multiple_of(BLOCK));
                let ((x, x_tail), (y, y_tail)) = (column[far..n].as_chunks::<BLOCK>(), v[far..].as_chunks::<BLOCK>());
                let lanes =
                    x.iter().zip(y).fold([0.0; BLOCK], |sum, (x, y)| std::array::from_fn(|i| sum[i] + x[i] * y[i]));
                let near = column[j + 1..far].iter().zip(&v[j + 1..far]).rev();
                let start = v[j] - if x.is_empty() { 0.0 } else { std::hint::black_box(lanes).iter().sum() };
                let start = x_tail.iter().zip(y_tail).fold(start, |left, (x, y)| left - x * y);
                v[j] = near.fold(start, |left, (x, y)| left - x * y) * column[j].recip();
            }
        },
    );
}

#[cfg(test)]
mod tests;
