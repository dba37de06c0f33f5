//! Subproblems by themselves, given to every solver.

use std::time::Duration;

use trustopt::compare::{Comparison, Family, Instance, Trial};
use trustopt::linalg::{MatrixFree, SymmetricMatrix};
use trustopt::subproblem::{Auto, Cgb, Gltr, MoreSorensen, Request, Solution, Status, Subproblem, SubproblemSolver};

use super::{Custom, HANGS, PANICS, SILENT_GLTR};
use crate::support::owned::{Form, cases};

fn member(name: &str) -> Instance {
    name.parse::<Family>().unwrap().with_dim(60).with_condition(100.0).instance(1).unwrap()
}

/// Its minimizers are (1/2, ±√3/2), with the value −3/2.
fn hard_ball() -> Instance {
    let hessian = SymmetricMatrix::from_diagonal(&[2.0, -2.0]).unwrap();
    Instance::new("hard", &Subproblem::ball(&hessian, &[-2.0, 0.0], 1.0)).unwrap()
}

#[test]
fn the_error_is_that_of_the_point_whatever_the_solver_says() {
    let comparison = Comparison::new()
        .with_subproblem(hard_ball())
        .with_solver(Custom("right", |problem, _| Solution::new(problem, vec![0.5, -0.75f64.sqrt()])))
        .with_solver(Custom("saddle", |problem, _| Solution::new(problem, vec![1.0, 0.0])))
        .with_solver(Custom("outside", |problem, _| Solution::new(problem, vec![0.5, 0.9])))
        .with_solver(Custom("nan", |problem, _| Solution::new(problem, vec![f64::NAN; 2])))
        .with_solver(Custom("empty", |_, _| Ok(Solution::default())))
        .with_solver(Custom("smaller", |problem, _| {
            Auto::new().solve(&Subproblem::ball(problem.hessian(), problem.gradient(), 0.9))
        }));
    let trials = comparison.solve().unwrap();
    let [right, saddle, outside, nan, empty, smaller] = trials.trials() else { unreachable!() };
    assert!(right.solved && right.error < Some(1e-15) && right.kind == "ball-hard", "{right:?}");
    assert!(!saddle.solved && saddle.value == Some(-1.0) && (saddle.error.unwrap() - 1.0 / 3.0).abs() < 1e-15);
    assert!([outside, nan, empty].iter().all(|trial| !trial.solved && trial.error.is_none()));
    assert!(smaller.status == Some(Status::Optimal) && smaller.message.as_ref().unwrap().contains("not the optimum"));
    // No accuracy excuses a false claim.
    let lenient = comparison.with_accuracy(0.5).solve().unwrap();
    assert_eq!((lenient.trials()[1].solved, lenient.trials()[5].solved), (true, false));
}

#[test]
fn the_cases_with_exact_answers_are_judged_rightly() {
    let cases = cases();
    let copy = |case: &crate::support::owned::Case| case.problem.with(Form::Dense, |it| Instance::new(&case.name, it));
    let comparison = Comparison::new().with_subproblems(cases.iter().map(|case| copy(case).unwrap()));
    let origin = Custom("origin", |problem, _| Solution::new(problem, vec![0.0; problem.dim()]));
    let trials = comparison.with_solver(Auto::new()).with_solver(origin).solve().unwrap();
    for (case, pair) in cases.iter().zip(trials.trials().chunks(2)) {
        assert!(pair[0].solved && case.expect["status"] == pair[0].status.unwrap().to_string(), "{:?}", pair[0]);
        let origin_is_optimal = case.expect["status"] == "optimal"
            && case.expect["value"] == 0.0
            && case.problem.violation(&vec![0.0; case.problem.gradient.len()]) == 0.0;
        assert_eq!(pair[1].solved, origin_is_optimal, "{:?}", pair[1]);
    }
}

#[test]
fn work_is_counted_for_a_solver_that_reports_none() {
    let subproblems = [member("ball-hard"), member("ellipsoid-easy"), member("ball-easy").matrix_free()];
    let silent = Custom("factors", |problem, request| {
        Solution::new(problem, MoreSorensen::new().solve_with(problem, request)?.x().to_vec())
    });
    let comparison = Comparison::new().with_subproblems(subproblems).with_solver(Gltr::new()).with_solver(SILENT_GLTR);
    let trials = comparison.with_solver(MoreSorensen::new()).with_solver(silent).solve().unwrap();
    for pair in trials.trials().chunks(2) {
        // `Solution::new` takes one product more.
        let [open, silent] = [0, 1].map(|k| pair[k].work);
        assert_eq!((silent.products, silent.factorizations), (open.products + 1, open.factorizations), "{pair:?}");
        assert!(open.products > 20 || open.factorizations > 2);
    }
    assert!(trials.trials()[2].work.products < 60 && trials.trials()[10].work.products >= 60);
}

