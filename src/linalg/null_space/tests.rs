use sprs::TriMat;

use super::*;
use crate::linalg::vector::{max_abs, norm, randomize};

fn sparse(shape: (usize, usize), entries: impl IntoIterator<Item = (usize, usize, f64)>) -> Rectangular {
    let mut triplets = TriMat::new(shape);
    entries.into_iter().for_each(|(i, j, value)| triplets.add_triplet(i, j, value));
    Rectangular::Sparse(triplets.to_csr())
}

#[test]
fn a_repeated_row_does_not_hide_a_nearly_parallel_one() {
    let (mut u, mut w) = (Vec::new(), Vec::new());
    for seed in 0..300 {
        let (n, copies) = ([3, 5, 20, 401][seed % 4], 2 + seed % 3);
        randomize(2 * seed as u64, n, &mut u);
        randomize(2 * seed as u64 + 1, n, &mut w);
        let odd = seed / 12 % (copies + 1);
        let rows = DMatrix::from_fn(n, copies + 1, |j, i| u[j] + if i == odd { 1e-9 * w[j] } else { 0.0 });
        let space = NullSpace::new(Rectangular::Dense(rows), 1e-12, None).unwrap();
        assert!(matches!(space.factors, Factors::Dense { rank: 2, .. }), "{seed}");
        let mut coordinates = vec![0.0; space.dim()];
        space.reduce(&w, &mut coordinates);
        assert!(norm(&coordinates) <= 1e-5 * norm(&w), "{seed}");
    }
}

#[test]
fn a_tangent_is_accurate_in_a_variable_of_far_smaller_units() {
    for row in [[1e-30, 0.7], [0.7, 1e-30]] {
        let space = NullSpace::new(Rectangular::Dense(DMatrix::from_column_slice(2, 1, &row)), 1e-12, None).unwrap();
        let mut tangent = [0.0; 2];
        space.lift(&[1.0], &mut tangent);
        assert!(dot(&row, &tangent).abs() <= 1e-29 && max_abs(&tangent) > 0.99, "{tangent:?}");
    }
}

/// Rows are repeated or summed, in any units, and the right side is not consistent.
#[test]
fn sparse_least_squares_match_the_pseudoinverse() {
    let mut random = fastrand::Rng::with_seed(5);
    for case in 0..200 {
        let (n, unit) = (random.usize(2..30), 10_f64.powi(random.i32(-30..30)));
        let (rank, extra) = (random.usize(1..n), random.usize(..3));
        let mut dense = DMatrix::from_fn(rank + extra, n, |i, j| match () {
            () if i == j => 4.0,
            () if j == n - 1 || random.usize(..n) < 2 => random.f64() - 0.5,
            () => 0.0,
        });
        for i in rank..rank + extra {
            let sum = dense.row(random.usize(..rank)) + dense.row(random.usize(..rank));
            dense.set_row(i, &sum);
        }
        // From a factorization into two matrices of full rank. nalgebra's SVD loses digits on singular matrices.
        let right = dense.rows(0, rank).transpose()
            * (dense.rows(0, rank) * dense.rows(0, rank).transpose()).try_inverse().unwrap();
        let left = &dense * &right;
        let (m, inverse) = (rank + extra, right * left.tr_mul(&left).try_inverse().unwrap() * left.transpose() / unit);
        let entries = (0..m * n).map(|k| (k / n, k % n, unit * dense[(k / n, k % n)]));
        let space = NullSpace::new(sparse((m, n), entries.filter(|entry| entry.2 != 0.0)), 1e-12, None).unwrap();
        let [gradient, residual] = [n, m].map(|len| DVector::from_fn(len, |_, _| random.f64() - 0.5));
        let step = DVector::from(space.least_squares_step(residual.as_slice()));
        assert!((&step + &inverse * residual).norm() <= 1e-8 * step.norm(), "{case}");
        // Multipliers of dependent rows are not unique, but their force is.
        let multipliers = DVector::from(space.multipliers(gradient.as_slice()));
        let error = dense.tr_mul(&(multipliers + inverse.tr_mul(&gradient))) * unit;
        assert!(error.norm() <= 1e-9 * gradient.norm(), "{case}");
    }
}

/// The condition is 4·10⁸, whose square no factor of `JJ'` could resolve.
#[test]
fn second_differences_on_a_fine_grid_keep_their_null_space() {
    let n = 50_000;
    let entries = (0..n - 2).flat_map(|i| [(i, i, 1.0), (i, i + 1, -2.0), (i, i + 2, 1.0)]);
    let space = NullSpace::new(sparse((n - 2, n), entries), 1e-12, None).unwrap();
    let times: Vec<f64> = (0..n).map(|i| (2 * i + 1) as f64 / n as f64 - 1.0).collect();
    let curve: Vec<f64> = times.iter().map(|t| t * t + t).collect();
    let mut line = vec![0.0; n];
    space.reduce(&curve, &mut line);
    let errors: Vec<f64> = line.iter().zip(&times).map(|(line, t)| line - t - 1.0 / 3.0).collect();
    assert!(max_abs(&errors) < 1e-7, "{}", max_abs(&errors));
}
