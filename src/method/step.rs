//! Poses the subproblem, and checks what the plugged-in solver makes of it.

use std::cell::Cell;
use std::sync::Arc;

use super::formulation::{NormalStep, Restoration};
use super::metric::{Metric, square};
use super::quadratic::Model;
use super::radius::Radius;
use super::report::Tally;
use super::squares::Unsquared;
use crate::error::Error;
use crate::linalg::Operator;
use crate::linalg::indefinite::Analysis;
use crate::linalg::reduced::ReducedHessian;
use crate::linalg::vector::{all_finite, assign, axpy, dot, norm, scale};
use crate::model::limits::Intervals;
use crate::model::source::Fault;
use crate::subproblem::{Experience, Request, Solution, Subproblem, SubproblemSolver};

/// A solver's step must gain this share of what the Cauchy point gains.
const CAUCHY_SHARE: f64 = 0.1;

/// A step may exceed the radius by this much.
const OVERSHOOT: f64 = 1.001;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Purpose {
    /// The subproblem solver's step, with a normal step if there are constraints.
    #[default]
    Descent,
    /// Toward feasibility alone.
    Restoration,
    /// To a point that has been seen to be better.
    Jump,
    /// The solver's step, but to exactly zero in the variables that vanish.
    Zeroing,
}

/// A step, and what the model says of it.
#[derive(Debug, Clone, Default)]
pub(super) struct Step {
    pub(super) purpose: Purpose,
    pub(super) direction: Vec<f64>,
    /// In the trust region's norm.
    pub(super) length: f64,
    /// The change of the model. For restoration, that models half the squared violation.
    pub(super) change: f64,
    /// The linear part of that change.
    pub(super) slope: f64,
    /// The violation of the linearized constraints after the step.
    pub(super) violation: f64,
    /// Whether the radius did not hold it back.
    pub(super) interior: bool,
    /// The multiple of the step to try.
    pub(super) extrapolation: f64,
    /// The cost at its end, if that is known.
    pub(super) cost: Option<f64>,
    /// With bounds or inequalities, the constraints' multipliers in the model at its end.
    pub(super) multipliers: Vec<f64>,
}

impl Step {
    pub(super) fn jump(direction: Vec<f64>, cost: Option<f64>, metric: &Metric) -> Self {
        let length = metric.user_length(&direction);
        Self { purpose: Purpose::Jump, direction, length, extrapolation: 1.0, cost, ..Self::default() }
    }

    /// Whether the step leads from one point exactly to the other.
    pub(super) fn leads(&self, from: &[f64], to: &[f64], bounds: &Intervals) -> bool {
        let end = |(j, (x, s)): (usize, (&f64, &f64))| bounds.nearest(j, x + self.extrapolation * s);
        from.iter().zip(&self.direction).enumerate().map(end).eq(to.iter().copied())
    }
}

/// One call of the subproblem solver.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Attempt {
    pub(super) radius: f64,
    /// How far an indefinite metric is shifted.
    pub(super) shift: u8,
    /// Whether the step must stop short of the bounds.
    pub(super) wary: bool,
}

/// Solves the subproblems at one point, and keeps what does not depend on the radius.
#[derive(Debug, Clone, Default)]
pub(super) struct Stepper {
    /// The subproblem's gradient, and its curvature along that.
    gradient: Vec<f64>,
    gradient_curvature: f64,
    /// The shift of the metric in the last solve, if that had the same gradient.
    reusable: Option<u8>,
    solution: Solution,
    coordinates: Vec<f64>,
    product: Vec<f64>,
    restoration: Option<Restoration>,
    /// These outlast the point. The analysis is that of the interior method's matrix.
    pub(super) analysis: Option<Arc<Analysis>>,
    pub(super) experience: Experience,
}

impl Stepper {
    pub(super) fn forget(&mut self) {
        (self.reusable, self.restoration) = (None, None);
    }

    /// The model for steps toward feasibility alone.
    pub(super) fn restoration(&mut self, model: Model<'_>) -> Result<Option<&Restoration>, Fault> {
        if self.restoration.is_none() {
            self.restoration = model.quadratic.formulation.restoration(model)?;
        }
        Ok(self.restoration.as_ref())
    }

