//! Inverts the curvature on a face with a basis, as far as its errors allow.

use super::face::Face;
use super::{Covariance, ErrorStatus};
use crate::linalg::MatrixFree;
use crate::linalg::graded::Spectrum;
use crate::linalg::vector::{axpy, dot, scale};
use crate::method::quadratic::Model;
use crate::model::source::Fault;

/// A variable is undetermined if the flat directions add at least this share to its variance. One that has no part in
/// them still gets a little, from their errors.
const FLAT_SHARE: f64 = 1e-2;

/// Conjugate directions of the curvature, in the user's variables.
#[derive(Default)]
pub(super) struct Axes {
    /// Each is one standard error long. The covariance is the sum of their outer products.
    pub(super) curved: Vec<Vec<f64>>,
    /// Those without a curvature that can be trusted. Each is as short as its standard error could be.
    pub(super) flat: Vec<Vec<f64>>,
}

pub(super) fn combination(basis: &[Vec<f64>], coordinates: &[f64], n: usize) -> Vec<f64> {
    let mut sum = vec![0.0; n];
    basis.iter().zip(coordinates).filter(|term| *term.1 != 0.0).for_each(|(vector, &c)| axpy(c, vector, &mut sum));
    sum
}

/// The eigenvalues of an operator in this basis, each with its direction.
pub(super) fn conjugate(
    model: Model<'_>,
    basis: &[Vec<f64>],
    apply: impl Fn(&[f64], &mut [f64]),
) -> Result<Vec<(f64, Vec<f64>)>, Fault> {
    let n = model.point.x.len();
    let spectrum = Spectrum::new(&MatrixFree::new(basis.len(), |v, out| {
        let mut product = vec![0.0; n];
        apply(&combination(basis, v, n), &mut product);
        out.iter_mut().zip(basis).for_each(|(out, direction)| *out = dot(direction, &product));
    }));
    model.context.evaluator.check()?;
    let spectrum = spectrum?;
    Ok(spectrum
        .values
        .iter()
        .enumerate()
        .map(|(k, &value)| (value, combination(basis, spectrum.vector(k), n)))
        .collect())
}

impl Axes {
    /// Adds a direction, which is flat unless its curvature is above `least`.
    pub(super) fn add(&mut self, curvature: f64, mut direction: Vec<f64>, least: f64) {
        scale(curvature.max(least).sqrt().recip(), &mut direction);
        if curvature > least { self.curved.push(direction) } else { self.flat.push(direction) }
    }

    pub(super) fn covariance(&self, face: &Face, x: &[f64], variables: Vec<usize>) -> Covariance {
        let entry = |axes: &[Vec<f64>], i: usize, j: usize| axes.iter().map(|axis| axis[i] * axis[j]).sum::<f64>();
        let status = |&j: &usize| match [&self.curved, &self.flat].map(|axes| entry(axes, j, j)) {
            _ if face.units[j] == 0.0 => ErrorStatus::OnBound,
            _ if self.curved.iter().chain(&self.flat).all(|axis| axis[j] == 0.0) => ErrorStatus::Fixed,
            [curved, flat] if flat > FLAT_SHARE * curved => ErrorStatus::Undetermined,
            [curved, _] if curved.is_normal() => ErrorStatus::Estimated,
            _ => ErrorStatus::Unresolved,
        };
        let pairs = variables.iter().flat_map(|&i| variables.iter().map(move |&j| (i, j)));
        Covariance {
            entries: pairs.map(|(i, j)| entry(&self.curved, i, j)).collect(),
            statuses: variables.iter().map(status).collect(),
            values: variables.iter().map(|&j| x[j]).collect(),
            variables,
            scale: None,
        }
    }
}
