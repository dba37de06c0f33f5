//! Problems crossed with solvers.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use trustopt::compare::{Comparison, Ending, Problem, Results, TestProblem};
use trustopt::method::Verdict;
use trustopt::minimize;
use trustopt::subproblem::{Auto, Builtin, Cgb, Gltr, Minimax, MinimaxArmijo, Solution, SubproblemSolver};

use super::{Custom, HANGS, PANICS, SILENT_GLTR, named};

fn bowl(name: &str) -> Problem {
    Problem::new(name, || minimize(|x| 1.0 + x[0].powi(2), [3.0]))
}

#[test]
fn every_built_in_problem_has_its_stated_optimum() {
    let results = Comparison::new().with_problems(TestProblem::all()).with_solver(Auto::new()).run().unwrap();
    assert_eq!(results.runs().len(), 26);
    for (run, problem) in results.runs().iter().zip(TestProblem::all()) {
        let error = (run.cost.unwrap() - problem.optimum()).abs();
        assert!(run.solved && (problem.optimum() == 0.0 || error <= 1e-8 * problem.optimum().abs()), "{run:?}");
    }
}

#[test]
fn a_run_has_the_counts_of_the_same_minimization_by_hand() {
    let wood = named("wood");
    let by_hand = minimize(|x| wood.cost(x), wood.start()).gradient(|x| wood.gradient(x)).hessian(|x| wood.hessian(x));
    let report = by_hand.with_solver(Gltr::new()).run().unwrap();
    let comparison = Comparison::new().with_problem(named("beale")).with_problem(wood);
    let results = comparison.with_solver(Auto::new()).with_solver(Gltr::new()).run().unwrap();
    let run = &results.runs()[3];
    assert_eq!((run.problem.as_str(), run.solver.as_str()), ("wood", "gltr"));
    assert_eq!((run.iterations, run.evaluations, run.work), (report.iterations(), report.evaluations(), report.work()));
    assert_eq!((&run.ending, run.cost), (&Ending::Verdict(report.verdict()), Some(report.cost())));
}

#[test]
fn converging_above_the_optimum_is_not_solving() {
    let problems = [bowl("unknown"), bowl("right").with_optimum(1.0, 1e-9), bowl("lower").with_optimum(0.0, 0.5)];
    let results = Comparison::new().with_problems(problems).with_solver(Auto::new()).run().unwrap();
    assert_eq!(results.runs().iter().map(|run| run.solved).collect::<Vec<_>>(), [true, true, false]);
    assert!(results.to_string().ends_with("auto on lower: above the optimum"), "{results}");
}

#[test]
fn a_failure_or_panic_ends_only_its_own_pair() {
    let fails = Problem::new("fails", || minimize(|_| Err::<f64, _>("no licence"), [1.0]));
    let unbounded = Problem::new("unbounded", || minimize(|x| -x[0] * x[0], [1.0]));
    let seen = Arc::new(Mutex::new(Vec::new()));
    let progress = Arc::clone(&seen);
    let comparison = Comparison::new().with_problems([fails, unbounded, bowl("bowl")]).with_solver(PANICS);
    let comparison = comparison.with_progress(move |done, total| progress.lock().unwrap().push((done, total)));
    let results = comparison.with_solver(Auto::new()).run().unwrap();
    let runs = results.runs();
    assert_eq!(runs[1].ending, Ending::Failed("no licence".to_owned()));
    assert_eq!(runs[3].ending, Ending::Verdict(Verdict::Unbounded));
    assert_eq!(runs[4].ending, Ending::Panicked("broken at n = 1".to_owned()));
    assert_eq!(runs.iter().map(|run| run.solved).collect::<Vec<_>>(), [false, false, false, false, false, true]);
    assert_eq!(*seen.lock().unwrap(), (1..=6).map(|done| (done, 6)).collect::<Vec<_>>());
}

