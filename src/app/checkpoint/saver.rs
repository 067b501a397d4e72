//! Saving checkpoints on a thread of their own, one at a time.

use std::sync::Arc;
use std::thread::JoinHandle;

use anyhow::Result;

use super::Checkpoint;
use super::store::Store;

pub(crate) struct Saver {
    store: Arc<Store>,
    saving: Option<JoinHandle<()>>,
}

impl Saver {
    /// Call before the first record is written.
    pub fn new(store: Store) -> Result<Saver> {
        store.mark_running()?;
        Ok(Saver { store: Arc::new(store), saving: None })
    }

    /// Starts to save a checkpoint, unless the one before is still being saved. A failure is only logged.
    pub fn offer(&mut self, checkpoint: Checkpoint) -> Result<()> {
        if self.saving.as_ref().is_some_and(|thread| !thread.is_finished()) {
            return Ok(());
        }
        let store = self.store.clone();
        let save = move || {
            if let Err(error) = store.save(checkpoint) {
                tracing::error!("{error:#}; going on without this checkpoint");
            }
        };
        self.saving = Some(std::thread::Builder::new().name("checkpoint".into()).spawn(save)?);
        Ok(())
    }

    /// Saves the checkpoint of a clean stop.
    pub fn finish(&mut self, checkpoint: Checkpoint) -> Result<()> {
        if let Some(thread) = self.saving.take() {
            _ = thread.join();
        }
        self.store.save(checkpoint)?;
        tracing::info!("saved a checkpoint in {}", self.store.folder().display());
        self.store.mark_stopped()
    }
}
