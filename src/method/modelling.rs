//! Takes the derivatives: at the start, at each accepted point, again at the same point, and after a checkpoint.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::formulation;
use super::iterate::Iterate;
use super::noise::Noise;
use super::quadratic::{Context, Model, Quadratic, site};
use super::scales::{Readings, Scales, Shape};
use crate::error::{Error, check_finite, check_size};
use crate::linalg::SymmetricMatrix;
use crate::linalg::vector::norm;
use crate::model::HessianEstimate;
use crate::model::differences::displaced;
use crate::model::frame::{DENSE_VARIABLES, Frame};
use crate::model::hessian::{Estimate, QuasiNewton, checked};
use crate::model::source::Fault;
use crate::model::squares::Linearized;
use crate::model::stencil::{Guide, Probe, Stencil, along_axes};

/// The derivatives at the start are taken again while they change a size by more than this factor, but only so often.
/// Each round halves the logarithm of the error, at least.
const RECALIBRATED: f64 = 100.0;
const CALIBRATIONS: usize = 8;

/// The first step is expected to gain this share of the cost. Too little only shortens the steps of differences.
const FIRST_GAIN: f64 = 1e-3;

/// Refined differences are taken again along their own conjugate directions while two steps are coupled by more than
/// this, but only so often. Each round gains about three digits of the smallest eigenvalue.
const COUPLED: f64 = 0.3;
const CONJUGATIONS: usize = 3;

/// The first step of a quasi-Newton matrix that is only a guess has this share of the sizes.
const FIRST_GUESSED_STEP: f64 = 0.1;

/// In one that is measured, each variable's curvature is worth at least this share of the variation, and the
/// equilibrated eigenvalues are at least the second.
const LEAST_FIRST_CURVATURE: f64 = 1e-6;
const LEAST_EIGENVALUE: f64 = 1e-8;

/// Updates forget old curvature slowly. After so many for each variable, and so many more, differences renew the matrix.
const RENEWAL: usize = 2;
const LEAST_RENEWAL: usize = 20;

/// Up to this many variables, a gradient for each is little beside a quasi-Newton run.
const FEW_VARIABLES: usize = 20;

/// What the derivatives at a point are taken with.
#[derive(Clone, Copy)]
pub(super) struct Means<'a> {
    pub(super) context: Context<'a>,
    pub(super) scales: &'a Scales,
    pub(super) noise: &'a Noise,
}

impl Means<'_> {
    fn noise_at(self, point: &Iterate) -> f64 {
        self.noise.cautious_level(self.context.settings, point.cost)
    }

    fn stamp(self, point: &mut Iterate) {
        self.scales.stamp(self.context.settings, self.noise.level(self.context.settings, point.cost), point);
    }

    /// The user's choice, or what `Auto` stands for.
    fn estimate(self, point: &Iterate) -> HessianEstimate {
        let Context { settings, evaluator } = self.context;
        let plain =
            point.constraints.is_empty() && settings.hessian_pattern.is_none() && !self.context.has_given_metric();
        match settings.hessian_estimate {
            HessianEstimate::Auto if plain && (point.x.len() <= DENSE_VARIABLES || !evaluator.supplies().gradient) => {
                HessianEstimate::Bfgs
            }
            HessianEstimate::Auto => HessianEstimate::Differences,
            chosen => chosen,
        }
    }

    /// Whether differences here follow the function. Elsewhere their steps are fixed shares of the sizes.
    fn uses_stencil(self, point: &Iterate) -> bool {
        let settings = self.context.settings;
        point.constraints.is_empty()
            && self.context.evaluator.supplies().squares.is_none()
            && point.x.len() <= DENSE_VARIABLES
            && settings.hessian_pattern.is_none()
            && (point.refined || settings.hessian_estimate != HessianEstimate::Products)
    }

    /// Whether a quasi-Newton matrix starts from differences, and is renewed by them. One that the user has chosen is
    /// meant to save gradients, so then they must be few.
    fn measures_quasi_newton(self, point: &Iterate) -> bool {
        let Context { settings, evaluator } = self.context;
        let saving = settings.hessian_estimate != HessianEstimate::Auto && evaluator.supplies().gradient;
        self.uses_stencil(point) && !(saving && point.x.len() > FEW_VARIABLES)
    }

    /// Calls `work` with what differences can be taken of: the user's gradient, or else the cost.
    fn probing<R>(self, point: &Iterate, lead: &Lead, work: impl FnOnce(Probe<'_>, Guide<'_>) -> R) -> R {
        let (evaluator, reach) = (self.context.evaluator, self.scales.reaches());
        let variation = if point.refined { 0.0 } else { lead.gain.min(point.cost.abs()) };
        let (noise, bounds) = (self.noise_at(point), evaluator.bounds());
        let guide = Guide { hessian: lead.hessian.as_ref(), reach: &reach, variation, noise, bounds };
        let gradient = |x: &[f64]| {
            let mut gradient = Vec::new();
            evaluator.given_gradient(x, &mut gradient).map(|()| gradient)
        };
        match evaluator.supplies().gradient {
            true => work(Probe::Gradients(&gradient, &point.gradient), guide),
            false => work(Probe::Values(&|x| evaluator.cost(x), point.cost), guide),
        }
    }
}

