//! Bounds and inequalities, with any equalities beside them. At each point some limits are held, and on that face the
//! problem is one with equalities.

use std::sync::Arc;

use super::linearized::{Linearized, retract};
use super::{Diagnosis, Formulation, NormalStep, Restoration};
use crate::error::{Error, check_finite};
use crate::linalg::SymmetricMatrix;
use crate::linalg::null_space::NullSpace;
use crate::linalg::rectangular::Rectangular;
use crate::linalg::vector::{all_finite, assign, norm};
use crate::method::Side;
use crate::method::active_set::{Face, Hold, Polyhedron, cone, feasibility};
use crate::method::iterate::Iterate;
use crate::method::metric::Metric;
use crate::method::noise::Noise;
use crate::method::quadratic::{Context, Model, ROUNDED_PLACES};
use crate::method::scales::Scales;
use crate::method::step::Step;
use crate::model::differences::displaced;
use crate::model::hessian::Linearization;
use crate::model::source::Fault;

/// Least-squares multipliers are biased toward zero while they leave more than this share of the gradient. Those of the
/// last step's model serve in their place.
const BIASED: f64 = 1e-2;

/// But not if least squares leave less than this share of what they do. The gradient has then vanished since.
const STALE: f64 = 1e-4;

/// A step leaves a held row on purpose if it changes that by this share of what it could.
const LEAVING: f64 = 1e-7;

/// The linearized constraints are looked for within so many times the variables' reach.
const FARTHEST: f64 = 1e10;

#[derive(Debug, Clone, Default)]
pub(in crate::method) struct Inequalities {
    linearized: Linearized,
    /// The weighted Jacobian in scaled variables.
    scaled: Arc<Rectangular>,
    face: Option<Arc<Face>>,
}

impl Inequalities {
    pub(in crate::method) fn face(&self) -> Option<&Arc<Face>> {
        self.face.as_ref()
    }

    /// The same constraints, seen on another face.
    pub(in crate::method) fn on(&self, face: Arc<Face>) -> Self {
        Self { face: Some(face), ..self.clone() }
    }

    pub(in crate::method) fn polyhedron(&self, model: Model<'_>) -> Polyhedron {
        self.polyhedron_at(model.context, model.point, model.scales, &model.quadratic.metric)
    }

    fn polyhedron_at(&self, context: Context<'_>, point: &Iterate, scales: &Scales, metric: &Metric) -> Polyhedron {
        let (layout, (m, n)) = (context.evaluator.layout, self.scaled.shape());
        let size = |j: usize| metric.sizes.get(j).unwrap_or(&1.0);
        let variables = (0..n).map(|j| layout.bounds().room(j, point.x[j]).map(|room| room / size(j)));
        let rows = (0..m).map(|i| layout.limits().room(i, point.constraints[i]).map(|room| room * scales.weights[i]));
        let (lower, upper) = variables.chain(rows).map(|[below, above]| (-below, above)).unzip();
        // Rows place a variable only to their own rounding.
        let places = if m > 0 { ROUNDED_PLACES * f64::EPSILON } else { 0.0 };
        let own = |j: usize| places * point.x[j].abs().max(point.spacing.sizes[j]) / size(j);
        let (mut lengths, mut rounding) = (vec![1.0; n], (0..n).map(own).collect::<Vec<_>>());
        lengths.extend((0..m).map(|i| self.scaled.row_norm(i)));
        rounding.extend((0..m).map(|i| scales.weights[i] * self.linearized.rounding(i)));
        let (jacobian, rank_floor) = (self.scaled.clone(), self.linearized.rank_floor(scales));
        Polyhedron { jacobian, lower, upper, lengths, rounding, rank_floor }
    }

    /// The limits that the point is at or beyond.
    fn reached(&self, context: Context<'_>, point: &Iterate) -> Vec<Hold> {
        let (layout, tolerances) = (context.evaluator.layout, &self.linearized.tolerances);
        let variables = point.x.iter().enumerate().map(|(j, &x)| Side::reached(layout.bounds(), j, x, 0.0));
        let row = |(i, &value): (usize, &f64)| Side::reached(layout.limits(), i, value, tolerances[i]);
        variables.chain(point.constraints.iter().enumerate().map(row)).collect()
    }

