//! Decoding the messages of a log, each of which is complete in itself.
//!
//! For each message, `MessageDecoder::decode`:
//! 1. passes over a tombstone, and over a message whose `metadata` fails a condition;
//! 2. takes from the metadata the roles that `--columns` gives to it;
//! 3. reads the value by its schema, which `schemas` finds, or else as text.

mod contacts;
mod metadata;
mod schemas;
#[cfg(test)]
mod tests;

pub use metadata::Message;
pub use schemas::{RegisteredSchema, Registry, Schema, SchemaId, Subject};

use std::borrow::Cow;
use std::sync::Arc;

use anyhow::Result;
use strum::VariantArray;

use super::batch::{Batch, Blame, Fault, Place};
use super::conditions::Condition;
use super::detect::columns::{ColumnSpec, Role};
use super::jq::VARIABLES;
use super::json::object_length;
use super::text::{Dialect, Framing, TextDecoder, opens_json, too_long};
use super::time::calendar::DateOrder;
use super::warnings::{Doubt, DoubtKind};
use super::{DecodeOptions, Format, MAX_RECORD, Privacy, TimeNeed};
use contacts::ContactFields;
use metadata::{Framed, Part};
use schemas::Schemas;
use tiestream_core::Skip;

pub struct MessageDecoder {
    decoder: TextDecoder,
    schemas: Option<Schemas>,
    /// The roles and the conditions that name metadata.
    supplies: Vec<(Role, Part)>,
    conditions: Vec<(Condition, Part)>,
    /// Which of the variables of `--jq` its program names.
    variables: [bool; 4],
    /// The language of the last message, if that had a schema and was not JSON.
    language: Option<&'static str>,
    /// Those of the last such message, if it was a plain contact.
    contact_fields: Option<ContactFields>,
    /// What `learned` last returned for.
    reported: (Dialect, Option<DateOrder>, bool),
}

/// Why a message gives no event.
enum Refusal {
    /// It is at fault itself.
    Fault(Fault),
    /// The reading cannot go on.
    Error(anyhow::Error),
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Refusal {
        Refusal::Fault(fault)
    }
}

impl MessageDecoder {
    /// `learned` is what an earlier decoder of the same log returned, or null.
    pub fn new(
        options: &DecodeOptions,
        learned: &serde_json::Value,
        registry: Option<Box<dyn Registry>>,
    ) -> MessageDecoder {
        let mut options = options.clone();
        let mut supplies = Vec::new();
        if let Some(ColumnSpec::Names(names)) = &options.columns {
            supplies
                .extend(Role::VARIANTS.iter().filter_map(|&role| Some((role, Part::named(names[role].as_ref()?)?))));
        }
        for (role, _) in &supplies {
            options.supplied[*role] = true;
        }
        // A message's own time stands in for a missing one anyway. Many logs have a field of that name.
        supplies.retain(|supply| *supply != (Role::Time, Part::Timestamp));
        let mut conditions = Vec::new();
        options.conditions.retain(|condition| {
            let part = Part::named(&condition.field).filter(|part| *part != Part::Timestamp);
            conditions.extend(part.clone().map(|part| (condition.clone(), part)));
            part.is_none()
        });
        let variables =
            VARIABLES.map(|name| options.program.as_ref().is_some_and(|program| program.text.contains(name)));
        let options = &options;
        // The message's own timestamp stands in for a missing time.
        let mut decoder = TextDecoder::new(
            &DecodeOptions { time: TimeNeed::Stamped, ..options.clone() },
            Place::default(),
            Framing::Message,
        );
        let stored: Option<(Dialect, Option<DateOrder>)> =
            serde_json::from_value(learned.clone()).unwrap_or_else(|_| {
                let warning =
                    "what an earlier run found out about the messages cannot be read, so they are detected anew";
                decoder.rows.warnings.add(Doubt::new(DoubtKind::StoredDialect, warning.into()));
                None
            });
        let (dialect, order) = stored.unwrap_or_default();
        let fits_flags = match &dialect {
            // The header is not read again, so the stored layout is kept unless `--columns` gives positions.
            Dialect::Delimited(layout) => {
                options.format.is_none_or(|format| format != Format::Json)
                    && options.delimiter.is_none_or(|delimiter| delimiter == layout.delimiter)
                    && !matches!(options.columns, Some(ColumnSpec::Positions(_)))
            }
            _ => may_be_json(options) && options.delimiter.is_none(),
        };
        if fits_flags {
            decoder.adopt(dialect, &[]);
        }
        decoder.rows.times.order = options.times.order.or(order);
        let reported = (decoder.dialect.clone(), decoder.rows.times.order, false);
        MessageDecoder {
            decoder,
            schemas: registry.map(Schemas::new),
            supplies,
            conditions,
            variables,
            language: None,
            contact_fields: None,
            reported,
        }
    }

