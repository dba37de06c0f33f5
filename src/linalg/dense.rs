//! Dense symmetric storage and its product.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::vector::{dot, scale, sum_abs};
use crate::error::Error;

/// Up to this size, factorizing beats iterating.
pub(crate) const SMALL: usize = 150;

/// A band this narrow factorizes for the price of a few products.
pub(crate) const NARROW: usize = 20;

/// Calls the kernel compiled for this width, if it is among the listed ones. Its rows then take a few instructions each.
macro_rules! with_width {
    ($width:expr, [$($known:literal),*], $kernel:ident $arguments:tt) => {
        match $width {
            $($known => Some($kernel::<$known> $arguments),)*
            _ => None,
        }
    };
}
pub(super) use with_width;

/// Both triangles, with entry `(i, j)` at `i·stride + j`. A narrow band is all that is kept of its matrix.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Dense {
    pub(super) entries: Vec<f64>,
    dim: usize,
    stride: usize,
    /// No nonzero entry is further from the diagonal.
    pub(super) band: usize,
}

/// Whether so much lies outside the band that plain loops over it beat blocked kernels over everything.
pub(super) fn is_narrow(n: usize, band: usize) -> bool {
    n < 2 * ROWS || 12 * band < n
}

fn within(n: usize, band: usize, i: usize) -> Range<usize> {
    i.saturating_sub(band)..n.min(i + band + 1)
}

/// How far from the diagonal the nonzero entries reach, and the largest absolute row sum, which is NaN if one is.
pub(super) fn measure(n: usize, entries: &[f64]) -> (usize, f64) {
    if n < 2 * ROWS {
        Measure(n, entries).with_simd(pulp::Scalar)
    } else {
        pulp::Arch::new().dispatch(Measure(n, entries))
    }
}

struct Measure<'a>(usize, &'a [f64]);

impl WithSimd for Measure<'_> {
    type Output = (usize, f64);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> (usize, f64) {
        let (Self(n, entries), mut band, mut norm) = (self, 0, 0);
        for i in 0..n {
            let (row, inside) = (&entries[i * n..][..n], within(n, band, i));
            let bits = union(simd, &row[inside.end..], union(simd, &row[..inside.start], simd.splat_f64s(0.0)));
            if pulp::bytemuck::cast_slice::<_, u64>(&[bits]).iter().fold(0, |all, bits| all | bits) << 1 != 0 {
                let ends = [row.iter().position(|&entry| entry != 0.0), row.iter().rposition(|&entry| entry != 0.0)];
                band = ends.into_iter().flatten().fold(band, |band, j| band.max(i.abs_diff(j)));
            }
            norm = sum_abs(&row[within(n, band, i)]).abs().to_bits().max(norm);
        }
        (band, f64::from_bits(norm))
    }
}

/// The bits that are set in `bits` or in any entry.
#[inline(always)]
fn union<S: Simd>(simd: S, entries: &[f64], mut bits: S::f64s) -> S::f64s {
    let (blocks, rest) = S::as_simd_f64s(entries);
    for &block in blocks {
        bits = simd.or_f64s(bits, block);
    }
    simd.or_f64s(bits, simd.partial_load_f64s(rest))
}

impl Dense {
    /// Swaps its memory for all `n²` entries, or copies their band into the memory that it has.
    pub(super) fn adopt(&mut self, n: usize, band: usize, entries: &mut Vec<f64>) {
        (self.dim, self.band, self.stride) = (n, band, n);
        if n < 2 * ROWS || !is_narrow(n, band) {
            return std::mem::swap(&mut self.entries, entries);
        }
        self.stride = 2 * band;
        self.entries.clear();
        self.entries.reserve(room_for_band(n, band));
        // Where a row's band would leave the matrix, it gets zeros from the neighbouring row.
        (0..n).for_each(|i| self.entries.extend(entries[within(n * n, band, i * n + i)].iter().copied()));
    }

    /// The columns of row `i` that lie within the band, and their entries.
    #[inline(always)]
    pub(super) fn row(&self, i: usize) -> (Range<usize>, &[f64]) {
        let columns = within(self.dim, self.band, i);
        (columns.clone(), &self.entries[i * self.stride..][columns])
    }

    /// Row `i` from the diagonal to the end of the band.
    #[inline(always)]
    pub(super) fn row_from_diagonal(&self, i: usize) -> &[f64] {
        &self.entries[i * self.stride..][i..within(self.dim, self.band, i).end]
    }

    pub(super) fn diagonal_entry(&self, i: usize) -> f64 {
        self.entries[i * self.stride + i]
    }

