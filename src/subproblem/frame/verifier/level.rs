//! The constraint at a point, and the step that takes the point onto a bound.

use super::{FACTORIZED, Verifier};
use crate::linalg::Operator;
use crate::linalg::roots::steps_to_boundary;
use crate::linalg::vector::{assign, axpy, dot, norm, scale};
use crate::linalg::wide;
use crate::subproblem::frame::{Answer, BLUR, ScaledProblem};

/// A point meets a bound if moving each of its entries by about this share would take it there.
const FEASIBLE: f64 = 1e-10;

/// The share of the constraint's terms that rounding its own entries can add to it.
const DATA_ROUNDING: f64 = 16.0 * f64::EPSILON;

/// A method's point this many times the slack from the bound that its multiplier names was meant to be on it.
const NEAR: f64 = 1e4;

/// A long step leaves rounding of its own, which the next one removes.
const POLISHES: usize = 3;

/// The constraint at a point.
pub(super) struct Level {
    /// Its value less the lower bound, and less the upper one.
    offsets: [f64; 2],
    /// How far from a bound the value may be, and still meet it.
    slack: f64,
    /// The same, if the constraint is known to reach that bound.
    blur: f64,
    /// The error of the value.
    pub(super) noise: f64,
    /// The size of the terms that the value was summed from.
    terms: f64,
    /// `|Bx + b|'|x|`
    pub(super) sensitivity: f64,
    pub(super) length: f64,
    pub(super) bent_length: f64,
}

impl Level {
    /// How far the value is outside the bounds, with its sign.
    pub(super) fn excess(&self) -> f64 {
        if self.offsets[1] > 0.0 { self.offsets[1] } else { self.offsets[0].clamp(f64::NEG_INFINITY, 0.0) }
    }

    /// The value less the bound that a multiplier's sign names. It is infinite without that bound.
    pub(super) fn offset(&self, multiplier: f64) -> f64 {
        if multiplier == 0.0 { 0.0 } else { self.offsets[usize::from(multiplier > 0.0)] }
    }

    pub(super) fn meets(&self, multiplier: f64) -> bool {
        self.offset(multiplier).abs() <= self.slack + self.noise
    }

    /// Whether missing the bound may lower the objective by more than `allowed`, at the multiplier's rate.
    ///
    /// Far from the origin, rounding that is nothing beside the slack can hide a miss that is worth the whole gap. So
    /// it is charged, and where that decides, the miss is measured again from the entries.
    pub(super) fn may_gain(&self, problem: &ScaledProblem<'_>, x: &[f64], multiplier: f64, allowed: f64) -> bool {
        let exceeds = |offset: f64, noise: f64| multiplier * offset + multiplier.abs() * noise > allowed;
        if problem.radius.is_some() && !problem.request.certificate() {
            // A norm's terms do not cancel, and here the lower bound has been charged with its rounding.
            return exceeds(self.offset(multiplier), 0.0);
        }
        exceeds(self.offset(multiplier), self.noise)
            && problem.bound_of(multiplier).is_none_or(|bound| {
                let x = &problem.unwhitened(x);
                let here = problem.constraint(FACTORIZED).at(x);
                exceeds(wide::minus(here.value, bound), here.slope.noise * here.slope.size(x))
            })
    }

    /// Whether a point within rounding of this one is feasible.
    pub(super) fn is_feasible(&self) -> bool {
        self.excess().abs() <= self.slack + self.noise && (self.slack + self.noise).is_finite()
    }

    /// Whether the point is feasible for a constraint within rounding of this one. The problem may be infeasible.
    pub(super) fn is_nearly_feasible(&self) -> bool {
        let allowed = self.blur + self.noise + DATA_ROUNDING * self.terms;
        self.excess().abs() <= allowed && allowed.is_finite()
    }

    /// Whether the point is within rounding of a bound that is the constraint's extreme value, if one is.
    pub(super) fn touches(&self) -> bool {
        self.offsets.iter().any(|offset| offset.abs() <= self.blur + self.noise)
    }
}

impl Verifier {
    /// Also sets `normal`. Plain sums serve where their rounding is within the slack.
    pub(super) fn level(&mut self, problem: &ScaledProblem<'_>, x: &[f64]) -> Level {
        let length = norm(x);
        let (bent_length, mut value) = if problem.radius.is_some() {
            assign(x, &mut self.normal);
            (length, length * length / 2.0)
        } else {
            self.normal.resize(x.len(), 0.0);
            problem.constraint_hessian.apply(x, &mut self.normal);
            (norm(&self.normal), dot(x, &self.normal) / 2.0)
        };
        if problem.constraint_gradient_norm > 0.0 {
            value += dot(x, problem.constraint_gradient);
            axpy(1.0, problem.constraint_gradient, &mut self.normal);
        }
        let sensitivity = match problem.radius {
            Some(_) => 2.0 * value,
            None => self.normal.iter().zip(x).map(|(normal, x)| (normal * x).abs()).sum(),
        };
        let noise =
            problem.rounding() * (problem.constraint_hessian.norm * length + problem.constraint_gradient_norm) * length;
        let (offsets, slack) = ([value - problem.lower, value - problem.upper], FEASIBLE * sensitivity / 2.0);
        let plain = Level { offsets, slack, blur: slack, noise, terms: 0.0, sensitivity, length, bent_length };
        match problem.radius {
            // An ill-conditioned metric is not quite the product of its factors.
            Some(_) if problem.is_whitened() && problem.request.certificate() => self.exact_level(problem, x, plain),
            None if noise > slack / 16.0 => self.exact_level(problem, x, plain),
            _ => plain,
        }
    }

