//! Finds the curve that shows a dense problem to be unbounded.

use nalgebra::DMatrix;

use super::pencil::isotropic;
use super::quadratic::{Quadratic, Shape};
use super::{DenseProblem, Outcome, Vector};
use crate::error::Error;
use crate::linalg::eigen::Eigen;
use crate::linalg::vector::randomize;
use crate::linalg::{MatrixFree, Operator, SymmetricMatrix};
use crate::subproblem::curve::{Curve, Sketch};
use crate::subproblem::frame::{Function, Matrix, sweep};

/// The curves that are put to the verifier's exact test, at most. Rounded data may have none that passes.
const EXACT_TESTS: usize = 100;

impl DenseProblem {
    /// Called when no multiplier gives a Lagrangian that is bounded below. The curve runs along one of `directions`,
    /// along one in which `lagrangian` falls, or in the constraint's null space; each is tried with a few corrections.
    pub(super) fn escape(
        &self,
        constraint: &Shape,
        mut directions: Vec<Vector>,
        lagrangian: Option<&Shape>,
    ) -> Result<Outcome, Error> {
        let (n, b) = (self.dim(), &self.constraint.matrix);
        let feasible = constraint.point_within(self.bounds).unwrap_or_else(|| constraint.centre.clone());
        let (mut origins, mut level_directions) = (vec![feasible.clone()], Vec::new());
        if let Some(lagrangian) = lagrangian {
            directions.extend(self.falling_directions(lagrangian, &mut level_directions)?);
            origins.push(lagrangian.centre.clone());
        }
        let mut random = Vec::new();
        randomize(1, n, &mut random);
        let random = Vector::from_vec(random) * feasible.norm().max(1.0);
        origins.extend([&feasible + &random, &feasible - &random]);
        for sign in [1.0, -1.0] {
            // The objective's slope along a direction, and the root that corrects it, depend on where the curve starts.
            let bound = self.bounds[usize::from(sign > 0.0)];
            origins.extend(constraint.point_within([bound; 2]).filter(|_| bound.is_finite()));
            let Some((steepest, curvature)) = constraint.steepest(sign) else { continue };
            origins.extend([1.0, -1.0].map(|side| &constraint.centre + &steepest * (side * random.norm())));
            let room = bound - self.constraint.value(&constraint.centre);
            let step = random.normalize() * (room / curvature).abs().sqrt();
            origins.extend(step.iter().all(|entry| entry.is_finite()).then(|| &constraint.centre + step));
        }
        let null = constraint.null_space();
        let mut corrections = vec![Vector::zeros(n)];
        for origin in &origins {
            let on_null = self.objective.restricted(origin, &null).shape()?;
            if let (1, Some(drift)) = (corrections.len(), &constraint.drift) {
                // Best is a correction along which neither function curves.
                let flat = &null * on_null.null_space();
                corrections
                    .extend([&flat * flat.tr_mul(drift), drift.clone()].iter().filter_map(|v| v.try_normalize(0.0)));
            }
            directions.extend(on_null.way_down().into_iter().chain(on_null.drift).map(|direction| &null * direction));
        }
        if let Some(drift) = &constraint.drift {
            // The directions that leave the constraint's value alone.
            let along = null.tr_mul(drift).normalize();
            let level = &null * Eigen::new(&along * along.transpose())?.vectors_where(|e| e < 0.5);
            for origin in &origins {
                directions.extend(
                    self.objective.restricted(origin, &level).shape()?.way_down().map(|direction| &level * direction),
                );
            }
        }
        let curved: Vec<Vector> =
            [1.0, -1.0].into_iter().filter_map(|sign| Some(constraint.steepest(sign)?.0)).collect();
        corrections.extend(curved.iter().cloned().chain(level_directions));
        directions.extend(curved.into_iter().chain([random]));

        let (objective, level) = (operator(&self.objective.matrix), operator(b));
        let functions = [function(&self.objective, &objective), function(&self.constraint, &level)];
        let stored = [SymmetricMatrix::try_from(&self.objective.matrix)?, SymmetricMatrix::try_from(b)?];
        let exact = [(&stored[0], &self.objective), (&stored[1], &self.constraint)]
            .map(|(matrix, own)| Function { matrix: Matrix::Stored(1.0, matrix), vector: own.vector.as_slice() });
        let (mut robust, mut fragile, mut tests) = (None, None, 0);
        for direction in directions.iter().filter_map(|direction| direction.try_normalize(0.0)) {
            let bent = (b * &direction).try_normalize(1e-8 * self.constraint.matrix_size);
            for correction in corrections[..1].iter().chain(&bent).chain(&corrections[1..]) {
                for (origin, signs) in origins.iter().flat_map(|origin| (0..4).map(move |signs| (origin, signs))) {
                    let sign = |bit: i32| if signs & bit == 0 { 1.0 } else { -1.0 };
                    let vectors = [origin.clone(), &direction * sign(1), correction * sign(2)];
                    let plane = vectors.each_ref().map(|vector| vector.as_slice().to_vec());
                    if Curve::new(functions[0], functions[1], self.bounds, plane.clone()).is_some() {
                        if Curve::is_robust(functions, self.bounds, &plane) {
                            let mut swept = plane.clone();
                            swept.iter_mut().for_each(|vector| _ = sweep(vector));
                            if !self.is_exact
                                || [&plane, &swept]
                                    .iter()
                                    .any(|plane| Curve::checked(exact, self.bounds, plane).is_some())
                            {
                                return Ok(Outcome::Unbounded(vectors));
                            }
                            tests += 1;
                            let first = robust.get_or_insert(vectors.clone());
                            if tests == EXACT_TESTS {
                                return Ok(Outcome::Unbounded(first.clone()));
                            }
                        }
                        fragile.get_or_insert(vectors);
                    }
                }
            }
        }
        let reason = "the problem is unbounded or within rounding of it, but no curve shows that; add a small multiple \
                      of the identity to the Hessian";
        // Without a curve, a feasible point is still an answer. On a subspace it would pass for one of least violation.
        let point = self.is_exact.then_some(Outcome::Minimizer { x: feasible, multiplier: None, hard: false });
        robust.or(fragile).map(Outcome::Unbounded).or(point).ok_or_else(|| Error::failed("spectral", reason))
    }

