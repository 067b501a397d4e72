//! One pipeline's parts, and the time that each covers.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, MutexGuard};

use anyhow::{Result, anyhow};

use super::extent::Extent;
use super::format::{CUT_SHORT, Entry, Fault, Frame, FrameReader, Head, Kind, items};
use super::timeline::Tick;
use tiestream_connectors::position::HistoryMark;
use tiestream_core::{EngineOptions, Stop, Time};
use tiestream_system::metrics::METRICS;
use tiestream_system::threads::lock;

#[derive(Clone)]
pub(super) struct Part {
    pub number: u64,
    pub head: Arc<Head>,
    /// Each file, with how many of its frames count. The head is not among those.
    pub ticks: (Extent, u32),
    pub events: Option<(Extent, u32)>,
    /// Its first tick after the base, and the last that it knows to have closed.
    pub first: Option<Time>,
    pub until: Option<Time>,
    /// Whether it went further once, and is damaged there.
    pub is_cut: bool,
}

impl Part {
    pub fn mark(&self) -> HistoryMark {
        HistoryMark(self.number, self.head.id, self.ticks.1)
    }

    pub fn from(&self) -> Option<Time> {
        self.head.from.map(Time::from_micros)
    }

    /// Whether no tick was lost between the two.
    pub fn follows(&self, before: &Part) -> bool {
        !before.is_cut && self.head.follows == Some(before.mark())
    }

    pub fn bytes(&self) -> u64 {
        self.ticks.0.length + self.events.as_ref().map_or(0, |(file, _)| file.length)
    }

    /// The ticks go first, since a start removes events that have none.
    pub fn delete(&self) -> std::io::Result<()> {
        self.ticks.0.delete()?;
        self.events.as_ref().map_or(Ok(()), |(file, _)| file.delete())
    }
}

/// The time that a part answers for. Where ticks were written twice, the first part that has them does.
#[derive(Clone)]
pub(super) struct Coverage {
    pub part: Part,
    pub start: Time,
    /// The first tick after it.
    pub end: Time,
    /// Whether it carries on the part before it, so that its base is no news.
    pub continues: bool,
}

pub(super) type LastTicks = Arc<BTreeMap<String, Tick>>;

#[derive(Default)]
pub(super) struct State {
    /// The oldest first.
    pub parts: Vec<Part>,
    /// Whether no tick has been written since those of the last part.
    pub is_current: bool,
    /// As of the last change to the parts, once it has been asked for.
    pub last_ticks: Option<LastTicks>,
    /// How often they have changed.
    pub changes: u64,
    /// Whether the limit on its size has deleted what `--keep` asks for.
    pub has_overflowed: bool,
    /// Its share of the metric.
    reported_bytes: i64,
}

pub(super) struct Store {
    pub options: EngineOptions,
    /// Whether its pipeline keeps events, or will once it has had a tick.
    keeps_events: bool,
    state: Mutex<State>,
}

impl Store {
    pub fn new(options: &EngineOptions, parts: Vec<Part>, keeps_events: bool, is_current: bool) -> Arc<Store> {
        let store = Store { options: options.clone(), keeps_events, state: Mutex::default() };
        store.change(|state| (state.parts, state.is_current) = (parts, is_current));
        store.into()
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let state = &mut *self.lock();
        let outcome = change(state);
        (state.last_ticks, state.changes) = (None, state.changes + 1);
        let on_disk = state.parts.iter().filter(|part| part.ticks.0.path().is_some()).map(Part::bytes).sum::<u64>();
        METRICS.history.bytes.add(on_disk as i64 - std::mem::replace(&mut state.reported_bytes, on_disk as i64));
        outcome
    }

    pub fn has_events(&self) -> bool {
        self.keeps_events || self.lock().parts.iter().any(|part| part.events.is_some())
    }

