//! Seeded random subproblems: some with a planted optimum, some of any kind.

use fastrand::Rng;
use trustopt::nalgebra::{DMatrix, DVector};

use super::owned::{Bound, Owned};

pub(crate) fn vector(rng: &mut Rng, n: usize) -> DVector<f64> {
    DVector::from_fn(n, |_, _| 2.0 * rng.f64() - 1.0)
}

pub(crate) fn rotation(rng: &mut Rng, n: usize) -> DMatrix<f64> {
    DMatrix::from_fn(n, n, |_, _| 2.0 * rng.f64() - 1.0).qr().q()
}

/// A matrix whose singular values are between 1/2 and 2.
pub(crate) fn change_of_variables(rng: &mut Rng, n: usize) -> DMatrix<f64> {
    rotation(rng, n) * DMatrix::from_diagonal(&vector(rng, n).map(f64::exp2)) * rotation(rng, n)
}

/// A matrix of small integers whose inverse is one too. It turns small integers without rounding.
pub(crate) fn unimodular(rng: &mut Rng, n: usize) -> DMatrix<f64> {
    let mut triangle =
        || DMatrix::from_fn(n, n, |i, j| if i < j { f64::from(rng.i8(-1..=1)) } else { f64::from(i == j) });
    triangle() * triangle().transpose()
}

fn congruent(matrix: &DMatrix<f64>, change: &DMatrix<f64>) -> DMatrix<f64> {
    let product = change.transpose() * matrix * change;
    (&product + product.transpose()) / 2.0
}

impl Owned {
    /// The same problem in the variables `y` with `x = change·y`.
    pub(crate) fn in_variables(&self, change: &DMatrix<f64>) -> Self {
        let bound = match self.bound.clone() {
            Bound::Region { radius, metric, sphere } => {
                let metric = metric.unwrap_or(DMatrix::identity(change.nrows(), change.nrows()));
                Bound::Region { radius, metric: Some(congruent(&metric, change)), sphere }
            }
            Bound::General { matrix, vector, lower, upper } => {
                Bound::General { matrix: congruent(&matrix, change), vector: change.tr_mul(&vector), lower, upper }
            }
        };
        Self { hessian: congruent(&self.hessian, change), gradient: change.tr_mul(&self.gradient), bound }
    }

    /// The same problem with points, objective and constraint multiplied by the three factors.
    pub(crate) fn rescaled(&self, [point, value, level]: [f64; 3]) -> Self {
        let bound = match self.bound.clone() {
            Bound::Region { radius, metric: None, sphere } => {
                Bound::Region { radius: radius * point, metric: None, sphere }
            }
            Bound::Region { radius, metric: Some(metric), sphere } => {
                Bound::Region { radius: radius * level.sqrt(), metric: Some(metric * (level / point / point)), sphere }
            }
            Bound::General { matrix, vector, lower, upper } => Bound::General {
                matrix: matrix * (level / point / point),
                vector: vector * (level / point),
                lower: lower * level,
                upper: upper * level,
            },
        };
        Self { hessian: &self.hessian * (value / point / point), gradient: &self.gradient * (value / point), bound }
    }
}

pub(crate) struct Planted {
    pub(crate) problem: Owned,
    pub(crate) value: f64,
    /// The size of the objective's terms at the optimum.
    pub(crate) size: f64,
}

/// Chooses a point and a multiplier first, so that the conditions for a global minimizer hold.
///
/// The seed decides the kind: interior or on either bound; easy, near-hard or hard of some multiplicity; clustered.
pub(crate) fn planted(seed: u64, max_dim: usize, region: bool) -> Planted {
    let rng = &mut Rng::with_seed(seed);
    let n = rng.usize(1..=max_dim);
    let clustered = rng.u8(..4) == 0;
    let mut curvature = vector(rng, n).map(|v| if clustered { 1.0 + v.signum() / 2.0 + 1e-9 * v } else { 1.1 + v });
    let mut beta = match rng.u8(..5) {
        _ if region => DVector::repeat(n, 1.0),
        0 => vector(rng, n).map(|v| v.max(0.0)),
        1 => -vector(rng, n).abs(),
        _ => vector(rng, n),
    };
    let (smallest, side) =
        ([1.0, 1.0, 1e-3, 1e-7, 1e-11, 0.0, 0.0][rng.usize(..7)], if region || rng.bool() { 1.0 } else { -1.0 });
    if smallest < 1.0 {
        for i in 0..rng.usize(1..=n.min(3)) {
            (curvature[i], beta[i]) = (smallest, if region { 1.0 } else { side * (0.2 + rng.f64()) });
        }
    }
    let multiplier = [0.0, 0.7, 3.0, 0.01, -0.9][rng.usize(..5)];
    let (x, b) = (vector(rng, n), if region || rng.bool() { DVector::zeros(n) } else { vector(rng, n) });
    let a = -(curvature.component_mul(&x) + &b * multiplier);
    let level = (beta.component_mul(&x) / 2.0 + &b).dot(&x);
    let mut room = |sign: f64| match rng.u8(..3) {
        _ if sign * multiplier > 0.0 => level,
        0 if multiplier != 0.0 => level,
        1 => level + sign * 0.5,
        // Without this bound, the rounding of a singular matrix would decide whether there is a minimum.
        _ if smallest == 0.0 && multiplier == 0.0 && sign == side => level + sign * 0.5,
        _ => sign * f64::INFINITY,
    };
    let (lower, upper, turn) = (room(-1.0), room(1.0), rotation(rng, n));
    let hessian = DMatrix::from_diagonal(&(curvature - &beta * multiplier));
    let bound = match region {
        true => {
            let radius = x.norm() * if multiplier == 0.0 { 1.5 } else { 1.0 };
            Bound::Region { radius, metric: None, sphere: multiplier < 0.0 || lower == upper }
        }
        false => Bound::General { matrix: DMatrix::from_diagonal(&beta), vector: b, lower, upper },
    };
    let size = hessian.amax() * x.norm_squared() + a.norm() * x.norm();
    let diagonal = Owned { hessian, gradient: a, bound };
    let problem = if region && rng.bool() {
        Owned { bound: diagonal.bound.clone(), ..diagonal.in_variables(&turn) }
    } else {
        diagonal.in_variables(&change_of_variables(rng, n))
    };
    Planted { problem, value: diagonal.value(x.as_slice()), size }
}

/// Small integers, most of them zero, so that every degenerate case comes up. Half are turned, without rounding.
pub(crate) fn degenerate(seed: u64) -> Owned {
    let rng = &mut Rng::with_seed(seed);
    let (n, density) = (rng.usize(1..=4), rng.f64());
    let mut entry = |share: f64| if rng.f64() < share * density { f64::from(rng.i8(-2..=2)) } else { 0.0 };
    let mut matrix = || {
        let mut matrix = DMatrix::from_fn(n, n, |i, j| entry(if i == j { 2.0 } else { 0.5 }));
        matrix.fill_upper_triangle_with_lower_triangle();
        matrix
    };
    let (hessian, matrix) = (matrix(), matrix());
    let [gradient, vector] = [(); 2].map(|()| DVector::from_fn(n, |_, _| entry(1.0)));
    let bound = entry(2.0);
    let (lower, upper) =
        [(f64::NEG_INFINITY, bound), (bound, f64::INFINITY), (bound, bound), (bound, bound + 1.0)][rng.usize(..4)];
    let problem = Owned { hessian, gradient, bound: Bound::General { matrix, vector, lower, upper } };
    if rng.bool() { problem.in_variables(&unimodular(rng, n)) } else { problem }
}
