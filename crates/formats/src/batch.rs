//! Decoded events on their way between threads.

use wide::u8x16;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::message::SchemaId;
use tiestream_core::{DEFAULT_GRAPH, Event, Skip, Time};

/// The longest id, item or graph name, in bytes.
pub(crate) const MAX_ID: usize = 4096;
/// How much of a rejected row is kept for its dead letter.
const MAX_KEPT: usize = 64 << 10;

/// Where input came from: a file and a line, or a partition and an offset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub source: u32,
    pub position: u64,
}

/// What may be at fault when a row is no event.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Blame {
    Row,
    /// The file or the way it is read, so that leaving the row out is no cure.
    Input,
    /// The row, or a program of `--jq` that would go beyond its limits on any row.
    RowOrProgram,
    /// A message that only seems to name this schema, or a registry that is the wrong one or is behind.
    RowOrRegistry(SchemaId),
    /// The registry has this schema, but it cannot be used.
    Schema(SchemaId),
}

/// Why a row is no event: the reason to count, and the cause and cure to tell.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub reason: Skip,
    pub cause: String,
    pub blame: Blame,
}

impl Fault {
    pub fn new(reason: Skip, cause: impl Into<String>) -> Fault {
        Fault { reason, cause: cause.into(), blame: Blame::Row }
    }

    pub fn malformed(cause: impl Into<String>) -> Fault {
        Fault::new(Skip::Malformed, cause)
    }

    pub fn blaming(self, blame: Blame) -> Fault {
        Fault { blame, ..self }
    }
}

#[derive(Clone, Debug)]
pub struct Reject {
    pub place: Place,
    pub fault: Fault,
    pub input: Vec<u8>,
}

#[derive(Clone, Copy)]
pub struct Row {
    /// `Time::NEVER` if the event has none.
    pub time: Time,
    /// NaN if the event has none.
    weight: f64,
    position: u64,
    source: u32,
    start: u32,
    /// Of src, dst, item and graph. An absent one is empty.
    lengths: [u16; 4],
}

impl Row {
    /// Whether it is a contact in the default graph, with no weight and no item.
    #[inline(always)]
    pub fn is_plain_contact(&self) -> bool {
        self.lengths[1] > 0 && self.lengths[2] | self.lengths[3] == 0 && self.weight.is_nan()
    }

    pub fn place(&self) -> Place {
        Place { source: self.source, position: self.position }
    }
}

/// An id with the text that follows it. Work on a fixed number of bytes needs no loop, whose end would be mispredicted.
#[derive(Clone, Copy)]
pub(crate) struct ShortId<'a> {
    pub padded: &'a str,
    pub length: usize,
}

impl<'a> ShortId<'a> {
    pub const MAX: usize = 16;

    /// The id from `start` to `end` of `text`, unless it is too long or too little follows.
    #[inline(always)]
    pub fn within(text: &'a str, (start, end): (usize, usize)) -> Option<ShortId<'a>> {
        let padded = text.get(start..start + ShortId::MAX)?;
        (end - start <= ShortId::MAX).then_some(ShortId { padded, length: end - start })
    }

    /// Whether it has only digits, letters and the like, so that it is sure to stand for itself.
    #[inline(always)]
    pub fn is_word(self) -> bool {
        let Some(&bytes) = self.padded.as_bytes().first_chunk() else { return false };
        let within = |first: u8, last: u8| {
            let shifted = u8x16::from_array(bytes) - u8x16::splat(first);
            shifted.min(u8x16::splat(last - first)).simd_eq(shifted)
        };
        let is_usual = within(b'-', b':') | within(b'@', b'Z') | within(b'_', b'z');
        (is_usual.to_bitmask().trailing_ones() as usize >= self.length)
            & !bytes.starts_with(b"NULL")
            & (bytes[0] != b'-')
            & (self.length > 0)
    }
}

/// How many rows were *passed over*, for each reason. They are no events and no errors either, so they are only counted.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Passed([u64; 4]);

impl Passed {
    const REASONS: [Skip; 4] = [Skip::Filtered, Skip::NotInsert, Skip::Tombstone, Skip::Excluded];

    #[inline]
    pub fn add(&mut self, reason: Skip) {
        for (count, its_reason) in self.0.iter_mut().zip(Passed::REASONS) {
            *count += u64::from(reason == its_reason);
        }
    }

    #[inline]
    pub fn take_from(&mut self, other: &mut Passed) {
        for (count, more) in self.0.iter_mut().zip(std::mem::take(other).0) {
            *count += more;
        }
    }

    pub fn counts(self) -> impl Iterator<Item = (Skip, u64)> {
        Passed::REASONS.into_iter().zip(self.0)
    }
}

/// Events with all their text in one buffer, so that none allocates.
#[derive(Default)]
pub struct Batch {
    text: String,
    pub rows: Vec<Row>,
    pub rejects: Vec<Reject>,
    pub passed: Passed,
    /// The graphs of the events that were excluded. One may be listed more than once.
    pub excluded_graphs: Vec<String>,
}

impl Batch {
    /// Rows in a batch that is not cut by its input: enough to hide the cost of a channel.
    pub const ROWS: usize = 4096;

