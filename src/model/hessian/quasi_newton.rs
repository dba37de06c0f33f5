//! SR1 and BFGS approximations of a Hessian, full or with limited memory.

use nalgebra::{DMatrix, DVector};

use super::{Part, Site};
use crate::error::Error;
use crate::linalg::vector::{all_finite, axpy, dot, norm, normalize, update};
use crate::linalg::{Operator, SymmetricMatrix};
use crate::model::source::Fault;

/// Up to this many variables the matrix is stored, and remembers every step.
const FULL_MEMORY: usize = 150;

/// The steps remembered beyond that.
const PAIRS: usize = 10;

/// SR1 skips an update whose vector has a smaller cosine with the step, since it would be huge.
const LEAST_COSINE: f64 = 1e-8;

/// Powell's damping keeps this share of the curvature along a step, and so the matrix definite.
const KEPT_CURVATURE: f64 = 0.2;

/// The scale of Shanno and Phua would make SR1's first denominator small, so SR1 takes this multiple of it.
const SR1_SCALE: f64 = 1.5;

/// `scale·diag(units)⁻²`, plus updates of rank one.
#[derive(Debug, Clone)]
pub(crate) struct QuasiNewton {
    pub(crate) bfgs: bool,
    pub(crate) units: Vec<f64>,
    pub(crate) scale: f64,
    /// Whether the scale is a guess, for the first step to replace.
    pub(crate) guessed: bool,
    /// The updates since it was made.
    pub(crate) age: usize,
    /// With limited memory, the steps and the changes of the gradient along them.
    pub(crate) pairs: Vec<[Vec<f64>; 2]>,
    /// Weights `w` and vectors `u` of the terms `w·uu'`.
    pub(crate) terms: Vec<(f64, Vec<f64>)>,
    pub(crate) matrix: Option<SymmetricMatrix>,
}

impl QuasiNewton {
    pub(crate) fn new(bfgs: bool, units: Vec<f64>, scale: f64, guessed: bool) -> Result<Self, Error> {
        let mut fresh =
            Self { bfgs, units, scale, guessed, age: 0, pairs: Vec::new(), terms: Vec::new(), matrix: None };
        fresh.store()?;
        Ok(fresh)
    }

    pub(crate) fn is_sound(&self, n: usize) -> bool {
        let lengths = self.pairs.iter().flatten().chain(self.terms.iter().map(|term| &term.1)).map(Vec::len);
        lengths.chain(self.matrix.iter().map(Operator::dim)).chain([self.units.len()]).all(|len| len == n)
    }

    /// The lengths of a step and of a change of the gradient, in the units.
    fn lengths(&self, step: &[f64], change: &[f64]) -> [f64; 2] {
        [(step, -1), (change, 1)].map(|(v, power)| {
            norm(&v.iter().zip(&self.units).map(|(v, unit)| v * unit.powi(power)).collect::<Vec<_>>())
        })
    }

    pub(crate) fn update(&mut self, step: &[f64], change: &[f64]) -> Result<(), Error> {
        if !all_finite(change) {
            return Ok(());
        }
        self.age = self.age.saturating_add(1);
        let limited = self.units.len() > FULL_MEMORY;
        if self.guessed || limited {
            let [step_length, change_length] = self.lengths(step, change);
            let scale = change_length / dot(step, change) * change_length * if self.bfgs { 1.0 } else { SR1_SCALE };
            // Even negative curvature says more than a guess.
            let scale = if self.guessed && scale < 0.0 { change_length / step_length } else { scale };
            self.scale = if scale > 0.0 && scale.is_normal() { scale } else { self.scale };
            (self.matrix, self.terms, self.guessed) = (None, Vec::new(), false);
        }
        self.pairs.drain(..self.pairs.len().saturating_sub(if limited { PAIRS - 1 } else { 0 }));
        self.pairs.push([step.to_vec(), change.to_vec()]);
        for pair in 0..self.pairs.len() {
            let terms = self.correction(&self.pairs[pair]);
            if terms.iter().all(|term| term.0.is_finite()) {
                self.terms.extend(terms);
            }
        }
        self.store()
    }

    /// Takes over the curvatures that were measured along steps which are conjugate for a BFGS matrix.
    pub(crate) fn correct<'a>(&mut self, measured: impl Iterator<Item = (&'a [f64], f64)>) -> Result<(), Error> {
        let mut terms = Vec::new();
        for (step, curvature) in measured {
            let predicted = self.times(step);
            let expected = dot(step, &predicted);
            let curvature = curvature.max(KEPT_CURVATURE * expected);
            let (weight, u) = term(step, predicted);
            terms.extend(Some((weight * (curvature / expected - 1.0), u)).filter(|term| term.0.is_finite()));
        }
        self.terms.extend(terms);
        self.store()
    }

    fn times(&self, vector: &[f64]) -> Vec<f64> {
        let mut product: Vec<f64> =
            vector.iter().zip(&self.units).map(|(v, unit)| self.scale / unit * (v / unit)).collect();
        self.matrix.iter().for_each(|matrix| Operator::apply(matrix, vector, &mut product));
        self.terms.iter().for_each(|(weight, u)| axpy(weight * dot(u, vector), u, &mut product));
        product
    }

    /// The terms that make the approximation map this step to its change.
    fn correction(&self, [step, change]: &[Vec<f64>; 2]) -> Vec<(f64, Vec<f64>)> {
        let (predicted, mut change) = (self.times(step), change.clone());
        if !self.bfgs {
            axpy(-1.0, &predicted, &mut change);
            let term = term(step, change);
            let safe = dot(step, &term.1).abs() > LEAST_COSINE * self.lengths(step, &term.1).iter().product::<f64>();
            return safe.then_some(term).into_iter().collect();
        }
        let mut direction = step.clone();
        normalize(&mut direction);
        let (expected, actual) = (dot(&direction, &predicted), dot(&direction, &change));
        if actual < KEPT_CURVATURE * expected {
            let share = (1.0 - KEPT_CURVATURE) * expected / (expected - actual);
            update(&predicted, &mut change, |predicted, change| share * change + (1.0 - share) * predicted);
        }
        let (weight, old) = term(step, predicted);
        if expected > 0.0 { vec![(-weight, old), term(step, change)] } else { Vec::new() }
    }

    /// Folds the terms into the matrix, where there is to be one.
    fn store(&mut self) -> Result<(), Error> {
        let n = self.units.len();
        if n <= FULL_MEMORY {
            let first =
                || DMatrix::from_diagonal(&DVector::from_fn(n, |i, _| self.scale / self.units[i] / self.units[i]));
            let mut dense = self.matrix.as_ref().map_or_else(first, SymmetricMatrix::to_dense);
            for (weight, u) in self.terms.drain(..) {
                dense += DMatrix::from_fn(n, n, |i, j| weight * (u[i] * u[j]));
            }
            (self.matrix, self.pairs) = (Some(SymmetricMatrix::try_from(&dense)?), Vec::new());
        }
        Ok(())
    }
}

/// `vv'/(step'v)` as a weight and a unit vector, which keeps the weight as large as the matrix and so within range.
fn term(step: &[f64], mut v: Vec<f64>) -> (f64, Vec<f64>) {
    let length = normalize(&mut v);
    (length / dot(step, &v), v)
}

impl Part for QuasiNewton {
    fn apply(&self, _: Site<'_>, v: &[f64], out: &mut [f64]) -> Result<(), Fault> {
        out.copy_from_slice(&self.times(v));
        Ok(())
    }

    fn stored(&self) -> Option<&SymmetricMatrix> {
        self.matrix.as_ref()
    }
}
