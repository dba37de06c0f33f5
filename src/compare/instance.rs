//! A subproblem that owns its data, and the judge of answers to it.

use std::sync::Arc;

use crate::error::Error;
use crate::linalg::wide::{self, Wide, wide};
use crate::linalg::{Operator, Storage, SymmetricMatrix, probe};
use crate::subproblem::{Auto, Status, Subproblem, SubproblemSolver};

/// A matrix-free operator is copied to a dense matrix, at one product for each column.
const MATRIX_FREE_LIMIT: usize = 2000;

/// A point counts as feasible if moving each entry by this share would make it so.
const FEASIBILITY: f64 = 5e-7;

/// What rounding the point can add to the constraint, as a share of its terms. It decides where the gradient vanishes.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// An optimum below this share of its own terms is zero by cancellation, and no measure for errors.
const CANCELLED: f64 = 1e-8;

/// A subproblem with a name, for [`Comparison::solve`](super::Comparison::solve). It owns its data, and is cheap to clone.
///
/// It is a copy of your own, a member of a [`Family`](super::Family), or [recorded](super::Comparison::record) in a run.
#[derive(Debug, Clone)]
pub struct Instance {
    name: String,
    kind: Option<String>,
    data: Arc<Data>,
    region: Region,
    /// Whether solvers see only the products of `A` and of `B`.
    matrix_free: [bool; 2],
    optimum: Option<f64>,
}

/// What subproblems that differ only in their radius share.
#[derive(Debug)]
struct Data {
    hessian: Hidden,
    gradient: Vec<f64>,
    /// The metric of a trust region, or the matrix of a general constraint.
    constraint_hessian: Option<Hidden>,
    constraint_gradient: Vec<f64>,
    scales: Option<Vec<f64>>,
}

#[derive(Debug, Clone, Copy)]
enum Region {
    Inside(f64),
    Surface(f64),
    Between(f64, f64),
}

impl Region {
    fn of(problem: &Subproblem<'_>) -> Self {
        match problem.radius() {
            Some(radius) if problem.is_surface() => Self::Surface(radius),
            Some(radius) => Self::Inside(radius),
            None => Self::Between(problem.bounds().0, problem.bounds().1),
        }
    }
}

/// A matrix that shows only its products.
#[derive(Debug)]
struct Hidden(SymmetricMatrix);

impl Operator for Hidden {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn apply(&self, vector: &[f64], product: &mut [f64]) {
        self.0.apply(vector, product);
    }
}

impl Hidden {
    fn copy(operator: &dyn Operator, argument: &'static str) -> Result<Self, Error> {
        let (size, limit) = (operator.dim(), MATRIX_FREE_LIMIT);
        if let Some(stored) = operator.as_matrix().filter(|stored| stored.dim() == size) {
            return Ok(Self(stored.clone()));
        }
        if size > limit {
            let (what, remedy) = ("variables of a matrix-free subproblem to copy", "store it, or take a smaller one");
            return Err(Error::TooLarge { what, size, limit, remedy });
        }
        SymmetricMatrix::from_operator(operator).map(Self).map_err(|error| error.naming(argument))
    }

    fn operator(&self, matrix_free: bool) -> &dyn Operator {
        if matrix_free { self } else { &self.0 }
    }
}

/// The right answer to an instance.
#[derive(Debug, Clone)]
pub(super) struct Reference {
    pub(super) status: Status,
    pub(super) value: f64,
    /// What errors are relative to.
    pub(super) size: f64,
    pub(super) kind: String,
}

impl Instance {
    /// A copy of the problem. A matrix-free operator, of up to 2,000 variables, is copied too, and stays matrix-free.
    pub fn new(name: impl Into<String>, problem: &Subproblem<'_>) -> Result<Self, Error> {
        problem.validate()?;
        let given = [("hessian", Some(problem.hessian())), ("constraint_hessian", problem.constraint_hessian())];
        for (argument, operator) in given {
            // A copy is symmetric whatever it was made from.
            if let Some(operator) = operator.filter(|operator| operator.as_matrix().is_none()) {
                probe(operator, argument, true, &mut Default::default())?;
            }
        }
        Ok(Self::copy(problem)?.with_name(name))
    }

