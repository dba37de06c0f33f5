//! A subproblem at unit size, as the methods see it.

use std::borrow::Cow;
use std::cell::{Cell, OnceCell, RefCell};

use nalgebra::DMatrix;

use super::{Function, Matrix};
use crate::error::{Error, check_finite};
use crate::linalg::vector::{all_finite, assign, axpy, ldexp, ldexp_all, scale};
use crate::linalg::whitening::Whitening;
use crate::linalg::{MatrixFree, Operator, SymmetricMatrix, probe, write_dense};
use crate::subproblem::Request;

/// The most variables for which a problem is copied into dense matrices.
pub(crate) const DENSE_LIMIT: usize = 2000;

/// Minimize `x'Ax/2 + a'x` with `lower ≤ x'Bx/2 + b'x ≤ upper`, where the larger of `‖A‖` and `‖a‖` is near one.
///
/// An ellipsoid has become a ball. The radius is near one, too, unless only it has changed since the last solve, or it
/// dwarfs the Newton step; it is always within `2^±330`.
pub(crate) struct ScaledProblem<'a> {
    pub(crate) hessian: ScaledOperator<'a>,
    pub(crate) gradient: &'a [f64],
    pub(crate) constraint_hessian: ScaledOperator<'a>,
    pub(crate) constraint_gradient: &'a [f64],
    pub(crate) gradient_norm: f64,
    pub(crate) constraint_gradient_norm: f64,
    pub(crate) lower: f64,
    pub(crate) upper: f64,
    /// Set for a ball or sphere. Then `B = I`, `b = 0` and `upper = radius²/2`.
    pub(crate) radius: Option<f64>,
    /// Its warm start and preconditioner are in the user's variables: use the methods of the same names here.
    pub(crate) request: Request<'a>,
    pub(super) point_exponent: i32,
    /// With the power of two that scales it.
    pub(super) user_gradient: (&'a [f64], i32),
    pub(super) unwhitened_gradient: OnceCell<Vec<f64>>,
    pub(super) multiplier_exponent: i32,
    pub(super) factorizations: Cell<u64>,
}

impl<'a> ScaledProblem<'a> {
    pub(crate) fn dim(&self) -> usize {
        self.gradient.len()
    }

    pub(crate) fn is_sphere(&self) -> bool {
        self.radius.is_some() && self.lower == self.upper
    }

    /// Whether the constraint keeps a linear function between two bounds. The usual conditions then need not hold.
    pub(crate) fn is_slab(&self) -> bool {
        let linear = self.constraint_hessian.norm == 0.0 && self.constraint_gradient_norm > 0.0;
        linear && self.lower.is_finite() && self.upper.is_finite()
    }

    /// Whether an ellipsoid has been turned into the ball.
    pub(crate) fn is_whitened(&self) -> bool {
        self.hessian.whitening.is_some()
    }

    /// The factor by which that magnifies rounding.
    pub(super) fn whitening_error(&self) -> f64 {
        self.hessian.whitening.zip(self.hessian.metric).map_or(1.0, |(whitening, metric)| whitening.condition(metric))
    }

    /// The bound that a multiplier's sign names, if it exists.
    pub(crate) fn bound_of(&self, multiplier: f64) -> Option<f64> {
        Some(if multiplier > 0.0 { self.upper } else { self.lower })
            .filter(|bound| multiplier != 0.0 && bound.is_finite())
    }

    /// The radius, or the error that `solver` takes nothing but a ball, an ellipsoid or their surface.
    pub(crate) fn radius_for(&self, solver: &'static str) -> Result<f64, Error> {
        let assumption = "a trust region, with a metric that can be factorized";
        self.radius.ok_or(Error::Assumption { solver, assumption, alternative: "auto" })
    }

    pub(crate) fn check_dense_limit(&self) -> Result<(), Error> {
        let (what, remedy) = ("variables for a dense solver", "use `subspace`, or `gltr` for a trust region");
        let (size, limit) = (self.dim(), DENSE_LIMIT);
        if size <= limit { Ok(()) } else { Err(Error::TooLarge { what, size, limit, remedy }) }
    }

