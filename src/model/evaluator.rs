//! Calls the user's functions, counts the calls, checks the sizes, and estimates missing first derivatives.

use std::cell::{Cell, RefCell};

use super::Pattern;
use super::differences::{self, Scheme, Spacing};
use super::source::{Ask, Fault, Jacobian, Source, Supplies, Symmetric};
use crate::deadline::Deadline;
use crate::error::{Error, check_finite, check_size};
use crate::linalg::Operator;
use crate::linalg::rectangular::Rectangular;

/// The most entries that differences fill. With its factors and copies, such a Jacobian takes most of a gigabyte.
const DENSE_JACOBIAN: usize = 1 << 23;

/// How often each of the user's functions was called, for differences too.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Evaluations {
    /// The cost.
    pub costs: u64,
    /// Its gradient.
    pub gradients: u64,
    /// Its Hessian.
    pub hessians: u64,
    /// Product closures, of the cost's Hessian or the constraints'.
    pub hessian_products: u64,
    /// The constraints.
    pub constraints: u64,
    /// Their Jacobian.
    pub jacobians: u64,
    /// Their weighted Hessian.
    pub constraint_hessians: u64,
}

impl std::fmt::Display for Evaluations {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "cost {}", self.costs)?;
        let others = [
            ("gradient", self.gradients),
            ("Hessian", self.hessians),
            ("Hessian product", self.hessian_products),
            ("constraints", self.constraints),
            ("Jacobian", self.jacobians),
            ("constraint Hessian", self.constraint_hessians),
        ];
        others.iter().filter(|other| other.1 > 0).try_for_each(|(name, count)| write!(f, ", {name} {count}"))
    }
}

pub(crate) struct Evaluator<'a> {
    source: Source<'a>,
    counts: Cell<Evaluations>,
    /// A fault met inside an operator, which cannot return one.
    deferred: RefCell<Option<Fault>>,
    deadline: Deadline,
    pub(crate) jacobian_pattern: Option<&'a Pattern>,
}

/// Names the argument in one of our own errors.
fn naming(argument: &'static str) -> impl Fn(Fault) -> Fault {
    move |fault| match fault.downcast_ref::<Error>() {
        Some(error) => error.clone().naming(argument).into(),
        None => fault,
    }
}

pub(crate) fn into_error(fault: Fault) -> Error {
    fault.downcast().unwrap_or_else(|other| Error::invalid("matrix", format!("the error \"{other}\""), "pass a matrix"))
}

impl<'a> Evaluator<'a> {
    pub(crate) fn new(source: Source<'a>, counts: Evaluations, jacobian_pattern: Option<&'a Pattern>) -> Self {
        Self {
            source,
            counts: Cell::new(counts),
            deferred: RefCell::new(None),
            deadline: Deadline::default(),
            jacobian_pattern,
        }
    }

    /// Once it has passed, every question fails.
    pub(crate) fn with_deadline(self, deadline: Deadline) -> Self {
        Self { deadline, ..self }
    }

    pub(crate) fn deadline(&self) -> Deadline {
        self.deadline
    }

    pub(crate) fn counts(&self) -> Evaluations {
        self.counts.get()
    }

    pub(crate) fn supplies(&self) -> Supplies {
        self.source.supplies
    }

    fn ask(&self, x: &[f64], ask: Ask<'_>, counter: fn(&mut Evaluations) -> &mut u64) -> Result<bool, Fault> {
        self.deadline.check()?;
        let (answer, mut counts) = ((self.source.answer)(x, ask), self.counts.get());
        *counter(&mut counts) += u64::from(!matches!(answer, Ok(false)));
        self.counts.set(counts);
        answer
    }

    pub(crate) fn cost(&self, x: &[f64]) -> Result<f64, Fault> {
        let mut cost = f64::NAN;
        self.ask(x, Ask::Cost(&mut cost), |counts| &mut counts.costs).map(|_| cost)
    }

    /// The user's gradient, which the problem must supply.
    pub(crate) fn given_gradient(&self, x: &[f64], out: &mut Vec<f64>) -> Result<(), Fault> {
        self.ask(x, Ask::Gradient(out), |counts| &mut counts.gradients)?;
        Ok(check_size("gradient", out.len(), x.len())?)
    }

    /// The user's gradient, or else central differences.
    pub(crate) fn gradient(&self, x: &[f64], spacing: &Spacing, out: &mut Vec<f64>) -> Result<(), Fault> {
        if self.supplies().gradient {
            return self.given_gradient(x, out);
        }
        *out = differences::columns(&|x| Ok(vec![self.cost(x)?]), x, spacing, 1, Scheme::central(spacing))?.data.into();
        Ok(())
    }

