//! The radius rule.

use super::local::Model;
use crate::linalg::vector::norm;

/// The radius stays where its square is a normal number.
pub(super) fn bounded(radius: f64) -> f64 {
    if radius.is_nan() { 1e-150 } else { radius.clamp(1e-150, 1e150) }
}

/// Where there is no Newton step to go by: the length of the start, but at least that of a unit step.
pub(super) fn first(model: Model<'_>) -> f64 {
    model.reach() / norm(&model.local.sizes).min(1.0)
}

/// After a step of this length was taken.
pub(super) fn after_acceptance(radius: f64, length: f64, ratio: f64) -> f64 {
    bounded(match ratio {
        0.75.. => radius.max(3.0 * length),
        ..0.1 => length / 2.0,
        _ => radius,
    })
}

/// After a step was rejected: the minimizer of the parabola with the merit's `slope` at the start and its `change`
/// over the step, kept within bounds.
pub(super) fn after_rejection(length: f64, slope: f64, change: f64) -> f64 {
    let share = slope / (2.0 * (slope - change));
    bounded(length * if share.is_finite() && change.is_finite() { share.clamp(0.1, 0.5) } else { 0.25 })
}

/// After a step along negative curvature was rejected: the minimizer of the quartic that explains its ratio.
pub(super) fn after_failed_escape(length: f64, ratio: f64) -> f64 {
    bounded(
        length * if ratio.is_finite() && ratio < 0.5 { (0.5 / (1.0 - ratio)).sqrt().clamp(1e-3, 0.5) } else { 0.25 },
    )
}
