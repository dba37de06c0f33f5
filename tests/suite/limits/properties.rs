//! Seeded convex problems in mixed units, against enumeration and planted optima.

use fastrand::Rng;
use trustopt::method::{Report, Scaling, Verdict};
use trustopt::nalgebra::DVector;
use trustopt::subproblem::Builtin;

use super::INF;
use super::planted::{Convex, Row, SOURCES, Source};
use crate::support::assert_none;
use crate::support::random::vector;

type Outcome = Result<Report<Vec<f64>>, trustopt::Failure<Vec<f64>>>;

/// What is wrong with a run that should have ended at `best`.
fn fault(label: &str, convex: &Convex, outcome: &Outcome, best: &DVector<f64>) -> Option<String> {
    let Ok(report) = outcome else { return Some(format!("{label}: {outcome:?}")) };
    let (error, verdict) = ((convex.plain(report.x()) - best).amax(), report.verdict());
    let right = error <= 1e-5 && matches!(verdict, Verdict::Converged | Verdict::PrecisionLimit);
    (!right).then(|| format!("{label}: {verdict} after {} iterations, off by {error:e}", report.iterations()))
}

fn boxed(seed: u64, decades: f64) -> Convex {
    let rng = &mut Rng::with_seed(seed);
    let mut convex = Convex::new(rng, 1 + seed as usize % 5, decades);
    for bounds in &mut convex.bounds {
        let (lower, width) = (rng.f64() - 1.0, 2.0 * rng.f64());
        let kinds =
            [[lower, lower + width], [0.0, INF], [-INF, lower], [-INF, INF], [lower, lower], [lower, lower + 1e-7]];
        *bounds = kinds[rng.usize(..8) % 6];
    }
    convex
}

fn bound_faults(seeds: std::ops::Range<u64>) -> Vec<String> {
    let mut faults = Vec::new();
    for seed in seeds {
        let (convex, source) =
            (boxed(seed, [0.0, 3.0, 8.0][seed as usize % 3]), SOURCES[seed as usize % SOURCES.len()]);
        let (best, outcome, label) =
            (convex.enumerated(), convex.problem(source).run(), format!("seed {seed}, {source:?}"));
        faults.extend(fault(&label, &convex, &outcome, &best));
        let (Ok(report), slopes) = (outcome, &convex.gradient + &convex.hessian * &best) else { continue };
        for (j, bounds) in convex.bounds.iter().enumerate() {
            let listed = report.active_bounds().iter().find(|active| active.index == j);
            let multiplier = listed.map(|active| active.multiplier * convex.units[j] / convex.unit);
            let measurable = bounds[1] - bounds[0] > 1e-3 || !matches!(source, Source::Values(_));
            let right = match bounds.contains(&best[j]) {
                true => {
                    report.x()[j] == convex.posed(j, best[j])
                        && multiplier.is_some_and(|z| !measurable || (z + slopes[j]).abs() < 1e-4)
                }
                false => listed.is_none(),
            };
            faults.extend((!right).then(|| format!("{label}: variable {j} has {multiplier:?} for {}", -slopes[j])));
        }
    }
    faults
}

#[test]
fn bounded_quadratics_match_the_enumeration_of_their_active_sets() {
    assert_none(bound_faults(0..660));
}

fn planted(seed: u64, decades: f64) -> (Convex, DVector<f64>) {
    let rng = &mut Rng::with_seed(seed);
    let (mut convex, rows) = (Convex::new(rng, 2 + seed as usize % 5, decades), rng.usize(1..8));
    let best = convex.plant(rng, rows, decades, seed.is_multiple_of(2));
    (convex, best)
}

fn planted_faults(seeds: std::ops::Range<u64>) -> Vec<String> {
    let mut faults = Vec::new();
    for seed in seeds {
        let ((convex, best), source) =
            (planted(seed, [0.0, 3.0, 8.0][seed as usize % 3]), SOURCES[seed as usize % SOURCES.len()]);
        let (outcome, label) = (convex.problem(source).run(), format!("seed {seed}, {source:?}"));
        faults.extend(fault(&label, &convex, &outcome, &best));
        // Degenerate multipliers are not unique, so the optimality conditions judge them.
        let Ok(report) = outcome else { continue };
        let (mut left, mut proper) = (&convex.gradient + &convex.hessian * &best, true);
        for (row, y) in convex.rows.iter().zip(report.multipliers()) {
            let (y, value) = (y * row.unit / convex.unit, row.normal.dot(&best) + row.bend * best.dot(&best) / 2.0);
            left += y * (&row.normal + row.bend * &best);
            proper &= y == 0.0 || (value - row.limits[usize::from(y > 0.0)]).abs() < 1e-9;
        }
        for active in report.active_bounds() {
            left[active.index] += active.multiplier * convex.units[active.index] / convex.unit;
            proper &= active.multiplier == 0.0
                || convex.bounds[active.index][usize::from(active.multiplier > 0.0)] == best[active.index];
        }
        faults.extend(
            (!proper || left.amax() > 1e-3).then(|| format!("{label}: proper {proper}, {:e} left", left.amax())),
        );
    }
    faults
}

