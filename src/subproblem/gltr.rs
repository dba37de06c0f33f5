//! Gould, Lucidi, Roma and Toint, "Solving the trust-region subproblem using the Lanczos method" (1999).
//!
//! It departs from the paper in two ways. It runs Lanczos from the first step, with the vectors kept, where the paper
//! starts with conjugate gradients and walks the recurrence twice. And for a certificate it runs a second recurrence
//! from a random start, in the same sweeps over the matrix; that one also finds the eigenvector of the hard case.

use super::frame::{Accuracy, Answer, Method, Proof, ScaledProblem, Test, builtin_solver};
use super::more_sorensen::{Ball, Iteration, Shifted};
use crate::error::Error;
use crate::linalg::lanczos::Lanczos;
use crate::linalg::roots::steps_to_sphere;
use crate::linalg::tridiagonal::Tridiagonal;
use crate::linalg::vector::{assign, axpy, dot, norm, normalize, reserve, zero};
use crate::linalg::{Operator, Storage, threads};

builtin_solver! {
    /// `gltr`: minimizes over a growing Krylov space, inside the region and along its boundary.
    ///
    /// It takes a ball, an ellipsoid or their surface, matrix-free. With a certificate it solves the hard case too.
    /// It keeps up to 256 Lanczos vectors, within 256 MiB but at least 8; later ones cost a second product. With a stored
    /// stencil the budget is 2 MiB, and with a large dense matrix as much as that matrix takes.
    Gltr(GltrMethod)
}

