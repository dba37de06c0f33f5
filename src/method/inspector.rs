//! The method's own look at its model: the Newton step, and the search for negative curvature.

use super::metric::square;
use super::quadratic::Model;
use super::radius::Radius;
use super::report::Tally;
use super::step::{Attempt, Step, Stepper};
use crate::linalg::cholesky::Cholesky;
use crate::linalg::reduced::ReducedHessian;
use crate::linalg::vector::{all_finite, assign, norm, reserve, scale, update};
use crate::linalg::{MatrixFree, Operator, SymmetricMatrix, probe};
use crate::model::source::Fault;
use crate::subproblem::{Auto, Grounds, Request, Status, Subproblem, SubproblemSolver, Work};

/// The products that a search may take.
const BUDGET: u64 = 300;

/// A valley of minimizers may bend within a hundredth of the variables' reach. That excuses negative curvature beside
/// it, up to a share of the Hessian's norm.
const VALLEY_CURVATURE: f64 = 100.0;
const MOST_EXCUSED: f64 = 1e-4;

/// The method's own step is solved to this tolerance, or on an estimate to its root, with so many products, within this share of the reach.
const OWN_TOLERANCE: f64 = 1e-6;
const OWN_PRODUCTS: u64 = 1000;
const OWN_RADIUS: f64 = 1e-2;

#[derive(Debug, Clone)]
pub(super) enum Curvature {
    Nonnegative {
        certified: bool,
    },
    /// A direction in the user's variables.
    Negative(Vec<f64>),
}

/// The method's own solver, so that what `converged` means does not depend on the plugged-in one.
#[derive(Debug, Clone, Default)]
pub(super) struct Inspector {
    solver: Option<Box<Auto>>,
    cholesky: Cholesky,
    coordinates: Vec<f64>,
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
            [&mut self.coordinates, &mut self.newton].into_iter().for_each(|vector| reserve(matrix.dim(), vector));
            Ok(self.cholesky.analyze(&[(1.0, matrix)], false)?)
        })
    }

    /// The Newton step along the constraints, if the Hessian is dense and definite by a margin: beyond its own error,
    /// and enough to raise the cost by `visible` within any variable's extent.
    pub(super) fn newton_step(&mut self, model: Model<'_>, visible: f64, work: &mut Work) -> Option<&[f64]> {
        let Model { quadratic, scales, .. } = model;
        let extent = |i: usize| if scales.extents[i] > 0.0 { scales.extents[i] } else { scales.sizes[i] };
        let scaled = |i: usize| extent(i) / quadratic.metric.sizes.get(i).unwrap_or(&1.0);
        let least = (0..scales.sizes.len()).map(scaled).fold(f64::INFINITY, f64::min);
        let (margin, accuracy) = (visible / least / least, quadratic.hessian.accuracy(model.site()));
        assign(&model.point.lagrangian_gradient, &mut self.coordinates);
        quadratic.project(&mut self.coordinates);
        if model.dim() > 0 {
            model.with_hessian(|hessian| {
                let whitened = quadratic.metric.is_full() && quadratic.metric.definite().is_none();
                let terms = [(1.0, dense(hessian).filter(|_| !whitened)?)];
                self.cholesky.analyze(&terms, false).ok()?;
                work.factorizations += 1;
                self.cholesky.factorize_with(&terms, |diagonal| diagonal * (1.0 - accuracy) - margin).then_some(())
            })?;
            self.cholesky.solve(&mut self.coordinates);
        }
        model.lift(&self.coordinates, &mut self.newton);
        scale(-1.0, &mut self.newton);
        all_finite(&self.newton).then_some(&self.newton)
    }

    /// The model's best step along the constraints, whatever the plugged-in solver and the radius make of it.
    pub(super) fn own_step(&mut self, model: Model<'_>, work: &mut Work) -> Result<Vec<f64>, Fault> {
        let tolerance = if model.quadratic.hessian.is_estimated() { OWN_TOLERANCE.sqrt() } else { OWN_TOLERANCE };
        let attempt = Attempt { radius: Radius::new(OWN_RADIUS * model.reach()).get(), shift: u8::MAX, wary: false };
        let request = Request::new().with_certificate(false).with_tolerance(tolerance).with_max_products(OWN_PRODUCTS);
        let (mut step, mut tally, mut stepper) = (Step::default(), Tally::default(), Stepper::default());
        stepper.propose_on_face(model, self.solver(), attempt, request, &mut tally, &mut step)?;
        *work += tally.work;
        model.lift(stepper.coordinates(), &mut step.direction);
        Ok(step.direction)
    }

    pub(super) fn search(&mut self, model: Model<'_>, work: &mut Work) -> Result<Curvature, Fault> {
        if model.dim() == 0 {
            return Ok(Curvature::Nonnegative { certified: true });
        }
        let found = model.with_hessian(|hessian| self.search_in(model, hessian, work));
        model.context.evaluator.check()?;
        let coordinates = match found? {
            Ok(certified) => return Ok(Curvature::Nonnegative { certified }),
            Err(coordinates) => coordinates,
        };
        let mut direction = Vec::new();
        model.lift(&coordinates, &mut direction);
        Ok(Curvature::Negative(direction))
    }

    /// Either whether the absence of negative curvature is certified, or a direction of it.
    fn search_in(
        &mut self,
        model: Model<'_>,
        hessian: &dyn Operator,
        work: &mut Work,
    ) -> Result<Result<bool, Vec<f64>>, Fault> {
        let (n, accuracy) = (hessian.dim(), model.quadratic.hessian.accuracy(model.site()));
        let size = match hessian.as_matrix() {
            Some(matrix) => matrix.norm(),
            None => probe(hessian, "hessian", false, &mut Default::default()).unwrap_or(0.0),
        };
        // Beside a curved valley of minimizers the Hessian is indefinite, in proportion to the gradient.
        let slope = model.scales.scaled_slope(&model.point.lagrangian_gradient);
        let lengths = [&model.scales.sizes, &model.scales.extents].map(|step| model.quadratic.metric.user_length(step));
        let reach = lengths[0].max(lengths[1]);
        let excused = (VALLEY_CURVATURE * slope / reach / reach).min(MOST_EXCUSED * size).max(1e-300);
        let stored = hessian.as_matrix();
        if let Some(matrix) = dense(hessian) {
            self.cholesky.analyze(&[(1.0, matrix)], false)?;
            work.factorizations += 1;
            if self.cholesky.factorize_with(&[(1.0, matrix)], |diagonal| diagonal + accuracy * diagonal.abs() + excused)
            {
                return Ok(Ok(true));
            }
        }
        // Products alone would take long to tell, on a Hessian that is ill-conditioned.
        let affordable = |reduced: &&ReducedHessian| reduced.cost() <= BUDGET as f64;
        // An analysis can take far longer than the products too, so one is made only where the steps were factorized.
        let sparse = stored.filter(|matrix| matrix.is_sparse() && work.factorizations > 0);
        let whole = sparse.map(|matrix| ReducedHessian::whole(matrix, 1.0, None)).transpose()?;
        if let Some(reduced) = hessian.as_reduced().or(whole.as_ref()).filter(affordable) {
            let definite = reduced.factorize(0.0)
                || reduced.factorize(excused + if stored.is_some() { 0.0 } else { accuracy * size });
            work.factorizations += reduced.take_factorizations();
            if definite {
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
        let request = request.with_deadline(model.context.evaluator.deadline());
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
