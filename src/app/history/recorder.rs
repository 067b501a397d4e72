//! A pipeline's end of a history. All of it runs on the ingest thread, so a query never finds it behind the output.

use std::io;

use anyhow::{Context, Result};

use super::History;
use super::folder::{folder_in, take_over};
use super::format::{Entry, Head, Round, Summary, push};
use super::keeper::{Bounds, Keeper, Medium};
use super::store::Store;
use crate::app::analyses::{CHANGES, Kind};
use crate::app::config::{Listen, Mode, Settings};
use tiestream_connectors::position::HistoryMark;
use tiestream_core::{Body, Label, Record, Span, StreamEngine, TieOutput, Time, WindowSummary};
use tiestream_system::metrics::METRICS;
use tiestream_system::random::random_id;

/// After a failure, the next part is begun this much later by the clock. Each try costs a copy of the window.
const PAUSE: Span = Span::from_secs(10);
/// A long run of ticks is written in pieces of this many bytes of summaries.
const FULL: usize = 256 << 10;

/// Before ticks close, call `begin_part` if it `wants_part`. Call `write` after them, and before a `mark` is taken.
pub(crate) struct Recorder {
    keeper: Keeper,
    /// What all its parts' heads have in common.
    head: Head,
    /// The end of what is written, unless a tick has been lost since.
    mark: Option<HistoryMark>,
    told: Option<HistoryMark>,
    /// Whether the history takes the place of the output.
    pub is_archiving: bool,
    /// What a failure to write says, if it ends the run. A live stream goes on, but a replay can be done again.
    fatal: Option<&'static str>,
    failure: Option<io::Error>,
    /// The clock at the last `write`, and until when no part is begun.
    now: Time,
    paused_until: Option<Time>,
    /// If the `tie` records are the changes: their tick, and how many ties left the strong set and joined it.
    turned: Option<(Option<Time>, [u64; 2])>,
    /// What is still to be written, with its first and last tick.
    entries: Vec<u8>,
    answers: Vec<u8>,
    ticks: [Option<Time>; 2],
}

impl Recorder {
    /// `None` if nobody will look at the history. `position` is the mark in the position that the pipeline starts from.
    pub fn open(settings: &Settings, history: &History, position: Option<HistoryMark>) -> Result<Option<Recorder>> {
        let (mut parts, mut bounds) = (Vec::new(), Bounds::of(settings));
        let mut kept = settings.keep.as_ref().map(|keep| keep.settings.clone());
        let medium = match (&history.temporary, &settings.state_dir) {
            (Some(files), _) => {
                (bounds, kept) = (Bounds::NONE, Some(Default::default()));
                Medium::Temporary(files.clone())
            }
            (None, Some(state)) => {
                let next;
                (parts, next) = take_over(state, settings, position)?;
                Medium::Folder(folder_in(state), next)
            }
            (None, None) => Medium::Memory,
        };
        if kept.is_none() && settings.mode == Mode::Live && parts.iter().any(|part| part.events.is_some()) {
            tracing::warn!("the state folder has a past, but without --keep nothing is added to it or deleted from it");
        }
        if kept.is_none() && settings.listen == Listen::Off {
            return Ok(None);
        }
        let mark = position.filter(|_| parts.last().is_some_and(|last| !last.is_cut && Some(last.mark()) == position));
        let store = Store::new(&settings.engine, parts, kept.is_some(), mark.is_some());
        history.register(settings.shard, store.clone());
        let excluded = settings.erased.as_ref().map(|erased| erased.fingerprint());
        Ok(Some(Recorder {
            keeper: Keeper::new(store, medium, bounds)?,
            head: Head { shape: settings.shape(), excluded, settings: kept, ..Head::default() },
            mark,
            told: mark,
            is_archiving: history.is_archive,
            fatal: match history.is_archive {
                true => Some("cannot write a temporary file: see input.temp_dir"),
                false => (settings.mode != Mode::Live && settings.keep.is_some()).then_some("cannot write the history"),
            },
            failure: None,
            now: Time::EPOCH,
            paused_until: None,
            turned: (settings.engine.ties == TieOutput::Changes).then_some((None, [0; 2])),
            entries: Vec::new(),
            answers: Vec::new(),
            ticks: [None; 2],
        }))
    }

    pub fn mark(&self) -> Option<HistoryMark> {
        self.mark
    }

    /// The same, once for each that is on disk.
    pub fn new_mark(&mut self) -> Option<HistoryMark> {
        let is_on_disk = self.keeper.part().is_some_and(|part| part.ticks.0.path().is_some());
        self.mark.filter(|_| is_on_disk && std::mem::replace(&mut self.told, self.mark) != self.mark)
    }

