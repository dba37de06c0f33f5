//! One power of two for each variable, fitted to the entries of a subproblem, so that its own units drop out.
//!
//! A least-squares fit to the logarithms of all entries, as Curtis and Reid (1972) scale a matrix, gives the same
//! scaled problem from any units. But an entry that is only rounding dust pulls on it as hard as any other. So it serves
//! as the start of Ruiz's iteration (2001), which sees only the largest entry of each row.

use crate::linalg::cg::ConjugateGradients;
use crate::linalg::dense::SMALL;
use crate::linalg::vector::max_abs;
use crate::linalg::{Operator, SymmetricMatrix};

/// Rows whose sums are within this factor of each other need no scaling.
const BALANCED: f64 = 1024.0;

/// Among many rows a few are small by chance. They need no scaling either, if within this factor in one of the matrices.
const STRAY: f64 = 16.0 * BALANCED;

/// The fit stops at this residual, in bits. Each exponent is rounded to a whole one in the end.
const FIT_RESIDUAL: f64 = 1e-3;

/// The most steps of the fit. One that has not converged by then is still a sound start.
const FIT_STEPS: usize = 200;

/// Each sweep halves the imbalance, which starts below the 2,100 bits of the range of `f64`.
const SWEEPS: usize = 16;

/// The entry of the objective (0) or the constraint (1) in two rows, the last of which holds the vectors and the bounds.
struct Entry {
    rows: [u32; 2],
    function: u8,
    bits: f32,
}

impl Entry {
    /// Its unknowns among the exponents of the `n` variables, of the vectors' row, and of the two functions.
    fn unknowns(&self, n: usize) -> [usize; 3] {
        [self.rows[0] as usize, self.rows[1] as usize, n + 1 + usize::from(self.function)]
    }

    fn scaled(&self, exponents: &[f64]) -> f64 {
        self.unknowns(exponents.len() - 3).iter().fold(f64::from(self.bits), |bits, &k| bits + exponents[k])
    }
}

/// Whether each matrix has rows of one size, or is zero; for a large problem, but for stray rows.
pub(super) fn is_balanced(matrices: [&SymmetricMatrix; 2]) -> bool {
    let strictly = matrices.iter().any(|matrix| matrix.norm() > 0.0)
        && matrices.iter().all(|matrix| BALANCED * matrix.least_row_sum() >= matrix.norm());
    strictly || (matrices[0].dim() > SMALL && is_balanced_but_for_strays(matrices))
}

/// Whether three quarters of each matrix's nonzero rows are of one size, and no variable is tiny in both matrices.
///
/// A scattered sparse matrix has rows that are empty or hold one small entry. They say nothing about units, and a fit to
/// them can raise the condition of `A + λB` by orders of magnitude.
fn is_balanced_but_for_strays(matrices: [&SymmetricMatrix; 2]) -> bool {
    let [a, b] = matrices.map(|matrix| {
        let mut rows = vec![0.0; matrix.dim()];
        matrix.for_each_entry(|i, _, value| rows[i] = value.abs().max(rows[i]));
        let largest = max_abs(&rows).max(f64::MIN_POSITIVE);
        rows.into_iter().map(|row| row / largest).collect::<Vec<_>>()
    });
    let is_mostly_even = |rows: &[f64]| {
        let nonzero = || rows.iter().filter(|&&row| row > 0.0);
        4 * nonzero().filter(|&row| BALANCED * row < 1.0).count() <= nonzero().count()
    };
    is_mostly_even(&a) && is_mostly_even(&b) && a.iter().zip(&b).all(|(a, b)| STRAY * a.max(*b) >= 1.0)
}

