//! The sizes of variables and constraints, to which all default tolerances are relative.

use std::borrow::Cow;

use super::local::{Local, Model};
use super::progress::{Memory, Point};
use super::{Scaling, Settings};
use crate::linalg::vector::{max_abs, norm};

/// With less of its magnitude as its size, a variable could not hold the steps of differences.
const LEAST_SHARE: f64 = 1e-6;

impl Memory {
    /// Without typical sizes, a variable's is its start, but at most one: a far start says nothing about the solution.
    pub(super) fn guess_sizes(&mut self, settings: &Settings, point: &mut Point) {
        if let Scaling::TypicalSizes(sizes) = &settings.scaling {
            (point.typical, self.floors) = (sizes.clone(), sizes.clone());
            self.shares =
                sizes.iter().zip(&point.x).map(|(size, x)| (size / x.abs()).clamp(LEAST_SHARE, 1.0)).collect();
            return;
        }
        let own = |x: f64, other: f64| if x.abs() > 1e-100 { x.abs().min(1.0) } else { other };
        let common = own(max_abs(&point.x), 1.0);
        point.typical = point.x.iter().map(|&x| own(x, common)).collect();
        self.floors = point.x.iter().map(|&x| own(x, 1e-6 * common)).collect();
    }

    /// A start of 10⁻²⁰ may only mean zero. Where differences saw nothing but rounding, this takes the size to be one.
    /// Says whether any size changed.
    pub(super) fn widen_unseen_sizes(&mut self, settings: &Settings, point: &mut Point) -> bool {
        if point.exact_gradient || matches!(settings.scaling, Scaling::TypicalSizes(_)) {
            return false;
        }
        let mut widened = false;
        for (size, slope) in point.typical.iter_mut().zip(&point.gradient) {
            if *size < 1e-2 && slope.abs() * *size <= 1e-6 * point.cost.abs() {
                (*size, widened) = (1.0, true);
            }
        }
        self.floors.clone_from(&point.typical);
        widened
    }

    /// A variable is as large as it has been, up to one.
    pub(super) fn raise_floors(&mut self, settings: &Settings, x: &[f64]) {
        if !matches!(settings.scaling, Scaling::TypicalSizes(_)) {
            self.floors.iter_mut().zip(x).for_each(|(floor, x)| *floor = floor.max(x.abs().min(1.0)));
        }
    }

    /// The size against which a change of variable `i` counts as small.
    pub(super) fn size(&self, x: &[f64], i: usize) -> f64 {
        self.magnitude(x, i).max(self.floors[i])
    }

    /// The magnitude of variable `i`, without its offset.
    pub(super) fn magnitude(&self, x: &[f64], i: usize) -> f64 {
        x[i].abs() * self.shares.get(i).unwrap_or(&1.0)
    }

    /// Takes most of these variables' magnitudes for an offset. Says whether any size changed.
    pub(super) fn narrow_sizes(&mut self, point: &Point, variables: &[usize]) -> bool {
        self.shares.resize(point.x.len(), 1.0);
        let mut narrowed = false;
        for &i in variables {
            let before = self.size(&point.x, i);
            self.shares[i] = (1e-3 * self.shares[i]).max(LEAST_SHARE);
            narrowed |= self.size(&point.x, i) < 0.5 * before;
        }
        narrowed
    }

    /// The largest change of a variable in a step, relative to its size.
    pub(super) fn relative_length(&self, x: &[f64], step: &[f64]) -> f64 {
        step.iter().enumerate().map(|(i, step)| step.abs() / self.size(x, i)).fold(0.0, f64::max)
    }

    /// Divides each constraint by the norm of its gradient at the start, unless that all but vanishes there. Typical
    /// sizes are the units of the variables.
    pub(super) fn weigh_constraints(&mut self, settings: &Settings, point: &Point, local: &Local) {
        let (mut jacobian, mut sizes) = (Cow::Borrowed(local.jacobian()), Cow::Borrowed(&local.sizes));
        if let Scaling::TypicalSizes(units) = &settings.scaling {
            jacobian.to_mut().scale(|_, j| units[j]);
            sizes.to_mut().iter_mut().zip(units).for_each(|(size, unit)| *size /= unit);
        }
        let far = if local.linear() { f64::INFINITY } else { 1e3 * norm(&sizes).max(1.0) };
        let size = |(i, value): (usize, &f64)| jacobian.row_norm(i).max(value.abs() / far);
        let weight = |size: f64| if size > 1e-300 { size.recip() } else { 1.0 };
        self.weights = point.constraints.iter().enumerate().map(size).map(weight).collect();
    }

    pub(super) fn weighted(&self, constraints: &[f64]) -> Vec<f64> {
        constraints.iter().zip(&self.weights).map(|(value, weight)| value * weight).collect()
    }
}

impl Model<'_> {
    /// The typical sizes for the next point. One grows, up to one, while the cost bends too little over it to stand out
    /// from its own rounding.
    pub(super) fn next_typical_sizes(self, typical: &mut Vec<f64>) {
        typical.clone_from(&self.point.typical);
        if self.local.curvature.is_estimated() && !matches!(self.context.settings.scaling, Scaling::TypicalSizes(_)) {
            for (i, typical) in typical.iter_mut().enumerate() {
                let (size, curvature) =
                    (self.local.sizes[i], self.local.response[i] / self.memory.size(&self.point.x, i));
                if curvature * size * size < 1e-3 * self.point.cost.abs() {
                    *typical = (10.0 * size).min(1.0).max(*typical);
                }
            }
        }
    }
}
