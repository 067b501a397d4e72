//! Rows as Arrow's columns, for Parquet and for Python.

use std::sync::Arc;

use arrow_array::builder::{
    BooleanBuilder, Float64Builder, Int64Builder, ListBuilder, StringBuilder, TimestampMicrosecondBuilder,
};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::SchemaRef;

use tiestream_core::record::{Cell, Table, Type};

pub fn arrow_schema(table: Table) -> SchemaRef {
    Builders::new(table).finish().schema()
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

pub(super) struct Builders(Vec<(&'static str, Builder)>);

impl Builders {
    pub fn new(table: Table) -> Builders {
        let builder = |kind| match kind {
            Type::Text | Type::Choice(_) | Type::Entries(_) => Builder::Text(StringBuilder::with_capacity(0, 0)),
            Type::Int => Builder::Int(Int64Builder::with_capacity(0)),
            Type::Float => Builder::Float(Float64Builder::with_capacity(0)),
            Type::Time => Builder::Time(TimestampMicrosecondBuilder::with_capacity(0).with_timezone("UTC")),
            Type::Bool => Builder::Bool(BooleanBuilder::with_capacity(0)),
            Type::Ints => Builder::Ints(ListBuilder::default()),
            Type::Texts => Builder::Texts(ListBuilder::default()),
        };
        Builders(table.columns().into_iter().map(|(name, kind)| (name, builder(kind))).collect())
    }

    #[inline]
    pub fn push<'a>(&mut self, cells: impl Iterator<Item = Cell<'a>>) {
        for ((_, column), cell) in self.0.iter_mut().zip(cells) {
            match (column, cell) {
                (Builder::Text(column), Cell::Text(text)) => column.append_value(text),
                (Builder::Int(column), Cell::Int(number)) => column.append_value(number as i64),
                (Builder::Float(column), Cell::Float(number)) if number.is_finite() => column.append_value(number),
                (Builder::Float(column), Cell::Weight(weight)) => column.append_value(weight.nearest_f64()),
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
        RecordBatch::try_from_iter_with_nullable(self.0.into_iter().map(|(name, builder)| (name, array(builder), true)))
            .expect("each row has a cell for each column")
    }
}
