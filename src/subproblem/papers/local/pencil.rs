//! Algorithm 1: the candidate belongs to the second largest real eigenvalue of a pencil of twice the size.

use faer::diag::DiagMut;
use faer::linalg::evd::{ComputeEigenvectors, EvdParams, evd_real, evd_scratch};
use faer::{Auto, MatMut, MatRef, Par};
use nalgebra::{DMatrix, DVector};

use super::{Absence, Candidate, NAME};
use crate::error::Error;
use crate::linalg::cholesky::Scratch;
use crate::linalg::vector::norm;
use crate::subproblem::frame::ScaledProblem;
use crate::subproblem::papers::reflector::Reflector;

/// Rounding splits a double eigenvalue by the square root of the precision, and leaves as much curvature.
const STRICT: f64 = 1e-6;

/// For `x'Qx/2 + c'x` on the unit sphere.
pub(super) fn candidate(problem: &ScaledProblem<'_>, c: &[f64]) -> Result<Candidate, Error> {
    problem.check_dense_limit()?;
    let q = problem.hessian.to_dense();
    problem.check_products()?;
    let (n, size) = (c.len(), q.abs().row_sum().max() + norm(c));
    if norm(c) <= problem.rounding() * size {
        return Ok(Err(Absence::OrthogonalGradient));
    }
    let (q, c) = (q / size, DVector::from_column_slice(c) / size);
    let found = second_eigenpair(&q, &c)?.and_then(|(x, multiplier)| refined(&q, &c, x, multiplier));
    let Some((x, multiplier)) = found else { return Ok(Err(Absence::NoCandidate)) };

    let lagrangian = &q + DMatrix::identity(n, n) * multiplier;
    let exceeds = |matrix: &DMatrix<f64>, floor: f64| {
        (matrix - DMatrix::identity(matrix.nrows(), matrix.nrows()) * floor).cholesky().is_some()
    };
    Ok(if exceeds(&lagrangian, -problem.rounding()) {
        Err(Absence::OrthogonalGradient)
    } else if exceeds(&Reflector::new(&x).restrict(&lagrangian), STRICT) {
        Ok((x.data.into(), multiplier * size))
    } else {
        Err(Absence::NotStrict)
    })
}

/// Line 1. `M₂` of (4.2) is its own inverse, so the pencil has the eigenpairs of `M₂M₁`.
fn second_eigenpair(q: &DMatrix<f64>, c: &DVector<f64>) -> Result<Option<(DVector<f64>, f64)>, Error> {
    let (n, m) = (c.len(), 2 * c.len());
    let matrix = DMatrix::from_fn(m, m, |i, j| match (i < n, j < n) {
        (true, false) => c[i] * c[j - n],
        (false, true) => f64::from(i - n == j),
        _ => -q[(i % n, j % n)],
    });
    let (mut real, mut imaginary, mut vectors) = (vec![0.0; m], vec![0.0; m], DMatrix::zeros(m, m));
    // The blocked QR algorithm can cycle for ever where it sorts equal eigenvalues. The plain one has no such loop, and
    // stops after 30 sweeps for each eigenvalue.
    let mut params: EvdParams = Auto::<f64>::auto();
    params.schur.blocking_threshold = usize::MAX;
    let need = evd_scratch::<f64>(m, ComputeEigenvectors::No, ComputeEigenvectors::Yes, Par::Seq, params.into());
    evd_real(
        MatRef::from_column_major_slice(matrix.as_slice(), m, m),
        DiagMut::from_slice_mut(&mut real),
        DiagMut::from_slice_mut(&mut imaginary),
        None,
        Some(MatMut::from_column_major_slice_mut(vectors.as_mut_slice(), m, m)),
        Par::Seq,
        Scratch::default().stack(need),
        params.into(),
    )
    .map_err(|_| Error::failed(NAME, "the pencil's eigenvalues did not converge; use `LocalMethod::MatrixFree`"))?;
    let mut order: Vec<usize> = (0..m).filter(|&k| imaginary[k] == 0.0).collect();
    order.sort_by(|&i, &j| real[j].total_cmp(&real[i]));
    Ok(order.get(1).map(|&k| {
        let u = vectors.column(k);
        (u.rows(0, n) / -c.dot(&u.rows(n, n)), real[k])
    }))
}

/// Newton's method on (3.29) and (3.30) restores the digits that a nearby eigenvalue cost. `None` if they do not hold.
fn refined(
    q: &DMatrix<f64>,
    c: &DVector<f64>,
    mut x: DVector<f64>,
    mut multiplier: f64,
) -> Option<(DVector<f64>, f64)> {
    let n = c.len();
    for _ in 0..20 {
        x = x.try_normalize(0.0)?;
        let residual = q * &x + &x * multiplier + c;
        if residual.norm() <= 4.0 * f64::EPSILON * (n as f64).sqrt() {
            return Some((x, multiplier));
        }
        let bordered = DMatrix::from_fn(n + 1, n + 1, |i, j| match (i < n, j < n) {
            (true, true) => q[(i, j)] + if i == j { multiplier } else { 0.0 },
            (false, false) => 0.0,
            _ => x[i.min(j)],
        });
        let step = bordered.lu().solve(&residual.push(0.0))?;
        x -= step.rows(0, n);
        multiplier -= step[n];
    }
    None
}
