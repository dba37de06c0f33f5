//! Calls the user's functions, counts the calls, checks the sizes, and estimates missing first derivatives.
//!
//! Every call passes here, and none is made outside the bounds. Values there are NaN, as outside a function's domain.

use std::cell::{Cell, RefCell};

use super::Pattern;
use super::differences::{self, Scheme, Spacing, VectorFunction};
use super::layout::Layout;
use super::limits::Intervals;
use super::source::{Ask, Fault, Jacobian, Source, Supplies, Symmetric};
use super::squares::LastResiduals;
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

/// The index of a set of constraints, and its multipliers.
pub(super) type Weighted<'a> = (usize, &'a [f64]);

pub(crate) struct Evaluator<'a> {
    source: Source<'a>,
    counts: Cell<Evaluations>,
    /// A fault met inside an operator, which cannot return one.
    deferred: RefCell<Option<Fault>>,
    deadline: Deadline,
    pub(super) last_residuals: LastResiduals,
    pub(crate) jacobian_pattern: Option<&'a Pattern>,
    pub(crate) layout: &'a Layout,
}

/// Names the argument in one of our own errors.
pub(super) fn naming(argument: &'static str) -> impl Fn(Fault) -> Fault {
    move |fault| match fault.downcast_ref::<Error>() {
        Some(error) => error.clone().naming(argument).into(),
        None => fault,
    }
}

pub(crate) fn into_error(fault: Fault) -> Error {
    fault.downcast().unwrap_or_else(|other| Error::invalid("matrix", format!("the error \"{other}\""), "pass a matrix"))
}

impl<'a> Evaluator<'a> {
    /// Once it has passed, every question fails.
    pub(crate) fn with_deadline(self, deadline: Deadline) -> Self {
        Self { deadline, ..self }
    }

    pub(crate) fn deadline(&self) -> Deadline {
        self.deadline
    }

    pub(crate) fn new(
        source: Source<'a>,
        layout: &'a Layout,
        counts: Evaluations,
        jacobian_pattern: Option<&'a Pattern>,
    ) -> Self {
        Self {
            source,
            counts: Cell::new(counts),
            deferred: RefCell::new(None),
            deadline: Deadline::default(),
            last_residuals: LastResiduals::default(),
            jacobian_pattern,
            layout,
        }
    }

