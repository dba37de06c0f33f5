//! The built-in problems.

mod constrained;
mod further;
mod sum;
mod unconstrained;

use nalgebra::DMatrix;
use sprs::{CsMat, TriMat};

use crate::error::Error;
use crate::linalg::SymmetricMatrix;
use sum::Sum;

/// The size of a problem of any size, unless another is asked for.
const USUAL_DIM: usize = 40;

/// That of a sparse problem: more than the dense solvers take.
const SPARSE_DIM: usize = 2025;

/// Its dense Hessian takes 800 MB.
const DIM_LIMIT: usize = 10_000;

type Formula = fn(&[f64], &mut Sum<'_>);

/// The lower and the upper bound of variable `i`.
type Range = fn(usize) -> (f64, f64);

#[derive(Debug, Clone, Copy)]
enum Start {
    Fixed(&'static [f64]),
    /// For any size that is a multiple of `block`: entry `i` of `n`.
    AnySize {
        block: usize,
        entry: fn(usize, usize) -> f64,
    },
}

/// What a problem is there to exercise.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Classic,
    Equalities,
    Saddles,
    Sparse,
    Ellipsoid,
    Indefinite,
    Bounds,
}

#[derive(Debug)]
struct Definition {
    name: &'static str,
    kind: Kind,
    start: Start,
    optimum: f64,
    cost: Formula,
    constraints: &'static [Formula],
    bounds: Option<Range>,
}

impl Definition {
    const fn fixed(name: &'static str, start: &'static [f64], optimum: f64, cost: Formula) -> Self {
        Self { name, kind: Kind::Classic, start: Start::Fixed(start), optimum, cost, constraints: &[], bounds: None }
    }

    const fn any_size(name: &'static str, block: usize, entry: fn(usize, usize) -> f64, cost: Formula) -> Self {
        Self {
            name,
            kind: Kind::Classic,
            start: Start::AnySize { block, entry },
            optimum: 0.0,
            cost,
            constraints: &[],
            bounds: None,
        }
    }

    const fn subject_to(self, constraints: &'static [Formula]) -> Self {
        Self { constraints, kind: Kind::Equalities, ..self }
    }

    const fn within(self, bounds: Range) -> Self {
        Self { bounds: Some(bounds), kind: Kind::Bounds, ..self }
    }

    const fn of(self, kind: Kind) -> Self {
        Self { kind, ..self }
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
    /// The 26 problems of the [kinds](Self::kind) `classic` and `equalities`. Those of any size have 40 variables.
    pub fn all() -> impl Iterator<Item = Self> {
        Self::catalogue().filter(|problem| matches!(problem.definition.kind, Kind::Classic | Kind::Equalities))
    }

    /// The problems of every kind, as `trustopt compare` runs them. The sparse ones have 2,025 variables. Later releases
    /// may add more.
    pub fn catalogue() -> impl Iterator<Item = Self> {
        [unconstrained::PROBLEMS, constrained::PROBLEMS, further::PROBLEMS].into_iter().flatten().map(|definition| {
            let usual = if definition.kind == Kind::Sparse { SPARSE_DIM } else { USUAL_DIM };
            Self { definition, dim: if let Start::Fixed(start) = definition.start { start.len() } else { usual } }
        })
    }

    /// What it exercises, and how a comparison poses it.
    ///
    /// | kind | problems |
    /// | --- | --- |
    /// | `classic` | small and unconstrained, mostly of Moré, Garbow and Hillstrom |
    /// | `equalities` | of Hock and Schittkowski, with equality constraints |
    /// | `saddles` | started on or beside ridges that lead to saddles |
    /// | `sparse` | large, and given their sparse Hessian |
    /// | `ellipsoid`, `indefinite` | run with a tridiagonal scaling matrix of that kind |
    /// | `bounds` | with [bounds](Self::bounds) on the variables |
    pub fn kind(&self) -> &'static str {
        match self.definition.kind {
            Kind::Classic => "classic",
            Kind::Equalities => "equalities",
            Kind::Saddles => "saddles",
            Kind::Sparse => "sparse",
            Kind::Ellipsoid => "ellipsoid",
            Kind::Indefinite => "indefinite",
            Kind::Bounds => "bounds",
        }
    }

    pub(super) fn is_sparse(&self) -> bool {
        self.definition.kind == Kind::Sparse
    }

    /// The scaling matrix that its kind calls for. In the indefinite one, every fourth variable curves downward a little.
    pub(super) fn metric(&self) -> Option<SymmetricMatrix> {
        let (fourth, beside) = match self.definition.kind {
            Kind::Ellipsoid => (4.0, -0.45),
            Kind::Indefinite => (-0.01, -0.05),
            _ => return None,
        };
        let mut triangle = TriMat::new((self.dim, self.dim));
        (0..self.dim).for_each(|i| triangle.add_triplet(i, i, if i % 4 == 3 { fourth } else { 1.0 }));
        (1..self.dim).for_each(|i| triangle.add_triplet(i, i - 1, beside));
        SymmetricMatrix::try_from(&triangle.to_csr()).ok()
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

    /// The lower and the upper bounds on the variables, if it has any. Some may be infinite.
    pub fn bounds(&self) -> Option<(Vec<f64>, Vec<f64>)> {
        self.definition.bounds.map(|range| (0..self.dim).map(range).unzip())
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
        Self::catalogue().find(|problem| problem.name() == name).ok_or_else(|| {
            let names: Vec<&str> = Self::catalogue().map(|problem| problem.name()).collect();
            Error::invalid("problem", format!("{name:?}"), format!("choose one of {}", names.join(", ")))
        })
    }
}
