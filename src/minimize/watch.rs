//! The calls that watch a run: callbacks, the progress table and argmin's observers.

use std::io::Write;
use std::ops::ControlFlow;

use argmin::core::observers::{Observe, ObserverMode};

use super::Minimize;
use crate::method::{Iteration, TrustState};
use crate::model::Vector;
use crate::model::source::{AnyError, ClosureError, Fault, Seal};

/// What the closure of [`on_iteration`](Minimize::on_iteration) returns: `()`, a [`ControlFlow<()>`], or a `Result` of
/// either.
#[diagnostic::on_unimplemented(
    message = "a callback cannot return `{Self}`",
    note = "return `()`, or `std::ops::ControlFlow::Break(())` to stop and `Continue(())` to go on, or a `Result` of either"
)]
pub trait CallbackValue {
    #[doc(hidden)]
    fn flow(self, seal: Seal) -> Result<ControlFlow<()>, Fault>;
}

impl CallbackValue for () {
    fn flow(self, _: Seal) -> Result<ControlFlow<()>, Fault> {
        Ok(ControlFlow::Continue(()))
    }
}

impl CallbackValue for ControlFlow<()> {
    fn flow(self, _: Seal) -> Result<ControlFlow<()>, Fault> {
        Ok(self)
    }
}

impl<T: CallbackValue, E: Into<AnyError>> CallbackValue for Result<T, E> {
    fn flow(self, seal: Seal) -> Result<ControlFlow<()>, Fault> {
        self.map_err(|error| ClosureError(error.into()))?.flow(seal)
    }
}

impl<'a, P: Vector + 'static> Minimize<'a, P> {
    /// Adds a closure that is called after each iteration. It may borrow from its surroundings.
    ///
    /// If it returns `ControlFlow::Break(())`, the run ends with its best point and the verdict
    /// [`Interrupted`](crate::Verdict::Interrupted), unless this iteration has reached another. An `Err` ends the run
    /// as a cost's does.
    ///
    /// ```
    /// use std::ops::ControlFlow;
    ///
    /// let mut costs = Vec::new();
    /// let report = trustopt::minimize(|x| x[0].powi(4), [3.0])
    ///     .on_iteration(|now| costs.push(now.cost()))
    ///     .on_iteration(|now| if now.x()[0] < 1.0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    ///     .run()?;
    /// assert_eq!(report.verdict(), trustopt::Verdict::Interrupted);
    /// assert_eq!(costs.last(), Some(&report.cost()));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn on_iteration<R: CallbackValue>(mut self, mut callback: impl FnMut(&Iteration<'_>) -> R + 'a) -> Self {
        self.callbacks
            .push(Box::new(move |now| if now.number() > 0 { callback(now).flow(Seal) } else { ().flow(Seal) }));
        self
    }

    /// Prints a table to the standard error stream, with a row for the start and for each [`Iteration`].
    pub fn print_progress(mut self) -> Self {
        self.callbacks.push(Box::new(|now| {
            let header = if now.number() == 0 { format!("{}\n", Iteration::HEADER) } else { String::new() };
            // A closed stream is no reason to lose the run.
            std::io::stderr().write_all(format!("{header}{now}\n").as_bytes()).ok();
            ().flow(Seal)
        }));
        self
    }

    /// Adds an argmin observer, which sees what [`ScaledTrustRegion`](crate::method::ScaledTrustRegion) lists. Its
    /// error ends the run as a cost's does.
    pub fn with_observer(mut self, observer: impl Observe<TrustState<P>> + 'static, mode: ObserverMode) -> Self {
        self.observers.push(observer, mode);
        self
    }
}
