//! Follows a set of lines, and whatever could hide between them.

use nalgebra::DMatrix;

use super::ladder::{Ground, Interruption, LOWER};
use super::lines::Line;
use super::profile::Profile;
use crate::linalg::vector::{axpy, randomize};
use crate::method::termination::Terrain;
use crate::model::differences::displaced;
use crate::model::frame::Frame;
use crate::model::source::Fault;

/// The flat lines whose valleys are followed, and the random mixtures of flat lines that are tried.
const VALLEYS: usize = 4;
const MIXTURES: u64 = 6;

/// A rise is the model's if it differs from that by at most this share.
const AS_MODELLED: f64 = 0.3;

/// Lines are conjugate enough if no mixture of them is flatter than this share of its parts. Each round that finds one
/// takes it some thirty times further out, and there are only so many.
const CONJUGATE: f64 = 0.2;
const CONJUGATIONS: usize = 8;

/// A line that has been followed.
pub(super) struct Found {
    pub(super) line: Line,
    pub(super) profile: Profile,
    /// A step along the level valley that bends away from it, if there is one.
    pub(super) valley: Option<Vec<f64>>,
}

/// What is known of a set of lines.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Trust {
    /// They are a few among many.
    Samples,
    /// They span all directions, and are conjugate if the model is right. Its curvatures can show that it is not.
    Model,
    /// The model comes from values alone, and walls or noise may have spoilt its mixed terms unseen.
    Values,
}

impl Trust {
    pub(super) fn new(complete: bool, exact_first_derivatives: bool) -> Self {
        match (complete, exact_first_derivatives) {
            (false, _) => Self::Samples,
            (true, true) => Self::Model,
            (true, false) => Self::Values,
        }
    }
}

fn follow(ground: Ground<'_>, lines: Vec<Line>) -> Result<Vec<Found>, Interruption> {
    lines.into_iter().map(|line| Ok(Found { profile: line.profile(ground)?, line, valley: None })).collect()
}

/// New lines for these parabolas, if the function shows that they are not conjugate. A flat direction can hide among
/// lines that each have a part of a steep one.
fn conjugated(ground: Ground<'_>, parabolas: &[Found], reach: &[f64]) -> Result<Option<Vec<Line>>, Interruption> {
    let steps: Vec<Vec<f64>> = parabolas.iter().filter_map(Found::parabola).map(|(step, _)| step).collect();
    let (mut hessian, mut ahead) = (DMatrix::zeros(steps.len(), steps.len()), Vec::new());
    for (j, step) in steps.iter().enumerate() {
        ahead.push(ground.rise_along(step, 1.0)?);
        // Beside the domain's edge, one side must do.
        hessian[(j, j)] =
            Some(ahead[j] + ground.rise_along(step, -1.0)?).filter(|sum| *sum > 0.0).unwrap_or(2.0 * ahead[j]);
        for i in 0..j {
            let both = displaced(&steps[i], 1.0, step);
            let noise = LOWER * ground.noise_at(&both, 1.0);
            let mixed =
                Some(ground.rise(both)? - ahead[i] - ahead[j]).filter(|mixed| mixed.abs() > noise).unwrap_or(0.0);
            (hessian[(i, j)], hessian[(j, i)]) = (mixed, mixed);
        }
    }
    hessian = hessian
        .map_with_location(|i, j, entry| if entry.is_finite() { entry } else { f64::from(i == j) * ground.visible() });
    let frame = Frame::conjugate(&hessian, &vec![ground.noise; steps.len()], |_| false).map_err(Fault::from)?;
    if frame.curvatures.iter().all(|&curvature| curvature >= CONJUGATE) {
        return Ok(None);
    }
    let line = |k: usize| {
        let (mut direction, mut slope) = (vec![0.0; reach.len()], 0.0);
        for ((found, step), weight) in parabolas.iter().zip(&steps).zip(frame.direction(k)) {
            axpy(weight, step, &mut direction);
            slope += weight * found.profile.parabola().map_or(0.0, |[distance, _]| distance * found.line.slope);
        }
        Line::within(reach, direction, slope, frame.curvatures[k])
    };
    Ok(Some((0..steps.len()).filter_map(line).collect()))
}

