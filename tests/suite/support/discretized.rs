//! Discretized problems of any size, with exact sparse derivatives.

use trustopt::argmin::core::{CostFunction, Error, Gradient, Hessian};
use trustopt::model::{Constraints, HessianValue, JacobianValue};
use trustopt::sprs::{CsMat, TriMat};
use trustopt::{Minimize, minimize};

pub(crate) fn assembled(shape: (usize, usize), entries: impl IntoIterator<Item = (usize, usize, f64)>) -> CsMat<f64> {
    let mut triplets = TriMat::new(shape);
    entries.into_iter().for_each(|(i, j, value)| triplets.add_triplet(i, j, value));
    triplets.to_csr()
}

/// The cost `x'·stiffness·x/2 + load'x + quartic·Σxᵢ⁴/4`.
#[derive(Clone)]
pub(crate) struct Elastic {
    pub(crate) stiffness: CsMat<f64>,
    pub(crate) load: Vec<f64>,
    pub(crate) quartic: f64,
}

impl Elastic {
    /// Springs between these pairs of variables, and a load that puts the minimizer at `solution`.
    pub(crate) fn springs(pairs: impl Iterator<Item = [usize; 2]>, quartic: f64, solution: &[f64]) -> Self {
        let n = solution.len();
        let entries = pairs.flat_map(|[i, j]| [(i, i, 1.0), (j, j, 1.0), (i, j, -1.0), (j, i, -1.0)]);
        let unloaded = Self { stiffness: assembled((n, n), entries), load: vec![0.0; n], quartic };
        Self { load: unloaded.slope(solution).iter().map(|slope| -slope).collect(), ..unloaded }
    }

    fn forces(&self, x: &[f64]) -> Vec<f64> {
        self.stiffness.outer_iterator().map(|row| row.iter().map(|(j, value)| value * x[j]).sum()).collect()
    }

    pub(crate) fn value(&self, x: &[f64]) -> f64 {
        let term = |(i, force): (usize, f64)| x[i] * (force / 2.0 + self.load[i] + self.quartic * x[i].powi(3) / 4.0);
        self.forces(x).into_iter().enumerate().map(term).sum()
    }

    pub(crate) fn slope(&self, x: &[f64]) -> Vec<f64> {
        let entry = |(i, force): (usize, f64)| force + self.load[i] + self.quartic * x[i].powi(3);
        self.forces(x).into_iter().enumerate().map(entry).collect()
    }

    pub(crate) fn curvature(&self, x: &[f64]) -> CsMat<f64> {
        let diagonal = x.iter().enumerate().map(|(i, x)| (i, i, 3.0 * self.quartic * x * x));
        &self.stiffness + &assembled((x.len(), x.len()), diagonal)
    }

    pub(crate) fn posed(&self, start: Vec<f64>) -> Minimize<'_, Vec<f64>> {
        minimize(|x| self.value(x), start).gradient(|x| self.slope(x)).hessian(|x| self.curvature(x))
    }
}

impl CostFunction for Elastic {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, x: &Vec<f64>) -> Result<f64, Error> {
        Ok(self.value(x))
    }
}

impl Gradient for Elastic {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(self.slope(x))
    }
}

impl Hessian for Elastic {
    type Param = Vec<f64>;
    type Hessian = CsMat<f64>;

    fn hessian(&self, x: &Vec<f64>) -> Result<CsMat<f64>, Error> {
        Ok(self.curvature(x))
    }
}

/// Rigid links in the plane. Joint `i` is at the variables `2i` and `2i + 1`.
#[derive(Clone)]
pub(crate) struct Links {
    /// Each link by its first joint. One may be listed twice.
    pub(crate) firsts: Vec<usize>,
    pub(crate) length: f64,
    /// Variables, and the values that they are held at.
    pub(crate) held: Vec<(usize, f64)>,
}

impl Links {
    fn span(x: &[f64], first: usize) -> [f64; 2] {
        [0, 1].map(|axis| x[2 * first + 2 + axis] - x[2 * first + axis])
    }

    pub(crate) fn gaps(&self, x: &[f64]) -> Vec<f64> {
        let gap = |[east, up]: [f64; 2]| east * east + up * up - self.length * self.length;
        let links = self.firsts.iter().map(|&first| gap(Self::span(x, first)));
        links.chain(self.held.iter().map(|&(i, value)| x[i] - value)).collect()
    }

