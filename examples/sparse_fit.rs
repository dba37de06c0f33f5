//! Adjusts a survey: 1,800 coordinates of points on a grid, from noisy distances between neighbours.
//!
//! Each distance depends on four coordinates. With that pattern, a Jacobian by differences takes a few calls, not 1,800.
//!
//! In a crate of your own: `cargo add fastrand`.

use trustopt::least_squares;
use trustopt::sprs::TriMat;

const SIDE: usize = 30;
const DEVIATION: f64 = 0.01;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut noise = |deviation: f64| deviation * ((0..12).map(|_| random.f64()).sum::<f64>() - 6.0);
    let grid: Vec<f64> = (0..SIDE * SIDE).flat_map(|k| [k % SIDE, k / SIDE]).map(|place| 10.0 * place as f64).collect();
    let truth: Vec<f64> = grid.iter().map(|place| place + noise(0.5)).collect();
    let distance = |x: &[f64], (k, l): (usize, usize)| (x[2 * k] - x[2 * l]).hypot(x[2 * k + 1] - x[2 * l + 1]);

    // Each point sights its neighbours. The coordinates of the first row's two ends are measured too.
    let later = |k: usize| [k + 1, k + SIDE - 1, k + SIDE, k + SIDE + 1].map(|l| (k, l));
    let pairs = (0..SIDE * SIDE).flat_map(later).filter(|&(k, l)| l < SIDE * SIDE && distance(&grid, (k, l)) < 15.0);
    let sightings: Vec<_> = pairs.map(|pair| (pair, distance(&truth, pair) + noise(DEVIATION))).collect();
    let anchors = [0, 1, 2 * SIDE - 2, 2 * SIDE - 1].map(|j| (j, truth[j] + noise(DEVIATION)));
    let residuals = |x: &[f64]| -> Vec<f64> {
        let lengths = sightings.iter().map(|&(pair, measured)| distance(x, pair) - measured);
        lengths.chain(anchors.map(|(j, measured)| x[j] - measured)).collect()
    };

    let count = sightings.len() + anchors.len();
    let mut pattern = TriMat::new((count, grid.len()));
    for (i, ((k, l), _)) in sightings.iter().enumerate() {
        [2 * k, 2 * k + 1, 2 * l, 2 * l + 1].into_iter().for_each(|j| pattern.add_triplet(i, j, 1.0));
    }
    anchors.iter().zip(sightings.len()..).for_each(|((j, _), i)| pattern.add_triplet(i, *j, 1.0));

    let far_corner = [grid.len() - 2, grid.len() - 1];
    let fit = least_squares(residuals, grid.clone())
        .with_jacobian_pattern(&pattern.to_csr())
        .with_standard_deviations(vec![DEVIATION; count])
        .with_covariance_of(far_corner)
        .run()?;
    println!("{fit}");

    assert!(fit.converged() && (fit.sum_of_squares() / fit.degrees_of_freedom() as f64 - 1.0).abs() < 0.1);
    for j in far_corner {
        let error = fit.standard_errors()[j].ok_or("the corner has no standard error")?;
        assert!(error < 0.1 && (fit.x()[j] - truth[j]).abs() < 3.0 * error);
    }
    Ok(())
}
