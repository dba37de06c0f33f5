//! Lets a solver for balls take ellipsoids.

use super::frame::DENSE_LIMIT;
use super::problem::Constraint;
use super::{Request, Solution, Status, Subproblem, SubproblemSolver, certify};
use crate::error::{Error, check_size};
use crate::linalg::vector::{all_finite, ldexp};
use crate::linalg::whitening::Whitening;
use crate::linalg::{MatrixFree, Operator, SymmetricMatrix, probe};

/// Hands an ellipsoid to a solver as a ball, and its surface as a sphere. Other problems pass unchanged.
///
/// With the metric `M = RR'`, the solver works in the variables `R'x`, where the Hessian is matrix-free. The factor is
/// kept while only the radius changes. A matrix-free metric is copied, up to 2,000 variables. An answer that is
/// `Optimal` on the ball is [certified](certify) again on the ellipsoid.
///
/// ```
/// use trustopt::adapter::ArgminSolver;
/// use trustopt::linalg::SymmetricMatrix;
/// use trustopt::subproblem::{AsBall, Subproblem, SubproblemSolver};
///
/// let (hessian, metric) = (SymmetricMatrix::from_diagonal(&[0.0])?, SymmetricMatrix::from_diagonal(&[9.0])?);
/// let problem = Subproblem::ellipsoid(&hessian, &[-1.0], &metric, 6.0);
/// assert!(ArgminSolver::Cauchy.solve(&problem).is_err());
/// assert!((AsBall::new(ArgminSolver::Cauchy).solve(&problem)?.x()[0] - 2.0).abs() < 1e-12);
/// # Ok::<(), trustopt::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct AsBall<S> {
    solver: S,
    whitening: Whitening,
    /// The size of the last problem, if `whitening` has the factor of its metric.
    factorized: Option<usize>,
}

impl<S> AsBall<S> {
    /// Wraps the solver, which keeps its name.
    pub fn new(solver: S) -> Self {
        Self { solver, whitening: Whitening::default(), factorized: None }
    }

    fn factorize(&mut self, metric: &dyn Operator) -> Result<(), Error> {
        if let Some(stored) = metric.as_matrix().filter(|stored| stored.dim() == metric.dim()) {
            return self.whitening.factorize(stored);
        }
        if metric.dim() > DENSE_LIMIT {
            let (what, remedy) = ("variables of a matrix-free metric", "store it as a `SymmetricMatrix`");
            return Err(Error::TooLarge { what, size: metric.dim(), limit: DENSE_LIMIT, remedy });
        }
        probe(metric, "metric", true, &mut Default::default())?;
        self.whitening.factorize(&SymmetricMatrix::from_operator(metric).map_err(|error| error.naming("metric"))?)
    }
}

/// One of the changes of variables of a [`Whitening`].
type Change = fn(&Whitening, &mut [f64], &mut Vec<f64>);

fn changed(whitening: &Whitening, change: Change, vector: &[f64]) -> Vec<f64> {
    let mut vector = vector.to_vec();
    change(whitening, &mut vector, &mut Vec::new());
    vector
}

/// The operator between two changes of variables.
fn between<'a>(whitening: &'a Whitening, [before, after]: [Change; 2], operator: &'a dyn Operator) -> impl Operator {
    MatrixFree::new(operator.dim(), move |vector, product| {
        operator.apply(&changed(whitening, before, vector), product);
        after(whitening, product, &mut Vec::new());
    })
}

impl<S: SubproblemSolver> SubproblemSolver for AsBall<S> {
    fn name(&self) -> &str {
        self.solver.name()
    }

    fn solve_with(&mut self, problem: &Subproblem<'_>, request: &Request<'_>) -> Result<Solution, Error> {
        let last = self.factorized.take();
        let Constraint::Region { radius, metric: Some(metric), surface } = problem.constraint else {
            return self.solver.solve_with(problem, request);
        };
        problem.validate()?;
        request.validate(problem.dim())?;
        let reused = request.radius_only() && last == Some(problem.dim());
        if !reused {
            self.factorize(metric)?;
        }
        self.factorized = Some(problem.dim());

        let (whitening, shrink) = (&self.whitening, -self.whitening.exponent());
        let hessian = between(whitening, [Whitening::point_from_ball, Whitening::gradient_to_ball], problem.hessian());
        let gradient = changed(whitening, Whitening::gradient_to_ball, problem.gradient());
        let pose = if surface { Subproblem::sphere } else { Subproblem::ball };
        let ball = pose(&hessian, &gradient, ldexp(radius, shrink));

        let warm_start = request.warm_start().map(|x| changed(whitening, Whitening::point_to_ball, x));
        let inverse = [Whitening::gradient_from_ball, Whitening::point_to_ball];
        let preconditioner = request.preconditioner().map(|given| between(whitening, inverse, given));
        let inner = request.with_radius_only(reused);
        let inner = warm_start.as_ref().map_or(inner, |x| inner.with_warm_start(x));
        let inner = preconditioner.as_ref().map_or(inner, |given| inner.with_preconditioner(given));
        let found = self.solver.solve_with(&ball, &inner)?;

        check_size("solution", found.x.len(), problem.dim())?;
        let mut solution = Solution::new(problem, changed(whitening, Whitening::point_from_ball, &found.x))?;
        if !all_finite(&solution.x) {
            return Err(Error::failed(self.name(), "its point is not finite in the ellipsoid's variables"));
        }
        solution.multiplier = found.multiplier.map(|value| ldexp(value, 2 * shrink)).filter(|value| value.is_finite());
        (solution.work.products, solution.work.factorizations) = (1, u64::from(!reused));
        solution.work += found.work;
        solution.solver = found.solver;
        if found.status == Status::Optimal { certify(problem, request, &solution) } else { Ok(solution) }
    }
}
