//! The outer iteration: try the step, accept or reject it, and plan the next.

use std::mem::swap;
use std::sync::Arc;

use super::acceptance::Judgement;
use super::history::History;
use super::inspector::Inspector;
use super::iterate::Iterate;
use super::measurement::Findings;
use super::modelling::Means;
use super::progress::Progress;
use super::quadratic::{Context, Model, Quadratic};
use super::radius::{Event, Radius, WILD_RATIO};
use super::scales::{DRIFT, Scales, Shape};
use super::step::{Purpose, Stepper};
use super::termination::{Decision, Tolerances, assess};
use super::{Scaling, Settings, Side, Verdict};
use crate::deadline::Deadline;
use crate::error::{ALL_FINITE, Error, check_finite};
use crate::linalg::vector::{max_abs, norm, reserve};
use crate::model::evaluator::Evaluator;
use crate::model::layout::Layout;
use crate::model::source::{Fault, Source};
use crate::subproblem::SubproblemSolver;

/// The measurements and remedies at one point. Their own budgets end them well before this.
const ROUNDS: usize = 100;

/// The iteration from which [`Scaling::Auto`] follows the Hessian. Most runs are over by then, and do better without.
const SLOW: u64 = 50;

/// A start on bounds at which the functions are not defined is moved in by this share of its size, or of the box.
const PUSH: f64 = 1e-2;

/// The method, without its subproblem solver and free of the user's types.
#[derive(Debug, Clone, Default)]
pub(crate) struct Engine {
    pub(crate) settings: Settings,
    /// It is not saved: a run that it has cut short cannot go on.
    pub(crate) deadline: Deadline,
    /// Read from the problem at the start, and after a checkpoint.
    pub(super) layout: Arc<Layout>,
    pub(super) progress: Progress,
    pub(super) readiness: Readiness,
    pub(super) quadratic: Box<Quadratic>,
    pub(super) stepper: Stepper,
    pub(super) inspector: Inspector,
    pub(super) trial: Iterate,
    pub(super) trial_quadratic: Box<Quadratic>,
}

/// What is still to be done for the model to belong to the current point.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Readiness {
    Ready,
    /// A checkpoint holds the point, its step and the estimate of its Hessian.
    #[default]
    Loaded,
    /// One of an older format holds no scales, so the point is measured as a start is.
    Migrated,
}

/// The step that an iteration has tried.
#[derive(Debug, Clone, Copy)]
pub(super) struct Tried {
    pub(super) radius: f64,
    pub(super) step_norm: f64,
    pub(super) ratio: f64,
    pub(super) accepted: bool,
}

impl Engine {
    /// One iteration. The step to try was set by the one before.
    pub(super) fn iterate(&mut self, source: Source<'_>, solver: &mut dyn SubproblemSolver) -> Result<Tried, Fault> {
        if self.readiness != Readiness::Ready {
            self.layout = Arc::new(Layout::new(source, &self.progress.point.x)?);
            if !self.layout.bounds().contains(&self.progress.point.x) {
                let remedy = "resume with the bounds that the run had, or start anew";
                return Err(Error::invalid("bounds", "such that the checkpoint's point is outside them", remedy).into());
            }
        }
        self.within(source, |engine, context| {
            engine.resume(context, solver)?;
            let (radius, step) = (engine.progress.radius.get(), &engine.progress.step);
            if engine.progress.outcome.verdict.is_some() {
                return Ok(Tried { radius, step_norm: 0.0, ratio: 0.0, accepted: false });
            }
            let step_norm = step.extrapolation * step.length;
            let judgement = engine.try_step(context)?;
            engine.progress.tally.iterations += 1;
            if judgement.accepted {
                engine.accept(context, judgement)?;
            } else {
                engine.reject(context, judgement);
            }
            engine.plan(context, solver)?;
            let ratio = if judgement.own_ratio.is_nan() { 0.0 } else { judgement.own_ratio };
            Ok(Tried { radius, step_norm, ratio, accepted: judgement.accepted })
        })
    }

    /// Sets the next step, or the verdict.
    fn plan(&mut self, context: Context<'_>, solver: &mut dyn SubproblemSolver) -> Result<(), Fault> {
        let (mut findings, mut verdict) = (Findings::default(), Verdict::Stalled);
        let tolerances = Tolerances { gradient: context.settings.gradient_tolerance };
        for _ in 0..ROUNDS {
            // The deadline may have cut the last measurement short, and no verdict may rest on that.
            context.evaluator.deadline().check()?;
            let decision = assess(&self.measures(context, &findings), &tolerances);
            log::trace!(target: "trustopt", "{decision:?} from {:?}", self.measures(context, &findings));
            match decision {
                Decision::GoOn => return Ok(()),
                Decision::Measure(measurement) => self.measure(measurement, context, solver, &mut findings)?,
                Decision::Try(remedy) => self.recover(remedy, context, &mut findings)?,
                Decision::Stop(found) => {
                    verdict = found;
                    break;
                }
            }
        }
        self.conclude(verdict, findings);
        self.analyze(context)
    }

