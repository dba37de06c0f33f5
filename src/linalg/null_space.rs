//! The null space of a Jacobian, and its least-squares problems, whatever its rank.

use std::sync::{Mutex, PoisonError};

use faer::dyn_stack::StackReq;
use faer::linalg::householder::{
    apply_block_householder_sequence_on_the_left_in_place_scratch as reflect_scratch,
    apply_block_householder_sequence_on_the_left_in_place_with_conj as reflect,
};
use faer::linalg::qr::col_pivoting::factor::{qr_in_place, qr_in_place_scratch};
use faer::{Conj, Mat, MatMut, Par};
use nalgebra::{DMatrix, DVector};
use sprs::CsMat;

use super::SymmetricMatrix;
use super::cholesky::{Cholesky, Scratch};
use super::rectangular::{Rectangular, multiply};
use super::vector::{axpy, dot, norm, update};
use crate::error::Error;

/// Up to this many variables, a dense Jacobian gets an explicit basis of its null space.
const EXPLICIT: usize = 400;

/// A sparse column with so many entries fills a block of `JJ'`, which takes about a gigabyte on its way to the factor.
const LONGEST_COLUMN: usize = 4096;

/// Refinement of a sparse solve ends after this many steps, or as soon as it stops gaining.
const REFINEMENTS: usize = 12;

#[derive(Debug)]
pub(crate) struct NullSpace {
    pub(crate) jacobian: Rectangular,
    /// About the norm of the Jacobian.
    pub(crate) norm: f64,
    factors: Factors,
}

#[derive(Debug)]
enum Factors {
    /// `J = q·r·Y'`, where `Y` is the first `rank` columns of the orthonormal `basis`. The rest span the null space.
    Dense { basis: DMatrix<f64>, rank: usize, q: DMatrix<f64>, r: DMatrix<f64> },
    /// `JJ'`, shifted just enough to be definite. Refinement takes the shift out again.
    Sparse(Box<Mutex<Cholesky>>),
}

impl NullSpace {
    /// Directions in which the Jacobian is below `noise` times its norm count as null. `earlier` lends its analysis.
    pub(crate) fn new(jacobian: Rectangular, noise: f64, earlier: Option<&Self>) -> Result<Self, Error> {
        let norm = (0..jacobian.shape().0).map(|i| jacobian.row_norm(i)).fold(0.0, f64::max);
        let factors = match &jacobian {
            Rectangular::Dense(transpose) => dense_factors(transpose, noise * norm),
            Rectangular::Sparse(rows) => {
                let cholesky = match earlier.map(|earlier| &earlier.factors) {
                    Some(Factors::Sparse(cholesky)) => cholesky.lock().unwrap_or_else(PoisonError::into_inner).clone(),
                    _ => Cholesky::default(),
                };
                sparse_factors(rows, norm, cholesky)?
            }
        };
        Ok(Self { jacobian, norm, factors })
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
            Factors::Sparse(cholesky) => {
                out.copy_from_slice(v);
                self.remove_range(cholesky, out, 1e-13);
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
            Factors::Sparse(cholesky) => self.remove_range(cholesky, &mut gradient.to_vec(), f64::EPSILON),
        }
    }

    /// The shortest `v` that minimizes `‖residual + Jv‖`.
    pub(crate) fn least_squares_step(&self, residual: &[f64]) -> Vec<f64> {
        let cholesky = match &self.factors {
            Factors::Dense { basis, rank, q, r } => {
                let along = -q.tr_mul(&DVector::from_column_slice(residual));
                return (basis.columns(0, *rank) * r.solve_upper_triangular(&along).unwrap_or(along * 0.0)).data.into();
            }
            Factors::Sparse(cholesky) => &mut cholesky.lock().unwrap_or_else(PoisonError::into_inner),
        };
        let n = self.jacobian.shape().1;
        let transposed = |y: &[f64]| {
            let mut product = vec![0.0; n];
            self.jacobian.add_transposed(1.0, y, &mut product);
            product
        };
        let (mut step, mut left) = (vec![0.0; n], residual.to_vec());
        // The shifted solve would blow up the part of an inconsistent residual that no step can reach. JJ' removes that
        // part first, and a second solve undoes JJ'.
        for inconsistent in [false, true] {
            step.fill(0.0);
            left.copy_from_slice(residual);
            let mut last = f64::INFINITY;
            for _ in 0..REFINEMENTS {
                let mut y = if inconsistent { self.jacobian.times(&transposed(&left)) } else { left.clone() };
                (0..=usize::from(inconsistent)).for_each(|_| cholesky.solve(&mut y));
                let change = transposed(&y);
                axpy(-1.0, &change, &mut step);
                update(residual, &mut left, |residual, _| residual);
                axpy(1.0, &self.jacobian.times(&step), &mut left);
                let size = norm(&change);
                if size <= 1e-13 * norm(&step) || size > 0.9 * std::mem::replace(&mut last, size) {
                    break;
                }
            }
            if norm(&left) <= 1e-6 * norm(residual) {
                break;
            }
        }
        step
    }

