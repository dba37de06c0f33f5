//! Sparse symmetric storage and its product.

mod diagonals;
mod slices;

use std::ops::Range;

use sprs::CsMatView;

use self::diagonals::Diagonals;
use self::slices::Slices;
use super::threads;
use super::vector::{all_finite, max_abs, sum_abs};
use crate::error::Error;

/// Both layouts compute each row of a product by itself, so threads do not change the result.
#[derive(Debug, Clone, PartialEq)]
enum Layout {
    Diagonals(Diagonals),
    Slices(Slices),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Sparse {
    diagonal: Vec<f64>,
    nonzeros: usize,
    pub(super) least_row_sum: f64,
    /// No entry is further from the diagonal.
    pub(super) band: usize,
    layout: Layout,
}

/// Compressed rows of both triangles, from which a layout is made.
struct Rows {
    starts: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

impl Rows {
    fn dim(&self) -> usize {
        self.starts.len() - 1
    }

    fn range(&self, i: usize) -> Range<usize> {
        self.starts[i] as usize..self.starts[i + 1] as usize
    }

    fn for_each_entry(&self, mut visit: impl FnMut(usize, usize, f64)) {
        for i in 0..self.dim() {
            self.range(i).for_each(|at| visit(i, self.columns[at] as usize, self.values[at]));
        }
    }
}

impl Sparse {
    /// The matrix with entries `merge(i, j, [source(i, j), source(j, i)])`, and its largest absolute row sum.
    pub(super) fn symmetric(
        source: CsMatView<'_, f64>,
        merge: impl Fn(usize, usize, [f64; 2]) -> Result<f64, Error>,
    ) -> Result<(Self, f64), Error> {
        let (size, limit) = (source.nnz().max(source.rows()), u32::MAX as usize / 2);
        if size > limit {
            let remedy = "pass it as a matrix-free operator";
            return Err(Error::TooLarge { what: "entries of a sparse matrix", size, limit, remedy });
        }
        let other = source.to_other_storage();
        let (rows, columns) = if source.is_csr() { (source, other.view()) } else { (other.view(), source) };
        let mut merged = Rows { starts: vec![0], columns: Vec::with_capacity(size), values: Vec::with_capacity(size) };
        let (mut diagonal, mut band) = (vec![0.0; source.rows()], 0);
        for (i, (row, column)) in rows.outer_iterator().zip(columns.outer_iterator()).enumerate() {
            let (mut row, mut column) = (row.iter().peekable(), column.iter().peekable());
            while let Some(j) = [row.peek(), column.peek()].into_iter().flatten().map(|entry| entry.0).min() {
                let pair = [row.next_if(|entry| entry.0 == j), column.next_if(|entry| entry.0 == j)];
                let value = merge(i, j, pair.map(|entry| entry.map_or(0.0, |entry| *entry.1)))?;
                if value != 0.0 {
                    merged.columns.push(j as u32);
                    merged.values.push(value);
                    band = band.max(i.abs_diff(j));
                }
                if i == j {
                    diagonal[i] = value;
                }
            }
            merged.starts.push(merged.values.len() as u32);
        }
        drop(other);
        Ok(Self::from_rows(&merged, diagonal, band))
    }

    /// The same for a source that is finite and exactly symmetric, as most are, in one pass. `None` for any other.
    pub(super) fn exactly(source: CsMatView<'_, f64>) -> Option<(Self, f64)> {
        let (n, size, indices, data) = (source.rows(), source.nnz(), source.indices(), source.data());
        (size.max(n) <= u32::MAX as usize / 2).then_some(())?;
        let mut rows = Rows { starts: vec![0], columns: Vec::with_capacity(size), values: Vec::with_capacity(size) };
        // For each row, the entries right of the diagonal that have not met their mirror images yet.
        let (mut unmet, mut diagonal, mut band) = (Vec::<Range<usize>>::with_capacity(n), vec![0.0; n], 0);
        for (i, range) in source.indptr().iter_outer_sz().enumerate() {
            let mut first = range.start;
            for (&j, &value) in indices[range.clone()].iter().zip(&data[range.clone()]) {
                if j < i {
                    unmet[j].next().filter(|&mirror| indices[mirror] == i && data[mirror] == value)?;
                } else if j == i {
                    diagonal[i] = value;
                }
                first += usize::from(j <= i);
                if value != 0.0 {
                    rows.columns.push(j as u32);
                    rows.values.push(value);
                    band = band.max(i.abs_diff(j));
                }
            }
            unmet.push(first..range.end);
            rows.starts.push(rows.values.len() as u32);
        }
        (unmet.iter().all(Range::is_empty) && all_finite(data)).then(|| Self::from_rows(&rows, diagonal, band))
    }

