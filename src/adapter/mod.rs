//! Our subproblem solvers inside argmin's own `TrustRegion`, and argmin's inside our method.

#[cfg(feature = "argmin-nalgebra")]
mod from_argmin;
mod in_argmin;

#[cfg(feature = "argmin-nalgebra")]
pub use from_argmin::ArgminSolver;
pub use in_argmin::{InArgmin, SharedHessian};
