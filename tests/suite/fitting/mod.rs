//! Least squares, and covariances.

mod errors;
mod input;
mod jacobians;
mod likelihood;
mod steps;

use fastrand::Rng;
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::{Fit, LeastSquares, least_squares};

fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

#[track_caller]
fn assert_close(found: impl IntoIterator<Item = f64>, expected: &[f64], tolerance: f64) {
    let found: Vec<f64> = found.into_iter().collect();
    let close = found.iter().zip(expected).all(|(found, exact)| (found - exact).abs() <= tolerance * exact.abs());
    assert!(close && found.len() == expected.len(), "{found:?}, not {expected:?}");
}

/// NaN where there is none.
fn errors<P>(fit: &Fit<P>) -> Vec<f64> {
    fit.standard_errors().into_iter().map(|error| error.unwrap_or(f64::NAN)).collect()
}

fn diagonal_roots(matrix: &DMatrix<f64>) -> Vec<f64> {
    matrix.diagonal().iter().map(|entry| entry.sqrt()).collect()
}

/// A linear model with noise, whose fit has closed formulas.
#[derive(Clone)]
struct Linear {
    design: DMatrix<f64>,
    data: DVector<f64>,
}

impl Linear {
    fn random(seed: u64, m: usize, n: usize) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let design = DMatrix::from_fn(m, n, |_, j| if j == 0 { 1.0 } else { 0.5 + normal(rng) });
        let data = &design * DVector::from_fn(n, |j, _| 2.0 + j as f64) + DVector::from_fn(m, |_, _| 0.3 * normal(rng));
        Self { design, data }
    }

    fn residuals(&self, x: &[f64]) -> DVector<f64> {
        &self.design * DVector::from_column_slice(x) - &self.data
    }

    fn posed(&self, exact: bool) -> LeastSquares<'_, Vec<f64>> {
        let problem = least_squares(|x| self.residuals(x), vec![1.0; self.design.ncols()]);
        if exact { problem.jacobian(|_| self.design.clone()) } else { problem }
    }

    /// The estimate, `(A'A)⁻¹` and the residual variance, by QR.
    fn solution(&self) -> (Vec<f64>, DMatrix<f64>, f64) {
        let ((m, n), (q, r)) = (self.design.shape(), self.design.clone().qr().unpack());
        let inverse = r.solve_upper_triangular(&DMatrix::identity(n, n)).unwrap();
        let x: Vec<f64> = (&inverse * q.tr_mul(&self.data)).data.into();
        let variance = self.residuals(&x).norm_squared() / (m - n) as f64;
        (x, &inverse * inverse.transpose(), variance)
    }

    fn standard_errors(&self) -> Vec<f64> {
        let (_, inverse, variance) = self.solution();
        diagonal_roots(&(inverse * variance))
    }
}