#[test]
fn a_slow_or_hanging_pair_times_out() {
    let slow = Problem::new("slow", || {
        let wood = named("wood");
        let cost = move |x: &[f64]| {
            std::thread::sleep(Duration::from_millis(20));
            wood.cost(x)
        };
        minimize(cost, wood.start()).gradient(move |x| wood.gradient(x))
    });
    let comparison = Comparison::new().with_problem(slow).with_solver(HANGS).with_solver(Auto::new());
    let results = comparison.with_timeout(Duration::from_millis(100)).run().unwrap();
    assert_eq!(results.runs().iter().map(|run| &run.ending).collect::<Vec<_>>(), [&Ending::TimedOut; 2]);
}

#[test]
fn a_wrong_set_up_is_an_error() {
    let one = || Comparison::new().with_problem(bowl("bowl")).with_solver(Auto::new());
    for (comparison, words) in [
        (Comparison::new().with_solver(Auto::new()), "`problems` is empty"),
        (Comparison::new().with_problem(bowl("bowl")), "`solvers` is empty"),
        (one().with_solver(Auto::new()), "\"auto\" twice"),
        (one().with_problem(bowl("bowl")), "\"bowl\" twice"),
        (one().with_problem(bowl("other").with_optimum(f64::NAN, 0.0)), "`optimum` is NaN"),
        (one().with_timeout(Duration::ZERO), "`timeout`"),
    ] {
        assert!(comparison.run().unwrap_err().to_string().contains(words), "{words}");
        assert!(comparison.replay(Auto::new()).is_err());
    }
    assert!(one().with_timeout(Duration::MAX).run().unwrap().runs()[0].solved);
}

fn with_awkward_names() -> Results {
    let names = ["=1+1", " @sum", "a,\"b\"\nc", "<script>&\u{1b}"];
    let add = |comparison: Comparison, name| comparison.with_named_solver(name, Auto::new());
    names.into_iter().fold(Comparison::new().with_problem(bowl("-x")), add).run().unwrap()
}

#[test]
fn names_stay_text_in_tables() {
    let results = with_awkward_names();
    for start in ["\n'-x,'=1+1,", "\n'-x,' @sum,", "\n'-x,\"a,\"\"b\"\"\nc\","] {
        assert!(results.to_csv().contains(start), "{start:?} in {}", results.to_csv());
    }
    assert_eq!(results.to_table().lines().count(), 5);
    assert!(!results.to_string().contains('\u{1b}'));
}

#[cfg(feature = "plot")]
#[test]
fn names_stay_text_in_the_plot() {
    let svg = with_awkward_names().to_svg(trustopt::compare::Measure::Seconds).unwrap();
    assert!(svg.contains("&lt;script&gt;&amp; ") && svg.contains("=1+1") && svg.trim_end().ends_with("</svg>"));
    assert!(!svg.contains("<script") && !svg.contains('\u{1b}'));
}

#[cfg(feature = "plot")]
#[test]
fn the_plot_takes_a_comparison_with_nothing_solved() {
    let results = Comparison::new().with_problem(bowl("bowl")).with_solver(PANICS).run().unwrap();
    assert!(results.to_svg(trustopt::compare::Measure::Products).unwrap().contains("panics"));
}

#[test]
fn every_further_problem_has_its_stated_optimum() {
    let further: Vec<_> = TestProblem::catalogue().skip(TestProblem::all().count()).collect();
    let results = Comparison::new().with_problems(further.clone()).with_solver(Auto::new()).run().unwrap();
    for (run, problem) in results.runs().iter().zip(further) {
        assert!(run.solved && (run.cost.unwrap() - problem.optimum()).abs() < 1e-12, "{run:?}");
    }
    let kinds: Vec<_> = results.by_kind().into_iter().map(|(kind, part)| (kind, part.runs().len())).collect();
    assert_eq!(kinds[..2], [("saddles".into(), 5), ("sparse".into(), 3)]);
}

