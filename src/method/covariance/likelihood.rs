//! The Lagrangian's Hessian at a minimizer, to more digits than steps need.
//!
//! It is taken along the model's conjugate directions, so that its condition does not multiply the errors, and over two
//! lengths, whose difference shows those errors and takes most of them out. A direction along which the values do not
//! rise as a parabola has no curvature to speak of, whatever the model says.

use nalgebra::DMatrix;

use super::inversion::{Axes, combination, conjugate};
use crate::linalg::eigen::Eigen;
use crate::linalg::vector::{all_finite, axpy, dot, scale};
use crate::method::quadratic::Model;
use crate::model::differences::{displaced, representable};
use crate::model::source::Fault;

/// The second difference that a step aims for. In a log-likelihood, the first is that of a hundredth of a standard
/// error. It grows with the noise, but past the second only as far as it must.
const RISES: [f64; 2] = [1e-4, 0.1];
const OVER_NOISE: [f64; 2] = [1e3, 1e7];

/// The first step is at most so many times the variables' reach. Each try shortens it by the second factor.
const LONGEST: f64 = 10.0;
const SHORTENING: f64 = 8.0;
const TRIES: usize = 16;

/// A step is kept if its two lengths agree to this share, and none will do that misses the second.
const AGREEMENT: f64 = 1e-4;
const WORST_AGREEMENT: f64 = 3e-2;

/// A second difference has about so many times the noise of a value.
const SECOND_NOISE: f64 = 3.0;

/// A curvature is trusted if it is so many times its error. That of the user's own Hessian is the second number.
const TRUSTED: f64 = 30.0;
const EXACT: f64 = 1e-12;

/// What rises along a flat direction may be its error, which must not make variables undetermined. So its least standard
/// error is taken for so many times the curvature that was seen.
const FLAT_MARGIN: f64 = 1e3;

/// How the Lagrangian changes, with the multipliers held.
struct Lagrangian<'a>(Model<'a>);

impl Lagrangian<'_> {
    fn rise(&self, step: &[f64], multiple: f64) -> Result<f64, Fault> {
        let Model { point, context, .. } = self.0;
        let x = displaced(&point.x, multiple, step);
        if !all_finite(&x) {
            return Ok(f64::NAN);
        }
        let constraints = context.evaluator.constraint_values(&x)?;
        Ok(context.evaluator.cost(&x)? - point.cost
            + dot(&point.multipliers, &displaced(&constraints, -1.0, &point.constraints)))
    }

    /// The second derivative along `step`, from a central difference over this multiple of it.
    fn curvature(&self, step: &[f64], multiple: f64) -> Result<f64, Fault> {
        Ok((self.rise(step, multiple)? + self.rise(step, -multiple)?) / multiple.powi(2))
    }

    /// The user's gradients.
    fn gradient(&self, step: &[f64], multiple: f64) -> Result<Vec<f64>, Fault> {
        let Model { point, context, .. } = self.0;
        let (x, mut gradient) = (displaced(&point.x, multiple, step), Vec::new());
        context.evaluator.given_gradient(&x, &mut gradient)?;
        if !point.multipliers.is_empty() && all_finite(&gradient) {
            let jacobian = context.evaluator.jacobian(&x, &point.spacing)?.0;
            jacobian.add_transposed(1.0, &point.multipliers, &mut gradient);
        }
        Ok(gradient)
    }

    /// The best step along a direction of about this curvature.
    fn line(&self, direction: &[f64], curvature: f64) -> Result<Line, Fault> {
        let Model { point, scales, .. } = self.0;
        let noise = self.0.cost_noise() + self.0.rounding() + self.0.multiplier_norm() * self.0.violation_noise();
        let aim = (OVER_NOISE[1] * noise).clamp(RISES[0], RISES[1]).max(OVER_NOISE[0] * noise);
        let reach =
            direction.iter().enumerate().map(|(j, entry)| scales.reach(j) / entry.abs()).fold(f64::MAX, f64::min);
        let mut length = (aim / curvature.max(0.0)).sqrt().min(LONGEST * reach);
        let mut best: Option<Line> = None;
        for _ in 0..TRIES {
            let step = representable(&point.x, direction, length);
            let curvatures = [self.curvature(&step, 1.0)?, self.curvature(&step, 2.0)?];
            let error = (curvatures[1] - curvatures[0]).abs().max(SECOND_NOISE * noise) / curvatures[0];
            let error = if error >= 0.0 { error } else { f64::INFINITY };
            let (finite, lost) = (all_finite(&curvatures), curvatures[0].abs() <= OVER_NOISE[0] * noise);
            // Of steps that will not do, the longest says most about how flat the direction is.
            if finite && best.as_ref().is_none_or(|best| error < best.error.min(WORST_AGREEMENT)) {
                best = Some(Line { step, curvatures, error, noise });
            }
            if finite && (error <= AGREEMENT || lost) {
                break;
            }
            length /= SHORTENING;
        }
        let unseen = || Line {
            step: direction.iter().map(|entry| entry * reach).collect(),
            curvatures: [0.0; 2],
            error: f64::INFINITY,
            noise,
        };
        Ok(best.unwrap_or_else(unseen))
    }

    /// The Hessian in the basis of the lines' steps, from differences over this multiple of them.
    fn differenced(&self, lines: &[Line], multiple: usize) -> Result<DMatrix<f64>, Fault> {
        let (mut matrix, length) = (DMatrix::zeros(lines.len(), lines.len()), multiple as f64);
        for (j, line) in lines.iter().enumerate() {
            if self.0.has_exact_first_derivatives() {
                let mut change = self.gradient(&line.step, length)?;
                axpy(-1.0, &self.gradient(&line.step, -length)?, &mut change);
                (0..lines.len()).for_each(|i| matrix[(i, j)] = dot(&lines[i].step, &change) / (2.0 * length));
                continue;
            }
            matrix[(j, j)] = line.curvatures[multiple - 1];
            for (i, other) in lines[..j].iter().enumerate() {
                // Half the sum stays within the points that have been seen to be in the domain.
                let both = self.curvature(&displaced(&line.step, 1.0, &other.step), length / 2.0)?;
                matrix[(i, j)] = (both - matrix[(i, i)] - matrix[(j, j)]) / 2.0;
                matrix[(j, i)] = matrix[(i, j)];
            }
        }
        Ok((&matrix + matrix.transpose()) / 2.0)
    }
}

