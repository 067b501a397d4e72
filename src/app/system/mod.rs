//! Overview.

pub(crate) mod bytes;
pub(crate) mod clock;
pub(crate) mod count;
pub(crate) mod exit;
#[cfg(feature = "parquet")]
pub(crate) mod panics;
pub(crate) mod threads;
pub(crate) mod throttle;
pub(crate) mod usage;
