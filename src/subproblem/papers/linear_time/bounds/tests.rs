use super::*;
use crate::linalg::SymmetricMatrix;
use crate::linalg::vector::{ldexp, randomize};
use crate::subproblem::frame::Scaling;
use crate::subproblem::{Request, Spectral, Subproblem, SubproblemSolver};

/// Theorems 3.2 and 3.4, and the bound on the multiplier in Lemma 2.5.
fn assert_brackets(problem: &Subproblem<'_>) {
    let exact = Spectral::new().solve(problem).unwrap();
    let checked = Scaling::default().enter(problem, &Request::new(), |unit, exponents| {
        let bounds = Bounds::new(&mut Oracle::new(unit, u64::MAX), 1e-6)?;
        let (value, slack) = (ldexp(exact.value(), -exponents.objective), 1.0 + 1e-12);
        assert!(bounds.lower <= value && value <= bounds.upper + 1e-12 * value.abs());
        assert!(norm(&unit.point_from_user(exact.x())) <= slack * bounds.reach(unit));
        assert!(unit.multiplier_from_user(exact.multiplier().unwrap()).abs() <= slack * bounds.multiplier_bound());
        Ok(())
    });
    checked.unwrap();
}

#[test]
fn bounds_bracket_the_optimum_its_length_and_its_multiplier() {
    for seed in 0..200 {
        let [definite, beta, a, b] = [0, 1, 2, 3].map(|k| {
            let mut entries = Vec::new();
            randomize(4 * seed + k, 20, &mut entries);
            entries
        });
        let hessian = SymmetricMatrix::from_diagonal(&sum(&sum(&[1.01; 20], 1.0, &definite), -2.0, &beta)).unwrap();
        let constraint = SymmetricMatrix::from_diagonal(&beta).unwrap();
        assert_brackets(&Subproblem::general(&hessian, &a, &constraint, &b, ..=10.0 * a[0]));
        assert_brackets(&Subproblem::ball(&hessian, &a, 1.1 + b[0]));
    }
}

#[test]
fn the_lower_bound_holds_where_line_4_as_printed_fails() {
    let [a, b] = [[2.0, 2.0], [-2.0, 2.0]].map(|entries| SymmetricMatrix::from_diagonal(&entries).unwrap());
    assert_brackets(&Subproblem::general(&a, &[0.0; 2], &b, &[0.0; 2], ..=-1.0));
}
