//! Threads that the program may lend to the engine. Without them, all work is done on the caller's.

use std::ops::Range;
use std::time::Duration;

use rayon::iter::{IntoParallelIterator, IntoParallelRefMutIterator, ParallelIterator};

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

    /// A sweep is shared out in parts of this many rows.
    const PART: usize = if cfg!(test) { 5 } else { 1 << 14 };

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

    /// Adds to `found` what `find` finds in each part of so many rows, in the order of the parts.
    pub fn sweep(self, rows: usize, found: &mut Vec<u32>, find: impl Fn(Range<usize>, &mut Vec<u32>) + Sync) {
        let parts = 0..rows.div_ceil(Pool::PART);
        let rows_of = |part: usize| part * Pool::PART..rows.min((part + 1) * Pool::PART);
        // Two threads have prices and swaps to keep them busy.
        let Some(threads) = self.threads.filter(|threads| threads.current_num_threads() > 2 && parts.len() > 1) else {
            return parts.for_each(|part| find(rows_of(part), found));
        };
        let find_apart = |part| {
            let mut found = Vec::new();
            find(rows_of(part), &mut found);
            found
        };
        let lists: Vec<_> = threads.install(|| parts.into_par_iter().map(find_apart).collect());
        lists.iter().for_each(|list| found.extend_from_slice(list));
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
