//! Problems, types, counts and ways to end.

use std::cell::Cell;
use std::time::Duration;

use trustopt::Error;
use trustopt::argmin::core::{self as argmin, CostFunction, Executor, Gradient, Hessian, State, TerminationReason};
use trustopt::compare::TestProblem;
use trustopt::method::{Report, ScaledTrustRegion, TrustState, Verdict};
use trustopt::model::{
    Constrained, Constraints, CostAndGradient, CostOnly, HessianValue, JacobianValue, LinearConstraints, Objective,
    Vector, WithMetric,
};
use trustopt::nalgebra::{DMatrix, DVector, Matrix4, Vector4};
use trustopt::subproblem::{Request, Solution, Spectral, Subproblem, SubproblemSolver};

use super::{executor, report_of};
use crate::support::functions::assert_reaches;
use crate::support::posed::{Posed, posed, product, rows, sparse, typed, whole};

fn run<P: Vector>(problem: impl Objective<P>, start: P) -> Report<P> {
    report_of(&executor(problem, start).run().unwrap())
}

#[test]
fn every_problem_ends_by_itself_with_its_optimum_in_the_state() {
    for problem in TestProblem::all() {
        let result = executor(whole(problem.name()), problem.start()).run().unwrap();
        let (state, report) = (result.state(), report_of(&result));
        assert_eq!(state.get_termination_reason(), Some(&TerminationReason::SolverConverged), "{report}");
        assert!((state.get_best_cost() - problem.optimum()).abs() <= 1e-6, "{}\n{report}", problem.name());
        assert_eq!((state.get_best_param(), state.get_best_cost()), (Some(report.x()), report.cost()));
        assert_eq!(state.get_iter(), report.iterations());
    }
}

struct Formula(fn(f64) -> f64);

impl CostFunction for Formula {
    type Param = [f64; 1];
    type Output = f64;

    fn cost(&self, x: &[f64; 1]) -> Result<f64, argmin::Error> {
        Ok(self.0(x[0]))
    }
}

/// Never moves, which leaves the method with steepest descent.
struct Timid;

impl SubproblemSolver for Timid {
    fn name(&self) -> &str {
        "timid"
    }

    fn solve_with(&mut self, problem: &Subproblem, _: &Request) -> Result<Solution, Error> {
        Solution::new(problem, vec![0.0; problem.dim()])
    }
}

#[test]
fn a_run_that_does_not_converge_ends_by_itself_and_says_why() {
    let result = executor(CostOnly(Formula(|x| -x * x)), [1.0]).run().unwrap();
    let reason = result.state().get_termination_reason();
    assert!(matches!(reason, Some(TerminationReason::SolverExit(text)) if text.starts_with("unbounded")), "{reason:?}");

    let executor = Executor::new(posed("powell-singular"), ScaledTrustRegion::new().with_solver(Timid));
    let result = executor.configure(|state| state.param(vec![3.0, -1.0, 0.0, 1.0])).run().unwrap();
    assert_eq!(result.state().get_termination_reason(), Some(&TerminationReason::MaxItersReached));
    let report = result.solver().report(result.state()).unwrap();
    assert_eq!((report.verdict(), report.iterations()), (Verdict::OutOfBudget, 3000));
}

fn solves_in<P: Vector, H: HessianValue + JacobianValue>(vector: fn(Vec<f64>) -> P, matrix: fn(DMatrix<f64>) -> H) {
    let (wood, hs39) = (typed("wood", vector, matrix), || typed("hs39", vector, matrix));
    let start = wood.start();
    assert_reaches(&run(wood, start), &[1.0; 4], 1e-7);
    assert_reaches(&run(Constrained(hs39(), hs39()), hs39().start()), &[1.0, 1.0, 0.0, 0.0], 1e-6);
}

