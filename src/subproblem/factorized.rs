//! Our factorizing solver for any constraint.
//!
//! With a factor of `K = A + λB`, the Lagrangian is `y'y/2` in any basis that is orthonormal in `K`. A few solves give
//! such a basis for the Krylov space of `K⁻¹B`, which holds the path of stationary points near λ, and the nearest pole.
//! The problem on that space is diagonal. Its multiplier is the next to factorize, and its point is on the bound.

use nalgebra::{DMatrix, DVector};

use super::dense::{Root, about_definite};
use super::frame::{Accuracy, Answer, Function, Matrix, Method, ScaledProblem, ShiftedFactor, builtin_solver};
use crate::error::Error;
use crate::linalg::Operator;
use crate::linalg::eigen::Eigen;
use crate::linalg::extreme::Extreme;
use crate::linalg::vector::{all_finite, axpy, dot, norm, normalize, randomize, scale};
use crate::linalg::wide::{self, wide};

builtin_solver! {
    /// `factorized`: a few Cholesky factorizations of `A + λB`, dense or sparse, with a short Krylov run on each.
    ///
    /// It takes any constraint, however ill-conditioned, if a point is strictly feasible and some `A + λB` is positive
    /// definite. A factor may have 2²⁸ entries. Matrix-free operators of up to 2,000 variables are copied first.
    Factorized(FactorizedMethod)
}

/// The most factorizations, for the search for a definite one and again after it.
const MAX_TRIALS: usize = 60;

/// The Krylov vectors from the constraint's normal, and from the last estimate of the pole's vector.
const RUNS: [usize; 2] = [10, 6];

/// The Lanczos steps that tell on which side of a failed multiplier the definite ones lie.
const LANCZOS_STEPS: usize = 80;

/// The most that a multiplier grows in one trial. Where the Krylov space has no feasible point, it grows by that.
const GROWTH: f64 = 1e4;

/// A trial stops short of a pole by at least this share of the way, as the pole's place is only an estimate.
const MARGIN: f64 = 1e-3;

/// The share of the allowed gap at which to stop. The verifier's own rounding needs the rest.
const GAP_SHARE: f64 = 0.05;

/// The most steps of iterative refinement. Each must at least halve the error.
const REFINEMENTS: usize = 30;

#[derive(Debug, Clone, Default)]
pub(super) struct FactorizedMethod {
    factor: ShiftedFactor,
    /// The multiplier last found definite.
    last: Option<f64>,
    /// The multiplications that `auto` would spend on one factorization.
    pub(super) max_cost: Option<f64>,
}

/// The constraint near the Lagrangian's minimizer, on a Krylov space.
struct Projection {
    basis: Vec<Vec<f64>>,
    eigen: Eigen,
    slope: DVector<f64>,
    /// The bounds, less the constraint's value at the minimizer.
    room: [f64; 2],
}

impl Projection {
    /// Adds the combination `y` of the eigenvectors to `x`.
    fn add(&self, y: &DVector<f64>, x: &mut [f64]) {
        self.basis.iter().zip(&(&self.eigen.vectors * y)).for_each(|(vector, &weight)| axpy(weight, vector, x));
    }
}

impl Method for FactorizedMethod {
    const NAME: &'static str = "factorized";

