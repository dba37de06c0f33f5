//! Kernels on dense symmetric matrices.

use pulp::{Simd, WithSimd};

use super::vector::{dot, max_abs, scale, sum_abs};
use crate::error::Error;

/// How far from the diagonal the nonzero entries reach, and the largest absolute row sum, which is NaN if one is.
pub(super) fn measure(n: usize, entries: &[f64]) -> (usize, f64) {
    let (mut band, mut norm) = (0, 0.0_f64);
    for (i, row) in entries.chunks_exact(n.max(1)).enumerate() {
        let inside = |band: usize| i.saturating_sub(band)..n.min(i + band + 1);
        let (left, right) = (&row[..inside(band).start], &row[inside(band).end..]);
        if max_abs(left) != 0.0 || max_abs(right) != 0.0 {
            let [first, last] =
                [row.iter().position(|&entry| entry != 0.0), row.iter().rposition(|&entry| entry != 0.0)];
            band = [first, last].into_iter().flatten().fold(band, |band, j| band.max(i.abs_diff(j)));
        }
        norm = max_abs(&[norm, sum_abs(&row[inside(band)])]);
    }
    (band, norm)
}

/// Whether so much lies outside the band that plain loops over it beat blocked kernels over everything.
pub(crate) fn is_narrow(n: usize, band: usize) -> bool {
    n < 2 * ROWS || 12 * band < n
}

/// Replaces each pair of unequal mirrored entries by what `reconcile(entries, i, j)` returns.
pub(super) fn symmetrize(
    n: usize,
    band: usize,
    entries: &mut [f64],
    reconcile: impl Fn(&[f64], usize, usize) -> Result<f64, Error>,
) -> Result<(), Error> {
    // A strip of rows at a time, so that the mirrored entries are read in whole cache lines.
    const STRIP: usize = 8;
    for first in (0..n).step_by(STRIP) {
        for j in first + 1..n.min(first + STRIP + band) {
            for i in first.max(j.saturating_sub(band))..(first + STRIP).min(j) {
                if entries[i * n + j] != entries[j * n + i] {
                    entries[i * n + j] = reconcile(entries, i, j)?;
                    entries[j * n + i] = entries[i * n + j];
                }
            }
        }
    }
    Ok(())
}

/// `products[k] ← factor·A·vectors[k]`, reading one triangle once.
pub(super) fn multiply<const K: usize>(
    n: usize,
    band: usize,
    entries: &[f64],
    factor: f64,
    vectors: [&[f64]; K],
    mut products: [&mut [f64]; K],
) {
    if is_narrow(n, band) {
        for (vector, product) in vectors.iter().zip(products) {
            for (i, product) in product.iter_mut().enumerate() {
                let inside = i.saturating_sub(band)..n.min(i + band + 1);
                *product = factor * dot(&entries[i * n..][inside.clone()], &vector[inside]);
            }
        }
        return;
    }
    let blocked = n - n % ROWS;
    products.iter_mut().for_each(|product| product.fill(0.0));
    for first in (0..blocked).step_by(ROWS) {
        let rows = std::array::from_fn(|row| &entries[(first + row) * n..][..first + ROWS]);
        for (vector, product) in vectors.iter().zip(&mut products) {
            pulp::Arch::new().dispatch(RowBlock { rows, first, vector, product });
        }
    }
    for (vector, product) in vectors.iter().zip(&mut products) {
        for i in blocked..n {
            let row = &entries[i * n..][..=i];
            let mut sum = row[i] * vector[i];
            for ((entry, x), y) in row[..i].iter().zip(*vector).zip(product.iter_mut()) {
                sum += entry * x;
                *y += entry * vector[i];
            }
            product[i] = sum;
        }
        scale(factor, product);
    }
}

const ROWS: usize = 8;

/// Adds to a product all that comes from [`ROWS`] rows of the lower triangle, and from their mirror image.
struct RowBlock<'a> {
    rows: [&'a [f64]; ROWS],
    first: usize,
    vector: &'a [f64],
    product: &'a mut [f64],
}

impl WithSimd for RowBlock<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { rows, first, vector, product } = self;
        // `first` is a multiple of every SIMD width, so there are no tails.
        let (left, own) = product[..first + ROWS].split_at_mut(first);
        let (x, y) = (S::as_simd_f64s(&vector[..first + ROWS]).0, S::as_mut_simd_f64s(left).0);
        let mut sums = [simd.splat_f64s(0.0); ROWS];
        let (mut weights, mut packed) = (sums, [x; ROWS]);
        for row in 0..ROWS {
            weights[row] = simd.splat_f64s(vector[first + row]);
            packed[row] = &S::as_simd_f64s(rows[row]).0[..x.len()];
        }
        for j in 0..x.len() {
            for row in 0..ROWS {
                sums[row] = simd.mul_add_e_f64s(packed[row][j], x[j], sums[row]);
            }
            if let Some(y) = y.get_mut(j) {
                for row in 0..ROWS {
                    *y = simd.mul_add_e_f64s(packed[row][j], weights[row], *y);
                }
            }
        }
        for row in 0..ROWS {
            own[row] += simd.reduce_sum_f64s(sums[row]);
        }
    }
}
