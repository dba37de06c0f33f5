//! argmin's subproblem solvers behind our trait.

use std::cell::Cell;

use argmin::core::{Executor, Gradient, Hessian, IterState, Solver, TrustRegionRadius};
use argmin::solver::trustregion::{CauchyPoint, Dogleg, Steihaug};
use argmin_math::ArgminDot;
use nalgebra::{DMatrix, DVector};

use crate::error::Error;
use crate::linalg::vector::{all_finite, max_abs, normalize};
use crate::linalg::{MatrixFree, Operator, write_dense};
use crate::model::source::Fault;
use crate::subproblem::{Request, Solution, Subproblem, SubproblemSolver, Work};

/// `argmin-dogleg` inverts a dense copy of the Hessian, up to this size.
const DENSE_LIMIT: usize = 2000;

/// One of argmin's subproblem solvers, as a [`SubproblemSolver`]. It takes a ball; its answers are `approximate`.
///
/// ```
/// use trustopt::adapter::ArgminSolver;
///
/// let bowl = trustopt::minimize(|x| (x[0] - 3.0).powi(2), [0.0]);
/// assert!(bowl.with_solver(ArgminSolver::Dogleg).run()?.converged());
/// assert_eq!("argmin-cauchy".parse(), Ok(ArgminSolver::Cauchy));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum ArgminSolver {
    /// `argmin-steihaug`
    Steihaug,
    /// `argmin-dogleg`, for a positive definite Hessian of up to 2,000 variables. In argmin 0.11 its step to the
    /// boundary can be zero or too long; it is passed on as it is.
    Dogleg,
    /// `argmin-cauchy`
    Cauchy,
}

impl ArgminSolver {
    /// All of them.
    pub fn all() -> impl Iterator<Item = Self> {
        [Self::Steihaug, Self::Dogleg, Self::Cauchy].into_iter()
    }

    fn label(self) -> &'static str {
        match self {
            Self::Steihaug => "argmin-steihaug",
            Self::Dogleg => "argmin-dogleg",
            Self::Cauchy => "argmin-cauchy",
        }
    }

    /// The step for a unit gradient and radius, which keeps argmin's absolute tolerances relative.
    fn unit_step(
        self,
        gradient: DVector<f64>,
        hessian: &dyn Operator,
        max_iters: u64,
        work: &mut Work,
    ) -> Result<DVector<f64>, Fault> {
        match self {
            Self::Steihaug => run(Steihaug::new().with_max_iters(max_iters), gradient, Borrowed(hessian), work),
            Self::Cauchy => run(CauchyPoint::new(), gradient, Borrowed(hessian), work),
            Self::Dogleg => {
                let mut dense = DMatrix::zeros(gradient.len(), gradient.len());
                write_dense(hessian, dense.as_mut_slice());
                work.factorizations += 1;
                run(Dogleg::new(), gradient, dense, work)
            }
        }
    }
}

impl std::str::FromStr for ArgminSolver {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let remedy = || format!("choose one of {}", Self::all().map(Self::label).collect::<Vec<_>>().join(", "));
        Self::all()
            .find(|solver| solver.label() == name)
            .ok_or_else(|| Error::invalid("solver", format!("{name:?}"), remedy()))
    }
}

impl SubproblemSolver for ArgminSolver {
    fn name(&self) -> &str {
        self.label()
    }

    fn solve_with(&mut self, problem: &Subproblem<'_>, request: &Request<'_>) -> Result<Solution, Error> {
        problem.validate()?;
        request.validate(problem.dim())?;
        let (n, solver) = (problem.dim(), self.label());
        let is_ball = problem.constraint_hessian().is_none() && problem.bounds().0 == f64::NEG_INFINITY;
        let radius = problem.radius().filter(|_| is_ball).ok_or(Error::Assumption {
            solver,
            assumption: "a ball",
            alternative: "auto",
        })?;
        if *self == Self::Dogleg && n > DENSE_LIMIT {
            return Err(Error::TooLarge {
                what: "variables for `argmin-dogleg`",
                size: n,
                limit: DENSE_LIMIT,
                remedy: "use `argmin-steihaug`",
            });
        }
        let mut gradient = DVector::from_column_slice(problem.gradient());
        let slope = normalize(gradient.as_mut_slice());
        let (products, out_of_range) = (Cell::new(0), Cell::new(false));
        let hessian = MatrixFree::new(n, |v, out| {
            products.set(products.get() + 1);
            problem.hessian().apply(v, out);
            out.iter_mut().for_each(|entry| *entry = *entry / slope * radius);
            // argmin's Steihaug panics on NaN, so it must never see a number whose square overflows.
            if !(all_finite(out) && max_abs(out) <= 1e60) {
                out_of_range.set(true);
                out.fill(0.0);
            }
        });
        let (mut work, max_iters) = (Work::default(), request.max_products().unwrap_or(20 * n as u64));
        let step = if slope > 0.0 { self.unit_step(gradient, &hessian, max_iters, &mut work) } else { Ok(gradient) };
        let step = step.map_err(|fault| Error::failed(solver, format!("{fault}; use `auto`")))? * radius;
        let solution = Solution::new(problem, step.data.into())?;
        if out_of_range.get() || !all_finite(solution.x()) || !solution.value().is_finite() {
            return Err(Error::failed(solver, "its numbers left the range of f64; use `auto`"));
        }
        let copied_from_storage = *self == Self::Dogleg && problem.hessian().as_matrix().is_some();
        work.products = 1 + if copied_from_storage { 0 } else { products.get() };
        Ok(solution.with_work(work))
    }
}

#[derive(Clone, Copy)]
struct Borrowed<'a>(&'a dyn Operator);

impl ArgminDot<DVector<f64>, DVector<f64>> for Borrowed<'_> {
    fn dot(&self, vector: &DVector<f64>) -> DVector<f64> {
        let mut product = vector.clone();
        self.0.apply(vector.as_slice(), product.as_mut_slice());
        product
    }
}

/// The quadratic model at its origin, as the problem that argmin's solvers ask for.
struct Origin<H>(DVector<f64>, H);

impl<H> Gradient for Origin<H> {
    type Param = DVector<f64>;
    type Gradient = DVector<f64>;

    fn gradient(&self, _: &DVector<f64>) -> Result<DVector<f64>, Fault> {
        Ok(self.0.clone())
    }
}

impl<H: Clone> Hessian for Origin<H> {
    type Param = DVector<f64>;
    type Hessian = H;

    fn hessian(&self, _: &DVector<f64>) -> Result<H, Fault> {
        Ok(self.1.clone())
    }
}

fn run<H: Clone, S>(mut solver: S, gradient: DVector<f64>, hessian: H, work: &mut Work) -> Result<DVector<f64>, Fault>
where
    S: TrustRegionRadius<f64> + Solver<Origin<H>, IterState<DVector<f64>, DVector<f64>, (), H, (), f64>>,
{
    solver.set_radius(1.0);
    let origin = DVector::zeros(gradient.len());
    let mut state = Executor::new(Origin(gradient.clone(), hessian.clone()), solver)
        .configure(|state| state.param(origin.clone()).gradient(gradient).hessian(hessian))
        .ctrlc(false)
        .run()?
        .state;
    work.iterations = state.iter;
    Ok(state.take_param().unwrap_or(origin))
}
