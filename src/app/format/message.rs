//! Decoding the messages of a log, each of which is complete in itself.

use std::borrow::Cow;

use super::detect::columns::ColumnSpec;
use super::text::{Dialect, Framing, TextDecoder, opens_json, too_long};
use crate::app::format::batch::{Batch, Fault, Place};
use crate::app::format::json::object_length;
use crate::app::format::time::calendar::DateOrder;
use crate::app::format::{DecodeOptions, Format, MAX_RECORD, TimeNeed, Undecidable};

pub(crate) struct MessageDecoder {
    decoder: TextDecoder,
    /// What `learned` last returned.
    reported: (Dialect, Option<DateOrder>),
}

impl MessageDecoder {
    /// `learned` is what an earlier decoder of the same log returned, or null.
    pub fn new(options: &DecodeOptions, learned: &serde_json::Value) -> MessageDecoder {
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
                decoder.rows.warnings.pending.push((0, warning.into()));
                None
            });
        let (dialect, order) = stored.unwrap_or_default();
        let fits_flags = match &dialect {
            // The header is not read again, so the stored layout is kept unless `--columns` gives positions.
            Dialect::Delimited(layout) => {
                options.format.is_none_or(|format| format == Format::Delimited)
                    && options.delimiter.is_none_or(|delimiter| delimiter == layout.delimiter)
                    && !matches!(options.columns, Some(ColumnSpec::Positions(_)))
            }
            _ => may_be_json(options) && options.delimiter.is_none(),
        };
        if fits_flags {
            decoder.adopt(dialect);
        }
        decoder.rows.times.order = options.times.order.or(order);
        MessageDecoder { reported: (decoder.dialect.clone(), decoder.rows.times.order), decoder }
    }

    /// Detects the columns of delimited text from several messages together, which says more than one would.
    pub fn detect_layout<'a>(&mut self, payloads: impl Iterator<Item = &'a [u8]>) {
        if self.decoder.dialect == Dialect::Unknown {
            let texts =
                payloads.filter(|payload| payload.len() < 1 << 16).filter_map(|payload| self.text(payload).ok());
            let sample = texts.map(|(text, _)| text).collect::<Vec<_>>().join("\n");
            if self.decoder.decode(&sample, true, &mut Batch::default()).is_err() {
                self.decoder.dialect = Dialect::Unknown;
            }
        }
    }

    #[inline]
    pub fn decode(&mut self, payload: Option<&[u8]>, place: Place, batch: &mut Batch) -> Result<(), Undecidable> {
        let empty = || Fault::malformed("the message is empty: send an event in each");
        let (text, lossy) = match payload
            .filter(|payload| !payload.is_empty())
            .ok_or_else(empty)
            .and_then(|payload| self.text(payload))
        {
            Ok(text) => text,
            Err(fault) => {
                batch.reject(place, fault, payload.unwrap_or_default());
                return Ok(());
            }
        };
        let decoder = &mut self.decoder;
        let text = text.trim_matches(['\r', '\n', ' ', '\u{feff}']);
        let rejects = batch.rejects.len();
        decoder.place = place;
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
            decoder.decode(text, true, batch)?;
        }
        if let ([reject], true) = (&mut batch.rejects[rejects..], lossy) {
            reject.input = payload.unwrap_or_default().iter().copied().take(reject.input.len()).collect();
        }
        Ok(())
    }

    /// The text of a payload, and whether bytes had to be replaced.
    #[inline]
    fn text<'a>(&self, payload: &'a [u8]) -> Result<(Cow<'a, str>, bool), Fault> {
        let payload = match payload {
            _ if payload.len() > MAX_RECORD => return Err(too_long()),
            // A schema registry puts a zero and the schema's id first.
            [0, _, _, _, _, json @ ..]
                if json.starts_with(b"{\"")
                    || json.starts_with(b"{\n")
                    || json.starts_with(b"[{")
                    || json.starts_with(b"{ ") =>
            {
                json
            }
            [0, a, b, c, d, ..] => {
                let schema = u32::from_be_bytes([*a, *b, *c, *d]);
                return Err(Fault::malformed(format!(
                    "this is Avro or Protobuf (registry schema {schema}), which is not read: send JSON"
                )));
            }
            [b'O', b'b', b'j', 1, ..] => return Err(Fault::malformed("this is Avro, which is not read: send JSON")),
            text => text,
        };
        let (text, _, lossy) = self.decoder.options.encoding.unwrap_or(encoding_rs::UTF_8).decode(payload);
        if text.bytes().fold(false, |found, byte| found | (byte < b'\t')) {
            return Err(Fault::malformed("this is binary, perhaps Avro or Protobuf, which is not read: send JSON"));
        }
        Ok((text, lossy))
    }

    /// What has been detected, if that has changed since the last call. It is stored, so a field of these types may be
    /// added with a default, but none may be renamed, removed or reordered.
    pub fn learned(&mut self) -> Option<serde_json::Value> {
        let order = self.decoder.rows.times.order;
        if self.reported.0 == self.decoder.dialect && self.reported.1 == order {
            return None;
        }
        self.reported = (self.decoder.dialect.clone(), order);
        serde_json::to_value(&self.reported).ok()
    }

    pub fn describe(&self) -> Option<String> {
        self.decoder.describe()
    }

    pub fn take_warnings(&mut self) -> Vec<(u64, String)> {
        std::mem::take(&mut self.decoder.rows.warnings.pending)
    }
}

fn may_be_json(options: &DecodeOptions) -> bool {
    options.format.is_none_or(|format| format == Format::Json)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// Every later release must pass this.
    #[test]
    fn what_format_1_stores_is_understood() {
        let options = DecodeOptions { weighted: true, ..DecodeOptions::default() };
        let layout = json!({"delimiter": 59, "columns": [6, 5, 4, 3, 2, 1, 0], "width": 7, "header": ["from", "to"],
            "decimal": "Comma", "float_ids": true});
        let mut decoder = MessageDecoder::new(&options, &json!([{"Delimited": layout}, "DayFirst"]));
        let mut batch = Batch::default();
        for message in ["graph;item;weight;clock;date;to;from", "g;jazz;1,5;10:30;01/02/2024;8.0;7.0"] {
            decoder.decode(Some(message.as_bytes()), Place::default(), &mut batch).unwrap();
        }
        let events: Vec<_> = batch.rows.iter().map(|row| serde_json::to_value(batch.event(row)).unwrap()).collect();
        let event = json!({"src": "7", "dst": "8", "time": "2024-02-01T10:30:00Z", "weight": 1.5, "item": "jazz", "graph": "g"});
        assert_eq!((events, batch.rejects.len()), (vec![event], 0));

        let warnings = |stored| MessageDecoder::new(&options, &stored).take_warnings().len();
        let others = [
            json!(null),
            json!(["Unknown", null]),
            json!(["JsonLines", "MonthFirst"]),
            json!([{"JsonDocument": 1}, null]),
        ];
        assert_eq!((others.map(warnings), warnings(json!(["Other", null]))), ([0; 4], 1));
    }
}
