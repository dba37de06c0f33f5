//! Columns of the inverse curvature one at a time, by conjugate gradients, where a basis would be too large.

use super::face::Face;
use super::{Covariance, ErrorStatus};
use crate::error::Error;
use crate::linalg::SymmetricMatrix;
use crate::linalg::augmented::Triangle;
use crate::linalg::reduced::ReducedHessian;
use crate::linalg::vector::{axpy, dot, norm, randomize, update};
use crate::method::quadratic::Model;
use crate::model::source::Fault;

/// The shifts of a matrix with unit diagonal, of which the first that makes it definite preconditions.
const SHIFTS: [f64; 3] = [1e-15, 1e-12, 1e-8];

/// The relative residual at which a solve ends, unless the products are less accurate.
const TOLERANCE: f64 = 1e-8;

/// The most steps of a solve: after a factorization, and for each variable without one.
const PRECONDITIONED_STEPS: usize = 200;
const STEPS_PER_VARIABLE: usize = 4;

/// A variable is undetermined once the others inflate its variance to within this factor of the inverse accuracy.
const TRUSTED: f64 = 100.0;

/// Each round halves the logarithm of the imbalance, with so many products.
const EQUILIBRATIONS: u64 = 8;
const PROBES: u64 = 8;

/// The curvature, in the user's variables.
pub(super) struct Curvature<'a> {
    pub(super) apply: &'a dyn Fn(&[f64], &mut [f64]),
    /// Its parts, if all are stored.
    pub(super) matrices: Vec<&'a SymmetricMatrix>,
    /// The relative error of its entries.
    pub(super) accuracy: f64,
}

fn factorized(face: &Face, matrices: &[&SymmetricMatrix]) -> Result<Option<ReducedHessian>, Error> {
    let reduced = match (&face.space, matrices) {
        (Some(space), [_, ..]) => {
            let mut triangle = Triangle::sum(matrices.iter().copied(), face.units.len(), &face.units);
            update(&face.units, &mut triangle.diagonal, |unit, entry| if unit == 0.0 { 1.0 } else { entry });
            ReducedHessian::on(space, triangle, None, None)?
        }
        (None, [matrix]) => {
            let mut scaled = SymmetricMatrix::empty();
            scaled.assign_scaled(matrix, &face.units)?;
            ReducedHessian::whole(&scaled, 1.0, None)?
        }
        _ => return Ok(None),
    };
    Ok((reduced.cost().is_finite() && SHIFTS.iter().any(|&shift| reduced.factorize(shift))).then_some(reduced))
}

/// Column `j` of the inverse in scaled variables, or why there is none.
fn column(
    face: &Face,
    curvature: &Curvature<'_>,
    factor: Option<&ReducedHessian>,
    j: usize,
) -> Result<Vec<f64>, ErrorStatus> {
    let n = face.units.len();
    let (mut column, mut residual, mut direction) = (vec![0.0; n], vec![0.0; n], vec![0.0; n]);
    residual[j] = 1.0;
    face.project(&mut residual);
    if face.units[j] == 0.0 || face.holds(norm(&residual)) {
        return Err(if face.units[j] == 0.0 { ErrorStatus::OnBound } else { ErrorStatus::Fixed });
    }
    let (tolerance, mut last) = (TOLERANCE.max(curvature.accuracy) * norm(&residual), f64::INFINITY);
    for _ in 0..factor.map_or(STEPS_PER_VARIABLE * n, |_| PRECONDITIONED_STEPS) {
        let mut next = residual.clone();
        if let Some(factor) = factor {
            factor.solve(&mut next);
            face.project(&mut next);
        }
        // After a factorization this is what the variance still lacks, which the residual's rounding would hide.
        let left = dot(&residual, &next);
        if norm(&residual) <= tolerance || (factor.is_some() && left.abs() <= TOLERANCE.powi(2) * column[j]) {
            return Ok(column);
        }
        update(&next, &mut direction, |next, direction| next + left / last * direction);
        let step: Vec<f64> = direction.iter().zip(&face.units).map(|(entry, unit)| entry * unit).collect();
        (curvature.apply)(&step, &mut next);
        update(&face.units, &mut next, |unit, entry| unit * entry);
        face.project(&mut next);
        let length = left / dot(&direction, &next);
        axpy(length, &direction, &mut column);
        axpy(-length, &next, &mut residual);
        last = left;
        if length.is_nan() {
            break;
        }
        if length <= 0.0 || column[j].is_nan() || TRUSTED * curvature.accuracy * column[j] >= 1.0 {
            return Err(ErrorStatus::Undetermined);
        }
    }
    Err(ErrorStatus::Unresolved)
}

/// The roots of the diagonal. Without entries they are those of the rows' norms, as random products show them.
fn strengths(model: Model<'_>, curvature: &Curvature<'_>) -> Vec<f64> {
    let n = model.point.x.len();
    if !curvature.matrices.is_empty() {
        let diagonal = |j: usize| curvature.matrices.iter().map(|matrix| matrix.diagonal_entry(j)).sum::<f64>();
        return (0..n).map(|j| diagonal(j).abs().sqrt()).collect();
    }
    let (mut units, mut probe, mut product) = (model.scales.reaches(), Vec::new(), vec![0.0; n]);
    for round in 0..EQUILIBRATIONS {
        let mut norms = vec![0.0; n];
        for seed in round * PROBES..(round + 1) * PROBES {
            randomize(seed, n, &mut probe);
            update(&units, &mut probe, |unit, entry| unit.copysign(entry));
            (curvature.apply)(&probe, &mut product);
            update(&product, &mut norms, f64::hypot);
        }
        let balanced = |norm: f64, unit: f64| (unit / norm * (PROBES as f64).sqrt()).sqrt();
        update(&norms, &mut units, |norm, unit| {
            Some(balanced(norm, unit)).filter(|new| new.is_normal()).unwrap_or(unit)
        });
    }
    units.iter().map(|unit| unit.recip()).collect()
}

pub(super) fn covariance(
    model: Model<'_>,
    curvature: &Curvature<'_>,
    variables: Vec<usize>,
) -> Result<Covariance, Fault> {
    let strengths = strengths(model, curvature);
    let face = &Face::new(model, |j| strengths[j], false)?;
    let (factor, count) = (factorized(face, &curvature.matrices).ok().flatten(), variables.len());
    let (mut entries, mut statuses) = (vec![0.0; count * count], Vec::new());
    for (k, &j) in variables.iter().enumerate() {
        let column = column(face, curvature, factor.as_ref(), j);
        model.context.evaluator.check()?;
        statuses.push(*column.as_ref().err().unwrap_or(&ErrorStatus::Estimated));
        let Ok(column) = column else { continue };
        for (l, &i) in variables[..=k].iter().enumerate() {
            entries[k * count + l] = face.units[i] * column[i] * face.units[j];
            entries[l * count + k] = entries[k * count + l];
        }
    }
    let values = variables.iter().map(|&j| model.point.x[j]).collect();
    Ok(Covariance { variables, values, statuses, entries, scale: None })
}