    /// Whether to stop iterating: the requested budget of products, or else `default`, is spent, or a product failed.
    pub(crate) fn is_spent(&self, default: u64) -> bool {
        self.hessian.products() >= self.request.max_products().unwrap_or(default) || self.check_products().is_err()
    }

    /// A default budget for Krylov methods.
    pub(crate) fn krylov_budget(&self) -> u64 {
        (2000 + 20 * self.dim() as u64).min(50_000)
    }

    /// The multiplications that a factorization may take, for a few of them to cost no more than that budget.
    pub(crate) fn affordable_cost(&self) -> f64 {
        let product =
            |operator: &ScaledOperator<'_>| operator.stored().map_or(self.dim(), SymmetricMatrix::product_cost);
        self.krylov_budget() as f64 * (product(&self.hessian) + product(&self.constraint_hessian)) as f64
    }

    /// The error for the first product that was not finite, or for a deadline that has passed.
    pub(crate) fn check_products(&self) -> Result<(), Error> {
        self.hessian.check().and(self.constraint_hessian.check()).and(self.request.check_deadline())
    }

    pub(crate) fn count_factorizations(&self, count: u64) {
        self.factorizations.set(self.factorizations.get() + count);
    }

    /// The size of `A + λB`.
    pub(crate) fn pencil_norm(&self, multiplier: f64) -> f64 {
        self.hessian.norm + multiplier.abs() * self.constraint_hessian.norm
    }

    /// The relative error that rounding leaves in a product or a factorization.
    pub(crate) fn rounding(&self) -> f64 {
        f64::EPSILON * (64.0 + 8.0 * (self.dim() as f64).sqrt())
    }

    /// `product ← (weight·A + multiplier·B)·vector`
    pub(crate) fn apply_pencil(&self, weight: f64, multiplier: f64, vector: &[f64], product: &mut [f64]) {
        if weight == 0.0 {
            product.fill(0.0);
        } else {
            self.hessian.apply_weighted(weight, vector, product);
        }
        if self.radius.is_some() {
            axpy(multiplier, vector, product);
        } else if multiplier != 0.0 {
            let mut other = self.constraint_hessian.buffers.product.borrow_mut();
            other.resize(vector.len(), 0.0);
            self.constraint_hessian.apply(vector, &mut other);
            axpy(multiplier, &other, product);
        }
    }

    /// A seed that differs for each `purpose`, so that runs which must be independent are.
    pub(crate) fn seed(&self, purpose: u64) -> u64 {
        fastrand::Rng::with_seed(self.request.seed()).u64(..) ^ purpose.wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }

    /// A point of the user's problem, in these variables.
    pub(crate) fn point_from_user(&self, x: &[f64]) -> Vec<f64> {
        let mut point = x.to_vec();
        ldexp_all(&mut point, -self.point_exponent);
        if let Some(whitening) = self.hessian.whitening {
            whitening.point_to_ball(&mut point, &mut Vec::new());
        }
        point
    }

    /// Takes a point back to the user's variables.
    pub(crate) fn point_to_user(&self, x: &mut [f64]) {
        if let Some(whitening) = self.hessian.whitening {
            whitening.point_from_ball(x, &mut self.hessian.buffers.spare.borrow_mut());
        }
        ldexp_all(x, self.point_exponent);
    }

    pub(crate) fn multiplier_from_user(&self, multiplier: f64) -> f64 {
        ldexp(multiplier, -self.multiplier_exponent)
    }

    pub(crate) fn multiplier_to_user(&self, multiplier: f64) -> f64 {
        ldexp(multiplier, self.multiplier_exponent)
    }

    pub(crate) fn warm_start(&self) -> Option<Vec<f64>> {
        self.request.warm_start().map(|x| self.point_from_user(x))
    }

