//! The state folder.

use std::fs;
use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, anyhow};

use super::Checkpoint;
use super::format::{Unreadable, decode, encode};
use tiestream_cluster::Cluster;
use tiestream_system::failure::UsageError;
use tiestream_system::metrics::METRICS;
use tiestream_system::threads::lock;

/// The newest first.
const CHECKPOINTS: [&str; 2] = ["checkpoint", "checkpoint.previous"];
/// There while a process runs, and after it has crashed.
const RUNNING: &str = "running";

/// A state folder that this process has to itself.
pub(crate) struct Store {
    folder: PathBuf,
    _lock: File,
    /// Whether anything may have been written after the checkpoint that `load` returns.
    pub is_behind: bool,
    /// Until the first checkpoint is saved, if that is to leave no older one.
    erasing: Mutex<Option<Erasing>>,
}

/// Older checkpoints may hold ids that are excluded now. A cluster has parts of them in other folders too.
struct Erasing(Option<Arc<Cluster>>);

impl Store {
    /// Returns `None` while another process has the folder.
    pub fn try_open(folder: &Path) -> Result<Option<Store>> {
        let open = || fs::create_dir_all(folder).and_then(|()| File::create(folder.join("lock")));
        let lock = open().with_context(|| format!("cannot use {} as the state folder", folder.display()))?;
        match lock.try_lock() {
            Err(fs::TryLockError::WouldBlock) => Ok(None),
            // Some network file systems have no locks.
            _ => Ok(Some(Store {
                folder: folder.into(),
                _lock: lock,
                is_behind: folder.join(RUNNING).exists(),
                erasing: Mutex::default(),
            })),
        }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn is_empty(&self) -> bool {
        !CHECKPOINTS.iter().any(|name| self.folder.join(name).exists())
    }

    /// The newest checkpoint that is whole and that `open` can use. `open` returns `None` for one that contradicts
    /// itself. Damaged files are kept aside.
    pub fn load<T>(&mut self, mut open: impl FnMut(Checkpoint) -> Result<Option<T>>) -> Result<Option<T>> {
        for path in CHECKPOINTS.map(|name| self.folder.join(name)) {
            let bytes = match fs::read(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                read => read.with_context(|| format!("cannot read {}", path.display()))?,
            };
            let fault = match decode(&bytes) {
                Ok(checkpoint) => match open(checkpoint).with_context(|| path.display().to_string())? {
                    Some(opened) => return Ok(Some(opened)),
                    None => "its contents contradict each other",
                },
                Err(Unreadable::Damaged(fault)) => fault,
                Err(Unreadable::Newer(version)) => return Err(too_new(&path, version)),
            };
            let aside = path.with_added_extension("damaged");
            fs::rename(&path, &aside).with_context(|| format!("cannot move {} aside", path.display()))?;
            tracing::warn!(
                "{} is damaged ({fault}), so it is bypassed and kept as {}",
                path.display(),
                aside.display()
            );
            METRICS.checkpoints.with_label_values(&["damaged"]).inc();
            self.is_behind = true;
        }
        Ok(None)
    }

    /// The newest checkpoint that is whole, in a folder that another process may be using.
    pub fn peek(folder: &Path) -> Result<Option<Checkpoint>> {
        for path in CHECKPOINTS.map(|name| folder.join(name)) {
            match fs::read(&path).map(|bytes| decode(&bytes)) {
                Ok(Ok(checkpoint)) => return Ok(Some(checkpoint)),
                Ok(Err(Unreadable::Newer(version))) => return Err(too_new(&path, version)),
                _ => {}
            }
        }
        Ok(None)
    }

    /// Call before the first record is written.
    pub fn mark_running(&self) -> Result<()> {
        File::create(self.folder.join(RUNNING)).and_then(|_| self.sync_folder()).with_context(|| self.cannot_write())
    }

    /// Call once a checkpoint holds all that was written.
    pub fn mark_stopped(&self) -> Result<()> {
        fs::remove_file(self.folder.join(RUNNING)).with_context(|| self.cannot_write())
    }

    /// Has the next checkpoint take the place of all that are there.
    pub fn erase_at_next_save(&mut self, cluster: Option<Arc<Cluster>>) {
        self.erasing = Some(Erasing(cluster)).into();
    }

    /// Removes every checkpoint, for a window that a log can rebuild.
    pub fn clear(&self) -> Result<()> {
        let cleared = self.remove_older().and_then(|()| if_there(fs::remove_file(self.folder.join(CHECKPOINTS[0]))));
        cleared.with_context(|| self.cannot_write())
    }

    /// Removes all but the newest, and any that was damaged or never finished.
    fn remove_older(&self) -> std::io::Result<()> {
        let is_older = |entry: &fs::DirEntry| entry.file_name().as_encoded_bytes().starts_with(b"checkpoint.");
        self.folder.read_dir()?.flatten().filter(is_older).try_for_each(|entry| fs::remove_file(entry.path()))
    }

    /// A crash at any point leaves this checkpoint or the one before.
    pub fn save(&self, checkpoint: Checkpoint) -> Result<()> {
        let timer = METRICS.checkpoint_seconds.start_timer();
        let mut erasing = lock(&self.erasing);
        let manifest = checkpoint.engine.parts.clone();
        let bytes = encode(checkpoint)?;
        let [newest, previous] = CHECKPOINTS.map(|name| self.folder.join(name));
        let partial = newest.with_added_extension("partial");
        let write = || {
            if erasing.is_some() {
                self.remove_older()?;
            }
            let mut file = File::create(&partial)?;
            file.write_all(&bytes)?;
            file.sync_all()?;
            if newest.exists() && erasing.is_none() {
                fs::rename(&newest, &previous)?;
            }
            fs::rename(&partial, &newest)?;
            self.sync_folder()
        };
        let outcome = write().inspect_err(|_| _ = fs::remove_file(&partial));
        METRICS.checkpoints.with_label_values(&[if outcome.is_ok() { "written" } else { "failed" }]).inc();
        outcome.with_context(|| self.cannot_write())?;
        timer.observe_duration();
        METRICS.checkpoint_bytes.set(bytes.len() as i64);
        if let Some(Erasing(cluster)) = &*erasing {
            match cluster.as_ref().zip(manifest) {
                Some((cluster, manifest)) => cluster.remove_earlier_parts(&manifest)?,
                None => if_there(fs::remove_dir_all(self.folder.join("parts"))).with_context(|| self.cannot_write())?,
            }
            tracing::info!("a new checkpoint has replaced all others in {}", self.folder.display());
            *erasing = None;
        }
        Ok(())
    }

    fn sync_folder(&self) -> std::io::Result<()> {
        File::open(&self.folder)?.sync_all()
    }

    fn cannot_write(&self) -> String {
        format!("cannot write in the state folder {}", self.folder.display())
    }
}

fn if_there(removal: std::io::Result<()>) -> std::io::Result<()> {
    removal.or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

fn too_new(path: &Path, version: u32) -> anyhow::Error {
    let cure = "upgrade tiestream, or use an empty --state-dir";
    anyhow!(UsageError(format!("{} has format {version}, from a newer release: {cure}", path.display())))
}