/// Follows each line. If they span all directions, it also follows the flat ones around bends, and in mixtures.
pub(super) fn explore(
    ground: Ground<'_>,
    lines: Vec<Line>,
    reach: &[f64],
    trust: Trust,
) -> Result<Vec<Found>, Interruption> {
    let mut found = follow(ground, lines)?;
    if trust == Trust::Samples {
        return Ok(found);
    }
    for round in 0.. {
        log::trace!(target: "trustopt", "{:?}", found.iter().map(|found| found.profile).collect::<Vec<_>>());
        let mut parabolas: Vec<Found> = found.extract_if(.., |found| found.profile.parabola().is_some()).collect();
        let doubtful = parabolas.len() > 1
            && (trust == Trust::Values || round > 0 || !parabolas.iter().all(Found::is_as_modelled));
        match if doubtful { conjugated(ground, &parabolas, reach)? } else { None } {
            Some(lines) if round < CONJUGATIONS => found.extend(follow(ground, lines)?),
            unsettled => {
                parabolas.iter_mut().filter(|_| unsettled.is_some()).for_each(|found| found.profile = Profile::Rough);
                found.append(&mut parabolas);
                break;
            }
        }
    }
    let across: Vec<Vec<f64>> = found.iter().filter_map(Found::parabola).map(|(step, _)| step).collect();
    let mut flat: Vec<&mut Found> = found.iter_mut().filter(|found| found.profile.parabola().is_none()).collect();
    for found in flat.iter_mut().filter(|_| !across.is_empty()).take(VALLEYS) {
        if let Profile::Bowl { distance, .. } = found.profile {
            found.valley = found.line.follow_valley(ground, distance, &across)?;
        }
    }
    // A product of flat variables shows along none of them alone.
    for seed in (0..MIXTURES).filter(|_| flat.len() > 1) {
        let (mut weights, mut direction) = (Vec::new(), vec![0.0; ground.x.len()]);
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
    // Between walls, a wedge may open onto a plain that no line enters. A run that has gone into one came along it.
    let ways = [displaced(ground.x, -1.0, ground.landmark), ground.x.to_vec()];
    let walled = flat.iter().any(|found| matches!(found.profile, Profile::Bowl { .. }) && found.valley.is_none())
        && reach.len() == across.len() + flat.len();
    for line in ways.into_iter().filter(|_| walled).filter_map(|way| Line::within(reach, way, 0.0, 0.0)) {
        if line.profile(ground)? == Profile::Plateau {
            found.push(Found { line, profile: Profile::Plateau, valley: None });
            break;
        }
    }
    Ok(found)
}

impl Found {
    fn is_as_modelled(&self) -> bool {
        let expected = |distance: f64| self.line.curvature * distance * distance / 2.0;
        self.profile.parabola().is_some_and(|[distance, rise]| (rise / expected(distance) - 1.0).abs() <= AS_MODELLED)
    }

    /// The step to the first visible rise, and that rise, if the line is a parabola.
    pub(super) fn parabola(&self) -> Option<(Vec<f64>, f64)> {
        let [distance, rise] = self.profile.parabola()?;
        Some((self.line.direction.iter().map(|entry| distance * entry).collect(), rise))
    }
}

pub(super) fn worst(found: &[Found]) -> Option<Terrain> {
    let any = |profile: Profile| found.iter().any(|found| found.profile == profile);
    any(Profile::Rough).then_some(Terrain::Rough).or(any(Profile::Plateau).then_some(Terrain::Plateau))
}

pub(super) fn is_featureless(found: &[Found]) -> bool {
    !found.is_empty() && found.iter().all(|found| found.profile == Profile::Level)
}
