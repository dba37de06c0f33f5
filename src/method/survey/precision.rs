//! How finely a survey has placed the minimizer.

use super::exploration::Found;
use super::ladder::{Ground, Interruption, LOWER, VISIBLE};
use super::profile::Profile;
use crate::method::quadratic::Model;

/// Noise is no more than rounding if an error of so many last places in the cost, or in each variable, explains it.
const ROUNDED_PLACES: f64 = 100.0;

/// A minimum is sharp if its parabolas hold so many times further out than their first visible rise, within this factor.
const SHARP_DISTANCE: f64 = 100.0;
const SHARP_FACTOR: f64 = 2.0;

/// Or if an exact gradient changes the cost by less than this share of the noise on the way to that rise.
const RESOLVED_SLOPE: f64 = 1e-2;

/// A level valley, or a gradient that is lost, says something only if the noise is below this share of what the variables are worth.
const FAINT_NOISE: f64 = 1e-10;

/// A variable takes part in a flat line if that moves it so many times further than it could go alone.
const TAKES_PART: f64 = 30.0;

/// Whether the minimizer is placed as finely as `f64` allows, and not only as finely as some larger noise does.
pub(super) fn is_sharp(model: Model<'_>, ground: Ground<'_>, found: &[Found]) -> Result<bool, Interruption> {
    let (cost, leverage, places) =
        (model.point.cost.abs(), model.quadratic.leverage(model.point), ROUNDED_PLACES * f64::EPSILON);
    // Noise that swallows a rise which the model is sure of leaves nothing to go by.
    let swallowed = |found: &Found| found.profile == Profile::Level && found.line.curvature > 1e6 * ground.visible();
    if found.iter().any(swallowed) && model.has_exact_first_derivatives() {
        return Ok(false);
    }
    let resolved = |found: &Found| match found.profile {
        Profile::Bowl { distance, .. } => {
            found.line.slope.abs() * distance
                <= ground.noise_at(&found.line.direction, distance)
                    * found.profile.parabola().map_or(1.0, |_| RESOLVED_SLOPE)
        }
        _ => true,
    };
    if cost == 0.0
        || model.cost_noise() <= places * places * leverage
        || (model.has_exact_first_derivatives() && found.iter().all(resolved))
    {
        return Ok(true);
    }
    let faint = model.cost_noise() <= FAINT_NOISE * leverage;
    let blurred = |found: &Found| {
        matches!(found.profile, Profile::Bowl { .. })
            && !(found.valley.is_some() && faint)
            && found.parabola().is_none()
    };
    let terms = cost
        + cost.sqrt() * leverage.sqrt()
        + model.scales.scaled_slope(&model.point.gradient) * f64::from(!model.point.constraints.is_empty());
    if model.cost_noise() > places * terms {
        return Ok(false);
    }
    if model.has_exact_first_derivatives() && faint {
        return Ok(true);
    }
    if found.iter().any(blurred) {
        return Ok(false);
    }
    // Beside narrow parabolas, one that is wider than the variables' reach is one only by the error of its direction.
    let is_narrow =
        |found: &&Found| found.profile.parabola().is_some_and(|[distance, _]| distance < 1.0 || found.line.is_axis());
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
pub(super) fn uncertainty(
    model: Model<'_>,
    ground: Ground<'_>,
    found: &[Found],
    reach: &[f64],
) -> (Vec<f64>, Vec<usize>) {
    let (mut accuracy, mut free) = (vec![0.0; reach.len()], vec![false; reach.len()]);
    for Found { line, profile, valley } in found {
        let (distance, error) = match *profile {
            Profile::Bowl { distance, rise, order } => {
                let by_cost =
                    distance * (LOWER * ground.noise_at(&line.direction, distance) / rise).powf(order.recip());
                let by_gradient =
                    Some(order * (line.slope / line.curvature).abs()).filter(|_| model.has_exact_first_derivatives());
                (distance, by_cost.min(by_gradient.unwrap_or(by_cost)))
            }
            _ => (ROUNDED_PLACES, 0.0),
        };
        let visible = VISIBLE * ground.noise_at(&line.direction, distance.min(1.0));
        for (i, entry) in line.direction.iter().enumerate() {
            let alone = (visible / model.quadratic.curvatures[i]).sqrt();
            let leads = entry.abs() > 1e-3 * reach[i];
            let open = match (profile, valley) {
                (_, Some(step)) => leads || step[i].abs() > TAKES_PART * alone,
                (Profile::Bowl { .. }, None) => distance >= 1.0 && leads && entry.abs() * distance > TAKES_PART * alone,
                _ => leads,
            };
            free[i] |= open;
            accuracy[i] += entry.abs() * error;
        }
    }
    accuracy.iter_mut().zip(&free).filter(|entry| *entry.1).for_each(|(accuracy, _)| *accuracy = f64::MAX);
    (accuracy, (0..reach.len()).filter(|&i| free[i]).collect())
}
