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
    let (blocked, arch) = (n - n % ROWS, pulp::Arch::new());
    products.iter_mut().for_each(|product| product.fill(0.0));
    for first in (0..blocked).step_by(ROWS) {
        let rows = std::array::from_fn(|row| &entries[(first + row) * n..][..first + ROWS]);
        let products = products.each_mut().map(|product| &mut **product);
        arch.dispatch(RowBlock { rows, first, vectors, products });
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

/// Adds to each product all that comes from [`ROWS`] rows of the lower triangle, and from their mirror image.
struct RowBlock<'a, const K: usize> {
    rows: [&'a [f64]; ROWS],
    first: usize,
    vectors: [&'a [f64]; K],
    products: [&'a mut [f64]; K],
}

impl<const K: usize> WithSimd for RowBlock<'_, K> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { rows, first, vectors, mut products } = self;
        // `first` is a multiple of every SIMD width, so there are no tails.
        let (left, len) = (first / S::F64_LANES, (first + ROWS) / S::F64_LANES);
        let mut packed = [S::as_simd_f64s(rows[0]).0; ROWS];
        for row in 0..ROWS {
            packed[row] = &S::as_simd_f64s(rows[row]).0[..len];
        }
        let mut sums = [[simd.splat_f64s(0.0); ROWS]; K];
        let mut weights = [[0.0; ROWS]; K];
        for k in 0..K {
            weights[k].copy_from_slice(&vectors[k][first..first + ROWS]);
        }
        for j in 0..len {
            let mut entries = [simd.splat_f64s(0.0); ROWS];
            for row in 0..ROWS {
                entries[row] = packed[row][j];
            }
            for k in 0..K {
                let x = S::as_simd_f64s(vectors[k]).0[j];
                for row in 0..ROWS {
                    sums[k][row] = simd.mul_add_e_f64s(entries[row], x, sums[k][row]);
                }
                if j < left {
                    let y = &mut S::as_mut_simd_f64s(products[k]).0[j];
                    for row in 0..ROWS {
                        *y = simd.mul_add_e_f64s(entries[row], simd.splat_f64s(weights[k][row]), *y);
                    }
                }
            }
        }
        for (product, sums) in products.iter_mut().zip(sums) {
            for row in 0..ROWS {
                product[first + row] += simd.reduce_sum_f64s(sums[row]);
            }
        }
    }
}