    /// The last step's part along the constraints, in the subproblem's variables.
    pub(super) fn coordinates(&self) -> &[f64] {
        &self.coordinates
    }

    /// Writes the step for this attempt. Returns `false`, with no step, if an indefinite metric needs a further shift.
    pub(super) fn propose(
        &mut self,
        model: Model<'_>,
        solver: &mut dyn SubproblemSolver,
        attempt: Attempt,
        request: Request<'_>,
        tally: &mut Tally,
        step: &mut Step,
    ) -> Result<bool, Fault> {
        match model.quadratic.formulation.inequalities() {
            Some(limits) => self.propose_within((model, limits), solver, attempt, request, tally, step).map(|()| true),
            None => self.propose_on_face(model, solver, attempt, request, tally, step),
        }
    }

    /// The same, with the limits that the model holds as equalities, and without the others.
    pub(super) fn propose_on_face(
        &mut self,
        model: Model<'_>,
        solver: &mut dyn SubproblemSolver,
        attempt: Attempt,
        request: Request<'_>,
        tally: &mut Tally,
        step: &mut Step,
    ) -> Result<bool, Fault> {
        let normal = model.quadratic.formulation.normal_step(model, attempt.radius);
        let (normal_length, complete) = normal.as_ref().map_or((0.0, true), |normal| (normal.length, normal.complete));
        (step.purpose, step.extrapolation, step.violation, step.change) = (Purpose::Descent, 1.0, 0.0, 0.0);
        step.cost = None;
        let known = self.reusable.take().filter(|_| complete);
        if let Some(NormalStep { direction, violation, .. }) = &normal {
            step.violation = *violation;
            self.gradient = model.hessian_product(direction);
            step.change = dot(&model.point.gradient, direction) + dot(&self.gradient, direction) / 2.0;
            // The range of J' drops out of the projection, and leaving it out first keeps its rounding out too.
            axpy(1.0, &model.point.lagrangian_gradient, &mut self.gradient);
        } else {
            assign(&model.point.gradient, &mut self.gradient);
        }
        model.quadratic.project(&mut self.gradient);

        let radius = attempt.radius * (1.0 - (normal_length / attempt.radius).powi(2)).sqrt();
        let radius = Radius::new(normal.as_ref().map_or(radius, |normal| radius.min(normal.room))).get().min(radius);
        let request = request.with_radius_only(known == Some(attempt.shift));
        let found = self.call(model, solver, Attempt { radius, ..attempt }, request, tally);
        let Some((change, own)) = found? else { return Ok(false) };
        self.reusable = (complete && own).then_some(attempt.shift);

        let length = model.quadratic.metric.length(&self.coordinates);
        model.lift(&self.coordinates, &mut step.direction);
        if let Some(normal) = &normal {
            axpy(1.0, &normal.direction, &mut step.direction);
        }
        step.change += change;
        step.slope = dot(&model.point.gradient, &step.direction);
        step.length = length.hypot(normal_length).min(attempt.radius);
        step.interior = complete && length < 0.99 * radius;
        Ok(true)
    }

    /// The solver's step for this gradient. Both are in the subproblem's variables.
    pub(super) fn solve_for(
        &mut self,
        model: Model<'_>,
        solver: &mut dyn SubproblemSolver,
        gradient: Vec<f64>,
        radius: f64,
        request: Request<'_>,
        tally: &mut Tally,
    ) -> Result<&[f64], Fault> {
        self.gradient = gradient;
        self.call(model, solver, Attempt { radius: Radius::new(radius).get(), ..Attempt::default() }, request, tally)?;
        Ok(&self.coordinates)
    }

    /// As [`solve`](Self::solve), with all that the solver is lent.
    fn call(
        &mut self,
        model: Model<'_>,
        solver: &mut dyn SubproblemSolver,
        attempt: Attempt,
        request: Request<'_>,
        tally: &mut Tally,
    ) -> Result<Option<(f64, bool)>, Fault> {
        let (experience, preconditioner) = (Cell::new(self.experience), model.preconditioner());
        let request = request.with_experience(&experience).with_deadline(model.context.evaluator.deadline());
        let request = preconditioner.as_ref().map_or(request, |given| request.with_preconditioner(given));
        let found = model.with_hessian(|hessian| self.solve(model, hessian, solver, attempt, request, tally));
        self.experience = experience.get();
        tally.work.factorizations +=
            model.quadratic.factorizable.as_ref().map_or(0, ReducedHessian::take_factorizations);
        model.context.evaluator.check()?;
        Ok(found?)
    }

