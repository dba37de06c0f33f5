//! Cholesky factorizations of `αA + βB + γI`, dense or sparse, with the analysis kept between them.

use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, LltRef, SymbolicCholesky, SymbolicCholeskyRaw, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

use super::dense::{is_narrow, room_for_band};
use super::vector::{all_finite, axpy, dot, update, zero};
use super::{Operator, Storage, SymmetricMatrix, band, panels};
use crate::error::Error;

/// The most entries that a factor may have: 2 GiB of them.
pub(crate) const FACTOR_LIMIT: usize = 1 << 28;

/// A weighted matrix in a sum.
pub(crate) type Term<'a> = (f64, &'a SymmetricMatrix);

/// Makes room for `len` numbers, or says that there is none.
pub(crate) fn reserve(len: usize, numbers: &mut Vec<f64>) -> Result<(), Error> {
    let refusal =
        |limit, remedy| Error::TooLarge { what: "entries of a matrix or its factor", size: len, limit, remedy };
    if len > FACTOR_LIMIT {
        return Err(refusal(FACTOR_LIMIT, "use `gltr` or `subspace` on a sparse or matrix-free form"));
    }
    let remedy = "memory ran out below the limit; use `gltr` or `subspace` on a sparse or matrix-free form";
    numbers.try_reserve_exact(len.saturating_sub(numbers.len())).map_err(|_| refusal(FACTOR_LIMIT, remedy))
}

/// Scratch memory for faer, which a clone does not need.
#[derive(Default)]
pub(crate) struct Scratch(Option<MemBuffer>);

impl Scratch {
    pub(crate) fn stack(&mut self, need: StackReq) -> &mut MemStack {
        let buffer = self.0.take().and_then(|mut buffer| MemStack::new(&mut buffer).can_hold(need).then_some(buffer));
        MemStack::new(self.0.insert(buffer.unwrap_or_else(|| MemBuffer::new(need))))
    }
}

impl Clone for Scratch {
    fn clone(&self) -> Self {
        Self(None)
    }
}

impl std::fmt::Debug for Scratch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Scratch")
    }
}

/// `P(Σ terms + shift·I)P' = LL'`. It is sparse if all terms are, and else dense with `P = I`.
#[derive(Debug, Clone, Default)]
pub(crate) struct Cholesky {
    dim: usize,
    /// A dense factor's columns start at the diagonal, `stride` apart, and reach `band` rows below it.
    band: usize,
    stride: usize,
    factor: Vec<f64>,
    sparse: Option<Analysis>,
    scratch: Scratch,
}

#[derive(Debug, Clone)]
struct Analysis {
    /// The lower triangle of the sum, by columns.
    starts: Vec<usize>,
    rows: Vec<usize>,
    values: Vec<f64>,
    symbolic: Arc<SymbolicCholesky<usize>>,
}

impl Cholesky {
    /// Gets ready for sums of these matrices. An earlier analysis of the same pattern is kept.
    ///
    /// [`factor_column`](Self::factor_column) needs `by_columns`, which gives up supernodes.
    pub(crate) fn analyze(&mut self, terms: &[Term<'_>], by_columns: bool) -> Result<(), Error> {
        let n = terms[0].1.dim();
        self.dim = n;
        let len = if terms.iter().all(|term| term.1.is_sparse()) {
            let (starts, rows) = lower_pattern(terms);
            let same = self.sparse.take().filter(|old| old.starts == starts && old.rows == rows);
            self.sparse.insert(same.map_or_else(|| Analysis::new(starts, rows, by_columns), Ok)?).symbolic.len_val()
        } else {
            let band = terms.iter().fold(0, |band, term| term.1.band().max(band));
            let padded = panels::column_length(n);
            // Below the size at which a band saves work, it is still kept while its kernels are unrolled.
            let narrow = is_narrow(n, band) && (padded.is_none() || band < band::UNROLLED || !is_narrow(n, n));
            (self.sparse, self.band) = (None, if narrow { band } else { n });
            self.stride = if narrow { (band + 1).min(n) } else { padded.unwrap_or(n) + 1 };
            // A later matrix of this size may have a wider band.
            if padded.is_none() && !is_narrow(n, n) {
                self.scratch.stack(cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default()));
            }
            padded.map_or(if narrow { room_for_band(n, band) } else { n.saturating_mul(n) }, |length| length * n)
        };
        reserve(len, &mut self.factor)
    }