#[test]
fn a_run_that_rests_on_fallbacks_is_not_solved() {
    let zero = Custom("zero", |problem, _| Solution::new(problem, vec![0.0; problem.dim()]));
    let problems = TestProblem::catalogue().filter(|problem| problem.kind() != "sparse");
    let results = Comparison::new().with_problems(problems).with_solver(zero).with_max_iters(100).run().unwrap();
    assert!(results.runs().iter().all(|run| !run.solved), "{}", results.to_table());
    assert!(results.runs().iter().any(|run| run.ending == Ending::Verdict(Verdict::Converged)));
    assert!(results.to_string().contains("the Cauchy point replaced"));
}

#[test]
fn products_are_counted_for_a_solver_that_reports_none() {
    let fresh = Custom("fresh", |problem, request| Gltr::new().solve_with(problem, request));
    let comparison = Comparison::new().with_problems(["wood", "hs40", "ellipsoid-wells"].map(named));
    let comparison = comparison.with_solver(fresh).with_solver(SILENT_GLTR);
    for pair in comparison.run().unwrap().runs().chunks(2) {
        let extra = pair[1].work.products - pair[0].work.products;
        assert!(pair[0].work.products > 2 * pair[0].iterations && extra <= pair[0].iterations + 2, "{pair:?}");
    }
    for pair in comparison.replay(Auto::new()).unwrap().replays().chunks(2) {
        assert_eq!(pair[1].work.products, pair[0].work.products + pair[0].shares.len() as u64);
    }
}

#[test]
fn budgets_are_counts() {
    let comparison = Comparison::new().with_problems(["wood", "indefinite-wood"].map(named)).with_solver(Cgb::new());
    for run in comparison.clone().with_max_iters(7).run().unwrap().runs() {
        assert_eq!((&run.ending, run.iterations), (&Ending::Verdict(Verdict::OutOfBudget), 7));
    }
    let comparison = comparison.with_max_products(100);
    for run in comparison.run().unwrap().runs() {
        assert!(run.ending == Ending::Verdict(Verdict::OutOfBudget) && run.failures == 0, "{run:?}");
        assert!((100..300).contains(&run.work.products) && run.cost < Some(19192.0), "{run:?}");
    }
    assert_eq!(comparison.replay(Auto::new()).unwrap().replays()[0].message.as_deref(), Some("out of budget"));
}

#[test]
fn an_indefinite_scaling_tells_the_solvers_apart() {
    let comparison = Comparison::new().with_problem(named("indefinite-membrane").with_dim(9).unwrap());
    let comparison = comparison.with_solver(Minimax::new()).with_solver(MinimaxArmijo::new()).with_solver(Gltr::new());
    let results = comparison.run().unwrap();
    let [first, second, balls_only] = results.runs() else { unreachable!() };
    assert!(first.solved && second.solved && first.work.products != second.work.products);
    assert!(first.failures == 0 && balls_only.failures > 0);
}

#[test]
fn every_solver_keeps_to_a_problem_s_bounds() {
    // Without its bounds, each of the first two falls below its stated optimum.
    let bounded = || TestProblem::catalogue().filter(|problem| problem.kind() == "bounds");
    for problem in bounded().take(2) {
        let free = minimize(|x| problem.cost(x), problem.start()).gradient(|x| problem.gradient(x));
        assert!(free.with_target_cost(-0.1).run().unwrap().cost() <= -0.1, "{}", problem.name());
    }
    let comparison = Comparison::new().with_problems(bounded().map(|problem| problem.with_dim(8).unwrap()));
    let comparison = Builtin::all().fold(comparison, Comparison::with_solver);
    for run in comparison.run().unwrap().runs() {
        assert!(run.solved && run.cost.unwrap().abs() < 1e-12, "{run:?}");
    }
    let replays = comparison.replay(Auto::new()).unwrap();
    assert!(replays.replays()[0].shares.len() > 5 && replays.replays()[0].least_share() > Some(1.0 - 1e-6));
}
