//! The five solvers inside the outer method.

use trustopt::compare::TestProblem;
use trustopt::minimize;
use trustopt::subproblem::Builtin;

use super::assert_none;
use super::solvers::NAMES;

#[test]
fn each_drives_the_outer_method_to_the_minimizer() {
    let functions = ["rosenbrock", "wood", "powell-singular", "saddle"];
    let faults =
        functions.into_iter().flat_map(|function| NAMES.map(|name| (function, name))).filter_map(|(function, name)| {
            let problem: TestProblem = function.parse().unwrap();
            let report = minimize(|x| problem.cost(x), problem.start().to_vec())
                .gradient(|x| problem.gradient(x))
                .hessian(|x| problem.hessian(x))
                .with_solver(name.parse::<Builtin>().unwrap())
                .run()
                .unwrap();

            let reached = report.converged() && (report.cost() - problem.optimum()).abs() < 1e-10;
            // The solver must have done it, not the fallback to the Cauchy point.
            (!reached || 2 * report.fallbacks() > report.iterations())
                .then(|| format!("{name} on {function}:\n{report}"))
        });
    assert_none(faults);
}
