//! Looks around a point with the functions' values alone, before anything is claimed of it.
//!
//! The model only chooses the lines. Along each, the function must be seen to rise on both sides as a smooth minimum
//! does, so neither an error of the derivatives nor a direction that only looks flat can hide a lower point.

mod ladder;
mod lines;
mod profile;

pub(super) use self::ladder::Landing;
use self::ladder::{Ground, Interruption, LOWER, VISIBLE};
use self::lines::{Chart, Line};
use self::profile::Profile;
use super::formulation::Restoration;
use super::history::History;
use super::inspector::{Curvature, Inspector};
use super::noise::EXPLAINED;
use super::quadratic::Model;
use super::termination::Terrain;
use crate::linalg::vector::{all_finite, axpy, norm, randomize};
use crate::model::differences::displaced;
use crate::model::frame::DENSE_VARIABLES;
use crate::model::source::Fault;
use crate::subproblem::Work;

/// Changes below this cannot be told from underflow.
const LEAST_NOISE: f64 = 1e-300;

/// A curved valley of minimizers is often tilted by the rounding of its data, too little for steps to follow. Where one
/// jump has not ended that, a fall by this share of the cost, and of what the variables' magnitudes are worth, is none.
const TILT: f64 = 1e-11;

/// The flat lines whose valleys are followed, and the random mixtures of flat lines that are tried.
const VALLEYS: usize = 4;
const MIXTURES: u64 = 6;

/// Noise is no more than rounding if an error of so many last places in the cost, or in each variable, explains it.
const ROUNDED_PLACES: f64 = 100.0;

/// A minimum is sharp if its parabolas hold so many times further out than their first visible rise, within this factor.
const SHARP_DISTANCE: f64 = 100.0;
const SHARP_FACTOR: f64 = 2.0;

/// Or if an exact gradient changes the cost by less than this share of the noise on the way to that rise.
const RESOLVED_SLOPE: f64 = 1e-2;

/// A variable takes part in a flat line if that moves it so many times further than it could go alone.
const TAKES_PART: f64 = 30.0;

#[derive(Debug)]
pub(super) struct Survey {
    pub(super) terrain: Terrain,
    pub(super) lower: Option<Landing>,
    /// Whether the Hessian has no negative curvature beyond its own error.
    pub(super) certified: bool,
    /// How far each variable may be from the minimizer.
    pub(super) accuracy: Vec<f64>,
    pub(super) undetermined: Vec<usize>,
}

impl Survey {
    fn new(terrain: Terrain) -> Self {
        Self { terrain, lower: None, certified: false, accuracy: Vec::new(), undetermined: Vec::new() }
    }

    fn from_outcome(outcome: Result<Self, Interruption>) -> Result<Self, Fault> {
        match outcome {
            Ok(survey) => Ok(survey),
            Err(Interruption::Lower(landing)) => Ok(Self { lower: Some(landing), ..Self::new(Terrain::Lower) }),
            Err(Interruption::Fault(fault)) => Err(fault),
        }
    }
}

/// The standard deviation of the Lagrangian between points on the constraints.
fn lagrangian_noise(model: Model<'_>) -> f64 {
    let of_constraints = model.multiplier_norm() * model.violation_noise() / EXPLAINED;
    (model.cost_noise() + model.rounding() + of_constraints).clamp(LEAST_NOISE, f64::MAX / 1e10)
}

/// The least rise of the cost that a survey can be sure of.
pub(super) fn visible_rise(model: Model<'_>) -> f64 {
    VISIBLE * lagrangian_noise(model)
}

/// The Lagrangian, after the step has been brought back to the constraints.
fn land(model: Model<'_>, mut step: Vec<f64>) -> Result<Landing, Fault> {
    let inside = all_finite(&displaced(&model.point.x, 1.0, &step));
    let Some(priced) = inside.then(|| model.quadratic.formulation.retract(model, &mut step)).transpose()?.flatten()
    else {
        return Ok(Landing { step, rise: f64::NAN, cost: None });
    };
    let cost = model.context.evaluator.cost(&displaced(&model.point.x, 1.0, &step))?;
    let rise = if cost.is_finite() { cost - model.point.cost + priced } else { f64::NAN };
    Ok(Landing { step, rise, cost: Some(cost) })
}

/// A variable reaches at least as far as it must go, alone, to change the cost visibly.
fn reaches(model: Model<'_>, visible: f64) -> Vec<f64> {
    let alone =
        |i: usize| Some((visible / model.quadratic.curvatures[i]).sqrt()).filter(|distance| distance.is_finite());
    (0..model.point.x.len()).map(|i| model.scales.reach(i).max(alone(i).unwrap_or(0.0))).collect()
}

