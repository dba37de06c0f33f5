//! The built-in problems, as argmin problems.

use trustopt::argmin::core::{CostFunction, Error, Gradient, Hessian};
use trustopt::compare::TestProblem;
use trustopt::model::{Constrained, Constraints, HessianProduct, HessianValue, JacobianValue, Vector};
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::sprs::CsMat;

/// A problem with points of type `P`, and Hessians of type `H`.
#[derive(Clone)]
pub(crate) struct Posed<P = Vec<f64>, H = DMatrix<f64>> {
    pub(crate) problem: TestProblem,
    pub(crate) vector: fn(Vec<f64>) -> P,
    pub(crate) matrix: fn(DMatrix<f64>) -> H,
}

pub(crate) fn posed(name: &str) -> Posed {
    typed(name, |vector| vector, |matrix| matrix)
}

pub(crate) fn typed<P, H>(name: &str, vector: fn(Vec<f64>) -> P, matrix: fn(DMatrix<f64>) -> H) -> Posed<P, H> {
    Posed { problem: name.parse().unwrap(), vector, matrix }
}

/// The problem with its constraints, if it has any.
pub(crate) fn whole(name: &str) -> Constrained<Posed, Posed> {
    Constrained(posed(name), posed(name))
}

pub(crate) fn rows(matrix: DMatrix<f64>) -> Vec<Vec<f64>> {
    matrix.row_iter().map(|row| row.iter().copied().collect()).collect()
}

pub(crate) fn sparse(matrix: DMatrix<f64>) -> CsMat<f64> {
    let mut entries = trustopt::sprs::TriMat::new(matrix.shape());
    for (k, &value) in matrix.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
        entries.add_triplet(k % matrix.nrows(), k / matrix.nrows(), value);
    }
    entries.to_csc()
}

pub(crate) fn product(matrix: DMatrix<f64>) -> HessianProduct {
    HessianProduct::new(move |v, out| out.copy_from_slice((&matrix * DVector::from_column_slice(v)).as_slice()))
}

fn entries(x: &impl Vector) -> Vec<f64> {
    x.entries().collect()
}

impl<P, H> Posed<P, H> {
    pub(crate) fn start(&self) -> P {
        (self.vector)(self.problem.start())
    }
}

impl<P: Vector, H> CostFunction for Posed<P, H> {
    type Param = P;
    type Output = f64;

    fn cost(&self, x: &P) -> Result<f64, Error> {
        Ok(self.problem.cost(&entries(x)))
    }
}

impl<P: Vector, H> Gradient for Posed<P, H> {
    type Param = P;
    type Gradient = P;

    fn gradient(&self, x: &P) -> Result<P, Error> {
        Ok((self.vector)(self.problem.gradient(&entries(x))))
    }
}

impl<P: Vector, H> Hessian for Posed<P, H> {
    type Param = P;
    type Hessian = H;

    fn hessian(&self, x: &P) -> Result<H, Error> {
        Ok((self.matrix)(self.problem.hessian(&entries(x))))
    }
}

impl<P: Vector, H: HessianValue + JacobianValue> Constraints<P> for Posed<P, H> {
    fn values(&self, x: &P) -> Result<Vec<f64>, Error> {
        Ok(self.problem.constraints(&entries(x)))
    }

    fn jacobian(&self, x: &P) -> Result<Option<impl JacobianValue>, Error> {
        Ok(Some((self.matrix)(self.problem.jacobian(&entries(x)))))
    }

    fn hessian(&self, x: &P, multipliers: &[f64]) -> Result<Option<impl HessianValue>, Error> {
        Ok(Some((self.matrix)(self.problem.constraint_hessian(&entries(x), multipliers))))
    }
}
