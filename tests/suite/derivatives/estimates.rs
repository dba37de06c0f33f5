//! Differences, sparsity patterns and quasi-Newton updates.

use trustopt::compare::TestProblem;
use trustopt::method::Verdict;
use trustopt::model::HessianEstimate::{self, Bfgs, Differences, Products, Sr1};
use trustopt::sprs::{CsMat, TriMat};
use trustopt::{Error, Minimize, minimize};

use crate::support::assert_none;
use crate::support::functions::{assert_reaches, rosenbrock};

const ESTIMATES: [HessianEstimate; 4] = [Differences, Products, Sr1, Bfgs];

fn by_values(problem: &TestProblem) -> Minimize<'_, Vec<f64>> {
    minimize(|x| problem.cost(x), problem.start()).subject_to(|x| problem.constraints(x))
}

fn by_gradients(problem: &TestProblem) -> Minimize<'_, Vec<f64>> {
    by_values(problem).gradient(|x| problem.gradient(x)).jacobian(|x| problem.jacobian(x))
}

fn sized(name: &str, dim: usize) -> TestProblem {
    name.parse::<TestProblem>().unwrap().with_dim(dim).unwrap()
}

#[test]
fn every_estimate_reaches_every_optimum() {
    let mut faults = Vec::new();
    for (problem, estimate) in TestProblem::all().flat_map(|problem| ESTIMATES.map(|e| (problem, e))) {
        for (exact, set_up) in [(true, by_gradients(&problem)), (false, by_values(&problem))] {
            let report = set_up.with_hessian_estimate(estimate).run().unwrap();
            let ended = report.converged();
            let error = (report.cost() - problem.optimum()).abs() / (1.0 + problem.optimum().abs());
            if !(ended && error <= 1e-7 && report.violation() <= 1e-8) {
                faults.push(format!(
                    "{} {estimate:?}, gradient {exact}: {} {error:e}",
                    problem.name(),
                    report.verdict()
                ));
            }
        }
    }
    assert_none(faults);
}

#[test]
fn quasi_newton_updates_save_gradients() {
    let problem = sized("broyden-banded", 80);
    let gradients =
        |estimate| by_gradients(&problem).with_hessian_estimate(estimate).run().unwrap().evaluations().gradients;
    let differences = gradients(Differences);
    assert!(2 * gradients(Sr1) < differences && 2 * gradients(Bfgs) < differences);
}

#[test]
fn limited_memory_and_products_take_a_problem_too_large_for_a_matrix() {
    let problem = sized("extended-rosenbrock", 10_000);
    for estimate in ESTIMATES {
        let report = by_gradients(&problem).with_hessian_estimate(estimate).run().unwrap();
        assert_reaches(&report, &[1.0; 10_000], 1e-6);
        assert!(report.evaluations().gradients < 1500, "{estimate:?}\n{report}");
    }
}

#[test]
fn an_estimate_does_not_stop_at_a_saddle() {
    for (estimate, n) in ESTIMATES.into_iter().flat_map(|estimate| [(estimate, 2), (estimate, 200)]) {
        let cost = |x: &[f64]| x[1..].iter().map(|x| x * x).sum::<f64>() - x[0] * x[0] + x[0].powi(4) / 4.0;
        let gradient =
            |x: &[f64]| (0..n).map(|i| if i == 0 { x[0].powi(3) - 2.0 * x[0] } else { 2.0 * x[i] }).collect::<Vec<_>>();
        let start: Vec<f64> = (0..n).map(|i| i.min(1) as f64).collect();
        let report = minimize(cost, start).gradient(gradient).with_hessian_estimate(estimate).run().unwrap();
        assert!(report.converged() && (report.cost() + 1.0).abs() < 1e-10, "{estimate:?}\n{report}");
    }
}

fn band(rows: usize, columns: usize, offsets: std::ops::RangeInclusive<usize>) -> CsMat<()> {
    let mut entries = TriMat::new((rows, columns));
    for i in 0..rows {
        offsets.clone().filter(|k| i + k < columns).for_each(|k| entries.add_triplet(i, i + k, 1.0));
    }
    entries.to_csr::<usize>().map(|_: &f64| ())
}

#[test]
fn a_hessians_pattern_costs_one_gradient_for_each_colour() {
    // Its Hessian has five diagonals.
    let problem = sized("broyden-tridiagonal", 500);
    let exact = by_gradients(&problem).hessian(|x| problem.sparse_hessian(x)).run().unwrap();
    let upper = band(500, 500, 1..=2);
    for pattern in [upper.clone(), upper.transpose_into()] {
        let report = by_gradients(&problem).with_hessian_pattern(&pattern).run().unwrap();
        assert_reaches(&report, exact.x(), 1e-7);
        assert!(report.iterations() <= exact.iterations() + 1, "{report}");
        // The last Hessian is taken again once the noise is known.
        assert_eq!(report.evaluations().gradients, (1 + 5) * (1 + report.iterations() - report.rejections()) + 5);
    }
}

