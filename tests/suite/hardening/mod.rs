//! Awkward and broken input. Each gives a verified answer, a truthful lesser status, or a typed error.

mod callbacks;
mod outer;
mod subproblems;

use std::fmt::Debug;

use trustopt::{adapter, compare, linalg, method, model, subproblem};

/// The main types can be sent, cloned and printed.
const _: () = {
    const fn plain<T: Send + Clone + Debug>() {}
    const fn error<T: Send + Sync + std::error::Error>() {}
    plain::<(trustopt::Error, linalg::SymmetricMatrix, linalg::MatrixFree<fn(&[f64], &mut [f64])>)>();
    plain::<(subproblem::Builtin, subproblem::Solution, subproblem::Verification, subproblem::Curve)>();
    plain::<(method::ScaledTrustRegion<subproblem::Builtin>, method::Report<Vec<f64>>, method::Scaling)>();
    plain::<(model::LinearConstraints, model::HessianProduct, model::DerivativeCheck, model::Evaluations)>();
    plain::<(adapter::InArgmin<subproblem::Auto>, adapter::SharedHessian, adapter::ArgminSolver)>();
    plain::<(compare::TestProblem, compare::Problem, compare::Results, compare::Replays)>();
    plain::<(compare::Family, compare::Instance, compare::Trials, subproblem::AsBall<subproblem::Auto>)>();
    error::<trustopt::Failure<Vec<f64>>>();
};