    pub fn with_room(rows: usize) -> Batch {
        Batch { text: String::with_capacity(16 * rows), rows: Vec::with_capacity(rows), ..Batch::default() }
    }

    /// The event's names must be at most `MAX_ID` long.
    #[inline(always)]
    pub fn push(&mut self, event: Event<'_>, Place { source, position }: Place) {
        let graph = if event.graph == DEFAULT_GRAPH { "" } else { event.graph };
        let names = [event.src, event.dst.unwrap_or(""), event.item.unwrap_or(""), graph];
        let time = event.time.unwrap_or(Time::NEVER);
        let weight = event.weight.unwrap_or(f64::NAN);
        let start = self.text.len() as u32;
        let lengths = names.map(|name| name.len() as u16);
        self.rows.push(Row { time, weight, position, source, start, lengths });
        for name in names {
            if !name.is_empty() {
                self.text.push_str(name);
            }
        }
    }

    /// The same as `push` for a contact and no more.
    #[inline(always)]
    pub(crate) fn push_short(&mut self, ends: [ShortId; 2], time: Time, Place { source, position }: Place) {
        let [src, dst] = ends.map(|end| end.length as u16);
        let start = self.text.len() as u32;
        self.rows.push(Row { time, weight: f64::NAN, position, source, start, lengths: [src, dst, 0, 0] });
        for ShortId { padded, length } in ends {
            let end = self.text.len() + length;
            self.text.push_str(&padded[..ShortId::MAX]);
            self.text.truncate(end);
        }
    }

    pub fn push_from(&mut self, other: &Batch, row: &Row) {
        let length: usize = row.lengths.iter().map(|&length| usize::from(length)).sum();
        self.rows.push(Row { start: self.text.len() as u32, ..*row });
        self.text.push_str(&other.text[row.start as usize..][..length]);
    }

    /// Moves here all that `other` has beside its events.
    pub fn take_left_out(&mut self, other: &mut Batch) {
        self.rejects.append(&mut other.rejects);
        self.passed.take_from(&mut other.passed);
    }

    pub fn reject(&mut self, place: Place, fault: Fault, input: &[u8]) {
        self.rejects.push(Reject { place, fault, input: input[..input.len().min(MAX_KEPT)].to_vec() });
    }

    #[inline(always)]
    pub fn event(&self, row: &Row) -> Event<'_> {
        let mut rest = &self.text[row.start as usize..];
        let mut take = |field: usize| {
            let name;
            (name, rest) = rest.split_at(row.lengths[field].into());
            Some(name).filter(|name| !name.is_empty())
        };
        let src = take(0).unwrap_or("");
        let dst = take(1);
        let item = take(2);
        let graph = take(3).unwrap_or(DEFAULT_GRAPH);
        let time = Some(row.time).filter(|&time| time != Time::NEVER);
        Event::new(src, dst, time, Some(row.weight).filter(|weight| !weight.is_nan()), item, graph)
    }

    /// A hash of all that an event is. Sums of these are stored, so it must never change.
    #[inline]
    pub fn fingerprint(&self, row: &Row, with_weight: bool) -> u64 {
        let length: usize = row.lengths.iter().map(|&length| usize::from(length)).sum();
        let weight = if with_weight && !row.weight.is_nan() { row.weight } else { 1.0 };
        let lengths = row.lengths.iter().fold(0, |all, &length| all << 16 | u64::from(length));
        let numbers = [row.time.as_micros() as u64, weight.to_bits(), lengths].map(u64::to_le_bytes);
        xxh3_64_with_seed(&self.text.as_bytes()[row.start as usize..][..length], xxh3_64(numbers.as_flattened()))
    }

    /// Its src and dst. An absent one is empty.
    #[inline(always)]
    pub fn ends(&self, row: &Row) -> [&str; 2] {
        let middle = row.start as usize + usize::from(row.lengths[0]);
        [&self.text[row.start as usize..middle], &self.text[middle..middle + usize::from(row.lengths[1])]]
    }

    #[inline(always)]
    pub fn graph(&self, row: &Row) -> &str {
        if row.lengths[3] == 0 { DEFAULT_GRAPH } else { self.event(row).graph }
    }

    /// Removes the events, from the row `first` on, that have such an end. A sender keeps what it adopts.
    pub(crate) fn exclude(&mut self, first: usize, is_excluded: impl Fn(&str) -> bool) {
        let mut kept = first;
        for at in first..self.rows.len() {
            let mut row = self.rows[at];
            let [src, dst] = self.ends(&row);
            let [has_src, has_dst] = [src, dst].map(|end| end.is_empty() || !is_excluded(end));
            if !has_src || (!has_dst && row.lengths[2] == 0) {
                self.passed.add(Skip::Excluded);
                let graph = self.graph(&row);
                if self.excluded_graphs.last().is_none_or(|last| last != graph) {
                    self.excluded_graphs.push(graph.into());
                }
                continue;
            } else if !has_dst {
                let only_src = " ".repeat(dst.len()) + src;
                self.text.replace_range(row.start as usize..row.start as usize + only_src.len(), &only_src);
                row.start += u32::from(std::mem::take(&mut row.lengths[1]));
            }
            self.rows[kept] = row;
            kept += 1;
        }
        self.rows.truncate(kept);
    }

