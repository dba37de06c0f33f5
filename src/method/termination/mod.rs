//! What to do next, as a pure function of what has been measured.
//!
//! A claim is about the current point alone. The model only says when to look: the point is then surveyed, with the
//! noise measured and the derivatives refined. History decides stalls and divergence, and whether a shortcut is open.

use super::Verdict;
use super::recovery::{Available, Remedy};

/// Steps have begun to fail after so many rejections in a row. Estimated derivatives are the sooner suspected.
const FAILING_ESTIMATES: u32 = 3;
const FAILING: u32 = 6;

/// The steps in a row that may be lost in noise: if an exact gradient judges them, and if an estimate does.
pub(super) const MAX_IDLE: u32 = 30;
const MAX_IDLE_ON_ESTIMATES: u32 = 2;

/// A gain below this share of the noise is not worth a step. An exact gradient resolves the minimizer far more finely
/// than the cost does, unless the model has no minimizer.
const NEGLIGIBLE_TO_ESTIMATES: f64 = 3e-3;
const NEGLIGIBLE_WITHOUT_MINIMIZER: f64 = 1e-6;
const NEGLIGIBLE: f64 = 1e-15;

/// The user's, where they are set.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Tolerances {
    pub(super) gradient: Option<f64>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Feasibility {
    #[default]
    Feasible,
    /// The tolerance is not met, but little more than noise is left.
    WithinNoise,
    Infeasible,
}

/// The step that has been proposed.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Proposal {
    /// The fall of the merit that it promises, and the most that noise explains of one.
    pub(super) gain: f64,
    pub(super) noise: f64,
    /// What the rounding of the variables explains.
    pub(super) rounding: f64,
    pub(super) interior: bool,
    /// It changes each variable by a negligible share of its magnitude and of its size.
    pub(super) small: bool,
    /// It cannot change the point, or leads to one that was just rejected.
    pub(super) void: bool,
    /// It moves only variables that have all but vanished.
    pub(super) vanishing: bool,
    /// It takes a variable onto a bound, which is worth a try however little that gains.
    pub(super) landing: bool,
    /// It promises less than the errors of unrefined differences explain.
    pub(super) coarse: bool,
    /// A remedy has set it, from what was measured.
    pub(super) remedial: bool,
}

