//! Standard output and files.

use std::fs::{File, OpenOptions};
use std::io;
use std::io::Write;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rustix::fs::{Access, access};

use super::identity::{FileId, resolve};
use super::unfinished::{Folder, Unfinished};
use crate::sink::Sink;
use tiestream_formats::EncodedBatch;

/// What to do with a file that exists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Existing {
    /// It stays as it is until the new one is complete.
    Replace,
    /// It stays as it is until there is a first record, for an output that is read while it is written.
    ReplaceAtOnce,
    Append,
}

pub(crate) struct FileSink {
    name: String,
    identity: String,
    file: File,
    /// Of a regular file that is appended to: its path and header, and how long it should be.
    appended: Option<Appended>,
    /// While an old file is still in its place.
    unfinished: Option<(Unfinished, Existing)>,
}

struct Appended {
    path: PathBuf,
    header: String,
    length: u64,
}

impl FileSink {
    pub fn stdout(header: &str) -> Result<FileSink> {
        let file = io::stdout().as_fd().try_clone_to_owned()?.into();
        let name = "standard output".into();
        let mut sink = FileSink { name, identity: "-".into(), file, appended: None, unfinished: None };
        sink.write_bytes(header.as_bytes())?;
        Ok(sink)
    }

    pub fn open(path: &Path, existing: Existing, header: &str) -> Result<FileSink> {
        let name = path.display().to_string();
        let append = existing == Existing::Append;
        let resolved = resolve(path);
        // Whoever has opened standard output goes on writing to that very file.
        let has_contents = path.metadata().is_ok_and(|old| old.is_file() && old.len() > 0)
            && FileId::of_path(path) != FileId::of_open(io::stdout());
        let open = || {
            // In a folder that takes no new file, the old one can only be written over.
            let parent = resolved.parent().filter(|parent| has_contents && !append && check_folder(parent).is_ok());
            let Some((folder, name)) = parent.and_then(|parent| Folder::open(parent).ok()).zip(resolved.file_name())
            else {
                let file = OpenOptions::new().create(true).write(true).append(append).truncate(!append).open(path)?;
                return io::Result::Ok((file, None));
            };
            access(path, Access::WRITE_OK)?;
            let unfinished = Unfinished::new(&folder, name.into())?;
            Ok((unfinished.writer()?, Some((unfinished, existing))))
        };
        let (file, unfinished) = open().with_context(|| format!("cannot write to {name}"))?;
        let identity = format!("file {:08x}", crc32fast::hash(resolved.as_os_str().as_encoded_bytes()));
        let mut sink = FileSink { name, identity, file, appended: None, unfinished };
        match sink.file.metadata()?.len() {
            0 => sink.write_bytes(header.as_bytes())?,
            length => sink.mend_last_line(path, length)?,
        }
        let metadata = sink.file.metadata()?;
        if append && metadata.is_file() {
            sink.appended = Some(Appended { path: path.into(), header: header.into(), length: metadata.len() });
        }
        Ok(sink)
    }

    /// A crash can leave half a record, which must not run into the next. A whole one only lacks its line end.
    fn mend_last_line(&mut self, path: &Path, length: u64) -> Result<()> {
        let mut tail = vec![0; length.min(16 << 20) as usize];
        let start = length - tail.len() as u64;
        File::open(path)
            .and_then(|file| file.read_exact_at(&mut tail, start))
            .with_context(|| format!("cannot read {}", self.name))?;
        let torn = tail.rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
        let is_ours = torn.iter().zip(b"{\"type\":\"").all(|(byte, expected)| byte == expected);
        let is_whole = serde_json::from_slice::<serde::de::IgnoredAny>(torn).is_ok();
        match torn.len() as u64 {
            0 => Ok(()),
            torn if is_ours && !is_whole => Ok(self.file.set_len(length - torn)?),
            _ => self.write_bytes(b"\n"),
        }
    }

    fn replace_old_file(&mut self) -> Result<()> {
        let Some((unfinished, _)) = self.unfinished.take() else { return Ok(()) };
        let path = unfinished.path();
        // It may have been copied into its place.
        let reopened = unfinished.finish().and_then(|()| OpenOptions::new().append(true).open(path));
        self.file = reopened.with_context(|| format!("cannot write to {}", self.name))?;
        Ok(())
    }

    fn write_bytes(&mut self, bytes: &[u8]) -> Result<()> {
        if let Some(appended) = &mut self.appended {
            appended.length += bytes.len() as u64;
        }
        self.file.write_all(bytes).with_context(|| format!("cannot write to {}", self.name))
    }
}

impl Sink for FileSink {
    fn write(&mut self, encoded: EncodedBatch) -> Result<()> {
        self.write_bytes(&encoded.bytes)?;
        let is_due = matches!(self.unfinished, Some((_, Existing::ReplaceAtOnce))) && !encoded.bytes.is_empty();
        if is_due { self.replace_old_file() } else { Ok(()) }
    }

    fn close(&mut self, is_complete: bool) -> Result<()> {
        if is_complete { self.replace_old_file() } else { Ok(()) }
    }

    fn sync(&mut self) -> Result<()> {
        // Pipes and terminals have nothing to sync.
        let is_file = self.file.metadata().is_ok_and(|metadata| metadata.is_file());
        if is_file { self.file.sync_data().with_context(|| format!("cannot write to {}", self.name)) } else { Ok(()) }
    }

    fn identity(&self) -> &str {
        &self.identity
    }

    /// A file is replaced when it is deleted, moved away or emptied, as by the rotation of logs.
    fn is_replaced(&self) -> Result<bool> {
        let Some(Appended { path, length, .. }) = &self.appended else { return Ok(false) };
        Ok(FileId::of_path(path) != FileId::of_open(&self.file) || self.file.metadata()?.len() < *length)
    }

    fn reopen(&mut self) -> Result<()> {
        self.sync()?;
        if let Some(Appended { path, header, .. }) = self.appended.take() {
            *self = FileSink::open(&path, Existing::Append, &header)?;
        }
        Ok(())
    }
}

pub fn check_folder(folder: &Path) -> std::io::Result<()> {
    // The dot makes it an error if this is a file.
    Ok(access(folder.join("."), Access::WRITE_OK)?)
}

/// Says if a file cannot be written, and does not create it.
pub(crate) fn check_writable(path: &Path) -> Result<()> {
    let outcome = match path.metadata() {
        Ok(found) if found.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        Ok(_) => access(path, Access::WRITE_OK).map_err(io::Error::from),
        Err(_) => check_folder(path.parent().unwrap_or(path)),
    };
    outcome.with_context(|| format!("cannot write {}", path.display()))
}
