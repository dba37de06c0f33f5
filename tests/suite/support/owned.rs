//! Subproblems that own their data, and the cases with exact answers.

use faer::fx128;
use serde_json::Value;
use trustopt::linalg::{MatrixFree, Operator, SymmetricMatrix};
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::subproblem::{Request, Solution, Status, Subproblem, SubproblemSolver, verify};

#[derive(Debug, Clone)]
pub(crate) enum Bound {
    Region { radius: f64, metric: Option<DMatrix<f64>>, sphere: bool },
    General { matrix: DMatrix<f64>, vector: DVector<f64>, lower: f64, upper: f64 },
}

#[derive(Debug, Clone)]
pub(crate) struct Owned {
    pub(crate) hessian: DMatrix<f64>,
    pub(crate) gradient: DVector<f64>,
    pub(crate) bound: Bound,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Form {
    Dense,
    Sparse,
    MatrixFree,
}

pub(crate) const FORMS: [Form; 3] = [Form::Dense, Form::Sparse, Form::MatrixFree];

fn operator(matrix: &DMatrix<f64>, form: Form) -> Box<dyn Operator> {
    let dense = SymmetricMatrix::try_from(matrix).unwrap();
    match form {
        Form::Dense => Box::new(dense),
        Form::Sparse => Box::new(SymmetricMatrix::try_from(&dense.to_sparse()).unwrap()),
        Form::MatrixFree => Box::new(MatrixFree::new(dense.dim(), move |v, out| dense.apply(v, out))),
    }
}

/// `x'Mx/2 + v'x` from sums with 32 digits, and the sum of its terms' magnitudes.
fn evaluate(matrix: &DMatrix<f64>, vector: &DVector<f64>, x: &[f64]) -> (f64, f64) {
    let (n, wide) = (x.len(), fx128::from_f64);
    let squares = (0..n * n).map(|k| wide(matrix[k] / 2.0) * wide(x[k / n]) * wide(x[k % n]));
    let terms = squares.chain((0..n).map(|i| wide(vector[i]) * wide(x[i])));
    let (sum, size) = terms.fold((wide(0.0), 0.0), |(sum, size), term| (sum + term, size + term.0.abs()));
    (sum.0, size)
}

impl Owned {
    pub(crate) fn with<R>(&self, form: Form, work: impl FnOnce(&Subproblem) -> R) -> R {
        let (a, gradient) = (operator(&self.hessian, form), self.gradient.as_slice());
        match &self.bound {
            Bound::Region { radius, metric: None, sphere: false } => work(&Subproblem::ball(&*a, gradient, *radius)),
            Bound::Region { radius, metric: None, sphere: true } => work(&Subproblem::sphere(&*a, gradient, *radius)),
            Bound::Region { radius, metric: Some(metric), sphere } => {
                let build = if *sphere { Subproblem::ellipsoid_surface } else { Subproblem::ellipsoid };
                work(&build(&*a, gradient, &*operator(metric, form), *radius))
            }
            Bound::General { matrix, vector, lower, upper } => {
                work(&Subproblem::general(&*a, gradient, &*operator(matrix, form), vector.as_slice(), *lower..=*upper))
            }
        }
    }

    /// Solves, and checks that `verify` confirms every status but `approximate`.
    pub(crate) fn solve(&self, solver: &mut dyn SubproblemSolver, form: Form) -> Result<Solution, String> {
        self.with(form, |problem| {
            let solution = solver.solve_with(problem, &Request::new()).map_err(|error| error.to_string())?;
            let verification = verify(problem, &solution).unwrap();
            let confirmed = verification.holds() || solution.status() == Status::Approximate;
            if confirmed { Ok(solution) } else { Err(format!("UNCONFIRMED {}: {verification}", solution.status())) }
        })
    }

    pub(crate) fn value(&self, x: &[f64]) -> f64 {
        evaluate(&self.hessian, &self.gradient, x).0
    }

