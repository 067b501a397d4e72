//! Posts on disk, from before their records are written until they are delivered.
//!
//! A file in the state folder's `outbox` has a `Header` as JSON and then some posts, a line each. Its name ends in
//! `.pending` until their records are committed, and then in `.ready`. This is stored, so a change needs a new `format`.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

use super::Sender;
use crate::app::config::Settings;
use crate::app::pipeline::Erasure;
use tiestream_connectors::position::Progress;
use tiestream_system::clock;
use tiestream_system::failure::UsageError;
use tiestream_system::metrics::METRICS;

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    /// These posts are committed once a position of this owner counts so many files. Without a log the owner is 0.
    owner: u64,
    serial: u64,
    /// The CRC-32 of all after this line.
    checksum: u32,
}

/// A pipeline's posts that wait for their commit.
pub(crate) struct Outbox {
    sender: Arc<Sender>,
    folder: Option<PathBuf>,
    owner: u64,
    /// How many lists of posts it has been given.
    pub count: u64,
    /// Each with its serial number, and its file if it has one.
    pending: VecDeque<(u64, Vec<String>, Option<PathBuf>)>,
    has_warned: bool,
}

fn save(path: &Path, owner: u64, serial: u64, posts: &[String]) -> std::io::Result<()> {
    let (body, partial) = (posts.join("\n"), path.with_extension("partial"));
    let header = Header { format: FORMAT, owner, serial, checksum: crc32fast::hash(body.as_bytes()) };
    let write = |folder: &Path| {
        fs::create_dir_all(folder)?;
        let mut file = File::create(&partial)?;
        file.write_all(format!("{}\n{body}", serde_json::to_string(&header)?).as_bytes())?;
        file.sync_all()?;
        fs::rename(&partial, path)?;
        File::open(folder)?.sync_all()
    };
    write(path.parent().unwrap_or(path)).inspect_err(|_| _ = fs::remove_file(&partial))
}

/// `None` if it is damaged, or gone.
fn load(path: &Path) -> Result<Option<(Header, Vec<String>)>> {
    let text = match fs::read_to_string(path) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::InvalidData) => String::new(),
        text => text.with_context(|| format!("cannot read {}: check its permissions, or remove it", path.display()))?,
    };
    let (first, body) = text.split_once('\n').unwrap_or_default();
    let format = serde_json::from_str::<serde_json::Value>(first).ok().and_then(|header| header["format"].as_u64());
    let header = serde_json::from_str::<Header>(first).ok();
    if let Some(format) = format.filter(|&format| format > FORMAT.into()) {
        let cure = "upgrade tiestream, or remove that file";
        bail!(UsageError(format!("{} has format {format}, from a newer release: {cure}", path.display())));
    }
    let header = header.filter(|header| header.checksum == crc32fast::hash(body.as_bytes()));
    Ok(header.map(|header| (header, body.lines().map(String::from).collect())))
}

impl Outbox {
    pub fn new(settings: &Settings, sender: Arc<Sender>, owner: u64) -> Outbox {
        let folder = settings.state_dir.as_ref().map(|state| state.join("outbox"));
        Outbox { sender, folder, owner, count: 0, pending: VecDeque::new(), has_warned: false }
    }

    /// Deals with what earlier runs have left in a locked state folder. `committed` is the last position, if it is known.
    ///
    /// A pending post is dropped only if that position shows that its records were never committed. If another instance has
    /// committed since, nothing shows it any more, and a post too many is better than one too few.
    pub fn recover(settings: &Settings, sender: Option<&Arc<Sender>>, committed: Option<&Progress>) -> Result<()> {
        let Some(folder) = settings.state_dir.as_ref().map(|state| state.join("outbox")) else { return Ok(()) };
        let mut paths: Vec<PathBuf> = folder.read_dir().into_iter().flatten().flatten().map(|it| it.path()).collect();
        paths.retain(|path| {
            path.extension().is_some_and(|its| ["pending", "ready", "partial"].iter().any(|it| its == *it))
        });
        paths.sort();
        let erasure = Erasure::of(settings);
        for path in paths.iter().filter(|path| sender.is_none_or(|sender| !sender.has(path))) {
            let is = |ending: &str| path.extension().is_some_and(|its| its == ending);
            let cannot = || format!("cannot write in {}", folder.display());
            let loaded = if is("partial") { None } else { load(path)? };
            let Some((Header { owner, serial, .. }, mut posts)) = loaded else {
                if fs::remove_file(path).is_ok() && !is("partial") {
                    METRICS.notify.posts.with_label_values(&["dropped"]).inc();
                    tracing::warn!("{} is damaged, so its posts are lost", path.display());
                }
                continue;
            };
            let before = posts.len();
            posts.retain(|post| !erasure.as_ref().is_some_and(|erasure| erasure.is_named_in(post)));
            let is_uncommitted =
                committed.is_some_and(|it| it.owner == owner && it.posts < serial) && owner != 0 && is("pending");
            if posts.is_empty() || is_uncommitted {
                fs::remove_file(path).with_context(cannot)?;
                continue;
            } else if posts.len() < before {
                save(path, owner, serial, &posts).with_context(cannot)?;
            }
            let ready = path.with_extension("ready");
            fs::rename(path, &ready).with_context(cannot)?;
            sender.into_iter().for_each(|sender| sender.add(std::mem::take(&mut posts), Some(ready.clone())));
        }
        Ok(())
    }

    /// Call before their records are written. If the disk fails, they wait in memory alone.
    pub fn add(&mut self, posts: Vec<String>) {
        self.count += 1;
        let name = format!("{:020}-{:010}.pending", clock::now().as_micros(), self.count);
        let mut path = self.folder.as_ref().map(|folder| folder.join(name));
        if let Some(Err(error)) = path.as_ref().map(|path| save(path, self.owner, self.count, &posts)) {
            if !std::mem::replace(&mut self.has_warned, true) {
                tracing::error!(
                    "cannot save posts in the state folder, so a crash would lose those that wait: {error}"
                );
            }
            path = None;
        }
        self.pending.push_back((self.count, posts, path));
    }

    /// Sends the first `count` lists on their way.
    pub fn release(&mut self, count: u64) {
        while let Some((_, posts, path)) = self.pending.pop_front_if(|(serial, ..)| *serial <= count) {
            let renamed = |path: PathBuf| {
                let ready = path.with_extension("ready");
                fs::rename(&path, &ready).map_or(path, |()| ready)
            };
            self.sender.add(posts, path.map(renamed));
        }
    }
}