    fn exact_level(&mut self, problem: &ScaledProblem<'_>, x: &[f64], plain: Level) -> Level {
        let x = &problem.unwhitened(x);
        let constraint = problem.constraint(0);
        let here = constraint.at(x);
        let (sensitivity, terms) = (here.slope.sensitivity(x), here.slope.size(x));
        if problem.radius.is_none() {
            self.normal = wide::rounded(&here.slope.entries);
        }
        let offsets = [problem.lower, problem.upper].map(|bound| wide::minus(here.value, bound));
        let blur = FEASIBLE * sensitivity / 2.0 + here.spread(x, BLUR);
        // Moving each entry by the share t changes the value by t·sensitivity, give or take t²·terms/2. So the bound
        // is surely within reach if it is this near.
        let slack = if sensitivity > 0.0 { sensitivity * (FEASIBLE / 2.0).min(sensitivity / terms / 4.0) } else { 0.0 };
        // Only the rounding of a user's products is excused.
        let noise = here.slope.noise * terms;
        let slack = if constraint.has_entries() { slack - noise } else { slack };
        Level { offsets, slack, blur, noise, terms, sensitivity, ..plain }
    }

    /// Whether the constraint's gradient vanishes.
    pub(super) fn is_flat(&self, problem: &ScaledProblem<'_>, level: &Level) -> bool {
        let size = problem.constraint_hessian.norm * level.length + problem.constraint_gradient_norm;
        problem.radius.is_none() && norm(&self.normal) <= FEASIBLE * size
    }

    /// Moves a minimizer onto the bound that it violates, or that its multiplier names and it nearly meets.
    pub(super) fn polish(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) {
        let multiplier = answer.multiplier.unwrap_or(0.0);
        if is_origin_but_for_rounding(problem, norm(&answer.x), multiplier) {
            return answer.x.fill(0.0);
        }
        for _ in 0..POLISHES {
            let level = self.level(problem, &answer.x);
            let reach = NEAR * (level.blur + level.noise + FEASIBLE * level.terms);
            let named = Some(level.offset(multiplier)).filter(|offset| multiplier != 0.0 && offset.abs() <= reach);
            let offset = named.unwrap_or(level.excess());
            let met = offset.abs() <= level.slack.max(0.0);
            if offset == 0.0 || (level.touches() && self.is_flat(problem, &level)) {
                return;
            }
            if let Some(radius) = problem.radius {
                let exact = problem.is_whitened() && problem.request.certificate();
                let length = if exact { (2.0 * (problem.upper + offset)).sqrt() } else { level.length };
                return scale(radius / length, &mut answer.x);
            }
            self.slope.resize(problem.dim(), 0.0);
            problem.constraint_hessian.apply(&self.normal, &mut self.slope);
            let (curvature, slope) = (dot(&self.normal, &self.slope), dot(&self.normal, &self.normal));
            let Some([step, _]) = steps_to_boundary(curvature, slope, offset) else {
                return if level.is_nearly_feasible() {
                } else {
                    self.retreat(problem, &level, &mut answer.x)
                };
            };
            // Within rounding of the bound, a long step along a short normal would only spoil the residual.
            let harmless = step.abs() * problem.constraint_hessian.norm <= FEASIBLE;
            if harmless || !met {
                axpy(step, &self.normal, &mut answer.x);
            }
            if met {
                return;
            }
        }
    }

    /// Where the normal does not lead to the bound, the line to the origin does, if the origin is feasible.
    fn retreat(&self, problem: &ScaledProblem<'_>, level: &Level, x: &mut [f64]) {
        let (bound, linear) =
            ([problem.lower, problem.upper][usize::from(level.excess() > 0.0)], dot(x, problem.constraint_gradient));
        let roots = steps_to_boundary(2.0 * (bound + level.excess() - linear), linear, -bound);
        if (problem.lower..=problem.upper).contains(&0.0) {
            scale(roots.into_iter().flatten().filter(|&share| share < 1.0).fold(0.0, f64::max), x);
        }
    }
}

/// Whether the origin is feasible, and a point of this length is only rounding beside it. Relative to such a point's own
/// length, no condition could hold.
fn is_origin_but_for_rounding(problem: &ScaledProblem<'_>, length: f64, multiplier: f64) -> bool {
    let negligible = |matrix: f64, vector: f64| matrix * length <= BLUR * vector;
    let is_held = problem.gradient_norm == 0.0
        || ((problem.lower == 0.0 || problem.upper == 0.0)
            && negligible(problem.hessian.norm, problem.gradient_norm)
            && negligible(problem.constraint_hessian.norm, problem.constraint_gradient_norm));
    length <= 10.0 * BLUR
        && is_held
        && problem.radius.is_none()
        && (problem.lower..=problem.upper).contains(&0.0)
        && problem.bound_of(multiplier).is_none_or(|bound| bound == 0.0)
}
