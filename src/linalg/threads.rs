//! Work shared between threads. Callers split it so that the result does not depend on who does which part.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Below this many multiplications the work is over before a second thread has woken, and none is started.
const THREADED: usize = 150_000;

/// The threads worth using for so many multiplications.
pub(crate) fn count(work: usize) -> usize {
    if work < THREADED { 1 } else { rayon::current_num_threads() }
}

/// Does all parts, on this thread and `threads − 1` of rayon's.
pub(crate) fn for_each<T>(threads: usize, parts: impl Iterator<Item = T> + Send, work: impl Fn(T) + Sync) {
    /// About as long as it takes to sleep and be woken.
    const SPINS: usize = 4000;
    if threads == 1 {
        return parts.for_each(work);
    }
    let (parts, busy) = (Mutex::new(parts), AtomicUsize::new(threads));
    let drain = || {
        std::iter::from_fn(|| parts.lock().ok()?.next()).for_each(&work);
        busy.fetch_sub(1, Ordering::Relaxed);
    };
    rayon::in_place_scope(|scope| {
        (1..threads).for_each(|_| scope.spawn(|_| drain()));
        drain();
        (0..SPINS).take_while(|_| busy.load(Ordering::Relaxed) > 0).for_each(|_| std::hint::spin_loop());
    });
}
