//! The remedies for a run that its model has misled, each with a budget.

use super::Scaling;
use super::driver::Engine;
use super::measurement::Findings;
use super::modelling::{Means, is_finite};
use super::noise::Noise;
use super::progress::Progress;
use super::quadratic::{Context, Model};
use super::radius::Event;
use super::scales::{DRIFT, Shape};
use super::step::{Purpose, Step};
use crate::linalg::vector::assign;
use crate::model::source::Fault;

/// In the order in which they are tried.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Remedy {
    /// Weigh the constraints anew. One whose gradient has faded would be mistaken for a loss of rank, and ignored.
    Reweigh,
    /// Try zero for variables that have all but vanished. No measurement shows the scale of `x⁴`, but zero is exact.
    Zero,
    /// Take one short step, down to the floor of a valley that is level enough for the gradient tolerance.
    Shorten,
    /// Ignore the directions in which the Jacobian vanishes. Its linearization pins the run, and the constraints do not.
    CoarsenRank,
    /// Take the estimates again, as accurately as the measured noise allows.
    Refine,
    /// Go to the lower point that a survey has found.
    Descend,
    /// Look further out for the noise that a jump may belong to.
    WidenNoise,
    /// Give the trust region the variables' sizes if their units are far apart. Else let it follow the Hessian's diagonal,
    /// so that a variable which is pressed against the domain's edge
    /// no longer holds back the others.
    Rescale,
    /// Go back to the best point, and from there only downhill.
    Return,
}

/// When a budget is full again.
#[derive(PartialEq)]
enum Renewal {
    Never,
    AtEachPoint,
    /// Once a step of the model gains more than noise.
    OnSuccess,
}

const BUDGETS: [(Remedy, u8, Renewal); 9] = [
    (Remedy::Reweigh, 1, Renewal::AtEachPoint),
    (Remedy::Zero, 8, Renewal::Never),
    (Remedy::Shorten, 1, Renewal::AtEachPoint),
    (Remedy::CoarsenRank, RANK_FLOORS.len() as u8, Renewal::Never),
    (Remedy::Refine, 3, Renewal::AtEachPoint),
    (Remedy::Descend, 8, Renewal::OnSuccess),
    (Remedy::WidenNoise, 1, Renewal::AtEachPoint),
    (Remedy::Rescale, 2, Renewal::Never),
    (Remedy::Return, 1, Renewal::Never),
];

const RANK_FLOORS: [f64; 2] = [1e-7, 1e-5];

/// New weights replace the old if one has grown by this factor.
const REWEIGHED: f64 = 10.0;

/// A variable has all but vanished at this share of its extent. Each try of zero waits for that factor once more, and
/// takes along the variables that are within this factor of it.
const VANISHED: f64 = 1e-4;
const VANISHING: f64 = 100.0;

/// A shortened step aims this far below the length that would just meet the tolerance. It must still reach the floor.
const SHORTENED: f64 = 0.3;
const SHORTEST: f64 = 1e-3;

/// After a change of the model, the region reaches to where the cost changes by so many times its noise.
const REOPENED: f64 = 1e6;

/// After a change of the metric or the rank, the old radius means nothing. The new one has this share of the sizes.
const RESCALED_RADIUS: f64 = 0.1;

/// What has been spent of each budget.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Recovery {
    pub(super) spent: [u8; BUDGETS.len()],
}

/// A set of remedies.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Available(u16);

impl Available {
    pub(super) fn contains(self, remedy: Remedy) -> bool {
        self.0 & 1 << remedy as u8 != 0
    }
}

impl FromIterator<Remedy> for Available {
    fn from_iter<I: IntoIterator<Item = Remedy>>(remedies: I) -> Self {
        Self(remedies.into_iter().fold(0, |set, remedy| set | 1 << remedy as u8))
    }
}

impl Recovery {
    /// A step was taken, perhaps a `successful` one of the model.
    pub(super) fn moved(&mut self, successful: bool) {
        for (remedy, _, renewal) in &BUDGETS {
            if *renewal == Renewal::AtEachPoint || (*renewal == Renewal::OnSuccess && successful) {
                self.spent[*remedy as usize] = 0;
            }
        }
    }

    pub(super) fn available(&self, model: Model<'_>) -> Available {
        let Model { context, scales, .. } = model;
        let rescalable =
            context.settings.scaling == Scaling::Auto && !context.has_given_metric() && scales.shape != Shape::Diagonal;
        let left = BUDGETS.iter().filter(|(remedy, budget, _)| self.spent[*remedy as usize] < *budget);
        left.map(|entry| entry.0).filter(|&remedy| remedy != Remedy::Rescale || rescalable).collect()
    }

    /// Whether this step moves no variable by much, and one of them has all but vanished.
    pub(super) fn is_vanishing(&self, model: Model<'_>, step: &[f64]) -> bool {
        let (share, x, extents) =
            (vanished_share(self.spent[Remedy::Zero as usize] + 1), &model.point.x, &model.scales.extents);
        (0..x.len()).all(|i| step[i].abs() <= share * extents[i])
            && (0..x.len()).any(|i| x[i].abs() <= share * extents[i] && x[i] != 0.0 && x[i] + step[i] != 0.0)
    }
}

fn vanished_share(tries: u8) -> f64 {
    VANISHED.powi(tries.into())
}

