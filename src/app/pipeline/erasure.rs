//! Which nodes of a checkpoint are erased, and telling the operator whether any was.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

use tiestream_formats::Exclusion;
use tiestream_system::count::counted;

pub(super) struct Erasure<'a> {
    pub excluded: &'a Exclusion,
    /// Under `--fold-ids` the list is in lower case, but a replay may have saved the ids as they were.
    folds_case: bool,
    found: RefCell<BTreeSet<String>>,
    has_near_miss: Cell<bool>,
}

impl Erasure<'_> {
    pub fn new(excluded: &Exclusion, folds_case: bool) -> Erasure<'_> {
        Erasure { excluded, folds_case, found: RefCell::default(), has_near_miss: Cell::new(false) }
    }

    pub fn erases(&self, node: &str) -> bool {
        let is_near = self.excluded.has_in_any_case(node);
        let is_erased = self.excluded.has(node) || self.excluded.is_in_list(node) || (self.folds_case && is_near);
        self.found.borrow_mut().extend(is_erased.then(|| node.into()));
        self.has_near_miss.set(self.has_near_miss.get() || (is_near && !is_erased));
        is_erased
    }

    pub fn report(&self) {
        if self.has_near_miss.get() {
            tracing::warn!(
                "the checkpoint has an id that differs only in case from one of --exclude, and is kept: list both"
            );
        }
        match self.found.borrow().len() {
            0 => tracing::warn!(
                "--exclude has changed, but the checkpoint has none of its ids: if it should, check their spelling"
            ),
            count => {
                tracing::info!("--exclude has changed: erased {} from the checkpoint", counted(count as u64, "node"))
            }
        }
    }
}
