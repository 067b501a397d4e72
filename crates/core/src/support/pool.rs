//! Threads that the program may lend to the engine. Without them, all work is done on the caller's.

use std::time::Duration;

use rayon::iter::{IntoParallelRefMutIterator, ParallelIterator};

/// No result may depend on whether there are threads, or on how many.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pool {
    pub threads: Option<&'static rayon::ThreadPool>,
    /// The time since some fixed moment, if the work on those threads is to be timed.
    pub stopwatch: Option<fn() -> Duration>,
}

/// Settings that differ only in their pool give the same results.
impl PartialEq for Pool {
    fn eq(&self, _: &Pool) -> bool {
        true
    }
}

impl Pool {
    /// Waking a thread takes as long as a few hundred changes of edges, so fewer than this are not shared out.
    const MIN_CHANGES: usize = if cfg!(test) { 2 } else { 4096 };

    /// The threads, if this many changes are worth sharing among them.
    pub fn for_changes(self, changes: usize) -> Pool {
        let pays = |threads: &&rayon::ThreadPool| changes >= Pool::MIN_CHANGES && threads.current_num_threads() > 1;
        Pool { threads: self.threads.filter(pays), ..self }
    }

    pub fn join<T: Send>(self, one: impl FnOnce() -> T + Send, other: impl FnOnce() + Send) -> T {
        match self.threads {
            Some(threads) => threads.join(one, other).0,
            None => {
                other();
                one()
            }
        }
    }

    /// `work` is also given room to work in, which it shares with other items of the same thread.
    pub fn for_each<T: Send, S: Default>(self, items: &mut [T], work: impl Fn(&mut T, &mut S) + Send + Sync) {
        match self.threads {
            Some(threads) => {
                threads.install(|| items.par_iter_mut().for_each_init(S::default, |room, item| work(item, room)))
            }
            None => items.iter_mut().for_each(|item| work(item, &mut S::default())),
        }
    }

    /// A pool of its own, which lasts as long as the process.
    #[cfg(test)]
    pub fn of(threads: usize) -> Pool {
        let threads = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        Pool { threads: Some(Box::leak(Box::new(threads))), stopwatch: None }
    }
}
