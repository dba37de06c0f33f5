//! Where a problem's values and derivatives come from: the user, differences, dual numbers or quasi-Newton updates.

#[cfg(feature = "autodiff")]
mod autodiff;
mod check;
mod colouring;
mod constraints;
pub(crate) mod differences;
pub(crate) mod evaluator;
pub(crate) mod frame;
pub(crate) mod hessian;
pub(crate) mod layout;
pub(crate) mod limits;
pub(crate) mod noise;
mod objective;
pub(crate) mod source;
pub(crate) mod squares;
pub(crate) mod stencil;
mod values;
mod vector;

#[cfg(feature = "autodiff")]
pub(crate) use autodiff::residual_jacobian;
#[cfg(feature = "autodiff")]
pub use autodiff::{Autodiff, Differentiable, DifferentiableResiduals};
pub use check::{DerivativeCheck, Mismatch, check_derivatives};
pub(crate) use colouring::Pattern;
pub(crate) use constraints::answer_constraints;
pub use constraints::{Constrained, Constraints, LinearConstraints};
pub use evaluator::Evaluations;
pub use hessian::HessianEstimate;
pub use limits::{LimitValue, Limits};
pub use objective::{Bounded, CostAndGradient, CostOnly, Objective, WithMetric, WithPreconditioner};
pub use squares::{Loss, SumOfSquares};
pub use values::{CostValue, HessianProduct, HessianValue, JacobianValue, ProductValue, VectorValue};
pub use vector::Vector;
