//! Trust-region optimization.

pub mod compare;
mod error;
pub mod linalg;
pub mod subproblem;

pub use error::Error;
pub use {argmin, nalgebra, sprs};
pub mod method;
mod minimize;
pub mod model;
pub use minimize::{Failure, Minimize, minimize};
#[cfg(feature = "ndarray")]
pub use ndarray;
#[cfg(feature = "autodiff")]
pub use {minimize::minimize_autodiff, num_dual};