#[test]
fn every_type_of_vector_and_matrix_is_taken() {
    solves_in(|x| x, rows);
    solves_in(DVector::from_vec, |matrix| matrix);
    solves_in(Vector4::from_vec, sparse);
    solves_in(|x| <[f64; 4]>::try_from(x).unwrap(), |matrix| sparse(matrix).to_csr());
    #[cfg(feature = "ndarray")]
    solves_in(trustopt::ndarray::Array1::from_vec, |matrix| {
        trustopt::ndarray::Array2::from_shape_fn(matrix.shape(), |at| matrix[at])
    });
    #[cfg(feature = "ndarray-0-16")]
    solves_in(ndarray_0_16::Array1::from_vec, |matrix| {
        ndarray_0_16::Array2::from_shape_fn(matrix.shape(), |at| matrix[at])
    });
    #[cfg(feature = "nalgebra-0-33")]
    solves_in(nalgebra_0_33::DVector::from_vec, |matrix| {
        nalgebra_0_33::DMatrix::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)])
    });
    let fixed = typed("wood", Vector4::from_vec, |matrix| Matrix4::from_column_slice(matrix.as_slice()));
    assert_reaches(&run(fixed.clone(), fixed.start()), &[1.0; 4], 1e-7);
    assert_reaches(&run(typed("wood", |x| x, product), posed("wood").start()), &[1.0; 4], 1e-7);
}

struct ValuesOnly(Posed);

impl Constraints<Vec<f64>> for ValuesOnly {
    fn values(&self, x: &Vec<f64>) -> Result<Vec<f64>, argmin::Error> {
        self.0.values(x)
    }
}

#[test]
fn wrappers_excuse_a_problem_from_its_derivatives() {
    let (wood, hs39) = (posed("wood"), posed("hs39"));
    let cost_only = run(CostOnly(wood.clone()), wood.start());
    assert_reaches(&cost_only, &[1.0; 4], 1e-5);
    assert_eq!((cost_only.evaluations().gradients, cost_only.evaluations().hessians), (0, 0));
    let with_gradient = run(CostAndGradient(wood.clone()), wood.start());
    assert_reaches(&with_gradient, &[1.0; 4], 1e-7);
    assert!(with_gradient.evaluations().gradients > 0 && with_gradient.evaluations().hessians == 0);
    let constrained = run(Constrained(CostOnly(hs39.clone()), ValuesOnly(hs39.clone())), hs39.start());
    assert_reaches(&constrained, &[1.0, 1.0, 0.0, 0.0], 1e-5);
    assert_eq!(constrained.evaluations().jacobians, 0);
}

#[test]
fn a_metric_shapes_the_steps_on_either_side_of_the_constraints() {
    let metric =
        |x: &Vec<f64>| DMatrix::from_fn(4, 4, |i, j| if i == j { 1.0 + (x[i] * i as f64).powi(2) } else { 0.2 });
    let hs39 = posed("hs39");
    let outside = run(WithMetric(whole("hs39"), metric), hs39.start());
    assert_reaches(&outside, &[1.0, 1.0, 0.0, 0.0], 1e-6);
    assert_eq!(outside, run(Constrained(WithMetric(hs39.clone(), metric), hs39.clone()), hs39.start()));
    assert_ne!(outside, run(whole("hs39"), hs39.start()));
}

fn refused_argument(problem: impl Objective<Vec<f64>>, start: Option<Vec<f64>>) -> &'static str {
    let executor = Executor::new(problem, ScaledTrustRegion::new());
    let outcome = executor.configure(|state| TrustState { param: start, ..state }).run();
    match outcome.err().unwrap().downcast().unwrap() {
        Error::Invalid { argument, .. } | Error::Dimension { argument, .. } => argument,
        other => panic!("{other}"),
    }
}

