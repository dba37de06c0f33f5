//! The normal step: toward the least violation of the linearized constraints, within the bounds and a radius.
//!
//! Steps along the gradient release variables from their bounds. Gauss-Newton steps on the rows that are violated follow
//! (Han, 1980). For equalities alone, that is the dogleg path.

use super::face::Face;
use super::polyhedron::Polyhedron;
use crate::error::Error;
use crate::linalg::roots::steps_to_sphere;
use crate::linalg::vector::{dot, norm, normalize, scale};
use crate::model::differences::displaced;

/// The Gauss-Newton steps of a large problem, and for each limit of a small one.
const LARGE_ROUNDS: usize = 12;
const ROUNDS_PER_LIMIT: usize = 3;

/// The least violation is found once a round lowers it by less than this share.
const LEAST_GAIN: f64 = 1e-10;

/// Newton's method on a piecewise linear slope ends in a few steps, and bisection keeps it within these.
const LINE_STEPS: usize = 60;

/// A step that passes bounds is cut back to them, at so many lengths, each half the last.
const PROJECTIONS: i32 = 8;

#[derive(Debug)]
pub(in crate::method) struct Normal {
    pub(in crate::method) step: Vec<f64>,
    /// Whether the radius did not hold it back.
    pub(in crate::method) complete: bool,
}

/// The gradient of half the squared violation after `step`, without the entries that the bounds stop.
pub(in crate::method) fn projected_gradient(polyhedron: &Polyhedron, step: &[f64]) -> Vec<f64> {
    let mut gradient = vec![0.0; step.len()];
    polyhedron.jacobian.add_transposed(1.0, &polyhedron.row_excess(step), &mut gradient);
    for (j, slope) in gradient.iter_mut().enumerate() {
        *slope *= f64::from(step[j] != if *slope > 0.0 { polyhedron.lower[j] } else { polyhedron.upper[j] });
    }
    gradient
}

/// `rounds` replaces the usual number of Gauss-Newton steps.
pub(in crate::method) fn least_violation(
    polyhedron: &Polyhedron,
    radius: f64,
    rounds: Option<usize>,
) -> Result<Normal, Error> {
    let (n, bounds) = (polyhedron.variables(), polyhedron.bounds_alone());
    let mut path = Path { polyhedron, bounds, radius, normal: Normal { step: vec![0.0; n], complete: true } };
    let usual = if polyhedron.is_small() { ROUNDS_PER_LIMIT * polyhedron.lower.len() } else { LARGE_ROUNDS };
    let (mut earlier, mut settled, mut last) = (None, true, f64::INFINITY);
    for _ in 0..rounds.unwrap_or(usual) {
        if polyhedron.violated(&path.normal.step).is_empty() || !path.normal.complete {
            break;
        }
        if settled {
            let violation = norm(&polyhedron.row_excess(&path.normal.step));
            if violation > (1.0 - LEAST_GAIN) * std::mem::replace(&mut last, violation) {
                break;
            }
            let mut steepest = projected_gradient(polyhedron, &path.normal.step);
            scale(-1.0, &mut steepest);
            path.advance(steepest);
        }
        if path.normal.complete {
            let face = Face::new(polyhedron, polyhedron.touched(&path.normal.step), earlier.as_deref())?;
            settled = !path.advance(face.least_squares_step(&polyhedron.row_excess(&path.normal.step)));
            earlier = Some(face);
        }
    }
    Ok(path.normal)
}

struct Path<'a> {
    polyhedron: &'a Polyhedron,
    bounds: Polyhedron,
    radius: f64,
    normal: Normal,
}

impl Path<'_> {
    /// Goes to the least violation along this direction. Says whether a bound has stopped it.
    fn advance(&mut self, mut direction: Vec<f64>) -> bool {
        let (Self { polyhedron, bounds, .. }, from) = (&*self, &self.normal.step);
        if !normalize(&mut direction).is_normal() {
            return false;
        }
        let exit = steps_to_sphere(norm(from), dot(from, &direction), 1.0, self.radius);
        let exit = exit.map_or(0.0, |[near, far]| near.max(far).max(0.0));
        let best = line_minimum(polyhedron, from, &direction, exit);
        let stop = bounds.stop(from, &direction, best, &vec![None; from.len()]);
        let mut to = displaced(from, stop.distance, &direction);
        stop.limits.iter().for_each(|&(j, side)| to[j] = bounds.limit(j, side));
        bounds.clamp(&mut to);
        let mut least = norm(&polyhedron.row_excess(&to));
        for distance in (0..PROJECTIONS).map(|k| best * 0.5_f64.powi(k)).take_while(|&far| far > stop.distance) {
            let mut projected = displaced(from, distance, &direction);
            bounds.clamp(&mut projected);
            let violation = norm(&polyhedron.row_excess(&projected));
            if violation < least {
                (to, least) = (projected, violation);
            }
        }
        let stopped = !stop.limits.is_empty();
        self.normal = Normal { step: to, complete: stopped || best < exit };
        stopped
    }
}

/// The nearest multiple of `direction`, up to `most`, at which the violation is least.
fn line_minimum(polyhedron: &Polyhedron, from: &[f64], direction: &[f64], most: f64) -> f64 {
    let (n, [values, rates]) = (from.len(), [from, direction].map(|v| polyhedron.jacobian.times(v)));
    let derivatives = |t: f64| {
        let terms = values.iter().zip(&rates).enumerate().map(|(i, (value, rate))| {
            let excess = polyhedron.excess(n + i, value + t * rate);
            let pulls = excess != 0.0 || polyhedron.is_equality(n + i);
            [excess * rate, f64::from(pulls) * rate * rate]
        });
        terms.fold([0.0; 2], |sum, term| [sum[0] + term[0], sum[1] + term[1]])
    };
    let (mut low, mut high, mut t, first) = (0.0, f64::INFINITY, 0.0, derivatives(0.0)[0]);
    for _ in 0..LINE_STEPS {
        let [slope, curvature] = derivatives(t);
        if slope.abs() <= f64::EPSILON * first.abs() || (slope < 0.0 && t == most) || first >= 0.0 {
            break;
        }
        *(if slope < 0.0 { &mut low } else { &mut high }) = t;
        let newton = (t - slope / curvature).min(most);
        if (newton - t).abs() <= f64::EPSILON * t {
            break;
        }
        t = if low < newton && newton < high { newton } else { low.midpoint(high.min(most)) };
    }
    t
}
