//! The survey of half the squared violation, before a problem is called infeasible.

use super::exploration::{Trust, explore, worst};
use super::ladder::{Ground, Landing};
use super::lines::{Chart, axis};
use super::{LEAST_NOISE, Survey, are_few, rays};
use crate::linalg::vector::{all_finite, norm, randomize};
use crate::method::Side;
use crate::method::corner::{FARTHEST, MIXTURES, NEAR, Ray};
use crate::method::formulation::Restoration;
use crate::method::noise::EXPLAINED;
use crate::method::quadratic::Model;
use crate::method::termination::Terrain;
use crate::model::differences::displaced;
use crate::model::source::Fault;

/// The rise at the end of `step`. An inequality that is met here may keep a point from being lower, but adds no rise:
/// its wall would make a level valley look like a plateau.
fn land(model: Model<'_>, pulling: &[bool], step: Vec<f64>) -> Result<Landing, Fault> {
    let (Model { point, context, scales, .. }, mut excess) = (model, vec![f64::NAN]);
    let x = displaced(&point.x, 1.0, &step);
    if all_finite(&x) {
        context.evaluator.layout.limits().excess(&context.evaluator.constraint_values(&x)?, &mut excess);
    }
    let rise = |violation: f64| (violation - point.violation) * violation.midpoint(point.violation);
    let mut weighted = scales.weighted(&excess);
    let whole = rise(norm(&weighted));
    weighted.iter_mut().zip(pulling).for_each(|(excess, pulls)| *excess *= f64::from(*pulls));
    Ok(Landing { step, rise: if whole > 0.0 { rise(norm(&weighted)).max(0.0) } else { whole }, cost: None })
}

/// Rays away from the bounds that are `held`: along each alone if they are few, and along mixtures.
fn leaving(model: Model<'_>, held: &[(usize, Side)], reach: &[f64]) -> Vec<Ray> {
    let (n, mut directions) = (reach.len(), Vec::new());
    for &(j, side) in held.iter().filter(|_| are_few(held.len(), n)) {
        directions.extend([-1.0, 1.0].map(|way| displaced(&vec![0.0; n], way * side.sign() * reach[j], &axis(n, j))));
    }
    for seed in (0..MIXTURES).filter(|_| held.len() > 1) {
        let (mut shares, mut direction) = (Vec::new(), vec![0.0; n]);
        randomize(seed, held.len(), &mut shares);
        held.iter().zip(shares).for_each(|(&(j, side), share)| direction[j] = -side.sign() * share.abs() * reach[j]);
        directions.push(direction);
    }
    let ray = |direction: Vec<f64>| {
        let room = model.context.evaluator.bounds().room_along(&model.point.x, &direction, 1.0);
        (room > 0.0).then_some(Ray { direction, loose: true, room })
    };
    directions.into_iter().filter_map(ray).collect()
}

/// `step` is the one that the violation's model has proposed.
pub(in crate::method) fn of_violation(
    model: Model<'_>,
    restoration: Option<&Restoration>,
    step: &[f64],
) -> Result<Survey, Fault> {
    let (Model { point, context, scales, .. }, Some(restoration)) = (model, restoration) else {
        return Ok(Survey::new(Terrain::Rough));
    };
    let (n, pulling, bounds) = (point.x.len(), Restoration::pulling(model), context.evaluator.bounds());
    let noise = point.violation * (f64::EPSILON * point.violation + model.violation_noise() / EXPLAINED);
    let (land, noise) = (&|step| land(model, &pulling, step), noise.max(LEAST_NOISE));
    let ground = Ground { land, x: &point.x, landmark: &scales.start, noise, curvatures: &[] };
    let (gradient, product) = (&restoration.gradient(model), &|v: &[f64]| restoration.hessian_product(model, v));
    let chart = Chart { gradient, product, reach: &scales.reaches() };

    let near = |j: usize| {
        let close = (NEAR * ground.visible() / gradient[j].abs()).min(FARTHEST * chart.reach[j]);
        Side::reached(bounds, j, point.x[j], close)
    };
    let free: Vec<usize> = (0..n).filter(|&j| near(j).is_none()).collect();
    let held: Vec<(usize, Side)> = (0..n).filter_map(|j| Some((j, near(j)?))).collect();
    let complete = are_few(free.len(), n);
    let lines = if complete {
        chart.conjugate(free.iter().map(|&j| axis(n, j)).collect(), ground.x, ground.visible())?.0
    } else {
        let steepest = gradient.iter().zip(chart.reach).map(|(slope, reach)| slope * reach * reach).collect();
        let line = |mut direction: Vec<f64>| {
            held.iter().for_each(|&(j, _)| direction[j] = 0.0);
            chart.line(direction)
        };
        [step.to_vec(), steepest, chart.reach.to_vec()].into_iter().filter_map(line).collect()
    };
    context.evaluator.check()?;
    let linear = model.site().linearization.is_some_and(|part| part.linear);
    let trust = Trust::new(complete, model.site().linearization.is_some_and(|part| part.exact));
    Survey::from_outcome(explore(ground, lines, chart.reach, trust).and_then(|found| {
        let edges = rays::follow(ground, chart, leaving(model, &held, chart.reach), &found)?;
        let featureless = (edges.is_featureless(&found) && !linear).then_some(Terrain::Plateau);
        Ok(Survey::new(worst(&found).or(edges.terrain).or(featureless).unwrap_or(Terrain::Minimum { sharp: true })))
    }))
}
