//! Our matrix-free solver for any constraint: exact solves on a small subspace that follows the residuals.

mod basis;

use nalgebra::DVector;

use self::basis::Basis;
use super::dense::{DenseProblem, Outcome};
use super::frame::{Accuracy, Answer, Deflation, Method, Proof, ScaledProblem, Test, builtin_solver, lanczos_test};
use super::spectral::adopt;
use crate::error::Error;
use crate::linalg::eigen::Eigen;
use crate::linalg::lanczos::Lanczos;
use crate::linalg::vector::{assign, axpy, dot, norm, randomize, update, zero};

builtin_solver! {
    /// `subspace`: solves the problem exactly on a small subspace, and extends that by the residuals.
    ///
    /// It takes every constraint, matrix-free, and needs no definite combination of `A` and `B`. It uses the
    /// [`Request`](super::Request)'s warm start and preconditioner. Its memory is at most 80 vectors. A problem
    /// without a strictly feasible point, or whose infimum is not attained, needs [`Spectral`](super::Spectral).
    Subspace(SubspaceMethod)
}

const CAPACITY: usize = 16;

/// With this multiple of `‖r‖²/gap` as the curvature across a deflated vector, the residual takes a fiftieth of the gap.
const ACROSS: f64 = 25.0;

/// A projected minimum is in doubt once the rounding of the projection exceeds this share of it.
const DOUBTFUL: f64 = 1e-4;

#[derive(Debug, Clone, Default)]
pub(super) struct SubspaceMethod {
    basis: Basis,
    /// Whether the basis belongs to the current matrices.
    pub(super) started: bool,
    /// The products after which `auto` would rather factorize.
    pub(super) patience: Option<u64>,
    /// The residuals of the point and of the lowest Ritz vector.
    residuals: [Vec<f64>; 2],
    lanczos: Lanczos,
    scratch: Vec<f64>,
}

/// The solution of the projected problem, and the Lagrangian that it minimizes there.
struct Round {
    y: DVector<f64>,
    /// The weights of objective and constraint. Until the subspace has a strictly feasible point, the first is zero.
    weights: [f64; 2],
    ritz: Eigen,
    accuracy: Accuracy,
    /// The gap that the verifier will allow, with a margin.
    allowed: f64,
    /// `v'Bv` and `v'(Bx + b)`, for the lowest Ritz vector `v`.
    along_lowest: [f64; 2],
}

/// What a round calls for.
enum Next {
    Extend([bool; 2]),
    Finish(Option<(Proof, Option<Deflation>)>),
}

impl Method for SubspaceMethod {
    const NAME: &'static str = "subspace";

    fn run(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error> {
        let n = problem.dim();
        self.start(problem);
        let (mut previous, mut aligned) = (Vec::new(), false);
        loop {
            answer.iterations += 1;
            let projected = self.basis.projected(problem);
            let outcome = projected.solve(&mut 0)?;
            let round = Round::new(problem, &projected, &outcome)?.filter(|_| self.basis.len() < n);
            let next = match &round {
                Some(round)
                    if answer.iterations < 4 * problem.krylov_budget()
                        && !problem.is_spent(problem.krylov_budget())
                        && self.patience.is_none_or(|most| problem.hessian.products() < most) =>
                {
                    self.examine(problem, round, answer.iterations)
                }
                _ => Next::Finish(None),
            };
            if let (Some(round), Next::Extend(wanted)) = (round, &next)
                && self.extend(problem, &round, *wanted, &mut previous)?
            {
                continue;
            }
            if !aligned && is_doubtful(problem, &projected, &outcome) {
                self.basis.align(problem)?;
                (previous, aligned) = (Vec::new(), true);
                continue;
            }
            adopt(problem, outcome, answer, |y| self.basis.lift(y, n));
            if let Next::Finish(Some((proof, deflation))) = next {
                (answer.proof, answer.deflation) = (Some(proof), deflation);
            }
            return Ok(());
        }
    }
}

/// Whether a step in a trust region is so long, and its gain so small, that the projection's rounding matters.
fn is_doubtful(problem: &ScaledProblem<'_>, projected: &DenseProblem, outcome: &Outcome) -> bool {
    let (Outcome::Minimizer { x, .. }, objective) = (outcome, &projected.objective) else { return false };
    let rounding = f64::EPSILON * problem.hessian.norm * x.norm_squared();
    problem.radius.is_some() && rounding > DOUBTFUL * objective.value(x).abs()
}

impl Round {
    /// `None` if the projected problem is unbounded, and with it the whole.
    fn new(problem: &ScaledProblem<'_>, projected: &DenseProblem, outcome: &Outcome) -> Result<Option<Self>, Error> {
        let (objective, constraint) = (&projected.objective, &projected.constraint);
        let (y, weights) = match outcome {
            Outcome::Unbounded(_) => return Ok(None),
            Outcome::Minimizer { x, multiplier: Some(multiplier), .. } | Outcome::Unattained { x, multiplier } => {
                (x, [1.0, *multiplier])
            }
            Outcome::Minimizer { x, .. } if problem.is_slab() => {
                (x, [1.0, -objective.slope(x).dot(&constraint.vector) / constraint.vector.norm_squared()])
            }
            Outcome::Minimizer { x, .. } | Outcome::Infeasible(x) => {
                let level = constraint.value(x);
                let above = match problem.lower == problem.upper {
                    true if level == problem.upper => constraint.matrix.trace() >= 0.0,
                    _ => level - problem.upper >= problem.lower - level,
                };
                (x, [0.0, if above { 1.0 } else { -1.0 }])
            }
        };
        let ritz = Eigen::new(&objective.matrix * weights[0] + &constraint.matrix * weights[1])?;
        // The part of Bx in the subspace stands for all of it, which can only tighten the tolerance.
        let accuracy = Accuracy::weighted(problem, weights, y.norm(), (&constraint.matrix * y).norm());
        let (v, allowed) = (ritz.vectors.column(0), accuracy.allowed_gap(objective.value(y)));
        let along_lowest = [v.dot(&(&constraint.matrix * v)), v.dot(&constraint.slope(y))];
        Ok(Some(Self { y: y.clone(), weights, ritz, accuracy, allowed: 0.9 * allowed, along_lowest }))
    }

