//! Sparse symmetric storage and its product.

use rayon::prelude::*;
use sprs::CsMatView;

use crate::error::Error;

/// Below this many entries a product is over before a second thread has woken, and none is started.
const THREADED_ENTRIES: usize = 300_000;

/// Compressed rows of both triangles, with 32-bit indices. Rows are independent, so threads do not change the result.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SparseRows {
    starts: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

impl SparseRows {
    /// The matrix with entries `merge(i, j, [source(i, j), source(j, i)])`, without its zeros.
    pub(super) fn symmetric(
        source: CsMatView<'_, f64>,
        merge: impl Fn(usize, usize, [f64; 2]) -> Result<f64, Error>,
    ) -> Result<Self, Error> {
        let (size, limit) = (source.nnz().max(source.rows()), u32::MAX as usize / 2);
        if size > limit {
            let remedy = "pass it as a matrix-free operator";
            return Err(Error::TooLarge { what: "entries of a sparse matrix", size, limit, remedy });
        }
        let other = source.to_other_storage();
        let (rows, columns) = if source.is_csr() { (source, other.view()) } else { (other.view(), source) };
        let mut matrix = Self { starts: vec![0], columns: Vec::with_capacity(size), values: Vec::with_capacity(size) };
        for (i, (row, column)) in rows.outer_iterator().zip(columns.outer_iterator()).enumerate() {
            let (mut row, mut column) = (row.iter().peekable(), column.iter().peekable());
            while let Some(j) = [row.peek(), column.peek()].into_iter().flatten().map(|entry| entry.0).min() {
                let pair = [row.next_if(|entry| entry.0 == j), column.next_if(|entry| entry.0 == j)];
                let value = merge(i, j, pair.map(|entry| entry.map_or(0.0, |entry| *entry.1)))?;
                if value != 0.0 {
                    matrix.columns.push(j as u32);
                    matrix.values.push(value);
                }
            }
            matrix.starts.push(matrix.values.len() as u32);
        }
        Ok(matrix)
    }

    pub(crate) fn dim(&self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn nonzeros(&self) -> usize {
        self.values.len()
    }

    /// The columns and values of a row.
    #[inline(always)]
    pub(crate) fn row(&self, i: usize) -> (&[u32], &[f64]) {
        let range = self.starts[i] as usize..self.starts[i + 1] as usize;
        (&self.columns[range.clone()], &self.values[range])
    }

    pub(crate) fn diagonal_entry(&self, i: usize) -> f64 {
        let (columns, values) = self.row(i);
        columns.binary_search(&(i as u32)).map_or(0.0, |at| values[at])
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        (0..self.dim()).flat_map(|i| {
            let (columns, values) = self.row(i);
            columns.iter().zip(values).map(move |(&j, &value)| (i, j as usize, value))
        })
    }

    pub(super) fn multiply<const K: usize>(
        &self,
        factor: f64,
        vectors: [&[f64]; K],
        products: [&mut [f64]; K],
        scratch: &mut Vec<f64>,
    ) {
        let n = self.dim();
        // Side by side, the vectors' entries share a cache line and a SIMD register.
        let gathered = if K == 1 {
            vectors[0]
        } else {
            scratch.resize(K * n, 0.0);
            let vectors = vectors.map(|vector| &vector[..n]);
            for (j, slot) in scratch.as_chunks_mut::<K>().0.iter_mut().enumerate().take(n) {
                *slot = vectors.map(|vector| vector[j]);
            }
            scratch
        };
        let gathered = gathered.as_chunks::<K>().0;
        if self.nonzeros() < THREADED_ENTRIES || rayon::current_num_threads() == 1 {
            return self.multiply_rows(0, factor, gathered, products);
        }
        let rows = n.div_ceil(8 * rayon::current_num_threads());
        let mut chunks = products.map(|product| product.chunks_mut(rows));
        let parts: Vec<_> = (0..n)
            .step_by(rows)
            .map(|first| (first, chunks.each_mut().map(|c| c.next().unwrap_or_default())))
            .collect();
        parts.into_par_iter().for_each(|(first, products)| self.multiply_rows(first, factor, gathered, products));
    }

    fn multiply_rows<const K: usize>(&self, first: usize, factor: f64, x: &[[f64; K]], mut products: [&mut [f64]; K]) {
        for i in 0..products[0].len() {
            let (columns, values) = self.row(first + i);
            let mut sums = [0.0; K];
            for (&j, &value) in columns.iter().zip(values) {
                let x = x[j as usize];
                for k in 0..K {
                    sums[k] += value * x[k];
                }
            }
            for (product, sum) in products.iter_mut().zip(sums) {
                product[i] = factor * sum;
            }
        }
    }
}
