//! The rays that leave a corner of the limits. They have one side only, on which the function may rise as it likes.

use super::exploration::{Found, is_featureless};
use super::ladder::{Ground, Interruption, LOWER, Side, VISIBLE};
use super::lines::{Chart, Line};
use super::profile::{BLOCKED, WALL_ORDER};
use crate::linalg::vector::{axpy, dot};
use crate::method::corner::Ray;
use crate::method::termination::Terrain;

/// A variable takes part in a level ray from this share of its reach on.
const TAKES_PART: f64 = 1e-3;

#[derive(Default)]
pub(super) struct Edges {
    /// Anything but a rise or a level.
    pub(super) terrain: Option<Terrain>,
    /// Whether the function rises along any, or a limit ends it too soon to tell.
    featured: bool,
    accuracy: Vec<f64>,
    undetermined: Vec<usize>,
}

impl Edges {
    /// Whether the function is level along these rays, and along the lines that were `found`.
    pub(super) fn is_featureless(&self, found: &[Found]) -> bool {
        !self.featured && (is_featureless(found) || (found.is_empty() && !self.undetermined.is_empty()))
    }

    /// To the accuracy and the undetermined variables that the lines along the face have shown.
    pub(super) fn added_to(self, (mut accuracy, mut undetermined): (Vec<f64>, Vec<usize>)) -> (Vec<f64>, Vec<usize>) {
        accuracy.iter_mut().zip(self.accuracy).for_each(|(sum, own)| *sum = (*sum + own).min(f64::MAX));
        self.undetermined.iter().for_each(|&j| accuracy[j] = f64::MAX);
        undetermined.extend(self.undetermined);
        undetermined.sort_unstable();
        undetermined.dedup();
        (accuracy, undetermined)
    }
}

/// `across` are the lines along the corner's face, and `chart` has the function's own gradient.
pub(super) fn follow(
    ground: Ground<'_>,
    chart: Chart<'_>,
    rays: Vec<Ray>,
    across: &[Found],
) -> Result<Edges, Interruption> {
    let mut edges = Edges { accuracy: vec![0.0; ground.x.len()], ..Edges::default() };
    for Ray { mut direction, loose, room } in rays {
        let own = direction.clone();
        if loose {
            // The free variables follow, as they would at no cost to first order.
            let force = (chart.product)(&direction);
            for line in across.iter().filter(|found| found.parabola().is_some()).map(|found| &found.line) {
                let pull = dot(&force, &line.direction);
                let gain = pull / line.curvature * pull * Line::stretch(chart.reach, &own).powi(-2);
                let share = Some(pull / line.curvature).filter(|share| share.is_finite() && gain > ground.visible());
                axpy(-share.unwrap_or(0.0), &line.direction, &mut direction);
            }
        }
        let Some(line) = chart.line(direction) else { continue };
        let room = room * Line::stretch(chart.reach, &own);
        let [first, shortest] = line.first_rungs(ground);
        match ground.climb(&line.direction, 1.0, first.min(room), shortest.min(room))? {
            Side::Rises { order, .. } if order > WALL_ORDER => edges.terrain = edges.terrain.or(Some(Terrain::Plateau)),
            Side::Rises { distance, rise, order } => {
                edges.featured = true;
                let by_cost = distance * (LOWER * ground.noise / rise).powf(order.max(1.0).recip());
                let error = if loose { by_cost } else { 0.0 };
                edges.accuracy.iter_mut().zip(&line.direction).for_each(|(sum, entry)| *sum += entry.abs() * error);
            }
            // The model promises a fall that the edge of the function's domain hides.
            Side::Level { distance } if distance < BLOCKED * room.min(1.0) => {
                let promised = -line.slope * room.min(1.0).min(-line.slope / line.curvature.max(0.0) / 2.0);
                if line.slope < 0.0 && promised > VISIBLE * ground.noise {
                    edges.terrain = Some(Terrain::Rough);
                }
                edges.featured = true;
            }
            Side::Level { distance } => {
                edges.featured |= distance < BLOCKED;
                if loose || distance >= BLOCKED {
                    let moved = |j: &usize| line.direction[*j].abs() > TAKES_PART * chart.reach[*j];
                    edges.undetermined.extend((0..ground.x.len()).filter(moved));
                }
                edges
                    .accuracy
                    .iter_mut()
                    .zip(&line.direction)
                    .for_each(|(sum, entry)| *sum += entry.abs() * room.min(1.0));
            }
        }
    }
    Ok(edges)
}
