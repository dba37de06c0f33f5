//! Small functions with exact derivatives.

use trustopt::method::Report;
use trustopt::{Minimize, minimize};

pub(crate) fn rosenbrock(x: &[f64]) -> f64 {
    100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2)
}

pub(crate) fn rosenbrock_gradient(x: &[f64]) -> [f64; 2] {
    [-400.0 * x[0] * (x[1] - x[0] * x[0]) - 2.0 * (1.0 - x[0]), 200.0 * (x[1] - x[0] * x[0])]
}

pub(crate) fn rosenbrock_hessian(x: &[f64]) -> [[f64; 2]; 2] {
    [[1200.0 * x[0] * x[0] - 400.0 * x[1] + 2.0, -400.0 * x[0]], [-400.0 * x[0], 200.0]]
}

/// `offset + factor·rosenbrock(x/units)`, from its usual start.
pub(crate) fn scaled_rosenbrock<'a>(offset: f64, factor: f64, units: [f64; 2]) -> Minimize<'a, [f64; 2]> {
    let plain = move |x: &[f64]| [x[0] / units[0], x[1] / units[1]];
    minimize(move |x| offset + factor * rosenbrock(&plain(x)), [-1.2 * units[0], units[1]])
        .gradient(move |x| [0, 1].map(|i| factor * rosenbrock_gradient(&plain(x))[i] / units[i]))
        .hessian(move |x| {
            [0, 1].map(|i| [0, 1].map(|j| factor * rosenbrock_hessian(&plain(x))[i][j] / (units[i] * units[j])))
        })
}

pub(crate) fn exact_rosenbrock<'a>() -> Minimize<'a, [f64; 2]> {
    scaled_rosenbrock(0.0, 1.0, [1.0; 2])
}

/// Asserts convergence to `expected`, within `tolerance` of each entry's size or of one.
#[track_caller]
pub(crate) fn assert_reaches<P: trustopt::model::Vector>(report: &Report<P>, expected: &[f64], tolerance: f64) {
    let near = report
        .x()
        .entries()
        .zip(expected)
        .all(|(x, e)| (x - e).abs() <= tolerance * if *e == 0.0 { 1.0 } else { e.abs() });
    assert!(report.converged() && near, "expected {expected:?}\n{report}");
}