    /// Applies the requested preconditioner, if there is one, up to a constant factor.
    pub(crate) fn precondition(&self, residual: &mut [f64], scratch: &mut Vec<f64>) -> Result<(), Error> {
        let Some(preconditioner) = self.request.preconditioner() else { return Ok(()) };
        let whitening = self.hessian.whitening;
        whitening.inspect(|whitening| whitening.gradient_from_ball(residual, scratch));
        assign(residual, scratch);
        preconditioner.apply(scratch, residual);
        check_finite("preconditioner", residual)?;
        whitening.inspect(|whitening| whitening.point_to_ball(residual, scratch));
        Ok(())
    }

    /// A point in the variables of [`functions`](Self::functions), in which an ellipsoid is still one.
    pub(crate) fn unwhitened<'x>(&self, x: &'x [f64]) -> Cow<'x, [f64]> {
        let mut point = Cow::Borrowed(x);
        self.hessian.whitening.inspect(|whitening| whitening.point_from_ball(point.to_mut(), &mut Vec::new()));
        point
    }

    /// The way back.
    pub(crate) fn whiten(&self, x: &mut [f64]) {
        self.hessian.whitening.inspect(|whitening| whitening.point_to_ball(x, &mut Vec::new()));
    }

    /// The objective and the constraint, with the user's own entries but for powers of two. A matrix-free operator is
    /// copied, if it has at most `copy_limit` variables; else it stays one, in the ball's variables.
    pub(crate) fn functions(&self, copy_limit: usize) -> [Function<'_>; 2] {
        [self.objective(copy_limit), self.constraint(copy_limit)]
    }

    pub(crate) fn objective(&self, copy_limit: usize) -> Function<'_> {
        let (matrix, (gradient, exponent)) = (self.hessian.entries(copy_limit), self.user_gradient);
        if !self.is_whitened() || matches!(matrix, Matrix::Free(_)) {
            return Function { matrix, vector: self.gradient };
        }
        let vector = self.unwhitened_gradient.get_or_init(|| gradient.iter().map(|&a| ldexp(a, exponent)).collect());
        Function { matrix, vector }
    }

    pub(crate) fn constraint(&self, copy_limit: usize) -> Function<'_> {
        let matrix = match self.hessian.whitening.zip(self.hessian.metric) {
            Some((whitening, metric)) => Matrix::Stored(whitening.weight(), metric),
            None if self.radius.is_some() => Matrix::Identity,
            None => self.constraint_hessian.entries(copy_limit),
        };
        Function { matrix, vector: self.constraint_gradient }
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Buffers {
    input: RefCell<Vec<f64>>,
    spare: RefCell<Vec<f64>>,
    product: RefCell<Vec<f64>>,
}

/// A user's operator in the variables and units of a [`ScaledProblem`]. It counts its products.
///
/// A product that is not finite is recorded and replaced by zero, so that methods never meet NaN.
pub(crate) struct ScaledOperator<'a> {
    /// An upper bound on the norm for a stored matrix without a metric, and else an estimate from below.
    pub(crate) norm: f64,
    pub(super) factor: f64,
    pub(super) source: &'a dyn Operator,
    pub(super) whitening: Option<&'a Whitening>,
    pub(crate) metric: Option<&'a SymmetricMatrix>,
    argument: &'static str,
    buffers: &'a Buffers,
    products: Cell<u64>,
    failure: Cell<Option<(usize, f64)>>,
    copy: OnceCell<Option<SymmetricMatrix>>,
}

impl<'a> ScaledOperator<'a> {
    pub(super) fn new(argument: &'static str, source: &'a dyn Operator, buffers: &'a Buffers) -> Self {
        let (products, failure, copy) = Default::default();
        Self {
            norm: 1.0,
            factor: 1.0,
            source,
            whitening: None,
            metric: None,
            argument,
            buffers,
            products,
            failure,
            copy,
        }
    }

    pub(crate) fn products(&self) -> u64 {
        self.products.get()
    }