    /// In the hard case, the change of the multiplier that lifts the lowest Ritz value off zero, at the price of half
    /// the allowed gap. It must leave the next one alone, and add little to the residual; `normal` is `‖Bx + b‖`.
    fn nudge(&self, problem: &ScaledProblem<'_>, second: f64, normal: f64) -> f64 {
        let ([curvature, slope], most) = (self.along_lowest, second / (256.0 * problem.constraint_hessian.norm));
        let nudge = self.allowed * curvature / (slope * slope);
        let nudge =
            nudge.abs().min(most).min((second * self.allowed / (256.0 * ACROSS)).sqrt() / normal).copysign(nudge);
        if nudge * curvature > self.ritz.values[0] && problem.bound_of(self.weights[1] + nudge).is_some() {
            nudge
        } else {
            0.0
        }
    }

    fn ritz_vector(&self, k: usize) -> Option<DVector<f64>> {
        (k < self.y.len()).then(|| self.ritz.vectors.column(k).into_owned())
    }
}

impl SubspaceMethod {
    fn start(&mut self, problem: &ScaledProblem<'_>) {
        let n = problem.dim();
        self.residuals.iter_mut().for_each(|residual| zero(n, residual));
        if problem.request.radius_only() && self.started {
            return;
        }
        self.started = true;
        self.basis.clear();
        randomize(problem.seed(0x5b59), n, &mut self.scratch);
        let warm_start = problem.warm_start();
        let mut first = vec![problem.gradient, problem.constraint_gradient, &self.scratch];
        first.extend(warm_start.as_deref());
        self.basis.extend(problem, &first);
    }

