//! One table in one file.

use std::fs::File;
use std::io::Write;

use anyhow::Result;
#[cfg(feature = "arrow")]
use parquet::{arrow::ArrowWriter, basic::Compression, file::properties::WriterProperties};

use super::{Chunk, csv_header};
use crate::encoder::OutputFormat;
use tiestream_core::record::Table;

/// A row group is held in memory until it has this many rows.
#[cfg(feature = "arrow")]
const ROW_GROUP: usize = 1 << 18;

pub enum TableWriter {
    Text(File),
    #[cfg(feature = "arrow")]
    Parquet(Box<ArrowWriter<File>>),
}

impl TableWriter {
    pub fn new(table: Table, format: OutputFormat, mut file: File) -> Result<TableWriter> {
        #[cfg(feature = "arrow")]
        if format == OutputFormat::Parquet {
            let properties = WriterProperties::builder()
                .set_compression(Compression::SNAPPY)
                .set_max_row_group_row_count(Some(ROW_GROUP));
            return Ok(TableWriter::Parquet(
                ArrowWriter::try_new(file, super::arrow_schema(table), Some(properties.build()))?.into(),
            ));
        }
        if format == OutputFormat::Csv {
            file.write_all(csv_header(table).as_bytes())?;
        }
        Ok(TableWriter::Text(file))
    }

    pub fn write(&mut self, chunk: &Chunk) -> Result<()> {
        match (self, chunk) {
            (TableWriter::Text(file), Chunk::Text(bytes)) => Ok(file.write_all(bytes)?),
            #[cfg(feature = "arrow")]
            (TableWriter::Parquet(writer), Chunk::Arrow(rows)) => Ok(writer.write(rows)?),
            #[cfg(feature = "arrow")]
            _ => anyhow::bail!("a table's rows are not in its format; please report this bug"),
        }
    }

    /// Completes the file.
    pub fn finish(self) -> Result<()> {
        match self {
            TableWriter::Text(_) => Ok(()),
            #[cfg(feature = "arrow")]
            TableWriter::Parquet(writer) => Ok(writer.into_inner().map(drop)?),
        }
    }
}
