//! The Hessian of the Lagrangian at one point: the parts that the user gave, and an estimate of the rest.

use super::Pattern;
use super::differences::{self, Stencil};
use super::evaluator::Evaluator;
use super::quasi_newton::QuasiNewton;
use super::source::{Fault, Symmetric};
use crate::linalg::cholesky::reserve;
use crate::linalg::rectangular::Rectangular;
use crate::linalg::vector::{axpy, dot, scale, zero};
use crate::linalg::{MatrixFree, Operator, SymmetricMatrix, probe};

/// Up to this many variables, differences fill a dense Hessian by default.
const DENSE_DIFFERENCES: usize = 100;

/// How second derivatives that were not given are estimated.
///
/// A quasi-Newton matrix proves nothing about the function, so a run that uses one ends on differences.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum HessianEstimate {
    /// A matrix by differences: sparse if it has a pattern, dense for up to 100 variables, and else `Products`.
    #[default]
    Differences,
    /// Each Hessian-vector product by a difference of gradients.
    Products,
    /// Symmetric rank-one updates. Beyond 150 variables they remember the last 10 steps.
    Sr1,
    /// Damped BFGS updates. Beyond 150 variables they remember the last 10 steps.
    Bfgs,
}

/// The constraints' first derivatives at a point.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Linearization<'a> {
    pub(crate) jacobian: &'a Rectangular,
    /// Whether it is the user's.
    pub(crate) exact: bool,
    pub(crate) linear: bool,
}

