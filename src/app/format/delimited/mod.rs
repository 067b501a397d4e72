//! Overview.

pub(super) mod layout;
pub(super) mod split;
pub(super) mod table;
pub(super) mod write;
