//! Arrow's record batches, from a file (Feather) or from a data frame in memory.

mod file;
mod value;

pub(super) use file::open_file;
pub(super) use value::time_type;

use anyhow::{Result, anyhow};
use arrow_array::{RecordBatch, RecordBatchReader};

use super::DecodeOptions;
use super::batch::{Batch, Place};
use super::columnar::{ColumnType, choose_columns, push_contact};
use super::datum::Datum;
use super::detect::columns::Columns;
use super::objects::ObjectReader;
use super::reader::EventReader;
use super::row::RowReader;
use tiestream_core::quoted;
use value::{PlainColumn, datum};

pub(crate) type RecordBatches = Box<dyn RecordBatchReader + Send>;

pub(super) struct ArrowReader {
    batches: RecordBatches,
    wanted: Vec<usize>,
    /// What is left of the record batch in hand.
    rest: Option<RecordBatch>,
    objects: ObjectReader,
    rows: RowReader,
    /// Of the last row.
    place: Place,
}

/// The library panics on some damaged files.
fn guarded<T>(read: impl FnOnce() -> Result<T, arrow_schema::ArrowError>) -> Result<T> {
    let cause = match tiestream_system::panics::catch_quietly(read) {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) => quoted(&error.to_string()),
        Err(_) => "it contradicts itself".into(),
    };
    Err(anyhow!("this Arrow data is damaged, or cannot be read ({cause}): export it again"))
}

impl ArrowReader {
    pub fn new(batches: RecordBatches, options: &DecodeOptions, source: u32) -> Result<ArrowReader> {
        let schema = batches.schema();
        let columns: Vec<_> =
            schema.fields().iter().map(|field| (field.name().as_str(), ColumnType::of(field))).collect();
        let (objects, wanted) = choose_columns(&columns, options)?;
        let place = Place { source, position: 0 };
        Ok(ArrowReader { batches, wanted, rest: None, objects, rows: RowReader::new(options), place })
    }

    /// The next rows, which share the memory of their record batch.
    fn next_rows(&mut self) -> Result<Option<RecordBatch>> {
        let whole = match self.rest.take() {
            Some(rest) => rest,
            None => match guarded(|| self.batches.next().map(|batch| batch?.project(&self.wanted)).transpose())? {
                Some(next) => next,
                None => return Ok(None),
            },
        };
        let count = whole.num_rows().min(Batch::ROWS);
        self.rest = Some(whole.slice(count, whole.num_rows() - count)).filter(|rest| rest.num_rows() > 0);
        Ok(Some(whole.slice(0, count)))
    }
}

impl EventReader for ArrowReader {
    fn read_batch(&mut self) -> Result<Option<Batch>> {
        let Some(table) = self.next_rows()? else { return Ok(None) };
        let ArrowReader { objects, rows, place, .. } = self;
        let mut batch = Batch::with_room(table.num_rows());
        let names = table.schema_ref().fields().iter().map(|field| field.name().as_str());
        let plain: Vec<PlainColumn> = table.columns().iter().map(|column| PlainColumn::of(column)).collect();
        // The roles are known once a row has gone the long way.
        let mut roles = None;
        for row in 0..table.num_rows() {
            place.position += 1;
            if roles.as_ref().and_then(|roles| push_contact(&plain, row, roles, *place, rows, &mut batch)).is_none() {
                let members =
                    names.clone().zip(table.columns()).map(|(name, column)| (name.into(), datum(column, row, 0)));
                objects.read(&guarded(|| Ok(Datum::Object(members.collect())))?, *place, rows, &mut batch);
                let is_short =
                    |roles: &Columns| roles.is_contact() && rows.takes_contacts() && objects.conditions().is_empty();
                roles = objects.flat_columns(names.clone()).filter(is_short);
            }
        }
        Ok(Some(batch))
    }

    fn describe(&self) -> Option<String> {
        self.objects.fields().map(|_| self.objects.describe("Arrow"))
    }

    fn rows(&mut self) -> &mut RowReader {
        &mut self.rows
    }
}
