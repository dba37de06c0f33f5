//! Rectangular matrices, dense or sparse: the Jacobians of constraints.

use std::ops::Range;

use nalgebra::{DMatrix, DMatrixView, DVectorView, DVectorViewMut};
use sprs::CsMat;

use super::vector::{all_finite, dot, norm};
use crate::error::{Error, check_size};

#[derive(Debug, Clone)]
pub(crate) enum Rectangular {
    /// The transpose, so that each row is contiguous.
    Dense(DMatrix<f64>),
    /// Stored by rows.
    Sparse(CsMat<f64>),
}

impl Default for Rectangular {
    fn default() -> Self {
        Self::Dense(DMatrix::zeros(0, 0))
    }
}

impl Rectangular {
    pub(crate) fn from_rows<'a>(rows: impl ExactSizeIterator<Item = &'a [f64]> + Clone) -> Result<Self, Error> {
        let n = rows.clone().next().map_or(0, <[f64]>::len);
        rows.clone().try_for_each(|row| check_size("matrix", row.len(), n))?;
        Ok(Self::Dense(DMatrix::from_iterator(n, rows.len(), rows.flatten().copied())))
    }

    pub(crate) fn without_rows(columns: usize) -> Self {
        Self::Dense(DMatrix::zeros(columns, 0))
    }

    /// These rows of these matrices, one after another. It is sparse if any of them is.
    pub(crate) fn stacked(parts: &[(&Self, Range<usize>)], columns: usize) -> Self {
        let rows = parts.iter().flat_map(|(matrix, rows)| rows.clone().map(move |i| (*matrix, i)));
        let sparse = parts.iter().any(|part| matches!(part.0, Self::Sparse(_)));
        Self::gathered(rows, sparse, columns, Some)
    }

    /// The entries in these rows and columns, both in rising order.
    pub(crate) fn selected(&self, rows: &[usize], columns: &[usize]) -> Self {
        let places = places(columns, self.shape().1);
        let rows = rows.iter().map(|&i| (self, i));
        Self::gathered(rows, matches!(self, Self::Sparse(_)), columns.len(), |j| places[j])
    }

    fn gathered<'a>(
        rows: impl Iterator<Item = (&'a Self, usize)>,
        sparse: bool,
        columns: usize,
        place: impl Fn(usize) -> Option<usize>,
    ) -> Self {
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
        for (matrix, i) in rows {
            matrix.for_each_in_row(i, |j, value| {
                if let Some(j) = place(j) {
                    indices.extend(sparse.then_some(j));
                    values.push(value);
                }
            });
            starts.push(values.len());
        }
        match sparse {
            true => Self::Sparse(CsMat::new((starts.len() - 1, columns), starts, indices, values)),
            false => Self::Dense(DMatrix::from_vec(columns, starts.len() - 1, values)),
        }
    }

    pub(crate) fn shape(&self) -> (usize, usize) {
        match self {
            Self::Dense(transpose) => (transpose.ncols(), transpose.nrows()),
            Self::Sparse(rows) => rows.shape(),
        }
    }

    /// The number of stored entries.
    pub(crate) fn stored(&self) -> usize {
        match self {
            Self::Dense(transpose) => transpose.len(),
            Self::Sparse(rows) => rows.nnz(),
        }
    }

    pub(crate) fn check_shape(&self, argument: &'static str, rows: usize, columns: usize) -> Result<(), Error> {
        if rows != columns && self.shape() == (columns, rows) {
            let shape = format!("{columns} by {rows}, for {rows} constraints and {columns} variables");
            return Err(Error::invalid(argument, shape, "transpose it, so that each constraint has a row"));
        }
        check_size(argument, self.shape().0, rows)?;
        check_size(argument, self.shape().1, columns)
    }

    /// Checks the shape, and that all entries are finite.
    pub(crate) fn check(&self, argument: &'static str, rows: usize, columns: usize) -> Result<(), Error> {
        self.check_shape(argument, rows, columns)?;
        let mut fault = None;
        for i in (0..rows).filter(|&i| !all_finite(self.row_values(i))).take(1) {
            self.for_each_in_row(i, |j, value| {
                fault = fault.or((!value.is_finite()).then_some((i * columns + j, value)))
            });
        }
        fault.map_or(Ok(()), |(index, value)| Err(Error::not_finite(argument, index, value)))
    }

    #[inline]
    fn row_values(&self, i: usize) -> &[f64] {
        match self {
            Self::Dense(transpose) => &transpose.as_slice()[i * transpose.nrows()..][..transpose.nrows()],
            Self::Sparse(rows) => &rows.data()[rows.indptr().outer_inds_sz(i)],
        }
    }

    pub(crate) fn row_norm(&self, i: usize) -> f64 {
        norm(self.row_values(i))
    }

    #[inline]
    pub(crate) fn for_each_in_row(&self, i: usize, mut visit: impl FnMut(usize, f64)) {
        let values = self.row_values(i).iter();
        match self {
            Self::Dense(_) => values.enumerate().for_each(|(j, &value)| visit(j, value)),
            Self::Sparse(rows) => {
                rows.indices()[rows.indptr().outer_inds_sz(i)]
                    .iter()
                    .zip(values)
                    .for_each(|(&j, &value)| visit(j, value));
            }
        }
    }

    /// `J·v`
    pub(crate) fn times(&self, v: &[f64]) -> Vec<f64> {
        let Self::Sparse(rows) = self else { return (0..self.shape().0).map(|i| dot(self.row_values(i), v)).collect() };
        let (columns, values) = (rows.indices(), rows.data());
        let row = |range: Range<usize>| columns[range.clone()].iter().zip(&values[range]).map(|(&j, a)| a * v[j]).sum();
        rows.indptr().iter_outer_sz().map(row).collect()
    }

    /// `out ← out + factor·J'y`
    pub(crate) fn add_transposed(&self, factor: f64, y: &[f64], out: &mut [f64]) {
        y.iter().enumerate().for_each(|(i, y)| self.for_each_in_row(i, |j, value| out[j] += factor * y * value));
    }

    /// Multiplies each entry by `factor(row, column)`.
    pub(crate) fn scale(&mut self, factor: impl Fn(usize, usize) -> f64) {
        match self {
            Self::Dense(transpose) => *transpose = transpose.map_with_location(|j, i, value| value * factor(i, j)),
            Self::Sparse(rows) => {
                for (i, mut row) in rows.outer_iterator_mut().enumerate() {
                    row.iter_mut().for_each(|(j, value)| *value *= factor(i, j));
                }
            }
        }
    }
}

/// For each of `n` indices, its place among the `kept` ones.
pub(crate) fn places(kept: &[usize], n: usize) -> Vec<Option<usize>> {
    let mut places = vec![None; n];
    kept.iter().enumerate().for_each(|(place, &index)| places[index] = Some(place));
    places
}

/// `out ← matrix·v`
pub(super) fn multiply(matrix: DMatrixView<'_, f64>, v: &[f64], out: &mut [f64]) {
    out.fill(0.0);
    DVectorViewMut::from_slice(out, matrix.nrows()).gemv(1.0, &matrix, &DVectorView::from_slice(v, v.len()), 1.0);
}