    /// Becomes `D·source·D`, in the memory that it has, and returns its largest absolute row sum.
    pub(super) fn assign_scaled(&mut self, source: &Self, diagonal: &[f64]) -> f64 {
        self.entries.clone_from(&source.entries);
        (self.dim, self.stride, self.band) = (source.dim, source.stride, source.band);
        let sums = diagonal.iter().enumerate().map(|(i, own)| {
            let columns = within(self.dim, self.band, i);
            let row = &mut self.entries[i * self.stride..][columns.clone()];
            row.iter_mut().zip(&diagonal[columns]).for_each(|(entry, other)| *entry *= own * other);
            sum_abs(row).abs().to_bits()
        });
        f64::from_bits(sums.max().unwrap_or(0))
    }

    fn multiply_narrow(&self, factor: f64, vector: &[f64], product: &mut [f64]) {
        let (n, band) = (self.dim, self.band);
        if n < 2 * ROWS {
            for (row, product) in self.entries.chunks_exact(n.max(1)).zip(product) {
                *product = factor * row.iter().zip(vector).fold(0.0, |sum, (entry, x)| sum + entry * x);
            }
            return;
        }
        let (entries, out) = (&self.entries[band * self.stride..], &mut product[band..n - band]);
        let unrolled =
            with_width!(2 * band + 1, [1, 3, 5, 7, 9, 11, 13, 15], multiply_band(entries, factor, vector, out));
        let inner = unrolled.map_or(n..n, |()| band..n - band);
        for i in (0..inner.start).chain(inner.end..n) {
            let (columns, row) = self.row(i);
            product[i] = factor * dot(row, &vector[columns]);
        }
    }

    /// The entries to make room for, so that later matrices of a run find it.
    pub(super) fn room(&self) -> usize {
        if self.stride == self.dim { self.entries.len() } else { room_for_band(self.dim, self.band) }
    }
}

fn multiply_band<const WIDTH: usize>(entries: &[f64], factor: f64, vector: &[f64], product: &mut [f64]) {
    for ((row, x), product) in entries.as_chunks::<WIDTH>().0.iter().zip(vector.windows(WIDTH)).zip(product) {
        *product = factor * (0..WIDTH).fold(0.0, |sum, k| sum + row[k] * x[k]);
    }
}

/// Room for any small matrix, or for a large one with this band or a [`NARROW`] one.
pub(super) fn room_for_band(n: usize, band: usize) -> usize {
    if n <= SMALL { n * n } else { n.saturating_mul(2 * band.max(NARROW) + 1) }
}

/// Replaces each pair of unequal mirrored entries by what `reconcile(entries, i, j)` returns.
pub(super) fn symmetrize(
    n: usize,
    band: usize,
    entries: &mut [f64],
    reconcile: impl Fn(&[f64], usize, usize) -> Result<f64, Error>,
) -> Result<(), Error> {
    // A small matrix stays in cache, where a pass without branches finds soonest that there is nothing to do.
    let is_mirrored = |i: usize| {
        let (row, below) = entries[i * n..].split_at(n);
        row[i + 1..].iter().zip(below.chunks_exact(n)).fold(true, |same, (entry, lower)| same & (*entry == lower[i]))
    };
    if n <= SMALL && (n < 2 * ROWS || !is_narrow(n, band)) && (0..n).all(is_mirrored) {
        return Ok(());
    }
    // A strip of rows at a time, so that the mirrored entries are read in whole cache lines.
    let strip = if is_narrow(n, band) { n.max(1) } else { 8 };
    for first in (0..n).step_by(strip) {
        for j in first + 1..n.min(first + strip + band) {
            for i in first.max(j.saturating_sub(band))..(first + strip).min(j) {
                if entries[i * n + j] != entries[j * n + i] {
                    entries[i * n + j] = reconcile(entries, i, j)?;
                    entries[j * n + i] = entries[i * n + j];
                }
            }
        }
    }
    Ok(())
}

/// `products[k] ← factor·A·vectors[k]`, reading one triangle once unless the band is narrow.
pub(super) fn multiply<const K: usize>(
    matrix: &Dense,
    factor: f64,
    vectors: [&[f64]; K],
    mut products: [&mut [f64]; K],
) {
    let (n, entries) = (matrix.dim, &matrix.entries);
    if is_narrow(n, matrix.band) {
        for (vector, product) in vectors.into_iter().zip(products) {
            matrix.multiply_narrow(factor, vector, product);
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
        #[expect(clippy::needless_range_loop, reason = "`j` indexes each row, not the rows")]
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
