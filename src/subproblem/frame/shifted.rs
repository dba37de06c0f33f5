//! Factorizations of `A + λB` for a scaled problem, from the user's stored matrices where there are such.

use super::ScaledProblem;
use crate::error::Error;
use crate::linalg::cholesky::{Cholesky, Term};
use crate::linalg::{Operator, SymmetricMatrix};

#[derive(Debug, Clone, Default)]
pub(crate) struct ShiftedFactor {
    cholesky: Cholesky,
    /// Dense copies of `A` and `B`, where they are matrix-free.
    copies: [Option<SymmetricMatrix>; 2],
    scratch: Vec<f64>,
}

impl ShiftedFactor {
    /// Whether the problem can be factorized without first being copied, product by product.
    pub(crate) fn is_direct(problem: &ScaledProblem<'_>) -> bool {
        problem.hessian.stored().is_some()
            && (problem.radius.is_some() || problem.constraint_hessian.stored().is_some())
    }

    pub(crate) fn analyze(&mut self, problem: &ScaledProblem<'_>) -> Result<(), Error> {
        let needed = [Some(&problem.hessian), problem.radius.is_none().then_some(&problem.constraint_hessian)];
        for (copy, operator) in self.copies.iter_mut().zip(needed) {
            *copy = None;
            if let Some(operator) = operator.filter(|operator| operator.stored().is_none()) {
                problem.check_dense_limit()?;
                *copy = Some(SymmetricMatrix::from_operator(operator)?);
            }
        }
        with_terms(&self.copies, problem, [1.0; 3], |terms, _| self.cholesky.analyze(terms, false)).unwrap_or(Ok(()))
    }

    /// Whether `weight·A + multiplier·B + shift·I` is positive definite.
    pub(crate) fn factorize(&mut self, problem: &ScaledProblem<'_>, weight: f64, multiplier: f64, shift: f64) -> bool {
        problem.count_factorizations(1);
        with_terms(&self.copies, problem, [weight, multiplier, shift], |terms, shift| {
            self.cholesky.factorize(terms, shift)
        })
        .unwrap_or(false)
    }

    /// About the multiplications of one factorization, after the analysis.
    pub(crate) fn cost(&self) -> f64 {
        self.cholesky.cost()
    }

    pub(crate) fn solve(&mut self, problem: &ScaledProblem<'_>, v: &mut [f64]) {
        // What was factorized is R(A + λI)R', in the user's variables.
        let whitening = problem.hessian.whitening.filter(|_| self.copies[0].is_none());
        whitening.inspect(|whitening| whitening.gradient_from_ball(v, &mut self.scratch));
        self.cholesky.solve(v);
        whitening.inspect(|whitening| whitening.point_to_ball(v, &mut self.scratch));
    }

    /// The diagonal of `A`, where it can be read off.
    pub(crate) fn diagonal<'a>(&'a self, problem: &ScaledProblem<'a>) -> Option<impl Iterator<Item = f64> + 'a> {
        let plain = problem.hessian.stored().filter(|_| problem.hessian.whitening.is_none());
        let (factor, matrix) =
            self.copies[0].as_ref().map(|copy| (1.0, copy)).or(plain.map(|m| (problem.hessian.factor, m)))?;
        Some((0..matrix.dim()).map(move |i| factor * matrix.diagonal_entry(i)))
    }
}

/// Calls `work` with the stored matrices and the shift that add up to `weight·A + multiplier·B + shift·I`.
fn with_terms<R>(
    copies: &[Option<SymmetricMatrix>; 2],
    problem: &ScaledProblem<'_>,
    [weight, multiplier, shift]: [f64; 3],
    work: impl FnOnce(&[Term<'_>], f64) -> R,
) -> Option<R> {
    let term = |k: usize, weight: f64| {
        let operator = [&problem.hessian, &problem.constraint_hessian][k];
        copies[k]
            .as_ref()
            .map(|copy| (weight, copy))
            .or(operator.stored().map(|stored| (weight * operator.factor, stored)))
    };
    let first = term(0, weight)?;
    Some(match (problem.hessian.whitening.zip(problem.hessian.metric), &copies[0]) {
        (Some((whitening, metric)), None) => work(&[first, ((multiplier + shift) * whitening.weight(), metric)], 0.0),
        _ if problem.radius.is_some() => work(&[first], multiplier + shift),
        _ => work(&[first, term(1, multiplier)?], shift),
    })
}
