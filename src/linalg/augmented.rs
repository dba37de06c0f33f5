//! The augmented matrix `[G J'; J −δI]` of a Jacobian, factorized as a whole.
//!
//! With `G = I` it projects on the null space of `J`. With `G = H + λI` it minimizes a quadratic there, and its inertia
//! tells whether that quadratic is convex. A variable that is in every constraint costs one dense row.

use std::sync::Arc;

use super::SymmetricMatrix;
use super::cholesky::FACTOR_LIMIT;
use super::indefinite::{Analysis, Indefinite, Outcome, Places};
use super::rectangular::{Rectangular, places};
use super::vector::{axpy, max_abs, norm, scale};
use crate::error::Error;

/// The pivoting thresholds. The first is the usual one; the others serve where it would fill the factor.
pub(super) const THRESHOLDS: [f64; 4] = [1e-2, 1e-5, 1e-9, 1e-100];

/// Refinement ends after this many steps, or as soon as one leaves more than this share of the error.
pub(super) const REFINEMENTS: usize = 12;
pub(super) const STAGNATION: f64 = 0.9;

/// A solve is accurate once it is exact for a matrix and a right side that are off by this share.
const BACKWARD_ERROR: f64 = 1e-14;

/// An entry dominates its constraint if it is this many times the next largest, as on the diagonal of a stencil.
const DOMINANCE: f64 = 1.5;

/// A variable is paired only if it is in so many constraints. In fewer it goes before them anyway, and in more it is
/// better left to the end.
const PAIRED_COLUMNS: std::ops::RangeInclusive<usize> = 3..=100;

/// A symmetric matrix by its diagonal and the entries of one triangle. Entries in the same place add up.
#[derive(Debug, Clone, Default)]
pub(crate) struct Triangle {
    pub(crate) diagonal: Vec<f64>,
    pub(crate) places: Places,
    pub(crate) values: Vec<f64>,
    /// The nanoseconds of a product with the matrices that it came from.
    pub(crate) product_cost: f64,
}

impl Triangle {
    /// The sum of these matrices, with rows and columns multiplied by `sizes` unless there are none.
    pub(crate) fn sum<'a>(matrices: impl IntoIterator<Item = &'a SymmetricMatrix>, n: usize, sizes: &[f64]) -> Self {
        let mut sum = Self { diagonal: vec![0.0; n], ..Self::default() };
        for matrix in matrices {
            sum.product_cost += matrix.lanczos_cost();
            matrix.for_each_entry(|i, j, value| {
                let scaled = || if sizes.is_empty() { value } else { sizes[i] * value * sizes[j] };
                if i > j {
                    sum.places.push([i as u32, j as u32]);
                    sum.values.push(scaled());
                } else if i == j {
                    sum.diagonal[i] += scaled();
                }
            });
        }
        sum
    }

    pub(crate) fn times(&self, v: &[f64]) -> Vec<f64> {
        let mut product: Vec<f64> = self.diagonal.iter().zip(v).map(|(entry, v)| entry * v).collect();
        for (place, value) in self.places.iter().zip(&self.values) {
            let [i, j] = place.map(|row| row as usize);
            product[i] += value * v[j];
            product[j] += value * v[i];
        }
        product
    }

    /// The rows and columns of these variables, in rising order.
    pub(crate) fn restricted(mut self, kept: Option<&[usize]>) -> Self {
        let Some(kept) = kept else { return self };
        let (numbers, mut count) = (places(kept, self.diagonal.len()), 0);
        for at in 0..self.values.len() {
            if let [Some(i), Some(j)] = self.places[at].map(|index| numbers[index as usize]) {
                (self.places[count], self.values[count]) = ([i as u32, j as u32], self.values[at]);
                count += 1;
            }
        }
        self.places.truncate(count);
        self.values.truncate(count);
        Self { diagonal: kept.iter().map(|&j| self.diagonal[j]).collect(), ..self }
    }

    pub(crate) fn to_matrix(&self, sparse: bool) -> Result<SymmetricMatrix, Error> {
        let n = self.diagonal.len();
        let mirrored =
            self.places.iter().zip(&self.values).flat_map(|(&[i, j], &value)| [(i, j, value), (j, i, value)]);
        let diagonal = self.diagonal.iter().enumerate().map(|(i, &value)| (i, i, value));
        let entries = mirrored.map(|(i, j, value)| (i as usize, j as usize, value)).chain(diagonal);
        if sparse {
            let mut triplets = sprs::TriMat::with_capacity((n, n), n + 2 * self.values.len());
            entries.for_each(|(i, j, value)| triplets.add_triplet(i, j, value));
            return SymmetricMatrix::try_from(&triplets.to_csr());
        }
        let mut matrix = SymmetricMatrix::default();
        matrix.assign_dense(n, &mut Vec::new(), |dense| {
            dense.resize(n * n, 0.0);
            entries.for_each(|(i, j, value)| dense[i * n + j] += value);
        })?;
        Ok(matrix)
    }
}

