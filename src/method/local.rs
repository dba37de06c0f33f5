//! The model at one point: derivatives, metric, and the space in which the subproblem is posed.

use std::sync::LazyLock;

use super::formulation::{Formulation, choose};
use super::metric::{Metric, adapt};
use super::progress::{Memory, Point};
use super::{Scaling, Settings};
use crate::error::{Error, check_finite};
use crate::linalg::rectangular::Rectangular;
use crate::linalg::vector::{assign, axpy, max_abs, norm, randomize, reserve};
use crate::linalg::{MatrixFree, Operator, SymmetricMatrix};
use crate::model::curvature::{Curvature, Site};
use crate::model::evaluator::Evaluator;
use crate::model::source::{Fault, Symmetric};

/// The user's problem and settings.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub(super) evaluator: &'a Evaluator<'a>,
    pub(super) settings: &'a Settings,
}

/// All of it follows from the point and the run's [`Memory`].
#[derive(Debug, Clone, Default)]
pub(super) struct Local {
    /// The variables' sizes, for differences.
    pub(super) sizes: Vec<f64>,
    pub(super) formulation: Box<dyn Formulation>,
    pub(super) metric: Metric,
    given_metric: Symmetric,
    pub(super) has_given_metric: bool,
    pub(super) curvature: Curvature,
    /// For each entry of the gradient, about how much it changes when the variables change by their sizes.
    pub(super) response: Vec<f64>,
    probe: Vec<f64>,
    /// The subproblem's Hessian, where it is stored but is not the user's matrix itself.
    reduced: SymmetricMatrix,
    has_reduced: bool,
}

/// A [`Local`] model together with what it was made from.
#[derive(Clone, Copy)]
pub(super) struct Model<'a> {
    pub(super) local: &'a Local,
    pub(super) point: &'a Point,
    pub(super) memory: &'a Memory,
    pub(super) context: Context<'a>,
}

impl Local {
    pub(super) fn at<'a>(&'a self, context: Context<'a>, point: &'a Point, memory: &'a Memory) -> Model<'a> {
        Model { local: self, point, memory, context }
    }

    /// Gives both models the memory that a dense Hessian needs, also once it is scaled. None of it is touched yet.
    pub(super) fn reserve_like(&mut self, first: &mut Self, n: usize) -> Result<(), Error> {
        let Some(matrix) = first.curvature.dense() else { return Ok(()) };
        self.reduced.reserve_like(matrix)?;
        first.reduced.reserve_like(matrix)?;
        self.curvature.reserve_like(&mut first.curvature)?;
        for vector in
            [&mut self.sizes, &mut self.response, &mut self.probe, &mut self.metric.sizes, &mut first.metric.sizes]
        {
            reserve(n, vector);
        }
        Ok(())
    }

    pub(super) fn set_sizes(&mut self, point: &Point, memory: &Memory) {
        self.sizes.clear();
        self.sizes
            .extend(point.typical.iter().enumerate().map(|(i, typical)| memory.magnitude(&point.x, i).max(*typical)));
    }

    pub(super) fn evaluate_gradient(
        &mut self,
        context: Context<'_>,
        point: &mut Point,
        memory: &Memory,
    ) -> Result<(), Fault> {
        self.set_sizes(point, memory);
        point.exact_gradient = context.evaluator.gradient(&point.x, &self.sizes, &mut point.gradient)?;
        Ok(check_finite(
            if point.exact_gradient { "gradient" } else { "the gradient by differences" },
            &point.gradient,
        )?)
    }

    pub(super) fn linear(&self) -> bool {
        self.formulation.linearization().is_some_and(|part| part.linear)
    }

    pub(super) fn jacobian(&self) -> &Rectangular {
        jacobian_of(&*self.formulation).0
    }

    pub(super) fn exact_jacobian(&self) -> bool {
        jacobian_of(&*self.formulation).1
    }

    /// `earlier` is the model at another point, which lends what is constant.
    pub(super) fn evaluate_jacobian(
        &mut self,
        context: Context<'_>,
        point: &Point,
        earlier: Option<&Self>,
    ) -> Result<(), Fault> {
        self.formulation =
            earlier.map_or_else(|| choose(point.constraints.len()), |earlier| earlier.formulation.clone());
        self.formulation.differentiate(context, point, &self.sizes)
    }

    /// Sets the metric and the null space, and with them the point's multipliers, residual and feasibility.
    pub(super) fn settle(
        &mut self,
        context: Context<'_>,
        point: &mut Point,
        memory: &Memory,
        earlier: Option<&Self>,
    ) -> Result<(), Fault> {
        self.has_given_metric = context.evaluator.metric(&point.x, &mut self.given_metric)?;
        let m = point.constraints.len();
        self.set_metric(context.settings, memory, m)?;
        let same_scaling = earlier.is_some_and(|earlier| earlier.metric.is_same_as(&self.metric));
        self.formulation.estimate_multipliers(context, point, memory, &self.metric, same_scaling)
    }

