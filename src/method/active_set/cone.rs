//! Multipliers of the right signs, by the nonnegative least squares of Lawson and Hanson (1974).
//!
//! What they leave of a gradient is, with a minus, the steepest descent that the limits allow. That holds where the
//! limits depend on each other too, so a degenerate corner cannot make a search cycle.

use std::sync::Arc;

use super::face::Face;
use super::polyhedron::{Hold, Polyhedron};
use crate::error::Error;
use crate::linalg::vector::{axpy, norm};

/// Limits are taken in together while that lowers the residual by this share, and then one at a time.
const LEAST_GAIN: f64 = 1e-12;

#[derive(Debug)]
pub(in crate::method) struct Balance {
    /// Of the limits that take part.
    pub(in crate::method) face: Arc<Face>,
    pub(in crate::method) multipliers: Vec<f64>,
    pub(in crate::method) residual: Vec<f64>,
}

/// The held limits whose multipliers pull the wrong way, by more than rounding.
pub(super) fn pulling(polyhedron: &Polyhedron, face: &Face, multipliers: &[f64], size: f64) -> Vec<usize> {
    let force = |k: usize| multipliers[k] * polyhedron.lengths[k] * polyhedron.lengths[k];
    face.held().filter(|&(k, side)| side.sign() * force(k) < -polyhedron.drift(k, size)).map(|held| held.0).collect()
}

/// Balances `gradient` by the limits in `candidates`, starting from those of `face`. After so many further faces, it
/// sets the multipliers that still pull the wrong way to zero.
pub(in crate::method) fn balance(
    polyhedron: &Polyhedron,
    candidates: &[Hold],
    mut face: Arc<Face>,
    gradient: &[f64],
    faces: usize,
) -> Result<Balance, Error> {
    let (size, mut proper, mut least, mut singly) = (norm(gradient), vec![0.0; candidates.len()], f64::INFINITY, false);
    for round in 0.. {
        let [multipliers, residual] = face.multipliers(polyhedron, gradient);
        let (wrong, mut holds) = (pulling(polyhedron, &face, &multipliers, size), face.holds.clone());
        if wrong.is_empty() {
            let rates = polyhedron.values(&residual);
            let push = |k: &usize| -candidates[*k].map_or(0.0, |side| side.sign() * rates[*k]);
            let blocks = |k: &usize| holds[*k].is_none() && push(k) > polyhedron.drift(*k, size);
            let mut blocking: Vec<usize> = (0..holds.len()).filter(blocks).collect();
            let stalled = norm(&residual) > (1.0 - LEAST_GAIN) * least;
            if stalled {
                let steepness = |k: &usize| push(k) / polyhedron.lengths[*k];
                let steepest = blocking.iter().copied().max_by(|i, j| steepness(i).total_cmp(&steepness(j)));
                blocking = steepest.filter(|_| !singly).into_iter().collect();
            }
            blocking.into_iter().for_each(|k| holds[k] = candidates[k]);
            (singly, least, proper) = (stalled, least.min(norm(&residual)), multipliers.clone());
        } else {
            // As far toward the new multipliers as their signs allow.
            let share = |k: usize| (proper[k] / (proper[k] - multipliers[k])).max(0.0);
            let most = wrong.iter().map(|&k| share(k)).fold(1.0, f64::min);
            wrong.into_iter().filter(|&k| share(k) <= most).for_each(|k| holds[k] = None);
            for (k, proper) in proper.iter_mut().enumerate() {
                *proper = if holds[k].is_some() { *proper + most * (multipliers[k] - *proper) } else { 0.0 };
            }
        }
        if holds == face.holds || round >= faces {
            proper = multipliers;
            break;
        }
        face = Face::after(&face, polyhedron, holds)?;
    }
    face.held().for_each(|(k, side)| proper[k] *= f64::from(side.sign() * proper[k] >= 0.0));
    let (n, mut residual) = (gradient.len(), gradient.to_vec());
    polyhedron.jacobian.add_transposed(1.0, &proper[n..], &mut residual);
    axpy(1.0, &proper[..n], &mut residual);
    Ok(Balance { face, multipliers: proper, residual })
}

/// The faces that [`balance`] may take to finish.
pub(in crate::method) fn patience(polyhedron: &Polyhedron) -> usize {
    /// Each limit comes and goes about once.
    const PER_LIMIT: usize = 3;
    /// A large problem changes many limits at once, and each face costs a sparse factorization.
    const LARGE: usize = 10;
    if polyhedron.is_small() { PER_LIMIT * polyhedron.lower.len() } else { LARGE }
}
