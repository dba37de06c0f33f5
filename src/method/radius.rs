//! The radius rule.

use crate::tune;

/// The radius stays where its square is a normal number.
pub(super) fn bounded(radius: f64) -> f64 {
    if radius.is_nan() { 1e-150 } else { radius.clamp(1e-150, 1e150) }
}

/// After a step of this length was taken.
pub(super) fn after_acceptance(radius: f64, length: f64, ratio: f64) -> f64 {
    bounded(match ratio {
        _ if ratio >= tune("HI", 0.75) => radius.max(tune("GR", 3.0) * length).min(tune("CAP", 1e300) * length),
        _ if ratio < tune("LO", 0.1) => length * tune("SH", 0.5),
        _ => radius.min(tune("CAP2", 1e300) * length),
    })
}

/// After a step was rejected: the minimizer of the parabola with the merit's `slope` at the start and its `change`
/// over the step, kept within bounds.
pub(super) fn after_rejection(length: f64, slope: f64, change: f64) -> f64 {
    let share = slope / (2.0 * (slope - change));
    bounded(
        length
            * if share.is_finite() && change.is_finite() {
                share.clamp(tune("RL", 0.1), tune("RH", 0.5))
            } else {
                0.25
            },
    )
}