#[test]
fn a_jacobians_pattern_costs_two_evaluations_for_each_colour() {
    // The nearest point to (2, ..., 2) at which all neighbours have the product 3.
    let n = 400;
    let problem = || {
        minimize(
            |x| (x.iter().map(|x| (x - 2.0).powi(2)).sum::<f64>(), x.iter().map(|x| 2.0 * x - 4.0).collect::<Vec<_>>()),
            vec![1.3; n],
        )
        .subject_to(|x| x.windows(2).map(|two| two[0].powi(3) * two[1].powi(3) - 27.0).collect::<Vec<_>>())
        .with_jacobian_pattern(&band(n - 1, n, 0..=1))
    };
    let at_start = problem().hessian(|_| CsMat::<f64>::eye(n)).constraint_hessian(|_, _| CsMat::<f64>::zero((n, n)));
    assert_eq!(at_start.with_max_iters(0).run().unwrap().evaluations().constraints, 1 + 2 * 2);
    let report = problem().with_hessian_pattern(&band(n, n, 0..=1)).run().unwrap();
    assert_reaches(&report, &vec![3f64.sqrt(); n], 1e-6);
    assert!(report.evaluations().constraints < 25 * (1 + report.iterations()), "{report}");
}

#[test]
fn a_pattern_of_the_wrong_size_is_refused() {
    let problem = || minimize(rosenbrock, [-1.2, 1.0]).subject_to(|x| [x[0] * x[1]]);
    let failures = [
        ("hessian_pattern", problem().with_hessian_pattern(&band(3, 3, 0..=1))),
        ("hessian_pattern", problem().with_hessian_pattern(&band(2, 3, 0..=1))),
        ("jacobian_pattern", problem().with_jacobian_pattern(&band(2, 2, 0..=1))),
    ];
    for (expected, problem) in failures {
        let failure = problem.run().unwrap_err();
        assert!(
            matches!(failure.cause().downcast_ref(), Some(Error::Dimension { argument, .. }) if *argument == expected)
        );
    }
}

#[test]
fn a_run_on_differences_is_called_converged_only_where_they_can_tell() {
    let mut verdicts = Vec::new();
    for (estimate, exponent) in ESTIMATES.into_iter().flat_map(|estimate| (0..=20).map(move |k| (estimate, k))) {
        let offset = 10f64.powi(exponent);
        let report = minimize(|x| offset + rosenbrock(x), [-1.2, 1.0]).with_hessian_estimate(estimate).run().unwrap();
        let error = report.x().iter().map(|x| (x - 1.0).abs()).fold(0.0, f64::max);
        assert!(!report.converged() || error <= 1e-4, "{estimate:?} {offset:e}\n{report}");
        assert!(exponent > 1 || report.converged(), "{estimate:?} {offset:e}\n{report}");
        assert!(exponent > 6 || error <= 1e-2, "{estimate:?} {offset:e}\n{report}");
        verdicts.push(report.verdict());
    }
    assert!(verdicts.contains(&Verdict::PrecisionLimit));
}

#[test]
fn a_noisy_cost_is_not_called_converged_away_from_the_minimizer() {
    let mut faults = Vec::new();
    for (estimate, exponent) in ESTIMATES.into_iter().flat_map(|estimate| (2..=14).map(move |k| (estimate, k))) {
        let noise = |x: &[f64]| fastrand::Rng::with_seed(x[0].to_bits() ^ x[1].to_bits().rotate_left(32)).f64();
        let level = 10f64.powi(-exponent);
        let noisy = minimize(|x| rosenbrock(x) + level * noise(x), [-1.2, 1.0]);
        let single = minimize(|x| f64::from((level + rosenbrock(x)) as f32), [-1.2, 1.0]);
        for (kind, problem) in [("noisy", noisy), ("single", single)] {
            let report = problem.with_hessian_estimate(estimate).run().unwrap();
            if report.converged() && rosenbrock(report.x()) > 1e-6 + 100.0 * level {
                faults.push(format!("{kind} {estimate:?} {level:e}\n{report}"));
            }
        }
    }
    assert_none(faults);
}

#[test]
fn differences_suit_variables_of_any_size() {
    for (estimate, units) in ESTIMATES.into_iter().flat_map(|e| [[1e-8, 1e-8], [1e8, 1e8], [1e-6, 1e6]].map(|u| (e, u)))
    {
        let problem = minimize(|x| rosenbrock(&[x[0] / units[0], x[1] / units[1]]), [-1.2 * units[0], units[1]]);
        let report = problem.with_hessian_estimate(estimate).run().unwrap();
        assert_reaches(&report, &units, 1e-7);
    }
}
