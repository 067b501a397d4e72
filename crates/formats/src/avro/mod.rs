//! Avro messages and files.
//!
//! The decoder of the library `apache_avro` allocates for every field, and believes a count of items that take no
//! bytes. So the bytes are walked here, within a `Budget`.

mod container;
mod schema;
#[cfg(test)]
mod tests;

pub(super) use container::ContainerReader;
pub(super) use schema::AvroSchema;

use super::batch::Fault;
use super::datum::{Budget, Cell, Datum, spell_uuid, take, take_varint, zigzag};
use schema::Node;
use tiestream_core::Skip;

/// How many more items a message may have than bytes.
const SPARE_ITEMS: u64 = 64;

struct Decoder<'a> {
    nodes: &'a [Node],
    bytes: &'a [u8],
    budget: Budget,
    /// Items of lists and maps. Those that take no bytes must not let a short message fill a long batch.
    items_left: u64,
    /// Whether a string was not UTF-8. That spoils its record, but the next in a file can still be found.
    has_bad_text: bool,
}

fn unfit(what: &str) -> Fault {
    Fault::malformed(format!(
        "the message does not fit its Avro schema ({what}): check the producer's schema against ours"
    ))
}

fn bad_text() -> Fault {
    Fault::malformed("a string is not UTF-8, as Avro's must be: mend the writer, or give it the type bytes")
}

fn cut_short() -> Fault {
    unfit("it ends too soon")
}

impl AvroSchema {
    pub fn decode<'a>(&'a self, bytes: &'a [u8]) -> Result<Datum<'a>, Fault> {
        let mut decoder = self.decoder(bytes);
        let datum = decoder.value(self.root, 0)?;
        match (decoder.bytes.is_empty(), decoder.has_bad_text) {
            (true, false) => Ok(datum),
            (true, true) => Err(bad_text()),
            (false, _) => Err(unfit("bytes are left over")),
        }
    }

    #[inline]
    fn decoder<'a>(&'a self, bytes: &'a [u8]) -> Decoder<'a> {
        let items_left = bytes.len() as u64 + SPARE_ITEMS;
        Decoder { nodes: &self.nodes, bytes, budget: Budget::new(), items_left, has_bad_text: false }
    }

    pub fn field_names(&self) -> Option<Vec<&str>> {
        let Node::Record { fields, .. } = &self.nodes[self.root] else { return None };
        Some(fields.iter().map(|(name, _)| &**name).collect())
    }

    #[inline]
    pub fn decode_cells<'a>(&'a self, bytes: &'a [u8], cells: &mut [Cell<'a>]) -> Option<()> {
        let Node::Record { fields, .. } = &self.nodes[self.root] else { return None };
        let mut decoder = self.decoder(bytes);
        for (&(_, mut node), cell) in fields.iter().zip(cells) {
            let bytes = &mut decoder.bytes;
            if let Node::Union(choices) = &self.nodes[node] {
                node = *choices.get(usize::try_from(zigzag(take_varint(bytes)?)).ok()?)?;
            }
            *cell = match self.nodes[node] {
                Node::Long => Cell::Int(zigzag(take_varint(bytes)?)),
                Node::Time(kind) => Cell::Time(zigzag(take_varint(bytes)?), kind),
                Node::String => {
                    let count = zigzag(take_varint(bytes)?);
                    Cell::of_text(take(bytes, count as u64)?)?
                }
                _ => Cell::of(decoder.value(node, 1).ok()?),
            };
        }
        (decoder.bytes.is_empty() && !decoder.has_bad_text).then_some(())
    }
}

impl<'a> Decoder<'a> {
    #[inline]
    fn long(&mut self) -> Result<i64, Fault> {
        take_varint(&mut self.bytes).map(zigzag).ok_or_else(cut_short)
    }