    /// The user's matrix, where its entries are stored. It is neither scaled nor whitened.
    pub(crate) fn stored(&self) -> Option<&'a SymmetricMatrix> {
        self.source.as_matrix().filter(|matrix| matrix.dim() == self.source.dim())
    }

    /// The stored matrix, if it differs from this operator only by the factor.
    pub(crate) fn plain(&self) -> Option<&'a SymmetricMatrix> {
        self.stored().filter(|_| self.whitening.is_none())
    }

    fn entries(&self, copy_limit: usize) -> Matrix<'_> {
        let recorded = MatrixFree::new(self.dim(), |vector, product| {
            self.products.set(self.products.get() + 1);
            self.source.apply(vector, product);
            self.record_failure(product);
        });
        let copy = || match self.copy.get() {
            None if self.dim() > copy_limit => None,
            _ => self.copy.get_or_init(|| SymmetricMatrix::from_operator(&recorded).ok()).as_ref(),
        };
        self.stored().or_else(copy).map_or(Matrix::Free(self), |matrix| Matrix::Stored(self.factor, matrix))
    }

    fn record_failure(&self, product: &mut [f64]) {
        if !all_finite(product) {
            self.failure.set(product.iter().copied().enumerate().find(|entry| !entry.1.is_finite()));
            product.fill(0.0);
        }
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        let remedy = "its product with a finite vector must be finite";
        self.failure
            .get()
            .map_or(Ok(()), |(index, value)| Err(Error::NotFinite { argument: self.argument, index, value, remedy }))
    }

    /// Sets `norm` for a factor of one.
    pub(super) fn measure(&mut self, thorough: bool, scratch: &mut [Vec<f64>; 3]) -> Result<(), Error> {
        self.norm = match self.plain() {
            Some(matrix) => matrix.norm(),
            // Its largest entry saves a product, which takes two projections.
            None if let Some(reduced) = self.source.as_reduced().filter(|reduced| reduced.size() > 0.0) => {
                reduced.size()
            }
            None => match probe(self, self.argument, thorough, scratch) {
                // The rounding of an ill-conditioned metric is no fault of the operator's.
                Err(Error::Unsymmetric { .. }) if self.whitening.is_some() => {
                    probe(self.source, self.argument, true, scratch)?;
                    probe(self, self.argument, false, scratch)?
                }
                outcome => outcome?,
            },
        };
        self.check()
    }

    fn apply_weighted(&self, weight: f64, vector: &[f64], product: &mut [f64]) {
        self.products.set(self.products.get() + 1);
        if let Some(matrix) = self.plain() {
            return matrix.multiply(weight * self.factor, [vector], [product], &mut Vec::new());
        }
        if self.failure.get().is_some() || !all_finite(vector) {
            return product.fill(0.0);
        }
        if let Some(whitening) = self.whitening {
            let (mut input, mut spare) = (self.buffers.input.borrow_mut(), self.buffers.spare.borrow_mut());
            assign(vector, &mut input);
            whitening.point_from_ball(&mut input, &mut spare);
            self.source.apply(&input, product);
            whitening.gradient_to_ball(product, &mut spare);
        } else {
            self.source.apply(vector, product);
        }
        self.record_failure(product);
        scale(weight * self.factor, product);
    }

    /// Two products, in one sweep over a stored matrix.
    pub(crate) fn apply_pair(&self, vectors: [&[f64]; 2], products: [&mut [f64]; 2]) {
        if let Some(matrix) = self.plain() {
            self.products.set(self.products.get() + 2);
            matrix.multiply(self.factor, vectors, products, &mut self.buffers.spare.borrow_mut());
        } else {
            vectors.into_iter().zip(products).for_each(|(vector, product)| self.apply(vector, product));
        }
    }

    pub(crate) fn to_dense(&self) -> DMatrix<f64> {
        let mut dense = DMatrix::zeros(self.dim(), self.dim());
        match self.plain() {
            Some(matrix) => {
                write_dense(matrix, dense.as_mut_slice());
                dense *= self.factor;
            }
            None => write_dense(self, dense.as_mut_slice()),
        }
        dense
    }
}

impl Operator for ScaledOperator<'_> {
    fn dim(&self) -> usize {
        self.source.dim()
    }

    fn apply(&self, vector: &[f64], product: &mut [f64]) {
        self.apply_weighted(1.0, vector, product);
    }
}
