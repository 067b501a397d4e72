//! Mail: an mbox, or one message, as in a Maildir. Only the headers are held.
//!
//! In an mbox, a *separator* line that starts with `From ` comes before each message. Not every writer escapes such a
//! start in a body, so only one with a sender and a date is *certain*. Any other needs a mail's headers under it.

use std::io::{BufRead, BufReader, Read};

use anyhow::Result;
use mail_parser::{Addr, Address, Message, MessageParser};

use super::batch::{Batch, Fault, Place};
use super::datum::Datum;
use super::detect::columns::{MoreDst, Role};
use super::objects::ObjectReader;
use super::reader::EventReader;
use super::row::RowReader;
use super::text::too_long;
use super::time::calendar::{is_weekday, parse_written};
use super::time::{ShortYears, TimeParser, parse_mail_date};
use super::warnings::DoubtKind;
use super::{DecodeOptions, MAX_RECORD};
use tiestream_core::quoted;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
const USUAL_HEADERS: [&str; 9] =
    ["message-id", "return-path", "received", "delivered-to", "mime-version", "from", "date", "to", "subject"];

/// By RFC 5322, any printable ASCII before a colon. Its older form allows spaces between the two.
fn header_name(line: &[u8]) -> Option<&[u8]> {
    let name = line[..memchr::memchr(b':', line)?].trim_ascii_end();
    (!name.is_empty() && name.iter().all(u8::is_ascii_graphic)).then_some(name)
}

fn is_usual_header(line: &[u8]) -> bool {
    header_name(line).is_some_and(|name| USUAL_HEADERS.iter().any(|usual| name.eq_ignore_ascii_case(usual.as_bytes())))
}

fn is_in_headers(line: &[u8]) -> bool {
    header_name(line).is_some() || (matches!(line, [b' ' | b'\t', ..]) && !line.trim_ascii().is_empty())
}

struct Separator {
    is_certain: bool,
    date: Option<String>,
}

impl Separator {
    /// `From sender Thu Mar 21 14:30:00 2024`. Thunderbird's sender is `-`, and it may leave out that and the date.
    fn of(line: &[u8]) -> Option<Separator> {
        let rest = line.strip_prefix(b"From").filter(|rest| rest.first().is_none_or(u8::is_ascii_whitespace))?;
        let rest = String::from_utf8_lossy(&rest[..rest.len().min(1000)]);
        let words: Vec<&str> = rest.split_whitespace().collect();
        let weekday = words
            .iter()
            .rposition(|word| word.trim_end_matches(',').len() == 3 && word.get(..3).is_some_and(is_weekday));
        let date = words[weekday.unwrap_or(1).min(words.len())..].join(" ");
        let is_clock = |bytes: &[u8; 4]| bytes[1] == b':' && [0, 2, 3].iter().all(|&at| bytes[at].is_ascii_digit());
        let has_clock = rest.as_bytes().array_windows().any(is_clock);
        let date = Some(date).filter(|date| date.contains(':') && parse_written(date).is_some());
        // Prose has dates too, but seldom with the month between the weekday and the day.
        let is_usual_form = |weekday: usize| {
            weekday > 0
                && (words[0] == "-"
                    || words.get(weekday + 1).is_some_and(|month| month.len() == 3 && month.parse::<u8>().is_err()))
        };
        let is_certain = date.is_some() && weekday.is_some_and(is_usual_form);
        (header_name(line).is_none() && (has_clock || words.len() <= 1)).then_some(Separator { is_certain, date })
    }
}

/// Whether a text starts as mail does. `None` if it has only headers so far, and too few that tell.
pub(super) fn starts_mail(head: &[u8]) -> Option<bool> {
    let head = head.strip_prefix(BYTE_ORDER_MARK).unwrap_or(head).trim_ascii_start();
    let lines: Vec<&[u8]> = head.split(|&byte| byte == b'\n').collect();
    let separator = Separator::of(lines[0]);
    let escaped = lines.iter().skip(1).take_while(|line| line.starts_with(b">From ")).count();
    let lines = &lines[if separator.is_some() { 1 + escaped } else { 0 }..];
    let headers = lines.iter().take_while(|line| is_in_headers(line)).count();
    let usual = lines[..headers].iter().filter(|line| is_usual_header(line)).count();
    let is_spaced =
        |line: &&[u8]| is_usual_header(line) && (line.contains(&b'@') || line.array_windows().any(|it| it == b": "));
    let is_mail = match separator {
        Some(separator) => separator.is_certain || usual > 0,
        // Ids such as `date:5` pass for headers, but have no space after the colon.
        None => (usual > 1 || (headers > 1 && is_usual_header(lines[0]))) && lines[..headers].iter().any(is_spaced),
    };
    // The last line may have been cut. A table that starts with times passes for headers too, but for their digits.
    let may_be_mail = headers > 0 && headers + 1 >= lines.len() && lines[0][0].is_ascii_alphabetic();
    (is_mail || !may_be_mail).then_some(is_mail)
}

