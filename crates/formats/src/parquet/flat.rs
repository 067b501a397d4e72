//! Reading a column at a time, where all columns are plain numbers, timestamps or text.

use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{ByteArray, DataType};
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::statistics::Statistics;
use parquet::record::{Field, Row};
use parquet::schema::types::{ColumnDescriptor, TypePtr};

use crate::batch::MAX_ID;
use crate::columnar::PlainCells;
use crate::conditions::Condition;
use crate::datum::DeclaredTime;
use crate::detect::columns::{Columns, Role};
use crate::slice::Slice;
use crate::time::TimeParser;
use tiestream_core::Time;

/// Some rows of one column. A null has a default in its place.
enum Values {
    Int(Vec<i32>),
    Long(Vec<i64>),
    Double(Vec<f64>),
    Text(Vec<ByteArray>),
}

pub(super) struct FlatColumn {
    name: String,
    /// Among the file's columns.
    index: usize,
    stamps: Option<DeclaredTime>,
    /// Whether its numbers need not be read, in a row group that has no null among them.
    is_skipped: bool,
    reader: Option<ColumnReader>,
    values: Values,
    /// Zero for each null. It is empty if the column can have none.
    present: Vec<i16>,
}

pub(super) struct FlatRows {
    file: SerializedFileReader<Slice>,
    columns: Vec<FlatColumn>,
    next_group: usize,
    /// The rows of the current row group that are still to be read.
    left: usize,
}

fn values_for(column: &ColumnDescriptor, is_timestamp: bool) -> Option<Values> {
    let is_integer = matches!(column.converted_type(), ConvertedType::INT_32 | ConvertedType::INT_64)
        || (column.converted_type() == ConvertedType::NONE && column.logical_type_ref().is_none());
    let is_text =
        column.converted_type() == ConvertedType::UTF8 || column.logical_type_ref() == Some(&LogicalType::String);
    match column.physical_type() {
        _ if column.max_rep_level() > 0 || column.path().parts().len() > 1 => None,
        Physical::INT32 if is_integer => Some(Values::Int(Vec::new())),
        Physical::INT64 if is_integer || is_timestamp => Some(Values::Long(Vec::new())),
        Physical::DOUBLE => Some(Values::Double(Vec::new())),
        Physical::BYTE_ARRAY if is_text => Some(Values::Text(Vec::new())),
        _ => None,
    }
}

/// Reads exactly `count` rows. The library leaves nulls out of `values`, so they are put back.
fn fill<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    count: usize,
    present: &mut Vec<i16>,
    values: &mut Vec<T::T>,
) -> Result<()> {
    present.clear();
    values.clear();
    let (rows, ..) = reader.read_records(count, Some(present), None, values)?;
    if rows < count {
        return Err(ParquetError::EOF("a column is shorter than its row group".into()));
    }
    if values.len() < count {
        let mut given = std::mem::take(values).into_iter();
        values.extend(present.iter().map(|&level| if level > 0 { given.next() } else { None }.unwrap_or_default()));
    }
    Ok(())
}

impl FlatColumn {
    /// The columns of these fields, if all are flat.
    pub fn all(
        file: &SerializedFileReader<Slice>,
        fields: &[TypePtr],
        stamps: &[Option<DeclaredTime>],
    ) -> Option<Vec<FlatColumn>> {
        let leaves = file.metadata().file_metadata().schema_descr().columns();
        let column = |(field, &stamps): (&TypePtr, &Option<DeclaredTime>)| {
            let index = leaves.iter().position(|leaf| leaf.path().parts()[0] == field.name())?;
            let values = values_for(&leaves[index], stamps.is_some())?;
            Some(FlatColumn {
                name: field.name().into(),
                index,
                stamps,
                is_skipped: false,
                reader: None,
                values,
                present: Vec::new(),
            })
        };
        fields.iter().zip(stamps).map(column).collect()
    }

    fn read(&mut self, count: usize) -> Result<()> {
        let present = &mut self.present;
        match (&mut self.reader, &mut self.values) {
            (None, values) => {
                present.clear();
                *values = match values {
                    Values::Int(_) => Values::Int(vec![0; count]),
                    _ => Values::Long(vec![0; count]),
                };
                Ok(())
            }
            (Some(ColumnReader::Int32ColumnReader(reader)), Values::Int(values)) => {
                fill(reader, count, present, values)
            }
            (Some(ColumnReader::Int64ColumnReader(reader)), Values::Long(values)) => {
                fill(reader, count, present, values)
            }
            (Some(ColumnReader::DoubleColumnReader(reader)), Values::Double(values)) => {
                fill(reader, count, present, values)
            }
            (Some(ColumnReader::ByteArrayColumnReader(reader)), Values::Text(values)) => {
                fill(reader, count, present, values)
            }
            _ => Err(ParquetError::General("a column is not of the type that the schema says".into())),
        }
    }

