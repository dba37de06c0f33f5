//! Kernels on slices, with SIMD chosen at run time.
//!
//! Sums run over a fixed number of lanes and no multiply-add is fused, so every processor gives the same bits.

const LANES: usize = 16;

/// Runs `kernel` with the widest SIMD there is, unless `len` is too short to pay for the dispatch.
#[inline(always)]
pub(super) fn vectorized<R>(len: usize, kernel: impl FnOnce() -> R) -> R {
    #[inline(never)]
    fn dispatch<R>(kernel: impl FnOnce() -> R) -> R {
        pulp::Arch::new().dispatch(kernel)
    }
    if len < LANES { kernel() } else { dispatch(kernel) }
}

#[inline(always)]
fn lane_sum(x: &[f64], y: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    debug_assert_eq!(x.len(), y.len());
    let ((x_blocks, x_tail), (y_blocks, y_tail)) = (x.as_chunks::<LANES>(), y.as_chunks::<LANES>());
    let tail = x_tail.iter().zip(y_tail).fold(0.0, |sum, (&x, &y)| sum + term(x, y));
    if x_blocks.is_empty() {
        return tail;
    }
    let mut lanes = [0.0; LANES];
    for (x, y) in x_blocks.iter().zip(y_blocks) {
        for lane in 0..LANES {
            lanes[lane] += term(x[lane], y[lane]);
        }
    }
    // Hiding the lanes keeps the optimizer from narrowing the loop to suit this reduction.
    let lanes = std::hint::black_box(lanes);
    (0..4).map(|i| (lanes[i] + lanes[i + 8]) + (lanes[i + 4] + lanes[i + 12])).sum::<f64>() + tail
}

#[inline]
pub(crate) fn dot(x: &[f64], y: &[f64]) -> f64 {
    vectorized(
        x.len(),
        #[inline(always)]
        || lane_sum(x, y, |x, y| x * y),
    )
}

#[inline]
pub(crate) fn sum_abs(x: &[f64]) -> f64 {
    vectorized(
        x.len(),
        #[inline(always)]
        || lane_sum(x, x, |x, _| x.abs()),
    )
}

/// The largest magnitude, or NaN if there is one.
#[inline]
pub(crate) fn max_abs(x: &[f64]) -> f64 {
    // Magnitudes order as their bits do, with NaN on top, and an integer maximum vectorizes.
    f64::from_bits(vectorized(
        x.len(),
        #[inline(always)]
        || x.iter().fold(0, |largest: u64, x| largest.max(x.abs().to_bits())),
    ))
}

#[inline]
pub(crate) fn all_finite(x: &[f64]) -> bool {
    max_abs(x).is_finite()
}

/// The Euclidean norm, also where its square would overflow or underflow.
#[inline]
pub(crate) fn norm(x: &[f64]) -> f64 {
    let square = dot(x, x);
    if (1e-280..1e280).contains(&square) || x.is_empty() { square.sqrt() } else { extreme_norm(x) }
}

#[cold]
fn extreme_norm(x: &[f64]) -> f64 {
    let largest = max_abs(x);
    if largest == 0.0 || !largest.is_finite() {
        return largest;
    }
    largest * x.iter().map(|x| (x / largest).powi(2)).sum::<f64>().sqrt()
}

/// `y ← combine(x, y)`, entry by entry.
#[inline(always)]
pub(crate) fn update(x: &[f64], y: &mut [f64], combine: impl Fn(f64, f64) -> f64) {
    debug_assert_eq!(x.len(), y.len());
    vectorized(
        x.len(),
        #[inline(always)]
        || y.iter_mut().zip(x).for_each(|(y, &x)| *y = combine(x, *y)),
    );
}

/// `y ← y + factor·x`
#[inline]
pub(crate) fn axpy(factor: f64, x: &[f64], y: &mut [f64]) {
    update(x, y, |x, y| y + factor * x);
}