    /// Without a name or a check, for a problem that the outer method has posed.
    pub(super) fn copy(problem: &Subproblem<'_>) -> Result<Self, Error> {
        let (hessian, constraint) = (problem.hessian(), problem.constraint_hessian());
        let data = Data {
            hessian: Hidden::copy(hessian, "hessian")?,
            gradient: problem.gradient().to_vec(),
            constraint_hessian: constraint.map(|matrix| Hidden::copy(matrix, "constraint_hessian")).transpose()?,
            constraint_gradient: problem.constraint_gradient().unwrap_or_default().to_vec(),
            scales: problem.scales().map(<[f64]>::to_vec),
        };
        let matrix_free = [Some(hessian), constraint].map(|given| given.is_some_and(|it| it.as_matrix().is_none()));
        let (data, region) = (Arc::new(data), Region::of(problem));
        Ok(Self { name: String::new(), kind: None, data, region, matrix_free, optimum: None })
    }

    /// The same data, with the radius or bounds of `problem`.
    pub(super) fn resized(&self, problem: &Subproblem<'_>) -> Self {
        Self { region: Region::of(problem), ..self.clone() }
    }

    /// Renames it. The subproblems of one comparison need different names.
    #[must_use]
    pub fn with_name(self, name: impl Into<String>) -> Self {
        Self { name: name.into(), ..self }
    }

    /// The label by which results are split. The default names the constraint and the case, as `ellipsoid-hard`.
    #[must_use]
    pub fn with_kind(self, kind: impl Into<String>) -> Self {
        Self { kind: Some(kind.into()), ..self }
    }

    /// The least value, where you know it. Otherwise errors are measured from a certified answer of `auto`.
    #[must_use]
    pub fn with_optimum(self, value: f64) -> Self {
        Self { optimum: Some(value), ..self }
    }

    /// Hides the entries of `A`, so that every solver must work by products, and all of its products are counted.
    #[must_use]
    pub fn matrix_free(self) -> Self {
        Self { matrix_free: [true, self.matrix_free[1]], ..self }
    }

    /// The name in tables.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The least value, if it was planted or given.
    pub fn optimum(&self) -> Option<f64> {
        self.optimum
    }

