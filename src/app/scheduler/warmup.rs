//! Answers for the API after a start, which would else have none until the next run. No record is written.

use std::sync::Arc;

use super::round::{Finished, Outcome, Round, Workers};
use crate::app::analyses::{Kind, Suite};
use crate::app::http::{Answers, QueryStore};
use tiestream_core::Stop;

/// One round on the restored graphs. Dropping it cancels the round.
pub(super) struct Warmup {
    pub kind: Kind,
    cancel: Stop,
}

impl Warmup {
    pub fn start(
        round: Round,
        suite: Arc<Suite>,
        workers: Option<Arc<dyn Workers>>,
        queries: Arc<QueryStore>,
        shard: Option<i32>,
    ) -> Warmup {
        let warmup = Warmup { kind: round.kind, cancel: Stop::default() };
        let cancel = warmup.cancel.clone();
        let post = move |Finished { kind, end, graphs }| {
            for Outcome { graph, answers, memory, seen, .. } in graphs {
                if let (Ok(list), false) = (answers, cancel.is_requested()) {
                    queries.post_answers(shard, &graph, kind, Answers { window_end: end, list, memory, seen });
                }
            }
        };
        round.spawn(suite, workers, warmup.cancel.clone(), post);
        warmup
    }
}

impl Drop for Warmup {
    fn drop(&mut self) {
        self.cancel.request();
    }
}
