//! What `cgb` and the minimax solvers share: from a definite multiplier λ̂ to a bracket of the optimal one.
//!
//! `x(λ)` solves `(A + λB)x = −(a + λb)`, and `φ(λ)` is its level less the bound. φ falls on the definite interval.

mod end;

pub(super) use self::end::End;
use self::end::Singular;
use super::definite;
use super::oracle::Oracle;
use super::point::{Direction, Point, sum};
use crate::error::Error;
use crate::linalg::vector::{dot, norm};
use crate::subproblem::frame::ScaledProblem;

/// The user's hint, and the eigenvalue work that a new radius can reuse.
#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Pencil {
    pub(super) hint: Option<f64>,
    #[cfg_attr(feature = "serde", serde(skip))]
    memory: Memory,
}

#[derive(Debug, Clone, Default)]
struct Memory {
    tolerance: f64,
    centre: Option<f64>,
    /// For each side and limit that was asked for, the end.
    ends: Vec<([f64; 2], Option<Singular>)>,
}

/// The optimal multiplier lies between that of `near` and the end.
pub(super) struct Bracket {
    pub(super) bound: f64,
    /// The sign of φ at `near`, which is also the way to the end.
    pub(super) side: f64,
    pub(super) near: Point,
    pub(super) end: End,
    /// A stationary point at the end, if one is known. Its φ has the other sign.
    pub(super) far: Option<Point>,
}

pub(super) enum Located {
    Solved(Point),
    Between(Box<Bracket>),
}

/// The constraint as the papers have it: one bound, and the least and greatest multiplier.
#[derive(Clone, Copy)]
struct Form {
    bound: f64,
    limits: [f64; 2],
}

/// A gradient this small, relative to its terms, leaves the constraint within rounding of its extreme value.
const FLAT: f64 = 1e-7;

const FREE: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

impl Pencil {
    /// Checks the hint, and forgets the last problem unless only the radius has changed.
    pub(super) fn begin(&mut self, oracle: &Oracle<'_>) -> Result<(), Error> {
        let request = oracle.problem.request;
        if !request.radius_only() || request.tolerance() < self.memory.tolerance {
            self.memory = Memory { tolerance: request.tolerance(), ..Memory::default() };
        }
        match self.hint.filter(|hint| !hint.is_finite()) {
            Some(hint) => Err(Error::invalid("definite_multiplier", hint, "give a finite number, or leave it out")),
            None => Ok(()),
        }
    }

    /// λ̂ of the last solve under a general constraint.
    pub(super) fn definite(&self, problem: &ScaledProblem<'_>) -> Option<f64> {
        self.memory.centre.filter(|_| problem.radius.is_none())
    }

    /// Solves the problem, with `finish` for a bracket. An interval is one inequality or, failing that, one equality.
    pub(super) fn solve<'a>(
        &mut self,
        oracle: &mut Oracle<'a>,
        solver: &'static str,
        mut finish: impl FnMut(&mut Oracle<'a>, Bracket) -> Point,
    ) -> Result<Point, Error> {
        let (problem, centre) = (oracle.problem, self.centre(oracle, solver)?);
        let (start, _) = End::regular(centre).stationary(oracle, &Point::origin(problem), 0.0);
        // λ̂ exceeds a ball's multiplier, so only inexact products can put its point outside. The origin is x(∞).
        let strayed = problem.radius.is_some_and(|radius| norm(&start.x) > radius);
        let start = if strayed { Point::origin(problem).at(centre) } else { start };
        let mut solve = |form: Form| {
            let point = match self.locate(oracle, solver, start.clone(), form)? {
                Located::Solved(point) => point,
                Located::Between(bracket) => finish(oracle, *bracket),
            };
            // If the minimizer is the origin, on the boundary, no other point nearby is feasible to a relative accuracy.
            let origin = (form.bound == 0.0).then(|| Point::origin(problem).at(point.multiplier));
            Ok(origin.filter(|origin| origin.error(problem) <= 1.0).unwrap_or(point))
        };
        if problem.lower == problem.upper {
            return solve(Form { bound: problem.upper, limits: FREE });
        }
        let point = solve(match centre > 0.0 || (centre == 0.0 && problem.upper.is_finite()) {
            true => Form { bound: problem.upper, limits: [0.0, f64::INFINITY] },
            false => Form { bound: problem.lower, limits: [f64::NEG_INFINITY, 0.0] },
        })?;
        let level = point.level(problem);
        let nearest = level.clamp(problem.lower, problem.upper);
        if point.multiplier != 0.0 || (level - nearest).abs() <= 16.0 * point.level_noise(problem) || level.is_nan() {
            return Ok(point);
        }
        solve(Form { bound: nearest, limits: FREE })
    }

    /// For a ball or sphere, the lower end: `−λ_min(A)`. `None` for a ball if `A` is positive definite.
    fn lower_end(&mut self, oracle: &mut Oracle<'_>) -> Option<Singular> {
        self.end(oracle, -1.0, if oracle.problem.is_sphere() { f64::NEG_INFINITY } else { 0.0 })
    }

