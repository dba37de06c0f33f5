//! Trust-region optimization of smooth functions, free or under bounds and constraints, and certified global
//! solvers of the trust-region subproblem and its generalized form.
//!
//! ```
//! let rosenbrock = |x: &[f64]| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2);
//! let report = trustopt::minimize(rosenbrock, [-1.2, 1.0]).run()?;
//! assert!(report.converged());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | you have | start at |
//! | --- | --- |
//! | a function | [`minimize()`] |
//! | residuals, equations, or a model and data | [`least_squares()`] and [`curve_fit`] |
//! | an argmin problem | [`method::ScaledTrustRegion`], or [`adapter`] to keep argmin's own `TrustRegion` |
//! | a quadratic problem with one quadratic constraint | [`subproblem`] |
//! | a subproblem solver to try | [`subproblem::SubproblemSolver`] and [`compare`] |
//!
//! | feature | adds |
//! | --- | --- |
//! | `autodiff` | exact derivatives by dual numbers |
//! | `ndarray` | the vectors and matrices of ndarray 0.17 |
//! | `ndarray-0-16`, `nalgebra-0-33` | those of these older versions, beside nalgebra 0.34's |
//! | `serde` | checkpoints and saved reports |
//! | `plot` | performance profiles as SVG |
//! | `cli` | the command `trustopt` |
//! | `compare` (default) | the module of that name, with its test problems |
//! | `argmin-vec` (default) | argmin-math's arithmetic on `Vec`, for argmin's own solvers; it brings getrandom |
//! | `argmin-nalgebra` (default) | the same on nalgebra 0.34, and argmin's subproblem solvers in our method |
//!
//! The crates whose types appear in the API are re-exported, so that versions cannot mismatch.

pub mod adapter;
#[cfg(feature = "compare")]
pub mod compare;
mod deadline;
mod error;
pub mod linalg;
pub mod method;
mod minimize;
pub mod model;
pub mod subproblem;
#[cfg(feature = "serde")]
mod version;

pub use error::Error;
pub use linalg::threads::set_threads;
pub use method::{Covariance, ErrorStatus, Iteration, Misfit, Report, Scaling, Verdict};
#[cfg(feature = "autodiff")]
pub use minimize::least_squares_autodiff;
pub use minimize::{CallbackValue, Failure, Fit, LeastSquares, Minimize, curve_fit, least_squares, minimize};
pub use model::Loss;
#[cfg(feature = "ndarray")]
pub use ndarray;
pub use {argmin, argmin_math, nalgebra, sprs};
#[cfg(feature = "autodiff")]
pub use {minimize::minimize_autodiff, num_dual};

/// Makes each page's code a test.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../README.md")]
    struct Readme;
    #[doc = include_str!("../docs/subproblems.md")]
    struct Subproblems;
    #[doc = include_str!("../docs/minimizing.md")]
    struct Minimizing;
    #[doc = include_str!("../docs/fitting.md")]
    struct Fitting;
    #[cfg(feature = "serde")]
    #[doc = include_str!("../docs/recipes.md")]
    struct Recipes;
    #[doc = include_str!("../docs/verdicts.md")]
    struct Verdicts;
    #[doc = include_str!("../docs/bounds.md")]
    struct Bounds;
    #[doc = include_str!("../docs/constraints.md")]
    struct Constraints;
    #[cfg(feature = "serde")]
    #[doc = include_str!("../docs/argmin.md")]
    struct Argmin;
    #[doc = include_str!("../docs/comparing.md")]
    struct Comparing;
    #[doc = include_str!("../docs/papers.md")]
    struct Papers;
}
