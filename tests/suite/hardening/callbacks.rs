//! Callbacks that go wrong in the middle of a run.

use std::cell::Cell;
use std::fmt::Error as Refusal;

use trustopt::linalg::SymmetricMatrix;
use trustopt::method::{Report, Scaling, Verdict};
use trustopt::model::HessianEstimate;
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::{Error, Failure, minimize};

use crate::support::assert_none;
use crate::support::functions::exact_rosenbrock;
use crate::support::posed::{posed, sparse};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Harm {
    Value(f64),
    Longer,
    Empty,
    Refuse,
}

const CALLBACKS: [&str; 7] = ["cost", "gradient", "hessian", "constraints", "jacobian", "constraint_hessian", "metric"];

/// Harms the answers of one callback, in a range of its calls.
#[derive(Debug)]
struct Saboteur {
    callback: &'static str,
    calls: std::ops::Range<u32>,
    harm: Harm,
    count: Cell<u32>,
}

impl Saboteur {
    fn matrix(&self, callback: &str, mut answer: DMatrix<f64>) -> Result<DMatrix<f64>, Refusal> {
        if callback != self.callback || !self.calls.contains(&self.count.replace(self.count.get() + 1)) {
            return Ok(answer);
        }
        let (rows, columns) = answer.shape();
        match self.harm {
            Harm::Value(value) => answer[0] = value,
            Harm::Longer => answer.resize_mut(rows + 1, if rows == columns { rows + 1 } else { columns }, 1.0),
            Harm::Empty => answer = DMatrix::zeros(0, 0),
            Harm::Refuse => return Err(Refusal),
        }
        Ok(answer)
    }

    fn vector(&self, callback: &str, answer: Vec<f64>) -> Result<Vec<f64>, Refusal> {
        Ok(self.matrix(callback, DMatrix::from_vec(answer.len(), 1, answer))?.as_slice().to_vec())
    }

    fn run(&self, name: &str, source: u8) -> Result<Report<Vec<f64>>, Failure<Vec<f64>>> {
        let p = &posed(name).problem;
        let cost = |x: &[f64]| {
            self.vector("cost", vec![p.cost(x)]).map(|answer| answer.first().map_or(p.cost(x), |cost| *cost))
        };
        let hessian = |x: &[f64]| self.matrix("hessian", p.hessian(x));
        let jacobian = |x: &[f64]| self.matrix("jacobian", p.jacobian(x));
        let mut problem = minimize(cost, p.start());
        if source < 5 {
            problem = problem.gradient(|x| self.vector("gradient", p.gradient(x)));
        }
        problem = match source {
            0 => problem.hessian(hessian).metric(|x| self.matrix("metric", DMatrix::identity(x.len(), x.len()))),
            1 => problem.hessian(|x| hessian(x).map(sparse)),
            2 => problem.hessian_product(|x, v, out| {
                let product = self.vector("hessian", (p.hessian(x) * DVector::from_column_slice(v)).data.into())?;
                out.copy_from_slice(product.get(..v.len()).ok_or(Refusal)?);
                Ok::<(), Refusal>(())
            }),
            3 => problem.with_hessian_estimate(HessianEstimate::Sr1),
            4 => problem.with_hessian_estimate(HessianEstimate::Products),
            _ => problem,
        };
        if p.constraint_count() > 0 {
            problem = problem.subject_to(|x| self.vector("constraints", p.constraints(x)));
            problem = match source {
                0 | 2 => problem
                    .jacobian(jacobian)
                    .constraint_hessian(|x, y| self.matrix("constraint_hessian", p.constraint_hessian(x, y))),
                1 => problem.jacobian(|x| jacobian(x).map(sparse)),
                3 | 4 => problem.jacobian(jacobian),
                _ => problem,
            };
        }
        problem.run()
    }

    fn fault(&self, name: &str, source: u8) -> Option<String> {
        let (outcome, problem) = (self.run(name, source), posed(name).problem);
        let struck = self.count.get() > self.calls.start;
        let sane = |report: &Report<Vec<f64>>| {
            let at_optimum = (report.cost() - problem.optimum()).abs() < 1e-6 && report.violation() < 1e-6;
            let truthful = match report.verdict() {
                Verdict::Converged | Verdict::PrecisionLimit => at_optimum,
                verdict => !matches!(verdict, Verdict::Unbounded | Verdict::Infeasible),
            };
            truthful && report.cost() == problem.cost(report.x()) && report.gradient_norm().is_finite()
        };
        let right = match &outcome {
            Ok(report) => sane(report) && !(struck && self.harm == Harm::Refuse),
            Err(failure) => {
                let typed =
                    failure.cause().is::<Refusal>() || (failure.cause().is::<Error>() && self.harm != Harm::Refuse);
                struck && typed && failure.best().is_none_or(sane)
            }
        };
        let outcome =
            outcome.map(|report| (report.verdict(), report.iterations(), report.cost(), report.gradient_norm()));
        (!right).then(|| format!("{name}, source {source}, {self:?}: {outcome:?}"))
    }
}

