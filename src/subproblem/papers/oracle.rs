//! The Krylov work that the papers take as given, within one budget of products.

use crate::linalg::cg::ConjugateGradients;
use crate::linalg::extreme::{Extreme, Ritz};
use crate::linalg::lanczos::Lanczos;
use crate::linalg::vector::{randomize, scale};
use crate::subproblem::frame::ScaledProblem;

/// `apply(vector, product)` overwrites the product.
pub(super) trait Apply: Fn(&[f64], &mut [f64]) + Copy {}

impl<F: Fn(&[f64], &mut [f64]) + Copy> Apply for F {}

/// The lowest Ritz value of a run from a random start.
#[derive(Debug, Clone, Copy)]
pub(super) struct Estimate {
    pub(super) value: f64,
    /// A number that no eigenvalue is below, if the run went far enough to show one.
    pub(super) floor: Option<f64>,
}

pub(super) struct Oracle<'a> {
    pub(super) problem: &'a ScaledProblem<'a>,
    budget: u64,
    extreme: Extreme,
    cg: ConjugateGradients,
    draws: u64,
}

impl<'a> Oracle<'a> {
    /// `budget` counts products with `A`, unless the request has its own.
    pub(super) fn new(problem: &'a ScaledProblem<'a>, budget: u64) -> Self {
        Self { problem, budget, extreme: Extreme::default(), cg: ConjugateGradients::default(), draws: 0 }
    }

    pub(super) fn is_spent(&self) -> bool {
        self.problem.is_spent(self.budget)
    }

    /// Whether a Krylov run of so many steps must end.
    fn limit(&self) -> impl Fn(usize) -> bool + use<'a> {
        let (problem, budget) = (self.problem, self.budget);
        move |steps| steps as u64 >= problem.krylov_budget() || problem.is_spent(budget)
    }

    /// The operator `weight·A + multiplier·B`.
    pub(super) fn pencil(&self, weight: f64, multiplier: f64) -> impl Apply + use<'a> {
        let problem = self.problem;
        move |vector: &[f64], product: &mut [f64]| problem.apply_pencil(weight, multiplier, vector, product)
    }

    /// A fresh random vector, of length about one.
    pub(super) fn random(&mut self, dim: usize) -> Vec<f64> {
        let mut vector = Vec::new();
        self.draws += 1;
        randomize(self.problem.seed(0x9a9e_0000 + self.draws), dim, &mut vector);
        scale((3.0 / dim as f64).sqrt(), &mut vector);
        vector
    }

    /// Runs Lanczos from `start` until `is_done`. [`vector`](Self::vector) then gives the Ritz vector.
    pub(super) fn lanczos(
        &mut self,
        start: &[f64],
        apply: impl Apply,
        mut is_done: impl FnMut(Ritz, &Lanczos) -> bool,
    ) -> Ritz {
        let limit = self.limit();
        self.extreme.run(start, apply, |ritz, lanczos| is_done(ritz, lanczos) || limit(lanczos.steps()))
    }

    pub(super) fn vector(&self, apply: impl Apply) -> Vec<f64> {
        self.extreme.vector(apply)
    }

    /// The lowest eigenpair, to a residual of `tolerance(value)`.
    pub(super) fn eigenpair(
        &mut self,
        start: &[f64],
        apply: impl Apply,
        tolerance: impl Fn(f64) -> f64,
    ) -> (Ritz, Vec<f64>) {
        (self.lanczos(start, apply, |ritz, _| ritz.residual <= tolerance(ritz.value)), self.vector(apply))
    }

    /// `ApproxMinEV` of Jiang and Li (2020). It ends when no eigenvalue is below `floor(value)`, but for a chance of
    /// `delta`, or when the value is below `low_enough`.
    pub(super) fn estimate(
        &mut self,
        (dim, apply): (usize, impl Apply),
        delta: f64,
        low_enough: f64,
        floor: impl Fn(f64) -> f64,
    ) -> Estimate {
        let (start, mut shown) = (self.random(dim), None);
        let ritz = self.lanczos(&start, apply, |ritz, lanczos| {
            shown = Some(floor(ritz.value)).filter(|&floor| is_above(lanczos, floor, delta));
            shown.is_some() || ritz.value < low_enough
        });
        Estimate { value: ritz.value, floor: shown }
    }

    /// Adds to `x` the solution of `(M + Σ ww')y = rhs`. False if it did not converge, or `strays(x)` on the way.
    pub(super) fn solve(
        &mut self,
        system: (impl Apply, &[Vec<f64>]),
        rhs: &[f64],
        x: &mut [f64],
        tolerance: f64,
        strays: impl Fn(&[f64]) -> bool,
    ) -> bool {
        let limit = self.limit();
        self.cg.solve(system, rhs, x, tolerance, |x, steps| limit(steps) || strays(x))
    }
}

/// Whether a run from a random start has shown all eigenvalues to exceed `floor`, but for a chance of `delta`.
pub(super) fn is_above(lanczos: &Lanczos, floor: f64, delta: f64) -> bool {
    lanczos.failure_probability(-floor).is_some_and(|chance| chance <= delta)
}
