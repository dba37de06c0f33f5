//! Work shared between threads. Callers split it so that the result does not depend on who does which part.

use std::cell::Cell;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

/// Below this many multiplications the work is over before a second thread has woken, and none is started.
const THREADED: usize = 150_000;

/// The threads worth using for so many multiplications.
///
/// ```
/// let sum = |x: &[f64]| x.iter().map(|x| x.cosh()).sum::<f64>();
/// let run = trustopt::minimize(sum, vec![1.0; 1000]).gradient(|x| x.iter().map(|x| x.sinh()).collect::<Vec<_>>());
/// let diagonal = |x: &[f64]| trustopt::linalg::SymmetricMatrix::from_diagonal(&x.iter().map(|x| x.cosh()).collect::<Vec<_>>());
/// assert!(run.hessian(diagonal).run()?.converged());
/// // This fails once anything has started rayon's threads.
/// rayon::ThreadPoolBuilder::new().build_global()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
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
        (1..threads).for_each(|_| {
            scope.spawn(|_| {
                drain();
                linger();
            })
        });
        drain();
        (0..SPINS).take_while(|_| busy.load(Ordering::Relaxed) > 0).for_each(|_| std::hint::spin_loop());
    });
}

/// Does the vectors in parts of so many rows, each as its first row and its piece of every vector.
pub(crate) fn by_rows<const K: usize>(
    threads: usize,
    rows: usize,
    vectors: [&mut [f64]; K],
    work: impl Fn(usize, [&mut [f64]; K]) + Sync,
) {
    let (n, mut chunks) = (vectors[0].len(), vectors.map(|vector| vector.chunks_mut(rows)));
    let parts = (0..n).step_by(rows).map(|first| (first, chunks.each_mut().map(|c| c.next().unwrap_or_default())));
    for_each(threads, parts, |(first, vectors)| work(first, vectors));
}

/// Keeps this thread of rayon's awake for the next part. It would else sleep at once, and waking it takes longer than
/// many a part does.
fn linger() {
    const IDLE: Duration = Duration::from_micros(500);
    thread_local! {
        static LAST_PART: Cell<Option<Instant>> = const { Cell::new(None) };
        static LINGERING: Cell<bool> = const { Cell::new(false) };
    }
    LAST_PART.set(Some(Instant::now()));
    if LINGERING.get() {
        return;
    }
    rayon::spawn(|| {
        if !LINGERING.replace(true) {
            while LAST_PART.get().is_some_and(|last| last.elapsed() < IDLE) {
                rayon::yield_now();
                std::hint::spin_loop();
            }
            LINGERING.set(false);
        }
    });
}
