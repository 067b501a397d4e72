//! Settings: flags, then `--set`, then the environment, then a file, then defaults.

mod analyses;
mod files;
pub(crate) mod keys;
mod plumbing;
mod settings;
mod tables;
mod values;

pub(crate) use analyses::{Jobs, suite_from};
pub(crate) use files::{Content, check_endings};
pub(crate) use settings::{Delivery, Listen, LogFormat, LogLevel, Mode, Settings, Sharding, Start};
pub(crate) use tables::read_friends;
pub(crate) use values::{LIST_MARK, Values};