fn kept_vectors(problem: &ScaledProblem<'_>) -> usize {
    let band = problem.hessian.plain().map_or(0, |matrix| matrix.band());
    let (n, budget) = (problem.dim(), |numbers: usize| (numbers / problem.dim()).clamp(8, 256));
    match problem.hessian.plain().map(|matrix| matrix.storage()) {
        // A product with a stencil costs less than the page faults of a new vector.
        Some(Storage::Sparse(sparse)) if sparse.is_stencil() => budget(1 << 18),
        Some(Storage::Dense(_)) => budget(1 << 25).max((n / 2).min(2 * band) + 2),
        _ => budget(1 << 25),
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct GltrMethod {
    /// The recurrence from the gradient.
    krylov: Lanczos,
    /// The recurrence from a random start.
    random: Lanczos,
    /// Whether the recurrences belong to the current matrix.
    pub(super) started: bool,
    has_random: bool,
    iteration: Iteration,
    gradient: Vec<f64>,
    pivots: Vec<f64>,
    /// The point, in the Lanczos vectors.
    weights: Vec<f64>,
    /// The lowest Ritz value of the random recurrence, where it decides the multiplier, and its vector.
    lowest: Option<f64>,
    lowest_weights: Vec<f64>,
    eigenvector: Vec<f64>,
}

/// Where the iteration stands.
#[derive(Clone, Copy)]
struct State {
    multiplier: f64,
    hard: bool,
    solved: bool,
    needs_random: bool,
    proof: Option<Proof>,
}

struct Projected<'a>(&'a Tridiagonal, &'a mut Vec<f64>);

impl Shifted for Projected<'_> {
    fn factorize(&mut self, shift: f64) -> bool {
        self.0.factorize(shift, self.1)
    }

    fn solve(&mut self, v: &mut [f64]) {
        self.0.solve(self.1, v);
    }

    fn size_along(&self, z: &[f64]) -> f64 {
        self.0.alpha.iter().zip(z).map(|(alpha, z)| alpha.abs() * z * z).sum()
    }
}

impl Method for GltrMethod {
    const NAME: &'static str = "gltr";

    fn run(&mut self, problem: &ScaledProblem<'_>, answer: &mut Answer) -> Result<(), Error> {
        self.solve(problem, answer, |_| true).map(drop)
    }
}

impl GltrMethod {
    /// Returns `false`, with no answer, as soon as `is_patient` says that so many products are too many.
    pub(super) fn solve(
        &mut self,
        problem: &ScaledProblem<'_>,
        answer: &mut Answer,
        mut is_patient: impl FnMut(u64) -> bool,
    ) -> Result<bool, Error> {
        let (radius, n) = (problem.radius_for(Self::NAME)?, problem.dim());
        if !(problem.request.radius_only() && self.started) {
            self.start(problem);
        }
        let certify = problem.request.certificate() || self.krylov.steps() == 0 && self.krylov.is_exhausted();
        if certify && !self.has_random {
            self.random.start_randomly(n, problem.seed(0x6172), 1);
            (self.has_random, self.lowest) = (true, None);
        }
        let budget = problem.krylov_budget();
        let mut state = self.look(problem, radius, certify, None);
        while !state.solved || state.needs_random {
            let wanted =
                [!state.solved && !self.krylov.is_exhausted(), state.needs_random && !self.random.is_exhausted()];
            if !is_patient(problem.hessian.products()) {
                return Ok(false);
            }
            let looks = self.advance(problem, wanted);
            answer.iterations += 1;
            let ends = wanted == [false; 2] || problem.is_spent(budget);
            if looks || ends {
                state = self.look(problem, radius, certify, Some(state.multiplier));
            }
            if ends {
                break;
            }
        }
        self.assemble(problem, radius, &mut state, &mut answer.x);
        (answer.multiplier, answer.hard, answer.proof) = (Some(state.multiplier), state.hard, state.proof);
        Ok(true)
    }

    fn start(&mut self, problem: &ScaledProblem<'_>) {
        self.krylov.start(problem.gradient, kept_vectors(problem));
        (self.started, self.has_random) = (true, false);
    }

    /// The multiplier on the Krylov space after at least so many steps. It is below the true one.
    pub(super) fn estimate_multiplier(&mut self, problem: &ScaledProblem<'_>, steps: usize) -> Option<f64> {
        let radius = problem.radius?;
        if !self.started {
            self.start(problem);
        }
        while self.krylov.steps() < steps && !self.krylov.is_exhausted() {
            self.krylov.step(|v, out| problem.hessian.apply(v, out));
        }
        Some(self.solve_projected(problem, radius, None))
    }

    /// Takes the memory for so many steps without a certificate.
    pub(super) fn reserve(&mut self, n: usize, steps: usize) {
        self.krylov.reserve(n, steps);
        self.iteration.reserve(steps + 1);
        for vector in [&mut self.gradient, &mut self.pivots, &mut self.weights] {
            reserve(steps + 1, vector);
        }
    }

    /// One step of each recurrence that is wanted. Says whether it is time to look at the result.
    fn advance(&mut self, problem: &ScaledProblem<'_>, wanted: [bool; 2]) -> bool {
        const COST_OF_A_LOOK: usize = 200;
        let apply = |v: &[f64], out: &mut [f64]| problem.hessian.apply(v, out);
        match wanted {
            [true, true] => {
                let ((u, au), (v, av)) = (self.krylov.operands(), self.random.operands());
                problem.hessian.apply_pair([u, v], [au, av]);
                let threads = threads::count(4 * problem.dim()).min(2);
                threads::for_each(threads, [&mut self.krylov, &mut self.random].into_iter(), Lanczos::absorb);
            }
            [true, false] => self.krylov.step(apply),
            [false, true] => self.random.step(apply),
            [false, false] => {}
        }
        if wanted[0] { &self.krylov } else { &self.random }.is_time_to_look(COST_OF_A_LOOK)
    }

    /// Sets `weights` to the minimizer over the Krylov space, and returns its multiplier.
    fn solve_projected(&mut self, problem: &ScaledProblem<'_>, radius: f64, start: Option<f64>) -> f64 {
        let (matrix, sphere) = (&self.krylov.matrix, problem.is_sphere());
        zero(matrix.len(), &mut self.weights);
        zero(matrix.len(), &mut self.gradient);
        let Some(first) = self.gradient.first_mut() else {
            return if sphere { -1e100 } else { 0.0 };
        };
        *first = problem.gradient_norm;
        let (norm, eigenvalue_ceiling) = (matrix.norm(), matrix.alpha.iter().copied().fold(f64::INFINITY, f64::min));
        let tolerance = 1e-4 * problem.request.tolerance();
        let start = start.filter(|&start| start != 0.0);
        let ball = Ball { gradient: &self.gradient, radius, sphere, norm, eigenvalue_ceiling, tolerance, start };
        self.iteration.solve(&mut Projected(matrix, &mut self.pivots), &ball, &mut self.weights).multiplier
    }

    /// Solves the projected problem, and sees which recurrence has to go on.
    fn look(&mut self, problem: &ScaledProblem<'_>, radius: f64, certify: bool, start: Option<f64>) -> State {
        let mut multiplier = self.solve_projected(problem, radius, start);
        let rounding = (problem.rounding() * problem.hessian.norm).max(1e-280);
        let mut length = norm(&self.weights);
        let mut accuracy = Accuracy::new(problem, multiplier, length, length);
        // The margins cover what the true residual may exceed its estimate by.
        let slack = |accuracy: &Accuracy, residual: f64| {
            let needed = accuracy.plausible_curvature(1.5 * residual.min(accuracy.target(problem)));
            if needed < 0.0 { -0.9 * needed } else { -needed }
        };
        let refutes = |random: &Lanczos, multiplier: f64, slack: f64| {
            !random.matrix.is_definite(multiplier + slack.max(0.0) + rounding)
        };
        let mut eigen_residual = 0.0;
        let hard = certify && refutes(&self.random, multiplier, slack(&accuracy, 0.0));
        if hard {
            // The Krylov space lacks the lowest eigenvector. The multiplier is the pole, and that vector fills the radius.
            let at = |lowest: f64| Accuracy::new(problem, -lowest, radius, radius);
            let settled = self.lowest.filter(|&lowest| {
                radius * self.random.matrix.overflow(&self.lowest_weights) <= 0.5 * at(lowest).target(problem)
                    && !refutes(&self.random, -lowest, slack(&at(lowest), f64::INFINITY))
            });
            let lowest = settled.unwrap_or_else(|| {
                self.eigenvector.clear();
                self.random.matrix.lowest(&mut self.lowest_weights, &mut self.pivots)
            });
            (self.lowest, multiplier, accuracy) = (Some(lowest), -lowest, at(lowest));
            if self.krylov.matrix.factorize(multiplier, &mut self.pivots) {
                assign(&self.gradient, &mut self.weights);
                self.krylov.matrix.solve(&self.pivots, &mut self.weights);
                self.weights.iter_mut().for_each(|weight| *weight = -*weight);
            }
            length = norm(&self.weights).min(radius);
            eigen_residual =
                ((radius - length) * (radius + length)).sqrt() * self.random.matrix.overflow(&self.lowest_weights);
        }
        let residual =
            if self.weights.is_empty() { problem.gradient_norm } else { self.krylov.matrix.overflow(&self.weights) };
        let allowed = accuracy.target(problem) * if hard { 0.5 } else { 1.0 };
        let mut state = State { multiplier, hard, solved: residual <= allowed, needs_random: certify, proof: None };
        if certify && self.random.steps() > 0 {
            let plausible = slack(&accuracy, residual + eigen_residual);
            // The test that the verifier will accept, unless the run has ruled that out. At a stationary point,
            // the value is (a'x − λ‖x‖²)/2.
            let linear = problem.gradient_norm * self.weights.first().unwrap_or(&0.0);
            let value = (linear - multiplier * if hard { radius } else { length }.powi(2)) / 2.0;
            let expected = 1.5 * (residual + eigen_residual).min(accuracy.target(problem));
            let sufficient = -accuracy.sufficient_curvature(expected, 0.9 * accuracy.allowed_gap(value));
            let is_open =
                accuracy.is_stationary(expected) && self.random.matrix.is_definite(multiplier + sufficient + rounding);
            let slack = if is_open { sufficient.min(plausible) } else { plausible };
            match Test::of(&self.random, multiplier + slack + rounding, problem) {
                Test::Passed(grounds) => {
                    (state.needs_random, state.proof) =
                        (eigen_residual > allowed, Some(Proof { curvature: -slack, grounds }));
                }
                // The residual is too large for so little curvature.
                Test::Refuted if slack < 0.0 => (state.solved, state.needs_random) = (false, false),
                _ => {}
            }
        }
        state
    }

    fn assemble(&mut self, problem: &ScaledProblem<'_>, radius: f64, state: &mut State, x: &mut [f64]) {
        let apply = |v: &[f64], out: &mut [f64]| problem.hessian.apply(v, out);
        self.krylov.combine(&self.weights, x, apply);
        if state.hard {
            if self.eigenvector.is_empty() {
                self.eigenvector.resize(x.len(), 0.0);
                self.random.combine(&self.lowest_weights, &mut self.eigenvector, apply);
                normalize(&mut self.eigenvector);
            }
            if let Some([step, _]) = steps_to_sphere(norm(x), dot(x, &self.eigenvector), 1.0, radius) {
                axpy(step, &self.eigenvector, x);
            }
            return;
        }
        // Lanczos vectors lose their orthogonality, and then ‖x‖ is not that of its weights. Aim off by as much.
        let mut aim = radius;
        for _ in 0..3 {
            let ratio = radius / norm(x);
            let on_boundary = state.multiplier != 0.0 || problem.is_sphere();
            if !(on_boundary && state.solved && ratio.is_finite())
                || (ratio - 1.0).abs() <= 0.1 * problem.request.tolerance()
            {
                break;
            }
            aim *= ratio;
            let multiplier = self.solve_projected(problem, aim, Some(state.multiplier));
            state.proof.iter_mut().for_each(|proof| proof.curvature += multiplier - state.multiplier);
            state.multiplier = multiplier;
            self.krylov.combine(&self.weights, x, apply);
        }
    }
}
