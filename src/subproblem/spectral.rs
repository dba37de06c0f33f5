//! The dense and complete solver.

use super::curve::Curve;
use super::dense::{DenseProblem, Outcome};
use super::frame::{Answer, Claim, Method, ScaledProblem, builtin_solver};
use crate::error::Error;

builtin_solver! {
    /// `spectral`: diagonalizes `A` and `B` together, and solves the secular equation. The reference solver.
    ///
    /// It takes every problem of up to 2,000 variables, however degenerate, and tells unbounded, infeasible and
    /// unattained ones apart. It works on dense copies: about a dozen matrices, and a few eigendecompositions.
    Spectral(SpectralMethod)
}

#[derive(Debug, Clone, Default)]
pub(super) struct SpectralMethod;

impl Method for SpectralMethod {
    const NAME: &'static str = "spectral";

    fn run(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error> {
        problem.check_dense_limit()?;
        let mut decompositions = 0;
        let outcome = DenseProblem::new(problem).solve(&mut decompositions);
        problem.count_factorizations(decompositions);
        (answer.iterations, answer.factorize) = (1, true);
        adopt(problem, outcome?, answer, <[f64]>::to_vec);
        Ok(())
    }
}

/// Makes a dense outcome the answer. `lift` takes its vectors to the problem's space.
pub(super) fn adopt(
    problem: &ScaledProblem<'_>,
    outcome: Outcome,
    answer: &mut Answer,
    lift: impl Fn(&[f64]) -> Vec<f64>,
) {
    (answer.x, answer.claim, answer.multiplier) = match outcome {
        Outcome::Minimizer { x, multiplier, hard } => {
            answer.hard = hard;
            (lift(x.as_slice()), Claim::Minimizer, multiplier)
        }
        Outcome::Infeasible(x) => (lift(x.as_slice()), Claim::Infeasible, None),
        Outcome::Unattained { x, multiplier } => (lift(x.as_slice()), Claim::Unattained, Some(multiplier)),
        Outcome::Unbounded(vectors) => {
            let (vectors, [objective, constraint]) =
                (vectors.map(|vector| lift(vector.as_slice())), problem.functions());
            let curve = Curve::new(objective, constraint, [problem.lower, problem.upper], vectors.clone());
            let x = curve.and_then(|curve| curve.point(1.0)).unwrap_or_else(|| vectors[0].clone());
            (x, Claim::Unbounded(vectors), None)
        }
    };
}
