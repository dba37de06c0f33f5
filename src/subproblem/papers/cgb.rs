//! Taati and Salahi, "A conjugate gradient-based algorithm for large-scale quadratic programming problem with one
//! quadratic constraint".

use super::oracle::Oracle;
use super::pencil::{Bracket, Pencil, takes_hint};
use super::point::{Point, sum};
use crate::error::Error;
use crate::linalg::vector::{dot, norm};
use crate::subproblem::frame::{Answer, Method, ScaledProblem, builtin_solver};

builtin_solver! {
    /// `cgb`: tests for hard case 2, and otherwise solves the secular equation by conjugate gradients (Taati and Salahi).
    ///
    /// It takes any constraint, matrix-free, if a point is strictly feasible and some `A + λB` is positive definite.
    ///
    /// ```
    /// use trustopt::linalg::SymmetricMatrix;
    /// use trustopt::subproblem::{Case, Cgb, Subproblem, SubproblemSolver};
    ///
    /// let (a, b) = (SymmetricMatrix::from_diagonal(&[-2.0, 2.0])?, SymmetricMatrix::from_diagonal(&[4.0, -2.0])?);
    /// let problem = Subproblem::general(&a, &[-50.0, -33.0], &b, &[100.0, 50.0], ..=0.0);
    /// let solution = Cgb::new().with_definite_multiplier(0.75).solve(&problem)?;
    /// assert!((solution.value() + 32.0).abs() < 1e-9 && solution.case() == Case::Hard);
    /// # Ok::<(), trustopt::Error>(())
    /// ```
    Cgb(settings CgbMethod)
}

takes_hint!(Cgb);

#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct CgbMethod {
    pencil: Pencil,
}

impl Method for CgbMethod {
    const NAME: &'static str = "cgb";

    fn run(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error> {
        let mut oracle = Oracle::new(problem, 20 * problem.krylov_budget());
        self.pencil.begin(&oracle)?;
        let point = self.pencil.solve(&mut oracle, Self::NAME, |oracle, mut bracket| {
            bracket.hard_case(oracle).unwrap_or_else(|| find_root(oracle, &bracket, &mut answer.iterations))
        })?;
        point.propose(answer);
        answer.definite = self.pencil.definite(problem);
        Ok(())
    }
}

/// A stationary point. Its multiplier is held as the distance to the end, which keeps its digits near a pole.
#[derive(Clone)]
struct Sample {
    distance: f64,
    phi: f64,
    point: Point,
}

/// Section 3.2: bisection on `φ(λ) = 0`, with inverse linear interpolation and the primal step to the boundary.
fn find_root(oracle: &mut Oracle<'_>, bracket: &Bracket, iterations: &mut u64) -> Point {
    let (problem, Bracket { bound, side, end, .. }) = (oracle.problem, bracket);
    let sample = |distance, point: Point| Sample { distance, phi: point.level(problem) - bound, point };
    let mut near = sample((bracket.near.multiplier - end.multiplier).abs(), bracket.near.clone());
    let mut far = bracket.far.clone().map(|point| sample(0.0, point));
    let (mut low, mut moves) = (0.0_f64, [f64::INFINITY; 2]);
    let mut latest = [far.as_ref().unwrap_or(&near), &near].map(|sample| (sample.distance, sample.phi));
    let mut best = (f64::INFINITY, near.point.clone());
    for round in 0..300 {
        let between = far.as_ref().and_then(|far| between(problem, *bound, &near.point, &far.point));
        for point in between.into_iter().chain(bracket.recover(oracle, &near.point)) {
            let error = point.error(problem);
            if error < best.0 {
                best = (error, point);
            }
        }
        let high = near.distance;
        if best.0 <= 1.0 || high - low <= f64::EPSILON * high || oracle.is_spent() {
            break;
        }
        *iterations += 1;

        let mut distance = if low > 0.0 && high > 16.0 * low { low.sqrt() * high.sqrt() } else { low.midpoint(high) };
        let [(older, older_phi), (newer, newer_phi)] = latest;
        let interpolated = newer - newer_phi * (newer - older) / (newer_phi - older_phi);
        // As in Brent's method, interpolation is successful while its moves keep shrinking.
        if far.is_some() && low < interpolated && interpolated < high && (interpolated - newer).abs() < moves[0] / 2.0 {
            distance = interpolated;
        } else if far.is_none() && round >= 2 {
            distance =
                beyond_root(bracket, &near).filter(|&beyond| low < beyond && beyond < distance).unwrap_or(distance);
        }
        moves = [moves[1], (distance - newer).abs()];

        let multiplier = end.multiplier - side * distance;
        let residual = |start: &Point| norm(&sum(&start.slope, multiplier, &start.normal));
        let start = far
            .as_ref()
            .map(|far| near.point.moved((high - distance) / (high - far.distance), &near.point.toward(&far.point)));
        let start = start.as_ref().filter(|start| residual(start) < residual(&near.point)).unwrap_or(&near.point);
        let (point, converged) = end.stationary(oracle, start, -side * distance);
        let new = sample(distance, point);
        if converged {
            latest = [latest[1], (distance, new.phi)];
        }
        match (converged, side * new.phi > 0.0) {
            (true, true) => near = new,
            (true, false) => (low, far) = (distance, Some(new)),
            (false, _) => low = distance,
        }
    }
    best.1
}

/// The primal step: the point on the boundary between two stationary points whose φ differ in sign.
fn between(problem: &ScaledProblem<'_>, bound: f64, near: &Point, far: &Point) -> Option<Point> {
    let direction = near.toward(far);
    let off_segment = |step: f64| (step - 0.5).abs();
    let [first, second] = near.steps_to(problem, bound, &direction)?;
    let step = if off_segment(second) < off_segment(first) { second } else { first };
    let multiplier = near.multiplier + step.clamp(0.0, 1.0) * (far.multiplier - near.multiplier);
    Some(near.moved(step, &direction).at(multiplier))
}

/// The distance at which the pole's term alone would bring φ to zero. The other terms carry it past zero.
fn beyond_root(bracket: &Bracket, near: &Sample) -> Option<f64> {
    let null = bracket.end.null.first()?;
    // The constraint's slope along the null vector is inversely proportional to the distance.
    let slope = dot(&null.v, &near.point.normal);
    Some(near.distance * slope.abs() / (slope * slope - 2.0 * null.curvatures()[1] * near.phi).sqrt())
}
