//! Storage by diagonals, for bands and stencils. It needs no indices, and only one triangle.

use pulp::{Simd, WithSimd};

use super::Rows;

/// So many registers of a product are summed at a time.
const UNROLL: usize = 4;

/// The diagonals above the main one that are not all zero, each with its distance from it.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Diagonals(Vec<(usize, Vec<f64>)>);

impl Diagonals {
    /// `None` if less than about a third of the stored numbers would be nonzero.
    pub(super) fn new(rows: &Rows) -> Option<Self> {
        let n = rows.dim();
        let mut places = vec![None; n];
        rows.for_each_entry(|i, j, _| places[i.abs_diff(j)] = Some(0));
        let offsets: Vec<usize> = (1..n).filter(|&offset| places[offset].is_some()).collect();
        // A product looks at each diagonal in every block of rows, however short it is.
        if 2 * offsets.iter().map(|offset| (n - offset).max(n / 4)).sum::<usize>() > 3 * rows.values.len() {
            return None;
        }
        places.iter_mut().take(1).for_each(|main| *main = None);
        (0_u32..).zip(&offsets).for_each(|(place, &offset)| places[offset] = Some(place));
        let mut diagonals: Vec<_> = offsets.into_iter().map(|offset| (offset, vec![0.0; n - offset])).collect();
        rows.for_each_entry(|i, j, value| {
            if let Some(place) = j.checked_sub(i).and_then(|offset| places[offset]) {
                diagonals[place as usize].1[i] = value;
            }
        });
        Some(Self(diagonals))
    }

    pub(super) fn count(&self) -> usize {
        self.0.len()
    }

    pub(super) fn for_each_entry(&self, mut visit: impl FnMut(usize, usize, f64)) {
        for (offset, values) in &self.0 {
            for (i, &value) in values.iter().enumerate() {
                visit(i, i + offset, value);
                visit(i + offset, i, value);
            }
        }
    }

    /// `map` must treat mirrored entries alike.
    pub(super) fn map_entries(&mut self, map: impl Fn(usize, usize, f64) -> f64) {
        for (offset, values) in &mut self.0 {
            values.iter_mut().enumerate().for_each(|(i, value)| *value = map(i, i + *offset, *value));
        }
    }

    /// Writes the products' rows from `first` on.
    pub(super) fn multiply<const K: usize>(
        &self,
        main: &[f64],
        first: usize,
        factor: f64,
        vectors: [&[f64]; K],
        products: [&mut [f64]; K],
    ) {
        let products = products.map(|product| &mut *product);
        pulp::Arch::new().dispatch(Product { diagonals: &self.0, main, first, factor, vectors, products });
    }
}

struct Product<'a, const K: usize> {
    diagonals: &'a [(usize, Vec<f64>)],
    main: &'a [f64],
    first: usize,
    factor: f64,
    vectors: [&'a [f64]; K],
    products: [&'a mut [f64]; K],
}

impl<const K: usize> WithSimd for Product<'_, K> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { diagonals, main, first, factor, vectors, products } = self;
        let (len, block) = (products[0].len(), UNROLL * S::F64_LANES);
        for start in (0..len).step_by(block) {
            let (row, mut sums) = (first + start, [[simd.splat_f64s(0.0); UNROLL]; K]);
            add(simd, main, row, vectors, row, &mut sums);
            for (offset, values) in diagonals {
                add(simd, values, row, vectors, row + offset, &mut sums);
                add(simd, values, row.wrapping_sub(*offset), vectors, row.wrapping_sub(*offset), &mut sums);
            }
            for k in 0..K {
                for (u, &sum) in sums[k].iter().enumerate() {
                    let (scaled, place) = (simd.mul_f64s(sum, simd.splat_f64s(factor)), start + u * S::F64_LANES);
                    match products[k].get_mut(place..place + S::F64_LANES) {
                        Some(whole) => S::as_mut_simd_f64s(whole).0[0] = scaled,
                        None => simd.partial_store_f64s(&mut products[k][place.min(len)..], scaled),
                    }
                }
            }
        }
    }
}

/// Adds `values[i..]` times each `vectors[k][j..]` to the sums. The indices may have wrapped below zero.
#[inline(always)]
fn add<S: Simd, const K: usize>(
    simd: S,
    values: &[f64],
    i: usize,
    vectors: [&[f64]; K],
    j: usize,
    sums: &mut [[S::f64s; UNROLL]; K],
) {
    let block = UNROLL * S::F64_LANES;
    if i.wrapping_add(block) >= values.len() + block {
        return;
    }
    let values = load(simd, values, i);
    for k in 0..K {
        let x = load(simd, vectors[k], j);
        for u in 0..UNROLL {
            sums[k][u] = simd.add_f64s(sums[k][u], simd.mul_f64s(values[u], x[u]));
        }
    }
}

/// The entries from `start` on, with zeros for those that do not exist.
#[inline(always)]
fn load<S: Simd>(simd: S, entries: &[f64], start: usize) -> [S::f64s; UNROLL] {
    #[cold]
    fn pad(entries: &[f64], start: usize, padded: &mut [f64]) {
        padded.iter_mut().enumerate().for_each(|(k, to)| *to = *entries.get(start.wrapping_add(k)).unwrap_or(&0.0));
    }
    if let Some(whole) = entries.get(start..).and_then(|rest| S::as_simd_f64s(rest).0.first_chunk()) {
        return *whole;
    }
    let mut padded = [simd.splat_f64s(0.0); UNROLL];
    pad(entries, start, pulp::bytemuck::cast_slice_mut(&mut padded));
    padded
}