struct Line {
    step: Vec<f64>,
    /// The second derivative along the step, from once and twice its length.
    curvatures: [f64; 2],
    /// Their relative error.
    error: f64,
    noise: f64,
}

pub(super) fn axes(model: Model<'_>, basis: &[Vec<f64>]) -> Result<Axes, Fault> {
    let (lagrangian, mut axes, mut lines) = (Lagrangian(model), Axes::default(), Vec::new());
    for (curvature, direction) in conjugate(model, basis, |v, out| model.quadratic.hessian.apply(model.site(), v, out))?
    {
        let line = lagrangian.line(&direction, curvature)?;
        if line.error <= WORST_AGREEMENT {
            lines.push(line);
        } else {
            let seen = line.curvatures[1].abs().max(line.noise).max(f64::MIN_POSITIVE);
            axes.add(0.0, line.step, FLAT_MARGIN * seen);
        }
    }
    let units: Vec<f64> = lines.iter().map(|line| line.curvatures[0].sqrt().recip()).collect();
    let normalized = |matrix: DMatrix<f64>| matrix.map_with_location(|i, j, entry| units[i] * entry * units[j]);
    let (matrix, error) = if model.quadratic.hessian.is_estimated() {
        let [near, far] = [lagrangian.differenced(&lines, 1)?, lagrangian.differenced(&lines, 2)?].map(normalized);
        ((&near * 4.0 - &far) / 3.0, (near - far).amax().max(EXACT))
    } else {
        let products: Vec<Vec<f64>> = lines.iter().map(|line| model.hessian_product(&line.step)).collect();
        model.context.evaluator.check()?;
        (normalized(DMatrix::from_fn(lines.len(), lines.len(), |i, j| dot(&lines[i].step, &products[j]))), EXACT)
    };
    let mut steps: Vec<Vec<f64>> = lines.into_iter().map(|line| line.step).collect();
    steps.iter_mut().zip(&units).for_each(|(step, &unit)| scale(unit, step));
    let eigen = Eigen::new(matrix)?;
    for (&curvature, vector) in eigen.values.iter().zip(eigen.vectors.column_iter()) {
        axes.add(curvature, combination(&steps, vector.as_slice(), model.point.x.len()), TRUSTED * error);
    }
    Ok(axes)
}