    fn normals(&self, x: &[f64]) -> CsMat<f64> {
        let links = self.firsts.iter().enumerate().flat_map(|(row, &first)| {
            let [east, up] = Self::span(x, first).map(|span| 2.0 * span);
            [-east, -up, east, up].into_iter().enumerate().map(move |(k, value)| (row, 2 * first + k, value))
        });
        let held = self.held.iter().enumerate().map(|(k, held)| (self.firsts.len() + k, held.0, 1.0));
        assembled((self.firsts.len() + self.held.len(), x.len()), links.chain(held))
    }

    fn tensions(&self, n: usize, y: &[f64]) -> CsMat<f64> {
        let axes = self.firsts.iter().zip(y).flat_map(|(first, y)| [(2 * first, 2.0 * y), (2 * first + 1, 2.0 * y)]);
        assembled((n, n), axes.flat_map(|(i, y)| [(i, i, y), (i + 2, i + 2, y), (i, i + 2, -y), (i + 2, i, -y)]))
    }

    pub(crate) fn bind<'a>(&'a self, problem: Minimize<'a, Vec<f64>>) -> Minimize<'a, Vec<f64>> {
        problem
            .subject_to(|x| self.gaps(x))
            .jacobian(|x| self.normals(x))
            .constraint_hessian(|x, y| self.tensions(x.len(), y))
    }
}

impl Constraints<Vec<f64>> for Links {
    fn values(&self, x: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(self.gaps(x))
    }

    fn jacobian(&self, x: &Vec<f64>) -> Result<Option<impl JacobianValue>, Error> {
        Ok(Some(self.normals(x)))
    }

    fn hessian(&self, x: &Vec<f64>, y: &[f64]) -> Result<Option<impl HessianValue>, Error> {
        Ok(Some(self.tensions(x.len(), y)))
    }
}

/// A cost, its constraints, a start that does not meet them, and the exact solution.
pub(crate) struct Linkage {
    pub(crate) cost: Elastic,
    pub(crate) links: Links,
    pub(crate) start: Vec<f64>,
    pub(crate) solution: Vec<f64>,
}

impl Linkage {
    /// The solution's links point in these directions, and so many joints are held at each end. The start is the
    /// solution, moved toward the straight line between its ends.
    fn new(cost: Elastic, angles: Vec<f64>, total: f64, held: usize) -> Self {
        let (n, length, mut solution) = (angles.len(), total / angles.len() as f64, vec![0.0; 2]);
        for (i, angle) in angles.into_iter().enumerate() {
            solution.extend([solution[2 * i] + length * angle.cos(), solution[2 * i + 1] + length * angle.sin()]);
        }
        let moved = |(i, x): (usize, &f64)| {
            let t = (i / 2) as f64 / n as f64;
            x + 0.3 * (3.2 * t * (1.0 - t)).powi(held as i32 - 1) * (t * solution[2 * n + i % 2] - x)
        };
        let start = solution.iter().enumerate().map(moved).collect();
        let ends = (0..2 * held).flat_map(|i| [i, 2 * n + 1 - i]).map(|i| (i, solution[i])).collect();
        Self { cost, links: Links { firsts: (held - 1..=n - held).collect(), length, held: ends }, start, solution }
    }

    /// A hanging chain. The horizontal tension is the same in all links, so their slopes rise in equal steps.
    pub(crate) fn chain(n: usize, total: f64) -> Self {
        let load = (0..2 * n + 2).map(|i| (i % 2) as f64 / n as f64).collect();
        let cost = Elastic { stiffness: CsMat::zero((2 * n + 2, 2 * n + 2)), load, quartic: 0.0 };
        Self::new(cost, (0..n).map(|i| (5.0 * i as f64 / n as f64 - 2.0).atan()).collect(), total, 1)
    }

    /// A rod with the least bending energy, which is of fourth order. Both ends are clamped to a circle.
    pub(crate) fn rod(n: usize, total: f64) -> Self {
        let (weights, size) = ([1.0, -2.0, 1.0], (n as f64).powi(3));
        let entries = (0..2 * n - 2).flat_map(|i| {
            (0..9).map(move |k| (i + 2 * (k / 3), i + 2 * (k % 3), size * weights[k / 3] * weights[k % 3]))
        });
        let stiffness = assembled((2 * n + 2, 2 * n + 2), entries);
        let cost = Elastic { stiffness, load: vec![0.0; 2 * n + 2], quartic: 0.0 };
        Self::new(cost, (0..n).map(|i| 2.5 * i as f64 / n as f64).collect(), total, 2)
    }

    pub(crate) fn posed(&self) -> Minimize<'_, Vec<f64>> {
        self.links.bind(self.cost.posed(self.start.clone()))
    }
}
