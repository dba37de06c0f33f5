//! The limits around a point that is about to be judged.
//!
//! A limit is *firm* if its multiplier rules out leaving it. The other limits at the point are *loose*: to first order
//! the cost is level away from them, so curvature decides, in the cone of steps that they allow.

use std::collections::HashSet;
use std::sync::Arc;

use super::Side;
use super::active_set::{Face, Hold, Polyhedron, cone};
use super::formulation::Inequalities;
use super::inspector::{Curvature, Inspector};
use super::limited::Views;
use super::quadratic::Model;
use super::survey::{self, Landing};
use crate::linalg::vector::{dot, max_abs, norm, randomize, scale};
use crate::model::differences::displaced;
use crate::model::source::Fault;
use crate::subproblem::Work;

/// A limit is near if it leaves less than so many times the distance over which the cost changes visibly.
pub(super) const NEAR: f64 = 30.0;

/// But no further than this share of the variables' reach.
pub(super) const FARTHEST: f64 = 1e-2;

/// A multiplier is zero within so many times its error, and within this share of the gradient.
const ERRORS: f64 = 10.0;
const ROUNDED_SHARE: f64 = 1e-10;

/// Deciding whether a cone has negative curvature is NP-hard. The search gives up after so many faces, in a small
/// problem and in a large one. The first number covers all faces of eight limits.
const FACES: [usize; 2] = [256, 8];

/// The random rays between loose limits. A product of their variables shows along no edge.
pub(super) const MIXTURES: u64 = 4;

pub(super) struct Corner<'a> {
    model: Model<'a>,
    polyhedron: Polyhedron,
    /// The limits that are reached or near, and the firm ones among them.
    near: Vec<Hold>,
    firm: Vec<Hold>,
    own: &'a Arc<Face>,
    views: Views<'a>,
}

/// A direction that leaves limits, or goes the last bit toward one. It is in the user's variables.
pub(super) struct Ray {
    pub(super) direction: Vec<f64>,
    pub(super) loose: bool,
    /// The multiple of it at which the linearized limits end it.
    pub(super) room: f64,
}

impl<'a> Corner<'a> {
    /// There is none without bounds or inequalities.
    pub(super) fn new(model: Model<'a>) -> Option<Self> {
        let inequalities: &Inequalities = model.quadratic.formulation.inequalities()?;
        let (Model { point, scales, quadratic, context, .. }, polyhedron) = (model, inequalities.polyhedron(model));
        let (n, visible, size) =
            (point.x.len(), survey::visible_rise(model), |j| quadratic.metric.sizes.get(j).unwrap_or(&1.0));
        // For each variable in scaled units: its reach, the distance to a visible change, and the slope that is as good as none.
        let reach = |j: usize| scales.reach(j) / size(j);
        let distance = |j: usize| {
            let slope = point.lagrangian_gradient[j].abs();
            ((visible / quadratic.curvatures[j]).sqrt().min(visible / slope) / size(j)).min(reach(j))
        };
        let stated = context.settings.gradient_tolerance.unwrap_or(0.0).max(ERRORS * point.gradient_error);
        let rounded =
            if polyhedron.rows() > 0 { ROUNDED_SHARE * quadratic.metric.gradient_length(&point.gradient) } else { 0.0 };
        let faint = |j: usize| (visible / distance(j)).max(stated * size(j)).max(rounded);

        let (mut near, mut firm) = (point.standing.holds.clone(), vec![None; polyhedron.lower.len()]);
        for k in 0..near.len() {
            // The least change of the limit's value that is near, and the least multiplier that counts.
            let (mut close, mut least) = (0.0_f64, f64::INFINITY);
            let mut take = |j: usize, entry: f64| {
                close = close.max(entry.abs() * (NEAR * distance(j)).min(FARTHEST * reach(j)));
                least = least.min(faint(j) / entry.abs());
            };
            match k.checked_sub(n) {
                None => take(k, 1.0),
                Some(i) => polyhedron.jacobian.for_each_in_row(i, take),
            }
            let of_bound = || point.standing.bound_multipliers[k] * size(k);
            let multiplier = k.checked_sub(n).map_or_else(of_bound, |i| point.multipliers[i] / scales.weights[i]);
            firm[k] = near[k].filter(|&side| side == Side::Both || side.sign() * multiplier > least);
            near[k] = near[k].or(Side::nearest([-polyhedron.lower[k], polyhedron.upper[k]], close, false));
        }
        Some(Self { model, polyhedron, near, firm, own: inequalities.face()?, views: Views::new(model, inequalities) })
    }

