//! Users' vectors.

use nalgebra::allocator::Allocator;
use nalgebra::{DefaultAllocator, Dim, OVector};

/// A vector of `f64`: `Vec`, an array, an nalgebra column, or with the feature `ndarray` an `Array1`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a vector that trustopt knows",
    note = "use `Vec<f64>`, `[f64; N]`, an nalgebra column vector, or (feature `ndarray`) `Array1<f64>`",
    note = "if it is one of these, take nalgebra from `trustopt::nalgebra`, so that the versions match"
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
