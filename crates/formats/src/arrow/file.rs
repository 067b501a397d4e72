//! Arrow's files and streams on disk.
//!
//! The library takes the memory that a message says it needs, so the messages' sizes are checked first.

use std::io::{BufReader, Read};

use anyhow::{Result, anyhow};
use arrow_ipc::reader::{FileReader, StreamReader};

use super::{RecordBatches, guarded};
use crate::compression::check_expansion;
use crate::slice::Slice;

pub(crate) fn open_file(file: Slice, expansion: u64) -> Result<RecordBatches> {
    let is_stream = bytes(&file, 0, 1).is_some_and(|first| first == [0xff]);
    let size = if is_stream { size_of_stream(&file) } else { size_of_file(&file) };
    let size = size.ok_or_else(|| anyhow!("this Arrow file is damaged or cut short: export it again"))?;
    check_expansion(file.size, size, expansion)?;
    let file = BufReader::new(file);
    guarded(|| match is_stream {
        true => Ok(Box::new(StreamReader::try_new(file, None)?) as RecordBatches),
        false => Ok(Box::new(FileReader::try_new(file, None)?)),
    })
}

fn bytes(file: &Slice, from: u64, count: u64) -> Option<Vec<u8>> {
    let mut read = Vec::new();
    file.part(from, from.checked_add(count)?).read_to_end(&mut read).ok()?;
    Some(read).filter(|read| read.len() as u64 == count)
}

fn length(file: &Slice, from: u64) -> Option<u64> {
    Some(u32::from_le_bytes(bytes(file, from, 4)?.try_into().ok()?).into())
}

/// What all messages come to when unpacked.
fn size_of_stream(file: &Slice) -> Option<u64> {
    let mut total = 0u64;
    let mut at = 0;
    while at < file.size && length(file, at + 4)? > 0 {
        let (size, end) = measure_message(file, at, None)?;
        total = total.saturating_add(size);
        at = end;
    }
    Some(total)
}

fn size_of_file(file: &Slice) -> Option<u64> {
    let end = file.size.checked_sub(10)?;
    let footer_length = length(file, end)?;
    let footer = bytes(file, end.checked_sub(footer_length)?, footer_length)?;
    let footer = arrow_ipc::root_as_footer(&footer).ok()?;
    let mut total = 0u64;
    for block in footer.dictionaries().into_iter().chain(footer.recordBatches()).flatten() {
        let [start, head, body] =
            [block.offset(), block.metaDataLength().into(), block.bodyLength()].map(u64::try_from);
        let body_start = start.ok()?.checked_add(head.ok()?)?;
        (body_start.checked_add(body.ok()?)? <= file.size).then_some(())?;
        total = total.saturating_add(measure_message(file, start.ok()?, Some(body_start))?.0);
    }
    Some(total)
}

/// The unpacked size of the message at `start`, and where it ends.
fn measure_message(file: &Slice, start: u64, body_start: Option<u64>) -> Option<(u64, u64)> {
    // Old writers leave out the mark before the length.
    let start = start + if length(file, start)? == u64::from(u32::MAX) { 4 } else { 0 };
    let head = bytes(file, start + 4, length(file, start)?)?;
    let message = arrow_ipc::root_as_message(&head).ok()?;
    let body_start = body_start.unwrap_or(start + 4 + head.len() as u64);
    let mut size = u64::try_from(message.bodyLength()).ok()?;
    let end = body_start.checked_add(size).filter(|&end| end <= file.size)?;
    let Some(batch) = message.header_as_record_batch().or_else(|| message.header_as_dictionary_batch()?.data()) else {
        return Some((size, end));
    };
    for buffer in
        batch.buffers().into_iter().flatten().filter(|buffer| batch.compression().is_some() && buffer.length() > 0)
    {
        let stated = bytes(file, body_start.checked_add_signed(buffer.offset())?, 8)?;
        size = size.saturating_add(i64::from_le_bytes(stated.try_into().ok()?).max(0) as u64);
    }
    // Rows of nulls take no bytes, but they take time.
    Some((size.max(u64::try_from(batch.length()).ok()?), end))
}
