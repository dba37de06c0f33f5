//! The statement of a subproblem.

use std::ops::{Bound, RangeBounds};

use crate::error::{Error, check_finite, check_positive, check_size};
use crate::linalg::Operator;
use crate::linalg::vector::{dot, norm};

/// Minimize `x'Ax/2 + a'x` under one quadratic constraint. It borrows its data, which a solver checks.
///
/// A ball, ellipsoid or sphere of radius Δ is the general constraint with `B` the metric, `b = 0` and the bound `Δ²/2`.
/// The multiplier λ satisfies `(A + λB)x = −(a + λb)`; it is positive on the upper bound and negative on the lower.
///
/// ```
/// use trustopt::linalg::SymmetricMatrix;
/// use trustopt::subproblem::{Auto, Subproblem, SubproblemSolver};
///
/// // The point nearest to the origin with xy = 2.
/// let distance = SymmetricMatrix::from_diagonal(&[2.0, 2.0])?;
/// let product = SymmetricMatrix::from_rows(&[[0.0, 1.0], [1.0, 0.0]])?;
/// let problem = Subproblem::general(&distance, &[0.0; 2], &product, &[0.0; 2], 2.0..=2.0);
/// assert!((Auto::new().solve(&problem)?.value() - 4.0).abs() < 1e-12);
/// # Ok::<(), trustopt::Error>(())
/// ```
#[derive(Debug, Clone, Copy)]
pub struct Subproblem<'a> {
    hessian: &'a dyn Operator,
    gradient: &'a [f64],
    pub(super) constraint: Constraint<'a>,
    scales: Option<&'a [f64]>,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Constraint<'a> {
    Region { radius: f64, metric: Option<&'a dyn Operator>, surface: bool },
    General { hessian: &'a dyn Operator, gradient: &'a [f64], lower: f64, upper: f64 },
}

impl<'a> Subproblem<'a> {
    /// Subject to `‖x‖ ≤ radius`.
    pub fn ball(hessian: &'a dyn Operator, gradient: &'a [f64], radius: f64) -> Self {
        Self {
            hessian,
            gradient,
            scales: None,
            constraint: Constraint::Region { radius, metric: None, surface: false },
        }
    }

    /// Subject to `‖x‖ = radius`.
    pub fn sphere(hessian: &'a dyn Operator, gradient: &'a [f64], radius: f64) -> Self {
        Self { hessian, gradient, scales: None, constraint: Constraint::Region { radius, metric: None, surface: true } }
    }

    /// Subject to `√(x'Mx) ≤ radius`, with a positive definite metric `M`.
    pub fn ellipsoid(hessian: &'a dyn Operator, gradient: &'a [f64], metric: &'a dyn Operator, radius: f64) -> Self {
        Self {
            hessian,
            gradient,
            scales: None,
            constraint: Constraint::Region { radius, metric: Some(metric), surface: false },
        }
    }

    /// Subject to `√(x'Mx) = radius`, with a positive definite metric `M`.
    pub fn ellipsoid_surface(
        hessian: &'a dyn Operator,
        gradient: &'a [f64],
        metric: &'a dyn Operator,
        radius: f64,
    ) -> Self {
        Self {
            hessian,
            gradient,
            scales: None,
            constraint: Constraint::Region { radius, metric: Some(metric), surface: true },
        }
    }

    /// Subject to `x'Bx/2 + b'x` lying in `bounds`, with any symmetric `B`: `..=upper`, `lower..` or `lower..=upper`.
    ///
    /// Both ends belong to the range, however it is written.
    pub fn general(
        hessian: &'a dyn Operator,
        gradient: &'a [f64],
        constraint_hessian: &'a dyn Operator,
        constraint_gradient: &'a [f64],
        bounds: impl RangeBounds<f64>,
    ) -> Self {
        let end = |bound: Bound<&f64>, open: f64| match bound {
            Bound::Included(&value) | Bound::Excluded(&value) => value,
            Bound::Unbounded => open,
        };
        let (lower, upper) = (end(bounds.start_bound(), f64::NEG_INFINITY), end(bounds.end_bound(), f64::INFINITY));
        let constraint =
            Constraint::General { hessian: constraint_hessian, gradient: constraint_gradient, lower, upper };
        Self { hessian, gradient, scales: None, constraint }
    }

    /// Gives the typical size of each variable, in its own units. A factor of ten does not matter.
    ///
    /// Under a general constraint the solvers fit such scales to the matrices' entries. A large matrix-free operator
    /// shows none, so give them if its variables differ in size. If you know its diagonal `d`, use `1/√|dᵢ|`.
    /// A trust region does not use them: its metric sets the units.
    ///
    /// ```
    /// use trustopt::linalg::MatrixFree;
    /// use trustopt::subproblem::{Auto, Status, Subproblem, SubproblemSolver};
    ///
    /// // Every other variable is in nanometres.
    /// let scales: Vec<f64> = (0..3000).map(|i| if i % 2 == 0 { 1.0 } else { 1e9 }).collect();
    /// let square = MatrixFree::new(3000, |v, out| (0..3000).for_each(|i| out[i] = v[i] / scales[i].powi(2)));
    /// let (slope, zeros): (Vec<f64>, _) = (scales.iter().map(|scale| -1.0 / scale).collect(), vec![0.0; 3000]);
    /// let problem = Subproblem::general(&square, &slope, &square, &zeros, ..=375.0).with_scales(&scales);
    /// let solution = Auto::new().solve(&problem)?;
    /// assert!(solution.status() == Status::Optimal && (solution.x()[1] - 0.5e9).abs() < 10.0);
    /// # Ok::<(), trustopt::Error>(())
    /// ```
    #[must_use]
    pub fn with_scales(self, scales: &'a [f64]) -> Self {
        Self { scales: Some(scales), ..self }
    }

    /// The same problem with another `A`.
    #[cfg(feature = "compare")]
    pub(crate) fn with_hessian(self, hessian: &'a dyn Operator) -> Self {
        Self { hessian, ..self }
    }

    /// Whether only the surface of a ball or ellipsoid is feasible.
    #[cfg(feature = "compare")]
    pub(crate) fn is_surface(&self) -> bool {
        matches!(self.constraint, Constraint::Region { surface: true, .. })
    }

    /// See [`with_scales`](Self::with_scales).
    pub fn scales(&self) -> Option<&'a [f64]> {
        self.scales
    }

    /// The number of variables.
    pub fn dim(&self) -> usize {
        self.gradient.len()
    }

    /// `A`
    pub fn hessian(&self) -> &'a dyn Operator {
        self.hessian
    }

    /// `a`
    pub fn gradient(&self) -> &'a [f64] {
        self.gradient
    }

    /// The radius of a ball, ellipsoid or sphere; `None` for a general constraint.
    pub fn radius(&self) -> Option<f64> {
        match self.constraint {
            Constraint::Region { radius, .. } => Some(radius),
            Constraint::General { .. } => None,
        }
    }

    /// `B`, which for an ellipsoid is its metric; `None` stands for the identity.
    pub fn constraint_hessian(&self) -> Option<&'a dyn Operator> {
        match self.constraint {
            Constraint::Region { metric, .. } => metric,
            Constraint::General { hessian, .. } => Some(hessian),
        }
    }

    /// `b`; `None` stands for zero.
    pub fn constraint_gradient(&self) -> Option<&'a [f64]> {
        match self.constraint {
            Constraint::Region { .. } => None,
            Constraint::General { gradient, .. } => Some(gradient),
        }
    }

    /// The lower and upper bound on `x'Bx/2 + b'x`. A missing one is infinite.
    pub fn bounds(&self) -> (f64, f64) {
        match self.constraint {
            Constraint::Region { radius, surface, .. } => {
                let upper = radius * radius / 2.0;
                (if surface { upper } else { f64::NEG_INFINITY }, upper)
            }
            Constraint::General { lower, upper, .. } => (lower, upper),
        }
    }

    /// `x'Ax/2 + a'x`, from one product.
    pub fn value(&self, x: &[f64]) -> Result<f64, Error> {
        check_size("hessian", self.hessian.dim(), self.dim())?;
        Ok(dot(x, &self.product(self.hessian, x)?) / 2.0 + dot(self.gradient, x))
    }

    /// `√(x'Mx)`, the length that the radius bounds. With a general constraint it is the Euclidean length.
    pub fn length(&self, x: &[f64]) -> Result<f64, Error> {
        check_size("x", x.len(), self.dim())?;
        let Constraint::Region { metric: Some(metric), .. } = self.constraint else { return Ok(norm(x)) };
        check_size("metric", metric.dim(), self.dim())?;
        Ok(dot(x, &self.product(metric, x)?).max(0.0).sqrt())
    }

    fn product(&self, operator: &dyn Operator, x: &[f64]) -> Result<Vec<f64>, Error> {
        check_size("x", x.len(), self.dim())?;
        let mut product = vec![0.0; x.len()];
        operator.apply(x, &mut product);
        Ok(product)
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        let n = self.dim();
        if n == 0 {
            return Err(Error::invalid("gradient", "empty", "a problem needs at least one variable"));
        }
        check_size("gradient", n, self.hessian.dim())?;
        check_finite("gradient", self.gradient)?;
        if let Some(scales) = self.scales {
            check_size("scales", scales.len(), n)?;
            scales.iter().try_for_each(|&scale| check_positive("scales", scale))?;
        }
        match self.constraint {
            Constraint::Region { radius, metric, .. } => {
                check_size("metric", metric.map_or(n, Operator::dim), n)?;
                check_positive("radius", radius)
            }
            Constraint::General { hessian, gradient, lower, upper } => {
                check_size("constraint_hessian", hessian.dim(), n)?;
                check_size("constraint_gradient", gradient.len(), n)?;
                check_finite("constraint_gradient", gradient)?;
                if lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY {
                    return Ok(());
                }
                let remedy = "give numbers, with `lower` at most `upper`, and leave out a bound that does not apply";
                Err(Error::invalid("bounds", format!("{lower:?}..={upper:?}"), remedy))
            }
        }
    }
}
