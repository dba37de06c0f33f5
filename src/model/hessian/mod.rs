//! The Hessian of the Lagrangian at one point: the parts that the user gave, and an estimate of the rest.

mod differenced;
mod gauss_newton;
mod given;
mod quasi_newton;
mod second_order;

use self::differenced::Missing;
pub(crate) use self::differenced::checked;
pub(crate) use self::gauss_newton::{GaussNewton, Gram};
use self::given::{Form, Given};
pub(crate) use self::quasi_newton::QuasiNewton;
#[cfg(feature = "serde")]
pub(crate) use self::second_order::Term;
pub(crate) use self::second_order::{Probe, SecondOrder};
use super::Pattern;
use super::differences::Spacing;
use super::evaluator::Evaluator;
use super::frame::DENSE_VARIABLES;
use super::source::Fault;
use crate::linalg::SymmetricMatrix;
use crate::linalg::rectangular::Rectangular;
use crate::linalg::vector::{assign, axpy, zero};

/// The relative error of a Hessian's entries: the user's, by differences of first derivatives, and of values.
const ACCURACIES: [f64; 3] = [1e-10, 1e-6, 1e-4];

/// A matrix from values costs as much as half so many products from values, which a run's last searches take.
const DENSE_FROM_VALUES: usize = 500;

/// How second derivatives that were not given are estimated.
///
/// A quasi-Newton matrix proves nothing about the function, so a run that uses one ends on differences. Without
/// constraints it also starts from them, and is renewed by them, where they are affordable.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum HessianEstimate {
    /// A matrix by differences: sparse if it has a pattern, dense for up to 100 variables, and else `Products`.
    Differences,
    /// Each Hessian-vector product by a difference of gradients.
    Products,
    /// Symmetric rank-one updates. Beyond 150 variables they remember the last 10 steps.
    Sr1,
    /// Damped BFGS updates. Beyond 150 variables they remember the last 10 steps.
    Bfgs,
    /// `Bfgs` without constraints, a pattern or a metric, and else `Differences`. Beyond 100 variables it is `Bfgs` only if there
    /// is no gradient either.
    #[default]
    Auto,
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
    pub(crate) spacing: &'a Spacing,
    /// The cost and its gradient. Without them, the Lagrangian has only its constraints' part.
    pub(crate) cost: Option<(f64, &'a [f64])>,
    pub(crate) constraints: &'a [f64],
    pub(crate) linearization: Option<Linearization<'a>>,
    pub(crate) multipliers: &'a [f64],
}

impl<'a> Site<'a> {
    fn first_derivatives(self) -> (&'a [f64], Option<&'a Rectangular>) {
        (self.cost.map_or(&[], |cost| cost.1), self.linearization.map(|part| part.jacobian))
    }
}

