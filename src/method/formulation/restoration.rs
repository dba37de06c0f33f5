//! Steps toward feasibility alone, where the linearized constraints offer next to nothing.
//!
//! They minimize the second-order model of half the squared violation, so they follow its negative curvature, and
//! converge quickly to a point of least violation if there is no feasible one.

use std::sync::Arc;

use crate::linalg::MatrixFree;
use crate::linalg::rectangular::Rectangular;
use crate::linalg::vector::{axpy, dot, norm, scale};
use crate::method::active_set::{Face, Hold, Objective, Polyhedron, feasibility, solve};
use crate::method::limited::to_user;
use crate::method::quadratic::Model;
use crate::method::step::{Purpose, Step};
use crate::model::hessian::{LagrangianHessian, Site};
use crate::model::source::Fault;
use crate::subproblem::{Auto, Request, Subproblem, SubproblemSolver, Work};

/// An inequality pulls only while it is violated. The step is found again with those that it violates, so many times.
const REVISIONS: usize = 5;

/// Each of those steps is also tried at so many lengths, each half the last.
const HALVINGS: usize = 20;

/// The model of half the squared violation at one point.
#[derive(Debug, Clone)]
pub(crate) struct Restoration {
    /// The weighted Jacobian in scaled variables.
    jacobian: Arc<Rectangular>,
    /// Only with bounds or inequalities.
    polyhedron: Option<Polyhedron>,
    /// The length of the Gauss-Newton step.
    pub(in crate::method) distance: f64,
    /// The multipliers that give the constraints' share of its Hessian.
    multipliers: Vec<f64>,
    hessian: LagrangianHessian,
}

fn site<'a>(model: Model<'a>, multipliers: &'a [f64]) -> Site<'a> {
    Site { cost: None, multipliers, ..model.site() }
}

/// The smooth piece of the model in which these rows pull, in scaled variables.
struct Piece<'a> {
    restoration: &'a Restoration,
    model: Model<'a>,
    pulling: Vec<bool>,
    gradient: Vec<f64>,
    solver: &'a mut Auto,
    work: &'a mut Work,
}

impl Restoration {
    pub(super) fn new(
        model: Model<'_>,
        jacobian: Arc<Rectangular>,
        polyhedron: Option<Polyhedron>,
        distance: f64,
    ) -> Result<Self, Fault> {
        let multipliers = model.scales.weighted(&model.scales.weighted(&model.point.excess));
        let (mut hessian, site) = (LagrangianHessian::default(), site(model, &multipliers));
        hessian.ask(site)?;
        hessian.estimate = hessian.differences(site, model.context.settings.hessian_pattern.as_ref())?;
        Ok(Self { jacobian, polyhedron, distance, multipliers, hessian })
    }

    /// In the user's variables.
    pub(in crate::method) fn gradient(&self, model: Model<'_>) -> Vec<f64> {
        let mut gradient = vec![0.0; model.point.x.len()];
        model.site().linearization.inspect(|part| part.jacobian.add_transposed(1.0, &self.multipliers, &mut gradient));
        gradient
    }

    /// Whether each constraint is an equality, or is violated at the point.
    pub(in crate::method) fn pulling(model: Model<'_>) -> Vec<bool> {
        let limits = model.context.evaluator.layout.limits();
        model.point.excess.iter().enumerate().map(|(i, excess)| *excess != 0.0 || limits.is_equality(i)).collect()
    }

    /// In the user's variables.
    pub(in crate::method) fn hessian_product(&self, model: Model<'_>, v: &[f64]) -> Vec<f64> {
        let (metric, mut scaled) = (&model.quadratic.metric, v.to_vec());
        metric.step_to_scaled(&mut scaled);
        let mut product = self.product(model, &Self::pulling(model), &scaled);
        metric.gradient_to_user(&mut product);
        product
    }

    fn product(&self, model: Model<'_>, pulling: &[bool], v: &[f64]) -> Vec<f64> {
        let (metric, mut direction, mut product) = (&model.quadratic.metric, v.to_vec(), vec![0.0; v.len()]);
        metric.step_to_user(&mut direction);
        self.hessian.apply(site(model, &self.multipliers), &direction, &mut product);
        metric.gradient_to_scaled(&mut product);
        let mut changes = self.jacobian.times(v);
        changes.iter_mut().zip(pulling).for_each(|(change, pulls)| *change *= f64::from(*pulls));
        self.jacobian.add_transposed(1.0, &changes, &mut product);
        product
    }

