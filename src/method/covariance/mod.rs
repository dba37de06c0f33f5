//! The covariance of the variables at a minimizer, and what else is said of a fit.

mod analysis;
mod face;
mod inversion;
mod large;
mod likelihood;
mod table;

use nalgebra::DMatrix;

pub(crate) use self::analysis::{Analysis, FitAnalysis};
pub(crate) use self::table::Table;
use crate::error::Error;

/// The most variables whose covariance is held: 200 megabytes.
const MOST_VARIABLES: usize = 5000;

/// The variables whose covariance a run is to compute.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) enum Wanted {
    /// All for a fit of moderate size, and else none.
    #[default]
    Usual,
    All,
    Only(Vec<usize>),
}

impl Wanted {
    pub(crate) fn only(variables: impl IntoIterator<Item = usize>) -> Self {
        let mut variables: Vec<usize> = variables.into_iter().take(MOST_VARIABLES + 1).collect();
        if variables.len() <= MOST_VARIABLES {
            variables.sort_unstable();
            variables.dedup();
        }
        Self::Only(variables)
    }

    pub(super) fn validate(&self, n: usize) -> Result<(), Error> {
        let (size, last) = match self {
            Self::Usual => return Ok(()),
            Self::All => (n, None),
            Self::Only(variables) => (variables.len(), variables.iter().max()),
        };
        if size > MOST_VARIABLES {
            let (what, remedy) = ("variables for a covariance", "name the ones you need in `with_covariance_of`");
            return Err(Error::TooLarge { what, size, limit: MOST_VARIABLES, remedy });
        }
        let beyond = last.filter(|&&last| last >= n);
        beyond.map_or(Ok(()), |last| Err(Error::invalid("covariance_of", last, format!("name variables below {n}"))))
    }
}

/// Whether a variable has a standard error, and if not, why.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum ErrorStatus {
    /// It has one.
    Estimated,
    /// It has no measurable effect, or other variables can make up for it.
    Undetermined,
    /// It is on one of its bounds. The errors of the others are those with it held there.
    OnBound,
    /// The active constraints leave it no freedom.
    Fixed,
    /// No residuals are left over to show the data's variance, and none was stated.
    UnknownVariance,
    /// An iterative solve did not reach its accuracy, or the number is beyond the range of `f64`.
    Unresolved,
    /// It was not asked for.
    NotComputed,
}

/// The covariance of the variables at a minimizer. It prints as a table of values and standard errors.
///
/// For a fit it is `(J'J)⁻¹`, perhaps times the [residual variance](Self::scale). For [`minimize`](crate::minimize()) it
/// is the inverse Hessian, which is the covariance if the cost is a negative log-likelihood. Both are taken along the
/// active constraints. Variables count from 0.
///
/// ```
/// // The negative log-likelihood of the rate of a Poisson process, after 25 events in unit time.
/// let report = trustopt::minimize(|x| x[0] - 25.0 * x[0].ln(), [1.0]).with_covariance().run()?;
/// let error = report.covariance().and_then(|covariance| covariance.standard_error(0)).unwrap();
/// assert!((report.x()[0] - 25.0).abs() < 1e-5 && (error - 5.0).abs() < 1e-5);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Covariance {
    /// The rising indices of those that were computed, with their values.
    pub(super) variables: Vec<usize>,
    pub(super) values: Vec<f64>,
    pub(super) statuses: Vec<ErrorStatus>,
    /// For each pair of them. Zero where one has no standard error.
    pub(super) entries: Vec<f64>,
    pub(super) scale: Option<f64>,
}

impl Covariance {
    fn place(&self, variable: usize) -> Option<usize> {
        self.variables.binary_search(&variable).ok()
    }

    /// Whether this variable has a standard error, and if not, why.
    pub fn status(&self, variable: usize) -> ErrorStatus {
        self.place(variable).and_then(|k| self.statuses.get(k)).copied().unwrap_or(ErrorStatus::NotComputed)
    }

    /// The covariance of two variables, if both have standard errors.
    pub fn entry(&self, first: usize, second: usize) -> Option<f64> {
        let place = |variable| self.place(variable).filter(|_| self.status(variable) == ErrorStatus::Estimated);
        self.entries.get(place(first)? * self.variables.len() + place(second)?).copied()
    }

    /// The root of a variable's variance, if it has one.
    pub fn standard_error(&self, variable: usize) -> Option<f64> {
        self.entry(variable, variable).map(f64::sqrt)
    }

    /// The correlation of two variables, if both have standard errors above zero.
    pub fn correlation(&self, first: usize, second: usize) -> Option<f64> {
        let correlation = self.entry(first, second)? / self.standard_error(first)? / self.standard_error(second)?;
        correlation.is_finite().then(|| correlation.clamp(-1.0, 1.0))
    }

    /// The matrix of the variables that were computed, in rising order, if all of them have standard errors.
    pub fn matrix(&self) -> Option<DMatrix<f64>> {
        let count = self.variables.len();
        let whole = self.statuses.iter().all(|&status| status == ErrorStatus::Estimated);
        (whole && self.entries.len() == count * count).then(|| DMatrix::from_row_slice(count, count, &self.entries))
    }

    /// The residual variance by which it has been multiplied, or none if it has not been scaled.
    pub fn scale(&self) -> Option<f64> {
        self.scale
    }

    /// Takes the numbers from the variables for which `reason` gives one.
    fn withdraw(&mut self, reason: impl Fn(usize, &[f64]) -> Option<ErrorStatus>) {
        let count = self.variables.len();
        for k in 0..count {
            let row = &self.entries[k * count..][..count];
            self.statuses[k] = match self.statuses[k] {
                ErrorStatus::Estimated => reason(self.variables[k], row).unwrap_or(ErrorStatus::Estimated),
                other => other,
            };
        }
        for k in (0..count).filter(|&k| self.statuses[k] != ErrorStatus::Estimated) {
            (0..count).for_each(|l| (self.entries[k * count + l], self.entries[l * count + k]) = (0.0, 0.0));
        }
    }
}

/// What is left of the residuals of a fit or of a system of equations.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Misfit {
    /// Nothing but rounding or noise: the point solves the equations.
    Zero,
    /// The point is a local minimizer above zero. Equations may still have a solution elsewhere.
    AboveZero,
    /// The run ended without a minimizer, or on a gradient tolerance before it could tell.
    Undecided,
}
