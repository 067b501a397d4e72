//! Standard output and files.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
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
        match sink.file.metadata()?.len() {
            0 => sink.write_bytes(header.as_bytes())?,
            length => sink.mend_last_line(path, length)?,
        }
        Ok(sink)
    }

    /// A crash can leave half a record, which must not run into the next.
    fn mend_last_line(&mut self, path: &Path, length: u64) -> Result<()> {
        let mut tail = vec![0; length.min(16 << 20) as usize];
        let start = length - tail.len() as u64;
        File::open(path)
            .and_then(|file| file.read_exact_at(&mut tail, start))
            .with_context(|| format!("cannot read {}", self.name))?;
        let torn = tail.rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
        let is_ours = torn.iter().zip(b"{\"type\":\"").all(|(byte, expected)| byte == expected);
        match torn.len() as u64 {
            0 => Ok(()),
            torn if is_ours => Ok(self.file.set_len(length - torn)?),
            _ => self.write_bytes(b"\n"),
        }
    }

    fn write_bytes(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).with_context(|| format!("cannot write to {}", self.name))
    }
}

impl Sink for FileSink {
    fn write(&mut self, parcel: Parcel) -> Result<()> {
        self.write_bytes(&parcel.bytes)
    }

    fn sync(&mut self) -> Result<()> {
        // Pipes and terminals have nothing to sync.
        let is_file = self.file.metadata().is_ok_and(|metadata| metadata.is_file());
        if is_file { self.file.sync_data().with_context(|| format!("cannot write to {}", self.name)) } else { Ok(()) }
    }
}
