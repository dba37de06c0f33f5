//! Conjugate directions of a small Hessian. Along them an ill-conditioned cost is as easy to measure as a round one.

use nalgebra::DMatrix;

use crate::error::Error;
use crate::linalg::eigen::Eigen;

/// Up to this many variables, a frame and a Hessian by differences are dense matrices.
pub(crate) const DENSE_VARIABLES: usize = 100;

/// A variable whose row is below this, once the matrix is equilibrated, has no effect. It keeps its own axis, since a
/// long step along a mixed direction would show the rounding of that direction's other entries.
const UNCOUPLED: f64 = 0.1;

/// Each sweep halves the logarithm of the largest entry.
const SWEEPS: usize = 12;

#[derive(Debug, Clone)]
pub(crate) struct Frame {
    /// The factors that equilibrate the Hessian.
    pub(crate) units: Vec<f64>,
    /// Orthonormal columns, in those units.
    rotation: DMatrix<f64>,
    /// The curvature along each direction.
    pub(crate) curvatures: Vec<f64>,
}

impl Frame {
    /// A variable's curvature counts as at least `least[i]`, which must be positive. Those that are `apart` keep their axes.
    pub(crate) fn conjugate(
        hessian: &DMatrix<f64>,
        least: &[f64],
        apart: impl Fn(usize) -> bool,
    ) -> Result<Self, Error> {
        let n = hessian.nrows();
        let mut units: Vec<f64> = (0..n).map(|i| hessian[(i, i)].abs().max(least[i]).sqrt().recip()).collect();
        let largest = |units: &[f64], i: usize| {
            (0..n).map(|j| (units[i] * hessian[(i, j)] * units[j]).abs()).fold(0.0, f64::max).min(f64::MAX)
        };
        for _ in 0..SWEEPS {
            let rows: Vec<f64> = (0..n).map(|i| largest(&units, i)).collect();
            if rows.iter().all(|&row| row <= 2.0) {
                break;
            }
            units.iter_mut().zip(rows).for_each(|(unit, row)| *unit /= row.max(1.0).sqrt());
        }
        let scaled = |i: usize, j: usize| units[i] * hessian[(i, j)] * units[j];
        let mixed: Vec<usize> = (0..n).filter(|&i| !apart(i) && largest(&units, i) >= UNCOUPLED).collect();
        let eigen = Eigen::new(DMatrix::from_fn(mixed.len(), mixed.len(), |i, j| scaled(mixed[i], mixed[j])))?;
        let (mut rotation, mut curvatures) =
            (DMatrix::identity(n, n), (0..n).map(|i| scaled(i, i)).collect::<Vec<_>>());
        for (k, &column) in mixed.iter().enumerate() {
            curvatures[column] = eigen.values[k];
            mixed.iter().enumerate().for_each(|(i, &row)| rotation[(row, column)] = eigen.vectors[(i, k)]);
        }
        Ok(Self { units, rotation, curvatures })
    }

    /// The Hessian with each curvature replaced by its magnitude, or by `least` if that is more.
    pub(crate) fn definite(&self, least: f64) -> DMatrix<f64> {
        let root = self
            .rotation
            .map_with_location(|i, k, entry| entry / self.units[i] * self.curvatures[k].abs().max(least).sqrt());
        &root * root.transpose()
    }

    pub(crate) fn direction(&self, k: usize) -> Vec<f64> {
        self.rotation.column(k).iter().zip(&self.units).map(|(entry, unit)| entry * unit).collect()
    }
}
