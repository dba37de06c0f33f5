//! Moré and Sorensen, "Computing a trust region step" (1983): Newton's method on `1/‖x(λ)‖ = 1/Δ`.
//!
//! It departs from the paper in three ways, each to save factorizations. The near-null vector comes from inverse
//! iteration, not from LINPACK's estimate. Its Rayleigh quotient, which bounds the pole, also places the next trial.
//! And the last Newton step is taken along the tangent of `x(λ)`, without a factorization.

use super::Grounds;
use super::frame::{Answer, Method, Proof, ScaledProblem, ShiftedFactor, builtin_solver};
use crate::error::Error;
use crate::linalg::roots::steps_to_sphere;
use crate::linalg::vector::{assign, axpy, axpy_dot, dot, norm, normalize, randomize, reserve, scale, update};

builtin_solver! {
    /// `more-sorensen`: Newton's method on the multiplier, with one Cholesky factorization of `A + λB` for each trial.
    ///
    /// It takes a ball, an ellipsoid or their surface, dense or sparse, however ill-conditioned, and solves the hard
    /// case. A factor may have 2²⁸ entries. A matrix-free Hessian of up to 2,000 variables is copied first.
    MoreSorensen(MoreSorensenMethod)
}

const MAX_TRIALS: u64 = 120;

/// The matrices `A + λI`, for the iteration to factorize.
pub(super) trait Shifted {
    /// Whether `A + shift·I` is positive definite.
    fn factorize(&mut self, shift: f64) -> bool;

    /// Multiplies by the inverse of the matrix last factorized.
    fn solve(&mut self, v: &mut [f64]);

    /// The size of the entries of `A` that a unit vector meets, which sets the rounding in its curvature.
    fn size_along(&self, z: &[f64]) -> f64;
}

