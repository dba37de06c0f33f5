//! Stored symmetric matrices, checked once when they are made.

use nalgebra::DMatrix;
use sprs::{CsMat, CsMatView};

use super::cholesky::reserve;
use super::dense::Dense;
use super::indefinite::Cost;
use super::sparse::Sparse;
use super::vector::{max_abs, sum_abs};
use super::{Operator, dense, write_dense};
use crate::error::{Error, check_finite, check_size};

/// A finite symmetric matrix, dense or sparse.
///
/// Two mirrored entries may differ by 10⁻⁶ of their size, and are then replaced by their mean.
///
/// ```
/// use trustopt::linalg::{Operator, SymmetricMatrix};
/// use trustopt::{nalgebra::dmatrix, sprs::CsMat};
///
/// let from_rows = SymmetricMatrix::from_rows(&[[2.0, 1.0], [1.0, 3.0]])?;
/// let dense = SymmetricMatrix::try_from(&dmatrix![2.0, 1.0; 1.0, 3.0])?;
/// let upper_triangle = CsMat::new((2, 2), vec![0, 2, 3], vec![0, 1, 1], vec![2.0, 1.0, 3.0]);
/// let sparse = SymmetricMatrix::try_from(&upper_triangle)?;
/// assert_eq!(from_rows, dense);
/// assert_eq!(sparse.to_dense(), dense.to_dense());
/// # Ok::<(), trustopt::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct SymmetricMatrix {
    dim: usize,
    storage: Storage,
    norm: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Storage {
    Dense(Dense),
    Sparse(Sparse),
}

impl SymmetricMatrix {
    /// A dense matrix from its rows.
    pub fn from_rows(rows: &[impl AsRef<[f64]>]) -> Result<Self, Error> {
        let mut matrix = Self::empty();
        matrix.assign_rows(rows.iter().map(AsRef::as_ref), &mut Vec::new())?;
        Ok(matrix)
    }

    /// A sparse matrix with the given diagonal.
    pub fn from_diagonal(diagonal: &[f64]) -> Result<Self, Error> {
        check_finite("diagonal", diagonal)?;
        let n = diagonal.len();
        Self::try_from(&CsMat::new((n, n), (0..=n).collect(), (0..n).collect(), diagonal.to_vec()))
    }

    /// Whether it was made from a sparse matrix or a diagonal, and is factorized as such.
    pub fn is_sparse(&self) -> bool {
        matches!(self.storage, Storage::Sparse(_))
    }

    /// A dense copy.
    pub fn to_dense(&self) -> DMatrix<f64> {
        let mut copy = DMatrix::zeros(self.dim, self.dim);
        write_dense(self, copy.as_mut_slice());
        copy
    }

    /// A sparse copy, with both triangles.
    pub fn to_sparse(&self) -> CsMat<f64> {
        let n = self.dim;
        let mut triplets = sprs::TriMat::new((n, n));
        self.for_each_entry(|i, j, value| triplets.add_triplet(i, j, value));
        triplets.to_csr()
    }

    pub(crate) fn empty() -> Self {
        Self { dim: 0, storage: Storage::Dense(Dense::default()), norm: 0.0 }
    }

    /// A dense copy of any operator.
    pub(crate) fn from_operator(operator: &dyn Operator) -> Result<Self, Error> {
        let (mut matrix, n) = (Self::empty(), operator.dim());
        matrix.assign_dense(n, &mut Vec::new(), |entries| {
            entries.resize(n * n, 0.0);
            write_dense(operator, entries);
        })?;
        Ok(matrix)
    }