/// A point with its first derivatives. The Lagrangian is `cost + multipliers'·constraints`.
#[derive(Clone, Copy)]
pub(crate) struct Site<'a> {
    pub(crate) evaluator: &'a Evaluator<'a>,
    pub(crate) x: &'a [f64],
    pub(crate) sizes: &'a [f64],
    /// The cost and its gradient. Without them, the Lagrangian has only its constraints' part.
    pub(crate) cost: Option<(f64, &'a [f64])>,
    pub(crate) constraints: &'a [f64],
    pub(crate) jacobian: &'a Rectangular,
    pub(crate) multipliers: &'a [f64],
    /// Whether the gradient and the Jacobian are the user's.
    pub(crate) exact: [bool; 2],
    pub(crate) quasi_newton: Option<&'a QuasiNewton>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
enum Form {
    #[default]
    Zero,
    /// A matrix, or a product that the user returned.
    Held,
    /// The user's product closure.
    Closure,
    Missing,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Curvature {
    /// The cost's part and the constraints'.
    forms: [Form; 2],
    parts: [Symmetric; 2],
    /// The missing parts by differences, if they are a matrix.
    estimate: Option<SymmetricMatrix>,
    /// The gradient of the missing parts.
    base: Vec<f64>,
}

impl Curvature {
    /// Asks the user for both parts. Where one is missing, [`estimate`](Self::estimate) must follow.
    pub(crate) fn ask(&mut self, site: Site<'_>, linear: bool) -> Result<(), Fault> {
        self.ask_from(0, site, linear)
    }

    /// As [`ask`](Self::ask), where only the multipliers have changed since.
    pub(crate) fn ask_again(&mut self, site: Site<'_>, linear: bool) -> Result<(), Fault> {
        self.ask_from(1, site, linear)
    }

    fn ask_from(&mut self, first_part: usize, site: Site<'_>, linear: bool) -> Result<(), Fault> {
        let present = [site.cost.is_some(), !linear && !site.multipliers.is_empty()];
        for (k, multipliers) in [None, Some(site.multipliers)].into_iter().enumerate().skip(first_part) {
            self.forms[k] = match present[k] {
                false => Form::Zero,
                true if site.evaluator.hessian(site.x, multipliers, &mut self.parts[k])? => Form::Held,
                true if site.evaluator.product(site.x, multipliers, &[], &mut [])? => Form::Closure,
                true => Form::Missing,
            };
        }
        self.estimate = None;
        if self.is_estimated() {
            self.base = self.missing_gradient(site.cost.map_or(&[], |cost| cost.1), site.jacobian, site);
        }
        Ok(())
    }

    /// The cost's part, if it is the user's dense matrix.
    pub(crate) fn dense(&self) -> Option<&SymmetricMatrix> {
        self.parts[0].stored().filter(|matrix| self.forms[0] == Form::Held && !matrix.is_sparse())
    }

    /// Gives both the memory for later matrices like the one that `first` holds.
    pub(crate) fn reserve_like(&mut self, first: &mut Self) -> Result<(), crate::Error> {
        let (own, first) = (&mut self.parts[0], &mut first.parts[0]);
        // Entries that are taken over come in the user's own memory.
        if first.staged {
            let len = first.matrix.dim().pow(2);
            [&mut own.staging, &mut first.staging].into_iter().try_for_each(|staging| reserve(len, staging))?;
        }
        own.matrix.reserve_like(&first.matrix)
    }

    /// Frees what is left of the user's last matrix. Done just before the next is asked for, this lets the allocator hand
    /// out the same memory again, where new memory would cost a page fault for every 512 entries.
    pub(crate) fn release(&mut self) {
        self.parts.iter_mut().filter(|part| !part.staged).for_each(|part| part.staging = Vec::new());
    }

    pub(crate) fn is_estimated(&self) -> bool {
        self.forms.contains(&Form::Missing)
    }

    fn is_missing(&self, part: usize) -> bool {
        self.forms[part] == Form::Missing
    }

    /// The gradient of the missing parts, with the site's multipliers, from a gradient and Jacobian anywhere.
    pub(crate) fn missing_gradient(&self, gradient: &[f64], jacobian: &Rectangular, site: Site<'_>) -> Vec<f64> {
        let mut sum = if self.is_missing(0) { gradient.to_vec() } else { vec![0.0; site.x.len()] };
        if self.is_missing(1) {
            jacobian.add_transposed(1.0, site.multipliers, &mut sum);
        }
        sum
    }

    fn missing_gradient_at(&self, x: &[f64], site: Site<'_>) -> Result<Vec<f64>, Fault> {
        let (mut gradient, mut jacobian) = (Vec::new(), Rectangular::default());
        if self.is_missing(0) {
            site.evaluator.gradient(x, site.sizes, &mut gradient)?;
        }
        if self.is_missing(1) {
            jacobian = site.evaluator.jacobian(x, site.sizes, site.constraints.len())?.0;
        }
        Ok(self.missing_gradient(&gradient, &jacobian, site))
    }

    /// Whether a missing part has to be differenced twice.
    fn is_noisy(&self, site: Site<'_>) -> bool {
        (0..2).any(|k| self.is_missing(k) && !site.exact[k])
    }

    fn stencil(&self, site: Site<'_>) -> Stencil<'_> {
        // A gradient by differences has ten digits, which calls for a step near 10⁻⁵.
        Stencil { base: Some(&self.base), stretch: if self.is_noisy(site) { 2000.0 } else { 1.0 } }
    }

    /// The relative error of the entries.
    pub(crate) fn accuracy(&self, site: Site<'_>) -> f64 {
        match (self.is_estimated(), self.is_noisy(site)) {
            (false, _) => 1e-10,
            (true, false) => 1e-6,
            (true, true) => 1e-4,
        }
    }

    /// Fills a matrix with the missing parts, unless products or quasi-Newton updates are to stand for them.
    pub(crate) fn estimate(
        &mut self,
        site: Site<'_>,
        choice: HessianEstimate,
        pattern: Option<&Pattern>,
    ) -> Result<(), Fault> {
        let (x, n) = (site.x, site.x.len());
        let sparse = matches!(site.jacobian, Rectangular::Sparse(_));
        let dense = n <= DENSE_DIFFERENCES && !sparse;
        if !self.is_estimated()
            || site.quasi_newton.is_some()
            || choice == HessianEstimate::Products
            || !(dense || pattern.is_some())
        {
            return Ok(());
        }
        let gradient = |x: &[f64]| self.missing_gradient_at(x, site);
        let matrix = if let Some(pattern) = pattern {
            pattern.check("hessian_pattern", n, n)?;
            let columns = differences::sparse_columns(&gradient, x, site.sizes, pattern, self.stencil(site))?;
            SymmetricMatrix::try_from(&(&columns + &columns.transpose_view()).map(|sum| sum / 2.0))
        } else if self.is_noisy(site) {
            let sum = |cost: f64, constraints: &[f64]| {
                cost + if self.is_missing(1) { dot(site.multipliers, constraints) } else { 0.0 }
            };
            let value = |x: &[f64]| {
                let cost = if self.is_missing(0) { site.evaluator.cost(x)? } else { 0.0 };
                let count = if self.is_missing(1) { site.constraints.len() } else { 0 };
                Ok(sum(cost, &site.evaluator.constraint_values(x, count)?))
            };
            let centre = sum(site.cost.filter(|_| self.is_missing(0)).map_or(0.0, |cost| cost.0), site.constraints);
            SymmetricMatrix::try_from(&differences::second_differences(&value, x, centre, site.sizes)?)
        } else {
            let columns = differences::columns(&gradient, x, site.sizes, n, self.stencil(site))?;
            SymmetricMatrix::try_from(&((&columns + columns.transpose()) / 2.0))
        };
        self.estimate = Some(matrix.map_err(|error| error.naming("the Hessian by differences"))?);
        Ok(())
    }

    /// Tests the symmetry of the user's products. A stored matrix was tested when it was stored.
    pub(crate) fn check_symmetry(&self, site: Site<'_>) -> Result<(), Fault> {
        for (k, argument) in ["hessian", "constraint_hessian"].into_iter().enumerate() {
            if self.forms[k] == Form::Closure || (self.forms[k] == Form::Held && self.parts[k].stored().is_none()) {
                let part = MatrixFree::new(site.x.len(), |v, out| {
                    site.evaluator.deferring(out, |out| self.apply_part(k, site, v, out))
                });
                let outcome = probe(&part, argument, true, &mut Default::default());
                site.evaluator.check()?;
                outcome?;
            }
        }
        Ok(())
    }

    /// The whole Hessian, if it is a single stored matrix.
    pub(crate) fn stored<'a>(&'a self, site: Site<'a>) -> Option<&'a SymmetricMatrix> {
        match self.forms {
            [Form::Held, Form::Zero] => self.parts[0].stored(),
            [Form::Missing | Form::Zero, Form::Missing | Form::Zero] => {
                self.estimate.as_ref().or(site.quasi_newton.and_then(Operator::as_matrix))
            }
            _ => None,
        }
    }

    /// The sum of the stored parts' diagonal entries, if all parts are stored.
    pub(crate) fn diagonal_entry(&self, site: Site<'_>, i: usize) -> Option<f64> {
        let estimate = self.estimate.as_ref().or(site.quasi_newton.and_then(Operator::as_matrix));
        let part = |k: usize| match self.forms[k] {
            Form::Held => self.parts[k].stored().map(|matrix| matrix.diagonal_entry(i)),
            Form::Closure => None,
            Form::Zero | Form::Missing => Some(0.0),
        };
        Some(part(0)? + part(1)? + if self.is_estimated() { estimate?.diagonal_entry(i) } else { 0.0 })
    }

    pub(super) fn apply_part(&self, k: usize, site: Site<'_>, v: &[f64], out: &mut [f64]) -> Result<(), Fault> {
        match self.forms[k] {
            Form::Held => self.parts[k].apply(v, out),
            Form::Closure => drop(site.evaluator.product(site.x, (k == 1).then_some(site.multipliers), v, out)?),
            Form::Zero | Form::Missing => out.fill(0.0),
        }
        Ok(())
    }

    pub(super) fn is_given(&self, part: usize) -> bool {
        matches!(self.forms[part], Form::Held | Form::Closure)
    }

    fn apply_estimate(&self, site: Site<'_>, v: &[f64], out: &mut [f64]) -> Result<(), Fault> {
        match (&self.estimate, site.quasi_newton) {
            (Some(matrix), _) => matrix.apply(v, out),
            (None, Some(quasi_newton)) => quasi_newton.apply(v, out),
            (None, None) => {
                let length = v.iter().zip(site.sizes).map(|(v, size)| v.abs() / size).fold(0.0, f64::max);
                out.fill(0.0);
                if length.is_normal() {
                    let mut direction = v.to_vec();
                    scale(1.0 / length, &mut direction);
                    let gradient = |x: &[f64]| self.missing_gradient_at(x, site);
                    axpy(length, &differences::along(&gradient, site.x, &direction, self.stencil(site))?, out);
                }
            }
        }
        Ok(())
    }

    /// `out ← ∇²L·v`. A fault makes it NaN, and waits in the evaluator.
    pub(crate) fn apply(&self, site: Site<'_>, v: &[f64], out: &mut [f64]) {
        site.evaluator.deferring(out, |out| {
            let apply = |k: usize, out: &mut [f64]| {
                if k == 2 { self.apply_estimate(site, v, out) } else { self.apply_part(k, site, v, out) }
            };
            let mut parts = (0..3).filter(|&k| if k == 2 { self.is_estimated() } else { self.is_given(k) });
            apply(parts.next().unwrap_or(0), out)?;
            let mut other = Vec::new();
            for k in parts {
                zero(v.len(), &mut other);
                apply(k, &mut other)?;
                axpy(1.0, &other, out);
            }
            Ok(())
        });
    }
}
