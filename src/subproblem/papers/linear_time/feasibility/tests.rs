use super::*;

#[test]
fn the_rotation_keeps_the_matrix_and_evens_out_the_form() {
    let form = |u: &[f64], v: &[f64]| 3.0 * u[0] * v[0] - u[1] * v[1] + 0.5 * (u[0] * v[1] + u[1] * v[0]);
    let (first, second) = ([0.8, 0.1], [-0.2, 0.55]);
    let [u, v] = sz_rotation(form, &first, &second);
    assert!((form(&u, &u) - form(&v, &v)).abs() < 1e-15);
    for (i, j) in [(0, 0), (0, 1), (1, 1)] {
        assert!((u[i] * u[j] + v[i] * v[j] - first[i] * first[j] - second[i] * second[j]).abs() < 1e-15);
    }
}
