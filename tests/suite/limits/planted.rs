//! Convex problems in plain variables `u`, posed to the method in other units and with offsets.

use fastrand::Rng;
use trustopt::model::HessianEstimate;
use trustopt::nalgebra::{DMatrix, DVector};
use trustopt::sprs::{CsMat, TriMat};
use trustopt::{Minimize, minimize};

use super::INF;
use crate::support::random::{rotation, vector};

/// `lower ≤ normal'u + bend·‖u‖²/2 ≤ upper`
#[derive(Debug, Clone)]
pub(super) struct Row {
    pub(super) normal: DVector<f64>,
    pub(super) bend: f64,
    pub(super) limits: [f64; 2],
    pub(super) unit: f64,
}

/// The cost is `unit·(level + gradient'u + u'·hessian·u/2)`, and `x = offsets + units·u`.
#[derive(Debug, Clone)]
pub(super) struct Convex {
    pub(super) hessian: DMatrix<f64>,
    pub(super) gradient: DVector<f64>,
    pub(super) bounds: Vec<[f64; 2]>,
    pub(super) rows: Vec<Row>,
    pub(super) start: DVector<f64>,
    pub(super) units: DVector<f64>,
    offsets: DVector<f64>,
    pub(super) unit: f64,
    level: f64,
}

/// What the method is given.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Source {
    Dense,
    Sparse,
    Products,
    Gradient(HessianEstimate),
    Pattern,
    Values(HessianEstimate),
}

pub(super) const SOURCES: [Source; 11] = [
    Source::Dense,
    Source::Sparse,
    Source::Products,
    Source::Gradient(HessianEstimate::Auto),
    Source::Gradient(HessianEstimate::Differences),
    Source::Gradient(HessianEstimate::Products),
    Source::Gradient(HessianEstimate::Sr1),
    Source::Gradient(HessianEstimate::Bfgs),
    Source::Pattern,
    Source::Values(HessianEstimate::Auto),
    Source::Values(HessianEstimate::Differences),
];

fn sparse(matrix: &DMatrix<f64>) -> CsMat<f64> {
    let mut triplets = TriMat::new(matrix.shape());
    (0..matrix.nrows()).for_each(|i| (0..matrix.ncols()).for_each(|j| triplets.add_triplet(i, j, matrix[(i, j)])));
    triplets.to_csr()
}

impl Convex {
    /// Without limits. The units span so many decades each way.
    pub(super) fn new(rng: &mut Rng, n: usize, decades: f64) -> Self {
        let (turn, eigenvalues) = (rotation(rng, n), vector(rng, n).map(|power| 10_f64.powf(power)));
        let hessian = &turn * DMatrix::from_diagonal(&eigenvalues) * turn.transpose();
        let units = vector(rng, n).map(|power| 10_f64.powf(decades * power));
        Self {
            hessian: (&hessian + hessian.transpose()) / 2.0,
            gradient: 3.0 * vector(rng, n),
            bounds: vec![[-INF, INF]; n],
            rows: Vec::new(),
            start: 3.0 * vector(rng, n),
            offsets: units.map(|unit| [0.0, 0.0, 3.0, -100.0][rng.usize(..4)] * unit),
            units,
            unit: 10_f64.powf(decades * (2.0 * rng.f64() - 1.0)),
            level: [0.0, 10.0][rng.usize(..2)],
        }
    }

    pub(super) fn posed(&self, j: usize, u: f64) -> f64 {
        self.offsets[j] + self.units[j] * u
    }

    /// Fails the test outside the bounds.
    pub(super) fn plain(&self, x: &[f64]) -> DVector<f64> {
        let inside = |j: usize| (self.posed(j, self.bounds[j][0])..=self.posed(j, self.bounds[j][1])).contains(&x[j]);
        assert!((0..x.len()).all(inside), "a function was called outside the bounds");
        DVector::from_fn(x.len(), |j, _| (x[j] - self.offsets[j]) / self.units[j])
    }

    fn jacobian(&self, x: &[f64]) -> DMatrix<f64> {
        let (u, rows) = (self.plain(x), &self.rows);
        DMatrix::from_fn(rows.len(), x.len(), |i, j| {
            rows[i].unit * (rows[i].normal[j] + rows[i].bend * u[j]) / self.units[j]
        })
    }

    /// Of the cost, or with multipliers of the constraints.
    fn second(&self, x: &[f64], multipliers: Option<&[f64]>) -> DMatrix<f64> {
        let (n, bend) = (self.plain(x).len(), |y: &[f64]| {
            self.rows.iter().zip(y).map(|(row, y)| y * row.unit * row.bend).sum::<f64>()
        });
        let plain = multipliers.map_or(self.unit * &self.hessian, |y| DMatrix::identity(n, n) * bend(y));
        plain.map_with_location(|i, j, entry| entry / (self.units[i] * self.units[j]))
    }

