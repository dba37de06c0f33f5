//! Rendl and Wolkowicz, "A semidefinite framework for trust region subproblems with applications to large scale
//! minimization" (1997).
//!
//! With the radius scaled to one and `c = a/radius`, the dual is to maximize `k(t) = 2λ(t) − t`, where `λ(t)` is the
//! lowest eigenvalue of `D(t) = [t, c'; c, A]`. Its unit eigenvector `(y₀, z)` gives the stationary point `z/y₀`.

use std::f64::consts::FRAC_1_SQRT_2;

use nalgebra::{DMatrix, Matrix3, Vector3};

use super::oracle::{Oracle, is_above};
use super::point::{Direction, Point};
use crate::error::{Error, check_positive};
use crate::linalg::Operator;
use crate::linalg::eigen::Eigen;
use crate::linalg::lanczos::Lanczos;
use crate::linalg::vector::{axpy, dot, ldexp, norm, scale};
use crate::subproblem::Grounds;
use crate::subproblem::frame::{Answer, Bound, Method, ScaledProblem, builtin_solver};

builtin_solver! {
    /// `rendl-wolkowicz`: the dual simplex method on a parametric eigenvalue problem (Rendl and Wolkowicz).
    ///
    /// It takes a ball, an ellipsoid or their surface, matrix-free. Each iteration is one warm-started Lanczos run.
    ///
    /// ```
    /// use trustopt::linalg::SymmetricMatrix;
    /// use trustopt::subproblem::{RendlWolkowicz, Subproblem, SubproblemSolver};
    ///
    /// let hessian = SymmetricMatrix::from_diagonal(&[2.0, -2.0])?;
    /// let solution = RendlWolkowicz::new().solve(&Subproblem::ball(&hessian, &[-2.0, 0.0], 1.0))?;
    /// assert!((solution.value() + 1.5).abs() < 1e-12);
    /// # Ok::<(), trustopt::Error>(())
    /// ```
    RendlWolkowicz(settings RendlWolkowiczMethod)
}

impl RendlWolkowicz {
    /// Stops as the paper does, as soon as the duality gap is this small, relative to the larger of the value's magnitude
    /// and `‖a‖·radius/2`. The status may then be `approximate`.
    ///
    /// By default the gap and the residual must both meet the request's tolerance.
    #[must_use]
    pub fn with_gap_tolerance(mut self, tolerance: f64) -> Self {
        self.method.gap_tolerance = Some(tolerance);
        self
    }
}

#[derive(Debug, Clone, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct RendlWolkowiczMethod {
    gap_tolerance: Option<f64>,
    #[cfg_attr(feature = "serde", serde(skip))]
    lowest: Option<Lowest>,
}

/// The lowest eigenpair of `A`.
#[derive(Debug, Clone)]
struct Lowest {
    value: f64,
    residual: f64,
    vector: Direction,
    /// A number that the run has shown no eigenvalue to be below.
    floor: Option<Bound>,
}

impl Lowest {
    /// The bracket of Lemma 17 on `t`, and the lower bound (37) on the optimum, for `‖c‖ = size`.
    fn initial_bounds(&self, size: f64) -> ([f64; 2], f64) {
        ([-1.0, 1.0].map(|side| self.value + side * (size + self.residual)), self.value - 2.0 * size)
    }
}

/// The lowest eigenpair of `D(t)`.
#[derive(Debug, Clone)]
struct Sample {
    t: f64,
    value: f64,
    residual: f64,
    y0: f64,
    z: Direction,
}

impl Method for RendlWolkowiczMethod {
    const NAME: &'static str = "rendl-wolkowicz";

