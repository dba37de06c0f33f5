//! Symmetric matrices and operators, as the solvers take them.

pub(crate) mod augmented;
mod band;
pub(crate) mod cg;
pub(crate) mod cholesky;
pub(crate) mod columns;
pub(crate) mod deflated;
pub(crate) mod dense;
pub(crate) mod eigen;
pub(crate) mod extreme;
pub(crate) mod graded;
pub(crate) mod indefinite;
pub(crate) mod lanczos;
mod matrix;
pub(crate) mod meter;
pub(crate) mod null_space;
mod operator;
mod panels;
mod projection;
pub(crate) mod rectangular;
pub(crate) mod reduced;
pub(crate) mod roots;
pub(crate) mod sparse;
pub(crate) mod tall;
pub(crate) mod threads;
pub(crate) mod tridiagonal;
pub(crate) mod vector;
pub(crate) mod whitening;
pub(crate) mod wide;

pub(crate) use matrix::Storage;
pub use matrix::SymmetricMatrix;
pub(crate) use operator::{Identity, probe, write_dense};
pub use operator::{MatrixFree, Operator};
