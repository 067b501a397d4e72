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
use tiestream_system::metrics::METRICS;

const FOLDER: &str = "history";
const COMMITTED: &str = "committed";

pub(super) fn folder_in(state: &Path) -> PathBuf {
    state.join(FOLDER)
}

/// Those of its ticks and of its events.
pub(super) fn paths(folder: &Path, number: u64) -> [PathBuf; 2] {
    ["ticks", "events"].map(|ending| folder.join(format!("{number:08}.{ending}")))
}

/// `None` for any file that is not one of ours, such as an operator's copy.
fn number_of(path: &Path) -> Option<u64> {
    let number = path.file_name()?.to_str()?.split('.').next()?.parse().ok()?;
    let is_it = |own: &PathBuf| own == path || own.with_added_extension("partial") == path;
    paths(path.parent()?, number).iter().any(is_it).then_some(number)
}

fn files(folder: &Path) -> impl Iterator<Item = PathBuf> {
    folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path())
}

/// The shards that have a folder in a state folder, each with that.
pub(crate) fn shard_folders(state: &Path) -> impl Iterator<Item = (i32, PathBuf)> {
    files(state).filter_map(|path| Some((path.file_name()?.to_str()?.strip_prefix("shard-")?.parse().ok()?, path)))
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

/// Makes the folder for a part. A new one gets a mark before that part, since several may be begun before the first commit.
pub(super) fn prepare(folder: &Path, number: u64) -> std::io::Result<()> {
    fs::create_dir_all(folder)?;
    let path = folder.join(COMMITTED);
    if !path.metadata().is_ok_and(|file| file.len() > 0) {
        Confirmer { path, last: None }.confirm(Some(HistoryMark(number, 0, 0)));
    }
    Ok(())
}

/// `None` if there is no such file.
fn confirmed(folder: &Path) -> Result<Option<HistoryMark>, Fault> {
    let file = match File::open(folder.join(COMMITTED)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        file => file?,
    };
    let mut bytes = [0; 20];
    if file.read_at(&mut bytes, 0)? == 0 {
        return Ok(None);
    }
    let fields = checked(&bytes).ok_or(Fault::Damaged("its checksum is wrong"))?;
    let field = |from: usize, to: usize| little_endian(&fields[from..to]);
    Ok(Some(HistoryMark(field(0, 8), field(8, 12) as u32, field(12, 16) as u32)))
}

/// A part with up to so many frames of entries, as far as those are sound.
fn scan(folder: &Path, number: u64, head: Head, most: u32) -> Result<Part, Fault> {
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
    match read() {
        Ok(()) => {}
        Err(fault) if Fault::is_the_systems(&fault) => return Err(fault),
        Err(fault) => {
            report_damage(&ticks, &fault);
            part.is_cut = true;
        }
    }
    Ok(part)
}

struct Committed {
    parts: Vec<Part>,
    /// Their end.
    mark: Option<HistoryMark>,
    /// The numbers of the parts that the system will not read. They may well be sound, so they are left alone.
    unreadable: Vec<u64>,
}

/// `position` is the mark in the last position that was committed.
fn committed(folder: &Path, position: Option<HistoryMark>) -> Result<Committed> {
    let (mut sound, mut unreadable) = (Vec::new(), Vec::new());
    let mut skip = |number: u64, fault: Fault| {
        report_damage(&Extent::empty(Place::Named(paths(folder, number)[0].clone())), &fault);
        unreadable.extend(fault.is_the_systems().then_some(number));
    };
    for (number, head) in heads(folder)? {
        match head {
            Ok(head) => sound.push((number, head)),
            Err(fault) => skip(number, fault),
        }
    }
    let is_ours = |mark: &HistoryMark| sound.iter().any(|(number, head)| (*number, head.id) == (mark.0, mark.1));
    let (position, last) = (position.filter(is_ours), sound.last().map_or(0, |it| it.0));
    // Without any mark, only the last part is in doubt. If a mark was lost, a tick too many is better than that part's loss.
    let (mark, in_doubt) = match confirmed(folder) {
        Ok(confirmed) => (position.max(confirmed), 0),
        Err(fault) => {
            METRICS.history.faults.with_label_values(&["damaged"]).inc();
            let path = folder.join(COMMITTED);
            tracing::warn!(
                "cannot use {} ({fault}), so the last ticks kept may not have been committed",
                path.display()
            );
            (position, u32::MAX)
        }
    };
    let HistoryMark(last, _, frames) = mark.unwrap_or(HistoryMark(last, 0, in_doubt));
    let most = |number| if number < last { u32::MAX } else { frames };
    let mut parts = Vec::new();
    for (number, head) in sound.into_iter().filter(|&(number, _)| number <= last && most(number) > 0) {
        match scan(folder, number, head, most(number)) {
            Ok(part) => parts.push(part),
            Err(fault) => skip(number, fault),
        }
    }
    Ok(Committed { mark: mark.or(parts.last().map(Part::mark)), parts, unreadable })
}

/// For a pipeline that is about to write: removes all that is not committed, and returns the rest, with the number of the
/// next part. The state folder must be locked.
pub(super) fn take_over(state: &Path, settings: &Settings, position: Option<HistoryMark>) -> Result<(Vec<Part>, u64)> {
    let folder = folder_in(state);
    check_folder(settings)?;
    erasure::erase(&folder, settings)?;
    let Committed { mut parts, mark, unreadable } = committed(&folder, position)?;
    // Summaries of another shape, or of a stream that is started anew, would only hide what is about to be kept.
    let is_anew = position.is_none() && settings.keep.is_some();
    parts.retain(|part| part.head.shape == settings.shape() && !(is_anew && part.events.is_none()));
    let cannot = |path: &Path| format!("cannot change {}: check its permissions, or move it away", path.display());
    for (number, path) in files(&folder).filter_map(|path| Some((number_of(&path)?, path))) {
        let is_kept = parts.binary_search_by_key(&number, |part| part.number).is_ok() || unreadable.contains(&number);
        if !is_kept || !paths(&folder, number).contains(&path) {
            fs::remove_file(&path).with_context(|| cannot(&path))?;
        }
    }
    for (file, path) in parts.iter().filter_map(|part| Some((&part.ticks.0, part.ticks.0.path()?))) {
        if path.metadata().is_ok_and(|metadata| metadata.len() > file.length) {
            File::options()
                .write(true)
                .open(path)
                .and_then(|it| it.set_len(file.length))
                .with_context(|| cannot(path))?;
        }
    }
    if let Some(until) = parts.last().and_then(|part| part.until).filter(|_| is_anew) {
        tracing::warn!(
            "{} has a past up to {until}, but no checkpoint goes with it. Ticks up to then stay as they are: \
             if this is another stream, move that folder away",
            folder.display()
        );
    }
    Confirmer::new(state).confirm(mark);
    let last = parts.iter().map(|part| part.number).chain(mark.map(|mark| mark.0)).chain(unreadable).max();
    Ok((parts, last.unwrap_or(0) + 1))
}

/// For the folder of a shard that does not run here: erases from it, deletes what is too old by the tick `closed`, and
/// serves the rest. The folder must be locked.
pub(crate) fn tidy_folder(settings: &Settings, closed: Option<Time>, history: &History) -> Result<()> {
    let Some(folder) = settings.state_dir.as_deref().map(folder_in) else { return Ok(()) };
    erasure::erase(&folder, settings)?;
    let mut parts = committed(&folder, None)?.parts;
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
    let mut parts = BTreeMap::new();
    for (shard, state) in shard_folders(state).map(|(shard, path)| (Some(shard), path)).chain([(None, state.into())]) {
        parts.insert(shard, committed(&folder_in(&state), None)?.parts);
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

    /// The stream may have gone on, so the time after the last part is a gap.
    pub fn into_history(self, options: &EngineOptions) -> History {
        let history = History { is_archive: true, ..History::default() };
        for (shard, parts) in self.parts {
            history.register(shard, Store::new(options, parts, false, false));
        }
        history
    }
}
