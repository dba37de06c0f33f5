//! The builder in a larger program: callbacks, many starts, timeouts, errors and saved reports.

use std::cell::Cell;
use std::error::Error as _;
use std::fmt::Error as Own;
use std::ops::ControlFlow::{Break, Continue};
use std::thread::sleep;
use std::time::Duration;

use trustopt::argmin::core::observers::{Observe, ObserverMode};
use trustopt::argmin::core::{self as argmin, KV, State};
use trustopt::linalg::SymmetricMatrix;
use trustopt::method::Budget;
use trustopt::subproblem::{Builtin, MoreSorensen, Request, Solution, Subproblem, SubproblemSolver};
use trustopt::{Error, Iteration, Minimize, Scaling, Verdict, minimize};

use crate::support::functions::{exact_rosenbrock, rosenbrock, rosenbrock_gradient, rosenbrock_hessian};

#[test]
fn a_callback_sees_each_iteration_and_the_true_ratio() {
    let (mut from, mut numbers, mut uphill) = ([-1.2, 1.0], Vec::new(), 0);
    let watch = |now: &Iteration| {
        numbers.push(now.number());
        assert_eq!((now.cost(), now.gradient()), (rosenbrock(now.x()), &rosenbrock_gradient(now.x())[..]));
        assert_eq!(now.accepted(), now.x() != from);
        let (s, g, h) = ([0, 1].map(|i| now.x()[i] - from[i]), rosenbrock_gradient(&from), rosenbrock_hessian(&from));
        let predicted: f64 = (0..2).map(|i| -s[i] * (g[i] + (h[i][0] * s[0] + h[i][1] * s[1]) / 2.0)).sum();
        if now.cost() > rosenbrock(&from) {
            assert!((now.ratio() * predicted / (rosenbrock(&from) - now.cost()) - 1.0).abs() < 1e-8, "{now}");
            uphill += 1;
        }
        from.copy_from_slice(now.x());
    };
    let report = exact_rosenbrock().on_iteration(watch).run().unwrap();
    assert_eq!(report, exact_rosenbrock().run().unwrap());
    assert!(uphill > 0 && numbers.into_iter().eq(1..=report.iterations()));
}

#[test]
fn a_callback_stops_a_run_at_its_best_point_but_hides_no_verdict() {
    let whole = exact_rosenbrock().run().unwrap();
    for last in 1..=whole.iterations() {
        let mut least = f64::INFINITY;
        let problem =
            exact_rosenbrock().on_iteration(|now| if now.number() == last { Break(()) } else { Continue(()) });
        let report = problem.on_iteration(|now| least = least.min(now.cost())).run().unwrap();
        assert_eq!((report.iterations(), report.cost()), (last, least));
        assert_eq!(report.verdict(), if report == whole { Verdict::Converged } else { Verdict::Interrupted });
        assert_eq!(report == whole, last == whole.iterations());
    }
}

struct Failing;

impl<I: State> Observe<I> for Failing {
    fn observe_iter(&mut self, _: &I, _: &KV) -> Result<(), argmin::Error> {
        Err(Own.into())
    }
}

#[test]
fn every_error_keeps_its_type_and_is_the_source() {
    let failing = [
        exact_rosenbrock().with_observer(Failing, ObserverMode::Always),
        exact_rosenbrock().on_iteration(|_| Err::<(), _>(Own)),
        exact_rosenbrock().gradient(|x| if x[0] == -1.2 { Ok(rosenbrock_gradient(x)) } else { Err(Own) }),
    ];
    for problem in failing {
        let failure = problem.run().unwrap_err();
        assert!(failure.source().unwrap().is::<Own>() && failure.best().is_some());
        assert!(failure.into_cause().downcast::<Own>().is_ok());
    }
    assert!(exact_rosenbrock().with_initial_radius(-1.0).run().unwrap_err().source().unwrap().is::<Error>());
}

/// The table is written past the test harness, so the test runs itself again.
#[test]
fn one_call_prints_an_aligned_table() {
    if std::env::var_os("TABLE_CHILD").is_some() {
        return drop(exact_rosenbrock().print_progress().run());
    }
    let mut child = std::process::Command::new(std::env::current_exe().unwrap());
    let table = child.arg("one_call_prints_an_aligned_table").env("TABLE_CHILD", "1").output().unwrap().stderr;
    let (table, report) = (String::from_utf8(table).unwrap(), exact_rosenbrock().run().unwrap());
    let lines: Vec<_> = table.lines().collect();
    assert_eq!(lines.len() as u64, report.iterations() + 2, "{table}");
    assert!(lines[1].contains("2.4200000000e1") && lines.iter().all(|line| line.len() == lines[0].len()), "{table}");
}

