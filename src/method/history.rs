//! What the run's past says: stagnation, divergence, and how its steps have behaved. No claim rests on it.

use super::acceptance::Judgement;
use super::iterate::Iterate;
use super::metric::Metric;
use super::quadratic::Model;
use super::radius::GOOD_RATIO;
use super::step::{Purpose, Step};
use crate::linalg::vector::{assign, max_abs, norm};

/// A run is stagnant after so many iterations without progress: the gradient has not halved, the cost has fallen by
/// less than this share of itself or of its fall since the start, and the violation by less than the second share.
const STAGNANT_ITERATIONS: u32 = 200;
const PROGRESS: f64 = 1e-6;
const VIOLATION_PROGRESS: f64 = 1e-2;

/// A point that has grown by this factor, with the cost still falling, is on its way out of the range of `f64`. No unit
/// in use is that far from one.
const DIVERGED_GROWTH: f64 = 1e100;
const DIVERGED_COST: f64 = -1e290;

/// An entry of the gradient has fallen once it is this share of its peak.
const FALLEN: f64 = 1e-4;

/// On any power above the second, a Newton step gains more than it promised, and leaves between 1/4 and 1/e of the
/// gradient. Such steps line up, and shrink by a factor between 2/3 and 1.
const CREEPING_RATIO: f64 = 1.1;
const CREEPING_GRADIENT: std::ops::Range<f64> = 0.2..0.45;
const CREEPING_FACTOR: std::ops::Range<f64> = 0.55..1.1;
const LINED_UP: f64 = 0.98;

/// A cost that tends to zero has no scale of its own, and at a singular minimizer estimates only crawl toward it. It has
/// vanished at this share of its fall and of what the variables' magnitudes are worth, while steps are this short. If
/// so many of them have not ended the run, what is left counts as nothing.
const VANISHED_COST: f64 = 1e-16;
const VANISHED_STEP: f64 = 1e-4;
const VANISHED_STEPS: u32 = 20;

/// After so many shortfalls, steps zigzag across a valley of the violation, whose curvature their model lacks.
const SHORTFALLS: u32 = 5;

/// Restoration takes over. If the radius still holds it back after so many steps, it is no better, and hands back.
const RESTORATIONS: u32 = 15;

/// Newton's method takes a few gentle steps near any minimizer. More mean a valley.
const GENTLE_STEPS: u32 = 8;

/// A step that reaches for a valley's floor leaves at most this share of the gradient.
const SHORTENED_GRADIENT: f64 = 0.3;

#[derive(Debug, Clone, Default)]
pub(super) struct History {
    pub(super) last_step: Vec<f64>,
    /// Whether it behaved as Newton steps do near a minimizer whose Hessian is singular.
    pub(super) creeping: bool,
    /// Whether it lowered the merit by more than noise.
    pub(super) gained: bool,
    /// Whether any step has been a jump.
    pub(super) jumped: bool,
    /// The steps rejected since the model last changed.
    pub(super) rejections: u32,
    /// Whether a step from this point has found the functions undefined on a bound.
    pub(super) wary: bool,
    /// The poor steps that could not even promise to halve the violation, since one did or restoration had its turn.
    pub(super) shortfalls: u32,
    /// The steps taken since the merit fell by more than noise, or an exact gradient or the violation halved.
    pub(super) idle: u32,
    /// The steps in a row along which the cost fell more gently than the gradient tolerance asks.
    pub(super) gentle: u32,
    /// The gradient before the step that has been shortened for that, and how many such steps did not lower it.
    pub(super) shortened_at: Option<f64>,
    pub(super) futile_shortenings: u8,
    /// The short steps in a row that were taken at a cost which has vanished.
    pub(super) vanished: u32,
    /// The iterations since the last progress, and the cost, gradient and violation that count as such.
    pub(super) stagnation: u32,
    pub(super) milestone: [f64; 3],
    /// The weighted violation at its last progress, or zero if the weights have changed since.
    pub(super) least_violation: f64,
    /// The largest magnitude that each entry of the gradient has had, of the cost's or the Lagrangian's.
    pub(super) peaks: Vec<f64>,
    pub(super) largest_gradient: f64,
    pub(super) first_extent: f64,
    pub(super) first_cost: f64,
}

impl History {
    pub(super) fn new(point: &Iterate, extent: f64) -> Self {
        let zeros = vec![0.0; point.x.len()];
        let mut history = Self {
            last_step: zeros.clone(),
            peaks: zeros,
            first_extent: extent,
            first_cost: point.cost,
            ..Self::default()
        };
        history.note_gradient(point);
        history.milestone = [point.cost, point.gradient_norm(), max_abs(&point.excess)];
        history
    }

    pub(super) fn is_sound(&self, n: usize) -> bool {
        self.last_step.len() == n && self.peaks.len() == n
    }

    fn note_gradient(&mut self, point: &Iterate) {
        for (peak, (own, whole)) in self.peaks.iter_mut().zip(point.gradient.iter().zip(&point.lagrangian_gradient)) {
            *peak = peak.max(own.abs()).max(whole.abs());
        }
        self.largest_gradient = self.largest_gradient.max(point.gradient_norm());
    }

    pub(super) fn rejected(&mut self, step: &Step) {
        self.stagnation = self.stagnation.saturating_add(1);
        self.rejections = self.rejections.saturating_add(u32::from(step.purpose != Purpose::Zeroing));
    }

