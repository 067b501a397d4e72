//! The cells of Arrow's arrays.

use std::borrow::Cow;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{
    Array, LargeStringArray, StringArray, StringViewArray, downcast_dictionary_array, downcast_run_array,
};
use arrow_schema::{DataType, IntervalUnit, TimeUnit};

use crate::batch::MAX_ID;
use crate::columnar::PlainCells;
use crate::datum::Datum;
use crate::fields::{MAX_DEPTH, Value};
use crate::time::{TimeParser, TimeType};
use tiestream_core::Time;

/// A list of nulls takes no bytes, however long it says that it is.
const MAX_ELEMENTS: usize = 1 << 20;

pub(crate) fn time_type(unit: &TimeUnit) -> TimeType {
    match unit {
        TimeUnit::Second => TimeType::SECONDS,
        TimeUnit::Millisecond => TimeType::MILLIS,
        TimeUnit::Microsecond => TimeType::MICROS,
        TimeUnit::Nanosecond => TimeType::NANOS,
    }
}

/// The counts of a column of timestamps, and what they count.
fn timestamps(array: &dyn Array) -> Option<(&[i64], TimeType)> {
    let DataType::Timestamp(unit, zone) = array.data_type() else { return None };
    let counts: &[i64] = match unit {
        TimeUnit::Second => array.as_primitive::<TimestampSecondType>().values(),
        TimeUnit::Millisecond => array.as_primitive::<TimestampMillisecondType>().values(),
        TimeUnit::Microsecond => array.as_primitive::<TimestampMicrosecondType>().values(),
        TimeUnit::Nanosecond => array.as_primitive::<TimestampNanosecondType>().values(),
    };
    let kind = time_type(unit);
    Some((counts, if zone.is_some() { kind } else { kind.local() }))
}

pub(super) fn datum(array: &dyn Array, row: usize, depth: usize) -> Datum<'_> {
    macro_rules! value {
        ($kind:ty) => {
            array.as_primitive::<$kind>().value(row)
        };
    }
    if array.is_null(row) || depth > MAX_DEPTH {
        return Datum::Null;
    } else if let Some((counts, kind)) = timestamps(array) {
        return Datum::Time(counts[row], kind);
    }
    let seconds = |count: i64, unit: &TimeUnit| Datum::Double(time_type(unit).seconds(count));
    match array.data_type() {
        DataType::Null => Datum::Null,
        DataType::Boolean => Datum::Bool(array.as_boolean().value(row)),
        DataType::Int8 => Datum::Int(value!(Int8Type).into()),
        DataType::Int16 => Datum::Int(value!(Int16Type).into()),
        DataType::Int32 => Datum::Int(value!(Int32Type).into()),
        DataType::Int64 => Datum::Int(value!(Int64Type)),
        DataType::UInt8 => Datum::Int(value!(UInt8Type).into()),
        DataType::UInt16 => Datum::Int(value!(UInt16Type).into()),
        DataType::UInt32 => Datum::Int(value!(UInt32Type).into()),
        DataType::UInt64 => Datum::Number(value!(UInt64Type).to_string()),
        DataType::Float16 => Datum::float(value!(Float16Type).into()),
        DataType::Float32 => Datum::float(value!(Float32Type)),
        DataType::Float64 => Datum::Double(value!(Float64Type)),
        DataType::Decimal32(..) => Datum::Number(array.as_primitive::<Decimal32Type>().value_as_string(row)),
        DataType::Decimal64(..) => Datum::Number(array.as_primitive::<Decimal64Type>().value_as_string(row)),
        DataType::Decimal128(..) => Datum::Number(array.as_primitive::<Decimal128Type>().value_as_string(row)),
        DataType::Decimal256(..) => Datum::Number(array.as_primitive::<Decimal256Type>().value_as_string(row)),
        DataType::Date32 => Datum::Time(value!(Date32Type).into(), TimeType::DAYS),
        DataType::Date64 => match value!(Date64Type) {
            millis if millis % 86_400_000 == 0 => Datum::Time(millis / 86_400_000, TimeType::DAYS),
            // Arrow forbids these, but pyarrow writes them.
            millis => Datum::Time(millis, TimeType::MILLIS.local()),
        },
        DataType::Time32(TimeUnit::Second) => Datum::time_of_day(value!(Time32SecondType).into(), TimeType::SECONDS),
        DataType::Time32(_) => Datum::time_of_day(value!(Time32MillisecondType).into(), TimeType::MILLIS),
        DataType::Time64(TimeUnit::Microsecond) => Datum::time_of_day(value!(Time64MicrosecondType), TimeType::MICROS),
        DataType::Time64(_) => Datum::time_of_day(value!(Time64NanosecondType), TimeType::NANOS),
        DataType::Duration(unit @ TimeUnit::Second) => seconds(value!(DurationSecondType), unit),
        DataType::Duration(unit @ TimeUnit::Millisecond) => seconds(value!(DurationMillisecondType), unit),
        DataType::Duration(unit @ TimeUnit::Microsecond) => seconds(value!(DurationMicrosecondType), unit),
        DataType::Duration(unit @ TimeUnit::Nanosecond) => seconds(value!(DurationNanosecondType), unit),
        DataType::Interval(IntervalUnit::MonthDayNano) => match value!(IntervalMonthDayNanoType) {
            IntervalMonthDayNano { months: 0, days, nanoseconds } => {
                Datum::Double(f64::from(days) * 86_400.0 + TimeType::NANOS.seconds(nanoseconds))
            }
            _ => unusable("an interval of months".into()),
        },
        DataType::Utf8 => Datum::Text(array.as_string::<i32>().value(row).into()),
        DataType::LargeUtf8 => Datum::Text(array.as_string::<i64>().value(row).into()),
        DataType::Utf8View => Datum::Text(array.as_string_view().value(row).into()),
        DataType::Binary => Datum::Bytes(array.as_binary::<i32>().value(row)),
        DataType::LargeBinary => Datum::Bytes(array.as_binary::<i64>().value(row)),
        DataType::BinaryView => Datum::Bytes(array.as_binary_view().value(row)),
        DataType::FixedSizeBinary(_) => Datum::Bytes(array.as_fixed_size_binary().value(row)),
        _ => nested_datum(array, row, depth),
    }
}

