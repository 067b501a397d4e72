//! Protobuf messages.
//!
//! The libraries `protox` and `prost_reflect` read the schema. Their dynamic messages allocate for every field, and
//! know no bound on their size. So the bytes are walked here, within a `Budget`.

mod built_in;
mod relax;
mod schema;
#[cfg(test)]
mod tests;

pub(super) use schema::ProtobufSchema;

use std::borrow::Cow;

use super::batch::Fault;
use super::datum::{Budget, Cell, Datum, take, take_varint, zigzag};
use super::fields::Value;
use super::time::TimeType;
use schema::{Field, Meaning, Message, Repetition, Type};

/// How a value lies in the bytes.
const VARINT: u64 = 0;
const EIGHT_BYTES: u64 = 1;
const COUNTED: u64 = 2;
const GROUP_START: u64 = 3;
const GROUP_END: u64 = 4;
const FOUR_BYTES: u64 = 5;

struct Decoder<'a> {
    schema: &'a ProtobufSchema,
    budget: Budget,
}

fn unfit(what: &str) -> Fault {
    Fault::malformed(format!(
        "the message does not fit its Protobuf schema ({what}): check the producer's schema against ours"
    ))
}

impl ProtobufSchema {
    pub fn decode<'a>(&'a self, message: usize, bytes: &'a [u8]) -> Result<Datum<'a>, Fault> {
        Decoder { schema: self, budget: Budget::new() }.message(message, bytes, 0)
    }

    /// `None` if a field's value depends on another's.
    pub fn field_names(&self, message: usize) -> Option<Vec<&str>> {
        self.messages[message].fields.iter().map(|field| field.choice.is_none().then_some(&*field.name)).collect()
    }

    /// There may be at most 64 cells.
    #[inline]
    pub fn decode_cells<'a>(&'a self, message: usize, mut bytes: &'a [u8], cells: &mut [Cell<'a>]) -> Option<()> {
        let fields = &self.messages[message].fields;
        let mut decoder = Decoder { schema: self, budget: Budget::new() };
        let mut sent = 0u64;
        while !bytes.is_empty() {
            let key = take_varint(&mut bytes)?;
            let (number, layout) = (key >> 3, key & 7);
            let Some(at) = fields.iter().position(|field| field.number == number) else {
                take_raw(&mut bytes, layout).ok().filter(|_| number > 0)?;
                continue;
            };
            let field = &fields[at];
            let is_single = matches!(field.repetition, Repetition::Optional | Repetition::Defaulted);
            cells[at] = match (field.kind, layout) {
                _ if is_single && sent >> at & 1 == 1 => return None,
                (Type::Int64, VARINT) if is_single => Cell::Int(take_varint(&mut bytes)? as i64),
                (Type::String, COUNTED) if is_single => {
                    let count = take_varint(&mut bytes)?;
                    Cell::of_text(take(&mut bytes, count)?)?
                }
                _ => {
                    let mut value = decoder.absent(field, 0).ok()?;
                    decoder.set(field, layout, take_raw(&mut bytes, layout).ok()?, &mut value, 0).ok()?;
                    Cell::of(value)
                }
            };
            sent |= 1 << at;
        }
        for (at, field) in fields.iter().enumerate().filter(|(at, _)| sent >> at & 1 == 0) {
            cells[at] = Cell::of(decoder.absent(field, 0).ok()?);
        }
        Some(())
    }

    /// Takes off `bytes` the indexes by which a registry's producer says which of the file's messages it has sent.
    pub fn take_message(&self, bytes: &mut &[u8]) -> Result<usize, Fault> {
        let mut number = || take_varint(bytes).and_then(|number| usize::try_from(zigzag(number)).ok());
        let mut find = || {
            // No indexes stand for the first message.
            let count = number()?;
            let mut message = *self.top_level.get(if count == 0 { 0 } else { number()? })?;
            for _ in 1..count {
                message = *self.messages[message].nested.get(number()?)?;
            }
            Some(message)
        };
        find().ok_or_else(|| unfit("its indexes name no message"))
    }
}

/// Takes one value off `bytes`: as a number, or as the bytes that were counted.
#[inline]
fn take_raw<'a>(bytes: &mut &'a [u8], layout: u64) -> Result<(u64, &'a [u8]), Fault> {
    let fixed = |bytes: &[u8]| (tiestream_system::bytes::little_endian(bytes), &[][..]);
    let raw = match layout {
        VARINT => take_varint(bytes).map(|number| (number, &[][..])),
        EIGHT_BYTES => take(bytes, 8).map(fixed),
        FOUR_BYTES => take(bytes, 4).map(fixed),
        COUNTED => take_varint(bytes).and_then(|count| Some((0, take(bytes, count)?))),
        GROUP_START => Some((0, take_group(bytes)?)),
        _ => return Err(unfit("it has a field of no known kind")),
    };
    raw.ok_or_else(|| unfit("it ends too soon"))
}

