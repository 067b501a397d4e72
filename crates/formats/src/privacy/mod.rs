//! People who must not be named: `--exclude` and `--pseudonyms`.
//!
//! Both act on a batch as soon as it is decoded, so no format knows of them, and nothing later sees a real id. A message
//! about the input may quote any part of it, so one that could name somebody is replaced whole.

mod attributes;
mod exclusion;
mod pseudonyms;

pub use exclusion::Exclusion;
use exclusion::has_list_mark;
pub use pseudonyms::{Pseudonyms, is_pseudonym};

use std::borrow::Cow;
use std::sync::Arc;

use anyhow::{Result, anyhow, ensure};

use super::batch::{Batch, MAX_ID, Reject};
use super::row::compose;
use super::warnings::Doubt;
use tiestream_core::Event;

#[derive(Clone, Default)]
pub struct Privacy {
    /// Real ids. It is `None` if there are none.
    pub excluded: Option<Arc<Exclusion>>,
    pub pseudonyms: Option<Arc<Pseudonyms>>,
}

impl std::fmt::Debug for Privacy {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Privacy").finish_non_exhaustive()
    }
}

/// What a node of a bipartite graph has before its id, and the id.
fn split_kind(node: &str) -> (&str, &str) {
    node.split_at(if matches!(node.as_bytes().first_chunk(), Some(b"src:" | b"dst:")) { 4 } else { 0 })
}

impl Privacy {
    pub fn is_needed(&self) -> bool {
        self.excluded.is_some() || self.pseudonyms.is_some()
    }

    /// What is left of one event that no reader has decoded.
    pub fn apply_to(&self, event: Event) -> Result<Batch> {
        let names = [event.src, event.dst.unwrap_or(""), event.item.unwrap_or(""), event.graph];
        ensure!(names.iter().all(|name| name.len() <= MAX_ID), "an id is over {MAX_ID} bytes long: shorten it");
        let mut batch = Batch::default();
        batch.push(event, Default::default());
        self.apply(&mut batch, [0; 2]).map(|()| batch)
    }

    pub fn excludes(&self, id: &str) -> bool {
        self.excluded.as_ref().is_some_and(|excluded| excluded.has(id))
    }

    /// What stands for a real id from here on, or `None` if it is excluded.
    pub fn node<'a>(&self, id: &'a str) -> Option<Cow<'a, str>> {
        let shown = || self.pseudonyms.as_ref().map_or(id.into(), |pseudonyms| pseudonyms.of(&compose(id)).into());
        (!self.excludes(id)).then(shown)
    }

    /// The excluded ids as a checkpoint would have them.
    pub fn erased(&self) -> Option<Arc<Exclusion>> {
        let excluded = self.excluded.clone()?;
        let Some(pseudonyms) = &self.pseudonyms else { return Some(excluded) };
        Some(Exclusion::new(excluded.ids().map(|id| pseudonyms.of(id))).into())
    }

    /// Does both to the rows and the rejects of a batch, from these on.
    #[inline]
    pub(crate) fn apply(&self, batch: &mut Batch, [first_row, first_reject]: [usize; 2]) -> Result<()> {
        self.exclude(batch, first_row);
        self.hide(batch, [first_row, first_reject])
    }

    #[inline]
    pub(crate) fn exclude(&self, batch: &mut Batch, first_row: usize) {
        if let Some(excluded) = &self.excluded {
            let has_lists = has_list_mark(batch.text_from(first_row));
            batch.exclude(first_row, |id| excluded.has(id) || (has_lists && excluded.is_in_list(id)));
        }
    }

    #[inline]
    pub(crate) fn hide(&self, batch: &mut Batch, [first_row, first_reject]: [usize; 2]) -> Result<()> {
        self.mask_rejects(&mut batch.rejects[first_reject..]);
        self.pseudonyms.as_ref().map_or(Ok(()), |pseudonyms| pseudonyms.replace(batch, first_row))
    }

    /// Under pseudonyms a reject keeps its input, which only a dead letter shows, and that has to be asked for.
    pub fn mask_rejects(&self, rejects: &mut [Reject]) {
        for Reject { fault, input, .. } in rejects {
            let names_excluded = self.excluded.as_ref().is_some_and(|excluded| excluded.may_be_in_raw(input));
            if names_excluded || self.must_mask(&fault.cause) {
                fault.cause = self.masked(&format!("the row is {}", fault.reason.in_words()));
            }
            if names_excluded {
                input.clear();
            }
        }
    }

    pub fn mask_doubt(&self, doubt: &mut Doubt) {
        if let Some(gist) = doubt.kind.gist().filter(|_| self.must_mask(&doubt.text)) {
            doubt.text = self.masked(gist);
        }
    }

    /// For an error in reading. One of the system's quotes no input.
    pub fn mask_error(&self, error: anyhow::Error) -> anyhow::Error {
        let is_of_system = error.downcast_ref::<std::io::Error>().is_some_and(|error| error.raw_os_error().is_some());
        match !is_of_system && self.must_mask(&format!("{error:#}")) {
            true => anyhow!(self.masked("the input cannot be read as it is")),
            false => error,
        }
    }

    /// Whether a message that quotes input could name somebody.
    pub fn must_mask(&self, message: &str) -> bool {
        self.pseudonyms.is_some() || self.excluded.as_ref().is_some_and(|excluded| excluded.may_be_in(message))
    }

    fn masked(&self, gist: &str) -> String {
        let flags = [("--pseudonyms", self.pseudonyms.is_some()), ("--exclude", self.excluded.is_some())];
        let flags: Vec<&str> = flags.into_iter().filter_map(|(flag, is_given)| is_given.then_some(flag)).collect();
        format!(
            "{gist}. The details may name somebody: see them with `tiestream inspect`, without {}",
            flags.join(" and ")
        )
    }
}