    fn run(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error> {
        let radius = problem.radius_for(Self::NAME)?;
        let known = self.lowest.take().filter(|_| problem.request.radius_only());
        self.gap_tolerance.map_or(Ok(()), |tolerance| check_positive("gap_tolerance", tolerance))?;
        let mut oracle = Oracle::new(problem, 20 * problem.krylov_budget());
        let tolerance = self.gap_tolerance.unwrap_or(problem.request.tolerance());
        let mut parametric = Parametric::new(problem, radius, tolerance);
        let lowest = known.filter(|known| known.residual <= parametric.tolerance(known.value)).unwrap_or_else(|| {
            let (start, before) = (oracle.random(problem.dim()), problem.hessian.products());
            let (hessian, mut floor) = (oracle.pencil(1.0, 0.0), None);
            let ritz = oracle.lanczos(&start, hessian, |ritz, lanczos| {
                let done = ritz.residual <= parametric.tolerance(ritz.value);
                floor = done.then(|| shown_floor(problem, ritz.value, lanczos)).flatten();
                done
            });
            let v = oracle.vector(hessian);
            log::debug!("first eigenpair: {} products", problem.hessian.products() - before);
            Lowest { value: ritz.value, residual: ritz.residual, vector: Direction::new(problem, v), floor }
        });
        // Lemma 17 already shows the first to be interior. In the second, λ(t) never turns positive.
        let newton_first =
            lowest.value > norm(&parametric.c) || lowest.value.abs() <= problem.rounding() * problem.hessian.norm;
        let point = newton_first
            .then(|| interior(&mut oracle, radius))
            .flatten()
            .unwrap_or_else(|| dual_simplex(&mut oracle, &mut parametric, &lowest, self.gap_tolerance, answer));
        point.propose(answer);
        self.lowest = Some(lowest);
        Ok(())
    }
}

/// The nearest of some numbers below a Ritz value that its run shows to be below all eigenvalues.
fn shown_floor(problem: &ScaledProblem<'_>, value: f64, lanczos: &Lanczos) -> Option<Bound> {
    let (noise, failure_probability) =
        (problem.rounding() * problem.hessian.norm, problem.request.failure_probability());
    let mut floors = (0..f64::MANTISSA_DIGITS).map(|bits| value - ldexp(noise, bits as i32) - f64::MIN_POSITIVE);
    let floor = floors.find(|&floor| is_above(lanczos, floor, failure_probability))?;
    Some(Bound::new(floor - noise, Grounds::Lanczos { steps: lanczos.steps(), failure_probability }))
}

/// Section 4.
fn dual_simplex(
    oracle: &mut Oracle<'_>,
    parametric: &mut Parametric<'_>,
    lowest: &Lowest,
    gap_tolerance: Option<f64>,
    answer: &mut Answer,
) -> Point {
    let (problem, radius) = (oracle.problem, parametric.radius);
    let (origin, size) = (Point::origin(problem), norm(&parametric.c));
    let on_boundary =
        |point: Point, hard: bool| Point { hard, ..point.clone().at(point.fitted_multiplier().max(-lowest.value)) };
    let primal_step = |from: &Point, along: &Direction| from.onto(problem, problem.upper, along);
    let primal_value = |point: &Point| 2.0 * (point.value(problem) / radius / radius);

    // Part 1
    let (mut bracket, first_dual) = lowest.initial_bounds(size);
    // The dual of a ball has the constraint λ ≤ 0. Without it, it would bound only the sphere's optimum.
    let ceiling = if problem.is_sphere() { f64::INFINITY } else { 0.0 };
    let mut dual = first_dual.min(ceiling - 2.0 * size);
    // The same bounds, from only what has been shown about the eigenvalues.
    let floor = lowest.floor.map_or(f64::NEG_INFINITY, |floor| floor.value);
    let mut shown = floor.min(ceiling) - 2.0 * size;
    let mut best = primal_step(&origin, &lowest.vector).map_or(origin.clone(), |point| on_boundary(point, true));
    let mut fresh = vec![best.clone()];
    let (mut sides, mut history): ([Option<Sample>; 2], Vec<[f64; 2]>) = Default::default();
    let mut moves = [f64::INFINITY; 2];
    for _ in 0..200 {
        // Section 4.2
        let noise = problem.rounding() * (problem.hessian.norm + size);
        let closes = |point: &Point, tolerance: f64| {
            primal_value(point) - dual <= tolerance * primal_value(point).abs().max(size) + noise
        };
        let is_done = |point: &&Point| match gap_tolerance {
            Some(tolerance) => closes(point, tolerance),
            None => closes(point, problem.request.tolerance()) && point.error(problem) <= 1.0,
        };
        let done = fresh.iter().chain([&best]).find(is_done).cloned();
        if let Some(point) = done {
            best = point;
            break;
        } else if bracket[1] - bracket[0] <= f64::EPSILON * bracket[1].abs() || oracle.is_spent() {
            break;
        }
        answer.iterations += 1;

        // Part 2
        let last = history.last().map_or(f64::INFINITY, |sample| sample[0]);
        let t = next_parameter(bracket, &sides, &history, moves[0], lowest.value);
        moves = [moves[1], (t - last).abs()];

        // Part 3
        let sample = parametric.sample(oracle, t, lowest);
        let is_short = sample.y0 > FRAC_1_SQRT_2;
        if sample.value > 0.0
            && is_short
            && let Some(point) = interior(oracle, radius)
        {
            return point;
        }
        // Temple's inequality bounds how far the eigenvalue can be below the Ritz value.
        let doubt = sample.residual * (sample.residual / (lowest.value - sample.value).abs()).min(1.0);
        dual = dual.max(2.0 * (sample.value - doubt).min(ceiling) - t);
        // By interlacing, an eigenvalue below all of A's is the lowest of D(t).
        if sample.value + sample.residual + noise < floor {
            let doubt = sample.residual.powi(2) / (floor - sample.value) + noise;
            shown = shown.max(2.0 * (sample.value - doubt).min(ceiling) - t);
        }
        history.push([t, sample.y0]);
        fresh.clear();
        // The steepest descent step: at a stationary point, the gradient lies along the radius.
        fresh.extend(primal_step(&origin, &sample.z).map(|point| on_boundary(point, sample.y0 < 1e-6)));
        (bracket[usize::from(!is_short)], sides[usize::from(!is_short)]) = (t, Some(sample));
        if let [Some(short), long] = &sides {
            let inside = origin.moved(radius / short.y0, &short.z);
            fresh.extend(primal_step(&inside, &lowest.vector).map(|point| on_boundary(point, true)));
            if let Some(Sample { y0, z, .. }) = long {
                let mut chord = z.clone();
                chord.add(-y0 / short.y0, &short.z);
                fresh.extend(primal_step(&inside, &chord).map(|point| on_boundary(point, *y0 < 1e-6)));
            }
        }
        fresh.sort_by(|first, second| first.error(problem).total_cmp(&second.error(problem)));
        for point in &fresh {
            if primal_value(point) < primal_value(&best) {
                best = point.clone();
            }
        }
    }
    let value = (shown - problem.rounding() * shown.abs()) * radius * radius / 2.0;
    answer.lower_bound = lowest.floor.map(|floor| Bound::new(value, floor.grounds));
    if best.multiplier < 0.0 && !problem.is_sphere() { interior(oracle, radius).unwrap_or(best.at(0.0)) } else { best }
}

/// The midpoint, or better the crossing of the tangents to `k`, or better still the inverse interpolation (38).
///
/// An estimate counts only if it moves less than half as far as the one before the last, so that it cannot stall.
fn next_parameter(
    [low, high]: [f64; 2],
    sides: &[Option<Sample>; 2],
    history: &[[f64; 2]],
    earlier_move: f64,
    ceiling: f64,
) -> f64 {
    let last = history.last().map_or(low, |sample| sample[0]);
    let inside = |t: &f64| low < *t && *t < high;
    let shrinks = |t: &f64| (t - last).abs() < earlier_move / 2.0;
    let interpolated = interpolate(history).filter(inside);
    let estimate = match sides {
        [Some(short), Some(long)] => {
            let (short_slope, long_slope) = (short.y0 * short.y0, long.y0 * long.y0);
            let rise = long.value - short.value - long_slope * (long.t - short.t);
            let crossing = Some(short.t + rise / (short_slope - long_slope)).filter(inside);
            // Past the hard case's corner y₀ collapses, and interpolation knows nothing of that.
            let cornered = crossing.filter(|&t| long.y0 < 0.1 && interpolated.is_none_or(|other| t < other));
            if let Some(t) = cornered {
                return t;
            }
            interpolated.filter(shrinks).or(crossing.filter(shrinks))
        }
        // Where interpolation overshoots the bracket, the other tangent is the ceiling on λ(t), the eigenvalue of A.
        [Some(short), None] if interpolate(history).is_some_and(|t| t >= high) => {
            Some(short.t + (ceiling - short.value) / (short.y0 * short.y0)).filter(inside)
        }
        _ => interpolated,
    };
    estimate.unwrap_or(low.midpoint(high))
}

/// Fits `t = c₀ + c₁/(1 − y₀) + c₂/y₀` to the three samples nearest the answer, or to two with `c₁ = −c₂`.
fn interpolate(history: &[[f64; 2]]) -> Option<f64> {
    let mut nearest: Vec<[f64; 2]> = history.iter().copied().filter(|&[_, y0]| 1e-3 < y0 && y0 < 1.0).collect();
    nearest.sort_by(|first, second| (first[1] - FRAC_1_SQRT_2).abs().total_cmp(&(second[1] - FRAC_1_SQRT_2).abs()));
    // Both terms vanish at the wanted y₀, so that the estimate is c₀.
    let row = |[_, y0]: [f64; 2]| {
        let offset = y0 - FRAC_1_SQRT_2;
        Vector3::new(1.0, offset / (1.0 - y0) / (1.0 - FRAC_1_SQRT_2), -offset / y0 / FRAC_1_SQRT_2).transpose()
    };
    let (&first, &second) = (nearest.first()?, nearest.get(1)?);
    let (third, t) =
        nearest.get(2).map_or((Vector3::new(0.0, 1.0, 1.0).transpose(), 0.0), |&s| (row(s), s[0] - first[0]));
    let fit =
        Matrix3::from_rows(&[row(first), row(second), third]).lu().solve(&Vector3::new(0.0, second[0] - first[0], t));
    Some(first[0] + fit?[0])
}

/// `−A†a`, if it is in the ball. The iterates of conjugate gradients only grow, so they can stop at the boundary.
fn interior(oracle: &mut Oracle<'_>, radius: f64) -> Option<Point> {
    let (problem, mut point) = (oracle.problem, Point::origin(oracle.problem));
    for _ in 0..if problem.is_sphere() { 0 } else { 3 } {
        let (mut rhs, tolerance) = (point.residual(), point.target(problem) / 2.0);
        scale(-1.0, &mut rhs);
        if !oracle.solve((oracle.pencil(1.0, 0.0), &[]), &rhs, &mut point.x, tolerance, |x| norm(x) > radius) {
            return None;
        }
        point.refresh(problem);
        if point.error(problem) <= 1.0 {
            return Some(point);
        }
    }
    None
}

/// `D(t)`, and the span of its earlier eigenvectors, from which each Lanczos run starts.
struct Parametric<'a> {
    problem: &'a ScaledProblem<'a>,
    radius: f64,
    c: Vec<f64>,
    /// The relative accuracy of the eigenpairs.
    share: f64,
    /// The least distance so far of `y₀` from its value at the answer.
    miss: f64,
    /// Orthonormal vectors `z`. With the first axis they span the earlier eigenvectors.
    basis: Vec<Direction>,
}

