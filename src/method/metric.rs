//! The shape of the trust region.

use crate::error::Error;
use crate::linalg::vector::{assign, dot, ldexp_all, norm, update};
use crate::linalg::whitening::Whitening;
use crate::linalg::{Operator, SymmetricMatrix};
use crate::subproblem::{Auto, Request, Subproblem, SubproblemSolver};

/// The matrix `M` of the trust region `s'Ms ≤ Δ²`.
///
/// For a function of `x`, see [`Minimize::metric`](crate::Minimize::metric) and [`WithMetric`](crate::model::WithMetric).
#[derive(Debug, Clone, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Scaling {
    /// The identity, or the variables' measured sizes if those differ more than a thousandfold. `Adaptive` once a run
    /// stalls, or has taken 50 iterations on a stored Hessian without constraints.
    #[default]
    Auto,
    /// A ball.
    Identity,
    /// `diag(sizes)⁻²`. The sizes also bound the steps of differences.
    TypicalSizes(Vec<f64>),
    /// A diagonal that follows the Hessian's.
    Adaptive,
    /// A matrix. If it is not definite, each step solves a generalized subproblem, and the matrix is shifted toward
    /// definiteness when that is unbounded, the solver does not take it, or its step is rejected.
    ///
    /// With constraints the shift is always complete, and with a sparse Jacobian only the diagonal is used.
    Matrix(SymmetricMatrix),
}

/// The shares of its lowest eigenvalue that an indefinite metric is shifted by, before it is made definite.
const PARTIAL_SHIFTS: [f64; 2] = [0.0, 0.7];

/// The metric at one point.
#[derive(Debug, Clone, Default)]
pub(super) struct Metric {
    /// The factors that take scaled variables to the user's; empty for the identity.
    pub(super) sizes: Vec<f64>,
    full: Option<Box<Full>>,
}

#[derive(Debug, Clone)]
struct Full {
    given: SymmetricMatrix,
    /// The matrix after each partial shift; empty if it is definite.
    indefinite: Vec<SymmetricMatrix>,
    definite: SymmetricMatrix,
    whitening: Whitening,
    /// Whether the subproblem gets the matrix. If not, the variables are changed to make it a ball.
    handed_over: bool,
}

impl Metric {
    pub(super) fn set_diagonal(&mut self, sizes: &[f64]) {
        assign(sizes, &mut self.sizes);
        self.full = None;
    }

    pub(super) fn set_matrix(&mut self, matrix: &SymmetricMatrix, handed_over: bool) -> Result<(), Error> {
        self.sizes.clear();
        if self.full.as_ref().is_some_and(|full| full.given == *matrix) {
            return Ok(());
        }
        let (given, mut whitening) = (matrix.clone(), Whitening::default());
        let (mut indefinite, mut definite) = (Vec::new(), given.clone());
        if let Err(error) = whitening.factorize(matrix) {
            if !matches!(error, Error::Invalid { .. }) {
                return Err(error);
            }
            let (zeros, rough) = (vec![0.0; matrix.dim()], Request::new().with_tolerance(1e-3));
            let depth = -2.0 * Auto::new().solve_with(&Subproblem::ball(matrix, &zeros, 1.0), &rough)?.value();
            let shifted = |shift: f64| matrix.mapped(shift, |_, _, value| value);
            indefinite = PARTIAL_SHIFTS.iter().map(|share| shifted(share * depth)).collect::<Result<_, _>>()?;
            definite = shifted(depth + if matrix.norm() > 0.0 { 0.1 * matrix.norm() } else { 1.0 })?;
            whitening.factorize(&definite)?;
        }
        self.full = Some(Box::new(Full { given, indefinite, definite, whitening, handed_over }));
        Ok(())
    }

