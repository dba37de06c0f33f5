//! Large sparse problems: fine grids, dense columns, the choice between products and factors, and preconditioners.

use trustopt::method::{Report, Scaling};
use trustopt::subproblem::{Builtin, SubproblemSolver};
use trustopt::{Error, minimize};

use crate::support::discretized::{Elastic, Linkage, assembled};

#[track_caller]
fn assert_solves(report: &Report<Vec<f64>>, solution: &[f64], share: f64) {
    let size = solution.iter().fold(0.0, |size, x| x.abs().max(size));
    let error = report.x().iter().zip(solution).fold(0.0, |error, (x, right)| (x - right).abs().max(error));
    assert!(report.converged() && error <= share * size, "off by {error:e}\n{report}");
}

fn waves(n: usize) -> Vec<f64> {
    (0..n).map(|i| 1.0 + 0.5 * (20.0 * i as f64 / n as f64).sin()).collect()
}

#[test]
fn a_chain_takes_few_steps_however_fine_and_in_any_unit() {
    for (n, total) in [(30, 1.0), (300, 1e-3), (3000, 1.0), (3000, 1e4)] {
        let chain = Linkage::chain(n, total);
        let report = chain.posed().run().unwrap();
        assert_solves(&report, &chain.solution, 1e-8);
        assert!(report.iterations() <= 12, "{n} {total}\n{report}");
    }
}

#[test]
fn a_rod_takes_few_steps_and_products_although_it_is_ill_conditioned() {
    for (n, total) in [(30, 1.0), (300, 1e-3), (1000, 1e3)] {
        let rod = Linkage::rod(n, total);
        // Rounding leaves this much of the gradient.
        let tolerance = 1e-13 * total * (n as f64).powi(3);
        let report = rod.posed().with_gradient_tolerance(tolerance).run().unwrap();
        assert_solves(&report, &rod.solution, 1e-4);
        assert!(report.iterations() <= 12 && report.work().products <= 100, "{n} {total}\n{report}");
        assert!(report.curvature_certified());
    }
}

#[test]
fn repeated_links_change_nothing() {
    let mut chain = Linkage::chain(1000, 1.0);
    chain.links.firsts.extend((0..1000).step_by(7));
    chain.links.held.push(chain.links.held[0]);
    let report = chain.posed().run().unwrap();
    assert_solves(&report, &chain.solution, 1e-8);
    assert!(report.iterations() <= 12, "{report}");
}

#[test]
fn only_auto_and_more_sorensen_leave_the_projected_products() {
    let chain = Linkage::chain(100, 1.0);
    for name in ["auto", "more-sorensen", "gltr", "steihaug", "subspace", "spectral", "rendl-wolkowicz"] {
        let solver: Builtin = name.parse().unwrap();
        let factorizes = matches!(solver.name(), "auto" | "more-sorensen");
        let report = chain.posed().with_solver(solver).with_gradient_tolerance(1e-10).run().unwrap();
        assert_solves(&report, &chain.solution, 1e-6);
        assert_eq!(report.work().products <= 4 * report.iterations(), factorizes, "{name}\n{report}");
    }
}

/// The rate of `u' = −rate·u` is fitted to both ends of the decay, through the implicit Euler method.
#[test]
fn one_variable_may_be_in_every_constraint() {
    let (n, rate) = (10_000, 2.0);
    let step = 1.0 / n as f64;
    let solution: Vec<f64> = (0..=n).map(|i| (1.0 + rate * step).powi(-(i as i32))).chain([rate]).collect();
    let ends = [(0, solution[0]), (n, solution[n])];
    let mut load = vec![0.0; n + 2];
    ends.iter().for_each(|&(i, value)| load[i] = -value);
    let cost = Elastic { stiffness: assembled((n + 2, n + 2), ends.map(|(i, _)| (i, i, 1.0))), load, quartic: 0.0 };
    let report = cost
        .posed(vec![0.7; n + 2])
        .subject_to(|x| (0..n).map(|i| x[i + 1] * (1.0 + step * x[n + 1]) - x[i]).collect::<Vec<_>>())
        .jacobian(|x| {
            let row = |i: usize| [(i, i, -1.0), (i, i + 1, 1.0 + step * x[n + 1]), (i, n + 1, step * x[i + 1])];
            assembled((n, n + 2), (0..n).flat_map(row))
        })
        .constraint_hessian(|_, y| assembled((n + 2, n + 2), (0..n).map(|i| (n + 1, i + 1, step * y[i]))))
        .run()
        .unwrap();
    assert_solves(&report, &solution, 1e-8);
    assert!(report.iterations() <= 20, "{report}");
}

#[test]
fn a_repeated_constraint_does_not_hide_a_nearly_parallel_one() {
    let (u, w) = ([0.3, -0.7, 0.2, 0.5], [0.7, 0.3, 0.0, 0.0]);
    let tilted: [f64; 4] = std::array::from_fn(|i| u[i] + 1e-9 * w[i]);
    for rows in [[u, u, tilted], [u, tilted, u], [tilted, u, u]] {
        // The cost pulls straight along w, which the constraints together forbid.
        let cost =
            |x: &[f64]| ((0..4).map(|i| x[i] * (x[i] / 2.0 - w[i])).sum::<f64>(), [0, 1, 2, 3].map(|i| x[i] - w[i]));
        let report = minimize(cost, [0.0; 4]).subject_to_linear(rows, [0.0; 3]).run().unwrap();
        assert!(report.x().iter().all(|x| x.abs() < 1e-5), "{report}");
    }
}

