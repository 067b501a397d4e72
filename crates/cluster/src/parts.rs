//! A worker's part of a checkpoint, as the file `parts/MARK-WORKER`. This layout is frozen.
//!
//! It holds names and contacts, and no prices or labels, so any number of workers can read it. After the 8 bytes
//! `TIEPART1` come chunks, each with its length and its CRC-32 as 4 bytes, little-endian. The last is empty.

use std::fs::{self, File};
use std::io::{BufReader, BufWriter, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::partition::{Act, Contact, Events, Name, Part};
use tiestream_system::bytes::little_endian;

const MAGIC: &[u8; 8] = b"TIEPART1";
const CHUNK: usize = 1 << 14;
/// A checkpoint, the one before, and one that may never be committed.
const KEPT: usize = 3;

/// In postcard: whether its contacts wait, then names (id, graph, pane, text) and contacts (src, dst, time, act).
/// Ids are little-endian.
type Chunk = (bool, Vec<([u8; 8], u32, i64, String)>, Vec<([u8; 8], [u8; 8], i64, Act)>);

pub(super) struct Folder(PathBuf);

impl Folder {
    pub fn within(state_dir: &Path) -> Folder {
        Folder(state_dir.join("parts"))
    }

    pub fn path(&self, mark: u64, part: usize) -> PathBuf {
        self.0.join(format!("{mark}-{part}"))
    }

    /// Each file's mark, its part if it is complete, and its path.
    fn files(&self) -> impl Iterator<Item = (u64, Option<usize>, PathBuf)> {
        self.0.read_dir().into_iter().flatten().flatten().filter_map(|entry| {
            let name = entry.file_name();
            let (mark, part) = name.to_str()?.split_once('-')?;
            Some((mark.parse().ok()?, part.parse().ok(), entry.path()))
        })
    }

    pub fn parts_of(&self, mark: u64) -> Vec<usize> {
        self.files().filter(|file| file.0 == mark).filter_map(|(_, part, _)| part).collect()
    }

    /// Marks must rise, since the lowest are removed.
    pub fn save(&self, mark: u64, index: usize, part: &Part) -> Result<()> {
        let path = self.path(mark, index);
        let partial = path.with_added_extension("partial");
        let write = || -> Result<()> {
            fs::create_dir_all(&self.0)?;
            let mut out = BufWriter::new(File::create(&partial)?);
            write_part(part, &mut out)?;
            out.into_inner()?.sync_all()?;
            fs::rename(&partial, &path)?;
            Ok(File::open(&self.0)?.sync_all()?)
        };
        write().with_context(|| format!("worker {index} cannot write {}", path.display()))?;
        let marks: std::collections::BTreeSet<u64> = self.files().map(|(mark, ..)| mark).collect();
        let oldest = marks.into_iter().nth_back(KEPT - 1).unwrap_or(0).min(mark);
        _ = self.remove_before(oldest);
        Ok(())
    }

    /// The workers of a process share the folder, so a file may be gone already.
    pub fn remove_before(&self, mark: u64) -> Result<()> {
        self.files().filter(|file| file.0 < mark).try_for_each(|(.., path)| match fs::remove_file(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            removed => removed.with_context(|| format!("cannot remove {}", path.display())),
        })
    }
}

fn write_part(part: &Part, out: &mut impl Write) -> Result<()> {
    out.write_all(MAGIC)?;
    let mut write = |bytes: &[u8]| {
        out.write_all(&[&(bytes.len() as u32).to_le_bytes(), &crc32fast::hash(bytes).to_le_bytes(), bytes].concat())
    };
    let mut names = part.names().map(|Name { id, graph, pane, text }| (id.to_le_bytes(), graph, pane, text.into()));
    for are_waiting in [false, true] {
        let mut contacts =
            part.contacts(are_waiting).map(|it| (it.src.to_le_bytes(), it.dst.to_le_bytes(), it.time, it.act));
        loop {
            let chunk: Chunk =
                (are_waiting, names.by_ref().take(CHUNK).collect(), contacts.by_ref().take(CHUNK).collect());
            if chunk.1.is_empty() && chunk.2.is_empty() {
                break;
            }
            write(&postcard::to_stdvec(&chunk)?)?;
        }
    }
    Ok(write(&[])?)
}

/// `None` at the end.
fn read_chunk(input: &mut impl Read) -> Result<Option<Chunk>> {
    let mut header = [0; 8];
    input.read_exact(&mut header)?;
    let length = little_endian(&header[..4]);
    let mut bytes = Vec::new();
    input.take(length).read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() as u64 == length && u64::from(crc32fast::hash(&bytes)) == little_endian(&header[4..]),
        "its checksum is wrong"
    );
    Ok((length > 0).then(|| postcard::from_bytes(&bytes)).transpose()?)
}

/// The names and the contacts in the window, or else those that wait. Nothing may be taken after an error.
pub(super) fn read(path: PathBuf, are_waiting: bool) -> impl Iterator<Item = Result<Events>> {
    let mut input = None;
    let mut next = move |path: &Path| -> Result<Option<Events>> {
        let input = match &mut input {
            Some(input) => input,
            None => {
                let mut file = BufReader::new(File::open(path)?);
                let mut magic = [0; 8];
                file.read_exact(&mut magic)?;
                ensure!(magic == *MAGIC, "its header is wrong");
                input.insert(file)
            }
        };
        while let Some((waits, names, contacts)) = read_chunk(input)? {
            if waits == are_waiting {
                let id = u64::from_le_bytes;
                let names = names.into_iter().map(|(own, graph, pane, text)| Name {
                    id: id(own),
                    graph,
                    pane,
                    text: text.into(),
                });
                let contacts =
                    contacts.into_iter().map(|(src, dst, time, act)| Contact { src: id(src), dst: id(dst), time, act });
                return Ok(Some(Events { names: names.collect(), contacts: contacts.collect() }));
            }
        }
        Ok(None)
    };
    std::iter::from_fn(move || next(&path).with_context(|| format!("{} is damaged", path.display())).transpose())
}