/// What the way to a point tells the differences there.
#[derive(Default)]
pub(super) struct Lead {
    hessian: Option<DMatrix<f64>>,
    gain: f64,
    linearized: Option<Arc<Linearized>>,
}

impl Lead {
    /// From the model at the point before, or at the same one.
    pub(super) fn new(means: Means<'_>, earlier: &Quadratic, point: &Iterate, gain: f64) -> Self {
        let diagonal = || DMatrix::from_diagonal(&DVector::from_column_slice(&earlier.curvatures));
        let differenced = earlier.hessian.is_estimated() || !means.context.evaluator.supplies().gradient;
        let hessian = (differenced && means.uses_stencil(point))
            .then(|| earlier.hessian.stored().map_or_else(diagonal, SymmetricMatrix::to_dense));
        Self {
            hessian,
            gain: gain.abs(),
            linearized: earlier.hessian.squares.as_ref().map(|part| part.linearized.clone()),
        }
    }
}

/// Turns a value that is not finite into `false`, and lets every other fault through.
pub(super) fn is_finite(outcome: Result<(), Fault>) -> Result<bool, Fault> {
    match outcome {
        Err(fault) if matches!(fault.downcast_ref(), Some(Error::NotFinite { .. })) => Ok(false),
        other => other.map(|()| true),
    }
}

fn ask_gradient(context: Context<'_>, point: &mut Iterate) -> Result<(), Fault> {
    if context.evaluator.supplies().gradient && context.evaluator.supplies().squares.is_none() {
        context.evaluator.given_gradient(&point.x, &mut point.gradient)?;
        check_finite("gradient", &point.gradient)?;
    }
    Ok(())
}

impl Quadratic {
    /// Takes the gradient by differences, unless it is the user's.
    fn estimate_gradient(&mut self, means: Means<'_>, point: &mut Iterate, lead: &Lead) -> Result<(), Fault> {
        (self.stencil, point.gradient_error) = (None, 0.0);
        if let Some(squares) = means.context.evaluator.supplies().squares {
            return self.linearize(means, point, squares.loss, lead.linearized.as_deref());
        }
        if means.context.evaluator.supplies().gradient {
            return Ok(());
        }
        let noise_gain = if means.uses_stencil(point) {
            let stencil = means.probing(point, lead, |probe, guide| Stencil::new(probe, &point.x, guide))?;
            point.gradient = stencil.gradient();
            self.stencil.insert(stencil).noise_gain()
        } else {
            means.context.evaluator.gradient(&point.x, &point.spacing, &mut point.gradient)?;
            point.spacing.sizes.iter().map(|size| size.recip()).fold(0.0, f64::max) / point.spacing.share(3)
        };
        let noise = means.noise.level(means.context.settings, point.cost);
        point.gradient_error = (noise * noise_gain).clamp(f64::MIN_POSITIVE, f64::MAX);
        Ok(check_finite("the gradient by differences", &point.gradient)?)
    }

