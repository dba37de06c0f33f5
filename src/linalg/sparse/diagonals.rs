//! Storage by diagonals, for bands and stencils. It needs no indices, and only one triangle.

use super::Rows;
use crate::linalg::vector::vectorized;

/// So many rows of a product are summed in registers.
const BLOCK: usize = 32;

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
        if 2 * offsets.iter().map(|offset| n - offset).sum::<usize>() > 3 * rows.values.len() {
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

    /// Writes the products' rows from `first` on.
    pub(super) fn multiply<const K: usize>(
        &self,
        main: &[f64],
        first: usize,
        factor: f64,
        vectors: [&[f64]; K],
        mut products: [&mut [f64]; K],
    ) {
        let len = products[0].len();
        vectorized(
            len,
            #[inline(always)]
            || {
                for start in (0..len).step_by(BLOCK) {
                    for (x, product) in vectors.iter().zip(&mut products) {
                        let mut sums = self.sums(main, first + start, x);
                        sums.iter_mut().for_each(|sum| *sum *= factor);
                        match product[start..].first_chunk_mut() {
                            Some(block) => *block = sums,
                            None => product[start..].copy_from_slice(&{ sums }[..len - start]),
                        }
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn sums(&self, main: &[f64], row: usize, x: &[f64]) -> [f64; BLOCK] {
        let mut sums = [0.0; BLOCK];
        add(main, row, x, row, &mut sums);
        for (offset, values) in &self.0 {
            add(values, row, x, row + offset, &mut sums);
            add(values, row.wrapping_sub(*offset), x, row.wrapping_sub(*offset), &mut sums);
        }
        sums
    }
}

/// Adds `values[i + k]·x[j + k]` to each sum `k` for which both exist. The indices may have wrapped below zero.
#[inline(always)]
fn add(values: &[f64], i: usize, x: &[f64], j: usize, sums: &mut [f64; BLOCK]) {
    #[cold]
    fn padded(values: &[f64], i: usize, x: &[f64], j: usize) -> [f64; BLOCK] {
        let term = |k: usize| Some(values.get(i.wrapping_add(k))? * x.get(j.wrapping_add(k))?);
        std::array::from_fn(|k| term(k).unwrap_or(0.0))
    }
    match (values.get(i..).and_then(<[f64]>::first_chunk::<BLOCK>), x.get(j..).and_then(<[f64]>::first_chunk::<BLOCK>))
    {
        (Some(values), Some(x)) => (0..BLOCK).for_each(|k| sums[k] += values[k] * x[k]),
        _ if i.wrapping_add(BLOCK) >= values.len() + BLOCK => {}
        _ => sums.iter_mut().zip(padded(values, i, x, j)).for_each(|(sum, term)| *sum += term),
    }
}
