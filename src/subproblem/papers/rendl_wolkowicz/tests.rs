//! The paper's example and its theorems on `D(t)`.

use super::*;
use crate::linalg::SymmetricMatrix;
use crate::linalg::vector::{ldexp, randomize};
use crate::subproblem::frame::Scaling;
use crate::subproblem::{Request, Spectral, Subproblem, SubproblemSolver};

/// In Example 2, `k` peaks at the corner `t₀ = d(−1) = −1/2` with `μ* = −3/2`, where `z/y₀ = (1/2, 0)`.
#[test]
fn example_2_has_the_corner_of_lemma_15() {
    let hessian = SymmetricMatrix::from_diagonal(&[1.0, -1.0]).unwrap();
    let problem = Subproblem::ball(&hessian, &[-1.0, 0.0], 1.0);
    let samples = Scaling::default().enter(&problem, &Request::new(), |unit, exponents| {
        let (scale, mut oracle) = (ldexp(1.0, -exponents.multiplier()), Oracle::new(unit, u64::MAX));
        let lowest = Lowest { value: -scale, residual: 0.0, floor: None, vector: Direction::new(unit, vec![0.0, 1.0]) };
        let mut parametric = Parametric::new(unit, unit.radius.unwrap(), 1e-8);
        Ok([-2.0, -0.5 - 1e-12, 0.0].map(|t| {
            let sample = parametric.sample(&mut oracle, t * scale, &lowest);
            (2.0 * sample.value / scale - t, sample.y0, sample.z.v[0])
        }))
    });
    let [before, corner, past] = samples.unwrap();
    assert!((corner.0 + 1.5).abs() < 1e-10 && (corner.2 / corner.1 - 0.5).abs() < 1e-10);
    assert!((2.0 * problem.value(&[corner.2 / corner.1, 0.0]).unwrap() + 0.75).abs() < 1e-10);
    assert!(before.0 < -1.5 && before.1 > corner.1);
    assert!((past.0 + 2.0).abs() < 1e-12 && past.1 < 1e-12);
}

/// Lemmas 13 and 17, (37), and Theorem 14.
#[test]
fn y0_falls_through_its_target_within_the_bracket_and_each_eigenvector_solves_a_sphere() {
    for seed in 0..50 {
        let [entries, gradient] = [0, 1].map(|k| {
            let mut entries = Vec::new();
            randomize(2 * seed + k, 10, &mut entries);
            entries
        });
        let first = (0..10).min_by(|&i, &j| entries[i].total_cmp(&entries[j])).unwrap();
        let hessian = SymmetricMatrix::from_diagonal(&entries).unwrap();
        let optimum = |radius| Spectral::new().solve(&Subproblem::sphere(&hessian, &gradient, radius)).unwrap().value();
        let problem = Subproblem::sphere(&hessian, &gradient, 3.0);
        let samples = Scaling::default().enter(&problem, &Request::new(), |unit, exponents| {
            let (scale, mut oracle) = (ldexp(1.0, -exponents.multiplier()), Oracle::new(unit, u64::MAX));
            let vector = Direction::new(unit, (0..10).map(|i| f64::from(i == first)).collect());
            let lowest = Lowest { value: scale * entries[first], residual: 0.0, floor: None, vector };
            let parametric = Parametric::new(unit, unit.radius.unwrap(), 1e-12);
            let ([low, high], dual) = lowest.initial_bounds(norm(&parametric.c));
            assert!(dual / scale <= 2.0 * optimum(3.0) / 9.0);
            Ok([low, low.midpoint(high), high].map(|t| parametric.eigenpair(&mut oracle, t, &[1.0; 11], |_| 0.0)))
        });
        let samples = samples.unwrap();
        assert!(samples[0].y0 > FRAC_1_SQRT_2 && samples[2].y0 < FRAC_1_SQRT_2);
        assert!(samples.is_sorted_by(|first, second| first.y0 > second.y0));
        for Sample { y0, z, .. } in samples {
            let x: Vec<f64> = z.v.iter().map(|z| 3.0 * z / y0).collect();
            assert!((problem.value(&x).unwrap() / optimum(norm(&x)) - 1.0).abs() < 1e-9);
        }
    }
}
