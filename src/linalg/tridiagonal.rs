//! The symmetric tridiagonal matrices that the Lanczos recurrence builds.

use super::vector::{max_abs, normalize};

/// `beta[j]` joins rows `j` and `j + 1`; the last one leads out of the matrix, to the next Lanczos vector.
#[derive(Debug, Clone, Default)]
pub(crate) struct Tridiagonal {
    pub(crate) alpha: Vec<f64>,
    pub(crate) beta: Vec<f64>,
}

impl Tridiagonal {
    pub(crate) fn len(&self) -> usize {
        self.alpha.len()
    }

    /// An upper bound on every eigenvalue's magnitude.
    pub(crate) fn norm(&self) -> f64 {
        max_abs(&self.alpha) + 2.0 * max_abs(&self.beta)
    }

    /// The pivots of `T + shift·I = LDL'`.
    fn pivots(&self, shift: f64) -> impl Iterator<Item = f64> {
        self.alpha.iter().zip(&self.beta).scan(0.0, move |carried, (alpha, beta)| {
            let pivot = alpha + shift - *carried;
            *carried = beta * (beta / pivot);
            Some(pivot)
        })
    }

    pub(crate) fn is_definite(&self, shift: f64) -> bool {
        self.pivots(shift).all(|pivot| pivot > 0.0)
    }

    /// Whether `T + shift·I` is positive definite. If so, `inverse_pivots` serves [`solve`](Self::solve).
    pub(crate) fn factorize(&self, shift: f64, inverse_pivots: &mut Vec<f64>) -> bool {
        inverse_pivots.clear();
        inverse_pivots.extend(self.pivots(shift).take_while(|&pivot| pivot > 1e-300).map(f64::recip));
        inverse_pivots.len() == self.len()
    }

    pub(crate) fn solve(&self, inverse_pivots: &[f64], v: &mut [f64]) {
        for j in 1..v.len() {
            v[j] -= self.beta[j - 1] * inverse_pivots[j - 1] * v[j - 1];
        }
        let mut next = 0.0;
        for j in (0..v.len()).rev() {
            next = v[j] * inverse_pivots[j] - self.beta[j] * inverse_pivots[j] * next;
            v[j] = next;
        }
    }

    /// The norm of the residual that the combination `weights` of Lanczos vectors leaves outside their span.
    pub(crate) fn overflow(&self, weights: &[f64]) -> f64 {
        weights.last().map_or(0.0, |last| (last * self.beta[weights.len() - 1]).abs())
    }

    /// The lowest eigenvalue, by bisection, and its eigenvector, by inverse iteration. The matrix must not be empty.
    pub(crate) fn lowest(&self, vector: &mut Vec<f64>, scratch: &mut Vec<f64>) -> f64 {
        let norm = self.norm().max(1e-280);
        let (mut below, mut above) = (-2.0 * norm, self.alpha.iter().copied().fold(f64::INFINITY, f64::min));
        for _ in 0..56 {
            let middle = below.midpoint(above);
            if self.is_definite(-middle) { below = middle } else { above = middle }
        }
        vector.clear();
        // The lowest eigenvector alternates in sign, so this start cannot miss it.
        vector.extend((0..self.len()).map(|j| if j % 2 == 0 { 1.0 } else { -1.0 }));
        if self.factorize(2.0 * f64::EPSILON * norm - below, scratch) {
            for _ in 0..3 {
                self.solve(scratch, vector);
                normalize(vector);
            }
        }
        normalize(vector);
        above
    }

    /// How large a part the start vector can have along any eigenvector whose eigenvalue is `−shift` or less.
    /// `None` if a Ritz value is that low.
    ///
    /// Lanczos vector `j` is `pⱼ(A)` times the start, and `|pⱼ|` grows to the left of its roots, the Ritz values. A unit
    /// eigenvector has at most length one along all Lanczos vectors together, so its part is at most `1/√Σpⱼ(−shift)²`.
    pub(crate) fn hidden_part(&self, shift: f64) -> Option<f64> {
        let (mut polynomial, mut sum) = (1.0_f64, 1.0);
        for (pivot, beta) in self.pivots(shift).zip(&self.beta) {
            if pivot.is_nan() || pivot <= 0.0 {
                return None;
            }
            polynomial = (polynomial * (pivot / beta)).min(1e150);
            sum += polynomial * polynomial;
        }
        Some(sum.sqrt().recip())
    }
}
