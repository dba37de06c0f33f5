//! The Lanczos recurrence, within a budget of stored vectors.

use super::tridiagonal::Tridiagonal;
use super::vector::{assign, axpy, axpy_dot, dot, norm, normalize, randomize, reserve, scale, vectorized};
use super::{columns, threads};

/// Up to this size every vector is kept and orthogonalized, so the recurrence ends after `n` steps.
const ORTHOGONALIZED: usize = 200;

/// A recurrence that the caller drives one product at a time, so that two can share a sweep over the matrix.
///
/// It holds `keep` vectors and three more. Later ones are made again when a combination needs them.
#[derive(Debug, Clone, Default)]
pub(crate) struct Lanczos {
    pub(crate) matrix: Tridiagonal,
    vectors: Vec<Vec<f64>>,
    dim: usize,
    keep: usize,
    start_length: f64,
    exhausted: bool,
}

impl Lanczos {
    /// Starts again from `vector`, and returns its length.
    pub(crate) fn start(&mut self, vector: &[f64], keep: usize) -> f64 {
        self.start_with(vector.len(), keep, |first| assign(vector, first))
    }

    /// Starts again from a random vector, as [`failure_probability`](Self::failure_probability) assumes.
    pub(crate) fn start_randomly(&mut self, dim: usize, seed: u64, keep: usize) {
        self.start_with(dim, keep, |first| randomize(seed, dim, first));
    }

    fn start_with(&mut self, dim: usize, keep: usize, fill: impl FnOnce(&mut Vec<f64>)) -> f64 {
        (self.dim, self.keep) = (dim, if dim <= ORTHOGONALIZED { dim + 1 } else { keep.max(1) });
        self.matrix.alpha.clear();
        self.matrix.beta.clear();
        self.vectors.resize_with(self.vectors.len().max(1), Vec::new);
        fill(&mut self.vectors[0]);
        let length = normalize(&mut self.vectors[0]);
        (self.start_length, self.exhausted) = (length, !(length > 0.0 && length.is_finite()));
        length
    }

    /// Takes the memory for so many steps with all vectors kept, without touching it.
    pub(crate) fn reserve(&mut self, dim: usize, steps: usize) {
        self.vectors.resize_with(self.vectors.len().max(steps + 2), Vec::new);
        self.vectors.iter_mut().for_each(|vector| reserve(dim, vector));
        [&mut self.matrix.alpha, &mut self.matrix.beta].into_iter().for_each(|entries| reserve(steps + 1, entries));
    }

    pub(crate) fn steps(&self) -> usize {
        self.matrix.len()
    }

    /// Whether the vectors span an invariant subspace, so that there is no further step.
    pub(crate) fn is_exhausted(&self) -> bool {
        self.exhausted
    }

    /// Whether work of about `cost` operations for each step so far is due now, if it is to stay a small share.
    pub(crate) fn is_time_to_look(&self, cost: usize) -> bool {
        let steps = self.steps();
        // A spacing that grew smoothly with the steps might never divide them.
        let spacing = 1 << (1 + (cost * steps / self.dim.max(1)).min(steps / 8)).ilog2();
        self.exhausted || steps.is_multiple_of(spacing)
    }

    fn slot(&self, step: usize) -> usize {
        if step < self.keep { step } else { self.keep + (step - self.keep) % 3 }
    }

    /// The vector to multiply and the place for its product. [`absorb`](Self::absorb) completes the step.
    pub(crate) fn operands(&mut self) -> (&[f64], &mut [f64]) {
        let (current, next) = (self.slot(self.steps()), self.slot(self.steps() + 1));
        self.vectors.resize_with(self.vectors.len().max(next + 1), Vec::new);
        if self.vectors[next].capacity() < self.dim {
            // Zeros from the allocator are not touched yet, so the threads of a product share their page faults.
            self.vectors[next] = vec![0.0; self.dim];
        }
        self.vectors[next].resize(self.dim, 0.0);
        let [current, next] = self.vectors.get_disjoint_mut([current, next]).expect("consecutive steps differ in slot");
        (current, next)
    }

