//! Random matrices and vectors.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use fastrand::Rng;
use nalgebra::{DMatrix, DVector};
use sprs::{CsMat, TriMat};

use crate::error::Error;
use crate::linalg::{Operator, SymmetricMatrix};

pub(super) type Sparse = CsMat<f64>;

/// A row's entries at least double with every few rotations that it takes part in, so this many for each fill any matrix.
const ROTATIONS_FOR_A_ROW: usize = 100;

/// One reflection makes every entry nonzero. A few more leave no entry much larger than its neighbours.
const REFLECTIONS: usize = 4;

fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (TAU * rng.f64()).cos()
}

pub(super) fn normals(rng: &mut Rng, n: usize) -> Vec<f64> {
    (0..n).map(|_| normal(rng)).collect()
}

/// Dense if the density is one.
pub(super) fn stored(matrix: &Sparse, density: f64) -> Result<SymmetricMatrix, Error> {
    let sparse = SymmetricMatrix::try_from(matrix)?;
    if density < 1.0 { Ok(sparse) } else { SymmetricMatrix::from_operator(&sparse) }
}

/// `a + factor·b`
pub(super) fn sum(a: &Sparse, factor: f64, b: &Sparse) -> Sparse {
    a + &b.map(|entry| factor * entry)
}

pub(super) fn times(matrix: &SymmetricMatrix, x: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; x.len()];
    matrix.apply(x, &mut product);
    product
}

/// `vv'`
pub(super) fn outer(v: &[f64]) -> Sparse {
    let support: Vec<usize> = (0..v.len()).filter(|&i| v[i] != 0.0).collect();
    let mut entries = TriMat::new((v.len(), v.len()));
    support.iter().for_each(|&i| support.iter().for_each(|&j| entries.add_triplet(i, j, v[i] * v[j])));
    entries.to_csr()
}

/// Normal entries at random places.
pub(super) fn scattered(rng: &mut Rng, n: usize, density: f64) -> Sparse {
    let mut entries = TriMat::new((n, n));
    for _ in 0..(density * n as f64 * n as f64 / 2.0).ceil() as usize {
        let (i, j, value) = (rng.usize(..n), rng.usize(..n), normal(rng));
        entries.add_triplet(i, j, value);
        entries.add_triplet(j, i, value);
    }
    entries.to_csr()
}

/// From one down to `1/condition`, by equal factors.
pub(super) fn geometric(n: usize, condition: f64) -> Vec<f64> {
    (0..n).map(|i| condition.powf(-(i as f64) / (n - 1) as f64)).collect()
}

/// A matrix with these eigenvalues and at least this density, and the unit eigenvector of the last.
pub(super) fn with_spectrum(rng: &mut Rng, eigenvalues: &[f64], density: f64) -> (Sparse, Vec<f64>) {
    let mut last = vec![0.0; eigenvalues.len()];
    last[eigenvalues.len() - 1] = 1.0;
    if density < 1.0 { rotated(rng, eigenvalues, density, last) } else { reflected(rng, eigenvalues, last) }
}

/// Turns the diagonal matrix, and the vector with it, by random plane rotations until it has the density.
fn rotated(rng: &mut Rng, diagonal: &[f64], density: f64, mut vector: Vec<f64>) -> (Sparse, Vec<f64>) {
    let n = diagonal.len();
    let mut rows: Vec<_> = diagonal.iter().enumerate().map(|(i, &entry)| BTreeMap::from([(i, entry)])).collect();
    let mut nonzeros = n;
    for _ in 0..ROTATIONS_FOR_A_ROW * n {
        if nonzeros as f64 >= density * n as f64 * n as f64 {
            break;
        }
        let i = rng.usize(..n);
        let j = (i + rng.usize(1..n)) % n;
        let (sin, cos) = (TAU * rng.f64()).sin_cos();
        let turn = |[u, v]: [f64; 2]| [cos * u + sin * v, cos * v - sin * u];
        [vector[i], vector[j]] = turn([vector[i], vector[j]]);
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
    (entries.to_csr(), vector)
}

/// The same by Householder reflections, which fill a matrix much sooner.
fn reflected(rng: &mut Rng, diagonal: &[f64], vector: Vec<f64>) -> (Sparse, Vec<f64>) {
    let n = diagonal.len();
    let (mut matrix, mut vector) = (DMatrix::from_diagonal(&diagonal.to_vec().into()), DVector::from_vec(vector));
    for _ in 0..REFLECTIONS {
        let u = DVector::from_vec(normals(rng, n)).normalize();
        let image = &matrix * &u;
        let w = &image - &u * u.dot(&image);
        matrix.ger(-2.0, &u, &w, 1.0);
        matrix.ger(-2.0, &w, &u, 1.0);
        vector.axpy(-2.0 * u.dot(&vector), &u, 1.0);
    }
    matrix.fill_upper_triangle_with_lower_triangle();
    let (starts, columns) = ((0..=n).map(|i| i * n).collect(), (0..n * n).map(|k| k % n).collect());
    (CsMat::new((n, n), starts, columns, matrix.data.into()), vector.data.into())
}
