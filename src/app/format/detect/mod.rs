//! Overview.

pub(super) mod charset;
pub(super) mod columns;
pub(super) mod guess;
pub(super) mod time_field;
