//! Files of events, which can be read more than once.

use std::fs::File;
use std::io;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use anyhow::{Context, Result, bail};

use super::ahead::ReadAhead;
use super::identity::FileId;
use crate::app::connector::Batches;
use crate::app::connector::options::HistoryOptions;
use crate::app::format::{Counted, DecodeOptions, Reader, TextReader, TimeNeed, Verbosity, unpack};
use crate::support::text::printable;

/// How deep folders are searched, which also ends a loop of links.
const MAX_FOLDER_DEPTH: usize = 16;

/// More of a file than the detection of its layout looks at.
const HEAD: u64 = 5 << 18;

type Bytes = Box<dyn Read + Send>;

#[derive(Clone)]
enum Storage {
    Path(PathBuf),
    /// A copy of a pipe.
    Copy(Arc<File>),
}

#[derive(Clone)]
pub(crate) struct EventFile {
    pub name: String,
    pub id: Option<FileId>,
    /// Only this much is ever read, so every pass sees the same bytes of a file that is still growing.
    pub size: u64,
    storage: Storage,
    source: u32,
    decode: DecodeOptions,
    expansion: u64,
}

/// The files that `paths` name, in one order however they were given. Folders are searched, and `-` is standard input.
pub(crate) fn open_files(paths: &[PathBuf], options: &HistoryOptions) -> Result<Vec<EventFile>> {
    let mut found = Vec::new();
    for path in paths {
        let before = found.len();
        gather(path, 0, &mut found).with_context(|| format!("cannot read {}", printable(&path.to_string_lossy())))?;
        if found.len() == before {
            bail!("the folder {} holds no files", printable(&path.to_string_lossy()));
        }
    }
    found.sort();
    let mut seen = std::collections::HashSet::new();
    found.retain(|path| {
        let is_new = FileId::of_input(path).is_none_or(|id| seen.insert(id));
        if !is_new {
            tracing::warn!("{} is given twice, and is read once", printable(&path.to_string_lossy()));
        }
        is_new
    });
    (0..).zip(&found).map(|(source, path)| EventFile::open(path, source, options)).collect()
}

fn gather(path: &Path, depth: usize, found: &mut Vec<PathBuf>) -> io::Result<()> {
    if path == Path::new("-") || !path.metadata()?.is_dir() {
        found.push(path.into());
        return Ok(());
    }
    if depth == MAX_FOLDER_DEPTH {
        return Err(io::Error::other(format!(
            "its folders are nested over {MAX_FOLDER_DEPTH} deep: name the files instead"
        )));
    }
    for entry in path.read_dir()? {
        let entry = entry?;
        // Spark and its kin leave `_SUCCESS` and `.crc` files beside their data.
        if !entry.file_name().to_string_lossy().starts_with(['.', '_']) {
            gather(&entry.path(), depth + 1, found)?;
        }
    }
    Ok(())
}

impl EventFile {
    fn open(path: &Path, source: u32, options: &HistoryOptions) -> Result<EventFile> {
        let is_stdin = path == Path::new("-");
        let name = if is_stdin {
            crate::app::connector::STDIN.into()
        } else {
            printable(&path.to_string_lossy()).into_owned()
        };
        let store = || -> Result<(Storage, u64)> {
            let mut pipe: Box<dyn Read> = if is_stdin {
                Box::new(io::stdin())
            } else {
                let file = File::open(path)?;
                if file.metadata()?.is_file() {
                    return Ok((Storage::Path(path.into()), file.metadata()?.len()));
                }
                Box::new(file)
            };
            let mut copy = options.temp_file()?;
            let size =
                io::copy(&mut pipe, &mut copy).context("cannot copy it to a temporary file: see input.temp_dir")?;
            Ok((Storage::Copy(Arc::new(copy)), size))
        };
        let (storage, size) = store().with_context(|| format!("cannot read {name}"))?;
        let mut file = EventFile {
            name,
            id: FileId::of_input(path),
            size,
            storage,
            source,
            decode: options.decode.clone(),
            expansion: options.expansion,
        };
        file.settle_date_order()?;
        Ok(file)
    }

    /// If the first dates could be day or month first, reads on until one says which.
    fn settle_date_order(&mut self) -> Result<()> {
        let mut reader = self.reader(&Arc::default(), Verbosity::Silent)?;
        while reader.next().transpose()?.is_some() {
            let times = reader.times();
            self.decode.times.order = times.order;
            if times.order.is_some() || !times.needed_order {
                break;
            }
        }
        Ok(())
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
        if threads < 2 || self.decode.encoding.is_some() {
            return Ok(None);
        }
        let file = self.handle()?;
        let read = |from: u64, to: u64| Cursor { file: file.clone(), offset: from }.take(to - from);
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

    fn handle(&self) -> Result<Arc<File>> {
        match &self.storage {
            Storage::Path(path) => {
                Ok(Arc::new(File::open(path).with_context(|| format!("cannot read {}", self.name))?))
            }
            Storage::Copy(file) => Ok(file.clone()),
        }
    }

    /// The same file, read as `replay` would read it.
    pub fn needing_times(&self) -> EventFile {
        EventFile { decode: DecodeOptions { time: TimeNeed::Required, ..self.decode.clone() }, ..self.clone() }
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
        let file = self.handle()?;
        let decode = (&self.decode, self.source);
        if let Some(reader) = Reader::of_binary(&self.name, &file, decode, self.expansion, progress, verbosity)? {
            return Ok(reader);
        }
        let bytes = Counted { inner: Cursor { file, offset: 0 }.take(self.size), count: progress.clone() };
        let bytes =
            unpack(bytes, self.expansion).and_then(wrap).with_context(|| format!("cannot read {}", self.name))?;
        Ok(Reader::new(&self.name, TextReader::new(bytes, &self.decode, self.source), verbosity))
    }
}

/// Reads a shared file from an offset of its own.
struct Cursor {
    file: Arc<File>,
    offset: u64,
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.file.read_at(buffer, self.offset).inspect(|&read| self.offset += read as u64)
    }
}
