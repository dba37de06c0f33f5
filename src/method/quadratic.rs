//! The quadratic model at one point: derivatives, metric, and the space in which the subproblem is posed.

use std::sync::Arc;

use super::formulation::Formulation;
use super::iterate::Iterate;
use super::metric::Metric;
use super::noise::{EXPLAINED, Noise};
use super::scales::{Readings, Scales};
use super::{Scaling, Settings};
use crate::error::{Error, check_finite};
use crate::linalg::augmented::Triangle;
use crate::linalg::indefinite::Analysis;
use crate::linalg::reduced::{Factorizable, ReducedHessian};
use crate::linalg::vector::{assign, axpy, norm, randomize, reserve, zero};
use crate::linalg::{MatrixFree, Operator, SymmetricMatrix};
use crate::model::evaluator::Evaluator;
use crate::model::frame::DENSE_VARIABLES;
use crate::model::hessian::{LagrangianHessian, Site};
use crate::model::source::{Fault, Symmetric};
use crate::model::stencil::Stencil;

/// The user's functions round their arguments by about so many last places.
pub(super) const ROUNDED_PLACES: f64 = 4.0;

/// The user's problem and settings.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub(super) evaluator: &'a Evaluator<'a>,
    pub(super) settings: &'a Settings,
}

/// All of it follows from the point, but for an estimate of the Hessian.
#[derive(Debug, Clone, Default)]
pub(super) struct Quadratic {
    pub(super) formulation: Box<dyn Formulation>,
    pub(super) metric: Metric,
    given_metric: Symmetric,
    pub(super) hessian: LagrangianHessian,
    /// The values that gave the gradient, until they have served for the Hessian too.
    pub(super) stencil: Option<Stencil>,
    /// The magnitude of the Hessian's diagonal, or without entries an estimate from one product.
    pub(super) curvatures: Vec<f64>,
    /// The subproblem's Hessian, where it is stored but is not the user's matrix itself.
    reduced: SymmetricMatrix,
    has_reduced: bool,
    /// A projected Hessian vanishes off the null space. This curvature there keeps solvers from wandering off it.
    filler: f64,
    /// The factorizations of the subproblem's Hessian, if there are constraints and its entries are known.
    pub(super) factorizable: Option<ReducedHessian>,
    /// The last analysis for those, which the next point may share.
    pub(super) analysis: Option<Arc<Analysis>>,
}

/// A [`Quadratic`] together with what it was made from.
#[derive(Clone, Copy)]
pub(super) struct Model<'a> {
    pub(super) quadratic: &'a Quadratic,
    pub(super) point: &'a Iterate,
    pub(super) scales: &'a Scales,
    pub(super) noise: &'a Noise,
    pub(super) context: Context<'a>,
}

pub(super) fn site<'a>(context: Context<'a>, point: &'a Iterate, formulation: &'a dyn Formulation) -> Site<'a> {
    Site {
        evaluator: context.evaluator,
        x: &point.x,
        spacing: &point.spacing,
        cost: Some((point.cost, &point.gradient)),
        constraints: &point.constraints,
        linearization: formulation.linearization(),
        multipliers: &point.multipliers,
    }
}

impl Quadratic {
    /// Gives both models the memory that a dense Hessian needs, also once it is scaled. None of it is touched yet.
    pub(super) fn reserve_like(&mut self, first: &mut Self, n: usize) -> Result<(), Error> {
        let Some(matrix) = first.hessian.dense() else { return Ok(()) };
        self.reduced.reserve_like(matrix)?;
        first.reduced.reserve_like(matrix)?;
        self.hessian.reserve_like(&mut first.hessian)?;
        [&mut self.curvatures, &mut self.metric.sizes, &mut first.metric.sizes].into_iter().for_each(|v| reserve(n, v));
        Ok(())
    }

    /// Sets the metric and the null space, and with them the point's multipliers and feasibility. `earlier` is the
    /// metric of the point whose formulation this one was copied from.
    pub(super) fn estimate_multipliers(
        &mut self,
        context: Context<'_>,
        point: &mut Iterate,
        (scales, noise): (&Scales, &Noise),
        earlier: Option<&Metric>,
    ) -> Result<(), Fault> {
        let given = context.evaluator.metric(&point.x, &mut self.given_metric)?;
        match (given.then_some(&self.given_metric.matrix), &context.settings.scaling) {
            (Some(matrix), _) | (None, Scaling::Matrix(matrix)) => {
                self.formulation.pose_metric(matrix, &mut self.metric)?
            }
            _ => self.metric.set_diagonal(&point.shape),
        }
        let same_scaling = earlier.is_some_and(|earlier| earlier.is_same_as(&self.metric));
        self.formulation.estimate_multipliers(context, point, (scales, noise), &self.metric, same_scaling)
    }

