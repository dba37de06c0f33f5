//! A quadratic function as a matrix of double-double numbers, and its minimization by symmetric elimination.

use std::cell::Cell;

use crate::linalg::wide::{Wide, wide};
use crate::subproblem::frame::Function;

/// An entry this small beside the terms that it was summed from is zero: 2,000 roundings of a double-double number.
const ZERO: f64 = 1e-28;

/// Four such roundings.
const LAST_DIGITS: f64 = 4.0 * f64::EPSILON * f64::EPSILON;

/// The root of that, with a margin for the ratio of the two matrices.
pub(super) const FAINT: f64 = 1e-12;

/// The function `z'Hz/2` of `z = (y, 1)`. The last row of `H` holds the slope, and twice the value, at `y = 0`.
#[derive(Clone)]
pub(super) struct Form {
    /// The number of variables, which is also the index of the last row.
    pub(super) dim: usize,
    /// The lower triangle by rows, each entry with the size of its largest term.
    entries: Vec<(Wide, f64)>,
}

/// The change of variables `y[pivot] ← y[pivot] − Σ ratio·z[row]`, which parts one variable from the rest.
pub(super) struct Step {
    pub(super) pivot: usize,
    pub(super) curvature: Wide,
    /// Whether the curvature has lost most of the digits of an `f64`.
    pub(super) is_faint: bool,
    /// Rows, with their ratios and the sizes of those.
    ratios: Vec<(usize, Wide, f64)>,
}

/// Why a form has no minimum.
pub(super) enum Obstacle {
    /// A negative diagonal entry, or another entry of a row whose diagonal one is zero, after these steps.
    Entry(usize, usize, Vec<Step>),
    /// The budget of work ran out, or the range of the numbers.
    Unknown,
}

impl Obstacle {
    pub(super) fn entry(self) -> Option<(usize, usize, Vec<Step>)> {
        if let Self::Entry(i, j, steps) = self { Some((i, j, steps)) } else { None }
    }
}

fn place(i: usize, j: usize) -> usize {
    i.max(j) * (i.max(j) + 1) / 2 + i.min(j)
}

impl Form {
    pub(super) fn new(function: Function<'_>) -> Self {
        let dim = function.vector.len();
        let mut entries = vec![(Wide::ZERO, 0.0); place(dim, dim) + 1];
        let mut set = |i: usize, j: usize, entry: f64| entries[place(i, j)] = (wide(entry), entry.abs());
        function.for_each_entry(&mut set);
        function.vector.iter().enumerate().for_each(|(j, &entry)| set(dim, j, entry));
        Self { dim, entries }
    }

    /// The form with all but these variables held at zero.
    pub(super) fn restricted(&self, free: &[usize]) -> Self {
        let (mut entries, rows) = (vec![(Wide::ZERO, 0.0); self.entries.len()], || free.iter().chain([&self.dim]));
        rows().flat_map(|&i| rows().map(move |&j| place(i, j))).for_each(|at| entries[at] = self.entries[at]);
        Self { dim: self.dim, entries }
    }

    /// For a linear function `f` that is zero at the origin, the product `(f − lower)(f − upper)`.
    pub(super) fn product_of_sides(&self, bounds: [f64; 2]) -> Self {
        let n = self.dim;
        let side = |i: usize| bounds.map(|bound| if i < n { self.get(n, i) } else { wide(-bound) });
        let entry = |(i, j)| {
            let ([p, q], [r, s]) = (side(i), side(j));
            (p * s + q * r, (p * s).0.abs().max((q * r).0.abs()))
        };
        Self { dim: n, entries: (0..=n).flat_map(|i| (0..=i).map(move |j| (i, j))).map(entry).collect() }
    }

    /// `weight·(self − level)`
    pub(super) fn beyond(&self, level: f64, weight: Wide) -> Self {
        let mut form = self.clone();
        form.add(self.dim, self.dim, wide(-2.0 * level), level.abs());
        form.entries.iter_mut().for_each(|(entry, size)| (*entry, *size) = (*entry * weight, *size * weight.0.abs()));
        form
    }