    fn view(&mut self, holds: Vec<Hold>) -> Result<Model<'_>, Fault> {
        self.views.on(&Face::after(self.own, &self.polyhedron, holds)?)
    }

    /// The model with the firm limits held. A minimizer of it is one of the whole problem.
    pub(super) fn firm_view(&mut self) -> Result<Model<'_>, Fault> {
        self.view(self.firm.clone())
    }

    /// The model with all near limits held, in which short steps have room on both sides.
    pub(super) fn near_view(&mut self) -> Result<Model<'_>, Fault> {
        self.view(self.near.clone())
    }

    /// The model with the near limits held that this direction keeps to. It is in the user's variables.
    fn view_along(&mut self, direction: &[f64]) -> Result<Model<'_>, Fault> {
        let mut scaled = direction.to_vec();
        self.model.quadratic.metric.step_to_scaled(&mut scaled);
        let (rates, length) = (self.polyhedron.values(&scaled), norm(&scaled));
        let kept =
            |k: usize| self.firm[k].or(self.near[k].filter(|_| rates[k].abs() <= self.polyhedron.drift(k, length)));
        self.view((0..rates.len()).map(kept).collect())
    }

    fn loose(&self) -> impl Iterator<Item = (usize, Side)> {
        (0..self.near.len()).filter(|&k| self.firm[k].is_none()).filter_map(|k| Some((k, self.near[k]?)))
    }

    pub(super) fn has_loose_limits(&self) -> bool {
        self.loose().next().is_some()
    }

    /// Looks for negative curvature in the cone, and follows it. Also says whether there is certainly none.
    ///
    /// The least curvature in a cone is the least eigenvalue on one of its faces. Where that is not negative, no face
    /// within that one has any.
    pub(super) fn search(
        &mut self,
        inspector: &mut Inspector,
        work: &mut Work,
    ) -> Result<(Option<Landing>, bool), Fault> {
        let (mut waiting, mut seen, mut certain) = (vec![self.firm.clone()], HashSet::new(), true);
        let metric = &self.model.quadratic.metric;
        for _ in 0..FACES[usize::from(!self.polyhedron.is_small())] {
            let Some(holds) = waiting.pop() else { break };
            let mut scaled = match inspector.search(self.view(holds.clone())?, work)? {
                Curvature::Negative(direction) => direction,
                Curvature::Nonnegative { certified } => {
                    certain &= certified;
                    continue;
                }
            };
            metric.step_to_scaled(&mut scaled);
            let (rates, length) = (self.polyhedron.values(&scaled), norm(&scaled));
            let open: Vec<(usize, Side)> = self.loose().filter(|(k, _)| holds[*k].is_none()).collect();
            let [ahead, behind] = [1.0, -1.0].map(|sign| {
                let blocks =
                    |&(k, side): &(usize, Side)| sign * side.sign() * rates[k] > self.polyhedron.drift(k, length);
                open.iter().copied().filter(blocks).collect::<Vec<_>>()
            });
            certain &= !(ahead.is_empty() || behind.is_empty());
            // An eigenvector that is found roughly has entries of both signs, so the nearest one in the cone is tried.
            let limits: Vec<Hold> =
                holds.iter().zip(&self.near).map(|(held, near)| held.map(|_| Side::Both).or(*near)).collect();
            for _ in 0..2 {
                scale(-1.0, &mut scaled);
                let mut direction = self.descent(&scaled, &limits)?;
                self.stay_inside(&mut direction);
                metric.step_to_user(&mut direction);
                if dot(&direction, &self.model.hessian_product(&direction)) < 0.0
                    && let Some(lower) = survey::follow(self.view_along(&direction)?, direction)?
                {
                    return Ok((Some(lower), false));
                }
                if open.is_empty() {
                    break;
                }
            }
            // The faces that hold all that blocks one way come first, since the curvature is likeliest to be there.
            let singles = open.iter().take(FACES[usize::from(!self.polyhedron.is_small())]).map(|&limit| vec![limit]);
            for limits in singles.chain([behind, ahead]).filter(|limits| !limits.is_empty()) {
                let mut next = holds.clone();
                limits.into_iter().for_each(|(k, side)| next[k] = Some(side));
                waiting.extend(seen.insert(next.clone()).then_some(next));
            }
        }
        Ok((None, certain && waiting.is_empty()))
    }

    /// Removes the rounding by which a direction would pass the bounds that the point is on.
    fn stay_inside(&self, direction: &mut [f64]) {
        for (j, entry) in direction.iter_mut().enumerate() {
            *entry *= f64::from(self.polyhedron.limit(j, Side::of(*entry)) != 0.0);
        }
    }

    /// The edges of the corner, some rays between the loose ones, and the steepest descent. A large problem leaves all
    /// its firm limits by one ray.
    pub(super) fn rays(&self) -> Result<Vec<Ray>, Fault> {
        let (polyhedron, metric, n) = (&self.polyhedron, &self.model.quadratic.metric, self.model.point.x.len());
        let sided = |k: usize| self.near[k].filter(|&side| side != Side::Both).map(|side| (k, side));
        let (all, loose): (Vec<_>, Vec<_>) = ((0..self.near.len()).filter_map(sided).collect(), self.loose().collect());
        let mut groups: Vec<(Vec<(usize, Side)>, u64)> = match survey::are_few(all.len(), n) {
            true => all.iter().map(|&limit| (vec![limit], 0)).collect(),
            false => {
                vec![(all.iter().copied().filter(|(k, _)| self.firm[*k].is_some()).collect(), 0), (loose.clone(), 0)]
            }
        };
        groups.extend((0..MIXTURES).filter(|_| loose.len() > 1).map(|seed| (loose.clone(), seed + 1)));
        let face = Face::after(self.own, polyhedron, self.near.clone())?;
        let mut rays = Vec::new();
        let mut add = |mut direction: Vec<f64>, loose: bool| {
            self.stay_inside(&mut direction);
            let room = polyhedron.stop(&vec![0.0; n], &direction, f64::INFINITY, &vec![None; self.near.len()]).distance;
            metric.step_to_user(&mut direction);
            rays.extend((room > 0.0 && max_abs(&direction) > 0.0).then_some(Ray { direction, loose, room }));
        };
        for (group, seed) in groups.into_iter().filter(|group| !group.0.is_empty()) {
            let (mut shares, mut changes) = (Vec::new(), vec![0.0; self.near.len()]);
            randomize(seed, group.len(), &mut shares);
            for (&(k, side), share) in group.iter().zip(shares) {
                let reach = if k < n {
                    self.model.scales.reach(k) / metric.sizes.get(k).unwrap_or(&1.0)
                } else {
                    polyhedron.lengths[k]
                };
                changes[k] = -side.sign() * reach * if seed > 1 { share.abs() } else { 1.0 };
            }
            let (direction, loose) = (self.edge(&face, &changes)?, self.firm[group[0].0].is_none());
            if seed == 0 && group.iter().all(|&(k, side)| polyhedron.limit(k, side).abs() > polyhedron.rounding[k]) {
                add(direction.iter().map(|entry| -entry).collect(), false);
            }
            add(direction, loose);
        }
        let mut steepest = self.model.point.lagrangian_gradient.clone();
        metric.gradient_to_scaled(&mut steepest);
        if self.loose().next().is_some() {
            add(self.descent(&steepest, &self.near)?, false);
        }
        Ok(rays)
    }

    /// The shortest step that changes the near limits by these amounts. Where they depend on each other there may be
    /// none, and then it is the nearest that the corner allows.
    fn edge(&self, face: &Face, changes: &[f64]) -> Result<Vec<f64>, Fault> {
        let (polyhedron, n) = (&self.polyhedron, self.polyhedron.variables());
        let mut residuals = polyhedron.jacobian.times(&changes[..n]);
        residuals.iter_mut().zip(&changes[n..]).for_each(|(residual, change)| *residual -= change);
        let mut step = displaced(&changes[..n], 1.0, &face.least_squares_step(&residuals));
        let (rates, length) = (polyhedron.values(&step), norm(&step));
        if length > 0.0 && face.held().all(|(k, _)| (rates[k] - changes[k]).abs() <= polyhedron.drift(k, length)) {
            return Ok(step);
        }
        step.copy_from_slice(&changes[..n]);
        polyhedron.jacobian.add_transposed(1.0, &changes[n..], &mut step);
        scale(-1.0, &mut step);
        self.descent(&step, &self.near)
    }

    /// The steepest descent that these limits allow, or zeros if rounding is all that is left of it.
    fn descent(&self, gradient: &[f64], limits: &[Hold]) -> Result<Vec<f64>, Fault> {
        let start = Face::after(self.own, &self.polyhedron, limits.to_vec())?;
        let found = cone::balance(&self.polyhedron, limits, start, gradient, cone::patience(&self.polyhedron))?;
        let mut direction = found.face.tangent(&found.residual);
        let seen = norm(&direction) > ROUNDED_SHARE * norm(gradient);
        scale(-f64::from(seen), &mut direction);
        Ok(direction)
    }
}
