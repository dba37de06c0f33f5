//! An orthonormal basis `S`, with `AS`, `BS` and the problem projected onto it.

use nalgebra::{DMatrix, DVector};

use crate::error::Error;
use crate::linalg::Operator;
use crate::linalg::columns;
use crate::linalg::eigen::Eigen;
use crate::linalg::vector::{dot, normalize};
use crate::subproblem::dense::{DenseProblem, Quadratic};
use crate::subproblem::frame::ScaledProblem;

#[derive(Debug, Clone, Default)]
pub(super) struct Basis {
    /// `S`, `AS` and `BS`. For a ball the last is empty.
    columns: [Vec<Vec<f64>>; 3],
    /// `S'AS` and `S'BS`
    matrices: [DMatrix<f64>; 2],
    /// `S'a` and `S'b`
    vectors: [DVector<f64>; 2],
    spare: Vec<Vec<f64>>,
}

impl Basis {
    pub(super) fn len(&self) -> usize {
        self.columns[0].len()
    }

    pub(super) fn clear(&mut self) {
        self.columns.iter_mut().for_each(|columns| self.spare.append(columns));
        (self.matrices, self.vectors) = Default::default();
    }

    fn blank(&mut self, n: usize) -> Vec<f64> {
        self.spare.pop().filter(|vector| vector.len() == n).unwrap_or_else(|| vec![0.0; n])
    }

    /// Adds what is new in each direction, with one sweep over the matrices for two. Returns how many were added.
    pub(super) fn extend(&mut self, problem: &ScaledProblem<'_>, directions: &[&[f64]]) -> usize {
        let (n, old) = (problem.dim(), self.len());
        for direction in directions {
            let mut vector = self.blank(n);
            vector.copy_from_slice(direction);
            if self.len() < n && self.orthonormalize(&mut vector) { &mut self.columns[0] } else { &mut self.spare }
                .push(vector);
        }
        let (len, operators) = (self.len(), [&problem.hessian, &problem.constraint_hessian]);
        for (k, gradient) in [problem.gradient, problem.constraint_gradient].into_iter().enumerate() {
            self.matrices[k].resize_mut(len, len, 0.0);
            self.vectors[k].resize_vertically_mut(len, 0.0);
            if k == 1 && problem.radius.is_some() {
                self.matrices[k].fill_with_identity();
                continue;
            }
            let mut products: Vec<_> = (old..len).map(|_| self.blank(n)).collect();
            for (vectors, products) in self.columns[0][old..].chunks(2).zip(products.chunks_mut(2)) {
                match (vectors, products) {
                    ([u, v], [au, av]) => operators[k].apply_pair([u, v], [au, av]),
                    (vectors, products) => operators[k].apply(&vectors[0], &mut products[0]),
                }
            }
            self.columns[k + 1].append(&mut products);
            (old..len).for_each(|j| self.vectors[k][j] = dot(gradient, &self.columns[0][j]));
        }
        let products: Vec<&[f64]> =
            self.columns[1..].iter().flat_map(|products| products.iter().skip(old)).map(Vec::as_slice).collect();
        let parts = columns::dots(&self.columns[0], &products);
        for (index, parts) in parts.column_iter().enumerate() {
            let (matrix, j) = (&mut self.matrices[index / (len - old)], old + index % (len - old));
            (0..=j).for_each(|i| (matrix[(i, j)], matrix[(j, i)]) = (parts[i], parts[i]));
        }
        len - old
    }

    /// Turns the basis into the Ritz vectors of `A`, with fresh products. A faint curvature is then an entry of its own,
    /// where it was a difference of large ones.
    pub(super) fn align(&mut self, problem: &ScaledProblem<'_>) -> Result<(), Error> {
        let ritz = Eigen::new(self.matrices[0].clone())?.vectors;
        let vectors: Vec<_> = ritz.column_iter().map(|y| self.lift(y.as_slice(), problem.dim())).collect();
        self.clear();
        self.extend(problem, &vectors.iter().map(Vec::as_slice).collect::<Vec<_>>());
        Ok(())
    }

