//! Counts as people read them.

/// A count with commas between its thousands.
pub(crate) fn thousands(count: u64) -> String {
    indicatif::HumanCount(count).to_string()
}
