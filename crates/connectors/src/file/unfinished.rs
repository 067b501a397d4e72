//! A file that is written under a hidden name, and takes its own only once it is whole.
//!
//! Its writer holds a lock on it. So one that is not locked was left by a process that was killed, and can be removed.

use std::ffi::OsString;
use std::fs::{File, OpenOptions};
use std::io::{self, Seek};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{AtFlags, Mode, OFlags, fsync, openat, renameat, unlinkat};

use tiestream_system::random::random_id;

const ENDING: &str = ".unfinished";

/// A folder that is held open, so that it stays the same one when it is moved.
pub(super) struct Folder {
    pub path: PathBuf,
    handle: File,
}

impl Folder {
    /// It removes the files that were abandoned there.
    pub fn open(path: &Path) -> io::Result<Arc<Folder>> {
        for entry in path.read_dir()?.flatten() {
            let name = entry.file_name();
            let id = name.to_str().and_then(|name| name.strip_prefix('.')?.strip_suffix(ENDING));
            let is_ours = id.is_some_and(|id| id.len() == 16 && id.bytes().all(|byte| byte.is_ascii_hexdigit()))
                && entry.file_type().is_ok_and(|kind| kind.is_file());
            if is_ours && OpenOptions::new().write(true).open(entry.path()).is_ok_and(|file| file.try_lock().is_ok()) {
                _ = std::fs::remove_file(entry.path());
            }
        }
        Ok(Arc::new(Folder { path: path.into(), handle: File::open(path)? }))
    }

    pub fn create(path: &Path) -> io::Result<Arc<Folder>> {
        std::fs::create_dir_all(path)?;
        Folder::open(path)
    }

    /// Whether it has been moved away or deleted.
    pub fn is_replaced(&self) -> bool {
        let id = |found: io::Result<std::fs::Metadata>| found.ok().map(|found| (found.dev(), found.ino()));
        id(self.path.metadata()) != id(self.handle.metadata())
    }
}

/// It is removed when this is dropped.
pub(super) struct Unfinished {
    folder: Arc<Folder>,
    hidden: String,
    name: OsString,
    file: File,
}

impl Unfinished {
    /// If the folder has been deleted, it is made again.
    pub fn new(folder: &Arc<Folder>, name: OsString) -> io::Result<Unfinished> {
        let hidden = format!(".{:016x}{ENDING}", random_id());
        let create = |folder: Arc<Folder>| {
            let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
            let file = File::from(openat(&folder.handle, &hidden, flags, Mode::from_raw_mode(0o666))?);
            io::Result::Ok((folder, file))
        };
        let (folder, file) = match create(folder.clone()) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => create(Folder::create(&folder.path)?)?,
            created => created?,
        };
        // Where files cannot be locked, none is taken for abandoned.
        _ = file.try_lock();
        if let Ok(old) = folder.path.join(&name).metadata() {
            _ = fchown(file.as_fd(), Some(old.uid()), Some(old.gid()));
            _ = file.set_permissions(old.permissions());
        }
        Ok(Unfinished { folder, hidden, name, file })
    }

    /// Where it is to be.
    pub fn path(&self) -> PathBuf {
        self.folder.path.join(&self.name)
    }

    /// A handle to write it through.
    pub fn writer(&self) -> io::Result<File> {
        self.file.try_clone()
    }

    /// Gives it its name, in place of any file that has it.
    pub fn finish(mut self) -> io::Result<()> {
        if self.path().metadata().is_ok_and(|old| old.nlink() > 1) {
            return self.write_over();
        }
        self.file.sync_data()?;
        match self.rename() {
            // It has been deleted, perhaps with its folder, and is still open here.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                let mut copy = Unfinished::new(&self.folder, self.name.clone())?;
                copy_whole(&mut self.file, &mut copy.file)?;
                copy.rename()
            }
            // A file that is mounted into a container, or is another user's in /tmp, can be written but not replaced.
            Err(error) if matches!(error.kind(), io::ErrorKind::ResourceBusy | io::ErrorKind::PermissionDenied) => {
                self.write_over()
            }
            renamed => renamed,
        }
    }

    /// The old file stays the same file, under all its names.
    fn write_over(&mut self) -> io::Result<()> {
        let mut old = File::create(self.path())?;
        copy_whole(&mut self.file, &mut old)
    }

    fn rename(&self) -> io::Result<()> {
        let folder = &self.folder.handle;
        Ok(renameat(folder, &self.hidden, folder, &self.name).and_then(|()| fsync(folder))?)
    }
}

fn copy_whole(from: &mut File, to: &mut File) -> io::Result<()> {
    from.rewind()?;
    io::copy(from, to)?;
    to.sync_data()
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        _ = unlinkat(&self.folder.handle, &self.hidden, AtFlags::empty());
    }
}
