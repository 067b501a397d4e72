//! Avro's container files: a header with the schema, and then blocks of records, which may be compressed.

use std::io::{BufRead, BufReader, Read};

use anyhow::{Result, anyhow, bail, ensure};

use super::{AvroSchema, bad_text};
use crate::DecodeOptions;
use crate::batch::{Batch, Place};
use crate::compression::{check_expansion, unpack};
use crate::datum::zigzag;
use crate::fields::Value;
use crate::objects::ObjectReader;
use crate::reader::EventReader;
use crate::row::RowReader;
use tiestream_core::quoted;

/// A block is held whole. Writers make them about a thousandth of this.
const MAX_BLOCK: u64 = 256 << 20;
const DAMAGED: &str = "this Avro file is damaged or cut short: export it again";

type Input = BufReader<Box<dyn Read + Send>>;

pub(crate) struct ContainerReader {
    input: Input,
    schema: AvroSchema,
    codec: Vec<u8>,
    /// What ends every block.
    marker: Vec<u8>,
    block: Vec<u8>,
    /// How much of the block is still to be read: bytes at its end, and records.
    left: (usize, u64),
    /// The bytes of all blocks so far, before and after unpacking.
    sizes: (u64, u64),
    expansion: u64,
    objects: ObjectReader,
    rows: RowReader,
    place: Place,
}

fn long(input: &mut Input) -> Result<i64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = bytes(input, 1)?[0];
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok(zigzag(number));
        }
    }
    bail!(DAMAGED)
}

fn bytes(input: &mut Input, count: i64) -> Result<Vec<u8>> {
    let read = bounded(input.take(count as u64))?;
    ensure!(read.len() as i64 == count, DAMAGED);
    Ok(read)
}

fn counted_bytes(input: &mut Input) -> Result<Vec<u8>> {
    long(input).and_then(|count| bytes(input, count))
}

fn bounded(input: impl Read) -> Result<Vec<u8>> {
    let mut read = Vec::new();
    input.take(MAX_BLOCK + 1).read_to_end(&mut read)?;
    ensure!(read.len() as u64 <= MAX_BLOCK, "a block of this Avro file is over 256 MiB: write it with smaller blocks");
    Ok(read)
}

impl ContainerReader {
    pub fn new(
        input: Box<dyn Read + Send>,
        options: &DecodeOptions,
        source: u32,
        expansion: u64,
    ) -> Result<ContainerReader> {
        let mut input = BufReader::new(input);
        bytes(&mut input, 4)?;
        let mut schema = Vec::new();
        let mut codec = b"null".to_vec();
        while let Some(count) = Some(long(&mut input)?).filter(|&count| count != 0) {
            if count < 0 {
                long(&mut input)?;
            }
            for _ in 0..count.unsigned_abs() {
                match (&counted_bytes(&mut input)?[..], counted_bytes(&mut input)?) {
                    (b"avro.schema", value) => schema = value,
                    (b"avro.codec", value) => codec = value,
                    _ => {}
                }
            }
        }
        let schema = AvroSchema::parse(&String::from_utf8_lossy(&schema), &[]).map_err(|cause| {
            anyhow!("the schema of this Avro file cannot be read ({}): export it again", quoted(&cause))
        })?;
        let objects = ObjectReader::new(options.names_among(&schema.field_names().unwrap_or_default()), options);
        Ok(ContainerReader {
            marker: bytes(&mut input, 16)?,
            input,
            schema,
            codec,
            block: Vec::new(),
            left: (0, 0),
            sizes: (0, 0),
            expansion,
            objects,
            rows: RowReader::new(options),
            place: Place { source, position: 0 },
        })
    }

    fn next_block(&mut self) -> Result<()> {
        let count = long(&mut self.input)?;
        let packed = counted_bytes(&mut self.input)?;
        ensure!(self.left.0 == 0 && bytes(&mut self.input, 16)? == self.marker, DAMAGED);
        self.sizes.0 += packed.len() as u64;
        self.block = match &self.codec[..] {
            b"null" => packed,
            b"deflate" => bounded(flate2::read::DeflateDecoder::new(&packed[..]))?,
            b"zstandard" | b"bzip2" | b"xz" => bounded(unpack(std::io::Cursor::new(packed), self.expansion)?)?,
            b"snappy" => {
                let (packed, sum) = packed.split_last_chunk().ok_or(anyhow!(DAMAGED))?;
                ensure!(snap::raw::decompress_len(packed).is_ok_and(|size| size as u64 <= MAX_BLOCK), DAMAGED);
                let block = snap::raw::Decoder::new().decompress_vec(packed).ok();
                block.filter(|block| crc32fast::hash(block) == u32::from_be_bytes(*sum)).ok_or(anyhow!(DAMAGED))?
            }
            other => {
                bail!("Avro's codec {} cannot be read: write it with deflate", quoted(&String::from_utf8_lossy(other)))
            }
        };
        self.sizes.1 += self.block.len() as u64;
        check_expansion(self.sizes.0, self.sizes.1, self.expansion)?;
        // An event takes at least a byte.
        ensure!((0..=self.block.len() as i64).contains(&count), DAMAGED);
        self.left = (self.block.len(), count as u64);
        Ok(())
    }
}

impl EventReader for ContainerReader {
    fn read_batch(&mut self) -> Result<Option<Batch>> {
        while self.left.1 == 0 {
            if self.input.fill_buf()?.is_empty() {
                ensure!(self.left.0 == 0, DAMAGED);
                return Ok(None);
            }
            self.next_block()?;
        }
        let mut batch = Batch::default();
        while self.left.1 > 0 && batch.bytes() < 1 << 18 && batch.rejects.len() < 256 {
            let mut decoder = self.schema.decoder(&self.block[self.block.len() - self.left.0..]);
            self.place.position += 1;
            let position = self.place.position;
            let record =
                decoder.value(self.schema.root, 0).map_err(|fault| anyhow!("record {position}: {}", fault.cause))?;
            self.left = (decoder.bytes.len(), self.left.1 - 1);
            if decoder.has_bad_text {
                batch.reject(self.place, bad_text(), record.source().as_bytes());
            } else {
                self.objects.read(&record, self.place, &mut self.rows, &mut batch);
            }
        }
        Ok(Some(batch))
    }

    fn describe(&self) -> Option<String> {
        self.objects.fields().map(|_| self.objects.describe("Avro"))
    }

    fn rows(&mut self) -> &mut RowReader {
        &mut self.rows
    }
}
