//! A decoded value of a format that has a schema, as Avro and Protobuf do.

use std::borrow::Cow;

use serde::ser::{Serialize, Serializer};

use super::batch::Fault;
use super::fields::{Members, Value, ValueKind, not_text};
use super::time::TimeType;
use tiestream_core::Skip;

/// Each level takes a frame of the stack.
const MAX_DEPTH: usize = 64;
/// A few bytes can stand for any number of values, each with a long name. So the decoded size has a bound of its own.
const MAX_SIZE: usize = 64 << 20;
const VALUE_SIZE: usize = 64;
/// Of a decimal: its bytes, and its scale. Spelling it takes time by the square of that.
const MAX_DECIMAL: usize = 128;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) enum Datum<'a> {
    #[default]
    Null,
    Bool(bool),
    Int(i64),
    Double(f64),
    /// Any other number, as JSON would spell it.
    Number(String),
    Text(Cow<'a, str>),
    Bytes(&'a [u8]),
    Time(i64, TimeType),
    List(Vec<Datum<'a>>),
    Object(Vec<(Cow<'a, str>, Datum<'a>)>),
}

/// What a schema says that a whole number counts.
#[derive(Clone, Copy)]
pub(super) enum DeclaredTime {
    Instant(TimeType),
    /// Since midnight.
    OfDay(TimeType),
    /// It is read as seconds.
    Length(TimeType),
}

impl DeclaredTime {
    pub fn datum(self, count: i64) -> Datum<'static> {
        match self {
            DeclaredTime::Instant(kind) => Datum::Time(count, kind),
            DeclaredTime::OfDay(kind) => Datum::time_of_day(count, kind),
            DeclaredTime::Length(kind) => Datum::Double(kind.seconds(count)),
        }
    }
}

/// What the decoding of one message may still use.
pub(super) struct Budget {
    size: usize,
}

impl Budget {
    pub fn new() -> Budget {
        Budget { size: MAX_SIZE }
    }

    /// Pays for some values at a depth, and for the `text` of their names that comes from the schema.
    #[inline]
    pub fn pay(&mut self, depth: usize, values: usize, text: usize) -> Result<(), Fault> {
        let too_long = |cause: String| Fault::new(Skip::TooLong, cause);
        if depth > MAX_DEPTH {
            return Err(too_long(format!("the message is nested over {MAX_DEPTH} deep: flatten it")));
        }
        let left = self.size.checked_sub(values * VALUE_SIZE + text);
        self.size = left.ok_or_else(|| too_long("the message expands to over 64 MiB: split it".into()))?;
        Ok(())
    }
}

/// Takes the first `count` bytes off `bytes`.
#[inline]
pub(super) fn take<'a>(bytes: &mut &'a [u8], count: u64) -> Option<&'a [u8]> {
    bytes.split_off(..usize::try_from(count).ok()?)
}

/// Takes a number of seven bits to a byte off `bytes`.
#[inline]
pub(super) fn take_varint(bytes: &mut &[u8]) -> Option<u64> {
    protox::prost::encoding::decode_varint(bytes).ok()
}

/// The signed number whose sign is in the lowest bit.
#[inline]
pub(super) fn zigzag(number: u64) -> i64 {
    (number >> 1) as i64 ^ -((number & 1) as i64)
}

/// Bytes that are text, as old writers leave it unmarked, or else their hexadecimal digits.
pub(super) fn spell_bytes(bytes: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(bytes) {
        Ok(text) if !text.contains(char::is_control) => text.into(),
        _ => hexadecimal(bytes).into(),
    }
}

fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub(super) fn spell_uuid(bytes: &[u8; 16]) -> String {
    [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hexadecimal(&bytes[part])).join("-")
}

/// In its shortest spelling. NaN is a missing number, and dataframes write whole numbers as floats once a column has one.
pub(super) fn spell_float(number: &impl Serialize) -> String {
    let text = serde_json::to_string(number).unwrap_or_default();
    if text == "null" { String::new() } else { text.strip_suffix(".0").unwrap_or(&text).into() }
}

/// The digits of the size of a big-endian number in two's complement.
fn decimal_digits(bytes: &[u8], is_negative: bool) -> String {
    const GROUP: u64 = 1_000_000_000_000_000;
    // Groups of 15 digits, the lowest first.
    let mut groups = vec![0];
    let mut multiply_and_add = |factor: u64, mut carry: u64| {
        for group in &mut groups {
            let sum = *group * factor + carry;
            (*group, carry) = (sum % GROUP, sum / GROUP);
        }
        groups.extend((carry > 0).then_some(carry));
    };
    bytes.iter().for_each(|&byte| multiply_and_add(256, if is_negative { !byte } else { byte }.into()));
    multiply_and_add(1, is_negative.into());
    let highest = groups.pop().unwrap_or(0).to_string();
    groups.iter().rev().fold(highest, |digits, group| format!("{digits}{group:015}"))
}

