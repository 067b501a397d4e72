//! The short way for a message with a schema that is a plain contact: no tree of values, and no search for names.

use std::sync::Arc;

use super::schemas::Schema;
use crate::batch::{Batch, MAX_ID};
use crate::datum::Cell;
use crate::detect::columns::{Columns, Role};
use crate::text::TextDecoder;
use tiestream_core::Skip;

const MAX_FIELDS: usize = 32;

/// Where the roles and the tested fields are in one kind of message.
pub(super) struct ContactFields {
    schema: Arc<Schema>,
    message: usize,
    count: usize,
    columns: Columns,
    tested: Vec<usize>,
}

impl ContactFields {
    /// `None` until the long way has read such a message, and if it needs that way's care.
    pub fn of(schema: &Arc<Schema>, message: usize, decoder: &TextDecoder) -> Option<ContactFields> {
        decoder.rows.takes_contacts().then_some(())?;
        let names = schema.field_names(message).filter(|names| names.len() <= MAX_FIELDS)?;
        let columns = decoder.objects.flat_columns(names.iter().copied()).filter(|columns| columns.is_contact())?;
        let conditions = decoder.objects.conditions().iter();
        let tested = conditions.map(|condition| names.iter().position(|name| *name == condition.field));
        let tested = tested.collect::<Option<_>>()?;
        Some(ContactFields { schema: schema.clone(), message, count: names.len(), columns, tested })
    }

    #[inline]
    pub fn is_for(&self, schema: &Arc<Schema>, message: usize) -> bool {
        Arc::ptr_eq(&self.schema, schema) && self.message == message
    }

    /// Adds the message's contact, or counts it as left out. With `None` it has done nothing.
    #[inline]
    pub fn read(&self, bytes: &[u8], decoder: &TextDecoder, batch: &mut Batch) -> Option<()> {
        let TextDecoder { objects, rows, place, .. } = decoder;
        let mut cells = [Cell::Null; MAX_FIELDS];
        self.schema.decode_cells(self.message, bytes, &mut cells[..self.count])?;
        for (&at, condition) in self.tested.iter().zip(objects.conditions()) {
            if !condition.accepts_ascii(plain_text(cells[at], &mut itoa::Buffer::new())?) {
                batch.passed.add(Skip::Filtered);
                return Some(());
            }
        }
        let field = |role| Some(cells[self.columns[role]?]);
        let time = match field(Role::Time)? {
            Cell::Int(count) => rows.times.of_count(count)?,
            Cell::Time(count, kind) => rows.times.of_timestamp(count, kind)?,
            _ => return None,
        };
        let is_harmless = |weight| matches!(weight, Cell::Null | Cell::Int(0..) | Cell::Double(0.0..));
        let is_plain = rows.takes_contacts() && field(Role::Weight).is_none_or(is_harmless);
        let [one, other] = &mut [itoa::Buffer::new(); 2];
        let [src, dst] = [plain_text(field(Role::Src)?, one)?, plain_text(field(Role::Dst)?, other)?];
        (is_plain && rows.push_contact(src, dst, time, *place, batch)).then_some(())
    }
}

#[inline(always)]
fn plain_text<'a>(cell: Cell<'a>, digits: &'a mut itoa::Buffer) -> Option<&'a str> {
    match cell {
        Cell::Int(number) => Some(digits.format(number)),
        Cell::Ascii(text) if text.len() <= MAX_ID => str::from_utf8(text).ok(),
        _ => None,
    }
}