/// Takes proto2's group, a message between two marks, off `bytes`. Groups inside it are counted, so that no stack is used.
fn take_group<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8], Fault> {
    let (whole, mut open) = (*bytes, 1usize);
    loop {
        let length = whole.len() - bytes.len();
        match take_raw(bytes, VARINT)?.0 & 7 {
            GROUP_START => open += 1,
            GROUP_END if open == 1 => return Ok(&whole[..length]),
            GROUP_END => open -= 1,
            layout => _ = take_raw(bytes, layout)?,
        }
    }
}

fn keep_last_of_each_key(entries: &mut Vec<(Cow<str>, Datum)>) {
    if entries.len() > 1 {
        let mut seen = hashbrown::HashSet::new();
        entries.reverse();
        entries.retain(|(key, _)| seen.insert(key.clone()));
        entries.reverse();
    }
}

fn micros_of(seconds: i64, nanos: i64) -> i64 {
    seconds.saturating_mul(1_000_000).saturating_add(nanos / 1_000)
}

fn stated_default(kind: Type, text: &str) -> Datum<'_> {
    match kind {
        Type::Bool => Datum::Bool(text == "true"),
        Type::String | Type::LooseString | Type::Bytes | Type::Enum(_) => Datum::Text(text.into()),
        _ => Datum::Number(text.into()),
    }
}

impl Type {
    fn layout(self) -> u64 {
        match self {
            Type::Double | Type::Fixed64 | Type::Sfixed64 => EIGHT_BYTES,
            Type::Float | Type::Fixed32 | Type::Sfixed32 => FOUR_BYTES,
            Type::String | Type::LooseString | Type::Bytes | Type::Message(_) => COUNTED,
            _ => VARINT,
        }
    }
}

