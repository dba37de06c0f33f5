//! The residuals' Jacobian, in the forms in which it comes.
#![allow(unreachable_pub)]

use std::sync::Arc;

use nalgebra::DMatrix;
use sprs::CsMat;

use crate::error::{Error, check_size};
use crate::linalg::rectangular::Rectangular;
use crate::linalg::vector::{axpy, dot, update};
use crate::model::Pattern;
use crate::model::evaluator::Evaluator;
use crate::model::frame::DENSE_VARIABLES;
use crate::model::source::{Ask, Fault};

/// A Jacobian of few columns is made dense, for the factorizations that this allows, if it has at most so many entries.
const SMALL_ENTRIES: usize = 1 << 21;

/// A problem's answer when it is asked for its residuals' Jacobian.
#[derive(Debug)]
pub enum Sensitivity {
    Given(Form),
    /// It is left to differences, perhaps with a pattern.
    Missing(Option<Arc<Pattern>>),
}

#[derive(Debug)]
pub enum Form {
    Dense(DMatrix<f64>),
    /// Stored by rows.
    Sparse(CsMat<f64>),
    /// The user's pair of closures.
    Products,
}

impl From<Rectangular> for Form {
    fn from(matrix: Rectangular) -> Self {
        match matrix {
            Rectangular::Dense(transpose) => Self::Dense(transpose.transpose()),
            Rectangular::Sparse(rows) => Self::Sparse(rows),
        }
    }
}

impl Evaluator<'_> {
    /// The answer for `count` residuals, with its shape checked.
    pub(crate) fn sensitivity(&self, x: &[f64], count: usize) -> Result<Sensitivity, Fault> {
        let (mut answer, n) = (Sensitivity::Missing(None), x.len());
        self.ask(x, Ask::ResidualJacobian(&mut answer), |counts| &mut counts.gradients)
            .map_err(crate::model::evaluator::naming("jacobian"))?;
        let shape = match &answer {
            Sensitivity::Given(Form::Dense(matrix)) => matrix.shape(),
            Sensitivity::Given(Form::Sparse(matrix)) => matrix.shape(),
            _ => (count, n),
        };
        if count != n && shape == (n, count) {
            let shape = format!("{n} by {count}, for {count} residuals and {n} variables");
            return Err(Error::invalid("jacobian", shape, "transpose it, so that each residual has a row").into());
        }
        check_size("jacobian", shape.0, count).and(check_size("jacobian", shape.1, n))?;
        Ok(answer)
    }

    fn residual_product(&self, x: &[f64], transposed: bool, v: &[f64], out: &mut [f64]) -> Result<(), Fault> {
        self.ask(x, Ask::ResidualProduct(transposed, v, out), |counts| &mut counts.hessian_products).map(drop)
    }
}

impl Form {
    pub(super) fn dense_if_small(self, evaluator: &Evaluator<'_>, x: &[f64], m: usize) -> Result<Self, Fault> {
        let n = x.len();
        if matches!(self, Self::Dense(_)) || n > DENSE_VARIABLES || m.saturating_mul(n) > SMALL_ENTRIES {
            return Ok(self);
        }
        let mut dense = DMatrix::zeros(m, n);
        if let Self::Sparse(rows) = &self {
            rows.iter().for_each(|(value, place)| dense[place] = *value);
            return Ok(Self::Dense(dense));
        }
        let mut unit = vec![0.0; n];
        for (j, column) in dense.as_mut_slice().chunks_exact_mut(m).enumerate() {
            unit[j] = 1.0;
            evaluator.residual_product(x, false, &unit, column)?;
            unit[j] = 0.0;
        }
        Ok(Self::Dense(dense))
    }

    /// `J·v`, for the Jacobian of `m` residuals at `x`.
    pub(crate) fn times(&self, evaluator: &Evaluator<'_>, x: &[f64], v: &[f64], m: usize) -> Result<Vec<f64>, Fault> {
        let mut product = vec![0.0; m];
        match self {
            Self::Dense(matrix) => {
                matrix.as_slice().chunks_exact(m).zip(v).for_each(|(column, &v)| axpy(v, column, &mut product));
            }
            Self::Sparse(rows) => {
                for (sum, row) in product.iter_mut().zip(rows.outer_iterator()) {
                    *sum = row.iter().map(|(j, value)| value * v[j]).sum();
                }
            }
            Self::Products => evaluator.residual_product(x, false, v, &mut product)?,
        }
        Ok(product)
    }

    /// `J'u`, for the Jacobian at `x`.
    pub(crate) fn transposed(&self, evaluator: &Evaluator<'_>, x: &[f64], u: &[f64]) -> Result<Vec<f64>, Fault> {
        let mut product = vec![0.0; x.len()];
        match self {
            Self::Dense(matrix) => {
                let columns = matrix.as_slice().chunks_exact(u.len());
                product.iter_mut().zip(columns).for_each(|(sum, column)| *sum = dot(column, u));
            }
            Self::Sparse(rows) => {
                for (u, row) in u.iter().zip(rows.outer_iterator()) {
                    row.iter().for_each(|(j, value)| product[j] += value * u);
                }
            }
            Self::Products => evaluator.residual_product(x, true, u, &mut product)?,
        }
        Ok(product)
    }

    /// `sums ← sums + |J|·|v|`, where the entries are known.
    pub(crate) fn add_magnitudes(&self, v: &[f64], sums: &mut [f64]) {
        match self {
            Self::Dense(matrix) => {
                for (column, v) in matrix.as_slice().chunks_exact(sums.len()).zip(v) {
                    update(column, sums, |entry, sum| sum + (entry * v).abs());
                }
            }
            Self::Sparse(rows) => rows.iter().for_each(|(entry, (i, j))| sums[i] += (entry * v[j]).abs()),
            Self::Products => {}
        }
    }

    /// Multiplies each row by its factor. Rows beyond the factors are left to the check of the shape.
    pub(crate) fn scale_rows(&mut self, factors: &[f64]) {
        let scaled = |factor: f64, entry: f64| if factor == 0.0 { 0.0 } else { factor * entry };
        match self {
            Self::Dense(matrix) if matrix.nrows() == factors.len() && !factors.is_empty() => {
                matrix
                    .as_mut_slice()
                    .chunks_exact_mut(factors.len())
                    .for_each(|column| update(factors, column, scaled));
            }
            Self::Sparse(rows) => {
                for (mut row, &factor) in rows.outer_iterator_mut().zip(factors) {
                    row.iter_mut().for_each(|(_, entry)| *entry = scaled(factor, *entry));
                }
            }
            _ => {}
        }
    }

    /// The error that names an entry which is not finite, if there is one.
    pub(super) fn fault(&self) -> Option<Error> {
        let (index, value) = match self {
            Self::Dense(matrix) => {
                let ((m, n), k) = (matrix.shape(), matrix.iter().position(|entry| !entry.is_finite())?);
                (k % m * n + k / m, matrix[k])
            }
            Self::Sparse(rows) => {
                rows.iter().find(|entry| !entry.0.is_finite()).map(|(value, (i, j))| (i * rows.cols() + j, *value))?
            }
            Self::Products => return None,
        };
        Some(Error::not_finite("jacobian", index, value))
    }
}
