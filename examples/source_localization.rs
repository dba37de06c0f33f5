//! Locates a source from its distances to five sensors, by squared-range least squares.
//!
//! The sum of `(‖x − sᵢ‖² − rᵢ²)²` is not convex in `x`. With `y = (x, ‖x‖²)` its residuals are linear in `y`, and what
//! is left is one quadratic equality, `y₁² + y₂² − y₃ = 0`. That problem is solved globally, from no starting point.

use trustopt::linalg::SymmetricMatrix;
use trustopt::nalgebra::{DMatrix, DVector, Vector2, vector};
use trustopt::subproblem::{Auto, Status, Subproblem, SubproblemSolver};

fn main() -> Result<(), trustopt::Error> {
    let sensors = [vector![0.0, 0.0], vector![12.0, 1.0], vector![9.0, 8.0], vector![4.0, -3.0], vector![15.0, -6.0]];
    let source = vector![3.0, 11.0];
    let noise = [0.05, -0.08, 0.03, 0.06, -0.04];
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
    println!(
        "{solution}\n\nThe source is at ({:.3}, {:.3}), {:.3} from the truth.",
        found.x,
        found.y,
        (found - source).norm()
    );

    assert_eq!(solution.status(), Status::Optimal);
    assert!((found - source).norm() < 0.2);
    let misfit = |x: Vector2<f64>| -> f64 {
        sensors.iter().zip(&ranges).map(|(sensor, range)| ((x - sensor).norm_squared() - range * range).powi(2)).sum()
    };
    let grid = (-300..300).flat_map(|i| (-300..300).map(move |j| vector![f64::from(i), f64::from(j)] / 10.0));
    assert!(grid.map(misfit).all(|other| other >= misfit(found)), "no point of a fine grid fits better");
    Ok(())
}
