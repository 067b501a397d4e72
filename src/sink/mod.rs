//! Where records go, and in what form.

mod cells;
mod csv;
mod encoder;
mod file;
mod json;
mod parcel;
mod table;

use anyhow::Result;

pub(crate) use encoder::{Encoder, OutputFormat};
pub(crate) use file::Existing;
pub(crate) use parcel::Parcel;

use crate::config::Endpoint;
use file::FileSink;

pub(crate) trait Sink: Send {
    fn write(&mut self, parcel: &Parcel) -> Result<()>;
}

/// `header` is written first, unless the output already has contents.
pub(crate) fn open(target: &Endpoint, existing: Existing, header: &str) -> Result<Box<dyn Sink>> {
    Ok(match target {
        Endpoint::Standard => Box::new(FileSink::stdout(header)?),
        Endpoint::File(path) => Box::new(FileSink::open(path, existing, header)?),
    })
}
