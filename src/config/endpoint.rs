//! Where input comes from, or output goes.

use std::path::PathBuf;
use std::str::FromStr;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Endpoint {
    /// Standard input or output.
    Standard,
    File(PathBuf),
}

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Endpoint, String> {
        match text {
            "-" => Ok(Endpoint::Standard),
            _ if text.contains("://") => Err("write - or a path".into()),
            _ => Ok(Endpoint::File(text.into())),
        }
    }
}
