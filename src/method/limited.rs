//! The step under bounds and inequalities: a search over faces, each of whose subproblems the plugged-in solver takes.

use std::sync::Arc;

use super::Side;
use super::active_set::{Face, Objective, Polyhedron, Solution, Stored, solve};
use super::formulation::Inequalities;
use super::quadratic::{Model, Quadratic};
use super::report::Tally;
use super::step::{Attempt, Purpose, Step, Stepper};
use crate::linalg::augmented::Triangle;
use crate::linalg::vector::{dot, norm};
use crate::model::source::Fault;
use crate::subproblem::{Request, SubproblemSolver};

/// A step that avoids the bounds leaves at least this share of the room to each, and less as that room vanishes.
const KEPT_ROOM: f64 = 0.1;

/// A guessed step may raise the model by so many times the violation, priced by the multipliers.
const GUESSED_RISE: f64 = 2.0;

/// The model on any face. The point's own serves for its face, and one copy for all others.
pub(super) struct Views<'a> {
    model: Model<'a>,
    inequalities: &'a Inequalities,
    copy: Option<Box<Quadratic>>,
}

impl<'a> Views<'a> {
    pub(super) fn new(model: Model<'a>, inequalities: &'a Inequalities) -> Self {
        Self { model, inequalities, copy: None }
    }

    pub(super) fn on(&mut self, face: &Arc<Face>) -> Result<Model<'_>, Fault> {
        let shows = |quadratic: &Quadratic| {
            quadratic.formulation.inequalities().and_then(Inequalities::face).is_some_and(|own| own.holds == face.holds)
        };
        if shows(self.model.quadratic) {
            return Ok(self.model);
        }
        let copy = self.copy.get_or_insert_with(|| Box::new(self.model.quadratic.clone()));
        if !shows(copy) {
            copy.formulation = Box::new(self.inequalities.on(face.clone()));
            copy.reduce(self.model.context, self.model.point)?;
        }
        Ok(Model { quadratic: copy, ..self.model })
    }
}

/// The Lagrangian's model in scaled variables.
struct Subproblems<'a, 'b> {
    views: Views<'a>,
    gradient: Vec<f64>,
    stepper: &'b mut Stepper,
    solver: &'b mut dyn SubproblemSolver,
    request: Request<'b>,
    tally: &'b mut Tally,
}

impl Objective for Subproblems<'_, '_> {
    fn gradient(&self) -> &[f64] {
        &self.gradient
    }

    fn product(&self, v: &[f64]) -> Vec<f64> {
        let (model, mut step) = (self.views.model, v.to_vec());
        model.quadratic.metric.step_to_user(&mut step);
        let mut product = model.hessian_product(&step);
        model.quadratic.metric.gradient_to_scaled(&mut product);
        product
    }

    fn minimize_on(&mut self, face: &Arc<Face>, gradient: Vec<f64>, radius: f64) -> Result<Vec<f64>, Fault> {
        let (view, mut step) = (self.views.on(face)?, vec![0.0; gradient.len()]);
        let gradient = view.quadratic.restricted(gradient);
        let coordinates = self.stepper.solve_for(view, self.solver, gradient, radius, self.request, self.tally)?;
        view.quadratic.embed(coordinates, &mut step);
        Ok(step)
    }

    fn stored(&mut self) -> Option<Stored<'_>> {
        let (Model { quadratic, point, .. }, n) = (self.views.model, self.gradient.len());
        let scaled = |(j, curvature): (usize, &f64)| curvature * quadratic.metric.sizes.get(j).unwrap_or(&1.0).powi(2);
        let hessian = match quadratic.hessian.has_entries() {
            true => Triangle::sum(quadratic.hessian.matrices(), n, &quadratic.metric.sizes),
            // Projections change many bounds at once, but only one row. A diagonal model is better than that.
            false if point.constraints.is_empty() => return None,
            false => Triangle {
                diagonal: quadratic.curvatures.iter().enumerate().map(scaled).collect(),
                ..Triangle::default()
            },
        };
        Some(Stored {
            hessian,
            analysis: &mut self.stepper.analysis,
            factorizations: &mut self.tally.work.factorizations,
        })
    }
}