    /// Sets the estimate of the missing second derivatives by differences. Returns how far their steps were coupled.
    fn difference_hessian(&mut self, means: Means<'_>, point: &Iterate, lead: &Lead) -> Result<f64, Fault> {
        let settings = means.context.settings;
        if !(self.hessian.is_estimated() && means.uses_stencil(point)) {
            let site = site(means.context, point, &*self.formulation);
            self.hessian.estimate = match settings.hessian_estimate {
                HessianEstimate::Products => Estimate::Products,
                HessianEstimate::Auto => self.hessian.final_differences(site, settings.hessian_pattern.as_ref())?,
                _ => self.hessian.differences(site, settings.hessian_pattern.as_ref())?,
            };
            return Ok(0.0);
        }
        let (matrix, coupling) = means.probing(point, lead, |probe, guide| {
            let stencil = self.stencil.take().map_or_else(|| Stencil::new(probe, &point.x, guide), Ok)?;
            stencil.hessian(probe, &point.x, guide.noise)
        })?;
        self.hessian.estimate = Estimate::Matrix(checked(SymmetricMatrix::try_from(&matrix))?);
        Ok(coupling)
    }

    /// Takes the first derivatives at a trial point.
    pub(super) fn differentiate(&mut self, from: Model<'_>, point: &mut Iterate) -> Result<(), Fault> {
        let means @ Means { context, scales, noise } = from.means();
        // Fixed steps on an exact gradient are as good as they get, until more noise is measured.
        let fixed = context.evaluator.supplies().gradient
            && context.evaluator.supplies().squares.is_none()
            && point.x.len() > DENSE_VARIABLES
            && from.quadratic.hessian.quasi_newton().is_none();
        point.refined = fixed || (from.point.refined && noise.is_measured(point.cost));
        means.stamp(point);
        ask_gradient(context, point)?;
        self.estimate_gradient(means, point, &Lead::new(means, from.quadratic, point, from.point.cost - point.cost))?;
        (self.formulation, self.analysis) = (from.quadratic.formulation.clone(), from.quadratic.analysis.clone());
        self.formulation.differentiate(context, point)?;
        self.estimate_multipliers(context, point, (scales, noise), Some(&from.quadratic.metric))
    }

    /// Takes the second derivatives there.
    pub(super) fn complete(&mut self, from: Model<'_>, point: &Iterate) -> Result<(), Fault> {
        let (means, site) = (from.means(), site(from.context, point, &*self.formulation));
        self.hessian.ask(site)?;
        let earlier = from.quadratic.hessian.quasi_newton();
        let stale = |matrix: &&QuasiNewton| {
            matrix.age >= RENEWAL * point.x.len() + LEAST_RENEWAL && means.measures_quasi_newton(point)
        };
        if let Some(mut matrix) = earlier.filter(|matrix| !stale(matrix)).cloned() {
            if let Some(stencil) = self.stencil.take().filter(|_| matrix.bfgs) {
                matrix.correct(stencil.curvatures())?;
            }
            matrix
                .update(&displaced(&point.x, -1.0, &from.point.x), &self.hessian.gradient_change(site, from.site()))?;
            self.hessian.estimate = Estimate::QuasiNewton(matrix);
        } else {
            self.difference_hessian(
                means,
                point,
                &Lead::new(means, from.quadratic, point, from.point.cost - point.cost),
            )?;
            if let Some(matrix) = earlier {
                self.hessian.estimate =
                    Estimate::QuasiNewton(self.first_quasi_newton(point, from.scales, matrix.bfgs)?);
            }
        }
        self.follow_second_order(from, point)?;
        self.measure_curvatures(from.context, point, false)
    }

