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
pub(crate) fn tune(name: &str, default: f64) -> f64 {
    static ON: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| std::env::var("TUNE").is_ok());
    if *ON { std::env::var(name).map_or(default, |v| v.parse().unwrap()) } else { default }
}
pub mod adapter;