#[test]
fn a_problem_that_is_put_together_wrongly_is_refused() {
    let line = |columns: usize| LinearConstraints::new(vec![vec![1.0; columns]], [1.0]).unwrap();
    assert_eq!(refused_argument(posed("wood"), None), "start");
    assert_eq!(refused_argument(Constrained(whole("hs39"), line(3)), Some(vec![2.0; 4])), "matrix");
    assert_eq!(refused_argument(Constrained(posed("wood"), line(3)), Some(vec![2.0; 4])), "matrix");
    assert_eq!(refused_argument(WithMetric(posed("wood"), |_: &Vec<f64>| [[1.0]]), Some(vec![2.0; 4])), "metric");
    assert!(ScaledTrustRegion::new().report(&TrustState::new().param(vec![1.0])).is_err());
}

/// Counts the calls of cost, gradient and Hessian.
struct Counted<'a>(Posed, &'a [Cell<u64>; 3]);

impl CostFunction for Counted<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, argmin::Error> {
        self.1[0].update(|count| count + 1);
        self.0.cost(x)
    }
}

impl Gradient for Counted<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, argmin::Error> {
        self.1[1].update(|count| count + 1);
        self.0.gradient(x)
    }
}

impl Hessian for Counted<'_> {
    type Param = Vec<f64>;
    type Hessian = DMatrix<f64>;

    fn hessian(&self, x: &Vec<f64>) -> Result<DMatrix<f64>, argmin::Error> {
        self.1[2].update(|count| count + 1);
        Hessian::hessian(&self.0, x)
    }
}

fn assert_counts(problem: impl Objective<Vec<f64>>, calls: &[Cell<u64>; 3]) {
    let result = executor(problem, vec![2.0; 4]).configure(|state| state.counting(true)).run().unwrap();
    let (counts, ours) = (result.state().get_func_counts(), report_of(&result).evaluations());
    let calls = calls.each_ref().map(Cell::take);
    assert_eq!(["cost_count", "gradient_count", "hessian_count"].map(|key| counts[key]), calls);
    assert_eq!([ours.costs, ours.gradients, ours.hessians], calls);
    let others = ["constraint_count", "jacobian_count"].map(|key| counts.get(key).copied().unwrap_or(0));
    assert_eq!(others, [ours.constraints, ours.jacobians]);
}

#[test]
fn the_counts_are_the_calls_that_were_made() {
    let calls = Default::default();
    assert_counts(Counted(posed("wood"), &calls), &calls);
    assert_counts(CostOnly(Counted(posed("wood"), &calls)), &calls);
    assert_counts(Constrained(Counted(posed("hs39"), &calls), posed("hs39")), &calls);
}

#[test]
fn the_target_and_the_best_point_respect_feasibility() {
    // The start has the cost −2, below the least feasible one.
    let hs39 = posed("hs39");
    // With this tolerance a point is feasible before it is the minimizer.
    let towards = |target: f64| {
        Executor::new(whole("hs39"), ScaledTrustRegion::new().with_constraint_tolerance(1e-3))
            .configure(|state| state.param(hs39.start()).target_cost(target))
    };
    for (target, verdict) in
        [(-1.5, Verdict::Converged), (0.0, Verdict::TargetReached), (f64::INFINITY, Verdict::TargetReached)]
    {
        let result = towards(target).run().unwrap();
        let (best, report) = (result.state().get_best_param().unwrap(), report_of(&result));
        assert!(hs39.problem.constraints(best).iter().all(|value| value.abs() <= 1e-3), "{report}");
        assert!(report.verdict() == verdict, "{report}");
        // Both multipliers are −1.
        assert!((result.state().get_best_cost() + 1.0).abs() <= 1e-12 + 2.1 * report.violation(), "{report}");
    }
    let early = towards(0.0).configure(|state| state.max_iters(2)).run().unwrap();
    assert_eq!((early.state().get_best_cost(), report_of(&early).verdict()), (f64::INFINITY, Verdict::OutOfBudget));

    let plane = LinearConstraints::new([[1.0, -1.0, 0.0, 0.0]], [0.0]).unwrap();
    let executor = executor(Constrained(posed("wood"), plane), vec![0.0, 0.5, -3.0, -1.0]);
    let report = report_of(&executor.configure(|state| state.target_cost(100.0)).run().unwrap());
    assert!(report.verdict() == Verdict::TargetReached && report.violation() < 1e-9, "{report}");
    assert!((1e-3..=100.0).contains(&report.cost()), "{report}");
}

