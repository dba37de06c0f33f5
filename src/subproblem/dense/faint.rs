//! Eigenvalues that are tiny beside the largest.
//!
//! An eigendecomposition errs by the rounding of the largest eigenvalue. Where variables differ in size, that can exceed
//! the small ones, which the entries determine well. A step along such a direction is long, and with the wrong curvature
//! it goes uphill.

use nalgebra::DMatrix;

use crate::error::Error;
use crate::linalg::eigen::Eigen;

/// An eigenvalue below this share of the largest has lost half its digits.
const FAINT: f64 = 1e-8;

/// The rounding of a curvature `v'Av`, as a share of `|v|'|A||v|`.
const CURVATURE_ROUNDING: f64 = 4.0 * f64::EPSILON;

/// The eigendecomposition, in no particular order, with the faint eigenvalues taken again on their own subspace. One
/// that rounding still decides is raised to that rounding, so that no step relies on it.
pub(super) fn resolved(matrix: &DMatrix<f64>) -> Result<Eigen, Error> {
    let mut eigen = Eigen::new(matrix.clone())?;
    let fainter = |eigen: &Eigen, among: &[usize]| -> Vec<usize> {
        let largest = among.iter().fold(0.0, |largest, &i| eigen.values[i].abs().max(largest));
        among.iter().copied().filter(|&i| eigen.values[i].abs() < FAINT * largest).collect()
    };
    let faint = fainter(&eigen, &Vec::from_iter(0..matrix.nrows()));
    if faint.is_empty() {
        return Ok(eigen);
    }
    // Each round leaves out at least the largest.
    let mut level = faint.clone();
    while !level.is_empty() {
        let basis = eigen.vectors.select_columns(&level);
        let Eigen { values, vectors } = Eigen::new(basis.transpose() * (matrix * &basis))?;
        for ((&i, &value), vector) in level.iter().zip(&values).zip((basis * vectors).column_iter()) {
            eigen.values[i] = value;
            eigen.vectors.set_column(i, &vector);
        }
        level = fainter(&eigen, &level);
    }
    let sizes = eigen.vectors.select_columns(&faint).abs();
    let terms = (matrix.abs() * &sizes).component_mul(&sizes).row_sum();
    for (&i, terms) in faint.iter().zip(&terms) {
        if eigen.values[i].abs() < CURVATURE_ROUNDING * terms {
            eigen.values[i] = CURVATURE_ROUNDING * terms;
        }
    }
    Ok(eigen)
}
