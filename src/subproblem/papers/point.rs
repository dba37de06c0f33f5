//! Points and directions that carry their products, so that moving along a line costs none.

use crate::linalg::Operator;
use crate::linalg::roots::steps_to_boundary;
use crate::linalg::vector::{axpy, dot, norm, scale};
use crate::subproblem::frame::{Accuracy, Answer, ScaledProblem};

/// Gradients this many times smaller than at the origin tighten the residual's target.
const OFFSET: f64 = 1e3;

/// The least share of the target that is left then. Conjugate gradients must still be able to reach it near a pole.
const TIGHTEST: f64 = 1e-2;

#[derive(Debug, Clone, Default)]
pub(super) struct Direction {
    pub(super) v: Vec<f64>,
    /// `Av`
    pub(super) av: Vec<f64>,
    /// `Bv`
    pub(super) bv: Vec<f64>,
}

impl Direction {
    pub(super) fn new(problem: &ScaledProblem<'_>, v: Vec<f64>) -> Self {
        let mut direction = Self { av: vec![0.0; v.len()], bv: vec![0.0; v.len()], v };
        direction.multiply(problem);
        direction
    }

    /// Brings the products up to date.
    pub(super) fn multiply(&mut self, problem: &ScaledProblem<'_>) {
        problem.hessian.apply(&self.v, &mut self.av);
        problem.constraint_hessian.apply(&self.v, &mut self.bv);
    }

    /// `(A + λB)v`
    pub(super) fn product(&self, multiplier: f64) -> Vec<f64> {
        sum(&self.av, multiplier, &self.bv)
    }

    /// `v'Av` and `v'Bv`
    pub(super) fn curvatures(&self) -> [f64; 2] {
        [dot(&self.v, &self.av), dot(&self.v, &self.bv)]
    }

    pub(super) fn add(&mut self, factor: f64, other: &Self) {
        axpy(factor, &other.v, &mut self.v);
        axpy(factor, &other.av, &mut self.av);
        axpy(factor, &other.bv, &mut self.bv);
    }

    pub(super) fn scale(&mut self, factor: f64) {
        [&mut self.v, &mut self.av, &mut self.bv].into_iter().for_each(|vector| scale(factor, vector));
    }
}

/// `x + factor·y`
pub(super) fn sum(x: &[f64], factor: f64, y: &[f64]) -> Vec<f64> {
    x.iter().zip(y).map(|(x, y)| x + factor * y).collect()
}

#[derive(Debug, Clone)]
pub(super) struct Point {
    pub(super) x: Vec<f64>,
    /// `Ax + a`
    pub(super) slope: Vec<f64>,
    /// `Bx + b`
    pub(super) normal: Vec<f64>,
    pub(super) multiplier: f64,
    /// Whether it has taken a step along the null space of `A + λB`.
    pub(super) hard: bool,
}

impl Point {
    pub(super) fn origin(problem: &ScaledProblem<'_>) -> Self {
        let (slope, normal) = (problem.gradient.to_vec(), problem.constraint_gradient.to_vec());
        Self { x: vec![0.0; problem.dim()], slope, normal, multiplier: 0.0, hard: false }
    }

    /// Takes the products afresh, after `x` has changed.
    pub(super) fn refresh(&mut self, problem: &ScaledProblem<'_>) {
        problem.hessian.apply(&self.x, &mut self.slope);
        axpy(1.0, problem.gradient, &mut self.slope);
        problem.constraint_hessian.apply(&self.x, &mut self.normal);
        axpy(1.0, problem.constraint_gradient, &mut self.normal);
    }

    pub(super) fn at(self, multiplier: f64) -> Self {
        Self { multiplier, ..self }
    }

    pub(super) fn value(&self, problem: &ScaledProblem<'_>) -> f64 {
        (dot(&self.x, &self.slope) + dot(&self.x, problem.gradient)) / 2.0
    }

    /// `x'Bx/2 + b'x`
    pub(super) fn level(&self, problem: &ScaledProblem<'_>) -> f64 {
        (dot(&self.x, &self.normal) + dot(&self.x, problem.constraint_gradient)) / 2.0
    }

    /// The error that rounding leaves in the level.
    pub(super) fn level_noise(&self, problem: &ScaledProblem<'_>) -> f64 {
        let length = norm(&self.x);
        4.0 * f64::EPSILON * length * (problem.constraint_hessian.norm * length + problem.constraint_gradient_norm)
    }

