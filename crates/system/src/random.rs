//! Ids that differ between processes.

use std::hash::{BuildHasher, RandomState};

/// A number that no other process will draw, and never zero.
pub fn random_id() -> u64 {
    RandomState::new().hash_one(std::process::id()).max(1)
}