    pub(super) fn problem(&self, source: Source) -> Minimize<'_, Vec<f64>> {
        let n = self.start.len();
        let cost = |x: &[f64]| {
            let u = self.plain(x);
            self.unit * (self.level + u.dot(&(&self.gradient + &self.hessian * &u / 2.0)))
        };
        let gradient =
            |x: &[f64]| self.unit * (&self.gradient + &self.hessian * self.plain(x)).component_div(&self.units);
        let values = |x: &[f64]| {
            let u = self.plain(x);
            self.rows.iter().map(|row| row.unit * (row.normal.dot(&u) + row.bend * u.dot(&u) / 2.0)).collect::<Vec<_>>()
        };
        let times = |matrix: DMatrix<f64>, v: &[f64], out: &mut [f64]| {
            out.copy_from_slice((matrix * DVector::from_row_slice(v)).as_slice())
        };
        let [lower, upper] = [0, 1].map(|side| (0..n).map(|j| self.posed(j, self.bounds[j][side])).collect::<Vec<_>>());
        let [least, most] =
            [0, 1].map(|side| self.rows.iter().map(|row| row.unit * row.limits[side]).collect::<Vec<_>>());
        let start = (0..n).map(|j| self.posed(j, self.start[j])).collect::<Vec<_>>();
        let problem = minimize(cost, start).bounds(lower, upper).subject_to_between(values, least, most);
        match source {
            Source::Dense => problem
                .gradient(gradient)
                .hessian(|x| self.second(x, None))
                .jacobian(|x| self.jacobian(x))
                .constraint_hessian(|x, y| self.second(x, Some(y))),
            Source::Sparse => problem
                .gradient(gradient)
                .hessian(|x| sparse(&self.second(x, None)))
                .jacobian(|x| sparse(&self.jacobian(x)))
                .constraint_hessian(|x, y| sparse(&self.second(x, Some(y)))),
            Source::Products => problem
                .gradient(gradient)
                .hessian_product(move |x, v, out| times(self.second(x, None), v, out))
                .jacobian(|x| self.jacobian(x))
                .constraint_hessian_product(move |x, y, v, out| times(self.second(x, Some(y)), v, out)),
            Source::Gradient(estimate) => {
                problem.gradient(gradient).jacobian(|x| self.jacobian(x)).with_hessian_estimate(estimate)
            }
            Source::Pattern => problem
                .gradient(gradient)
                .with_hessian_pattern(&sparse(&DMatrix::repeat(n, n, 1.0)))
                .with_jacobian_pattern(&sparse(&DMatrix::repeat(self.rows.len(), n, 1.0))),
            Source::Values(estimate) => problem.with_hessian_estimate(estimate),
        }
    }

    /// The minimizer within the bounds: the best of all ways to put variables on them.
    pub(super) fn enumerated(&self) -> DVector<f64> {
        let n = self.start.len();
        let candidate = |code: usize| {
            let (mut matrix, mut right) = (self.hessian.clone(), -&self.gradient);
            let held = |j: usize| self.bounds[j].get(code / 3_usize.pow(j as u32) % 3).copied();
            for (j, bound) in (0..n).filter_map(|j| Some((j, held(j)?))) {
                matrix.row_mut(j).fill(0.0);
                (matrix[(j, j)], right[j]) = (1.0, bound);
            }
            let u = matrix.lu().solve(&right)?.map_with_location(|j, _, u| held(j).unwrap_or(u));
            (0..n).all(|j| u[j].is_finite() && (self.bounds[j][0]..=self.bounds[j][1]).contains(&u[j])).then_some(u)
        };
        let cost = |u: &DVector<f64>| u.dot(&(&self.gradient + &self.hessian * u / 2.0));
        (0..3_usize.pow(n as u32)).filter_map(candidate).min_by(|u, v| cost(u).total_cmp(&cost(v))).unwrap()
    }

    /// Sets limits and the gradient so that the returned point meets the optimality conditions. A `degenerate` problem has
    /// active limits with zero multipliers, repeated rows, and perhaps more active limits than variables.
    pub(super) fn plant(&mut self, rng: &mut Rng, rows: usize, decades: f64, degenerate: bool) -> DVector<f64> {
        let (n, mut spare) = (self.start.len(), self.start.len());
        let (best, inward) = (vector(rng, n), vector(rng, n).map(f64::signum));
        let mut force = &self.hessian * &best;
        let mut multiplier = |rng: &mut Rng| {
            let active = rng.bool() && (degenerate || spare > 0);
            spare = spare.saturating_sub(active.into());
            active.then(|| if degenerate && rng.u8(..3) == 0 { 0.0 } else { 0.2 + rng.f64() })
        };
        for j in (0..n).step_by(2) {
            let pushed = multiplier(rng);
            let ends =
                [best[j] - inward[j] * pushed.map_or(0.5, |_| 0.0), best[j] + inward[j] * [2.0, INF][rng.usize(..2)]];
            self.bounds[j] = [ends[0].min(ends[1]), ends[0].max(ends[1])];
            force[j] -= inward[j] * pushed.unwrap_or(0.0);
        }
        for _ in 0..rows {
            // Each row falls along `inward`, so some point meets all strictly.
            let (mut slope, bend, pushed) = (vector(rng, n), [0.0, 0.5 * rng.f64()][rng.usize(..2)], multiplier(rng));
            slope -= &inward * ((slope.dot(&inward) + 0.3 + rng.f64()) / n as f64);
            let (normal, sign) = (&slope - bend * &best, [-1.0, 1.0][rng.usize(..2)]);
            let limit = normal.dot(&best) + bend * best.dot(&best) / 2.0 + pushed.map_or(0.5, |_| 0.0);
            let limits = if sign > 0.0 { [-INF, limit] } else { [-limit, INF] };
            force += slope * pushed.unwrap_or(0.0);
            for _ in 0..1 + usize::from(degenerate && rng.u8(..4) == 0) {
                let unit = 10_f64.powf(decades * (2.0 * rng.f64() - 1.0));
                self.rows.push(Row { normal: sign * &normal, bend: sign * bend, limits, unit });
            }
        }
        self.gradient = -force;
        best
    }
}
