//! The dense and complete solver.

use nalgebra::DVector;

use super::curve::{Curve, Sketch};
use super::dense::{DenseProblem, Outcome};
use super::extended::{Analysis, Extended};
use super::frame::{Answer, Claim, DENSE_LIMIT, Function, Method, ScaledProblem, builtin_solver, sweep};
use crate::error::Error;
use crate::linalg::roots::steps_to_boundary;
use crate::linalg::vector::norm;
use crate::linalg::wide;

builtin_solver! {
    /// `spectral`: diagonalizes `A` and `B` together, and solves the secular equation. The reference solver.
    ///
    /// It takes every problem of up to 2,000 variables, however degenerate, and tells unbounded, infeasible and
    /// unattained ones apart. It works on dense copies: about a dozen matrices, and a few eigendecompositions.
    /// If its answer fails the check, it diagonalizes again, from an elimination in double-double arithmetic.
    Spectral(SpectralMethod)
}

#[derive(Debug, Clone, Default)]
pub(super) struct SpectralMethod {
    /// Whether the last run was in double-double arithmetic, and whether the next one is.
    extended: [bool; 2],
}

impl SpectralMethod {
    pub(super) fn run_extended(problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error> {
        let (functions, bounds) = (problem.functions(DENSE_LIMIT), [problem.lower, problem.upper]);
        let reason =
            "rounding decides this problem's status, and the analysis in double-double arithmetic did not settle it";
        let analysis = Extended::new(problem, DENSE_LIMIT).and_then(|extended| extended.analyse());
        (answer.iterations, answer.factorize) = (1, true);
        match analysis.ok_or_else(|| Error::failed(Self::NAME, reason))? {
            Analysis::Solved(outcome) => adopt(problem, outcome, answer, <[f64]>::to_vec),
            Analysis::Unbounded(origin, directions) => {
                answer.x = origin.data.into();
                answer.claim =
                    plane_of_curve(functions, bounds, &answer.x, directions).map_or(Claim::Minimizer, Claim::Unbounded);
            }
        }
        problem.whiten(&mut answer.x);
        Ok(())
    }
}

/// Tries each direction, and those between two along which the constraint does not curve, with a few corrections.
fn plane_of_curve(
    functions: [Function<'_>; 2],
    bounds: [f64; 2],
    origin: &[f64],
    mut directions: Vec<DVector<f64>>,
) -> Option<[Vec<f64>; 3]> {
    let bent = |v: &DVector<f64>| functions[1].times(v.as_slice()).entries;
    if let [u, v] = &directions.clone()[..] {
        let [uu, uv, vv] = [(u, u), (u, v), (v, v)].map(|(u, v)| wide::dot(&bent(u), v.as_slice()).0);
        directions.extend(steps_to_boundary(vv, uv, uu / 2.0).into_iter().flatten().map(|step| u + v * step));
    }
    let normal = wide::rounded(&functions[1].at(origin).slope.entries);
    directions.iter().flat_map(|direction| [direction.clone(), -direction]).find_map(|direction| {
        let others = directions.iter().map(|other| other.as_slice().to_vec());
        let mut corrections =
            [vec![0.0; origin.len()], wide::rounded(&bent(&direction)), normal.clone()].into_iter().chain(others);
        corrections.find_map(|correction| {
            let mut plane = [origin.to_vec(), direction.as_slice().to_vec(), correction];
            Curve::checked(functions, bounds, &plane).or_else(|| {
                plane.iter_mut().for_each(|vector| _ = sweep(vector));
                Curve::checked(functions, bounds, &plane)
            })?;
            Some(plane)
        })
    })
}

impl Method for SpectralMethod {
    const NAME: &'static str = "spectral";

    fn run(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error> {
        self.extended = [self.extended[1], false];
        problem.check_dense_limit()?;
        if self.extended[0] {
            return Self::run_extended(problem, answer);
        }
        let mut decompositions = 0;
        let outcome = DenseProblem::new(problem).solve(&mut decompositions);
        problem.count_factorizations(decompositions);
        (answer.iterations, answer.factorize) = (1, true);
        adopt(problem, outcome?, answer, <[f64]>::to_vec);
        Ok(())
    }

    fn falls_back(&mut self, problem: &ScaledProblem<'_>) -> bool {
        self.extended[1] = !self.extended[0] && problem.request.certificate();
        self.extended[1]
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
            let vectors = vectors.map(|vector| lift(vector.as_slice()));
            let [objective, constraint] =
                [(&problem.hessian, problem.gradient), (&problem.constraint_hessian, problem.constraint_gradient)].map(
                    |(matrix, vector)| Sketch { matrix, matrix_size: matrix.norm, vector, vector_size: norm(vector) },
                );
            let curve = Curve::new(objective, constraint, [problem.lower, problem.upper], vectors.clone());
            let x = curve.and_then(|curve| curve.point(1.0)).unwrap_or_else(|| vectors[0].clone());
            (x, Claim::Unbounded(vectors), None)
        }
    };
}
