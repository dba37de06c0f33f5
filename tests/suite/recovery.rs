//! Runs whose first assumptions about sizes, scaling or the solver are wrong.

use trustopt::linalg::SymmetricMatrix;
use trustopt::method::{Scaling, Verdict};
use trustopt::minimize;
use trustopt::nalgebra::DMatrix;
use trustopt::sprs::TriMat;

#[test]
fn differences_find_a_peak_at_a_large_offset() {
    for (centre, width) in [(1.7e9, 600.0), (2_460_000.5, 0.05), (1e5, 1.0)] {
        let peak = |p: &[f64], t: f64| p[0] * (-((t - p[1]) / p[2]).powi(2) / 2.0).exp() + p[3];
        let times = || (0..100).map(|i| centre + f64::from(i - 50) * width / 10.0);
        let cost =
            |p: &[f64]| times().map(|t| (peak(p, t) - peak(&[1200.0, centre, width, 50.0], t)).powi(2)).sum::<f64>();
        for scaling in [Scaling::Auto, Scaling::TypicalSizes(vec![1000.0, width, width, 50.0])] {
            let report =
                minimize(cost, [1000.0, centre + width / 2.0, 1.3 * width, 40.0]).with_scaling(scaling).run().unwrap();
            let found = (report.x()[1] - centre).abs() < 1e-6 * width;
            assert!(found && report.converged(), "{centre}: {report}");
        }
    }
}

#[test]
fn maximum_entropy_gets_past_the_edge_of_its_domain() {
    let report = minimize(|p| p.iter().map(|p| p * p.ln()).sum::<f64>(), vec![0.02; 50])
        .gradient(|p| p.iter().map(|p| p.ln() + 1.0).collect::<Vec<_>>())
        .hessian(|p| DMatrix::from_fn(50, 50, |i, j| if i == j { 1.0 / p[i] } else { 0.0 }))
        .subject_to_linear(DMatrix::from_fn(2, 50, |row, k| if row == 0 { 1.0 } else { k as f64 }), vec![1.0, 5.0])
        .run()
        .unwrap();
    // The solution is a geometric distribution.
    let ratios: Vec<f64> = report.x().windows(2).map(|pair| pair[1] / pair[0]).collect();
    assert!(report.converged() && ratios.iter().all(|ratio| (ratio / ratios[0] - 1.0).abs() < 1e-4), "{report}");
}

#[test]
fn an_ill_conditioned_sparse_hessian_is_factorized() {
    let (n, h) = (5000, 1.0 / 5001.0);
    let neighbours = |u: &[f64], i: usize| u.get(i + 1).unwrap_or(&0.0) + u.get(i.wrapping_sub(1)).unwrap_or(&0.0);
    let energy =
        |u: &[f64], i: usize| u[i] * (u[i] - neighbours(u, i) / 2.0) / h + h * (u[i].powi(4) / 4.0 - 10.0 * u[i]);
    let hessian = |u: &[f64]| {
        let mut lower = TriMat::new((n, n));
        (0..n).for_each(|i| lower.add_triplet(i, i, 2.0 / h + 3.0 * h * u[i] * u[i]));
        (1..n).for_each(|i| lower.add_triplet(i, i - 1, -1.0 / h));
        SymmetricMatrix::try_from(&lower.to_csr())
    };
    let report = minimize(|u| (0..n).map(|i| energy(u, i)).sum::<f64>(), vec![0.0; n])
        .gradient(|u| {
            (0..n).map(|i| (2.0 * u[i] - neighbours(u, i)) / h + h * (u[i].powi(3) - 10.0)).collect::<Vec<_>>()
        })
        .hessian(hessian)
        .run()
        .unwrap();
    assert!(report.converged() && report.work().products < 5000, "{report}");
}

#[test]
fn a_cost_that_levels_off_says_so() {
    let report = minimize(|x| (-x[0]).exp(), [0.0]).gradient(|x| [-(-x[0]).exp()]).run().unwrap();
    assert!(report.verdict() == Verdict::LevelledOff && report.cost() < 1e-200, "{report}");
}

#[test]
fn the_check_finds_one_wrong_entry_among_many() {
    for wrong in [1, 333, 498] {
        let gradient = |x: &[f64]| (0..500).map(|i| if i == wrong { 0.0 } else { x[i].sinh() }).collect::<Vec<_>>();
        let problem = minimize(|x| x.iter().map(|x| x.cosh()).sum::<f64>(), vec![0.5; 500]).gradient(gradient);
        let check = problem.check_derivatives().unwrap();
        assert!(!check.holds() && check.to_string().contains(&format!("gradient[{wrong}]")), "{check}");
    }
}

#[test]
fn a_transposed_jacobian_is_named_as_such() {
    let problem = minimize(|x| x[0] * x[0], [1.0, 1.0]).subject_to(|x| [x[0] + x[1]]).jacobian(|_| [[1.0], [1.0]]);
    let failure = problem.run().unwrap_err();
    assert!(failure.to_string().contains("transpose"), "{failure}");
}
