//! The parts in a state folder, and which of their frames were committed.
//!
//! Frames are written before the commit that covers them, and that commit's position holds a *mark*: their part and their
//! count. After the commit, the file `committed` gets the mark too, for a reader who cannot see the position, or sees one
//! that another instance has written since. What lies beyond both marks does not count.
//!
//! Nothing is synced. If the machine itself crashes, the checksums show where the history ends, and the rest is a gap.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::extent::{Extent, Place};
use super::format::{Entry, Fault, FrameReader, Head, checked, items, with_checksum};
use super::keeper::Bounds;
use super::store::{Part, Store, report_damage};
use super::{History, erasure};
use crate::app::config::Settings;
use tiestream_connectors::position::HistoryMark;
use tiestream_core::{EngineOptions, Time, printable};
use tiestream_system::bytes::little_endian;
use tiestream_system::failure::UsageError;

const FOLDER: &str = "history";
const COMMITTED: &str = "committed";

pub(super) fn folder_in(state: &Path) -> PathBuf {
    state.join(FOLDER)
}

/// Those of its ticks and of its events.
pub(super) fn paths(folder: &Path, number: u64) -> [PathBuf; 2] {
    ["ticks", "events"].map(|ending| folder.join(format!("{number:08}.{ending}")))
}

fn number_of(path: &Path) -> Option<u64> {
    path.file_name()?.to_str()?.split('.').next()?.parse().ok()
}

fn files(folder: &Path) -> impl Iterator<Item = PathBuf> {
    folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path())
}

/// Each part's number and head, the oldest first. One of a newer format is refused.
pub(super) fn heads(folder: &Path) -> Result<Vec<(u64, Result<Head, Fault>)>> {
    let is_ticks = |path: &PathBuf| path.extension().is_some_and(|ending| ending == "ticks");
    let mut all = Vec::new();
    for (number, path) in files(folder).filter(is_ticks).filter_map(|path| Some((number_of(&path)?, path))) {
        match Extent::of_file(path.clone()).map_err(Fault::Io).and_then(|file| FrameReader::open(&file)?.head()) {
            Err(fault @ Fault::Newer(_)) => {
                bail!(UsageError(format!(
                    "{}: {fault}: upgrade tiestream, or use an empty --state-dir",
                    path.display()
                )))
            }
            Err(Fault::Io(error)) if error.kind() == ErrorKind::NotFound => {}
            Err(Fault::Io(error)) => return Err(error).with_context(|| format!("cannot read {}", path.display())),
            head => all.push((number, head)),
        }
    }
    all.sort_unstable_by_key(|&(number, _)| number);
    Ok(all)
}

/// The last head in a state folder that has events with it.
fn last_with_events(state: &Path) -> Result<Option<Head>> {
    Ok(heads(&folder_in(state))?.into_iter().filter_map(|(_, head)| head.ok()).rfind(|head| head.settings.is_some()))
}

pub(crate) fn has_events(state: &Path) -> Result<bool> {
    Ok(last_with_events(state)?.is_some())
}

/// Refuses a history that other settings have shaped. It changes nothing.
pub(crate) fn check_folder(settings: &Settings) -> Result<()> {
    let Some(state) = &settings.state_dir else { return Ok(()) };
    if let Some(head) = last_with_events(state)?.filter(|head| head.shape != settings.shape()) {
        let (folder, before, now) = (folder_in(state), printable(&head.shape), settings.shape());
        bail!(UsageError(format!(
            "{} was written with {before}, but the settings are {now}: go back to those, or move that folder away",
            folder.display()
        )));
    }
    Ok(())
}

/// Writes the file `committed`: a mark's three numbers in 8, 4 and 4 bytes, and their CRC-32.
pub(crate) struct Confirmer {
    path: PathBuf,
    last: Option<HistoryMark>,
}

impl Confirmer {
    pub fn new(state: &Path) -> Confirmer {
        Confirmer { path: folder_in(state).join(COMMITTED), last: None }
    }

