//! Parquet's rows and fields as values.

use std::borrow::Cow;

use parquet::record::{Field, Row};

use super::guarded;
use crate::batch::Fault;
use crate::datum::{DeclaredTime, spell_bytes, spell_float};
use crate::fields::{Members, Value, ValueKind};
use crate::time::TimeType;

#[derive(Clone, Copy)]
pub(super) enum Cell<'a> {
    /// With how each column counts time, if it does.
    Row(&'a Row, &'a [Option<DeclaredTime>]),
    Field(&'a Field, Option<DeclaredTime>),
}

impl<'a> Value<'a> for Cell<'a> {
    fn kind(self) -> ValueKind {
        match self {
            Cell::Row(..) | Cell::Field(Field::Group(_), _) => ValueKind::Object,
            Cell::Field(Field::ListInternal(_), _) => ValueKind::List,
            Cell::Field(..) => ValueKind::Scalar,
        }
    }

    fn text(self) -> Result<Cow<'a, str>, Fault> {
        let Cell::Field(field, stamps) = self else { return Ok("".into()) };
        Ok(match (field, stamps) {
            (&(Field::Long(count) | Field::TimestampMillis(count) | Field::TimestampMicros(count)), Some(kind)) => {
                kind.datum(count).text()?.into_owned().into()
            }
            (&Field::TimestampMillis(count), None) => TimeType::MILLIS.spell(count).into(),
            (&Field::TimestampMicros(count), None) => TimeType::MICROS.spell(count).into(),
            (&Field::Date(days), _) => TimeType::DAYS.spell(days.into()).into(),
            (Field::Str(text), _) => text.into(),
            (Field::Int(number), _) => number.to_string().into(),
            (Field::Long(number), _) => number.to_string().into(),
            (Field::Float(number), _) => spell_float(number).into(),
            (Field::Double(number), _) => spell_float(number).into(),
            (Field::Bytes(bytes), _) => spell_bytes(bytes.data()),
            (Field::Null | Field::MapInternal(_), _) => "".into(),
            (other, _) => {
                let text = guarded(|| Ok(other.to_string())).map_err(|error| Fault::malformed(error.to_string()))?;
                text.trim_end_matches('.').to_owned().into()
            }
        })
    }

    fn elements(self) -> Result<Vec<Self>, Fault> {
        let Cell::Field(Field::ListInternal(list), _) = self else { return Ok(Vec::new()) };
        Ok(list.elements().iter().map(|element| Cell::Field(element, None)).collect())
    }

    fn members(self) -> Result<Members<'a, Self>, Fault> {
        let (row, stamps) = match self {
            Cell::Row(row, stamps) => (row, stamps),
            Cell::Field(Field::Group(row), _) => (row, &[][..]),
            Cell::Field(..) => return Ok(Vec::new()),
        };
        let member = |(at, (name, field)): (usize, (&'a String, &'a Field))| {
            (name.into(), Cell::Field(field, stamps.get(at).copied().flatten()))
        };
        Ok(row.get_column_iter().enumerate().map(member).collect())
    }

    fn source(self) -> Cow<'a, str> {
        self.to_json().to_string().into()
    }
}

impl Cell<'_> {
    fn to_json(self) -> serde_json::Value {
        match (self.kind(), self) {
            (ValueKind::Object, _) => {
                self.members().into_iter().flatten().map(|(name, cell)| (name, cell.to_json())).collect()
            }
            (ValueKind::List, _) => self.elements().into_iter().flatten().map(Cell::to_json).collect(),
            (_, Cell::Field(Field::Null, _)) => serde_json::Value::Null,
            (_, Cell::Field(Field::MapInternal(map), _)) => {
                let entries = map.entries().iter();
                entries
                    .map(|(key, value)| (Cell::Field(key, None).spelling(), Cell::Field(value, None).to_json()))
                    .collect()
            }
            (_, Cell::Field(&Field::Bool(switch), _)) => switch.into(),
            (_, Cell::Field(field, None | Some(DeclaredTime::Length(_)))) if is_exact_number(field) => {
                self.text().ok().and_then(|text| text.parse::<serde_json::Number>().ok()).into()
            }
            (_, Cell::Field(&Field::Float(number), _)) => number.into(),
            (_, Cell::Field(&Field::Double(number), _)) => number.into(),
            _ => self.text().unwrap_or_default().into(),
        }
    }
}

fn is_exact_number(field: &Field) -> bool {
    use Field::*;
    matches!(field, Byte(_) | Short(_) | Int(_) | Long(_) | UByte(_) | UShort(_) | UInt(_) | ULong(_) | Decimal(_))
}
