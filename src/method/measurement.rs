//! Takes the measurements that the verdict asks for, and keeps them until the point or its model changes.

use super::Verdict;
use super::corner::Corner;
use super::driver::Engine;
use super::history::History;
use super::inspector::Curvature;
use super::noise::{EXPLAINED, Noise};
use super::progress::Progress;
use super::quadratic::{Context, Model};
use super::squares::{is_on_plateau, is_second_order_harmless};
use super::step::Purpose;
use super::survey::{self, Landing, Survey};
use super::termination::{Feasibility, Measurement, Measures, Proposal, Terrain};
use crate::linalg::vector::{assign, sum_abs};
use crate::model::source::Fault;
use crate::subproblem::SubproblemSolver;

/// A step is small if it changes each variable by at most these shares of its extent and of its size, or by so many
/// of its last places.
const SMALL_OF_EXTENT: f64 = 1e-10;
const SMALL_OF_SIZE: f64 = 1e-6;
const SMALL_PLACES: f64 = 8.0;

/// A violation within so many times its noise is as good as met. Its rounding is estimated without cancellation.
const NEARLY_FEASIBLE: f64 = 1e6;

/// The violation is flat if a step as large as the variables changes it by this share, to first order.
const FLAT_VIOLATION: f64 = 1e-3;

/// An earlier point was better if its cost is lower by so many times the noise. Steps within the noise add up.
const ABOVE_BEST: f64 = 100.0;

/// A cost that one move lowers by this share has not levelled off, however long the steps have failed to.
const MUCH_LOWER: f64 = 1e-2;

#[derive(Debug, Default)]
pub(super) struct Findings {
    /// Whether the progress holds a step for the present model and radius.
    pub(super) proposed: bool,
    newton_small: Option<bool>,
    saddle: Option<bool>,
    survey: Option<Survey>,
    pub(super) lower: Option<Landing>,
    /// Whether the Hessian was shown to have no negative curvature beyond its own error.
    certified: bool,
}

fn is_small(model: Model<'_>, step: &[f64]) -> bool {
    let Model { point, scales, .. } = model;
    let allowed = |i: usize| {
        (SMALL_OF_EXTENT * scales.extents[i]).min(SMALL_OF_SIZE * scales.sizes[i])
            + SMALL_PLACES * f64::EPSILON * point.x[i].abs()
    };
    step.iter().enumerate().all(|(i, step)| step.abs() <= allowed(i))
}

impl Engine {
    pub(super) fn measures(&self, context: Context<'_>, findings: &Findings) -> Measures {
        let (Progress { point, best, noise, history, recovery, step, .. }, model) =
            (&self.progress, self.model(context));
        let (formulation, hessian) = (&self.quadratic.formulation, &self.quadratic.hessian);
        let feasibility = match point.feasible {
            true => Feasibility::Feasible,
            false if point.violation <= NEARLY_FEASIBLE * formulation.violation_rounding() => Feasibility::WithinNoise,
            false => Feasibility::Infeasible,
        };
        let restoring = step.purpose == Purpose::Restoration && (history.rejections > 0 || findings.proposed);
        // The normal step of equalities alone has the Hessian's norm to keep it in the valley.
        let zigzagging = history.is_falling_short() && formulation.inequalities().is_some();
        let flat = || formulation.violation_slope(model) * model.reach() <= FLAT_VIOLATION * point.violation;
        // A point that is feasible only within the tolerance may owe its lower cost to that.
        let margin = ABOVE_BEST * (model.cost_noise() + model.rounding())
            + 2.0
                * sum_abs(&point.multipliers).max(sum_abs(&best.multipliers))
                * (best.violation + sum_abs(&point.excess));
        let (diagnosis, exact) = (formulation.diagnose(model), model.has_exact_first_derivatives());
        let (estimated, gradient_fallen) = (hessian.is_estimated() || !exact, history.has_gradient_fallen(point));
        Measures {
            feasibility,
            gradient_norm: point.gradient_norm().max(diagnosis.complementarity),
            gradient_error: point.gradient_error + diagnosis.multiplier_rounding,
            exact_first_derivatives: exact,
            quasi_newton: hessian.quasi_newton().is_some(),
            estimated,
            unrefined: (estimated || hessian.squares.is_some()) && !point.refined,
            noise_measured: noise.is_measured(point.cost),
            rejections: history.rejections,
            idle: history.idle,
            stagnant: history.is_stagnant(),
            vanished: history.has_vanished(),
            beside_floor: history.is_beside_floor(),
            diverged: history.has_diverged(point),
            gradient_fallen,
            above_best: best.feasible && (feasibility == Feasibility::Infeasible || best.cost < point.cost - margin),
            violation_flat: feasibility == Feasibility::Infeasible && (restoring || zigzagging || flat()),
            misshapen: !point.feasible && model.scales.is_misshapen(self.quadratic.readings(context, point, noise)),
            faded_constraint: diagnosis.faded,
            sloping: diagnosis.sloping && !gradient_fallen,
            pinned: diagnosis.pinned && !gradient_fallen,
            remedies: recovery.available(model),
            proposal: findings.proposed.then(|| self.proposal(model)),
            newton_small: findings.newton_small,
            saddle: findings.saddle,
            much_lower: findings.lower.as_ref().is_some_and(|lower| -lower.rise > MUCH_LOWER * point.cost.abs()),
            terrain: findings.survey.as_ref().map(|survey| survey.terrain),
        }
    }

