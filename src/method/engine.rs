//! The outer iteration.

use super::formulation::Restoration;
use super::local::{Context, Local, Model};
use super::progress::{Point, Progress};
use super::second_order::{Bend, Inspector};
use super::step::Stepper;
use super::{Settings, Verdict};
use crate::error::{Error, check_finite};
use crate::model::evaluator::Evaluator;
use crate::model::source::{Fault, Source};
use crate::subproblem::SubproblemSolver;

/// The method, without its subproblem solver and free of the user's types.
#[derive(Debug, Clone, Default)]
pub(crate) struct Engine {
    pub(crate) settings: Settings,
    pub(super) progress: Progress,
    /// Whether the fields below belong to the current point. After a checkpoint is loaded they do not.
    ready: bool,
    pub(super) local: Box<Local>,
    pub(super) stepper: Stepper,
    pub(super) inspector: Inspector,
    pub(super) bend: Option<Bend>,
    pub(super) restoration: Option<Restoration>,
    pub(super) trial: Point,
    pub(super) trial_local: Box<Local>,
}

/// What observers and the log are told of one iteration.
#[derive(Debug, Clone, Copy)]
pub(super) struct Iteration {
    pub(super) radius: f64,
    pub(super) step_norm: f64,
    pub(super) ratio: f64,
    pub(super) accepted: bool,
}

impl Engine {
    /// One iteration. The step to try was set by the one before.
    pub(super) fn iterate(
        &mut self,
        source: &Source<'_>,
        solver: &mut dyn SubproblemSolver,
    ) -> Result<Iteration, Fault> {
        self.within(source, |engine, context| {
            if !engine.ready {
                engine.resume(context, solver)?;
            }
            let (radius, step) = (engine.progress.radius.get(), &engine.progress.step);
            let step_norm = step.stretch * step.length;
            engine.try_step(context)?;
            let (mut judgement, differentiated) = engine.judge(context)?;
            judgement.accepted = judgement.accepted && engine.model_trial(context, differentiated)?;
            engine.update(context, judgement);
            let verdict = engine.plan(context, solver)?;
            engine.conclude(verdict);
            Ok(Iteration { radius, step_norm, ratio: judgement.ratio, accepted: judgement.accepted })
        })
    }

    /// Evaluates the start, and sets the first step or the verdict.
    pub(super) fn start(
        &mut self,
        source: &Source<'_>,
        solver: &mut dyn SubproblemSolver,
        x: Vec<f64>,
    ) -> Result<(), Fault> {
        if !self.progress.point.x.is_empty() {
            *self = Self { settings: std::mem::take(&mut self.settings), ..Self::default() };
        }
        if x.is_empty() {
            return Err(Error::invalid("start", "empty", "a problem needs at least one variable").into());
        }
        check_finite("start", &x)?;
        self.settings.validate(x.len())?;
        self.within(source, |engine, context| {
            engine.begin(context, x).map_err(|mut fault| {
                if let Some(Error::NotFinite { remedy, .. }) = fault.downcast_mut() {
                    *remedy = "start from a point at which the functions and their derivatives are finite";
                }
                fault
            })?;
            let verdict = engine.plan(context, solver)?;
            engine.conclude(verdict);
            Ok(())
        })
    }

    /// Lends the settings to `work`, and keeps the count of evaluations whatever it returns.
    fn within<R>(&mut self, source: &Source<'_>, work: impl FnOnce(&mut Self, Context<'_>) -> R) -> R {
        let settings = std::mem::take(&mut self.settings);
        let evaluator = Evaluator::new(source, self.progress.tally.evaluations, settings.jacobian_pattern.as_ref());
        let result = work(self, Context { evaluator: &evaluator, settings: &settings });
        self.progress.tally.evaluations = evaluator.counts();
        self.settings = settings;
        result
    }

    pub(super) fn model<'a>(&'a self, context: Context<'a>) -> Model<'a> {
        self.local.at(context, &self.progress.point, &self.progress.memory)
    }

    fn conclude(&mut self, verdict: Option<Verdict>) {
        self.progress.verdict = verdict;
        // A stalled run may have gone uphill last. Every other verdict is about the current point.
        if verdict.is_some_and(|verdict| verdict != Verdict::Stalled) {
            self.progress.best.set(&self.progress.point);
        }
    }

    /// Forgets what belonged to the model before.
    pub(super) fn arrive(&mut self) {
        self.stepper.forget();
        self.progress.attempts.clear();
        (self.ready, self.bend, self.restoration) = (true, None, None);
    }
}
