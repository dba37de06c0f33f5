use nalgebra::DMatrix;

use super::*;

#[test]
fn the_factor_is_right_whatever_lies_around_the_triangle() {
    let mut random = fastrand::Rng::with_seed(1);
    for n in (9..=26).chain([SMALL]) {
        let (root, length) = (DMatrix::from_fn(n, n, |_, _| random.f64() - 0.5), column_length(n).unwrap());
        let mut matrix = &root * root.transpose() + DMatrix::identity(n, n);
        let padded = |matrix: &DMatrix<f64>| {
            DMatrix::from_fn(length, n, |i, j| if (j..n).contains(&i) { matrix[(i, j)] } else { f64::NAN })
        };
        let mut factor = padded(&matrix);
        assert!(factorize(n, factor.as_mut_slice()));
        let mut ones = matrix.column_sum();
        solve(factor.as_slice(), ones.as_mut_slice());
        assert!(ones.iter().all(|one| (one - 1.0).abs() < 1e-12), "{n}");
        let factor = factor.rows(0, n).lower_triangle();
        assert!((&factor * factor.transpose() - &matrix).norm() <= 1e-14 * matrix.norm(), "{n}");
        matrix[(n - 1, n - 1)] -= 1.001 * factor[(n - 1, n - 1)].powi(2);
        assert!(!factorize(n, padded(&matrix).as_mut_slice()), "{n}");
    }
}
