//! The partial factorization of one dense front, with the threshold pivoting of Duff and Reid (1983).

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, MatMut, MatRef, Par};

use crate::linalg::vector::zero;

/// So many columns are eliminated among themselves, before one product updates all the others.
const PANEL: usize = 16;

/// Up to this many rows, a panel is applied without faer's product, whose set-up would take longer.
const SMALL: usize = 48;

/// Up to this many rows, each pivot is applied to the whole front at once.
const TINY: usize = 16;

/// Columns are padded to a multiple of this, and worked on in such blocks, also where they reach above the diagonal.
const LANES: usize = 4;
type Block = [f64; LANES];

/// The lower triangle of a square matrix, by columns. Its methods are inlined into one SIMD dispatch.
#[derive(Debug, Default)]
pub(super) struct Front {
    pub(super) rows: Vec<u32>,
    pub(super) values: Vec<f64>,
    pub(super) stride: usize,
    /// The panel's columns of `LD`.
    unscaled: Vec<f64>,
}

/// `D⁻¹`, in the order of elimination.
#[derive(Debug, Clone, Default)]
pub(super) struct Pivots {
    /// Each diagonal entry, and the entry that couples it to the next.
    pub(super) inverse: Vec<[f64; 2]>,
    pub(super) negative: usize,
    pub(super) singular: bool,
}

impl Front {
    /// Sets all entries to zero, once the rows are known.
    pub(super) fn clear(&mut self) {
        self.stride = self.rows.len().next_multiple_of(LANES);
        zero(self.rows.len() * self.stride, &mut self.values);
    }

    /// Column `j`, from row `from` down.
    #[inline(always)]
    pub(super) fn column(&self, j: usize, from: usize) -> &[f64] {
        &self.values[j * self.stride + from..j * self.stride + self.rows.len()]
    }

    #[inline(always)]
    fn entry(&self, i: usize, j: usize) -> f64 {
        self.values[i.min(j) * self.stride + i.max(j)]
    }

    /// Eliminates those of the first `summed` rows that give no multiplier above `1/threshold`, and returns their
    /// number. They come first, with the columns of `L`; the rest of the front is their Schur complement.
    #[inline(always)]
    pub(super) fn eliminate(&mut self, summed: usize, threshold: f64, pivots: &mut Pivots) -> usize {
        let (mut done, mut end) = (0, 0);
        while end < summed {
            // Fresh rows are tried first, and those that failed before get one more chance after them.
            let (first, mut candidate) = (done, end);
            end = summed.min(end + PANEL);
            let updated = if self.rows.len() <= TINY { self.rows.len() } else { end };
            self.unscaled.clear();
            let mut failures = 0;
            while failures < end - done {
                candidate = if (done..end).contains(&candidate) { candidate } else { done };
                let pivot = self.entry(candidate, candidate).abs();
                if threshold == 0.0 || pivot >= threshold * self.largest(candidate, done, candidate) {
                    self.swap(done, candidate);
                    self.single(done, updated, pivots);
                    (done, failures) = (done + 1, 0);
                } else if let Some(partner) = self.partner(candidate, done..end, threshold) {
                    self.swap(done, candidate.min(partner));
                    self.swap(done + 1, candidate.max(partner));
                    self.double(done, updated, pivots);
                    (done, failures) = (done + 2, 0);
                } else {
                    failures += 1;
                }
                candidate += 1;
            }
            if updated < self.rows.len() {
                self.update_rest(first..done, end);
            }
        }
        done
    }

    /// The largest entry of column `j` from row `from` on, but for those in rows `j` and `other`.
    #[inline(always)]
    fn largest(&self, j: usize, from: usize, other: usize) -> f64 {
        // Magnitudes order as their bits do, with NaN on top.
        let bits = |i: usize, entry: f64| if i == other { 0 } else { entry.abs().to_bits() };
        let above = (from..j).fold(0, |most, i| bits(i, self.values[i * self.stride + j]).max(most));
        f64::from_bits((j + 1..).zip(self.column(j, j + 1)).fold(above, |most, (i, &entry)| bits(i, entry).max(most)))
    }

    /// The row among `rows` that makes a stable pivot of size two with `j`.
    #[inline(always)]
    fn partner(&self, j: usize, rows: std::ops::Range<usize>, threshold: f64) -> Option<usize> {
        let (from, size) = (rows.start, |i: usize| self.entry(i, j).abs());
        let partner = rows.filter(|&i| i != j).reduce(|best, i| if size(i) > size(best) { i } else { best })?;
        // Relative to the coupling, so that no product underflows.
        let coupling = size(partner);
        let [a, c] = [j, partner].map(|i| self.entry(i, i) / coupling);
        let [first, second] = [self.largest(j, from, partner), self.largest(partner, from, j)];
        let determinant = (a * c - 1.0).abs();
        let growth = (c.abs() * first + second).max(first + a.abs() * second);
        (determinant >= 0.5 && determinant.is_finite() && threshold * growth <= determinant * coupling)
            .then_some(partner)
    }

