//! Locates a source from its distances to five sensors, by squared-range least squares.
//!
//! The sum of `(‖x − sᵢ‖² − rᵢ²)²` is not convex in `x`. With `y = (x, ‖x‖²)` its residuals are linear in `y`, and what
//! is left is one quadratic equality, `y₁² + y₂² − y₃ = 0`. That problem is solved globally, from no starting point.
//!
//! The coordinates are those of a map: metres east and north in UTM zone 32, around Milan. So `y` holds numbers of
//! 10⁶ beside one of 10¹³. The solver needs no help with that. Forming the normal equations rounds them, though, which
//! here moves the answer by centimetres; for sensors metres apart, subtract a nearby point first.

use trustopt::linalg::SymmetricMatrix;
use trustopt::nalgebra::{DMatrix, DVector, Vector2};
use trustopt::subproblem::{Auto, Status, Subproblem, SubproblemSolver};

fn main() -> Result<(), trustopt::Error> {
    let sensors = [
        Vector2::new(514_850.0, 5_034_540.0), // Milan
        Vector2::new(552_120.0, 5_060_920.0), // Bergamo
        Vector2::new(506_620.0, 5_072_940.0), // Como
        Vector2::new(512_180.0, 5_003_530.0), // Pavia
        Vector2::new(470_270.0, 5_032_610.0), // Novara
    ];
    let source = Vector2::new(521_370.0, 5_047_880.0); // Monza
    let noise = [5.0, -8.0, 3.0, 6.0, -4.0];
    let ranges: Vec<f64> = sensors.iter().zip(noise).map(|(sensor, noise)| (source - sensor).norm() + noise).collect();

    // The residuals are `design·y − data`.
    let design = DMatrix::from_fn(sensors.len(), 3, |i, j| if j < 2 { -2.0 * sensors[i][j] } else { 1.0 });
    let data = DVector::from_fn(sensors.len(), |i, _| ranges[i].powi(2) - sensors[i].norm_squared());
    let hessian = SymmetricMatrix::try_from(&design.tr_mul(&design))?;
    let gradient = -design.tr_mul(&data);
    let squares = SymmetricMatrix::from_diagonal(&[2.0, 2.0, 0.0])?;

    let problem = Subproblem::general(&hessian, gradient.as_slice(), &squares, &[0.0, 0.0, -1.0], 0.0..=0.0);
    let solution = Auto::new().solve(&problem)?;
    let found = Vector2::from_column_slice(&solution.x()[..2]);
    let miss = (found - source).norm();
    println!("{solution}\n\nThe source is at {:.1} E, {:.1} N, {miss:.1} m from the truth.", found.x, found.y);

    assert_eq!(solution.status(), Status::Optimal);
    assert!(miss < 10.0);
    let misfit = |x: Vector2<f64>| -> f64 {
        sensors.iter().zip(&ranges).map(|(sensor, range)| ((x - sensor).norm_squared() - range * range).powi(2)).sum()
    };
    for spacing in [1.0, 1000.0] {
        let grid =
            (-200..200).flat_map(|i| (-200..200).map(move |j| Vector2::new(f64::from(i), f64::from(j)) * spacing));
        assert!(
            grid.map(|step| misfit(found + step)).all(|other| other >= misfit(found)),
            "no point of a grid fits better"
        );
    }
    Ok(())
}
