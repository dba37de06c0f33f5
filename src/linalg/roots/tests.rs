use super::*;

#[test]
fn roots_are_accurate_and_ordered() {
    let [near, far] = steps_to_boundary(2.0, -1e8, 1.0).unwrap();
    assert!((near / 1e-8 - 1.0).abs() < 1e-15 && (far / 1e8 - 1.0).abs() < 1e-15);
    assert_eq!(steps_to_boundary(0.0, 2.0, -1.0).unwrap()[0], 0.5);
    assert_eq!(steps_to_boundary(2.0, 0.0, 1.0), None);
    assert_eq!(steps_to_boundary(0.0, 0.0, 1.0), None);
}
