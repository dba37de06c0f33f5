//! The error of a run.

use std::fmt::{self, Debug, Display, Formatter};

use crate::method::Report;
use crate::model::source::{AnyError, ClosureError, Fault};

/// A run that ended with an error: bad input, or the error of one of your closures or observers, intact. It keeps the best point.
///
/// ```
/// let cost = |x: &[f64]| if x[0] < 1.0 { Err(std::fmt::Error) } else { Ok(x[0].powi(4)) };
/// let failure = trustopt::minimize(cost, [5.0]).run().unwrap_err();
/// assert!(failure.cause().is::<std::fmt::Error>());
/// assert!(failure.best().unwrap().x()[0] < 5.0);
/// ```
pub struct Failure<P> {
    cause: AnyError,
    best: Option<Box<Report<P>>>,
}

impl<P> Failure<P> {
    pub(super) fn new(fault: Fault, best: Option<Report<P>>) -> Self {
        let cause = match fault.downcast::<ClosureError>() {
            Ok(ClosureError(cause)) => cause,
            Err(fault) => anyhow::Error::reallocate_into_boxed_dyn_error_without_backtrace(fault),
        };
        Self { cause, best: best.map(Box::new) }
    }

    /// The error, which is also the [`source`](std::error::Error::source). Downcast it to your own type, or to [`Error`](crate::Error).
    pub fn cause(&self) -> &(dyn std::error::Error + Send + Sync + 'static) {
        &*self.cause
    }

    /// The error, by value.
    pub fn into_cause(self) -> Box<dyn std::error::Error + Send + Sync> {
        self.cause
    }

    /// The run up to the error, unless that came at the start.
    pub fn best(&self) -> Option<&Report<P>> {
        self.best.as_deref()
    }
}

impl<P> Display for Failure<P> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Display::fmt(&self.cause, f)?;
        self.best().map_or(Ok(()), |best| {
            write!(f, " (after {} iterations, at a best cost of {:?})", best.iterations(), best.cost())
        })
    }
}

/// The same as `Display`, since this is what `main` prints.
impl<P> Debug for Failure<P> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

impl<P> std::error::Error for Failure<P> {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&*self.cause)
    }
}