    /// Without a `size`, the bytes come after their count.
    #[inline]
    fn bytes(&mut self, size: Option<usize>) -> Result<&'a [u8], Fault> {
        let count = match size {
            Some(size) => size as u64,
            None => self.long()? as u64,
        };
        take(&mut self.bytes, count).ok_or_else(cut_short)
    }

    #[inline]
    fn text(&mut self) -> Result<&'a str, Fault> {
        let text = str::from_utf8(self.bytes(None)?);
        self.has_bad_text |= text.is_err();
        Ok(text.unwrap_or("\u{fffd}"))
    }

    /// Bytes that hold the digits, as bytes, and then the scale.
    fn big_decimal(&mut self) -> Result<Datum<'a>, Fault> {
        let mut inner = self.bytes(None)?;
        let digits = take_varint(&mut inner).and_then(|count| take(&mut inner, zigzag(count) as u64));
        let (digits, scale) = digits.zip(take_varint(&mut inner)).ok_or_else(cut_short)?;
        Ok(Datum::decimal(digits, zigzag(scale)))
    }

    fn array<const SIZE: usize>(&mut self) -> Result<[u8; SIZE], Fault> {
        self.bytes(Some(SIZE))?.try_into().map_err(|_| cut_short())
    }

    #[inline]
    fn choice<T>(&mut self, choices: &'a [T]) -> Result<&'a T, Fault> {
        let index = usize::try_from(self.long()?).ok();
        index.and_then(|index| choices.get(index)).ok_or_else(|| unfit("a union or an enum has no such choice"))
    }

    /// Items come in blocks, each after its count. A negative count is followed by the block's size.
    fn blocks<T>(
        &mut self,
        depth: usize,
        mut item: impl FnMut(&mut Self) -> Result<T, Fault>,
    ) -> Result<Vec<T>, Fault> {
        let mut items = Vec::new();
        loop {
            let count = self.long()?;
            if count == 0 {
                return Ok(items);
            } else if count < 0 {
                self.long()?;
            }
            let too_many =
                || Fault::new(Skip::TooLong, "a list has more items than the message has bytes: check the producer");
            self.items_left = self.items_left.checked_sub(count.unsigned_abs()).ok_or_else(too_many)?;
            for _ in 0..count.unsigned_abs() {
                self.budget.pay(depth, 1, 0)?;
                items.push(item(self)?);
            }
        }
    }

    fn value(&mut self, node: usize, depth: usize) -> Result<Datum<'a>, Fault> {
        Ok(match &self.nodes[node] {
            Node::Null => Datum::Null,
            Node::Boolean => match self.array()? {
                [switch @ (0 | 1)] => Datum::Bool(switch == 1),
                _ => return Err(unfit("a boolean is neither 0 nor 1")),
            },
            Node::Long => Datum::Int(self.long()?),
            Node::Float => Datum::float(f32::from_le_bytes(self.array()?)),
            Node::Double => Datum::Double(f64::from_le_bytes(self.array()?)),
            Node::String => Datum::Text(self.text()?.into()),
            &Node::Bytes(size) => Datum::Bytes(self.bytes(size)?),
            &Node::Uuid(size) => {
                let bytes = self.bytes(size)?;
                bytes.try_into().map_or(Datum::Bytes(bytes), |uuid| Datum::Text(spell_uuid(uuid).into()))
            }
            &Node::Decimal(size, scale) => Datum::decimal(self.bytes(size)?, scale),
            Node::BigDecimal => self.big_decimal()?,
            &Node::Time(kind) => Datum::Time(self.long()?, kind),
            Node::Declared(declared) => declared.datum(self.long()?),
            Node::Enum(symbols) => {
                let symbol = self.choice(symbols)?;
                self.budget.pay(depth, 0, symbol.len())?;
                Datum::Text(symbol.into())
            }
            &Node::Array(items) => Datum::List(self.blocks(depth, |decoder| decoder.value(items, depth + 1))?),
            &Node::Map(values) => Datum::Object(
                self.blocks(depth, |decoder| Ok((decoder.text()?.into(), decoder.value(values, depth + 1)?)))?,
            ),
            // A union cannot hold a union, so this adds no level of its own.
            Node::Union(choices) => {
                let &choice = self.choice(choices)?;
                self.value(choice, depth)?
            }
            Node::Record { fields, names_length } => {
                self.budget.pay(depth, fields.len(), *names_length)?;
                let mut members = Vec::with_capacity(fields.len());
                for (name, field) in fields {
                    members.push((name.into(), self.value(*field, depth + 1)?));
                }
                Datum::record(members)
            }
        })
    }
}
