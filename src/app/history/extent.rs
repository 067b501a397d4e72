//! Where the bytes of a part are.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use tiestream_system::threads::lock;

#[derive(Clone)]
pub(super) enum Place {
    /// It is opened for each use, since there may be thousands.
    Named(PathBuf),
    /// From this offset on.
    Within(Arc<File>, u64),
    Memory(Arc<Mutex<Vec<u8>>>),
}

/// Bytes that one thread adds to while others read copies of it, each up to the length that it had then.
#[derive(Clone)]
pub(super) struct Extent {
    pub place: Place,
    pub length: u64,
}

impl Extent {
    pub fn empty(place: Place) -> Extent {
        Extent { place, length: 0 }
    }

    pub fn of_file(path: PathBuf) -> io::Result<Extent> {
        Ok(Extent { length: path.metadata()?.len(), place: Place::Named(path) })
    }

    /// The same bytes, for many reads. They stay readable if the file is deleted.
    pub fn opened(&self) -> io::Result<Extent> {
        match &self.place {
            Place::Named(path) => Ok(Extent { place: Place::Within(File::open(path)?.into(), 0), ..*self }),
            _ => Ok(self.clone()),
        }
    }

    pub fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        match &self.place {
            Place::Named(path) => File::open(path)?.read_exact_at(bytes, offset),
            Place::Within(file, start) => file.read_exact_at(bytes, start + offset),
            Place::Memory(held) => {
                bytes.copy_from_slice(&lock(held)[offset as usize..][..bytes.len()]);
                Ok(())
            }
        }
    }

    /// It fails if a named file has been deleted, so that nothing is written where nobody will find it.
    pub fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        match &self.place {
            Place::Named(path) => {
                File::options().write(true).create_new(self.length == 0).open(path)?.write_all_at(bytes, self.length)?
            }
            Place::Within(file, start) => file.write_all_at(bytes, start + self.length)?,
            Place::Memory(held) => lock(held).extend_from_slice(bytes),
        }
        self.length += bytes.len() as u64;
        Ok(())
    }

    pub fn path(&self) -> Option<&PathBuf> {
        if let Place::Named(path) = &self.place { Some(path) } else { None }
    }

    pub fn delete(&self) -> io::Result<()> {
        match self.path().map(std::fs::remove_file) {
            Some(Err(error)) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(()),
        }
    }
}
