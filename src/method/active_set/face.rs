//! The steps that keep some limits as equalities.

use std::sync::Arc;

use super::polyhedron::{Hold, Polyhedron};
use crate::error::Error;
use crate::linalg::null_space::NullSpace;
use crate::linalg::vector::axpy;

#[derive(Debug)]
pub(in crate::method) struct Face {
    pub(in crate::method) holds: Vec<Hold>,
    /// The variables that are not held.
    pub(in crate::method) free: Vec<usize>,
    /// The held rows in which a free variable takes part, and their null space in those variables.
    rows: Vec<usize>,
    pub(in crate::method) space: Option<NullSpace>,
}

impl Face {
    /// An `earlier` face of the same Jacobian serves again if it holds the same limits.
    pub(in crate::method) fn after(
        earlier: &Arc<Self>,
        polyhedron: &Polyhedron,
        holds: Vec<Hold>,
    ) -> Result<Arc<Self>, Error> {
        if earlier.holds == holds { Ok(earlier.clone()) } else { Self::new(polyhedron, holds, Some(earlier)) }
    }

    /// `earlier` may be of another Jacobian, and lends its analysis.
    pub(in crate::method) fn new(
        polyhedron: &Polyhedron,
        holds: Vec<Hold>,
        earlier: Option<&Self>,
    ) -> Result<Arc<Self>, Error> {
        let (n, jacobian) = (polyhedron.variables(), &polyhedron.jacobian);
        let free: Vec<usize> = (0..n).filter(|&j| holds[j].is_none()).collect();
        let has_free_variable = |&i: &usize| {
            let mut found = false;
            jacobian.for_each_in_row(i, |j, value| found |= value != 0.0 && holds[j].is_none());
            found
        };
        let rows: Vec<usize> =
            (0..polyhedron.rows()).filter(|i| holds[n + i].is_some() && has_free_variable(i)).collect();
        let earlier = earlier.and_then(|earlier| earlier.space.as_ref());
        let space = || NullSpace::new(jacobian.selected(&rows, &free), polyhedron.rank_floor, earlier);
        let space = (!rows.is_empty()).then(space).transpose()?;
        Ok(Arc::new(Self { holds, free, rows, space }))
    }

    /// Each held limit's number and side.
    pub(in crate::method) fn held(&self) -> impl Iterator<Item = (usize, crate::method::Side)> {
        self.holds.iter().enumerate().filter_map(|(k, hold)| Some((k, (*hold)?)))
    }

    fn gathered(&self, v: &[f64]) -> Vec<f64> {
        self.free.iter().map(|&j| v[j]).collect()
    }

    fn scattered(&self, entries: &[f64], n: usize) -> Vec<f64> {
        let mut v = vec![0.0; n];
        self.free.iter().zip(entries).for_each(|(&j, entry)| v[j] = *entry);
        v
    }

    /// The part of `v` along the face.
    pub(in crate::method) fn tangent(&self, v: &[f64]) -> Vec<f64> {
        let mut entries = self.gathered(v);
        if let Some(space) = &self.space {
            let mut coordinates = vec![0.0; space.dim()];
            space.reduce(&entries, &mut coordinates);
            if space.is_explicit() { space.lift(&coordinates, &mut entries) } else { entries = coordinates }
        }
        self.scattered(&entries, v.len())
    }

    /// The shortest move of the free variables that does most to cancel these residuals of the held rows.
    pub(in crate::method) fn least_squares_step(&self, residuals: &[f64]) -> Vec<f64> {
        let held: Vec<f64> = self.rows.iter().map(|&i| residuals[i]).collect();
        let entries = self.space.as_ref().map(|space| space.least_squares_step(&held)).unwrap_or_default();
        self.scattered(&entries, self.holds.len() - residuals.len())
    }

    /// The shortest step to the held limits, or as near to them as any comes.
    pub(super) fn nearest(&self, polyhedron: &Polyhedron) -> Vec<f64> {
        let n = polyhedron.variables();
        let level = |k: usize| self.holds[k].map_or(0.0, |side| polyhedron.limit(k, side));
        let mut step: Vec<f64> = (0..n).map(level).collect();
        let mut residuals = polyhedron.jacobian.times(&step);
        residuals.iter_mut().enumerate().for_each(|(i, residual)| *residual -= level(n + i));
        axpy(1.0, &self.least_squares_step(&residuals), &mut step);
        step
    }

    /// The held limits' least-squares multipliers, and what they leave of the gradient.
    pub(super) fn multipliers(&self, polyhedron: &Polyhedron, gradient: &[f64]) -> [Vec<f64>; 2] {
        let (n, mut multipliers, mut left) = (gradient.len(), vec![0.0; self.holds.len()], gradient.to_vec());
        if let Some(space) = &self.space {
            let found = space.multipliers(&self.gathered(gradient));
            self.rows.iter().zip(found).for_each(|(&i, multiplier)| multipliers[n + i] = multiplier);
            polyhedron.jacobian.add_transposed(1.0, &multipliers[n..], &mut left);
        }
        (0..n).filter(|&j| self.holds[j].is_some()).for_each(|j| multipliers[j] = -std::mem::take(&mut left[j]));
        [multipliers, left]
    }
}