    /// Gives the trust region the scales' present shape. With constraints it keeps the old one until the next point, since
    /// their null space would have to be factorized again.
    pub(super) fn reshape(&mut self, context: Context<'_>, point: &mut Iterate, scales: &Scales) {
        if self.formulation.linearization().is_none() && !context.has_given_metric() {
            assign(scales.factors(context.settings), &mut point.shape);
            self.metric.set_diagonal(&point.shape);
        }
    }

    /// A random step as large as the sizes, and the Hessian's product with it.
    fn response(&self, site: Site<'_>) -> Result<[Vec<f64>; 2], Fault> {
        let (mut step, mut product) = (Vec::new(), vec![0.0; site.x.len()]);
        randomize(0x9e5b, site.x.len(), &mut step);
        step.iter_mut().zip(&site.spacing.sizes).for_each(|(z, size)| *z = (*z + z.signum()) / 2.0 * size);
        self.hessian.apply(site, &step, &mut product);
        site.evaluator.check()?;
        check_finite("hessian", &product)?;
        Ok([step, product])
    }

    /// `by_columns` spends one product on each variable of a Hessian without entries.
    pub(super) fn measure_curvatures(
        &mut self,
        context: Context<'_>,
        point: &Iterate,
        by_columns: bool,
    ) -> Result<(), Fault> {
        let (site, n) = (site(context, point, &*self.formulation), point.x.len());
        zero(n, &mut self.curvatures);
        if self.hessian.has_entries() {
            self.hessian.add_diagonal(&mut self.curvatures);
        } else if by_columns {
            let (mut unit, mut column) = (vec![0.0; n], vec![0.0; n]);
            for i in 0..n {
                unit[i] = 1.0;
                self.hessian.apply(site, &unit, &mut column);
                (unit[i], self.curvatures[i]) = (0.0, column[i]);
            }
            context.evaluator.check()?;
            check_finite("hessian", &self.curvatures)?;
        } else {
            let [step, product] = self.response(site)?;
            self.curvatures = product.iter().zip(&step).map(|(product, step)| product / step).collect();
            if n > DENSE_VARIABLES {
                // Among many variables some are near zero by chance, and their neighbours' steps drown their own. Equal
                // steps err only where the units differ. Both errors inflate a curvature, so the lesser reading stands.
                let (equal, mut product) = (step.iter().map(|step| step.signum()).collect::<Vec<_>>(), product);
                self.hessian.apply(site, &equal, &mut product);
                context.evaluator.check()?;
                let readings = self.curvatures.iter_mut().zip(product).filter(|(_, second)| *second != 0.0);
                readings.for_each(|(first, second)| *first = first.abs().min(second.abs()));
            }
        }
        self.curvatures.iter_mut().for_each(|curvature| *curvature = curvature.abs().min(f64::MAX));
        Ok(())
    }

    /// Stores the subproblem's Hessian where that is cheap. One that overflows is left to the solver to refuse.
    pub(super) fn reduce(&mut self, context: Context<'_>, point: &Iterate) -> Result<(), Fault> {
        let site = site(context, point, &*self.formulation);
        self.has_reduced = match (self.formulation.tangent_space(), self.hessian.stored()) {
            (space, _) if self.hessian.is_graded() && space.is_none_or(|space| space.is_explicit()) => false,
            (None, _) if self.is_on_a_face() => {
                let sparse = self.hessian.matrices().all(SymmetricMatrix::is_sparse);
                let stored = self.hessian.has_entries().then(|| self.triangle(point.x.len()).to_matrix(sparse));
                stored.and_then(Result::ok).map(|matrix| self.reduced = matrix).is_some()
            }
            (None, Some(stored)) => {
                !self.metric.sizes.is_empty() && self.reduced.assign_scaled(stored, &self.metric.sizes).is_ok()
            }
            (None, None) => false,
            (Some(space), _) if space.is_explicit() => {
                self.has_reduced = false;
                let stored =
                    self.hessian.has_entries().then(|| self.with_hessian(site, SymmetricMatrix::from_operator));
                stored.and_then(Result::ok).map(|matrix| self.reduced = matrix).is_some()
            }
            (Some(_), _) => {
                let [step, mut product] = self.response(site)?;
                self.metric.gradient_to_scaled(&mut product);
                self.filler = norm(&product) / self.metric.user_length(&step);
                false
            }
        };
        self.formulation.forget_hessian();
        self.prepare_factorizations(point.x.len());
        Ok(())
    }

