//! Finite differences whose steps are fixed shares of the variables' sizes, for problems of any size and sparsity.
//!
//! finitediff's steps are absolute, so it is only ever called on a function of one rescaled variable, at zero.

use std::cell::OnceCell;

use finitediff::vec::{central_jacobian_vec_prod, forward_jacobian_vec_prod};
use nalgebra::DMatrix;
use sprs::CsMat;

use super::Pattern;
use super::limits::Intervals;
use super::source::Fault;
use crate::linalg::cholesky::reserve;
use crate::linalg::vector::{all_finite, axpy, scale};

pub(crate) type ScalarFunction<'a> = dyn Fn(&[f64]) -> Result<f64, Fault> + 'a;
pub(crate) type VectorFunction<'a> = dyn Fn(&[f64]) -> Result<Vec<f64>, Fault> + 'a;

/// What to multiply a step by, in turn, while it leaves the function's domain on both sides.
const RETREATS: [f64; 5] = [1.0, 1.0 / 128.0, 1.0 / 16_384.0, 1e-8, 1e-16];

/// `x + t·step`
pub(crate) fn displaced(x: &[f64], t: f64, step: &[f64]) -> Vec<f64> {
    x.iter().zip(step).map(|(x, step)| x + t * step).collect()
}

/// `t·direction`, rounded so that adding it to `x` is exact.
pub(crate) fn representable(x: &[f64], direction: &[f64], t: f64) -> Vec<f64> {
    x.iter().zip(direction).map(|(x, direction)| (x + t * direction) - x).collect()
}

/// The distance over which the functions change along each variable, and their noise as a share of that change.
#[derive(Debug, Clone, Default)]
pub(crate) struct Spacing {
    pub(crate) sizes: Vec<f64>,
    pub(crate) precision: f64,
}

impl Spacing {
    /// The step, as a share of the sizes, that balances noise and truncation error if their orders add up to `orders`.
    pub(crate) fn share(&self, orders: u8) -> f64 {
        self.precision.powf(1.0 / f64::from(orders))
    }

    /// It leads away from a bound that is near, and is zero where the bounds leave no room.
    fn step(&self, x: &[f64], j: usize, share: f64, bounds: &Intervals) -> f64 {
        (x[j] + bounds.inward(j, x[j], (share * self.sizes[j]).max(4.0 * f64::EPSILON * x[j].abs()))) - x[j]
    }
}

#[derive(Clone, Copy)]
pub(super) struct Scheme<'a> {
    /// The function's value at the point, for forward differences. Without it they are central.
    pub(super) base: Option<&'a [f64]>,
    /// The steps, as a share of the sizes.
    pub(super) share: f64,
    pub(super) bounds: &'a Intervals,
}

impl<'a> Scheme<'a> {
    pub(super) fn central(spacing: &Spacing, bounds: &'a Intervals) -> Self {
        Self { base: None, share: spacing.share(3), bounds }
    }
}

/// The function, but evaluated only once at `centre`, where each one-sided difference needs it.
fn remembering<'a>(
    function: &'a VectorFunction<'_>,
    centre: &'a [f64],
) -> impl Fn(&[f64]) -> Result<Vec<f64>, Fault> + 'a {
    let known = OnceCell::<Vec<f64>>::new();
    move |x| match known.get() {
        _ if !std::ptr::eq(x, centre) => function(x),
        Some(values) => Ok(values.clone()),
        None => function(x).map(|values| known.get_or_init(|| values).clone()),
    }
}

/// A variable that has no room to move has no measurable effect.
fn quotient(change: f64, step: f64) -> f64 {
    if step == 0.0 { 0.0 } else { change / step }
}

/// The derivative along `step`, from a difference over just that step, or a one-sided one at the domain's edge.
pub(super) fn along(
    function: &VectorFunction<'_>,
    x: &[f64],
    step: &[f64],
    Scheme { base, bounds, .. }: Scheme<'_>,
) -> Result<Vec<f64>, Fault> {
    // `stretch` times the step takes the place of finitediff's own.
    let difference = |stretch: f64, base: Option<&[f64]>| {
        let own = if base.is_some() { f64::EPSILON.sqrt() } else { f64::EPSILON.cbrt() };
        let on_line = |t: &Vec<f64>| match base {
            Some(base) if t[0] == 0.0 => Ok(base.to_vec()),
            _ => function(&displaced(x, t[0] / own * stretch, step)),
        };
        let mut derivative = match base {
            Some(_) => forward_jacobian_vec_prod(&on_line)(&vec![0.0], &vec![1.0])?,
            None => central_jacobian_vec_prod(&on_line)(&vec![0.0], &vec![1.0])?,
        };
        scale(own / stretch, &mut derivative);
        Ok::<_, Fault>(derivative)
    };
    let (mut derivative, one_sided) = (Vec::new(), base.is_none() && !bounds.fits(x, step, -1.0));
    for retreat in RETREATS.into_iter().filter(|_| !one_sided) {
        derivative = difference(retreat, base)?;
        if base.is_some() && !all_finite(&derivative) {
            derivative = difference(-retreat, base)?;
        }
        if all_finite(&derivative) {
            break;
        }
    }
    if base.is_none() && (one_sided || !all_finite(&derivative)) {
        let centre = function(x)?;
        for side in [1.0, -1.0] {
            // Two forward differences, extrapolated, are as accurate as a central one.
            derivative = difference(2.0 * side, Some(&centre))?;
            scale(-1.0, &mut derivative);
            axpy(2.0, &difference(side, Some(&centre))?, &mut derivative);
            if all_finite(&derivative) {
                break;
            }
        }
    }
    Ok(derivative)
}