    pub(in crate::method) fn propose(
        &self,
        model: Model<'_>,
        solver: &mut Auto,
        radius: f64,
        work: &mut Work,
        step: &mut Step,
    ) -> Result<(), Fault> {
        let (n, excess) = (model.point.x.len(), model.scales.weighted(&model.point.excess));
        let mut gradient = vec![0.0; n];
        self.jacobian.add_transposed(1.0, &excess, &mut gradient);
        let pulling = Self::pulling(model);
        let mut piece = Piece { restoration: self, model, pulling, gradient: gradient.clone(), solver, work };
        let (mut direction, change, left) = match &self.polyhedron {
            Some(polyhedron) => piece.within(polyhedron, radius)?,
            None => {
                let (direction, change) = piece.solve(&(0..n).collect::<Vec<_>>(), &gradient, radius)?;
                let mut left = self.jacobian.times(&direction);
                axpy(1.0, &excess, &mut left);
                (direction, change, left)
            }
        };
        let (length, slope) = (norm(&direction), dot(&direction, &gradient));
        match &self.polyhedron {
            Some(polyhedron) => to_user(model, polyhedron, &mut direction),
            None => model.quadratic.metric.step_to_user(&mut direction),
        }
        let (purpose, violation, interior) = (Purpose::Restoration, norm(&left), length < 0.99 * radius);
        *step = Step {
            purpose,
            direction,
            length,
            change,
            slope,
            violation,
            interior,
            extrapolation: 1.0,
            ..Step::default()
        };
        Ok(())
    }
}

impl Piece<'_> {
    /// The step in the `free` variables, and the piece's change along it.
    fn solve(&mut self, free: &[usize], gradient: &[f64], radius: f64) -> Result<(Vec<f64>, f64), Fault> {
        let Self { restoration, model, pulling, .. } = self;
        let whole = |entries: &[f64]| {
            let mut whole = vec![0.0; gradient.len()];
            free.iter().zip(entries).for_each(|(&j, entry)| whole[j] = *entry);
            whole
        };
        if free.is_empty() {
            return Ok((whole(&[]), 0.0));
        }
        let hessian = MatrixFree::new(free.len(), |v, out| {
            let product = restoration.product(*model, pulling, &whole(v));
            out.iter_mut().zip(free).for_each(|(out, &j)| *out = product[j]);
        });
        let request = Request::new().with_tolerance(1e-6).with_max_products(1000);
        let request = request.with_deadline(model.context.evaluator.deadline());
        let gradient: Vec<f64> = free.iter().map(|&j| gradient[j]).collect();
        let problem = Subproblem::ball(&hessian, &gradient, radius);
        // Products from differences may fail the certificate's test of symmetry.
        let solution = self
            .solver
            .solve_with(&problem, &request)
            .or_else(|_| self.solver.solve_with(&problem, &request.with_certificate(false)));
        model.context.evaluator.check()?;
        let solution = solution?;
        *self.work += solution.work();
        Ok((whole(solution.x()), solution.value()))
    }

    /// The best step on the whole model, its change, and the excess of the linearized constraints after it.
    fn within(&mut self, polyhedron: &Polyhedron, radius: f64) -> Result<(Vec<f64>, f64, Vec<f64>), Fault> {
        let (Self { restoration, model, .. }, n, bounds) = (&*self, polyhedron.variables(), polyhedron.bounds_alone());
        let (restoration, model, zeros) = (*restoration, *model, vec![0.0; n]);
        let first = polyhedron.row_excess(&zeros);
        let mut best = (zeros.clone(), 0.0, first.clone());
        let mut consider = |mut step: Vec<f64>| {
            let mut curvature = dot(&step, &restoration.product(model, &vec![false; first.len()], &step));
            for _ in 0..HALVINGS {
                let left = polyhedron.row_excess(&step);
                let fall: f64 = left.iter().zip(&first).map(|(left, first)| (first - left) * (first + left)).sum();
                if (curvature - fall) / 2.0 < best.1 {
                    best = (step.clone(), (curvature - fall) / 2.0, left);
                }
                scale(0.5, &mut step);
                curvature /= 4.0;
            }
        };
        consider(feasibility::least_violation(polyhedron, radius, None)?.step);
        let pulled = |step: &[f64]| {
            let sides = polyhedron.touched(step).split_off(n).into_iter().zip(polyhedron.row_excess(step));
            sides.map(|(hold, excess)| hold.filter(|side| side.sign() == 0.0 || excess != 0.0)).collect::<Vec<Hold>>()
        };
        let (mut sides, corner) = (pulled(&zeros), Face::new(&bounds, bounds.touched(&zeros), None)?);
        for _ in 0..REVISIONS {
            let residual = |(k, hold): (usize, &Hold)| hold.map_or(0.0, |side| -polyhedron.limit(k, side));
            self.gradient.fill(0.0);
            polyhedron.jacobian.add_transposed(
                1.0,
                &(n..).zip(&sides).map(residual).collect::<Vec<_>>(),
                &mut self.gradient,
            );
            self.pulling = sides.iter().map(Option::is_some).collect();
            let step = solve(&bounds, self, radius, &corner, 0.0)?.step;
            let next = pulled(&step);
            consider(step);
            if next == std::mem::replace(&mut sides, next.clone()) {
                break;
            }
        }
        model.context.evaluator.check().map(|()| best)
    }
}

impl Objective for Piece<'_> {
    fn gradient(&self) -> &[f64] {
        &self.gradient
    }

    fn product(&self, v: &[f64]) -> Vec<f64> {
        self.restoration.product(self.model, &self.pulling, v)
    }

    fn minimize_on(&mut self, face: &Arc<Face>, gradient: Vec<f64>, radius: f64) -> Result<Vec<f64>, Fault> {
        Ok(self.solve(&face.free, &gradient, radius)?.0)
    }
}