/// A lower point along a direction of negative curvature, if the cost bears that out.
pub(super) fn follow(model: Model<'_>, direction: Vec<f64>) -> Result<Option<Landing>, Fault> {
    let ground = Ground {
        land: &|step| land(model, step),
        noise: lagrangian_noise(model),
        curvatures: &model.quadratic.curvatures,
    };
    let (reach, product) = (&reaches(model, ground.visible()), &|v: &[f64]| model.hessian_product(v));
    let line = Chart { gradient: &model.point.lagrangian_gradient, product, reach }.line(direction);
    model.context.evaluator.check()?;
    let outcome = line.map(|line| line.profile(ground, &model.point.x)).transpose();
    Ok(Survey::from_outcome(outcome.map(|_| Survey::new(Terrain::Rough)))?.lower)
}

/// Surveys the cost along the constraints.
pub(super) fn of_cost(
    model: Model<'_>,
    history: &History,
    inspector: &mut Inspector,
    work: &mut Work,
) -> Result<Survey, Fault> {
    let cost = model.point.cost.abs();
    if history.has_vanished() {
        // Only a fall to below zero counts.
        let mut survey = beyond(cost, model, inspector, work)?;
        if let Terrain::Minimum { sharp } = &mut survey.terrain {
            *sharp = true;
        }
        return Ok(survey);
    }
    let (survey, tolerance) =
        (beyond(0.0, model, inspector, work)?, TILT * cost.min(model.quadratic.leverage(model.point)));
    let tilted = survey.lower.as_ref().is_some_and(|lower| history.jumped && -lower.rise <= tolerance);
    if tilted { beyond(tolerance / LOWER, model, inspector, work) } else { Ok(survey) }
}

/// The survey in which changes that are `negligible` count as noise.
fn beyond(negligible: f64, model: Model<'_>, inspector: &mut Inspector, work: &mut Work) -> Result<Survey, Fault> {
    let curvatures = &model.quadratic.curvatures;
    let ground = Ground { land: &|step| land(model, step), noise: lagrangian_noise(model) + negligible, curvatures };
    let (reach, product) = (&reaches(model, ground.visible()), &|v: &[f64]| model.hessian_product(v));
    let chart = Chart { gradient: &model.point.lagrangian_gradient, product, reach };
    let complete = model.dim() <= DENSE_VARIABLES;
    let (lines, certified) = if complete {
        let basis = lines::tangents(model)?;
        let (count, (lines, least)) = (basis.len(), chart.conjugate(basis, ground.visible())?);
        if lines.len() < count {
            // A direction has underflowed in the metric.
            return Ok(Survey::new(Terrain::Rough));
        }
        work.factorizations += 1;
        (lines, least >= -model.quadratic.hessian.accuracy(model.site()))
    } else {
        let (mut directions, mut certified) = (vec![inspector.own_step(model, work)?], false);
        match inspector.search(model, work)? {
            Curvature::Nonnegative { certified: proved } => certified = proved,
            Curvature::Negative(direction) => directions.push(direction),
        }
        directions.extend(lines::doubtful(model, reach, ground.visible()));
        (directions.into_iter().filter_map(|direction| chart.line(direction)).collect(), certified)
    };
    model.context.evaluator.check()?;
    Survey::from_outcome(explore(ground, &model.point.x, &lines, complete).and_then(|found| {
        let terrain = match worst(&found) {
            Some(terrain) => terrain,
            // A cost without any effect may be the far tail of a peak, unless it is zero and so has nothing to round.
            None if is_featureless(&found) && model.point.cost != 0.0 && model.point.constraints.is_empty() => {
                Terrain::Plateau
            }
            None => Terrain::Minimum { sharp: is_sharp(model, ground, &found)? },
        };
        let (accuracy, undetermined) = uncertainty(model, ground, &found, reach);
        Ok(Survey { certified, accuracy, undetermined, ..Survey::new(terrain) })
    }))
}

