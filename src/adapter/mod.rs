//! Our subproblem solvers inside argmin's own `TrustRegion`, and argmin's inside our method.

mod from_argmin;
mod in_argmin;

pub use from_argmin::ArgminSolver;
pub use in_argmin::{InArgmin, SharedHessian};
