//! Parquet files. `value` hands each row to the lookup of fields that JSON has too.
//! `flat` is the quick way for the usual columns.

mod flat;
mod value;

use std::io::{BufReader, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Result, anyhow};
use arrow_schema::{DataType, Field};
use parquet::arrow::parquet_to_arrow_schema;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type as Physical};
use parquet::file::reader::{ChunkReader, FileReader, Length, SerializedFileReader};
use parquet::record::reader::RowIter;
use parquet::schema::types::Type;

use super::DecodeOptions;
use super::batch::{Batch, Place};
use super::columnar::{ColumnType, choose_columns, push_contact};
use super::compression::check_expansion;
use super::datum::DeclaredTime::{self, Instant, OfDay};
use super::fields::Value;
use super::objects::ObjectReader;
use super::reader::EventReader;
use super::row::RowReader;
use super::slice::Slice;
use super::time::TimeType;
use flat::{FlatColumn, FlatRows};
use tiestream_core::Skip;
use value::Cell;

enum Layout {
    Flat(FlatRows),
    Nested(RowIter<'static>),
}

pub(crate) struct ParquetReader {
    layout: Layout,
    /// For each column that is read.
    stamps: Vec<Option<DeclaredTime>>,
    objects: ObjectReader,
    rows: RowReader,
    /// Of the last row.
    place: Place,
    progress: Arc<AtomicU64>,
    bytes_per_row: f64,
}

/// The library panics on some damaged files.
fn guarded<T>(read: impl FnOnce() -> parquet::errors::Result<T>) -> Result<T> {
    let cause = match tiestream_system::panics::catch_quietly(read) {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) => tiestream_core::quoted(&error.to_string()),
        Err(_) => "it contradicts itself".into(),
    };
    Err(anyhow!("this Parquet file is damaged, or has a type that cannot be read ({cause}): export it again"))
}

fn time_type(unit: &TimeUnit) -> TimeType {
    match unit {
        TimeUnit::MILLIS => TimeType::MILLIS,
        TimeUnit::MICROS => TimeType::MICROS,
        TimeUnit::NANOS => TimeType::NANOS,
    }
}

/// Parquet has no type for a length of time, so only the column's `arrow` type tells one from a number.
fn stamps(column: &Type, arrow: Option<&Field>) -> Option<DeclaredTime> {
    let info = column.get_basic_info();
    Some(match (info.logical_type_ref(), info.converted_type(), arrow.map(Field::data_type)) {
        (Some(LogicalType::Timestamp(stamp)), ..) if stamp.is_adjusted_to_u_t_c => Instant(time_type(&stamp.unit)),
        (Some(LogicalType::Timestamp(stamp)), ..) => Instant(time_type(&stamp.unit).local()),
        (Some(LogicalType::Time(clock)), ..) => OfDay(time_type(&clock.unit)),
        (_, ConvertedType::TIMESTAMP_MILLIS, _) => Instant(TimeType::MILLIS),
        (_, ConvertedType::TIMESTAMP_MICROS, _) => Instant(TimeType::MICROS),
        (.., Some(DataType::Duration(unit))) => DeclaredTime::Length(super::arrow::time_type(unit)),
        _ if column.is_primitive() && column.get_physical_type() == Physical::INT96 => Instant(TimeType::MILLIS),
        _ => return None,
    })
}

fn column_type(column: &Type, arrow: Option<&Field>) -> ColumnType {
    match stamps(column, arrow) {
        Some(Instant(_)) => ColumnType::Instant,
        _ => arrow.map_or(ColumnType::Other, ColumnType::of),
    }
}