    /// `expected` is their number, once that is known.
    pub(crate) fn constraints(&self, x: &[f64], expected: Option<usize>, out: &mut Vec<f64>) -> Result<(), Fault> {
        out.clear();
        if self.supplies().constraints {
            self.ask(x, Ask::Constraints(out), |counts| &mut counts.constraints)?;
        }
        Ok(check_size("constraints", out.len(), expected.unwrap_or(out.len()))?)
    }

    pub(crate) fn constraint_values(&self, x: &[f64], count: usize) -> Result<Vec<f64>, Fault> {
        let mut values = Vec::new();
        if count > 0 {
            self.constraints(x, Some(count), &mut values)?;
        }
        Ok(values)
    }

    pub(super) fn given_jacobian(&self, x: &[f64], count: usize) -> Result<Option<Rectangular>, Fault> {
        let mut place = Jacobian::default();
        if !self.ask(x, Ask::Jacobian(&mut place), |counts| &mut counts.jacobians).map_err(naming("jacobian"))? {
            return Ok(None);
        }
        place.0.check_shape("jacobian", count, x.len())?;
        Ok(Some(place.0))
    }

    /// The Jacobian of `count` constraints, and whether it is the user's.
    pub(crate) fn jacobian(&self, x: &[f64], spacing: &Spacing, count: usize) -> Result<(Rectangular, bool), Fault> {
        if let Some(given) = self.given_jacobian(x, count)? {
            return Ok((given, true));
        }
        let (values, scheme) = (|x: &[f64]| self.constraint_values(x, count), Scheme::central(spacing));
        let estimate = match self.jacobian_pattern {
            Some(pattern) => {
                pattern.check("jacobian_pattern", count, x.len())?;
                Rectangular::Sparse(differences::sparse_columns(&values, x, spacing, pattern, scheme)?.into_csr())
            }
            None if count.saturating_mul(x.len()) > DENSE_JACOBIAN => {
                let (what, size) = ("entries of a dense Jacobian by differences", count.saturating_mul(x.len()));
                let remedy = "give a sparse `jacobian`, or its pattern to `with_jacobian_pattern`";
                return Err(Error::TooLarge { what, size, limit: DENSE_JACOBIAN, remedy }.into());
            }
            None => Rectangular::Dense(differences::columns(&values, x, spacing, count, scheme)?.transpose()),
        };
        Ok((estimate, false))
    }

    /// The user's Hessian of the cost, or with multipliers of the constraints, if there is one.
    pub(super) fn hessian(&self, x: &[f64], multipliers: Option<&[f64]>, place: &mut Symmetric) -> Result<bool, Fault> {
        let (argument, counter): (_, fn(&mut Evaluations) -> &mut u64) = match multipliers {
            None => ("hessian", |counts| &mut counts.hessians),
            Some(_) => ("constraint_hessian", |counts| &mut counts.constraint_hessians),
        };
        place.product = None;
        let given = self.ask(x, Ask::Hessian(multipliers, place), counter).map_err(naming(argument))?;
        check_size(argument, place.stored().filter(|_| given).map_or(x.len(), Operator::dim), x.len())?;
        Ok(given)
    }

    /// The user's product closure, which the problem must supply.
    pub(super) fn product(
        &self,
        x: &[f64],
        multipliers: Option<&[f64]>,
        vector: &[f64],
        out: &mut [f64],
    ) -> Result<(), Fault> {
        self.ask(x, Ask::Product(multipliers, vector, out), |counts| &mut counts.hessian_products).map(drop)
    }

    /// The user's preconditioner, which the problem must supply.
    pub(crate) fn precondition(&self, x: &[f64], vector: &[f64], out: &mut [f64]) -> Result<(), Fault> {
        (self.source.answer)(x, Ask::Preconditioner(vector, out))?;
        Ok(check_finite("preconditioner", out)?)
    }

    pub(crate) fn metric(&self, x: &[f64], place: &mut Symmetric) -> Result<bool, Fault> {
        place.product = None;
        if !self.supplies().metric || !(self.source.answer)(x, Ask::Metric(place)).map_err(naming("metric"))? {
            return Ok(false);
        }
        let refusal = || Error::invalid("metric", "a product", "give its entries, dense or sparse");
        check_size("metric", place.stored().ok_or_else(refusal)?.dim(), x.len())?;
        Ok(true)
    }

    /// Runs `work` unless a fault is waiting. A fault is kept for [`check`](Self::check), and makes `out` NaN.
    pub(crate) fn deferring(&self, out: &mut [f64], work: impl FnOnce(&mut [f64]) -> Result<(), Fault>) {
        let waiting = self.deferred.take();
        if let Some(fault) = waiting.or_else(|| work(out).err()) {
            out.fill(f64::NAN);
            self.deferred.replace(Some(fault));
        }
    }

    pub(crate) fn check(&self) -> Result<(), Fault> {
        self.deferred.take().map_or_else(|| Ok(self.deadline.check()?), Err)
    }
}
