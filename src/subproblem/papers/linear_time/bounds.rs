//! Algorithm 3.2, `Bounds`, with the constants `K` and `R` that follow from it.

use super::NAME;
use crate::error::Error;
use crate::linalg::cg::ConjugateGradients;
use crate::linalg::vector::{dot, norm, scale};
use crate::subproblem::frame::ScaledProblem;
use crate::subproblem::papers::definite::{self, Definite};
use crate::subproblem::papers::oracle::Oracle;
use crate::subproblem::papers::pencil::no_interior;
use crate::subproblem::papers::point::{Direction, Point, sum};

/// The paper's constraint is `h(x) = sign·(level − bound) ≤ 0`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Inequality {
    pub(super) sign: f64,
    pub(super) bound: f64,
}

impl Inequality {
    fn at(self, problem: &ScaledProblem<'_>, point: &Point) -> f64 {
        self.sign * (point.level(problem) - self.bound)
    }
}

pub(super) struct Bounds {
    pub(super) constraint: Inequality,
    pub(super) lower: f64,
    pub(super) upper: f64,
    /// A feasible point with the value `upper`.
    pub(super) best: Point,
    /// `ν₀` and `λ̄/μ₀`
    definite: Option<Definite>,
    /// The minimizer of the Lagrangian at `ν₀`, once it has been needed.
    centre: Option<Point>,
    /// Where `h` curves downward, a bound on every multiplier with `A + λB ⪰ 0`.
    greatest_multiplier: f64,
    /// The value and `−h` at a strictly feasible point.
    slater: Option<[f64; 2]>,
}

impl Bounds {
    pub(super) fn new(oracle: &mut Oracle<'_>, delta: f64) -> Result<Self, Error> {
        let problem = oracle.problem;
        let constraint = match (problem.lower.is_finite(), problem.upper.is_finite()) {
            (false, true) => Inequality { sign: 1.0, bound: problem.upper },
            (true, false) => Inequality { sign: -1.0, bound: problem.lower },
            _ => {
                let assumption = "a ball, an ellipsoid, or a constraint with exactly one bound";
                return Err(Error::Assumption { solver: NAME, assumption, alternative: "cgb" });
            }
        };
        let (lower, upper, best) = (f64::NEG_INFINITY, f64::INFINITY, Point::origin(problem));
        let mut bounds = Self {
            constraint,
            lower,
            upper,
            best,
            definite: None,
            centre: None,
            greatest_multiplier: f64::INFINITY,
            slater: None,
        };
        bounds.offer_strictly(problem, Point::origin(problem));
        if let Some(radius) = problem.radius {
            bounds.bound_ball(oracle, radius, delta);
            return Ok(bounds);
        }
        bounds.bound_below(problem, definite::search(oracle, NAME, delta / 64.0)?.ok_or(definite::missing(NAME))?);
        bounds.follow_negative_curvature(oracle, delta / 2.0);
        if bounds.greatest_multiplier.is_infinite() && bounds.slater.is_none() {
            bounds.offer_strictly(problem, descend_constraint(problem, constraint));
        }
        let is_usable = bounds.upper.is_finite() && bounds.multiplier_bound().is_finite();
        if is_usable { Ok(bounds) } else { Err(no_interior(NAME)) }
    }

    /// Lines 3 and 4: weak duality at `ν₀`.
    fn bound_below(&mut self, problem: &ScaledProblem<'_>, definite: Definite) {
        let [floor, _] = self.bowl(problem, definite, &Point::origin(problem));
        (self.lower, self.definite) = (self.lower.max(floor), Some(definite));
    }

    /// Where (3.7) is so loose that rounding swallows the shift, computes the dual value at `ν₀` that line 4 only
    /// estimates. Says whether that is new.
    pub(super) fn sharpen(&mut self, oracle: &mut Oracle<'_>) -> bool {
        let Some(definite) = self.definite.filter(|_| self.centre.is_none()) else { return false };
        let (problem, mut centre) = (oracle.problem, Point::origin(oracle.problem).at(definite.multiplier));
        let mut rhs = centre.residual();
        scale(-1.0, &mut rhs);
        oracle.solve((oracle.pencil(1.0, definite.multiplier), &[]), &rhs, &mut centre.x, 0.0, |_| false);
        centre.refresh(problem);
        self.lower = self.lower.max(self.bowl(problem, definite, &centre)[0]);
        self.centre = Some(centre);
        true
    }

    /// From the Lagrangian's slope at a point: a bound below its least value, and one above its minimizer's length.
    fn bowl(
        &self,
        problem: &ScaledProblem<'_>,
        Definite { multiplier, curvature }: Definite,
        point: &Point,
    ) -> [f64; 2] {
        let distance = norm(&sum(&point.slope, multiplier, &point.normal)) / curvature;
        let lagrangian = point.value(problem) + multiplier * (point.level(problem) - self.constraint.bound);
        [lagrangian - curvature * distance * distance / 2.0, norm(&point.x) + distance]
    }

