//! The calls that a fit shares with any minimization.

use std::time::Duration;

use argmin::core::observers::{Observe, ObserverMode};

use super::LeastSquares;
use crate::CallbackValue;
use crate::method::{Iteration, Scaling, TrustState};
use crate::model::{HessianValue, JacobianValue, LimitValue, Vector, VectorValue};
use crate::subproblem::SubproblemSolver;

macro_rules! forward {
    ($($name:ident $([$($generics:tt)*])? ($($argument:ident: $kind:ty),*) => $target:ident;)*) => {$(
        #[doc = concat!("As [`Minimize::", stringify!($target), "`](crate::Minimize::", stringify!($target), ").")]
        pub fn $name$(<$($generics)*>)?(mut self, $($argument: $kind),*) -> Self {
            self.problem = self.problem.$target($($argument),*);
            self
        }
    )*};
}

impl<'a, P: Vector + 'static> LeastSquares<'a, P> {
    forward! {
        bounds(lower: impl LimitValue, upper: impl LimitValue) => bounds;
        subject_to[R: VectorValue](constraints: impl FnMut(&P::View) -> R + 'a) => subject_to;
        subject_to_between[R: VectorValue](
            constraints: impl FnMut(&P::View) -> R + 'a, lower: impl LimitValue, upper: impl LimitValue
        ) => subject_to_between;
        subject_to_linear_between(
            matrix: impl JacobianValue, lower: impl LimitValue, upper: impl LimitValue
        ) => subject_to_linear_between;
        subject_to_linear(matrix: impl JacobianValue, values: impl Vector) => subject_to_linear;
        constraint_jacobian[R: JacobianValue](jacobian: impl FnMut(&P::View) -> R + 'a) => jacobian;
        constraint_hessian[R: HessianValue](hessian: impl FnMut(&P::View, &[f64]) -> R + 'a) => constraint_hessian;
        with_constraint_jacobian_pattern[T](pattern: &sprs::CsMat<T>) => with_jacobian_pattern;
        with_covariance() => with_covariance;
        with_covariance_of(variables: impl IntoIterator<Item = usize>) => with_covariance_of;
        with_solver(solver: impl SubproblemSolver + 'a) => with_solver;
        with_scaling(scaling: Scaling) => with_scaling;
        with_initial_radius(radius: f64) => with_initial_radius;
        with_gradient_tolerance(tolerance: f64) => with_gradient_tolerance;
        with_constraint_tolerance(tolerance: f64) => with_constraint_tolerance;
        with_noise(absolute: f64, relative: f64) => with_noise;
        with_target_cost(cost: f64) => with_target_cost;
        with_max_iters(count: u64) => with_max_iters;
        with_max_evaluations(count: u64) => with_max_evaluations;
        with_timeout(timeout: Duration) => with_timeout;
        on_iteration[R: CallbackValue](callback: impl FnMut(&Iteration<'_>) -> R + 'a) => on_iteration;
        print_progress() => print_progress;
        with_observer(observer: impl Observe<TrustState<P>> + 'static, mode: ObserverMode) => with_observer;
    }
}
