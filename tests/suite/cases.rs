//! The 152 small subproblems with exact answers, in every form of storage.

use trustopt::subproblem::Builtin;

use crate::support::owned::{Bound, Case, FORMS, cases};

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
