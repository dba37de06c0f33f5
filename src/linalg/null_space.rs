//! The null space of a Jacobian, and its least-squares problems, whatever its rank.

use std::borrow::Cow;
use std::sync::Arc;

use faer::dyn_stack::StackReq;
use faer::linalg::householder::{
    apply_block_householder_sequence_on_the_left_in_place_scratch as reflect_scratch,
    apply_block_householder_sequence_on_the_left_in_place_with_conj as reflect,
};
use faer::linalg::qr::col_pivoting::factor::{qr_in_place, qr_in_place_scratch};
use faer::{Conj, Mat, MatMut, Par};
use nalgebra::{DMatrix, DVector};

use super::augmented::Weights;
use super::cholesky::Scratch;
use super::indefinite::{Analysis, Cost};
use super::projection::Projection;
use super::rectangular::{Rectangular, multiply};
use super::vector::{axpy, dot};
use crate::error::Error;

/// Up to this many variables, a dense Jacobian gets an explicit basis of its null space.
const EXPLICIT: usize = 400;

/// faer picks its pivots by column norms that it updates, and which are rounding below 10⁻⁸ of the first. Its choices
/// are trusted down to this share.
const TRUSTED_PIVOT: f64 = 1e-6;

#[derive(Debug)]
pub(crate) struct NullSpace {
    pub(crate) jacobian: Rectangular,
    factors: Factors,
}

#[derive(Debug)]
enum Factors {
    /// `J = q·r·Y'`, where `Y` is the first `rank` columns of the orthonormal `basis`. The rest span the null space.
    Dense {
        basis: DMatrix<f64>,
        rank: usize,
        q: DMatrix<f64>,
        r: DMatrix<f64>,
    },
    Sparse(Box<Projection>),
}

impl NullSpace {
    /// Directions in which the Jacobian is below `noise` times its norm count as null. `earlier` lends its analysis.
    pub(crate) fn new(jacobian: Rectangular, noise: f64, earlier: Option<&Self>) -> Result<Self, Error> {
        let norm = (0..jacobian.shape().0).map(|i| jacobian.row_norm(i)).fold(0.0, f64::max);
        let factors = match &jacobian {
            Rectangular::Dense(transpose) => dense_factors(transpose, noise * norm),
            Rectangular::Sparse(_) => {
                let earlier = earlier.and_then(|earlier| match &earlier.factors {
                    Factors::Sparse(projection) => Some(&**projection),
                    Factors::Dense { .. } => None,
                });
                Factors::Sparse(Box::new(Projection::new(&jacobian, norm, noise, earlier)?))
            }
        };
        Ok(Self { jacobian, factors })
    }

    /// Whether the null space has coordinates of its own. If not, its points are full vectors.
    pub(crate) fn is_explicit(&self) -> bool {
        matches!(&self.factors, Factors::Dense { basis, .. } if basis.is_square())
    }

    /// The number of coordinates.
    pub(crate) fn dim(&self) -> usize {
        match &self.factors {
            Factors::Dense { basis, rank, .. } if self.is_explicit() => basis.ncols() - rank,
            _ => self.jacobian.shape().1,
        }
    }

    /// About the nanoseconds of a projection.
    pub(super) fn cost(&self) -> f64 {
        match &self.factors {
            Factors::Dense { basis, .. } => Cost::product(0, basis.len() / 2),
            Factors::Sparse(projection) => projection.cost(),
        }
    }

    pub(super) fn analysis(&self) -> Option<&Arc<Analysis>> {
        if let Factors::Sparse(projection) = &self.factors { Some(projection.analysis()) } else { None }
    }

    /// Rows with this null space, their norm, and their weights in an augmented matrix.
    pub(super) fn constraint_block(&self) -> (Cow<'_, Rectangular>, f64, Weights) {
        match &self.factors {
            Factors::Dense { basis, rank, .. } => {
                (Cow::Owned(Rectangular::Dense(basis.columns(0, *rank).into_owned())), 1.0, Weights::NEUTRAL)
            }
            Factors::Sparse(projection) => (Cow::Borrowed(&self.jacobian), projection.norm, projection.weights),
        }
    }

    /// The vector in the null space with these coordinates.
    pub(crate) fn lift(&self, coordinates: &[f64], out: &mut [f64]) {
        match &self.factors {
            Factors::Dense { basis, rank, .. } if self.is_explicit() => {
                multiply(basis.columns(*rank, self.dim()), coordinates, out);
            }
            _ => self.reduce(coordinates, out),
        }
    }

