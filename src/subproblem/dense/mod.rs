//! The complete analysis of a dense subproblem, after Section 2 and Appendix A of Jiang and Li (2019).

mod escape;
mod faint;
mod pencil;
mod quadratic;
mod secular;

use nalgebra::{DMatrix, DVector};

use self::pencil::{Combination, Pencil};
pub(super) use self::quadratic::Quadratic;
use self::quadratic::{RANGE, Shape, ZERO};
use self::secular::Diagonal;
pub(super) use self::secular::{Root, about_definite};
use super::frame::ScaledProblem;
use crate::error::Error;
use crate::linalg::eigen::Eigen;
use crate::linalg::wide;

type Vector = DVector<f64>;

/// The solves of one diagonal problem. Each gains the digits that the basis has.
const REFINEMENTS: usize = 3;

/// Minimize `objective` with `constraint` between the bounds.
#[derive(Debug, Clone)]
pub(super) struct DenseProblem {
    pub(super) objective: Quadratic,
    pub(super) constraint: Quadratic,
    pub(super) bounds: [f64; 2],
    /// Whether `B = I` and `b = 0`.
    pub(super) is_ball: bool,
    /// Whether the entries are the problem's own, and no projection of them. Only then do exact sums pay.
    pub(super) is_exact: bool,
}

#[derive(Debug, Clone)]
pub(crate) enum Outcome {
    /// Without a multiplier, no point is strictly feasible, or the constraint is a slab.
    Minimizer {
        x: Vector,
        multiplier: Option<f64>,
        hard: bool,
    },
    /// The origin, direction and correction of a curve.
    Unbounded([Vector; 3]),
    Infeasible(Vector),
    Unattained {
        x: Vector,
        multiplier: f64,
    },
}

impl Outcome {
    /// The outcome in the variables `origin + basis·x`.
    fn lifted(self, origin: &Vector, basis: &DMatrix<f64>) -> Self {
        let lift = |x: Vector| origin + basis * x;
        match self {
            Self::Minimizer { x, multiplier, hard } => Self::Minimizer { x: lift(x), multiplier, hard },
            Self::Unbounded([x, direction, correction]) => {
                Self::Unbounded([lift(x), basis * direction, basis * correction])
            }
            Self::Infeasible(x) => Self::Infeasible(lift(x)),
            Self::Unattained { x, multiplier } => Self::Unattained { x: lift(x), multiplier },
        }
    }
}

/// What the minimizers of the Lagrangian at one multiplier offer.
enum AtMultiplier {
    Feasible(Vector),
    NoneFeasible(Vector),
    /// The Lagrangian is unbounded; its shape tells where.
    NoMinimizer(Box<Shape>),
}

impl DenseProblem {
    pub(super) fn new(problem: &ScaledProblem<'_>) -> Self {
        let quadratic = |matrix: DMatrix<f64>, vector: &[f64], norm: f64| {
            let size = norm.max(matrix.amax());
            let vector = Vector::from_column_slice(vector);
            Quadratic::new(matrix, size, vector.clone(), vector.norm())
        };
        let (a, b) = (&problem.hessian, &problem.constraint_hessian);
        Self {
            objective: quadratic(a.to_dense(), problem.gradient, a.norm),
            constraint: quadratic(b.to_dense(), problem.constraint_gradient, b.norm),
            bounds: [problem.lower, problem.upper],
            is_ball: problem.radius.is_some(),
            is_exact: true,
        }
    }

    fn dim(&self) -> usize {
        self.objective.vector.len()
    }