/// The exponent of each variable's size, up to a common one.
pub(super) fn exponents(matrices: [&SymmetricMatrix; 2], vectors: [&[f64]; 2], bounds: [f64; 2]) -> Vec<i32> {
    let (n, mut entries) = (matrices[0].dim(), Vec::new());
    for (function, (matrix, vector)) in (0..).zip(matrices.into_iter().zip(vectors)) {
        let mut push = |i: usize, j: usize, value: f64| {
            if i <= j && value != 0.0 {
                entries.push(Entry { rows: [i as u32, j as u32], function, bits: value.abs().log2() as f32 });
            }
        };
        matrix.for_each_entry(&mut push);
        vector.iter().enumerate().for_each(|(i, &value)| push(i, n, value));
    }
    let bounds = bounds.into_iter().filter(|bound| bound.is_normal());
    entries.extend(bounds.map(|bound| Entry { rows: [n as u32; 2], function: 1, bits: bound.abs().log2() as f32 }));
    let mut exponents = fit(n, &entries);
    entries.retain(|entry| (entry.rows[0] as usize) < n);
    let (in_matrices, in_vectors): (Vec<_>, Vec<_>) =
        entries.into_iter().partition(|entry| (entry.rows[1] as usize) < n);
    let curved = level_rows(&in_matrices, &mut exponents);
    level_linear(&in_vectors, &curved, &mut exponents);
    exponents[..n].iter().map(|exponent| (exponent - exponents[0]).round() as i32).collect()
}

/// Solves the normal equations, with their diagonal as the preconditioner.
fn fit(n: usize, entries: &[Entry]) -> Vec<f64> {
    let (mut weights, mut rhs) = (vec![0.0_f64; n + 3], vec![0.0; n + 3]);
    for (entry, k) in entries.iter().flat_map(|entry| entry.unknowns(n).map(|k| (entry, k))) {
        weights[k] += 1.0;
        rhs[k] -= f64::from(entry.bits);
    }
    weights.iter_mut().for_each(|count| *count = count.max(1.0).sqrt().recip());
    let weigh = |v: &mut [f64]| v.iter_mut().zip(&weights).for_each(|(v, weight)| *v *= weight);
    let normal = |v: &[f64], out: &mut [f64]| {
        out.fill(0.0);
        for unknowns in entries.iter().map(|entry| entry.unknowns(n)) {
            let sum: f64 = unknowns.iter().map(|&k| weights[k] * v[k]).sum();
            unknowns.iter().for_each(|&k| out[k] += weights[k] * sum);
        }
    };
    let mut exponents = vec![0.0; n + 3];
    weigh(&mut rhs);
    ConjugateGradients::default()
        .solve((normal, &[]), &rhs, &mut exponents, FIT_RESIDUAL, |_, steps| steps >= FIT_STEPS);
    weigh(&mut exponents);
    exponents
}

/// The largest scaled entry that each unknown has a part in.
fn largest<'a>(entries: impl IntoIterator<Item = &'a Entry>, exponents: &[f64]) -> Vec<f64> {
    let mut largest = vec![f64::NEG_INFINITY; exponents.len()];
    for entry in entries {
        let bits = entry.scaled(exponents);
        entry.unknowns(exponents.len() - 3).iter().for_each(|&k| largest[k] = largest[k].max(bits));
    }
    largest
}

/// Subtracts `share` of its largest entry from each exponent that has one. Returns the greatest change.
fn lower(exponents: &mut [f64], largest: &[f64], share: f64) -> f64 {
    let changes = exponents.iter_mut().zip(largest).filter(|pair| pair.1.is_finite());
    changes.fold(0.0, |most, (exponent, largest)| {
        *exponent -= share * largest;
        most.max((share * largest).abs())
    })
}

/// Brings the largest entry of each matrix to one, and then that of each row of the two. Says which rows have entries.
fn level_rows(entries: &[Entry], exponents: &mut [f64]) -> Vec<bool> {
    let (n, first) = (exponents.len() - 3, largest(entries, exponents));
    lower(&mut exponents[n + 1..], &first[n + 1..], 1.0);
    for _ in 0..SWEEPS {
        let largest = largest(entries, exponents);
        if lower(&mut exponents[..n], &largest, 0.5) < 0.1 {
            break;
        }
    }
    first[..n].iter().map(|largest| largest.is_finite()).collect()
}

/// A variable that is in neither matrix gets a slope as large as the largest of the others.
fn level_linear(entries: &[Entry], curved: &[bool], exponents: &mut [f64]) {
    let (n, is_curved) = (curved.len(), |entry: &&Entry| curved[entry.rows[0] as usize]);
    let others = largest(entries.iter().filter(is_curved), exponents);
    lower(&mut exponents[n..=n], &others[n..], 1.0);
    let own = largest(entries.iter().filter(|entry| !is_curved(entry)), exponents);
    lower(&mut exponents[..n], &own, 1.0);
}
