//! Files of events, which can be read more than once.

use std::fs::File;
use std::io;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use anyhow::{Context, Result, ensure};

use super::ahead::ReadAhead;
use super::gather::{Found, find_files, folder_columns, shown};
use super::identity::FileId;
use super::members::{has_members, magic_of, members_of};
use super::settle::settle;
use crate::options::HistoryOptions;
use crate::{Batches, STDIN};
use tiestream_core::printable;
use tiestream_formats::{
    Counted, DecodeOptions, Doubt, DoubtKind, Format, Magic, Reader, Slice, TableField, TextReader, TimeNeed,
    Verbosity, unpack,
};
use tiestream_system::threads::lock;

/// More of a file than the detection of its layout looks at.
const HEAD: u64 = 5 << 18;

type Bytes = Box<dyn Read + Send>;

#[derive(Clone)]
enum Storage {
    Path(PathBuf),
    /// A copy of a pipe, or of an archive's member.
    Copy(Slice),
    #[cfg(feature = "arrow")]
    Frame(tiestream_formats::Frame),
}

#[derive(Clone)]
pub struct EventFile {
    pub name: String,
    pub id: Option<FileId>,
    /// Only this much is ever read, so every pass sees the same bytes of a file that is still growing.
    pub size: u64,
    storage: Storage,
    source: u32,
    magic: Magic,
    pub(super) decode: DecodeOptions,
    /// The columns of the Delta table that it is a part of, if any.
    pub(super) schema: Option<Arc<[TableField]>>,
    /// What looking through it has left in doubt.
    pub(super) doubts: Vec<Doubt>,
    expansion: u64,
}

/// The inputs that `paths` name, in one order however they were given.
pub fn open_files(paths: &[PathBuf], options: &HistoryOptions) -> Result<Vec<EventFile>> {
    let mut files = Vec::new();
    for found in find_files(paths)? {
        let name = if found.path == Path::new("-") { STDIN.into() } else { shown(&found.path) };
        files.extend(EventFile::open(found, &name, options).with_context(|| format!("cannot read {name}"))?);
    }
    ensure!(!files.is_empty(), "no folder meets --where: check its values against the folders' names");
    for (source, file) in (0..).zip(&mut files) {
        file.source = source;
        file.decode.name.clone_from(&file.name);
        if file.magic == Magic::Mail && file.decode.format.is_some_and(|format| format != Format::Json) {
            file.magic = Magic::Text;
        }
    }
    settle(&mut files, options.asks)?;
    Ok(files)
}

#[cfg(feature = "arrow")]
pub(crate) fn open_frame(frame: &tiestream_formats::Frame, options: &HistoryOptions) -> Result<Vec<EventFile>> {
    let mut files = vec![EventFile {
        name: "the data frame".into(),
        id: None,
        size: 0,
        storage: Storage::Frame(frame.clone()),
        source: 0,
        magic: Magic::Arrow,
        schema: None,
        doubts: Vec::new(),
        decode: options.decode.clone(),
        expansion: options.expansion,
    }];
    settle(&mut files, options.asks)?;
    Ok(files)
}

/// Copies a pipe, since that can be read only once. The copy serves if the pipe is opened again.
fn store(path: &Path, options: &HistoryOptions) -> Result<(Storage, u64)> {
    if let Some(copy) = lock(&options.pipes).get(path) {
        return Ok((Storage::Copy(copy.clone()), copy.size));
    }
    let mut pipe: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        let file = File::open(path)?;
        if file.metadata()?.is_file() {
            return Ok((Storage::Path(path.into()), file.metadata()?.len()));
        }
        Box::new(file)
    };
    let mut copy = options.temp_file()?;
    let size = io::copy(&mut pipe, &mut copy).context("cannot copy it to a temporary file: see input.temp_dir")?;
    let copy = Slice::new(copy.into(), 0, size);
    lock(&options.pipes).insert(path.into(), copy.clone());
    Ok((Storage::Copy(copy), size))
}

#[cfg(feature = "arrow")]
use tiestream_formats::column_names;

#[cfg(not(feature = "arrow"))]
fn column_names(_: Slice) -> Result<Vec<String>> {
    anyhow::bail!("this build reads no Parquet: build with the default features")
}