    /// `decompositions` counts the eigendecompositions of the search for a definite combination and after it.
    pub(super) fn solve(&self, decompositions: &mut u64) -> Result<Outcome, Error> {
        *decompositions += 1;
        if self.is_ball {
            let Eigen { values, vectors } = faint::resolved(&self.objective.matrix)?;
            return Ok(self.solve_diagonal(&vectors, values, Vector::repeat(self.dim(), 1.0), self.bounds));
        }
        let shape = self.constraint.shape()?;
        if shape.misses(self.bounds) {
            return Ok(Outcome::Infeasible(shape.centre));
        }
        if shape.touches(self.bounds) {
            return self.solve_on_flat(&shape);
        }
        // A bound that the constraint cannot cross has no multiplier.
        let [lower, upper] = self.bounds;
        let bounds = [
            if lower <= shape.least + shape.slack { f64::NEG_INFINITY } else { lower },
            if upper >= shape.most - shape.slack { f64::INFINITY } else { upper },
        ];
        if shape.is_linear() && bounds.iter().all(|bound| bound.is_finite()) {
            return self.solve_slab(&shape, decompositions);
        }
        let pencil = Pencil::new(self, bounds);
        let best = pencil.most_definite(decompositions)?;
        if best.least() > ZERO {
            *decompositions += 1;
            let (basis, alpha, beta) = pencil.diagonalize(&best)?;
            return Ok(self.solve_diagonal(&basis, alpha, beta, bounds));
        }
        if best.least() < -ZERO {
            return self.escape(&shape, best.directions(&self.constraint.matrix), None);
        }
        self.solve_semidefinite(&shape, &pencil, &best, decompositions)
    }

    /// No combination is definite, but one is semidefinite: the matrices share a null space, or it is the only one.
    fn solve_semidefinite(
        &self,
        shape: &Shape,
        pencil: &Pencil<'_>,
        best: &Combination,
        decompositions: &mut u64,
    ) -> Result<Outcome, Error> {
        let null = pencil.common_null_space(best);
        let [a, b] = [&self.objective, &self.constraint].map(|function| &null * null.tr_mul(&function.vector));
        let multiplier = if b.norm() > RANGE * self.constraint.vector_size {
            // The Lagrangian is linear there, and must be constant.
            let cancelled = a.norm() <= RANGE * self.objective.vector_size;
            Some(if cancelled { 0.0 } else { -a.dot(&b) / b.norm_squared() })
        } else if a.norm() > RANGE * self.objective.vector_size {
            None
        } else if null.ncols() == self.dim() {
            Some(0.0)
        } else if null.ncols() > 0 {
            let (origin, rest) =
                (Vector::zeros(self.dim()), Eigen::new(&null * null.transpose())?.vectors_where(|e| e < 0.5));
            return Ok(self.restricted(&origin, &rest).solve(decompositions)?.lifted(&origin, &rest));
        } else {
            pencil.multiplier(best)
        };
        let mut directions = vec![-a];
        directions.extend(best.directions(&self.constraint.matrix));
        let Some(multiplier) = multiplier.filter(|&multiplier| pencil.admits(multiplier)) else {
            return self.escape(shape, directions, None);
        };
        match self.at_multiplier(multiplier)? {
            AtMultiplier::Feasible(x) => Ok(Outcome::Minimizer { x, multiplier: Some(multiplier), hard: true }),
            AtMultiplier::NoneFeasible(x) => Ok(Outcome::Unattained { x, multiplier }),
            AtMultiplier::NoMinimizer(lagrangian) => self.escape(shape, directions, Some(&lagrangian)),
        }
    }

    fn at_multiplier(&self, multiplier: f64) -> Result<AtMultiplier, Error> {
        let lagrangian = self.objective.plus(multiplier, &self.constraint).shape()?;
        if lagrangian.least == f64::NEG_INFINITY {
            return Ok(AtMultiplier::NoMinimizer(Box::new(lagrangian)));
        }
        let null = lagrangian.null_space();
        let level = self.constraint.restricted(&lagrangian.centre, &null).shape()?;
        let wanted = match multiplier {
            0.0 => self.bounds,
            _ => [self.bounds[usize::from(multiplier > 0.0)]; 2],
        };
        Ok(match level.point_within(wanted) {
            Some(along) => AtMultiplier::Feasible(lagrangian.centre + null * along),
            None => AtMultiplier::NoneFeasible(lagrangian.centre),
        })
    }