    pub(crate) fn assign_rows<'a>(
        &mut self,
        rows: impl ExactSizeIterator<Item = &'a [f64]> + Clone,
        staging: &mut Vec<f64>,
    ) -> Result<(), Error> {
        let n = rows.len();
        rows.clone().try_for_each(|row| check_size("matrix", row.len(), n))?;
        self.assign_dense(n, staging, |entries| rows.for_each(|row| entries.extend_from_slice(row)))
    }

    /// Becomes the matrix whose `n²` entries `fill` pushes to `staging`.
    pub(crate) fn assign_dense(
        &mut self,
        n: usize,
        staging: &mut Vec<f64>,
        fill: impl FnOnce(&mut Vec<f64>),
    ) -> Result<(), Error> {
        staging.clear();
        reserve(n.saturating_mul(n), staging)?;
        fill(staging);
        self.adopt_dense(n, staging)
    }

    /// Becomes the matrix with these `n²` entries, and may leave its old memory in their place.
    pub(crate) fn adopt_dense(&mut self, n: usize, entries: &mut Vec<f64>) -> Result<(), Error> {
        check_size("matrix", entries.len(), n.saturating_mul(n))?;
        let (band, norm) = dense::measure(n, entries);
        if !norm.is_finite() {
            check_finite("matrix", entries)?;
        }
        let norm = norm.min(f64::MAX);
        dense::symmetrize(n, band, entries, |entries, i, j| {
            let diagonal = [entries[i * n + i], entries[j * n + j]];
            mean_of_mirrored([i, j], [entries[i * n + j], entries[j * n + i]], diagonal, norm)
        })?;
        self.with_dense(|dense| dense.adopt(n, band, entries));
        (self.dim, self.norm) = (n, norm);
        Ok(())
    }

    /// Calls `work` with the dense storage, which replaces a sparse one.
    fn with_dense<R>(&mut self, work: impl FnOnce(&mut Dense) -> R) -> R {
        if let Storage::Dense(dense) = &mut self.storage {
            return work(dense);
        }
        *self = Self::empty();
        self.with_dense(work)
    }

    /// Becomes `D·source·D` for the diagonal `D`, in the memory that it has if both are dense.
    pub(crate) fn assign_scaled(&mut self, source: &Self, diagonal: &[f64]) -> Result<(), Error> {
        let unscaled = match &source.storage {
            Storage::Dense(dense) => dense,
            Storage::Sparse(sparse) => {
                *self = match sparse.scaled(diagonal) {
                    (scaled, norm) if norm.is_finite() => {
                        Self { dim: source.dim, storage: Storage::Sparse(scaled), norm }
                    }
                    // The slow way names the entry that has overflowed.
                    _ => source.mapped(0.0, |i, j, value| value * (diagonal[i] * diagonal[j]))?,
                };
                return Ok(());
            }
        };
        let norm = self.with_dense(|dense| dense.assign_scaled(unscaled, diagonal));
        (self.dim, self.norm) = (source.dim, norm.min(f64::MAX));
        if norm.is_finite() { Ok(()) } else { self.with_dense(|dense| check_finite("matrix", &dense.entries)) }
    }

    /// The matrix with each nonzero entry replaced by `map(i, j, entry)`, plus `shift·I`, stored as this one is.
    pub(crate) fn mapped(&self, shift: f64, map: impl Fn(usize, usize, f64) -> f64) -> Result<Self, Error> {
        let n = self.dim;
        let mut triplets = sprs::TriMat::new((n, n));
        self.for_each_entry(|i, j, value| triplets.add_triplet(i, j, map(i, j, value)));
        (0..n).for_each(|i| triplets.add_triplet(i, i, shift));
        let sparse = Self::try_from(&triplets.to_csr())?;
        if self.is_sparse() { Ok(sparse) } else { Self::from_operator(&sparse) }
    }

    pub(crate) fn storage(&self) -> &Storage {
        &self.storage
    }

    /// The largest absolute row sum: an upper bound on every eigenvalue's magnitude.
    pub(crate) fn norm(&self) -> f64 {
        self.norm
    }

    /// The least absolute row sum.
    pub(crate) fn least_row_sum(&self) -> f64 {
        match &self.storage {
            Storage::Dense(dense) => (0..self.dim).map(|i| sum_abs(dense.row(i).1)).fold(f64::INFINITY, f64::min),
            Storage::Sparse(sparse) => sparse.least_row_sum,
        }
    }

    /// About the multiplications of one product.
    pub(crate) fn product_cost(&self) -> usize {
        match &self.storage {
            Storage::Dense(dense) => self.dim * self.dim.min(2 * dense.band + 1),
            Storage::Sparse(sparse) => sparse.nonzeros(),
        }
    }

    /// No entry is further from the diagonal than this.
    pub(crate) fn band(&self) -> usize {
        match &self.storage {
            Storage::Dense(dense) => dense.band,
            Storage::Sparse(sparse) => sparse.band,
        }
    }

    /// About the nanoseconds of a Lanczos step.
    pub(crate) fn lanczos_cost(&self) -> f64 {
        // Entries without indices take a quarter of the time.
        let indexed = matches!(&self.storage, Storage::Sparse(sparse) if !sparse.is_stencil());
        Cost::product(self.dim, self.product_cost() / if indexed { 1 } else { 4 })
    }

    /// Makes room for a matrix like this one, if that is dense.
    pub(crate) fn reserve_like(&mut self, other: &Self) -> Result<(), Error> {
        match &other.storage {
            Storage::Dense(like) => self.with_dense(|dense| reserve(like.room(), &mut dense.entries)),
            Storage::Sparse(_) => Ok(()),
        }
    }

    #[inline]
    pub(crate) fn diagonal_entry(&self, i: usize) -> f64 {
        match &self.storage {
            Storage::Dense(dense) => dense.diagonal_entry(i),
            Storage::Sparse(sparse) => sparse.diagonal_entry(i),
        }
    }

    /// Visits the nonzero entries of both triangles, in no particular order.
    pub(crate) fn for_each_entry(&self, mut visit: impl FnMut(usize, usize, f64)) {
        match &self.storage {
            Storage::Sparse(sparse) => sparse.for_each_entry(visit),
            Storage::Dense(dense) => {
                for (i, (columns, row)) in (0..self.dim).map(|i| (i, dense.row(i))) {
                    columns.zip(row).filter(|entry| *entry.1 != 0.0).for_each(|(j, &value)| visit(i, j, value));
                }
            }
        }
    }

    /// `products[k] ← factor·A·vectors[k]` in one sweep over the matrix. The bits do not depend on `K`.
    pub(crate) fn multiply<const K: usize>(
        &self,
        factor: f64,
        vectors: [&[f64]; K],
        products: [&mut [f64]; K],
        scratch: &mut Vec<f64>,
    ) {
        match &self.storage {
            Storage::Dense(dense) => dense::multiply(dense, factor, vectors, products),
            Storage::Sparse(sparse) => sparse.multiply(factor, vectors, products, scratch),
        }
    }
}

