//! SR1 and BFGS approximations of a Hessian, full or with limited memory.

use crate::error::Error;
use crate::linalg::vector::{all_finite, axpy, dot, norm, normalize, update};
use crate::linalg::{Operator, SymmetricMatrix};

/// Up to this many variables the matrix is stored, and remembers every step.
const FULL_MEMORY: usize = 150;

/// The steps remembered beyond that.
const PAIRS: usize = 10;

/// A multiple of the identity plus updates of rank one.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct QuasiNewton {
    bfgs: bool,
    dim: usize,
    /// The multiple of the identity that the updates start from.
    scale: f64,
    /// Steps and the changes of the gradient along them.
    pairs: Vec<[Vec<f64>; 2]>,
    /// Weights `w` and vectors `u` of the terms `w·uu'`.
    terms: Vec<(f64, Vec<f64>)>,
    matrix: Option<SymmetricMatrix>,
}

impl QuasiNewton {
    pub(crate) fn new(bfgs: bool, dim: usize, scale: f64) -> Result<Self, Error> {
        let mut fresh = Self { bfgs, dim, scale, pairs: Vec::new(), terms: Vec::new(), matrix: None };
        fresh.store()?;
        Ok(fresh)
    }

    pub(crate) fn is_sound(&self, n: usize) -> bool {
        let lengths = self.pairs.iter().flatten().chain(self.terms.iter().map(|term| &term.1)).map(Vec::len);
        lengths.chain(self.matrix.iter().map(Operator::dim)).chain([self.dim]).all(|len| len == n)
    }

    pub(crate) fn update(&mut self, step: &[f64], change: &[f64]) -> Result<(), Error> {
        if !all_finite(change) {
            return Ok(());
        }
        let (stored, first) = (self.dim <= FULL_MEMORY, self.pairs.is_empty());
        if first || !stored {
            // The scale of Shanno and Phua. It would make SR1's first denominator small, so SR1 keeps clear of it.
            let scale = term(step, change.to_vec()).0 * if self.bfgs { 1.0 } else { 1.5 };
            // The scale before the first step is a guess, so even negative curvature gives a better one.
            let scale = if first && scale < 0.0 { norm(change) / norm(step) } else { scale };
            self.scale = if scale > 0.0 && scale.is_normal() { scale } else { self.scale };
            (self.matrix, self.terms) = (None, Vec::new());
        }
        if self.pairs.len() == if stored { 1 } else { PAIRS } {
            self.pairs.remove(0);
        }
        self.pairs.push([step.to_vec(), change.to_vec()]);
        for pair in 0..self.pairs.len() {
            let terms = self.correction(&self.pairs[pair]);
            if terms.iter().all(|term| term.0.is_finite()) {
                self.terms.extend(terms);
            }
        }
        self.store()
    }

    /// The terms that make the approximation map this step to its change.
    fn correction(&self, [step, change]: &[Vec<f64>; 2]) -> Vec<(f64, Vec<f64>)> {
        let (mut predicted, mut change) = (vec![0.0; self.dim], change.clone());
        self.apply(step, &mut predicted);
        if !self.bfgs {
            axpy(-1.0, &predicted, &mut change);
            let term = term(step, change);
            let safe = dot(step, &term.1).abs() > 1e-8 * norm(step);
            return safe.then_some(term).into_iter().collect();
        }
        let mut direction = step.clone();
        normalize(&mut direction);
        let (expected, actual) = (dot(&direction, &predicted), dot(&direction, &change));
        if actual < 0.2 * expected {
            // Powell's damping keeps the matrix definite.
            let share = 0.8 * expected / (expected - actual);
            update(&predicted, &mut change, |predicted, change| share * change + (1.0 - share) * predicted);
        }
        let (weight, old) = term(step, predicted);
        if expected > 0.0 { vec![(-weight, old), term(step, change)] } else { Vec::new() }
    }

    /// Folds the terms into the matrix, where there is to be one.
    fn store(&mut self) -> Result<(), Error> {
        if self.dim <= FULL_MEMORY {
            let n = self.dim;
            let mut dense = self
                .matrix
                .as_ref()
                .map_or_else(|| nalgebra::DMatrix::identity(n, n) * self.scale, SymmetricMatrix::to_dense);
            for (weight, u) in self.terms.drain(..) {
                dense += nalgebra::DMatrix::from_fn(n, n, |i, j| weight * (u[i] * u[j]));
            }
            self.matrix = Some(SymmetricMatrix::try_from(&dense)?);
        }
        Ok(())
    }
}

/// `vv'/(step'v)` as a weight and a unit vector, which keeps the weight as large as the matrix and so within range.
fn term(step: &[f64], mut v: Vec<f64>) -> (f64, Vec<f64>) {
    let length = normalize(&mut v);
    (length / dot(step, &v), v)
}

impl Operator for QuasiNewton {
    fn dim(&self) -> usize {
        self.dim
    }

    fn apply(&self, vector: &[f64], product: &mut [f64]) {
        match &self.matrix {
            Some(matrix) => matrix.apply(vector, product),
            None => update(vector, product, |v, _| self.scale * v),
        }
        self.terms.iter().for_each(|(weight, u)| axpy(weight * dot(u, vector), u, product));
    }

    fn as_matrix(&self) -> Option<&SymmetricMatrix> {
        self.matrix.as_ref()
    }
}
