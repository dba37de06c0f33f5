//! The units in which a problem with a general constraint is solved. A trust region has its own, in its metric.
//!
//! The verifier is right in any units, but the methods find the answer only in good ones. So a solve that proves
//! nothing in the likeliest units may try the next.

use std::cell::Cell;

use super::{DENSE_LIMIT, equilibration};
use crate::error::Error;
use crate::linalg::dense::SMALL;
use crate::linalg::vector::{exponent, ldexp};
use crate::linalg::{MatrixFree, Operator, SymmetricMatrix, probe};
use crate::subproblem::problem::Constraint;
use crate::subproblem::{Request, Subproblem};

/// Sizes within so many powers of two are alike. Scaling them would cost a copy, and gain nothing.
const ALIKE: i32 = 3;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Choice {
    /// The problem's own scales.
    Given,
    /// Fitted to the entries. A matrix-free operator is copied for that, up to so many variables.
    Fitted(usize),
    Unchanged,
}

/// Goes through the units that are worth a try, the likeliest first.
pub(crate) struct Candidates<'a> {
    problem: Subproblem<'a>,
    /// The last is the next.
    choices: Vec<Choice>,
    /// Copies of `A` and `B`, where they are matrix-free.
    copies: [Option<SymmetricMatrix>; 2],
    /// The exponents so far, and whether there were entries then.
    tried: Vec<(Vec<i32>, bool)>,
    /// The products with `A` that copying took.
    pub(crate) products: u64,
}

/// A problem in the variables `y` with `x = 2^exponents·y`. The objective, the constraint and λ keep their values.
pub(crate) struct Units<'a> {
    original: Subproblem<'a>,
    /// Empty if nothing changes.
    pub(super) exponents: Vec<i32>,
    matrices: [Box<dyn Operator + 'a>; 2],
    vectors: [Vec<f64>; 2],
}

fn operators<'a>(problem: &Subproblem<'a>) -> [&'a dyn Operator; 2] {
    [problem.hessian(), problem.constraint_hessian().unwrap_or(problem.hessian())]
}

fn vectors<'a>(problem: &Subproblem<'a>) -> [&'a [f64]; 2] {
    [problem.gradient(), problem.constraint_gradient().unwrap_or_default()]
}

fn stored(operator: &dyn Operator) -> Option<&SymmetricMatrix> {
    operator.as_matrix().filter(|matrix| matrix.dim() == operator.dim())
}

impl<'a> Candidates<'a> {
    pub(crate) fn new(problem: &Subproblem<'a>, request: &Request<'_>) -> Result<Self, Error> {
        use Choice::{Fitted, Given, Unchanged};
        problem.validate()?;
        request.validate(problem.dim())?;
        let [first, later] = if request.certificate() { [SMALL, DENSE_LIMIT] } else { [0, 0] };
        let mut choices = match operators(problem).map(stored) {
            _ if problem.radius().is_some() => vec![Unchanged],
            _ if problem.scales().is_some() => vec![Given, Fitted(later), Unchanged],
            [Some(a), Some(b)] if equilibration::is_balanced([a, b]) => vec![Unchanged, Fitted(0)],
            _ => vec![Fitted(first), Unchanged, Fitted(later), Unchanged],
        };
        choices.reverse();
        Ok(Self { problem: *problem, choices, copies: [None, None], tried: Vec::new(), products: 0 })
    }