    pub(super) fn plus(mut self, other: &Self) -> Self {
        for (own, other) in self.entries.iter_mut().zip(&other.entries) {
            *own = (own.0 + other.0, own.1.max(other.1));
        }
        self
    }

    /// The entry, or zero if it is only rounding.
    pub(super) fn get(&self, i: usize, j: usize) -> Wide {
        let (entry, size) = self.entries[place(i, j)];
        if entry.0.abs() <= ZERO * size { Wide::ZERO } else { entry }
    }

    /// A diagonal entry, or zero if it is only rounding beside `terms`. After a faint pivot, an entry's own size
    /// overstates its rounding, and the terms along its direction are the sharper measure.
    pub(super) fn curvature(&self, i: usize, terms: f64) -> Wide {
        let (entry, size) = self.entries[place(i, i)];
        if entry.0.abs() <= ZERO * size.min(terms) { Wide::ZERO } else { entry }
    }

    /// Whether a diagonal entry is not zero, although its square would be.
    pub(super) fn is_faint(&self, i: usize) -> bool {
        self.get(i, i).0 != 0.0 && self.get(i, i).0.abs() <= FAINT * self.size(i, i)
    }

    /// Whether the function does not depend on this variable.
    pub(super) fn is_free_of(&self, i: usize) -> bool {
        (0..=self.dim).all(|j| self.get(i, j).0 == 0.0)
    }

    /// `|v|'|H||v|`
    pub(super) fn terms_along(&self, v: &[f64]) -> f64 {
        let used = || v.iter().enumerate().filter(|entry| *entry.1 != 0.0);
        used().flat_map(|(i, x)| used().map(move |(j, y)| self.size(i, j) * (x * y).abs())).sum()
    }

    /// An entry as a share of its largest term.
    fn share(&self, i: usize, j: usize) -> f64 {
        self.get(i, j).0 / self.size(i, j).max(f64::MIN_POSITIVE)
    }

    fn size(&self, i: usize, j: usize) -> f64 {
        self.entries[place(i, j)].1
    }

    fn add(&mut self, i: usize, j: usize, term: Wide, size: f64) {
        let entry = &mut self.entries[place(i, j)];
        *entry = (entry.0 + term, entry.1.max(size));
    }

    /// The value at `y = 0`.
    pub(super) fn value(&self) -> Wide {
        self.get(self.dim, self.dim) * wide(0.5)
    }

    /// Whether the value is zero to the last few digits, and not only by the margin that other entries get.
    pub(super) fn vanishes(&self) -> bool {
        let (entry, size) = self.entries[place(self.dim, self.dim)];
        entry.0.abs() <= LAST_DIGITS * size
    }

    /// A number that the exact value is not below.
    pub(super) fn floor(&self) -> f64 {
        let (entry, size) = self.entries[place(self.dim, self.dim)];
        (entry.0 - ZERO * size) / 2.0
    }

    /// That less `level`, or zero if the difference is only rounding.
    pub(super) fn value_less(&self, level: f64) -> f64 {
        let difference = (self.value() - wide(level)).0;
        if difference.abs() <= ZERO * self.size(self.dim, self.dim) { 0.0 } else { difference }
    }