    /// The constraint only touches a bound, so the feasible points are its centre plus its null space.
    fn solve_on_flat(&self, constraint: &Shape) -> Result<Outcome, Error> {
        let null = constraint.null_space();
        let objective = self.objective.restricted(&constraint.centre, &null).shape()?;
        let outcome = match objective.way_down() {
            Some(direction) => Outcome::Unbounded([objective.centre, direction, Vector::zeros(null.ncols())]),
            None => Outcome::Minimizer { x: objective.centre, multiplier: None, hard: false },
        };
        Ok(outcome.lifted(&constraint.centre, &null))
    }

    /// Two bounds on a linear function are one bound on its square, measured from their middle.
    fn solve_slab(&self, constraint: &Shape, decompositions: &mut u64) -> Result<Outcome, Error> {
        let (n, [lower, upper], length) = (self.dim(), self.bounds, self.constraint.vector.norm());
        let normal = &self.constraint.vector / length;
        let (middle, identity) = (&normal * (lower.midpoint(upper) / length), DMatrix::identity(n, n));
        let squared = Self {
            objective: self.objective.restricted(&middle, &identity),
            constraint: Quadratic::new(&normal * normal.transpose(), 1.0, Vector::zeros(n), 0.0),
            bounds: [f64::NEG_INFINITY, ((upper - lower) / length).powi(2) / 8.0],
            is_ball: false,
            is_exact: false,
        };
        Ok(match squared.solve(decompositions)?.lifted(&middle, &identity) {
            Outcome::Minimizer { x, hard, .. } => Outcome::Minimizer { x, multiplier: None, hard },
            Outcome::Unbounded([_, direction, _]) => self.escape(constraint, vec![direction], None)?,
            other => other,
        })
    }

    /// The problem in the variables `origin + basis·x`.
    fn restricted(&self, origin: &Vector, basis: &DMatrix<f64>) -> Self {
        let [objective, constraint] = [&self.objective, &self.constraint].map(|f| f.restricted(origin, basis));
        Self { objective, constraint, bounds: self.bounds, is_ball: false, is_exact: false }
    }

    /// Solves in a basis that makes the matrices `diag(alpha)` and `diag(beta)`.
    ///
    /// An ill-conditioned basis leaves a residual, and so does a point far from the origin. Solving again from the
    /// point found, with the true slopes, removes it.
    fn solve_diagonal(&self, basis: &DMatrix<f64>, alpha: Vector, beta: Vector, bounds: [f64; 2]) -> Outcome {
        let (mut x, mut room) = (Vector::zeros(self.dim()), bounds);
        let (mut slope, mut normal) = (self.objective.vector.clone(), self.constraint.vector.clone());
        let mut best: Option<(f64, Outcome)> = None;
        for _ in 0..REFINEMENTS {
            let (a, b) = (basis.tr_mul(&slope), basis.tr_mul(&normal));
            let Root { y, multiplier, hard } = Diagonal { alpha: &alpha, beta: &beta, a: &a, b: &b }.solve(room);
            x += basis * &y;
            let level;
            [(_, slope), (level, normal)] = [&self.objective, &self.constraint].map(|f| f.at(&x, self.is_exact));
            room = bounds.map(|bound| -wide::minus(level, bound));
            let miss = if multiplier == 0.0 {
                room[0].max(0.0) + room[1].min(0.0)
            } else {
                room[usize::from(multiplier > 0.0)]
            };
            let size = self.objective.slope_size(&x) + multiplier.abs() * self.constraint.slope_size(&x);
            let error = ((&slope + &normal * multiplier).norm() / size)
                .max(miss.abs() / (self.constraint.slope_size(&x) * x.norm()));
            // With exact slopes a later point is nearer the truth, even where rounding it leaves the larger residual.
            if best.as_ref().is_none_or(|best| error < best.0 || (self.is_exact && error <= ZERO)) {
                best = Some((error, Outcome::Minimizer { x: x.clone(), multiplier: Some(multiplier), hard }));
            }
            if self.is_ball || error.is_nan() || (error <= ZERO && !self.is_exact) {
                break;
            }
        }
        best.map_or(Outcome::Minimizer { x, multiplier: None, hard: false }, |best| best.1)
    }
}
