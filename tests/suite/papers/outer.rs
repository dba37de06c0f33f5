//! The five solvers inside the outer method.

use trustopt::compare::TestProblem;
use trustopt::linalg::SymmetricMatrix;
use trustopt::method::Scaling;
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
            (!reached || report.fallbacks() > 0).then(|| format!("{name} on {function}:\n{report}"))
        });
    assert_none(faults);
}

#[test]
fn those_that_take_a_general_constraint_take_an_indefinite_scaling() {
    let faults = NAMES[1..].iter().filter_map(|name| {
        let report = minimize(|x| x[0] * x[0] - x[1] * x[1] + x[1].powi(4) / 4.0, [1.0, 0.1])
            .with_scaling(Scaling::Matrix(SymmetricMatrix::from_diagonal(&[1.0, -1.0]).unwrap()))
            .with_solver(name.parse::<Builtin>().unwrap())
            .run()
            .unwrap();
        let reached = report.converged() && (report.cost() + 1.0).abs() < 1e-10;
        (!reached || report.fallbacks() > 0).then(|| format!("{name}:\n{report}"))
    });
    assert_none(faults);
}
