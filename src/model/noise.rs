//! The noise of a function, from a table of differences along one line (Moré and Wild, 2011).

use super::differences::{ScalarFunction, displaced, representable};
use super::limits::Intervals;
use super::source::Fault;
use crate::linalg::vector::{max_abs, norm};

/// Multiples of one step. They are uneven, since the rounding errors of a straight line repeat at even ones.
const NODES: [f64; 11] = [-23.0, -17.0, -12.0, -8.0, -3.0, 0.0, 2.0, 7.0, 13.0, 16.0, 24.0];
const CENTRE: usize = 5;

/// The factor between one span and the next that is tried, and how many are.
pub(crate) const SPAN_RATIO: f64 = 16.0;
const SPANS: usize = 10;

/// Three successive orders of differences that agree within this factor show noise, and no smooth part.
const AGREEMENT: f64 = 4.0;

/// Noise is everywhere. If one side of the point has less than this share of it, the table has met a kink or a cliff.
const LEAST_SIDE: f64 = 1e-3;

/// Noise keeps values apart that differ at all. It is at most so many times the least gaps; more is a steep wall.
const CLOSEST_VALUES: f64 = 100.0;

/// Noise within so many last places of the changes is their own rounding, and says nothing about the point.
const OWN_PLACES: f64 = 1e4;

enum Reading {
    Noise(f64),
    /// Too many values are equal.
    TooShort,
    /// The smooth part fills the table, and bounds the noise by this.
    TooLong(f64),
    OutsideDomain,
}

/// A function around the point `x`, where it is `centre`.
#[derive(Clone, Copy)]
pub(crate) struct Sampled<'a> {
    pub(crate) function: &'a ScalarFunction<'a>,
    pub(crate) x: &'a [f64],
    pub(crate) centre: f64,
    pub(crate) bounds: &'a Intervals,
}

/// The standard deviation of the noise. The table starts out over `±span`, which may grow `growth`-fold. Zero means that
/// none was seen.
pub(crate) fn measure(sampled: Sampled<'_>, span: &[f64], growth: f64) -> Result<f64, Fault> {
    let (mut factor, mut bound) = (1.0, None);
    for _ in 0..SPANS {
        match read(sampled, span, factor)? {
            Reading::Noise(level) => return Ok(level),
            Reading::TooShort if factor >= 1.0 && factor < growth => factor *= SPAN_RATIO,
            Reading::TooShort => break,
            Reading::TooLong(level) if factor > 1.0 => return Ok(level),
            Reading::TooLong(level) => (factor, bound) = (factor / SPAN_RATIO, Some(level)),
            Reading::OutsideDomain if factor > 1.0 => break,
            Reading::OutsideDomain => factor /= SPAN_RATIO * SPAN_RATIO,
        }
    }
    Ok(bound.unwrap_or(0.0))
}

/// The noise over exactly this span, if the table shows any.
pub(crate) fn measure_over(sampled: Sampled<'_>, span: &[f64]) -> Result<f64, Fault> {
    Ok(if let Reading::Noise(level) = read(sampled, span, 1.0)? { level } else { 0.0 })
}

/// The table over `±factor·span`. Beside a bound it lies further in.
fn read(Sampled { function, x, centre, bounds }: Sampled<'_>, span: &[f64], factor: f64) -> Result<Reading, Fault> {
    let (mut middle, mut span) = (x.to_vec(), span.iter().map(|entry| factor * entry).collect::<Vec<_>>());
    bounds.make_room(&mut middle, &mut span);
    let step = &representable(&middle, &span, max_abs(&NODES).recip());
    if max_abs(step) == 0.0 {
        return Ok(Reading::TooShort);
    }
    let (centre, x) = (if middle == x { centre } else { function(&middle)? }, &middle);
    let mut changes = [0.0; NODES.len()];
    for (change, &node) in changes.iter_mut().zip(&NODES).filter(|entry| *entry.1 != 0.0) {
        *change = function(&displaced(x, node, step))? - centre;
        if !change.is_finite() {
            return Ok(Reading::OutsideDomain);
        }
    }
    Ok(interpret(&changes))
}

fn interpret(changes: &[f64; NODES.len()]) -> Reading {
    let moves = |side: &[f64]| side.windows(2).filter(|pair| pair[0] != pair[1]).count() >= 2;
    if !(moves(&changes[..=CENTRE]) && moves(&changes[CENTRE..])) {
        return Reading::TooShort;
    }
    let difference = |first: usize, order: usize| divided(&NODES[first..=first + order], &changes[first..]);
    let columns: Vec<Vec<f64>> =
        (1..=8).map(|order| (0..NODES.len() - order).map(|first| difference(first, order)).collect()).collect();
    let levels: Vec<f64> = columns.iter().map(|column| norm(column) / (column.len() as f64).sqrt()).collect();
    let least = |levels: &[f64]| levels.iter().copied().fold(f64::INFINITY, f64::min);
    let oscillates = |column: &[f64]| column.iter().any(|d| *d >= 0.0) && column.iter().any(|d| *d <= 0.0);
    let mut orders = levels.windows(3).zip(&columns);
    let found = orders.find(|(three, column)| max_abs(three) <= AGREEMENT * least(three) && oscillates(column));
    let side = difference(0, CENTRE - 1).abs().min(difference(CENTRE + 1, CENTRE - 1).abs());
    // Values that repeat are on a grid, on which a side can be straight by chance.
    let on_grid = changes.windows(2).any(|pair| pair[0] == pair[1]);
    // One difference or one gap can be small by chance.
    let own = |first: usize| difference(first, CENTRE - 1).abs().max(difference(first, CENTRE - 2).abs());
    let on_both_sides = |level: f64| own(0).min(own(CENTRE + 1)) >= LEAST_SIDE * level;
    let mut gaps: Vec<f64> =
        changes.windows(2).map(|pair| (pair[1] - pair[0]).abs()).filter(|&gap| gap > 0.0).collect();
    gaps.sort_by(f64::total_cmp);
    let most = CLOSEST_VALUES * gaps[1];
    match found {
        Some((three, _)) if three[1] <= OWN_PLACES * f64::EPSILON * max_abs(changes) => Reading::TooLong(three[1]),
        Some((three, _)) if on_grid || on_both_sides(three[1]) => Reading::Noise(three[1].min(most)),
        Some(_) => Reading::Noise(side.min(most)),
        None => Reading::TooLong(least(&levels).min(side / LEAST_SIDE).min(most)),
    }
}

/// The divided difference over these nodes, scaled so that it has the variance of a single value.
fn divided(nodes: &[f64], values: &[f64]) -> f64 {
    let weight = |node: &f64| nodes.iter().filter(|other| *other != node).map(|other| 1.0 / (node - other)).product();
    let weights: Vec<f64> = nodes.iter().map(weight).collect();
    let length = norm(&weights);
    weights.iter().zip(values).map(|(weight, value)| weight / length * value).sum()
}

#[cfg(test)]
mod tests;
