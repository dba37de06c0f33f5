//! Comparing solvers.

mod families;
mod functions;
mod outside;
mod replay;
mod run;
mod solve;

use trustopt::Error;
use trustopt::compare::TestProblem;
use trustopt::subproblem::{Gltr, Request, Solution, Subproblem, SubproblemSolver};

fn named(name: &str) -> TestProblem {
    name.parse().unwrap()
}

/// A solver made of a name and a function.
#[derive(Clone)]
struct Custom(&'static str, fn(&Subproblem, &Request) -> Result<Solution, Error>);

impl SubproblemSolver for Custom {
    fn name(&self) -> &str {
        self.0
    }

    fn solve_with(&mut self, problem: &Subproblem, request: &Request) -> Result<Solution, Error> {
        self.1(problem, request)
    }
}

/// It passes on only the point.
const SILENT_GLTR: Custom =
    Custom("silent", |problem, request| Solution::new(problem, Gltr::new().solve_with(problem, request)?.x().to_vec()));

const PANICS: Custom = Custom("panics", |problem, _| panic!("broken at n = {}", problem.dim()));

const HANGS: Custom = Custom("hangs", |_, _| {
    loop {
        std::thread::park();
    }
});
