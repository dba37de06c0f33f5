//! What the report says beside the verdict.

use std::time::Duration;

use trustopt::method::{Budget, Verdict};
use trustopt::{Error, minimize};

use super::jitter;
use crate::support::functions::{exact_rosenbrock, rosenbrock};

#[test]
fn it_names_the_budget_that_ran_out() {
    let budgets = [
        (exact_rosenbrock().with_max_iters(3), Some(Budget::Iterations)),
        (exact_rosenbrock().with_max_evaluations(4), Some(Budget::Evaluations)),
        (exact_rosenbrock().with_timeout(Duration::ZERO), Some(Budget::Time)),
        (exact_rosenbrock(), None),
    ];
    for (problem, budget) in budgets {
        let report = problem.run().unwrap();
        assert_eq!(report.exhausted(), budget);
        assert!(budget.is_none_or(|budget| report.to_string().contains(&format!("ran out of     {budget}"))));
        assert_eq!(report.accuracy().iter().all(|error| error.is_finite()), budget.is_none());
    }
}

#[test]
fn it_names_the_variables_that_the_cost_does_not_determine() {
    type Slope = fn(&[f64]) -> f64;
    let slopes: [(Slope, &[usize]); 3] =
        [(|p| p[1], &[2]), (|p| p[1] + p[2], &[1, 2]), (|p| p[1] * p[2].exp(), &[1, 2])];
    for (slope, undetermined) in slopes {
        let misfit = |p: &[f64], t: f64| p[0] + slope(p) * t - (1.0 + 2.0 * t + (7.0 * t).sin());
        let report =
            minimize(|p| (0..10).map(|t| misfit(p, f64::from(t)).powi(2)).sum::<f64>(), [0.0, 1.0, 1.0]).run().unwrap();
        assert!(report.converged() && report.undetermined() == undetermined, "{report}");
        assert!((0..3).all(|i| report.accuracy()[i].is_infinite() == undetermined.contains(&i)), "{report}");
    }
    // A minimizer whose Hessian is singular is determined all the same.
    let report = minimize(|x| (x[0] - 1.0).powi(4) + (x[0] - x[1]).powi(2), [3.0, -1.0]).run().unwrap();
    assert!(report.converged() && report.undetermined().is_empty(), "{report}");
    assert!(
        (0..2).all(|i| (report.x()[i] - 1.0).abs() <= report.accuracy()[i] && report.accuracy()[i] < 1e-4),
        "{report}"
    );

    let large = minimize(|x| x[1..].iter().map(|x| (x - 1.0).cosh()).sum::<f64>(), vec![0.5; 300])
        .gradient(|x| (0..300).map(|i| if i == 0 { 0.0 } else { (x[i] - 1.0).sinh() }).collect::<Vec<_>>());
    let report = large.run().unwrap();
    assert!(report.converged() && report.undetermined() == [0], "{report}");
}

#[test]
fn noise_that_is_stated_saves_evaluations() {
    let (mut stated, mut measured) = (0, 0);
    for stream in 0..20 {
        let problem = || minimize(move |x| 1.0 + rosenbrock(x) + 1e-6 * jitter(x, stream), [-1.2, 1.0]);
        for (total, problem) in [(&mut stated, problem().with_noise(6e-7, 0.0)), (&mut measured, problem())] {
            let report = problem.run().unwrap();
            assert!(report.verdict() == Verdict::PrecisionLimit && rosenbrock(report.x()) < 1e-5, "{report}");
            assert!((6e-8..3e-6).contains(&report.noise()), "{report}");
            *total += report.evaluations().costs;
        }
    }
    assert!(stated < measured, "{stated} and {measured}");
}

#[test]
fn noise_that_is_negative_or_not_finite_is_refused() {
    for (absolute, relative) in [(-1.0, 0.0), (0.0, f64::NAN), (f64::INFINITY, 0.0)] {
        let failure = exact_rosenbrock().with_noise(absolute, relative).run().unwrap_err();
        assert!(matches!(failure.cause().downcast_ref(), Some(Error::Invalid { argument: "noise", .. })), "{failure}");
    }
}