    pub(crate) fn bounds(&self) -> &'a Intervals {
        self.layout.bounds()
    }

    pub(crate) fn counts(&self) -> Evaluations {
        self.counts.get()
    }

    pub(crate) fn supplies(&self) -> Supplies {
        self.source.supplies
    }

    pub(super) fn ask(
        &self,
        x: &[f64],
        ask: Ask<'_>,
        counter: fn(&mut Evaluations) -> &mut u64,
    ) -> Result<bool, Fault> {
        self.deadline.check()?;
        let answer = self.ask_uncounted(x, ask);
        if !matches!(answer, Ok(false)) {
            self.count(counter);
        }
        answer
    }

    fn ask_uncounted(&self, x: &[f64], ask: Ask<'_>) -> Result<bool, Fault> {
        // Products are many, and are taken only where values have been.
        if !(matches!(ask, Ask::Product(..) | Ask::ResidualProduct(..)) || self.bounds().contains(x)) {
            return Err(Error::not_finite("a function outside its bounds", 0, f64::NAN).into());
        }
        (self.source.answer)(x, ask)
    }

    fn count(&self, counter: fn(&mut Evaluations) -> &mut u64) {
        let mut counts = self.counts.get();
        *counter(&mut counts) += 1;
        self.counts.set(counts);
    }

    pub(crate) fn cost(&self, x: &[f64]) -> Result<f64, Fault> {
        if let Some(squares) = self.supplies().squares.filter(|_| self.bounds().contains(x)) {
            return self.with_residuals(x, |residuals| squares.loss.cost(residuals));
        }
        let mut cost = f64::NAN;
        if self.bounds().contains(x) {
            self.ask(x, Ask::Cost(&mut cost), |counts| &mut counts.costs)?;
        }
        Ok(cost)
    }

    /// The user's gradient, which the problem must supply.
    pub(crate) fn given_gradient(&self, x: &[f64], out: &mut Vec<f64>) -> Result<(), Fault> {
        if self.bounds().contains(x) {
            self.ask(x, Ask::Gradient(out), |counts| &mut counts.gradients)?;
        } else {
            *out = vec![f64::NAN; x.len()];
        }
        Ok(check_size("gradient", out.len(), x.len())?)
    }

    /// The user's gradient, or else central differences.
    pub(crate) fn gradient(&self, x: &[f64], spacing: &Spacing, out: &mut Vec<f64>) -> Result<(), Fault> {
        if self.supplies().gradient {
            return self.given_gradient(x, out);
        }
        let scheme = Scheme::central(spacing, self.bounds());
        *out = differences::columns(&|x| Ok(vec![self.cost(x)?]), x, spacing, 1, scheme)?.data.into();
        Ok(())
    }

    /// The values of all constraints. The first call tells the layout how many there are.
    pub(crate) fn constraints(&self, x: &[f64], out: &mut Vec<f64>) -> Result<(), Fault> {
        self.values_of(x, |_| true, out)
    }

    pub(crate) fn constraint_values(&self, x: &[f64]) -> Result<Vec<f64>, Fault> {
        let mut values = Vec::new();
        self.constraints(x, &mut values).map(|()| values)
    }

    /// The values of the `wanted` sets, one after another.
    fn values_of(&self, x: &[f64], wanted: impl Fn(usize) -> bool, out: &mut Vec<f64>) -> Result<(), Fault> {
        let (sets, inside) = (self.layout.sets(), self.bounds().contains(x));
        let (mut counts, mut values, mut called) = (Vec::new(), Vec::new(), false);
        self.deadline.check()?;
        out.clear();
        for index in (0..self.supplies().sets).filter(|&index| wanted(index)) {
            let expected = sets.get(index).map(|set| set.rows.len());
            values.clear();
            if inside {
                let answer = self.ask_uncounted(x, Ask::Constraints(&mut values).of_set(index));
                if !matches!(answer, Ok(false)) && !std::mem::replace(&mut called, true) {
                    self.count(|counts| &mut counts.constraints);
                }
                answer?;
            } else {
                values.resize(expected.unwrap_or(0), f64::NAN);
            }
            check_size("constraints", values.len(), expected.unwrap_or(values.len()))?;
            counts.extend(expected.is_none().then_some(values.len()));
            out.extend_from_slice(&values);
        }
        if counts.is_empty() { Ok(()) } else { self.layout.read_sets(self.source, x, &counts) }
    }

    /// The user's Jacobian of one set, if there is one.
    pub(super) fn given_jacobian(&self, x: &[f64], set: usize) -> Result<Option<Rectangular>, Fault> {
        let (mut place, count) = (Jacobian::default(), self.layout.sets()[set].rows.len());
        if count == 0 || !self.ask_uncounted(x, Ask::Jacobian(&mut place).of_set(set)).map_err(naming("jacobian"))? {
            return Ok(None);
        }
        place.0.check_shape("jacobian", count, x.len())?;
        Ok(Some(place.0))
    }

    /// The Jacobian of all constraints, and whether all of it is the user's.
    pub(crate) fn jacobian(&self, x: &[f64], spacing: &Spacing) -> Result<(Rectangular, bool), Fault> {
        self.deadline.check()?;
        let sets = self.layout.sets();
        let given = (0..sets.len()).map(|set| self.given_jacobian(x, set)).collect::<Result<Vec<_>, _>>();
        if given.as_ref().map_or(true, |given| given.iter().any(Option::is_some)) {
            self.count(|counts| &mut counts.jacobians);
        }
        let mut given = given?;
        let missing: usize = sets.iter().zip(&given).filter(|set| set.1.is_none()).map(|set| set.0.rows.len()).sum();
        let values = |x: &[f64]| {
            let mut values = Vec::new();
            self.values_of(x, |set| given[set].is_none(), &mut values).map(|()| values)
        };
        let estimate =
            if missing > 0 { self.estimated_jacobian(&values, x, spacing, missing)? } else { Default::default() };
        given.retain({
            let mut sets = sets.iter();
            move |_| sets.next().is_some_and(|set| !set.rows.is_empty())
        });
        if given.iter().all(Option::is_none) {
            return Ok((estimate, false));
        }
        if let [only] = &mut given[..] {
            return Ok((only.take().unwrap_or_default(), true));
        }
        let (mut parts, mut next) = (Vec::new(), 0);
        for (count, given) in sets.iter().map(|set| set.rows.len()).filter(|&count| count > 0).zip(&given) {
            parts.push(given.as_ref().map_or((&estimate, next..next + count), |given| (given, 0..count)));
            next += if given.is_none() { count } else { 0 };
        }
        Ok((Rectangular::stacked(&parts, x.len()), missing == 0))
    }

    fn estimated_jacobian(
        &self,
        values: &VectorFunction<'_>,
        x: &[f64],
        spacing: &Spacing,
        count: usize,
    ) -> Result<Rectangular, Fault> {
        let scheme = Scheme::central(spacing, self.bounds());
        Ok(match self.jacobian_pattern {
            Some(pattern) => {
                pattern.check("jacobian_pattern", count, x.len())?;
                Rectangular::Sparse(differences::sparse_columns(values, x, spacing, pattern, scheme)?.into_csr())
            }
            None if count.saturating_mul(x.len()) > DENSE_JACOBIAN => {
                let (what, size) = ("entries of a dense Jacobian by differences", count.saturating_mul(x.len()));
                let remedy = "give a sparse `jacobian`, or its pattern to `with_jacobian_pattern`";
                return Err(Error::TooLarge { what, size, limit: DENSE_JACOBIAN, remedy }.into());
            }
            None => Rectangular::Dense(differences::columns(values, x, spacing, count, scheme)?.transpose()),
        })
    }

    /// The user's Hessian, if there is one: of the cost, or of a set of constraints with its multipliers.
    pub(super) fn hessian(&self, x: &[f64], of: Option<Weighted<'_>>, place: &mut Symmetric) -> Result<bool, Fault> {
        let (argument, counter): (_, fn(&mut Evaluations) -> &mut u64) = match of {
            None => ("hessian", |counts| &mut counts.hessians),
            Some(_) => ("constraint_hessian", |counts| &mut counts.constraint_hessians),
        };
        place.product = None;
        let ask = Ask::Hessian(of.map(|of| of.1), place).of_set(of.map_or(0, |of| of.0));
        let given = self.ask(x, ask, counter).map_err(naming(argument))?;
        check_size(argument, place.stored().filter(|_| given).map_or(x.len(), Operator::dim), x.len())?;
        Ok(given)
    }

    /// The user's product closure, which the problem must supply.
    pub(super) fn product(&self, x: &[f64], of: Option<Weighted<'_>>, v: &[f64], out: &mut [f64]) -> Result<(), Fault> {
        let ask = Ask::Product(of.map(|of| of.1), v, out).of_set(of.map_or(0, |of| of.0));
        self.ask(x, ask, |counts| &mut counts.hessian_products).map(drop)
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
