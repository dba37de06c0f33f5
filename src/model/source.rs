//! The one channel through which the method asks a user's problem for values.
//!
//! The `pub` items here appear in hidden methods of public traits, but cannot be named outside the crate. That seals
//! those traits, so that they can grow.
#![allow(unreachable_pub)]

use std::cell::RefCell;

use super::squares::{Sensitivity, Squares};
use super::{HessianProduct, Limits, Objective, Vector};
use crate::linalg::SymmetricMatrix;
use crate::linalg::rectangular::Rectangular;

/// One of our [`Error`](crate::Error)s, or the user's own.
pub(crate) type Fault = argmin::core::Error;

/// A problem as a function of slices.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    /// Answers a question at a point, or returns `false` if the user has no answer to give.
    pub(crate) answer: &'a Answer<'a>,
    pub(crate) supplies: Supplies,
}

type Answer<'a> = dyn Fn(&[f64], Ask<'_>) -> Result<bool, Fault> + 'a;

/// What a problem declares once that it can be asked for. The constraints' derivatives are not here, since
/// [`Constraints`](super::Constraints) says with each answer whether it has them.
#[derive(Debug, Clone, Copy, Default)]
pub struct Supplies {
    pub(crate) gradient: bool,
    /// The cost's Hessian, in any form.
    pub(crate) hessian: bool,
    /// Whether that form is a product closure.
    pub(crate) product: bool,
    pub(crate) bounds: bool,
    /// The sets of constraints, any of which may be empty.
    pub(crate) sets: usize,
    pub(crate) metric: bool,
    pub(crate) preconditioner: bool,
    /// Residuals, in the place of the cost. `gradient` then stands for their Jacobian.
    pub(crate) squares: Option<Squares>,
}

impl Supplies {
    pub(crate) fn of_squares(squares: Squares, jacobian: bool) -> Self {
        Self { gradient: jacobian, hessian: true, squares: Some(squares), ..Self::default() }
    }

    pub(crate) fn derivatives(order: u8) -> Self {
        Self { gradient: order >= 1, hessian: order >= 2, ..Self::default() }
    }
}

/// What a set of constraints declares once.
#[derive(Debug, Clone)]
pub struct Declaration {
    pub(crate) limits: Limits,
    pub(crate) linear: bool,
    /// Whether its Hessian comes from a product closure.
    pub(crate) product: bool,
}

impl Default for Declaration {
    fn default() -> Self {
        Self { limits: Limits::zero(), linear: false, product: false }
    }
}

/// An argument that only this crate can give.
#[derive(Debug)]
pub struct Seal;

/// A question, with the place for its answer. With multipliers `y`, a Hessian is `Σ yᵢ∇²cᵢ`.
#[derive(Debug)]
pub enum Ask<'a> {
    Cost(&'a mut f64),
    Gradient(&'a mut Vec<f64>),
    Hessian(Option<&'a [f64]>, &'a mut Symmetric),
    /// Multipliers, vector and product.
    Product(Option<&'a [f64]>, &'a [f64], &'a mut [f64]),
    Residuals(&'a mut Vec<f64>),
    ResidualJacobian(&'a mut Sensitivity),
    /// Whether that Jacobian is transposed, the vector and the product.
    ResidualProduct(bool, &'a [f64], &'a mut [f64]),
    Constraints(&'a mut Vec<f64>),
    Jacobian(&'a mut Jacobian),
    Metric(&'a mut Symmetric),
    /// Vector and product.
    Preconditioner(&'a [f64], &'a mut [f64]),
    /// Each wrapper that has bounds adds its own.
    Bounds(&'a mut Vec<Limits>),
    Declaration(&'a mut Declaration),
    /// A question to the set of constraints with this index. Those to the first set come bare.
    LaterSet(usize, Box<Ask<'a>>),
}

impl Ask<'_> {
    pub(crate) fn of_set(self, index: usize) -> Self {
        if index == 0 { self } else { Self::LaterSet(index, Box::new(self)) }
    }

    /// The set of constraints that it is put to, if any.
    pub(crate) fn set(&self) -> Option<usize> {
        match self {
            Self::LaterSet(index, _) => Some(*index),
            Self::Constraints(_) | Self::Jacobian(_) | Self::Declaration(_) => Some(0),
            Self::Hessian(multipliers, _) | Self::Product(multipliers, ..) => multipliers.map(|_| 0),
            _ => None,
        }
    }

    /// Undoes [`of_set`](Self::of_set).
    pub(crate) fn bare(self) -> Self {
        if let Self::LaterSet(_, ask) = self { *ask } else { self }
    }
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
    work: impl FnOnce(Source<'_>) -> R,
) -> R {
    let scratch = RefCell::new(scratch);
    let answer = |x: &[f64], ask: Ask<'_>| {
        let mut point = scratch.borrow_mut();
        point.set_entries(x);
        problem.answer(&point, ask)
    };
    work(Source { answer: &answer, supplies: problem.supplies() })
}