    fn set_metric(&mut self, settings: &Settings, memory: &Memory, constraints: usize) -> Result<(), Error> {
        match (self.has_given_metric.then_some(&self.given_metric.matrix), &settings.scaling) {
            (Some(matrix), _) | (None, Scaling::Matrix(matrix)) => self.metric.set_matrix(matrix, constraints == 0)?,
            (None, Scaling::TypicalSizes(sizes)) => self.metric.set_diagonal(sizes),
            (None, _) => self.metric.set_diagonal(&memory.adaptive),
        }
        if matches!(self.jacobian(), Rectangular::Sparse(_)) {
            self.metric.keep_diagonal();
        }
        Ok(())
    }

    /// Asks for the second derivatives that the user gives. [`complete`](Self::complete) must follow.
    pub(super) fn ask_hessian(&mut self, context: Context<'_>, point: &Point, memory: &Memory) -> Result<(), Fault> {
        let site = site(context, point, memory, &self.sizes, &*self.formulation);
        self.curvature.ask(site, self.linear())
    }

    /// Asks again for those that depend on the multipliers.
    pub(super) fn ask_hessian_again(
        &mut self,
        context: Context<'_>,
        point: &Point,
        memory: &Memory,
    ) -> Result<(), Fault> {
        let site = site(context, point, memory, &self.sizes, &*self.formulation);
        self.curvature.ask_again(site, self.linear())
    }

    /// Estimates the other second derivatives, and measures the gradient's response.
    pub(super) fn complete(&mut self, context: Context<'_>, point: &Point, memory: &Memory) -> Result<(), Fault> {
        let Self { curvature, probe, response, .. } = self;
        let site = site(context, point, memory, &self.sizes, &*self.formulation);
        curvature.estimate(site, context.settings.hessian_estimate, context.settings.hessian_pattern.as_ref())?;
        randomize(0x9e5b, point.x.len(), probe);
        probe.iter_mut().enumerate().for_each(|(i, z)| *z = (*z + z.signum()) / 2.0 * memory.size(&point.x, i));
        response.resize(probe.len(), 0.0);
        curvature.apply(site, probe, response);
        context.evaluator.check()?;
        check_finite("hessian", response)?;
        let stored = curvature.stored(site);
        for (i, (response, probe)) in response.iter_mut().zip(probe).enumerate() {
            let diagonal = stored.map(|matrix| matrix.diagonal_entry(i)).or_else(|| curvature.diagonal_entry(site, i));
            *response = response.abs().max(diagonal.map_or(0.0, |entry| (entry * *probe).abs()));
        }
        Ok(())
    }

    /// Lets the adaptive sizes follow this Hessian. With constraints, the null space keeps the old ones until the next point.
    pub(super) fn adapt(&mut self, context: Context<'_>, point: &Point, memory: &mut Memory) {
        let mut sizes = std::mem::take(&mut memory.adaptive);
        let site = self.at(context, point, memory).site();
        let estimate = |i: usize| self.response[i] / memory.size(&point.x, i);
        adapt(&mut sizes, point.x.len(), |i| self.curvature.diagonal_entry(site, i).unwrap_or_else(|| estimate(i)));
        if self.formulation.tangent_space().is_none() {
            self.metric.set_diagonal(&sizes);
        }
        assign(&self.metric.sizes, &mut memory.earlier_adaptive);
        memory.adaptive = sizes;
    }

    /// Stores the subproblem's Hessian where that is cheap.
    pub(super) fn reduce(&mut self, context: Context<'_>, point: &Point, memory: &Memory) -> Result<(), Fault> {
        self.has_reduced = false;
        if self.formulation.tangent_space().is_none() && self.metric.sizes.is_empty() {
            return Ok(());
        }
        let mut reduced = std::mem::take(&mut self.reduced);
        let model = self.at(context, point, memory);
        let stored = self.curvature.stored(model.site());
        let outcome = match (self.formulation.tangent_space(), stored) {
            (None, Some(stored)) => Some(reduced.assign_scaled(stored, &self.metric.sizes)),
            (Some(space), _) if space.is_explicit() && self.curvature.diagonal_entry(model.site(), 0).is_some() => {
                Some(model.with_hessian(SymmetricMatrix::from_operator).map(|matrix| reduced = matrix))
            }
            _ => None,
        };
        (self.reduced, self.has_reduced) = (reduced, outcome.is_some());
        Ok(outcome.unwrap_or(Ok(())).map_err(|error| error.naming("hessian"))?)
    }
}

