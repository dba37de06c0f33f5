//! Shows from a few Jacobians that the second-order term cannot make a saddle of a minimizer of `J'WJ`.
//!
//! With `J'WJ = LL'` and the term `S`, the Hessian is definite if `K = L⁻¹SL⁻ᵀ` has no eigenvalue below −1. After `k`
//! Lanczos steps from `w`, an eigenvector `u` for one below `−c` would have `|u'w|·det(T + cI) ≤ ‖w‖·β₁…βₖ`. A random
//! `w` is rarely that close to orthogonal, and `β` falls as fast as `K` is small.

use nalgebra::DVector;

use crate::linalg::vector::{axpy, dot, normalize, randomize};
use crate::method::quadratic::Model;
use crate::method::survey::visible_rise;
use crate::model::hessian::Probe;
use crate::model::source::Fault;

/// The term may take away this share of the curvature. A Newton step is then at most twice the model's.
const MOST_LOST: f64 = 0.5;

/// About the chance that a start misses an eigenvector.
const FAILURE_PROBABILITY: f64 = 1e-6;

/// A term that needs more steps than these is not small.
const STEPS: usize = 12;

/// Whether the model's being definite shows that the Hessian is.
pub(in crate::method) fn is_second_order_harmless(model: Model<'_>) -> Result<bool, Fault> {
    let Some(squares) = model.quadratic.hessian.squares.as_ref().filter(|_| !model.point.refined) else {
        return Ok(true);
    };
    let curved = model.site().linearization.is_some_and(|part| !part.linear);
    let gram = squares.gram.matrix.as_ref().filter(|_| squares.gram.is_faithful() && !curved);
    let Some(factor) = gram.and_then(|gram| gram.to_dense().cholesky()) else { return Ok(false) };
    let (factor, n) = (factor.l_dirty(), model.point.x.len());
    // A secant estimate that is far too large would make any step short, so the step without it must gain nothing either.
    let mut whitened = DVector::from_column_slice(&model.point.lagrangian_gradient);
    factor.solve_lower_triangular_mut(&mut whitened);
    if squares.second_order().in_use && whitened.norm_squared() > visible_rise(model) {
        return Ok(false);
    }
    let probe = model.means().guiding(model.point, None, |guide| Probe::new(model.context.evaluator, squares, guide));
    let (mut next, mut basis) = (Vec::new(), Vec::<Vec<f64>>::new());
    randomize(0x5ec0, n, &mut next);
    let (mut bound, mut coupling, mut pivot) = (normalize(&mut next), 0.0, 1.0);
    for _ in 0..n.min(STEPS) {
        let mut vector = DVector::from_column_slice(&next);
        factor.tr_solve_lower_triangular_mut(&mut vector);
        vector = probe.product(vector.as_slice())?.into();
        factor.solve_lower_triangular_mut(&mut vector);
        pivot = dot(&next, vector.as_slice()) + MOST_LOST - coupling * coupling / pivot;
        if pivot <= 0.0 || pivot.is_nan() {
            return Ok(false);
        }
        basis.push(std::mem::replace(&mut next, vector.data.into()));
        basis.iter().for_each(|earlier| axpy(-dot(earlier, &next), earlier, &mut next));
        coupling = normalize(&mut next);
        bound *= coupling / pivot;
        if bound <= FAILURE_PROBABILITY || basis.len() == n {
            return Ok(true);
        }
    }
    Ok(false)
}
