//! Seeded ball problems for the benchmarks.

use trustopt::linalg::SymmetricMatrix;
use trustopt::nalgebra::DMatrix;
use trustopt::sprs::TriMat;
use trustopt::subproblem::Subproblem;

/// An indefinite problem, whose eigenvalues span about the same range at every size.
#[derive(Debug)]
pub(crate) struct Ball {
    pub(crate) name: String,
    pub(crate) hessian: SymmetricMatrix,
    pub(crate) gradient: Vec<f64>,
}

/// Uniform, with mean 0 and variance 1.
fn noise(random: &mut fastrand::Rng) -> f64 {
    (random.f64() - 0.5) * 12f64.sqrt()
}

impl Ball {
    pub(crate) fn dense(n: usize) -> Self {
        let mut random = fastrand::Rng::with_seed(1);
        let half = DMatrix::from_fn(n, n, |_, _| noise(&mut random) / (8.0 * n as f64).sqrt());
        Self::new("dense", SymmetricMatrix::try_from(&(&half + half.transpose())).expect("a symmetric matrix"))
    }

    /// About 20 entries in a row, at random places.
    pub(crate) fn sparse(n: usize) -> Self {
        let (mut random, mut triangle) = (fastrand::Rng::with_seed(2), TriMat::new((n, n)));
        for _ in 0..10 * n {
            let (i, j) = (random.usize(..n), random.usize(..n));
            triangle.add_triplet(i.max(j), i.min(j), noise(&mut random) / 80f64.sqrt());
        }
        Self::new("sparse", SymmetricMatrix::try_from(&triangle.to_csr()).expect("a triangle"))
    }

    /// A five-point Laplacian plus a random potential, which is cheap to factorize.
    pub(crate) fn grid(n: usize) -> Self {
        let (mut random, mut triangle, side) = (fastrand::Rng::with_seed(3), TriMat::new((n, n)), n.isqrt());
        for i in 0..n {
            triangle.add_triplet(i, i, 1.0 - random.f64() / 2.0);
            let neighbours = [i.checked_sub(1).filter(|_| i % side > 0), i.checked_sub(side)];
            neighbours.into_iter().flatten().for_each(|j| triangle.add_triplet(i, j, -0.25));
        }
        Self::new("grid", SymmetricMatrix::try_from(&triangle.to_csr()).expect("a triangle"))
    }

    fn new(kind: &str, hessian: SymmetricMatrix) -> Self {
        let (mut random, n) = (fastrand::Rng::with_seed(4), trustopt::linalg::Operator::dim(&hessian));
        let gradient = (0..n).map(|_| noise(&mut random) / (n as f64).sqrt()).collect();
        Self { name: format!("{kind}-{n}"), hessian, gradient }
    }

    /// The gradient has about unit length, so a radius near 1 gives an easy case on the boundary.
    pub(crate) fn problem(&self, radius: f64) -> Subproblem<'_> {
        Subproblem::ball(&self.hessian, &self.gradient, radius)
    }
}
