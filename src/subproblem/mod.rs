//! The trust-region subproblem and its generalized form: minimize `x'Ax/2 + a'x` under one quadratic constraint.
//!
//! ```
//! use trustopt::linalg::SymmetricMatrix;
//! use trustopt::subproblem::{Auto, Case, Status, Subproblem, SubproblemSolver, verify};
//!
//! let hessian = SymmetricMatrix::from_rows(&[[2.0, 0.0], [0.0, -2.0]])?;
//! let problem = Subproblem::ball(&hessian, &[-2.0, 0.0], 1.0);
//! let solution = Auto::new().solve(&problem)?;
//! assert_eq!((solution.status(), solution.case()), (Status::Optimal, Case::Hard));
//! assert!((solution.value() + 1.5).abs() < 1e-12);
//! assert!(verify(&problem, &solution)?.holds());
//! # Ok::<(), trustopt::Error>(())
//! ```

mod as_ball;
mod auto;
mod builtin;
mod certify;
mod curve;
mod dense;
mod experience;
mod extended;
mod factorized;
mod frame;
mod gltr;
mod more_sorensen;
mod papers;
mod parameters;
mod problem;
mod request;
mod solution;
mod solver;
mod spectral;
mod steihaug;
mod subspace;
mod verify;

pub use as_ball::AsBall;
pub use auto::Auto;
pub use builtin::Builtin;
pub use certify::certify;
pub use curve::Curve;
pub(crate) use experience::Experience;
pub use factorized::Factorized;
pub use gltr::Gltr;
pub use more_sorensen::MoreSorensen;
pub use papers::*;
pub use problem::Subproblem;
pub use request::Request;
pub(crate) use solution::Abridged;
pub use solution::{Case, Grounds, Solution, Status, Work};
pub use solver::SubproblemSolver;
pub use spectral::Spectral;
pub use steihaug::Steihaug;
pub use subspace::Subspace;
pub use verify::{Verification, verify};
