//! A guess at the face of a large problem, by Mehrotra's predictor-corrector method (1992) on the model.
//!
//! Active sets change by one layer of a grid at a time. An interior method needs a dozen factorizations however many
//! limits change, and all of one pattern. Nothing rests on its answer: the subproblem on the face gives the step.

use std::sync::Arc;

use super::polyhedron::{Hold, Polyhedron};
use crate::linalg::augmented::{Augmented, Triangle};
use crate::linalg::indefinite::Analysis;
use crate::linalg::vector::{all_finite, axpy, dot, max_abs, norm, scale};
use crate::method::Side;
use crate::model::differences::displaced;

const ITERATIONS: usize = 50;

/// It ends once the gap is this share of the model's change, and the residuals this share of the first ones.
const GAP: f64 = 1e-8;
const RESIDUAL: f64 = 1e-6;

/// Steps go this share of the way to where a slack or a multiplier would vanish.
const BOUNDARY_SHARE: f64 = 0.995;

/// It gives up after so many steps in a row that were shorter than this share of Newton's.
const SHORT_STEPS: usize = 6;
const SHORT: f64 = 1e-2;

/// Beside a Hessian and rows of size one: the diagonal that keeps dependent equalities regular, and one that stands for
/// infinity.
const REGULARIZATION: f64 = 1e-13;
const HUGE: f64 = 1e30;

/// Where the inertia is wrong, the shift starts at the first share of the Hessian and grows by the factor, so many times.
const FIRST_SHIFT: f64 = 1e-8;
const SHIFT_GROWTH: f64 = 10.0;
const SHIFTS: usize = 14;

/// A start of zero says nothing of the scale. The slacks then start at this share of an even step to the radius.
const BLIND_SLACK: f64 = 1e-3;

#[derive(Debug)]
pub(in crate::method) struct Forecast {
    pub(super) step: Vec<f64>,
    pub(super) holds: Vec<Hold>,
}

/// A stored model, and what is kept between its solves.
pub(in crate::method) struct Stored<'a> {
    pub(in crate::method) hessian: Triangle,
    pub(in crate::method) analysis: &'a mut Option<Arc<Analysis>>,
    pub(in crate::method) factorizations: &'a mut u64,
}

/// The iterate, or a change of it. The last slack and multiplier are the trust region's.
#[derive(Clone)]
struct Point {
    step: Vec<f64>,
    /// The multipliers of the equalities, and zeros for the other rows.
    equalities: Vec<f64>,
    slacks: Vec<f64>,
    multipliers: Vec<f64>,
}

struct Barrier<'a> {
    polyhedron: &'a Polyhedron,
    /// The finite sides of all inequalities.
    sides: Vec<(usize, Side)>,
    gradient: Vec<f64>,
    hessian: Triangle,
    radius: f64,
    system: Augmented,
    point: Point,
    shift: f64,
}

/// What is the same for the predictor and the corrector.
struct Newton {
    /// Of the gradient of the Lagrangian and then the equalities; and of each slack's definition.
    residuals: Vec<f64>,
    shortfalls: Vec<f64>,
    /// The solve for the trust region's normal, which is dense and so stays out of the matrix.
    radial: Vec<f64>,
    diagonal: Vec<f64>,
    value: f64,
}

/// `start` only tells the scale of the step. There is no forecast if the factor would be too large, or is not finite.
pub(super) fn forecast(
    polyhedron: &Polyhedron,
    Stored { mut hessian, analysis, factorizations }: Stored<'_>,
    gradient: &[f64],
    start: &[f64],
    radius: f64,
) -> Option<Forecast> {
    let root = (start.len() as f64).sqrt();
    let length = Some(norm(start)).filter(|length| length.is_normal()).unwrap_or(BLIND_SLACK * radius) / root;
    let size = max_abs(&hessian.diagonal).max(max_abs(&hessian.values)).max(norm(gradient) / radius);
    let (weight, mut gradient) = (if size.is_normal() { size.recip() } else { 1.0 }, gradient.to_vec());
    [&mut hessian.diagonal, &mut hessian.values, &mut gradient].into_iter().for_each(|entries| scale(weight, entries));
    let system = Augmented::new(hessian.clone(), &polyhedron.jacobian, 1.0, analysis.as_ref()).ok()?;
    *analysis = Some(system.analysis().clone());
    system.check_size("").ok()?;

    let is_side = |&(k, side): &(usize, Side)| polyhedron.limit(k, side).is_finite() && !polyhedron.is_equality(k);
    let sides =
        (0..polyhedron.lower.len()).flat_map(|k| [(k, Side::Lower), (k, Side::Upper)]).filter(is_side).collect();
    let point = Point { step: start.to_vec(), equalities: Vec::new(), slacks: Vec::new(), multipliers: Vec::new() };
    let mut barrier = Barrier { polyhedron, sides, gradient, hessian, radius, system, point, shift: 0.0 };
    barrier.centre(length);
    barrier.run(factorizations)
}

