use nalgebra::DVector;

use super::*;
use crate::linalg::MatrixFree;

#[test]
fn singular_values_are_found_far_below_the_root_of_the_rounding() {
    let mut random = fastrand::Rng::with_seed(2);
    for n in [2, 5, 8, 9, 30] {
        let [left, right] = [(); 2].map(|()| DMatrix::from_fn(n, n, |_, _| random.f64() - 0.5).qr().q());
        let singular = DVector::from_fn(n, |i, _| 1e-12_f64.powf(1.0 - i as f64 / (n - 1) as f64));
        let root = left * DMatrix::from_diagonal(&singular) * right;
        let square = MatrixFree::new(n, |v, out| {
            out.copy_from_slice(root.tr_mul(&(&root * DVector::from_column_slice(v))).as_slice());
        });
        let mut values = Spectrum::new(&square).unwrap().values;
        values.sort_by(f64::total_cmp);
        assert!(values.iter().zip(&singular).all(|(value, exact)| (value.sqrt() - exact).abs() < 1e-14), "{n}");
    }
}
