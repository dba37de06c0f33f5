//! Which bounds and constraints hold at a point.

use std::fmt::{self, Display, Formatter};

use crate::model::limits::Intervals;

/// The limit that a variable or a constraint is at.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Side {
    /// The lower one. Its multiplier is zero or below.
    Lower,
    /// The upper one. Its multiplier is zero or above.
    Upper,
    /// The two are equal, and the multiplier may have either sign.
    Both,
}

impl Side {
    /// The sign that a multiplier must have here, or zero for any.
    pub(crate) fn sign(self) -> f64 {
        match self {
            Self::Lower => -1.0,
            Self::Upper => 1.0,
            Self::Both => 0.0,
        }
    }

    /// The side of a multiplier, or toward which a change leads.
    pub(super) fn of(value: f64) -> Self {
        if value > 0.0 { Self::Upper } else { Self::Lower }
    }

    /// The nearer side, if the room there is within the tolerance.
    pub(super) fn nearest([below, above]: [f64; 2], tolerance: f64, equal: bool) -> Option<Self> {
        if equal { Some(Self::Both) } else { (below.min(above) <= tolerance).then(|| Self::of(below - above)) }
    }

    pub(super) fn reached(limits: &Intervals, i: usize, value: f64, tolerance: f64) -> Option<Self> {
        Self::nearest(limits.room(i, value), tolerance, limits.is_equality(i))
    }
}

/// A bound or a constraint that is at its limit. It prints as one phrase.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Active {
    /// The variable or the constraint, counted from 0.
    pub index: usize,
    /// The limit that it is at.
    pub side: Side,
    /// Its multiplier in the Lagrangian `f + y'c + z'x`. Raising the limit by `δ` lowers the cost by `multiplier·δ`.
    pub multiplier: f64,
}

impl Display for Active {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let side = match self.side {
            Side::Lower => "at lower",
            Side::Upper => "at upper",
            Side::Both => "fixed",
        };
        write!(f, "{} {side} ({:.3e})", self.index, self.multiplier)
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Standing {
    /// For each variable and then each constraint. It is empty where all limits are those of equalities.
    pub(super) holds: Vec<Option<Side>>,
    pub(super) bound_multipliers: Vec<f64>,
    pub(super) violated: Vec<usize>,
}

impl Standing {
    pub(super) fn is_sound(&self, n: usize, m: usize) -> bool {
        [[0, 0], [n + m, n]].contains(&[self.holds.len(), self.bound_multipliers.len()])
    }

    pub(super) fn active_bounds(&self) -> Vec<Active> {
        listed(self.holds.iter().copied(), &self.bound_multipliers)
    }

    pub(super) fn active_constraints(&self, multipliers: &[f64]) -> Vec<Active> {
        let holds = self.holds.iter().copied().skip(self.bound_multipliers.len());
        let mut active = listed(holds.chain(std::iter::repeat(Some(Side::Both))), multipliers);
        active.retain(|active| self.violated.binary_search(&active.index).is_err());
        active
    }
}

fn listed(holds: impl Iterator<Item = Option<Side>>, multipliers: &[f64]) -> Vec<Active> {
    let active =
        |(index, (&multiplier, hold)): (usize, (&f64, Option<Side>))| Some(Active { index, side: hold?, multiplier });
    multipliers.iter().zip(holds).enumerate().filter_map(active).collect()
}
