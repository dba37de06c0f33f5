//! What users' functions may return.

use std::any::Any;
use std::sync::Arc;

use nalgebra::DMatrix;
use sprs::CsMat;

use super::Vector;
use super::source::{AnyError, Ask, ClosureError, Fault, Jacobian, Seal, Symmetric};
use super::squares::{Form, Sensitivity};
use crate::error::check_size;
use crate::linalg::rectangular::Rectangular;
use crate::linalg::{Operator, SymmetricMatrix};

/// What a cost closure returns: `f64`, a pair of cost and gradient, or a `Result` of either.
#[diagnostic::on_unimplemented(
    message = "a cost cannot be `{Self}`",
    note = "return `f64`, `(f64, gradient)`, or a `Result` of either whose error is `Send + Sync`"
)]
pub trait CostValue {
    #[doc(hidden)]
    const WITH_GRADIENT: bool = false;

    #[doc(hidden)]
    fn store(self, gradient: Ask<'_>) -> Result<f64, Fault>;
}

/// What a gradient or constraint closure returns: a [`Vector`], or a `Result` of one.
#[diagnostic::on_unimplemented(
    message = "a gradient or the constraints' values cannot be `{Self}`, or its crate's version does not match",
    note = "return `Vec<f64>`, `[f64; N]`, an nalgebra column vector, or a `Result` of one",
    note = "if it is one of these, match the version: nalgebra 0.34, or trustopt's feature `nalgebra-0-33`, `ndarray-0-16` or `ndarray` (0.17)"
)]
pub trait VectorValue {
    #[doc(hidden)]
    fn store(self, ask: Ask<'_>) -> Result<(), Fault>;
}

/// What a product closure returns: `()`, or a `Result` of it.
#[diagnostic::on_unimplemented(
    message = "a product closure cannot return `{Self}`",
    note = "write the product to its last argument"
)]
pub trait ProductValue {
    #[doc(hidden)]
    fn store(self, seal: Seal) -> Result<(), Fault>;
}

/// A Hessian or metric: nested `Vec`s or arrays, an nalgebra or ndarray matrix, an [`sprs::CsMat`] (whole or one
/// triangle), a [`SymmetricMatrix`], a [`HessianProduct`], or a `Result` of one.
#[diagnostic::on_unimplemented(
    message = "a Hessian cannot be `{Self}`, or its crate's version does not match",
    note = "use `Vec<Vec<f64>>`, `[[f64; N]; N]`, an nalgebra matrix, `sprs::CsMat<f64>` or `trustopt::model::HessianProduct`",
    note = "if it is one of these, match the version: nalgebra 0.34, sprs 0.11, or trustopt's feature `nalgebra-0-33`, `ndarray-0-16` or `ndarray` (0.17)"
)]
pub trait HessianValue {
    #[doc(hidden)]
    fn store(self, place: &mut Symmetric) -> Result<(), Fault>;
}

/// A Jacobian, with one row for each constraint or residual: nested `Vec`s or arrays, an nalgebra or ndarray matrix, an
/// [`sprs::CsMat`], or a `Result` of one.
#[diagnostic::on_unimplemented(
    message = "a Jacobian cannot be `{Self}`, or its crate's version does not match",
    note = "use `Vec<Vec<f64>>`, `[[f64; N]; M]`, an nalgebra matrix or `sprs::CsMat<f64>`, with a row for each constraint",
    note = "if it is one of these, match the version: nalgebra 0.34, sprs 0.11, or trustopt's feature `nalgebra-0-33`, `ndarray-0-16` or `ndarray` (0.17)"
)]
pub trait JacobianValue {
    #[doc(hidden)]
    fn store(self, place: &mut Jacobian) -> Result<(), Fault>;

    #[doc(hidden)]
    fn store_of_residuals(self, place: &mut Sensitivity) -> Result<(), Fault>
    where
        Self: Sized,
    {
        let mut rows = Jacobian::default();
        self.store(&mut rows).map(|()| *place = Sensitivity::Given(rows.0.into()))
    }
}

/// A Hessian known only by its products, for argmin's `Hessian` trait to return.
///
/// ```
/// use trustopt::argmin::core::{Error, Hessian};
/// use trustopt::model::HessianProduct;
///
/// struct Quartic;
///
/// impl Hessian for Quartic {
///     type Param = Vec<f64>;
///     type Hessian = HessianProduct;
///
///     fn hessian(&self, x: &Vec<f64>) -> Result<HessianProduct, Error> {
///         let x = x.clone();
///         Ok(HessianProduct::new(move |v, out| (0..x.len()).for_each(|i| out[i] = 12.0 * x[i] * x[i] * v[i])))
///     }
/// }
/// ```
#[derive(Clone)]
pub struct HessianProduct(Arc<Product>);

