//! Overview.

mod ahead;
pub(super) mod history;
pub(super) mod identity;
pub(super) mod sink;
pub(crate) mod source;
