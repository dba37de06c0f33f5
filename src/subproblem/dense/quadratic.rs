//! One dense quadratic function: the values that it takes, and where.

use nalgebra::DMatrix;

use super::Vector;
use crate::error::Error;
use crate::linalg::eigen::Eigen;
use crate::linalg::roots::steps_to_boundary;
use crate::linalg::wide::{self, Wide, wide};

/// An eigenvalue this small, relative to the matrix, is zero.
pub(super) const ZERO: f64 = 1e-14;

/// A vector's part in a null space is zero if it is this small. Null vectors are less accurate than eigenvalues.
pub(super) const RANGE: f64 = 1e-11;

/// `x'·matrix·x/2 + vector'x + constant`. The sizes are those of the data it came from, which set its rounding.
#[derive(Debug, Clone)]
pub(crate) struct Quadratic {
    pub(crate) matrix: DMatrix<f64>,
    pub(crate) vector: Vector,
    constant: f64,
    pub(super) matrix_size: f64,
    pub(super) vector_size: f64,
    constant_size: f64,
}

/// A quadratic function about its centre.
pub(super) struct Shape {
    pub(super) eigen: Eigen,
    /// The shortest point that is stationary in all curved directions.
    pub(super) centre: Vector,
    /// The slope along the null space, if there is one.
    pub(super) drift: Option<Vector>,
    pub(super) least: f64,
    pub(super) most: f64,
    /// The rounding in `least` and `most`.
    pub(super) slack: f64,
    central_value: f64,
    zero: f64,
}

impl Quadratic {
    pub(crate) fn new(matrix: DMatrix<f64>, matrix_size: f64, vector: Vector, vector_size: f64) -> Self {
        Self { matrix, vector, constant: 0.0, matrix_size, vector_size, constant_size: 0.0 }
    }

    pub(crate) fn value(&self, x: &Vector) -> f64 {
        (&self.matrix * x / 2.0 + &self.vector).dot(x) + self.constant
    }

    pub(crate) fn slope(&self, x: &Vector) -> Vector {
        &self.matrix * x + &self.vector
    }

    /// The value and the slope, from double-double sums if `exact`.
    pub(super) fn at(&self, x: &Vector, exact: bool) -> (Wide, Vector) {
        if !exact {
            return (wide(self.value(x)), self.slope(x));
        }
        let mut slope: Vec<Wide> = self.vector.iter().copied().map(wide).collect();
        let linear = wide::dot(&slope, x.as_slice());
        for (column, &x) in self.matrix.column_iter().zip(x) {
            slope.iter_mut().zip(&column).for_each(|(sum, &entry)| *sum += wide(entry) * wide(x));
        }
        ((wide::dot(&slope, x.as_slice()) + linear) * wide(0.5) + wide(self.constant), wide::rounded(&slope).into())
    }

    pub(super) fn slope_size(&self, x: &Vector) -> f64 {
        self.matrix_size * x.norm() + self.vector_size
    }

    /// `self + weight·other`
    pub(super) fn plus(&self, weight: f64, other: &Self) -> Self {
        let (matrix, vector) = (&self.matrix + &other.matrix * weight, &self.vector + &other.vector * weight);
        let size = |own: f64, other: f64| own + weight.abs() * other;
        Self::new(matrix, size(self.matrix_size, other.matrix_size), vector, size(self.vector_size, other.vector_size))
    }

    /// The function of `y` at `origin + basis·y`, for orthonormal columns.
    pub(super) fn restricted(&self, origin: &Vector, basis: &DMatrix<f64>) -> Self {
        let matrix = basis.transpose() * (&self.matrix * basis);
        Self {
            matrix: (&matrix + matrix.transpose()) / 2.0,
            vector: basis.tr_mul(&self.slope(origin)),
            constant: self.value(origin),
            matrix_size: self.matrix_size,
            vector_size: self.slope_size(origin),
            constant_size: self.constant_size + self.slope_size(origin) * origin.norm(),
        }
    }

    pub(super) fn shape(&self) -> Result<Shape, Error> {
        let (eigen, zero) = (Eigen::new(self.matrix.clone())?, ZERO * self.matrix_size);
        let parts = eigen.vectors.tr_mul(&self.vector);
        let centre =
            &eigen.vectors * parts.zip_map(&eigen.values, |part, e| if e.abs() > zero { -part / e } else { 0.0 });
        let drift = &eigen.vectors * parts.zip_map(&eigen.values, |part, e| if e.abs() > zero { 0.0 } else { part });
        let noise = RANGE * self.vector_size + ZERO * self.matrix_size * centre.norm();
        let drift = (drift.norm() > noise).then_some(drift);
        let central_value = self.value(&centre);
        let end = |sign: f64| {
            let open = drift.is_some() || eigen.values.iter().any(|e| sign * e > zero);
            if open { sign * f64::INFINITY } else { central_value }
        };
        let slack = ZERO * (self.constant_size + self.slope_size(&centre) * centre.norm());
        Ok(Shape { least: end(-1.0), most: end(1.0), eigen, centre, drift, slack, central_value, zero })
    }
}

impl Shape {
    pub(super) fn null_space(&self) -> DMatrix<f64> {
        self.eigen.vectors_where(|e| e.abs() <= self.zero)
    }

    pub(super) fn is_linear(&self) -> bool {
        self.eigen.values.iter().all(|e| e.abs() <= self.zero)
    }

    pub(super) fn misses(&self, [lower, upper]: [f64; 2]) -> bool {
        upper < self.least - self.slack || lower > self.most + self.slack
    }

    /// Whether only an extreme value lies within the bounds.
    pub(super) fn touches(&self, [lower, upper]: [f64; 2]) -> bool {
        !self.is_linear() && (upper <= self.least + self.slack || lower >= self.most - self.slack)
    }

    /// The unit eigenvector that curves most in the direction of `sign`, with its curvature, if any does.
    pub(super) fn steepest(&self, sign: f64) -> Option<(Vector, f64)> {
        let end = if sign < 0.0 { 0 } else { self.centre.len().checked_sub(1)? };
        let curvature = *self.eigen.values.get(end)?;
        (sign * curvature > self.zero).then(|| (self.eigen.vectors.column(end).into_owned(), curvature))
    }

    /// A direction in which the function falls without end.
    pub(super) fn way_down(&self) -> Option<Vector> {
        self.steepest(-1.0).map(|(direction, _)| direction).or(self.drift.as_ref().map(|drift| -drift))
    }

    /// A point near the centre whose value is within the bounds.
    pub(super) fn point_within(&self, bounds: [f64; 2]) -> Option<Vector> {
        let excess = self.central_value - self.central_value.clamp(bounds[0], bounds[1]);
        if excess.abs() <= self.slack {
            return Some(self.centre.clone());
        }
        let curved = self
            .steepest(-excess.signum())
            .and_then(|(direction, curvature)| Some(direction * steps_to_boundary(curvature, 0.0, excess)?[0]));
        let straight = self.drift.as_ref().map(|drift| drift * (-excess / drift.norm_squared()));
        curved.into_iter().chain(straight).min_by(|a, b| a.norm().total_cmp(&b.norm())).map(|step| step + &self.centre)
    }
}
