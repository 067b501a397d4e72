//! Encoded output on its way to the writer's thread.

/// Lines of output, and the key and type of each for a sink that sends them one by one.
#[derive(Default)]
pub(crate) struct Parcel {
    pub bytes: Vec<u8>,
    /// Where each run of lines with one key and type ends.
    runs: Vec<(usize, compact_str::CompactString, &'static str)>,
}

impl Parcel {
    /// Large enough to hide a system call, and small enough to stay in the cache.
    pub const SIZE: usize = 96 << 10;

    pub fn with_capacity(bytes: usize) -> Parcel {
        Parcel { bytes: Vec::with_capacity(bytes), runs: Vec::new() }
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
