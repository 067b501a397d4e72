//! Measuring the memory that one piece of work takes on its thread, where the work cannot be bounded from inside.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;

use super::activity::Activity;

thread_local! {
    /// How many more bytes this thread may take, while it has a limit.
    static ROOM: Cell<Option<isize>> = const { Cell::new(None) };
}

/// An allocator that keeps count for each thread.
pub struct Metered<A>(pub A);

#[inline(always)]
fn take(bytes: isize) {
    if let Some(room) = ROOM.get() {
        if bytes > room {
            give_up();
        }
        ROOM.set(Some(room - bytes));
    }
}

/// An allocator may not unwind, so this is the only way out.
#[cold]
fn give_up() -> ! {
    ROOM.set(None);
    tracing::error!("{}", Activity::current().describe("one step of --jq asks for more memory than it may have"));
    super::exit::exit(1)
}

// SAFETY: every call is passed on unchanged, and the counting neither unwinds nor touches the memory.
#[allow(unsafe_code)]
unsafe impl<A: GlobalAlloc> GlobalAlloc for Metered<A> {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        take(layout.size() as isize);
        unsafe { self.0.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        take(layout.size() as isize);
        unsafe { self.0.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        take(new_size as isize - layout.size() as isize);
        unsafe { self.0.realloc(block, layout, new_size) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        take(-(layout.size() as isize));
        unsafe { self.0.dealloc(block, layout) }
    }
}

/// While it lives, the process ends if this thread takes more than so many bytes beyond what it had. Without a
/// `Metered` allocator, nothing is counted.
pub(crate) struct MemoryLimit(isize);

impl MemoryLimit {
    pub fn new(bytes: usize) -> MemoryLimit {
        ROOM.set(Some(bytes as isize));
        MemoryLimit(bytes as isize)
    }

    /// The bytes that have been taken, and not given back.
    #[inline]
    pub fn used(&self) -> usize {
        ROOM.get().map_or(0, |room| (self.0 - room).max(0) as usize)
    }
}

impl Drop for MemoryLimit {
    fn drop(&mut self) {
        ROOM.set(None);
    }
}
