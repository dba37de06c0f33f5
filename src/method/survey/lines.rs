//! The lines that a survey follows: all conjugate directions of a small problem, and the doubtful ones of a large one.

use nalgebra::DMatrix;

use crate::linalg::MatrixFree;
use crate::linalg::eigen::Eigen;
use crate::linalg::vector::{all_finite, dot};
use crate::linalg::write_dense;
use crate::method::quadratic::Model;
use crate::model::frame::Frame;
use crate::model::source::Fault;
use crate::model::stencil::COARSE;

/// A Hessian by differences shows curvature of up to so many times the visible where there is only noise.
pub(super) const FAINT: f64 = 100.0;

/// The variables without curvature that a large problem moves one by one. More are moved in so many groups.
const FLAT_GROUPS: usize = 10;

/// A direction that moves some variable by its reach, with the model's derivatives along it.
#[derive(Debug, Clone)]
pub(super) struct Line {
    pub(super) direction: Vec<f64>,
    pub(super) slope: f64,
    pub(super) curvature: f64,
}

impl Line {
    /// The largest share of its reach by which this direction moves a variable.
    pub(super) fn stretch(reach: &[f64], direction: &[f64]) -> f64 {
        direction.iter().zip(reach).map(|(entry, reach)| entry.abs() / reach).fold(0.0, f64::max)
    }

    /// From a direction of any length, and the derivatives along that.
    pub(super) fn within(reach: &[f64], mut direction: Vec<f64>, slope: f64, curvature: f64) -> Option<Self> {
        let length = Self::stretch(reach, &direction);
        direction.iter_mut().for_each(|entry| *entry /= length);
        (length > 0.0 && all_finite(&direction)).then(|| Self {
            direction,
            slope: slope / length,
            curvature: curvature / length / length,
        })
    }
}

/// A quadratic model, in the user's variables.
#[derive(Clone, Copy)]
pub(super) struct Chart<'a> {
    pub(super) gradient: &'a [f64],
    pub(super) product: &'a dyn Fn(&[f64]) -> Vec<f64>,
    pub(super) reach: &'a [f64],
}

impl Chart<'_> {
    fn normalized(self, direction: Vec<f64>) -> Option<Vec<f64>> {
        Line::within(self.reach, direction, 0.0, 0.0).map(|line| line.direction)
    }

    pub(super) fn line(self, direction: Vec<f64>) -> Option<Line> {
        let direction = self.normalized(direction)?;
        let (slope, curvature) = (dot(self.gradient, &direction), dot(&direction, &(self.product)(&direction)));
        Some(Line { direction, slope, curvature })
    }

    /// Conjugate lines that span what `basis` does, the flattest first, and the least curvature once the Hessian is
    /// equilibrated. Curvature counts as none if it is not `visible` within reach.
    pub(super) fn conjugate(self, basis: Vec<Vec<f64>>, x: &[f64], visible: f64) -> Result<(Vec<Line>, f64), Fault> {
        let basis: Vec<Vec<f64>> = basis.into_iter().filter_map(|vector| self.normalized(vector)).collect();
        let (products, dim) = (basis.iter().map(|vector| (self.product)(vector)).collect::<Vec<_>>(), basis.len());
        let entry = |i: usize, j: usize| dot(&basis[i], &products[j]).midpoint(dot(&basis[j], &products[i]));
        let finite = |entry: f64| if entry.is_finite() { entry } else { 0.0 };
        let hessian = DMatrix::from_fn(dim, dim, |i, j| finite(entry(i, j)));
        // A vector along which the last place is worth far more than along another would drown that one.
        let places = |k: usize| {
            basis[k]
                .iter()
                .zip(x)
                .filter(|entry| *entry.0 != 0.0)
                .map(|(entry, x)| (x / entry).abs())
                .fold(f64::INFINITY, f64::min)
        };
        let worth = |k: usize, share: f64| hessian[(k, k)].abs() * (f64::EPSILON * share).powi(2);
        let finest = (0..dim).map(|k| worth(k, 1.0)).fold(f64::INFINITY, f64::min);
        let coarse = |k: usize| worth(k, places(k)) > visible.max(COARSE * finest);
        let frame = Frame::conjugate(&hessian, &vec![FAINT * visible; dim], coarse)?;
        let mut order: Vec<usize> = (0..dim).collect();
        order.sort_by(|&i, &j| frame.curvatures[i].total_cmp(&frame.curvatures[j]));
        let line = |k: usize| {
            let weights = frame.direction(k);
            let sum = |i: usize| basis.iter().zip(&weights).map(|(vector, weight)| vector[i] * weight).sum();
            let direction: Vec<f64> = (0..self.reach.len()).map(sum).collect();
            let slope = dot(self.gradient, &direction);
            Line::within(self.reach, direction, slope, frame.curvatures[k])
        };
        Ok((order.iter().filter_map(|&k| line(k)).collect(), order.first().map_or(0.0, |&k| frame.curvatures[k])))
    }
}

