//! The residuals' Jacobian by differences whose steps follow the function.
//!
//! Central differences show the distance over which each column changes. They are taken at the start, before a claim,
//! and for a column that is no longer what it was. In between, forward differences go by that distance.

use nalgebra::DMatrix;

use super::{Form, Linearized};
use crate::error::Error;
use crate::linalg::vector::{all_finite, norm};
use crate::model::Pattern;
use crate::model::evaluator::Evaluator;
use crate::model::source::Fault;

/// The most entries that differences fill: a gigabyte.
const DENSE_ENTRIES: usize = 1 << 27;

/// The first step, as a share of the variable's reach: about the cube root of the rounding.
const FIRST_STEP: f64 = 6e-6;

/// The relative error that will do for a column while the run is under way, and the least that can be had of rounding.
const ROUGH: f64 = 1e-6;
const FINEST: f64 = 4e-11;

/// A column with a larger relative error says less than one of zeros.
const USELESS: f64 = 0.1;

/// A step within this factor of the best is kept. One try changes a step by at most the second.
const NEAR_BEST: f64 = 8.0;
const LARGEST_CHANGE: f64 = 1e4;
const TRIES: usize = 10;

/// A step that shows nothing grows to this multiple of the reach: at the start, where that is a guess, and later.
const FIRST_BLIND_REACH: f64 = 1e8;
const BLIND_REACH: f64 = 1e-2;

/// A forward difference is kept if noise is below this share of it, and the column's norm is within this factor of the last.
const FORWARD_NOISE: f64 = 1e-4;
const FORWARD_DRIFT: f64 = 1e3;

/// Noise explains a second difference of so many times itself.
const SECOND_NOISE: f64 = 4.0;

/// A step spans at least so many last places of its variable.
const LEAST_PLACES: f64 = 16.0;

/// What is known before the residuals are differenced.
#[derive(Clone, Copy)]
pub(crate) struct Guide<'a> {
    /// From the point before or from the same one; none at the start.
    pub(crate) earlier: Option<&'a Linearized>,
    /// How far a variable can be expected to move.
    pub(crate) reach: &'a dyn Fn(usize) -> f64,
    /// The cost's noise, where that is known to be more than rounding.
    pub(crate) noise: f64,
    /// Whether the differences are to be as accurate as they can be.
    pub(crate) refined: bool,
}

/// What differences have found of each column.
#[derive(Debug, Clone)]
pub(crate) struct Accuracy {
    pub(crate) columns: Vec<Column>,
    /// Whether all are as accurate as they can be.
    pub(crate) refined: bool,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Column {
    norm: f64,
    /// The norm of its error.
    pub(crate) error: f64,
    /// The distance over which it changes by its own size, or the residuals by theirs if that is less.
    pub(crate) length: f64,
    /// The norm of the noise in its rows.
    pub(crate) noise: f64,
    step: f64,
}

impl Column {
    /// The step that balances noise and truncation error, if their orders add up to `orders`.
    fn balanced(self, orders: f64) -> f64 {
        let step = self.length * (self.noise / self.norm / self.length).min(1.0).powf(orders.recip());
        if step.is_normal() { step } else { self.step }
    }
}

/// The search for one column's step.
struct Search {
    variable: usize,
    step: f64,
    /// The longest step that was too short, and the shortest that was too long.
    bracket: [f64; 2],
    /// The relative error of the column that is kept.
    error: f64,
    done: bool,
}

struct Differences<'a> {
    evaluator: &'a Evaluator<'a>,
    x: &'a [f64],
    residuals: &'a [f64],
    pattern: Option<&'a Pattern>,
    guide: Guide<'a>,
    magnitudes: Vec<f64>,
    /// The noise of one residual, beyond its rounding.
    noise: f64,
    /// The entries by columns, and where each column starts.
    entries: Vec<f64>,
    starts: Vec<usize>,
    columns: Vec<Column>,
}