    /// Exchanges rows and columns `i ≤ j`.
    #[inline(always)]
    fn swap(&mut self, i: usize, j: usize) {
        if i == j {
            return;
        }
        let (size, stride) = (self.rows.len(), self.stride);
        self.rows.swap(i, j);
        (0..i).for_each(|k| self.values.swap(k * stride + i, k * stride + j));
        self.values.swap(i * stride + i, j * stride + j);
        (i + 1..j).for_each(|k| self.values.swap(i * stride + k, k * stride + j));
        let (left, right) = self.values.split_at_mut(j * stride);
        left[i * stride + j + 1..i * stride + size].swap_with_slice(&mut right[j + 1..size]);
    }

    /// Eliminates row `k` from the columns before `end`.
    #[inline(always)]
    fn single(&mut self, k: usize, end: usize, pivots: &mut Pivots) {
        let (column, rest) = self.values[k * self.stride..].split_at_mut(self.stride);
        let inverse = column[k].recip();
        pivots.inverse.push([inverse, 0.0]);
        pivots.negative += usize::from(inverse < 0.0);
        pivots.singular |= !inverse.is_normal();
        for j in (k + 1..end).filter(|&j| column[j] != 0.0) {
            subtract([column[j] * inverse], [column], j, &mut rest[(j - k - 1) * self.stride..][..self.stride]);
        }
        if end < self.rows.len() {
            self.unscaled.extend_from_slice(column);
        }
        for block in &mut column.as_chunks_mut::<LANES>().0[k / LANES..] {
            *block = block.map(|entry| entry * inverse);
        }
    }

    /// Eliminates rows `k` and `k + 1` from the columns before `end`.
    #[inline(always)]
    fn double(&mut self, k: usize, end: usize, pivots: &mut Pivots) {
        let (pair, rest) = self.values[k * self.stride..].split_at_mut(2 * self.stride);
        if end < self.rows.len() {
            self.unscaled.extend_from_slice(pair);
        }
        let (left, right) = pair.split_at_mut(self.stride);
        let coupling = std::mem::take(&mut left[k + 1]);
        let (a, c) = (left[k] / coupling, right[k + 1] / coupling);
        let determinant = a * c - 1.0;
        let factor = (determinant * coupling).recip();
        let (p, q, r) = (c * factor, -factor, a * factor);
        pivots.inverse.extend([[p, q], [r, 0.0]]);
        pivots.negative += if determinant < 0.0 { 1 } else { 2 * usize::from(left[k] < 0.0) };
        pivots.singular |= !factor.is_normal();
        for j in (k + 2..end).filter(|&j| left[j] != 0.0 || right[j] != 0.0) {
            let factors = [p * left[j] + q * right[j], q * left[j] + r * right[j]];
            subtract(factors, [left, right], j, &mut rest[(j - k - 2) * self.stride..][..self.stride]);
        }
        for (u, v) in left[k + 2..].iter_mut().zip(&mut right[k + 2..]) {
            (*u, *v) = (p * *u + q * *v, q * *u + r * *v);
        }
    }

    /// Eliminates a panel's pivots from the columns from `end` on.
    #[inline(always)]
    fn update_rest(&mut self, panel: std::ops::Range<usize>, end: usize) {
        let (size, stride, count) = (self.rows.len(), self.stride, panel.len());
        if size - end > SMALL {
            let whole = MatMut::from_column_major_slice_mut(&mut self.values, stride, size).subrows_mut(0, size);
            let (_, _, left, rest) = whole.split_at_mut(end, end);
            let unscaled = MatRef::from_column_major_slice(&self.unscaled, stride, count).subrows(end, size - end);
            let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
            let multipliers = left.subcols_mut(panel.start, count);
            return matmul(rest, lower, Accum::Add, multipliers, full, unscaled.transpose(), full, -1.0, Par::Seq);
        }
        let (left, rest) = self.values.split_at_mut(end * stride);
        let multipliers = |k: usize| &left[(panel.start + k) * stride..][..stride];
        let mut k = 0;
        while k < count {
            let unscaled = |k: usize, j: usize| self.unscaled[k * stride + j];
            let columns = (end..size).zip(rest.chunks_exact_mut(stride));
            if k + 3 <= count {
                let sources = [multipliers(k), multipliers(k + 1), multipliers(k + 2)];
                for (j, target) in columns {
                    subtract([unscaled(k, j), unscaled(k + 1, j), unscaled(k + 2, j)], sources, j, target);
                }
                k += 3;
            } else {
                for (j, target) in columns {
                    subtract([unscaled(k, j)], [multipliers(k)], j, target);
                }
                k += 1;
            }
        }
    }
}

/// Subtracts multiples of columns from `target`, from the block that holds row `from` on.
#[inline(always)]
fn subtract<const K: usize>(factors: [f64; K], columns: [&[f64]; K], from: usize, target: &mut [f64]) {
    let target: &mut [Block] = target.as_chunks_mut().0;
    for (at, place) in (from / LANES..).zip(&mut target[from / LANES..]) {
        let mut block = *place;
        for k in 0..K {
            let source: &Block = &columns[k].as_chunks().0[at];
            for lane in 0..LANES {
                block[lane] -= factors[k] * source[lane];
            }
        }
        *place = block;
    }
}