impl Barrier<'_> {
    /// The room that each side and the trust region leave after this step.
    fn rooms(&self, step: &[f64]) -> Vec<f64> {
        let values = self.polyhedron.values(step);
        let rooms = self.sides.iter().map(|&(k, side)| side.sign() * (self.polyhedron.limit(k, side) - values[k]));
        rooms.chain([(self.radius * self.radius - dot(step, step)) / 2.0]).collect()
    }

    /// Starts all products of slack and multiplier equal, for steps whose entries have about this `length`.
    fn centre(&mut self, length: f64) {
        let (step, root) = (&self.point.step, (self.gradient.len() as f64).sqrt());
        let slope = norm(&self.gradient).max(norm(&self.hessian.times(step))) / root;
        let product = length * if slope.is_normal() { slope } else { length };
        let least = self.sides.iter().map(|&(k, _)| length * self.polyhedron.lengths[k].max(f64::EPSILON));
        let least = least.chain([self.radius * self.radius / 4.0]);
        self.point.slacks =
            self.rooms(step).into_iter().zip(least).map(|(room, least)| room.abs().max(least)).collect();
        self.point.multipliers = self.point.slacks.iter().map(|slack| product / slack).collect();
        self.point.equalities = vec![0.0; self.polyhedron.rows()];
    }

    fn run(mut self, factorizations: &mut u64) -> Option<Forecast> {
        let (mut left, mut short, mut active) = (1.0, 0, vec![false; self.sides.len()]);
        let (count, first) = (self.point.slacks.len() as f64, self.point.gap());
        for _ in 0..ITERATIONS {
            let (Some(newton), gap) = (self.prepare(factorizations), self.point.gap()) else { break };
            let products: Vec<f64> =
                self.point.slacks.iter().zip(&self.point.multipliers).map(|(t, z)| -t * z).collect();
            let predictor = self.direction(&newton, &products);
            let centring = (self.point.moved(self.point.reach(&predictor), &predictor).gap() / gap).powi(3).min(1.0);
            // The correction is for a full step, and would mislead where only a short one can be taken.
            let trust = self.point.reach(&predictor).powi(2);
            let corrected = |j: usize| {
                products[j] + centring * gap / count - trust * predictor.slacks[j] * predictor.multipliers[j]
            };
            let change = self.direction(&newton, &(0..products.len()).map(corrected).collect::<Vec<_>>());
            let share = BOUNDARY_SHARE * self.point.reach(&change);
            let next = self.point.moved(share, &change);
            if ![&next.step, &next.equalities, &next.slacks, &next.multipliers].iter().all(|part| all_finite(part)) {
                break;
            }
            // A limit is active if its slack falls faster than its multiplier, whatever their units (Tapia, 1980).
            for (j, active) in active.iter_mut().enumerate() {
                *active =
                    predictor.slacks[j] / self.point.slacks[j] < predictor.multipliers[j] / self.point.multipliers[j];
            }
            (self.point, left, short) = (next, left * (1.0 - share), if share < SHORT { short + 1 } else { 0 });
            log::trace!(target: "trustopt", "interior: gap {gap:e}, step {share}, shift {:e}", self.shift);
            let closed = self.point.gap() <= GAP * newton.value.abs().max(GAP * first);
            if (closed && left <= RESIDUAL) || short >= SHORT_STEPS {
                break;
            }
        }
        let equality = |k: usize| self.polyhedron.is_equality(k).then_some(Side::Both);
        let mut holds: Vec<Hold> = (0..self.polyhedron.lower.len()).map(equality).collect();
        self.sides.iter().zip(active).filter(|side| side.1).for_each(|(&(k, side), _)| holds[k] = Some(side));
        (left < 1.0).then_some(Forecast { step: self.point.step, holds })
    }

    /// Factorizes the Newton system, with a shift that makes the model convex along the constraints. The shift stays, as
    /// a part of the model: without a line search, the method would wander on one that is not convex.
    fn prepare(&mut self, factorizations: &mut u64) -> Option<Newton> {
        let (Self { polyhedron, point, .. }, n) = (&*self, self.gradient.len());
        let (mut diagonal, mut forces) = (vec![0.0; polyhedron.lower.len()], vec![0.0; polyhedron.lower.len()]);
        forces[n..].copy_from_slice(&point.equalities);
        for (&(k, side), (slack, multiplier)) in self.sides.iter().zip(point.slacks.iter().zip(&point.multipliers)) {
            diagonal[k] += multiplier / slack;
            forces[k] += side.sign() * multiplier;
        }
        let (radial, mut residuals) = (point.multipliers[self.sides.len()], self.hessian.times(&point.step));
        let value = dot(&point.step, &self.gradient) + dot(&point.step, &residuals) / 2.0;
        [(1.0, &self.gradient[..]), (radial, &point.step), (1.0, &forces[..n])]
            .into_iter()
            .for_each(|(factor, term)| axpy(factor, term, &mut residuals));
        polyhedron.jacobian.add_transposed(1.0, &forces[n..], &mut residuals);
        let rows = (n..).zip(polyhedron.jacobian.times(&point.step));
        residuals
            .extend(rows.map(|(k, value)| if polyhedron.is_equality(k) { value - polyhedron.lower[k] } else { 0.0 }));
        let shortfalls = displaced(&self.rooms(&point.step), -1.0, &point.slacks);
        let entry = |k: usize, shift: f64| match (k < n, polyhedron.is_equality(k)) {
            (true, true) => HUGE,
            (true, false) => (diagonal[k] + radial + shift).min(HUGE),
            (false, true) => -REGULARIZATION,
            (false, false) => -diagonal[k].recip().clamp(REGULARIZATION, HUGE),
        };
        let mut shift = self.shift;
        let mut entries = Vec::new();
        (0..SHIFTS).find(|_| {
            entries = (0..diagonal.len()).map(|k| entry(k, shift)).collect();
            *factorizations += 1;
            let regular = self.system.factorize_with(&entries);
            shift = if regular { shift } else { (SHIFT_GROWTH * shift).max(FIRST_SHIFT) };
            regular
        })?;
        self.shift = shift;
        axpy(shift, &self.point.step, &mut residuals[..n]);
        let mut radial = self.point.step.clone();
        radial.resize(diagonal.len(), 0.0);
        self.system.solve(&mut radial);
        Some(Newton { residuals, shortfalls, radial, diagonal: entries, value })
    }

    /// Newton's step that changes the products of slack and multiplier by these amounts.
    fn direction(&self, newton: &Newton, products: &[f64]) -> Point {
        let (Self { polyhedron, point, .. }, n, last) = (self, self.gradient.len(), self.sides.len());
        // Each multiplier changes by this, plus its curvature times the room that the step takes.
        let push = |j: usize| (products[j] - point.multipliers[j] * newton.shortfalls[j]) / point.slacks[j];
        let mut solution: Vec<f64> = newton.residuals.iter().map(|residual| -residual).collect();
        for (j, &(k, side)) in self.sides.iter().enumerate() {
            solution[k] -= side.sign() * push(j) * if k < n { 1.0 } else { -newton.diagonal[k] };
        }
        axpy(-push(last), &point.step, &mut solution[..n]);
        self.system.solve(&mut solution);
        let softness = point.slacks[last] / point.multipliers[last] + dot(&point.step, &newton.radial[..n]);
        axpy(-dot(&point.step, &solution[..n]) / softness, &newton.radial, &mut solution);

        let mut equalities = solution.split_off(n);
        (n..).zip(&mut equalities).for_each(|(k, change)| *change *= f64::from(polyhedron.is_equality(k)));
        let rates = polyhedron.values(&solution);
        let taken = self.sides.iter().map(|&(k, side)| side.sign() * rates[k]).chain([dot(&point.step, &solution)]);
        let slacks: Vec<f64> = taken.zip(&newton.shortfalls).map(|(taken, shortfall)| shortfall - taken).collect();
        let multipliers =
            (0..=last).map(|j| (products[j] - point.multipliers[j] * slacks[j]) / point.slacks[j]).collect();
        Point { step: solution, equalities, slacks, multipliers }
    }
}

impl Point {
    fn gap(&self) -> f64 {
        dot(&self.slacks, &self.multipliers)
    }

    /// The share of `change`, up to all, at which the first slack or multiplier vanishes.
    fn reach(&self, change: &Self) -> f64 {
        let pairs = self.slacks.iter().zip(&change.slacks).chain(self.multipliers.iter().zip(&change.multipliers));
        pairs.map(|(value, change)| -change / value).fold(1.0, f64::max).recip()
    }

    fn moved(&self, share: f64, change: &Self) -> Self {
        Self {
            step: displaced(&self.step, share, &change.step),
            equalities: displaced(&self.equalities, share, &change.equalities),
            slacks: displaced(&self.slacks, share, &change.slacks),
            multipliers: displaced(&self.multipliers, share, &change.multipliers),
        }
    }
}
