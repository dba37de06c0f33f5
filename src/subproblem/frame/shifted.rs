//! Factorizations of `A + λB` for a scaled problem, from the user's stored matrices where there are such.

use super::ScaledProblem;
use crate::error::Error;
use crate::linalg::cholesky::{Cholesky, Term};
use crate::linalg::indefinite::Cost;
use crate::linalg::reduced::ReducedHessian;
use crate::linalg::vector::scale;
use crate::linalg::{Operator, SymmetricMatrix};

#[derive(Debug, Clone, Default)]
pub(crate) struct ShiftedFactor {
    cholesky: Cholesky,
    /// It takes the place of `cholesky` for a sparse matrix in a ball.
    sparse: Option<ReducedHessian>,
    /// Dense copies of `A` and `B`, where they are matrix-free.
    copies: [Option<SymmetricMatrix>; 2],
    scratch: Vec<f64>,
}

impl ShiftedFactor {
    /// Whether the problem can be factorized without first being copied, product by product.
    pub(crate) fn is_direct(problem: &ScaledProblem<'_>) -> bool {
        (problem.hessian.stored().is_some() || projected(problem).is_some())
            && (problem.radius.is_some() || problem.constraint_hessian.stored().is_some())
    }

    pub(crate) fn analyze(&mut self, problem: &ScaledProblem<'_>) -> Result<(), Error> {
        let earlier = self.sparse.take();
        self.sparse =
            sparse(problem).map(|matrix| ReducedHessian::whole(matrix, problem.hessian.factor, earlier)).transpose()?;
        self.copies = [None, None];
        if let Some(reduced) = self.reduced(problem) {
            return reduced.check_size("use `gltr` or `subspace`");
        }
        let needed = [Some(&problem.hessian), problem.radius.is_none().then_some(&problem.constraint_hessian)];
        for (copy, operator) in self.copies.iter_mut().zip(needed) {
            if let Some(operator) = operator.filter(|operator| operator.stored().is_none()) {
                problem.check_dense_limit()?;
                *copy = Some(SymmetricMatrix::from_operator(operator)?);
            }
        }
        with_terms(&self.copies, problem, [1.0; 3], |terms, _| self.cholesky.analyze(terms, false)).unwrap_or(Ok(()))
    }

    /// The sparse factorization, after the analysis, if the problem has one.
    pub(crate) fn reduced<'a>(&'a self, problem: &ScaledProblem<'a>) -> Option<&'a ReducedHessian> {
        projected(problem).or(self.sparse.as_ref())
    }

    /// The multiple of the sparse factorization's matrix that is `A`.
    fn unit(&self, problem: &ScaledProblem<'_>) -> f64 {
        if self.sparse.is_some() { 1.0 } else { problem.hessian.factor }
    }

    /// The products that take at least as long as one factorization, if that is a sparse one. It needs no analysis.
    pub(crate) fn least_cost(problem: &ScaledProblem<'_>) -> Option<f64> {
        let unfilled = |matrix: &SymmetricMatrix| {
            Cost::least(matrix.dim(), matrix.product_cost() / 2).factorization() / matrix.lanczos_cost()
        };
        projected(problem).map(ReducedHessian::cost).or(sparse(problem).map(unfilled))
    }

    /// The multiplier whose factor the outer method has made already.
    pub(crate) fn known_multiplier(problem: &ScaledProblem<'_>) -> Option<f64> {
        Some(projected(problem)?.kept_shift()? * problem.hessian.factor)
    }

    /// Whether `weight·A + multiplier·B + shift·I` is positive definite.
    pub(crate) fn factorize(&mut self, problem: &ScaledProblem<'_>, weight: f64, multiplier: f64, shift: f64) -> bool {
        // Past the deadline, the door discards whatever comes of this.
        if problem.request.check_deadline().is_err() {
            return false;
        }
        if let Some(reduced) = self.reduced(problem) {
            debug_assert_eq!(weight, 1.0, "only a general constraint weighs the objective");
            let definite = reduced.factorize((multiplier + shift) / self.unit(problem));
            problem.count_factorizations(reduced.take_factorizations());
            return definite;
        }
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
        if let Some(reduced) = self.reduced(problem) {
            reduced.solve(v);
            return scale(self.unit(problem).recip(), v);
        }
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

fn projected<'a>(problem: &ScaledProblem<'a>) -> Option<&'a ReducedHessian> {
    problem.hessian.source.as_reduced().filter(|_| problem.radius.is_some() && problem.hessian.whitening.is_none())
}

fn sparse<'a>(problem: &ScaledProblem<'a>) -> Option<&'a SymmetricMatrix> {
    problem.hessian.plain().filter(|matrix| matrix.is_sparse() && problem.radius.is_some())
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