type Product = dyn Fn(&[f64], &mut [f64]) + Send + Sync;

impl HessianProduct {
    /// `apply(vector, product)` must overwrite `product`.
    pub fn new(apply: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'static) -> Self {
        Self(Arc::new(apply))
    }

    pub(crate) fn apply(&self, vector: &[f64], product: &mut [f64]) {
        (self.0)(vector, product);
    }
}

impl std::fmt::Debug for HessianProduct {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("HessianProduct").finish_non_exhaustive()
    }
}

impl Symmetric {
    fn stage(&mut self) -> (&mut SymmetricMatrix, &mut Vec<f64>) {
        self.staged = true;
        (&mut self.matrix, &mut self.staging)
    }

    pub(crate) fn stored(&self) -> Option<&SymmetricMatrix> {
        self.product.is_none().then_some(&self.matrix)
    }

    pub(crate) fn apply(&self, vector: &[f64], product: &mut [f64]) {
        match &self.product {
            Some(operator) => operator.apply(vector, product),
            None => self.matrix.apply(vector, product),
        }
    }
}

fn passed_on<T>(result: Result<T, impl Into<AnyError>>) -> Result<T, Fault> {
    result.map_err(|error| ClosureError(error.into()).into())
}

impl CostValue for f64 {
    fn store(self, _: Ask<'_>) -> Result<f64, Fault> {
        Ok(self)
    }
}

impl<V: Vector> CostValue for (f64, V) {
    const WITH_GRADIENT: bool = true;

    fn store(self, gradient: Ask<'_>) -> Result<f64, Fault> {
        self.1.store(gradient).map(|()| self.0)
    }
}

impl<T: CostValue, E: Into<AnyError>> CostValue for Result<T, E> {
    const WITH_GRADIENT: bool = T::WITH_GRADIENT;

    fn store(self, gradient: Ask<'_>) -> Result<f64, Fault> {
        passed_on(self)?.store(gradient)
    }
}

impl<V: Vector> VectorValue for V {
    fn store(self, ask: Ask<'_>) -> Result<(), Fault> {
        if let Ask::Gradient(out) | Ask::Constraints(out) | Ask::Residuals(out) = ask {
            out.clear();
            out.extend(self.entries());
        }
        Ok(())
    }
}

impl<T: VectorValue, E: Into<AnyError>> VectorValue for Result<T, E> {
    fn store(self, ask: Ask<'_>) -> Result<(), Fault> {
        passed_on(self)?.store(ask)
    }
}

impl ProductValue for () {
    fn store(self, _: Seal) -> Result<(), Fault> {
        Ok(())
    }
}

impl<E: Into<AnyError>> ProductValue for Result<(), E> {
    fn store(self, _: Seal) -> Result<(), Fault> {
        passed_on(self)
    }
}

impl<T: HessianValue, E: Into<AnyError>> HessianValue for Result<T, E> {
    fn store(self, place: &mut Symmetric) -> Result<(), Fault> {
        passed_on(self)?.store(place)
    }
}

impl<T: JacobianValue, E: Into<AnyError>> JacobianValue for Result<T, E> {
    fn store(self, place: &mut Jacobian) -> Result<(), Fault> {
        passed_on(self)?.store(place)
    }

    fn store_of_residuals(self, place: &mut Sensitivity) -> Result<(), Fault> {
        passed_on(self)?.store_of_residuals(place)
    }
}

impl HessianValue for HessianProduct {
    fn store(self, place: &mut Symmetric) -> Result<(), Fault> {
        place.product = Some(self);
        Ok(())
    }
}

impl HessianValue for SymmetricMatrix {
    fn store(self, place: &mut Symmetric) -> Result<(), Fault> {
        place.matrix = self;
        Ok(())
    }
}

impl HessianValue for CsMat<f64> {
    fn store(self, place: &mut Symmetric) -> Result<(), Fault> {
        SymmetricMatrix::try_from(&self)?.store(place)
    }
}

impl JacobianValue for CsMat<f64> {
    fn store(self, place: &mut Jacobian) -> Result<(), Fault> {
        place.0 = Rectangular::Sparse(self.into_csr());
        Ok(())
    }
}

