//! Records as JSON. Ties and summaries are nearly all of the output, so they are written by hand.

use std::io::Write;

use super::template::string_stops;
use tiestream_core::record::{Cell, Object};
use tiestream_core::{Body, Record, Span, Tie, Time, Weight, is_same_graph, is_unsafe};

#[derive(Default)]
pub(crate) struct JsonEncoder {
    /// `,"graph":…,"window_end":…` of the last record, which the next usually shares.
    common: Vec<u8>,
    graph: String,
    window_end: Option<Time>,
    ends: TimeWriter,
    starts: TimeWriter,
}

impl JsonEncoder {
    /// Appends one object, with no line end.
    pub fn write(&mut self, record: &Record, out: &mut Vec<u8>) {
        if self.common.is_empty() || self.window_end != record.window_end || !is_same_graph(&self.graph, record.graph) {
            record.graph.clone_into(&mut self.graph);
            self.window_end = record.window_end;
            self.common.clear();
            self.common.extend(b"\",\"graph\":");
            string(record.graph, &mut self.common);
            self.common.extend(b",\"window_end\":");
            self.ends.write(record.window_end, &mut self.common);
        }
        if let Body::Tie(tie) = record.body {
            return self.write_tie(tie, out);
        }
        out.extend(b"{\"type\":\"");
        out.extend(<&str>::from(&record.body).as_bytes());
        out.extend(&self.common);
        match record.body {
            Body::Window(summary) => {
                out.extend(b",\"window_start\":");
                self.starts.write(summary.window_start, out);
                count(b",\"events\":", summary.events, out);
                count(b",\"nodes\":", summary.nodes, out);
                count(b",\"edges\":", summary.edges, out);
                count(b",\"strong_edges\":", summary.strong_edges, out);
                weight(b",\"strong_weight\":", summary.strong_weight, out);
                weight(b",\"weak_weight\":", summary.weak_weight, out);
                weight(b",\"lower_bound\":", summary.lower_bound, out);
                if let Some(wedges) = summary.wedges {
                    count(b",\"wedges\":", wedges, out);
                }
                if let Some(triangles) = summary.triangles {
                    count(b",\"triangles\":", triangles, out);
                }
            }
            body => {
                for (key, value) in body.object().members() {
                    out.push(b',');
                    member(key, &value, out);
                }
            }
        }
        out.push(b'}');
    }

    #[inline]
    fn write_tie(&self, tie: Tie, out: &mut Vec<u8>) {
        out.extend(b"{\"type\":\"tie");
        out.extend(&self.common);
        out.extend(b",\"a\":");
        string(tie.a, out);
        out.extend(b",\"b\":");
        string(tie.b, out);
        weight(b",\"weight\":", tie.weight, out);
        out.extend(b",\"label\":\"");
        out.extend(<&str>::from(tie.label).as_bytes());
        out.extend(b"\"}");
    }
}

/// A field's name needs no escape.
fn member(key: &str, value: &Cell, out: &mut Vec<u8>) {
    out.push(b'"');
    out.extend(key.as_bytes());
    out.extend(b"\":");
    match value {
        Cell::Text(text) => string(text, out),
        Cell::Int(number) => count(b"", *number, out),
        Cell::Texts(texts) => list(b"[]", texts.iter(), out, |text, out| string(text, out)),
        &Cell::Entries(fields, ref entries) => list(b"[]", entries.iter(), out, |&content, out| {
            list(b"{}", Object { fields, content }.members(), out, |(key, value), out| member(key, &value, out))
        }),
        _ => write_json(value, out),
    }
}

fn list<T>(&[open, close]: &[u8; 2], all: impl Iterator<Item = T>, out: &mut Vec<u8>, write: impl Fn(T, &mut Vec<u8>)) {
    out.push(open);
    for (at, one) in all.enumerate() {
        out.extend((at > 0).then_some(b','));
        write(one, out);
    }
    out.push(close);
}

#[inline(always)]
fn count(key: &[u8], count: u64, out: &mut Vec<u8>) {
    out.extend(key);
    out.extend(itoa::Buffer::new().format(count).as_bytes());
}

#[inline(always)]
fn weight(key: &[u8], weight: Weight, out: &mut Vec<u8>) {
    match weight.whole() {
        Some(whole) => count(key, whole, out),
        None => {
            out.extend(key);
            _ = write!(out, "{weight}");
        }
    }
}

/// Whether a text needs no escape. For four to eight bytes, as most ids have, it needs no loop either.
#[inline(always)]
fn is_plain(text: &[u8]) -> bool {
    let (Some(&first), Some(&last), ..=8) = (text.first_chunk(), text.last_chunk(), text.len()) else {
        return text.iter().all(|&byte| matches!(byte, b' '..=b'~') && byte != b'"' && byte != b'\\');
    };
    let halves = [u32::from_le_bytes(first), u32::from_le_bytes(last)];
    string_stops(wide::bytemuck::cast([halves; 2])) == 0
}

