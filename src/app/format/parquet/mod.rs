//! Parquet files. Each row is spelled as a JSON object, so that names, nesting and lists mean what they do there.

mod columns;

use std::fs::File;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Result, anyhow};
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type as Physical};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::reader::RowIter;
use parquet::record::{Field, Row};
use parquet::schema::types::Type;

use super::DecodeOptions;
use super::batch::Batch;
use super::compression::check_expansion;
use super::reader::EventReader;
use columns::ObjectDecoder;

/// A column of timestamps: the nanoseconds in its unit, and whether it is in UTC rather than in no zone.
type Stamps = (i128, bool);

pub(crate) struct ParquetReader {
    rows: RowIter<'static>,
    /// For each column that is read.
    stamps: Vec<Option<Stamps>>,
    decoder: ObjectDecoder,
    progress: Arc<AtomicU64>,
    bytes_per_row: f64,
}

/// The library panics on some damaged files.
fn guarded<T>(read: impl FnOnce() -> parquet::errors::Result<T>) -> Result<T> {
    let cause = match crate::app::system::panics::quietly(|| catch_unwind(AssertUnwindSafe(read))) {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) => crate::support::text::quoted(&error.to_string()),
        Err(_) => "it contradicts itself".into(),
    };
    Err(anyhow!("this Parquet file is damaged, or has a type that cannot be read ({cause}): export it again"))
}

fn stamps(column: &Type) -> Option<Stamps> {
    let info = column.get_basic_info();
    match (info.logical_type_ref(), info.converted_type()) {
        (Some(LogicalType::Timestamp(stamp)), _) => {
            let nanos = match stamp.unit {
                TimeUnit::MILLIS => 1_000_000,
                TimeUnit::MICROS => 1_000,
                TimeUnit::NANOS => 1,
            };
            Some((nanos, stamp.is_adjusted_to_u_t_c))
        }
        (_, ConvertedType::TIMESTAMP_MILLIS) => Some((1_000_000, true)),
        (_, ConvertedType::TIMESTAMP_MICROS) => Some((1_000, true)),
        _ => (column.is_primitive() && column.get_physical_type() == Physical::INT96).then_some((1_000_000, true)),
    }
}

impl ParquetReader {
    pub fn new(
        file: File,
        options: &DecodeOptions,
        source: u32,
        expansion: u64,
        progress: &Arc<AtomicU64>,
    ) -> Result<ParquetReader> {
        let size = file.metadata()?.len();
        let reader = guarded(|| SerializedFileReader::new(file))?;
        let chunks = reader.metadata().row_groups().iter().flat_map(|group| group.columns());
        check_expansion(
            size,
            chunks.map(|chunk| chunk.uncompressed_size().unsigned_abs()).fold(0, u64::saturating_add),
            expansion,
        )?;
        let (schema, count) =
            (reader.metadata().file_metadata().schema().clone(), reader.metadata().file_metadata().num_rows());
        let all = guarded(|| Ok(schema.get_fields().to_vec()))?;
        let columns: Vec<(&str, bool)> = all.iter().map(|column| (column.name(), stamps(column).is_some())).collect();
        let (decoder, wanted) = ObjectDecoder::for_columns(&columns, options, source)?;
        let fields: Vec<_> = wanted.into_iter().map(|at| all[at].clone()).collect();
        let stamps = fields.iter().map(|column| stamps(column)).collect();
        let project = || {
            RowIter::from_file_into(Box::new(reader))
                .project(Some(Type::group_type_builder(schema.name()).with_fields(fields).build()?))
        };
        Ok(ParquetReader {
            rows: guarded(project)?,
            stamps,
            decoder,
            progress: progress.clone(),
            bytes_per_row: size as f64 / count.max(1) as f64,
        })
    }
}

impl EventReader for ParquetReader {
    fn read_batch(&mut self) -> Result<Option<Batch>> {
        let (mut batch, mut json, mut count) = (Batch::default(), Vec::new(), 0);
        while count < Batch::ROWS
            && batch.bytes() < 1 << 22
            && let Some(row) = guarded(|| self.rows.next().transpose())?
        {
            json.clear();
            write_row(&row, &self.stamps, &mut json)?;
            self.decoder.decode(&json, &mut batch);
            count += 1;
        }
        self.progress.fetch_add((count as f64 * self.bytes_per_row) as u64, Ordering::Relaxed);
        Ok((count > 0).then_some(batch))
    }

    fn findings(&mut self) -> super::text::findings::Findings<'_> {
        self.decoder.findings("Parquet")
    }
}

fn write_row(row: &Row, stamps: &[Option<Stamps>], out: &mut Vec<u8>) -> Result<()> {
    out.push(b'{');
    for (at, (name, field)) in row.get_column_iter().enumerate() {
        out.extend(if at > 0 { &b","[..] } else { b"" });
        serde_json::to_writer(&mut *out, name)?;
        out.push(b':');
        write_field(field, stamps.get(at).copied().flatten(), out)?;
    }
    out.push(b'}');
    Ok(())
}

fn write_field(field: &Field, stamps: Option<Stamps>, out: &mut Vec<u8>) -> Result<()> {
    match (field, stamps) {
        (&(Field::Long(count) | Field::TimestampMillis(count) | Field::TimestampMicros(count)), Some(stamps)) => {
            write_time(count, stamps, out)?
        }
        (&Field::TimestampMillis(count), None) => write_time(count, (1_000_000, true), out)?,
        (&Field::TimestampMicros(count), None) => write_time(count, (1_000, true), out)?,
        (&Field::Date(days), _) => write_time(days.into(), (86_400_000_000_000, false), out)?,
        (Field::Str(text), _) => serde_json::to_writer(out, text)?,
        (Field::Float(number), _) => serde_json::to_writer(out, number)?,
        (Field::Double(number), _) => serde_json::to_writer(out, number)?,
        // Old writers do not mark text as text. Other bytes, such as a UUID's, are shown in hexadecimal.
        (Field::Bytes(bytes), _) => {
            match str::from_utf8(bytes.data()).ok().filter(|text| !text.contains(char::is_control)) {
                Some(text) => serde_json::to_writer(out, text)?,
                None => serde_json::to_writer(
                    out,
                    &bytes.data().iter().map(|byte| format!("{byte:02x}")).collect::<String>(),
                )?,
            }
        }
        (Field::Group(row), _) => write_row(row, &[], out)?,
        (Field::ListInternal(list), _) => {
            out.push(b'[');
            for (at, element) in list.elements().iter().enumerate() {
                out.extend(if at > 0 { &b","[..] } else { b"" });
                write_field(element, None, out)?;
            }
            out.push(b']');
        }
        (Field::Null | Field::MapInternal(_), _) => out.extend(b"null"),
        (number, _) => serde_json::to_writer(out, guarded(|| Ok(number.to_string()))?.trim_end_matches('.'))?,
    }
    Ok(())
}

fn write_time(count: i64, (nanos, is_utc): Stamps, out: &mut Vec<u8>) -> std::io::Result<()> {
    match jiff::Timestamp::from_nanosecond(i128::from(count) * nanos) {
        Ok(instant) if is_utc => write!(out, "\"{instant}\""),
        Ok(instant) => write!(out, "\"{}\"", jiff::tz::Offset::UTC.to_datetime(instant)),
        Err(_) => write!(out, "\"outside the calendar\""),
    }
}
