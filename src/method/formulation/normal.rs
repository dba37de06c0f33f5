//! The normal step of Byrd and Omojokun, toward the linearized constraints.

use crate::linalg::null_space::NullSpace;
use crate::linalg::roots::steps_to_sphere;
use crate::linalg::vector::{axpy, dot, norm, normalize, scale};

/// The share of the radius that the normal step may use.
pub(in crate::method) const NORMAL_SHARE: f64 = 0.8;

/// The dogleg path for `‖c + Jv‖`, in scaled variables. It lies in the range of `J'`, at right angles to the null space.
#[derive(Debug, Clone, Default)]
pub(super) struct Dogleg {
    cauchy: Vec<f64>,
    pub(super) newton: Vec<f64>,
    /// `J'c`
    pub(super) gradient: Vec<f64>,
}

impl Dogleg {
    pub(super) fn new(space: &NullSpace, constraints: &[f64]) -> Self {
        let mut gradient = vec![0.0; space.jacobian.shape().1];
        space.jacobian.add_transposed(1.0, constraints, &mut gradient);
        let mut cauchy = gradient.clone();
        let slope = normalize(&mut cauchy);
        let stiffness = norm(&space.jacobian.times(&cauchy));
        scale(if stiffness > 0.0 { -slope / stiffness / stiffness } else { 0.0 }, &mut cauchy);
        Self { cauchy, newton: space.least_squares_step(constraints), gradient }
    }

    /// The point at which the path ends or leaves the radius, and whether it ends.
    pub(super) fn step(&self, radius: f64) -> (Vec<f64>, bool) {
        if norm(&self.newton) <= radius {
            return (self.newton.clone(), true);
        }
        let (mut step, mut leg, length) = (self.cauchy.clone(), self.newton.clone(), norm(&self.cauchy));
        axpy(-1.0, &self.cauchy, &mut leg);
        normalize(&mut leg);
        if length >= radius {
            scale(radius / length, &mut step);
        } else if let Some([near, far]) = steps_to_sphere(length, dot(&step, &leg), 1.0, radius) {
            axpy(near.max(far), &leg, &mut step);
        }
        (step, false)
    }
}