    fn proposal(&self, model: Model<'_>) -> Proposal {
        let Progress { point, history, merit, recovery, step, .. } = &self.progress;
        let (gain, noise, rounding) =
            (merit.predicted_gain(point, step), self.progress.merit_noise(model), model.rounding());
        let bounds = model.context.evaluator.bounds();
        let repeated = history.rejections > 0 && step.leads(&point.x, &self.trial.x, bounds);
        let small = is_small(model, &step.direction);
        let lost = !small && gain <= noise + rounding && model.is_rounding(step);
        Proposal {
            gain,
            noise,
            rounding,
            interior: step.interior,
            small,
            void: repeated || lost || step.leads(&point.x, &point.x, bounds),
            landing: step.landings(model).next().is_some(),
            vanishing: gain > noise + rounding && recovery.is_vanishing(model, &step.direction),
            coarse: model.is_too_coarse_for(step),
            remedial: matches!(step.purpose, Purpose::Jump | Purpose::Zeroing),
        }
    }

    pub(super) fn measure(
        &mut self,
        measurement: Measurement,
        context: Context<'_>,
        solver: &mut dyn SubproblemSolver,
        findings: &mut Findings,
    ) -> Result<(), Fault> {
        let Progress { point, scales, noise, history, tally, outcome, step, .. } = &mut self.progress;
        let model = Model { quadratic: &self.quadratic, point, scales, noise, context };
        match measurement {
            Measurement::Step => self.descend(context, solver)?,
            Measurement::RestorationStep => self.restore(context)?,
            Measurement::Noise => {
                let measured = Noise::measured(model)?;
                self.adopt_noise(context, measured, findings);
            }
            Measurement::NewtonStep => {
                let (visible, mut corner) = (survey::visible_rise(model), Corner::new(model));
                let firm = corner.as_mut().map_or(Ok(model), Corner::firm_view)?;
                let newton = self.inspector.newton_step(firm, visible, &mut tally.work);
                let complementary = model.quadratic.formulation.diagnose(model).complementarity <= visible;
                let mut small = newton.filter(|newton| complementary && is_small(model, newton));
                if let Some(corner) = corner.as_mut().filter(|_| small.is_some())
                    && !survey::rises_from(corner)?
                {
                    small = None;
                }
                let small = if small.is_some() && is_second_order_harmless(model)? { small } else { None };
                small.inspect(|newton| assign(newton, &mut outcome.accuracy));
                (findings.newton_small, findings.certified) = (Some(small.is_some()), small.is_some());
            }
            Measurement::Curvature => {
                (findings.lower, findings.certified) = match Corner::new(model) {
                    Some(mut corner) => corner.search(&mut self.inspector, &mut tally.work)?,
                    None => match self.inspector.search(model, &mut tally.work)? {
                        Curvature::Nonnegative { certified } => (None, certified),
                        Curvature::Negative(direction) => (survey::follow(model, direction)?, false),
                    },
                };
                findings.saddle = Some(findings.lower.is_some());
            }
            Measurement::Terrain => {
                let mut found = survey::of_cost(model, history, &mut self.inspector, &mut tally.work)?;
                if matches!(found.terrain, Terrain::Minimum { .. }) && is_on_plateau(model, &found.undetermined)? {
                    found.terrain = Terrain::Plateau;
                }
                (findings.lower, findings.certified) = (found.lower.take(), found.certified);
                findings.survey = Some(found);
            }
            Measurement::ViolationTerrain => {
                let mut found = survey::of_violation(model, self.stepper.restoration(model)?, &step.direction)?;
                findings.lower = found.lower.take();
                findings.survey = Some(found);
            }
        }
        findings.proposed |= matches!(measurement, Measurement::Step | Measurement::RestorationStep);
        Ok(())
    }

    /// Noise well above what was assumed explains the failures so far, and spoils the estimates.
    pub(super) fn adopt_noise(&mut self, context: Context<'_>, measured: Noise, findings: &mut Findings) {
        let levels = |model: Model<'_>| [model.cost_noise(), model.violation_noise()];
        let before = levels(self.model(context));
        self.progress.noise = measured;
        let after = levels(self.model(context));
        if before.into_iter().zip(after).any(|(before, after)| after > EXPLAINED * before) {
            self.progress.point.refined = false;
            let History { rejections, idle, .. } = self.progress.history;
            if rejections + idle > 0 || !self.model(context).has_exact_first_derivatives() {
                self.reopen(context, findings);
            }
        }
    }

    pub(super) fn conclude(&mut self, verdict: Verdict, findings: Findings) {
        let Progress { point, best, outcome, .. } = &mut self.progress;
        // A run that has stalled or levelled off may have gone uphill last. Every other verdict is about this point.
        let claims = matches!(verdict, Verdict::Converged | Verdict::PrecisionLimit);
        let surveyed = findings.survey.filter(|survey| survey.terrain != Terrain::Lower && verdict != Verdict::Stalled);
        if surveyed.is_some() || !matches!(verdict, Verdict::Stalled | Verdict::LevelledOff) {
            best.set(point);
        }
        (outcome.verdict, outcome.curvature_certified) = (Some(verdict), claims && findings.certified);
        if !(claims && findings.newton_small == Some(true)) {
            outcome.accuracy.clear();
        }
        if let Some(survey) = surveyed.filter(|_| verdict != Verdict::Infeasible) {
            (outcome.accuracy, outcome.undetermined) = (survey.accuracy, survey.undetermined);
        }
        // The model is only about right, and the last places are rounding.
        for (accuracy, x) in outcome.accuracy.iter_mut().zip(&point.x) {
            *accuracy = (2.0 * accuracy.abs() + SMALL_PLACES * f64::EPSILON * x.abs()).min(f64::MAX);
        }
    }
}
