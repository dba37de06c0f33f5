//! What a problem says of itself once for a run: its bounds, and its sets of constraints with their limits.

use std::ops::Range;
use std::sync::OnceLock;

use super::limits::Intervals;
use super::source::{Ask, Declaration, Fault, Source};

/// Each part is empty until it has been read.
#[derive(Debug, Clone, Default)]
pub(crate) struct Layout {
    bounds: Intervals,
    constraints: OnceLock<(Vec<Set>, Intervals)>,
}

/// Constraints that come from one function.
#[derive(Debug, Clone)]
pub(super) struct Set {
    /// Its place among all constraints.
    pub(super) rows: Range<usize>,
    pub(super) linear: bool,
    /// Whether its Hessian comes from a product closure.
    pub(super) product: bool,
}

impl Layout {
    /// Reads the bounds. The sets follow when the constraints are first evaluated, since that tells their sizes.
    pub(crate) fn new(source: Source<'_>, x: &[f64]) -> Result<Self, Fault> {
        let (mut given, mut bounds) = (Vec::new(), Intervals::default());
        if source.supplies.bounds {
            (source.answer)(x, Ask::Bounds(&mut given))?;
        }
        let resolve = |limits: &super::Limits| limits.resolve("bounds", "variable", 0, x.len());
        for limits in &given {
            bounds =
                if bounds.is_empty() { resolve(limits)? } else { resolve(&bounds.intersection(&resolve(limits)?))? };
        }
        Ok(Self { bounds: if bounds.has_finite_limit() { bounds } else { Intervals::default() }, ..Self::default() })
    }

    /// For sets with so many constraints.
    pub(super) fn read_sets(&self, source: Source<'_>, x: &[f64], counts: &[usize]) -> Result<(), Fault> {
        let (mut sets, mut limits) = (Vec::new(), Intervals::default());
        for (index, &count) in counts.iter().enumerate() {
            let (mut declaration, first) = (Declaration::default(), limits.lower.len());
            (source.answer)(x, Ask::Declaration(&mut declaration).of_set(index))?;
            limits.append(declaration.limits.resolve("limits", "constraint", first, count)?);
            sets.push(Set { rows: first..first + count, linear: declaration.linear, product: declaration.product });
        }
        self.constraints.get_or_init(|| (sets, limits));
        Ok(())
    }

    /// Empty if no bound is finite.
    pub(crate) fn bounds(&self) -> &Intervals {
        &self.bounds
    }

    /// The limits of all constraints.
    pub(crate) fn limits(&self) -> &Intervals {
        self.constraints.get().map_or(Intervals::NONE, |read| &read.1)
    }

    pub(super) fn sets(&self) -> &[Set] {
        self.constraints.get().map_or(&[], |read| &read.0)
    }

    pub(crate) fn is_linear(&self) -> bool {
        self.sets().iter().all(|set| set.linear || set.rows.is_empty())
    }
}