#[test]
fn a_callback_may_fail_in_any_way_at_any_moment() {
    let values = [f64::NAN, f64::INFINITY, f64::NEG_INFINITY].map(Harm::Value);
    let mut faults = Vec::new();
    for (name, source) in ["himmelblau", "hs7"].into_iter().flat_map(|name| (0..6).map(move |source| (name, source))) {
        for callback in CALLBACKS {
            let idle = Saboteur { callback, calls: 0..0, harm: Harm::Refuse, count: Cell::new(0) };
            assert!(idle.run(name, source).unwrap().converged());
            let total = idle.count.get();
            for first in (0..total).filter(|k| k % total.div_ceil(10) == 0 || k + 3 >= total) {
                for harm in values.into_iter().chain([Harm::Longer, Harm::Empty, Harm::Refuse]) {
                    for calls in [first..first + 1, first..u32::MAX] {
                        // Constraints that have another length throughout are just another problem.
                        if callback == "constraints"
                            && calls == (0..u32::MAX)
                            && [Harm::Longer, Harm::Empty].contains(&harm)
                        {
                            continue;
                        }
                        faults.extend(Saboteur { callback, calls, harm, count: Cell::new(0) }.fault(name, source));
                    }
                }
            }
        }
    }
    assert_none(faults);
}

#[test]
fn a_setting_that_is_not_finite_is_refused() {
    for bad in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
        let problems = [
            ("gradient_tolerance", exact_rosenbrock().with_gradient_tolerance(bad)),
            ("constraint_tolerance", exact_rosenbrock().with_constraint_tolerance(bad)),
            ("initial_radius", exact_rosenbrock().with_initial_radius(bad)),
            ("scaling", exact_rosenbrock().with_scaling(Scaling::TypicalSizes(vec![1.0, bad]))),
            ("matrix", exact_rosenbrock().subject_to_linear([[1.0, bad]], [1.0])),
            ("values", exact_rosenbrock().subject_to_linear([[1.0, 1.0]], [bad])),
            ("start", minimize(|_| 0.0, [1.0, bad])),
        ];
        for (argument, problem) in problems {
            let failure = problem.run().unwrap_err();
            assert!(
                failure.cause().is::<Error>() && failure.to_string().starts_with(&format!("`{argument}`")),
                "{failure}"
            );
        }
    }
}

#[test]
fn an_extreme_setting_gives_a_truthful_verdict() {
    let mut faults = Vec::new();
    for (extreme, constrained) in
        [5e-324, 1e-300, 1e-150, 1e-20, 1e20, 1e150, 1e300, f64::MAX].into_iter().flat_map(|v| [(v, false), (v, true)])
    {
        let problem =
            || if constrained { exact_rosenbrock().subject_to(|x| [x[0] + x[1] - 2.0]) } else { exact_rosenbrock() };
        let matrix = |entries: [f64; 2]| Scaling::Matrix(SymmetricMatrix::from_diagonal(&entries).unwrap());
        let problems = [
            problem().with_initial_radius(extreme),
            problem().with_scaling(matrix([extreme; 2])),
            problem().with_scaling(matrix([extreme, 1.0])),
            problem().with_scaling(matrix([-extreme, 1.0])),
            problem().with_scaling(Scaling::TypicalSizes(vec![extreme.min(1.0), 1.0])),
        ];
        for (k, problem) in problems.into_iter().enumerate() {
            let right = match problem.with_max_iters(300).run() {
                Ok(report) => {
                    let [u, v] = crate::support::functions::rosenbrock_gradient(report.x());
                    let slope = if constrained { (u - v).abs() + report.violation() } else { u.hypot(v) };
                    let truthful = match report.verdict() {
                        Verdict::Converged | Verdict::PrecisionLimit => slope < 1e-2,
                        verdict => matches!(verdict, Verdict::Stalled | Verdict::OutOfBudget),
                    };
                    truthful.then_some(()).ok_or(format!("{} {slope}", report.verdict()))
                }
                Err(failure) => failure.cause().is::<Error>().then_some(()).ok_or(failure.to_string()),
            };
            faults.extend(
                right.err().map(|fault| format!("setting {k} at {extreme:e}, constrained {constrained}: {fault}")),
            );
        }
    }
    assert_none(faults);
}

#[test]
fn constraints_too_large_for_their_form_are_refused_with_the_way_out() {
    let n = 10_000;
    let failure = minimize(|x| (x[0], vec![1.0; x.len()]), vec![1.0; n])
        .subject_to(|x| x[1..].iter().map(|other| other - x[0]).collect::<Vec<_>>())
        .run()
        .unwrap_err();
    assert!(
        matches!(failure.cause().downcast_ref(), Some(Error::TooLarge { remedy, .. }) if remedy.contains("with_jacobian_pattern")),
        "{failure}"
    );
}
