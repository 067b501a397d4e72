//! Rows as Arrow's columns, for Parquet and for Python.

use std::sync::{Arc, LazyLock};

use arrow_array::builder::{
    BooleanBuilder, Float64Builder, Int64Builder, ListBuilder, StringBuilder, TimestampMicrosecondBuilder,
};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};
use strum::VariantArray;

use super::{Cell, ColumnType, Table};

impl Table {
    pub fn schema(self) -> SchemaRef {
        static SCHEMAS: LazyLock<Vec<SchemaRef>> = LazyLock::new(|| {
            let field = |(name, kind)| Field::new(name, data_type(kind), true);
            Table::VARIANTS
                .iter()
                .map(|table| Arc::new(Schema::new(table.columns().map(field).collect::<Vec<_>>())))
                .collect()
        });
        SCHEMAS[self as usize].clone()
    }
}

fn data_type(kind: ColumnType) -> DataType {
    match kind {
        ColumnType::Text => DataType::Utf8,
        ColumnType::Int => DataType::Int64,
        ColumnType::Float => DataType::Float64,
        ColumnType::Time => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        ColumnType::Bool => DataType::Boolean,
        ColumnType::Ints => DataType::new_list(DataType::Int64, true),
        ColumnType::Texts => DataType::new_list(DataType::Utf8, true),
    }
}

enum Builder {
    Text(StringBuilder),
    Int(Int64Builder),
    Float(Float64Builder),
    Time(TimestampMicrosecondBuilder),
    Bool(BooleanBuilder),
    Ints(ListBuilder<Int64Builder>),
    Texts(ListBuilder<StringBuilder>),
}

pub(super) struct Builders(Table, Vec<Builder>);

impl Builders {
    pub fn new(table: Table) -> Builders {
        let builder = |(_, kind)| match kind {
            ColumnType::Text => Builder::Text(StringBuilder::with_capacity(0, 0)),
            ColumnType::Int => Builder::Int(Int64Builder::with_capacity(0)),
            ColumnType::Float => Builder::Float(Float64Builder::with_capacity(0)),
            ColumnType::Time => Builder::Time(TimestampMicrosecondBuilder::with_capacity(0).with_timezone("UTC")),
            ColumnType::Bool => Builder::Bool(BooleanBuilder::with_capacity(0)),
            ColumnType::Ints => Builder::Ints(ListBuilder::default()),
            ColumnType::Texts => Builder::Texts(ListBuilder::default()),
        };
        Builders(table, table.columns().map(builder).collect())
    }

    #[inline]
    pub fn push<'a>(&mut self, cells: impl Iterator<Item = &'a Cell<'a>>) {
        for (column, &cell) in self.1.iter_mut().zip(cells) {
            match (column, cell) {
                (Builder::Text(column), Cell::Text(text)) => column.append_value(text),
                (Builder::Int(column), Cell::Int(number)) => column.append_value(number as i64),
                (Builder::Float(column), Cell::Float(number)) => column.append_value(number),
                (Builder::Time(column), Cell::Time(time)) => column.append_value(time.as_micros()),
                (Builder::Bool(column), Cell::Bool(switch)) => column.append_value(switch),
                (Builder::Ints(column), Cell::Ints(list)) => {
                    column.append_value(list.iter().map(|&it| Some(it.into())))
                }
                (Builder::Texts(column), Cell::Texts(list)) => column.append_value(list.iter().map(Some)),
                (Builder::Text(column), _) => column.append_null(),
                (Builder::Int(column), _) => column.append_null(),
                (Builder::Float(column), _) => column.append_null(),
                (Builder::Time(column), _) => column.append_null(),
                (Builder::Bool(column), _) => column.append_null(),
                (Builder::Ints(column), _) => column.append_null(),
                (Builder::Texts(column), _) => column.append_null(),
            }
        }
    }

    pub fn finish(self) -> RecordBatch {
        let array = |builder| -> ArrayRef {
            match builder {
                Builder::Text(mut column) => Arc::new(column.finish()),
                Builder::Int(mut column) => Arc::new(column.finish()),
                Builder::Float(mut column) => Arc::new(column.finish()),
                Builder::Time(mut column) => Arc::new(column.finish()),
                Builder::Bool(mut column) => Arc::new(column.finish()),
                Builder::Ints(mut column) => Arc::new(column.finish()),
                Builder::Texts(mut column) => Arc::new(column.finish()),
            }
        };
        RecordBatch::try_new(self.0.schema(), self.1.into_iter().map(array).collect())
            .expect("each row has a cell for each column")
    }
}
