//! Restores a blurred, noisy signal: minimize `‖Kx − d‖` subject to `‖Lx‖ ≤ bound`.
//!
//! `L` takes second differences, so it leaves straight lines free. `L'L` is then singular, and the feasible set is no
//! ellipsoid but a cylinder. The multiplier is the weight that Tikhonov regularization would need for the same answer.
//!
//! In a crate of your own: `cargo add fastrand`.

use trustopt::linalg::SymmetricMatrix;
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::subproblem::{Auto, Status, Subproblem, SubproblemSolver};

const N: usize = 120;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let place = |i: usize| i as f64 / (N - 1) as f64;
    let signal = DVector::from_fn(N, |i, _| 2.0 * place(i) + (9.0 * place(i)).sin());
    let blur = DMatrix::from_fn(N, N, |i, j| (-15.0 * (place(i) - place(j)).abs()).exp() * 7.5 / N as f64);
    let mut random = fastrand::Rng::with_seed(1);
    let data = &blur * &signal + DVector::from_fn(N, |_, _| 0.04 * (random.f64() - 0.5));
    let stencil = |i: usize, j: usize| [1.0, -2.0, 1.0].get(j.wrapping_sub(i)).copied().unwrap_or(0.0);
    let differences = DMatrix::from_fn(N - 2, N, stencil);
    let bound = (&differences * &signal).norm();

    let hessian = SymmetricMatrix::try_from(&blur.tr_mul(&blur))?;
    let gradient = -blur.tr_mul(&data);
    let roughness = SymmetricMatrix::try_from(&differences.tr_mul(&differences))?;
    let problem = Subproblem::general(&hessian, gradient.as_slice(), &roughness, &[0.0; N], ..=bound * bound / 2.0);
    let solution = Auto::new().solve(&problem)?;

    let restored = DVector::from_column_slice(solution.x());
    let inverted = blur.lu().solve(&data).ok_or("the blur is singular")?;
    let error = |x: &DVector<f64>| 100.0 * (x - &signal).norm() / signal.norm();
    println!("{solution}\n\nError: {:.1}% with the bound, {:.1}% without.", error(&restored), error(&inverted));

    assert_eq!(solution.status(), Status::Optimal);
    assert!(((&differences * &restored).norm() / bound - 1.0).abs() < 1e-8);
    assert!(error(&restored) < 3.0 && error(&inverted) > 10.0 * error(&restored));
    Ok(())
}
