//! Looks around a point with the functions' values alone, before anything is claimed of it.
//!
//! The model only chooses the lines. Along each, the function must be seen to rise on both sides as a smooth minimum
//! does, so neither an error of the derivatives nor a direction that only looks flat can hide a lower point.

mod exploration;
mod ladder;
mod lines;
mod precision;
mod profile;
mod rays;
mod violation;

use std::cell::RefCell;
use std::collections::hash_map::{Entry, HashMap};

use self::exploration::{Trust, explore, worst};
pub(super) use self::ladder::Landing;
use self::ladder::{Ground, Interruption, LOWER, VISIBLE};
use self::lines::{Chart, FAINT};
use self::precision::{is_sharp, uncertainty};
pub(super) use self::violation::of_violation;
use super::corner::{Corner, Ray};
use super::history::History;
use super::inspector::{Curvature, Inspector};
use super::noise::EXPLAINED;
use super::quadratic::Model;
use super::termination::Terrain;
use crate::linalg::vector::all_finite;
use crate::model::differences::displaced;
use crate::model::frame::DENSE_VARIABLES;
use crate::model::source::Fault;
use crate::subproblem::Work;

/// Changes below this cannot be told from underflow.
const LEAST_NOISE: f64 = 1e-300;

/// A curved valley of minimizers is often tilted by the rounding of its data, too little for steps to follow. Where one
/// jump has not ended that, a fall by this share of the cost, and of what the variables' magnitudes are worth, is none.
const TILT: f64 = 1e-11;

/// A step of this share of the variables' extents only polishes the last places.
const POLISH: f64 = 1e-8;

/// Bounds can leave a few directions among very many variables. Directions are followed one by one only if together they
/// have at most so many entries, and their points are remembered only up to so many variables.
const ENTRIES: usize = 10_000_000;
const REMEMBERED_VARIABLES: usize = 1000;

/// Whether so many directions in `n` variables are followed one by one.
pub(super) fn are_few(directions: usize, n: usize) -> bool {
    directions <= DENSE_VARIABLES && directions * n <= ENTRIES
}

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
    (model.cost_noise() + of_constraints).clamp(LEAST_NOISE, f64::MAX / 1e10)
}

/// The least rise of the cost that a survey can be sure of.
pub(super) fn visible_rise(model: Model<'_>) -> f64 {
    VISIBLE * (lagrangian_noise(model) + model.rounding())
}

/// The Lagrangian, after the step has been brought back to the constraints.
fn land(model: Model<'_>, mut step: Vec<f64>) -> Result<Landing, Fault> {
    if model.point.x.iter().zip(&step).all(|(x, step)| x + step == *x) {
        return Ok(Landing { step, rise: 0.0, cost: Some(model.point.cost) });
    }
    let inside = all_finite(&displaced(&model.point.x, 1.0, &step));
    let Some(priced) = inside.then(|| model.quadratic.formulation.retract(model, &mut step)).transpose()?.flatten()
    else {
        return Ok(Landing { step, rise: f64::NAN, cost: None });
    };
    let cost = model.context.evaluator.cost(&displaced(&model.point.x, 1.0, &step))?;
    let rise = if cost.is_finite() { cost - model.point.cost + priced } else { f64::NAN };
    Ok(Landing { step, rise, cost: Some(cost) })
}

/// Each variable's curvature, or zero if it is an estimate that noise could have made.
fn sure_curvatures(model: Model<'_>) -> Vec<f64> {
    let faint = if model.quadratic.hessian.is_estimated() { FAINT * VISIBLE * lagrangian_noise(model) } else { 0.0 };
    let sure = |(i, &curvature): (usize, &f64)| {
        if curvature * model.scales.reach(i).powi(2) >= faint { curvature } else { 0.0 }
    };
    model.quadratic.curvatures.iter().enumerate().map(sure).collect()
}

/// A variable reaches at least as far as it must go, alone, to change the cost visibly, if its bounds let it.
fn reaches(model: Model<'_>, visible: f64) -> Vec<f64> {
    let alone =
        |i: usize| Some((visible / model.quadratic.curvatures[i]).sqrt()).filter(|distance| distance.is_finite());
    let width = |i: usize| model.context.evaluator.bounds().room(i, model.point.x[i]).iter().sum();
    (0..model.point.x.len()).map(|i| model.scales.reach(i).max(alone(i).unwrap_or(0.0).min(width(i)))).collect()
}

/// A lower point along a direction of negative curvature, if the cost bears that out.
pub(super) fn follow(model: Model<'_>, direction: Vec<f64>) -> Result<Option<Landing>, Fault> {
    let ground = Ground {
        land: &|step| land(model, step),
        x: &model.point.x,
        landmark: &model.scales.start,
        noise: lagrangian_noise(model),
        curvatures: &sure_curvatures(model),
    };
    let (reach, product) = (&reaches(model, ground.visible()), &|v: &[f64]| model.hessian_product(v));
    let line = Chart { gradient: &model.point.lagrangian_gradient, product, reach }.line(direction);
    model.context.evaluator.check()?;
    let outcome = line.map(|line| line.profile(ground)).transpose();
    Ok(Survey::from_outcome(outcome.map(|_| Survey::new(Terrain::Rough)))?.lower)
}

