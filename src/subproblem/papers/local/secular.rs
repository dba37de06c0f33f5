//! The matrix-free way: the root of the secular equation between the two lowest eigenvalues, by Theorem 3.1.

use super::{Absence, Candidate, NAME};
use crate::error::Error;
use crate::linalg::deflated::lift;
use crate::linalg::vector::{axpy, dot, norm, scale};
use crate::subproblem::frame::ScaledProblem;
use crate::subproblem::papers::oracle::Oracle;

/// The least share of the lowest eigenvalue's term that the others must leave in `φ'`. Rounding leaves about 10⁻⁷ at
/// a double root.
const STRICT: f64 = 1e-5;

/// For `x'Qx/2 + c'x` on the unit sphere.
pub(super) fn candidate(problem: &ScaledProblem<'_>, c: &[f64]) -> Result<Candidate, Error> {
    let mut oracle = Oracle::new(problem, 20 * problem.krylov_budget());
    let (n, size) = (problem.dim(), problem.hessian.norm);
    let (noise, hessian) = (problem.rounding() * size, oracle.pencil(1.0, 0.0));
    let stalled = || Error::failed(NAME, "its Krylov runs did not converge; use `LocalMethod::Pencil`");

    let start = oracle.random(n);
    let (first, v) = oracle.eigenpair(&start, hessian, |_| noise / 16.0);
    let along = dot(c, &v);
    if first.residual > noise {
        return Err(stalled());
    } else if first.value >= -noise && !problem.is_sphere() {
        return Ok(Err(Absence::Convex));
    }
    let mut lifts = [v.clone()];
    scale((4.0 * size + along.abs()).sqrt(), &mut lifts[0]);
    let deflated = |u: &[f64], out: &mut [f64]| {
        hessian(u, out);
        lift(&lifts, u, out);
    };
    let start = oracle.random(n);
    let second = oracle.lanczos(&start, deflated, |ritz, _| ritz.residual <= noise + 1e-8 * (ritz.value - first.value));
    let gap = if n == 1 { f64::INFINITY } else { second.value - first.value };
    if gap <= 4.0 * noise {
        return Ok(Err(Absence::RepeatedEigenvalue));
    } else if along.abs() <= noise + problem.rounding() * norm(c) {
        return Ok(Err(Absence::OrthogonalGradient));
    }

    // With μ = −λ₁ − t, the point is (along/t)·v + rest. Its inverse length is concave in t, so Newton's method rises
    // from the pole to the root with φ' > 0, or shows that there is none.
    let mut across: Vec<f64> = c.iter().map(|c| -c).collect();
    axpy(along, &v, &mut across);
    let mut t = along.abs();
    for _ in 0..200 {
        if t >= gap - second.residual {
            return Ok(Err(Absence::NoCandidate));
        }
        let system = (oracle.pencil(1.0, -first.value - t), &lifts[..]);
        let mut solve = |rhs: &[f64], tolerance: f64| {
            let mut solution = vec![0.0; n];
            let converged = n == 1 || oracle.solve(system, rhs, &mut solution, tolerance * norm(rhs), |_| false);
            converged.then_some(solution).ok_or_else(stalled)
        };
        let mut rest = solve(&across, 1e-15)?;
        let part = along / t;
        let length = part.hypot(norm(&rest));
        // t·φ'(μ)/2
        let slope = part * part - t * dot(&rest, &solve(&rest, 1e-8)?);
        if length <= 1.0 + 1e-13 {
            axpy(part, &v, &mut rest);
            return Ok(if slope > STRICT * part * part {
                Ok((rest, -first.value - t))
            } else {
                Err(Absence::NotStrict)
            });
        } else if slope <= 0.0 {
            return Ok(Err(Absence::NoCandidate));
        }
        t += t * (length - 1.0) * length * length / slope;
    }
    Err(stalled())
}
