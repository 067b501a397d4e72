//! Small helpers that know nothing of graphs. Each file stands alone.

pub(crate) mod bits;
pub mod deferred;
pub mod index;
pub mod pool;
pub mod prefetch;
pub mod stop;
pub mod text;
