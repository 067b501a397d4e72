//! The warning that an answer goes by a direction which the input seems not to have.

use std::sync::{Arc, Once};

/// Its copies warn once between them.
#[derive(Clone)]
pub(crate) struct DirectionWarning(Arc<Once>);

impl DirectionWarning {
    pub fn new() -> DirectionWarning {
        DirectionWarning(Arc::new(Once::new()))
    }

    pub fn give_if(&self, has_sorted_ends: impl FnOnce() -> bool) {
        if !self.0.is_completed() && has_sorted_ends() {
            self.0.call_once(|| {
                tracing::warn!(
                    "the two ids of every contact are in sorted order, so direction seems to mean nothing, yet it decides the \
                     answer: pass --undirected"
                )
            });
        }
    }
}
