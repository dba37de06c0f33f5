//! The sizes of variables and constraints, to which all default tolerances are relative.

use super::local::Local;
use super::progress::{Memory, Point};
use super::{Scaling, Settings};
use crate::linalg::vector::{max_abs, norm};

impl Memory {
    /// Without typical sizes, a variable's is its start, but at most one: a far start says nothing about the solution.
    pub(super) fn guess_sizes(&mut self, settings: &Settings, x: &[f64]) {
        if let Scaling::TypicalSizes(sizes) = &settings.scaling {
            (self.typical, self.floors) = (sizes.clone(), sizes.clone());
            return;
        }
        let own = |x: f64, other: f64| if x.abs() > 1e-100 { x.abs().min(1.0) } else { other };
        let common = own(max_abs(x), 1.0);
        self.typical = x.iter().map(|&x| own(x, common)).collect();
        self.floors = x.iter().map(|&x| own(x, 1e-6 * common)).collect();
    }

    /// A start of 10⁻²⁰ may only mean zero. Where differences saw nothing but rounding, this takes the size to be one.
    /// Says whether any size changed.
    pub(super) fn widen_unseen_sizes(&mut self, settings: &Settings, point: &Point) -> bool {
        if point.exact_gradient || matches!(settings.scaling, Scaling::TypicalSizes(_)) {
            return false;
        }
        let mut widened = false;
        for (size, slope) in self.typical.iter_mut().zip(&point.gradient) {
            if *size < 1e-2 && slope.abs() * *size <= 1e-6 * point.cost.abs() {
                (*size, widened) = (1.0, true);
            }
        }
        self.floors.clone_from(&self.typical);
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
        x[i].abs().max(self.floors[i])
    }

    /// The largest change of a variable in a step, relative to its size.
    pub(super) fn relative_length(&self, x: &[f64], step: &[f64]) -> f64 {
        step.iter().enumerate().map(|(i, step)| step.abs() / self.size(x, i)).fold(0.0, f64::max)
    }

    /// Weighs all constraints alike, but for those far from the median size, which are brought near it.
    pub(super) fn weigh_constraints(&mut self, point: &Point, local: &Local) {
        let reach = norm(&local.sizes);
        let sizes =
            (0..point.constraints.len()).map(|i| local.jacobian.row_norm(i).max(point.constraints[i].abs() / reach));
        let mut sorted: Vec<f64> = sizes.clone().filter(|size| size.is_normal()).collect();
        sorted.sort_by(f64::total_cmp);
        let (median, spread) = (sorted.get(sorted.len() / 2).copied().unwrap_or(1.0), crate::tune("WS", 10.0));
        self.weights = sizes
            .map(
                |size| if size.is_normal() { (size / median).clamp(1.0 / spread, spread) / size } else { 1.0 / median },
            )
            .collect();
    }

    pub(super) fn weighted(&self, constraints: &[f64]) -> Vec<f64> {
        constraints.iter().zip(&self.weights).map(|(value, weight)| value * weight).collect()
    }
}