/// The dense Jacobian of a function with `rows` values.
pub(super) fn columns(
    function: &VectorFunction<'_>,
    x: &[f64],
    spacing: &Spacing,
    rows: usize,
    scheme: Scheme<'_>,
) -> Result<DMatrix<f64>, Fault> {
    let (mut entries, mut step) = (Vec::new(), vec![0.0; x.len()]);
    reserve(rows * x.len(), &mut entries)?;
    let function = &remembering(function, x);
    for j in 0..x.len() {
        step[j] = spacing.step(x, j, scheme.share, scheme.bounds);
        let change = if step[j] == 0.0 { vec![0.0; rows] } else { along(function, x, &step, scheme)? };
        entries.extend(change.iter().map(|&change| quotient(change, step[j])));
        step[j] = 0.0;
    }
    Ok(DMatrix::from_vec(rows, x.len(), entries))
}

/// The Jacobian with this pattern, stored by columns, from one difference for each colour.
pub(super) fn sparse_columns(
    function: &VectorFunction<'_>,
    x: &[f64],
    spacing: &Spacing,
    pattern: &Pattern,
    scheme: Scheme<'_>,
) -> Result<CsMat<f64>, Fault> {
    let (mut matrix, mut step, function) = (pattern.zeros(), vec![0.0; x.len()], &remembering(function, x));
    for group in pattern.groups() {
        group.iter().for_each(|&j| step[j] = spacing.step(x, j, scheme.share, scheme.bounds));
        let change = along(function, x, &step, scheme)?;
        for &j in group {
            let length = std::mem::take(&mut step[j]);
            matrix
                .outer_view_mut(j)
                .iter_mut()
                .flat_map(|column| column.iter_mut())
                .for_each(|(i, entry)| *entry = quotient(change[i], length));
        }
    }
    Ok(matrix)
}

/// The Hessian of a function with the value `centre` at `x`, by central second differences: `n(n + 1)` values.
///
/// finitediff's own takes forward differences with a step made for first derivatives, and loses every digit.
pub(super) fn second_differences(
    function: &ScalarFunction<'_>,
    x: &[f64],
    centre: f64,
    spacing: &Spacing,
    bounds: &Intervals,
) -> Result<DMatrix<f64>, Fault> {
    let (n, mut inside) = (x.len(), x.to_vec());
    let mut spans: Vec<f64> = (0..n).map(|j| spacing.step(x, j, spacing.share(4), Intervals::NONE)).collect();
    // A step further in, the Hessian differs by no more than its own error.
    bounds.make_room(&mut inside, &mut spans);
    let centre = if inside == x { centre } else { function(&inside)? };
    let (x, mut point) = (&inside[..], inside.clone());
    // Where a step leaves the domain, the model goes without that curvature.
    let mut second = |moves: &[(usize, f64)]| {
        let mut sum = 0.0;
        for sign in [1.0, -1.0] {
            moves.iter().for_each(|&(i, step)| point[i] = x[i] + sign * step);
            sum += function(&point)? - centre;
        }
        moves.iter().for_each(|&(i, _)| point[i] = x[i]);
        Ok::<_, Fault>(Some(sum).filter(|sum| sum.is_finite()))
    };
    let (mut hessian, mut steps, mut seconds) = (DMatrix::zeros(n, n), vec![0.0; n], vec![None; n]);
    for j in 0..n {
        for retreat in RETREATS {
            steps[j] = spacing.step(x, j, retreat * spacing.share(4), Intervals::NONE).min((x[j] + spans[j]) - x[j]);
            if steps[j] == 0.0 {
                break;
            }
            seconds[j] = second(&[(j, steps[j])])?;
            if seconds[j].is_some() {
                break;
            }
        }
        let Some(own) = seconds[j] else { continue };
        hessian[(j, j)] = own / steps[j] / steps[j];
        for (i, other) in seconds[..j].iter().enumerate().filter_map(|(i, other)| Some((i, (*other)?))) {
            let both = second(&[(i, steps[i]), (j, steps[j])])?;
            hessian[(i, j)] = both.map_or(0.0, |both| (both - other - own) / (2.0 * steps[i]) / steps[j]);
            hessian[(j, i)] = hessian[(i, j)];
        }
    }
    Ok(hessian)
}
