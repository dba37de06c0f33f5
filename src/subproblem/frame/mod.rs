//! What all built-in solvers share: the problem at unit size, and the one place where a status is decided.
//!
//! A [`Method`] sees only a [`ScaledProblem`] and proposes an [`Answer`]. The [`Door`] scales the problem on the way in,
//! and on the way out has the [`Verifier`] check the answer.

mod accuracy;
mod door;
mod equilibration;
mod function;
mod proof;
mod scaled;
mod scaling;
mod shifted;
mod units;
mod verifier;

pub(super) use accuracy::Accuracy;
pub(super) use door::{Answer, Claim, Door, Method, builtin_solver, out_of_range};
pub(super) use function::{BLUR, Function, Matrix, Sums};
pub(super) use proof::{Deflation, Proof, Test, lanczos_test};
pub(super) use scaled::{DENSE_LIMIT, ScaledProblem};
pub(super) use scaling::Scaling;
pub(super) use shifted::ShiftedFactor;
pub(super) use units::Candidates;
pub(super) use verifier::{Bound, Verifier, sweep};
