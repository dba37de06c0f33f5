//! One end of the interval on which `A + λB` is definite, its null space, and the systems near it.

use crate::linalg::deflated::lift;
use crate::linalg::vector::{axpy, dot, norm, scale};
use crate::subproblem::frame::ScaledProblem;
use crate::subproblem::papers::oracle::{Oracle, is_above};
use crate::subproblem::papers::point::{Direction, Point};

/// Up to this size a Lanczos run is too short to gain from a warm start.
const COLD: usize = 50;

/// The most null vectors that are kept. Each is one that the problem needs, so there are seldom more than a few.
const NULL_VECTORS: usize = 64;

/// A multiplier at which `A + λB` is semidefinite, and a unit null vector.
#[derive(Debug, Clone)]
pub(in crate::subproblem::papers) struct Singular {
    pub(in crate::subproblem::papers) multiplier: f64,
    pub(in crate::subproblem::papers) vector: Direction,
}

/// The residual allowed to a unit null vector at this multiplier. It enters the answer's residual.
fn null_tolerance(problem: &ScaledProblem<'_>, multiplier: f64, bent_length: f64) -> f64 {
    let share = 1e-3 * problem.request.tolerance().min(1e-4);
    share * multiplier.abs() * bent_length + problem.rounding() / 16.0 * problem.pencil_norm(multiplier)
}

impl Singular {
    /// The end on the given side of the definite interval. `None` if the interval reaches `limit`, zero or infinite.
    ///
    /// It is the extreme eigenvalue of the pencil, found by Newton's method on the concave function `λ_min(A + λB)`.
    pub(super) fn find(oracle: &mut Oracle<'_>, side: f64, limit: f64) -> Option<Self> {
        let (problem, n) = (oracle.problem, oracle.problem.dim());
        let is_ball = problem.radius.is_some() && side < 0.0;
        let (pencil, size) = match limit == 0.0 || is_ball {
            true => (oracle.pencil(1.0, 0.0), problem.hessian.norm),
            false => (oracle.pencil(0.0, side), problem.constraint_hessian.norm),
        };
        let (start, noise) = (oracle.random(n), problem.rounding() / 4.0 * size);
        let reaches_all = is_ball && limit != 0.0;
        let first = oracle.lanczos(&start, pencil, |ritz, lanczos| {
            let tolerance = if is_ball { null_tolerance(problem, ritz.value, 1.0) } else { -0.1 * ritz.value };
            ritz.residual <= tolerance.max(noise / 4.0)
                || (!reaches_all && is_above(lanczos, noise, problem.request.failure_probability()))
        });
        if !reaches_all && (first.value > noise || (first.value >= -noise && limit != 0.0)) {
            return None;
        }
        let mut vector = Direction::new(problem, oracle.vector(pencil));
        if is_ball || first.value >= -noise {
            let multiplier = if first.value.abs() <= noise { 0.0 } else { -vector.curvatures()[0] };
            return Some(Self { multiplier, vector });
        }
        let (mut multiplier, mut lowest) = (f64::NAN, f64::NEG_INFINITY);
        for _ in 0..60 {
            let [along_a, along_b] = vector.curvatures();
            multiplier = -along_a / along_b;
            let tolerance = null_tolerance(problem, multiplier, norm(&vector.bv));
            if oracle.is_spent() || (lowest >= -tolerance && norm(&vector.product(multiplier)) <= 2.0 * tolerance) {
                break;
            }
            // Noise as large as the last change keeps the start from lying in an invariant subspace.
            let mut start = oracle.random(n);
            if n > COLD {
                scale(0.1 * (lowest / problem.pencil_norm(multiplier)).abs().min(1.0), &mut start);
                axpy(1.0, &vector.v, &mut start);
            }
            let pencil = oracle.pencil(1.0, multiplier);
            let (ritz, found) = oracle.eigenpair(&start, pencil, |value| tolerance.max(-0.1 * value));
            let found = Direction::new(problem, found);
            if side * found.curvatures()[1] >= 0.0 {
                break;
            }
            (lowest, vector) = (ritz.value, found);
        }
        let multiplier = if limit == 0.0 && side * multiplier > 0.0 { 0.0 } else { multiplier };
        multiplier.is_finite().then_some(Self { multiplier, vector })
    }
}

/// The far end of the multipliers that are in question, seen from λ̂.
#[derive(Debug, Clone)]
pub(in crate::subproblem::papers) struct End {
    pub(in crate::subproblem::papers) multiplier: f64,
    /// Null vectors `v` there, orthonormal in `K = A + λ̂B`. There is none where the end is not singular.
    pub(in crate::subproblem::papers) null: Vec<Direction>,
    /// `Kv` for each.
    lifts: Vec<Vec<f64>>,
    /// λ̂
    centre: f64,
}