    /// Whether the sum of the analyzed matrices is positive definite. Only then is there a factor.
    pub(crate) fn factorize(&mut self, terms: &[Term<'_>], shift: f64) -> bool {
        self.factorize_with(terms, |diagonal| diagonal + shift)
    }

    /// As [`factorize`](Self::factorize), with each diagonal entry of the sum replaced by what `shift` makes of it.
    pub(crate) fn factorize_with(&mut self, terms: &[Term<'_>], shift: impl Fn(f64) -> f64) -> bool {
        self.factorize_by_row(terms, |_, diagonal| shift(diagonal))
    }

    /// About the multiplications of one factorization, were all columns of the factor equally long.
    pub(crate) fn cost(&self) -> f64 {
        let entries =
            self.sparse.as_ref().map_or(self.dim * (self.band / 2 + 1), |analysis| analysis.symbolic.len_val());
        (entries as f64).powi(2) / self.dim as f64
    }

    /// As [`factorize_with`](Self::factorize_with), where `shift` also gets the row.
    pub(crate) fn factorize_by_row(&mut self, terms: &[Term<'_>], shift: impl Fn(usize, f64) -> f64) -> bool {
        let n = self.dim;
        if let Some(analysis) = &mut self.sparse {
            analysis.assemble(terms, shift);
            self.factor.resize(analysis.symbolic.len_val(), 0.0);
            let pattern = SymbolicSparseColMatRef::new_checked(n, n, &analysis.starts, None, &analysis.rows);
            let symbolic = &analysis.symbolic;
            let stack = self.scratch.stack(symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default()));
            let (sum, none) = (SparseColMatRef::new(pattern, &analysis.values), Default::default());
            let outcome = symbolic.factorize_numeric_llt(
                &mut self.factor,
                sum,
                Side::Lower,
                none,
                Par::Seq,
                stack,
                Default::default(),
            );
            return outcome.is_ok() && all_finite(&self.factor);
        }
        self.assemble_dense(terms, shift);
        if self.stride <= n {
            return band::factorize(self.stride, &mut self.factor);
        }
        if panels::column_length(n).is_some() {
            return panels::factorize(n, &mut self.factor);
        }
        let stack = self.scratch.stack(cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default()));
        let sum = MatMut::from_column_major_slice_mut(&mut self.factor, n, n);
        cholesky_in_place(sum, Default::default(), Par::Seq, stack, Default::default()).is_ok()
            && (0..n).all(|j| self.factor[j * n + j].is_finite())
    }

    fn assemble_dense(&mut self, terms: &[Term<'_>], shift: impl Fn(usize, f64) -> f64) {
        let (n, stride) = (self.dim, self.stride);
        if let ([(weight, matrix)], true) = (terms, stride <= n)
            && let Storage::Dense(dense) = matrix.storage()
        {
            zero(n * stride, &mut self.factor);
            for (j, column) in self.factor.chunks_exact_mut(stride).enumerate() {
                column.iter_mut().zip(dense.row_from_diagonal(j)).for_each(|(to, entry)| *to = weight * entry);
                column[0] = shift(j, column[0]);
            }
            return;
        }
        // A band's last columns are read to their full length.
        if stride <= n {
            zero(n * stride, &mut self.factor)
        } else {
            self.factor.resize(n * (stride - 1), 0.0)
        }
        let mut written = false;
        for &(weight, matrix) in terms {
            let Storage::Dense(dense) = matrix.storage() else { continue };
            for j in 0..n {
                let (range, source) = (self.dense_column(j), dense.row_from_diagonal(j));
                let (inside, outside) = self.factor[range].split_at_mut(source.len());
                if written {
                    axpy(weight, source, inside);
                    continue;
                }
                update(source, inside, |entry, _| weight * entry);
                if !outside.is_empty() {
                    outside.fill(0.0);
                }
            }
            written = true;
        }
        for &(weight, matrix) in terms.iter().filter(|term| term.1.is_sparse()) {
            for_each_lower(matrix, |i, j, value| self.factor[j * stride + i - j] += weight * value);
        }
        (0..n).for_each(|j| self.factor[j * stride] = shift(j, self.factor[j * stride]));
    }

    /// Multiplies `v` by the inverse of the factorized sum.
    pub(crate) fn solve(&mut self, v: &mut [f64]) {
        let n = self.dim;
        if let Some(Analysis { symbolic, .. }) = &self.sparse {
            let stack = self.scratch.stack(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
            let v = MatMut::from_column_major_slice_mut(v, n, 1);
            return LltRef::new(symbolic, &self.factor).solve_in_place_with_conj(Conj::No, v, Par::Seq, stack);
        }
        if self.stride <= n && band::solve(self.stride, &self.factor, v) {
            return;
        }
        if self.stride > n && panels::column_length(n).is_some() {
            return panels::solve(&self.factor, v);
        }
        for j in 0..n {
            let column = &self.factor[self.dense_column(j)];
            v[j] *= column[0].recip();
            axpy(-v[j], &column[1..], &mut v[j + 1..j + column.len()]);
        }
        for j in (0..n).rev() {
            let column = &self.factor[self.dense_column(j)];
            v[j] = (v[j] - dot(&column[1..], &v[j + 1..j + column.len()])) * column[0].recip();
        }
    }

    /// Column `j` of `L` from the diagonal down, with the entries' rows unless they are consecutive.
    pub(super) fn factor_column(&self, j: usize) -> (&[f64], Option<&[usize]>) {
        match self.sparse.as_ref().map(|analysis| analysis.symbolic.raw()) {
            Some(SymbolicCholeskyRaw::Simplicial(pattern)) => {
                let range = pattern.col_ptr()[j]..pattern.col_ptr()[j + 1];
                (&self.factor[range.clone()], Some(&pattern.row_idx()[range]))
            }
            _ => (&self.factor[self.dense_column(j)], None),
        }
    }

    fn dense_column(&self, j: usize) -> std::ops::Range<usize> {
        j * self.stride..j * self.stride + (self.band + 1).min(self.dim - j)
    }

    /// For each row of `L`, the variable that it stands for; `None` if they are in order.
    pub(super) fn permutation(&self) -> Option<&[usize]> {
        Some(self.sparse.as_ref()?.symbolic.perm()?.arrays().0)
    }
}

impl Analysis {
    fn new(starts: Vec<usize>, rows: Vec<usize>, by_columns: bool) -> Result<Self, Error> {
        let n = starts.len() - 1;
        let threshold = if by_columns { SupernodalThreshold::FORCE_SIMPLICIAL } else { SupernodalThreshold::AUTO };
        let params = CholeskySymbolicParams { supernodal_flop_ratio_threshold: threshold, ..Default::default() };
        let analyze = |params| {
            let pattern = SymbolicSparseColMatRef::new_checked(n, n, &starts, None, &rows);
            factorize_symbolic_cholesky(pattern, Side::Lower, Default::default(), params)
                .map_err(|error| Error::failed("sparse Cholesky", format!("{error}; use `gltr` or `subspace`")))
        };
        // An analysis by columns is as large as the factor, so the compact one has to vouch for its size first.
        if by_columns && n.saturating_mul(n) / 2 > FACTOR_LIMIT && rows.len() > n {
            reserve(analyze(Default::default())?.len_val(), &mut Vec::new())?;
        }
        let symbolic = Arc::new(analyze(params)?);
        Ok(Self { values: vec![0.0; rows.len()], starts, rows, symbolic })
    }

    fn assemble(&mut self, terms: &[Term<'_>], shift: impl Fn(usize, f64) -> f64) {
        zero(self.rows.len(), &mut self.values);
        for &(weight, matrix) in terms {
            for_each_lower(matrix, |i, j, value| {
                let rows = &self.rows[self.starts[j]..self.starts[j + 1]];
                self.values[self.starts[j] + rows.partition_point(|&row| row < i)] += weight * value;
            });
        }
        self.starts[..self.starts.len() - 1]
            .iter()
            .enumerate()
            .for_each(|(j, &diagonal)| self.values[diagonal] = shift(j, self.values[diagonal]));
    }
}

fn for_each_lower(matrix: &SymmetricMatrix, mut visit: impl FnMut(usize, usize, f64)) {
    matrix.for_each_entry(|i, j, value| {
        if i >= j {
            visit(i, j, value);
        }
    });
}

/// The lower triangle, by columns, of the union of the terms' patterns and the diagonal.
fn lower_pattern(terms: &[Term<'_>]) -> (Vec<usize>, Vec<usize>) {
    let n = terms[0].1.dim();
    let mut pattern = sprs::TriMat::new((n, n));
    (0..n).for_each(|j| pattern.add_triplet(j, j, 1.0_f32));
    terms.iter().for_each(|term| for_each_lower(term.1, |i, j, _| pattern.add_triplet(i, j, 1.0)));
    let (starts, rows, _) = pattern.to_csc().into_raw_storage();
    (starts, rows)
}
