//! From each older format to the next.

use super::{v1, v2};

/// The settings, the point, the best point, the counts, the verdict and a quasi-Newton matrix carry over. Format 1 held
/// guesses for the scales, and a step and a radius that rested on them, so the run measures its point anew.
pub(super) fn from_v1(settings: v1::Settings, progress: v1::Progress) -> (v2::Settings, v2::Run) {
    let v1::Progress { point, best, memory, step, last_step, radius, tally, verdict, curvature_certified, .. } =
        progress;
    let n = point.x.len();
    let settings = v2::Settings {
        gradient_tolerance: settings.gradient_tolerance,
        constraint_tolerance: settings.constraint_tolerance,
        initial_radius: settings.initial_radius,
        max_evaluations: settings.max_evaluations,
        noise: [0.0; 2],
        covariance: v2::Wanted::Usual,
        scaling: settings.scaling,
        hessian_estimate: match settings.hessian_estimate {
            v1::HessianEstimate::Differences => v2::HessianEstimate::Differences,
            v1::HessianEstimate::Products => v2::HessianEstimate::Products,
            v1::HessianEstimate::Sr1 => v2::HessianEstimate::Sr1,
            v1::HessianEstimate::Bfgs => v2::HessianEstimate::Bfgs,
        },
        hessian_pattern: settings.hessian_pattern,
        jacobian_pattern: settings.jacobian_pattern,
        multipliers: Vec::new(),
    };
    let estimate = memory.quasi_newton.map_or(v2::Estimate::Products, |old| {
        let v1::QuasiNewton { bfgs, scale, pairs, terms, matrix, .. } = old;
        let guessed = pairs.is_empty();
        v2::Estimate::QuasiNewton(v2::QuasiNewton {
            bfgs,
            units: vec![1.0; n],
            scale,
            guessed,
            age: 0,
            pairs,
            terms,
            matrix,
        })
    });
    let progress = v2::Progress {
        scales: v2::Scales {
            start: point.x.clone(),
            sizes: point.typical.clone(),
            extents: memory.floors,
            weights: memory.weights,
            ..Default::default()
        },
        point: v2::Iterate {
            x: point.x,
            cost: point.cost,
            excess: point.constraints.clone(),
            constraints: point.constraints,
            violation: point.violation,
            feasible: point.feasible,
            gradient: point.gradient,
            gradient_error: 0.0,
            multipliers: point.multipliers,
            forecast: Vec::new(),
            standing: v2::Standing::default(),
            lagrangian_gradient: point.residual,
            spacing: v2::Spacing { sizes: point.typical, precision: f64::EPSILON },
            shape: Vec::new(),
            refined: false,
        },
        best: v2::Best {
            x: best.x,
            cost: best.cost,
            gradient_norm: best.gradient_norm,
            violation: best.violation,
            multipliers: best.multipliers,
            standing: v2::Standing::default(),
            feasible: best.feasible,
        },
        noise: v2::Noise::default(),
        history: v2::History { last_step, peaks: vec![0.0; n], ..Default::default() },
        merit: v2::Merit::default(),
        radius,
        recovery: v2::Recovery::default(),
        step: v2::Step { direction: step.direction, ..Default::default() },
        shift: 0,
        attempts: Vec::new(),
        experience: [0.0; 3],
        tally,
        outcome: v2::Outcome {
            curvature_certified: curvature_certified
                && matches!(verdict, Some(v1::Verdict::Converged | v1::Verdict::PrecisionLimit)),
            verdict: verdict.map(upgraded),
            accuracy: Vec::new(),
            undetermined: Vec::new(),
            analysis: v2::Analysis::default(),
        },
    };
    (settings, v2::Run { progress, estimate, second_order: None, migrated: true })
}

fn upgraded(verdict: v1::Verdict) -> v2::Verdict {
    match verdict {
        v1::Verdict::Converged => v2::Verdict::Converged,
        v1::Verdict::PrecisionLimit => v2::Verdict::PrecisionLimit,
        v1::Verdict::Stalled => v2::Verdict::Stalled,
        v1::Verdict::Unbounded => v2::Verdict::Unbounded,
        v1::Verdict::Infeasible => v2::Verdict::Infeasible,
        v1::Verdict::OutOfBudget => v2::Verdict::OutOfBudget,
        v1::Verdict::Interrupted => v2::Verdict::Interrupted,
        v1::Verdict::TargetReached => v2::Verdict::TargetReached,
    }
}
