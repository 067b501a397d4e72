//! Adding to a store's last part, starting the next, and deleting the oldest.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use super::extent::{Extent, Place};
use super::folder::{paths, prepare};
use super::format::{Content, Frame, FrameWriter, Head, Kind};
use super::store::{Part, Store};
use crate::app::config::Settings;
use tiestream_core::trace::Trace;
use tiestream_core::{Span, Time};

/// A part ends at this many times the size of its base. That is the most that one past window reads, and its inverse is
/// the share of the disk that repeats what the part before had.
const BASES_IN_A_PART: u64 = 8;
/// Smaller parts would only be many.
const LEAST_PART: u64 = 4 << 20;
/// Time and size are each cut into at least this many parts, so that deleting one takes only so much of them.
const FEWEST_PARTS: u64 = 4;
/// What a stream without `--keep` has for its summaries: some 30,000 if they come one by one, and more from a backlog.
const SUMMARY_BYTES: u64 = 4 << 20;
/// History leaves this much of its disk, or a tenth of a small one, to checkpoints and the output.
const RESERVE: u64 = 256 << 20;

pub(super) enum Medium {
    /// With the number of the next part.
    Folder(PathBuf, u64),
    /// One part after another, in a file for the ticks and one for the events.
    Temporary([Arc<File>; 2]),
    Memory,
}

#[derive(Clone, Copy)]
pub(super) struct Bounds {
    /// How much event time is kept. `None` if only summaries are.
    length: Option<Span>,
    bytes: u64,
}

impl Bounds {
    pub const NONE: Bounds = Bounds { length: Some(Span::LONGEST), bytes: u64::MAX };

    pub fn of(settings: &Settings) -> Bounds {
        let keep = settings.keep.as_ref();
        Bounds { length: keep.map(|keep| keep.length), bytes: keep.map_or(SUMMARY_BYTES, |keep| keep.most_bytes) }
    }

    /// Without `--keep`, the parts that were kept with it stay: leaving out a flag must not destroy them.
    pub fn delete_old(self, store: &Store, closed: Option<Time>, spares_last: bool) -> io::Result<()> {
        let is_bound = |part: &&Part| self.length.is_some() || part.events.is_none();
        let since =
            closed.zip(self.length).filter(|&(_, length)| length < Span::LONGEST).map(|(end, length)| end - length);
        loop {
            let oldest = {
                let parts = &store.lock().parts;
                let bytes: u64 = parts.iter().filter(is_bound).map(Part::bytes).sum();
                let at =
                    parts[..parts.len().saturating_sub(spares_last.into())].iter().position(|part| is_bound(&part));
                let next = |at: usize| parts.get(at + 1).filter(|next| next.follows(&parts[at]));
                let until = |at: usize| next(at).and_then(Part::from).max(parts[at].until);
                at.map(|at| (at, until(at) < since)).filter(|&(_, is_old)| is_old || bytes > self.bytes)
            };
            let Some((at, is_old)) = oldest else { return Ok(()) };
            if !is_old && self.length.is_some() && !std::mem::replace(&mut store.lock().has_overflowed, true) {
                tracing::warn!("the history has reached limits.history, so it keeps less than --keep asks for");
            }
            store.change(|state| state.parts.remove(at)).delete()?;
        }
    }
}

pub(super) struct Keeper {
    pub store: Arc<Store>,
    medium: Medium,
    bounds: Bounds,
    writer: FrameWriter,
    /// The part that is being written, and the size at which it ends, once its base is written.
    open: Option<(Part, Option<u64>)>,
}

impl Keeper {
    pub fn new(store: Arc<Store>, medium: Medium, bounds: Bounds) -> io::Result<Keeper> {
        Ok(Keeper { store, medium, bounds, writer: FrameWriter::new()?, open: None })
    }

    pub fn part(&self) -> Option<&Part> {
        self.open.as_ref().map(|(part, _)| part)
    }

    /// The tick at which a part that began at `start` is old enough. `None` if age ends no part.
    pub fn last_tick(&self, start: Time) -> Option<Time> {
        let window = self.store.options.window;
        let least = window.length().or(window.slide())?;
        let length = Span::from_micros(self.bounds.length?.as_micros() / FEWEST_PARTS as i64).max(least);
        Some(window.pane().ceiling(start + length))
    }

    /// Whether the open part is large enough, or a reader has found it damaged.
    pub fn is_part_done(&self) -> bool {
        let Some((part, Some(most))) = &self.open else { return false };
        part.bytes() >= *most || !self.store.lock().is_current
    }

