//! Symmetric linear operators, stored or not.

use super::SymmetricMatrix;
use super::meter::Meter;
use super::reduced::ReducedHessian;
use super::vector::{all_finite, dot, norm, normalize, randomize};
use crate::error::{Error, check_finite};

/// A symmetric linear map: a [`SymmetricMatrix`], a [`MatrixFree`] closure, or a type of your own.
pub trait Operator {
    /// The number of rows and columns.
    fn dim(&self) -> usize;

    /// Overwrites `product` with the matrix times `vector`. Both have length [`dim`](Self::dim).
    ///
    /// The same vector must give the same product. To report a failure, write NaN: the solve then ends with an error.
    fn apply(&self, vector: &[f64], product: &mut [f64]);

    /// The entries, where they are stored. Solvers that factorize use them.
    fn as_matrix(&self) -> Option<&SymmetricMatrix> {
        None
    }

    /// The factorizations of a Hessian that the outer method has projected.
    #[doc(hidden)]
    fn as_reduced(&self) -> Option<&ReducedHessian> {
        None
    }

    /// Where a comparison counts the work done on this operator.
    #[doc(hidden)]
    fn meter(&self) -> Option<&Meter> {
        None
    }
}

impl std::fmt::Debug for dyn Operator + '_ {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Operator").field("dim", &self.dim()).field("stored", &self.as_matrix().is_some()).finish()
    }
}

/// An [`Operator`] known only by its products.
///
/// ```
/// use trustopt::linalg::{MatrixFree, Operator};
///
/// let swap = MatrixFree::new(2, |v, out| out.copy_from_slice(&[v[1], v[0]]));
/// let mut product = [0.0; 2];
/// swap.apply(&[1.0, 2.0], &mut product);
/// assert_eq!(product, [2.0, 1.0]);
/// ```
#[derive(Clone)]
pub struct MatrixFree<F> {
    dim: usize,
    apply: F,
}

impl<F: Fn(&[f64], &mut [f64])> MatrixFree<F> {
    /// The operator of size `dim` for which `apply(vector, product)` overwrites `product`.
    pub fn new(dim: usize, apply: F) -> Self {
        Self { dim, apply }
    }
}

impl<F: Fn(&[f64], &mut [f64])> Operator for MatrixFree<F> {
    fn dim(&self) -> usize {
        self.dim
    }

    fn apply(&self, vector: &[f64], product: &mut [f64]) {
        (self.apply)(vector, product);
    }
}

impl<F> std::fmt::Debug for MatrixFree<F> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("MatrixFree").field("dim", &self.dim).finish_non_exhaustive()
    }
}

pub(crate) struct Identity(pub(crate) usize);

impl Operator for Identity {
    fn dim(&self) -> usize {
        self.0
    }

    fn apply(&self, vector: &[f64], product: &mut [f64]) {
        product.copy_from_slice(vector);
    }
}

/// Estimates the operator's norm from below, from one product; `thorough` spends a second, which also tests symmetry.
pub(crate) fn probe(
    operator: &dyn Operator,
    argument: &'static str,
    thorough: bool,
    [start, once, twice]: &mut [Vec<f64>; 3],
) -> Result<f64, Error> {
    let n = operator.dim();
    randomize(0x5eed, n, start);
    normalize(start);
    let multiply = |vector: &[f64], product: &mut Vec<f64>| {
        product.resize(n, 0.0);
        operator.apply(vector, product);
        if all_finite(product) { Ok(()) } else { check_finite(argument, product) }
    };
    multiply(start, once)?;
    let first = normalize(once);
    if !thorough || first == 0.0 {
        return Ok(first);
    }
    multiply(once, twice)?;
    let (size, mirrored) = (first.max(norm(twice)), dot(start, twice));
    // Loose enough for products that come from differences.
    if (first - mirrored).abs() > 1e-3 * size {
        let evidence = format!("u'Av is {first:e} but v'Au is {mirrored:e}, for two test vectors");
        return Err(Error::Unsymmetric { argument, evidence });
    }
    Ok(size)
}

/// Writes all entries of the operator to `out`, from its storage or else from one product for each column.
pub(crate) fn write_dense(operator: &dyn Operator, out: &mut [f64]) {
    let n = operator.dim();
    match operator.as_matrix() {
        Some(matrix) => {
            out.fill(0.0);
            matrix.for_each_entry(|i, j, value| out[i * n + j] = value);
        }
        None => {
            let mut unit = vec![0.0; n];
            for j in 0..n {
                unit[j] = 1.0;
                operator.apply(&unit, &mut out[j * n..][..n]);
                unit[j] = 0.0;
                for i in 0..j {
                    out[j * n + i] = out[j * n + i].midpoint(out[i * n + j]);
                    out[i * n + j] = out[j * n + i];
                }
            }
        }
    }
}
