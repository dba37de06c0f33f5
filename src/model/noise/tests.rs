use super::*;

fn noise_of(function: impl Fn(f64) -> f64, x: f64, span: f64) -> f64 {
    let (x, centre, bounds) = (&[x], function(x), Intervals::NONE);
    measure(Sampled { function: &|x| Ok(function(x[0])), x, centre, bounds }, &[span], 1e9).unwrap()
}

#[test]
fn the_level_of_added_noise_is_found() {
    for (seed, level) in (0..200).zip([1e-13, 1e-9, 1e-5, 1e-3].into_iter().cycle()) {
        let draw = |x: f64| 12f64.sqrt() * (fastrand::Rng::with_seed(x.to_bits() ^ seed).f64() - 0.5);
        let found = noise_of(|x| x.exp() + level * draw(x), 0.3, 1e-3);
        assert!((0.1..3.0).contains(&(found / level)), "seed {seed}: {found:e} for {level:e}");
    }
}

#[test]
fn rounding_is_found_from_a_span_that_is_too_short() {
    let found = noise_of(|x| (1e4 * x * x).round() / 1e4, 0.7, 1e-9);
    assert!((0.3..3.0).contains(&(found * 1e4 * 12f64.sqrt())), "{found:e}");
}

#[test]
fn the_rounding_of_far_values_is_not_the_noise_at_zero() {
    assert!(noise_of(|x| (1.1e12 * x).powi(4) + 0.3 * x * x, 0.0, 1e-5) < 1e-30);
}

#[test]
fn kinks_cliffs_and_walls_are_not_noise() {
    assert!(noise_of(|x| 1.0 + (x - 0.3).abs(), 0.3, 1e-3) < 1e-14);
    assert!(noise_of(|x| if x > 0.3 { 1e3 + x } else { x.exp() }, 0.3, 1e-3) < 1e-11);
    assert_eq!(noise_of(|x| 1.0 + (-x).exp(), 100.0, 1e-3), 0.0);
    assert!(noise_of(|x| 1.0 + (x - 40.0).exp() + (-x - 40.0).exp(), 0.0, 1e-3) < 1e-9);
}
