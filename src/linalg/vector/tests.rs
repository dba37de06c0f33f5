use super::*;

#[test]
fn norm_survives_extreme_scales() {
    for size in [1e-200, 1.0, 1e200] {
        assert!((norm(&[3.0 * size, 4.0 * size]) / (5.0 * size) - 1.0).abs() < 1e-15);
    }
    assert!(max_abs(&[1.0, f64::NAN, f64::INFINITY]).is_nan());
}

#[test]
fn sums_cover_blocks_and_tails() {
    for n in [0, 1, 15, 16, 17, 3000] {
        let x: Vec<f64> = (1..=n).map(f64::from).collect();
        let squares = f64::from(n) * f64::from(n + 1) * f64::from(2 * n + 1) / 6.0;
        assert_eq!(dot(&x, &x), squares);
        assert_eq!(axpy_dot(2.0, &x, &mut x.clone(), Some(&x)), 3.0 * squares);
    }
}