    /// Whether bounds hold some variables, or constraints that are not held add to the Hessian.
    fn is_on_a_face(&self) -> bool {
        self.formulation.free_variables().is_some() || self.hessian.matrices().count() > 1
    }

    /// The stored Hessian in the scaled free variables.
    fn triangle(&self, n: usize) -> Triangle {
        Triangle::sum(self.hessian.matrices(), n, &self.metric.sizes).restricted(self.formulation.free_variables())
    }

    /// A Hessian that is too large or not finite gets none, and is left to products.
    fn prepare_factorizations(&mut self, n: usize) {
        let earlier = self.factorizable.take();
        self.factorizable = self.formulation.tangent_space().and_then(|space| match space.is_explicit() {
            true if self.has_reduced && space.dim() > 0 => ReducedHessian::whole(&self.reduced, 1.0, earlier).ok(),
            false if self.hessian.has_entries() && !self.metric.is_full() => {
                ReducedHessian::on(space, self.triangle(n), self.analysis.as_ref(), earlier).ok()
            }
            _ => None,
        });
        self.factorizable.take_if(|reduced| !reduced.size().is_finite());
        self.analysis = self.factorizable.as_ref().map(ReducedHessian::analysis);
    }

    /// The number of the subproblem's variables, if the user has `n`.
    fn dim(&self, n: usize) -> usize {
        let free = self.formulation.free_variables().map_or(n, <[usize]>::len);
        self.formulation.tangent_space().map_or(free, |space| space.dim())
    }

    /// Writes the free variables' entries of a vector whose others are zero.
    fn scatter(&self, entries: &[f64], whole: &mut [f64]) {
        let Some(free) = self.formulation.free_variables() else { return whole.copy_from_slice(entries) };
        whole.fill(0.0);
        free.iter().zip(entries).for_each(|(&j, entry)| whole[j] = *entry);
    }

    /// Takes a vector from the subproblem's variables to the scaled ones.
    pub(super) fn embed(&self, coordinates: &[f64], whole: &mut [f64]) {
        match (self.formulation.tangent_space(), self.formulation.free_variables()) {
            (Some(space), Some(free)) => {
                let mut entries = vec![0.0; free.len()];
                space.lift(coordinates, &mut entries);
                self.scatter(&entries, whole);
            }
            (Some(space), None) => space.lift(coordinates, whole),
            (None, _) => self.scatter(coordinates, whole),
        }
    }

    /// Takes a vector from the scaled variables to the subproblem's.
    pub(super) fn restricted(&self, mut whole: Vec<f64>) -> Vec<f64> {
        if let Some(free) = self.formulation.free_variables() {
            whole = free.iter().map(|&j| whole[j]).collect();
        }
        let Some(space) = self.formulation.tangent_space() else { return whole };
        let mut coordinates = vec![0.0; space.dim()];
        space.reduce(&whole, &mut coordinates);
        coordinates
    }

    /// Takes a step from the subproblem's variables to the user's.
    fn lift(&self, coordinates: &[f64], step: &mut [f64]) {
        self.embed(coordinates, step);
        self.metric.step_to_user(step);
    }

    /// Takes a gradient from the user's variables to the subproblem's.
    pub(super) fn project(&self, gradient: &mut Vec<f64>) {
        self.metric.gradient_to_scaled(gradient);
        *gradient = self.restricted(std::mem::take(gradient));
    }

    fn with_hessian<R>(&self, site: Site<'_>, work: impl FnOnce(&dyn Operator) -> R) -> R {
        let (space, n) = (self.formulation.tangent_space(), site.x.len());
        if self.has_reduced {
            return work(&self.reduced);
        }
        if space.is_none() && self.metric.sizes.is_empty() && self.formulation.free_variables().is_none() {
            return match self.hessian.stored().filter(|_| !self.hessian.is_graded()) {
                Some(stored) => work(stored),
                None => work(&MatrixFree::new(n, |v, out| self.hessian.apply(site, v, out))),
            };
        }
        let projected = MatrixFree::new(self.dim(n), |v, out| {
            let (mut step, mut product) = (vec![0.0; n], vec![0.0; n]);
            out.fill(0.0);
            match space.filter(|space| !space.is_explicit()) {
                Some(space) => {
                    space.lift(v, out);
                    self.scatter(out, &mut step);
                    out.iter_mut().zip(v).for_each(|(inside, v)| *inside = self.filler * (v - *inside));
                    self.metric.step_to_user(&mut step);
                }
                None => self.lift(v, &mut step),
            }
            self.hessian.apply(site, &step, &mut product);
            self.project(&mut product);
            axpy(1.0, &product, out);
        });
        match &self.factorizable {
            Some(reduced) => work(&Factorizable(&projected, reduced)),
            None => work(&projected),
        }
    }

