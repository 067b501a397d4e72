//! Settings: flags, then `--set`, then the environment, then a file, then defaults.
//!
//! A *key* is one setting, and `keys` lists them all. `Values` holds the text given for each key, and where it was
//! given. `Settings` is built from that, once: it is typed and checked, and is all that the rest of the program sees.
//! Nothing here connects to anything, or opens an output.

mod analyses;
mod cluster;
mod endpoints;
mod files;
mod history;
pub(crate) mod keys;
mod messages;
mod output;
mod privacy;
mod settings;
mod tables;
mod values;
mod window;

#[cfg(all(test, feature = "program"))]
pub(crate) use analyses::job_settings;
#[cfg(feature = "program")]
pub(crate) use analyses::{Jobs, suite_from};
pub(crate) use files::check_endings;
#[cfg(test)]
pub(crate) use history::Keep;
pub(crate) use keys::{Commands, KEYS, Key, find_key};
pub(crate) use output::is_folder;
pub(crate) use privacy::{read_pseudonyms, with_nodes_as_read};
pub(crate) use settings::{Listen, LogFormat, LogLevel, Mode, Settings, Sharding};
pub(crate) use tables::{read_active, read_candidates, read_communities, read_friends};
pub(crate) use values::{Values, list_mark};