    /// For a ball or sphere, the bracket from the origin, which is `x(∞)`.
    pub(super) fn bracket_of_ball(&mut self, oracle: &mut Oracle<'_>, radius: f64) -> Bracket {
        let centre = self.centre_of_ball(oracle, radius);
        let end = self.lower_end(oracle).map_or(End::regular(0.0), |singular| End::singular(singular, centre));
        let near = Point::origin(oracle.problem).at(centre);
        Bracket { bound: oracle.problem.upper, side: -1.0, near, end, far: None }
    }

    /// An upper bound on the multiplier, far enough from the end for deflation to help.
    fn centre_of_ball(&mut self, oracle: &mut Oracle<'_>, radius: f64) -> f64 {
        let reach = 1.25 * oracle.problem.gradient_norm / radius;
        let Some(end) = self.lower_end(oracle) else { return reach };
        end.multiplier + Some(reach.max(oracle.problem.hessian.norm / 4.0)).filter(|&room| room > 0.0).unwrap_or(1.0)
    }

    /// λ̂: the hint if it is right, or else the result of a search.
    fn centre(&mut self, oracle: &mut Oracle<'_>, solver: &'static str) -> Result<f64, Error> {
        let problem = oracle.problem;
        if let Some(radius) = problem.radius {
            return Ok(self.centre_of_ball(oracle, radius));
        }
        let allowed = |&multiplier: &f64| {
            let bound = if multiplier > 0.0 { problem.upper } else { problem.lower };
            multiplier == 0.0 || (multiplier.is_finite() && bound.is_finite())
        };
        let delta = problem.request.failure_probability();
        let known = self.memory.centre.filter(allowed).or_else(|| {
            self.hint.map(|hint| problem.multiplier_from_user(hint)).filter(allowed).filter(|&hint| {
                let floor = problem.rounding() * problem.pencil_norm(hint);
                oracle.estimate((problem.dim(), oracle.pencil(1.0, hint)), delta, floor, |_| floor).floor.is_some()
            })
        });
        let centre = match known {
            Some(centre) => centre,
            None => definite::search(oracle, solver, delta)?.ok_or(definite::missing(solver))?.multiplier,
        };
        Ok(*self.memory.centre.insert(centre))
    }

    fn end(&mut self, oracle: &mut Oracle<'_>, side: f64, limit: f64) -> Option<Singular> {
        if let Some((_, end)) = self.memory.ends.iter().find(|known| known.0 == [side, limit]) {
            return end.clone();
        }
        let (before, end) = (oracle.problem.hessian.products(), Singular::find(oracle, side, limit));
        log::debug!("end of the definite interval: {} products", oracle.problem.hessian.products() - before);
        if !oracle.is_spent() {
            self.memory.ends.push(([side, limit], end.clone()));
        }
        end
    }

    /// The three cases of Section 3 of Taati and Salahi, which are those of Corollary 2.12 of Jiang and Li.
    fn locate(
        &mut self,
        oracle: &mut Oracle<'_>,
        solver: &'static str,
        near: Point,
        Form { bound, limits }: Form,
    ) -> Result<Located, Error> {
        let problem = oracle.problem;
        let excess = near.level(problem) - bound;
        let (side, limit) = if excess > 0.0 { (1.0, limits[1]) } else { (-1.0, limits[0]) };
        // Then the origin solves φ(0) = 0, a root that no relative tolerance could close in on.
        let stops_at_zero = problem.gradient_norm == 0.0 && bound == 0.0 && side * near.multiplier <= 0.0;
        let limit = if stops_at_zero { 0.0 } else { limit };
        if excess.abs() <= near.level_noise(problem) || near.multiplier == limit {
            return Ok(Located::Solved(near));
        }
        let (end, far) = match self.end(oracle, side, limit) {
            Some(singular) => (End::singular(singular, near.multiplier), None),
            None if limit == 0.0 => {
                let (far, converged) = End::regular(0.0).stationary(oracle, &near, 0.0);
                if converged && side * (far.level(problem) - bound) >= 0.0 {
                    return Ok(Located::Solved(far));
                }
                (End::regular(0.0), converged.then_some(far))
            }
            None => return outrun(oracle, solver, near, bound, side),
        };
        Ok(Located::Between(Box::new(Bracket { bound, side, near, end, far })))
    }
}