#[inline(always)]
fn string(text: &str, out: &mut Vec<u8>) {
    if is_plain(text.as_bytes()) {
        out.push(b'"');
        out.extend(text.as_bytes());
        out.push(b'"');
    } else {
        write_json(&text, out);
    }
}

/// Serialises a value, escaping also the control characters that JSON would let through to a terminal.
pub fn write_json(value: &impl serde::Serialize, out: &mut Vec<u8>) {
    struct Safe;
    impl serde_json::ser::Formatter for Safe {
        fn write_string_fragment<W: ?Sized + Write>(&mut self, out: &mut W, fragment: &str) -> std::io::Result<()> {
            if !fragment.contains(is_unsafe) {
                return out.write_all(fragment.as_bytes());
            }
            fragment
                .chars()
                .try_for_each(|c| if is_unsafe(c) { write!(out, "\\u{:04x}", c as u32) } else { write!(out, "{c}") })
        }
    }
    // Writing our own types to memory cannot fail.
    _ = value.serialize(&mut serde_json::Serializer::with_formatter(out, Safe));
}

/// With a short slide, working out the date anew would cost more than the tick.
#[derive(Default)]
struct TimeWriter {
    minute: Option<Time>,
    prefix: Vec<u8>,
}

impl TimeWriter {
    fn write(&mut self, time: Option<Time>, out: &mut Vec<u8>) {
        let Some(time) = time.filter(|time| time.is_valid() && time.floor(Span::SECOND) == *time) else {
            return write_json(&time, out);
        };
        let minute = time.floor(Span::MINUTE);
        if self.minute.replace(minute) != Some(minute) {
            self.prefix.clear();
            write_json(&minute, &mut self.prefix);
            self.prefix.truncate(self.prefix.len() - "00Z\"".len());
        }
        let second = ((time - minute).as_micros() / 1_000_000) as u8;
        out.extend(&self.prefix);
        out.extend([b'0' + second / 10, b'0' + second % 10, b'Z', b'"']);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tiestream_core::{Label, WindowSummary};

    #[test]
    fn a_byte_that_needs_an_escape_is_found_at_any_place() {
        for (length, at) in (1..12).flat_map(|length| (0..length).map(move |at| (length, at))) {
            for byte in 0..=u8::MAX {
                let mut text = vec![b'a'; length];
                text[at] = byte;
                assert_eq!(is_plain(&text), (32..127).contains(&byte) && !b"\"\\".contains(&byte));
            }
        }
    }

    #[test]
    fn nested_lists_are_written_as_serde_writes_them() {
        use tiestream_core::record::{Declared, RecordType};
        use tiestream_core::{Snapshot, brokers};
        static BROKERS: RecordType = RecordType::new("brokers", brokers::Brokers::FIELDS);
        let graph = Snapshot::from_edges([("a\"", "b"), ("é\n", "b"), ("c", "d")]);
        let found = brokers::find(&graph, &Default::default()).unwrap();
        let (record, mut ours, mut theirs) = (Record::new(BROKERS.body(&found), "g", None), Vec::new(), Vec::new());
        JsonEncoder::default().write(&record, &mut ours);
        write_json(&record.body, &mut theirs);
        let [ours, theirs] = [ours, theirs].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(ours.replace(r#","graph":"g","window_end":null"#, ""), theirs);
    }

    #[test]
    fn the_fast_path_agrees_with_the_declared_fields() {
        let tie = Tie::new("a\"\\\n\u{9b}", "é", Weight::of(2_500_000u64), Label::Gone);
        let mut summary = WindowSummary::default();
        (summary.window_start, summary.events, summary.wedges) = (Some(Time::from_secs(-1)), 7, Some(3));
        let mut encoder = JsonEncoder::default();
        for window_end in
            [None, Some(59_000_000), Some(61_000_000), Some(61_500_000)].map(|end| end.map(Time::from_micros))
        {
            for (body, graph) in [(Body::Tie(tie), "g"), (Body::Window(&summary), "g"), (Body::Reset, "h")] {
                let (record, mut out) = (Record::new(body, graph, window_end), Vec::new());
                encoder.write(&record, &mut out);
                assert_eq!(
                    serde_json::from_slice::<serde_json::Value>(&out).unwrap(),
                    serde_json::to_value(record).unwrap()
                );
                assert!(!String::from_utf8(out).unwrap().contains(is_unsafe));
            }
        }
    }
}
