//! Double-double numbers, for sums in which cancellation decides.

/// The sum of two `f64`, with about 32 digits. Its first part is the nearest `f64`. Infinities compare, but do not add.
pub(crate) type Wide = faer::fx128;

pub(crate) const fn wide(x: f64) -> Wide {
    Wide::from_f64(x)
}

pub(crate) fn dot(x: &[Wide], y: &[f64]) -> Wide {
    x.iter().zip(y).fold(Wide::ZERO, |sum, (&x, &y)| sum + x * wide(y))
}

pub(crate) fn rounded(x: &[Wide]) -> Vec<f64> {
    x.iter().map(|x| x.0).collect()
}

/// `x − bound`, rounded once. The bound may be infinite.
pub(crate) fn minus(x: Wide, bound: f64) -> f64 {
    if bound.is_finite() { (x - wide(bound)).0 } else { -bound }
}
