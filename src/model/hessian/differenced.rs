//! Second derivatives from differences of first ones, or of values.

use super::{Part, Site};
use crate::linalg::SymmetricMatrix;
use crate::linalg::rectangular::Rectangular;
use crate::linalg::vector::{all_finite, axpy, dot, scale};
use crate::model::Pattern;
use crate::model::differences::{self, Scheme};
use crate::model::source::Fault;

/// The parts of the Lagrangian whose Hessians were not given. As a [`Part`], it takes one gradient for each product.
#[derive(Debug, Clone, Default)]
pub(super) struct Missing {
    pub(super) cost: bool,
    pub(super) constraints: bool,
    /// Their gradient at the site.
    pub(super) base: Vec<f64>,
}

impl Missing {
    /// Their gradient with these multipliers, from first derivatives anywhere.
    pub(super) fn gradient(&self, gradient: &[f64], jacobian: Option<&Rectangular>, site: Site<'_>) -> Vec<f64> {
        let mut sum = if self.cost { gradient.to_vec() } else { vec![0.0; site.x.len()] };
        if let Some(jacobian) = jacobian.filter(|_| self.constraints) {
            jacobian.add_transposed(1.0, site.multipliers, &mut sum);
        }
        sum
    }

    fn gradient_at(&self, x: &[f64], site: Site<'_>) -> Result<Vec<f64>, Fault> {
        let (mut gradient, count) = (Vec::new(), site.constraints.len());
        if self.cost {
            site.evaluator.gradient(x, site.spacing, &mut gradient)?;
        }
        let jacobian = self.constraints.then(|| site.evaluator.jacobian(x, site.spacing, count)).transpose()?;
        Ok(self.gradient(&gradient, jacobian.as_ref().map(|found| &found.0), site))
    }

    /// Whether a part has to be differenced twice.
    pub(super) fn lacks_first_derivatives(&self, site: Site<'_>) -> bool {
        (self.cost && !site.evaluator.supplies().gradient)
            || (self.constraints && site.linearization.is_some_and(|part| !part.exact))
    }

    fn scheme(&self, site: Site<'_>) -> Scheme<'_> {
        // A gradient by central differences keeps two thirds of the digits.
        let share = site.spacing.share(if self.lacks_first_derivatives(site) { 3 } else { 2 });
        Scheme { base: Some(&self.base), share }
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
        let sum = |cost: f64, constraints: &[f64]| cost + dot(&site.multipliers[..count], &constraints[..count]);
        let value = |x: &[f64]| {
            let cost = if self.cost { site.evaluator.cost(x)? } else { 0.0 };
            Ok(sum(cost, &site.evaluator.constraint_values(x, count)?))
        };
        let centre = sum(site.cost.filter(|_| self.cost).map_or(0.0, |cost| cost.0), site.constraints);
        checked(SymmetricMatrix::try_from(&differences::second_differences(&value, site.x, centre, site.spacing)?))
    }
}

pub(crate) fn checked(matrix: Result<SymmetricMatrix, crate::Error>) -> Result<SymmetricMatrix, Fault> {
    Ok(matrix.map_err(|error| error.naming("the Hessian by differences"))?)
}

impl Part for Missing {
    fn apply(&self, site: Site<'_>, v: &[f64], out: &mut [f64]) -> Result<(), Fault> {
        let length = v.iter().zip(&site.spacing.sizes).map(|(v, size)| v.abs() / size).fold(0.0, f64::max);
        out.fill(0.0);
        if length.is_normal() {
            let scheme = self.scheme(site);
            let step: Vec<f64> = v.iter().map(|v| v / length * scheme.share).collect();
            out.copy_from_slice(&differences::along(&|x| self.gradient_at(x, site), site.x, &step, scheme.base)?);
            if !all_finite(out) {
                // In a corner of the domain, the entries of each sign may still have a side to go to.
                out.fill(0.0);
                for part in [f64::max, f64::min] {
                    let step: Vec<f64> = step.iter().map(|&entry| part(entry, 0.0)).collect();
                    axpy(1.0, &differences::along(&|x| self.gradient_at(x, site), site.x, &step, scheme.base)?, out);
                }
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
