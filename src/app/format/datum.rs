//! A decoded value of a format that has a schema, as Avro and Protobuf do.

use std::borrow::Cow;

use serde::ser::{Serialize, Serializer};

use super::batch::Fault;
use super::fields::{Members, Value, ValueKind, not_text};
use super::time::TimeType;
use crate::model::event::Skip;

/// Each level takes a frame of the stack.
const MAX_DEPTH: usize = 64;
/// A few bytes can stand for any number of values, each with a long name. So the decoded size has a bound of its own.
const MAX_SIZE: usize = 64 << 20;
const VALUE_SIZE: usize = 64;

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

impl<'a> Datum<'a> {
    pub fn float(number: f32) -> Datum<'a> {
        if number.is_finite() { Datum::Number(spell_float(&number)) } else { Datum::Null }
    }

    pub fn time_of_day(count: i64, kind: TimeType) -> Datum<'a> {
        let on_first_day = kind.local().spell(count);
        on_first_day.strip_prefix("1970-01-01T").map_or(Datum::Int(count), |clock| Datum::Text(clock.to_owned().into()))
    }

    /// A big-endian whole number in two's complement, over ten to the `scale`. One of over 128 bits stays bytes.
    pub fn decimal(bytes: &'a [u8], scale: usize) -> Datum<'a> {
        if bytes.len() > 16 || scale > 100 {
            return Datum::Bytes(bytes);
        }
        let sign = bytes.first().map_or(0, |&first| i128::from(first as i8 >> 7));
        let whole = bytes.iter().fold(sign, |whole, &byte| whole << 8 | i128::from(byte));
        let digits = format!("{:0width$}", whole.unsigned_abs(), width = scale + 1);
        let (before, after) = digits.split_at(digits.len() - scale);
        Datum::Number(format!(
            "{}{before}{}{after}",
            if whole < 0 { "-" } else { "" },
            if scale > 0 { "." } else { "" }
        ))
    }

    /// Debezium's number of no fixed scale is that number.
    #[inline]
    pub fn record(members: Vec<(Cow<'a, str>, Datum<'a>)>) -> Datum<'a> {
        match &members[..] {
            [(first, Datum::Int(scale @ 0..)), (second, Datum::Bytes(digits))]
                if first == "scale" && second == "value" =>
            {
                Datum::decimal(digits, *scale as usize)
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
