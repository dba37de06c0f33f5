//! What all built-in solvers share: the problem at unit size, and the one place where a status is decided.
//!
//! A [`Method`] sees only a [`ScaledProblem`] and proposes an [`Answer`]. The [`Door`] scales the problem on the way in,
//! and on the way out has the [`Verifier`] check the answer.

mod certificate;
mod door;
mod scaled;
mod scaling;
mod shifted;
mod verifier;

pub(super) use certificate::{Proof, Test, lanczos_test};
pub(super) use door::{Answer, Claim, Door, Method, builtin_solver, out_of_range};
pub(super) use scaled::{DENSE_LIMIT, ScaledProblem};
pub(super) use scaling::Scaling;
pub(super) use shifted::ShiftedFactor;
pub(super) use verifier::{Accuracy, Verifier};
