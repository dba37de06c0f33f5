//! Storage for any pattern: panels of columns, in which rows of like length lie side by side.
//!
//! A panel's part of the vector stays in cache, and 16 bits index it. Eight rows at a time give the processor
//! independent sums, and loops whose length it can predict.

use std::ops::Range;

use super::Rows;
use crate::linalg::vector::scale;

const LANES: usize = 8;
const PANEL: usize = 1 << 15;

/// Rows are sorted by length within windows of so many.
pub(super) const WINDOW: usize = 1 << 10;

/// Both triangles. Rows that are shorter than their slice, or missing from it, are padded with zeros.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Slices {
    /// For each panel, its tiles from the top down.
    panels: Vec<Vec<Tile>>,
    slices: Vec<Slice>,
    /// Counted from the start of the panel.
    columns: Vec<[u16; LANES]>,
    values: Vec<[f64; LANES]>,
}

/// Where a window meets a panel.
#[derive(Debug, Clone, PartialEq)]
struct Tile {
    first_row: usize,
    slices: Range<usize>,
}

#[derive(Debug, Clone, PartialEq)]
struct Slice {
    /// Counted from the start of the window.
    rows: [u16; LANES],
    entries: Range<u32>,
}

/// The entries that one row has in one panel.
struct Segment {
    row: u32,
    entries: Range<u32>,
}

impl Slices {
    pub(super) fn new(rows: &Rows) -> Self {
        let mut segments: Vec<Vec<Segment>> = (0..rows.dim().div_ceil(PANEL)).map(|_| Vec::new()).collect();
        for row in 0..rows.dim() {
            let mut start = rows.starts[row];
            for run in rows.columns[rows.range(row)].chunk_by(|a, b| *a as usize / PANEL == *b as usize / PANEL) {
                let entries = start..start + run.len() as u32;
                start = entries.end;
                segments[run[0] as usize / PANEL].push(Segment { row: row as u32, entries });
            }
        }
        let same_window = |a: &Segment, b: &Segment| a.row as usize / WINDOW == b.row as usize / WINDOW;
        let (mut slices, mut entries) = (0, 0);
        for tile in segments.iter_mut().flat_map(|panel| panel.chunk_by_mut(same_window)) {
            tile.sort_by_key(|segment| std::cmp::Reverse(segment.entries.len()));
            slices += tile.len().div_ceil(LANES);
            entries += tile.iter().step_by(LANES).map(|segment| segment.entries.len()).sum::<usize>();
        }
        let mut matrix = Self {
            panels: Vec::new(),
            slices: Vec::with_capacity(slices),
            columns: Vec::with_capacity(entries),
            values: Vec::with_capacity(entries),
        };
        for panel in segments {
            let tiles = panel.chunk_by(same_window).map(|tile| matrix.push_tile(rows, tile)).collect();
            matrix.panels.push(tiles);
        }
        matrix
    }

    /// The segments come longest first.
    fn push_tile(&mut self, source: &Rows, segments: &[Segment]) -> Tile {
        let first_slice = self.slices.len();
        for segments in segments.chunks(LANES) {
            let (start, mut rows) = (self.values.len(), [0; LANES]);
            let end = start + segments[0].entries.len();
            self.columns.resize(end, [0; LANES]);
            self.values.resize(end, [0.0; LANES]);
            for (lane, segment) in segments.iter().enumerate() {
                rows[lane] = (segment.row as usize % WINDOW) as u16;
                for (to, from) in (start..).zip(segment.entries.clone()) {
                    self.columns[to][lane] = (source.columns[from as usize] as usize % PANEL) as u16;
                    self.values[to][lane] = source.values[from as usize];
                }
            }
            self.slices.push(Slice { rows, entries: start as u32..end as u32 });
        }
        Tile { first_row: segments[0].row as usize / WINDOW * WINDOW, slices: first_slice..self.slices.len() }
    }

    #[inline(always)]
    fn entries(&self, slice: &Slice) -> impl Iterator<Item = (&[u16; LANES], &[f64; LANES])> {
        let range = slice.entries.start as usize..slice.entries.end as usize;
        self.columns[range.clone()].iter().zip(&self.values[range])
    }

    /// Visits the padding too.
    pub(super) fn for_each_entry(&self, mut visit: impl FnMut(usize, usize, f64)) {
        for (panel, tile) in self.panels.iter().enumerate().flat_map(|(p, tiles)| tiles.iter().map(move |t| (p, t))) {
            for slice in &self.slices[tile.slices.clone()] {
                for (columns, values) in self.entries(slice) {
                    for ((row, column), value) in slice.rows.into_iter().zip(*columns).zip(*values) {
                        visit(tile.first_row + usize::from(row), panel * PANEL + usize::from(column), value);
                    }
                }
            }
        }
    }

    /// Maps the padding too.
    pub(super) fn map_entries(&mut self, map: impl Fn(usize, usize, f64) -> f64) {
        for (panel, tile) in self.panels.iter().enumerate().flat_map(|(p, tiles)| tiles.iter().map(move |t| (p, t))) {
            for slice in &self.slices[tile.slices.clone()] {
                for at in slice.entries.start as usize..slice.entries.end as usize {
                    for ((row, column), value) in slice.rows.into_iter().zip(self.columns[at]).zip(&mut self.values[at])
                    {
                        *value = map(tile.first_row + usize::from(row), panel * PANEL + usize::from(column), *value);
                    }
                }
            }
        }
    }

    /// Writes the products' rows from `first` on, which must start a window.
    pub(super) fn multiply<const K: usize>(
        &self,
        first: usize,
        factor: f64,
        x: &[[f64; K]],
        mut products: [&mut [f64]; K],
    ) {
        let end = first + products[0].len();
        products.iter_mut().for_each(|product| product.fill(0.0));
        for (tiles, x) in self.panels.iter().zip(x.chunks(PANEL)) {
            let [from, to] = [first, end].map(|row| tiles.partition_point(|tile| tile.first_row < row));
            for tile in &tiles[from..to] {
                self.add_tile(tile, x, products.each_mut().map(|product| &mut product[tile.first_row - first..]));
            }
        }
        products.into_iter().for_each(|product| scale(factor, product));
    }

    #[inline(never)]
    fn add_tile<const K: usize>(&self, tile: &Tile, x: &[[f64; K]], mut products: [&mut [f64]; K]) {
        for slice in &self.slices[tile.slices.clone()] {
            let mut sums = [[0.0; K]; LANES];
            for (columns, values) in self.entries(slice) {
                prefetch_after(columns);
                prefetch_after(values);
                for lane in 0..LANES {
                    let x = x[usize::from(columns[lane])];
                    for k in 0..K {
                        sums[lane][k] += values[lane] * x[k];
                    }
                }
            }
            for (row, sums) in slice.rows.into_iter().zip(sums) {
                products.iter_mut().zip(sums).for_each(|(product, sum)| product[usize::from(row)] += sum);
            }
        }
    }
}

/// Asks for a later item of a stream, which the hardware loses track of among scattered reads. On a random matrix
/// with two million entries, this halves the time of a product.
#[inline(always)]
fn prefetch_after<T>(item: &T) {
    let _later = std::ptr::from_ref(item).wrapping_add(256);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch neither faults nor changes anything, at any address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_later.cast());
    }
}
