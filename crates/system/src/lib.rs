//! What the program needs of the operating system, its `metrics`, and small helpers that all its parts share.

pub mod activity;
pub mod bytes;
pub mod clock;
pub mod count;
pub mod exit;
pub mod failure;
pub mod memory;
pub mod metrics;
pub mod panics;
pub mod random;
pub mod threads;
pub mod throttle;