    /// A ball needs no definite combination, only a rough lowest eigenvalue.
    fn bound_ball(&mut self, oracle: &mut Oracle<'_>, radius: f64, delta: f64) {
        let problem = oracle.problem;
        let noise = problem.rounding() * problem.hessian.norm + 1e-6 * problem.gradient_norm / radius;
        let floor = |value: f64| value - (value.abs() / 2.0).max(noise).max(f64::MIN_POSITIVE);
        let lowest = oracle.estimate((problem.dim(), oracle.pencil(1.0, 0.0)), delta, f64::NEG_INFINITY, floor);
        let Some(curvature) = lowest.floor else { return };
        self.lower = -radius * (problem.gradient_norm - curvature.min(0.0) * radius / 2.0);
        if curvature > 0.0 {
            self.bound_below(problem, Definite { multiplier: 0.0, curvature });
        }
    }

    /// Lines 5 to 7: a feasible point along the lowest eigenvector of the constraint, if that curves downward.
    fn follow_negative_curvature(&mut self, oracle: &mut Oracle<'_>, delta: f64) {
        let (problem, Inequality { sign, bound }) = (oracle.problem, self.constraint);
        let (pencil, flat) = (oracle.pencil(0.0, sign), 1e-9 * problem.constraint_hessian.norm);
        let floor = |value: f64| value - (value.abs() / 2.0).max(flat).max(f64::MIN_POSITIVE);
        if oracle.estimate((problem.dim(), pencil), delta, f64::NEG_INFINITY, floor).value < -flat {
            let y = Direction::new(problem, oracle.vector(pencil));
            let [along_a, along_b] = y.curvatures();
            self.greatest_multiplier = (along_a / along_b).abs();
            if let Some(point) = Point::origin(problem).onto(problem, bound, &y) {
                self.improve(problem, point);
            }
        }
    }

    fn offer_strictly(&mut self, problem: &ScaledProblem<'_>, point: Point) {
        let room = -self.constraint.at(problem, &point);
        if room > 1e3 * point.level_noise(problem) {
            self.slater = Some([point.value(problem), room]);
        }
        self.improve(problem, point);
    }

    /// Takes the point if it is feasible and lower, and says so.
    pub(super) fn improve(&mut self, problem: &ScaledProblem<'_>, point: Point) -> bool {
        let value = point.value(problem);
        let better = value < self.upper && self.constraint.at(problem, &point) <= 16.0 * point.level_noise(problem);
        if better {
            (self.upper, self.best) = (value, point);
        }
        better
    }

    /// The least that the optimum's magnitude can be.
    pub(super) fn least_magnitude(&self) -> f64 {
        self.lower.max(-self.upper).max(0.0)
    }

    /// `K` of Lemma 2.5: tightening the constraint by `ε/K` raises the optimum by at most ε.
    pub(super) fn multiplier_bound(&self) -> f64 {
        self.slater.map_or(f64::INFINITY, |[value, room]| (value - self.lower) / room).min(self.greatest_multiplier)
    }

    /// `R` of (3.7): no feasible point whose value is below `upper` is longer. The paper expands the Lagrangian at
    /// the origin; at the best point so far, the same argument often gives far less.
    pub(super) fn reach(&self, problem: &ScaledProblem<'_>) -> f64 {
        let radius = problem.radius.unwrap_or(f64::INFINITY);
        let Some(definite) = self.definite else { return radius };
        let origin = Point::origin(problem);
        let bowls =
            [self.centre.as_ref().unwrap_or(&origin), &self.best].map(|point| self.bowl(problem, definite, point));
        let reach = |[floor, length]: [f64; 2]| length + (2.0 * (self.upper - floor).abs() / definite.curvature).sqrt();
        bowls.into_iter().map(reach).fold(radius, f64::min)
    }
}

/// For a convex constraint, conjugate gradients on `h`, until it is as far below zero as it was above.
fn descend_constraint(problem: &ScaledProblem<'_>, constraint: Inequality) -> Point {
    let (mut point, mut cg) = (Point::origin(problem), ConjugateGradients::default());
    let aim = constraint.bound - constraint.sign * if constraint.bound == 0.0 { 1.0 } else { constraint.bound.abs() };
    cg.start(-constraint.sign, problem.constraint_gradient);
    for _ in 0..problem.krylov_budget() {
        if cg.residual_norm() <= 1e-12 * problem.constraint_gradient_norm {
            break;
        }
        let direction = Direction::new(problem, cg.direction.clone());
        let step =
            cg.propose(|_, out| out.iter_mut().zip(&direction.bv).for_each(|(out, bv)| *out = constraint.sign * bv));
        let downhill = dot(&direction.v, &point.normal) * constraint.sign < 0.0;
        match (point.steps_to(problem, aim, &direction).filter(|_| downhill), step) {
            (Some([step, _]), _) => return point.moved(step, &direction),
            (None, Some(step)) => {
                cg.take(step, &mut point.x.clone());
                point.step(step, &direction);
            }
            (None, None) => break,
        }
    }
    point
}

#[cfg(test)]
mod tests;
