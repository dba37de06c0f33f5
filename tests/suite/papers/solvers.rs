//! The five solvers on problems with known answers.

use fastrand::Rng;
use trustopt::Error;
use trustopt::subproblem::{
    Builtin, LinearTime, Request, Solution, Spectral, Status, SubproblemSolver, definite_multiplier, verify,
};

use super::assert_none;
use crate::support::owned::{Bound, FORMS, Form, Owned, cases};
use crate::support::random::{Planted, degenerate, planted};

pub(super) const NAMES: [&str; 5] = ["rendl-wolkowicz", "cgb", "minimax", "minimax-armijo", "linear-time"];

/// The cases without a definite combination or a strictly feasible point.
const OUTSIDE: [&str; 10] = [
    "unbounded-along-free-variable",
    "unbounded-no-definite-combination",
    "unbounded-linear-in-common-null-space",
    "infeasible-ball",
    "infeasible-constant",
    "no-strictly-feasible-point",
    "single-multiplier",
    "infimum-not-attained",
    "common-null-space",
    "multiplier-fixed-by-common-null-space",
];

fn takes_form(name: &str, problem: &Owned) -> bool {
    match (name, &problem.bound) {
        ("rendl-wolkowicz", Bound::General { .. }) => false,
        ("linear-time", Bound::Region { sphere, .. }) => !sphere,
        ("linear-time", Bound::General { lower, upper, .. }) => lower.is_finite() != upper.is_finite(),
        _ => true,
    }
}

/// Solves, and has `verify` confirm a claim of `optimal`.
fn solve(solver: &mut dyn SubproblemSolver, problem: &Owned, form: Form, request: &Request) -> Result<Solution, Error> {
    problem.with(form, |problem| {
        let solution = solver.solve_with(problem, request)?;
        assert!(solution.status() == Status::Approximate || verify(problem, &solution)?.holds(), "{problem:?}");
        Ok(solution)
    })
}

fn check_cases(name: &str, mut solver: Builtin) {
    let mut faults = Vec::new();
    for (case, form) in cases().iter().zip(FORMS.into_iter().cycle()) {
        let is_outside = OUTSIDE.contains(&case.name.as_str()) || !takes_form(name, &case.problem);
        let fault = match solve(&mut solver, &case.problem, form, &Request::new()) {
            Err(Error::Assumption { .. }) if is_outside => None,
            Err(error) => Some(error.to_string()),
            Ok(solution) if is_outside => Some(format!("not refused: {}", solution.status())),
            Ok(solution) => {
                let spent = name.starts_with("minimax") && solution.work().products >= 200_000;
                let may_fall_short = name == "linear-time" || (spent && case.name.contains("near-hard"));
                let expected = case.expect["value"].as_f64().unwrap();
                let near = (solution.value() - expected).abs() <= if spent { 1e-5 } else { 1e-8 } * expected.abs();
                let feasible = case.problem.violation(solution.x()) <= 1e-12;
                case.fault(&solution, 1e-8)
                    .filter(|_| !(may_fall_short && near && feasible))
                    .map(|fault| format!("{fault}, value {} for {expected}, {}", solution.value(), solution.work()))
            }
        };
        faults.extend(fault.map(|fault| format!("{name} on {} {form:?}: {fault}", case.name)));
    }
    assert_none(faults);
}

#[test]
fn each_solves_the_cases_within_its_assumptions_and_refuses_the_rest() {
    NAMES[..4].iter().for_each(|name| check_cases(name, name.parse().unwrap()));
    check_cases("linear-time", LinearTime::new().with_epsilon(1e-8).into());
}