    /// The coordinates of a vector's projection on the null space.
    pub(crate) fn reduce(&self, v: &[f64], out: &mut [f64]) {
        match &self.factors {
            Factors::Dense { basis, rank, .. } => {
                let columns = basis.as_slice().chunks_exact(v.len());
                if self.is_explicit() {
                    return out.iter_mut().zip(columns.skip(*rank)).for_each(|(out, column)| *out = dot(column, v));
                }
                out.copy_from_slice(v);
                columns.take(*rank).for_each(|column| axpy(-dot(column, out), column, out));
            }
            Factors::Sparse(projection) => {
                out.copy_from_slice(v);
                projection.remove_range(&self.jacobian, out);
            }
        }
    }

    /// The shortest `y` that minimizes `‖gradient + J'y‖`.
    pub(crate) fn multipliers(&self, gradient: &[f64]) -> Vec<f64> {
        match &self.factors {
            Factors::Dense { basis, rank, q, r } => {
                let along = -basis.columns(0, *rank).tr_mul(&DVector::from_column_slice(gradient));
                (q * r.tr_solve_upper_triangular(&along).unwrap_or(along * 0.0)).data.into()
            }
            Factors::Sparse(projection) => projection.remove_range(&self.jacobian, &mut gradient.to_vec()),
        }
    }

    /// The shortest `v` that minimizes `‖residual + Jv‖`.
    pub(crate) fn least_squares_step(&self, residual: &[f64]) -> Vec<f64> {
        match &self.factors {
            Factors::Dense { basis, rank, q, r } => {
                let along = -q.tr_mul(&DVector::from_column_slice(residual));
                (basis.columns(0, *rank) * r.solve_upper_triangular(&along).unwrap_or(along * 0.0)).data.into()
            }
            Factors::Sparse(projection) => projection.least_squares_step(&self.jacobian, residual),
        }
    }
}

/// The factors from a QR factorization of `J'` with column pivoting, which reveals the rank.
fn dense_factors(transpose: &DMatrix<f64>, negligible: f64) -> Factors {
    let (n, m) = transpose.shape();
    let mut basis = DMatrix::identity(n, if n <= EXPLICIT { n } else { n.min(m) });
    let width = basis.ncols();
    // With the largest rows first, the basis is accurate in each variable, whatever its units (Cox and Higham, 1998).
    let (sizes, mut order): (Vec<f64>, Vec<usize>) = (0..n).map(|j| (transpose.row(j).amax(), j)).unzip();
    order.sort_by(|&i, &j| sizes[j].total_cmp(&sizes[i]));
    let columns = Mat::from_fn(n, m, |k, i| transpose[(order[k], i)]);
    let target = MatMut::from_column_major_slice_mut(basis.as_mut_slice(), n, width);
    let rank = if negligible > 0.0 { span(columns, negligible, target) } else { 0 };
    for column in basis.as_mut_slice().chunks_exact_mut(n) {
        let sorted = column.to_vec();
        order.iter().zip(sorted).for_each(|(&j, entry)| column[j] = entry);
    }
    let (q, r) = match rank {
        0 => (DMatrix::zeros(m, 0), DMatrix::zeros(0, 0)),
        _ => (transpose.transpose() * basis.columns(0, rank)).qr().unpack(),
    };
    Factors::Dense { basis, rank, q, r }
}

/// Reflects `basis` so that its first columns span `columns`, but for what is negligible. Returns how many do.
///
/// It calls itself for what the trusted pivots leave, each time with fewer columns.
fn span(mut columns: Mat<f64>, negligible: f64, mut basis: MatMut<'_, f64>) -> usize {
    const BLOCK: usize = 8;
    let ((n, m), mut scratch) = (columns.shape(), Scratch::default());
    let size = n.min(m);
    let (mut reflectors, mut order, mut inverse) = (Mat::zeros(BLOCK.min(size), size), vec![0_usize; m], vec![0; m]);
    let stack = scratch.stack(StackReq::any_of(&[
        qr_in_place_scratch::<usize, f64>(n, m, reflectors.nrows(), Par::Seq, Default::default()),
        reflect_scratch::<f64>(n, reflectors.nrows(), basis.ncols()),
    ]));
    qr_in_place(columns.as_mut(), reflectors.as_mut(), &mut order, &mut inverse, Par::Seq, stack, Default::default());
    let least = negligible.max(TRUSTED_PIVOT * columns[(0, 0)].abs());
    let trusted = (0..size).take_while(|&k| columns[(k, k)].abs() > least).count();
    let rest =
        Mat::from_fn(
            size - trusted,
            m - trusted,
            |i, j| {
                if i <= j { columns[(trusted + i, trusted + j)] } else { 0.0 }
            },
        );
    let more = trusted > 0 && rest.col_iter().any(|column| column.norm_l2() > negligible);
    let rank =
        trusted + if more { span(rest, negligible, basis.as_mut().subrows_mut(trusted, size - trusted)) } else { 0 };
    let used = if more { size } else { trusted };
    reflect(columns.subcols(0, used), reflectors.subcols(0, used), Conj::No, basis, Par::Seq, stack);
    rank
}

#[cfg(test)]
mod tests;