    /// Changes the `free` variables so that zero is a minimizer over them, and leaves in `free` those that the form no
    /// longer depends on. The `companion` goes through the same changes.
    ///
    /// The pivot is the entry that has lost the fewest digits, so the units of the variables play no part.
    pub(super) fn minimize(
        &mut self,
        free: &mut Vec<usize>,
        mut companion: Option<&mut Self>,
        budget: &Cell<usize>,
    ) -> Result<Vec<Step>, Obstacle> {
        let mut steps = Vec::new();
        while !free.is_empty() {
            let share = |k: &usize| self.share(free[*k], free[*k]);
            let order = |a: &usize, b: &usize| share(a).total_cmp(&share(b));
            let [least, most] = [(0..free.len()).min_by(order), (0..free.len()).max_by(order)].map(|k| k.unwrap_or(0));
            if !(share(&least).is_finite() && share(&most).is_finite()) {
                return Err(Obstacle::Unknown);
            } else if share(&least) < 0.0 {
                return Err(Obstacle::Entry(free[least], free[least], steps));
            } else if share(&most) == 0.0 {
                break;
            }
            let step = self.eliminate(free.swap_remove(most));
            let work = step.ratios.len().pow(2) / 2 + companion.as_mut().map_or(0, |form| form.substitute(&step));
            budget.update(|left| left.saturating_sub(work));
            if budget.get() == 0 {
                return Err(Obstacle::Unknown);
            }
            steps.push(step);
        }
        let mut pairs = free.iter().chain([&self.dim]).flat_map(|&j| free.iter().map(move |&i| (i, j)));
        match pairs.find(|&(i, j)| self.get(i, j).0 != 0.0) {
            Some((i, j)) => Err(Obstacle::Entry(i, j, steps)),
            None if self.value().is_finite() && self.size(self.dim, self.dim).is_finite() => Ok(steps),
            None => Err(Obstacle::Unknown),
        }
    }

    fn eliminate(&mut self, pivot: usize) -> Step {
        let (curvature, pivot_size) = self.entries[place(pivot, pivot)];
        let rows = (0..=self.dim).filter(|&i| i != pivot && self.get(i, pivot).0 != 0.0);
        let column: Vec<_> = rows.map(|i| (i, self.get(i, pivot), self.size(i, pivot))).collect();
        let ratio = |&(i, entry, size): &(usize, Wide, f64)| {
            let ratio = entry / curvature;
            (i, ratio, size.max(ratio.0.abs() * pivot_size) / curvature.0)
        };
        let ratios: Vec<_> = column.iter().map(ratio).collect();
        for (k, &(i, ratio, ratio_size)) in ratios.iter().enumerate() {
            for &(j, entry, size) in &column[..=k] {
                self.add(i, j, -(ratio * entry), (ratio.0.abs() * size).max(ratio_size * entry.0.abs()));
            }
        }
        (0..=self.dim).filter(|&i| i != pivot).for_each(|i| self.entries[place(i, pivot)] = (Wide::ZERO, 0.0));
        Step { pivot, curvature, is_faint: curvature.0 <= FAINT * pivot_size, ratios }
    }

    /// `H ← H − l·w' − w·l'`, for the ratios `l` and `w = H[pivot] − l·H[pivot, pivot]/2`. Returns the work.
    fn substitute(&mut self, Step { pivot, ratios, .. }: &Step) -> usize {
        let mut column: Vec<_> = (0..=self.dim).map(|i| (self.get(i, *pivot), self.size(i, *pivot))).collect();
        let (half, half_size) = (column[*pivot].0 * wide(0.5), column[*pivot].1);
        for &(i, ratio, size) in ratios {
            let size = column[i].1.max(ratio.0.abs() * half_size).max(size * half.0.abs());
            column[i] = (column[i].0 - ratio * half, size);
        }
        let mut work = 0;
        for (i, &(entry, size)) in column.iter().enumerate().filter(|row| row.1.0.0 != 0.0) {
            for &(j, ratio, ratio_size) in ratios {
                let term = -(ratio * entry);
                let size = (ratio.0.abs() * size).max(ratio_size * entry.0.abs());
                self.add(i, j, if i == j { term + term } else { term }, size);
            }
            work += ratios.len();
        }
        work
    }
}

/// Takes a point, or else a direction, back through the steps, to the variables that the form began with.
pub(super) fn undo(steps: &[Step], y: &mut [Wide], is_point: bool) {
    for Step { pivot, ratios, .. } in steps.iter().rev() {
        for &(row, ratio, _) in ratios {
            y[*pivot] -= ratio * y.get(row).copied().unwrap_or(wide(f64::from(is_point)));
        }
    }
}