    fn from_rows(merged: &Rows, diagonal: Vec<f64>, band: usize) -> (Self, f64) {
        let sums = (0..merged.dim()).map(|i| sum_abs(&merged.values[merged.range(i)]));
        let (least_row_sum, norm) =
            sums.fold((f64::INFINITY, 0.0), |(least, most), sum| (sum.min(least), sum.max(most)));
        let layout = Diagonals::new(merged).map_or_else(|| Layout::Slices(Slices::new(merged)), Layout::Diagonals);
        (Self { diagonal, nonzeros: merged.values.len(), least_row_sum, band, layout }, norm)
    }

    /// `D·self·D` for the diagonal `D`, in the same layout, and its largest absolute row sum, or NaN.
    pub(super) fn scaled(&self, factors: &[f64]) -> (Self, f64) {
        let (mut scaled, mut sums) = (self.clone(), vec![0.0; factors.len()]);
        // Padding must stay zero.
        let scale = |i: usize, j: usize, value: f64| if value == 0.0 { 0.0 } else { value * (factors[i] * factors[j]) };
        scaled.diagonal.iter_mut().enumerate().for_each(|(i, value)| *value = scale(i, i, *value));
        match &mut scaled.layout {
            Layout::Diagonals(diagonals) => diagonals.map_entries(scale),
            Layout::Slices(slices) => slices.map_entries(scale),
        }
        scaled.for_each_entry(|i, _, value| sums[i] += value.abs());
        scaled.least_row_sum = sums.iter().copied().fold(f64::INFINITY, f64::min);
        (scaled, max_abs(&sums))
    }

    pub(crate) fn nonzeros(&self) -> usize {
        self.nonzeros
    }

    pub(super) fn diagonal_entry(&self, i: usize) -> f64 {
        self.diagonal[i]
    }

    /// Whether the entries lie on a few diagonals. A product then costs about as much as a pass over a few vectors.
    pub(crate) fn is_stencil(&self) -> bool {
        matches!(&self.layout, Layout::Diagonals(diagonals) if diagonals.count() <= 16)
    }

    /// Visits the nonzero entries of both triangles, in no particular order.
    pub(super) fn for_each_entry(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let mut nonzero = |i: usize, j: usize, value: f64| {
            if value != 0.0 {
                visit(i, j, value);
            }
        };
        match &self.layout {
            Layout::Slices(slices) => slices.for_each_entry(nonzero),
            Layout::Diagonals(diagonals) => {
                self.diagonal.iter().enumerate().for_each(|(i, &value)| nonzero(i, i, value));
                diagonals.for_each_entry(nonzero);
            }
        }
    }

    pub(super) fn multiply<const K: usize>(
        &self,
        factor: f64,
        vectors: [&[f64]; K],
        products: [&mut [f64]; K],
        scratch: &mut Vec<f64>,
    ) {
        match &self.layout {
            Layout::Diagonals(diagonals) => {
                by_rows(threads::count(K * self.nonzeros / 2), products, |first, products| {
                    diagonals.multiply(&self.diagonal, first, factor, vectors, products);
                });
            }
            Layout::Slices(slices) => {
                let threads = threads::count(self.nonzeros);
                let gathered = interleaved(threads, vectors, scratch);
                by_rows(threads, products, |first, products| slices.multiply(first, factor, gathered, products));
            }
        }
    }
}

/// Gives each thread a range of rows, as its first row and its part of each product.
fn by_rows<const K: usize>(threads: usize, products: [&mut [f64]; K], work: impl Fn(usize, [&mut [f64]; K]) + Sync) {
    /// So many rows of the products stay in cache while all their columns go by.
    const MOST: usize = 1 << 17;
    let n = products[0].len();
    let rows = n.div_ceil(n.div_ceil(MOST).max(1).next_multiple_of(threads)).max(1).next_multiple_of(slices::WINDOW);
    threads::by_rows(threads, rows, products, work);
}

/// Side by side, the vectors' entries share a cache line and a SIMD register.
fn interleaved<'a, const K: usize>(
    threads: usize,
    vectors: [&'a [f64]; K],
    scratch: &'a mut Vec<f64>,
) -> &'a [[f64; K]] {
    if K == 1 {
        return vectors[0].as_chunks().0;
    }
    let n = vectors[0].len();
    scratch.resize(K * n, 0.0);
    let (slots, rows) = (scratch.as_chunks_mut::<K>().0, n.div_ceil(threads).max(1));
    let threads = threads.min(threads::count(K * n));
    threads::for_each(threads, slots.chunks_mut(rows).enumerate(), |(part, slots)| {
        let vectors = vectors.map(|vector| &vector[part * rows..][..slots.len()]);
        slots.iter_mut().enumerate().for_each(|(j, slot)| *slot = vectors.map(|vector| vector[j]));
    });
    slots
}

#[cfg(test)]
mod tests;