/// The mean of two entries that should be equal, or the error if they are too far apart.
fn mean_of_mirrored([i, j]: [usize; 2], pair: [f64; 2], diagonal: [f64; 2], norm: f64) -> Result<f64, Error> {
    let size = max_abs(&pair).max(diagonal[0].abs().sqrt() * diagonal[1].abs().sqrt());
    if (pair[0] - pair[1]).abs() <= 1e-6 * size + 1e-13 * norm {
        return Ok(pair[0].midpoint(pair[1]));
    }
    let evidence = format!("entry ({i}, {j}) is {:?} but entry ({j}, {i}) is {:?}, counting from 0", pair[0], pair[1]);
    Err(Error::Unsymmetric { argument: "matrix", evidence })
}

impl Default for SymmetricMatrix {
    /// The matrix of size zero.
    fn default() -> Self {
        Self::empty()
    }
}

impl Operator for SymmetricMatrix {
    fn dim(&self) -> usize {
        self.dim
    }

    /// Slices of the wrong length give a product of NaN.
    fn apply(&self, vector: &[f64], product: &mut [f64]) {
        if vector.len() == self.dim && product.len() == self.dim {
            self.multiply(1.0, [vector], [product], &mut Vec::new());
        } else {
            product.fill(f64::NAN);
        }
    }

    fn as_matrix(&self) -> Option<&SymmetricMatrix> {
        Some(self)
    }
}

impl TryFrom<&DMatrix<f64>> for SymmetricMatrix {
    type Error = Error;

    fn try_from(source: &DMatrix<f64>) -> Result<Self, Error> {
        check_size("matrix", source.ncols(), source.nrows())?;
        let mut matrix = Self::empty();
        matrix.adopt_dense(source.nrows(), &mut source.transpose().data.into())?;
        Ok(matrix)
    }
}

/// Takes the whole matrix or either triangle, stored by rows or by columns.
impl TryFrom<CsMatView<'_, f64>> for SymmetricMatrix {
    type Error = Error;

    fn try_from(source: CsMatView<'_, f64>) -> Result<Self, Error> {
        let n = source.rows();
        check_size("matrix", source.cols(), n)?;
        if let Some((sparse, norm)) = Sparse::exactly(source) {
            return Ok(Self { dim: n, storage: Storage::Sparse(sparse), norm: norm.min(f64::MAX) });
        }
        let (mut above, mut below, mut largest) = (false, false, 0.0_f64);
        let mut diagonal = vec![0.0; n];
        for (&value, (i, j)) in source.iter().filter(|entry| *entry.0 != 0.0) {
            if !value.is_finite() {
                return Err(Error::not_finite("matrix", i * n + j, value));
            }
            (above, below, largest) = (above || i < j, below || i > j, largest.max(value.abs()));
            if i == j {
                diagonal[i] = value;
            }
        }
        let (sparse, norm) = Sparse::symmetric(source, |i, j, pair| match pair {
            _ if pair[0] == pair[1] => Ok(pair[0]),
            _ if above != below => Ok(pair[0] + pair[1]),
            _ => mean_of_mirrored([i, j], pair, [diagonal[i], diagonal[j]], largest),
        })?;
        Ok(Self { dim: n, storage: Storage::Sparse(sparse), norm: norm.min(f64::MAX) })
    }
}

/// Takes the whole matrix or either triangle, stored by rows or by columns.
impl TryFrom<&CsMat<f64>> for SymmetricMatrix {
    type Error = Error;

    fn try_from(source: &CsMat<f64>) -> Result<Self, Error> {
        Self::try_from(source.view())
    }
}

/// The saved form is the size, whether it is sparse, and the nonzero entries of the lower triangle.
#[cfg(feature = "serde")]
impl serde::Serialize for SymmetricMatrix {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut entries = Vec::new();
        self.for_each_entry(|i, j, value| entries.extend((i >= j).then_some((i, j, value))));
        (self.dim, self.is_sparse(), entries).serialize(serializer)
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for SymmetricMatrix {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        use serde::de::Error as _;
        let (n, sparse, entries): (usize, bool, Vec<(usize, usize, f64)>) =
            serde::Deserialize::deserialize(deserializer)?;
        if n > super::cholesky::FACTOR_LIMIT || entries.iter().any(|&(i, j, _)| i >= n || j > i) {
            return Err(D::Error::custom("a saved matrix has an entry outside its lower triangle"));
        }
        let mut triplets = sprs::TriMat::new((n, n));
        entries.into_iter().for_each(|(i, j, value)| triplets.add_triplet(i, j, value));
        let matrix = Self::try_from(&triplets.to_csr());
        matrix
            .and_then(|matrix| if sparse { Ok(matrix) } else { Self::from_operator(&matrix) })
            .map_err(D::Error::custom)
    }
}
