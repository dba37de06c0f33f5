//! Problems crossed with solvers.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use trustopt::compare::{Comparison, Ending, Problem, Results, TestProblem};
use trustopt::method::Verdict;
use trustopt::minimize;
use trustopt::subproblem::{Auto, Gltr};

use super::{HANGS, PANICS, named};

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