/// What growing steps in all directions have found.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Terrain {
    Lower,
    /// The function rises, or does not depend on the direction at all. It is `sharp` if noise does not blur that.
    Minimum {
        sharp: bool,
    },
    /// It is level on one side and rises on the other, or level within steep walls.
    Plateau,
    /// It has a kink or a jump here, or the domain's edge hides it.
    Rough,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Measures {
    pub(super) feasibility: Feasibility,
    /// The largest entry of the Lagrangian's gradient, or what is amiss in complementarity if that is more; and its error.
    pub(super) gradient_norm: f64,
    pub(super) gradient_error: f64,
    pub(super) exact_first_derivatives: bool,
    pub(super) quasi_newton: bool,
    pub(super) estimated: bool,
    /// What is estimated could be more accurate.
    pub(super) unrefined: bool,
    pub(super) noise_measured: bool,

    pub(super) rejections: u32,
    pub(super) idle: u32,
    pub(super) stagnant: bool,
    /// The cost has long been as good as zero.
    pub(super) vanished: bool,
    /// The cost falls more gently along the steps than the gradient tolerance asks.
    pub(super) beside_floor: bool,
    pub(super) diverged: bool,
    pub(super) gradient_fallen: bool,
    /// An earlier point was better, by more than noise.
    pub(super) above_best: bool,

    /// The linearized constraints offer next to nothing, or restoration is under way.
    pub(super) violation_flat: bool,
    pub(super) faded_constraint: bool,
    /// The variables' units have turned out to be far apart.
    pub(super) misshapen: bool,
    /// The multipliers leave much of the gradient, at a point that is about feasible.
    pub(super) sloping: bool,
    /// Only huge multipliers, and the curvature that they bring, hold the point.
    pub(super) pinned: bool,
    pub(super) remedies: Available,

    /// These are measured on request.
    pub(super) proposal: Option<Proposal>,
    /// Whether the Hessian is definite by a margin, and its Newton step small.
    pub(super) newton_small: Option<bool>,
    /// Whether negative curvature leads to a lower point.
    pub(super) saddle: Option<bool>,
    pub(super) terrain: Option<Terrain>,
    /// Whether the lower point in it gains far more than a stagnant run has.
    pub(super) much_lower: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Measurement {
    Step,
    RestorationStep,
    Noise,
    NewtonStep,
    Curvature,
    /// Of the cost along the constraints, and of the violation.
    Terrain,
    ViolationTerrain,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Decision {
    /// Try the proposed step.
    GoOn,
    Measure(Measurement),
    Try(Remedy),
    Stop(Verdict),
}

use Decision::{GoOn, Measure, Stop, Try};

pub(super) fn assess(measures: &Measures, tolerances: &Tolerances) -> Decision {
    let feasible = measures.feasibility == Feasibility::Feasible;
    if measures.proposal.is_some_and(|proposal| proposal.remedial) {
        return GoOn;
    }
    if measures.diverged && measures.feasibility != Feasibility::Infeasible {
        return Stop(Verdict::Unbounded);
    }
    if let Some(decision) = measures.mend() {
        return decision;
    }
    if measures.needs_restoration() {
        return measures.restore();
    }
    if let Some(tolerance) = tolerances.gradient.filter(|&tolerance| feasible && measures.gradient_norm <= tolerance) {
        return measures.at_tolerance(tolerance);
    }
    if let Some(decision) = measures.try_if(measures.beside_floor && feasible, Remedy::Shorten) {
        return decision;
    }
    let Some(proposal) = measures.proposal else { return Measure(Measurement::Step) };
    if proposal.landing && measures.rejections == 0 && measures.idle <= MAX_IDLE_ON_ESTIMATES && !measures.stagnant {
        return GoOn;
    }
    if let Some(decision) = proposal.coarse.then(|| measures.sharpen()).flatten() {
        return decision;
    }
    let own_test = tolerances.gradient.is_none();
    let stationary = feasible && own_test && measures.is_stationary(proposal);
    if !(stationary || measures.stagnant || measures.is_stuck(proposal)) {
        let zero = own_test && proposal.vanishing;
        return measures.try_if(zero, Remedy::Zero).unwrap_or(GoOn);
    }
    if stationary
        && proposal.small
        && measures.exact_first_derivatives
        && measures.gradient_fallen
        && !measures.quasi_newton
    {
        match measures.newton_small {
            None => return Measure(Measurement::NewtonStep),
            Some(true) if !measures.pinned => return measures.finish(Verdict::Converged),
            Some(_) => {}
        }
    }
    measures.survey(stationary, own_test && feasible)
}

impl Measures {
    fn try_if(&self, wanted: bool, remedy: Remedy) -> Option<Decision> {
        (wanted && self.remedies.contains(remedy)).then_some(Try(remedy))
    }

    /// What may have misled the steps so far.
    fn mend(&self) -> Option<Decision> {
        let differenced = self.estimated && !self.quasi_newton;
        let failing = self.rejections >= if differenced { FAILING_ESTIMATES } else { FAILING };
        self.try_if(self.faded_constraint && self.rejections == 0, Remedy::Reweigh)
            .or(self.try_if(self.misshapen && self.feasibility == Feasibility::Infeasible, Remedy::Rescale))
            .or((failing && !self.noise_measured).then_some(Measure(Measurement::Noise)))
            .or(self.try_if(failing && differenced && self.unrefined, Remedy::Refine))
    }

    /// What must be known before the point is judged.
    fn sharpen(&self) -> Option<Decision> {
        (!self.noise_measured).then_some(Measure(Measurement::Noise)).or(self.try_if(self.unrefined, Remedy::Refine))
    }

    fn is_stationary(&self, Proposal { gain, noise, rounding, interior, small, .. }: Proposal) -> bool {
        let negligible = match (self.exact_first_derivatives, interior) {
            (false, _) => NEGLIGIBLE_TO_ESTIMATES,
            (true, false) => NEGLIGIBLE_WITHOUT_MINIMIZER,
            (true, true) => NEGLIGIBLE,
        };
        self.vanished || gain <= negligible * noise || (small && gain <= noise + rounding)
    }

    fn is_stuck(&self, Proposal { gain, noise, rounding, void, .. }: Proposal) -> bool {
        let resolving = self.exact_first_derivatives && gain > NEGLIGIBLE_WITHOUT_MINIMIZER * noise;
        let patience = if resolving { MAX_IDLE } else { MAX_IDLE_ON_ESTIMATES };
        let failures = if resolving { FAILING_ESTIMATES } else { 1 };
        void || self.idle > MAX_IDLE
            || (gain <= noise + rounding && (self.idle > patience || self.rejections >= failures))
    }

    /// Where the cost is level along the constraints, steps wander off them for no gain. The run must end on them.
    fn needs_restoration(&self) -> bool {
        self.feasibility == Feasibility::Infeasible
            && (self.violation_flat || self.rejections >= FAILING || self.idle > MAX_IDLE)
    }

    fn restore(&self) -> Decision {
        let Some(proposal) = self.proposal else { return Measure(Measurement::RestorationStep) };
        if proposal.gain > proposal.noise && !proposal.void && !self.stagnant {
            return GoOn;
        }
        self.sharpen().unwrap_or(match self.terrain {
            None => Measure(Measurement::ViolationTerrain),
            Some(Terrain::Lower) => self.try_if(true, Remedy::Descend).unwrap_or(self.give_up(Verdict::Stalled)),
            Some(Terrain::Minimum { .. }) if !self.above_best => Stop(Verdict::Infeasible),
            Some(_) => self.give_up(Verdict::Stalled),
        })
    }

    /// The user's test on the gradient holds.
    fn at_tolerance(&self, tolerance: f64) -> Decision {
        // Only the Gauss-Newton model is unrefined without being an estimate.
        let doubtful = self.quasi_newton || !self.exact_first_derivatives || (self.unrefined && !self.estimated);
        doubtful.then(|| self.sharpen()).flatten().unwrap_or(match self.saddle {
            None => Measure(Measurement::Curvature),
            Some(true) => self.try_if(true, Remedy::Descend).unwrap_or(self.give_up(Verdict::Stalled)),
            Some(false) if self.gradient_error <= tolerance => self.finish(Verdict::Converged),
            Some(false) => self.survey(true, false),
        })
    }

    /// The model has nothing more to offer, because the point is `stationary` or because its steps fail.
    fn survey(&self, stationary: bool, may_converge: bool) -> Decision {
        let first = self.try_if(!stationary && self.sloping, Remedy::CoarsenRank).or(self.sharpen());
        if self.feasibility == Feasibility::Infeasible {
            return first.unwrap_or(Measure(Measurement::RestorationStep));
        }
        if self.pinned {
            return first.or(self.try_if(true, Remedy::CoarsenRank)).unwrap_or(self.give_up(Verdict::Stalled));
        }
        first.unwrap_or(match self.terrain {
            None => Measure(Measurement::Terrain),
            Some(Terrain::Lower) if self.stagnant && !self.much_lower => self.give_up(Verdict::LevelledOff),
            Some(Terrain::Lower) => self.try_if(true, Remedy::Descend).unwrap_or(self.give_up(Verdict::Stalled)),
            Some(Terrain::Minimum { sharp }) => {
                self.finish(if sharp && may_converge { Verdict::Converged } else { Verdict::PrecisionLimit })
            }
            Some(Terrain::Plateau) => self.finish(Verdict::LevelledOff),
            Some(Terrain::Rough) => self.try_if(true, Remedy::WidenNoise).unwrap_or(self.give_up(Verdict::Stalled)),
        })
    }

    fn give_up(&self, verdict: Verdict) -> Decision {
        self.try_if(true, Remedy::Rescale).unwrap_or(self.finish(verdict))
    }

    /// An uphill step may have lost a better basin.
    fn finish(&self, verdict: Verdict) -> Decision {
        self.try_if(self.above_best, Remedy::Return).unwrap_or(Stop(verdict))
    }
}

#[cfg(test)]
mod tests;
