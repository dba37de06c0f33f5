//! The change of variables `u = R'x`, with `M = RR'`, that turns the ellipsoid of a metric `M` into a ball.

use super::cholesky::Cholesky;
use super::vector::{assign, axpy, dot, exponent, ldexp, normalize, randomize};
use super::{Operator, SymmetricMatrix};
use crate::error::Error;

/// `R` for the metric divided by `4^exponent`, which has a norm near one. In terms of its Cholesky factor, `R = P'L`.
#[derive(Debug, Clone, Default)]
pub(crate) struct Whitening {
    cholesky: Cholesky,
    exponent: i32,
}

impl Whitening {
    pub(crate) fn factorize(&mut self, metric: &SymmetricMatrix) -> Result<(), Error> {
        self.exponent = exponent(metric.norm()).unwrap_or(0).div_euclid(2).max(-510);
        let terms = [(self.weight(), metric)];
        self.cholesky.analyze(&terms, true)?;
        if self.cholesky.factorize(&terms, 0.0) {
            return Ok(());
        }
        let least = (0..metric.dim()).map(|i| metric.diagonal_entry(i)).fold(f64::INFINITY, f64::min);
        let value = format!("not positive definite (its least diagonal entry is {least:e})");
        Err(Error::invalid("metric", value, "make it definite, or state the problem with a general constraint"))
    }

    pub(crate) fn exponent(&self) -> i32 {
        self.exponent
    }

    /// What the metric was multiplied by.
    pub(crate) fn weight(&self) -> f64 {
        ldexp(1.0, -2 * self.exponent)
    }

    /// `v ← R⁻¹v`, which takes a gradient to the ball's variables.
    pub(crate) fn gradient_to_ball(&self, v: &mut [f64], scratch: &mut Vec<f64>) {
        self.permute(v, scratch, false);
        for j in 0..v.len() {
            v[j] /= self.pivot(j);
            self.add_column(j, -v[j], v);
        }
    }

    /// `v ← Rv`
    pub(crate) fn gradient_from_ball(&self, v: &mut [f64], scratch: &mut Vec<f64>) {
        for j in (0..v.len()).rev() {
            self.add_column(j, v[j], v);
            v[j] *= self.pivot(j);
        }
        self.permute(v, scratch, true);
    }

    /// `v ← R'v`, which takes a point to the ball's variables.
    pub(crate) fn point_to_ball(&self, v: &mut [f64], scratch: &mut Vec<f64>) {
        self.permute(v, scratch, false);
        for j in 0..v.len() {
            v[j] = v[j] * self.pivot(j) + self.dot_column(j, v);
        }
    }

    /// `v ← R'⁻¹v`
    pub(crate) fn point_from_ball(&self, v: &mut [f64], scratch: &mut Vec<f64>) {
        for j in (0..v.len()).rev() {
            v[j] = (v[j] - self.dot_column(j, v)) / self.pivot(j);
        }
        self.permute(v, scratch, true);
    }

    /// About the norm of the inverse of the metric, scaled to a unit diagonal. The change of variables magnifies
    /// rounding by as much.
    pub(crate) fn condition(&self, metric: &SymmetricMatrix) -> f64 {
        let (mut v, mut scratch, mut growth) = (Vec::new(), Vec::new(), 1.0);
        randomize(0xc04d, metric.dim(), &mut v);
        // Two steps of the power method.
        for _ in 0..2 {
            normalize(&mut v);
            self.point_from_ball(&mut v, &mut scratch);
            v.iter_mut().enumerate().for_each(|(i, v)| *v *= self.weight() * metric.diagonal_entry(i));
            self.gradient_to_ball(&mut v, &mut scratch);
            growth = normalize(&mut v);
        }
        growth.max(1.0)
    }

    fn pivot(&self, j: usize) -> f64 {
        self.cholesky.factor_column(j).0[0]
    }

    /// Adds `factor` times the part of column `j` below the diagonal.
    fn add_column(&self, j: usize, factor: f64, v: &mut [f64]) {
        match self.cholesky.factor_column(j) {
            (values, Some(rows)) => rows.iter().zip(values).skip(1).for_each(|(&i, value)| v[i] += factor * value),
            (values, None) => axpy(factor, &values[1..], &mut v[j + 1..j + values.len()]),
        }
    }

    fn dot_column(&self, j: usize, v: &[f64]) -> f64 {
        match self.cholesky.factor_column(j) {
            (values, Some(rows)) => rows.iter().zip(values).skip(1).map(|(&i, value)| v[i] * value).sum(),
            (values, None) => dot(&values[1..], &v[j + 1..j + values.len()]),
        }
    }

    fn permute(&self, v: &mut [f64], scratch: &mut Vec<f64>, back: bool) {
        let Some(order) = self.cholesky.permutation() else { return };
        assign(v, scratch);
        for (row, &variable) in order.iter().enumerate() {
            if back { v[variable] = scratch[row] } else { v[row] = scratch[variable] }
        }
    }
}
