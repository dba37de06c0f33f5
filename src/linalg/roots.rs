//! The step to the boundary of a quadratic constraint.

/// The real roots `t` of `curvature·t²/2 + slope·t + offset = 0`, the smaller in magnitude first.
///
/// Where the equation is linear, the second is infinite.
pub(crate) fn steps_to_boundary(curvature: f64, slope: f64, offset: f64) -> Option<[f64; 2]> {
    if offset == 0.0 {
        return Some([0.0, if curvature == 0.0 { f64::INFINITY } else { -2.0 * slope / curvature }]);
    }
    // The discriminant is slope² ∓ mean², formed without either square.
    let mean = (2.0 * curvature.abs()).sqrt() * offset.abs().sqrt();
    let root = if (curvature < 0.0) == (offset < 0.0) {
        (slope.abs() - mean).sqrt() * (slope.abs() + mean).sqrt()
    } else {
        slope.hypot(mean)
    };
    let sum = -(slope + root.copysign(slope));
    let near = 2.0 * offset / sum;
    near.is_finite().then_some([near, sum / curvature])
}

/// The steps `t` with `‖x + t·d‖ = radius`, given `‖x‖`, `x'd` and `d'd`.
pub(crate) fn steps_to_sphere(length: f64, along: f64, direction_square: f64, radius: f64) -> Option<[f64; 2]> {
    steps_to_boundary(direction_square, along, (length - radius) * (length + radius) / 2.0)
}

#[cfg(test)]
mod tests;