    fn reject(&mut self, context: Context<'_>, judgement: Judgement) {
        let on_bound = judgement.undefined && self.progress.step.landings(self.model(context)).next().is_some();
        let Progress { step, shift, radius, history, tally, .. } = &mut self.progress;
        let (length, indefinite) = (step.length, self.quadratic.metric.indefinite(*shift).is_some());
        tally.rejections += 1;
        history.rejected(step);
        // The bound may be all that was wrong, so the same radius is tried short of it.
        if on_bound && step.purpose == Purpose::Descent && !std::mem::replace(&mut history.wary, true) {
            return;
        }
        *shift += u8::from(indefinite);
        radius.record(match step.purpose {
            Purpose::Jump | Purpose::Zeroing => return,
            Purpose::Descent if indefinite => Event::RejectedInIndefiniteRegion { length },
            _ if step.extrapolation > 1.0 => Event::RejectedExtrapolation { length, factor: step.extrapolation },
            _ => Event::Rejected { length, slope: judgement.slope, change: judgement.change },
        });
    }

    fn accept(&mut self, context: Context<'_>, judgement: Judgement) -> Result<(), Fault> {
        let Progress { point, best, scales, noise, history, merit, radius, recovery, step, shift, tally, .. } =
            &mut self.progress;
        let length = step.extrapolation * step.length;
        radius.record(match step.purpose {
            Purpose::Jump => Event::Measured { length },
            _ if judgement.own_ratio < WILD_RATIO => Event::Forgiven { length },
            _ if self.quadratic.has_proved_linear(judgement.own_ratio) => Event::Confirmed { length },
            _ => Event::Accepted { length, ratio: judgement.ratio },
        });
        history.accepted([point, &self.trial], step, judgement, &self.quadratic.metric);
        recovery.moved(step.purpose != Purpose::Jump && judgement.gained);
        *shift = shift.saturating_sub(1);
        swap(point, &mut self.trial);
        swap(&mut self.quadratic, &mut self.trial_quadratic);
        // What a remedy has gained is not to be given back.
        if matches!(step.purpose, Purpose::Jump | Purpose::Zeroing) {
            merit.forget(point)
        } else {
            merit.remember(point)
        }
        if best.is_worse_than(point) {
            best.set(point);
        }

        scales.follow(context.settings, &point.x, self.quadratic.readings(context, point, noise), DRIFT);
        history.arrived(Model { quadratic: &self.quadratic, point, scales, noise, context }, -judgement.change);
        let free = self.quadratic.formulation.linearization().is_none() && self.quadratic.hessian.has_entries();
        if tally.iterations > SLOW && free && context.settings.scaling == Scaling::Auto && scales.shape == Shape::Ball {
            scales.turn_diagonal(self.quadratic.readings(context, point, noise));
        }
        self.quadratic.reshape(context, point, scales);
        if !(point.shape.is_empty() || context.has_given_metric()) {
            // The radius keeps its meaning along the last step when the metric changes.
            let [old, new] =
                [&self.trial_quadratic, &self.quadratic].map(|model| model.metric.user_length(&step.direction));
            radius.record(Event::MetricChanged { factor: if old > 0.0 { new / old } else { 1.0 } });
        }
        self.arrive(context)
    }

    /// Evaluates the start, and sets the first step or the verdict.
    pub(super) fn start(
        &mut self,
        source: Source<'_>,
        solver: &mut dyn SubproblemSolver,
        mut x: Vec<f64>,
    ) -> Result<(), Fault> {
        if !self.progress.point.x.is_empty() {
            *self = Self { settings: std::mem::take(&mut self.settings), deadline: self.deadline, ..Self::default() };
        }
        if x.is_empty() {
            return Err(Error::invalid("start", "empty", "a problem needs at least one variable").into());
        }
        check_finite("start", &x)?;
        self.settings.validate(x.len())?;
        self.layout = Arc::new(Layout::new(source, &x)?);
        self.layout.bounds().clamp(&mut x);
        // There is no report without the start, so its evaluation is never cut short.
        let deadline = std::mem::take(&mut self.deadline);
        self.within(source, |engine, context| {
            engine.begin_inside(context, x).map_err(|mut fault| {
                if let Some(Error::NotFinite { remedy: remedy @ ALL_FINITE, .. }) = fault.downcast_mut() {
                    *remedy = "start from a point at which the functions and their derivatives are finite";
                }
                fault
            })
        })?;
        self.deadline = deadline;
        self.progress.best.set(&self.progress.point);
        self.within(source, |engine, context| engine.plan(context, solver))
    }

