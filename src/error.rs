//! The crate's error type.

use std::fmt::Display;

/// The remedy for a number that is not finite, where nothing is known of its cause.
pub(crate) const ALL_FINITE: &str = "every entry must be a finite number";

/// Why an input was refused, or why no answer can be given.
///
/// Unbounded and infeasible problems are answers, not errors: see [`Status`](crate::subproblem::Status).
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument has the wrong size.
    #[error("`{argument}` has size {found}, but the problem needs {expected}: give it that size")]
    #[non_exhaustive]
    Dimension {
        /// The argument's name.
        argument: &'static str,
        /// Its size.
        found: usize,
        /// The size that the other arguments call for.
        expected: usize,
    },
    /// An argument holds NaN or an infinity.
    #[error("`{argument}` is {value} at entry {index}: {remedy}")]
    #[non_exhaustive]
    NotFinite {
        /// The argument's name.
        argument: &'static str,
        /// Where the value is, from 0. A matrix is counted row by row.
        index: usize,
        /// The value.
        value: f64,
        /// What to do.
        remedy: &'static str,
    },
    /// A matrix or operator differs from its transpose by more than rounding explains.
    #[error("`{argument}` is not symmetric: {evidence}. Correct it, or pass the mean of it and its transpose")]
    #[non_exhaustive]
    Unsymmetric {
        /// The argument's name.
        argument: &'static str,
        /// The two entries or products that differ.
        evidence: String,
    },
    /// An argument is outside its range.
    #[error("`{argument}` is {value}: {remedy}")]
    #[non_exhaustive]
    Invalid {
        /// The argument's name.
        argument: &'static str,
        /// Its value, as text.
        value: String,
        /// What to do.
        remedy: String,
    },
    /// The problem is outside what the solver's algorithm covers.
    #[error("`{solver}` needs {assumption}: use `{alternative}` for this problem")]
    #[non_exhaustive]
    Assumption {
        /// The solver's name.
        solver: &'static str,
        /// What it assumes.
        assumption: &'static str,
        /// A solver that takes the problem.
        alternative: &'static str,
    },
    /// The problem is beyond a stated limit on size.
    #[error("{size} {what} are too many (the limit is {limit}): {remedy}")]
    #[non_exhaustive]
    TooLarge {
        /// What is counted, and for whom.
        what: &'static str,
        /// The count.
        size: usize,
        /// The largest count that is taken.
        limit: usize,
        /// What to do.
        remedy: &'static str,
    },
    /// A solver ended without any usable answer.
    #[error("`{solver}` gave no answer: {reason}")]
    #[non_exhaustive]
    Failed {
        /// The solver's name.
        solver: String,
        /// What went wrong, and what to try.
        reason: String,
    },
}

impl Error {
    /// The error for a solver of your own that cannot answer.
    pub fn failed(solver: impl Into<String>, reason: impl Into<String>) -> Self {
        Self::Failed { solver: solver.into(), reason: reason.into() }
    }

    pub(crate) fn invalid(argument: &'static str, value: impl Display, remedy: impl Into<String>) -> Self {
        Self::Invalid { argument, value: value.to_string(), remedy: remedy.into() }
    }

    /// Gives the caller's name to an argument that the code below knew only as a matrix or vector.
    pub(crate) fn naming(mut self, name: &'static str) -> Self {
        if let Self::Dimension { argument, .. }
        | Self::NotFinite { argument, .. }
        | Self::Unsymmetric { argument, .. }
        | Self::Invalid { argument, .. } = &mut self
        {
            *argument = name;
        }
        self
    }

    pub(crate) fn not_finite(argument: &'static str, index: usize, value: f64) -> Self {
        Self::NotFinite { argument, index, value, remedy: ALL_FINITE }
    }
}

pub(crate) fn check_size(argument: &'static str, found: usize, expected: usize) -> Result<(), Error> {
    if found == expected { Ok(()) } else { Err(Error::Dimension { argument, found, expected }) }
}

pub(crate) fn check_finite(argument: &'static str, values: &[f64]) -> Result<(), Error> {
    match values.iter().position(|value| !value.is_finite()) {
        Some(index) => Err(Error::not_finite(argument, index, values[index])),
        None => Ok(()),
    }
}

pub(crate) fn check_positive(argument: &'static str, value: f64) -> Result<(), Error> {
    if value > 0.0 && value.is_finite() {
        Ok(())
    } else {
        Err(Error::invalid(argument, value, "give a positive, finite number"))
    }
}

pub(crate) fn check_fraction(argument: &'static str, value: f64) -> Result<(), Error> {
    if value > 0.0 && value < 1.0 {
        Ok(())
    } else {
        Err(Error::invalid(argument, value, "give a number between 0 and 1"))
    }
}
