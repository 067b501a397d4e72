//! What the program needs of the operating system, and small helpers that all its parts share.

pub(crate) mod activity;
pub(crate) mod bytes;
pub(crate) mod clock;
pub(crate) mod count;
pub(crate) mod exit;
pub(crate) mod failure;
pub(crate) mod memory;
pub(crate) mod panics;
pub(crate) mod random;
pub(crate) mod threads;
pub(crate) mod throttle;
