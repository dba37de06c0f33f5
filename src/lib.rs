//! Trust-region optimization.

pub mod compare;
mod error;
pub mod linalg;
pub mod subproblem;

pub use error::Error;
pub use {argmin, nalgebra, sprs};