impl ParquetReader {
    pub fn new(
        file: Slice,
        options: &DecodeOptions,
        source: u32,
        expansion: u64,
        progress: &Arc<AtomicU64>,
    ) -> Result<ParquetReader> {
        let size = file.size;
        let reader = guarded(|| SerializedFileReader::new(file))?;
        let chunks = reader.metadata().row_groups().iter().flat_map(|group| group.columns());
        check_expansion(
            size,
            chunks.map(|chunk| chunk.uncompressed_size().unsigned_abs()).fold(0, u64::saturating_add),
            expansion,
        )?;
        let schema = reader.metadata().file_metadata().schema().clone();
        let count = reader.metadata().file_metadata().num_rows();
        let all = guarded(|| Ok(schema.get_fields().to_vec()))?;
        let about = reader.metadata().file_metadata();
        let arrow = guarded(|| parquet_to_arrow_schema(about.schema_descr(), about.key_value_metadata())).ok();
        let arrow = |column: &Type| arrow.as_ref()?.field_with_name(column.name()).ok();
        let columns: Vec<_> = all.iter().map(|column| (column.name(), column_type(column, arrow(column)))).collect();
        let (objects, wanted) = choose_columns(&columns, options)?;
        let fields: Vec<_> = wanted.into_iter().map(|at| all[at].clone()).collect();
        let stamps: Vec<_> = fields.iter().map(|column| stamps(column, arrow(column))).collect();
        let open = || {
            if let Some(columns) = FlatColumn::all(&reader, &fields, &stamps) {
                return Ok(Layout::Flat(FlatRows::new(reader, columns)));
            }
            let wanted = Type::group_type_builder(schema.name()).with_fields(fields).build()?;
            RowIter::from_file_into(Box::new(reader)).project(Some(wanted)).map(Layout::Nested)
        };
        let layout = guarded(open)?;
        Ok(ParquetReader {
            layout,
            stamps,
            objects,
            rows: RowReader::new(options),
            place: Place { source, position: 0 },
            progress: progress.clone(),
            bytes_per_row: size as f64 / count.max(1) as f64,
        })
    }
}

impl EventReader for ParquetReader {
    fn read_batch(&mut self) -> Result<Option<Batch>> {
        let ParquetReader { layout, stamps, objects, rows, place, .. } = self;
        let mut batch = Batch::with_room(Batch::ROWS);
        let mut count = 0;
        match layout {
            Layout::Nested(file) => {
                while count < Batch::ROWS
                    && batch.bytes() < 1 << 22
                    && let Some(row) = guarded(|| file.next().transpose())?
                {
                    place.position += 1;
                    objects.read(Cell::Row(&row, stamps), *place, rows, &mut batch);
                    count += 1;
                }
            }
            Layout::Flat(file) => {
                count = guarded(|| file.read(Batch::ROWS))?;
                // The roles are known once a row has gone the long way.
                let mut roles = None;
                let tested = file.tested(objects.conditions());
                for row in 0..count {
                    place.position += 1;
                    let is_wanted = tested.as_ref().and_then(|tested| file.meets(row, tested, objects.conditions()));
                    if is_wanted == Some(false) {
                        batch.passed.add(Skip::Filtered);
                        continue;
                    }
                    if is_wanted
                        .and(roles.as_ref())
                        .and_then(|roles| push_contact(file.columns(), row, roles, *place, rows, &mut batch))
                        .is_none()
                    {
                        objects.read(Cell::Row(&guarded(|| file.row(row))?, stamps), *place, rows, &mut batch);
                        roles = objects
                            .flat_columns(file.names())
                            .filter(|roles| roles.is_contact() && rows.takes_contacts());
                    }
                }
                if let Some(roles) = roles.filter(|_| rows.only_checks && objects.conditions().is_empty()) {
                    file.skip_whole_ids(&roles);
                }
            }
        }
        self.progress.fetch_add((count as f64 * self.bytes_per_row) as u64, Ordering::Relaxed);
        Ok((count > 0).then_some(batch))
    }

    fn describe(&self) -> Option<String> {
        self.objects.fields().map(|_| self.objects.describe("Parquet"))
    }

    fn rows(&mut self) -> &mut RowReader {
        &mut self.rows
    }
}

pub(super) fn column_names(file: Slice) -> Result<Vec<String>> {
    guarded(|| {
        let reader = SerializedFileReader::new(file)?;
        Ok(reader.metadata().file_metadata().schema().get_fields().iter().map(|field| field.name().into()).collect())
    })
}

pub(super) fn for_each_row_as_json(file: Slice, mut take: impl FnMut(&str) -> Result<()>) -> Result<()> {
    let mut rows = guarded(|| Ok(RowIter::from_file_into(Box::new(SerializedFileReader::new(file)?))))?;
    while let Some(row) = guarded(|| rows.next().transpose())? {
        take(&Cell::Row(&row, &[]).source())?;
    }
    Ok(())
}

impl Length for Slice {
    fn len(&self) -> u64 {
        self.size
    }
}

impl ChunkReader for Slice {
    type T = BufReader<Slice>;

    fn get_read(&self, start: u64) -> parquet::errors::Result<BufReader<Slice>> {
        Ok(BufReader::new(self.part(start, self.size)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> parquet::errors::Result<bytes::Bytes> {
        let mut part = self.part(start, start.saturating_add(length as u64));
        // One byte more than there is makes a length that is too great fail, without its memory being taken.
        let mut bytes = vec![0; length.min(part.size as usize + 1)];
        part.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}
