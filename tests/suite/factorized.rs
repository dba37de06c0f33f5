//! Large, ill-conditioned problems with a general constraint.

use std::f64::consts::PI;

use trustopt::linalg::SymmetricMatrix;
use trustopt::sprs::{CsMat, TriMat};
use trustopt::subproblem::{Auto, Cgb, Request, Solution, Status, Subproblem, SubproblemSolver, verify};

fn stencil(rows: usize, n: usize, weights: &[f64]) -> CsMat<f64> {
    let mut entries = TriMat::new((rows, n));
    for (i, k) in (0..rows).flat_map(|i| (0..weights.len()).map(move |k| (i, k))).filter(|(i, k)| i + k < n) {
        entries.add_triplet(i, i + k, weights[k]);
    }
    entries.to_csr()
}

/// The nearest point to some data whose second differences are bounded, with the minimizer and multiplier planted.
struct Smoothing {
    matrices: [SymmetricMatrix; 2],
    vectors: [Vec<f64>; 2],
    upper: f64,
    x: Vec<f64>,
}

impl Smoothing {
    fn new(n: usize, multiplier: f64) -> Self {
        // Multiples of 2⁻⁴⁰, so that the differences are exact.
        let curve = |i: usize| ((9.0 * i as f64 / n as f64).sin() * 2f64.powi(40)).round() / 2f64.powi(40);
        let x: Vec<f64> = (0..n).map(curve).collect();
        let second: Vec<f64> = x.windows(3).map(|x| x[0] - 2.0 * x[1] + x[2]).collect();
        let padded = [&[0.0; 2], &second[..], &[0.0; 2]].concat();
        let gradient = padded.windows(3).zip(&x).map(|(d, x)| -x - multiplier * (d[0] - 2.0 * d[1] + d[2])).collect();
        let differences = stencil(n - 2, n, &[1.0, -2.0, 1.0]);
        let roughness = SymmetricMatrix::try_from(&(&differences.transpose_view().to_csr() * &differences)).unwrap();
        let matrices = [SymmetricMatrix::from_diagonal(&vec![1.0; n]).unwrap(), roughness];
        Self { matrices, vectors: [gradient, vec![0.0; n]], upper: second.iter().map(|d| d * d / 2.0).sum(), x }
    }

    fn problem(&self) -> Subproblem<'_> {
        Subproblem::general(&self.matrices[0], &self.vectors[0], &self.matrices[1], &self.vectors[1], ..=self.upper)
    }

    fn roughness(&self, x: &[f64]) -> f64 {
        x.windows(3).map(|x| (x[0] - 2.0 * x[1] + x[2]).powi(2) / 2.0).sum::<f64>() / self.upper
    }
}

#[track_caller]
fn assert_factorized(solution: &Solution) {
    let is_quick = solution.solver() == Some("factorized") && solution.work().factorizations < 20;
    assert!(solution.status() == Status::Optimal && is_quick, "{solution}");
}

#[test]
fn smoothing_takes_few_factorizations() {
    for (n, multiplier) in [(2500, 4e7), (25_000, 4e11)] {
        let smoothing = Smoothing::new(n, multiplier);
        let solution = Auto::new().solve(&smoothing.problem()).unwrap();
        assert_factorized(&solution);
        let error =
            solution.x().iter().zip(&smoothing.x).fold(0.0_f64, |most, (x, planted)| most.max((x - planted).abs()));
        assert!(error < 1e-6 && (solution.multiplier().unwrap() / multiplier - 1.0).abs() < 1e-4, "{error} {solution}");
        assert!((smoothing.roughness(solution.x()) - 1.0).abs() < 1e-6);
        assert!(verify(&smoothing.problem(), &solution).unwrap().holds());
    }
}

#[test]
fn a_linear_solve_that_does_not_converge_is_no_broken_assumption() {
    let smoothing = Smoothing::new(2500, 4e9);
    let solution = Cgb::new().solve_with(&smoothing.problem(), &Request::new().with_certificate(false)).unwrap();
    assert!(solution.status() == Status::Approximate && smoothing.roughness(solution.x()) <= 1.0 + 1e-6, "{solution}");
}

/// The lowest eigenpair of the Laplacian is known, so easy and hard cases can be planted.
#[test]
fn a_laplacian_in_a_ball_written_as_a_general_constraint_takes_few_factorizations() {
    let n = 20_000;
    let (angle, shift) = (PI / (n + 1) as f64, 0.5);
    let hessian = SymmetricMatrix::try_from(&stencil(n, n, &[2.0 - shift, -1.0])).unwrap();
    let (identity, zeros) = (SymmetricMatrix::from_diagonal(&vec![1.0; n]).unwrap(), vec![0.0; n]);
    let x: Vec<f64> = (1..=n).map(|i| (angle * i as f64).sin() + 0.1 * (i as f64).cos()).collect();
    for distance in [1.0, 1e-7, 0.0] {
        let multiplier = shift - 4.0 * (angle / 2.0).sin().powi(2) + distance;
        let padded = [&[0.0], &x[..], &[0.0]].concat();
        let gradient: Vec<f64> = padded.windows(3).map(|x| x[0] + x[2] - (2.0 - shift + multiplier) * x[1]).collect();
        let problem =
            Subproblem::general(&hessian, &gradient, &identity, &zeros, ..=x.iter().map(|x| x * x / 2.0).sum::<f64>());
        let (solution, least) = (Auto::new().solve(&problem).unwrap(), problem.value(&x).unwrap());
        assert_factorized(&solution);
        assert!((solution.value() / least - 1.0).abs() < 1e-10, "{least} {solution}");
    }
}
