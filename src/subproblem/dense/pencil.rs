//! The search for a definite combination of `A` and `B`, and the basis that diagonalizes both.

use nalgebra::DMatrix;

use super::quadratic::ZERO;
use super::{DenseProblem, Vector};
use crate::error::Error;
use crate::linalg::eigen::Eigen;
use crate::linalg::roots::steps_to_boundary;

/// The matrices `(1 − |t|)A/‖A‖ + tB/‖B‖`, for those signs of `t` that the bounds allow a multiplier.
pub(super) struct Pencil<'a> {
    a: &'a DMatrix<f64>,
    b: &'a DMatrix<f64>,
    sizes: [f64; 2],
    bounds: [f64; 2],
}

pub(super) struct Combination {
    t: f64,
    eigen: Eigen,
    /// The lowest eigenvectors on either side of the best `t`.
    neighbours: Vec<Vector>,
}

/// For a unit vector `v`, the line `t ↦ v'K(t)v`, which lies above the lowest eigenvalue.
struct Tangent {
    t: f64,
    value: f64,
    slope: f64,
    vector: Vector,
}

impl Combination {
    pub(super) fn least(&self) -> f64 {
        self.eigen.values[0]
    }

    /// Directions of least curvature. Those with `v'Bv = 0`, between neighbours that differ in its sign, come first.
    pub(super) fn directions(&self, b: &DMatrix<f64>) -> Vec<Vector> {
        let pairs =
            self.neighbours.iter().enumerate().flat_map(|(k, u)| self.neighbours[..k].iter().map(move |v| (u, v)));
        let mut directions: Vec<Vector> = pairs.flat_map(|(u, v)| isotropic(b, u, v)).collect();
        directions.push(self.eigen.vectors.column(0).into_owned());
        directions.extend(self.neighbours.iter().cloned());
        directions
    }
}

/// The combinations `d` of `u` and `v` with `d'Bd = 0`.
pub(super) fn isotropic(b: &DMatrix<f64>, u: &Vector, v: &Vector) -> Vec<Vector> {
    let bv = b * v;
    let steps = steps_to_boundary(v.dot(&bv), u.dot(&bv), u.dot(&(b * u)) / 2.0);
    steps.into_iter().flatten().filter(|step| step.is_finite()).map(|step| u + v * step).collect()
}

impl<'a> Pencil<'a> {
    pub(super) fn new(problem: &'a DenseProblem, bounds: [f64; 2]) -> Self {
        let sizes =
            [&problem.objective, &problem.constraint].map(|f| if f.matrix_size > 0.0 { f.matrix_size } else { 1.0 });
        Self { a: &problem.objective.matrix, b: &problem.constraint.matrix, sizes, bounds }
    }

    pub(super) fn admits(&self, multiplier: f64) -> bool {
        multiplier == 0.0 || self.bounds[usize::from(multiplier > 0.0)].is_finite()
    }

    /// The multiplier of a combination, unless that is `B` alone.
    pub(super) fn multiplier(&self, combination: &Combination) -> Option<f64> {
        let t = if combination.t.abs() <= 10.0 * ZERO { 0.0 } else { combination.t };
        (t.abs() < 1.0 - 1e-10).then(|| t / (1.0 - t.abs()) * (self.sizes[0] / self.sizes[1]))
    }

    fn at(&self, t: f64) -> Result<Combination, Error> {
        let eigen = Eigen::new(self.a * ((1.0 - t.abs()) / self.sizes[0]) + self.b * (t / self.sizes[1]))?;
        Ok(Combination { t, eigen, neighbours: Vec::new() })
    }

    /// A combination whose lowest eigenvalue is within a factor of the highest there is, or is that one if it is zero.
    pub(super) fn most_definite(&self, decompositions: &mut u64) -> Result<Combination, Error> {
        let mut best: Option<Combination> = None;
        for side in [1.0, -1.0].into_iter().filter(|&side| self.admits(side)) {
            let mut found = self.search(side, decompositions)?;
            if found.least() > 1e-3 {
                return Ok(found);
            }
            if let Some(other) = best {
                // Of two semidefinite combinations, one with a finite multiplier decides.
                let rank = |c: &Combination| if c.least().abs() > ZERO { c.least() } else { -ZERO * c.t.abs() };
                let mut pair = [other, found];
                pair.sort_by(|a, b| rank(b).total_cmp(&rank(a)));
                let [better, worse] = pair;
                found = better;
                found.neighbours.extend(worse.neighbours);
            }
            best = Some(found);
        }
        match best {
            Some(best) if best.least().abs() <= ZERO => self.sharpen(best),
            Some(best) => Ok(best),
            None => self.at(0.0),
        }
    }