pub(super) fn axis(n: usize, i: usize) -> Vec<f64> {
    (0..n).map(|j| f64::from(i == j)).collect()
}

fn axes(n: usize) -> Vec<Vec<f64>> {
    (0..n).map(|i| axis(n, i)).collect()
}

/// A basis of the steps that keep the linearized constraints as they are.
pub(super) fn tangents(model: Model<'_>) -> Result<Vec<Vec<f64>>, Fault> {
    let n = model.dim();
    let Some(space) = model.quadratic.formulation.tangent_space() else {
        let free = model.quadratic.formulation.free_variables();
        return Ok(free.map_or_else(|| axes(n), |free| free.iter().map(|&j| axis(model.point.x.len(), j)).collect()));
    };
    let coordinates = if space.is_explicit() {
        axes(n)
    } else {
        let mut projector = DMatrix::zeros(n, n);
        write_dense(&MatrixFree::new(n, |v, out| space.lift(v, out)), projector.as_mut_slice());
        let kept = Eigen::new(projector)?.vectors_where(|value| value > 0.5);
        kept.as_slice().chunks_exact(n).map(<[f64]>::to_vec).collect()
    };
    Ok(coordinates.iter().map(|coordinates| lifted(model, coordinates)).collect())
}

fn lifted(model: Model<'_>, coordinates: &[f64]) -> Vec<f64> {
    let mut step = Vec::new();
    model.lift(coordinates, &mut step);
    step
}

/// Where a large problem could hide a lower point from its Newton step: along the gradient in two scalings, and along
/// variables whose curvature is not `visible` within their extents.
pub(super) fn doubtful(model: Model<'_>, reach: &[f64], visible: f64) -> Vec<Vec<f64>> {
    let (Model { point, quadratic, scales, .. }, n) = (model, reach.len());
    let gradient = &point.lagrangian_gradient;
    if quadratic.formulation.tangent_space().is_some() {
        // The projection may be all rounding, which does not lie along the constraints.
        let mut projected = gradient.clone();
        quadratic.project(&mut projected);
        return vec![lifted(model, &projected)];
    }
    let mut free = vec![quadratic.formulation.free_variables().is_none(); n];
    quadratic.formulation.free_variables().unwrap_or_default().iter().for_each(|&i| free[i] = true);
    let gradient: Vec<f64> = gradient.iter().zip(&free).map(|(slope, free)| slope * f64::from(*free)).collect();
    let steepest = (0..n).map(|i| gradient[i] * reach[i] * reach[i]).collect();
    let diagonal = (0..n).map(|i| gradient[i] / quadratic.curvatures[i].max(visible / reach[i] / reach[i])).collect();
    let flat: Vec<usize> =
        (0..n).filter(|&i| free[i] && quadratic.curvatures[i] * scales.reach(i).powi(2) <= visible).collect();
    let groups = flat.chunks(flat.len().div_ceil(FLAT_GROUPS).max(1)).map(|group| {
        let mut direction = vec![0.0; n];
        group.iter().for_each(|&i| direction[i] = reach[i]);
        direction
    });
    groups.chain([steepest, diagonal]).collect()
}