/// Surveys half the squared violation. `step` is the one that its model has proposed.
pub(super) fn of_violation(model: Model<'_>, restoration: Option<&Restoration>, step: &[f64]) -> Result<Survey, Fault> {
    let (Model { point, context, scales, .. }, Some(restoration)) = (model, restoration) else {
        return Ok(Survey::new(Terrain::Rough));
    };
    let land = |step: Vec<f64>| {
        let x = displaced(&point.x, 1.0, &step);
        let values =
            all_finite(&x).then(|| context.evaluator.constraint_values(&x, point.constraints.len())).transpose()?;
        let violation = values.map_or(f64::NAN, |values| norm(&scales.weighted(&values)));
        Ok(Landing { step, rise: (violation - point.violation) * violation.midpoint(point.violation), cost: None })
    };
    let noise = point.violation * (f64::EPSILON * point.violation + model.violation_noise() / EXPLAINED);
    let ground = Ground { land: &land, noise: noise.max(LEAST_NOISE), curvatures: &[] };
    let (gradient, product) = (&restoration.gradient(model), &|v: &[f64]| restoration.hessian_product(model, v));
    let (chart, complete) = (Chart { gradient, product, reach: &scales.reaches() }, point.x.len() <= DENSE_VARIABLES);
    let lines = if complete {
        chart.conjugate(lines::axes(point.x.len()), ground.visible())?.0
    } else {
        let steepest = gradient.iter().zip(chart.reach).map(|(slope, reach)| slope * reach * reach).collect();
        [step.to_vec(), steepest, chart.reach.to_vec()]
            .into_iter()
            .filter_map(|direction| chart.line(direction))
            .collect()
    };
    context.evaluator.check()?;
    let linear = model.site().linearization.is_some_and(|part| part.linear);
    Survey::from_outcome(explore(ground, &point.x, &lines, complete).map(|found| {
        let featureless = (is_featureless(&found) && !linear).then_some(Terrain::Plateau);
        Survey::new(worst(&found).or(featureless).unwrap_or(Terrain::Minimum { sharp: true }))
    }))
}

/// A line that has been followed.
struct Found<'a> {
    line: &'a Line,
    profile: Profile,
    /// Whether a level valley bends away from it.
    valley: bool,
}

/// Follows each line. If they are `conjugate`, it also follows the flat ones around bends, and in mixtures.
fn explore<'a>(
    ground: Ground<'_>,
    x: &[f64],
    lines: &'a [Line],
    conjugate: bool,
) -> Result<Vec<Found<'a>>, Interruption> {
    let follow = |line: &'a Line| Ok(Found { line, profile: line.profile(ground, x)?, valley: false });
    let mut found = lines.iter().map(follow).collect::<Result<Vec<_>, Interruption>>()?;
    log::trace!(target: "trustopt", "{:?}", found.iter().map(|found| found.profile).collect::<Vec<_>>());
    if !conjugate {
        return Ok(found);
    }
    let across: Vec<Vec<f64>> = found.iter().filter_map(Found::parabola).map(|(step, _)| step).collect();
    let mut flat: Vec<&mut Found<'_>> = found.iter_mut().filter(|found| found.profile.parabola().is_none()).collect();
    for found in flat.iter_mut().filter(|_| !across.is_empty()).take(VALLEYS) {
        if let Profile::Bowl { distance, .. } = found.profile {
            found.valley = found.line.follow_valley(ground, distance, &across)?;
        }
    }
    // A product of flat variables shows along none of them alone.
    for seed in (0..MIXTURES).filter(|_| flat.len() > 1) {
        let (mut weights, mut direction) = (Vec::new(), vec![0.0; x.len()]);
        randomize(seed, flat.len(), &mut weights);
        for (found, weight) in flat.iter().zip(weights) {
            let distance = if let Profile::Bowl { distance, .. } = found.profile { distance } else { 1.0 };
            axpy(weight * distance, &found.line.direction, &mut direction);
        }
        // Along a level line, the reach is only a guess at the scale.
        let shorter = flat.iter().any(|found| found.profile == Profile::Level);
        for t in [1.0, 0.1, 0.01].into_iter().take(if shorter { 3 } else { 1 }).flat_map(|t| [t, -t]) {
            ground.rise_along(&direction, t)?;
        }
    }
    Ok(found)
}

impl Found<'_> {
    /// The step to the first visible rise, and that rise, if the line is a parabola.
    fn parabola(&self) -> Option<(Vec<f64>, f64)> {
        let [distance, rise] = self.profile.parabola()?;
        Some((self.line.direction.iter().map(|entry| distance * entry).collect(), rise))
    }
}

