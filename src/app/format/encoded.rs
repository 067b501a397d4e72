//! Encoded output on its way to the writer's thread.

/// Lines of output, and the key and type of each for a sink that sends them one by one.
#[derive(Default)]
pub(crate) struct EncodedBatch {
    pub bytes: Vec<u8>,
    /// Where each run of lines with one key and type ends.
    runs: Vec<(usize, compact_str::CompactString, &'static str)>,
}

impl EncodedBatch {
    /// Large enough to hide a system call, and small enough to stay in the cache.
    pub const SIZE: usize = 96 << 10;

    pub fn with_capacity(bytes: usize) -> EncodedBatch {
        EncodedBatch { bytes: Vec::with_capacity(bytes), runs: Vec::new() }
    }

    /// The key, type and value of each message.
    pub fn messages(&self) -> impl Iterator<Item = (&str, &'static str, &[u8])> {
        let starts = std::iter::once(0).chain(self.runs.iter().map(|(end, ..)| *end));
        self.runs.iter().zip(starts).flat_map(|((end, key, kind), start)| {
            let (run, mut from) = (&self.bytes[start..*end], 0);
            memchr::memchr_iter(b'\n', run)
                .map(move |to| (key.as_str(), *kind, &run[std::mem::replace(&mut from, to + 1)..to]))
        })
    }

    /// Ends the line that has just been written to `bytes`.
    #[inline]
    pub fn end_message(&mut self, key: &str, kind: &'static str) {
        self.bytes.push(b'\n');
        match self.runs.last_mut() {
            Some((end, last_key, last_kind)) if std::ptr::eq(*last_kind, kind) && *last_key == key => {
                *end = self.bytes.len()
            }
            _ => self.runs.push((self.bytes.len(), key.into(), kind)),
        }
    }
}