pub(super) fn estimate(
    evaluator: &Evaluator<'_>,
    x: &[f64],
    residuals: &[f64],
    pattern: Option<&Pattern>,
    guide: Guide<'_>,
) -> Result<(Form, Accuracy), Fault> {
    let (m, n) = (residuals.len(), x.len());
    pattern.map(|pattern| pattern.check("jacobian_pattern", m, n)).transpose()?;
    if pattern.is_none() && m.saturating_mul(n) > DENSE_ENTRIES {
        let (what, size) = ("entries of a dense Jacobian by differences", m.saturating_mul(n));
        let remedy = "give a sparse `jacobian`, its products, or its pattern to `with_jacobian_pattern`";
        return Err(Error::TooLarge { what, size, limit: DENSE_ENTRIES, remedy }.into());
    }
    let mut starts = vec![0; n + 1];
    (0..n).for_each(|j| starts[j + 1] = starts[j] + pattern.map_or(m, |pattern| pattern.columns[j].len()));
    let known = guide.earlier.and_then(|earlier| earlier.accuracy.as_ref());
    let mut differences = Differences {
        evaluator,
        x,
        residuals,
        pattern,
        guide,
        magnitudes: guide.earlier.map_or_else(|| residuals.to_vec(), |earlier| earlier.magnitudes(x, residuals)),
        noise: Some(guide.noise / norm(residuals)).filter(|noise| noise.is_finite()).unwrap_or(0.0),
        entries: vec![0.0; starts[n]],
        starts,
        columns: known.map_or_else(|| vec![Column::default(); n], |known| known.columns.clone()),
    };
    let forward = known.is_some() && !guide.refined;
    let mut take = |group: &[usize]| {
        let group = differences.movable(group);
        let doubtful = if forward && !group.is_empty() { differences.forward(&group)? } else { group };
        differences.central(&doubtful)
    };
    match pattern {
        Some(pattern) => pattern.groups().iter().try_for_each(|group| take(group))?,
        None => (0..n).try_for_each(|j| take(&[j]))?,
    }
    let Differences { entries, columns, .. } = differences;
    let form = match pattern.map(Pattern::zeros) {
        Some(mut matrix) => {
            matrix.data_mut().copy_from_slice(&entries);
            Form::Sparse(matrix.into_csr())
        }
        None => Form::Dense(DMatrix::from_vec(m, n, entries)),
    };
    Ok((form, Accuracy { columns, refined: guide.refined }))
}

