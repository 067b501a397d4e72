//! Overview.

pub(super) mod layout;
mod rows;
pub(super) mod split;
pub(super) mod table;
pub(super) mod write;