    /// Computes the residuals, and decides which to add. When both are small, it tries for the certificate.
    fn examine(&mut self, problem: &ScaledProblem<'_>, round: &Round, attempt: u64) -> Next {
        let ([weight, multiplier], [residual, ritz_residual]) = (round.weights, &mut self.residuals);
        let (values, v) = (&round.ritz.values, round.ritz.vectors.column(0));
        let (lowest, second, highest) = (values[0], values[1.min(values.len() - 1)], values[values.len() - 1]);
        let nearly_singular = lowest < 0.01 * highest;
        update(problem.gradient, residual, |a, _| weight * a);
        axpy(multiplier, problem.constraint_gradient, residual);
        ritz_residual.fill(0.0);
        let parts = [([0.0, weight, multiplier], round.y.as_slice()), ([-lowest, weight, multiplier], v.as_slice())];
        if nearly_singular {
            self.basis.add(parts, [residual, ritz_residual]);
        } else {
            self.basis.add([parts[0]], [residual]);
        }
        let error = norm(residual);
        // This residual is no estimate, so it needs less of a margin than the target has.
        let solved = error <= 1.8 * round.accuracy.target(problem);
        if problem.is_slab() {
            return if solved { Next::Finish(None) } else { Next::Extend([true, false]) };
        }
        if !nearly_singular {
            if !solved {
                return Next::Extend([true, false]);
            }
            self.basis.add([parts[1]], [ritz_residual]);
        }
        let ritz_error = norm(ritz_residual);
        if !solved {
            // Steps for the point improve the Ritz vector too, so that gets its own only when it lags far behind.
            return Next::Extend([true, ritz_error * v.dot(&round.y).abs() > 100.0 * error]);
        }
        if !problem.request.certificate() && weight != 0.0 {
            return Next::Finish(None);
        }
        let needed = if weight == 0.0 { 0.0 } else { round.accuracy.plausible_curvature(1.05 * error) };
        let plausible = if needed < 0.0 { 0.9 * needed } else { needed };
        let (Accuracy { blind, noise, .. }, rounding) = (round.accuracy, (round.accuracy.blind / 2.0).max(1e-280));
        if lowest <= plausible - rounding {
            return Next::Extend([true, false]);
        }
        // With K ⪰ γ on the complement of v, K ⪰ floor follows from (θ − floor)(γ − floor) ≥ ‖r‖². So a lone small
        // eigenvalue can be set aside, and the run has the gap above it to work with.
        let deflates = lowest < second / 4.0 && second > 1e-6 * highest;
        let normal = if deflates && problem.radius.is_none() {
            assign(problem.constraint_gradient, &mut self.scratch);
            self.basis.add([([0.0, 0.0, 1.0], round.y.as_slice())], [&mut self.scratch]);
            norm(&self.scratch)
        } else {
            0.0
        };
        let nudge = round.nudge(problem, second, normal);
        let lifted = lowest + nudge * round.along_lowest[0] - blind;
        let across = 1.05 * error + noise + nudge.abs() * normal;
        let least_across =
            ACROSS * across * across / round.allowed + 2.0 * nudge.abs() * problem.constraint_hessian.norm + blind;
        let proves = weight != 0.0 && round.accuracy.is_stationary(error);
        let splits = deflates && proves && problem.radius.is_none() && lifted > 0.0 && least_across < second / 32.0;
        let sufficient = round.accuracy.sufficient_curvature(1.05 * error, round.allowed);
        let suffices = proves && lowest > sufficient + sufficient.abs() / 2.0;
        if proves && !splits && !suffices && error > 4.0 * noise {
            return Next::Extend([true, false]);
        }
        // Where the verifier cannot be satisfied, the run still looks for curvature that the subspace lacks.
        let needed = if suffices { sufficient.max(plausible) } else { plausible };
        let needed = if splits { least_across } else { needed };
        let floor = needed - rounding;
        let margin = match (splits, deflates) {
            (true, _) => 4.0 * (ritz_error + blind).powi(2) / lifted,
            (_, true) => ritz_error * ritz_error / (lowest - floor),
            _ => 0.0,
        };
        if margin > second / 16.0 {
            return Next::Extend([false, true]);
        }
        let v = deflates.then(|| self.basis.lift(v.as_slice(), problem.dim()));
        let apply = |u: &[f64], out: &mut [f64]| {
            problem.apply_pencil(weight, multiplier, u, out);
            v.iter().for_each(|v| axpy(highest / 2.0 * dot(v, u), v, out));
        };
        let budget = problem.request.max_products().unwrap_or(problem.krylov_budget());
        self.lanczos.start_randomly(problem.dim(), problem.seed(attempt), 1);
        match lanczos_test(problem, &mut self.lanczos, -(floor + margin), budget as usize, apply) {
            Test::Passed(grounds) => {
                let deflation = v.filter(|_| splits).map(|vector| Deflation { vector, nudge });
                Next::Finish(Some((
                    Proof { curvature: if splits { needed + margin } else { needed }, grounds },
                    deflation,
                )))
            }
            Test::Undecided => Next::Finish(None),
            Test::Refuted => {
                let mut weights = Vec::new();
                self.lanczos.matrix.lowest(&mut weights, &mut self.scratch);
                self.lanczos.combine(&weights, residual, apply);
                Next::Extend([true, true])
            }
        }
    }

    /// Adds the wanted residuals, after making room. Says whether the basis gained anything.
    fn extend(
        &mut self,
        problem: &ScaledProblem<'_>,
        round: &Round,
        wanted: [bool; 2],
        previous: &mut Vec<DVector<f64>>,
    ) -> Result<bool, Error> {
        let mut current: Vec<_> = [Some(round.y.clone()), round.ritz_vector(0)].into_iter().flatten().collect();
        if self.basis.len() + 2 > CAPACITY && problem.dim() > CAPACITY {
            let mut kept = current.clone();
            kept.append(previous);
            kept.extend((1..=3).filter_map(|k| round.ritz_vector(k)));
            if problem.constraint_hessian.norm == 0.0 {
                // A linear constraint is seen only through its normal.
                kept.push(self.basis.projected(problem).constraint.vector);
            }
            let change = self.basis.shrink(&kept);
            current.iter_mut().for_each(|vector| *vector = change.tr_mul(vector));
        }
        *previous = current;
        let mut directions: Vec<&[f64]> = Vec::new();
        for (residual, _) in self.residuals.iter_mut().zip(wanted).filter(|pair| pair.1) {
            problem.precondition(residual, &mut self.scratch)?;
            directions.push(residual);
        }
        Ok(self.basis.extend(problem, &directions) > 0)
    }
}