/// Where the interval has no end, takes ever longer steps until φ changes sign.
fn outrun(
    oracle: &mut Oracle<'_>,
    solver: &'static str,
    mut near: Point,
    bound: f64,
    side: f64,
) -> Result<Located, Error> {
    let problem = oracle.problem;
    let (normal, square) = (Direction::new(problem, near.normal.clone()), dot(&near.normal, &near.normal));
    // At least twice Newton's step on φ.
    let mut step =
        2.0 * (near.level(problem) - bound) / square * dot(&normal.v, &normal.product(near.multiplier)) / square;
    for round in 0..60 {
        if !(step * problem.pencil_norm(step)).is_finite() {
            break;
        }
        let end = End::regular(near.multiplier + step);
        let (far, converged) = end.stationary(oracle, &near, 0.0);
        let excess = side * (far.level(problem) - bound);
        if oracle.is_spent() {
            return Ok(Located::Solved(far));
        } else if !converged && is_least(problem, &near) {
            break;
        } else if !converged {
            // That shows nothing about the problem. The verifier makes what it can of the point.
            log::debug!("`{solver}` stops, as a linear solve did not converge");
            return Ok(Located::Solved(near));
        } else if excess < -16.0 * far.level_noise(problem) {
            return Ok(Located::Between(Box::new(Bracket { bound, side, near, end, far: Some(far) })));
        }
        if excess > 0.0 {
            near = far;
        }
        step *= 2f64.powi(1 + round / 4);
    }
    if is_least(problem, &near) { Err(no_interior(solver)) } else { Ok(Located::Solved(near)) }
}

/// Whether the point comes as near to the bound as any can: the constraint's gradient is down to rounding, and the
/// origin is not strictly feasible.
fn is_least(problem: &ScaledProblem<'_>, point: &Point) -> bool {
    let size = problem.constraint_hessian.norm * norm(&point.x).max(1.0) + problem.constraint_gradient_norm;
    norm(&point.normal) <= FLAT * size && !(problem.lower < 0.0 && 0.0 < problem.upper)
}

/// The error for a problem that is infeasible, or nearly so.
pub(super) fn no_interior(solver: &'static str) -> Error {
    Error::Assumption { solver, assumption: "a strictly feasible point", alternative: "auto" }
}

impl Bracket {
    /// The step from a stationary point along the null space to the bound: Theorem 2.13 of Jiang and Li.
    pub(super) fn recover(&self, oracle: &Oracle<'_>, point: &Point) -> Option<Point> {
        Some(Point { hard: true, ..point.onto(oracle.problem, self.bound, self.end.null.first()?)? })
    }

    /// Section 3.1 of Taati and Salahi: the solution, if this is hard case 2. In hard case 1 it sets `far`.
    ///
    /// Only null vectors along which the constraint or the right side changes are needed, so Lanczos starts from those.
    pub(super) fn hard_case(&mut self, oracle: &mut Oracle<'_>) -> Option<Point> {
        let problem = oracle.problem;
        let mut start = self.near.clone().at(self.end.multiplier);
        // With a zero multiplier, the minimizer need not go to the boundary.
        let is_inside =
            |point: &Point| point.multiplier == 0.0 && (problem.lower..=problem.upper).contains(&point.level(problem));
        let target = self.recover(oracle, &start)?.target(problem);
        loop {
            let (whole, mut in_range) = (start.residual(), start.residual());
            self.end.deflate(&mut in_range);
            if norm(&sum(&whole, -1.0, &in_range)) > 0.5 * target {
                return None;
            }
            let (mut point, converged) = self.end.stationary(oracle, &start, 0.0);
            // A part in a null space that is not known yet sends the solution far away, where rounding hides the residual.
            if !converged || norm(&point.residual()) > target {
                if self.end.extend(oracle, &in_range) { continue } else { return None }
            }
            let excess = self.centre_on_null_space(oracle, &mut point);
            if is_inside(&point) && point.error(problem) <= 1.0 {
                return Some(point);
            } else if self.side * excess >= 0.0 {
                // An eigenvalue that is lost in rounding may still hold the minimizer of a badly scaled problem inside.
                let free = is_inside(&point).then(|| End::regular(0.0).stationary(oracle, &point, 0.0));
                if let Some((free, _)) = free.filter(|(free, converged)| *converged && is_inside(free)) {
                    return Some(free);
                }
                return self.recover(oracle, &point).filter(|point| point.error(problem) <= 1.5);
            } else if !self.end.extend(oracle, &point.normal) {
                self.far = Some(point);
                return None;
            }
            start = point;
        }
    }

    /// Solves (8) or (11), and returns `p*`. The null vectors are orthogonal in `K`, and so in `B`.
    fn centre_on_null_space(&self, oracle: &Oracle<'_>, point: &mut Point) -> f64 {
        for null in &self.end.null {
            point.step(-dot(&null.v, &point.normal) / null.curvatures()[1], null);
        }
        point.level(oracle.problem) - self.bound
    }
}

/// Gives a solver whose method has a `pencil` the setting for λ̂.
macro_rules! takes_hint {
    ($solver:ident) => {
        impl $solver {
            /// A λ with `A + λB` positive definite, such as [`definite_multiplier`](crate::subproblem::definite_multiplier)
            /// finds. It spares the search. It is checked, and passed over if it is wrong; a trust region needs none.
            #[must_use]
            pub fn with_definite_multiplier(mut self, multiplier: f64) -> Self {
                self.method.pencil.hint = Some(multiplier);
                self
            }
        }
    };
}
pub(super) use takes_hint;

#[cfg(test)]
mod tests;
