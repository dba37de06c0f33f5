//! Users' vectors.

use nalgebra::allocator::Allocator;
use nalgebra::{DefaultAllocator, Dim, OVector};

/// A vector of `f64`: `Vec`, an array, an nalgebra column, or an ndarray `Array1`. The [features](crate) choose their versions.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a vector that trustopt knows, or its crate's version does not match",
    note = "trustopt takes `Vec<f64>`, `[f64; N]` and the columns of nalgebra 0.34",
    note = "for other versions, turn on its feature `nalgebra-0-33`, `ndarray-0-16` or `ndarray` (0.17)"
)]
pub trait Vector: Clone {
    /// What closures are handed: a slice for `Vec` and arrays, and else the type itself.
    type View: ?Sized;

    /// The vector as closures see it.
    fn view(&self) -> &Self::View;

    /// The entries, in order.
    fn entries(&self) -> impl Iterator<Item = f64>;

    /// Overwrites the entries. There are as many `values` as entries.
    fn set_entries(&mut self, values: &[f64]);
}

macro_rules! vector {
    ($([$($generics:tt)*] $vector:ty => $view:ty $(where [$($bound:tt)*])?;)*) => {$(
        impl<$($generics)*> Vector for $vector $(where $($bound)*)? {
            type View = $view;

            fn view(&self) -> &Self::View {
                self
            }

            fn entries(&self) -> impl Iterator<Item = f64> {
                self.iter().copied()
            }

            fn set_entries(&mut self, values: &[f64]) {
                self.iter_mut().zip(values).for_each(|(entry, value)| *entry = *value);
            }
        }
    )*};
}

vector! {
    [] Vec<f64> => [f64];
    [const N: usize] [f64; N] => [f64];
    [D: Dim] OVector<f64, D> => Self where [DefaultAllocator: Allocator<D>];
}

#[cfg(feature = "ndarray")]
vector! {
    [] ndarray::Array1<f64> => Self;
}

#[cfg(feature = "ndarray-0-16")]
vector! {
    [] ndarray_0_16::Array1<f64> => Self;
}

#[cfg(feature = "nalgebra-0-33")]
vector! {
    [D: nalgebra_0_33::Dim] nalgebra_0_33::OVector<f64, D> => Self
        where [nalgebra_0_33::DefaultAllocator: nalgebra_0_33::allocator::Allocator<D>];
}
