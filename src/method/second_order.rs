//! The search for negative curvature at a stationary point.

use super::local::Model;
use super::metric::square;
use crate::linalg::cholesky::Cholesky;
use crate::linalg::vector::{all_finite, assign, dot, norm, reserve, scale, update};
use crate::linalg::{MatrixFree, Operator, SymmetricMatrix, probe};
use crate::model::source::Fault;
use crate::subproblem::{Auto, Grounds, Request, Status, Subproblem, SubproblemSolver, Work};

/// The products that a search may take.
const BUDGET: u64 = 300;

#[derive(Debug, Clone)]
pub(super) enum Bend {
    /// None was found. Says whether that is certified.
    None(bool),
    /// A step of unit length in the user's variables, with the slope and the curvature along it.
    Down { direction: Vec<f64>, slope: f64, curvature: f64 },
}

/// The method's own solver, so that what `converged` means does not depend on the plugged-in one.
#[derive(Debug, Clone, Default)]
pub(super) struct Inspector {
    solver: Option<Box<Auto>>,
    cholesky: Cholesky,
    newton: Vec<f64>,
}

fn dense(hessian: &dyn Operator) -> Option<&SymmetricMatrix> {
    hessian.as_matrix().filter(|matrix| !matrix.is_sparse())
}

impl Inspector {
    pub(super) fn solver(&mut self) -> &mut Auto {
        self.solver.get_or_insert_default()
    }

    /// Takes the memory that [`search`](Self::search) will need for a dense Hessian.
    pub(super) fn reserve(&mut self, model: Model<'_>) -> Result<(), Fault> {
        model.with_hessian(|hessian| {
            let Some(matrix) = dense(hessian) else { return Ok(()) };
            reserve(matrix.dim(), &mut self.newton);
            Ok(self.cholesky.analyze(&[(1.0, matrix)], false)?)
        })
    }

    /// The Newton step, if there are no constraints and the Hessian is dense and definite.
    pub(super) fn newton_step(&mut self, model: Model<'_>, work: &mut Work) -> Option<&[f64]> {
        model.with_hessian(|hessian| {
            let terms = [(1.0, dense(hessian).filter(|_| model.point.constraints.is_empty())?)];
            self.cholesky.analyze(&terms, false).ok()?;
            work.factorizations += 1;
            self.cholesky.factorize(&terms, 0.0).then_some(())
        })?;
        assign(&model.point.gradient, &mut self.newton);
        model.local.metric.gradient_to_scaled(&mut self.newton);
        self.cholesky.solve(&mut self.newton);
        model.local.metric.step_to_user(&mut self.newton);
        scale(-1.0, &mut self.newton);
        all_finite(&self.newton).then_some(&self.newton)
    }

    pub(super) fn search(&mut self, model: Model<'_>, work: &mut Work) -> Result<Bend, Fault> {
        if model.dim() == 0 {
            return Ok(Bend::None(true));
        }
        let found = model.with_hessian(|hessian| self.search_in(model, hessian, work));
        model.context.evaluator.check()?;
        let coordinates = match found? {
            Ok(certified) => return Ok(Bend::None(certified)),
            Err(coordinates) => coordinates,
        };
        let mut direction = Vec::new();
        model.lift(&coordinates, &mut direction);
        let length = model.local.metric.user_length(&direction).copysign(-dot(&model.point.residual, &direction));
        direction.iter_mut().for_each(|entry| *entry /= length);
        let (slope, curvature) = (dot(&model.point.residual, &direction), dot(&direction, &model.bend(&direction)));
        model.context.evaluator.check()?;
        Ok(if curvature < 0.0 { Bend::Down { direction, slope, curvature } } else { Bend::None(false) })
    }

    /// Either whether the absence of negative curvature is certified, or a direction of it.
    fn search_in(
        &mut self,
        model: Model<'_>,
        hessian: &dyn Operator,
        work: &mut Work,
    ) -> Result<Result<bool, Vec<f64>>, Fault> {
        let (n, accuracy) = (hessian.dim(), model.local.curvature.accuracy(model.site()));
        let size = match hessian.as_matrix() {
            Some(matrix) => matrix.norm(),
            None => probe(hessian, "hessian", false, &mut Default::default()).unwrap_or(0.0),
        };
        // Beside a curved valley of minimizers the Hessian is indefinite, in proportion to the gradient.
        let slope = model.scaled_residual(&model.point.residual);
        let excused = (100.0 * slope / model.reach() / model.reach()).min(1e-4 * size).max(1e-300);
        let stored = hessian.as_matrix();
        if let Some(matrix) = dense(hessian) {
            self.cholesky.analyze(&[(1.0, matrix)], false)?;
            work.factorizations += 1;
            if self.cholesky.factorize_with(&[(1.0, matrix)], |diagonal| diagonal + accuracy * diagonal.abs() + excused)
            {
                return Ok(Ok(true));
            }
        }
        // Scaled to a unit diagonal, a stored matrix shows curvature along its smallest variables too.
        let sizes: Vec<f64> = (0..n)
            .map(|i| {
                stored.map_or(1.0, |matrix| matrix.diagonal_entry(i).abs().max(1e-30 * size).max(1e-200).sqrt().recip())
            })
            .collect();
        let scaled = stored.map(|matrix| {
            let allowance = |i: usize, j: usize, value: f64| if i == j { accuracy * value.abs() } else { 0.0 };
            let mut scaled = SymmetricMatrix::default();
            scaled
                .assign_scaled(&matrix.mapped(excused, |i, j, value| value + allowance(i, j, value))?, &sizes)
                .map(|()| scaled)
        });
        let shifted = MatrixFree::new(n, |v, out| {
            hessian.apply(v, out);
            update(v, out, |v, product| product + (excused + accuracy * size) * v);
        });
        let scaled = scaled.transpose()?;
        let operator = scaled.as_ref().map_or(&shifted as &dyn Operator, |matrix| matrix);
        let (zeros, request) = (vec![0.0; n], Request::new().with_tolerance(1e-2).with_max_products(BUDGET));
        let Ok(solution) = self.solver().solve_with(&Subproblem::ball(operator, &zeros, 1.0), &request) else {
            return Ok(Ok(false));
        };
        *work += solution.work();
        if norm(solution.x()) == 0.0 || square(operator, solution.x()) >= 0.0 {
            return Ok(Ok(solution.status() == Status::Optimal && solution.grounds() != Grounds::None));
        }
        Ok(Err(solution.x().iter().zip(&sizes).map(|(x, size)| x * size).collect()))
    }
}
