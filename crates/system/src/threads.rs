//! What threads share, and the pools: one for ticks, and two for analyses and queries, which give way to ingestion.

use std::sync::{LazyLock, Mutex, MutexGuard, Once, PoisonError};
use std::time::Instant;

use tiestream_core::Pool;

/// A panic on another thread is reported there, and must not spread.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lowers the priority of the calling thread, where the system has priorities by thread.
fn give_way() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), 10);
}

fn pool(name: &'static str) -> rayon::ThreadPoolBuilder {
    rayon::ThreadPoolBuilder::new().thread_name(move |_| name.into()).start_handler(|_| give_way())
}

/// The threads that close the ticks of every shard, of which there is one for each core.
pub fn tick_pool(is_timed: bool) -> Pool {
    static THREADS: LazyLock<Option<rayon::ThreadPool>> =
        LazyLock::new(|| rayon::ThreadPoolBuilder::new().thread_name(|_| "tick".into()).build().ok());
    static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);
    Pool { threads: THREADS.as_ref(), stopwatch: is_timed.then_some(|| STARTED.elapsed()) }
}

/// Starts work on the analysis threads, of which there is one for each core. A panic that leaves `work` ends the process.
pub fn spawn_analysis(work: impl FnOnce() + Send + 'static) {
    static STARTED: Once = Once::new();
    STARTED.call_once(|| _ = pool("analysis").build_global());
    rayon::spawn(work);
}

/// Runs work on a single thread of its own, so that it neither queues behind the analyses nor takes every core.
pub fn alone<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    static POOL: LazyLock<Option<rayon::ThreadPool>> = LazyLock::new(|| pool("query").num_threads(1).build().ok());
    run_on(POOL.as_ref(), work)
}

/// Runs work that ingestion waits for, on threads that have no analyses queued and do not give way.
pub fn at_once<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    static POOL: LazyLock<Option<rayon::ThreadPool>> =
        LazyLock::new(|| rayon::ThreadPoolBuilder::new().thread_name(|_| "round".into()).build().ok());
    run_on(POOL.as_ref(), work)
}

/// Where a pool could not be started, the calling thread does the work.
fn run_on<T: Send>(pool: Option<&rayon::ThreadPool>, work: impl FnOnce() -> T + Send) -> T {
    match pool {
        Some(pool) => pool.install(work),
        None => work(),
    }
}