/// A ball or sphere problem for [`Iteration::solve`].
pub(super) struct Ball<'a> {
    pub(super) gradient: &'a [f64],
    pub(super) radius: f64,
    pub(super) sphere: bool,
    /// About the norm of `A`.
    pub(super) norm: f64,
    /// A number that the lowest eigenvalue of `A` does not exceed.
    pub(super) eigenvalue_ceiling: f64,
    pub(super) tolerance: f64,
    /// The first multiplier to try.
    pub(super) start: Option<f64>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Step {
    pub(super) multiplier: f64,
    /// The multiplier that was factorized for this step.
    pub(super) definite_at: Option<f64>,
    pub(super) hard: bool,
    pub(super) trials: u64,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Iteration {
    /// `x(λ)`
    point: Vec<f64>,
    /// `−x′(λ)`
    tangent: Vec<f64>,
    /// The estimate of the lowest eigenvector.
    null: Vec<f64>,
    previous_null: Vec<f64>,
}

impl Iteration {
    /// Takes the memory that some path through [`solve`](Self::solve) may need, so that no later solve does.
    pub(super) fn reserve(&mut self, n: usize) {
        for vector in [&mut self.point, &mut self.tangent, &mut self.null, &mut self.previous_null] {
            reserve(n, vector);
        }
    }

    /// Writes the best point found to `x`.
    pub(super) fn solve(&mut self, matrix: &mut impl Shifted, ball: &Ball<'_>, x: &mut [f64]) -> Step {
        let (radius, slope) = (ball.radius, norm(ball.gradient));
        let floor = if ball.sphere { f64::NEG_INFINITY } else { 0.0 };
        let pull = slope / radius;
        let tiny = (f64::EPSILON.powi(2) * ball.norm.min(if pull > 0.0 { pull } else { ball.norm })).max(1e-290);
        let tiny = if ball.norm == 0.0 && slope == 0.0 { 1.0 } else { tiny };
        let mut low = floor.max(-ball.eigenvalue_ceiling);
        // The norm may be an estimate, so `high` counts only once it has been factorized.
        let (mut high, mut high_is_sure) = ((pull + ball.norm).max(low) * 1.001 + tiny, false);
        let first =
            if low == 0.0 && ball.eigenvalue_ceiling > 0.0 && pull < 2.0 * ball.norm { 0.0 } else { low + pull };
        let mut shift = ball.start.filter(|&start| start >= low).unwrap_or(first);
        let (mut best, mut least_residual) = (Step::default(), f64::INFINITY);
        x.fill(0.0);
        self.null.clear();
        for trial in 1..=MAX_TRIALS {
            best.trials = trial;
            let Some(length) = self.factorize(matrix, ball, shift) else {
                low = shift;
                if !high_is_sure && high <= low + 0.01 * low.abs() {
                    high = low + 3.0 * low.abs().max(ball.norm).max(tiny);
                }
                if high - low <= 2.0 * f64::EPSILON * high.abs() {
                    break;
                }
                shift = between(low, high);
                continue;
            };
            let mut offer = |residual: f64, multiplier: f64, hard: bool, step: f64, along: &[f64], point: &[f64]| {
                if residual < least_residual {
                    (least_residual, best) =
                        (residual, Step { multiplier, definite_at: Some(shift), hard, trials: trial });
                    x.copy_from_slice(point);
                    axpy(step, along, x);
                }
                least_residual
            };
            let allowed = ball.tolerance * (slope + shift.abs() * radius);
            if !ball.sphere && length <= radius {
                // The shift only stands in for zero if it is too small to matter anywhere in the ball.
                let effect = shift * radius * (radius / length.max(f64::MIN_POSITIVE));
                if shift <= tiny || effect <= allowed {
                    offer(0.0, 0.0, false, 0.0, &self.point, &self.point);
                    break;
                }
            }
            assign(&self.point, &mut self.tangent);
            let unit = if length > 0.0 { 1.0 / length } else { 0.0 };
            scale(unit, &mut self.tangent);
            matrix.solve(&mut self.tangent);
            let (stretch, along) = (normalize(&mut self.tangent), unit * dot(&self.point, &self.tangent));
            let newton = shift + (length - radius) / radius / (stretch * along);
            if let Some([step, _]) = steps_to_sphere(length, -along * length, 1.0, radius) {
                // x − δ·K⁻¹x solves the system of λ + δ but for δ²·K⁻¹x. The factor vouches only for δ ≥ 0.
                let change = step * unit / stretch;
                let residual = (change * step).abs().max(-change * radius);
                if shift + change >= floor
                    && offer(residual, shift + change, false, -step, &self.tangent, &self.point) <= allowed
                {
                    break;
                }
            }
            if length > radius {
                low = shift;
            } else {
                (high, high_is_sure) = (shift, true);
            }
            let mut next = newton;
            if length <= radius || newton - shift <= 4.0 * f64::EPSILON * shift.abs() {
                let (curvature, uncertainty) = self.refine_null_vector(matrix);
                let resolution = 2.0 * f64::EPSILON * (shift.abs() + matrix.size_along(&self.null));
                let good_enough = allowed.max(2.0 * resolution * radius);
                if let Some([step, _]) = steps_to_sphere(length, dot(&self.point, &self.null), 1.0, radius) {
                    let residual = step.abs() * curvature.hypot(uncertainty);
                    let hard = step.abs() > 1e-6 * radius;
                    if !ball.sphere && shift <= 2.0 * resolution && length <= radius && slope == 0.0 {
                        offer(0.0, 0.0, false, 0.0, &self.point, &self.point);
                        break;
                    }
                    if offer(residual, shift, hard, step, &self.null, &self.point) <= good_enough {
                        break;
                    }
                }
                low = low.max(shift - curvature);
                if length > radius {
                    next = shift + resolution.max(tiny);
                } else if newton.is_nan() || newton <= low {
                    let margin = if low == floor { 0.0 } else { uncertainty };
                    let least = (0.25 * allowed / radius * (length / radius).powi(i32::from(low == floor)))
                        .max(resolution)
                        .max(tiny);
                    next = low + margin.max(least).min((high - low) / 2.0);
                    if low == floor && ball.start.is_some() && trial == 1 {
                        next = floor;
                    }
                }
            }
            if high_is_sure && high - low <= 2.0 * f64::EPSILON * high.abs() {
                break;
            }
            high = if high_is_sure { high } else { high.max(next + next.abs()) };
            shift = if next >= low && next < high { next } else { between(low, high) };
        }
        best
    }

    /// Sets `point` to `x(shift)` and returns its length, if `A + shift·I` is safely definite.
    fn factorize(&mut self, matrix: &mut impl Shifted, ball: &Ball<'_>, shift: f64) -> Option<f64> {
        matrix.factorize(shift).then_some(())?;
        self.point.resize(ball.gradient.len(), 0.0);
        update(ball.gradient, &mut self.point, |slope, _| -slope);
        matrix.solve(&mut self.point);
        Some(norm(&self.point)).filter(|length| length.is_finite())
    }

    /// Inverse iteration on `null`. Returns its Rayleigh quotient and the norm of its residual.
    fn refine_null_vector(&mut self, matrix: &mut impl Shifted) -> (f64, f64) {
        if self.null.is_empty() {
            randomize(0x2e20, self.point.len(), &mut self.null);
            normalize(&mut self.null);
        }
        let mut estimate = (0.0, 0.0);
        for _ in 0..4 {
            assign(&self.null, &mut self.previous_null);
            matrix.solve(&mut self.null);
            let growth = normalize(&mut self.null);
            let cosine = dot(&self.null, &self.previous_null);
            let sine = axpy_dot(-cosine, &self.null, &mut self.previous_null, None).sqrt();
            estimate = (cosine / growth, sine / growth);
            if sine <= 1e-6 {
                break;
            }
        }
        estimate
    }
}

/// The paper's safeguard: a trial inside the bracket that shrinks it by a fixed share of its orders of magnitude.
fn between(low: f64, high: f64) -> f64 {
    if low < 0.0 { low.midpoint(high) } else { (low.sqrt() * high.sqrt()).max(low + 1e-3 * (high - low)) }
}

#[derive(Debug, Clone, Default)]
pub(super) struct MoreSorensenMethod {
    factor: ShiftedFactor,
    iteration: Iteration,
    /// The multiplier whose factor is held.
    factorized: Option<f64>,
    /// Whether the factor has been set up for the current matrix.
    pub(super) analyzed: bool,
    /// A multiplier just below the true one, to try first.
    pub(super) guess: Option<f64>,
}

struct Factorizing<'a> {
    problem: &'a ScaledProblem<'a>,
    factor: &'a mut ShiftedFactor,
    factorized: &'a mut Option<f64>,
}

