//! Random problems, built as the papers describe.

use std::collections::BTreeMap;

use fastrand::Rng;
use trustopt::linalg::{Operator, SymmetricMatrix};
use trustopt::sprs::{CsMat, TriMat};
use trustopt::subproblem::{Cgb, Request, Steihaug, Subproblem, SubproblemSolver};

pub(crate) type Sparse = CsMat<f64>;

pub(crate) fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

pub(crate) fn normals(rng: &mut Rng, n: usize) -> Vec<f64> {
    (0..n).map(|_| normal(rng)).collect()
}

pub(crate) fn stored(matrix: &Sparse) -> SymmetricMatrix {
    SymmetricMatrix::try_from(matrix).expect("it is symmetric")
}

/// `a + factor·b`
pub(crate) fn sum(a: &Sparse, factor: f64, b: &Sparse) -> Sparse {
    a + &b.map(|entry| factor * entry)
}

pub(crate) fn times(matrix: &SymmetricMatrix, x: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; x.len()];
    matrix.apply(x, &mut product);
    product
}

/// Summed in halves, since the planted optima must be good to the last digit.
pub(crate) fn dot(x: &[f64], y: &[f64]) -> f64 {
    let half = x.len() / 2;
    if half == 0 { x[0] * y[0] } else { dot(&x[..half], &y[..half]) + dot(&x[half..], &y[half..]) }
}

/// Normal entries at random places, like MATLAB's `sprandsym(n, density)`.
pub(crate) fn indefinite(rng: &mut Rng, n: usize, density: f64) -> Sparse {
    let mut entries = TriMat::new((n, n));
    for _ in 0..(density * (n * n) as f64 / 2.0) as usize {
        let (i, j, value) = (rng.usize(..n), rng.usize(..n), normal(rng));
        entries.add_triplet(i, j, value);
        entries.add_triplet(j, i, value);
    }
    entries.to_csr()
}

/// Eigenvalues spaced geometrically from `1/condition` to one, turned by random plane rotations up to the density.
pub(crate) fn definite(rng: &mut Rng, n: usize, density: f64, condition: f64) -> Sparse {
    let mut rows: Vec<_> =
        (0..n).map(|i| BTreeMap::from([(i, condition.powf(-(i as f64) / (n - 1) as f64))])).collect();
    let mut nonzeros = n;
    while (nonzeros as f64) < density * (n * n) as f64 {
        let (i, j) = (rng.usize(..n), rng.usize(..n));
        if i == j {
            continue;
        }
        let (sin, cos) = (std::f64::consts::TAU * rng.f64()).sin_cos();
        let turn = |[u, v]: [f64; 2]| [cos * u + sin * v, cos * v - sin * u];
        let mut others: BTreeMap<usize, [f64; 2]> = BTreeMap::from([(i, [0.0; 2]), (j, [0.0; 2])]);
        for (side, row) in [i, j].into_iter().enumerate() {
            std::mem::take(&mut rows[row]).into_iter().for_each(|(k, entry)| {
                others.entry(k).or_default()[side] = entry;
                nonzeros -= if k == i || k == j { 1 } else { 2 };
            });
        }
        let [left, right] = [i, j].map(|k| turn(others.remove(&k).unwrap_or_default()));
        let (top, bottom) = (turn([left[0], right[0]]), turn([left[1], right[1]]));
        let outside = others.into_iter().flat_map(|(k, pair)| [(i, k, turn(pair)[0]), (j, k, turn(pair)[1])]);
        for (row, column, entry) in outside.chain([(i, i, top[0]), (i, j, top[1]), (j, j, bottom[1])]) {
            rows[row].insert(column, entry);
            rows[column].insert(row, entry);
            nonzeros += if row == column { 1 } else { 2 };
        }
    }
    let mut entries = TriMat::new((n, n));
    for (i, row) in rows.into_iter().enumerate() {
        row.into_iter().for_each(|(j, entry)| entries.add_triplet(i, j, entry));
    }
    entries.to_csr()
}

fn tight() -> Request<'static> {
    Request::new().with_tolerance(1e-14).with_certificate(false)
}

/// The lowest eigenvalue and its unit eigenvector.
pub(crate) fn lowest(matrix: &SymmetricMatrix) -> (f64, Vec<f64>) {
    let zeros = vec![0.0; matrix.dim()];
    let solution = Cgb::new().solve_with(&Subproblem::sphere(matrix, &zeros, 1.0), &tight()).expect("it is a sphere");
    (2.0 * solution.value(), solution.x().to_vec())
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Easy,
    Hard1,
    Hard2,
}

/// `A`, an indefinite `B`, a definite multiplier, and the upper end of the definite interval.
pub(crate) struct Pencil {
    pub(crate) a: SymmetricMatrix,
    pub(crate) b: SymmetricMatrix,
    pub(crate) centre: f64,
    end: f64,
}

/// A problem for a [`Pencil`], and its optimum.
pub(crate) struct Instance {
    gradient: Vec<f64>,
    zeros: Vec<f64>,
    bound: f64,
    pub(crate) optimum: f64,
}

impl Pencil {
    /// `A = C − centre·B` with `C` definite: the first class of Taati and Salahi has centre 0, and the second 1.
    pub(crate) fn new(rng: &mut Rng, n: usize, density: f64, condition: f64, centre: f64) -> Self {
        let (c, b) = (definite(rng, n, density, condition), indefinite(rng, n, density));
        let (a, b, zeros) = (stored(&sum(&c, -centre, &b)), stored(&b), vec![0.0; n]);
        // Without linear terms, the multiplier is the end.
        let homogeneous = Subproblem::general(&a, &zeros, &b, &zeros, ..=-1.0);
        let end = Cgb::new().with_definite_multiplier(centre).solve_with(&homogeneous, &tight());
        let end = end.ok().and_then(|solution| solution.multiplier()).expect("the pencil is definite");
        Self { a, b, centre, end }
    }

    /// Procedures 1 to 3: `x₀` is stationary at a drawn multiplier, or at the end. Except in hard case 2, the optimal
    /// multiplier is drawn between that one and the centre. The bound is the level there, so the optimum is known.
    pub(crate) fn instance(&self, rng: &mut Rng, kind: Kind) -> Instance {
        let n = self.a.dim();
        let mut x: Vec<f64> = normals(rng, n).iter().map(|entry| entry / 10.0).collect();
        let mut draw = |below: f64| self.centre + rng.f64() * (below - self.centre);
        let multiplier = if kind == Kind::Easy { draw(self.end) } else { self.end };
        let (ax, bx) = (times(&self.a, &x), times(&self.b, &x));
        let gradient: Vec<f64> = ax.iter().zip(&bx).map(|(ax, bx)| -(ax + multiplier * bx)).collect();
        if kind != Kind::Hard2 {
            let lagrangian = stored(&sum(&self.a.to_sparse(), draw(multiplier), &self.b.to_sparse()));
            let free = Steihaug::new().solve_with(&Subproblem::ball(&lagrangian, &gradient, 1e9), &tight());
            x = free.expect("it is a ball").x().to_vec();
        }
        let optimum = dot(&x, &times(&self.a, &x)) / 2.0 + dot(&x, &gradient);
        Instance { gradient, zeros: vec![0.0; n], bound: dot(&x, &times(&self.b, &x)) / 2.0, optimum }
    }

    pub(crate) fn problem<'a>(&'a self, instance: &'a Instance) -> Subproblem<'a> {
        Subproblem::general(&self.a, &instance.gradient, &self.b, &instance.zeros, ..=instance.bound)
    }
}