    /// The next `append` is its base.
    pub fn begin(&mut self, head: Head) -> io::Result<()> {
        let before = self.open.take().map(|(part, _)| part);
        let mut number = before.as_ref().map_or(1, |part| part.number + 1);
        let [ticks, events] = match &mut self.medium {
            Medium::Folder(folder, next) => {
                prepare(folder, *next)?;
                number = std::mem::replace(next, *next + 1);
                paths(folder, number).map(Place::Named)
            }
            Medium::Temporary(files) => {
                let last =
                    before.map(|part| [Some(part.ticks.0), part.events.map(|(file, _)| file)]).unwrap_or_default();
                [0, 1].map(|at| match &last[at] {
                    Some(Extent { place: Place::Within(file, start), length }) => {
                        Place::Within(file.clone(), start + length)
                    }
                    _ => Place::Within(files[at].clone(), 0),
                })
            }
            Medium::Memory => [(); 2].map(|()| Place::Memory(Arc::default())),
        };
        let events = head.settings.as_ref().map(|_| (Extent::empty(events), 0));
        let (content, ticks) = (serde_json::to_vec(&head)?, (Extent::empty(ticks), 0));
        let part = Part { number, head: head.into(), ticks, events, first: None, until: None, is_cut: false };
        let frame = Frame { kind: Kind::Head, events_frames: 0, until: None };
        self.writer.append(&mut self.open.insert((part, None)).0.ticks.0, frame, Content::Bytes(&content))
    }

    /// Adds frames to the events, and then one of `entries` to the ticks. `first` is the first tick among those.
    pub fn append(
        &mut self,
        (answers, trace): (&[u8], &Trace),
        entries: &[u8],
        [first, until]: [Option<Time>; 2],
    ) -> io::Result<()> {
        let Some((part, most)) = &mut self.open else { return Ok(()) };
        self.bounds.delete_old(&self.store, until, most.is_some())?;
        if let Medium::Folder(folder, _) = &self.medium {
            let disk = rustix::fs::statvfs(folder)?;
            if disk.f_bavail * disk.f_frsize < RESERVE.min(disk.f_blocks * disk.f_frsize / 10) {
                return Err(io::Error::other("its disk is nearly full: make room there, or lower limits.history"));
            }
        }
        let mut events_frames = 0;
        if let Some((file, frames)) = &mut part.events {
            let answers = (!answers.is_empty()).then_some((Kind::Answers, Content::Bytes(answers)));
            for (kind, content) in
                answers.into_iter().chain((!trace.is_empty()).then_some((Kind::Trace, Content::Trace(trace))))
            {
                self.writer.append(file, Frame { kind, events_frames: 0, until }, content)?;
                *frames += 1;
            }
            events_frames = *frames;
        }
        self.writer.append(
            &mut part.ticks.0,
            Frame { kind: Kind::Entries, events_frames, until },
            Content::Bytes(entries),
        )?;
        (part.ticks.1, part.first, part.until) = (part.ticks.1 + 1, part.first.or(first), until);

        let (bytes, is_base) = (part.bytes(), most.is_none());
        if part.events.is_some() && bytes > self.bounds.bytes / if is_base { 3 } else { 1 } {
            return Err(io::Error::other(
                "limits.history must be at least three times what one window takes: raise it",
            ));
        }
        let usual = bytes.saturating_mul(BASES_IN_A_PART).max(LEAST_PART);
        most.get_or_insert(usual.min(self.bounds.bytes / FEWEST_PARTS).max(2 * bytes));
        self.store.change(|state| match state.parts.last_mut() {
            Some(last) if !is_base && last.is_cut => {}
            Some(last) if !is_base => *last = part.clone(),
            _ => {
                state.parts.push(part.clone());
                state.is_current = true;
            }
        });
        self.bounds.delete_old(&self.store, until, true)
    }

    /// Notes that time has passed without a tick.
    pub fn extend(&mut self, until: Option<Time>) {
        if let Some((part, _)) = self.open.as_mut().filter(|(part, _)| part.until < until) {
            part.until = until;
            self.store
                .lock()
                .parts
                .last_mut()
                .filter(|last| !last.is_cut)
                .into_iter()
                .for_each(|last| last.until = until);
        }
    }

    /// After a failure: takes back what was written of the open part since its last whole `append`.
    pub fn give_up(&mut self) {
        self.store.lock().is_current = false;
        let Some((part, _)) = self.open.take() else { return };
        let whole = self.store.lock().parts.last().filter(|last| last.number == part.number).cloned();
        let Some(whole) = whole else {
            _ = part.delete();
            return;
        };
        for file in [Some(whole.ticks.0), whole.events.map(|(file, _)| file)].into_iter().flatten() {
            _ = file.path().map(|path| File::options().write(true).open(path)?.set_len(file.length));
        }
    }
}