/// One source of second derivatives. The Hessian is a sum of these.
trait Part {
    fn apply(&self, site: Site<'_>, v: &[f64], out: &mut [f64]) -> Result<(), Fault>;

    fn stored(&self) -> Option<&SymmetricMatrix>;
}

/// What stands for the parts that were not given.
#[derive(Debug, Clone, Default)]
pub(crate) enum Estimate {
    /// Differences, for each product anew.
    #[default]
    Products,
    Matrix(SymmetricMatrix),
    QuasiNewton(QuasiNewton),
}

impl Estimate {
    /// Whether it has `n` variables, as it does unless a checkpoint is damaged.
    pub(crate) fn is_sound(&self, n: usize) -> bool {
        match self {
            Self::Products => true,
            Self::Matrix(matrix) => crate::linalg::Operator::dim(matrix) == n,
            Self::QuasiNewton(matrix) => matrix.is_sound(n),
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct LagrangianHessian {
    /// The cost's part, and one for each set of constraints.
    cost: Given,
    sets: Vec<Given>,
    missing: Missing,
    pub(crate) estimate: Estimate,
    /// The cost's part if that is a sum over residuals, and what a checkpoint holds of it until it is rebuilt.
    pub(crate) squares: Option<GaussNewton>,
    pub(crate) saved_second_order: Option<SecondOrder>,
}

impl LagrangianHessian {
    /// Asks the user for both parts.
    pub(crate) fn ask(&mut self, site: Site<'_>) -> Result<(), Fault> {
        self.cost.ask(site, None)?;
        self.ask_again(site)
    }

    /// As [`ask`](Self::ask), where the point is the same.
    pub(crate) fn ask_again(&mut self, site: Site<'_>) -> Result<(), Fault> {
        let sets = site.evaluator.layout.sets();
        self.sets.resize_with(sets.len(), Given::default);
        self.sets.iter_mut().enumerate().try_for_each(|(set, part)| part.ask(site, Some(set)))?;
        self.missing.cost = self.cost.form == Form::Missing;
        self.missing.constraints = self.sets.iter().any(|part| part.form == Form::Missing);
        assign(site.multipliers, &mut self.missing.multipliers);
        for (set, _) in sets.iter().zip(&self.sets).filter(|set| set.1.form != Form::Missing) {
            self.missing.multipliers[set.rows.clone()].fill(0.0);
        }
        if self.is_estimated() {
            let (gradient, jacobian) = site.first_derivatives();
            self.missing.base = self.missing.gradient(gradient, jacobian, site);
        }
        Ok(())
    }

    /// A matrix by differences with fixed steps, where one is affordable, and else products.
    pub(crate) fn differences(&self, site: Site<'_>, pattern: Option<&Pattern>) -> Result<Estimate, Fault> {
        let sparse = matches!(site.first_derivatives().1, Some(Rectangular::Sparse(_)));
        Ok(match pattern {
            _ if !self.is_estimated() => Estimate::Products,
            Some(pattern) => Estimate::Matrix(self.missing.sparse_matrix(site, pattern)?),
            None if site.x.len() <= DENSE_VARIABLES && !sparse => Estimate::Matrix(self.missing.dense_matrix(site)?),
            None => Estimate::Products,
        })
    }

    /// As [`differences`](Self::differences), for the searches at a run's end. From values alone, their products would
    /// cost more than a larger matrix does.
    pub(crate) fn final_differences(&self, site: Site<'_>, pattern: Option<&Pattern>) -> Result<Estimate, Fault> {
        let from_values = self.missing.cost && !site.evaluator.supplies().gradient && site.linearization.is_none();
        if from_values && pattern.is_none() && site.x.len() <= DENSE_FROM_VALUES {
            return Ok(Estimate::Matrix(self.missing.dense_matrix(site)?));
        }
        self.differences(site, pattern)
    }

    /// How the gradient of the missing parts has changed since `earlier`, with the multipliers of `site`.
    pub(crate) fn gradient_change(&self, site: Site<'_>, earlier: Site<'_>) -> Vec<f64> {
        let (mut change, (gradient, jacobian)) = (self.missing.base.clone(), earlier.first_derivatives());
        axpy(-1.0, &self.missing.gradient(gradient, jacobian, site), &mut change);
        change
    }

    pub(crate) fn quasi_newton(&self) -> Option<&QuasiNewton> {
        if let Estimate::QuasiNewton(matrix) = &self.estimate { Some(matrix) } else { None }
    }

    /// The cost's part, if it is the user's dense matrix.
    pub(crate) fn dense(&self) -> Option<&SymmetricMatrix> {
        self.cost.stored().filter(|matrix| !matrix.is_sparse())
    }

    pub(crate) fn reserve_like(&mut self, first: &mut Self) -> Result<(), crate::Error> {
        self.cost.reserve_like(&mut first.cost)
    }

    pub(crate) fn release(&mut self) {
        self.sets.iter_mut().chain([&mut self.cost]).for_each(Given::release);
    }

    pub(crate) fn check_symmetry(&self, site: Site<'_>) -> Result<(), Fault> {
        self.given_parts().try_for_each(|part| part.check_symmetry(site))
    }

    pub(crate) fn is_estimated(&self) -> bool {
        self.missing.cost || self.missing.constraints
    }

    /// The relative error of the entries.
    pub(crate) fn accuracy(&self, site: Site<'_>) -> f64 {
        ACCURACIES[usize::from(self.is_estimated()) + usize::from(self.missing.lacks_first_derivatives(site))]
    }

    fn given_parts(&self) -> impl Iterator<Item = &Given> {
        [&self.cost].into_iter().chain(&self.sets)
    }

    fn parts(&self) -> impl Iterator<Item = &dyn Part> {
        let estimate: &dyn Part = match &self.estimate {
            Estimate::Products => &self.missing,
            Estimate::Matrix(matrix) => matrix,
            Estimate::QuasiNewton(matrix) => matrix,
        };
        let given = self.given_parts().filter(|part| part.is_given()).map(|part| part as &dyn Part);
        let squares = self.squares.iter().map(|part| part as &dyn Part);
        squares.chain(given).chain(self.is_estimated().then_some(estimate))
    }

    /// The whole Hessian, if it is a single stored matrix.
    pub(crate) fn stored(&self) -> Option<&SymmetricMatrix> {
        let mut parts = self.parts();
        parts.next().filter(|_| parts.next().is_none())?.stored()
    }

    /// Whether products keep digits that the entries have lost.
    pub(crate) fn is_graded(&self) -> bool {
        self.squares.as_ref().is_some_and(|squares| squares.gram.ill_conditioned)
    }

    pub(crate) fn has_entries(&self) -> bool {
        self.parts().all(|part| part.stored().is_some())
    }

    /// The parts that are stored.
    pub(crate) fn matrices(&self) -> impl Iterator<Item = &SymmetricMatrix> {
        self.parts().filter_map(Part::stored)
    }

    /// Adds the diagonals of the stored parts to `sum`.
    pub(crate) fn add_diagonal(&self, sum: &mut [f64]) {
        for matrix in self.matrices() {
            sum.iter_mut().enumerate().for_each(|(i, sum)| *sum += matrix.diagonal_entry(i));
        }
    }

    /// The product with the cost's part (0) or that of a set of constraints (from 1), if the user gave it.
    pub(super) fn given(&self, part: usize, site: Site<'_>) -> Option<impl Fn(&[f64]) -> Result<Vec<f64>, Fault>> {
        let given = self.given_parts().nth(part).filter(|given| given.is_given())?;
        Some(move |v: &[f64]| {
            let mut product = vec![0.0; v.len()];
            given.apply(site, v, &mut product).map(|()| product)
        })
    }

    /// `out ← ∇²L·v`. A fault makes it NaN, and waits in the evaluator.
    pub(crate) fn apply(&self, site: Site<'_>, v: &[f64], out: &mut [f64]) {
        site.evaluator.deferring(out, |out| {
            let (mut parts, mut other) = (self.parts(), Vec::new());
            parts.next().unwrap_or(&self.cost).apply(site, v, out)?;
            for part in parts {
                zero(v.len(), &mut other);
                part.apply(site, v, &mut other)?;
                axpy(1.0, &other, out);
            }
            Ok(())
        });
    }
}
