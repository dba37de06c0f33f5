use nalgebra::{DMatrix, DVector};
use sprs::CsMat;

use super::*;

/// The Hessian is indefinite and has zeros on its diagonal. One variable is in every constraint, and one constraint
/// may be there twice.
#[test]
fn definiteness_and_minimizers_match_an_explicit_basis() {
    let mut random = fastrand::Rng::with_seed(8);
    for case in 0..200 {
        let (n, unit) = (random.usize(3..40), 10_f64.powi(random.i32(-20..20)));
        let rank = random.usize(1..n - 1);
        let mut sample = |share: f64| if random.f64() < share { random.f64() - 0.5 } else { 0.0 };
        let rows = DMatrix::from_fn(rank, n, |i, j| if i == j { 3.0 } else { sample(0.1 + f64::from(j == n - 1)) });
        let rows = DMatrix::from_fn(rank + case % 2, n, |i, j| rows[(i % rank, j)]);
        let half = DMatrix::from_fn(n, n, |_, _| unit * sample(0.2));
        let (hessian, force) = (&half + half.transpose(), DVector::from_fn(n, |_, _| sample(1.0)));
        let range = rows.rows(0, rank).transpose().qr().q();
        let projector = DMatrix::identity(n, n) - &range * range.transpose();
        let outside = (DMatrix::identity(n, n) - &projector) * (100.0 * unit);
        let projected = &projector * &hessian * &projector + outside;
        let lowest = projected.symmetric_eigenvalues().min();

        let dense = CsMat::new_csc(
            (rows.nrows(), n),
            (0..=n).map(|j| j * rows.nrows()).collect(),
            (0..rows.len()).map(|k| k % rows.nrows()).collect(),
            rows.as_slice().to_vec(),
        );
        let space = NullSpace::new(Rectangular::Sparse(dense.to_csr()), 1e-12, None).unwrap();
        let triangle = Triangle::sum([&SymmetricMatrix::try_from(&hessian).unwrap()], n, &[]);
        let (reduced, shift) = (ReducedHessian::on(&space, triangle, None, None).unwrap(), 1e-3 * unit - lowest);
        assert!(!reduced.factorize(shift - 2e-3 * unit) && reduced.factorize(shift), "{case}");
        let expected = (projected + DMatrix::identity(n, n) * shift).lu().solve(&(projector * &force)).unwrap();
        let mut found = force;
        reduced.solve(found.as_mut_slice());
        assert!((found - &expected).norm() <= 1e-8 * expected.norm(), "{case}");
    }
}
