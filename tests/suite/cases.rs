//! The small subproblems with exact answers, in every form of storage.

use trustopt::subproblem::{Builtin, LocalMethod, Request, Status, SubproblemSolver, local_minimizer_with};

use crate::support::assert_none;
use crate::support::owned::{Bound, Case, FORMS, Form, cases, cases_in_units};

fn check(solver: &str, expected_count: usize, chosen: impl Fn(&Case) -> bool) {
    let mut solver: Builtin = solver.parse().unwrap();
    let cases: Vec<Case> = cases().into_iter().filter(chosen).collect();
    assert_eq!(cases.len(), expected_count);
    let mut faults = Vec::new();
    for (case, form) in cases.iter().flat_map(|case| FORMS.map(|form| (case, form))) {
        let fault = case.problem.solve(&mut solver, form).map_or_else(Some, |solution| case.fault(&solution, 1e-8));
        faults.extend(fault.map(|fault| format!("{} {form:?}: {fault}", case.name)));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

fn is_region(case: &Case) -> bool {
    matches!(case.problem.bound, Bound::Region { .. })
}

#[test]
fn auto_solves_all() {
    check("auto", 152, |_| true);
}

#[test]
fn spectral_solves_all() {
    check("spectral", 152, |_| true);
}

#[test]
fn subspace_solves_all() {
    check("subspace", 152, |_| true);
}

#[test]
fn more_sorensen_solves_every_region() {
    check("more-sorensen", 59, is_region);
}

#[test]
fn gltr_solves_every_region() {
    check("gltr", 59, is_region);
}

#[test]
fn auto_and_spectral_solve_all_in_other_units() {
    let (cases, mut faults) = (cases_in_units(), Vec::new());
    assert_eq!(cases.len(), 181);
    for (name, case) in ["auto", "spectral"].into_iter().flat_map(|name| cases.iter().map(move |case| (name, case))) {
        for form in FORMS {
            let outcome = case.problem.solve(&mut name.parse::<Builtin>().unwrap(), form);
            let fault = outcome.map_or_else(Some, |solution| case.fault(&solution, 1e-8));
            faults.extend(fault.map(|fault| format!("{name} on {} {form:?}: {fault}", case.name)));
        }
    }
    assert_none(faults);
}

#[test]
fn no_solver_has_a_wrong_status_in_other_units() {
    let (cases, mut faults) = (cases_in_units(), Vec::new());
    for mut solver in Builtin::all() {
        for (case, form) in cases.iter().zip(FORMS.into_iter().cycle()) {
            let request = Request::new().with_max_products(5000);
            let outcome = case.problem.with(form, |problem| solver.solve_with(problem, &request));
            let claim = outcome.ok().filter(|solution| solution.status() != Status::Approximate);
            let fault = claim.and_then(|solution| case.fault(&solution, 1e-8));
            faults.extend(fault.map(|fault| format!("{} on {} {form:?}: {fault}", solver.name(), case.name)));
        }
    }
    assert_none(faults);
}

#[test]
fn the_search_for_a_local_minimizer_ends_on_a_repeated_eigenvalue() {
    let case = cases_in_units().into_iter().find(|case| case.name == "local/repeated-eigenvalue").unwrap();
    for method in [LocalMethod::Auto, LocalMethod::Pencil, LocalMethod::MatrixFree] {
        let local = case.problem.with(Form::Dense, |problem| local_minimizer_with(problem, method)).unwrap();
        assert_eq!(local.minimizer().is_some(), !case.expect["local_value"].is_null(), "{local}");
        let expected = case.expect["local_value"].as_f64();
        assert!(
            local.minimizer().zip(expected).is_none_or(|(found, value)| (found.value() / value - 1.0).abs() < 1e-8)
        );
    }
}
