//! Relaxes a cluster of 13 atoms from a perturbed icosahedron. One call gives the energy and its gradient.
//!
//! The minimizer is not isolated, since the cluster can be moved and turned.
//!
//! In a crate of your own: `cargo add env_logger`.

use trustopt::nalgebra::Vector3;

fn energy(x: &[f64]) -> (f64, Vec<f64>) {
    let atom = |i: usize| Vector3::from_column_slice(&x[3 * i..][..3]);
    let (mut energy, mut gradient) = (0.0, vec![0.0; x.len()]);
    for (i, j) in (0..x.len() / 3).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let apart = atom(i) - atom(j);
        let attraction = apart.norm_squared().powi(-3);
        energy += 4.0 * attraction * (attraction - 1.0);
        let slope = 24.0 * attraction * (1.0 - 2.0 * attraction) / apart.norm_squared();
        for axis in 0..3 {
            gradient[3 * i + axis] += slope * apart[axis];
            gradient[3 * j + axis] -= slope * apart[axis];
        }
    }
    (energy, gradient)
}

fn perturbed_icosahedron() -> Vec<f64> {
    let (short, long) = (0.58, 0.58 * (1.0 + 5f64.sqrt()) / 2.0);
    let mut x = vec![0.0; 3];
    for (turn, a, b) in (0..12).map(|k| (k / 4, [1.0, -1.0][k % 2], [1.0, -1.0][k / 2 % 2])) {
        let mut vertex = [0.0, a * short, b * long];
        vertex.rotate_left(turn);
        x.extend(vertex);
    }
    x.iter().enumerate().map(|(i, x)| x + 0.1 * ((i * i) as f64).sin()).collect()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    env_logger::init();
    let report = trustopt::minimize(energy, perturbed_icosahedron()).run()?;
    println!("{report}");
    assert!(report.converged() && (report.cost() + 44.326801).abs() < 1e-6);
    Ok(())
}
