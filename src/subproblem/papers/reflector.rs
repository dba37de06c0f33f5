//! An orthonormal basis of the plane orthogonal to a vector.

use nalgebra::{DMatrix, DVector};

/// The Householder reflection that takes the vector to the first axis. Its other columns are the basis `W`.
pub(super) struct Reflector {
    /// The reflection is `I − uu'`.
    u: DVector<f64>,
}

impl Reflector {
    /// The vector must not be zero.
    pub(super) fn new(normal: &DVector<f64>) -> Self {
        let mut u = normal.normalize();
        u[0] += 1f64.copysign(u[0]);
        Self { u: &u / u[0].abs().sqrt() }
    }

    /// `W'v`
    pub(super) fn project(&self, v: &DVector<f64>) -> DVector<f64> {
        (v - &self.u * self.u.dot(v)).remove_row(0)
    }

    /// `Wy`
    pub(super) fn lift(&self, y: &DVector<f64>) -> DVector<f64> {
        let v = y.clone().insert_row(0, 0.0);
        &v - &self.u * self.u.dot(&v)
    }

    /// `W'MW`
    pub(super) fn restrict(&self, matrix: &DMatrix<f64>) -> DMatrix<f64> {
        let (u, product) = (&self.u, matrix * &self.u);
        let p = &product - u * (u.dot(&product) / 2.0);
        DMatrix::from_fn(u.len() - 1, u.len() - 1, |i, j| {
            matrix[(i + 1, j + 1)] - (u[i + 1] * p[j + 1] + p[i + 1] * u[j + 1])
        })
    }
}