struct Parabola;

impl CostFunction for Parabola {
    type Param = [f64; 1];
    type Output = f64;

    fn cost(&self, x: &[f64; 1]) -> Result<f64, argmin::Error> {
        Ok((x[0] - 3.0).powi(2))
    }
}

impl Gradient for Parabola {
    type Param = [f64; 1];
    type Gradient = [f64; 1];

    fn gradient(&self, x: &[f64; 1]) -> Result<[f64; 1], argmin::Error> {
        Ok([2.0 * (x[0] - 3.0)])
    }
}

impl Hessian for Parabola {
    type Param = [f64; 1];
    type Hessian = [[f64; 1]; 1];

    fn hessian(&self, _: &[f64; 1]) -> Result<[[f64; 1]; 1], argmin::Error> {
        Ok([[2.0]])
    }
}

#[test]
fn a_timeout_ends_the_run_but_does_not_hide_convergence() {
    for name in ["wood", "hs39"] {
        let result = executor(whole(name), posed(name).start()).timeout(Duration::ZERO).run().unwrap();
        assert_eq!(result.state().get_termination_reason(), Some(&TerminationReason::Timeout));
        assert_eq!((report_of(&result).verdict(), result.state().get_iter()), (Verdict::OutOfBudget, 1));
    }
    let parabola = executor(Parabola, [2.0]).timeout(Duration::ZERO);
    let result = parabola.run().unwrap();
    assert_eq!(result.state().get_termination_reason(), Some(&TerminationReason::Timeout));
    assert_reaches(&report_of(&result), &[3.0], 1e-6);
}

/// Counts the subproblems that repeat the one before but for the radius, and holds the request to that.
#[derive(Default)]
struct Comparing {
    last: Vec<f64>,
    repeats: u64,
    unannounced: u64,
}

impl SubproblemSolver for Comparing {
    fn name(&self) -> &str {
        "comparing"
    }

    fn solve_with(&mut self, problem: &Subproblem, request: &Request) -> Result<Solution, Error> {
        let mut data = vec![0.0; problem.dim()];
        problem.hessian().apply(&vec![1.0; problem.dim()], &mut data);
        data.extend(problem.gradient());
        let repeated = data == self.last;
        assert!(repeated || !request.radius_only(), "told to reuse the work on another problem");
        self.repeats += u64::from(request.radius_only());
        self.unannounced += u64::from(repeated && !request.radius_only());
        self.last = data;
        Spectral::new().solve(problem)
    }
}

#[test]
fn a_solver_is_told_when_only_the_radius_changed() {
    let mut rejections = [0; 2];
    for (problem, radius) in
        [3.0, 100.0, 1e4].into_iter().flat_map(|radius| TestProblem::all().map(move |problem| (problem, radius)))
    {
        let (mut solver, constrained) = (Comparing::default(), problem.constraint_count() > 0);
        let method = ScaledTrustRegion::new().with_initial_radius(radius).with_solver(&mut solver);
        let executor = Executor::new(whole(problem.name()), method).configure(|state| state.param(problem.start()));
        let report = executor.run().map(|result| result.solver().report(result.state()).unwrap()).unwrap();
        assert!(solver.repeats <= report.rejections(), "{}\n{report}", problem.name());
        // With constraints, a smaller radius may also shorten the normal step, and that changes the gradient.
        assert!(constrained || solver.unannounced == 0, "{}", problem.name());
        rejections[usize::from(constrained)] += solver.repeats;
    }
    assert!(rejections[0] >= 10 && rejections[1] >= 1, "{rejections:?}");
}
