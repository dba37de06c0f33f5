//! Steps toward feasibility alone, where the linearized constraints offer next to nothing.
//!
//! They minimize the second-order model of half the squared violation, so they follow its negative curvature, and
//! converge quickly to a point of least violation if there is no feasible one.

use std::sync::Arc;

use super::normal::Dogleg;
use crate::linalg::MatrixFree;
use crate::linalg::null_space::NullSpace;
use crate::linalg::vector::{assign, axpy, dot, norm};
use crate::method::quadratic::Model;
use crate::method::step::{Purpose, Step};
use crate::model::hessian::{LagrangianHessian, Site};
use crate::model::source::Fault;
use crate::subproblem::{Auto, Request, Subproblem, SubproblemSolver, Work};

/// The model of half the squared violation at one point.
#[derive(Debug, Clone)]
pub(crate) struct Restoration {
    space: Arc<NullSpace>,
    dogleg: Arc<Dogleg>,
    /// The multipliers that give the constraints' share of its Hessian.
    multipliers: Vec<f64>,
    hessian: LagrangianHessian,
}

fn site<'a>(model: Model<'a>, multipliers: &'a [f64]) -> Site<'a> {
    Site { cost: None, multipliers, ..model.site() }
}

impl Restoration {
    pub(super) fn new(model: Model<'_>, space: Arc<NullSpace>, dogleg: Arc<Dogleg>) -> Result<Self, Fault> {
        let multipliers = model.scales.weighted(&model.scales.weighted(&model.point.constraints));
        let (mut hessian, site) = (LagrangianHessian::default(), site(model, &multipliers));
        hessian.ask(site)?;
        hessian.estimate = hessian.differences(site, model.context.settings.hessian_pattern.as_ref())?;
        Ok(Self { space, dogleg, multipliers, hessian })
    }

    /// The length of the Gauss-Newton step.
    pub(in crate::method) fn distance(&self) -> f64 {
        norm(&self.dogleg.newton)
    }

    /// In the user's variables.
    pub(in crate::method) fn gradient(&self, model: Model<'_>) -> Vec<f64> {
        let mut gradient = vec![0.0; model.point.x.len()];
        model.site().linearization.inspect(|part| part.jacobian.add_transposed(1.0, &self.multipliers, &mut gradient));
        gradient
    }

    /// In the user's variables.
    pub(in crate::method) fn hessian_product(&self, model: Model<'_>, v: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; v.len()];
        self.hessian.apply(site(model, &self.multipliers), v, &mut product);
        if let Some(part) = model.site().linearization {
            let twice_weighted = model.scales.weighted(&model.scales.weighted(&part.jacobian.times(v)));
            part.jacobian.add_transposed(1.0, &twice_weighted, &mut product);
        }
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
        let (Self { space, dogleg, .. }, metric) = (self, &model.quadratic.metric);
        let hessian = MatrixFree::new(model.point.x.len(), |v, out| {
            let mut direction = v.to_vec();
            metric.step_to_user(&mut direction);
            self.hessian.apply(site(model, &self.multipliers), &direction, out);
            metric.gradient_to_scaled(out);
            space.jacobian.add_transposed(1.0, &space.jacobian.times(v), out);
        });
        let request = Request::new().with_tolerance(1e-6).with_max_products(1000);
        let request = request.with_deadline(model.context.evaluator.deadline());
        let problem = Subproblem::ball(&hessian, &dogleg.gradient, radius);
        // Products from differences may fail the certificate's test of symmetry.
        let solution = solver
            .solve_with(&problem, &request)
            .or_else(|_| solver.solve_with(&problem, &request.with_certificate(false)));
        model.context.evaluator.check()?;
        let solution = solution?;
        *work += solution.work();
        assign(solution.x(), &mut step.direction);
        let (length, slope) = (norm(&step.direction), dot(&step.direction, &dogleg.gradient));
        let mut linearized = space.jacobian.times(&step.direction);
        axpy(1.0, &model.scales.weighted(&model.point.constraints), &mut linearized);
        metric.step_to_user(&mut step.direction);
        *step = Step {
            purpose: Purpose::Restoration,
            direction: std::mem::take(&mut step.direction),
            length,
            change: solution.value(),
            slope,
            violation: norm(&linearized),
            interior: length < 0.99 * radius,
            cost: None,
            extrapolation: 1.0,
        };
        Ok(())
    }
}