    fn run(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error> {
        self.factor.analyze(problem)?;
        if self.max_cost.is_some_and(|most| self.factor.cost() > most) {
            return Err(Error::failed(Self::NAME, "its factors would cost more than iterating; use `subspace`"));
        }
        let (n, mut at) = (problem.dim(), self.find_definite(problem)?);
        let (mut x, mut pole, mut failed) = (vec![0.0; n], Vec::new(), None);
        randomize(problem.seed(0xfac7), n, &mut pole);
        answer.factorize = true;
        let mut trials = 0;
        while trials < MAX_TRIALS {
            (self.last, answer.iterations) = (Some(at), answer.iterations + 1);
            let projection = self.project(problem, at, &mut x, &pole)?;
            let (beta, room) = (&projection.eigen.values, projection.room);
            let reach = GROWTH * at.abs().max(multiplier_scale(problem));
            let (change, mut short) = match about_definite(beta, &projection.slope, at, room) {
                Some((Root { y, multiplier, hard }, change, gap)) => {
                    answer.x.copy_from_slice(&x);
                    projection.add(&y, &mut answer.x);
                    (answer.multiplier, answer.hard, answer.definite) = (Some(multiplier), hard, Some(at));
                    let (is_stationary, allowed) = measure(problem, &answer.x, multiplier);
                    let is_zero = multiplier == 0.0 && at.abs() <= f64::EPSILON * multiplier_scale(problem);
                    if (is_stationary && (gap <= allowed || is_zero)) || multiplier == at {
                        break;
                    }
                    // How near the change comes to a pole, as a share of the way.
                    let nearness = beta.iter().fold(1.0_f64, |least, beta| least.min(1.0 + change * beta));
                    let margin = (allowed / gap / 2.0).clamp(MARGIN, 0.1);
                    (change.clamp(-reach, reach), if nearness < margin { margin } else { 0.0 })
                }
                None if at.abs() * f64::EPSILON > multiplier_scale(problem) => break,
                None => (if room[1] < 0.0 || (room[0] < 0.0 && at > 0.0) { reach } else { -reach }, 0.0),
            };
            if !beta.is_empty() {
                let nearest = if change < 0.0 { beta.len() - 1 } else { 0 };
                pole.fill(0.0);
                projection.add(&DVector::from_fn(beta.len(), |k, _| f64::from(k == nearest)), &mut pole);
            }
            let limit =
                failed.map(|failed: f64| failed - at).filter(|limit| limit / change > 0.0 && limit / change <= 1.0);
            let change = limit.inspect(|_| short = short.max(0.1)).unwrap_or(change);
            while trials < MAX_TRIALS {
                let next = at + change * (1.0 - short);
                trials += 1;
                if next == at {
                    return Ok(());
                } else if self.factor.factorize(problem, 1.0, next, 0.0) {
                    at = next;
                    break;
                }
                (failed, short) = (Some(next), (30.0 * short).max(MARGIN).min(short.midpoint(1.0)));
            }
        }
        Ok(())
    }
}

/// The multiplier at which the two matrices are of one size.
fn multiplier_scale(problem: &ScaledProblem<'_>) -> f64 {
    Some(problem.hessian.norm.max(problem.gradient_norm) / problem.constraint_hessian.norm)
        .filter(|scale| scale.is_normal())
        .unwrap_or(1.0)
}

/// Whether the residual is small enough, and the gap at which to stop.
fn measure(problem: &ScaledProblem<'_>, x: &[f64], multiplier: f64) -> (bool, f64) {
    let (mut residual, mut bent) = (vec![0.0; x.len()], vec![0.0; x.len()]);
    problem.hessian.apply(x, &mut residual);
    problem.constraint_hessian.apply(x, &mut bent);
    let (accuracy, linear) = (Accuracy::new(problem, multiplier, norm(x), norm(&bent)), dot(x, problem.gradient));
    let allowed = GAP_SHARE * accuracy.allowed_gap(dot(x, &residual) / 2.0 + linear);
    for (weight, vector) in [(1.0, problem.gradient), (multiplier, &bent), (multiplier, problem.constraint_gradient)] {
        axpy(weight, vector, &mut residual);
    }
    (norm(&residual) <= accuracy.target(problem), allowed)
}

/// The objective and the constraint in the problem's own variables, with entries where it has them.
fn functions<'a>(problem: &'a ScaledProblem<'a>) -> [Function<'a>; 2] {
    if !problem.is_whitened() {
        return problem.functions(0);
    }
    let ball = Function { matrix: Matrix::Identity, vector: problem.constraint_gradient };
    [Function { matrix: Matrix::Free(&problem.hessian), vector: problem.gradient }, ball]
}

impl FactorizedMethod {
    /// Leaves the factor of a definite `A + λB`. Every direction `v` rules out the λ with `v'(A + λB)v ≤ 0`.
    fn find_definite(&mut self, problem: &ScaledProblem<'_>) -> Result<f64, Error> {
        let (n, size) = (problem.dim(), multiplier_scale(problem));
        let mut range = [-1.0, 1.0].map(|side| problem.bound_of(side).map_or(0.0, |_| side * f64::INFINITY));
        let cut = |range: &mut [f64; 2], edge: f64, side: f64| match side {
            0.0 => *range = [1.0, -1.0],
            _ if side > 0.0 => range[0] = range[0].max(edge),
            _ => range[1] = range[1].min(edge),
        };
        let mut diagonals = vec![[0.0; 2]; n];
        for (k, function) in functions(problem).iter().enumerate() {
            function.for_each_entry(|i, j, entry| diagonals[i][k] += if i == j { entry } else { 0.0 });
        }
        if functions(problem).iter().all(Function::has_entries) {
            diagonals.iter().filter(|[a, b]| *b != 0.0 || *a <= 0.0).for_each(|[a, b]| cut(&mut range, -a / b, *b));
        }
        let reused = self.last.filter(|&last| problem.request.radius_only() && range[0] <= last && last <= range[1]);
        let (mut first, mut extreme, mut vector) = (reused.or(Some(0.0)), Extreme::default(), Vec::new());
        randomize(problem.seed(0xdef1), n, &mut vector);
        for _ in 0..MAX_TRIALS {
            let at = match (first.take().filter(|at| (range[0]..=range[1]).contains(at)), range) {
                (Some(at), _) => at,
                (None, [low, high]) if low >= high || low.max(-high) * f64::EPSILON > size => break,
                (None, [low, f64::INFINITY]) => low + size.max(3.0 * low.abs()),
                (None, [f64::NEG_INFINITY, high]) => high - size.max(3.0 * high.abs()),
                (None, [low, high]) => low.midpoint(high),
            };
            if self.factor.factorize(problem, 1.0, at, 0.0) {
                return Ok(at);
            }
            let apply = |v: &[f64], out: &mut [f64]| problem.apply_pencil(1.0, at, v, out);
            extreme.run(&vector, apply, |_, lanczos| lanczos.steps() >= LANCZOS_STEPS);
            let (lowest, mut product) = (extreme.vector(apply), vec![0.0; n]);
            let [a, b] = [&problem.hessian, &problem.constraint_hessian].map(|matrix| {
                matrix.apply(&lowest, &mut product);
                dot(&lowest, &product)
            });
            // A run that has not reached the negative eigenvalue still tells the likelier side.
            cut(&mut range, if a + at * b < 0.0 { -a / b } else { at }, b);
        }
        let reason = "it found no λ with A + λB positive definite, of a sign that the bounds allow; use `auto`";
        Err(Error::failed(Self::NAME, reason))
    }

