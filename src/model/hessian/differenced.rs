//! Second derivatives from differences of first ones, or of values.

use super::{Part, Site};
use crate::linalg::SymmetricMatrix;
use crate::linalg::rectangular::Rectangular;
use crate::linalg::vector::{all_finite, axpy, dot, scale};
use crate::model::Pattern;
use crate::model::differences::{self, Scheme};
use crate::model::limits::Intervals;
use crate::model::source::Fault;

/// The parts of the Lagrangian whose Hessians were not given. As a [`Part`], it takes one gradient for each product.
#[derive(Debug, Clone, Default)]
pub(super) struct Missing {
    pub(super) cost: bool,
    pub(super) constraints: bool,
    /// Those of the site, but zero for the sets whose Hessians are known.
    pub(super) multipliers: Vec<f64>,
    /// Their gradient at the site.
    pub(super) base: Vec<f64>,
}

impl Missing {
    /// Their gradient with these multipliers, from first derivatives anywhere.
    pub(super) fn gradient(&self, gradient: &[f64], jacobian: Option<&Rectangular>, site: Site<'_>) -> Vec<f64> {
        let mut sum = if self.cost { gradient.to_vec() } else { vec![0.0; site.x.len()] };
        if let Some(jacobian) = jacobian.filter(|_| self.constraints) {
            jacobian.add_transposed(1.0, &self.multipliers, &mut sum);
        }
        sum
    }

    fn gradient_at(&self, x: &[f64], site: Site<'_>) -> Result<Vec<f64>, Fault> {
        if !site.evaluator.bounds().contains(x) {
            return Ok(vec![f64::NAN; x.len()]);
        }
        let mut gradient = Vec::new();
        if self.cost {
            site.evaluator.gradient(x, site.spacing, &mut gradient)?;
        }
        let jacobian = self.constraints.then(|| site.evaluator.jacobian(x, site.spacing)).transpose()?;
        Ok(self.gradient(&gradient, jacobian.as_ref().map(|found| &found.0), site))
    }

    /// Whether a part has to be differenced twice.
    pub(super) fn lacks_first_derivatives(&self, site: Site<'_>) -> bool {
        (self.cost && !site.evaluator.supplies().gradient)
            || (self.constraints && site.linearization.is_some_and(|part| !part.exact))
    }

    fn scheme<'a>(&'a self, site: Site<'a>) -> Scheme<'a> {
        // A gradient by central differences keeps two thirds of the digits.
        let share = site.spacing.share(if self.lacks_first_derivatives(site) { 3 } else { 2 });
        Scheme { base: Some(&self.base), share, bounds: site.evaluator.bounds() }
    }

    pub(super) fn sparse_matrix(&self, site: Site<'_>, pattern: &Pattern) -> Result<SymmetricMatrix, Fault> {
        pattern.check("hessian_pattern", site.x.len(), site.x.len())?;
        let gradient = |x: &[f64]| self.gradient_at(x, site);
        let columns = differences::sparse_columns(&gradient, site.x, site.spacing, pattern, self.scheme(site))?;
        checked(SymmetricMatrix::try_from(&(&columns + &columns.transpose_view()).map(|sum| sum / 2.0)))
    }

    pub(super) fn dense_matrix(&self, site: Site<'_>) -> Result<SymmetricMatrix, Fault> {
        if !self.lacks_first_derivatives(site) {
            let gradient = |x: &[f64]| self.gradient_at(x, site);
            let columns = differences::columns(&gradient, site.x, site.spacing, site.x.len(), self.scheme(site))?;
            return checked(SymmetricMatrix::try_from(&((&columns + columns.transpose()) / 2.0)));
        }
        let count = if self.constraints { site.constraints.len() } else { 0 };
        let sum = |cost: f64, constraints: &[f64]| cost + dot(&self.multipliers[..count], &constraints[..count]);
        let value = |x: &[f64]| {
            let cost = if self.cost { site.evaluator.cost(x)? } else { 0.0 };
            Ok(sum(cost, &if self.constraints { site.evaluator.constraint_values(x)? } else { Vec::new() }))
        };
        let centre = sum(site.cost.filter(|_| self.cost).map_or(0.0, |cost| cost.0), site.constraints);
        let matrix = differences::second_differences(&value, site.x, centre, site.spacing, site.evaluator.bounds())?;
        checked(SymmetricMatrix::try_from(&matrix))
    }
}

pub(crate) fn checked(matrix: Result<SymmetricMatrix, crate::Error>) -> Result<SymmetricMatrix, Fault> {
    Ok(matrix.map_err(|error| error.naming("the Hessian by differences"))?)
}

/// Steps that fit within the bounds, with the factors by which they add up to `step`.
pub(super) fn within_bounds(x: &[f64], bounds: &Intervals, step: Vec<f64>) -> Vec<(f64, Vec<f64>)> {
    if let Some(sign) = [1.0, -1.0].into_iter().find(|&sign| bounds.fits(x, &step, sign)) {
        return vec![(sign, step.into_iter().map(|entry| sign * entry).collect())];
    }
    let shares: Vec<f64> = (0..x.len()).map(|j| bounds.inward(j, x[j], step[j]) / step[j]).collect();
    // Entries that must be shortened go apart, since the others would lose their digits with them.
    let part = |(sign, whole): (f64, bool)| {
        let taken = |share: &f64| sign * share > 0.0 && (share.abs() == 1.0) == whole;
        let least = sign * shares.iter().copied().filter(taken).map(f64::abs).reduce(f64::min)?;
        let entries = step.iter().zip(&shares).map(|(entry, share)| if taken(share) { least * entry } else { 0.0 });
        Some((least.recip(), entries.collect()))
    };
    [(1.0, true), (-1.0, true), (1.0, false), (-1.0, false)].into_iter().filter_map(part).collect()
}

impl Missing {
    fn change_along(&self, site: Site<'_>, step: &[f64]) -> Result<Vec<f64>, Fault> {
        let along = |step: &[f64]| differences::along(&|x| self.gradient_at(x, site), site.x, step, self.scheme(site));
        let mut change = along(step)?;
        if !all_finite(&change) {
            // In a corner of the domain, the entries of each sign may still have a side to go to.
            change.fill(0.0);
            for part in [f64::max, f64::min] {
                axpy(1.0, &along(&step.iter().map(|&entry| part(entry, 0.0)).collect::<Vec<_>>())?, &mut change);
            }
        }
        Ok(change)
    }
}

impl Part for Missing {
    fn apply(&self, site: Site<'_>, v: &[f64], out: &mut [f64]) -> Result<(), Fault> {
        let length = v.iter().zip(&site.spacing.sizes).map(|(v, size)| v.abs() / size).fold(0.0, f64::max);
        out.fill(0.0);
        if length.is_normal() {
            let scheme = self.scheme(site);
            let step: Vec<f64> = v.iter().map(|v| v / length * scheme.share).collect();
            for (factor, step) in within_bounds(site.x, scheme.bounds, step) {
                axpy(factor, &self.change_along(site, &step)?, out);
            }
            scale(length / scheme.share, out);
        }
        Ok(())
    }

    fn stored(&self) -> Option<&SymmetricMatrix> {
        None
    }
}

impl Part for SymmetricMatrix {
    fn apply(&self, _: Site<'_>, v: &[f64], out: &mut [f64]) -> Result<(), Fault> {
        crate::linalg::Operator::apply(self, v, out);
        Ok(())
    }

    fn stored(&self) -> Option<&SymmetricMatrix> {
        Some(self)
    }
}
