//! What one pair may spend, and the count of what a solver does spend.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use crate::error::Error;
use crate::linalg::meter::{Meter, Metered};
use crate::subproblem::{Request, Solution, Subproblem, SubproblemSolver, Work};

/// The limits on one pair.
#[derive(Debug, Clone, Copy)]
pub(super) struct Limits {
    pub(super) products: u64,
    /// `None` leaves the problem's own.
    pub(super) iterations: Option<u64>,
    /// For a solver that hangs. It is the one limit that depends on the machine.
    pub(super) timeout: Duration,
}

impl Limits {
    pub(super) fn validate(&self) -> Result<(), Error> {
        let zero = [
            ("max_products", self.products == 0),
            ("max_iters", self.iterations == Some(0)),
            ("timeout", self.timeout.is_zero()),
        ];
        let first = zero.into_iter().find(|limit| limit.1);
        first.map_or(Ok(()), |(argument, _)| Err(Error::invalid(argument, 0, "give a positive budget")))
    }
}

/// One call of a solver, and its work: for each count, the larger of what was seen and what the solver says.
pub(super) fn counted(
    solver: &mut dyn SubproblemSolver,
    problem: &Subproblem<'_>,
    request: &Request<'_>,
) -> (Result<Solution, Error>, Work) {
    let meter = Meter::default();
    let outcome = solver.solve_with(&problem.with_hessian(&Metered(problem.hessian(), &meter)), request);
    let mut work = outcome.as_ref().map(Solution::work).unwrap_or_default();
    work.products = work.products.max(meter.products());
    work.factorizations = work.factorizations.max(meter.factorizations());
    (outcome, work)
}

/// What a [`Budgeted`] solver has done in a run.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Account {
    products: u64,
    /// The calls that ended in an error, and their work, which the method does not hear of.
    pub(super) failures: u64,
    pub(super) failed_work: Work,
    pub(super) exhausted: bool,
}

/// Stands between the method and its solver. It counts the work, and ends the run once the products are spent.
pub(super) struct Budgeted {
    pub(super) solver: Box<dyn SubproblemSolver>,
    pub(super) products: u64,
    /// Shared, since the run consumes its solver.
    pub(super) account: Rc<Cell<Account>>,
}

impl SubproblemSolver for Budgeted {
    fn name(&self) -> &str {
        self.solver.name()
    }

    fn solve_with(&mut self, problem: &Subproblem<'_>, request: &Request<'_>) -> Result<Solution, Error> {
        let mut account = self.account.get();
        if account.products >= self.products {
            self.account.set(Account { exhausted: true, ..account });
            // After an error of this kind the method ends the run, where after others it takes the Cauchy point.
            let (size, limit) = (account.products as usize, self.products as usize);
            return Err(Error::TooLarge { what: "products", size, limit, remedy: "raise `max_products`" });
        }
        let (outcome, work) = counted(&mut self.solver, problem, request);
        account.products = account.products.saturating_add(work.products);
        if outcome.is_err() {
            account.failures += 1;
            account.failed_work += work;
        }
        self.account.set(account);
        outcome.map(|solution| solution.with_work(work))
    }
}