    /// It writes in place, which a full disk allows too. A failure costs at most the history since the last success.
    pub fn confirm(&mut self, mark: Option<HistoryMark>) {
        let Some(HistoryMark(number, id, frames)) = mark.filter(|_| mark > self.last) else { return };
        let bytes = with_checksum([&number.to_le_bytes()[..], &id.to_le_bytes(), &frames.to_le_bytes()].concat());
        let file = File::options().write(true).create(true).truncate(false).open(&self.path);
        self.last = mark.filter(|_| file.and_then(|file| file.write_all_at(&bytes, 0)).is_ok());
    }
}

fn confirmed(folder: &Path) -> Option<HistoryMark> {
    let mut bytes = [0; 20];
    File::open(folder.join(COMMITTED)).and_then(|file| file.read_exact_at(&mut bytes, 0)).ok()?;
    let field = |from: usize, to: usize| Some(little_endian(&checked(&bytes)?[from..to]));
    Some(HistoryMark(field(0, 8)?, field(8, 12)? as u32, field(12, 16)? as u32))
}

/// A part with up to so many frames of entries, as far as those are sound.
fn scan(folder: &Path, number: u64, head: Head, most: u32) -> Part {
    let [ticks, events] =
        paths(folder, number).map(|path| Extent::of_file(path.clone()).unwrap_or(Extent::empty(Place::Named(path))));
    let events = head.settings.as_ref().map(|_| (events, 0));
    let mut part =
        Part { number, head: head.into(), ticks: (ticks.clone(), 0), events, first: None, until: None, is_cut: false };
    let mut read = || {
        let mut reader = FrameReader::open(&ticks)?;
        reader.head()?;
        part.ticks.0.length = reader.offset();
        while part.ticks.1 < most
            && let Some(frame) = reader.next()?
        {
            reader.check_body()?;
            if part.from().or(part.first).is_none() {
                let end_of = |entry| if let Ok(Entry::Tick(tick)) = entry { tick.end } else { None };
                part.first = items(&reader.content()?).find_map(end_of).map(Time::from_micros);
            }
            (part.ticks.0.length, part.ticks.1, part.until) = (reader.offset(), part.ticks.1 + 1, frame.until);
            part.events.iter_mut().for_each(|(_, frames)| *frames = frame.events_frames);
        }
        Ok(())
    };
    if let Err(fault) = read() {
        report_damage(&ticks, &fault);
        part.is_cut = true;
    }
    part
}

/// The committed parts, and the mark of their end. `position` is the mark in the last position that was committed.
fn committed_parts(folder: &Path, position: Option<HistoryMark>) -> Result<(Vec<Part>, Option<HistoryMark>)> {
    let mut sound = Vec::new();
    for (number, head) in heads(folder)? {
        match head {
            Ok(head) => sound.push((number, head)),
            Err(fault) => report_damage(&Extent::empty(Place::Named(paths(folder, number)[0].clone())), &fault),
        }
    }
    let is_ours = |mark: &HistoryMark| sound.iter().any(|(number, head)| (*number, head.id) == (mark.0, mark.1));
    let mark = position.filter(is_ours).max(confirmed(folder));
    // Without any mark, only the last part is in doubt.
    let HistoryMark(last, _, frames) = mark.unwrap_or(HistoryMark(sound.last().map_or(0, |it| it.0), 0, 0));
    let most = |number| if number < last { u32::MAX } else { frames };
    let parts = sound.into_iter().filter(|&(number, _)| number <= last && most(number) > 0);
    Ok((parts.map(|(number, head)| scan(folder, number, head, most(number))).collect(), mark))
}