impl<'a> Parametric<'a> {
    const BASIS: usize = 12;

    fn new(problem: &'a ScaledProblem<'a>, radius: f64, tolerance: f64) -> Self {
        let c = problem.gradient.iter().map(|slope| slope / radius).collect();
        Self { problem, radius, c, share: 0.1 * tolerance.min(1e-3), miss: 0.2, basis: Vec::new() }
    }

    /// The residual allowed to an eigenvector.
    fn tolerance(&self, value: f64) -> f64 {
        let size = self.problem.gradient_norm / self.radius;
        self.share * (value.abs() + size) + self.problem.rounding() / 16.0 * (self.problem.hessian.norm + size)
    }

    fn sample(&mut self, oracle: &mut Oracle<'_>, t: f64, lowest: &Lowest) -> Sample {
        // In the hard case (0, v) is an eigenvector for every t, and a run that starts there never leaves it.
        let coupled = dot(&self.c, &lowest.vector.v).abs() > 100.0 * self.tolerance(lowest.value);
        if coupled && self.basis.is_empty() {
            self.remember(lowest.vector.clone());
        }
        // By interlacing, the next eigenvalue is at least that of A, which bounds the error in y₀. Far from the answer,
        // y₀ is needed only roughly, as long as its side is certain.
        let rough = 0.03 * self.miss * self.miss;
        let mut sample = self.eigenpair(oracle, t, &self.start(t), |value| rough * (lowest.value - value));
        if sample.residual > self.tolerance(sample.value) && (sample.y0 - FRAC_1_SQRT_2).abs() < 4.0 * rough {
            sample = self.eigenpair(oracle, t, &[&[sample.y0], &sample.z.v[..]].concat(), |_| 0.0);
        }
        self.miss = self.miss.min((sample.y0 - FRAC_1_SQRT_2).abs());
        self.remember(sample.z.clone());
        if sample.value > lowest.value + lowest.residual {
            // The eigenvalues of A interlace those of D(t), so this is not the lowest.
            let (mut start, overlap) = ([&[0.0], &lowest.vector.v[..]].concat(), dot(&lowest.vector.v, &sample.z.v));
            start[0] -= overlap * sample.y0;
            axpy(-overlap, &sample.z.v, &mut start[1..]);
            sample = self.eigenpair(oracle, t, &start, |_| 0.0);
        }
        sample
    }