fn worst(found: &[Found<'_>]) -> Option<Terrain> {
    let any = |profile: Profile| found.iter().any(|found| found.profile == profile);
    any(Profile::Rough).then_some(Terrain::Rough).or(any(Profile::Plateau).then_some(Terrain::Plateau))
}

fn is_featureless(found: &[Found<'_>]) -> bool {
    !found.is_empty() && found.iter().all(|found| found.profile == Profile::Level)
}

/// Whether the minimizer is placed as finely as `f64` allows, and not only as finely as some larger noise does.
fn is_sharp(model: Model<'_>, ground: Ground<'_>, found: &[Found<'_>]) -> Result<bool, Interruption> {
    let (cost, leverage, places) =
        (model.point.cost.abs(), model.quadratic.leverage(model.point), ROUNDED_PLACES * f64::EPSILON);
    // Noise that swallows a rise which the model is sure of leaves nothing to go by.
    let swallowed =
        |found: &Found<'_>| found.profile == Profile::Level && found.line.curvature > 1e6 * ground.visible();
    if found.iter().any(swallowed) && model.has_exact_first_derivatives() {
        return Ok(false);
    }
    let resolved = |found: &Found<'_>| match found.profile {
        Profile::Bowl { distance, .. } => {
            found.line.slope.abs() * distance <= ground.noise * found.profile.parabola().map_or(1.0, |_| RESOLVED_SLOPE)
        }
        _ => true,
    };
    if cost == 0.0
        || model.cost_noise() <= places * places * leverage
        || (model.has_exact_first_derivatives() && found.iter().all(resolved))
    {
        return Ok(true);
    }
    let blurred = |found: &Found<'_>| {
        matches!(found.profile, Profile::Bowl { .. }) && !found.valley && found.parabola().is_none()
    };
    let terms = cost
        + cost.sqrt() * leverage.sqrt()
        + model.scales.scaled_slope(&model.point.gradient) * f64::from(!model.point.constraints.is_empty());
    if model.cost_noise() > places * terms || found.iter().any(blurred) {
        return Ok(false);
    }
    // Beside narrow parabolas, one that is wider than the variables' reach is one only by the error of its direction.
    let is_narrow = |found: &&Found<'_>| {
        found.profile.parabola().is_some_and(|[distance, _]| distance < 1.0 || found.line.is_axis())
    };
    if !found.iter().any(|found| is_narrow(&found)) {
        return Ok(found.iter().all(|found| found.profile == Profile::Level));
    }
    for (step, rise) in found.iter().filter(is_narrow).filter_map(Found::parabola) {
        let far = ground.rise_along(&step, SHARP_DISTANCE)?.midpoint(ground.rise_along(&step, -SHARP_DISTANCE)?);
        let near = ground.rise_along(&step, -1.0)?.max(0.0).midpoint(ground.rise_along(&step, 1.0)?).max(rise / 4.0);
        if far / near / SHARP_DISTANCE.powi(2) > SHARP_FACTOR
            || far / near / SHARP_DISTANCE.powi(2) < 1.0 / SHARP_FACTOR
        {
            return Ok(false);
        }
    }
    Ok(true)
}

/// How far each variable may be from the minimizer, and those that the cost does not determine.
fn uncertainty(model: Model<'_>, ground: Ground<'_>, found: &[Found<'_>], reach: &[f64]) -> (Vec<f64>, Vec<usize>) {
    let (mut accuracy, mut free) = (vec![0.0_f64; reach.len()], vec![false; reach.len()]);
    for Found { line, profile, valley } in found {
        let (distance, error) = match *profile {
            Profile::Bowl { distance, rise, order } => {
                let by_cost = distance * (LOWER * ground.noise / rise).powf(order.recip());
                let by_gradient =
                    Some(order * (line.slope / line.curvature).abs()).filter(|_| model.has_exact_first_derivatives());
                (distance, by_cost.min(by_gradient.unwrap_or(by_cost)))
            }
            _ => (ROUNDED_PLACES, 0.0),
        };
        for (i, entry) in line.direction.iter().enumerate() {
            let alone = (ground.visible() / model.quadratic.curvatures[i]).sqrt();
            let leads = entry.abs() > 1e-3 * reach[i];
            let open = match profile {
                Profile::Bowl { .. } => {
                    (*valley || distance >= 1.0) && leads && entry.abs() * distance > TAKES_PART * alone
                }
                _ => leads,
            };
            free[i] |= open;
            accuracy[i] = accuracy[i].hypot(entry * error);
        }
    }
    accuracy.iter_mut().zip(&free).filter(|entry| *entry.1).for_each(|(accuracy, _)| *accuracy = f64::MAX);
    (accuracy, (0..reach.len()).filter(|&i| free[i]).collect())
}