impl Engine {
    pub(super) fn recover(
        &mut self,
        remedy: Remedy,
        context: Context<'_>,
        findings: &mut Findings,
    ) -> Result<(), Fault> {
        let Progress { point, best, scales, noise, history, merit, radius, recovery, step, .. } = &mut self.progress;
        let spent = &mut recovery.spent[remedy as usize];
        *spent += 1;
        match remedy {
            Remedy::Reweigh => {
                let weights = self.quadratic.formulation.weights(context, point, scales);
                if scales.weights.iter().zip(&weights).any(|(old, new)| *new > REWEIGHED * old) {
                    scales.weights = weights;
                    self.rescale(context, 0.0, findings)?;
                }
            }
            Remedy::Zero => {
                let share = VANISHING * vanished_share(*spent);
                for (i, x) in point.x.iter().enumerate().filter(|(i, x)| x.abs() <= share * scales.extents[*i]) {
                    step.direction[i] = -x;
                }
                (step.purpose, step.extrapolation) = (Purpose::Zeroing, 1.0);
            }
            Remedy::Shorten => {
                // The gradient that a step leaves grows with the square of its length.
                let left = context.settings.gradient_tolerance.unwrap_or(0.0) / point.gradient_norm();
                // It ends where the gradient is least in the region's norm, and the tolerance is in the user's.
                let free = self.quadratic.formulation.linearization().is_none();
                if free && context.settings.scaling == Scaling::Auto && !context.has_given_metric() {
                    point.shape.clear();
                    self.quadratic.metric.set_diagonal(&[]);
                }
                let length = self.quadratic.metric.user_length(&history.last_step);
                radius.record(Event::Measured { length: length * (SHORTENED * left.sqrt()).max(SHORTEST) });
                history.shortened(point);
                *findings = Findings::default();
                self.arrive(context)?;
            }
            Remedy::CoarsenRank => {
                scales.rank_floor = RANK_FLOORS[usize::from(*spent - 1)];
                self.rescale(context, RESCALED_RADIUS, findings)?;
            }
            Remedy::Refine => self.refine(context, findings)?,
            Remedy::Descend => {
                if let Some(lower) = findings.lower.take() {
                    *step = Step::jump(lower.step, lower.cost, &self.quadratic.metric);
                    findings.proposed = true;
                }
            }
            Remedy::WidenNoise => self.adopt_noise(context, Noise::widened(self.model(context))?, findings),
            Remedy::Rescale => {
                if scales.is_misshapen(self.quadratic.readings(context, point, noise)) {
                    scales.freeze_sizes();
                } else {
                    scales.turn_diagonal(self.quadratic.readings(context, point, noise));
                }
                assign(scales.factors(context.settings), &mut point.shape);
                scales.weights = self.quadratic.formulation.weights(context, point, scales);
                history.renew_patience();
                self.rescale(context, RESCALED_RADIUS, findings)?;
            }
            Remedy::Return => {
                let way = |j: usize| context.evaluator.bounds().step_to(j, point.x[j], best.x[j]);
                *step = Step::jump((0..point.x.len()).map(way).collect(), None, &self.quadratic.metric);
                findings.proposed = true;
                merit.turn_monotone();
                history.renew_patience();
            }
        }
        Ok(())
    }

    fn refine(&mut self, context: Context<'_>, findings: &mut Findings) -> Result<(), Fault> {
        let Progress { point, scales, noise, merit, radius, .. } = &mut self.progress;
        scales.follow(context.settings, &point.x, self.quadratic.readings(context, point, noise), DRIFT);
        let (mut refined, mut quadratic) = (point.clone(), self.quadratic.clone());
        point.refined = true;
        // At the domain's edge the longer steps of the old estimates may be all that there is.
        if is_finite(quadratic.refine(Means { context, scales, noise }, &mut refined))? {
            let [old, new] = [&self.quadratic, &quadratic].map(|model| model.metric.user_length(&scales.sizes));
            radius.record(Event::MetricChanged { factor: new / old });
            (*point, self.quadratic) = (refined, quadratic);
            // The old model may have driven the penalty far above what the functions need.
            merit.drop_penalty();
        }
        self.reopen(context, findings);
        self.arrive(context)
    }

    /// Makes the model and the merit function anew, with a radius of at least this share of the sizes.
    fn rescale(&mut self, context: Context<'_>, share: f64, findings: &mut Findings) -> Result<(), Fault> {
        let Progress { point, scales, noise, history, merit, radius, .. } = &mut self.progress;
        self.quadratic.rescale(Means { context, scales, noise }, point)?;
        merit.forget(point);
        merit.drop_penalty();
        history.remodelled(point);
        radius.record(Event::Reopened { least: share * self.quadratic.metric.user_length(&scales.sizes) });
        *findings = Findings::default();
        self.arrive(context)
    }

    /// Forgets the failures at this point, which more noise or better estimates have explained.
    pub(super) fn reopen(&mut self, context: Context<'_>, findings: &mut Findings) {
        let model = self.model(context);
        let change = REOPENED * (model.cost_noise() + model.rounding());
        let distance = |(i, curvature): (usize, &f64)| (change / curvature).sqrt().min(model.scales.sizes[i]);
        let visible: Vec<f64> = self.quadratic.curvatures.iter().enumerate().map(distance).collect();
        let Progress { point, history, radius, .. } = &mut self.progress;
        let least = [&visible, &history.last_step].map(|step| self.quadratic.metric.user_length(step));
        radius.record(Event::Reopened { least: least[0].max(least[1]) });
        history.remodelled(point);
        *findings = Findings::default();
    }
}