/// Returns how many of the problems were solved to `optimal`, and how many were taken.
fn check_planted(name: &str, max_dim: usize, count: u64, rescaled: bool) -> [u64; 2] {
    let (mut solver, mut counts): (Builtin, _) = (name.parse().unwrap(), [0, 0]);
    let first_order = name.starts_with("minimax");
    let request = if first_order { Request::new().with_max_products(10_000) } else { Request::new() };
    let faults = (0..count).filter_map(|seed| {
        let Planted { problem, value, size } = planted(seed, max_dim, seed % 2 == 0 || name == "rendl-wolkowicz");
        let rng = &mut Rng::with_seed(!seed);
        let factors = [70, 150, 150].map(|range| 10f64.powi(if rescaled { rng.i32(-range..=range) } else { 0 }));
        let (problem, value, size) = (problem.rescaled(factors), value * factors[1], size * factors[1]);
        let solution = match solve(&mut solver, &problem, FORMS[seed as usize % 3], &request) {
            Err(Error::Assumption { .. }) if !takes_form(name, &problem) => return None,
            Err(Error::Assumption { .. }) if problem.with(Form::Dense, definite_multiplier) == Ok(None) => return None,
            Err(error) => return Some(format!("{name}, seed {seed}: {error}")),
            Ok(solution) => solution,
        };
        let optimal = solution.status() == Status::Optimal;
        counts = [counts[0] + u64::from(optimal), counts[1] + 1];
        let allowed = match name {
            "linear-time" => 1e-6 * value.abs() + 1e-9 * size,
            _ if optimal || size == 0.0 => 1e-8 * size,
            _ if first_order && solution.work().products >= 10_000 => 1e-2 * size,
            _ => -1.0,
        };
        let error = (problem.value(solution.x()) - value).abs();
        let bounded = optimal || solution.lower_bound().is_none_or(|bound| bound <= value + 1e-10 * size);
        (!(error <= allowed && bounded && problem.violation(solution.x()) <= 1e-10)).then(|| {
            let (n, status, work) = (solution.x().len(), solution.status(), solution.work());
            format!("{name}, seed {seed}: n {n}, {status}, error {:e}, bounded {bounded}, {work}", error / size)
        })
    });
    assert_none(faults);
    assert!(counts[1] >= count / 3);
    counts
}

#[test]
fn rendl_wolkowicz_finds_planted_optima() {
    for (max_dim, count, rescaled) in [(8, 2000, false), (8, 1000, true), (50, 150, false), (300, 20, false)] {
        check_planted("rendl-wolkowicz", max_dim, count, rescaled);
    }
}

#[test]
fn cgb_finds_planted_optima() {
    for (max_dim, count, rescaled) in [(8, 2000, false), (8, 1000, true), (50, 150, false), (300, 20, false)] {
        check_planted("cgb", max_dim, count, rescaled);
    }
}

#[test]
fn the_minimax_solvers_find_planted_optima_or_spend_their_budget() {
    for (name, rescaled) in [("minimax", false), ("minimax-armijo", true)] {
        let [optimal, taken] = check_planted(name, 8, 600, rescaled);
        assert!(optimal * 10 >= taken * 7, "{name}: {optimal} of {taken}");
    }
}

#[test]
fn linear_time_keeps_the_guarantee_of_theorem_4_1() {
    check_planted("linear-time", 8, 400, false);
    check_planted("linear-time", 8, 200, true);
    check_planted("linear-time", 60, 20, false);
}

#[test]
fn a_degenerate_problem_gets_the_right_value_or_a_typed_refusal() {
    let mut solved = 0;
    let faults = (0..1500).flat_map(|seed| {
        let problem = degenerate(seed);
        let exact = problem.with(Form::Dense, |problem| Spectral::new().solve(problem));
        NAMES.map(|name| {
            let request = Request::new().with_max_products(50_000);
            match solve(&mut name.parse::<Builtin>().unwrap(), &problem, Form::Dense, &request) {
                Err(Error::Assumption { .. }) => None,
                Err(error) => Some(format!("{name}, seed {seed}: {error}")),
                Ok(found) => {
                    solved += 1;
                    let Ok(exact) = &exact else { return Some(format!("{name}, seed {seed}: not refused")) };
                    let tolerance = if name == "linear-time" { 1e-6 } else { 1e-8 };
                    let near = (found.value() - exact.value()).abs() <= tolerance * (1.0 + exact.value().abs());
                    (!near || exact.status() != Status::Optimal).then(|| {
                        let (status, value) = (found.status(), found.value());
                        format!(
                            "{name}, seed {seed}: {status} {value}, not {} {} {}",
                            exact.status(),
                            exact.value(),
                            exact.case()
                        )
                    })
                }
            }
        })
    });
    assert_none(faults.flatten());
    assert!(solved > 1000, "{solved}");
}
