//! The one channel through which the method asks a user's problem for values.
//!
//! The `pub` items here appear in hidden methods of public traits, but cannot be named outside the crate. That seals
//! those traits, so that they can grow.
#![allow(unreachable_pub)]

use std::cell::RefCell;

use super::{HessianProduct, Objective, Vector};
use crate::linalg::SymmetricMatrix;
use crate::linalg::rectangular::Rectangular;

/// One of our [`Error`](crate::Error)s, or the user's own.
pub(crate) type Fault = argmin::core::Error;

/// Answers a question at a point, or returns `false` if the user did not supply that function.
pub(crate) type Source<'a> = dyn Fn(&[f64], Ask<'_>) -> Result<bool, Fault> + 'a;

/// A question, with the place for its answer. With multipliers `y`, a Hessian is `Σ yᵢ∇²cᵢ`.
#[derive(Debug)]
pub enum Ask<'a> {
    Cost(&'a mut f64),
    Gradient(&'a mut Vec<f64>),
    Hessian(Option<&'a [f64]>, &'a mut Symmetric),
    /// Asked only if the matching `Hessian` was not answered: multipliers, vector and product.
    Product(Option<&'a [f64]>, &'a [f64], &'a mut [f64]),
    Constraints(&'a mut Vec<f64>),
    Jacobian(&'a mut Jacobian),
    /// The answer is whether the constraints are linear.
    Linear,
    Metric(&'a mut Symmetric),
}

/// The place for a Hessian or metric. The matrix is kept, for its memory, while there is a product.
#[derive(Debug, Clone, Default)]
pub struct Symmetric {
    pub(crate) matrix: SymmetricMatrix,
    /// All entries as they came: gathered here if `staged`, and else in the user's own memory.
    pub(crate) staging: Vec<f64>,
    pub(crate) staged: bool,
    pub(crate) product: Option<HessianProduct>,
}

#[derive(Debug, Clone, Default)]
pub struct Jacobian(pub(crate) Rectangular);

/// Carries the error of a fallible closure through argmin, to be unpacked again.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub(crate) struct ClosureError(pub(crate) AnyError);

pub(crate) type AnyError = Box<dyn std::error::Error + Send + Sync>;

/// Calls `work` with the problem as a function of slices. `scratch` is overwritten with each point asked about.
pub(crate) fn on_slices<P: Vector, R>(
    problem: &impl Objective<P>,
    scratch: &mut P,
    work: impl FnOnce(&Source<'_>) -> R,
) -> R {
    let scratch = RefCell::new(scratch);
    work(&|x, ask| {
        let mut point = scratch.borrow_mut();
        point.set_entries(x);
        problem.answer(&point, ask)
    })
}
