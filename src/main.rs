//! The `tiestream` program.

/// It backs large tables with huge pages, which makes a replay about a tenth faster.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() {
    tiestream::app::main()
}
