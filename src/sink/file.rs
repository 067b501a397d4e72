//! Standard output and files.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::Path;

use anyhow::{Context, Result};

use super::{Parcel, Sink};

/// What to do with a file that exists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Existing {
    Replace,
    Append,
}

pub(super) struct FileSink {
    name: String,
    file: File,
}

impl FileSink {
    pub fn stdout(header: &str) -> Result<FileSink> {
        let mut sink =
            FileSink { name: "standard output".into(), file: io::stdout().as_fd().try_clone_to_owned()?.into() };
        sink.write_bytes(header.as_bytes())?;
        Ok(sink)
    }

    pub fn open(path: &Path, existing: Existing, header: &str) -> Result<FileSink> {
        let (name, append) = (path.display().to_string(), existing == Existing::Append);
        let file = OpenOptions::new().create(true).write(true).append(append).truncate(!append).open(path);
        let mut sink = FileSink { file: file.with_context(|| format!("cannot write to {name}"))?, name };
        if sink.file.metadata()?.len() == 0 {
            sink.write_bytes(header.as_bytes())?;
        }
        Ok(sink)
    }

    fn write_bytes(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).with_context(|| format!("cannot write to {}", self.name))
    }
}

impl Sink for FileSink {
    fn write(&mut self, parcel: &Parcel) -> Result<()> {
        self.write_bytes(&parcel.bytes)
    }
}
