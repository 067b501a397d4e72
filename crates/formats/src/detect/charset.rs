//! Bytes to text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Decodes a stream piece by piece. A byte-order mark outranks the user's encoding, which outranks UTF-8.
pub struct Charset {
    given: Option<&'static Encoding>,
    decoder: Option<encoding_rs::Decoder>,
    /// Whether anything has been replaced with U+FFFD.
    pub lossy: bool,
}

impl Charset {
    pub fn new(given: Option<&'static Encoding>) -> Charset {
        Charset { given, decoder: None, lossy: false }
    }

    pub fn name(&self) -> &'static str {
        self.decoder.as_ref().map_or(UTF_8, |decoder| decoder.encoding()).name()
    }

    /// Appends `bytes` to `text`. The first piece says what the stream is, and is refused if that is not text.
    pub fn decode(&mut self, bytes: &[u8], at_end: bool, text: &mut String) -> Result<(), String> {
        let decoder = match &mut self.decoder {
            Some(decoder) => decoder,
            None => self.decoder.insert(sniff(bytes)?.or(self.given).unwrap_or(UTF_8).new_decoder()),
        };
        text.reserve(decoder.max_utf8_buffer_length(bytes.len()).unwrap_or(0));
        self.lossy |= decoder.decode_to_string(bytes, text, at_end).2;
        Ok(())
    }
}

/// Names what is plainly not text, and recognises UTF-16 without a mark by its zeros.
pub(super) fn sniff(bytes: &[u8]) -> Result<Option<&'static Encoding>, String> {
    const AS_HISTORY: &str = "give a file of events to `tiestream replay`, or save it as CSV";
    let (what, cure) = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => ("UTF-32 text", "save it as UTF-8"),
        [b'P', b'K', 3, 4, ..] => ("a zip archive or an Excel workbook", AS_HISTORY),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => ("an old or locked Excel workbook", "save it as xlsx or CSV"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => ("compressed with bzip2", "unpack it first"),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => ("compressed with xz", "unpack it first"),
        [0x1f, 0x8b, ..] => ("compressed with gzip", "unpack it first"),
        [b'7', b'z', 0xbc, 0xaf, ..] | [b'R', b'a', b'r', b'!', 0x1a, ..] => ("a 7z or RAR archive", "unpack it first"),
        [b'P', b'A', b'R', b'1', 0x15, ..] => ("Parquet", AS_HISTORY),
        [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] => ("Arrow", AS_HISTORY),
        [b'F', b'E', b'A', b'1', 0, ..] => ("the first version of Feather", "save it again with a newer Arrow"),
        [b'O', b'b', b'j', 1, ..] => ("an Avro file", AS_HISTORY),
        _ if bytes.starts_with(b"SQLite format 3\0") => ("an SQLite database", "export the table as CSV"),
        _ if bytes.get(257..262) == Some(b"ustar") => ("a tar archive", AS_HISTORY),
        [1..=0x7f, 0, 1..=0x7f, 0, ..] => return Ok(Some(UTF_16LE)),
        [0, 1..=0x7f, 0, 1..=0x7f, ..] => return Ok(Some(UTF_16BE)),
        _ => return Ok(None),
    };
    Err(format!("this is {what}, which cannot be read as it is: {cure}"))
}
