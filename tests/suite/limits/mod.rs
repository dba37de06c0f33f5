//! Bounds and inequalities.

mod bounds;
mod corners;
mod inequalities;
mod large;
mod planted;
mod properties;

use trustopt::method::{Active, Side};

const INF: f64 = f64::INFINITY;

fn sides(active: &[Active]) -> Vec<(usize, Side)> {
    active.iter().map(|active| (active.index, active.side)).collect()
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let near = found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() <= tolerance);
    assert!(near && found.len() == expected.len(), "{found:?} is not {expected:?}");
}