    /// Calls `work` in the next units. `None` if there are no more.
    pub(crate) fn with_next<R>(&mut self, work: impl FnOnce(&Units<'_>) -> R) -> Result<Option<R>, Error> {
        while let Some(choice) = self.choices.pop() {
            if let Choice::Fitted(limit) = choice {
                self.copy_up_to(limit)?;
            }
            let given = operators(&self.problem);
            let operators = [0, 1].map(|k| self.copies[k].as_ref().map_or(given[k], |copy| copy));
            let exponents = match (choice, operators.map(stored)) {
                (Choice::Given, _) => {
                    self.problem.scales().unwrap_or_default().iter().filter_map(|&s| exponent(s)).collect()
                }
                (Choice::Fitted(_), [Some(a), Some(b)]) => {
                    equilibration::exponents([a, b], vectors(&self.problem), self.problem.bounds().into())
                }
                (Choice::Fitted(_), _) => continue,
                (Choice::Unchanged, _) => Vec::new(),
            };
            let attempt = (centred(exponents), operators.iter().all(|&operator| stored(operator).is_some()));
            if !self.tried.contains(&attempt) {
                self.tried.push(attempt.clone());
                if let Some(units) = Units::new(&self.problem, operators, attempt.0) {
                    return Ok(Some(work(&units)));
                }
            }
        }
        Ok(None)
    }

    fn copy_up_to(&mut self, limit: usize) -> Result<(), Error> {
        let (n, names) = (self.problem.dim(), ["hessian", "constraint_hessian"]);
        for (k, operator) in operators(&self.problem).into_iter().enumerate() {
            if n <= limit && stored(operator).is_none() && self.copies[k].is_none() {
                let products = Cell::new(0);
                let counted = MatrixFree::new(n, |v, out| {
                    products.update(|count| count + 1);
                    operator.apply(v, out);
                });
                probe(&counted, names[k], true, &mut Default::default())?;
                self.copies[k] =
                    Some(SymmetricMatrix::from_operator(&counted).map_err(|error| error.naming(names[k]))?);
                self.products += if k == 0 { products.get() } else { 0 };
            }
        }
        Ok(())
    }
}

/// The exponents about their middle, or none if they are alike.
fn centred(exponents: Vec<i32>) -> Vec<i32> {
    match (exponents.iter().min(), exponents.iter().max()) {
        (Some(&least), Some(&most)) if most - least > ALIKE => {
            exponents.iter().map(|e| e - least.midpoint(most)).collect()
        }
        _ => Vec::new(),
    }
}

/// `v ← 2^(sign·exponents)·v`
fn rescale(exponents: &[i32], sign: i32, v: &mut [f64]) {
    v.iter_mut().zip(exponents).for_each(|(v, exponent)| *v = ldexp(*v, sign * exponent));
}

/// `D·operator·D`, for `D = 2^(sign·exponents)`.
fn congruent<'a>(operator: &'a dyn Operator, exponents: Vec<i32>, sign: i32) -> impl Operator + 'a {
    MatrixFree::new(operator.dim(), move |v, out| {
        let mut input = v.to_vec();
        rescale(&exponents, sign, &mut input);
        operator.apply(&input, out);
        rescale(&exponents, sign, out);
    })
}

struct Borrowed<'a>(&'a dyn Operator);

impl Operator for Borrowed<'_> {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn apply(&self, vector: &[f64], product: &mut [f64]) {
        self.0.apply(vector, product);
    }

    fn as_matrix(&self) -> Option<&SymmetricMatrix> {
        self.0.as_matrix()
    }
}

impl<'a> Units<'a> {
    /// `None` if an entry would leave the range of `f64`, so that the problem would not be the same.
    fn new(problem: &Subproblem<'a>, operators: [&'a dyn Operator; 2], exponents: Vec<i32>) -> Option<Self> {
        let exact = Cell::new(true);
        let scaled = |value: f64, exponent: i32| {
            exact.update(|exact| exact && ldexp(ldexp(value, exponent), -exponent) == value);
            ldexp(value, exponent)
        };
        let matrix = |operator: &'a dyn Operator| -> Option<Box<dyn Operator + 'a>> {
            Some(match stored(operator) {
                _ if exponents.is_empty() => Box::new(Borrowed(operator)),
                Some(matrix) => Box::new(matrix.mapped(0.0, |i, j, v| scaled(v, exponents[i] + exponents[j])).ok()?),
                None => Box::new(congruent(operator, exponents.clone(), 1)),
            })
        };
        let matrices = [matrix(operators[0])?, matrix(operators[1])?];
        let vectors = vectors(problem).map(|v| v.iter().zip(&exponents).map(|(&v, &e)| scaled(v, e)).collect());
        exact.get().then_some(Self { original: *problem, exponents, matrices, vectors })
    }

    /// Calls `work` with the problem and the request in these units.
    pub(crate) fn enter<R>(&self, request: &Request<'_>, work: impl FnOnce(&Subproblem<'_>, &Request<'_>) -> R) -> R {
        let Constraint::General { lower, upper, .. } = self.original.constraint else {
            return work(&self.original, request);
        };
        let [a, b] = if self.exponents.is_empty() {
            vectors(&self.original)
        } else {
            self.vectors.each_ref().map(Vec::as_slice)
        };
        let problem = Subproblem::general(&*self.matrices[0], a, &*self.matrices[1], b, lower..=upper);
        if self.exponents.is_empty() {
            return work(&problem, request);
        }
        let warm_start = request.warm_start().map(|x| self.point_from_user(x));
        let preconditioner = request.preconditioner().map(|inverse| congruent(inverse, self.exponents.clone(), -1));
        let request = warm_start.as_ref().map_or(*request, |x| request.with_warm_start(x));
        work(&problem, &preconditioner.as_ref().map_or(request, |inverse| request.with_preconditioner(inverse)))
    }

    pub(crate) fn point_from_user(&self, x: &[f64]) -> Vec<f64> {
        let mut point = x.to_vec();
        rescale(&self.exponents, -1, &mut point);
        point
    }

    pub(crate) fn point_to_user(&self, x: &mut [f64]) {
        rescale(&self.exponents, 1, x);
    }
}