fn jacobian_of(formulation: &dyn Formulation) -> (&Rectangular, bool) {
    static EMPTY: LazyLock<Rectangular> = LazyLock::new(Rectangular::default);
    formulation.linearization().map_or((&EMPTY, true), |part| (part.jacobian, part.exact))
}

/// It takes the model's fields one by one, so that the curvature can be borrowed beside it.
fn site<'a>(
    context: Context<'a>,
    point: &'a Point,
    memory: &'a Memory,
    sizes: &'a [f64],
    formulation: &'a dyn Formulation,
) -> Site<'a> {
    let (jacobian, exact_jacobian) = jacobian_of(formulation);
    Site {
        evaluator: context.evaluator,
        x: &point.x,
        sizes,
        cost: Some((point.cost, &point.gradient)),
        constraints: &point.constraints,
        jacobian,
        multipliers: &point.multipliers,
        exact: [point.exact_gradient, exact_jacobian || point.constraints.is_empty()],
        quasi_newton: memory.quasi_newton.as_ref(),
    }
}

impl<'a> Model<'a> {
    pub(super) fn site(self) -> Site<'a> {
        let Self { local, point, memory, context } = self;
        site(context, point, memory, &local.sizes, &*local.formulation)
    }

    /// The number of the subproblem's variables.
    pub(super) fn dim(self) -> usize {
        self.local.formulation.tangent_space().map_or(self.point.x.len(), |space| space.dim())
    }

    /// Takes a step from the subproblem's variables to the user's.
    pub(super) fn lift(self, coordinates: &[f64], step: &mut Vec<f64>) {
        step.resize(self.point.x.len(), 0.0);
        match self.local.formulation.tangent_space() {
            Some(space) => space.lift(coordinates, step),
            None => step.copy_from_slice(coordinates),
        }
        self.local.metric.step_to_user(step);
    }

    /// Takes a gradient from the user's variables to the subproblem's.
    pub(super) fn reduce(self, gradient: &mut Vec<f64>) {
        self.local.metric.gradient_to_scaled(gradient);
        if let Some(space) = self.local.formulation.tangent_space() {
            let mut coordinates = vec![0.0; space.dim()];
            space.reduce(gradient, &mut coordinates);
            *gradient = coordinates;
        }
    }

    /// `∇²L·step`, in the user's variables.
    pub(super) fn bend(self, step: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; step.len()];
        self.local.curvature.apply(self.site(), step, &mut product);
        product
    }

    /// Calls `work` with the subproblem's Hessian.
    pub(super) fn with_hessian<R>(self, work: impl FnOnce(&dyn Operator) -> R) -> R {
        let (local, site) = (self.local, self.site());
        if local.has_reduced {
            return work(&local.reduced);
        }
        if local.formulation.tangent_space().is_none() && local.metric.sizes.is_empty() {
            return match local.curvature.stored(site) {
                Some(stored) => work(stored),
                None => work(&MatrixFree::new(self.dim(), |v, out| local.curvature.apply(site, v, out))),
            };
        }
        // A projected Hessian vanishes off the null space. Some curvature there keeps solvers from wandering off it.
        let filler = local.formulation.tangent_space().filter(|space| !space.is_explicit()).map(|space| {
            let mut response = local.response.clone();
            local.metric.gradient_to_scaled(&mut response);
            (space, norm(&response) / local.metric.user_length(&local.probe))
        });
        work(&MatrixFree::new(self.dim(), |v, out| {
            let mut step = v.to_vec();
            match filler {
                Some((space, curvature)) => {
                    space.lift(v, &mut step);
                    out.iter_mut()
                        .zip(v.iter().zip(&step))
                        .for_each(|(out, (v, inside))| *out = curvature * (v - inside));
                    local.metric.step_to_user(&mut step);
                }
                None => {
                    self.lift(v, &mut step);
                    out.fill(0.0);
                }
            }
            let mut product = self.bend(&step);
            self.reduce(&mut product);
            axpy(1.0, &product, out);
        }))
    }

    /// The length, in the trust region's norm, of a step as large as the variables.
    pub(super) fn reach(self) -> f64 {
        self.local.metric.user_length(&self.local.sizes)
    }

    /// The rounding in the violation.
    pub(super) fn violation_noise(self) -> f64 {
        4.0 * f64::EPSILON * norm(&self.memory.weighted(self.local.formulation.sensitivity()))
    }

    /// The largest change of the Lagrangian, to first order, when one variable changes by its size.
    pub(super) fn scaled_residual(self, residual: &[f64]) -> f64 {
        residual
            .iter()
            .enumerate()
            .map(|(i, entry)| entry.abs() * self.memory.size(&self.point.x, i))
            .fold(0.0, f64::max)
    }

    pub(super) fn gradient_norm(self) -> f64 {
        max_abs(&self.point.residual)
    }
}