/// Whether the cost rises along each ray from the corner. A wrong gradient can hold a point there as firmly as a right one.
pub(super) fn rises_from(corner: &mut Corner<'_>) -> Result<bool, Fault> {
    let (rays, model) = (corner.rays()?, corner.near_view()?);
    let (land, curvatures, noise) = (&|step| land(model, step), &sure_curvatures(model), lagrangian_noise(model));
    let ground = Ground { land, x: &model.point.x, landmark: &model.scales.start, noise, curvatures };
    let (reach, product) = (&reaches(model, ground.visible()), &|v: &[f64]| model.hessian_product(v));
    match rays::follow(ground, Chart { gradient: &model.point.gradient, product, reach }, rays, &[]) {
        Ok(edges) => Ok(edges.terrain.is_none()),
        Err(Interruption::Lower(_)) => Ok(false),
        Err(Interruption::Fault(fault)) => Err(fault),
    }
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
    let survey = beyond(0.0, model, inspector, work)?;
    let Some(lower) = survey.lower.as_ref().filter(|_| history.jumped || history.is_stagnant()) else {
        return Ok(survey);
    };
    // Steps cannot mend a variable that is right to its last place, and the others then only make up for it.
    let polishing = cost <= model.rounding()
        && (0..lower.step.len()).all(|i| lower.step[i].abs() <= POLISH * model.scales.extents[i]);
    let tolerance = if polishing { LOWER * cost } else { TILT * cost.min(model.quadratic.leverage(model.point)) };
    if -lower.rise <= tolerance { beyond(tolerance / LOWER, model, inspector, work) } else { Ok(survey) }
}

/// The survey in which changes that are `negligible` count as noise.
fn beyond(negligible: f64, model: Model<'_>, inspector: &mut Inspector, work: &mut Work) -> Result<Survey, Fault> {
    let Some(mut corner) = Corner::new(model) else { return on_face(negligible, model, Vec::new(), inspector, work) };
    let rays = corner.rays()?;
    let survey = on_face(negligible, corner.near_view()?, rays, inspector, work)?;
    if survey.lower.is_some() || !corner.has_loose_limits() {
        return Ok(survey);
    }
    Ok(match corner.search(inspector, work)? {
        (Some(lower), _) if -lower.rise > LOWER * negligible => {
            Survey { lower: Some(lower), ..Survey::new(Terrain::Lower) }
        }
        (_, certified) => Survey { certified, ..survey },
    })
}

/// The same along the limits that the model holds, and along these `rays` away from them.
fn on_face(
    negligible: f64,
    model: Model<'_>,
    rays: Vec<Ray>,
    inspector: &mut Inspector,
    work: &mut Work,
) -> Result<Survey, Fault> {
    let curvatures = &sure_curvatures(model);
    // The lines come back to their points, to measure what lies between them and beyond.
    let (known, complete) =
        (RefCell::new(HashMap::<Vec<u64>, Landing>::new()), are_few(model.dim(), model.point.x.len()));
    let remembering = |step: Vec<f64>| {
        let key = model.point.x.iter().zip(&step).map(|(x, step)| (x + step).to_bits()).collect();
        Ok(match known.borrow_mut().entry(key) {
            Entry::Occupied(entry) => entry.get().clone(),
            Entry::Vacant(entry) if complete && step.len() <= REMEMBERED_VARIABLES => {
                entry.insert(land(model, step)?).clone()
            }
            Entry::Vacant(_) => land(model, step)?,
        })
    };
    let ground = Ground {
        land: &remembering,
        x: &model.point.x,
        landmark: &model.scales.start,
        noise: lagrangian_noise(model) + negligible,
        curvatures,
    };
    let (reach, product) = (&reaches(model, ground.visible()), &|v: &[f64]| model.hessian_product(v));
    let chart = Chart { gradient: &model.point.lagrangian_gradient, product, reach };
    let (lines, certified) = if complete {
        let basis = lines::tangents(model)?;
        let (count, (lines, least)) = (basis.len(), chart.conjugate(basis, ground.x, ground.visible())?);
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
    Survey::from_outcome(
        explore(ground, lines, reach, Trust::new(complete, model.has_exact_first_derivatives())).and_then(|found| {
            let edges = rays::follow(ground, Chart { gradient: &model.point.gradient, ..chart }, rays, &found)?;
            let terrain = match worst(&found).or(edges.terrain) {
                Some(terrain) => terrain,
                // A cost without any effect may be the far tail of a peak, unless it is zero and so has nothing to round.
                None if edges.is_featureless(&found)
                    && model.point.cost != 0.0
                    && model.point.constraints.is_empty() =>
                {
                    Terrain::Plateau
                }
                None => Terrain::Minimum { sharp: is_sharp(model, ground, &found)? },
            };
            let (accuracy, undetermined) = edges.added_to(uncertainty(model, ground, &found, reach));
            Ok(Survey { certified, accuracy, undetermined, ..Survey::new(terrain) })
        }),
    )
}
