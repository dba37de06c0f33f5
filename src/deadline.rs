//! The moment at which a run must end, wherever it is.

use std::time::Duration;

use web_time::Instant;

/// By default there is none, and the clock is never read.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Deadline(Option<Instant>);

/// Unwinds a run whose deadline has passed. The runner turns it into a verdict.
#[derive(Debug, thiserror::Error)]
#[error("the time ran out")]
pub(crate) struct Overdue;

impl Deadline {
    /// A timeout beyond the clock's range is none.
    pub(crate) fn after(timeout: Option<Duration>) -> Self {
        Self(timeout.and_then(|timeout| Instant::now().checked_add(timeout)))
    }

    pub(crate) fn check(self) -> Result<(), Overdue> {
        if self.0.is_some_and(|deadline| Instant::now() >= deadline) { Err(Overdue) } else { Ok(()) }
    }
}