    /// The gradient of the Lagrangian.
    pub(super) fn residual(&self) -> Vec<f64> {
        sum(&self.slope, self.multiplier, &self.normal)
    }

    /// The multiplier with the least residual.
    pub(super) fn fitted_multiplier(&self) -> f64 {
        Some(-dot(&self.slope, &self.normal) / dot(&self.normal, &self.normal))
            .filter(|fitted| fitted.is_finite())
            .unwrap_or(self.multiplier)
    }

    /// The residual at which to stop.
    pub(super) fn target(&self, problem: &ScaledProblem<'_>) -> f64 {
        let b = problem.constraint_gradient;
        let bent = dot(&self.normal, &self.normal) - 2.0 * dot(&self.normal, b) + dot(b, b);
        let length = norm(&self.x);
        let accuracy = Accuracy::new(problem, self.multiplier, length, bent.max(0.0).sqrt());
        // Deep inside a ball, a certificate must outweigh what the residual could gain over the whole radius.
        let deep = problem.radius.filter(|_| problem.request.certificate() && self.multiplier == 0.0 && length > 0.0);
        let share = deep.map_or(1.0, |radius| (4.0 * length / radius).clamp(1e-3, 1.0));
        // Far from the origin, `a` is mostly the offset, and dwarfs the gradients that place the point on the bound.
        let is_held = problem.radius.is_none() && (self.multiplier != 0.0 || problem.lower == problem.upper);
        let local = is_held.then(|| OFFSET * (norm(&self.slope) + self.multiplier.abs() * norm(&self.normal)));
        let share = local
            .filter(|&local| local < accuracy.gradient_size)
            .map_or(share, |local| (local / accuracy.gradient_size).max(TIGHTEST));
        (share * accuracy.target(problem)).max(accuracy.noise / 2.0)
    }

    /// The residual as a multiple of its target.
    pub(super) fn error(&self, problem: &ScaledProblem<'_>) -> f64 {
        norm(&self.residual()) / self.target(problem).max(f64::MIN_POSITIVE)
    }

    pub(super) fn step(&mut self, step: f64, direction: &Direction) {
        axpy(step, &direction.v, &mut self.x);
        axpy(step, &direction.av, &mut self.slope);
        axpy(step, &direction.bv, &mut self.normal);
    }

    pub(super) fn moved(&self, step: f64, direction: &Direction) -> Self {
        let mut point = self.clone();
        point.step(step, direction);
        point
    }

    pub(super) fn toward(&self, other: &Self) -> Direction {
        let [v, av, bv] = [(&other.x, &self.x), (&other.slope, &self.slope), (&other.normal, &self.normal)]
            .map(|(to, from)| sum(to, -1.0, from));
        Direction { v, av, bv }
    }

    /// The steps along the direction that bring the level to `bound`, the shorter first.
    pub(super) fn steps_to(&self, problem: &ScaledProblem<'_>, bound: f64, direction: &Direction) -> Option<[f64; 2]> {
        let Direction { v, bv, .. } = direction;
        steps_to_boundary(dot(v, bv), dot(v, &self.normal), self.level(problem) - bound)
    }

    /// Of the two points on the line whose level is `bound`, the one with the lower objective.
    pub(super) fn onto(&self, problem: &ScaledProblem<'_>, bound: f64, direction: &Direction) -> Option<Self> {
        let [near, far] = self.steps_to(problem, bound, direction)?;
        let rise = (far - near) * (dot(&direction.v, &self.slope) + near.midpoint(far) * direction.curvatures()[0]);
        Some(self.moved(if far.is_finite() && rise < 0.0 { far } else { near }, direction))
    }

    /// Newton refinement: `x ← x − f₂(x)·∇f₂/‖∇f₂‖²`, for as long as that brings the level nearer to `bound`.
    pub(super) fn refine(&mut self, problem: &ScaledProblem<'_>, bound: f64) {
        for _ in 0..8 {
            let excess = self.level(problem) - bound;
            if excess.abs() <= self.level_noise(problem) {
                return;
            }
            let normal = Direction::new(problem, self.normal.clone());
            let next = self.moved(-excess / dot(&normal.v, &normal.v), &normal);
            if (next.level(problem) - bound).abs() < excess.abs() { *self = next } else { return }
        }
    }

    pub(super) fn propose(self, answer: &mut Answer) {
        (answer.x, answer.multiplier, answer.hard) = (self.x, Some(self.multiplier), self.hard);
    }
}