/// For a pipeline that is about to write: removes all that is not committed, and returns the rest, with the number of the
/// next part. The state folder must be locked.
pub(super) fn take_over(state: &Path, settings: &Settings, position: Option<HistoryMark>) -> Result<(Vec<Part>, u64)> {
    let folder = folder_in(state);
    check_folder(settings)?;
    erasure::erase(&folder, settings)?;
    let (mut parts, mark) = committed_parts(&folder, position)?;
    // Only summaries can have another shape.
    parts.retain(|part| part.head.shape == settings.shape());
    let is_kept = |path: &PathBuf| {
        let part = number_of(path).and_then(|number| parts.binary_search_by_key(&number, |part| part.number).ok());
        part.is_some_and(|at| paths(&folder, parts[at].number).contains(path))
    };
    let tidy = || {
        files(&folder).filter(|path| number_of(path).is_some() && !is_kept(path)).try_for_each(fs::remove_file)?;
        for (file, path) in parts.iter().filter_map(|part| Some((&part.ticks.0, part.ticks.0.path()?))) {
            if path.metadata()?.len() > file.length {
                File::options().write(true).open(path)?.set_len(file.length)?;
            }
        }
        Ok::<_, std::io::Error>(())
    };
    tidy().with_context(|| format!("cannot write in {}", folder.display()))?;
    Confirmer::new(state).confirm(mark);
    let last = parts.last().map(|part| part.number).max(mark.map(|mark| mark.0));
    Ok((parts, last.unwrap_or(0) + 1))
}

/// For the folder of a shard that does not run here: erases from it, deletes what is too old by the tick `closed`, and
/// serves the rest. The folder must be locked.
pub(crate) fn tidy_folder(settings: &Settings, closed: Option<Time>, history: &History) -> Result<()> {
    let Some(folder) = settings.state_dir.as_deref().map(folder_in) else { return Ok(()) };
    erasure::erase(&folder, settings)?;
    let (mut parts, _) = committed_parts(&folder, None)?;
    parts.retain(|part| part.head.shape == settings.shape());
    let store = Store::new(&settings.engine, parts, false, false);
    Bounds::of(settings).delete_old(&store, closed, false)?;
    history.register(settings.shard, store);
    Ok(())
}

/// A state folder's history, for reading only. Its daemon may be running.
pub(crate) struct Opened {
    parts: BTreeMap<Option<i32>, Vec<Part>>,
    /// Those that it was written with.
    pub settings: BTreeMap<String, String>,
    pub shape: String,
}

pub(crate) fn open_folders(state: &Path) -> Result<Opened> {
    state.read_dir().with_context(|| format!("cannot read {}", state.display()))?;
    let shard_of =
        |path: PathBuf| Some((Some(path.file_name()?.to_str()?.strip_prefix("shard-")?.parse().ok()?), path));
    let mut parts = BTreeMap::new();
    for (shard, state) in files(state).filter_map(shard_of).chain([(None, state.into())]) {
        parts.insert(shard, committed_parts(&folder_in(&state), None)?.0);
    }
    let with_events = parts.values().flatten().filter(|part| part.events.is_some());
    let Some(last) = with_events.max_by_key(|part| part.until).map(|part| part.head.clone()) else {
        bail!(UsageError(format!("{} keeps no past: fill it by `run` or `replay`, with --keep", state.display())));
    };
    parts.values_mut().for_each(|parts| parts.retain(|part| part.head.shape == last.shape));
    parts.retain(|_, parts| !parts.is_empty());
    Ok(Opened { parts, settings: last.settings.clone().unwrap_or_default(), shape: last.shape.clone() })
}

impl Opened {
    /// Whether the ids with this fingerprint have been erased from all of it.
    pub fn excludes(&self, fingerprint: u32) -> bool {
        self.parts.values().flatten().all(|part| part.head.excluded == Some(fingerprint))
    }

    pub fn into_history(self, options: &EngineOptions) -> History {
        let history = History { is_archive: true, ..History::default() };
        for (shard, parts) in self.parts {
            history.register(shard, Store::new(options, parts, false, true));
        }
        history
    }
}
