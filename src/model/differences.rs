//! Finite differences, with steps scaled to each variable.
//!
//! finitediff's steps are absolute, so it is only ever called on a function of one rescaled variable, at zero.

use finitediff::vec::{central_jacobian_vec_prod, forward_jacobian_vec_prod};
use nalgebra::DMatrix;
use sprs::CsMat;

use super::Pattern;
use super::source::Fault;
use crate::linalg::cholesky::reserve;
use crate::linalg::vector::{all_finite, axpy, scale};

pub(super) type VectorFunction<'a> = dyn Fn(&[f64]) -> Result<Vec<f64>, Fault> + 'a;

/// What to multiply a step by, in turn, while it leaves the function's domain.
const RETREATS: [f64; 4] = [1.0, -1e-2, 1e-4, -1e-6];

#[derive(Clone, Copy)]
pub(super) struct Stencil<'a> {
    /// The function's value at the point, for forward differences. Without it they are central.
    pub(super) base: Option<&'a [f64]>,
    /// A factor on finitediff's step, which suits a function that is accurate to the last place.
    pub(super) stretch: f64,
}

impl Stencil<'_> {
    pub(super) const CENTRAL: Self = Self { base: None, stretch: 1.0 };
}

/// The derivative along `direction`, whose entries should be at most the variables' sizes.
pub(super) fn along(
    function: &VectorFunction<'_>,
    x: &[f64],
    direction: &[f64],
    stencil: Stencil<'_>,
) -> Result<Vec<f64>, Fault> {
    let mut derivative = Vec::new();
    for retreat in RETREATS {
        let length = retreat * stencil.stretch;
        let on_line = |t: &Vec<f64>| match stencil.base {
            Some(base) if t[0] == 0.0 => Ok(base.to_vec()),
            _ => {
                let mut point = x.to_vec();
                axpy(t[0] * length, direction, &mut point);
                function(&point)
            }
        };
        derivative = match stencil.base {
            Some(_) => forward_jacobian_vec_prod(&on_line)(&vec![0.0], &vec![1.0])?,
            None => central_jacobian_vec_prod(&on_line)(&vec![0.0], &vec![1.0])?,
        };
        scale(1.0 / length, &mut derivative);
        if all_finite(&derivative) {
            break;
        }
    }
    Ok(derivative)
}

/// The dense Jacobian of a function with `rows` values.
pub(super) fn columns(
    function: &VectorFunction<'_>,
    x: &[f64],
    sizes: &[f64],
    rows: usize,
    stencil: Stencil<'_>,
) -> Result<DMatrix<f64>, Fault> {
    let (mut entries, mut direction) = (Vec::new(), vec![0.0; x.len()]);
    reserve(rows * x.len(), &mut entries)?;
    for (j, &size) in sizes.iter().enumerate() {
        direction[j] = size;
        entries.extend(along(function, x, &direction, stencil)?.iter().map(|change| change / size));
        direction[j] = 0.0;
    }
    Ok(DMatrix::from_vec(rows, x.len(), entries))
}

/// The Jacobian with this pattern, stored by columns, from one difference for each colour.
pub(super) fn sparse_columns(
    function: &VectorFunction<'_>,
    x: &[f64],
    sizes: &[f64],
    pattern: &Pattern,
    stencil: Stencil<'_>,
) -> Result<CsMat<f64>, Fault> {
    let (mut matrix, mut direction) = (pattern.zeros(), vec![0.0; x.len()]);
    for group in pattern.groups() {
        group.iter().for_each(|&j| direction[j] = sizes[j]);
        let change = along(function, x, &direction, stencil)?;
        for &j in group {
            direction[j] = 0.0;
            matrix
                .outer_view_mut(j)
                .iter_mut()
                .flat_map(|column| column.iter_mut())
                .for_each(|(i, entry)| *entry = change[i] / sizes[j]);
        }
    }
    Ok(matrix)
}

/// The Hessian of a function with the value `centre` at `x`, by central second differences: `n(n + 1)` values.
///
/// finitediff's own takes forward differences with a step made for first derivatives, and loses every digit.
pub(super) fn second_differences(
    function: &dyn Fn(&[f64]) -> Result<f64, Fault>,
    x: &[f64],
    centre: f64,
    sizes: &[f64],
) -> Result<DMatrix<f64>, Fault> {
    let (n, mut point) = (x.len(), x.to_vec());
    let mut bend = |moves: &[(usize, f64)]| {
        let mut sum = 0.0;
        for sign in [1.0, -1.0] {
            moves.iter().for_each(|&(i, step)| point[i] = x[i] + sign * step);
            sum += function(&point)? - centre;
        }
        moves.iter().for_each(|&(i, _)| point[i] = x[i]);
        Ok::<f64, Fault>(sum)
    };
    let (mut hessian, mut steps, mut bends) = (DMatrix::zeros(n, n), vec![0.0; n], vec![f64::NAN; n]);
    for j in 0..n {
        for retreat in RETREATS {
            steps[j] = (x[j] + f64::EPSILON.powf(0.25) * retreat.abs() * sizes[j]) - x[j];
            bends[j] = bend(&[(j, steps[j])])?;
            if bends[j].is_finite() {
                break;
            }
        }
        hessian[(j, j)] = bends[j] / steps[j] / steps[j];
        for i in 0..j {
            hessian[(i, j)] =
                (bend(&[(i, steps[i]), (j, steps[j])])? - bends[i] - bends[j]) / (2.0 * steps[i]) / steps[j];
            hessian[(j, i)] = hessian[(i, j)];
        }
    }
    Ok(hessian)
}
