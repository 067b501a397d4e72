//! Mail: an mbox, or one message, as in a Maildir. Only the headers are held.

use std::io::{BufRead, BufReader, Read};

use anyhow::Result;
use mail_parser::{Address, MessageParser};

use super::batch::{Batch, Place};
use super::datum::Datum;
use super::detect::columns::{ColumnSpec, MoreDst, Role, Roles};
use super::objects::ObjectReader;
use super::reader::EventReader;
use super::row::RowReader;
use super::text::too_long;
use super::{DecodeOptions, MAX_RECORD};

fn is_header(line: &[u8]) -> bool {
    let name = line.iter().take_while(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte)).count();
    name > 0 && line.get(name) == Some(&b':')
}

/// `From sender Thu Mar 21 14:30:00 2024`. Not every writer escapes such a start in a body, so the clock is asked for.
fn is_separator(line: &[u8]) -> bool {
    let is_clock = |bytes: &[u8; 4]| bytes[1] == b':' && [0, 2, 3].iter().all(|&at| bytes[at].is_ascii_digit());
    line.starts_with(b"From ")
        && (line.array_windows().any(is_clock) || line.trim_ascii().split(|&byte| byte == b' ').count() == 2)
}

pub(super) fn starts_mail(head: &[u8]) -> bool {
    const FIRST: [&str; 9] = [
        "message-id:",
        "return-path:",
        "received:",
        "delivered-to:",
        "mime-version:",
        "from:",
        "date:",
        "to:",
        "subject:",
    ];
    let mut lines = head.trim_ascii_start().split(|&byte| byte == b'\n');
    let (Some(first), Some(second)) = (lines.next(), lines.next()) else { return false };
    let is_known = FIRST.iter().any(|name| first.to_ascii_lowercase().starts_with(name.as_bytes()));
    (is_separator(first) && is_header(second))
        || (is_known && (is_header(second) || second.starts_with(b"\t") || second.starts_with(b" ")))
}

pub(super) struct MailReader {
    input: BufReader<Box<dyn Read + Send>>,
    objects: ObjectReader,
    rows: RowReader,
    /// Of the last line.
    place: Place,
    line: Vec<u8>,
    /// Whether the text is one message, whose body may hold anything.
    is_single: bool,
}

impl MailReader {
    pub fn new(input: Box<dyn Read + Send>, options: &DecodeOptions, source: u32) -> MailReader {
        let mut options = options.clone();
        let mut given =
            if let Some(ColumnSpec::Names(given)) = &options.columns { (**given).clone() } else { Roles::default() };
        if given[Role::Dst].is_none() && options.program.is_none() {
            given[Role::Dst] = Some("to".into());
            options.more_dst = ["cc", "bcc"].map(|name| MoreDst::Named(name.into())).into();
        }
        MailReader {
            input: BufReader::new(input),
            objects: ObjectReader::new(Some(given), &options),
            rows: RowReader::new(&options),
            place: Place { source, position: 0 },
            line: Vec::new(),
            is_single: false,
        }
    }

    /// Returns false at the end. Of an overlong line, only the start is kept.
    fn next_line(&mut self) -> Result<bool> {
        self.line.clear();
        if self.input.by_ref().take(MAX_RECORD as u64).read_until(b'\n', &mut self.line)? == MAX_RECORD
            && !self.line.ends_with(b"\n")
        {
            self.input.skip_until(b'\n')?;
        }
        self.place.position += 1;
        Ok(!self.line.is_empty())
    }

    /// Returns false at the end.
    fn read_message(&mut self, batch: &mut Batch) -> Result<bool> {
        let mut is_first = self.place.position == 0;
        let mut separator = String::new();
        loop {
            if self.is_single || !self.next_line()? {
                return Ok(false);
            } else if is_separator(&self.line) {
                separator = String::from_utf8_lossy(&self.line).into();
            } else if is_header(&self.line) && (is_first || !separator.is_empty()) {
                break;
            } else {
                is_first &= self.line.trim_ascii().is_empty();
                separator.clear();
            }
        }
        self.is_single = separator.is_empty();
        let place = self.place;
        let mut headers = Vec::new();
        while !self.line.trim_ascii().is_empty() {
            if headers.len() <= MAX_RECORD {
                headers.extend(&self.line);
            }
            self.next_line()?;
        }
        if headers.len() > MAX_RECORD {
            batch.reject(place, too_long(), &headers);
        } else {
            headers.extend(b"\n\n");
            self.objects.read(&as_object(&headers, &separator), place, &mut self.rows, batch);
        }
        Ok(true)
    }
}

/// A message whose own date cannot be read has that of its `separator`.
fn as_object(headers: &[u8], separator: &str) -> Datum<'static> {
    let message = MessageParser::default().parse_headers(headers).filter(|message| !message.parts.is_empty());
    let Some(message) = message else { return Datum::Object(Vec::new()) };
    let text = |text: Option<&str>| text.map_or(Datum::Null, |text| Datum::Text(text.trim().to_owned().into()));
    let addresses = |fields: &mut dyn Iterator<Item = &Address>| {
        let entries = fields.flat_map(Address::iter).filter_map(|entry| entry.address());
        Datum::List(entries.map(|address| text(Some(address))).collect())
    };
    let from = message.from().and_then(Address::first).and_then(|first| first.address().or(first.name()));
    let date = message.date().filter(|date| date.is_valid()).map(|date| date.to_rfc3339());
    let members = [
        ("from", text(from)),
        ("to", addresses(&mut message.all_to())),
        ("cc", addresses(&mut message.all_cc())),
        ("bcc", addresses(&mut message.all_bcc())),
        ("date", text(date.as_deref().or(separator.splitn(3, ' ').nth(2)))),
        ("subject", text(message.subject())),
    ];
    Datum::Object(members.map(|(name, value)| (name.into(), value)).into())
}

impl EventReader for MailReader {
    fn read_batch(&mut self) -> Result<Option<Batch>> {
        let mut batch = Batch::default();
        while batch.bytes() < 1 << 18 && batch.rejects.len() < 256 && self.read_message(&mut batch)? {}
        Ok(Some(batch).filter(|batch| !batch.is_empty()))
    }

    fn describe(&self) -> Option<String> {
        self.objects.fields().map(|_| self.objects.describe("mail"))
    }

    fn rows(&mut self) -> &mut RowReader {
        &mut self.rows
    }
}