    /// Takes all that is estimated again, as accurately as the noise allows. Quasi-Newton updates end here.
    pub(super) fn refine(&mut self, means: Means<'_>, point: &mut Iterate) -> Result<(), Fault> {
        let Means { context, scales, noise } = means;
        point.refined = true;
        means.stamp(point);
        for _ in 0..CONJUGATIONS {
            let lead = Lead::new(means, self, point, 0.0);
            self.estimate_gradient(means, point, &lead)?;
            if self.formulation.linearization().is_some_and(|part| !part.exact) {
                self.formulation.differentiate(context, point)?;
            }
            self.estimate_multipliers(context, point, (scales, noise), None)?;
            self.hessian.ask_again(site(context, point, &*self.formulation))?;
            if self.difference_hessian(means, point, &lead)? <= COUPLED {
                break;
            }
        }
        self.measure_second_order(means, point)?;
        self.measure_curvatures(context, point, false)
    }

    /// Makes the model anew after the weights, the rank or the shape have changed.
    pub(super) fn rescale(&mut self, means: Means<'_>, point: &mut Iterate) -> Result<(), Fault> {
        let Means { context, scales, noise } = means;
        means.stamp(point);
        point.violation = norm(&scales.weighted(&point.excess));
        self.estimate_multipliers(context, point, (scales, noise), None)?;
        self.hessian.ask_again(site(context, point, &*self.formulation))?;
        if self.hessian.quasi_newton().is_none() && self.formulation.linearization().is_some() {
            self.difference_hessian(means, point, &Lead::default())?;
        }
        self.measure_curvatures(context, point, false)
    }

    /// Evaluates everything at `point.x`, of which nothing is known, and measures the scales there.
    pub(super) fn begin(
        &mut self,
        context: Context<'_>,
        point: &mut Iterate,
        scales: &mut Scales,
        noise: &mut Noise,
    ) -> Result<(), Fault> {
        let (supplies, settings) = (context.evaluator.supplies(), context.settings);
        point.cost = context.evaluator.cost(&point.x)?;
        if supplies.squares.is_some() {
            context.evaluator.with_residuals(&point.x, |residuals| check_finite("residuals", residuals))??;
        }
        check_finite("cost", &[point.cost])?;
        context.evaluator.constraints(&point.x, &mut point.constraints)?;
        check_finite("constraints", &point.constraints)?;
        context.evaluator.layout.limits().excess(&point.constraints, &mut point.excess);
        if !settings.multipliers.is_empty() {
            check_size("multipliers", settings.multipliers.len(), point.constraints.len())?;
        }
        point.forecast.clone_from(&settings.multipliers);
        ask_gradient(context, point)?;
        self.formulation = formulation::choose(context.evaluator.layout);
        scales.weights = vec![1.0; point.constraints.len()];

        let (means, small) = (Means { context, scales, noise }, point.x.len() <= DENSE_VARIABLES);
        let (lead, estimate) = (Lead { gain: FIRST_GAIN * point.cost.abs(), ..Lead::default() }, means.estimate(point));
        let (stencil, updated) =
            (means.uses_stencil(point), matches!(estimate, HessianEstimate::Sr1 | HessianEstimate::Bfgs));
        let differenced = !updated || means.measures_quasi_newton(point);
        let affordable = point.x.len() <= if updated { FEW_VARIABLES } else { DENSE_VARIABLES };
        let searched =
            !stencil && supplies.squares.is_none() && (!supplies.gradient || (affordable && !supplies.hessian));
        if searched {
            let [slopes, curvatures] =
                &means.probing(point, &lead, |probe, guide| along_axes(probe, &point.x, guide))?;
            let readings = |noise: &Noise| Readings {
                slopes,
                curvatures,
                forced: 0.0,
                cost: point.cost,
                noise: noise.level(settings, point.cost),
            };
            scales.calibrate(settings, &point.x, readings(noise));
            if !supplies.gradient {
                // Fixed steps would take noise for curvature, and shrink.
                self.curvatures.clone_from(curvatures);
                *noise = Noise::of_cost(Model { quadratic: self, point, scales, noise, context })?;
                scales.calibrate(settings, &point.x, readings(noise));
            }
        }
        let noise = &*noise;
        for round in 0..CALIBRATIONS {
            Means { context, scales, noise }.stamp(point);
            self.estimate_gradient(Means { context, scales, noise }, point, &lead)?;
            if round == 0 || self.formulation.linearization().is_some_and(|part| !part.exact) {
                self.formulation.differentiate(context, point)?;
            }
            scales.weights = self.formulation.weights(context, point, scales);
            point.violation = norm(&scales.weighted(&point.excess));
            self.estimate_multipliers(context, point, (scales, noise), None)?;
            let site = site(context, point, &*self.formulation);
            if round == 0 {
                self.hessian.ask(site)?;
                self.hessian.check_symmetry(site)?;
            } else {
                self.hessian.ask_again(site)?;
            }
            if differenced {
                self.difference_hessian(Means { context, scales, noise }, point, &lead)?;
            }
            self.measure_curvatures(context, point, small && !self.hessian.is_estimated())?;
            let shape = scales.shape;
            let change = scales.calibrate(settings, &point.x, self.readings(context, point, noise));
            let exact = supplies.gradient && !self.hessian.is_estimated() && (small || self.hessian.has_entries());
            let reshaped = scales.shape == Shape::FirstSizes && (shape != scales.shape || change > RECALIBRATED);
            if !reshaped && (change <= RECALIBRATED || exact || (stencil && self.hessian.has_entries())) {
                break;
            }
        }
        if updated && self.hessian.is_estimated() {
            self.hessian.estimate =
                Estimate::QuasiNewton(self.first_quasi_newton(point, scales, estimate == HessianEstimate::Bfgs)?);
        }
        self.measure_curvatures(context, point, false)
    }

