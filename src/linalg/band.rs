//! The Cholesky factor of a band matrix. Each column has `width` entries from the diagonal down, padded with zeros.

use super::dense::with_width;

/// The widest columns for which the kernels are unrolled.
pub(super) const UNROLLED: usize = 8;

/// Overwrites the lower band with its factor, and says whether the matrix is positive definite.
pub(super) fn factorize(width: usize, columns: &mut [f64]) -> bool {
    fn unrolled<const WIDTH: usize>(columns: &mut [f64]) -> bool {
        eliminate(WIDTH, columns)
    }
    with_width!(width, [1, 2, 3, 4, 5, 6, 7, 8], unrolled(columns)).unwrap_or_else(|| eliminate(width, columns))
}

/// Eliminates one column at a time from those that it reaches.
#[inline(always)]
fn eliminate(width: usize, mut columns: &mut [f64]) -> bool {
    while let Some((column, later)) = columns.split_at_mut_checked(width) {
        let square = column[0];
        if !(square >= f64::MIN_POSITIVE && square.is_finite()) {
            return false;
        }
        // The next column waits for a division only, and not for the root.
        let (inverse, pivot) = (square.recip(), square.sqrt());
        for k in 1..width {
            let (weight, Some(target)) = (column[k] * inverse, later.get_mut((k - 1) * width..k * width)) else {
                break;
            };
            (k..width).for_each(|row| target[row - k] -= weight * column[row]);
            column[k] *= pivot * inverse;
        }
        column[0] = pivot;
        columns = later;
    }
    true
}

/// Multiplies `v` by the inverse of the factorized matrix, if the band is narrow enough for registers. Says whether.
pub(super) fn solve(width: usize, factor: &[f64], v: &mut [f64]) -> bool {
    with_width!(width, [1, 2, 3, 4, 5, 6, 7, 8], solve_unrolled(factor, v)).is_some()
}

fn solve_unrolled<const WIDTH: usize>(factor: &[f64], v: &mut [f64]) {
    // What the rows so far pass on to the next ones.
    let (columns, mut pending) = (factor.as_chunks::<WIDTH>().0, [0.0; WIDTH]);
    for (column, v) in columns.iter().zip(v.iter_mut()) {
        *v = (*v - pending[0]) * column[0].recip();
        (1..WIDTH).for_each(|k| pending[k - 1] = pending[k] + column[k] * *v);
    }
    let mut later = [0.0; WIDTH];
    for (column, v) in columns.iter().zip(v).rev() {
        *v = (1..WIDTH).rev().fold(*v, |left, k| left - column[k] * later[k - 1]) * column[0].recip();
        (1..WIDTH).rev().for_each(|k| later[k] = later[k - 1]);
        later[0] = *v;
    }
}