    /// Projects `v` on the null space, and returns the `y` for which `J'y` was added.
    fn remove_range(&self, cholesky: &Mutex<Cholesky>, v: &mut [f64], tolerance: f64) -> Vec<f64> {
        let mut cholesky = cholesky.lock().unwrap_or_else(PoisonError::into_inner);
        let (mut total, mut last) = (vec![0.0; self.jacobian.shape().0], f64::INFINITY);
        for _ in 0..REFINEMENTS {
            let mut y = self.jacobian.times(v);
            let size = norm(&y);
            if size <= tolerance * self.norm * norm(v) || size > 0.9 * std::mem::replace(&mut last, size) {
                break;
            }
            cholesky.solve(&mut y);
            self.jacobian.add_transposed(-1.0, &y, v);
            axpy(-1.0, &y, &mut total);
        }
        total
    }
}

/// A QR factorization of `J'` with column pivoting, which reveals the rank.
fn dense_factors(transpose: &DMatrix<f64>, negligible: f64) -> Factors {
    const BLOCK: usize = 8;
    let (n, m) = transpose.shape();
    let (mut packed, size, mut scratch) = (transpose.clone(), n.min(m), Scratch::default());
    let mut view = MatMut::from_column_major_slice_mut(packed.as_mut_slice(), n, m);
    let (mut reflectors, mut order, mut inverse) = (Mat::zeros(BLOCK.min(size), size), vec![0_usize; m], vec![0; m]);
    let width = if n <= EXPLICIT { n } else { size };
    let stack = scratch.stack(StackReq::any_of(&[
        qr_in_place_scratch::<usize, f64>(n, m, reflectors.nrows(), Par::Seq, Default::default()),
        reflect_scratch::<f64>(n, reflectors.nrows(), width),
    ]));
    let mut basis = DMatrix::identity(n, width);
    let mut rank = 0;
    if negligible > 0.0 {
        qr_in_place(view.as_mut(), reflectors.as_mut(), &mut order, &mut inverse, Par::Seq, stack, Default::default());
        rank = (0..size).take_while(|&k| view[(k, k)].abs() > negligible).count();
        let target = MatMut::from_column_major_slice_mut(basis.as_mut_slice(), n, width);
        let (vectors, factors) = (view.as_ref().subcols(0, rank), reflectors.as_ref().subcols(0, rank));
        reflect(vectors, factors, Conj::No, target, Par::Seq, stack);
    }
    let (q, r) = match rank {
        0 => (DMatrix::zeros(m, 0), DMatrix::zeros(0, 0)),
        _ => (transpose.transpose() * basis.columns(0, rank)).qr().unpack(),
    };
    Factors::Dense { basis, rank, q, r }
}

fn sparse_factors(rows: &CsMat<f64>, norm: f64, mut cholesky: Cholesky) -> Result<Factors, Error> {
    let columns = rows.to_csc();
    let longest = columns.outer_iterator().map(|column| column.nnz()).max().unwrap_or(0);
    if longest > LONGEST_COLUMN {
        let (what, remedy) =
            ("constraints on one variable", "give it a copy for each group of constraints, tied to it by one more");
        return Err(Error::TooLarge { what, size: longest, limit: LONGEST_COLUMN, remedy });
    }
    let gram =
        SymmetricMatrix::try_from(&(rows * &columns.transpose_into())).map_err(|error| error.naming("jacobian"))?;
    cholesky.analyze(&[(1.0, &gram)], false)?;
    let size = if norm > 0.0 { gram.norm().max(1e-280) } else { 1.0 };
    if [1e-14, 1e-11, 1e-8, 1.0].into_iter().any(|shift| cholesky.factorize(&[(1.0, &gram)], shift * size)) {
        return Ok(Factors::Sparse(Box::new(Mutex::new(cholesky))));
    }
    Err(Error::invalid("jacobian", "too large to square in f64", "rescale the constraints"))
}