impl End {
    pub(super) fn regular(multiplier: f64) -> Self {
        Self { multiplier, null: Vec::new(), lifts: Vec::new(), centre: multiplier }
    }

    pub(super) fn singular(singular: Singular, centre: f64) -> Self {
        let mut end = Self { centre, ..Self::regular(singular.multiplier) };
        end.push(singular.vector);
        end
    }

    fn push(&mut self, mut vector: Direction) -> bool {
        for (earlier, lift) in self.null.iter().zip(&self.lifts) {
            vector.add(-dot(lift, &vector.v), earlier);
        }
        let square = dot(&vector.v, &vector.product(self.centre));
        if square > 0.0 {
            vector.scale(square.sqrt().recip());
            self.lifts.push(vector.product(self.centre));
            self.null.push(vector);
        }
        square > 0.0
    }

    /// Adds the part of `start` in the rest of the null space, and says whether there was any.
    pub(super) fn extend(&mut self, oracle: &mut Oracle<'_>, start: &[f64]) -> bool {
        let Direction { v, bv, .. } = &self.null[0];
        let tolerance = null_tolerance(oracle.problem, self.multiplier, norm(bv) / norm(v));
        let (pencil, lifts) = (oracle.pencil(1.0, self.multiplier), &self.lifts);
        let lifted = |v: &[f64], out: &mut [f64]| {
            pencil(v, out);
            lift(lifts, v, out);
        };
        let ritz = oracle.lanczos(start, lifted, |ritz, lanczos| {
            ritz.residual <= tolerance || lanczos.matrix.hidden_part(-tolerance).is_some_and(|part| part <= 1e-6)
        });
        let is_null = ritz.value.abs() <= 4.0 * tolerance && ritz.residual <= tolerance;
        is_null && self.null.len() < NULL_VECTORS && self.push(Direction::new(oracle.problem, oracle.vector(lifted)))
    }

    /// Removes from `residual` what the singular matrix cannot produce, and returns its coefficients.
    pub(super) fn deflate(&self, residual: &mut [f64]) -> Vec<f64> {
        let parts: Vec<f64> = self.null.iter().map(|null| dot(&null.v, residual)).collect();
        parts.iter().zip(&self.lifts).for_each(|(part, lift)| axpy(-part, lift, residual));
        parts
    }

    /// `x(λ)` at `λ = multiplier + offset`, by correcting `start`, and whether it converged.
    ///
    /// The correction solves the deflated system (15) of Theorem 2, which Theorem 3 keeps definite up to the end itself.
    /// Where the right side is not in the range, as the theorem assumes, the null space's part has a closed form.
    pub(in crate::subproblem::papers) fn stationary(
        &self,
        oracle: &mut Oracle<'_>,
        start: &Point,
        offset: f64,
    ) -> (Point, bool) {
        let (problem, share) = (oracle.problem, offset / (self.centre - self.multiplier));
        let mut point = Point { hard: false, ..start.clone().at(self.multiplier + offset) };
        let origin = Point::origin(problem).at(point.multiplier);
        if norm(&origin.residual()) == 0.0 {
            return (origin, true);
        }
        // Far outside a ball, the point at a singular end is of no use, and its product may overflow.
        let reach = problem.radius.filter(|_| offset == 0.0 && !self.null.is_empty()).map(|radius| 1e3 * radius);
        let strays = |x: &[f64]| reach.is_some_and(|reach| norm(x) > reach);
        for _ in 0..6 {
            let (mut rhs, tolerance) = (point.residual(), 0.25 * point.target(problem));
            scale(-1.0, &mut rhs);
            let whole = norm(&rhs);
            let parts = self.deflate(&mut rhs);
            if (if offset == 0.0 { norm(&rhs) } else { whole }) <= tolerance {
                return (point, true);
            }
            if offset != 0.0 {
                parts.iter().zip(&self.null).for_each(|(part, null)| axpy(part / share, &null.v, &mut point.x));
            }
            let system = (oracle.pencil(1.0, point.multiplier), &self.lifts[..]);
            let converged = oracle.solve(system, &rhs, &mut point.x, tolerance / 2.0, strays);
            if strays(&point.x) {
                return (origin, false);
            }
            point.refresh(problem);
            if !converged {
                break;
            }
        }
        let converged = point.error(problem) <= 1.0;
        (point, converged)
    }
}