    /// The problem, as solvers get it.
    pub fn subproblem(&self) -> Subproblem<'_> {
        self.posed(self.matrix_free)
    }

    /// The problem with the entries of its matrices, also where solvers do not see them.
    pub fn stored(&self) -> Subproblem<'_> {
        self.posed([false; 2])
    }

    fn posed(&self, matrix_free: [bool; 2]) -> Subproblem<'_> {
        let Data { hessian, gradient, constraint_hessian, constraint_gradient, scales } = &*self.data;
        let hessian = hessian.operator(matrix_free[0]);
        let problem = match (self.region, constraint_hessian.as_ref().map(|matrix| matrix.operator(matrix_free[1]))) {
            (Region::Inside(radius), None) => Subproblem::ball(hessian, gradient, radius),
            (Region::Surface(radius), None) => Subproblem::sphere(hessian, gradient, radius),
            (Region::Inside(radius), Some(metric)) => Subproblem::ellipsoid(hessian, gradient, metric, radius),
            (Region::Surface(radius), Some(metric)) => Subproblem::ellipsoid_surface(hessian, gradient, metric, radius),
            (Region::Between(lower, upper), matrix) => {
                // A general constraint always has its matrix.
                Subproblem::general(hessian, gradient, matrix.unwrap_or(hessian), constraint_gradient, lower..=upper)
            }
        };
        scales.as_ref().map_or(problem, |scales| problem.with_scales(scales))
    }

    pub(super) fn shares_data_with(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.data, &other.data)
    }

    /// About how many numbers it holds.
    pub(super) fn numbers(&self) -> usize {
        let entries = |Hidden(matrix): &Hidden| match matrix.storage() {
            Storage::Sparse(sparse) => 2 * sparse.nonzeros(),
            Storage::Dense(_) => matrix.dim() * matrix.dim(),
        };
        let Data { hessian, gradient, constraint_hessian, .. } = &*self.data;
        entries(hessian) + constraint_hessian.as_ref().map_or(0, entries) + 2 * gradient.len()
    }

    pub(super) fn validate(&self) -> Result<(), Error> {
        match self.optimum.filter(|value| !value.is_finite()) {
            Some(value) => {
                Err(Error::invalid("optimum", format!("{value} for {:?}", self.name), "give a finite value"))
            }
            None => Ok(()),
        }
    }

    /// What is known without a solve. Its status is `Approximate` if no optimum was given.
    pub(super) fn given_reference(&self) -> Reference {
        let (status, value) = self.optimum.map_or((Status::Approximate, 0.0), |value| (Status::Optimal, value));
        Reference { status, value, size: value.abs(), kind: self.kind("uncertified".to_owned()) }
    }

    /// The same, completed by a certified answer of `auto` from the entries.
    pub(super) fn reference(&self) -> Reference {
        let given = self.given_reference();
        if given.size > 0.0 && self.kind.is_some() {
            return given;
        }
        let best = Auto::new().solve(&self.stored()).unwrap_or_default();
        let (case, terms) = match best.status() {
            Status::Approximate => return given,
            Status::Optimal => (best.case().to_string(), self.objective(best.x()).terms),
            status => (status.to_string(), 0.0),
        };
        let (status, value) = self.optimum.map_or((best.status(), best.value()), |value| (Status::Optimal, value));
        Reference { status, value, size: value.abs().max(CANCELLED * terms), kind: self.kind(case) }
    }

    /// The label that was given, or else the constraint's name with this case.
    fn kind(&self, case: String) -> String {
        let constraint = match (self.region, &self.data.constraint_hessian) {
            (Region::Between(..), _) => "general",
            (_, Some(_)) => "ellipsoid",
            (Region::Inside(_), None) => "ball",
            (Region::Surface(_), None) => "sphere",
        };
        self.kind.clone().unwrap_or_else(|| format!("{constraint}-{case}"))
    }

    fn objective(&self, x: &[f64]) -> Evaluation {
        Evaluation::new(Some(&self.data.hessian.0), &self.data.gradient, x)
    }

    /// The objective at `x`, or `None` if that is no feasible point. A solver's own statement of it is not trusted.
    pub(super) fn value(&self, x: &[f64]) -> Option<f64> {
        let Data { gradient, constraint_hessian, constraint_gradient, .. } = &*self.data;
        if x.len() != gradient.len() {
            return None;
        }
        let level = Evaluation::new(constraint_hessian.as_ref().map(|matrix| &matrix.0), constraint_gradient, x);
        let (lower, upper) = self.stored().bounds();
        let slack = FEASIBILITY * level.sensitivity + ROUNDING * level.terms;
        let feasible = slack.is_finite() && lower - slack <= level.value && level.value <= upper + slack;
        feasible.then(|| self.objective(x).value).filter(|value| value.is_finite())
    }
}

/// `x'Mx/2 + v'x`, summed in double-double arithmetic so that the judge's rounding is not charged to a solver.
pub(super) struct Evaluation {
    pub(super) value: f64,
    /// `|Mx + v|'|x|`
    sensitivity: f64,
    /// The sum of the magnitudes of its terms.
    terms: f64,
}

impl Evaluation {
    /// No matrix stands for the identity, and an empty vector for zero.
    pub(super) fn new(matrix: Option<&SymmetricMatrix>, vector: &[f64], x: &[f64]) -> Self {
        let (mut slope, mut terms) = (vec![Wide::ZERO; x.len()], 0.0);
        let mut add = |i: usize, j: usize, entry: f64| {
            slope[i] += wide(entry) * wide(x[j]);
            terms += (entry * x[j] * x[i]).abs();
        };
        match matrix {
            Some(matrix) => matrix.for_each_entry(add),
            None => (0..x.len()).for_each(|i| add(i, i, 1.0)),
        }
        let mut value = wide::dot(&slope, x) * wide(0.5);
        for (i, &entry) in vector.iter().enumerate() {
            value += wide(entry) * wide(x[i]);
            slope[i] += wide(entry);
            terms += (entry * x[i]).abs();
        }
        let sensitivity = slope.iter().zip(x).map(|(slope, x)| (slope.0 * x).abs()).sum();
        Self { value: value.0, sensitivity, terms }
    }
}
