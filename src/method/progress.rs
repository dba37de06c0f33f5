//! Everything about a run that cannot be computed again from its current point, by owner.

use super::acceptance::Merit;
use super::history::History;
use super::iterate::{Best, Iterate};
use super::noise::Noise;
use super::radius::Radius;
use super::recovery::Recovery;
use super::report::{Outcome, Tally};
use super::scales::Scales;
use super::step::{Attempt, Step};
use crate::subproblem::Experience;

#[derive(Debug, Clone, Default)]
pub(super) struct Progress {
    pub(super) point: Iterate,
    pub(super) best: Best,
    pub(super) scales: Scales,
    pub(super) noise: Noise,
    pub(super) history: History,
    pub(super) merit: Merit,
    pub(super) radius: Radius,
    pub(super) recovery: Recovery,
    /// The step to try next.
    pub(super) step: Step,
    /// How far an indefinite metric is shifted.
    pub(super) shift: u8,
    /// The solves at this point. A resumed run repeats them, so that the solver has the same work to reuse.
    pub(super) attempts: Vec<Attempt>,
    /// What the solver had learnt of its costs before those.
    pub(super) experience: Experience,
    pub(super) tally: Tally,
    pub(super) outcome: Outcome,
}

impl Progress {
    /// Whether all sizes agree, as they do unless a checkpoint is damaged or belongs to another problem.
    pub(super) fn is_sound(&self, n: usize) -> bool {
        self.point.is_sound(n)
            && self.scales.is_sound(n, self.point.constraints.len())
            && self.history.is_sound(n)
            && [&self.best.x, &self.step.direction].iter().all(|vector| vector.len() == n)
    }
}