    pub fn check(&mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err).context(self.fatal.unwrap_or_default())
    }

    /// The first part of a run waits for a tick, so that a daemon which fails again and again does not fill the disk.
    pub fn wants_part(&self, closed: Option<Time>) -> bool {
        match self.keeper.part() {
            Some(_) => self.keeper.is_part_done() || closed >= Some(self.last_tick()),
            None => self.paused_until <= Some(self.now),
        }
    }

    /// The tick at which `wants_part` must be asked again, however far time jumps: a part is deleted only as a whole.
    /// `None` while the open part has had no tick, so that a long silence makes no row of empty parts.
    pub fn next_due(&self) -> Option<Time> {
        let has_no_tick = self.keeper.part().is_some_and(|part| part.first.or(self.ticks[0]).is_none());
        (!has_no_tick).then(|| self.last_tick())
    }

    /// That of the open part, if it does not grow too large before.
    fn last_tick(&self) -> Time {
        let start = self.keeper.part().and_then(|part| part.from().or(part.first).or(self.ticks[0]));
        start.and_then(|start| self.keeper.last_tick(start)).unwrap_or(Time::NEVER)
    }

    /// The engine must have caught up.
    pub fn begin_part(&mut self, engine: &mut dyn StreamEngine) {
        let _pause = METRICS.pause_seconds.with_label_values(&["history"]).start_timer();
        self.write(engine, None);
        let closed = engine.closed();
        let head =
            Head { id: random_id() as u32, from: closed.map(Time::as_micros), follows: self.mark, ..self.head.clone() };
        if let Err(error) = self.keeper.begin(head) {
            return self.fail(error);
        }
        if self.head.settings.is_some() {
            engine.start_trace();
        }
        for graph in engine.graph_states().filter(|graph| graph.holds_events) {
            if let Some(summary) = engine.summary_at(graph.name, graph.changed_at) {
                self.add_summary(graph.name, graph.changed_at, &summary, true, None);
            }
        }
        self.append(engine, closed);
    }

    #[inline]
    pub fn record(&mut self, &Record { body, graph, window_end, .. }: &Record) {
        // The ties after a reset are no changes, unless a summary of the same tick follows them.
        if let Some(turned) =
            self.turned.as_mut().filter(|(tick, _)| *tick != window_end || matches!(body, Body::Reset))
        {
            *turned = (window_end, [0; 2]);
        }
        match (body, &mut self.turned) {
            (Body::Tie(tie), Some((_, counts))) => counts[usize::from(tie.label == Label::Strong)] += 1,
            (Body::Window(summary), turned) => {
                let turned = turned.as_mut().map(|(_, counts)| std::mem::take(counts));
                self.add_summary(graph, window_end, summary, false, turned);
                self.ticks = [self.ticks[0].or(window_end), window_end];
            }
            _ => {}
        }
    }

    fn add_summary(
        &mut self,
        graph: &str,
        end: Option<Time>,
        it: &WindowSummary,
        is_base: bool,
        turned: Option<[u64; 2]>,
    ) {
        let counts = [it.events, it.nodes, it.edges, it.strong_edges];
        let weights = [it.strong_weight, it.weak_weight, it.lower_bound].map(|weight| weight.millionths());
        let summary = Summary { graph, end: end.map(Time::as_micros), is_base, counts, weights, turned };
        push(&Entry::Tick(summary), &mut self.entries);
    }

    /// `answers` is their list as JSON. Findings are few, and are listed over all time, so they go with the summaries.
    pub fn answers(&mut self, graph: &str, kind: Kind, end: Option<Time>, answers: &str) {
        let frame = self.keeper.part().and_then(|part| part.events.as_ref()).map(|&(_, frames)| frames);
        let round = Round { graph, analysis: kind.name, end: end.map(Time::as_micros), answers };
        match frame.filter(|_| kind != &CHANGES) {
            Some(frame) => {
                push(&round, &mut self.answers);
                push(&Entry::Pointer(Round { answers: "", ..round }, frame), &mut self.entries);
            }
            None => push(&Entry::Round(round), &mut self.entries),
        }
    }

    pub fn is_full(&self) -> bool {
        self.entries.len() >= FULL
    }

    pub fn write(&mut self, engine: &mut dyn StreamEngine, now: Option<Time>) {
        self.now = now.unwrap_or(self.now);
        let Some(part) = self.keeper.part() else {
            self.mark = self.mark.filter(|_| self.entries.is_empty());
            engine.take_trace();
            return self.forget();
        };
        // Ticks that are left for later count as closed, but have not been seen here.
        let until = if engine.is_caught_up() { engine.closed() } else { self.ticks[1].max(part.until) };
        if self.entries.is_empty() { self.keeper.extend(until) } else { self.append(engine, until) }
    }

    fn append(&mut self, engine: &mut dyn StreamEngine, until: Option<Time>) {
        let (answers, trace) = (std::mem::take(&mut self.answers), engine.take_trace());
        match self.keeper.append((&answers, &trace), &self.entries, [self.ticks[0], until]) {
            Ok(()) => self.mark = self.keeper.part().map(|part| part.mark()),
            Err(error) => self.fail(error),
        }
        if self.mark.is_some() && self.paused_until.take().is_some() {
            tracing::info!("the history is being kept again");
        }
        self.forget();
    }

    fn forget(&mut self) {
        self.entries.clear();
        self.answers.clear();
        self.ticks = [None; 2];
    }

    fn fail(&mut self, error: io::Error) {
        self.keeper.give_up();
        self.mark = None;
        METRICS.history.faults.with_label_values(&["unwritten"]).inc();
        let is_news = self.paused_until.replace(self.now + PAUSE).is_none();
        if self.fatal.is_some() {
            self.failure = Some(error);
        } else if is_news {
            tracing::error!("the history has a gap from now on, until it can be written again: {error}");
        }
    }
}

impl Drop for Recorder {
    /// A shard goes on elsewhere.
    fn drop(&mut self) {
        self.keeper.store.lock().is_current &= self.is_archiving;
    }
}