impl EventFile {
    /// The file or its members, without those whose folders fail a condition.
    fn open(found: Found, name: &str, options: &HistoryOptions) -> Result<Vec<EventFile>> {
        let Found { path, member, mut columns, schema, is_message } = found;
        let (storage, size) = store(&path, options)?;
        let mut file = EventFile {
            name: name.into(),
            id: FileId::of_input(&path),
            size,
            storage,
            source: 0,
            magic: Magic::Text,
            schema,
            doubts: Vec::new(),
            decode: options.decode.clone(),
            expansion: options.expansion,
        };
        let bytes = file.handle()?;
        file.magic = magic_of(&bytes, options.expansion)?;
        if is_message && file.magic == Magic::Text {
            file.magic = Magic::Mail;
        }
        if let Some(schema) = file.schema.as_ref().filter(|_| file.magic == Magic::Parquet) {
            file.decode.take_table(schema, &column_names(bytes.clone())?, &mut columns)?;
        }
        if member.is_none() && !has_members(&bytes, file.magic, options.expansion)? {
            let is_packed = [".gz", ".zst", ".bz2", ".xz"].iter().any(|ending| name.ends_with(ending));
            file.decode.is_plain_file = matches!(file.storage, Storage::Path(_)) && !is_packed;
            return Ok(file.decode.take_folders(columns).then_some(file).into_iter().collect());
        }
        let mut files = Vec::new();
        for member in members_of(bytes, member.as_deref(), name, options)? {
            let mut inner = EventFile {
                size: member.bytes.size,
                storage: Storage::Copy(member.bytes),
                magic: member.magic,
                ..file.clone()
            };
            if !member.name.is_empty() {
                inner.name = format!("{name}/{}", printable(&member.name));
            }
            if member.is_sheet {
                inner.decode.delimiter = Some(b',');
                inner.decode.encoding = None;
            }
            let own = Path::new(&member.name).parent().map(folder_columns).unwrap_or_default();
            files.extend(inner.decode.take_folders([columns.clone(), own].concat()).then_some(inner));
        }
        Ok(files)
    }

    /// Reads the file from its start, adding the bytes read to `progress`.
    pub fn batches(&self, progress: &Arc<AtomicU64>, verbosity: Verbosity) -> Result<Batches> {
        Ok(Box::new(self.reader(progress, verbosity)?))
    }

    /// As [`batches`](EventFile::batches), on two threads. It is for one file at a time, while the engine has no work.
    pub fn batches_quickly(&self, progress: &Arc<AtomicU64>, verbosity: Verbosity) -> Result<Batches> {
        Ok(Box::new(self.reader_through(progress, verbosity, |bytes| Ok(Box::new(ReadAhead::start(bytes)?)))?))
    }

    /// A large file of plain text as runs of whole lines, which `threads` can read side by side. Each but the first is
    /// read after the first again, so that its layout is found the same, and comes with the count of those lines.
    pub fn parts(&self, threads: usize) -> Result<Option<Vec<(Batches, u64)>>> {
        let threads = (threads as u64).min(self.size / (4 * HEAD));
        if threads < 2 || self.decode.encoding.is_some() || self.magic != Magic::Text {
            return Ok(None);
        }
        let file = self.handle()?;
        let read = |from: u64, to: u64| file.part(from, to);
        let mut starts = vec![0];
        for near in (0..threads).map(|part| HEAD + part * (self.size - HEAD) / threads) {
            let mut line = Vec::new();
            BufReader::new(read(near, near + HEAD)).read_until(b'\n', &mut line)?;
            if !line.ends_with(b"\n") {
                return Ok(None);
            }
            starts.push(near + line.len() as u64);
        }
        starts.push(self.size);
        // What is packed, binary, or in another encoding is not UTF-8 for long.
        let mut head = String::new();
        if read(0, starts[1]).read_to_string(&mut head).is_err() || head.contains('\0') {
            return Ok(None);
        }
        let lines = head.matches('\n').count() + head.matches('\r').count() - head.matches("\r\n").count();
        let part = |&[from, to]: &[u64; 2]| -> (Batches, u64) {
            let bytes = read(0, from.min(starts[1])).chain(read(from, to));
            let text = TextReader::new(Box::new(bytes), &self.decode, self.source);
            (Box::new(Reader::new(&self.name, text, Verbosity::Silent)), if from == 0 { 0 } else { lines as u64 })
        };
        Ok(Some(starts.array_windows().map(part).collect()))
    }