    /// It starts from the matrix by differences if there is one, and else from the sizes.
    fn first_quasi_newton(&self, point: &Iterate, scales: &Scales, bfgs: bool) -> Result<QuasiNewton, Error> {
        let sizes = &scales.sizes;
        if let Some(matrix) = self.hessian.stored().filter(|_| point.constraints.is_empty()) {
            let least = |size: &f64| {
                (LEAST_FIRST_CURVATURE * scales.variation / size / size).clamp(f64::MIN_POSITIVE, f64::MAX)
            };
            let frame = Frame::conjugate(&matrix.to_dense(), &sizes.iter().map(least).collect::<Vec<_>>(), |_| false)?;
            let definite = SymmetricMatrix::try_from(&frame.definite(LEAST_EIGENVALUE))?;
            return Ok(QuasiNewton { matrix: Some(definite), ..QuasiNewton::new(bfgs, frame.units, 1.0, false)? });
        }
        let units = if matches!(scales.shape, Shape::Sizes | Shape::FirstSizes) {
            sizes.clone()
        } else {
            vec![1.0; sizes.len()]
        };
        let [slope, length] = [(&point.gradient, 1), (sizes, -1)]
            .map(|(v, power)| norm(&v.iter().zip(&units).map(|(v, unit)| v * unit.powi(power)).collect::<Vec<_>>()));
        let scale = Some(slope / length / FIRST_GUESSED_STEP).filter(|scale| scale.is_normal());
        QuasiNewton::new(bfgs, units, scale.unwrap_or(1.0), true)
    }

    /// Rebuilds the model of a point from a checkpoint, around the estimate that was saved with it.
    pub(super) fn rebuild(&mut self, means: Means<'_>, point: &mut Iterate) -> Result<(), Fault> {
        let Means { context, scales, noise } = means;
        let mut constraints = Vec::new();
        context.evaluator.constraints(&point.x, &mut constraints)?;
        check_size("constraints", constraints.len(), point.constraints.len())?;
        self.rebuild_squares(means, point)?;
        self.formulation = formulation::choose(context.evaluator.layout);
        self.formulation.differentiate(context, point)?;
        self.estimate_multipliers(context, point, (scales, noise), None)?;
        self.hessian.ask(site(context, point, &*self.formulation))?;
        self.measure_curvatures(context, point, false)
    }
}

impl<'a> Model<'a> {
    pub(super) fn means(self) -> Means<'a> {
        Means { context: self.context, scales: self.scales, noise: self.noise }
    }
}
