//! Shows that `A + λB` has no eigenvalue below a given number.

use super::ScaledProblem;
use crate::linalg::lanczos::Lanczos;
use crate::subproblem::Grounds;

/// Evidence that no eigenvalue is below `curvature`, up to rounding.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Proof {
    pub(crate) curvature: f64,
    pub(crate) grounds: Grounds,
}

/// A lone small eigenvalue that a [`Proof`] has set aside.
#[derive(Debug, Clone)]
pub(crate) struct Deflation {
    /// The proof covers only what is orthogonal to this unit vector.
    pub(crate) vector: Vec<f64>,
    /// The change of the multiplier that makes the curvature along it positive.
    pub(crate) nudge: f64,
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
