//! Steps toward feasibility alone, where the linearized constraints offer next to nothing.
//!
//! They minimize the second-order model of half the squared violation, so they follow its negative curvature, and
//! converge quickly to a point of least violation if there is no feasible one.

use std::sync::Arc;

use super::normal::Dogleg;
use crate::linalg::MatrixFree;
use crate::linalg::null_space::NullSpace;
use crate::linalg::vector::{assign, axpy, dot, norm};
use crate::method::local::Model;
use crate::method::progress::{Purpose, Step};
use crate::model::curvature::{Curvature, Site};
use crate::model::source::Fault;
use crate::subproblem::{Auto, Request, Subproblem, SubproblemSolver, Work};

/// The model of half the squared violation at one point.
#[derive(Debug, Clone)]
pub(crate) struct Restoration {
    space: Arc<NullSpace>,
    dogleg: Arc<Dogleg>,
    /// The multipliers that give the constraints' share of its Hessian.
    multipliers: Vec<f64>,
    curvature: Curvature,
}

fn site<'a>(model: Model<'a>, multipliers: &'a [f64]) -> Site<'a> {
    Site { cost: None, multipliers, quasi_newton: None, ..model.site() }
}

impl Restoration {
    pub(super) fn new(model: Model<'_>, space: Arc<NullSpace>, dogleg: Arc<Dogleg>) -> Result<Self, Fault> {
        let multipliers = model.memory.weighted(&model.memory.weighted(&model.point.constraints));
        let (mut curvature, site) = (Curvature::default(), site(model, &multipliers));
        curvature.ask(site, model.local.linear())?;
        curvature.estimate(site, Default::default(), model.context.settings.hessian_pattern.as_ref())?;
        Ok(Self { space, dogleg, multipliers, curvature })
    }

    /// The length of the Gauss-Newton step.
    pub(in crate::method) fn distance(&self) -> f64 {
        norm(&self.dogleg.newton)
    }

    pub(in crate::method) fn propose(
        &self,
        model: Model<'_>,
        solver: &mut Auto,
        radius: f64,
        work: &mut Work,
        step: &mut Step,
    ) -> Result<(), Fault> {
        let (Self { space, dogleg, .. }, metric) = (self, &model.local.metric);
        let hessian = MatrixFree::new(model.point.x.len(), |v, out| {
            let mut direction = v.to_vec();
            metric.step_to_user(&mut direction);
            self.curvature.apply(site(model, &self.multipliers), &direction, out);
            metric.gradient_to_scaled(out);
            space.jacobian.add_transposed(1.0, &space.jacobian.times(v), out);
        });
        let request = Request::new().with_tolerance(1e-6).with_max_products(1000);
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
        axpy(1.0, &model.memory.weighted(&model.point.constraints), &mut linearized);
        metric.step_to_user(&mut step.direction);
        *step = Step {
            purpose: Purpose::Restoration,
            direction: std::mem::take(&mut step.direction),
            length,
            change: solution.value(),
            slope,
            violation: norm(&linearized),
            interior: length < 0.99 * radius,
            proved: false,
            stretch: 1.0,
        };
        Ok(())
    }
}