    fn eigenpair(&self, oracle: &mut Oracle<'_>, t: f64, start: &[f64], allowed: impl Fn(f64) -> f64) -> Sample {
        let apply = |y: &[f64], out: &mut [f64]| {
            self.problem.hessian.apply(&y[1..], &mut out[1..]);
            axpy(y[0], &self.c, &mut out[1..]);
            out[0] = t * y[0] + dot(&self.c, &y[1..]);
        };
        let (ritz, mut y) = oracle.eigenpair(start, apply, |value| self.tolerance(value).max(allowed(value)));
        scale(1f64.copysign(y[0]), &mut y);
        Sample { t, value: ritz.value, residual: ritz.residual, y0: y.remove(0), z: Direction::new(self.problem, y) }
    }

    fn remember(&mut self, mut z: Direction) {
        self.basis.iter().for_each(|earlier| z.add(-dot(&earlier.v, &z.v), earlier));
        let length = norm(&z.v);
        if length > 1e-6 && self.basis.len() < Self::BASIS {
            z.scale(length.recip());
            self.basis.iter().for_each(|earlier| z.add(-dot(&earlier.v, &z.v), earlier));
            self.basis.push(z);
        }
    }

    /// The lowest Ritz vector of `D(t)` on the earlier eigenvectors. It takes no product.
    fn start(&self, t: f64) -> Vec<f64> {
        let (size, mut start) = (self.basis.len() + 1, vec![0.0; self.c.len() + 1]);
        let projected = DMatrix::from_fn(size, size, |i, j| match (i.max(j), i.min(j)) {
            (0, _) => t,
            (i, 0) => dot(&self.c, &self.basis[i - 1].v),
            (i, j) => dot(&self.basis[i - 1].v, &self.basis[j - 1].av),
        });
        start[0] = 1.0;
        if let Ok(Eigen { vectors, .. }) = Eigen::new(projected)
            && vectors[0].abs() > 1e-3
        {
            start[0] = vectors[0];
            self.basis.iter().enumerate().for_each(|(k, z)| axpy(vectors[k + 1], &z.v, &mut start[1..]));
        }
        start
    }
}

#[cfg(test)]
mod tests;
