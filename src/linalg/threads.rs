//! Work shared between threads. Callers split it so that the result does not depend on who does which part.

use std::cell::Cell;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// Below this many multiplications the work is over before a second thread has woken, and none is started.
const THREADED: usize = 150_000;

/// Products are bound by the memory's speed long before this.
const MOST_THREADS: usize = 256;

/// What [`set_threads`] was last given.
static CHOSEN: AtomicUsize = AtomicUsize::new(0);

/// Sets how many threads share large sparse products, the caller's included, for the whole process and from now on.
/// The number changes no bit of any result.
///
/// Zero restores the default: `RAYON_NUM_THREADS`, or else the size of rayon's global pool. Reading that size starts
/// the pool, so call rayon's `build_global` before the first large solve. A solve within a rayon pool takes one thread,
/// and so does one in a process that was forked after a large solve.
///
/// ```
/// trustopt::set_threads(1);
/// ```
pub fn set_threads(count: usize) {
    CHOSEN.store(count, Ordering::Relaxed);
}

/// A forked child has none of its parent's workers, and perhaps a lock that one of them held. So this takes no lock.
fn is_forked() -> bool {
    static FIRST_PROCESS: AtomicU32 = AtomicU32::new(0);
    cfg!(unix) && {
        let process = std::process::id();
        FIRST_PROCESS
            .compare_exchange(0, process, Ordering::SeqCst, Ordering::SeqCst)
            .is_err_and(|first| first != process)
    }
}

fn allowed() -> usize {
    static DEFAULT: LazyLock<usize> = LazyLock::new(|| {
        let asked = std::env::var("RAYON_NUM_THREADS").ok().and_then(|text| text.parse().ok());
        // rayon panics where the system refuses it threads.
        asked
            .filter(|&count| count > 0)
            .or_else(|| std::panic::catch_unwind(rayon::current_num_threads).ok())
            .unwrap_or(1)
    });
    match CHOSEN.load(Ordering::Relaxed) {
        _ if is_forked() => 1,
        0 => (*DEFAULT).min(MOST_THREADS),
        chosen => chosen.min(MOST_THREADS),
    }
}

/// Our own workers, one fewer than the threads allowed. They run no code of the user's, so nothing can block them.
fn pool() -> Option<Arc<ThreadPool>> {
    static POOL: Mutex<(usize, Option<Arc<ThreadPool>>)> = Mutex::new((0, None));
    let workers = Some(allowed() - 1).filter(|&workers| workers > 0)?;
    let mut pool = POOL.lock().ok()?;
    if pool.0 != workers {
        let builder = ThreadPoolBuilder::new().num_threads(workers).thread_name(|index| format!("trustopt-{index}"));
        *pool = (workers, builder.build().ok().map(Arc::new));
    }
    pool.1.clone()
}

/// The threads worth using for so many multiplications. A caller in a rayon pool has its own use for the cores.
///
/// ```
/// use trustopt::linalg::SymmetricMatrix;
///
/// let threads = || std::fs::read_dir("/proc/self/task").map(Iterator::count).ok();
/// let before = threads();
/// let each = |x: &[f64], f: fn(f64) -> f64| x.iter().map(|&x| f(x)).collect::<Vec<_>>();
/// let run = trustopt::minimize(|x| (each(x, f64::cosh).iter().sum::<f64>(), each(x, f64::sinh)), vec![1.0; 1000]);
/// assert!(run.hessian(|x| SymmetricMatrix::from_diagonal(&each(x, f64::cosh))).run()?.converged());
/// assert_eq!(threads(), before);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub(crate) fn count(work: usize) -> usize {
    if work < THREADED || rayon::current_thread_index().is_some() {
        return 1;
    }
    // Each thread should have enough to do.
    allowed().min(work / (THREADED / 2))
}

/// Does all parts, on this thread and `threads − 1` workers.
pub(crate) fn for_each<T>(threads: usize, parts: impl Iterator<Item = T> + Send, work: impl Fn(T) + Sync) {
    /// About as long as it takes to sleep and be woken.
    const SPINS: usize = 4000;
    let Some(pool) = (threads > 1).then(pool).flatten() else { return parts.for_each(work) };
    let (parts, busy) = (Mutex::new(parts), AtomicUsize::new(threads));
    let drain = || {
        std::iter::from_fn(|| parts.lock().ok()?.next()).for_each(&work);
        busy.fetch_sub(1, Ordering::Relaxed);
    };
    pool.in_place_scope(|scope| {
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

/// Keeps this worker awake for the next part. It would else sleep at once, and waking it takes longer than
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