    /// In order of time, without overlap, and none is empty.
    pub fn coverage(&self) -> Vec<Coverage> {
        let parts = self.lock().parts.clone();
        let Some(slide) = self.options.window.ticks() else {
            let always =
                |part| Coverage { part, start: Time::from_micros(i64::MIN), end: Time::NEVER, continues: false };
            return parts.into_iter().map(always).collect();
        };
        let mut all: Vec<Coverage> = Vec::new();
        for part in parts {
            let Some((mut start, until)) = part.from().or(part.first).zip(part.until) else { continue };
            let mut continues = false;
            if let Some(before) = all.last_mut() {
                if part.follows(&before.part) {
                    // Time that passes without a tick is not written down.
                    before.end = before.end.max(slide.after(start));
                    continues = before.end == slide.after(start)
                        && before.part.events.is_some() == part.events.is_some()
                        && (before.start < before.end || before.continues);
                }
                start = start.max(before.end);
            }
            all.push(Coverage { part, start, end: slide.after(until).max(start), continues });
        }
        all.retain(|coverage| coverage.start < coverage.end);
        all
    }

    /// Passes on a part's entries until `take` breaks. If it is damaged, they end there.
    pub fn read_entries(&self, part: &Part, mut take: impl FnMut(Entry) -> ControlFlow<()>) {
        _ = self.read(part, (&part.ticks.0, part.ticks.1 + 1), &Stop::default(), |_, frame, reader| {
            if frame.kind == Kind::Entries {
                for entry in items(&reader.content()?) {
                    if take(entry?).is_break() {
                        return Ok(ControlFlow::Break(()));
                    }
                }
            }
            Ok(ControlFlow::Continue(()))
        });
    }

    /// Passes on each frame of a part's events with its number, until `take` breaks. Returns whether it did.
    pub fn read_events(
        &self,
        part: &Part,
        stop: &Stop,
        take: impl FnMut(u32, Frame, &mut FrameReader) -> Result<ControlFlow<()>, Fault>,
    ) -> Result<bool> {
        let (file, frames) = part.events.as_ref().ok_or_else(|| anyhow!("only its summary was kept: see --keep"))?;
        self.read(part, (file, *frames), stop, take)
    }

    fn read(
        &self,
        part: &Part,
        (file, frames): (&Extent, u32),
        stop: &Stop,
        mut take: impl FnMut(u32, Frame, &mut FrameReader) -> Result<ControlFlow<()>, Fault>,
    ) -> Result<bool> {
        let mut sound_until = None;
        let mut read = || {
            let Some(mut reader) = (frames > 0).then(|| FrameReader::open(file)).transpose()? else { return Ok(false) };
            for number in 0..frames {
                stop.check()?;
                let frame = reader.next()?.ok_or(CUT_SHORT)?;
                if take(number, frame, &mut reader)?.is_break() {
                    return Ok(true);
                }
                // Answers are written before the trace of the same ticks.
                sound_until = if frame.kind == Kind::Answers { sound_until } else { frame.until };
            }
            Ok(false)
        };
        read().map_err(|fault| match fault {
            Fault::Stopped(stopped) => stopped.into(),
            fault if fault.is_the_systems() => anyhow!("cannot read the history: {fault}"),
            fault => {
                self.cut(part, file, sound_until, &fault);
                anyhow!("the history of this time is damaged or gone ({fault}), so it is a gap now")
            }
        })
    }

    /// Has a part end at this tick.
    fn cut(&self, part: &Part, file: &Extent, until: Option<Time>, fault: &Fault) {
        self.change(|state| {
            let is_last = state.parts.last().is_some_and(|last| last.number == part.number);
            let known = state.parts.iter_mut().find(|known| known.number == part.number);
            if let Some(known) = known.filter(|known| !known.is_cut || until < known.until) {
                (known.until, known.is_cut) = (known.until.min(until), true);
                state.is_current &= !is_last;
                report_damage(file, fault);
            }
        })
    }
}

pub(super) fn report_damage(file: &Extent, fault: &Fault) {
    METRICS.history.faults.with_label_values(&["damaged"]).inc();
    let name = file.path().map_or("a temporary file".into(), |path| path.display().to_string());
    let state = if fault.is_the_systems() { "cannot be read" } else { "is damaged" };
    tracing::warn!("{name} {state} ({fault}), so the history has a gap from there to the next part");
}

impl Drop for Store {
    fn drop(&mut self) {
        self.change(|state| state.parts.clear());
    }
}
