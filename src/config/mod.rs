//! Settings: flags, then `--set`, then the environment, then a file, then defaults.

mod endpoint;
pub(crate) mod keys;
mod settings;
mod values;

pub(crate) use endpoint::Endpoint;
pub(crate) use settings::{Listen, LogFormat, Mode, Settings};
pub(crate) use values::{UsageError, Values};