impl Differences<'_> {
    fn rows(&self, j: usize) -> impl Iterator<Item = usize> {
        let rows = self.pattern.map(|pattern| &pattern.columns[j]);
        (0..self.starts[j + 1] - self.starts[j]).map(move |k| rows.map_or(k, |rows| rows[k]))
    }

    /// The step nearest to `wanted` that is exact in `f64`. It leads away from a bound that is near, and is zero where
    /// the bounds leave no room.
    fn representable(&self, j: usize, wanted: f64) -> f64 {
        let least = (LEAST_PLACES * f64::EPSILON * self.x[j].abs()).max(f64::MIN_POSITIVE);
        (self.x[j] + self.evaluator.bounds().inward(j, self.x[j], wanted.max(least))) - self.x[j]
    }

    /// Those of these variables that have room to move. The others have no measurable effect.
    fn movable(&self, group: &[usize]) -> Vec<usize> {
        group.iter().copied().filter(|&j| self.representable(j, f64::MAX.sqrt()) != 0.0).collect()
    }

    /// The change of the residuals over `multiple` times these steps, if it is finite.
    fn change(&self, steps: &[(usize, f64)], multiple: f64) -> Result<Option<Vec<f64>>, Fault> {
        let mut point = self.x.to_vec();
        steps.iter().for_each(|&(j, step)| point[j] += multiple * step);
        if !all_finite(&point) {
            return Ok(None);
        }
        let mut change = self.evaluator.residuals(&point, self.residuals.len())?;
        change.iter_mut().zip(self.residuals).for_each(|(change, base)| *change -= base);
        Ok(all_finite(&change).then_some(change))
    }

    /// The norms of the magnitudes and of the noise in the rows that a variable changes. A row that it leaves as it is
    /// adds no error.
    fn noise_in(&self, j: usize, changes: &[f64], slope: f64) -> [f64; 2] {
        let changed: Vec<f64> = self.rows(j).filter(|&i| changes[i] != 0.0).map(|i| self.magnitudes[i]).collect();
        let magnitude = norm(&changed).max(slope * self.x[j].abs());
        [magnitude, (f64::EPSILON * magnitude).max(self.noise * (changed.len() as f64).sqrt())]
    }

    fn keep(&mut self, j: usize, changes: &[f64], step: f64) {
        let entries: Vec<f64> = self.rows(j).map(|i| changes[i] / step).collect();
        self.entries[self.starts[j]..self.starts[j + 1]].copy_from_slice(&entries);
    }

    fn norm_in(&self, j: usize, changes: &[f64]) -> f64 {
        if self.pattern.is_none() { norm(changes) } else { norm(&self.rows(j).map(|i| changes[i]).collect::<Vec<_>>()) }
    }

    /// Takes forward differences, and returns the variables for which they will not do.
    fn forward(&mut self, group: &[usize]) -> Result<Vec<usize>, Fault> {
        let steps: Vec<_> = group.iter().map(|&j| (j, self.representable(j, self.columns[j].balanced(2.0)))).collect();
        let (sign, changes) = match self.change(&steps, 1.0)? {
            Some(changes) => (1.0, Some(changes)),
            None => (-1.0, self.change(&steps, -1.0)?),
        };
        let Some(changes) = changes else { return Ok(group.to_vec()) };
        let mut doubtful = Vec::new();
        for (j, signed) in steps {
            let step = signed.abs();
            let (earlier, slope) = (self.columns[j], self.norm_in(j, &changes) / step);
            let [magnitude, noise] = self.noise_in(j, &changes, slope);
            let alike = slope <= FORWARD_DRIFT * earlier.norm && earlier.norm <= FORWARD_DRIFT * slope;
            if alike && noise <= FORWARD_NOISE * slope * step {
                self.keep(j, &changes, sign * signed);
                let length = earlier.length.min(magnitude / slope);
                let error = noise / step + slope * step / length;
                self.columns[j] = Column { norm: slope, error, length, noise, step };
            } else {
                doubtful.push(j);
            }
        }
        Ok(doubtful)
    }

    /// The first and second differences over these steps: central, or one-sided at the edge of the domain.
    fn both_orders(&self, steps: &[(usize, f64)]) -> Result<Option<[Vec<f64>; 2]>, Fault> {
        let combined = |[first, second]: [&[f64]; 2], [p, q]: [f64; 2]| -> Vec<f64> {
            first.iter().zip(second).map(|(first, second)| p * first + q * second).collect()
        };
        let (sign, near) = match (self.change(steps, 1.0)?, self.change(steps, -1.0)?) {
            (Some(ahead), Some(behind)) => {
                return Ok(Some([[0.5, -0.5], [1.0, 1.0]].map(|weights| combined([&ahead, &behind], weights))));
            }
            (Some(ahead), None) => (1.0, ahead),
            (None, Some(behind)) => (-1.0, behind),
            (None, None) => return Ok(None),
        };
        let weights = [[2.0 * sign, -0.5 * sign], [-2.0, 1.0]];
        Ok(self.change(steps, 2.0 * sign)?.map(|far| weights.map(|weights| combined([&near, &far], weights))))
    }

    /// Seeks a step for each of these variables, all with the same evaluations.
    fn central(&mut self, group: &[usize]) -> Result<(), Fault> {
        let start = |&j: &usize| {
            let known = Some(self.columns[j].balanced(3.0)).filter(|_| self.columns[j].norm > 0.0);
            let step = known.unwrap_or(FIRST_STEP * (self.guide.reach)(j));
            Search { variable: j, step, bracket: [0.0, f64::INFINITY], error: f64::INFINITY, done: false }
        };
        let mut searches: Vec<Search> = group.iter().map(start).collect();
        for _ in 0..TRIES {
            if searches.is_empty() {
                break;
            }
            let step = |search: &Search| (search.variable, self.representable(search.variable, search.step));
            let steps: Vec<_> = searches.iter().map(step).collect();
            let orders = self.both_orders(&steps)?;
            for (search, &(_, step)) in searches.iter_mut().zip(&steps) {
                let hemmed_in = NEAR_BEST * step.abs() < std::mem::replace(&mut search.step, step.abs());
                let factor = orders.as_ref().map_or(0.0, |orders| self.assess(search, step, orders));
                search.advance(if hemmed_in { factor.min(1.0) } else { factor });
            }
            searches.retain(|search| !search.done);
        }
        // No step has stayed inside the domain.
        for search in searches.iter().filter(|search| search.error.is_infinite()) {
            self.entries[self.starts[search.variable]..self.starts[search.variable + 1]].fill(f64::NAN);
        }
        Ok(())
    }

    /// Keeps the column if it is the best so far. Returns what its step should be multiplied by: one if it will do.
    fn assess(&mut self, search: &mut Search, signed: f64, [first, second]: &[Vec<f64>; 2]) -> f64 {
        let (j, step) = (search.variable, search.step);
        let (change, bend) = (self.norm_in(j, first), self.norm_in(j, second));
        let [magnitude, noise] = self.noise_in(j, first, change / step);
        if change == 0.0 {
            if search.error > USELESS {
                self.keep(j, first, signed);
                (search.error, self.columns[j]) =
                    (USELESS, Column { step, length: f64::INFINITY, ..Column::default() });
            }
            let far =
                (self.guide.reach)(j) * if self.guide.earlier.is_none() { FIRST_BLIND_REACH } else { BLIND_REACH };
            // A step that loses a narrow peak on both sides changes the residuals alike.
            let too_long = FINEST * bend > self.noise_in(j, second, 0.0)[1];
            return match () {
                () if too_long => 0.0,
                () if bend > 0.0 || NEAR_BEST * step > far => 1.0,
                () => far / step,
            };
        }
        // The third derivative is taken to be to the second as that is to the first.
        let share = (bend - SECOND_NOISE * noise).max(0.0) / change;
        let (of_noise, of_truncation) = (noise / change, share * share / 6.0);
        let error = (of_noise + of_truncation).min(f64::MAX);
        if error < search.error {
            self.keep(j, first, signed);
            let (norm, length) = (change / step, step * share.recip().min(magnitude / change));
            (search.error, self.columns[j]) = (error, Column { norm, error: error * norm, length, noise, step });
        }
        let least = FINEST * (noise / (f64::EPSILON * magnitude)).max(1.0).powf(2.0 / 3.0);
        let factor = (of_noise / of_truncation / 2.0).cbrt().min(of_noise / least);
        let near_best = (NEAR_BEST.recip()..NEAR_BEST).contains(&factor);
        let enough = error <= if self.guide.refined { NEAR_BEST * FINEST } else { ROUGH };
        if near_best || enough { 1.0 } else { factor }
    }
}

impl Search {
    fn advance(&mut self, factor: f64) {
        self.bracket[usize::from(factor < 1.0)] = self.step;
        let [short, long] = self.bracket;
        let wanted = self.step * factor.clamp(LARGEST_CHANGE.recip(), LARGEST_CHANGE);
        self.step = if short < wanted && wanted < long { wanted } else { short.sqrt() * long.sqrt() };
        self.done = factor == 1.0 || (long <= NEAR_BEST * short && self.error.is_finite());
    }
}