    pub fn privacy(&self) -> &Privacy {
        &self.decoder.options.privacy
    }

    pub fn needs_headers(&self) -> bool {
        self.schemas.is_some() || self.variables[1] || self.parts().any(|part| matches!(part, Part::Header(_)))
    }

    fn parts(&self) -> impl Iterator<Item = &Part> {
        self.supplies.iter().map(|(_, part)| part).chain(self.conditions.iter().map(|(_, part)| part))
    }

    /// Detects the columns of delimited text from several messages together, which says more than one would.
    pub fn detect_layout<'a>(&mut self, payloads: impl Iterator<Item = &'a [u8]>) {
        if self.decoder.dialect == Dialect::Unknown && self.language.is_none() && self.decoder.options.schema.is_none()
        {
            let texts =
                payloads.filter(|payload| payload.len() < 1 << 16).filter_map(|payload| self.text(payload).ok());
            let sample = texts.map(|(text, _)| text).collect::<Vec<_>>().join("\n");
            if self.decoder.decode(&sample, true, &mut Batch::default()).is_err() {
                self.decoder.dialect = Dialect::Unknown;
            }
        }
    }

    /// Returns whether its value was decoded. An error is never the message's own fault, so it must not be skipped.
    #[inline]
    pub fn decode(&mut self, message: &Message, place: Place, batch: &mut Batch) -> Result<bool> {
        self.decoder.place = place;
        let firsts = [batch.rows.len(), batch.rejects.len()];
        let is_decoded = match self.decode_or_refuse(message, batch) {
            Ok(is_decoded) => is_decoded,
            Err(Refusal::Fault(fault)) => {
                batch.reject(place, fault, message.value.unwrap_or_default());
                false
            }
            Err(Refusal::Error(error)) => return Err(error),
        };
        self.decoder.options.privacy.apply(batch, firsts)?;
        Ok(is_decoded)
    }

    #[inline]
    fn decode_or_refuse(&mut self, message: &Message, batch: &mut Batch) -> Result<bool, Refusal> {
        let Some(value) = message.value else {
            batch.passed.add(Skip::Tombstone);
            return Ok(false);
        };
        let has_metadata = self.supplies.len() + self.conditions.len() > 0 || self.variables.contains(&true);
        if has_metadata && !self.take_metadata(message)? {
            batch.passed.add(Skip::Filtered);
            return Ok(false);
        }
        if value.len() > MAX_RECORD {
            return Err(too_long().into());
        }
        let framed = self
            .schemas
            .as_mut()
            .and_then(|schemas| Some((schemas, Framed::of(value, message.header("__value_schema_id"))?)));
        let decoded = match (framed, &self.decoder.options.schema) {
            (Some((schemas, Framed { id, body, indexes })), _) => {
                let schema =
                    schemas.get(id, Subject { topic: message.topic, is_key: false }).map_err(Refusal::Error)??;
                self.decode_by(&schema, body, indexes, batch)
            }
            (None, Some(schema)) => self.decode_by(&Arc::clone(schema), value, None, batch).map_err(|refusal| {
                match (refusal, Framed::of(value, None)) {
                    (Refusal::Fault(_), Some(framed)) => needs_registry(framed.id).into(),
                    (refusal, _) => refusal,
                }
            }),
            (None, None) => self.decode_text(value, batch),
        };
        decoded.map(|()| true)
    }

    /// Hands on what the roles and the program want of a message's metadata. Returns false if that fails a condition.
    fn take_metadata(&mut self, message: &Message) -> Result<bool, Refusal> {
        let passes = |conditions: &[(Condition, Part)], of_key: bool, key: &str| {
            let mut conditions = conditions.iter().filter(|(_, part)| matches!(part, Part::Key(_)) == of_key);
            conditions.all(|(condition, part)| condition.accepts(&part.text(message, key).unwrap_or_default()))
        };
        // The key of a message that is not wanted may be anything.
        if !passes(&self.conditions, false, "") {
            return Ok(false);
        }
        let mut key = String::new();
        if self.variables[0] || self.parts().any(|part| matches!(part, Part::Key(_))) {
            key = message.key_json(self.schemas.as_mut()).map_err(Refusal::Error)??;
        }
        if !passes(&self.conditions, true, &key) {
            return Ok(false);
        }
        for (role, part) in &self.supplies {
            self.decoder.rows.supply(*role, &part.text(message, &key)?, self.decoder.place);
        }
        let [_, headers, topic, time] = self.variables;
        self.decoder.objects.variables = [
            key,
            if headers { message.headers_json() } else { String::new() },
            if topic { serde_json::Value::from(message.topic).to_string() } else { String::new() },
            message.time.filter(|_| time).map(|time| format!("\"{time}\"")).unwrap_or_default(),
        ];
        Ok(true)
    }

    #[inline]
    fn decode_by(
        &mut self,
        schema: &Arc<Schema>,
        bytes: &[u8],
        indexes: Option<&[u8]>,
        batch: &mut Batch,
    ) -> Result<(), Refusal> {
        let (message, bytes) = schema.locate(bytes, indexes)?;
        if !self.contact_fields.as_ref().is_some_and(|fields| fields.is_for(schema, message)) {
            self.contact_fields = ContactFields::of(schema, message, &self.decoder);
        }
        if self.contact_fields.as_ref().and_then(|fields| fields.read(bytes, &self.decoder, batch)).is_some() {
            self.language = Some(schema.language());
            return Ok(());
        }
        let Some(datum) = schema.decode(message, bytes)? else { return self.decode_text(bytes, batch) };
        let TextDecoder { objects, place, rows, .. } = &mut self.decoder;
        rows.note_any_text();
        rows.lossy = false;
        objects.read(&datum, *place, rows, batch);
        self.language = Some(schema.language());
        Ok(())
    }

    #[inline]
    fn decode_text(&mut self, payload: &[u8], batch: &mut Batch) -> Result<(), Refusal> {
        // Most messages are plain JSON, spelled like the last.
        if self.decoder.dialect == Dialect::JsonLines
            && self.decoder.options.encoding.is_none()
            && str::from_utf8(payload).is_ok_and(|json| self.decoder.read_by_template(json, batch))
        {
            return Ok(());
        }
        let (text, lossy) = self.text(payload)?;
        let decoder = &mut self.decoder;
        let text = text.trim_matches(['\r', '\n', ' ', '\u{feff}']);
        let rejects = batch.rejects.len();
        decoder.rows.lossy = lossy;
        if opens_json(text) && may_be_json(&decoder.options) {
            decoder.rows.note_text(text);
            if !text.contains('\n') || object_length(text) == Some(text.len()) {
                decoder.read_json(text, batch);
            } else {
                decoder.json_lines(text, true, batch);
            }
            if batch.rejects.len() == rejects && decoder.dialect.is_doubtful() {
                decoder.dialect = Dialect::JsonLines;
            }
        } else {
            let decoded = decoder.decode(text, true, batch);
            decoded.map_err(|error| Refusal::Error(decoder.options.privacy.mask_error(error.into())))?;
        }
        if let ([reject], true) = (&mut batch.rejects[rejects..], lossy) {
            reject.input = payload.iter().copied().take(reject.input.len()).collect();
        }
        Ok(())
    }

    /// The text of a payload, and whether bytes had to be replaced.
    #[inline]
    fn text<'a>(&self, payload: &'a [u8]) -> Result<(Cow<'a, str>, bool), Fault> {
        let payload = match payload {
            [] => return Err(Fault::malformed("the message is empty: send an event in each")),
            // A schema registry puts a zero and the schema's id first.
            [0, _, _, _, _, json @ ..]
                if json.starts_with(b"{\"")
                    || json.starts_with(b"{\n")
                    || json.starts_with(b"[{")
                    || json.starts_with(b"{ ") =>
            {
                json
            }
            _ if let Some(framed) = Framed::of(payload, None) => return Err(needs_registry(framed.id)),
            [b'O', b'b', b'j', 1, ..] => {
                return Err(Fault::malformed("this is a whole Avro file: send each record as a message"));
            }
            text => text,
        };
        let DecodeOptions { encoding, delimiter, .. } = self.decoder.options;
        let (text, _, lossy) = encoding.unwrap_or(encoding_rs::UTF_8).decode(payload);
        // Lengths and field numbers are control characters, and long numbers are not UTF-8.
        let is_control = |byte: u8| (byte < b' ') & !matches!(byte, b'\t' | b'\n' | b'\r') & (Some(byte) != delimiter);
        let has_control = text.trim_start_matches('\u{1e}').bytes().fold(false, |found, byte| found | is_control(byte));
        if has_control || (lossy && self.decoder.dialect.is_doubtful() && !opens_json(&text)) {
            return Err(Fault::malformed(
                "this is binary, or text in another encoding: for Avro or Protobuf pass --schema or --schema-registry, \
                 and for text --encoding",
            ));
        }
        Ok((text, lossy))
    }

    /// What has been detected, if that has changed since the last call. It is stored, so a field of these types may be
    /// added with a default, but none may be renamed, removed or reordered.
    pub fn learned(&mut self) -> Option<serde_json::Value> {
        let order = self.decoder.rows.times.order;
        let has_schema = self.language.is_some();
        if self.reported.0 == self.decoder.dialect && (self.reported.1, self.reported.2) == (order, has_schema) {
            return None;
        }
        self.reported = (self.decoder.dialect.clone(), order, has_schema);
        serde_json::to_value((&self.decoder.dialect, order)).ok()
    }

    pub fn describe(&self) -> Option<String> {
        match self.language {
            Some(language) => Some(self.decoder.objects.describe(language)),
            None => self.decoder.describe(),
        }
    }

    /// The doubts that are new. `batch` is what has been decoded since the last call.
    fn take_doubts(&mut self, batch: &Batch) -> Vec<Doubt> {
        let mut doubts = self.decoder.rows.take_doubts(Some(batch));
        for mut doubt in self.conditions.iter().filter_map(|(condition, _)| condition.take_doubt()) {
            self.decoder.options.privacy.mask_doubt(&mut doubt);
            doubts.push(doubt);
        }
        doubts
    }

    /// Logs the doubts that are new. `name` is that of the partition that the batch is from.
    pub fn tell_doubts(&mut self, batch: &Batch, name: impl Fn() -> String) {
        for doubt in self.take_doubts(batch) {
            self.decoder.options.told.tell(&doubt, &name(), "offset");
        }
    }
}

fn may_be_json(options: &DecodeOptions) -> bool {
    options.format.is_none_or(|format| format == Format::Json)
}

fn needs_registry(id: SchemaId) -> Fault {
    Fault::malformed(format!("this is Avro or Protobuf with schema {id} of a registry: pass --schema-registry URL"))
        .blaming(Blame::RowOrRegistry(id))
}