    /// The violation of the constraint, relative to the sum of its own terms.
    pub(crate) fn violation(&self, x: &[f64]) -> f64 {
        let (x, n) = (DVector::from_column_slice(x), x.len());
        let (matrix, vector, x, lower, upper) = match self.bound.clone() {
            Bound::General { matrix, vector, lower, upper } => (matrix, vector, x, lower, upper),
            Bound::Region { radius, metric, sphere } => {
                let lower = if sphere { 0.5 } else { f64::NEG_INFINITY };
                (metric.unwrap_or(DMatrix::identity(n, n)), DVector::zeros(n), x / radius, lower, 0.5)
            }
        };
        let (level, size) = evaluate(&matrix, &vector, x.as_slice());
        (level - level.clamp(lower, upper)).abs() / size.max(f64::MIN_POSITIVE)
    }
}

pub(crate) struct Case {
    pub(crate) name: String,
    pub(crate) problem: Owned,
    pub(crate) expect: Value,
}

impl Case {
    /// Why a solution is not the exact answer, to `tolerance`.
    pub(crate) fn fault(&self, solution: &Solution, tolerance: f64) -> Option<String> {
        if solution.status().to_string() != self.expect["status"] {
            return Some(format!("status {}", solution.status()));
        }
        let number = |key: &str, i: usize| self.expect[key][i].as_f64();
        let is_far = |(i, x): (usize, &f64)| {
            number("x", i).zip(number("x_tolerance", i)).is_some_and(|(y, gap)| (x - y).abs() > gap)
        };
        if solution.x().iter().enumerate().any(is_far) {
            return Some(format!("x {:?}", solution.x()));
        }
        let expected = self.expect["value"].as_f64()?;
        let optimal = solution.status() == Status::Optimal;
        let value = if optimal { self.problem.value(solution.x()) } else { solution.value() };
        if optimal && self.problem.violation(solution.x()) > 1e-12 {
            return Some(format!("violation {:e}", self.problem.violation(solution.x())));
        }
        let size = if expected == 0.0 { 1e-4 } else { expected.abs() };
        let bounded = solution.lower_bound().is_some_and(|bound| bound <= expected + 1e-11 * size);
        (!bounded || (value - expected).abs() > tolerance * size)
            .then(|| format!("expected {expected}, got\n{solution}"))
    }
}

pub(crate) fn cases() -> Vec<Case> {
    parse(include_str!("../../data/subproblems.jsonl"))
}

/// Mostly the same problems, in mixed units or far from the origin.
pub(crate) fn cases_in_units() -> Vec<Case> {
    parse(include_str!("../../data/units.jsonl"))
}

fn parse(lines: &str) -> Vec<Case> {
    let case = |line: &str| {
        let case: Value = serde_json::from_str(line).unwrap();
        let (p, n) = (&case["problem"], case["problem"]["gradient"].as_array().unwrap().len());
        let matrix = |key: &str| DMatrix::from_fn(n, n, |i, j| p[key][i][j].as_f64().unwrap());
        let vector = |key: &str| DVector::from_fn(n, |i, _| p[key][i].as_f64().unwrap_or(0.0));
        let bound = match p["radius"].as_f64() {
            Some(radius) => {
                Bound::Region { radius, metric: p.get("metric").map(|_| matrix("metric")), sphere: p["sphere"] == true }
            }
            None => Bound::General {
                matrix: matrix("constraint_hessian"),
                vector: vector("constraint_gradient"),
                lower: p["lower"].as_f64().unwrap_or(f64::NEG_INFINITY),
                upper: p["upper"].as_f64().unwrap_or(f64::INFINITY),
            },
        };
        let problem = Owned { hessian: matrix("hessian"), gradient: vector("gradient"), bound };
        Case { name: case["name"].as_str().unwrap().to_owned(), problem, expect: case["expect"].clone() }
    };
    lines.lines().map(case).collect()
}
