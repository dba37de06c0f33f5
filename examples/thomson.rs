//! Thomson's problem: 12 equal charges on a sphere settle on an icosahedron.
//!
//! In a crate of your own: `cargo add env_logger`.

use trustopt::nalgebra::{DMatrix, Vector3};

const CHARGES: usize = 12;

fn charge(x: &[f64], i: usize) -> Vector3<f64> {
    Vector3::from_column_slice(&x[3 * i..][..3])
}

fn energy(x: &[f64]) -> (f64, Vec<f64>) {
    let others = |i: usize| (0..CHARGES).filter(move |&j| j != i).map(move |j| charge(x, i) - charge(x, j));
    let energy = (0..CHARGES).flat_map(others).map(|apart| 0.5 / apart.norm()).sum();
    let slope = |i: usize| -others(i).map(|apart| apart / apart.norm().powi(3)).sum::<Vector3<f64>>();
    (energy, (0..CHARGES).flat_map(|i| <[f64; 3]>::from(slope(i))).collect())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    env_logger::init();
    let start: Vec<f64> = (1..=3 * CHARGES).map(|i| ((i * i) as f64).sin()).collect();
    let report = trustopt::minimize(energy, start)
        .subject_to(|x| (0..CHARGES).map(|i| charge(x, i).norm_squared() - 1.0).collect::<Vec<_>>())
        .jacobian(|x| DMatrix::from_fn(CHARGES, x.len(), |i, j| if j / 3 == i { 2.0 * x[j] } else { 0.0 }))
        .constraint_hessian(|x, y| DMatrix::from_fn(x.len(), x.len(), |i, j| if i == j { 2.0 * y[i / 3] } else { 0.0 }))
        .run()?;
    println!("{report}");
    assert!(report.converged() && (report.cost() - 49.165253058).abs() < 1e-8);
    Ok(())
}
