//! Prints values beside their standard errors.

use std::fmt::{self, Display, Formatter};

use super::{Covariance, ErrorStatus};

/// A longer table is cut short.
const MOST_ROWS: usize = 50;

impl Display for ErrorStatus {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Estimated => "estimated",
            Self::Undetermined => "undetermined",
            Self::OnBound => "on a bound",
            Self::Fixed => "fixed by constraints",
            Self::UnknownVariance => "unknown variance",
            Self::Unresolved => "unresolved",
            Self::NotComputed => "not computed",
        })
    }
}

pub(crate) struct Table<'a> {
    /// Each variable's index and value.
    pub(crate) rows: Vec<(usize, f64)>,
    /// Empty, or one for each variable.
    pub(crate) names: &'a [String],
    pub(crate) covariance: Option<&'a Covariance>,
}

impl Covariance {
    pub(crate) fn rows(&self) -> Vec<(usize, f64)> {
        self.variables.iter().copied().zip(self.values.iter().copied()).collect()
    }
}

impl Display for Table<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let name = |j: usize| self.names.get(j).cloned().unwrap_or_else(|| format!("x[{j}]"));
        let shown = &self.rows[..self.rows.len().min(MOST_ROWS)];
        let width = shown.iter().map(|row| name(row.0).chars().count()).fold("parameter".len(), usize::max);
        write!(f, "{:width$}  {:>16}  standard error", "parameter", "value")?;
        for &(j, value) in shown {
            write!(f, "\n{:width$}  {value:>16.8e}  ", name(j))?;
            match self.covariance.map(|covariance| (covariance.standard_error(j), covariance.status(j))) {
                Some((Some(error), _)) => write!(f, "{error:.3e}")?,
                Some((None, status)) => write!(f, "{status}")?,
                None => write!(f, "{}", ErrorStatus::NotComputed)?,
            }
        }
        if shown.len() < self.rows.len() {
            write!(f, "\nand {} more", self.rows.len() - shown.len())?;
        }
        Ok(())
    }
}

impl Display for Covariance {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Table { rows: self.rows(), names: &[], covariance: Some(self) }.fmt(f)
    }
}