/// Takes a step to the user's variables. Where it ends at a bound, it does so exactly, also if rows have led it there.
pub(super) fn to_user(model: Model<'_>, polyhedron: &Polyhedron, step: &mut [f64]) {
    let (bounds, scaled, length) = (model.context.evaluator.bounds(), step.to_vec(), norm(step));
    model.quadratic.metric.step_to_user(step);
    for (j, (entry, x)) in step.iter_mut().zip(&model.point.x).enumerate() {
        let room = [scaled[j] - polyhedron.lower[j], polyhedron.upper[j] - scaled[j]];
        if let Some(side) = Side::nearest(room, polyhedron.tolerance(j, length), false) {
            *entry = bounds.step_to(j, *x, bounds.get(j)[usize::from(side == Side::Upper)]);
        }
    }
}

/// Draws in the bounds that the point is not on.
fn avoid_bounds(model: Model<'_>, polyhedron: &mut Polyhedron) {
    for (j, &x) in model.point.x.iter().enumerate() {
        let rooms = model.context.evaluator.bounds().room(j, x);
        for (limit, room) in [&mut polyhedron.lower[j], &mut polyhedron.upper[j]].into_iter().zip(rooms) {
            *limit *= 1.0 - (room / model.scales.reach(j)).sqrt().clamp(f64::EPSILON.sqrt(), KEPT_ROOM);
        }
    }
}

impl Stepper {
    pub(super) fn propose_within(
        &mut self,
        (model, inequalities): (Model<'_>, &Inequalities),
        solver: &mut dyn SubproblemSolver,
        Attempt { radius, wary, .. }: Attempt,
        request: Request<'_>,
        tally: &mut Tally,
        step: &mut Step,
    ) -> Result<(), Fault> {
        let (Model { point, scales, quadratic, context, .. }, given) = (model, inequalities.polyhedron(model));
        let (mut polyhedron, mut gradient) = (given.clone(), point.gradient.clone());
        if wary {
            avoid_bounds(model, &mut polyhedron);
        }
        quadratic.metric.gradient_to_scaled(&mut gradient);
        let face = match inequalities.face() {
            Some(face) => face.clone(),
            None => Face::new(&polyhedron, polyhedron.touched(&vec![0.0; gradient.len()]), None)?,
        };
        let views = Views::new(model, inequalities);
        let objective = &mut Subproblems { views, gradient, stepper: self, solver, request, tally };

        let allowed = GUESSED_RISE * model.multiplier_norm() * point.violation;
        let solution = solve(&polyhedron, objective, radius, &face, allowed)?;
        context.evaluator.check()?;

        let Solution { step: mut direction, value: change, multipliers, interior } = solution;
        let (length, violation) = (norm(&direction).min(radius), norm(&given.row_excess(&direction)));
        if wary {
            quadratic.metric.step_to_user(&mut direction)
        } else {
            to_user(model, &given, &mut direction)
        }
        let (slope, multipliers) = (dot(&point.gradient, &direction), scales.weighted(&multipliers));
        let (purpose, extrapolation, cost) = (Purpose::Descent, 1.0, None);
        *step =
            Step { purpose, direction, length, change, slope, violation, interior, extrapolation, cost, multipliers };
        Ok(())
    }
}

impl Step {
    /// The variables that it takes onto a bound, each with that side.
    pub(super) fn landings(&self, model: Model<'_>) -> impl Iterator<Item = (usize, Side)> {
        let (bounds, x) = (model.context.evaluator.bounds(), &model.point.x);
        (0..bounds.lower.len()).filter_map(move |j| {
            let end = bounds.nearest(j, x[j] + self.extrapolation * self.direction[j]);
            Some((j, Side::reached(bounds, j, end, 0.0).filter(|_| end != x[j])?))
        })
    }
}