/// Four times [`axpy`], to the bit, with one pass over `y`.
pub(super) fn add_four(factors: [f64; 4], x: [&[f64]; 4], y: &mut [f64]) {
    #[inline(always)]
    fn kernel([p, q, r, s]: [f64; 4], a: &[f64], b: &[f64], c: &[f64], d: &[f64], y: &mut [f64]) {
        let len = y.len();
        let (a, b, c, d) = (&a[..len], &b[..len], &c[..len], &d[..len]);
        for i in 0..len {
            y[i] = y[i] + p * a[i] + q * b[i] + r * c[i] + s * d[i];
        }
    }
    vectorized(
        y.len(),
        #[inline(always)]
        || kernel(factors, x[0], x[1], x[2], x[3], y),
    );
}

/// `y ← y + factor·x`, then `y'z`, or `y'y` without a `z`. Each block is read again while it is in cache.
pub(crate) fn axpy_dot(factor: f64, x: &[f64], y: &mut [f64], z: Option<&[f64]>) -> f64 {
    const BLOCK: usize = 1024;
    let blocks = y.chunks_mut(BLOCK).zip(x.chunks(BLOCK)).enumerate();
    blocks.fold(0.0, |sum, (index, (y, x))| {
        axpy(factor, x, y);
        sum + dot(y, z.map_or(y, |z| &z[index * BLOCK..][..y.len()]))
    })
}

#[inline]
pub(crate) fn scale(factor: f64, x: &mut [f64]) {
    vectorized(
        x.len(),
        #[inline(always)]
        || x.iter_mut().for_each(|x| *x *= factor),
    );
}

/// Scales `x` to length one, unless it is zero, and returns the length it had.
pub(crate) fn normalize(x: &mut [f64]) -> f64 {
    let length = norm(x);
    if length >= f64::MIN_POSITIVE {
        scale(1.0 / length, x);
    } else if length > 0.0 {
        x.iter_mut().for_each(|x| *x /= length);
    }
    length
}

/// Makes `y` a copy of `x`, in the memory that it has.
#[inline]
pub(crate) fn assign(x: &[f64], y: &mut Vec<f64>) {
    y.clear();
    if !x.is_empty() {
        y.extend_from_slice(x);
    }
}

/// Makes room for `len` entries in all.
pub(crate) fn reserve(len: usize, x: &mut Vec<f64>) {
    x.reserve_exact(len.saturating_sub(x.len()));
}

/// Makes `x` a vector of `len` zeros, in the memory that it has.
pub(crate) fn zero(len: usize, x: &mut Vec<f64>) {
    x.clear();
    x.resize(len, 0.0);
}

/// Makes `x` a vector of `len` independent entries, uniform on (−1, 1).
pub(crate) fn randomize(seed: u64, len: usize, x: &mut Vec<f64>) {
    let mut generator = fastrand::Rng::with_seed(seed);
    x.clear();
    x.extend((0..len).map(|_| 2.0 * generator.f64() - 1.0));
}

/// The `e` with `2^e ≤ |x| < 2^(e+1)`, or `None` for zero and what is not finite.
#[inline]
pub(crate) fn exponent(x: f64) -> Option<i32> {
    match (x.abs().to_bits() >> 52) as i32 {
        0 if x != 0.0 => Some(x.abs().log2().floor() as i32),
        0 | 0x7ff => None,
        biased => Some(biased - 1023),
    }
}

/// `x·2^exponent`, exact unless the result is out of range.
#[inline]
pub(crate) fn ldexp(mut x: f64, mut exponent: i32) -> f64 {
    loop {
        let part = exponent.clamp(-1000, 1000);
        x *= f64::from_bits(((part + 1023) as u64) << 52);
        exponent -= part;
        if exponent == 0 {
            return x;
        }
    }
}

/// `x ← x·2^exponent`
pub(crate) fn ldexp_all(x: &mut [f64], exponent: i32) {
    if exponent.abs() <= 1000 {
        scale(ldexp(1.0, exponent), x);
    } else {
        x.iter_mut().for_each(|x| *x = ldexp(*x, exponent));
    }
}

#[cfg(test)]
mod tests;
