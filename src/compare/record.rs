//! Records the subproblems of a run, by standing between the method and its solver.

use std::cell::RefCell;
use std::rc::Rc;

use super::budget::Limits;
use super::instance::Reference;
use super::{Ending, Instance, Problem};
use crate::error::Error;
use crate::subproblem::{Request, Solution, Subproblem, SubproblemSolver};

/// The most numbers kept for one problem: 512 MiB.
const NUMBER_LIMIT: usize = 1 << 26;

#[derive(Debug, Default)]
pub(super) struct Recording {
    pub(super) subproblems: Vec<Recorded>,
    /// Why the recording is not that of a whole run.
    pub(super) remark: Option<String>,
}

/// A subproblem as the method posed it, with what the method asked for.
#[derive(Debug)]
pub(super) struct Recorded {
    pub(super) instance: Instance,
    pub(super) reference: Reference,
    tolerance: f64,
    certificate: bool,
    max_products: Option<u64>,
}

impl Recorded {
    /// The method's request, for a solver whose last answer was to `previous`.
    pub(super) fn request(&self, previous: Option<&Self>) -> Request<'static> {
        let radius_only = previous.is_some_and(|previous| previous.instance.shares_data_with(&self.instance));
        let request = Request::new().with_tolerance(self.tolerance).with_certificate(self.certificate);
        self.max_products.map_or(request, |products| request.with_max_products(products)).with_radius_only(radius_only)
    }
}

pub(super) struct Recorder<S> {
    leader: S,
    /// Shared, since the run consumes its solver.
    recording: Rc<RefCell<Recording>>,
    numbers: usize,
}

impl<S: SubproblemSolver + 'static> Recorder<S> {
    pub(super) fn record(problem: &Problem, leader: S, limits: Limits) -> Recording {
        let shared = Rc::new(RefCell::default());
        let recorder = Self { leader, recording: Rc::clone(&shared), numbers: 0 };
        // Copying a matrix-free Hessian takes products that are not the leader's.
        let ending = problem.run(Box::new(recorder), Limits { products: u64::MAX, ..limits }).ending;
        let mut recording: Recording = shared.take();
        if !matches!(ending, Ending::Verdict(_)) {
            recording.remark = Some(format!("while recording: {}", ending.in_full()));
        }
        recording
    }

    fn keep(&mut self, problem: &Subproblem<'_>, request: &Request<'_>) -> Result<(), Error> {
        let subproblems = &mut self.recording.borrow_mut().subproblems;
        let instance = match subproblems.last().filter(|_| request.radius_only()) {
            Some(last) => last.instance.resized(problem),
            None => {
                let instance = Instance::copy(problem)?;
                self.numbers += instance.numbers();
                instance
            }
        };
        if self.numbers > NUMBER_LIMIT {
            let (what, remedy) = ("numbers to record", "take a smaller problem");
            return Err(Error::TooLarge { what, size: self.numbers, limit: NUMBER_LIMIT, remedy });
        }
        subproblems.push(Recorded {
            reference: instance.reference(),
            instance,
            tolerance: request.tolerance(),
            certificate: request.certificate(),
            max_products: request.max_products(),
        });
        Ok(())
    }
}

impl<S: SubproblemSolver + 'static> SubproblemSolver for Recorder<S> {
    fn name(&self) -> &str {
        self.leader.name()
    }

    fn solve_with(&mut self, problem: &Subproblem<'_>, request: &Request<'_>) -> Result<Solution, Error> {
        // After a gap, a new radius could be taken for that of an earlier subproblem.
        let is_whole = self.recording.borrow().remark.is_none();
        if is_whole && let Err(error) = self.keep(problem, request) {
            self.recording.borrow_mut().remark = Some(format!("not all was recorded: {error}"));
        }
        self.leader.solve_with(problem, request)
    }
}
