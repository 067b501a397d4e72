//! An analysis that needs every round, run on archived windows as a stream would run it.

use std::sync::Arc;

use super::{Answer, Kind, Memory, Run, Suite, Tick, Tracker};
use tiestream_core::trace::PastWindow;
use tiestream_core::{AnalysisError, Snapshot, Stop, defer};

pub(crate) struct Follower {
    suite: Arc<Suite>,
    kind: Kind,
    memory: Memory,
    tracker: Arc<Tracker>,
}

impl Follower {
    pub fn new(suite: &Arc<Suite>, kind: Kind) -> Follower {
        Follower { suite: suite.clone(), kind, memory: Memory::default(), tracker: Tracker::of_one_stream(suite) }
    }

    pub fn round(&mut self, tick: Tick, window: PastWindow, stop: &Stop) -> Result<Vec<Answer>, AnalysisError> {
        let (suite, PastWindow { capture, labels, .. }) = (&self.suite, window);
        let all_ties = (!suite.ties.is_all()).then(|| Snapshot::build(capture.clone()));
        let capture = capture.filtered(&labels, suite.ties);
        let seen = Snapshot::build(suite.prepare(defer(move || capture), [self.kind])());
        let communities = self.tracker.at(Some(tick.end)).find(all_ties.as_ref().unwrap_or(&seen), stop)?;
        let run = Run { tick: Some(tick), ..suite.round(&seen, Some(&communities), stop) };
        suite.get(self.kind).run(run, &mut self.memory)
    }
}
