//! Second derivatives that the user gives: a matrix, a product that was returned, or a product closure.

use super::{Part, Site};
use crate::linalg::cholesky::reserve;
use crate::linalg::{MatrixFree, Operator, SymmetricMatrix, probe};
use crate::model::evaluator::Weighted;
use crate::model::source::{Fault, Symmetric};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Form {
    #[default]
    Zero,
    /// A matrix, or a product that the user returned.
    Held,
    /// The user's product closure.
    Closure,
    Missing,
}

/// The cost's part of the Lagrangian's Hessian, or that of one set of constraints.
#[derive(Debug, Clone, Default)]
pub(super) struct Given {
    pub(super) form: Form,
    set: Option<usize>,
    place: Symmetric,
}

impl Given {
    pub(super) fn ask(&mut self, site: Site<'_>, set: Option<usize>) -> Result<(), Fault> {
        self.set = set;
        let (present, product) = match set.map(|set| &site.evaluator.layout.sets()[set]) {
            Some(set) => (!(set.linear || set.rows.is_empty()), set.product),
            None => {
                (site.cost.is_some() && site.evaluator.supplies().squares.is_none(), site.evaluator.supplies().product)
            }
        };
        self.form = match present {
            false => Form::Zero,
            true if product => Form::Closure,
            true if site.evaluator.hessian(site.x, self.multipliers(site), &mut self.place)? => Form::Held,
            true => Form::Missing,
        };
        Ok(())
    }

    fn multipliers<'a>(&self, site: Site<'a>) -> Option<Weighted<'a>> {
        self.set.map(|set| (set, &site.multipliers[site.evaluator.layout.sets()[set].rows.clone()]))
    }

    pub(super) fn is_given(&self) -> bool {
        matches!(self.form, Form::Held | Form::Closure)
    }

    /// Gives both the memory for later matrices like the one that `first` holds.
    pub(super) fn reserve_like(&mut self, first: &mut Self) -> Result<(), crate::Error> {
        let (own, first) = (&mut self.place, &mut first.place);
        // Entries that are taken over come in the user's own memory.
        if first.staged {
            let len = first.matrix.dim().pow(2);
            [&mut own.staging, &mut first.staging].into_iter().try_for_each(|staging| reserve(len, staging))?;
        }
        own.matrix.reserve_like(&first.matrix)
    }

    /// Frees what is left of the user's last matrix. Done just before the next is asked for, this lets the allocator hand
    /// out the same memory again, where new memory would cost a page fault for every 512 entries.
    pub(super) fn release(&mut self) {
        if !self.place.staged {
            self.place.staging = Vec::new();
        }
    }

    /// Tests the symmetry of products. A stored matrix was tested when it was stored.
    pub(super) fn check_symmetry(&self, site: Site<'_>) -> Result<(), Fault> {
        if !self.is_given() || self.stored().is_some() {
            return Ok(());
        }
        let part =
            MatrixFree::new(site.x.len(), |v, out| site.evaluator.deferring(out, |out| self.apply(site, v, out)));
        let argument = if self.set.is_some() { "constraint_hessian" } else { "hessian" };
        let outcome = probe(&part, argument, true, &mut Default::default());
        site.evaluator.check()?;
        Ok(outcome.map(drop)?)
    }
}

impl Part for Given {
    fn apply(&self, site: Site<'_>, v: &[f64], out: &mut [f64]) -> Result<(), Fault> {
        match self.form {
            Form::Held => self.place.apply(v, out),
            Form::Closure => site.evaluator.product(site.x, self.multipliers(site), v, out)?,
            Form::Zero | Form::Missing => out.fill(0.0),
        }
        Ok(())
    }

    fn stored(&self) -> Option<&SymmetricMatrix> {
        self.place.stored().filter(|_| self.form == Form::Held)
    }
}
