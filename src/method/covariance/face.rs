//! The directions that the active bounds and constraints leave free.

use crate::error::Error;
use crate::linalg::null_space::NullSpace;
use crate::linalg::rectangular::Rectangular;
use crate::method::Active;
use crate::method::quadratic::Model;

/// Constraints are dependent if they differ by less than this share: with the user's Jacobian, and by differences.
const DEPENDENT: [f64; 2] = [1e-12, 1e-8];

/// A variable is fixed if no free direction of length one moves it by more than so many times that share.
const UNMOVED: f64 = 10.0;

pub(super) struct Face {
    /// The factors that take scaled variables to the user's. They are zero on a bound.
    pub(super) units: Vec<f64>,
    /// The null space of the active constraints in scaled variables, if there are any.
    pub(super) space: Option<NullSpace>,
    /// The relative error of its directions.
    pub(super) error: f64,
}

impl Face {
    /// A variable's unit is the inverse of its `strength`, or where it has none is like those of the others.
    pub(super) fn new(model: Model<'_>, strength: impl Fn(usize) -> f64, dense: bool) -> Result<Self, Error> {
        let (n, reach) = (model.point.x.len(), |j: usize| model.scales.reach(j));
        let worth = (0..n).map(|j| strength(j) * reach(j)).fold(0.0, f64::max);
        let unit = |j: usize| [strength(j).recip(), reach(j) / worth].into_iter().find(|unit| unit.is_normal());
        let mut units: Vec<f64> = (0..n).map(|j| unit(j).unwrap_or(reach(j))).collect();
        let (bounds, held) = Self::active(model);
        bounds.iter().for_each(|&j| units[j] = 0.0);
        let Some(part) = model.site().linearization.filter(|_| !held.is_empty()) else {
            return Ok(Self { units, space: None, error: 0.0 });
        };
        let mut rows = part.jacobian.selected(&held, &(0..n).collect::<Vec<_>>());
        rows.scale(|_, j| units[j]);
        let norms: Vec<f64> = (0..held.len()).map(|i| rows.row_norm(i)).collect();
        rows.scale(|i, _| Some(norms[i].recip()).filter(|factor| factor.is_finite()).unwrap_or(0.0));
        if dense {
            // A basis must leave out the variables on bounds too.
            let mut transpose = nalgebra::DMatrix::zeros(n, held.len() + bounds.len());
            (0..held.len()).for_each(|i| rows.for_each_in_row(i, |j, value| transpose[(j, i)] = value));
            bounds.iter().zip(held.len()..).for_each(|(&j, i)| transpose[(j, i)] = 1.0);
            rows = Rectangular::Dense(transpose);
        }
        let error = Self::direction_error(part.exact).max(model.scales.rank_floor);
        Ok(Self { units, space: Some(NullSpace::new(rows, error, None)?), error })
    }

    /// The relative error of its directions, by whether the constraints' Jacobian is the user's.
    pub(super) fn direction_error(exact: bool) -> f64 {
        DEPENDENT[usize::from(!exact)]
    }

    /// Its dimension, if the active constraints are independent.
    pub(super) fn dim(model: Model<'_>) -> usize {
        let (bounds, constraints) = Self::active(model);
        model.point.x.len().saturating_sub(bounds.len() + constraints.len())
    }

    /// The variables on bounds, and the constraints at their limits.
    fn active(model: Model<'_>) -> (Vec<usize>, Vec<usize>) {
        let (point, indices) = (model.point, |active: Vec<Active>| active.iter().map(|active| active.index).collect());
        (indices(point.standing.active_bounds()), indices(point.standing.active_constraints(&point.multipliers)))
    }

    /// The part of a scaled vector that lies in the face.
    pub(super) fn project(&self, v: &mut [f64]) {
        v.iter_mut().zip(&self.units).filter(|entry| *entry.1 == 0.0).for_each(|(entry, _)| *entry = 0.0);
        if let Some(space) = &self.space {
            let mut coordinates = vec![0.0; space.dim()];
            space.reduce(v, &mut coordinates);
            if space.is_explicit() { space.lift(&coordinates, v) } else { v.copy_from_slice(&coordinates) }
        }
    }

    /// Whether a variable is held, if the projection of its axis has this length.
    pub(super) fn holds(&self, length: f64) -> bool {
        length <= UNMOVED * self.error
    }

    /// Directions in the user's variables that span the face, and are orthonormal in scaled ones.
    pub(super) fn basis(&self) -> Vec<Vec<f64>> {
        let n = self.units.len();
        let axis = |k: usize, len: usize| (0..len).map(|j| f64::from(j == k)).collect::<Vec<_>>();
        let mut basis: Vec<Vec<f64>> = match &self.space {
            None => (0..n).filter(|&j| self.units[j] > 0.0).map(|j| axis(j, n)).collect(),
            Some(space) => {
                let lifted = |k: usize| {
                    let mut direction = vec![0.0; n];
                    space.lift(&axis(k, space.dim()), &mut direction);
                    direction
                };
                (0..space.dim()).map(lifted).collect()
            }
        };
        for j in 0..n {
            let held = self.holds(basis.iter().map(|direction| direction[j].powi(2)).sum::<f64>().sqrt());
            basis.iter_mut().for_each(|direction| direction[j] *= if held { 0.0 } else { self.units[j] });
        }
        basis
    }
}
