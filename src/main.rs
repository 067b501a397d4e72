//! The `tiestream` program.

use tiestream::app::Metered;

/// It backs large tables with huge pages, which makes a replay about a tenth faster.
#[global_allocator]
static ALLOCATOR: Metered<mimalloc::MiMalloc> = Metered { inner: mimalloc::MiMalloc, may_exit: true };

fn main() {
    tiestream::app::main()
}