    #[inline]
    fn is_null(&self, row: usize) -> bool {
        self.present.get(row) == Some(&0)
    }

    fn field(&self, row: usize) -> Result<Field> {
        Ok(match &self.values {
            _ if self.is_null(row) => Field::Null,
            Values::Int(values) => Field::Int(values[row]),
            Values::Long(values) => Field::Long(values[row]),
            Values::Double(values) => Field::Double(values[row]),
            Values::Text(values) => Field::Str(values[row].as_utf8()?.into()),
        })
    }
}

impl PlainCells for FlatColumn {
    #[inline(always)]
    fn id<'a>(&'a self, row: usize, digits: Option<&'a mut itoa::Buffer>) -> Option<&'a str> {
        match &self.values {
            _ if self.is_null(row) || self.stamps.is_some() => None,
            Values::Int(values) => Some(digits.map_or("0", |digits| digits.format(values[row]))),
            Values::Long(values) => Some(digits.map_or("0", |digits| digits.format(values[row]))),
            Values::Double(_) => None,
            Values::Text(values) => {
                str::from_utf8(values[row].data()).ok().filter(|id| id.is_ascii() && id.len() <= MAX_ID)
            }
        }
    }

    #[inline(always)]
    fn time(&self, row: usize, times: &TimeParser) -> Option<Time> {
        match (&self.values, self.stamps) {
            _ if self.is_null(row) => None,
            (Values::Long(values), Some(DeclaredTime::Instant(kind))) => times.of_timestamp(values[row], kind),
            (Values::Long(values), None) => times.of_count(values[row]),
            (Values::Int(values), _) => times.of_count(values[row].into()),
            _ => None,
        }
    }

    fn is_harmless(&self, row: usize) -> bool {
        match &self.values {
            Values::Int(values) => values[row] >= 0,
            Values::Long(values) => values[row] >= 0,
            Values::Double(values) => values[row].is_sign_positive(),
            Values::Text(_) => false,
        }
    }
}

impl FlatRows {
    pub fn new(file: SerializedFileReader<Slice>, columns: Vec<FlatColumn>) -> FlatRows {
        FlatRows { file, columns, next_group: 0, left: 0 }
    }

    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.columns.iter().map(|column| column.name.as_str())
    }

    /// From the next row group on, gives zeros for ids that are whole numbers, since any number would pass a check.
    pub fn skip_whole_ids(&mut self, roles: &Columns) {
        for (index, column) in self.columns.iter_mut().enumerate() {
            let is_id = [roles[Role::Src], roles[Role::Dst]].contains(&Some(index)) && roles[Role::Time] != Some(index);
            column.is_skipped = is_id && matches!(column.values, Values::Int(_) | Values::Long(_));
        }
    }

    /// Reads up to `most` rows in place of the last, and returns how many. Zero is the end.
    pub fn read(&mut self, most: usize) -> Result<usize> {
        while self.left == 0 && self.next_group < self.file.num_row_groups() {
            let group = self.file.get_row_group(self.next_group)?;
            for column in &mut self.columns {
                let nulls = group.metadata().column(column.index).statistics().and_then(Statistics::null_count_opt);
                let is_needed = !column.is_skipped || nulls != Some(0);
                column.reader = is_needed.then(|| group.get_column_reader(column.index)).transpose()?;
            }
            self.left = usize::try_from(group.metadata().num_rows())?;
            self.next_group += 1;
        }
        let count = self.left.min(most);
        for column in self.columns.iter_mut().filter(|_| count > 0) {
            column.read(count)?;
        }
        self.left -= count;
        Ok(count)
    }

    /// One of the rows that were just read, as the library's own reader of rows would give it.
    pub fn row(&self, row: usize) -> Result<Row> {
        let fields = self.columns.iter().map(|column| Ok((column.name.clone(), column.field(row)?)));
        Ok(Row::new(fields.collect::<Result<_>>()?))
    }

    /// The column that each condition tests, if each names one.
    pub fn tested(&self, conditions: &[Condition]) -> Option<Vec<usize>> {
        let column = |condition: &Condition| self.names().position(|name| name.eq_ignore_ascii_case(&condition.field));
        conditions.iter().map(column).collect()
    }

    /// Whether a row meets the conditions, unless that takes the long way to tell.
    #[inline(always)]
    pub fn meets(&self, row: usize, tested: &[usize], conditions: &[Condition]) -> Option<bool> {
        for (&column, condition) in tested.iter().zip(conditions) {
            if !condition.accepts_ascii(self.columns[column].id(row, Some(&mut itoa::Buffer::new()))?) {
                return Some(false);
            }
        }
        Some(true)
    }

    pub fn columns(&self) -> &[FlatColumn] {
        &self.columns
    }
}
