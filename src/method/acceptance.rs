//! Whether a step is taken: the merit function, its memory, and the rule for changes that are lost in noise.

use super::iterate::Iterate;
use super::radius::POOR_RATIO;
use super::step::{Purpose, Step};

/// A step is taken if it gains this share of what the model promised.
const ACCEPTED_RATIO: f64 = 1e-8;

/// Zero must be about as good as the step that it replaces.
const ZEROING_RATIO: f64 = 0.9;

/// A step may go uphill, to below the highest of so many accepted points. Five took more evaluations on CUTEst.
pub(super) const MEMORY: usize = 2;

/// The most that a step counts for if it was forgiven, or judged by its gradient. It leaves the radius as it is.
const FORGIVEN_RATIO: f64 = 0.5;

/// The share of what a step does for feasibility that the merit must keep as a gain.
const FEASIBILITY_SHARE: f64 = 0.5;

/// The penalty may come down in so many iterations. After that it only rises, as the proof of convergence needs.
pub(super) const FALLING_PENALTY_ITERATIONS: u64 = 200;

/// `cost + penalty·violation`, or during restoration half the squared violation.
#[derive(Debug, Clone, Default)]
pub(super) struct Merit {
    pub(super) penalty: f64,
    /// The costs and violations of the last accepted points, the newest first.
    pub(super) recent: [[f64; 2]; MEMORY],
    /// Whether steps may no longer go uphill.
    pub(super) monotone: bool,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Judgement {
    pub(super) accepted: bool,
    /// What the radius goes by.
    pub(super) ratio: f64,
    /// The merit's actual gain, over the predicted one.
    pub(super) own_ratio: f64,
    pub(super) predicted: f64,
    /// The merit's slope along the step, and its change.
    pub(super) slope: f64,
    pub(super) change: f64,
    /// Whether the merit fell by more than its noise.
    pub(super) gained: bool,
    /// Whether a function or a derivative was not finite at the step's end, or nearly so.
    pub(super) undefined: bool,
}

/// What the derivatives at both ends say of a step.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Slopes {
    /// The gain by the trapezoid rule, which is free of the cost's noise, if it may be believed.
    pub(super) integrated_gain: Option<f64>,
    /// Whether the Lagrangian's gradient or the violation has fallen.
    pub(super) nearer: bool,
}

impl Merit {
    /// Forgets the points before this one.
    pub(super) fn forget(&mut self, point: &Iterate) {
        self.recent.fill([point.cost, point.violation]);
    }

    /// An old model may have driven the penalty far above what the functions need.
    pub(super) fn drop_penalty(&mut self) {
        self.penalty = 0.0;
    }

    pub(super) fn turn_monotone(&mut self) {
        self.monotone = true;
    }

    pub(super) fn remember(&mut self, point: &Iterate) {
        self.recent.rotate_right(1);
        self.recent[0] = [point.cost, point.violation];
    }

    fn value(&self, purpose: Purpose, [cost, violation]: [f64; 2]) -> f64 {
        match purpose {
            Purpose::Restoration => violation * violation / 2.0,
            _ => cost + self.penalty * violation,
        }
    }

    /// The merit's noise, from that of the cost and of the violation.
    pub(super) fn noise(&self, purpose: Purpose, point: &Iterate, [cost, violation]: [f64; 2]) -> f64 {
        match purpose {
            Purpose::Restoration => point.violation * (10.0 * f64::EPSILON * point.violation + violation),
            _ => cost + self.penalty * violation,
        }
    }

    /// The fall of the merit that the linearized constraints promise.
    fn feasibility_gain(&self, point: &Iterate, step: &Step) -> f64 {
        match step.purpose {
            Purpose::Descent | Purpose::Zeroing => self.penalty * (point.violation - step.violation),
            Purpose::Restoration | Purpose::Jump => 0.0,
        }
    }

    pub(super) fn predicted_gain(&self, point: &Iterate, step: &Step) -> f64 {
        self.feasibility_gain(point, step) - step.change
    }

    /// Sets the penalty so that the step gains a share of what it does for feasibility. From `exact` on, the merit's
    /// minimizers are the problem's; a penalty far above what is needed only shortens steps, so it may come down.
    pub(super) fn update_penalty(&mut self, point: &Iterate, step: &Step, exact: f64, noise: f64, may_fall: bool) {
        let gain = point.violation - step.violation;
        let needed = if gain > noise { step.change / (FEASIBILITY_SHARE * gain) } else { 0.0 };
        self.penalty = (self.penalty * if may_fall { 0.5 } else { 1.0 }).max(needed).max(exact).min(1e300);
        if self.penalty == 0.0 && gain > 0.0 {
            self.penalty = if step.change < 0.0 { -step.change / gain } else { 1.0 };
        }
    }

    /// Judges a step by the functions' values at its end.
    pub(super) fn judge(&self, point: &Iterate, step: &Step, trial: &Iterate, noise: f64) -> Judgement {
        let value = |levels: [f64; 2]| self.value(step.purpose, levels);
        let (merit, predicted) = (value([point.cost, point.violation]), self.predicted_gain(point, step));
        let change = value([trial.cost, trial.violation]) - merit;
        let slope = step.extrapolation * step.slope - self.feasibility_gain(point, step);
        if !(change.is_finite() && trial.cost.is_finite()) {
            let (ratio, change) = (f64::NEG_INFINITY, f64::INFINITY);
            return Judgement {
                ratio,
                own_ratio: ratio,
                predicted,
                slope,
                change,
                undefined: true,
                ..Judgement::default()
            };
        }
        if step.purpose == Purpose::Jump {
            return Judgement {
                accepted: true,
                ratio: 1.0,
                own_ratio: 1.0,
                predicted: -change,
                slope,
                change,
                gained: true,
                undefined: false,
            };
        }
        let forgiving = step.purpose == Purpose::Descent && step.extrapolation == 1.0 && !self.monotone;
        let remembered = if forgiving { MEMORY } else { 0 };
        let slack = self.recent[..remembered].iter().map(|&past| value(past) - merit).fold(0.0, f64::max);
        let own_ratio = -change / predicted;
        let ratio = own_ratio.max(own_ratio.max((slack - change) / (slack + predicted)).min(FORGIVEN_RATIO));
        let accepted =
            predicted > 0.0 && ratio >= if step.purpose == Purpose::Zeroing { ZEROING_RATIO } else { ACCEPTED_RATIO };
        Judgement { accepted, ratio, own_ratio, predicted, slope, change, gained: -change > noise, undefined: false }
    }
}

impl Judgement {
    /// Whether noise of this level could explain both what was promised and what came of it.
    pub(super) fn is_within(&self, noise: f64) -> bool {
        self.predicted <= noise && self.change <= noise
    }

    /// Where noise swallows the change of the merit, the derivatives still tell whether a step is good.
    pub(super) fn revised(self, slopes: Slopes) -> Self {
        let integrated = slopes.integrated_gain.map(|gain| gain / self.predicted);
        let ratio = integrated.filter(|&ratio| ratio >= POOR_RATIO).or(slopes.nearer.then_some(FORGIVEN_RATIO));
        // Without a slope, a rejection shrinks the radius as fast as it may.
        Self { accepted: ratio.is_some(), ratio: ratio.unwrap_or(0.0), slope: 0.0, change: 1.0, ..self }
    }
}