    /// Says whether anything is left of the vector.
    fn orthonormalize(&self, vector: &mut [f64]) -> bool {
        let mut left = normalize(vector).min(1.0).ceil();
        for _ in 0..3 {
            // A residual is orthogonal to the basis already, up to rounding.
            let parts = columns::dots(&self.columns[0], &[vector]);
            let terms = self.columns[0].iter().zip(parts.as_slice()).filter(|term| term.1.abs() > 4.0 * f64::EPSILON);
            columns::add(terms.map(|(column, part)| (&column[..], [-part])), [vector]);
            let share = normalize(vector);
            left *= share;
            if share > 0.5 || left.is_nan() || left < 1e-12 {
                break;
            }
        }
        left >= 1e-12
    }

    pub(super) fn projected(&self, problem: &ScaledProblem<'_>) -> DenseProblem {
        let sizes = [
            (problem.hessian.norm, problem.gradient_norm),
            (problem.constraint_hessian.norm, problem.constraint_gradient_norm),
        ];
        let [objective, constraint] = [0, 1].map(|k| {
            let matrix = self.matrices[k].clone();
            Quadratic::new(matrix, sizes[k].0.max(self.matrices[k].amax()), self.vectors[k].clone(), sizes[k].1)
        });
        DenseProblem {
            objective,
            constraint,
            bounds: [problem.lower, problem.upper],
            is_ball: problem.radius.is_some(),
            is_exact: false,
        }
    }

    /// `S·y`
    pub(super) fn lift(&self, y: &[f64], n: usize) -> Vec<f64> {
        let mut x = vec![0.0; n];
        self.add([([1.0, 0.0, 0.0], y)], [&mut x]);
        x
    }

    /// Adds `(weights[0]·S + weights[1]·AS + weights[2]·BS)·y` to each sum, in one pass over the basis.
    pub(super) fn add<const K: usize>(&self, mut parts: [([f64; 3], &[f64]); K], sums: [&mut [f64]; K]) {
        if self.columns[2].is_empty() {
            parts.iter_mut().for_each(|(weights, _)| weights[0] += weights[2]);
        }
        let terms = self.columns.iter().enumerate().flat_map(|(kind, columns)| {
            columns
                .iter()
                .enumerate()
                .map(move |(j, column)| (&column[..], parts.map(|(weights, y)| weights[kind] * y[j])))
        });
        columns::add(terms, sums);
    }

    /// Keeps only the span of the given combinations, without a new product. Returns the new basis in the old one.
    pub(super) fn shrink(&mut self, kept: &[DVector<f64>]) -> DMatrix<f64> {
        let mut orthonormal: Vec<DVector<f64>> = Vec::new();
        for vector in kept {
            let Some(mut vector) = vector.clone().resize_vertically(self.len(), 0.0).try_normalize(0.0) else {
                continue;
            };
            for _ in 0..2 {
                orthonormal.iter().for_each(|earlier| vector.axpy(-earlier.dot(&vector), earlier, 1.0));
            }
            orthonormal.extend(vector.try_normalize(1e-14));
        }
        let change = DMatrix::from_fn(self.len(), orthonormal.len(), |i, j| orthonormal[j][i]);
        for columns in self.columns.iter_mut().filter(|columns| !columns.is_empty()) {
            columns::rotate(columns, &change);
            self.spare.extend(columns.drain(orthonormal.len()..));
        }
        for (matrix, vector) in self.matrices.iter_mut().zip(&mut self.vectors) {
            let rotated = change.tr_mul(&(&*matrix * &change));
            (*matrix, *vector) = ((&rotated + rotated.transpose()) / 2.0, change.tr_mul(vector));
        }
        change
    }
}
