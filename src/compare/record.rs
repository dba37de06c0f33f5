//! Records the subproblems of a run, by standing between the method and its solver.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::{Ending, Problem};
use crate::error::Error;
use crate::linalg::vector::dot;
use crate::linalg::{MatrixFree, Operator, Storage, SymmetricMatrix};
use crate::subproblem::{Auto, Request, Solution, Status, Subproblem, SubproblemSolver};

/// A matrix-free Hessian is recorded as a dense matrix, at one product for each column.
const MATRIX_FREE_LIMIT: usize = 2000;

/// The most numbers kept for one problem: 512 MiB.
const NUMBER_LIMIT: usize = 1 << 26;

/// A step may exceed the radius by about half of this share.
const FEASIBILITY: f64 = 1e-6;

#[derive(Debug, Default)]
pub(super) struct Recording {
    pub(super) subproblems: Vec<Recorded>,
    /// Why the recording is not that of a whole run.
    pub(super) remark: Option<String>,
}

/// What subproblems that differ only in their radius share.
#[derive(Debug)]
struct Model {
    hessian: SymmetricMatrix,
    matrix_free: bool,
    gradient: Vec<f64>,
    /// The metric of a trust region, or the matrix of a general constraint.
    constraint_hessian: Option<SymmetricMatrix>,
    constraint_gradient: Option<Vec<f64>>,
}

#[derive(Debug)]
pub(super) struct Recorded {
    model: Arc<Model>,
    radius: Option<f64>,
    upper: f64,
    tolerance: f64,
    certificate: bool,
    max_products: Option<u64>,
    /// The certified least value, which is negative.
    optimum: f64,
}

impl Recorded {
    /// The subproblem as the method posed it. The method poses no spheres and no lower bounds.
    pub(super) fn with_problem<T>(&self, work: impl FnOnce(&Subproblem<'_>) -> T) -> T {
        let Model { hessian, matrix_free, gradient, constraint_hessian, constraint_gradient } = &*self.model;
        let products = MatrixFree::new(hessian.dim(), |vector, product| hessian.apply(vector, product));
        let hessian: &dyn Operator = if *matrix_free { &products } else { hessian };
        let radius = self.radius.unwrap_or_default();
        work(&match (constraint_hessian, constraint_gradient) {
            (Some(matrix), Some(vector)) => Subproblem::general(hessian, gradient, matrix, vector, ..=self.upper),
            (Some(metric), None) => Subproblem::ellipsoid(hessian, gradient, metric, radius),
            (None, _) => Subproblem::ball(hessian, gradient, radius),
        })
    }

    /// The method's request, for a solver whose last answer was to `previous`.
    pub(super) fn request(&self, previous: Option<&Self>) -> Request<'static> {
        let request = Request::new().with_tolerance(self.tolerance).with_certificate(self.certificate);
        let request =
            request.with_radius_only(previous.is_some_and(|previous| Arc::ptr_eq(&previous.model, &self.model)));
        self.max_products.map_or(request, |products| request.with_max_products(products))
    }

    /// The share of the optimal decrease at `x`, or `None` if `x` is no feasible step.
    pub(super) fn share(&self, x: &[f64]) -> Option<f64> {
        self.with_problem(|problem| {
            let value = problem.value(x).ok().filter(|value| value.is_finite())?;
            let level = match problem.constraint_hessian().zip(problem.constraint_gradient()) {
                Some((matrix, vector)) => Subproblem::ball(matrix, vector, 1.0).value(x).ok()?,
                None if problem.constraint_hessian().is_none() => dot(x, x) / 2.0,
                None => problem.length(x).ok()?.powi(2) / 2.0,
            };
            (level <= self.upper * (1.0 + FEASIBILITY))
                .then(|| if value < 0.0 { (value / self.optimum).min(1.0) } else { 0.0 })
        })
    }
}

pub(super) struct Recorder<S> {
    leader: S,
    /// Shared, since the run consumes its solver.
    recording: Rc<RefCell<Recording>>,
    /// The model of the last call, if it was kept.
    model: Option<Arc<Model>>,
    numbers: usize,
}

impl<S: SubproblemSolver + 'static> Recorder<S> {
    pub(super) fn record(problem: &Problem, leader: S, timeout: Duration) -> Recording {
        let shared = Rc::new(RefCell::default());
        let recorder = Self { leader, recording: Rc::clone(&shared), model: None, numbers: 0 };
        let ending = problem.run(Box::new(recorder), timeout).ending;
        let mut recording: Recording = shared.take();
        if !matches!(ending, Ending::Verdict(_)) {
            recording.remark = Some(format!("while recording: {}", ending.in_full()));
        }
        recording
    }

    fn keep(&mut self, problem: &Subproblem<'_>, request: &Request<'_>) -> Result<(), Error> {
        let model = match self.model.take().filter(|_| request.radius_only()) {
            Some(model) => model,
            None => Arc::new(Model {
                hessian: self.copy(problem.hessian())?,
                matrix_free: problem.hessian().as_matrix().is_none(),
                gradient: problem.gradient().to_vec(),
                constraint_hessian: problem.constraint_hessian().map(|matrix| self.copy(matrix)).transpose()?,
                constraint_gradient: problem.constraint_gradient().map(<[f64]>::to_vec),
            }),
        };
        self.model = Some(Arc::clone(&model));
        let mut recorded = Recorded {
            model,
            radius: problem.radius(),
            upper: problem.bounds().1,
            tolerance: request.tolerance(),
            certificate: request.certificate(),
            max_products: request.max_products(),
            optimum: 0.0,
        };
        // A share needs a certified decrease to be a share of.
        let best = recorded.with_problem(|problem| Auto::new().solve(problem));
        if let Some(best) = best.ok().filter(|best| best.status() == Status::Optimal && best.value() < 0.0) {
            recorded.optimum = best.value();
            self.recording.borrow_mut().subproblems.push(recorded);
        }
        Ok(())
    }

    fn copy(&mut self, operator: &dyn Operator) -> Result<SymmetricMatrix, Error> {
        let (n, stored) = (operator.dim(), operator.as_matrix());
        let too_large = |what, size, limit| Error::TooLarge { what, size, limit, remedy: "replay a smaller problem" };
        if stored.is_none() && n > MATRIX_FREE_LIMIT {
            return Err(too_large("variables of a matrix-free subproblem to record", n, MATRIX_FREE_LIMIT));
        }
        let entries = match stored.map(SymmetricMatrix::storage) {
            Some(Storage::Sparse(sparse)) => 2 * sparse.nonzeros(),
            _ => n * n,
        };
        let numbers = self.numbers + entries + 2 * n;
        if numbers > NUMBER_LIMIT {
            return Err(too_large("numbers to record", numbers, NUMBER_LIMIT));
        }
        self.numbers = numbers;
        stored.cloned().map_or_else(|| SymmetricMatrix::from_operator(operator), Ok)
    }
}

impl<S: SubproblemSolver + 'static> SubproblemSolver for Recorder<S> {
    fn name(&self) -> &str {
        self.leader.name()
    }

    fn solve_with(&mut self, problem: &Subproblem<'_>, request: &Request<'_>) -> Result<Solution, Error> {
        if let Err(error) = self.keep(problem, request) {
            self.recording.borrow_mut().remark.get_or_insert_with(|| format!("not all was recorded: {error}"));
        }
        self.leader.solve_with(problem, request)
    }
}
