//! Problems with thousands of limits, against answers from other algorithms.

use fastrand::Rng;
use trustopt::minimize;
use trustopt::sprs::{CsMat, TriMat};

use super::{INF, assert_near};

fn banded(rows: usize, columns: usize, first: isize, stencil: &[f64]) -> CsMat<f64> {
    let mut triplets = TriMat::new((rows, columns));
    for (i, (offset, value)) in (0..rows).flat_map(|i| (first..).zip(stencil).map(move |entry| (i, entry))) {
        i.checked_add_signed(offset).filter(|&j| j < columns).inspect(|&j| triplets.add_triplet(i, j, *value));
    }
    triplets.to_csr()
}

/// The least concave function above the obstacle, with zeros at both ends.
fn taut(obstacle: &[f64]) -> Vec<f64> {
    let (heights, mut hull) = ([&[0.0], obstacle, &[0.0]].concat(), Vec::<usize>::new());
    let slope = |a: usize, b: usize| (heights[b] - heights[a]) / (b - a) as f64;
    for i in 0..heights.len() {
        while matches!(hull[..], [.., a, b] if slope(a, b) <= slope(b, i)) {
            hull.pop();
        }
        hull.push(i);
    }
    let piece = |ends: &[usize]| {
        (1..=ends[1] - ends[0]).map(|k| heights[ends[0]] + slope(ends[0], ends[1]) * k as f64).collect::<Vec<_>>()
    };
    hull.windows(2).flat_map(piece).take(obstacle.len()).collect()
}

#[test]
fn a_string_over_an_obstacle_takes_a_few_factorizations_at_any_size() {
    for n in [400, 4000] {
        let obstacle: Vec<f64> =
            (0..n).map(|i| (i as f64 / n as f64 * 11.0).sin() * 0.3 - 0.1 + 0.2 * i as f64 / n as f64).collect();
        let stiffness = banded(n, n, -1, &[-1.0, 2.0, -1.0]);
        let force = |x: &[f64]| {
            (0..n)
                .map(|i| 2.0 * x[i] - x.get(i + 1).unwrap_or(&0.0) - x.get(i.wrapping_sub(1)).unwrap_or(&0.0))
                .collect::<Vec<_>>()
        };
        let energy = |x: &[f64]| {
            (x.windows(2).map(|two| (two[1] - two[0]).powi(2)).sum::<f64>() + x[0] * x[0] + x[n - 1] * x[n - 1]) / 2.0
        };
        let problem = || minimize(energy, vec![0.0; n]).gradient(force).bounds(obstacle.clone(), INF);
        let report = problem().hessian(|_| stiffness.clone()).run().unwrap();
        assert!(report.converged() && report.work().factorizations <= 60, "{report}");
        assert_near(report.x(), &taut(&obstacle), 1e-9);
        if n < 1000 {
            let report = problem().hessian_product(|_, v, out| out.copy_from_slice(&force(v))).run().unwrap();
            assert!(report.converged(), "{report}");
            assert_near(report.x(), &taut(&obstacle), 1e-7);
        }
    }
}

/// Isotonic regression, by pooling adjacent violators.
fn pooled(data: &[f64]) -> Vec<f64> {
    let mut pools: Vec<(f64, usize)> = Vec::new();
    for &value in data {
        let mut pool = (value, 1);
        while let Some(last) = pools.pop_if(|last| last.0 / last.1 as f64 > pool.0 / pool.1 as f64) {
            pool = (pool.0 + last.0, pool.1 + last.1);
        }
        pools.push(pool);
    }
    pools.into_iter().flat_map(|(sum, count)| vec![sum / count as f64; count]).collect()
}

#[test]
fn isotonic_regression_matches_pooling() {
    for (n, unit) in [(300, 1e-7), (3000, 1e6)] {
        let rng = &mut Rng::with_seed(n as u64);
        let data: Vec<f64> = (0..n).map(|i| unit * (i as f64 / n as f64 + 0.3 * rng.f64())).collect();
        let misfit = |x: &[f64]| x.iter().zip(&data).map(|(x, datum)| x - datum).collect::<Vec<_>>();
        let problem = || {
            minimize(|x| (misfit(x).iter().map(|r| r * r / 2.0).sum::<f64>(), misfit(x)), data.clone())
                .subject_to_linear_between(banded(n - 1, n, 0, &[-1.0, 1.0]), 0.0, INF)
        };
        for report in [problem().hessian(|_| CsMat::<f64>::eye(n)), problem()].map(|problem| problem.run().unwrap()) {
            assert!(report.converged() && report.iterations() <= 10, "{report}");
            assert_near(report.x(), &pooled(&data), 1e-8 * unit);
        }
    }
}

#[test]
fn a_projection_on_the_simplex_matches_sorting() {
    let (n, rng) = (2000, &mut Rng::with_seed(4));
    let data: Vec<f64> = (0..n).map(|_| 0.02 * rng.f64()).collect();
    let mut sorted = data.clone();
    sorted.sort_by(|a, b| b.total_cmp(a));
    let level = (1..=n).map(|k| (sorted[..k].iter().sum::<f64>() - 1.0) / k as f64).fold(-INF, f64::max);
    let misfit = |x: &[f64]| x.iter().zip(&data).map(|(x, datum)| x - datum).collect::<Vec<_>>();
    let report = minimize(|x| (misfit(x).iter().map(|r| r * r / 2.0).sum::<f64>(), misfit(x)), vec![0.0; n])
        .bounds(0.0, INF)
        .subject_to_linear(vec![vec![1.0; n]], [1.0])
        .run()
        .unwrap();
    assert!(
        report.converged() && report.active_bounds().len() == data.iter().filter(|&&datum| datum < level).count(),
        "{report}"
    );
    assert_near(report.x(), &data.iter().map(|datum| (datum - level).max(0.0)).collect::<Vec<_>>(), 1e-10);
}

#[test]
fn a_long_chain_that_cannot_reach_is_infeasible() {
    let n = 600;
    let ends = |j: usize, free: f64| {
        if j == 0 {
            0.0
        } else if j == n - 1 {
            2.0 * n as f64
        } else {
            free
        }
    };
    let [lower, upper] = [-INF, INF].map(|free| (0..n).map(|j| ends(j, free)).collect::<Vec<_>>());
    let report = minimize(|x| (x.iter().sum::<f64>(), vec![1.0; n]), vec![0.0; n])
        .hessian(|_| CsMat::<f64>::zero((n, n)))
        .bounds(lower, upper)
        .subject_to_linear_between(banded(n - 1, n, 0, &[-1.0, 1.0]), -1.0, 1.0)
        .run()
        .unwrap();
    assert!(report.verdict() == trustopt::Verdict::Infeasible && report.violated().len() == n - 1, "{report}");
}

#[test]
fn a_large_saddle_on_its_bounds_is_left() {
    let n = 500;
    let sign = |i: usize| if i == 321 { -1.0 } else { 1.0 };
    let cost = |x: &[f64]| {
        ((0..n).map(|i| sign(i) * x[i] * x[i] / 2.0).sum::<f64>(), (0..n).map(|i| sign(i) * x[i]).collect::<Vec<_>>())
    };
    let report = minimize(cost, vec![0.0; n]).bounds(0.0, 1.0).run().unwrap();
    assert!(report.converged() && report.cost() == -0.5, "{report}");
}
