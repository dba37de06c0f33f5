//! Keeps a panic or a hang in one run from ending the comparison.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use super::Ending;

/// That of a main thread, which is where the work would otherwise run.
const STACK_BYTES: usize = 8 << 20;

/// Work that watches the clock gets this long, and its timeout again, to finish the step that it is in.
const GRACE: Duration = Duration::from_millis(500);

/// Does the work on a thread of its own. A thread cannot be stopped, so one that hangs is left behind.
pub(super) fn guarded<T: Send + 'static>(
    timeout: Duration,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Ending> {
    let (sender, receiver) = channel();
    let thread = std::thread::Builder::new()
        .name("comparison".to_owned())
        .stack_size(STACK_BYTES)
        .spawn(move || drop(sender.send(work())))
        .map_err(|error| Ending::Failed(format!("no thread could be started: {error}")))?;
    receiver.recv_timeout(timeout.saturating_mul(2).saturating_add(GRACE)).map_err(|error| match error {
        RecvTimeoutError::Timeout => Ending::TimedOut,
        RecvTimeoutError::Disconnected => {
            let payload = thread.join().err();
            let message = payload.as_ref().and_then(|payload| {
                payload.downcast_ref::<&str>().copied().or_else(|| payload.downcast_ref::<String>().map(String::as_str))
            });
            Ending::Panicked(message.unwrap_or("no message").to_owned())
        }
    })
}
