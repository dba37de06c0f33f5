//! Fits a peak on a background to counts, and prints the parameters with their standard errors.

use trustopt::curve_fit;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let energies: Vec<f64> = (0..21).map(|channel| 651.0 + f64::from(channel)).collect();
    let counts = [
        42., 38., 45., 51., 47., 69., 108., 171., 290., 402., 489., 531., 466., 361., 224., 139., 77., 58., 39., 44.,
        37.,
    ];
    let peak = |energy: f64, p: &[f64]| p[0] * (-0.5 * ((energy - p[1]) / p[2]).powi(2)).exp() + p[3];

    let fit = curve_fit(peak, &energies, &counts, [400.0, 660.0, 3.0, 30.0])
        .with_standard_deviations(counts.map(f64::sqrt))
        .with_names(["height", "centre", "width", "background"])
        .run()?;
    println!("{fit}");

    // The counts are made up, after the line of caesium-137, at 661.66 keV.
    let error = fit.standard_errors()[1].ok_or("the centre has no standard error")?;
    assert!(fit.converged() && error < 0.1 && (fit.x()[1] - 661.66).abs() < 3.0 * error);
    Ok(())
}
