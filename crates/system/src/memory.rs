//! Measuring the memory that one piece of work takes on its thread, where the work cannot be bounded from inside.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;

use super::activity::Activity;

thread_local! {
    /// How many more bytes this thread may take, while it has a limit.
    static ROOM: Cell<Option<isize>> = const { Cell::new(None) };
}

/// What each block counts for beside its size. A deeply nested value is many small blocks, so this bounds its depth.
const BLOCK_OVERHEAD: isize = 128;

/// An allocator that keeps count for each thread.
pub struct Metered<A> {
    /// The allocator that does the work.
    pub inner: A,
    /// Whether passing a limit ends the process. A library must leave that to its host.
    pub may_exit: bool,
}

impl<A> Metered<A> {
    #[inline(always)]
    fn take(&self, bytes: isize) {
        if let Some(room) = ROOM.get() {
            if bytes > room && self.may_exit {
                give_up();
            }
            ROOM.set(Some(room.saturating_sub(bytes)));
        }
    }
}

#[inline(always)]
fn cost(block: Layout) -> isize {
    (block.size() as isize).saturating_add(BLOCK_OVERHEAD)
}

/// An allocator may not unwind, so this is the only way out.
#[cold]
fn give_up() -> ! {
    ROOM.set(None);
    tracing::error!("{}", Activity::current().describe("one step of --jq asks for more memory than it may have"));
    super::exit::exit(1)
}

/// librdkafka allocates each message on one thread and frees it on another. glibc sets such blocks aside in its "fast
/// bins", and must later walk them all again. Without those bins, writing to Kafka takes a tenth less of the daemon's time.
pub fn tune_c_allocator() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    #[allow(unsafe_code)]
    // SAFETY: it only sets a limit of the allocator, under that one's lock.
    unsafe {
        libc::mallopt(libc::M_MXFAST, 0);
    }
}

// SAFETY: every call is passed on unchanged, and the counting neither unwinds nor touches the memory.
#[allow(unsafe_code)]
unsafe impl<A: GlobalAlloc> GlobalAlloc for Metered<A> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.take(cost(layout));
        unsafe { self.inner.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        self.take(cost(layout));
        unsafe { self.inner.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        self.take(new_size as isize - layout.size() as isize);
        unsafe { self.inner.realloc(block, layout, new_size) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        self.take(-cost(layout));
        unsafe { self.inner.dealloc(block, layout) }
    }
}

/// While it lives, the process may end if this thread takes more than so many bytes beyond what it had. Without a
/// `Metered` allocator, nothing is counted.
pub struct MemoryLimit(isize);

impl MemoryLimit {
    pub fn new(bytes: usize) -> MemoryLimit {
        ROOM.set(Some(bytes as isize));
        MemoryLimit(bytes as isize)
    }

    /// The bytes that have been taken, and not given back.
    #[inline]
    pub fn used(&self) -> usize {
        ROOM.get().map_or(0, |room| self.0.saturating_sub(room).max(0) as usize)
    }
}

impl Drop for MemoryLimit {
    fn drop(&mut self) {
        ROOM.set(None);
    }
}