#[derive(Default)]
struct Headers {
    /// It is kept apart, and `Resent-Date` left out, since the library may take the next header for the rest of a short date.
    date: Vec<u8>,
    others: Vec<u8>,
    /// Whether any is one of the `USUAL_HEADERS`.
    is_mail: bool,
}

impl Headers {
    fn len(&self) -> usize {
        self.date.len() + self.others.len()
    }
}

fn parse_headers(headers: &[u8]) -> Option<Message<'_>> {
    MessageParser::default().parse_headers(headers).filter(|message| !message.parts.is_empty())
}

pub(super) struct MailReader {
    input: BufReader<Box<dyn Read + Send>>,
    objects: ObjectReader,
    rows: RowReader,
    /// Of the last line.
    place: Place,
    line: Vec<u8>,
    /// Whether that line is still to be looked at.
    is_held: bool,
    /// Whether the text is one message, whose body may hold anything.
    is_single: bool,
}

impl MailReader {
    pub fn new(input: Box<dyn Read + Send>, options: &DecodeOptions, source: u32) -> MailReader {
        let mut options = options.clone();
        let mut given = options.given_names().cloned().unwrap_or_default();
        // Its fields are known, so nothing is passed over.
        options.surveys = false;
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
            is_held: false,
            is_single: false,
        }
    }

    /// Returns false at the end. Of an overlong line, only the start is kept.
    fn next_line(&mut self) -> Result<bool> {
        if std::mem::take(&mut self.is_held) {
            return Ok(!self.line.is_empty());
        }
        self.line.clear();
        if self.input.by_ref().take(MAX_RECORD as u64).read_until(b'\n', &mut self.line)? == MAX_RECORD
            && !self.line.ends_with(b"\n")
        {
            self.input.skip_until(b'\n')?;
        }
        if self.place.position == 0 && self.line.starts_with(BYTE_ORDER_MARK) {
            self.line.drain(..BYTE_ORDER_MARK.len());
        }
        self.place.position += 1;
        Ok(!self.line.is_empty())
    }

    /// Goes past the next separator, or to the start of a text that has none. `None` at the end.
    fn find_message(&mut self) -> Result<Option<Separator>> {
        let is_first = self.place.position == 0;
        while !self.is_single && self.next_line()? {
            if let Some(separator) = Separator::of(&self.line) {
                return Ok(Some(separator));
            } else if is_first && !self.line.trim_ascii().is_empty() {
                self.is_single = true;
                self.is_held = true;
                return Ok(Some(Separator { is_certain: true, date: None }));
            }
        }
        Ok(None)
    }

    /// The lines up to an empty one or the next message. One of only spaces may be a part of a folded header, so the line
    /// after it decides.
    fn read_headers(&mut self, is_certain: bool) -> Result<Headers> {
        let mut headers = Headers::default();
        let (mut name, mut may_be_body) = (Vec::new(), !is_certain);
        while self.next_line()? {
            // That is the separator of another mbox, which the message has passed through.
            if self.line.starts_with(b">From ") {
                continue;
            }
            let is_next = Separator::of(&self.line).is_some_and(|it| it.is_certain || headers.len() == 0);
            if (is_next && !self.is_single) || (may_be_body && !is_in_headers(&self.line)) {
                self.is_held = true;
                break;
            }
            let is_blank = self.line.trim_ascii().is_empty();
            may_be_body = is_blank && headers.len() > 0;
            if may_be_body && !self.line.starts_with(b" ") && !self.line.starts_with(b"\t") {
                break;
            } else if is_blank || headers.len() > MAX_RECORD {
                continue;
            }
            headers.is_mail |= is_usual_header(&self.line);
            if !self.line[0].is_ascii_whitespace() {
                name = header_name(&self.line).unwrap_or_default().to_ascii_lowercase();
                if name == b"date" {
                    headers.date.clear();
                }
            }
            match &name[..] {
                b"date" => headers.date.extend(&self.line),
                b"resent-date" => {}
                _ => headers.others.extend(&self.line),
            }
        }
        Ok(headers)
    }

    /// Returns false at the end.
    fn read_message(&mut self, batch: &mut Batch) -> Result<bool> {
        let Some(separator) = self.find_message()? else { return Ok(false) };
        let place = Place { position: self.place.position + u64::from(!self.is_single), ..self.place };
        let mut headers = self.read_headers(separator.is_certain)?;
        if !headers.is_mail && !separator.is_certain {
            return Ok(true);
        } else if headers.len() > MAX_RECORD {
            batch.reject(place, too_long(), &headers.others);
            return Ok(true);
        }
        headers.others.extend(b"\n\n");
        match parse_headers(&headers.others).filter(|_| headers.is_mail) {
            Some(message) => {
                let date = self.date_of(&headers.date, separator, place);
                let object = self.object_of(&message, date, place);
                self.objects.read(&object, place, &mut self.rows, batch);
            }
            None => {
                let fault =
                    Fault::malformed("this message has none of a mail's headers: export it again, or remove it");
                batch.reject(place, fault, headers.others.trim_ascii_end());
            }
        }
        Ok(true)
    }

    fn object_of(&mut self, message: &Message, date: Option<String>, place: Place) -> Datum<'static> {
        let text = |text: Option<&str>| text.map_or(Datum::Null, |text| Datum::Text(text.trim().to_owned().into()));
        let from = message.from().and_then(|header| people(header).into_iter().next());
        let to: Vec<_> = message.all_to().flat_map(people).collect();
        let cc: Vec<_> = message.all_cc().flat_map(people).collect();
        let bcc: Vec<_> = message.all_bcc().flat_map(people).collect();
        if let Some(odd) = from.iter().chain(&to).chain(&cc).chain(&bcc).find(|id| id.matches('@').count() != 1) {
            self.rows.warnings.raise(DoubtKind::MailAddress, place.position, || {
                format!(
                    "{} is not one address, and is taken as a node as it stands, as others may be: if it is a part of a \
                     name, or several people, export the mail with its addresses",
                    quoted(odd)
                )
            });
        }
        let list = |ids: &[String]| Datum::List(ids.iter().map(|id| text(Some(id))).collect());
        let members = [
            ("from", text(from.as_deref())),
            ("to", list(&to)),
            ("cc", list(&cc)),
            ("bcc", list(&bcc)),
            ("date", text(date.as_deref())),
            ("subject", text(message.subject())),
        ];
        Datum::Object(members.map(|(name, value)| (name.into(), value)).into())
    }

    /// A message whose own date cannot be read has that of its separator. With neither, it keeps what it has.
    fn date_of(&mut self, header: &[u8], separator: Separator, place: Place) -> Option<String> {
        let written = String::from_utf8_lossy(header).split_once(':').map(|(_, value)| without_comments(value));
        let zone = self.rows.times.zone.clone();
        let mut parser = TimeParser { zone, short_years: ShortYears::Settled, ..TimeParser::default() };
        let parse = |date: &String| {
            // RFC 5322 has its own rule for short years, but knows few zones by name.
            let is_plain = date.ends_with(|last: char| last.is_ascii_digit()) || date.ends_with("GMT");
            let by_rule = parse_mail_date(date);
            by_rule.filter(|_| is_plain).or_else(|| parser.parse(date, None).ok()).or(by_rule)
        };
        let own = written.as_ref().filter(|date| date.contains(':')).and_then(parse);
        let lenient =
            || Some(parse_headers(&[header, b"\n\n"].concat())?.date().filter(|date| date.is_valid())?.to_rfc3339());
        let own = own.map(|time| time.to_string()).or_else(lenient);
        if own.is_none() && separator.date.is_some() {
            self.rows.warnings.raise(DoubtKind::MailDate, place.position, || {
                let unreadable = |date: &String| format!("has the unreadable date {}", quoted(date));
                let cause = written.as_ref().map_or("has no date".into(), unreadable);
                format!(
                    "this message {cause}, so it takes that of the From line above it, as others may: that may be \
                     when it was fetched, and is in --timezone"
                )
            });
        }
        own.or(separator.date).or(written)
    }
}

