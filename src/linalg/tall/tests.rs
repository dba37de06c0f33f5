use super::*;

#[test]
fn both_match_the_plain_product() {
    let mut random = fastrand::Rng::with_seed(1);
    for (m, n, weighted) in [(1, 1, false), (3, 5, true), (40, 4, false), (700, 13, true), (1100, 3, false)] {
        let matrix = DMatrix::from_fn(m, n, |_, j| if j == 2 { 0.0 } else { random.f64() - 0.5 });
        let roots: Vec<f64> = (0..if weighted { m } else { 0 }).map(|_| random.f64()).collect();
        let scaled = matrix.map_with_location(|i, _, entry| entry * roots.get(i).unwrap_or(&1.0));
        let (expected, factor) = (scaled.tr_mul(&scaled), triangular_factor(&matrix, &roots));
        assert!((DMatrix::from_vec(n, n, gram(&matrix, &roots)) - &expected).norm() <= 1e-13 * expected.norm());
        assert!((factor.tr_mul(&factor) - &expected).norm() <= 1e-13 * expected.norm());
    }
}
