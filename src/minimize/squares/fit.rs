//! The outcome of a fit.

use std::fmt::{self, Display, Formatter};

use crate::error::Error;
use crate::linalg::vector::dot;
use crate::method::{Covariance, FitAnalysis, Misfit, Report, Table};
use crate::model::Vector;

/// The outcome of [`least_squares`](crate::least_squares()) or [`curve_fit`](crate::curve_fit). It prints as a table of
/// the parameters with their standard errors.
///
/// An argmin run on [`SumOfSquares`](crate::model::SumOfSquares) gives one by `Fit::try_from(report)`.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Fit<P> {
    report: Report<P>,
    analysis: FitAnalysis,
    names: Vec<String>,
}

impl<P> Fit<P> {
    pub(super) fn new(report: Report<P>, analysis: FitAnalysis, names: Vec<String>) -> Self {
        Self { report, analysis, names }
    }

    /// The run's verdict, cost and counts. Its `costs` are calls of the residuals, its `gradients` calls of their
    /// Jacobian, and its `hessian_products` include the Jacobian's products.
    pub fn report(&self) -> &Report<P> {
        &self.report
    }

    /// The parameters.
    pub fn x(&self) -> &P {
        self.report.x()
    }

    /// Whether the verdict is [`Converged`](crate::method::Verdict::Converged).
    pub fn converged(&self) -> bool {
        self.report.converged()
    }

    /// The residuals, each times the root of its weight or over its standard deviation.
    pub fn residuals(&self) -> &[f64] {
        &self.analysis.residuals
    }

    /// The sum of their squares: χ² if standard deviations were given. Without a robust loss it is twice the cost.
    pub fn sum_of_squares(&self) -> f64 {
        dot(self.residuals(), self.residuals())
    }

    /// Whether the residuals are zero, or the point is a local minimizer above zero.
    pub fn misfit(&self) -> Misfit {
        self.analysis.misfit
    }

    /// The Jacobian's rank in the directions that the active bounds and constraints leave free. It is not computed for
    /// more than 400 parameters, nor for a run that was cut short.
    pub fn rank(&self) -> Option<usize> {
        self.analysis.rank
    }

    /// The residuals that have weight, less the [`rank`](Self::rank). Where that was not computed, it is taken to be full.
    pub fn degrees_of_freedom(&self) -> usize {
        self.analysis.freedom
    }

    /// The covariance, if the run has ended at a minimizer. Beyond 400 parameters it has to be asked for.
    pub fn covariance(&self) -> Option<&Covariance> {
        self.report.covariance()
    }

    /// Each parameter's standard error, if it has one. [`Covariance::status`] says why not.
    pub fn standard_errors(&self) -> Vec<Option<f64>> {
        (0..self.report.accuracy().len()).map(|j| self.covariance()?.standard_error(j)).collect()
    }
}

impl<P> TryFrom<Report<P>> for Fit<P> {
    type Error = Error;

    fn try_from(mut report: Report<P>) -> Result<Self, Error> {
        let remedy = "take the report of a run on `SumOfSquares` that has ended by itself, at its best point";
        let analysis = report.take_fit().ok_or_else(|| Error::invalid("report", "without residuals", remedy))?;
        Ok(Self::new(report, analysis, Vec::new()))
    }
}

impl<P: Vector> Display for Fit<P> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (report, covariance) = (&self.report, self.covariance());
        let rows = covariance.map_or_else(|| self.x().entries().enumerate().collect(), Covariance::rows);
        writeln!(f, "{}\n", Table { rows, names: &self.names, covariance })?;
        writeln!(f, "verdict         {}. {}", report.verdict(), report.verdict().advice())?;
        let misfit = match self.misfit() {
            Misfit::Zero => ", which is zero as far as can be told",
            Misfit::AboveZero if self.residuals().len() <= report.accuracy().len() => ": a local minimum above zero",
            _ => "",
        };
        writeln!(f, "sum of squares  {:.8e}{misfit}", self.sum_of_squares())?;
        write!(f, "residuals       {}, with {} degrees of freedom", self.residuals().len(), self.degrees_of_freedom())?;
        self.rank().map_or(Ok(()), |rank| write!(f, " and a Jacobian of rank {rank}"))?;
        match covariance.map(Covariance::scale) {
            Some(Some(variance)) => write!(f, "\nerrors          scaled by the residual variance, {variance:.4e}")?,
            Some(None) if self.standard_errors().iter().any(Option::is_some) => {
                write!(f, "\nerrors          not scaled by the residual variance")?
            }
            _ => {}
        }
        let calls = report.evaluations();
        write!(f, "\niterations      {}, with {} calls of the residuals", report.iterations(), calls.costs)?;
        if calls.gradients > 0 { write!(f, " and {} of their Jacobian", calls.gradients) } else { Ok(()) }
    }
}
