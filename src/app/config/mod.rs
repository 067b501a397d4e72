//! Settings: flags, then `--set`, then the environment, then a file, then defaults.

mod analyses;
mod endpoints;
mod files;
pub(crate) mod keys;
mod settings;
mod tables;
mod values;

pub(crate) use analyses::{Jobs, suite_from};
pub(crate) use files::check_endings;
pub(crate) use keys::{Commands, KEYS, Key, LISTS, own_defaults};
pub(crate) use settings::{Listen, LogFormat, LogLevel, Mode, Settings, Sharding};
pub(crate) use tables::read_friends;
pub(crate) use values::{LIST_MARK, Values};