/// A header's value on one line. Comments and spaces may stand anywhere in a date, even around its colons.
fn without_comments(value: &str) -> String {
    let mut depth = 0usize;
    let outside = |letter: char| {
        depth += usize::from(letter == '(');
        let kept = if depth > 0 { ' ' } else { letter };
        depth = depth.saturating_sub(usize::from(letter == ')'));
        kept
    };
    let words = value.chars().map(outside).collect::<String>().split_whitespace().collect::<Vec<_>>().join(" ");
    words.replace(" :", ":").replace(": ", ":")
}

/// The library takes a quoted start of an address for a name, and joins an address to a name that repeats it.
fn mended(address: &str, name: Option<&str>) -> String {
    match (address.split_at_checked(address.len() / 2), name) {
        (_, Some(name)) if address.starts_with('@') => format!("\"{name}\"{address}"),
        (Some((one, other)), _) if one.contains('@') && one.eq_ignore_ascii_case(other) => other.into(),
        _ => address.into(),
    }
}

/// Whom a header names: each by address or, with none, by name.
fn people(header: &Address) -> Vec<String> {
    let entries: Vec<&Addr> = header.iter().collect();
    // The library ends an entry at the comma of `Doe, John <john@example.com>`.
    let mut is_in_name = false;
    let mut found = Vec::new();
    for entry in entries.into_iter().rev() {
        match (entry.address().map(str::trim), entry.name().map(str::trim)) {
            (Some(address), name) => {
                is_in_name = name.is_some() && !address.starts_with('@');
                found.push(mended(address, name));
            }
            (None, Some(name)) if !is_in_name && !name.to_ascii_lowercase().starts_with("undisclosed") => {
                found.push(name.into());
            }
            _ => {}
        }
    }
    found.reverse();
    found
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