macro_rules! nested_rows {
    ($([$($generics:tt)*] $rows:ty;)*) => {$(
        impl<$($generics)*> HessianValue for $rows {
            fn store(self, place: &mut Symmetric) -> Result<(), Fault> {
                let (matrix, staging) = place.stage();
                Ok(matrix.assign_rows(self.iter().map(|row| &row[..]), staging)?)
            }
        }

        impl<$($generics)*> JacobianValue for $rows {
            fn store(self, place: &mut Jacobian) -> Result<(), Fault> {
                place.0 = Rectangular::from_rows(self.iter().map(|row| &row[..]))?;
                Ok(())
            }
        }
    )*};
}

nested_rows! {
    [] Vec<Vec<f64>>;
    [const M: usize, const N: usize] [[f64; N]; M];
}

/// The matrices of one version of nalgebra.
macro_rules! nalgebra_matrices {
    ($nalgebra:ident) => {
        const _: () = {
            use $nalgebra::allocator::Allocator;
            use $nalgebra::{DefaultAllocator, Dim, Dyn, OMatrix, VecStorage};

            impl<R: Dim, C: Dim> HessianValue for OMatrix<f64, R, C>
            where
                DefaultAllocator: Allocator<R, C, Buffer<f64>: 'static>,
            {
                fn store(self, place: &mut Symmetric) -> Result<(), Fault> {
                    check_size("matrix", self.ncols(), self.nrows())?;
                    let n = self.nrows();
                    // Storage on the heap is taken over, not copied.
                    let mut storage = self.data;
                    match (&mut storage as &mut dyn Any).downcast_mut::<VecStorage<f64, Dyn, Dyn>>() {
                        Some(heap) => {
                            place.staging = std::mem::replace(heap, $nalgebra::DMatrix::zeros(0, 0).data).into();
                            place.matrix.adopt_dense(n, &mut place.staging)?;
                        }
                        None => {
                            let (matrix, staging) = place.stage();
                            matrix.assign_dense(n, staging, |entries| {
                                entries.extend(OMatrix::<f64, R, C>::from_data(storage).iter())
                            })?;
                        }
                    }
                    Ok(())
                }
            }

            impl<R: Dim, C: Dim> JacobianValue for OMatrix<f64, R, C>
            where
                DefaultAllocator: Allocator<R, C>,
            {
                fn store(self, place: &mut Jacobian) -> Result<(), Fault> {
                    place.0 = Rectangular::Dense(DMatrix::from_fn(self.ncols(), self.nrows(), |j, i| self[(i, j)]));
                    Ok(())
                }

                fn store_of_residuals(self, place: &mut Sensitivity) -> Result<(), Fault> {
                    let ((rows, columns), mut storage) = (self.shape(), self.data);
                    let entries = match (&mut storage as &mut dyn Any).downcast_mut::<VecStorage<f64, Dyn, Dyn>>() {
                        Some(heap) => std::mem::replace(heap, $nalgebra::DMatrix::zeros(0, 0).data).into(),
                        None => OMatrix::<f64, R, C>::from_data(storage).iter().copied().collect(),
                    };
                    *place = Sensitivity::Given(Form::Dense(DMatrix::from_vec(rows, columns, entries)));
                    Ok(())
                }
            }
        };
    };
}

nalgebra_matrices!(nalgebra);
#[cfg(feature = "nalgebra-0-33")]
nalgebra_matrices!(nalgebra_0_33);

#[cfg(any(feature = "ndarray", feature = "ndarray-0-16"))]
macro_rules! ndarray_matrices {
    ($ndarray:ident) => {
        impl HessianValue for $ndarray::Array2<f64> {
            fn store(self, place: &mut Symmetric) -> Result<(), Fault> {
                check_size("matrix", self.ncols(), self.nrows())?;
                let (matrix, staging) = place.stage();
                Ok(matrix.assign_dense(self.nrows(), staging, |entries| entries.extend(self.iter()))?)
            }
        }

        impl JacobianValue for $ndarray::Array2<f64> {
            fn store(self, place: &mut Jacobian) -> Result<(), Fault> {
                place.0 = Rectangular::Dense(DMatrix::from_fn(self.ncols(), self.nrows(), |j, i| self[(i, j)]));
                Ok(())
            }
        }
    };
}

#[cfg(feature = "ndarray")]
ndarray_matrices!(ndarray);
#[cfg(feature = "ndarray-0-16")]
ndarray_matrices!(ndarray_0_16);
