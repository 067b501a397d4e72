//! Overview.

pub(crate) mod deferred;
pub(crate) mod prefetch;
pub(crate) mod stop;
pub(crate) mod text;