#[test]
fn results_split_by_kind_and_repeat() {
    let subproblems = [member("indefinite-hard"), member("ball-easy"), member("indefinite-hard").with_name("again")];
    let comparison = Comparison::new().with_subproblems(subproblems).with_solver(Cgb::new()).with_solver(Gltr::new());
    let (first, second) = (comparison.solve().unwrap(), comparison.solve().unwrap());
    let counts = |trial: &Trial| (trial.solved, trial.value, trial.work);
    assert!(first.trials().iter().map(counts).eq(second.trials().iter().map(counts)));
    let solved = |trials: &[Trial]| trials.iter().map(|trial| trial.solved).collect::<Vec<_>>();
    let parts: Vec<_> = first.by_kind().into_iter().map(|(kind, part)| (kind, solved(part.trials()))).collect();
    assert_eq!(
        parts,
        [("indefinite-hard".into(), vec![true, false, true, false]), ("ball-easy".into(), vec![true; 2])]
    );
    let summary = first.to_string();
    assert_eq!(summary.lines().nth(2).unwrap().split_whitespace().take(4).collect::<Vec<_>>(), ["gltr", "1", "1", "2"]);
}

#[test]
fn the_request_and_the_budget_reach_the_solver() {
    let comparison = Comparison::new().with_subproblem(member("ball-hard")).with_solver(Gltr::new());
    let only = |comparison: Comparison| comparison.solve().unwrap().trials()[0].clone();
    assert!(only(comparison.clone()).solved);
    assert!(
        !only(comparison.clone().with_request(&Request::new().with_certificate(false).with_tolerance(1e-3))).solved
    );
    assert_eq!(only(comparison.with_max_products(4)).message.as_deref(), Some("out of budget"));
}

#[test]
fn a_panic_or_hang_ends_only_its_own_trial() {
    let comparison = Comparison::new().with_subproblem(hard_ball()).with_timeout(Duration::from_millis(100));
    let trials = comparison.with_solver(PANICS).with_solver(HANGS).with_solver(Auto::new()).solve().unwrap();
    let messages: Vec<_> = trials.trials().iter().map(|trial| trial.message.as_deref()).collect();
    assert_eq!(messages, [Some("panicked: broken at n = 2"), Some("timed out"), None]);
}

#[test]
fn a_wrong_set_up_is_an_error() {
    let one = || Comparison::new().with_subproblem(hard_ball()).with_solver(Auto::new());
    for (comparison, words) in [
        (Comparison::new().with_solver(Auto::new()), "`subproblems` is empty"),
        (Comparison::new().with_subproblem(hard_ball()), "`solvers` is empty"),
        (one().with_subproblem(hard_ball()), "\"hard\" twice"),
        (one().with_subproblem(hard_ball().with_name("other").with_optimum(f64::NAN)), "`optimum` is NaN"),
        (one().with_accuracy(-1.0), "`accuracy` is -1"),
        (one().with_max_products(0), "`max_products` is 0"),
        (one().with_request(&Request::new().with_tolerance(2.0)), "`tolerance` is 2"),
    ] {
        assert!(comparison.solve().unwrap_err().to_string().contains(words), "{words}");
    }
    let shift = MatrixFree::new(2, |v, out| out.copy_from_slice(&[v[1], 0.0]));
    for (gradient, words) in [(&[1.0, 1.0][..], "not symmetric"), (&[1.0], "has size 1"), (&[f64::NAN; 2], "NaN")] {
        assert!(Instance::new("", &Subproblem::ball(&shift, gradient, 1.0)).unwrap_err().to_string().contains(words));
    }
}

#[cfg(feature = "plot")]
#[test]
fn many_solvers_get_a_panel_each() {
    use trustopt::compare::Measure;
    let trials = Comparison::new().with_subproblem(hard_ball()).with_builtin_solvers().solve().unwrap();
    let svg = trials.to_svg(Measure::Products).unwrap();
    assert_eq!(svg.matches(r##"href="#all""##).count(), trials.trials().len());
    assert!(trials.trials().iter().all(|trial| svg.contains(&format!(">{}</text>", trial.solver))));
    assert!(trials.to_svg(Measure::Evaluations).is_err());
}