    /// Moves `x` to the Lagrangian's minimizer, by refinement with exact residuals, and projects the constraint there.
    fn project(
        &mut self,
        problem: &ScaledProblem<'_>,
        at: f64,
        x: &mut [f64],
        pole: &[f64],
    ) -> Result<Projection, Error> {
        let ([objective, constraint], n) = (functions(problem), x.len());
        let (mut here, mut previous) = (constraint.at(x), f64::INFINITY);
        for _ in 0..REFINEMENTS {
            let slopes = objective.at(x).slope.entries.into_iter().zip(&here.slope.entries);
            let mut step: Vec<f64> = slopes.map(|(own, &other)| (own + wide(at) * other).0).collect();
            self.factor.solve(problem, &mut step);
            let length = norm(&step);
            if !all_finite(&step) || length > previous / 2.0 {
                break;
            }
            axpy(-1.0, &step, x);
            here = constraint.at(x);
            // The error shrinks by a constant factor, so this predicts the next step.
            if previous.is_finite() && length * (length / previous) <= f64::EPSILON * norm(x) {
                break;
            }
            previous = length;
        }
        let (normal, mut bent_pole) = (wide::rounded(&here.slope.entries), vec![0.0; n]);
        problem.constraint_hessian.apply(pole, &mut bent_pole);
        // The vectors v, with Kv and Bv.
        let mut columns: Vec<[Vec<f64>; 3]> = Vec::new();
        for (mut next, steps) in [normal.clone(), bent_pole].into_iter().zip(RUNS) {
            for _ in 0..steps.min(n - columns.len()) {
                let Some(column) = self.orthonormalized(problem, &columns, next) else { break };
                next = column[2].clone();
                columns.push(column);
            }
        }
        let m = columns.len();
        let eigen =
            Eigen::new(DMatrix::from_fn(m, m, |i, j| if i < j { 0.0 } else { dot(&columns[i][0], &columns[j][2]) }))?;
        let slope = eigen.vectors.tr_mul(&DVector::from_fn(m, |i, _| dot(&columns[i][0], &normal)));
        let room = [problem.lower, problem.upper].map(|bound| -wide::minus(here.value, bound));
        Ok(Projection { basis: columns.into_iter().map(|[v, ..]| v).collect(), eigen, slope, room })
    }

    /// The part of `K⁻¹·image` that is new, with length one in `K`, and its products with `K` and `B`.
    fn orthonormalized(
        &mut self,
        problem: &ScaledProblem<'_>,
        columns: &[[Vec<f64>; 3]],
        mut image: Vec<f64>,
    ) -> Option<[Vec<f64>; 3]> {
        normalize(&mut image);
        let mut removed = 0.0_f64;
        for [v, kv, _] in columns.iter().chain(columns) {
            let part = dot(v, &image);
            removed = removed.hypot(part);
            axpy(-part, kv, &mut image);
        }
        let (mut v, mut bent) = (image.clone(), vec![0.0; image.len()]);
        self.factor.solve(problem, &mut v);
        // A nearly singular K magnifies the rounding along the pole's vector, which is in the basis already.
        for [earlier, kv, _] in columns {
            let part = dot(kv, &v);
            axpy(-part, earlier, &mut v);
            axpy(-part, kv, &mut image);
        }
        let length = dot(&v, &image).sqrt();
        (length.is_finite() && length > problem.rounding() * removed).then_some(())?;
        [&mut v, &mut image].into_iter().for_each(|vector| scale(length.recip(), vector));
        problem.constraint_hessian.apply(&v, &mut bent);
        Some([v, image, bent])
    }
}
