use super::*;

fn diagonal(entries: &[f64]) -> impl Fn(&[f64], &mut [f64]) {
    move |v, out| out.iter_mut().zip(v).zip(entries).for_each(|((out, v), d)| *out = d * v)
}

#[test]
fn vectors_made_again_equal_those_kept() {
    let entries: Vec<f64> = (0..500).map(|i| f64::from(i).powi(2)).collect();
    let combination = |keep| {
        let (mut lanczos, mut out) = (Lanczos::default(), vec![0.0; 500]);
        lanczos.start_randomly(500, 1, keep);
        (0..300).for_each(|_| lanczos.step(diagonal(&entries)));
        lanczos.combine(&[1.0; 300], &mut out, diagonal(&entries));
        out
    };
    assert_eq!(combination(1), combination(400));
    assert_eq!(combination(7), combination(400));
}

#[test]
fn failure_probability_bounds_how_often_a_negative_eigenvalue_is_missed() {
    let entries: Vec<f64> = (0..300).map(|i| if i == 0 { -1e-3 } else { 0.2 + f64::from(i) / 300.0 }).collect();
    let fooled = (0..2000).filter(|&seed| {
        let mut lanczos = Lanczos::default();
        lanczos.start_randomly(300, seed, 1);
        (0..30).any(|_| {
            lanczos.step(diagonal(&entries));
            lanczos.failure_probability(0.0).is_some_and(|chance| chance <= 0.1)
        })
    });
    let count = fooled.count();
    assert!((20..=200).contains(&count), "{count} of 2000");
}
