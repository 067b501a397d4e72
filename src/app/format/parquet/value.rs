//! Parquet's rows and fields as values.

use std::borrow::Cow;

use parquet::record::{Field, Row};

use super::{Stamps, guarded};
use crate::app::format::batch::Fault;
use crate::app::format::fields::{Members, Value, ValueKind};

#[derive(Clone, Copy)]
pub(super) enum Cell<'a> {
    /// With how each column counts time, if it does.
    Row(&'a Row, &'a [Option<Stamps>]),
    Field(&'a Field, Option<Stamps>),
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
            (&(Field::Long(count) | Field::TimestampMillis(count) | Field::TimestampMicros(count)), Some(stamps)) => {
                time(count, stamps)
            }
            (&Field::TimestampMillis(count), None) => time(count, (1_000_000, true)),
            (&Field::TimestampMicros(count), None) => time(count, (1_000, true)),
            (&Field::Date(days), _) => time(days.into(), (86_400_000_000_000, false)),
            (Field::Str(text), _) => text.into(),
            (Field::Int(number), _) => number.to_string().into(),
            (Field::Long(number), _) => number.to_string().into(),
            (Field::Float(number), _) => float(number),
            (Field::Double(number), _) => float(number),
            // Old writers do not mark text as text. Other bytes, such as a UUID's, are shown in hexadecimal.
            (Field::Bytes(bytes), _) => match str::from_utf8(bytes.data()) {
                Ok(text) if !text.contains(char::is_control) => text.into(),
                _ => bytes.data().iter().map(|byte| format!("{byte:02x}")).collect(),
            },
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
            (_, Cell::Field(Field::Null | Field::MapInternal(_), _)) => serde_json::Value::Null,
            (_, Cell::Field(&Field::Float(number), _)) => number.into(),
            (_, Cell::Field(&Field::Double(number), _)) => number.into(),
            _ => self.text().unwrap_or_default().into(),
        }
    }
}

/// In its shortest spelling. NaN is a missing number, and dataframes write whole numbers as floats once a column has one.
fn float(number: &impl serde::Serialize) -> Cow<'static, str> {
    let text = serde_json::to_string(number).unwrap_or_default();
    if text == "null" { "".into() } else { text.strip_suffix(".0").unwrap_or(&text).to_owned().into() }
}

fn time(count: i64, (nanos, is_utc): Stamps) -> Cow<'static, str> {
    match jiff::Timestamp::from_nanosecond(i128::from(count) * nanos) {
        Ok(instant) if is_utc => instant.to_string().into(),
        Ok(instant) => jiff::tz::Offset::UTC.to_datetime(instant).to_string().into(),
        Err(_) => "outside the calendar".into(),
    }
}
