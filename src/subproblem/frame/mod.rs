//! What all built-in solvers share: the problem at unit size, and the one place where a status is decided.
//!
//! A [`Method`] sees only a [`Unit`] problem and proposes an [`Answer`]. The [`Door`] scales the problem on the way in,
//! and on the way out has the [`Judge`] check the answer.

mod certificate;
mod door;
mod judge;
mod scaling;
mod shifted;
mod unit;

pub(super) use certificate::{Proof, Test, lanczos_test};
pub(super) use door::{Answer, Claim, Door, Method, builtin_solver, out_of_range};
pub(super) use judge::{Accuracy, Judge};
pub(super) use scaling::Scaling;
pub(super) use shifted::ShiftedFactor;
pub(super) use unit::{DENSE_LIMIT, Unit};
