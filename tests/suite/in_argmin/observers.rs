//! What observers and the log are told.

use std::cell::RefCell;

use argmin_observer_slog::SlogLogger;
use trustopt::argmin::core::Executor;
use trustopt::argmin::core::observers::ObserverMode;
use trustopt::method::ScaledTrustRegion;

use super::{Recorder, executor, report_of};
use crate::support::functions::exact_rosenbrock;
use crate::support::posed::{posed, whole};

#[test]
fn an_observer_can_follow_each_decision() {
    for name in ["rosenbrock", "hs7"] {
        let recorder = Recorder::default();
        let executor = Executor::new(whole(name), ScaledTrustRegion::new().with_initial_radius(100.0))
            .configure(|state| state.param(posed(name).start()))
            .add_observer(recorder.clone(), ObserverMode::Always);
        let report = report_of(&executor.run().unwrap());
        let [objective, radius, step, ratio, accepted, violation] =
            ["objective", "radius", "step_norm", "ratio", "accepted", "violation"].map(|key| recorder.column(key));
        assert_eq!(radius.len() as u64, report.iterations());
        assert_eq!(accepted.iter().filter(|&&taken| taken == 0.0).count() as u64, report.rejections());
        assert!(report.rejections() > 0, "{name}");
        for k in 1..radius.len() - 1 {
            assert!(accepted[k] == 1.0 || ratio[k] <= 0.0);
            if name == "rosenbrock" && objective[k] != objective[k - 1] {
                assert_eq!(ratio[k] > 0.0, objective[k] < objective[k - 1]);
            }
            assert!(accepted[k] == 1.0 || (objective[k] == objective[k - 1] && radius[k + 1] < radius[k]));
            assert!(step[k] > 0.0);
        }
        let last = ["objective", "gradient_norm", "violation"].map(|key| recorder.column(key).pop().unwrap());
        assert_eq!(last, [report.cost(), report.gradient_norm(), report.violation()]);
        for (k, cost) in recorder.costs().into_iter().enumerate() {
            assert!(if cost.is_finite() { cost == objective[k] && violation[k] < 1e-8 } else { violation[k] > 0.0 });
        }
        let work = report.work();
        let totals = [
            ("inner_iterations", work.iterations),
            ("products", work.products),
            ("factorizations", work.factorizations),
        ];
        for (key, total) in totals {
            assert!((1..=total).contains(&(recorder.column(key).iter().sum::<f64>() as u64)), "{name} {key}");
        }
    }
}

#[test]
fn the_builder_takes_observers_too() {
    let (always, sometimes) = (Recorder::default(), Recorder::default());
    let problem = exact_rosenbrock().with_observer(always.clone(), ObserverMode::Always);
    let report = problem.with_observer(sometimes.clone(), ObserverMode::Every(5)).run().unwrap();
    assert_eq!(always.costs().len() as u64, report.iterations());
    assert_eq!(sometimes.costs(), always.costs().into_iter().step_by(5).collect::<Vec<_>>());
}

/// The logger writes past the test harness, so the test runs itself again with its error stream in a file.
#[test]
fn slog_prints_every_value() {
    if std::env::var_os("SLOG_CHILD").is_some() {
        executor(whole("hs39"), vec![2.0; 4]).add_observer(SlogLogger::term(), ObserverMode::Always).run().unwrap();
        return;
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut child = std::process::Command::new(std::env::current_exe().unwrap());
    child.arg("slog_prints_every_value").env("SLOG_CHILD", "1").stderr(file.reopen().unwrap());
    assert!(child.output().unwrap().status.success());
    let report = report_of(&executor(whole("hs39"), vec![2.0; 4]).run().unwrap());
    let text = std::fs::read_to_string(file.path()).unwrap();
    for key in ["radius", "ratio", "step_norm", "gradient_norm", "violation", "accepted", "products", "factorizations"]
    {
        assert_eq!(text.matches(&format!(" {key}: ")).count() as u64, 1 + report.iterations(), "{key}\n{text}");
    }
    assert!(text.lines().last().unwrap().contains(&format!("objective: {}", report.cost())), "{text}");
}

thread_local! {
    /// The lines logged by this test, while it listens.
    static LINES: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
}

struct Listener;

impl log::Log for Listener {
    fn enabled(&self, _: &log::Metadata) -> bool {
        LINES.with_borrow(Option::is_some)
    }

    fn log(&self, record: &log::Record) {
        LINES.with_borrow_mut(|lines| lines.iter_mut().for_each(|lines| lines.push(record.args().to_string())));
    }

    fn flush(&self) {}
}

#[test]
fn the_log_is_an_aligned_table() {
    log::set_logger(&Listener).unwrap();
    log::set_max_level(log::LevelFilter::Info);
    let column_ends = |line: &str| {
        let padded = format!("{line} ").into_bytes();
        (0..line.len()).filter(|&k| padded[k] != b' ' && padded[k + 1] == b' ').collect::<Vec<_>>()
    };
    let runs: [fn() -> u64; 3] = [
        || report_of(&executor(whole("hs39"), vec![2.0; 4]).run().unwrap()).iterations(),
        || trustopt::minimize(|x| x[0] - x[0].ln(), [30.0]).run().unwrap().iterations(),
        || trustopt::minimize(|x| -1e-150 * x[0].cos(), [1.0]).run().unwrap().iterations(),
    ];
    for run in runs {
        LINES.set(Some(Vec::new()));
        let (iterations, lines) = (run(), LINES.take().unwrap());
        assert_eq!(lines.len() as u64, iterations + 2);
        assert!(lines[0].contains("radius") && column_ends(&lines[0]).len() == 10);
        assert!(lines.iter().all(|line| column_ends(line) == column_ends(&lines[0])), "{}", lines.join("\n"));
    }
}