    /// Directions in which the Lagrangian falls, among them those along which the constraint does not curve.
    /// `level_directions` gets some along which neither curves, to serve as corrections.
    fn falling_directions(&self, lagrangian: &Shape, level_directions: &mut Vec<Vector>) -> Result<Vec<Vector>, Error> {
        let mut directions: Vec<Vector> = lagrangian.way_down().into_iter().chain(lagrangian.drift.clone()).collect();
        let null = lagrangian.null_space();
        let level = self.constraint.restricted(&lagrangian.centre, &null).shape()?;
        let curved: Vec<Vector> =
            [1.0, -1.0].iter().filter_map(|&sign| Some(&null * level.steepest(sign)?.0)).collect();
        if let Some(drift) = &lagrangian.drift {
            let flat = &null * level.null_space();
            directions.push(&flat * flat.tr_mul(drift));
            level_directions.extend(flat.column_iter().take(3).map(|column| column.into_owned()));
            directions.extend(curved.iter().flat_map(|other| isotropic(&self.constraint.matrix, drift, other)));
        }
        directions.extend(curved);
        Ok(directions)
    }
}

fn operator(matrix: &DMatrix<f64>) -> impl Operator {
    MatrixFree::new(matrix.nrows(), move |v, out| {
        out.copy_from_slice((matrix * Vector::from_column_slice(v)).as_slice())
    })
}

fn function<'a>(quadratic: &'a Quadratic, matrix: &'a dyn Operator) -> Sketch<'a> {
    let (matrix_size, vector_size) = (quadratic.matrix_size, quadratic.vector_size);
    Sketch { matrix, matrix_size, vector: quadratic.vector.as_slice(), vector_size }
}
