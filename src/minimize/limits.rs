//! The builder's calls for bounds and constraints.

use super::Minimize;
use super::closures::{Handler, Part};
use crate::error::Error;
use crate::method::Report;
use crate::model::source::{Ask, Declaration, Seal};
use crate::model::{
    Constraints, HessianValue, JacobianValue, LimitValue, Limits, LinearConstraints, ProductValue, Vector, VectorValue,
    answer_constraints,
};

impl<'a, P: Vector + 'static> Minimize<'a, P> {
    /// Keeps the variables within `lower ≤ x ≤ upper`. None of your functions is called outside.
    ///
    /// Each side is one number for all variables, or a vector. It may be infinite, and equal bounds fix a variable. A
    /// start outside is moved in. A later call replaces an earlier one.
    ///
    /// ```
    /// let bowl = |x: &[f64]| (x[0] + 1.0).powi(2) + (x[1] - 3.0).powi(2);
    /// let report = trustopt::minimize(bowl, [1.0, 1.0]).bounds(0.0, [f64::INFINITY, 2.0]).run()?;
    /// assert!(report.converged() && report.x() == &[0.0, 2.0]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn bounds(mut self, lower: impl LimitValue, upper: impl LimitValue) -> Self {
        self.closures.bounds = Some(Limits::new(lower, upper));
        self
    }

    /// Adds a set of equality constraints `c(x) = 0`. Reports count the constraints in the order in which they are added.
    ///
    /// ```
    /// // The lowest point of the unit circle, from its highest.
    /// let circle = |x: &[f64]| [x[0] * x[0] + x[1] * x[1] - 1.0];
    /// let report = trustopt::minimize(|x| x[1], [0.0, 1.0]).subject_to(circle).run()?;
    /// assert!(report.converged() && (report.cost() + 1.0).abs() < 1e-9);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn subject_to<R: VectorValue>(self, constraints: impl FnMut(&P::View) -> R + 'a) -> Self {
        self.subject_to_between(constraints, 0.0, 0.0)
    }

    /// Adds a set of constraints `lower ≤ c(x) ≤ upper`. Each side is one number for the whole set, or a vector. It may
    /// be infinite, or equal to the other.
    ///
    /// ```
    /// // The point of the unit disc that is nearest to (3, 4).
    /// let report = trustopt::minimize(|x| (x[0] - 3.0).powi(2) + (x[1] - 4.0).powi(2), [0.0, 0.0])
    ///     .subject_to_between(|x| [x[0] * x[0] + x[1] * x[1]], f64::NEG_INFINITY, 1.0)
    ///     .run()?;
    /// assert!(report.converged() && (report.x()[0] - 0.6).abs() < 1e-6);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn subject_to_between<R: VectorValue>(
        mut self,
        mut constraints: impl FnMut(&P::View) -> R + 'a,
        lower: impl LimitValue,
        upper: impl LimitValue,
    ) -> Self {
        let handler: Handler<'a, P> = Box::new(move |x, ask| match ask {
            Ask::Constraints(_) => constraints(x.view()).store(ask).map(|()| true),
            _ => Ok(false),
        });
        self.closures.add_set(handler, Declaration { limits: Limits::new(lower, upper), ..Declaration::default() });
        self
    }

    /// Adds the linear constraints `matrix·x = values`. The matrix is dense or sparse.
    pub fn subject_to_linear(self, matrix: impl JacobianValue, values: impl Vector) -> Self {
        self.linear(LinearConstraints::new(matrix, values))
    }

    /// Adds the linear constraints `lower ≤ matrix·x ≤ upper`, with limits as in
    /// [`subject_to_between`](Self::subject_to_between).
    pub fn subject_to_linear_between(
        self,
        matrix: impl JacobianValue,
        lower: impl LimitValue,
        upper: impl LimitValue,
    ) -> Self {
        self.linear(LinearConstraints::between(matrix, lower, upper))
    }

    fn linear(mut self, constraints: Result<LinearConstraints, Error>) -> Self {
        match constraints {
            Ok(linear) => {
                let declaration =
                    Declaration { limits: Constraints::<P>::limits(&linear), linear: true, product: false };
                self.closures.add_set(Box::new(move |x, ask| answer_constraints(&linear, x, ask)), declaration);
            }
            Err(error) => drop(self.error.get_or_insert(error)),
        }
        self
    }

    fn deriving(mut self, part: Part, handler: Handler<'a, P>) -> Self {
        self.closures.add_derivative(part, handler);
        self
    }

    /// The Jacobian of the set of constraints that was added last: dense or sparse, with one row for each.
    pub fn jacobian<R: JacobianValue>(self, mut jacobian: impl FnMut(&P::View) -> R + 'a) -> Self {
        self.deriving(
            Part::Jacobian,
            Box::new(move |x, ask| match ask {
                Ask::Jacobian(place) => jacobian(x.view()).store(place).map(|()| true),
                _ => Ok(false),
            }),
        )
    }

    /// `hessian(x, y)` is `Σ yᵢ∇²cᵢ(x)` for the set that was added last, dense or sparse. `y` has only that set's entries.
    pub fn constraint_hessian<R: HessianValue>(self, mut hessian: impl FnMut(&P::View, &[f64]) -> R + 'a) -> Self {
        self.deriving(
            Part::Hessian,
            Box::new(move |x, ask| match ask {
                Ask::Hessian(Some(y), place) => hessian(x.view(), y).store(place).map(|()| true),
                _ => Ok(false),
            }),
        )
    }

    /// `product(x, y, v, out)` overwrites `out` with `Σ yᵢ∇²cᵢ(x)·v`, for the set that was added last.
    pub fn constraint_hessian_product<R: ProductValue>(
        self,
        mut product: impl FnMut(&P::View, &[f64], &[f64], &mut [f64]) -> R + 'a,
    ) -> Self {
        self.deriving(
            Part::Product,
            Box::new(move |x, ask| match ask {
                Ask::Product(Some(y), v, out) => product(x.view(), y, v, out).store(Seal).map(|()| true),
                _ => Ok(false),
            }),
        )
    }

    /// Starts from an earlier report's point and multipliers, for a problem that has changed a little since.
    pub fn warm_start(mut self, report: &Report<P>) -> Self {
        self.start = report.x().clone();
        self.with_multipliers(report.multipliers())
    }
}