/// How the blocks are weighed against a Jacobian of norm one.
#[derive(Debug, Clone, Copy)]
pub(super) struct Weights {
    /// The size that `G` is given. Near the least singular value of `J`, it keeps the condition of `J` from being
    /// squared (Björck, 1967).
    pub(super) balance: f64,
    /// `δ`, which only dependent constraints need.
    pub(super) regularization: f64,
}

impl Weights {
    pub(super) const NEUTRAL: Self = Self { balance: 1.0, regularization: 0.0 };
}

#[derive(Debug, Clone)]
pub(crate) struct Augmented {
    variables: usize,
    /// The diagonal of `H`, the rest of its triangle, and `J` at norm one.
    source: Arc<[Vec<f64>; 3]>,
    /// The largest entry of `H`.
    pub(super) size: f64,
    /// The matrix last factorized, and the factor by which it holds `H + λI`.
    values: Vec<f64>,
    weight: f64,
    factor: Indefinite,
}

impl Augmented {
    /// For `H` and the Jacobian divided by `norm`. An `earlier` analysis is kept if it is of the same pattern.
    pub(crate) fn new<'a>(
        hessian: Triangle,
        jacobian: &Rectangular,
        norm: f64,
        earlier: impl IntoIterator<Item = &'a Arc<Analysis>>,
    ) -> Result<Self, Error> {
        let (m, n) = jacobian.shape();
        let (size, limit) = (n + m + hessian.values.len() + jacobian.stored(), Analysis::LIMIT);
        if size > limit {
            let remedy = "use fewer constraints, or fewer variables in each";
            return Err(Error::TooLarge { what: "entries of the augmented matrix", size, limit, remedy });
        }
        let (mut places, mut rows) = (Places::with_capacity(size), Vec::with_capacity(jacobian.stored()));
        places.extend((0..(n + m) as u32).map(|i| [i, i]).chain(hessian.places));
        for i in 0..m {
            jacobian.for_each_in_row(i, |j, value| {
                places.push([(n + i) as u32, j as u32]);
                rows.push(value / norm);
            });
        }
        let pairs = dominant_pairs(jacobian);
        let analysis =
            match earlier.into_iter().find(|earlier| *earlier.places() == places && *earlier.pairs() == pairs) {
                Some(earlier) => earlier.clone(),
                None => Arc::new(Analysis::new(n + m, places, pairs)?),
            };
        let size = max_abs(&hessian.diagonal).max(max_abs(&hessian.values));
        let source = Arc::new([hessian.diagonal, hessian.values, rows]);
        Ok(Self { variables: n, source, size, values: Vec::new(), weight: 1.0, factor: Indefinite::new(analysis) })
    }

    pub(crate) fn analysis(&self) -> &Arc<Analysis> {
        self.factor.analysis()
    }

    pub(super) fn take_memory(&mut self, other: Self) {
        self.values = other.values;
        self.factor.take_memory(other.factor);
    }

    pub(crate) fn check_size(&self, remedy: &'static str) -> Result<(), Error> {
        let (what, size, limit) =
            ("entries of a matrix or its factor", self.analysis().cost.entries as usize, FACTOR_LIMIT);
        if size <= limit { Ok(()) } else { Err(Error::TooLarge { what, size, limit, remedy }) }
    }

    /// Whether `H + shift·I` is positive definite on the null space. Only then is there a factor.
    pub(super) fn factorize(&mut self, shift: f64, weights: Weights, thresholds: &[f64]) -> bool {
        let [diagonal, triangle, jacobian] = &*self.source;
        let size = self.size + shift.abs();
        let weight = weights.balance / if size > 0.0 { size } else { 1.0 };
        let constraints = self.analysis().places().len() - diagonal.len() - triangle.len() - jacobian.len();
        self.weight = weight;
        self.values.clear();
        self.values.extend(diagonal.iter().map(|entry| weight * (entry + shift)));
        self.values.extend(std::iter::repeat_n(-weights.regularization, constraints));
        self.values.extend(triangle.iter().map(|entry| weight * entry));
        self.values.extend_from_slice(jacobian);
        let mut outcomes = thresholds.iter().map(|&least| self.factor.factorize(&self.values, constraints, least));
        outcomes.find(|&outcome| outcome != Outcome::Crowded) == Some(Outcome::Factorized)
    }

    /// The same for the matrix as it is, with `added` on its whole diagonal. Its pivots may be small, since an interior
    /// method corrects the errors of one solve in the next.
    pub(crate) fn factorize_with(&mut self, added: &[f64]) -> bool {
        let ([diagonal, triangle, jacobian], constraints) = (&*self.source, added.len() - self.variables);
        self.values.clear();
        self.values.extend(added.iter().chain(triangle).chain(jacobian));
        axpy(1.0, diagonal, &mut self.values[..self.variables]);
        let thresholds = if constraints == 0 { &[0.0][..] } else { &THRESHOLDS[1..] };
        let mut outcomes = thresholds.iter().map(|&least| self.factor.factorize(&self.values, constraints, least));
        outcomes.find(|&outcome| outcome != Outcome::Crowded) == Some(Outcome::Factorized)
    }

    pub(crate) fn solve(&self, v: &mut [f64]) {
        self.factor.solve(v);
    }

    /// The shortest `x` with `Jx = target`, and the `y` with `x = J'y`, both to the accuracy of one solve. `G` must be `I`.
    pub(super) fn shortest(&self, target: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut x = Vec::with_capacity(self.variables + target.len());
        x.resize(self.variables, 0.0);
        x.extend_from_slice(target);
        self.factor.solve(&mut x);
        let y = x.drain(self.variables..).map(|y| -y / self.weight).collect();
        (x, y)
    }

    /// Replaces `force` by the `x` that minimizes `x'Gx/2 − force'x` with `Jx = 0`. Refinement takes `δ` out again.
    pub(super) fn minimize(&self, force: &mut [f64], constraints: usize) {
        let n = self.variables;
        scale(self.weight, force);
        if constraints == 0 {
            return self.factor.solve(force);
        }
        let right = [&*force, &vec![0.0; constraints][..]].concat();
        let mut solution = right.clone();
        self.factor.solve(&mut solution);
        let (mut left, mut last) = (right.clone(), f64::INFINITY);
        for _ in 0..REFINEMENTS {
            self.subtract_product(&solution, &mut left);
            let [length, pull] = [norm(&solution[..n]), norm(&solution[n..])];
            let size = self.weight * self.size * length + pull + norm(&right[..n]);
            let error = (norm(&left[..n]) / size).max(norm(&left[n..]) / length);
            if !(BACKWARD_ERROR..STAGNATION * last).contains(&error) {
                break;
            }
            self.factor.solve(&mut left);
            axpy(1.0, &left, &mut solution);
            // Each solve gains as many digits as the first had, so the next check would be needless.
            if norm(&left[..n]) <= BACKWARD_ERROR.sqrt() * length {
                break;
            }
            left.copy_from_slice(&right);
            last = error;
        }
        force.copy_from_slice(&solution[..n]);
    }

    /// `out ← out − [G J'; J 0]·v`
    fn subtract_product(&self, v: &[f64], out: &mut [f64]) {
        (0..self.variables).for_each(|i| out[i] -= self.values[i] * v[i]);
        for (place, value) in self.analysis().places().iter().zip(&self.values).skip(v.len()) {
            let [i, j] = place.map(|row| row as usize);
            out[i] -= value * v[j];
            out[j] -= value * v[i];
        }
    }
}

/// Pairs constraints with the variables that dominate them. Left to itself, the ordering may reach the constraints of
/// a discretized equation before their variables, and each would have to wait for them.
fn dominant_pairs(jacobian: &Rectangular) -> Places {
    let (m, n) = jacobian.shape();
    let (mut counts, mut pairs) = (vec![0; n], Places::new());
    for i in 0..m {
        let (mut largest, mut next, mut column) = (0.0, 0.0, 0);
        jacobian.for_each_in_row(i, |j, value| {
            counts[j] += 1;
            next = value.abs().min(largest).max(next);
            (largest, column) = if value.abs() > largest { (value.abs(), j) } else { (largest, column) };
        });
        pairs.extend((next > 0.0 && largest > DOMINANCE * next).then_some([column as u32, (n + i) as u32]));
    }
    // Taking the count leaves none for a second pair.
    pairs.retain(|pair| PAIRED_COLUMNS.contains(&std::mem::take(&mut counts[pair[0] as usize])));
    pairs
}
