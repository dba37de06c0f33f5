//! Shows that `A + λB` has no eigenvalue below a given number.

use super::{ScaledProblem, ShiftedFactor};
use crate::linalg::lanczos::Lanczos;
use crate::linalg::vector::{assign, axpy, dot};
use crate::subproblem::Grounds;

/// Up to this size a factorization is cheaper than a Lanczos run.
const FACTORIZED: usize = 200;

/// The Lanczos steps after which a matrix that can be factorized is.
const PATIENCE: usize = 500;

/// Evidence that no eigenvalue is below `curvature`, up to rounding.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Proof {
    pub(crate) curvature: f64,
    pub(crate) grounds: Grounds,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Test {
    Passed(Grounds),
    /// A lower eigenvalue exists.
    Refuted,
    Undecided,
}

impl Test {
    /// What a run from a random start shows so far about eigenvalues at or below `−shift`.
    pub(crate) fn of(lanczos: &Lanczos, shift: f64, problem: &ScaledProblem<'_>) -> Self {
        match lanczos.failure_probability(shift) {
            None => Self::Refuted,
            Some(failure_probability) if failure_probability <= problem.request.failure_probability() => {
                Self::Passed(Grounds::Lanczos { steps: lanczos.steps(), failure_probability })
            }
            Some(_) => Self::Undecided,
        }
    }
}

/// Goes on with a run from a random start until it has decided whether all eigenvalues exceed `−shift`.
pub(crate) fn lanczos_test(
    problem: &ScaledProblem<'_>,
    lanczos: &mut Lanczos,
    shift: f64,
    max_steps: usize,
    mut apply: impl FnMut(&[f64], &mut [f64]),
) -> Test {
    while !lanczos.is_exhausted() && lanczos.steps() < max_steps && problem.check_products().is_ok() {
        lanczos.step(&mut apply);
        if lanczos.is_time_to_look(4)
            && let decided @ (Test::Passed(_) | Test::Refuted) = Test::of(lanczos, shift, problem)
        {
            return decided;
        }
    }
    Test::Undecided
}

/// The certificate for an answer that came without one.
#[derive(Debug, Clone, Default)]
pub(super) struct Certifier {
    factor: ShiftedFactor,
    lanczos: Lanczos,
}

impl Certifier {
    /// Tests `weight·A + multiplier·B ⪰ curvature`. `factorize` asks for a factorization at any size.
    pub(super) fn test(
        &mut self,
        problem: &ScaledProblem<'_>,
        [weight, multiplier]: [f64; 2],
        curvature: f64,
        factorize: bool,
    ) -> Test {
        let size = weight * problem.hessian.norm + multiplier.abs() * problem.constraint_hessian.norm;
        if size == 0.0 && curvature <= 0.0 {
            return Test::Passed(Grounds::Factorization);
        }
        let size = size
            + if problem.is_slab() {
                slab_stiffness(problem, multiplier) * problem.constraint_gradient_norm.powi(2)
            } else {
                0.0
            };
        let shift = (problem.rounding() * size).max(1e-280) - curvature;
        let budget = problem.request.max_products().unwrap_or(problem.krylov_budget()) as usize;
        self.lanczos.start_randomly(problem.dim(), problem.seed(0xce27), 1);
        if problem.is_slab() && weight != 0.0 {
            return lanczos_test(problem, &mut self.lanczos, shift, budget, slab_curvature(problem, multiplier));
        }
        let apply = |v: &[f64], out: &mut [f64]| problem.apply_pencil(weight, multiplier, v, out);
        if factorize || ShiftedFactor::is_direct(problem) {
            let patience = if factorize || problem.dim() <= FACTORIZED { 0 } else { PATIENCE.min(budget) };
            let test = lanczos_test(problem, &mut self.lanczos, shift, patience, apply);
            if !matches!(test, Test::Undecided) {
                return test;
            }
            if self.factor.analyze(problem).is_ok() {
                let definite = self.factor.factorize(problem, weight, multiplier, shift);
                return if definite { Test::Passed(Grounds::Factorization) } else { Test::Refuted };
            }
        }
        lanczos_test(problem, &mut self.lanczos, shift, budget, apply)
    }
}

fn slab_stiffness(problem: &ScaledProblem<'_>, multiplier: f64) -> f64 {
    if problem.lower < problem.upper { 2.0 * multiplier.abs() / (problem.upper - problem.lower) } else { 0.0 }
}

/// The matrix that must be semidefinite when `lower ≤ b'x ≤ upper`. That constraint is the quadratic one
/// `(b'x − lower)(b'x − upper) ≤ 0`, which adds `2|λ|bb'/(upper − lower)` to `A`. On a plane only `b`'s complement counts.
fn slab_curvature(problem: &ScaledProblem<'_>, multiplier: f64) -> impl FnMut(&[f64], &mut [f64]) {
    let (b, square) = (problem.constraint_gradient, problem.constraint_gradient_norm.powi(2));
    let mut projected = Vec::new();
    move |v, out| {
        if problem.lower < problem.upper {
            problem.apply_pencil(1.0, 0.0, v, out);
            return axpy(slab_stiffness(problem, multiplier) * dot(b, v), b, out);
        }
        assign(v, &mut projected);
        axpy(-dot(b, v) / square, b, &mut projected);
        problem.apply_pencil(1.0, 0.0, &projected, out);
        axpy(-dot(b, out) / square, b, out);
    }
}
