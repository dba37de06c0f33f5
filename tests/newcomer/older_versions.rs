//! An argmin user's program on nalgebra 0.33 and ndarray 0.16. `scripts/try-as-new-user` builds it as a crate of its own.

use argmin::core::{CostFunction, Error, Executor, Gradient, Hessian};
use argmin::solver::trustregion::{Steihaug, TrustRegion};
use trustopt::method::ScaledTrustRegion;

/// `Σ cosh(xᵢ)`, whose minimum is 2.
macro_rules! problem {
    ($name:ident, $vector:ty, $matrix:ty, $diagonal:expr) => {
        struct $name;

        impl CostFunction for $name {
            type Param = $vector;
            type Output = f64;

            fn cost(&self, x: &$vector) -> Result<f64, Error> {
                Ok(x[0].cosh() + x[1].cosh())
            }
        }

        impl Gradient for $name {
            type Param = $vector;
            type Gradient = $vector;

            fn gradient(&self, x: &$vector) -> Result<$vector, Error> {
                Ok(vec![x[0].sinh(), x[1].sinh()].into())
            }
        }

        impl Hessian for $name {
            type Param = $vector;
            type Hessian = $matrix;

            fn hessian(&self, x: &$vector) -> Result<$matrix, Error> {
                Ok($diagonal(x[0].cosh(), x[1].cosh()))
            }
        }
    };
}

problem!(OnNalgebra, nalgebra::DVector<f64>, nalgebra::DMatrix<f64>, |a, b| nalgebra::dmatrix![a, 0.0; 0.0, b]);
problem!(OnNdarray, ndarray::Array1<f64>, ndarray::Array2<f64>, |a, b| ndarray::Array2::from(vec![[a, 0.0], [0.0, b]]));

macro_rules! assert_solves {
    ($problem:expr, $solver:expr, $vector:ty) => {
        let start = <$vector>::from(vec![1.0, -2.0]);
        let result = Executor::new($problem, $solver).configure(|state| state.param(start).max_iters(8)).run().unwrap();
        assert!((result.state.best_cost - 2.0).abs() < 1e-9);
    };
}

fn ndarray_with_argmin() {
    let ours = trustopt::adapter::InArgmin::new(trustopt::subproblem::Auto::new());
    assert_solves!(OnNdarray, TrustRegion::new(ours), ndarray::Array1<f64>);
}

fn main() {
    assert_solves!(OnNalgebra, TrustRegion::new(Steihaug::new()), nalgebra::DVector<f64>);
    assert_solves!(OnNalgebra, ScaledTrustRegion::new(), nalgebra::DVector<f64>);
    assert_solves!(OnNdarray, ScaledTrustRegion::new(), ndarray::Array1<f64>);
    ndarray_with_argmin();
}