#[test]
fn a_run_from_another_start_is_that_of_a_fresh_set_up() {
    type SetUp = fn([f64; 2]) -> Minimize<'static, [f64; 2]>;
    let set_ups: [SetUp; 4] = [
        |start| minimize(rosenbrock, start).with_scaling(Scaling::TypicalSizes(vec![1.0, 3.0])),
        |start| minimize(|x| (rosenbrock(x), rosenbrock_gradient(x)), start).with_max_evaluations(20),
        |start| minimize(rosenbrock, start).hessian(rosenbrock_hessian).with_solver(MoreSorensen::new()),
        |start| minimize(rosenbrock, start).subject_to(|x| [x[0].hypot(x[1]) - 1.0]),
    ];
    for set_up in set_ups {
        let mut shared = set_up([9.0, 9.0]);
        for start in [[-1.2, 1.0], [3.0, -4.0], [f64::NAN, 0.0], [-1.2, 1.0]] {
            assert_eq!(shared.run_from(start).ok(), set_up(start).run().ok());
        }
        assert_eq!(shared.run().unwrap().into_x(), *set_up([9.0, 9.0]).run().unwrap().x());
    }
}

const TIMEOUT: Duration = Duration::from_millis(200);

#[test]
fn a_timeout_ends_a_subproblem_that_needs_many_products() {
    let (products, weight) = (Cell::new(0), |i: usize| 1.01_f64.powi(i as i32));
    let gradient = |x: &[f64]| x.iter().enumerate().map(|(i, x)| weight(i) * x - 1.0).collect::<Vec<_>>();
    let cost = |x: &[f64]| x.iter().enumerate().map(|(i, x)| (weight(i) * x / 2.0 - 1.0) * x).sum::<f64>();
    let set_up = || {
        minimize(cost, vec![0.0; 1000]).gradient(gradient).with_max_iters(0).hessian_product(|_, v, out| {
            (0..v.len()).for_each(|i| out[i] = weight(i) * v[i]);
            if products.replace(products.get() + 1) == 20 {
                sleep(TIMEOUT);
            }
        })
    };
    assert!(set_up().run().is_ok() && products.take() > 100);
    let report = set_up().with_timeout(TIMEOUT).run().unwrap();
    assert_eq!((report.exhausted(), report.evaluations().hessian_products), (Some(Budget::Time), products.get()));
    assert!(products.get() <= 21 && report.cost() == 0.0, "{report}");
}

/// Lets the time pass, and then holds every built-in solver to the deadline.
struct Late;

impl SubproblemSolver for Late {
    fn name(&self) -> &str {
        "late"
    }

    fn solve_with(&mut self, problem: &Subproblem, request: &Request) -> Result<Solution, Error> {
        sleep(TIMEOUT);
        for mut solver in Builtin::all() {
            assert!(solver.solve_with(problem, request).is_err(), "{}", solver.name());
        }
        Solution::new(problem, vec![0.0; problem.dim()])
    }
}

#[test]
fn a_timeout_reaches_the_solvers_of_a_stored_hessian_and_no_verdict_rests_on_their_answer() {
    let bowl = minimize(|x| (x[0] * x[0] + x[1] * x[1], [2.0 * x[0], 2.0 * x[1]]), [1.0, 1.0]);
    let bowl = bowl.hessian(|_| SymmetricMatrix::from_diagonal(&[2.0, 2.0]));
    let report = bowl.with_solver(Late).with_timeout(TIMEOUT).run().unwrap();
    assert_eq!((report.exhausted(), report.iterations(), report.fallbacks()), (Some(Budget::Time), 0, 0));
    assert!(exact_rosenbrock().with_timeout(Duration::MAX).run().unwrap().converged());
}

#[cfg(feature = "serde")]
#[test]
fn a_saved_report_reads_back_the_same() {
    let circle = |x: &[f64]| [x[0].hypot(x[1]) - 1.0];
    for problem in [exact_rosenbrock(), exact_rosenbrock().with_max_iters(2), exact_rosenbrock().subject_to(circle)] {
        let report = problem.run().unwrap();
        let mut saved = serde_json::to_value(&report).unwrap();
        assert_eq!(saved["counts"]["iterations"], report.iterations());
        assert_eq!(serde_json::from_str::<trustopt::Report<[f64; 2]>>(&saved.to_string()).unwrap(), report);
        saved["version"] = 99.into();
        assert!(serde_json::from_value::<trustopt::Report<[f64; 2]>>(saved).unwrap_err().to_string().contains("99"));
    }
}
