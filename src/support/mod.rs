//! Small helpers that know nothing of graphs. Each file stands alone.

pub(crate) mod bits;
pub(crate) mod deferred;
pub(crate) mod pool;
pub(crate) mod prefetch;
pub(crate) mod stop;
pub(crate) mod text;