    /// Sets `coordinates`, and returns the model's change there and whether they are the solver's own.
    fn solve(
        &mut self,
        model: Model<'_>,
        hessian: &dyn Operator,
        solver: &mut dyn SubproblemSolver,
        Attempt { radius, shift, .. }: Attempt,
        request: Request<'_>,
        tally: &mut Tally,
    ) -> Result<Option<(f64, bool)>, Error> {
        let (metric, gradient, n) = (&model.quadratic.metric, &self.gradient[..], self.gradient.len());
        self.coordinates.clear();
        if n == 0 {
            return Ok(Some((0.0, false)));
        }
        let zeros = metric.indefinite(shift).map(|_| vec![0.0; n]);
        let problem = match (metric.indefinite(shift).zip(zeros.as_ref()), metric.definite()) {
            (Some((matrix, zeros)), _) => {
                Subproblem::general(hessian, gradient, matrix, zeros, ..=radius * radius / 2.0)
            }
            (None, Some(matrix)) => Subproblem::ellipsoid(hessian, gradient, matrix, radius),
            (None, None) => Subproblem::ball(hessian, gradient, radius),
        };
        let outcome = Unsquared::new(solver, model).solve_into(&problem, &request, &mut self.solution);
        match &outcome {
            Ok(()) => tally.work += self.solution.work(),
            // No step of this solver will ever be usable, and steepest descent in its name would hide that.
            Err(error @ (Error::Assumption { .. } | Error::TooLarge { .. })) if zeros.is_none() => {
                return Err(error.clone());
            }
            Err(error) => log::debug!("{error}"),
        }

        // The Cauchy point: the model's minimizer along the gradient.
        self.product.resize(n, 0.0);
        let slope = norm(gradient);
        self.coordinates.extend(gradient.iter().map(|entry| if slope > 0.0 { -entry / slope } else { 0.0 }));
        if !request.radius_only() {
            self.gradient_curvature = curvature(model, hessian, &self.coordinates, &mut self.product);
        }
        let reach = if slope > 0.0 { radius / metric.length(&self.coordinates) } else { 0.0 };
        let distance = if self.gradient_curvature > 0.0 { reach.min(slope / self.gradient_curvature) } else { reach };
        let cauchy_change = distance * (distance * self.gradient_curvature / 2.0 - slope);

        let x = self.solution.x();
        if outcome.is_ok() && self.solution.curve().is_none() && x.len() == n && all_finite(x) {
            let length =
                metric.indefinite(shift).map_or_else(|| metric.length(x), |matrix| square(matrix, x).max(0.0).sqrt());
            let change = dot(x, gradient) + curvature(model, hessian, x, &mut self.product) / 2.0;
            if length <= OVERSHOOT * radius && change <= CAUCHY_SHARE * cauchy_change && change.is_finite() {
                assign(x, &mut self.coordinates);
                return Ok(Some((change, true)));
            }
        }
        if zeros.is_some() || model.context.evaluator.deadline().check().is_err() {
            return Ok(None);
        }
        log::debug!("the step of `{}` is unusable, and the Cauchy point replaces it", solver.name());
        tally.fallbacks += 1;
        scale(distance, &mut self.coordinates);
        Ok(Some((if cauchy_change.is_nan() { 0.0 } else { cauchy_change }, false)))
    }
}

/// `x'Ax` for the subproblem's Hessian. Where that is projected, its product need not be. Where it is the
/// square of a Jacobian, the product is the more accurate.
fn curvature(model: Model<'_>, hessian: &dyn Operator, x: &[f64], scratch: &mut Vec<f64>) -> f64 {
    let squared = model.quadratic.hessian.squares.as_ref().is_some_and(|squares| !squares.gram.is_faithful());
    if squared || model.quadratic.formulation.tangent_space().is_some_and(|space| !space.is_explicit()) {
        model.lift(x, scratch);
        return dot(scratch, &model.hessian_product(scratch));
    }
    hessian.apply(x, scratch);
    dot(x, scratch)
}
