//! What a caller wants from one solve.

use std::cell::Cell;

use super::Experience;
use crate::deadline::Deadline;
use crate::error::{Error, check_finite, check_fraction, check_size};
use crate::linalg::Operator;

/// The relative accuracy that the status `optimal` stands for, whatever was requested.
pub(super) const OPTIMAL: f64 = 1e-8;

/// The accuracy wanted from a solve, its budget, and what the caller already knows.
///
/// ```
/// use trustopt::linalg::SymmetricMatrix;
/// use trustopt::subproblem::{Gltr, Request, Subproblem, SubproblemSolver};
///
/// let hessian = SymmetricMatrix::from_diagonal(&[1.0, -2.0, 3.0])?;
/// let (mut solver, gradient) = (Gltr::new(), [1.0; 3]);
/// let first = solver.solve(&Subproblem::ball(&hessian, &gradient, 2.0))?;
/// let again = Request::new().with_radius_only(true);
/// let second = solver.solve_with(&Subproblem::ball(&hessian, &gradient, 1.0), &again)?;
/// assert!(second.work().products < first.work().products);
/// # Ok::<(), trustopt::Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct Request<'a> {
    tolerance: f64,
    certificate: bool,
    failure_probability: f64,
    radius_only: bool,
    seed: u64,
    max_products: Option<u64>,
    warm_start: Option<&'a [f64]>,
    preconditioner: Option<&'a dyn Operator>,
    experience: Option<&'a Cell<Experience>>,
    deadline: Deadline,
}

impl Default for Request<'_> {
    fn default() -> Self {
        Self::new()
    }
}

impl<'a> Request<'a> {
    /// Full accuracy, with a certificate.
    pub fn new() -> Self {
        Self {
            tolerance: OPTIMAL,
            certificate: true,
            failure_probability: 1e-6,
            radius_only: false,
            seed: 0,
            max_products: None,
            warm_start: None,
            preconditioner: None,
            experience: None,
            deadline: Deadline::default(),
        }
    }

    /// The residual of `(A + λB)x = −(a + λb)` at which to stop, relative to `‖a‖ + |λ|(‖Bx‖ + ‖b‖)`.
    ///
    /// The default is 10⁻⁸. The status `optimal` always stands for at least that.
    pub fn with_tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Whether to spend work on showing `A + λB ⪰ 0`, as by default. Without it, the hard case may be missed.
    pub fn with_certificate(self, certificate: bool) -> Self {
        Self { certificate, ..self }
    }

    /// The largest chance that one randomized certificate passes a point that is not optimal. The default is 10⁻⁶.
    pub fn with_failure_probability(self, failure_probability: f64) -> Self {
        Self { failure_probability, ..self }
    }

    /// Tells the solver that this problem is its last one but for the radius or bounds, so that it can reuse its work.
    pub fn with_radius_only(self, radius_only: bool) -> Self {
        Self { radius_only, ..self }
    }

    /// The seed of all random starts. The default is 0.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The products with `A` after which to stop iterating. Forming and checking the answer may take more.
    pub fn with_max_products(self, max_products: u64) -> Self {
        Self { max_products: Some(max_products), ..self }
    }

    /// A point near the answer. Of the built-in solvers, `subspace` uses it.
    pub fn with_warm_start(self, x: &'a [f64]) -> Self {
        Self { warm_start: Some(x), ..self }
    }

    /// A positive definite approximation of `(A + λB)⁻¹`. Of the built-in solvers, `subspace` uses it.
    pub fn with_preconditioner(self, preconditioner: &'a dyn Operator) -> Self {
        Self { preconditioner: Some(preconditioner), ..self }
    }

    /// See [`with_tolerance`](Self::with_tolerance).
    pub fn tolerance(&self) -> f64 {
        self.tolerance
    }

    /// See [`with_certificate`](Self::with_certificate).
    pub fn certificate(&self) -> bool {
        self.certificate
    }

    /// See [`with_failure_probability`](Self::with_failure_probability).
    pub fn failure_probability(&self) -> f64 {
        self.failure_probability
    }

    /// See [`with_radius_only`](Self::with_radius_only).
    pub fn radius_only(&self) -> bool {
        self.radius_only
    }

    /// See [`with_seed`](Self::with_seed).
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// See [`with_max_products`](Self::with_max_products). `None` leaves the budget to the solver.
    pub fn max_products(&self) -> Option<u64> {
        self.max_products
    }

    /// See [`with_warm_start`](Self::with_warm_start).
    pub fn warm_start(&self) -> Option<&'a [f64]> {
        self.warm_start
    }

    /// See [`with_preconditioner`](Self::with_preconditioner).
    pub fn preconditioner(&self) -> Option<&'a dyn Operator> {
        self.preconditioner
    }

    pub(crate) fn with_experience(self, experience: &'a Cell<Experience>) -> Self {
        Self { experience: Some(experience), ..self }
    }

    pub(super) fn experience(&self) -> Option<&'a Cell<Experience>> {
        self.experience
    }

    /// A built-in solver that finds it passed stops, and gives an error.
    pub(crate) fn with_deadline(self, deadline: Deadline) -> Self {
        Self { deadline, ..self }
    }

    pub(super) fn check_deadline(&self) -> Result<(), Error> {
        self.deadline.check().map_err(|overdue| Error::failed("the subproblem solver", overdue.to_string()))
    }

    /// Whether nothing less than `optimal` will do.
    pub(super) fn wants_proof(&self) -> bool {
        self.certificate && self.tolerance <= OPTIMAL
    }

    pub(crate) fn validate(&self, n: usize) -> Result<(), Error> {
        check_fraction("tolerance", self.tolerance)?;
        check_fraction("failure_probability", self.failure_probability)?;
        if let Some(x) = self.warm_start {
            check_size("warm_start", x.len(), n)?;
            check_finite("warm_start", x)?;
        }
        check_size("preconditioner", self.preconditioner.map_or(n, Operator::dim), n)
    }
}
