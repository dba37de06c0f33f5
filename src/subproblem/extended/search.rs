//! Searches over the multiplier. The dual is concave, so every evaluation rules out one side.

use nalgebra::DVector;

use super::{Cut, Dual, Extended, Minimum, half_line};
use crate::linalg::vector::{exponent, ldexp};
use crate::linalg::wide::{Wide, wide};

/// The evaluations near a given multiplier. They span 16 orders of magnitude in its error.
const CLIMB: usize = 28;

/// The first of those follow the cuts' roots, which converge quadratically on a lone multiplier.
const ROOTS: usize = 12;

/// The evaluations of a search from nowhere: enough to bisect all digits, after finding the magnitude.
const SEARCH: usize = 200;

/// Cuts that are nearer than this share stand for one multiplier: their roots lose what cancels in the entries.
const RESOLUTION: f64 = 1e-18;

/// A multiplier that is further than this factor from the matrices' ratio is zero or infinite.
const REACH: f64 = 1e60;

/// How far a computed multiplier may be from the fraction that it stands for. A double root keeps half its digits.
const FRACTION_ERROR: f64 = 1e-7;

pub(super) enum Found {
    Multiplier(Wide, Box<Minimum>),
    /// The dual is nowhere finite. The directions are those of the last cut on either side.
    Nothing(Vec<DVector<f64>>),
}

fn intersect(range: &mut [Wide; 2], [low, high]: [Wide; 2]) {
    *range = [if low > range[0] { low } else { range[0] }, if high < range[1] { high } else { range[1] }];
}

fn contains([low, high]: [Wide; 2], multiplier: Wide) -> bool {
    low <= multiplier && multiplier <= high
}

impl Extended<'_> {
    /// The simplest fraction near a multiplier, by its continued fraction. Where the lowest eigenvalue only touches
    /// zero, the cuts close in slowly, but that multiplier is nearly always a ratio of entries.
    pub(super) fn simplest(&self, multiplier: f64) -> Wide {
        let Some(size) = exponent(multiplier).filter(|_| multiplier.abs() > FRACTION_ERROR * self.scale) else {
            return Wide::ZERO;
        };
        let mantissa = ldexp(multiplier, -size);
        let (mut rest, mut numerators, mut denominators) = (mantissa, [0.0, 1.0], [1.0, 0.0]);
        // Denominators grow at least as Fibonacci's numbers, so this many terms are always enough.
        for _ in 0..40 {
            let whole = rest.round();
            for pair in [&mut numerators, &mut denominators] {
                *pair = [pair[1], whole * pair[1] + pair[0]];
            }
            if (numerators[1] / denominators[1] - mantissa).abs() <= FRACTION_ERROR {
                break;
            }
            rest = (rest - whole).recip();
        }
        wide(ldexp(numerators[1], size)) / wide(denominators[1])
    }

    /// Goes uphill from `start`, in steps that grow from `nudge`, until `is_done` at a multiplier with a finite dual.
    pub(super) fn climb(
        &self,
        start: Wide,
        nudge: f64,
        mut is_done: impl FnMut(&Minimum) -> bool,
    ) -> Option<(Wide, Box<Minimum>)> {
        let (admissible, mut at) = (self.admissible(), start);
        let (mut range, mut step) = (admissible, nudge.max(f64::EPSILON * start.0.abs()));
        for round in 0..if contains(admissible, at) { CLIMB } else { 0 } {
            let cut = match self.dual(at) {
                Dual::Finite(minimum) if is_done(&minimum) || minimum.excess == 0.0 => return Some((at, minimum)),
                Dual::Finite(minimum) => Cut { range: half_line(at, minimum.excess), root: None },
                Dual::Infinite(cut, _) => cut,
                Dual::Unknown => return None,
            };
            intersect(&mut range, cut.range);
            // These are tried even outside the range, whose ends are only as exact as the cuts.
            let special = [(round == 0).then(|| self.simplest(start.0)), cut.root.filter(|_| round < ROOTS)];
            if let Some(next) = special.into_iter().flatten().find(|&next| next != at && contains(admissible, next)) {
                at = next;
                continue;
            } else if range[0] >= range[1] || step == 0.0 {
                return None;
            }
            let next = if cut.range[0].is_finite() { range[0] + wide(step) } else { range[1] - wide(step) };
            at = if range[0] < next && next < range[1] { next } else { (range[0] + range[1]) * wide(0.5) };
            step *= 16.0;
        }
        None
    }

    /// A multiplier with a finite dual. If `inside`, it is an end of the interval of such multipliers only where that
    /// is a point. `None` if the budget runs out.
    pub(super) fn search(&self, inside: bool) -> Option<Found> {
        let (mut range, mut at, mut on_edge, mut directions) = (self.admissible(), Wide::ZERO, None, [None, None]);
        for round in 0..SEARCH {
            let earlier = range;
            match self.dual(at) {
                Dual::Finite(minimum) => {
                    let mut sides = minimum.null.iter().map(|&v| minimum.constraint.get(v, v).0);
                    let Some(side) = sides.find(|&side| inside && side != 0.0) else {
                        return Some(Found::Multiplier(at, minimum));
                    };
                    intersect(&mut range, half_line(at, side));
                    on_edge = Some((at, minimum));
                }
                Dual::Infinite(cut, direction) => {
                    directions[usize::from(cut.range[1].is_finite())] = Some(direction);
                    intersect(&mut range, cut.range);
                }
                Dual::Unknown => return None,
            }
            log::trace!("the dual at {:e} leaves multipliers from {:e} to {:e}", at.0, range[0].0, range[1].0);
            let (near, far) = (range[0].0.abs().min(range[1].0.abs()), range[0].0.abs().max(range[1].0.abs()));
            let (width, resolution) = ((range[1] - range[0]).0, RESOLUTION * far + self.scale / REACH);
            if near <= REACH * self.scale && (far.is_infinite() || width > resolution) {
                at = self.next_within(range, [near, far], round);
                continue;
            }
            // Cuts along faint directions are less exact still, and may have crossed.
            let lone = (far.is_finite() && width >= -FRACTION_ERROR * (far + self.scale))
                .then(|| range.into_iter().find(|&end| contains(self.admissible(), end)))
                .flatten();
            // Right beside a lone multiplier, the last cut may be no more than rounding.
            let edge =
                earlier.into_iter().find(|end| (*end - at).0.abs() <= FRACTION_ERROR * (at.0.abs() + self.scale));
            let found =
                on_edge.or_else(|| lone.into_iter().chain(edge).find_map(|start| self.climb(start, 0.0, |_| true)));
            let nothing = (self.budget.get() > 0).then(|| Found::Nothing(directions.into_iter().flatten().collect()));
            return found.map(|(at, minimum)| Found::Multiplier(at, minimum)).or(nothing);
        }
        None
    }

    /// Finds the magnitude first, and then prefers a simple fraction to the middle.
    fn next_within(&self, [low, high]: [Wide; 2], [near, far]: [f64; 2], round: usize) -> Wide {
        let (side, stride) = (if high.0 > 0.0 { 1.0 } else { -1.0 }, ldexp(2.0, round.min(16) as i32));
        match near {
            _ if far.is_infinite() => wide(side * (stride * near).max(self.scale)),
            0.0 => wide(side * far / stride),
            _ if far > 16.0 * near => wide(side * near.sqrt() * far.sqrt()),
            _ => {
                let middle = (low + high) * wide(0.5);
                Some(self.simplest(middle.0)).filter(|&simplest| low < simplest && simplest < high).unwrap_or(middle)
            }
        }
    }
}
