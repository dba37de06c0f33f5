//! The builder for least squares: [`Minimize`], with residuals in the place of the cost.

mod fit;
mod forwarded;
mod residuals;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

pub use self::fit::Fit;
use self::residuals::{Residuals, Weighting};
use super::closures::Handler;
use super::{Failure, Minimize};
use crate::error::{Error, check_size};
use crate::method::{FitAnalysis, Misfit};
use crate::model::source::{Ask, Fault, Seal, Supplies};
use crate::model::squares::{Form, Sensitivity, Squares};
use crate::model::{DerivativeCheck, JacobianValue, Loss, Pattern, ProductValue, Vector, VectorValue};

/// Sets up the minimization of half the sum of the squares of `residuals`, from `start`. Their Jacobian comes from
/// differences unless it is added. There may be fewer residuals than variables.
///
/// The closure returns a vector, or a `Result` of one. Where it is not defined, let it return NaN.
///
/// ```
/// use trustopt::method::Misfit;
///
/// // Where a circle meets a parabola.
/// let fit = trustopt::least_squares(|x| [x[0].hypot(x[1]) - 1.0, x[1] - x[0] * x[0]], [1.0, 1.0]).run()?;
/// assert!(fit.misfit() == Misfit::Zero && (fit.x()[1] - 0.618034).abs() < 1e-6);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn least_squares<'a, P: Vector + 'static, R: VectorValue>(
    mut residuals: impl FnMut(&P::View) -> R + 'a,
    start: P,
) -> LeastSquares<'a, P> {
    LeastSquares::new(Box::new(move |x, ask| residuals(x.view()).store(ask).map(|()| true)), start)
}

/// As [`least_squares`], with an exact dense Jacobian by dual numbers, from one pass for each variable.
/// [`DifferentiableResiduals`](crate::model::DifferentiableResiduals) has an example.
#[cfg(feature = "autodiff")]
pub fn least_squares_autodiff<'a, P: Vector + 'static>(
    function: impl crate::model::DifferentiableResiduals + 'a,
    start: P,
) -> LeastSquares<'a, P> {
    let (function, entries) = (Rc::new(function), |x: &P| x.entries().collect::<Vec<_>>());
    let shared = function.clone();
    let values = move |x: &P, ask: Ask<'_>| shared.residuals(&entries(x)).store(ask).map(|()| true);
    LeastSquares::new(Box::new(values), start).differentiated(Box::new(move |x, ask| {
        let Ask::ResidualJacobian(place) = ask else { return Ok(false) };
        crate::model::residual_jacobian(&*function, &entries(x))?.store_of_residuals(place).map(|()| true)
    }))
}

/// Sets up the fit of `model(input, parameters)` to one observation for each input. The residuals are the model's values
/// less the observations, so a [`jacobian`](LeastSquares::jacobian) is the model's own.
///
/// ```
/// let (times, counts) = ([0.0, 1.0, 2.0, 3.0, 4.0], [10.1, 5.9, 3.7, 2.2, 1.4]);
/// let fit = trustopt::curve_fit(|t, p| p[0] * (-p[1] * t).exp(), &times, &counts, [1.0, 1.0]).run()?;
/// let error = fit.standard_errors()[1].unwrap();
/// assert!(fit.converged() && (fit.x()[1] - 0.5).abs() < 3.0 * error && error < 0.02);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn curve_fit<'a, P: Vector + 'static, T: Copy>(
    mut model: impl FnMut(T, &P::View) -> f64 + 'a,
    inputs: &'a [T],
    observations: &'a [f64],
    start: P,
) -> LeastSquares<'a, P> {
    let residuals = move |x: &P, ask: Ask<'_>| {
        if let Ask::Residuals(out) = ask {
            out.clear();
            out.extend(inputs.iter().zip(observations).map(|(&input, observed)| model(input, x.view()) - observed));
        }
        Ok(true)
    };
    LeastSquares::new(Box::new(residuals), start).noting(check_size("observations", observations.len(), inputs.len()))
}

/// A problem of least squares that is being set up. [`least_squares`] and [`curve_fit`] make one, and
/// [`run`](Self::run) checks and runs it.
#[must_use = "nothing happens until `run` is called"]
pub struct LeastSquares<'a, P> {
    problem: Minimize<'a, P>,
    /// Shared with the problem, which asks it in the place of a cost.
    residuals: Rc<RefCell<Residuals<'a, P>>>,
    loss: Loss,
    scaled_errors: Option<bool>,
    names: Vec<String>,
}

impl<P> std::fmt::Debug for LeastSquares<'_, P> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("LeastSquares").field("problem", &self.problem).field("loss", &self.loss).finish_non_exhaustive()
    }
}