/// A path with a few shortcuts has a wide band and is ill-conditioned, but its factor is small.
#[test]
fn auto_factorizes_where_that_is_cheap_and_remembers_it() {
    let (n, solution) = (3000, waves(3000));
    let pairs = (1..n).map(|i| [i - 1, i]).chain((1..6).map(|k| [k * 100, n - k * 200]));
    let report = Elastic::springs(pairs, 1e-6, &solution).posed(vec![30.0; n]).run().unwrap();
    assert_solves(&report, &solution, 1e-7);
    assert!(report.iterations() >= 5 && report.work().products <= 200, "{report}");
}

/// A random graph is well-conditioned, and its factor is nearly full.
#[test]
fn auto_does_not_factorize_where_products_are_cheaper() {
    let (n, solution, mut random) = (3000, waves(3000), fastrand::Rng::with_seed(2));
    let pairs = (0..5 * n).map(|k| [k % n, random.usize(..n)]);
    let cost = Elastic::springs(pairs, 0.01, &solution);
    let report = cost.posed(vec![3.0; n]).with_gradient_tolerance(1e-10).run().unwrap();
    assert_solves(&report, &solution, 1e-7);
    assert_eq!(report.work().factorizations, 0, "{report}");
}

/// Solves with the Hessian of a path's springs, plus `shift·I`.
fn solve_path(shift: f64, v: &[f64], out: &mut [f64]) {
    let (n, mut pivots) = (v.len(), vec![1.0 + shift; v.len()]);
    out.copy_from_slice(v);
    for i in 1..n {
        pivots[i] += f64::from(i + 1 < n) - 1.0 / pivots[i - 1];
        out[i] += out[i - 1] / pivots[i - 1];
    }
    (0..n).rev().for_each(|i| out[i] = (out[i] + out.get(i + 1).unwrap_or(&0.0)) / pivots[i]);
}

#[test]
fn a_preconditioner_saves_most_products() {
    let (n, solution) = (1000, waves(1000));
    let cost = Elastic::springs((1..n).map(|i| [i - 1, i]), 1e-5, &solution);
    for (constrained, sizes) in [(false, None), (true, None), (false, Some(waves(n))), (true, Some(waves(n)))] {
        let problem = || {
            let mut problem =
                minimize(|x| cost.value(x), vec![2.0; n]).gradient(|x| cost.slope(x)).hessian_product(|x, v, out| {
                    let unloaded = Elastic { load: vec![0.0; n], quartic: 0.0, ..cost.clone() }.slope(v);
                    (0..n).for_each(|i| out[i] = unloaded[i] + 3e-5 * x[i] * x[i] * v[i]);
                });
            if constrained {
                problem = problem.subject_to_linear(vec![vec![1.0; n]], [solution.iter().sum::<f64>()]);
            }
            let scaling = sizes.clone().map_or(Scaling::Identity, Scaling::TypicalSizes);
            problem.with_scaling(scaling).with_gradient_tolerance(1e-12)
        };
        let [plain, helped] =
            [problem(), problem().preconditioner(|_, v, out| solve_path(3e-5, v, out))].map(|problem| {
                let report = problem.run().unwrap();
                assert_solves(&report, &solution, 1e-6);
                report.evaluations().hessian_products
            });
        assert!(3 * helped < plain, "{constrained} {}: {helped} of {plain}", sizes.is_some());
    }
}

#[test]
fn a_preconditioner_that_is_not_finite_is_named() {
    let cost = Elastic::springs((1..200).map(|i| [i - 1, i]), 1e-3, &waves(200));
    let failure = cost.posed(vec![2.0; 200]).preconditioner(|_, _, out| out.fill(f64::NAN)).run().unwrap_err();
    assert!(failure.cause().is::<Error>() && failure.to_string().starts_with("`preconditioner`"), "{failure}");
}

#[test]
fn variables_that_start_near_zero_by_chance_do_not_spoil_the_conditioning() {
    let n = 20_000;
    // The condition is below 10, so a ball needs few products.
    let product = |_: &[f64], v: &[f64], out: &mut [f64]| {
        for i in 0..n {
            out[i] = 5.0 * v[i] - 2.0 * (v[(i + 1) % n] + v[(i + n - 1) % n]);
        }
    };
    let solution = waves(n);
    let cost_and_gradient = |x: &[f64]| {
        let (offset, mut gradient) = (x.iter().zip(&solution).map(|(x, at)| x - at).collect::<Vec<_>>(), vec![0.0; n]);
        product(x, &offset, &mut gradient);
        (1.0 + offset.iter().zip(&gradient).map(|(d, g)| d * g / 2.0).sum::<f64>(), gradient)
    };
    let start: Vec<f64> = (0..n).map(|i| if i % 100 == 0 { 1e-9 } else { (i as f64).sin() }).collect();
    let report = minimize(cost_and_gradient, start).hessian_product(product).run().unwrap();
    assert_solves(&report, &solution, 1e-8);
    assert!(report.work().products < 1000, "{report}");
}