/// The types whose values are in other arrays.
fn nested_datum(array: &dyn Array, row: usize, depth: usize) -> Datum<'_> {
    match array.data_type() {
        DataType::RunEndEncoded(..) => downcast_run_array!(
            array => datum(array.values(), array.get_physical_index(row), depth + 1),
            _ => Datum::Null
        ),
        DataType::ListView(_) => {
            let list = array.as_list_view::<i32>();
            elements(list.values(), list.value_offset(row) as usize, list.value_size(row) as usize, depth)
        }
        DataType::LargeListView(_) => {
            let list = array.as_list_view::<i64>();
            elements(list.values(), list.value_offset(row) as usize, list.value_size(row) as usize, depth)
        }
        DataType::Dictionary(..) => match dictionary_entry(array, row) {
            Some((values, at)) => datum(values, at, depth + 1),
            None => Datum::Null,
        },
        DataType::List(_) => {
            let list = array.as_list::<i32>();
            elements(list.values(), list.value_offsets()[row] as usize, list.value_length(row) as usize, depth)
        }
        DataType::LargeList(_) => {
            let list = array.as_list::<i64>();
            elements(list.values(), list.value_offsets()[row] as usize, list.value_length(row) as usize, depth)
        }
        &DataType::FixedSizeList(_, size) => {
            elements(array.as_fixed_size_list().values(), row * size as usize, size as usize, depth)
        }
        DataType::Struct(fields) => {
            let members = fields.iter().zip(array.as_struct().columns());
            Datum::Object(members.map(|(field, column)| (field.name().into(), datum(column, row, depth + 1))).collect())
        }
        DataType::Map(..) => {
            let map = array.as_map();
            let entry = |at: i32| {
                let [key, value] = [map.keys(), map.values()].map(|column| datum(column, at as usize, depth + 1));
                (Cow::Owned(key.spelling().into_owned()), value)
            };
            Datum::Object(
                (map.value_offsets()[row]..map.value_offsets()[row + 1]).take(MAX_ELEMENTS).map(entry).collect(),
            )
        }
        other => unusable(other.to_string()),
    }
}

