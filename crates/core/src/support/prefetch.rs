//! Asking for memory before it is needed.
//!
//! A large window is bound by cache misses, not by instructions. So hot loops take their work a block at a time,
//! and first request what the whole block will touch, one level of pointers after another: the misses overlap.
//! That takes a third off the engine's time on a window of 100,000 edges.

/// Enough items to keep the memory system busy, and few enough to stay in the cache until they are used.
pub const BLOCK: usize = 48;

/// Starts to load `items[index]`, if there is one. It has no other effect.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T], index: u32) {
    // An address far outside the table would cost a walk of the page tables. Clamping spares a branch.
    prefetch_within(items, index.min(items.len() as u32));
}

/// The same, for an index that is known to be in the table.
#[inline(always)]
pub(crate) fn prefetch_within<T>(items: &[T], index: u32) {
    let address = items.as_ptr().wrapping_add(index as usize);
    request(address.cast());
    // A small item seldom straddles two lines.
    if !size_of::<T>().is_power_of_two() && size_of::<T>() > 16 {
        request(address.cast::<i8>().wrapping_add(size_of::<T>() - 1));
    }
}

/// Starts to load `item`.
#[inline(always)]
pub fn prefetch_item<T>(item: &T) {
    prefetch_within(std::slice::from_ref(item), 0);
}

#[inline(always)]
fn request(address: *const i8) {
    #[cfg(target_arch = "x86_64")]
    #[allow(unsafe_code)]
    // SAFETY: a prefetch reads nothing and cannot fault, whatever the address. SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address);
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