    /// Sets the Lagrangian's gradient and the bounds' multipliers, from those of the rows.
    fn settle(&self, point: &mut Iterate, reached: &[Hold]) {
        let n = point.x.len();
        assign(&point.gradient, &mut point.lagrangian_gradient);
        self.linearized.jacobian.add_transposed(1.0, &point.multipliers, &mut point.lagrangian_gradient);
        let taken = |(left, hold): (&mut f64, &Hold)| match hold {
            Some(side) if side.sign() * *left <= 0.0 => 0.0 - std::mem::take(left),
            _ => 0.0,
        };
        point.standing.bound_multipliers = point.lagrangian_gradient.iter_mut().zip(reached).map(taken).collect();
        let row = |(hold, &y): (&Hold, &f64)| hold.or((y != 0.0).then(|| Side::of(y)));
        let rows = reached[n..].iter().zip(&point.multipliers).map(row);
        point.standing.holds = reached[..n].iter().copied().chain(rows).collect();
    }
}

impl Formulation for Inequalities {
    fn boxed(&self) -> Box<dyn Formulation> {
        Box::new(self.clone())
    }

    fn inequalities(&self) -> Option<&Self> {
        Some(self)
    }

    fn differentiate(&mut self, context: Context<'_>, point: &Iterate) -> Result<(), Fault> {
        self.linearized.differentiate(context, point)
    }

