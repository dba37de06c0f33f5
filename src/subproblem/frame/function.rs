//! A quadratic function evaluated entry by entry, so that neither its value nor its error depends on the units.

use crate::linalg::vector::{randomize, update};
use crate::linalg::wide::{self, Wide, wide};
use crate::linalg::{Operator, SymmetricMatrix};

/// The relative error to expect in each entry of a computed point or direction.
pub(crate) const BLUR: f64 = 1e-14;

/// The error of a matrix-free product, relative to the terms that it sums.
const PRODUCT_NOISE: f64 = 16.0 * f64::EPSILON;

/// The same for a sum of double-double numbers.
const WIDE_NOISE: f64 = PRODUCT_NOISE * f64::EPSILON;

#[derive(Clone, Copy)]
pub(crate) enum Matrix<'a> {
    Identity,
    /// With a factor that is a power of two.
    Stored(f64, &'a SymmetricMatrix),
    Free(&'a dyn Operator),
}

/// `x'Mx/2 + v'x`
#[derive(Clone, Copy)]
pub(crate) struct Function<'a> {
    pub(crate) matrix: Matrix<'a>,
    pub(crate) vector: &'a [f64],
}

/// A product or a slope, with the sum of the magnitudes of each entry's terms.
pub(crate) struct Sums {
    pub(crate) entries: Vec<Wide>,
    pub(crate) terms: Vec<f64>,
    /// The entries' error, relative to their terms.
    pub(crate) noise: f64,
}

impl Sums {
    /// `|entries|'|x|`: the most that the inner product changes, for a relative change of one in each entry of `x`.
    pub(crate) fn sensitivity(&self, x: &[f64]) -> f64 {
        self.entries.iter().zip(x).map(|(entry, x)| (entry.0 * x).abs()).sum()
    }

    /// The sum of the magnitudes of all terms of the inner product with `x`.
    pub(crate) fn size(&self, x: &[f64]) -> f64 {
        self.terms.iter().zip(x).map(|(terms, x)| terms * x.abs()).sum()
    }
}

/// A function at a point.
pub(crate) struct Expansion {
    pub(crate) value: Wide,

    pub(crate) slope: Sums,
}

impl Expansion {
    /// How far the value moves when each entry of `x` moves by the share `blur` of itself.
    pub(crate) fn spread(&self, x: &[f64], blur: f64) -> f64 {
        blur * (self.slope.sensitivity(x) + blur * self.slope.size(x))
    }
}

impl Function<'_> {
    pub(crate) fn has_entries(&self) -> bool {
        !matches!(self.matrix, Matrix::Free(_))
    }

    /// Visits the nonzero entries of both triangles. A matrix-free one has none.
    pub(crate) fn for_each_entry(&self, mut visit: impl FnMut(usize, usize, f64)) {
        match self.matrix {
            Matrix::Identity => (0..self.vector.len()).for_each(|i| visit(i, i, 1.0)),
            Matrix::Stored(factor, matrix) => matrix.for_each_entry(|i, j, entry| visit(i, j, factor * entry)),
            Matrix::Free(_) => {}
        }
    }

    /// `Mx`
    pub(crate) fn times(&self, x: &[f64]) -> Sums {
        let n = x.len();
        let (mut entries, mut terms) = (vec![Wide::ZERO; n], vec![0.0; n]);
        let Matrix::Free(operator) = self.matrix else {
            self.for_each_entry(|i, j, entry| {
                let term = wide(entry) * wide(x[j]);
                entries[i] += term;
                terms[i] += term.0.abs();
            });
            return Sums { entries, terms, noise: WIDE_NOISE };
        };
        // With random weights the terms no longer cancel, and so show their size.
        let (mut weighted, mut product) = (Vec::new(), vec![0.0; n]);
        randomize(0x7e23, n, &mut weighted);
        update(x, &mut weighted, |x, weight| 2.0 * weight * x);
        operator.apply(&weighted, &mut terms);
        operator.apply(x, &mut product);
        update(&product, &mut terms, |product, terms| product.abs() + terms.abs());
        Sums { entries: product.into_iter().map(wide).collect(), terms, noise: PRODUCT_NOISE }
    }

    pub(crate) fn at(&self, x: &[f64]) -> Expansion {
        let mut slope = self.times(x);
        let (square, mut linear) = (wide::dot(&slope.entries, x), Wide::ZERO);
        for (i, &entry) in self.vector.iter().enumerate() {
            linear += wide(entry) * wide(x[i]);
            slope.entries[i] += wide(entry);
            slope.terms[i] += entry.abs();
        }
        Expansion { value: square * wide(0.5) + linear, slope }
    }
}
