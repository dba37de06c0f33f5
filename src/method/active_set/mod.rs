//! Work on the model under bounds and linearized inequalities, which costs no evaluation.
//!
//! A step must stay in a [`Polyhedron`] and in the trust region. This module settles which limits hold at its end. They
//! make a [`Face`], on which the step is that of an ordinary subproblem. Everything here is in scaled variables.

pub(super) mod cone;
mod face;
pub(super) mod feasibility;
mod interior;
mod plan;
mod polyhedron;
mod search;

pub(super) use self::face::Face;
pub(super) use self::interior::Stored;
pub(super) use self::plan::{Solution, solve};
pub(super) use self::polyhedron::{Hold, Polyhedron};
pub(super) use self::search::Objective;
