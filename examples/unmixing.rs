//! Finds how much of each of 40 substances a spectrum holds. Their lines overlap, and no amount can be negative.

use trustopt::nalgebra::{DMatrix, DVector};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let line = |channel: usize, substance: usize| (-((channel as f64 - 5.0 * substance as f64) / 9.0).powi(2)).exp();
    let library = DMatrix::from_fn(200, 40, line);
    let mut truth = DVector::zeros(40);
    (truth[8], truth[11], truth[29]) = (2.0, 0.7, 1.3);
    let spectrum = &library * &truth + DVector::from_fn(200, |channel, _| 1e-3 * ((channel * channel) as f64).sin());

    let misfit = |amounts: &DVector<f64>| {
        let residuals = &library * amounts - &spectrum;
        (residuals.norm_squared() / 2.0, library.tr_mul(&residuals))
    };
    let report = trustopt::minimize(misfit, DVector::repeat(40, 1.0))
        .hessian(|_| library.tr_mul(&library))
        .bounds(0.0, f64::INFINITY)
        .run()?;

    println!("{report}");
    for (substance, amount) in report.x().iter().enumerate().filter(|found| *found.1 > 0.01) {
        println!("substance {substance}: {amount:.3}");
    }
    assert!(report.converged() && (report.x() - truth).amax() < 0.01 && report.active_bounds().len() >= 20);
    Ok(())
}
