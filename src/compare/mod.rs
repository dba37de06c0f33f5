//! Compares subproblem solvers inside the outer method.

mod functions;

pub use functions::TestProblem;
