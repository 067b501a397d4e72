//! Telling whether two names are of one file.

use std::fs::{File, Metadata};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::endpoint::Endpoint;

/// As many links as Linux follows.
const MAX_LINKS: usize = 40;

/// A regular file. Pipes and devices have no id, since writing to them destroys nothing.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum FileId {
    Existing {
        device: u64,
        inode: u64,
    },
    /// Where it would be created.
    Absent(PathBuf),
}

impl FileId {
    pub fn of_path(path: &Path) -> Option<FileId> {
        match path.metadata() {
            Ok(metadata) => FileId::of_metadata(&metadata),
            Err(_) => Some(FileId::Absent(resolve(path))),
        }
    }

    pub fn of_open(file: impl AsFd) -> Option<FileId> {
        FileId::of_metadata(&File::from(file.as_fd().try_clone_to_owned().ok()?).metadata().ok()?)
    }

    /// `-` is the file that standard input comes from.
    pub fn of_input(path: &Path) -> Option<FileId> {
        if path == Path::new("-") { FileId::of_open(std::io::stdin()) } else { FileId::of_path(path) }
    }

    pub fn of_output(output: &Endpoint) -> Option<FileId> {
        match output {
            Endpoint::Standard => FileId::of_open(std::io::stdout()),
            Endpoint::File(path) => FileId::of_path(path),
            Endpoint::Kafka(_) => None,
        }
    }

    fn of_metadata(metadata: &Metadata) -> Option<FileId> {
        metadata.is_file().then(|| FileId::Existing { device: metadata.dev(), inode: metadata.ino() })
    }
}

/// The one spelling of a path whose file need not exist.
pub(crate) fn resolve(path: &Path) -> PathBuf {
    let mut path = Path::new(".").join(path);
    for _ in 0..MAX_LINKS {
        let Ok(target) = path.read_link() else { break };
        path = path.with_file_name("").join(target);
    }
    match (path.parent().and_then(|folder| folder.canonicalize().ok()), path.file_name()) {
        (Some(folder), Some(name)) => folder.join(name),
        _ => path,
    }
}