    fn linearization(&self) -> Option<Linearization<'_>> {
        self.linearized.linearization()
    }

    fn estimate_multipliers(
        &mut self,
        context: Context<'_>,
        point: &mut Iterate,
        (scales, noise): (&Scales, &Noise),
        metric: &Metric,
        same_scaling: bool,
    ) -> Result<(), Fault> {
        let (n, unchanged) = (point.x.len(), self.linearized.linear && same_scaling);
        if !unchanged {
            self.scaled = Arc::new(self.linearized.scaled(&scales.weights, metric)?);
        }
        self.linearized.judge(context, point, (scales, noise));
        let (polyhedron, reached) = (self.polyhedron_at(context, point, scales, metric), self.reached(context, point));
        // The rows that held the last step are only about at their limits, if they are curved.
        let (mut candidates, mut holds) = (reached.clone(), reached.clone());
        for (k, &y) in (n..).zip(&point.forecast).filter(|(k, _)| reached[*k] != Some(Side::Both)) {
            let side = (y != 0.0).then(|| Side::of(y)).filter(|&side| polyhedron.limit(k, side).is_finite());
            candidates[k] = reached[k].or(side);
            holds[k] = side.and(candidates[k]);
        }
        let face = match self.face.take() {
            Some(earlier) if unchanged => Face::after(&earlier, &polyhedron, holds)?,
            earlier => Face::new(&polyhedron, holds, earlier.as_deref())?,
        };
        let mut gradient = point.gradient.clone();
        metric.gradient_to_scaled(&mut gradient);
        let foreseen = !point.forecast.is_empty();
        let faces = if foreseen && !polyhedron.is_small() { 0 } else { cone::patience(&polyhedron) };
        let found = cone::balance(&polyhedron, &candidates, face, &gradient, faces)?;
        point.multipliers = scales.weighted(&found.multipliers[n..]);
        check_finite("multipliers", &point.multipliers)?;
        self.settle(point, &reached);
        let met = context.settings.gradient_tolerance.is_some_and(|tolerance| point.gradient_norm() <= tolerance);
        let left = metric.gradient_length(&point.lagrangian_gradient);
        if foreseen && !met && (faces == 0 || left > BIASED * norm(&gradient)) {
            let least_squares = std::mem::replace(&mut point.multipliers, point.forecast.clone());
            self.settle(point, &reached);
            let foreseen_left = metric.gradient_length(&point.lagrangian_gradient);
            if left < foreseen_left * if left <= BIASED * norm(&gradient) { 1.0 } else { STALE } {
                point.multipliers = least_squares;
                self.settle(point, &reached);
            }
        }
        self.face = Some(found.face);
        Ok(())
    }

    fn free_variables(&self) -> Option<&[usize]> {
        self.face.as_ref().map(|face| &face.free[..]).filter(|free| free.len() < self.scaled.shape().1)
    }

    fn tangent_space(&self) -> Option<&NullSpace> {
        self.face.as_ref()?.space.as_ref()
    }

    fn pose_metric(&self, matrix: &SymmetricMatrix, metric: &mut Metric) -> Result<(), Error> {
        // Any other change of variables would turn the bounds into general constraints.
        metric.set_matrix(matrix, false).map(|()| metric.keep_diagonal())
    }

    fn weights(&self, context: Context<'_>, point: &Iterate, scales: &Scales) -> Vec<f64> {
        self.linearized.weights(context, point, scales)
    }

    fn violation_rounding(&self) -> f64 {
        self.linearized.violation_rounding
    }

    fn diagnose(&self, model: Model<'_>) -> Diagnosis {
        let (point, limits) = (model.point, model.context.evaluator.layout.limits());
        let unused = |(i, &y): (usize, &f64)| {
            let room = limits.room(i, point.constraints[i])[usize::from(y > 0.0)];
            if y == 0.0 || limits.is_equality(i) { 0.0 } else { y.abs() * (room - self.linearized.rounding(i)) }
        };
        let complementarity = point.multipliers.iter().enumerate().map(unused).fold(0.0, f64::max);
        Diagnosis { complementarity, ..self.linearized.diagnose(model, &self.scaled) }
    }

    fn retract(&self, model: Model<'_>, step: &mut [f64]) -> Result<Option<f64>, Fault> {
        let (Model { point, scales, quadratic, context, .. }, n) = (model, step.len());
        let (layout, inside) = (context.evaluator.layout, |step: &[f64]| {
            context.evaluator.bounds().contains(&displaced(&point.x, 1.0, step))
        });
        let Some(face) = self.face.as_ref().filter(|_| inside(step) && !point.constraints.is_empty()) else {
            return Ok(inside(step).then_some(0.0));
        };
        let (changes, length) = (self.linearized.jacobian.times(step), quadratic.metric.user_length(step));
        let leaves = |i: usize| (scales.weights[i] * changes[i]).abs() > LEAVING * self.scaled.row_norm(i) * length;
        let level =
            |i: usize| face.holds[n + i].map(|_| point.constraints[i] + if leaves(i) { changes[i] } else { 0.0 });
        let allowed = |i: usize, value: f64| {
            (value - layout.limits().nearest(i, value)).abs() <= point.excess[i].abs() + self.linearized.rounding(i)
        };
        if !(0..changes.len()).all(|i| level(i).is_none_or(|level| allowed(i, level))) {
            return Ok(None);
        }
        let found = retract(model, step, level, |residuals| face.least_squares_step(residuals))?;
        let keeps = |(i, &value): (usize, &f64)| face.holds[n + i].is_some() || allowed(i, value);
        Ok(found.filter(|found| found.values.iter().enumerate().all(keeps)).map(|found| found.priced))
    }

    fn normal_step(&self, _: Model<'_>, _: f64) -> Option<NormalStep> {
        None
    }

    fn correction(&self, model: Model<'_>, step: &Step, off: &[f64]) -> Option<Vec<f64>> {
        let (Model { point, scales, quadratic, context, .. }, layout) = (model, model.context.evaluator.layout);
        let (changes, mut end) =
            (self.linearized.jacobian.times(&step.direction), displaced(&point.x, 1.0, &step.direction));
        context.evaluator.bounds().clamp(&mut end);
        let mut holds: Vec<Hold> =
            end.iter().enumerate().map(|(j, &x)| Side::reached(layout.bounds(), j, x, 0.0)).collect();
        let mut residuals = off.to_vec();
        for (i, residual) in residuals.iter_mut().enumerate() {
            let (promised, held) =
                (point.constraints[i] + changes[i], layout.limits().is_equality(i) || step.multipliers[i] != 0.0);
            if !held {
                let [lower, upper] = layout.limits().get(i);
                *residual = promised + off[i] - (promised + off[i]).max(lower.min(promised)).min(upper.max(promised));
            }
            holds.push((held || *residual != 0.0).then_some(Side::Both));
        }
        let earlier = self.face.as_deref();
        let face = Face::new(&self.polyhedron(model), holds, earlier).ok()?;
        let mut correction = face.least_squares_step(&scales.weighted(&residuals));
        (all_finite(&correction) && norm(&correction) <= step.length).then_some(())?;
        quadratic.metric.step_to_user(&mut correction);
        Some(correction)
    }

    fn violation_slope(&self, model: Model<'_>) -> f64 {
        let gradient = feasibility::projected_gradient(&self.polyhedron(model), &vec![0.0; model.point.x.len()]);
        norm(&gradient) / model.point.violation
    }

    fn restoration(&self, model: Model<'_>) -> Result<Option<Restoration>, Fault> {
        let polyhedron = self.polyhedron(model);
        let distance = norm(&feasibility::least_violation(&polyhedron, FARTHEST * model.reach(), None)?.step);
        Restoration::new(model, self.scaled.clone(), Some(polyhedron), distance).map(Some)
    }
}
