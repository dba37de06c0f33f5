//! Finds the four minimizers of Himmelblau's function from a grid of starts, in parallel.
//!
//! In a crate of your own: `cargo add rayon`.

use rayon::prelude::*;

fn himmelblau(x: &[f64]) -> f64 {
    (x[0] * x[0] + x[1] - 11.0).powi(2) + (x[0] + x[1] * x[1] - 7.0).powi(2)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let starts: Vec<[f64; 2]> = (0..100).map(|k| [f64::from(k / 10) - 4.5, f64::from(k % 10) - 4.5]).collect();

    // A set-up owns its closures, so each thread makes its own, and runs it from its share of the starts.
    let set_up = || trustopt::minimize(himmelblau, starts[0]).with_max_iters(200);
    let runs = starts.par_iter().map_init(set_up, |problem, &start| problem.run_from(start));
    let reports = runs.collect::<Result<Vec<_>, _>>()?;

    let mut minimizers: Vec<[f64; 2]> = Vec::new();
    for x in reports.into_iter().filter(|report| report.converged()).map(|report| report.into_x()) {
        if minimizers.iter().all(|known| (known[0] - x[0]).hypot(known[1] - x[1]) > 1e-4) {
            println!("{x:9.6?}");
            minimizers.push(x);
        }
    }
    assert!(minimizers.len() == 4 && minimizers.iter().all(|x| himmelblau(x) < 1e-12));
    Ok(())
}