    /// Gives the ends of the rows from `first` on the names that `write` appends, and keeps no text of the old ones.
    pub(crate) fn rename_ends(&mut self, first: usize, mut write: impl FnMut(&str, &mut String)) {
        let from = self.text.len() - self.text_from(first).len();
        let old = self.text.split_off(from);
        self.text.reserve(24 * (self.rows.len() - first));
        for row in &mut self.rows[first..] {
            let mut rest = &old[row.start as usize - from..];
            row.start = self.text.len() as u32;
            for (field, length) in row.lengths.iter_mut().enumerate().filter(|(_, length)| **length > 0) {
                let (name, before);
                ((name, rest), before) = (rest.split_at(usize::from(*length)), self.text.len());
                if field < 2 {
                    write(name, &mut self.text)
                } else {
                    self.text.push_str(name)
                }
                *length = (self.text.len() - before) as u16;
            }
        }
    }

    /// The names of the rows from `first` on, run together.
    pub(crate) fn text_from(&self, first: usize) -> &str {
        self.rows.get(first).map_or("", |row| &self.text[row.start as usize..])
    }

    /// Whether any of its names has this byte.
    pub fn has_byte(&self, byte: u8) -> bool {
        memchr::memchr(byte, self.text.as_bytes()).is_some()
    }

    /// The memory that its events take, spare room included.
    pub fn room(&self) -> usize {
        size_of::<Batch>() + self.text.capacity() + size_of::<Row>() * self.rows.capacity()
    }

    /// Gives `time` to the rows from `first` on that have none.
    pub fn stamp(&mut self, first: usize, time: Time) {
        for row in self.rows[first..].iter_mut().filter(|row| row.time == Time::NEVER) {
            row.time = time;
        }
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty() && self.rejects.is_empty() && self.passed == Passed::default()
    }

    pub fn bytes(&self) -> usize {
        self.text.len() + self.rows.len() * size_of::<Row>()
    }

    /// The rows as bytes, for a temporary file of this same process.
    pub fn write_to(&self, out: &mut Vec<u8>) {
        out.extend((self.rows.len() as u64).to_le_bytes());
        for row in &self.rows {
            let lengths = row.lengths.iter().rev().fold(0, |all, &length| all << 16 | u64::from(length));
            let origin = u64::from(row.source) << 32 | u64::from(row.start);
            let words = [row.time.as_micros() as u64, row.weight.to_bits(), row.position, origin, lengths];
            out.extend(words.map(u64::to_le_bytes).as_flattened());
        }
        out.extend(self.text.as_bytes());
    }

    pub fn read_from(bytes: &[u8]) -> Option<Batch> {
        let (count, rest) = bytes.split_first_chunk::<8>()?;
        let (rows, text) = rest.split_at_checked((u64::from_le_bytes(*count) as usize).checked_mul(40)?)?;
        let row = |words: &[[u8; 8]; 5]| {
            let [time, weight, position, origin, lengths] = words.map(u64::from_le_bytes);
            Row {
                time: Time::from_micros(time as i64),
                weight: f64::from_bits(weight),
                position,
                source: (origin >> 32) as u32,
                start: origin as u32,
                lengths: [0, 16, 32, 48].map(|shift| (lengths >> shift) as u16),
            }
        };
        let rows = rows.as_chunks::<8>().0.as_chunks::<5>().0.iter().map(row).collect();
        Some(Batch { text: String::from_utf8(text.to_vec()).ok()?, rows, ..Batch::default() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_is_plain_and_is_copied_like_any_id() {
        let mut words = 0;
        for (start, odd) in
            ["", "7", "NULL", "\\N", "a.b@example.org", "0123456789abcdef"].into_iter().flat_map(|start| {
                (0..128u8)
                    .map(|byte| char::from(byte).to_string())
                    .chain(["".into(), "é".into()])
                    .map(move |odd| (start, odd))
            })
        {
            let id = format!("{start}{odd}");
            let text = format!("{id},and what follows;");
            let Some(short) = ShortId::within(&text, (0, id.len())).filter(|short| short.is_word()) else { continue };
            assert!(crate::ids::are_plain(&id, &id) && crate::ids::are_plain("x", &id) && !crate::row::is_absent(&id));
            let mut batch = Batch::default();
            batch.push_short([short; 2], Time::EPOCH, Place::default());
            assert!(batch.event(&batch.rows[0]) == Event::contact(&id, &id, Time::EPOCH) && batch.text == id.repeat(2));
            words += 1;
        }
        assert!(words > 200, "{words}");
    }
}
