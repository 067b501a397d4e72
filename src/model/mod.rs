//! Overview.

pub(crate) mod event;
pub(crate) mod option;
pub(crate) mod time;
pub(crate) mod weight;
