use nalgebra::{DMatrix, DVector};

use super::*;

/// Most diagonal entries are zero, some places repeat, and the largest matrices fill several panels.
#[test]
fn inertia_and_solutions_match_a_dense_eigendecomposition() {
    let (mut random, mut regular) = (fastrand::Rng::with_seed(3), 0);
    for case in 0..300 {
        let dim = 1 + random.u32(..if case % 10 == 0 { 200 } else { 30 });
        let mut places: Places = (0..dim).map(|i| [i, if i % 3 == 0 { i } else { (i + 1) % dim }]).collect();
        places.extend((0..dim * random.u32(..5)).map(|_| [random.u32(..dim), random.u32(..dim)]));
        let values: Vec<f64> = places.iter().map(|_| random.f64() - 0.5).collect();
        let mut dense = DMatrix::<f64>::zeros(dim as usize, dim as usize);
        for (place, value) in places.iter().zip(&values) {
            let [i, j] = place.map(|row| row as usize);
            dense[(i, j)] += value;
            dense[(j, i)] = dense[(i, j)];
        }
        let eigenvalues = dense.symmetric_eigenvalues();
        if eigenvalues.amin() < 1e-7 {
            continue;
        }
        regular += 1;
        let negative = eigenvalues.iter().filter(|&&value| value < 0.0).count();
        let pairs = (1..dim).step_by(3).filter(|i| case % 2 == 0 && i + 1 < dim).map(|i| [i, i + 1]).collect();
        let mut factor = Indefinite::new(Arc::new(Analysis::new(dim as usize, places, pairs).unwrap()));
        let wrong = if negative == 0 { 1 } else { negative - 1 };
        assert_eq!(factor.factorize(&values, wrong, 0.01), Outcome::OtherInertia, "{case}");
        assert_eq!(factor.factorize(&values, negative, 0.01), Outcome::Factorized, "{case}");
        let right = DVector::from_fn(dim as usize, |_, _| random.f64());
        let mut solution = right.clone();
        factor.solve(solution.as_mut_slice());
        assert!((&dense * &solution - right).norm() <= 1e-12 * solution.norm(), "{case}");
    }
    assert!(regular > 200);
}

#[test]
fn tiny_pivots_under_a_dense_row_are_not_all_delayed() {
    let places = (0..1000).flat_map(|i| [[i, i], [1000, i]]).collect();
    let mut factor = Indefinite::new(Arc::new(Analysis::new(1001, places, Vec::new()).unwrap()));
    let values = [1e-6, 1.0].repeat(1000);
    assert_eq!(factor.factorize(&values, 1, 0.01), Outcome::Crowded);
    assert_eq!(factor.factorize(&values, 1, 1e-8), Outcome::Factorized);
}