    /// Keeps only the diagonal of a full metric.
    pub(super) fn keep_diagonal(&mut self) {
        if let Some(full) = self.full.take() {
            self.sizes = (0..full.definite.dim()).map(|i| full.definite.diagonal_entry(i).sqrt().recip()).collect();
        }
    }

    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        self.sizes == other.sizes
            && self.full.as_ref().map(|full| &full.given) == other.full.as_ref().map(|full| &full.given)
    }

    pub(super) fn is_full(&self) -> bool {
        self.full.is_some()
    }

    fn handed_over(&self) -> Option<&Full> {
        self.full.as_deref().filter(|full| full.handed_over)
    }

    fn whitened(&self) -> Option<&Full> {
        self.full.as_deref().filter(|full| !full.handed_over)
    }

    /// The subproblem's metric after so many shifts, while that is indefinite.
    pub(super) fn indefinite(&self, shift: u8) -> Option<&SymmetricMatrix> {
        self.handed_over()?.indefinite.get(usize::from(shift))
    }

    /// The subproblem's definite metric, unless it is the identity.
    pub(super) fn definite(&self) -> Option<&SymmetricMatrix> {
        Some(&self.handed_over()?.definite)
    }

    /// The length of a step in the subproblem's variables.
    pub(super) fn length(&self, step: &[f64]) -> f64 {
        self.definite().map_or_else(|| norm(step), |metric| square(metric, step).max(0.0).sqrt())
    }

    /// Takes a step from scaled variables to the user's.
    pub(super) fn step_to_user(&self, step: &mut [f64]) {
        if let Some(full) = self.whitened() {
            full.whitening.point_from_ball(step, &mut Vec::new());
            ldexp_all(step, -full.whitening.exponent());
        } else if !self.sizes.is_empty() {
            update(&self.sizes, step, |size, step| size * step);
        }
    }

    /// Takes a gradient from the user's variables to scaled ones.
    pub(super) fn gradient_to_scaled(&self, gradient: &mut [f64]) {
        if let Some(full) = self.whitened() {
            full.whitening.gradient_to_ball(gradient, &mut Vec::new());
            ldexp_all(gradient, -full.whitening.exponent());
        } else {
            self.step_to_user(gradient);
        }
    }

    /// The inner product of two steps, if the metric is diagonal, and else the plain one.
    pub(super) fn inner(&self, u: &[f64], v: &[f64]) -> f64 {
        if self.sizes.is_empty() {
            dot(u, v)
        } else {
            (0..u.len()).map(|i| u[i] / self.sizes[i] * (v[i] / self.sizes[i])).sum()
        }
    }

    /// The length of a gradient in scaled variables, if the metric is diagonal, and else the plain one.
    pub(super) fn gradient_length(&self, gradient: &[f64]) -> f64 {
        let scaled =
            || gradient.iter().zip(&self.sizes).fold(0.0, |length, (entry, size)| f64::hypot(length, entry * size));
        if self.sizes.is_empty() { norm(gradient) } else { scaled() }
    }

    /// Undoes [`step_to_user`](Self::step_to_user).
    pub(super) fn step_to_scaled(&self, step: &mut [f64]) {
        if let Some(full) = self.whitened() {
            ldexp_all(step, full.whitening.exponent());
            full.whitening.point_to_ball(step, &mut Vec::new());
        } else if !self.sizes.is_empty() {
            update(&self.sizes, step, |size, step| step / size);
        }
    }

    /// Undoes [`gradient_to_scaled`](Self::gradient_to_scaled).
    pub(super) fn gradient_to_user(&self, gradient: &mut [f64]) {
        if let Some(full) = self.whitened() {
            ldexp_all(gradient, full.whitening.exponent());
            full.whitening.gradient_from_ball(gradient, &mut Vec::new());
        } else {
            self.step_to_scaled(gradient);
        }
    }

    /// The length in the trust region's norm of a step in the user's variables.
    pub(super) fn user_length(&self, step: &[f64]) -> f64 {
        match &self.full {
            Some(full) => square(&full.definite, step).max(0.0).sqrt(),
            None if self.sizes.is_empty() => norm(step),
            None => step.iter().zip(&self.sizes).fold(0.0, |length, (step, size)| f64::hypot(length, step / size)),
        }
    }
}

/// `v'Mv`
pub(super) fn square(matrix: &dyn Operator, v: &[f64]) -> f64 {
    let mut product = vec![0.0; v.len()];
    matrix.apply(v, &mut product);
    dot(v, &product)
}
