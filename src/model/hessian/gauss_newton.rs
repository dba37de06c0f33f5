//! The Hessian of a sum over residuals: `J'WJ`, and where it pays an estimate of the rest.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::second_order::SecondOrder;
use super::{Part, Site};
use crate::error::Error;
use crate::linalg::cholesky::Cholesky;
use crate::linalg::vector::{axpy, norm, zero};
use crate::linalg::{SymmetricMatrix, tall};
use crate::model::evaluator::Evaluator;
use crate::model::source::Fault;
use crate::model::squares::{Form, Linearized};

/// `J'J` is stored if it has at most so many times the entries of `J`, or so many in all. A full row would fill it.
const GRAM_GROWTH: usize = 30;
const SMALL_GRAM: usize = 250_000;

/// With a unit diagonal, `J'J` keeps half the digits of its least eigenvalue if that is above this.
const WELL_CONDITIONED: f64 = 1e-8;

/// Products go through the triangular factor of a Jacobian that has more than so many rows for each column.
const TALL: usize = 4;

/// `J'WJ` at one point.
#[derive(Debug)]
pub(crate) struct Gram {
    pub(crate) matrix: Option<SymmetricMatrix>,
    /// Whether the matrix has lost too much of what a dense Jacobian holds.
    pub(crate) ill_conditioned: bool,
    /// `R`, with `R'R = J'WJ`, where that is so and `R` is far smaller than `J`.
    root: Option<DMatrix<f64>>,
    weighted: bool,
}

impl Gram {
    /// `weights` is empty for the identity.
    pub(crate) fn new(jacobian: &Form, weights: &[f64]) -> Result<Self, Error> {
        let roots: Vec<f64> = weights.iter().map(|weight| weight.sqrt()).collect();
        let affordable = |entries: usize, given: usize| entries <= SMALL_GRAM.max(given.saturating_mul(GRAM_GROWTH));
        let mut gram = Self { matrix: None, ill_conditioned: false, root: None, weighted: !weights.is_empty() };
        let overflow = |error: Error| error.naming("the square of the Jacobian");
        match jacobian {
            Form::Dense(dense) if affordable(dense.ncols().saturating_pow(2), dense.len()) => {
                let (matrix, mut cholesky) = (gram.matrix.insert(SymmetricMatrix::empty()), Cholesky::default());
                matrix.adopt_dense(dense.ncols(), &mut tall::gram(dense, &roots)).map_err(overflow)?;
                let terms = [(1.0, &*matrix)];
                cholesky.analyze(&terms, false)?;
                gram.ill_conditioned = !cholesky.factorize_with(&terms, |entry| entry * (1.0 - WELL_CONDITIONED));
                let tall = dense.nrows() > TALL * dense.ncols();
                gram.root = (gram.ill_conditioned && tall).then(|| tall::triangular_factor(dense, &roots));
            }
            Form::Sparse(rows) => {
                let pairs = rows.outer_iterator().fold(0_usize, |sum, row| sum.saturating_add(row.nnz().pow(2)));
                if affordable(pairs.min(rows.cols().saturating_pow(2)), rows.nnz()) {
                    let mut scaled = Form::Sparse(rows.clone());
                    scaled.scale_rows(&roots);
                    if let Form::Sparse(scaled) = &scaled {
                        let square = &scaled.transpose_view().to_csr() * scaled;
                        gram.matrix = Some(SymmetricMatrix::try_from(&square).map_err(overflow)?);
                    }
                }
            }
            _ => {}
        }
        Ok(gram)
    }

    /// Whether the entries are known to hold enough of the Jacobian. Those of a sparse matrix are not tested.
    pub(crate) fn is_faithful(&self) -> bool {
        self.matrix.as_ref().is_some_and(|matrix| !(self.ill_conditioned || matrix.is_sparse()))
    }

    /// `out ← J'WJ·v`, to the accuracy of `J` itself.
    pub(crate) fn apply(
        &self,
        (evaluator, linearized): (&Evaluator<'_>, &Linearized),
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), Fault> {
        match (&self.root, &self.matrix) {
            (Some(root), _) => out.copy_from_slice(root.tr_mul(&(root * DVector::from_column_slice(v))).as_slice()),
            (None, Some(matrix)) if self.is_faithful() => crate::linalg::Operator::apply(matrix, v, out),
            _ => {
                let change = linearized.times(evaluator, v)?;
                let change = if self.weighted { linearized.weighted(&change) } else { change[..].into() };
                out.copy_from_slice(&linearized.transposed(evaluator, &change)?);
            }
        }
        Ok(())
    }
}

#[derive(Debug, Clone)]
pub(crate) struct GaussNewton {
    pub(crate) linearized: Arc<Linearized>,
    pub(crate) gram: Arc<Gram>,
    second_order: SecondOrder,
    /// The sum of the two, where the second is in use and both are stored.
    sum: Option<SymmetricMatrix>,
}

impl GaussNewton {
    pub(crate) fn new(linearized: Linearized) -> Result<Self, Error> {
        let gram = Arc::new(Gram::new(&linearized.jacobian, &linearized.weights)?);
        Ok(Self { linearized: Arc::new(linearized), gram, second_order: SecondOrder::default(), sum: None })
    }

    /// The norm of a column's error.
    fn column_error(&self, j: usize) -> f64 {
        match (&self.linearized.accuracy, &self.gram.matrix) {
            (Some(accuracy), _) => accuracy.columns[j].error,
            (None, gram) => gram.as_ref().map_or(0.0, |gram| f64::EPSILON * gram.diagonal_entry(j).sqrt()),
        }
    }

    /// How much of the cost's slope along a step the Jacobian's errors explain. They are independent from row to row.
    pub(crate) fn slope_error(&self, step: &[f64]) -> f64 {
        let residuals = &self.linearized.residuals;
        let errors: f64 = step.iter().enumerate().map(|(j, step)| step.abs() * self.column_error(j)).sum();
        errors * norm(residuals) / (residuals.len() as f64).sqrt()
    }

    pub(crate) fn second_order(&self) -> &SecondOrder {
        &self.second_order
    }

    pub(crate) fn set_second_order(&mut self, second_order: SecondOrder) -> Result<(), Error> {
        self.sum = self.gram.matrix.as_ref().map(|gram| second_order.added_to(gram)).transpose()?.flatten();
        self.second_order = second_order;
        Ok(())
    }
}

impl Part for GaussNewton {
    fn apply(&self, site: Site<'_>, v: &[f64], out: &mut [f64]) -> Result<(), Fault> {
        if let Some(sum) = self.sum.as_ref().filter(|_| self.gram.is_faithful()) {
            return sum.apply(site, v, out);
        }
        self.gram.apply((site.evaluator, &self.linearized), v, out)?;
        if self.second_order.in_use {
            let mut rest = Vec::new();
            zero(v.len(), &mut rest);
            self.second_order.apply(site.evaluator, &self.linearized, v, &mut rest)?;
            axpy(1.0, &rest, out);
        }
        Ok(())
    }

    fn stored(&self) -> Option<&SymmetricMatrix> {
        if self.second_order.in_use { self.sum.as_ref() } else { self.gram.matrix.as_ref() }
    }
}
