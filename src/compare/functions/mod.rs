//! The built-in problems.

mod constrained;
mod sum;
mod unconstrained;

use nalgebra::DMatrix;
use sprs::{CsMat, TriMat};

use crate::error::Error;
use sum::Sum;

/// The size of a problem of any size, unless another is asked for.
const USUAL_DIM: usize = 40;

/// Its dense Hessian takes 800 MB.
const DIM_LIMIT: usize = 10_000;

type Formula = fn(&[f64], &mut Sum<'_>);

#[derive(Debug, Clone, Copy)]
enum Start {
    Fixed(&'static [f64]),
    /// For any size that is a multiple of `block`: entry `i` of `n`.
    AnySize {
        block: usize,
        entry: fn(usize, usize) -> f64,
    },
}

#[derive(Debug)]
struct Definition {
    name: &'static str,
    start: Start,
    optimum: f64,
    cost: Formula,
    constraints: &'static [Formula],
}

impl Definition {
    const fn fixed(name: &'static str, start: &'static [f64], optimum: f64, cost: Formula) -> Self {
        Self { name, start: Start::Fixed(start), optimum, cost, constraints: &[] }
    }

    const fn any_size(name: &'static str, block: usize, entry: fn(usize, usize) -> f64, cost: Formula) -> Self {
        Self { name, start: Start::AnySize { block, entry }, optimum: 0.0, cost, constraints: &[] }
    }

    const fn subject_to(self, constraints: &'static [Formula]) -> Self {
        Self { constraints, ..self }
    }
}

/// A built-in problem, with its usual start, its least cost, and exact derivatives.
///
/// At a point of the wrong length, every function gives NaN.
///
/// ```
/// use trustopt::compare::TestProblem;
///
/// let wood: TestProblem = "wood".parse()?;
/// assert_eq!(wood.cost(&wood.start()), 19192.0);
/// assert_eq!(wood.gradient(&[1.0; 4]), [0.0; 4]);
///
/// let large = "extended-rosenbrock".parse::<TestProblem>()?.with_dim(1000)?;
/// assert_eq!(large.cost(&[1.0; 1000]), large.optimum());
/// # Ok::<(), trustopt::Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct TestProblem {
    definition: &'static Definition,
    dim: usize,
}

impl TestProblem {
    /// Every problem. Those of any size have 40 variables.
    pub fn all() -> impl Iterator<Item = Self> {
        unconstrained::PROBLEMS.iter().chain(constrained::PROBLEMS).map(|definition| Self {
            definition,
            dim: if let Start::Fixed(start) = definition.start { start.len() } else { USUAL_DIM },
        })
    }

    /// The name by which it is parsed.
    pub fn name(&self) -> &'static str {
        self.definition.name
    }

    /// The number of variables.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// Whether [`with_dim`](Self::with_dim) can change its size.
    pub fn is_resizable(&self) -> bool {
        matches!(self.definition.start, Start::AnySize { .. })
    }

    /// The same problem in `dim` variables, up to 10,000.
    pub fn with_dim(self, dim: usize) -> Result<Self, Error> {
        let remedy = match self.definition.start {
            _ if dim == self.dim => return Ok(self),
            Start::AnySize { block, .. } if (1..=DIM_LIMIT).contains(&dim) && dim.is_multiple_of(block) => {
                return Ok(Self { dim, ..self });
            }
            Start::AnySize { block, .. } => format!("takes {block} to {DIM_LIMIT} variables, in steps of {block}"),
            Start::Fixed(_) => format!("has {} variables, and no other size", self.dim),
        };
        Err(Error::invalid("dim", dim, format!("`{}` {remedy}", self.name())))
    }

    /// The starting point.
    pub fn start(&self) -> Vec<f64> {
        match self.definition.start {
            Start::Fixed(start) => start.to_vec(),
            Start::AnySize { entry, .. } => (0..self.dim).map(|i| entry(i, self.dim)).collect(),
        }
    }

    /// The least cost.
    pub fn optimum(&self) -> f64 {
        self.definition.optimum
    }

    /// `f(x)`
    pub fn cost(&self, x: &[f64]) -> f64 {
        self.value_of(self.definition.cost, x)
    }

    /// `∇f(x)`
    pub fn gradient(&self, x: &[f64]) -> Vec<f64> {
        self.gradient_of(self.definition.cost, x)
    }

    /// `∇²f(x)`
    pub fn hessian(&self, x: &[f64]) -> DMatrix<f64> {
        self.dense_hessian_of([(1.0, self.definition.cost)], x)
    }

    /// `∇²f(x)`, with both triangles.
    pub fn sparse_hessian(&self, x: &[f64]) -> CsMat<f64> {
        let mut triplets = TriMat::new((self.dim, self.dim));
        self.evaluate(self.definition.cost, x, Sum::Hessian(&mut |i, j, value| triplets.add_triplet(i, j, value)));
        triplets.to_csr()
    }

    /// The number of equality constraints `c(x) = 0`.
    pub fn constraint_count(&self) -> usize {
        self.definition.constraints.len()
    }

    /// `c(x)`
    pub fn constraints(&self, x: &[f64]) -> Vec<f64> {
        self.definition.constraints.iter().map(|&constraint| self.value_of(constraint, x)).collect()
    }

    /// The constraints' gradients, as rows.
    pub fn jacobian(&self, x: &[f64]) -> DMatrix<f64> {
        let rows = self.definition.constraints.iter().flat_map(|&constraint| self.gradient_of(constraint, x));
        DMatrix::from_row_iterator(self.constraint_count(), self.dim, rows)
    }

    /// `Σ weightᵢ·∇²cᵢ(x)`, with one weight for each constraint.
    pub fn constraint_hessian(&self, x: &[f64], weights: &[f64]) -> DMatrix<f64> {
        if weights.len() != self.constraint_count() {
            return DMatrix::from_element(self.dim, self.dim, f64::NAN);
        }
        self.dense_hessian_of(weights.iter().copied().zip(self.definition.constraints.iter().copied()), x)
    }

    fn evaluate(&self, formula: Formula, x: &[f64], mut sum: Sum<'_>) {
        if x.len() == self.dim {
            formula(x, &mut sum);
        } else {
            (0..self.dim).for_each(|i| sum.add(f64::NAN, &[(i, f64::NAN)], &[(i, i, f64::NAN)]));
        }
    }

    fn value_of(&self, formula: Formula, x: &[f64]) -> f64 {
        let mut value = 0.0;
        self.evaluate(formula, x, Sum::Value(&mut value));
        value
    }

    fn gradient_of(&self, formula: Formula, x: &[f64]) -> Vec<f64> {
        let mut gradient = vec![0.0; self.dim];
        self.evaluate(formula, x, Sum::Gradient(&mut gradient));
        gradient
    }

    fn dense_hessian_of(&self, terms: impl IntoIterator<Item = (f64, Formula)>, x: &[f64]) -> DMatrix<f64> {
        // Zeroed by the allocator, which for a large matrix is much quicker than filling it.
        let (n, mut entries) = (self.dim, vec![0.0; self.dim * self.dim]);
        for (weight, formula) in terms {
            self.evaluate(formula, x, Sum::Hessian(&mut |i, j, value| entries[i * n + j] += weight * value));
        }
        DMatrix::from_vec(n, n, entries)
    }
}

impl std::str::FromStr for TestProblem {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::all().find(|problem| problem.name() == name).ok_or_else(|| {
            let names: Vec<&str> = Self::all().map(|problem| problem.name()).collect();
            Error::invalid("problem", format!("{name:?}"), format!("choose one of {}", names.join(", ")))
        })
    }
}