    pub(super) fn accepted(&mut self, [from, to]: [&Iterate; 2], step: &Step, judgement: Judgement, metric: &Metric) {
        let newton = step.interior && step.purpose == Purpose::Descent && step.extrapolation == 1.0;
        let left = metric.gradient_length(&to.lagrangian_gradient) / metric.gradient_length(&from.lagrangian_gradient);
        self.creeping = newton && judgement.ratio > CREEPING_RATIO && CREEPING_GRADIENT.contains(&left);
        let halves = |violation: f64| from.feasible || violation <= from.violation / 2.0;
        self.shortfalls = match step.purpose {
            Purpose::Descent if halves(step.violation) => 0,
            Purpose::Descent => self.shortfalls.saturating_add((judgement.ratio < GOOD_RATIO).into()),
            _ if halves(to.violation) || (self.shortfalls >= SHORTFALLS + RESTORATIONS && !step.interior) => 0,
            _ => self.shortfalls.saturating_add(self.is_falling_short().into()),
        };
        self.jumped |= step.purpose == Purpose::Jump;
        assign(&step.direction, &mut self.last_step);
        self.note_gradient(to);

        let [cost, gradient, violation] = &mut self.milestone;
        let halved = |least: &mut f64, now: f64| (now < *least / 2.0).then(|| *least = now).is_some();
        let nearer = (halved(gradient, to.gradient_norm()) && to.gradient_error == 0.0)
            | (halved(violation, max_abs(&to.excess)) && !from.feasible);
        let moved = *cost - to.cost > PROGRESS * to.cost.abs().min((self.first_cost - to.cost).abs());
        let restored = !from.feasible && to.violation < self.least_violation * (1.0 - VIOLATION_PROGRESS);
        self.least_violation =
            if restored || self.least_violation == 0.0 { to.violation } else { self.least_violation };
        *cost = if moved || restored { to.cost } else { *cost };
        self.stagnation = if moved || restored || nearer { 0 } else { self.stagnation.saturating_add(1) };
        self.idle = if judgement.gained || nearer { 0 } else { self.idle.saturating_add(1) };
        (self.rejections, self.gained, self.wary) = (0, judgement.gained, false);
    }

    /// Follows [`accepted`](Self::accepted), once the scales have seen the new point.
    pub(super) fn arrived(&mut self, model: Model<'_>, gain: f64) {
        let Model { point, quadratic, scales, .. } = model;
        let length = norm(&self.last_step);
        let slope = gain.abs() / length * (max_abs(&self.last_step) / length);
        let gentle = model.context.settings.gradient_tolerance.is_some_and(|tolerance| slope <= tolerance);
        // A shortened step that has done its part earns another, and one that has not doubles the wait.
        let failed = self.shortened_at.take().is_some_and(|before| point.gradient_norm() > SHORTENED_GRADIENT * before);
        self.futile_shortenings = self.futile_shortenings.saturating_add(failed.into());
        self.gentle = if gentle && !failed { self.gentle.saturating_add(1) } else { 0 };

        let negligible = VANISHED_COST * quadratic.leverage(point).min(self.first_cost - point.cost);
        let vanished = point.cost.abs() <= negligible.max(model.rounding())
            && self.last_step.iter().zip(&scales.extents).all(|(step, extent)| step.abs() <= VANISHED_STEP * extent);
        self.vanished = match (point.cost == 0.0 && self.first_cost > 0.0, vanished) {
            (true, _) => VANISHED_STEPS,
            (false, true) => self.vanished.saturating_add(1),
            (false, false) => 0,
        };
    }

    /// Each full step along a curved valley lands beside its floor, where the gradient is that of the walls.
    pub(super) fn is_beside_floor(&self) -> bool {
        self.gentle >= GENTLE_STEPS << self.futile_shortenings.min(16)
            && self.rejections == 0
            && self.shortened_at.is_none()
    }

    pub(super) fn shortened(&mut self, point: &Iterate) {
        self.shortened_at = Some(point.gradient_norm());
    }

    pub(super) fn is_falling_short(&self) -> bool {
        self.shortfalls >= SHORTFALLS
    }

    pub(super) fn has_vanished(&self) -> bool {
        self.vanished >= VANISHED_STEPS
    }

    /// The model has changed at the same point, so its failures are forgotten.
    pub(super) fn remodelled(&mut self, point: &Iterate) {
        (self.rejections, self.idle, self.least_violation) = (0, 0, 0.0);
        self.note_gradient(point);
    }

    /// A remedy has changed the run enough to deserve its own time.
    pub(super) fn renew_patience(&mut self) {
        self.stagnation = 0;
    }

    pub(super) fn is_stagnant(&self) -> bool {
        self.stagnation >= STAGNANT_ITERATIONS
    }

    pub(super) fn has_diverged(&self, point: &Iterate) -> bool {
        let far = max_abs(&point.x) > (DIVERGED_GROWTH * self.first_extent.max(1.0)).min(1e300);
        point.cost < DIVERGED_COST || (far && self.gained && point.cost < self.first_cost.min(0.0))
    }

    /// Whether each entry of the gradient is far below its peak. A short Newton step then comes from a small gradient,
    /// and not from curvature that is huge only here, as that of `x ln x` is near zero.
    pub(super) fn has_gradient_fallen(&self, point: &Iterate) -> bool {
        point.lagrangian_gradient.iter().zip(&self.peaks).all(|(entry, peak)| entry.abs() <= FALLEN * peak)
    }

    /// Creeping steps that shrink by `q` add up to `1/(1 − q)` times the next one. Returns most of that factor.
    pub(super) fn extrapolation(&self, step: &Step, metric: &Metric) -> f64 {
        if !(self.creeping && step.interior && self.rejections == 0) {
            return 1.0;
        }
        let [length, last] = [&step.direction, &self.last_step].map(|step| metric.inner(step, step).sqrt());
        let (factor, cosine) = (length / last, metric.inner(&step.direction, &self.last_step) / length / last);
        if cosine > LINED_UP && CREEPING_FACTOR.contains(&factor) { 0.9 / (1.0 - factor.min(0.7)) } else { 1.0 }
    }
}