    pub(crate) fn absorb(&mut self) {
        let step = self.steps();
        let slot = self.slot(step + 1);
        let mut next = std::mem::take(&mut self.vectors[slot]);
        let current = &self.vectors[self.slot(step)];
        let last_beta = self.matrix.beta.last().copied().unwrap_or(0.0);
        let alpha = match step {
            0 => dot(current, &next),
            _ => axpy_dot(-last_beta, &self.vectors[self.slot(step - 1)], &mut next, Some(current)),
        };
        let mut beta = axpy_dot(-alpha, current, &mut next, None).sqrt();
        if self.dim <= ORTHOGONALIZED {
            // A second pass is needed only where the first one cancelled much.
            for _ in 0..2 {
                self.vectors[..=step].iter().for_each(|earlier| axpy(-dot(earlier, &next), earlier, &mut next));
                if std::mem::replace(&mut beta, norm(&next)) < 1.5 * beta {
                    break;
                }
            }
        }
        let complete = self.dim <= ORTHOGONALIZED && step + 1 == self.dim;
        let alive = beta.is_finite() && beta > (f64::EPSILON * (alpha.abs() + last_beta)).max(1e-150);
        self.exhausted = complete || !alive;
        if !self.exhausted {
            scale(1.0 / beta, &mut next);
        }
        self.matrix.alpha.push(alpha);
        self.matrix.beta.push(if self.exhausted { 0.0 } else { beta });
        self.vectors[slot] = next;
    }

    /// One step with `apply(vector, product)`.
    pub(crate) fn step(&mut self, apply: impl FnOnce(&[f64], &mut [f64])) {
        let (vector, product) = self.operands();
        apply(vector, product);
        self.absorb();
    }

    /// `out ← Σ weights[j]·qⱼ`. Vectors that were not kept cost one product each, which must repeat to the bit.
    pub(crate) fn combine(&self, weights: &[f64], out: &mut [f64], mut apply: impl FnMut(&[f64], &mut [f64])) {
        let kept = weights.len().min(self.keep);
        out.fill(0.0);
        columns::add(self.vectors.iter().zip(&weights[..kept]).map(|(vector, &weight)| (&vector[..], [weight])), [out]);
        if kept == weights.len() {
            return;
        }
        let Tridiagonal { alpha, beta } = &self.matrix;
        let mut previous = self.vectors[kept.saturating_sub(2)].clone();
        let (mut current, mut next) = (self.vectors[kept - 1].clone(), vec![0.0; self.dim]);
        for step in kept - 1..weights.len() - 1 {
            apply(&current, &mut next);
            let factors =
                [if step > 0 { beta[step - 1] } else { 0.0 }, alpha[step], 1.0 / beta[step], weights[step + 1]];
            let threads = threads::count(4 * self.dim);
            threads::by_rows(threads, self.dim.div_ceil(threads), [&mut next, out], |first, [next, out]| {
                vectorized(
                    next.len(),
                    #[inline(always)]
                    || repeat_step(factors, &previous[first..], &current[first..], next, out),
                );
            });
            (previous, current, next) = (current, next, previous);
        }
    }

    /// After a random start: a bound on the chance that an eigenvalue at or below `−shift` has gone unseen.
    /// `None` if one has been seen.
    ///
    /// The start is uniform in a cube, so its part along a fixed unit vector has density at most `1/√2` (Ball's bound
    /// on slices of the cube).
    pub(crate) fn failure_probability(&self, shift: f64) -> Option<f64> {
        let part = self.matrix.hidden_part(shift)?;
        Some(if self.exhausted { 0.0 } else { (part * self.start_length * std::f64::consts::SQRT_2).min(1.0) })
    }
}

/// What [`Lanczos::absorb`] did to a product, in one pass that also adds the result to `out`.
#[inline(always)]
fn repeat_step(
    [beta, alpha, factor, weight]: [f64; 4],
    previous: &[f64],
    current: &[f64],
    next: &mut [f64],
    out: &mut [f64],
) {
    let len = next.len();
    let (previous, current, out) = (&previous[..len], &current[..len], &mut out[..len]);
    for i in 0..len {
        next[i] = (next[i] - beta * previous[i] - alpha * current[i]) * factor;
        out[i] += weight * next[i];
    }
}

#[cfg(test)]
mod tests;