    /// Begins at `x`, or a little further in if that is on a bound where the functions are not defined.
    fn begin_inside(&mut self, context: Context<'_>, x: Vec<f64>) -> Result<(), Fault> {
        let bounds = context.evaluator.bounds();
        let mut inside = if bounds.is_empty() { Vec::new() } else { x.clone() };
        let outcome = self.begin(context, x);
        if !outcome.as_ref().is_err_and(|fault| matches!(fault.downcast_ref(), Some(Error::NotFinite { .. }))) {
            return outcome;
        }
        let (sizes, mut moved) = (Scales::new(context.settings, &inside).sizes, false);
        for (j, x) in inside.iter_mut().enumerate() {
            let sign = Side::reached(bounds, j, *x, 0.0).map_or(0.0, Side::sign);
            *x -= sign * PUSH * sizes[j].min(bounds.room(j, *x).iter().sum());
            moved |= sign != 0.0;
        }
        if moved { self.begin(context, inside) } else { outcome }
    }

    fn begin(&mut self, context: Context<'_>, x: Vec<f64>) -> Result<(), Fault> {
        let Progress { point, scales, noise, history, merit, radius, step, attempts, outcome, .. } = &mut self.progress;
        let n = x.len();
        (*scales, point.x, step.direction) = (Scales::new(context.settings, &x), x, vec![0.0; n]);
        self.quadratic.begin(context, point, scales, noise)?;
        self.quadratic.reshape(context, point, scales);
        *history = History::new(point, max_abs(&scales.reaches()));
        merit.forget(point);
        // Where there is no Newton step to go by: a step as large as the variables, in a ball at least one.
        let length = match point.shape.is_empty() {
            true => self.quadratic.metric.user_length(&scales.reaches()) / norm(&scales.reaches()).min(1.0),
            false => self.quadratic.metric.user_length(&scales.sizes),
        };
        *radius = Radius::new(context.settings.initial_radius.unwrap_or(length));

        // The dense unconstrained loop takes its memory here, so that its iterations take none.
        self.trial = point.clone();
        self.trial_quadratic.reserve_like(&mut self.quadratic, n)?;
        [&mut point.shape, &mut self.trial.shape, &mut outcome.accuracy]
            .into_iter()
            .for_each(|vector| reserve(n, vector));
        attempts.reserve(64);
        self.arrive(context)?;
        self.inspector.reserve(self.progress.model(&self.quadratic, context))
    }

    /// Makes the model after a checkpoint was loaded.
    fn resume(&mut self, context: Context<'_>, solver: &mut dyn SubproblemSolver) -> Result<(), Fault> {
        if self.readiness == Readiness::Ready {
            return Ok(());
        }
        context.settings.validate(self.progress.point.x.len())?;
        self.stepper.experience = self.progress.experience;
        let Progress { point, scales, noise, attempts, .. } = &mut self.progress;
        self.quadratic.rebuild(Means { context, scales, noise }, point)?;
        if self.readiness == Readiness::Migrated {
            let (x, matrix) = (point.x.clone(), self.quadratic.hessian.quasi_newton().is_some());
            let estimate = std::mem::take(&mut self.quadratic.hessian.estimate);
            self.begin(context, x)?;
            if matrix {
                self.quadratic.hessian.estimate = estimate;
                self.arrive(context)?;
            }
            return self.plan(context, solver);
        }
        let attempts = std::mem::take(attempts);
        self.arrive(context)?;
        let (model, request) = (self.progress.model(&self.quadratic, context), self.request());
        for &attempt in &attempts {
            self.stepper.propose(model, solver, attempt, request, &mut Default::default(), &mut Default::default())?;
        }
        self.progress.attempts = attempts;
        Ok(())
    }

    /// Poses the subproblems of a new model, and forgets what belonged to the one before.
    pub(super) fn arrive(&mut self, context: Context<'_>) -> Result<(), Fault> {
        self.stepper.forget();
        self.progress.attempts.clear();
        self.progress.experience = self.stepper.experience;
        self.readiness = Readiness::Ready;
        self.quadratic.reduce(context, &self.progress.point)
    }

    /// Lends the settings to `work`, and keeps the count of evaluations whatever it returns.
    fn within<R>(&mut self, source: Source<'_>, work: impl FnOnce(&mut Self, Context<'_>) -> R) -> R {
        let settings = std::mem::take(&mut self.settings);
        let (layout, counts) = (self.layout.clone(), self.progress.tally.evaluations);
        let evaluator = Evaluator::new(source, &layout, counts, settings.jacobian_pattern.as_ref());
        let evaluator = evaluator.with_deadline(self.deadline);
        let result = work(self, Context { evaluator: &evaluator, settings: &settings });
        self.progress.tally.evaluations = evaluator.counts();
        self.settings = settings;
        result
    }

    pub(super) fn model<'a>(&'a self, context: Context<'a>) -> Model<'a> {
        self.progress.model(&self.quadratic, context)
    }
}

impl Progress {
    pub(super) fn model<'a>(&'a self, quadratic: &'a Quadratic, context: Context<'a>) -> Model<'a> {
        Model { quadratic, point: &self.point, scales: &self.scales, noise: &self.noise, context }
    }
}
