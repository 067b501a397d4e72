//! The answers that were written in past rounds.

use std::ops::ControlFlow;

use anyhow::{Context, Result};

use super::GraphHistory;
use super::format::{Entry, Kind as FrameKind, Round, items};
use super::store::{Coverage, Part};
use crate::app::analyses::{Answer, Kind};
use tiestream_core::{Stop, Time};

pub(crate) struct KeptRound {
    pub end: Option<Time>,
    analysis: &'static str,
    answers: Place,
}

enum Place {
    Here(String),
    /// The number of a frame among the events.
    In(Part, u32),
}

impl GraphHistory {
    /// Passes on the rounds of one analysis that finished during a part, but for those that an earlier part had too.
    fn read_rounds(&self, coverage: &Coverage, kind: Kind, mut take: impl FnMut(KeptRound)) {
        self.store.read_entries(&coverage.part, |entry| {
            let (round, frame) = match entry {
                Entry::Round(round) => (round, None),
                Entry::Pointer(round, frame) => (round, Some(frame)),
                Entry::Tick(_) => return ControlFlow::Continue(()),
            };
            let end = round.end.map(Time::from_micros);
            let is_covered = end < Some(coverage.end) && (coverage.continues || end >= Some(coverage.start));
            if round.graph == self.graph && round.analysis == kind.name && is_covered {
                let place = |frame| Place::In(coverage.part.clone(), frame);
                let answers = frame.map_or_else(|| Place::Here(round.answers.into()), place);
                take(KeptRound { end, analysis: kind.name, answers });
            }
            ControlFlow::Continue(())
        })
    }

    /// Passes on all rounds of one analysis, in the order that they finished.
    pub fn each_kept_round(&self, kind: Kind, mut take: impl FnMut(KeptRound)) {
        self.store.coverage().iter().for_each(|coverage| self.read_rounds(coverage, kind, &mut take));
    }

    /// The last round up to `time`, unless a gap lies between.
    pub fn round_at(&self, kind: Kind, time: Time) -> Option<KeptRound> {
        let all = self.store.coverage();
        let own = all.partition_point(|coverage| coverage.start <= time).checked_sub(1)?;
        let first = all[..=own].iter().rposition(|coverage| !coverage.continues).unwrap_or(0);
        let mut best: Option<KeptRound> = None;
        // Returns whether the part has a later round.
        let look = |coverage: &Coverage, best: &mut Option<KeptRound>| {
            let mut has_later = false;
            self.read_rounds(coverage, kind, |round| {
                has_later |= round.end > Some(time);
                let is_wanted = (Some(all[first].start)..=Some(time)).contains(&round.end);
                if is_wanted && best.as_ref().is_none_or(|best| best.end < round.end) {
                    *best = Some(round);
                }
            });
            has_later
        };
        // A round may finish long after its tick, but before the next round of the same analysis.
        let mut later = all[own + 1..].iter().take_while(|coverage| coverage.continues);
        _ = look(&all[own], &mut best) || later.any(|coverage| look(coverage, &mut best));
        for coverage in all[first..own].iter().rev() {
            if best.as_ref().is_some_and(|best| best.end >= Some(coverage.end)) {
                break;
            }
            look(coverage, &mut best);
        }
        best
    }

    pub fn answers_of(&self, round: &KeptRound, stop: &Stop) -> Result<Vec<Answer>> {
        let (part, wanted) = match &round.answers {
            Place::Here(json) => return serde_json::from_str(json).context("the history of this round is damaged"),
            Place::In(part, frame) => (part, *frame),
        };
        let mut found = None;
        self.store.read_events(part, stop, |number, frame, reader| {
            if number < wanted || frame.kind != FrameKind::Answers {
                return Ok(ControlFlow::Continue(()));
            }
            for stored in items::<Round>(&reader.content()?) {
                let Round { graph, analysis, end, answers } = stored?;
                if (graph, analysis, end) == (&self.graph, round.analysis, round.end.map(Time::as_micros)) {
                    found = Some(serde_json::from_str(answers)?);
                }
            }
            Ok(ControlFlow::Break(()))
        })?;
        found.context("the history lacks this round")
    }
}