    pub(super) fn readings<'a>(&'a self, context: Context<'_>, point: &'a Iterate, noise: &Noise) -> Readings<'a> {
        // A cost near zero is still no more exact than the variables.
        let noise = noise.level(context.settings, point.cost) + f64::EPSILON.powi(2) * self.leverage(point);
        let mut way = self.formulation.shortest_step().to_vec();
        if !way.is_empty() {
            self.metric.step_to_user(&mut way);
        }
        // The linearized constraints are not believed beyond the variables' own magnitudes.
        let moves = way
            .iter()
            .zip(&point.x)
            .zip(&point.spacing.sizes)
            .map(|((way, x), size)| way.abs().min(x.abs().max(*size)));
        let forced = moves.zip(&self.curvatures).map(|(way, curvature)| way * curvature * way).fold(0.0, f64::max);
        // A slope that a bound takes up promises nothing.
        let slopes = if point.constraints.is_empty() { &point.lagrangian_gradient } else { &point.gradient };
        Readings { slopes, curvatures: &self.curvatures, forced, cost: point.cost, noise }
    }

    /// How much the model rises if each variable in turn changes by its own magnitude.
    pub(super) fn leverage(&self, point: &Iterate) -> f64 {
        point.x.iter().zip(&self.curvatures).map(|(x, curvature)| x * curvature * x / 2.0).sum::<f64>().min(f64::MAX)
    }
}

impl Context<'_> {
    pub(super) fn has_given_metric(self) -> bool {
        self.evaluator.supplies().metric || matches!(self.settings.scaling, Scaling::Matrix(_))
    }
}

impl<'a> Model<'a> {
    pub(super) fn site(self) -> Site<'a> {
        site(self.context, self.point, &*self.quadratic.formulation)
    }

    /// The number of the subproblem's variables.
    pub(super) fn dim(self) -> usize {
        self.quadratic.dim(self.point.x.len())
    }

    /// Takes a step from the subproblem's variables to the user's.
    pub(super) fn lift(self, coordinates: &[f64], step: &mut Vec<f64>) {
        step.resize(self.point.x.len(), 0.0);
        self.quadratic.lift(coordinates, step);
    }

    /// `∇²L·step`, in the user's variables.
    pub(super) fn hessian_product(self, step: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; step.len()];
        self.quadratic.hessian.apply(self.site(), step, &mut product);
        product
    }

    /// The user's preconditioner, in the subproblem's variables.
    pub(super) fn preconditioner(self) -> Option<impl Operator + 'a> {
        let Self { quadratic, point, context, .. } = self;
        let apply = move |v: &[f64], out: &mut [f64]| {
            let (mut gradient, mut step) = (vec![0.0; point.x.len()], vec![0.0; point.x.len()]);
            quadratic.embed(v, &mut gradient);
            quadratic.metric.gradient_to_user(&mut gradient);
            context.evaluator.deferring(&mut step, |step| context.evaluator.precondition(&point.x, &gradient, step));
            quadratic.metric.step_to_scaled(&mut step);
            out.copy_from_slice(&quadratic.restricted(step));
        };
        context.evaluator.supplies().preconditioner.then(|| MatrixFree::new(self.dim(), apply))
    }

    /// Calls `work` with the subproblem's Hessian.
    pub(super) fn with_hessian<R>(self, work: impl FnOnce(&dyn Operator) -> R) -> R {
        self.quadratic.with_hessian(self.site(), work)
    }

    pub(super) fn has_exact_first_derivatives(self) -> bool {
        self.context.evaluator.supplies().gradient && self.site().linearization.is_none_or(|part| part.exact)
    }

    /// The length, in the trust region's norm, of a step as large as the variables.
    pub(super) fn reach(self) -> f64 {
        self.quadratic.metric.user_length(&self.scales.reaches())
    }

    /// The standard deviation of the cost.
    pub(super) fn cost_noise(self) -> f64 {
        self.noise.level(self.context.settings, self.point.cost)
    }

    /// What the rounding of the variables adds to the cost at a minimizer.
    pub(super) fn rounding(self) -> f64 {
        (ROUNDED_PLACES * f64::EPSILON).powi(2) * self.quadratic.leverage(self.point)
    }

    /// The most that noise explains of the violation.
    pub(super) fn violation_noise(self) -> f64 {
        self.quadratic.formulation.violation_rounding().max(EXPLAINED * self.noise.violation)
    }

    /// The norm of the multipliers of the weighted constraints.
    pub(super) fn multiplier_norm(self) -> f64 {
        self.scales.multiplier_norm(&self.point.multipliers)
    }
}
