//! Finds the curve that shows a dense problem to be unbounded.

use nalgebra::DMatrix;

use super::pencil::isotropic;
use super::quadratic::{Quadratic, Shape};
use super::{DenseProblem, Outcome, Vector};
use crate::error::Error;
use crate::linalg::vector::randomize;
use crate::linalg::{MatrixFree, Operator};
use crate::subproblem::curve::{Curve, Function};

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
        let mut origins = vec![feasible.clone()];
        if let Some(lagrangian) = lagrangian {
            directions.extend(self.falling_directions(lagrangian)?);
            origins.push(lagrangian.centre.clone());
        }
        let mut random = Vec::new();
        randomize(1, n, &mut random);
        let random = Vector::from_vec(random) * feasible.norm().max(1.0);
        origins.extend([&feasible + &random, &feasible - &random]);
        for sign in [1.0, -1.0] {
            // Off the constraint's centre but still feasible, where the objective's slope on the null space differs.
            let Some((_, curvature)) = constraint.steepest(sign) else { continue };
            let room = self.bounds[usize::from(sign > 0.0)] - self.constraint.value(&constraint.centre);
            let step = random.normalize() * (room / curvature).abs().sqrt();
            origins.extend(step.iter().all(|entry| entry.is_finite()).then(|| &constraint.centre + step));
        }
        let null = constraint.null_space();
        for origin in &origins {
            let on_null = self.objective.restricted(origin, &null).shape()?;
            directions.extend(on_null.way_down().into_iter().chain(on_null.drift).map(|direction| &null * direction));
        }
        let mut corrections = vec![Vector::zeros(n)];
        corrections.extend(constraint.drift.iter().map(Vector::normalize));
        corrections.extend([1.0, -1.0].into_iter().filter_map(|sign| Some(constraint.steepest(sign)?.0)));

        let (objective, level) = (operator(&self.objective.matrix), operator(b));
        let functions = (function(&self.objective, &objective), function(&self.constraint, &level));
        for direction in directions.iter().filter_map(|direction| direction.try_normalize(0.0)) {
            let bent = (b * &direction).try_normalize(0.0);
            for correction in corrections[..1].iter().chain(&bent).chain(&corrections[1..]) {
                for (origin, signs) in origins.iter().flat_map(|origin| (0..4).map(move |signs| (origin, signs))) {
                    let sign = |bit: i32| if signs & bit == 0 { 1.0 } else { -1.0 };
                    let vectors = [origin.clone(), &direction * sign(1), correction * sign(2)];
                    let plane = vectors.each_ref().map(|vector| vector.as_slice().to_vec());
                    if Curve::new(functions.0, functions.1, self.bounds, plane).is_some() {
                        return Ok(Outcome::Unbounded(vectors));
                    }
                }
            }
        }
        let reason = "the problem is unbounded or within rounding of it, but no curve shows that; add a small multiple \
                      of the identity to the Hessian, or scale the variables alike";
        Err(Error::failed("spectral", reason))
    }

    /// Directions in which the Lagrangian falls, among them those along which the constraint does not curve.
    fn falling_directions(&self, lagrangian: &Shape) -> Result<Vec<Vector>, Error> {
        let mut directions: Vec<Vector> = lagrangian.way_down().into_iter().chain(lagrangian.drift.clone()).collect();
        let null = lagrangian.null_space();
        let level = self.constraint.restricted(&lagrangian.centre, &null).shape()?;
        let curved: Vec<Vector> =
            [1.0, -1.0].iter().filter_map(|&sign| Some(&null * level.steepest(sign)?.0)).collect();
        if let Some(drift) = &lagrangian.drift {
            let flat = &null * level.null_space();
            directions.push(&flat * flat.tr_mul(drift));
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

fn function<'a>(quadratic: &'a Quadratic, matrix: &'a dyn Operator) -> Function<'a> {
    let (matrix_size, vector_size) = (quadratic.matrix_size, quadratic.vector_size);
    Function { matrix, matrix_size, vector: quadratic.vector.as_slice(), vector_size }
}