impl<'a> Decoder<'a> {
    /// Every field is there, in the schema's order. One that was not sent has its default, or else is null.
    fn message(&mut self, index: usize, bytes: &'a [u8], depth: usize) -> Result<Datum<'a>, Fault> {
        let message = &self.schema.messages[index];
        self.budget.pay(depth, 1 + message.fields.len(), message.names_length)?;
        let mut members = Vec::with_capacity(message.fields.len());
        for field in &message.fields {
            members.push((field.name.as_str().into(), self.absent(field, depth)?));
        }
        self.fill(message, bytes, &mut members, depth)?;
        for (field, (_, value)) in message.fields.iter().zip(&mut members) {
            if let (Repetition::Map, Datum::Object(entries)) = (field.repetition, value) {
                keep_last_of_each_key(entries);
            }
        }
        Ok(match (message.meaning, &mut members[..]) {
            (Meaning::Wrapper, [(_, value)]) => std::mem::take(value),
            (Meaning::Timestamp, &mut [(_, Datum::Int(seconds)), (_, Datum::Int(nanos))]) => {
                Datum::Time(micros_of(seconds, nanos), TimeType::MICROS)
            }
            (Meaning::Duration, &mut [(_, Datum::Int(seconds)), (_, Datum::Int(nanos))]) => {
                Datum::Double(seconds as f64 + nanos as f64 / 1e9)
            }
            (Meaning::Date, [(_, Datum::Int(year)), (_, Datum::Int(month)), (_, Datum::Int(day))]) => {
                Datum::Text(format!("{year:04}-{month:02}-{day:02}").into())
            }
            (Meaning::Decimal, &mut [(_, Datum::Bytes(digits)), _, (_, Datum::Int(scale))]) => {
                Datum::decimal(digits, scale)
            }
            (Meaning::OneOf, members) => members
                .iter_mut()
                .map(|(_, value)| std::mem::take(value))
                .find(|value| *value != Datum::Null)
                .unwrap_or_default(),
            _ => Datum::record(members),
        })
    }

    #[inline]
    fn absent(&mut self, field: &'a Field, depth: usize) -> Result<Datum<'a>, Fault> {
        Ok(match field.repetition {
            Repetition::Optional => field.default.as_ref().map_or(Datum::Null, |text| stated_default(field.kind, text)),
            Repetition::Defaulted => self.value(field.kind, (0, &[]), depth)?,
            Repetition::List => Datum::List(Vec::new()),
            Repetition::Map => Datum::Object(Vec::new()),
        })
    }

    /// Reads the fields in `bytes` over those that are there.
    #[inline]
    fn fill(
        &mut self,
        message: &Message,
        mut bytes: &'a [u8],
        members: &mut [(Cow<'a, str>, Datum<'a>)],
        depth: usize,
    ) -> Result<(), Fault> {
        while !bytes.is_empty() {
            let key = take_raw(&mut bytes, VARINT)?.0;
            let (number, layout) = (key >> 3, key & 7);
            let raw = take_raw(&mut bytes, layout)?;
            let at = match message.fields.binary_search_by_key(&number, |field| field.number) {
                Ok(at) => at,
                Err(_) if number == 0 => return Err(unfit("a field has the number 0")),
                Err(_) => continue,
            };
            let field = &message.fields[at];
            if field.choice.is_some() {
                self.budget.pay(depth, 0, members.len())?;
                for (other, (_, value)) in message.fields.iter().zip(&mut *members) {
                    if other.choice == field.choice && other.number != number {
                        *value = Datum::Null;
                    }
                }
            }
            let is_group = layout == GROUP_START && matches!(field.kind, Type::Message(_));
            self.set(field, if is_group { COUNTED } else { layout }, raw, &mut members[at].1, depth)?;
        }
        Ok(())
    }

    #[inline]
    fn set(
        &mut self,
        field: &Field,
        layout: u64,
        raw: (u64, &'a [u8]),
        place: &mut Datum<'a>,
        depth: usize,
    ) -> Result<(), Fault> {
        let own_layout = field.kind.layout();
        match (field.repetition, place) {
            (Repetition::List, Datum::List(items)) if layout == COUNTED && own_layout != COUNTED => {
                let mut packed = raw.1;
                while !packed.is_empty() {
                    self.budget.pay(depth, 1, 0)?;
                    items.push(self.value(field.kind, take_raw(&mut packed, own_layout)?, depth)?);
                }
            }
            _ if layout != own_layout => return Err(unfit(&format!("the field {} is of another type", field.name))),
            (Repetition::List, Datum::List(items)) => {
                self.budget.pay(depth, 1, 0)?;
                items.push(self.value(field.kind, raw, depth)?);
            }
            (Repetition::Map, Datum::Object(members)) => {
                if let Datum::Object(entry) = &mut self.value(field.kind, raw, depth)?
                    && let [(_, key), (_, value)] = &mut entry[..]
                {
                    members.push((key.spelling().into_owned().into(), std::mem::take(value)));
                }
            }
            // A message that is sent twice is merged.
            (_, Datum::Object(members))
                if let Type::Message(index) = field.kind
                    && matches!(self.schema.messages[index].meaning, Meaning::Itself) =>
            {
                self.budget.pay(depth + 1, 1, 0)?;
                let schema = self.schema;
                self.fill(&schema.messages[index], raw.1, members, depth + 1)?;
            }
            (_, Datum::Time(micros, _)) if let Type::Message(index) = field.kind => {
                let parts = [micros.div_euclid(1_000_000), micros.rem_euclid(1_000_000) * 1_000];
                let mut parts = parts.map(|part| (Cow::from(""), Datum::Int(part)));
                self.fill(&self.schema.messages[index], raw.1, &mut parts, depth + 1)?;
                if let [(_, Datum::Int(seconds)), (_, Datum::Int(nanos))] = parts {
                    *micros = micros_of(seconds, nanos);
                }
            }
            (_, place) => *place = self.value(field.kind, raw, depth)?,
        }
        Ok(())
    }

    #[inline]
    fn value(&mut self, kind: Type, (number, bytes): (u64, &'a [u8]), depth: usize) -> Result<Datum<'a>, Fault> {
        Ok(match kind {
            Type::Bool => Datum::Bool(number != 0),
            Type::Int32 | Type::Sfixed32 => Datum::Int((number as i32).into()),
            Type::Int64 | Type::Sfixed64 => Datum::Int(number as i64),
            Type::Signed => Datum::Int(zigzag(number)),
            Type::Unsigned | Type::Fixed32 | Type::Fixed64 => {
                i64::try_from(number).map_or_else(|_| Datum::Number(number.to_string()), Datum::Int)
            }
            Type::Float => Datum::float(f32::from_bits(number as u32)),
            Type::Double => Datum::Double(f64::from_bits(number)),
            Type::String => Datum::Text(str::from_utf8(bytes).map_err(|_| unfit("a string is not UTF-8"))?.into()),
            Type::LooseString => str::from_utf8(bytes).map_or(Datum::Bytes(bytes), |text| Datum::Text(text.into())),
            Type::Bytes => Datum::Bytes(bytes),
            Type::Null => Datum::Null,
            Type::Enum(index) => match self.schema.enums[index].get(&(number as i32)) {
                Some(name) => {
                    self.budget.pay(depth, 0, name.len())?;
                    Datum::Text(name.into())
                }
                None => Datum::Int((number as i32).into()),
            },
            Type::Message(index) => self.message(index, bytes, depth + 1)?,
        })
    }
}