#[test]
fn planted_optima_are_found_with_multipliers_of_the_right_signs() {
    assert_none(planted_faults(0..330));
}

fn infeasible_faults(seeds: std::ops::Range<u64>) -> Vec<String> {
    let mut faults = Vec::new();
    for seed in seeds {
        let (rng, decades) = (&mut Rng::with_seed(seed), [0.0, 3.0, 8.0][seed as usize % 3]);
        let (n, source) = (2 + seed as usize % 4, SOURCES[seed as usize % SOURCES.len()]);
        let (mut convex, normal) = (Convex::new(rng, n, decades), vector(rng, n).normalize());
        let mut row = |normal: DVector<f64>, bend, limits| Row {
            normal,
            bend,
            limits,
            unit: 10_f64.powf(decades * (2.0 * rng.f64() - 1.0)),
        };
        // A half-space beyond a ball, a parallel one or a box; and one that is in no conflict.
        let mut rows = vec![row(-&normal, 0.0, [-INF, 20.0]), row(normal.clone(), 0.0, [3.0, INF])];
        match seed / 3 % 3 {
            0 => rows.push(row(DVector::zeros(n), 1.0, [-INF, 0.5])),
            1 => rows.push(row(normal, 0.0, [-1.0, 1.0])),
            _ => convex.bounds.fill([-1.0, 1.0]),
        }
        convex.rows = rows;
        let outcome = convex.problem(source).run().map(|report| (report.verdict(), report.violated().to_vec()));
        let right = outcome.as_ref().is_ok_and(|(verdict, violated)| {
            *verdict == Verdict::Infeasible && violated.iter().copied().eq(1..convex.rows.len())
        });
        faults.extend((!right).then(|| format!("seed {seed}, {source:?}: {outcome:?}")));
    }
    faults
}

#[test]
fn infeasible_problems_name_the_constraints_in_conflict() {
    assert_none(infeasible_faults(0..132));
}

#[test]
#[ignore = "a survey, too long for every run"]
fn many_more_seeds_hold_too() {
    assert_none([bound_faults(1000..6000), planted_faults(1000..4000), infeasible_faults(1000..2000)].concat());
}

#[test]
fn every_solver_and_scaling_takes_the_steps() {
    let mut faults = Vec::new();
    for seed in 0..6 {
        let bounded = boxed(5 * seed + 4, 0.0);
        let (convex, best) =
            if seed % 2 == 0 { planted(seed + 1, 0.0) } else { (bounded.clone(), bounded.enumerated()) };
        let source = SOURCES[seed as usize % 3];
        for solver in Builtin::all() {
            let label = format!("seed {seed}, {}", trustopt::subproblem::SubproblemSolver::name(&solver));
            faults.extend(fault(&label, &convex, &convex.problem(source).with_solver(solver).run(), &best));
        }
        let matrix = Scaling::Matrix((&convex.hessian).try_into().unwrap());
        for scaling in [Scaling::Identity, Scaling::Adaptive, Scaling::TypicalSizes(vec![3.0; best.len()]), matrix] {
            let label = format!("seed {seed}, {scaling:?}");
            faults.extend(fault(&label, &convex, &convex.problem(source).with_scaling(scaling).run(), &best));
        }
    }
    assert_none(faults);
}

#[test]
fn the_derivative_check_stays_inside_and_finds_nothing_wrong() {
    for seed in 0..60 {
        let convex = if seed % 2 == 0 { boxed(seed, 3.0) } else { planted(seed, 3.0).0 };
        let check = convex.problem(Source::Dense).check_derivatives().unwrap();
        assert!(check.holds(), "seed {seed}: {check}");
    }
}