    /// Where the lowest eigenvalue only touches zero, its slope is too flat to place the one semidefinite combination
    /// exactly. It is `A` or `B` alone if that will do, and else the one in which all the smallest eigenvalues vanish.
    fn sharpen(&self, best: Combination) -> Result<Combination, Error> {
        let null = best.eigen.vectors_where(|e| e <= 1e-6);
        let slopes = null.transpose() * (self.b / self.sizes[1] - self.a * (best.t.signum() / self.sizes[0])) * &null;
        let change = -slopes.diagonal().dot(&best.eigen.values.rows(0, null.ncols())) / slopes.norm_squared();
        for t in [0.0, best.t.signum(), best.t + change]
            .into_iter()
            .filter(|&t| (t - best.t).abs() <= 1e-5 && t.abs() <= 1.0 && self.admits(t))
        {
            let sharper = self.at(t)?;
            if sharper.least() >= -ZERO {
                return Ok(Combination { neighbours: best.neighbours, ..sharper });
            }
        }
        Ok(best)
    }

    /// Maximizes the lowest eigenvalue, which is concave in `|t|`, by cutting planes and bisection in turn.
    fn search(&self, side: f64, decompositions: &mut u64) -> Result<Combination, Error> {
        let mut ends: [Option<Tangent>; 2] = [None, None];
        let (mut t, mut round) = (0.5, 0);
        loop {
            *decompositions += 1;
            round += 1;
            let mut here = self.at(side * t)?;
            let vector = here.eigen.vectors.column(0).into_owned();
            let [a, b] = [self.a, self.b].map(|matrix| vector.dot(&(matrix * &vector)));
            let (value, slope) = (here.least(), side * b / self.sizes[1] - a / self.sizes[0]);
            ends[usize::from(slope <= 0.0)] = Some(Tangent { t, value, slope, vector });
            let (next, ceiling, width) = match &ends {
                [Some(left), Some(right)] => {
                    let width = right.t - left.t;
                    let offset = ((right.value - left.value - right.slope * width) / (left.slope - right.slope))
                        .clamp(0.0, width);
                    let next = if round % 2 == 0 && offset > 0.0 && offset < width { offset } else { width / 2.0 };
                    (left.t + next, left.value + left.slope * offset, width)
                }
                [Some(left), None] => (1.0, left.value + left.slope * (1.0 - t), 1.0 - t),
                [None, _] => (0.0, value - slope * t, t),
            };
            let decided = (value > ZERO && value >= ceiling / 8.0) || (ceiling < -ZERO && value >= 2.0 * ceiling);
            if decided || width <= f64::EPSILON || slope.abs() <= f64::EPSILON || round == 120 {
                here.neighbours = ends.into_iter().flatten().map(|end| end.vector).collect();
                if let ([left, right], true) = (&here.neighbours[..], value <= ZERO) {
                    // Between them lie the vectors whose lines are level, and so negative for every `t`.
                    let level = isotropic(&(self.b * (side / self.sizes[1]) - self.a / self.sizes[0]), left, right);
                    here.neighbours.extend(level);
                }
                return Ok(here);
            }
            t = next;
        }
    }

    /// A basis `T` with `T'AT = diag(alpha)` and `T'BT = diag(beta)`, from a definite combination.
    pub(super) fn diagonalize(&self, definite: &Combination) -> Result<(DMatrix<f64>, Vector, Vector), Error> {
        let mut basis = definite.eigen.vectors.clone();
        basis.column_iter_mut().zip(&definite.eigen.values).for_each(|(mut column, value)| column /= value.sqrt());
        // Diagonalizing the matrix with the smaller weight diagonalizes the other without cancellation.
        let minor = if definite.t.abs() <= 0.5 { self.b } else { self.a };
        basis = &basis * Eigen::new(basis.transpose() * (minor * &basis))?.vectors;
        let diagonal = |matrix: &DMatrix<f64>, size: f64| {
            let product = matrix * &basis;
            Vector::from_fn(basis.ncols(), |j, _| {
                let entry = product.column(j).dot(&basis.column(j));
                if entry.abs() > ZERO * size * basis.column(j).norm_squared() { entry } else { 0.0 }
            })
        };
        let (alpha, beta) = (diagonal(self.a, self.sizes[0]), diagonal(self.b, self.sizes[1]));
        Ok((basis, alpha, beta))
    }

    /// An orthonormal basis of what both matrices map to zero, which lies in a semidefinite combination's null space.
    pub(super) fn common_null_space(&self, semidefinite: &Combination) -> DMatrix<f64> {
        // A wide net: an eigenvector is mixed with those whose eigenvalues are near.
        let null = semidefinite.eigen.vectors_where(|e| e <= 1e-3);
        let n = null.nrows();
        let mut images = DMatrix::zeros(2 * n, null.ncols());
        images.rows_mut(0, n).copy_from(&(self.a * &null / self.sizes[0]));
        images.rows_mut(n, n).copy_from(&(self.b * &null / self.sizes[1]));
        let Some(svd) = images.try_svd(false, true, f64::EPSILON, 1000 + 100 * n) else { return DMatrix::zeros(n, 0) };
        let chosen: Vec<usize> = (0..null.ncols()).filter(|&k| svd.singular_values[k] <= 100.0 * ZERO).collect();
        svd.v_t.map_or(DMatrix::zeros(n, 0), |v_t| null * v_t.select_rows(&chosen).transpose())
    }
}