/// It is refused as an id, a time or a weight, and the error shows what it is.
fn unusable(what: String) -> Datum<'static> {
    Datum::Object(vec![("Arrow type".into(), Datum::Text(what.into()))])
}

fn elements(values: &dyn Array, first: usize, count: usize, depth: usize) -> Datum<'_> {
    match count > MAX_ELEMENTS {
        true => unusable("a list of over a million".into()),
        false => Datum::List((first..first + count).map(|at| datum(values, at, depth + 1)).collect()),
    }
}

fn dictionary_entry(array: &dyn Array, row: usize) -> Option<(&dyn Array, usize)> {
    downcast_dictionary_array!(array => Some((&**array.values(), array.key(row)?)), _ => None)
}

/// A column of one of the usual types, whose cells are read where they lie.
pub(super) struct PlainColumn<'a> {
    /// The array, if it has nulls.
    nullable: Option<&'a dyn Array>,
    values: Values<'a>,
}

enum Values<'a> {
    Int(&'a [i32]),
    Long(&'a [i64]),
    Double(&'a [f64]),
    Time(&'a [i64], TimeType),
    Text(&'a StringArray),
    LongText(&'a LargeStringArray),
    TextView(&'a StringViewArray),
    /// Any other type, by way of `datum`.
    Other(&'a dyn Array),
}

impl<'a> PlainColumn<'a> {
    pub fn of(array: &'a dyn Array) -> PlainColumn<'a> {
        let values = match (array.data_type(), timestamps(array)) {
            (_, Some((counts, kind))) => Values::Time(counts, kind),
            (DataType::Int32, _) => Values::Int(array.as_primitive::<Int32Type>().values()),
            (DataType::Int64, _) => Values::Long(array.as_primitive::<Int64Type>().values()),
            (DataType::Float64, _) => Values::Double(array.as_primitive::<Float64Type>().values()),
            (DataType::Utf8, _) => Values::Text(array.as_string()),
            (DataType::LargeUtf8, _) => Values::LongText(array.as_string()),
            (DataType::Utf8View, _) => Values::TextView(array.as_string_view()),
            _ => Values::Other(array),
        };
        PlainColumn { nullable: Some(array).filter(|array| array.null_count() > 0), values }
    }

    #[inline(always)]
    fn present(&self, row: usize) -> Option<&Values<'a>> {
        Some(&self.values).filter(|_| self.nullable.is_none_or(|array| array.is_valid(row)))
    }
}

impl PlainCells for PlainColumn<'_> {
    #[inline(always)]
    fn id<'a>(&'a self, row: usize, digits: Option<&'a mut itoa::Buffer>) -> Option<&'a str> {
        let spell = |number: i64| Some(digits.map_or("0", |digits| digits.format(number)));
        let text = match *self.present(row)? {
            Values::Int(values) => return spell(values[row].into()),
            Values::Long(values) => return spell(values[row]),
            Values::Text(values) => values.value(row),
            Values::LongText(values) => values.value(row),
            Values::TextView(values) => values.value(row),
            Values::Other(array) => match datum(array, row, 0) {
                Datum::Int(number) => return spell(number),
                Datum::Text(Cow::Borrowed(text)) => text,
                _ => return None,
            },
            Values::Double(_) | Values::Time(..) => return None,
        };
        Some(text).filter(|id| id.is_ascii() && id.len() <= MAX_ID)
    }

    #[inline(always)]
    fn time(&self, row: usize, times: &TimeParser) -> Option<Time> {
        match *self.present(row)? {
            Values::Time(counts, kind) => times.of_timestamp(counts[row], kind),
            Values::Long(counts) => times.of_count(counts[row]),
            Values::Int(counts) => times.of_count(counts[row].into()),
            _ => None,
        }
    }

    fn is_harmless(&self, row: usize) -> bool {
        match self.present(row) {
            None => true,
            Some(Values::Int(values)) => values[row] >= 0,
            Some(Values::Long(values)) => values[row] >= 0,
            Some(Values::Double(values)) => values[row].is_sign_positive(),
            Some(_) => false,
        }
    }
}