    fn handle(&self) -> io::Result<Slice> {
        match &self.storage {
            Storage::Path(path) => Ok(Slice::new(File::open(path)?.into(), 0, self.size)),
            Storage::Copy(bytes) => Ok(bytes.clone()),
            #[cfg(feature = "arrow")]
            Storage::Frame(_) => Err(io::ErrorKind::Unsupported.into()),
        }
    }

    /// The same file, read as `replay` would read it.
    pub fn needing_times(&self) -> EventFile {
        EventFile { decode: DecodeOptions { time: TimeNeed::Required, ..self.decode.clone() }, ..self.clone() }
    }

    /// The same file, read as `analyze` would read it.
    pub(super) fn untimed(&self) -> EventFile {
        EventFile { decode: DecodeOptions { time: TimeNeed::Optional, ..self.decode.clone() }, ..self.clone() }
    }

    /// The same file, with the doubts that its first rows raise.
    pub fn surveyed(&self) -> EventFile {
        // Mail has no fields to choose among.
        if self.magic == Magic::Mail {
            return self.clone();
        }
        let survey = |time| {
            let decode = DecodeOptions { surveys: true, time, ..self.decode.clone() };
            let mut reader = EventFile { decode, ..self.clone() }.reader(&Arc::default(), Verbosity::Quiet).ok()?;
            while reader.is_surveying() && reader.next().transpose().ok()?.is_some() {}
            Some(reader.doubts)
        };
        // Where no time is found, what could be one is a question. Any other trouble is met again when it is read.
        let untimed = || {
            let doubts = survey(TimeNeed::Optional)?.into_iter();
            Some(
                doubts
                    .map(|doubt| Doubt {
                        is_question: doubt.is_question || doubt.kind == DoubtKind::UntakenTime,
                        ..doubt
                    })
                    .collect(),
            )
        };
        let found = survey(self.decode.time).or_else(untimed);
        EventFile { doubts: found.unwrap_or_else(|| self.doubts.clone()), ..self.clone() }
    }

    /// The same file, whose events need have no ids.
    pub fn for_checking(&self) -> EventFile {
        EventFile { decode: DecodeOptions { only_checks: true, ..self.decode.clone() }, ..self.clone() }
    }

    pub fn reader(&self, progress: &Arc<AtomicU64>, verbosity: Verbosity) -> Result<Reader> {
        self.reader_through(progress, verbosity, Ok)
    }

    fn reader_through(
        &self,
        progress: &Arc<AtomicU64>,
        verbosity: Verbosity,
        wrap: fn(Bytes) -> io::Result<Bytes>,
    ) -> Result<Reader> {
        let mut reader = self.open_reader(progress, verbosity, wrap)?;
        reader.recall(&self.doubts);
        Ok(reader)
    }

    fn open_reader(
        &self,
        progress: &Arc<AtomicU64>,
        verbosity: Verbosity,
        wrap: fn(Bytes) -> io::Result<Bytes>,
    ) -> Result<Reader> {
        #[cfg(feature = "arrow")]
        if let Storage::Frame(frame) = &self.storage {
            return Reader::of_frame(&self.name, frame, &self.decode, verbosity).with_context(|| self.name.clone());
        }
        let unreadable = || format!("cannot read {}", self.name);
        let file = self.handle().with_context(unreadable)?;
        let decode = (&self.decode, self.source);
        #[cfg(feature = "arrow")]
        if matches!(self.magic, Magic::Parquet | Magic::Arrow) {
            let reader =
                Reader::of_columns(&self.name, (file, self.magic), decode, self.expansion, progress, verbosity);
            return reader.with_context(|| self.name.clone());
        }
        let bytes = unpack(Counted { inner: file, count: progress.clone() }, self.expansion);
        let bytes = bytes.and_then(wrap).with_context(unreadable)?;
        Reader::of_stream(&self.name, (bytes, self.magic), decode, self.expansion, verbosity)
            .with_context(|| self.name.clone())
    }
}
