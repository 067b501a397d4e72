//! What the benchmarks share.
#![allow(dead_code, reason = "each benchmark uses a part")]

use std::io::Read;
use std::path::PathBuf;
use std::time::Instant;

/// A file of the folder that `TIESTREAM_DATA` names.
pub fn data_file(name: &str) -> PathBuf {
    let folder = std::env::var_os("TIESTREAM_DATA").expect("set TIESTREAM_DATA to the folder of data sets");
    PathBuf::from(folder).join(name)
}

pub fn data_text(name: &str) -> String {
    let mut text = String::new();
    let file = std::fs::File::open(data_file(name)).expect(name);
    flate2::read::GzDecoder::new(file).read_to_string(&mut text).expect(name);
    text
}

/// The `src dst time` lines of `text`, by time.
pub fn sorted_contacts(text: &str) -> Vec<(&str, &str, i64)> {
    let mut fields = text.split_ascii_whitespace();
    let next = || Some((fields.next()?, fields.next()?, fields.next()?.parse().expect("a time")));
    let mut contacts: Vec<_> = std::iter::from_fn(next).collect();
    contacts.sort_by_key(|contact| contact.2);
    contacts
}

/// The shortest of `runs` timings, in seconds, and the last result.
pub fn best_of<T>(runs: usize, mut work: impl FnMut() -> T) -> (f64, T) {
    let mut timed = || {
        let start = Instant::now();
        let result = work();
        (start.elapsed().as_secs_f64(), result)
    };
    let first = timed();
    (1..runs).fold(first, |(best, _), _| {
        let (seconds, result) = timed();
        (best.min(seconds), result)
    })
}
