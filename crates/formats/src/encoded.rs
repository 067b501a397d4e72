//! Encoded output on its way to the writer's thread.

use super::tables::Chunk;
use tiestream_core::is_same_graph;
use tiestream_core::record::Table;

/// Lines of output, and the key and type of each for a sink that sends them one by one.
#[derive(Default)]
pub struct EncodedBatch {
    pub bytes: Vec<u8>,
    /// In place of those, where the output is tables.
    pub chunks: Vec<(Table, Chunk)>,
    /// Where each run of lines with one key and type ends.
    runs: Vec<(usize, compact_str::CompactString, &'static str)>,
}

/// One line of a batch.
pub struct EncodedMessage<'a> {
    pub key: &'a str,
    pub kind: &'static str,
    pub value: &'a [u8],
}

impl EncodedMessage<'_> {
    /// The messages, each of at most `limit` bytes, that stand for this one. `None` if there can be none.
    pub fn cut_to(&self, limit: usize) -> Option<Vec<Vec<u8>>> {
        super::json::parts::fit(self, limit)
    }
}

impl EncodedBatch {
    /// Large enough to hide a system call, and small enough to stay in the cache.
    pub const SIZE: usize = 96 << 10;

    pub fn with_capacity(bytes: usize) -> EncodedBatch {
        EncodedBatch { bytes: Vec::with_capacity(bytes), ..EncodedBatch::default() }
    }

    /// About how many bytes of output it is.
    pub fn size(&self) -> usize {
        let size = |(_, chunk): &(Table, Chunk)| match chunk {
            Chunk::Text(bytes) => bytes.len(),
            #[cfg(feature = "arrow")]
            Chunk::Arrow(rows) => rows.get_array_memory_size(),
        };
        self.bytes.len() + self.chunks.iter().map(size).sum::<usize>()
    }

    pub fn messages(&self) -> impl Iterator<Item = EncodedMessage<'_>> {
        let mut runs = self.runs.iter().peekable();
        let mut start = 0;
        memchr::memchr_iter(b'\n', &self.bytes).map_while(move |end| {
            while runs.next_if(|(run_end, ..)| *run_end <= end).is_some() {}
            let (_, key, kind) = runs.peek()?;
            let value = &self.bytes[start..end];
            start = end + 1;
            Some(EncodedMessage { key, kind, value })
        })
    }

    /// Ends the line that has just been written to `bytes`.
    #[inline]
    pub fn end_message(&mut self, key: &str, kind: &'static str) {
        self.bytes.push(b'\n');
        match self.runs.last_mut() {
            Some((end, last_key, last_kind)) if std::ptr::eq(*last_kind, kind) && is_same_graph(last_key, key) => {
                *end = self.bytes.len()
            }
            _ => self.runs.push((self.bytes.len(), key.into(), kind)),
        }
    }
}