impl<'a, P: Vector + 'static> LeastSquares<'a, P> {
    fn new(values: Handler<'a, P>, start: P) -> Self {
        let residuals = Residuals { values, derivatives: None, pattern: None, weighting: None, count: None };
        let residuals = Rc::new(RefCell::new(residuals));
        let shared = residuals.clone();
        let handler: Handler<'a, P> = Box::new(move |x, ask| shared.borrow_mut().answer(x, ask));
        let problem = Minimize::new(handler, Supplies::of_squares(Squares::default(), false), start);
        Self { problem, residuals, loss: Loss::Squares, scaled_errors: None, names: Vec::new() }
    }

    /// Keeps the first bad argument for the run.
    fn noting(mut self, outcome: Result<(), Error>) -> Self {
        self.problem.error = self.problem.error.or(outcome.err());
        self
    }

    fn differentiated(mut self, handler: Handler<'a, P>) -> Self {
        self.residuals.borrow_mut().derivatives = Some(handler);
        self.problem.closures.supplies.gradient = true;
        self
    }

    /// The residuals' Jacobian, dense or sparse, with one row for each. An nalgebra `DMatrix` is used without a copy.
    pub fn jacobian<R: JacobianValue>(self, mut jacobian: impl FnMut(&P::View) -> R + 'a) -> Self {
        self.differentiated(Box::new(move |x, ask| match ask {
            Ask::ResidualJacobian(place) => jacobian(x.view()).store_of_residuals(place).map(|()| true),
            _ => Ok(false),
        }))
    }

    /// The Jacobian by its products: `times(x, v, out)` overwrites `out` with `J(x)·v`, and `transposed(x, u, out)` with
    /// `J(x)'·u`. Each returns `()` or a `Result` of it.
    pub fn jacobian_products<R: ProductValue, S: ProductValue>(
        self,
        mut times: impl FnMut(&P::View, &[f64], &mut [f64]) -> R + 'a,
        mut transposed: impl FnMut(&P::View, &[f64], &mut [f64]) -> S + 'a,
    ) -> Self {
        self.differentiated(Box::new(move |x, ask| match ask {
            Ask::ResidualProduct(false, v, out) => times(x.view(), v, out).store(Seal).map(|()| true),
            Ask::ResidualProduct(true, u, out) => transposed(x.view(), u, out).store(Seal).map(|()| true),
            Ask::ResidualJacobian(place) => {
                *place = Sensitivity::Given(Form::Products);
                Ok(false)
            }
            _ => Ok(false),
        }))
    }

    /// Where the missing Jacobian of the residuals can be nonzero: the stored entries of `pattern`. It is then sparse, and
    /// one difference serves each group of columns that share no row.
    pub fn with_jacobian_pattern<T>(self, pattern: &sprs::CsMat<T>) -> Self {
        self.residuals.borrow_mut().pattern = Some(Arc::new(Pattern::new(pattern.view(), false)));
        self
    }

    fn weighted(self, values: impl Vector, absolute: bool) -> Self {
        let outcome = Weighting::new(values, absolute).map(|found| self.residuals.borrow_mut().weighting = Some(found));
        self.noting(outcome)
    }

    /// Multiplies each squared residual by its weight. Only their ratios matter to the errors, which are scaled by the
    /// residual variance. A weight of zero leaves a datum out.
    pub fn with_weights(self, weights: impl Vector) -> Self {
        self.weighted(weights, false)
    }

    /// Divides each residual by its datum's standard deviation, in the place of weights. The errors follow from these,
    /// and are not scaled by the residual variance unless the loss is robust.
    pub fn with_standard_deviations(self, deviations: impl Vector) -> Self {
        self.weighted(deviations, true)
    }

    /// Whether the covariance is scaled by the residual variance. By default it is, but for standard deviations.
    pub fn with_scaled_errors(mut self, scaled: bool) -> Self {
        self.scaled_errors = Some(scaled);
        self
    }

    /// What each residual adds to the cost, in the place of half its square.
    pub fn with_loss(mut self, loss: Loss) -> Self {
        self.loss = loss;
        self.noting(loss.validate())
    }

    /// The parameters' names, for the table.
    pub fn with_names(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let n = self.problem.start.entries().count();
        self.names = names.into_iter().take(n + 1).map(Into::into).collect();
        let outcome = check_size("names", self.names.len(), n);
        self.noting(outcome)
    }

    fn declaration(&self) -> Result<Squares, Error> {
        let (residuals, robust) = (self.residuals.borrow(), self.loss != Loss::Squares);
        if robust && self.scaled_errors == Some(false) {
            let remedy = "leave it out: the errors under a robust loss can only come from the residuals";
            return Err(Error::invalid("scaled_errors", false, remedy));
        }
        let weighting = residuals.weighting.as_ref();
        let stated = weighting.is_some_and(|weighting| weighting.absolute) && !robust;
        let ignored =
            weighting.map_or(0, |weighting| weighting.factors.iter().filter(|&&factor| factor == 0.0).count());
        Ok(Squares { loss: self.loss, standardized: self.scaled_errors.map_or(stated, |scaled| !scaled), ignored })
    }

    /// Compares the given Jacobians with differences at the start, and names the entries that are wrong.
    pub fn check_derivatives(&self) -> Result<DerivativeCheck, Failure<P>> {
        self.problem.check_derivatives()
    }

    /// Runs the method. `Ok` does not mean converged: look at the fit's verdict.
    pub fn run(mut self) -> Result<Fit<P>, Failure<P>> {
        let declared = self.declaration().map_err(|error| Failure::new(error.into(), None))?;
        self.problem.closures.supplies.squares = Some(declared);
        let mut report = self.problem.run()?;
        // A run that was cut short may have left its best point.
        let analysis = report.take_fit().map(Ok).unwrap_or_else(|| {
            let (mut residuals, n) = (Vec::new(), report.accuracy().len());
            self.residuals.borrow_mut().answer(report.x(), Ask::Residuals(&mut residuals))?;
            let active = (report.active_bounds().len() + report.active_constraints().len()).min(n);
            let freedom = (residuals.len() + active).saturating_sub(declared.ignored + n);
            Ok::<_, Fault>(FitAnalysis { residuals, rank: None, freedom, misfit: Misfit::Undecided })
        });
        match analysis {
            Ok(analysis) => Ok(Fit::new(report, analysis, self.names)),
            Err(fault) => Err(Failure::new(fault, Some(report))),
        }
    }
}