impl<'a> Datum<'a> {
    pub fn float(number: f32) -> Datum<'a> {
        if number.is_finite() { Datum::Number(spell_float(&number)) } else { Datum::Null }
    }

    pub fn time_of_day(count: i64, kind: TimeType) -> Datum<'a> {
        let on_first_day = kind.local().spell(count);
        on_first_day.strip_prefix("1970-01-01T").map_or(Datum::Int(count), |clock| Datum::Text(clock.to_owned().into()))
    }

    /// A big-endian whole number in two's complement, over ten to the `scale`. One that no database holds is no text,
    /// so that it cannot pass for an id or a weight.
    pub fn decimal(bytes: &[u8], scale: i64) -> Datum<'a> {
        if bytes.len() > MAX_DECIMAL || scale.unsigned_abs() > MAX_DECIMAL as u64 {
            return Datum::Object(vec![("decimal".into(), Datum::Text("too long".into()))]);
        }
        let is_negative = bytes.first().is_some_and(|&first| first >= 0x80);
        let mut digits = decimal_digits(bytes, is_negative);
        let places = scale.max(0) as usize;
        if scale < 0 && digits != "0" {
            digits += &"0".repeat(scale.unsigned_abs() as usize);
        }
        let digits = format!("{digits:0>width$}", width = places + 1);
        let (before, after) = digits.split_at(digits.len() - places);
        let point = if places > 0 { "." } else { "" };
        Datum::Number(format!("{}{before}{point}{after}", if is_negative { "-" } else { "" }))
    }

    /// Debezium's number of no fixed scale is that number.
    #[inline]
    pub fn record(members: Vec<(Cow<'a, str>, Datum<'a>)>) -> Datum<'a> {
        match &members[..] {
            [(first, Datum::Int(scale)), (second, Datum::Bytes(digits))] if first == "scale" && second == "value" => {
                Datum::decimal(digits, *scale)
            }
            _ => Datum::Object(members),
        }
    }
}

/// A field of a record in a form that needs no allocation, for the short way of `message/contacts.rs`.
#[derive(Clone, Copy)]
pub(super) enum Cell<'a> {
    Null,
    Int(i64),
    Double(f64),
    Time(i64, TimeType),
    Ascii(&'a [u8]),
    Other,
}

impl<'a> Cell<'a> {
    pub fn of(datum: Datum<'a>) -> Cell<'a> {
        match datum {
            Datum::Null => Cell::Null,
            Datum::Int(number) => Cell::Int(number),
            Datum::Double(number) => Cell::Double(number),
            Datum::Time(count, kind) => Cell::Time(count, kind),
            Datum::Text(Cow::Borrowed(text)) if text.is_ascii() => Cell::Ascii(text.as_bytes()),
            _ => Cell::Other,
        }
    }

    /// `None` unless the bytes are UTF-8.
    #[inline(always)]
    pub fn of_text(bytes: &'a [u8]) -> Option<Cell<'a>> {
        if bytes.is_ascii() { Some(Cell::Ascii(bytes)) } else { str::from_utf8(bytes).ok().map(|_| Cell::Other) }
    }
}

impl<'a> Value<'a> for &'a Datum<'a> {
    fn kind(self) -> ValueKind {
        match self {
            Datum::List(_) => ValueKind::List,
            Datum::Object(_) => ValueKind::Object,
            _ => ValueKind::Scalar,
        }
    }

    fn text(self) -> Result<Cow<'a, str>, Fault> {
        Ok(match self {
            Datum::Null => "".into(),
            Datum::Int(number) => number.to_string().into(),
            Datum::Double(number) => spell_float(number).into(),
            Datum::Number(text) => text.into(),
            Datum::Text(text) => (&**text).into(),
            Datum::Bytes(bytes) => spell_bytes(bytes),
            Datum::Time(count, kind) => kind.spell(*count).into(),
            Datum::Bool(_) | Datum::List(_) | Datum::Object(_) => return Err(not_text(&self.source())),
        })
    }

    fn elements(self) -> Result<Vec<Self>, Fault> {
        Ok(if let Datum::List(elements) = self { elements.iter().collect() } else { Vec::new() })
    }

    fn members(self) -> Result<Members<'a, Self>, Fault> {
        let Datum::Object(members) = self else { return Ok(Vec::new()) };
        Ok(members.iter().map(|(key, value)| (Cow::from(&**key), value)).collect())
    }

    fn source(self) -> Cow<'a, str> {
        serde_json::to_string(self).unwrap_or_default().into()
    }
}

impl Serialize for Datum<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Datum::Null => serializer.serialize_unit(),
            Datum::Bool(switch) => switch.serialize(serializer),
            Datum::Int(number) => number.serialize(serializer),
            Datum::Double(number) => number.serialize(serializer),
            Datum::Number(text) => {
                serde_json::from_str::<&serde_json::value::RawValue>(text).ok().serialize(serializer)
            }
            Datum::Text(_) | Datum::Bytes(_) | Datum::Time(..) => self.text().unwrap_or_default().serialize(serializer),
            Datum::List(elements) => elements.serialize(serializer),
            Datum::Object(members) => serializer.collect_map(members.iter().map(|(key, value)| (key, value))),
        }
    }
}