impl Shifted for Factorizing<'_> {
    fn factorize(&mut self, shift: f64) -> bool {
        // Others may have used a shared factorization since. It knows by itself which factor it holds.
        if *self.factorized != Some(shift) || self.factor.reduced(self.problem).is_some() {
            *self.factorized = self.factor.factorize(self.problem, 1.0, shift, 0.0).then_some(shift);
        }
        self.factorized.is_some()
    }

    fn solve(&mut self, v: &mut [f64]) {
        self.factor.solve(self.problem, v);
    }

    fn size_along(&self, z: &[f64]) -> f64 {
        let weighted =
            self.factor.diagonal(self.problem).map(|diagonal| diagonal.zip(z).map(|(a, z)| a.abs() * z * z).sum());
        weighted.unwrap_or(self.problem.hessian.norm)
    }
}

impl MoreSorensenMethod {
    /// Sets up the factor and the workspace for this matrix.
    pub(super) fn analyze(&mut self, problem: &ScaledProblem<'_>) -> Result<(), Error> {
        (self.analyzed, self.factorized) = (false, None);
        self.factor.analyze(problem)?;
        self.iteration.reserve(problem.dim());
        self.analyzed = true;
        Ok(())
    }

    /// The products that take as long as one sparse factorization, by its analysis.
    pub(super) fn cost(&mut self, problem: &ScaledProblem<'_>) -> f64 {
        let analyzed = self.analyzed || self.analyze(problem).is_ok();
        self.factor.reduced(problem).filter(|_| analyzed).map_or(f64::INFINITY, |reduced| reduced.cost())
    }

    /// Solves the problem, with the analysis if that has been made.
    pub(super) fn solve(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error> {
        let radius = problem.radius_for(Self::NAME)?;
        if !self.analyzed {
            self.analyze(problem)?;
        }
        let norm = problem.hessian.norm;
        let least_diagonal = self.factor.diagonal(problem).map(|diagonal| diagonal.fold(f64::INFINITY, f64::min));
        // The last digits cost next to nothing, so a certified answer gets them.
        let tolerance = problem.request.tolerance() * if problem.request.certificate() { 1e-4 } else { 0.5 };
        let ball = Ball {
            gradient: problem.gradient,
            radius,
            sphere: problem.is_sphere(),
            norm,
            eigenvalue_ceiling: least_diagonal.unwrap_or(norm),
            tolerance,
            start: [self.factorized, self.guess, ShiftedFactor::known_multiplier(problem)]
                .into_iter()
                .flatten()
                .reduce(f64::max),
        };
        let mut matrix = Factorizing { problem, factor: &mut self.factor, factorized: &mut self.factorized };
        let step = self.iteration.solve(&mut matrix, &ball, &mut answer.x);
        (answer.multiplier, answer.hard, answer.iterations) = (Some(step.multiplier), step.hard, step.trials);
        answer.factorize = true;
        answer.proof = step.definite_at.map(|shift| {
            let curvature = (step.multiplier - shift + problem.rounding() * norm).min(0.0);
            Proof { curvature, grounds: Grounds::Factorization }
        });
        Ok(())
    }
}

impl Method for MoreSorensenMethod {
    const NAME: &'static str = "more-sorensen";

    fn run(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error> {
        self.analyzed &= problem.request.radius_only();
        self.solve(problem, answer)
    }
}
