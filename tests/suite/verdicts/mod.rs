//! Verdicts on problems as users bring them: odd units, offsets, noise, no derivatives, poor starts.

mod invariance;
mod kinds;
mod report;

use trustopt::method::{Report, Verdict};

fn claims<P>(report: &Report<P>) -> bool {
    matches!(report.verdict(), Verdict::Converged | Verdict::PrecisionLimit)
}

/// A repeatable stand-in for a uniform draw from −1 to 1, which depends on every bit of the point.
fn jitter(x: &[f64], stream: u64) -> f64 {
    let seed = x.iter().fold(stream, |seed, x| fastrand::Rng::with_seed(seed ^ x.to_bits()).u64(..));
    2.0 * fastrand::Rng::with_seed(seed).f64() - 1.0
}
