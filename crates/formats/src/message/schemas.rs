//! Which schema a message is written in: the one that the user gives, or one that it names in a registry.
//!
//! Confluent's clients put a zero and four bytes of id before the message. Or they send a header, with the same five
//! bytes or with a one and sixteen bytes of GUID. For Protobuf, the indexes of the message follow the id.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hashbrown::HashMap;

use crate::avro::AvroSchema;
use crate::batch::{Blame, Fault};
use crate::datum::{Cell, Datum, spell_uuid};
use crate::protobuf::ProtobufSchema;
use tiestream_core::printable;
use tiestream_system::panics::catch_quietly;

/// When the texts of the schemas that are kept are longer than this together, all are forgotten.
const MAX_KEPT: usize = 32 << 20;
const MIN_SIZE: usize = 4 << 10;
/// A schema that is unknown or cannot be read is asked for again after this long.
const FAULT_KEPT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SchemaId {
    Number(u32),
    Guid([u8; 16]),
}

impl fmt::Display for SchemaId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            SchemaId::Number(number) => number.fmt(f),
            SchemaId::Guid(guid) => f.write_str(&spell_uuid(guid)),
        }
    }
}

impl SchemaId {
    /// The id that `bytes` start with, and what follows it.
    #[inline]
    pub(super) fn split(bytes: &[u8]) -> Option<(SchemaId, &[u8])> {
        match bytes.split_first()? {
            (0, rest) => rest.split_first_chunk().map(|(&id, rest)| (SchemaId::Number(u32::from_be_bytes(id)), rest)),
            (1, rest) => rest.split_first_chunk().map(|(&guid, rest)| (SchemaId::Guid(guid), rest)),
            _ => None,
        }
    }
}

/// A schema as a registry has it.
pub struct RegisteredSchema {
    /// `AVRO`, `PROTOBUF` or `JSON`.
    pub kind: String,
    pub text: String,
    /// The names and texts of all that it refers to, directly or not.
    pub references: Vec<(String, String)>,
}

/// Where a schema's id was met. A registry with several contexts has the same id in each, and tells them apart by this.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub topic: &'a str,
    pub is_key: bool,
}

impl fmt::Display for Subject<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.topic, if self.is_key { "key" } else { "value" })
    }
}

pub trait Registry: Send {
    /// `None` if the registry says that it has no such schema. It waits for one that is away.
    fn fetch(&mut self, id: SchemaId, subject: Subject) -> anyhow::Result<Option<RegisteredSchema>>;
}

enum Language {
    Avro(AvroSchema),
    /// With the message that is sent, unless each says that itself.
    Protobuf(ProtobufSchema, Option<usize>),
    Json,
}

pub struct Schema {
    language: Language,
    /// Of a file's bytes, and of the name of the message that is sent.
    pub checksum: u32,
}

impl fmt::Debug for Schema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.language())
    }
}

/// The libraries may panic on a schema that contradicts itself.
fn guarded(parse: impl FnOnce() -> Result<Language, String>) -> Result<Schema, String> {
    let parsed = catch_quietly(parse).unwrap_or_else(|_| Err("it contradicts itself".into()));
    parsed
        .map(|language| Schema { language, checksum: 0 })
        .map_err(|cause| printable(&cause).chars().take(400).collect())
}

impl Schema {
    /// Takes the contents of an `.avsc` file, a `.proto` file or a descriptor set, and the name of Protobuf's message.
    pub fn of_file(bytes: &[u8], path: &Path, message: Option<&str>) -> Result<Schema, String> {
        // A descriptor set has field numbers and lengths among its text.
        let text =
            str::from_utf8(bytes).ok().filter(|text| !text.contains(|c: char| c.is_control() && !c.is_whitespace()));
        let checksum = crc32fast::hash(&[bytes, message.unwrap_or_default().as_bytes()].concat());
        let parsed = guarded(|| {
            let schema = match text.map(|text| text.trim_start_matches('\u{feff}')) {
                Some(text) if text.trim_start().starts_with(['{', '[', '"']) => {
                    return AvroSchema::parse(text, &[]).map(Language::Avro);
                }
                Some(text) => ProtobufSchema::parse_file(text, path)?,
                None => ProtobufSchema::from_descriptors(bytes)?,
            };
            let message = schema.find_message(message)?;
            Ok(Language::Protobuf(schema, Some(message)))
        });
        Ok(Schema { checksum, ..parsed? })
    }

    fn of_registry(RegisteredSchema { kind, text, references }: &RegisteredSchema) -> Result<Schema, String> {
        guarded(|| match kind.as_str() {
            "AVRO" => AvroSchema::parse(text, references).map(Language::Avro),
            "PROTOBUF" => Ok(Language::Protobuf(ProtobufSchema::parse(text, references)?, None)),
            "JSON" => Ok(Language::Json),
            other => Err(format!("its type is {other}")),
        })
    }

    pub(super) fn language(&self) -> &'static str {
        match self.language {
            Language::Avro(_) => "Avro",
            Language::Protobuf(..) => "Protobuf",
            Language::Json => "JSON",
        }
    }

    /// Which of a Protobuf schema's messages `bytes` are, and the rest of them. `indexes` is what follows the id, if that
    /// came in a header.
    #[inline]
    pub(super) fn locate<'a>(&self, mut bytes: &'a [u8], indexes: Option<&[u8]>) -> Result<(usize, &'a [u8]), Fault> {
        let message = match (&self.language, indexes) {
            (Language::Json | Language::Avro(_), _) => 0,
            (Language::Protobuf(_, Some(message)), _) => *message,
            (Language::Protobuf(schema, None), Some([])) => schema.take_message(&mut &[0][..])?,
            (Language::Protobuf(schema, None), Some(mut indexes)) => schema.take_message(&mut indexes)?,
            (Language::Protobuf(schema, None), None) => schema.take_message(&mut bytes)?,
        };
        Ok((message, bytes))
    }

    /// `None` if the bytes are JSON.
    pub(super) fn decode<'a>(&'a self, message: usize, bytes: &'a [u8]) -> Result<Option<Datum<'a>>, Fault> {
        match &self.language {
            Language::Json => Ok(None),
            Language::Avro(schema) => schema.decode(bytes).map(Some),
            Language::Protobuf(schema, _) => schema.decode(message, bytes).map(Some),
        }
    }

    /// Of a message that `decode_cells` can read.
    pub(super) fn field_names(&self, message: usize) -> Option<Vec<&str>> {
        match &self.language {
            Language::Json => None,
            Language::Avro(schema) => schema.field_names(),
            Language::Protobuf(schema, _) => schema.field_names(message),
        }
    }

    /// Fills a cell for each of the `field_names`. With `None`, the message is left to `decode`.
    #[inline]
    pub(super) fn decode_cells<'a>(&'a self, message: usize, bytes: &'a [u8], cells: &mut [Cell<'a>]) -> Option<()> {
        match &self.language {
            Language::Json => None,
            Language::Avro(schema) => schema.decode_cells(bytes, cells),
            Language::Protobuf(schema, _) => schema.decode_cells(message, bytes, cells),
        }
    }
}

/// A registry, and the schemas that it has given.
pub(super) struct Schemas {
    registry: Box<dyn Registry>,
    kept: HashMap<SchemaId, Vec<Kept>>,
    size: usize,
}

struct Kept {
    topic: String,
    is_key: bool,
    schema: Result<Arc<Schema>, Fault>,
    fetched: Instant,
}

impl Kept {
    #[inline]
    fn is_of(&self, subject: Subject) -> bool {
        self.is_key == subject.is_key && self.topic == subject.topic
    }
}

impl Schemas {
    pub fn new(registry: Box<dyn Registry>) -> Schemas {
        Schemas { registry, kept: HashMap::new(), size: 0 }
    }

    /// A fault says what may be to blame. An error is never the message's, and must not make it be skipped.
    #[inline]
    pub fn get(&mut self, id: SchemaId, subject: Subject) -> anyhow::Result<Result<Arc<Schema>, Fault>> {
        match self.kept.get(&id).and_then(|kept| kept.iter().find(|kept| kept.is_of(subject))) {
            Some(kept) if kept.schema.is_ok() || kept.fetched.elapsed() < FAULT_KEPT => Ok(kept.schema.clone()),
            _ => self.fetch(id, subject),
        }
    }

    fn fetch(&mut self, id: SchemaId, subject: Subject) -> anyhow::Result<Result<Arc<Schema>, Fault>> {
        let registered = self.registry.fetch(id, subject)?;
        let texts = registered.iter().flat_map(|it| it.references.iter().map(|(_, text)| text).chain([&it.text]));
        let size = MIN_SIZE + texts.map(String::len).sum::<usize>();
        if self.size + size > MAX_KEPT {
            self.kept.clear();
            self.size = 0;
        }
        self.size += size;
        let schema = match registered.as_ref().map(Schema::of_registry) {
            Some(Ok(schema)) => Ok(Arc::new(schema)),
            Some(Err(cause)) => {
                let cause = format!("schema {id} cannot be read ({cause}): mend it or its references in the registry");
                Err(Fault::malformed(cause).blaming(Blame::Schema(id)))
            }
            None => {
                let cause = format!("the registry has no schema {id}: check that --schema-registry is the producer's");
                Err(Fault::malformed(cause).blaming(Blame::RowOrRegistry(id)))
            }
        };
        let Subject { topic, is_key } = subject;
        let of_id = self.kept.entry(id).or_default();
        of_id.retain(|kept| !kept.is_of(subject));
        of_id.push(Kept { topic: topic.into(), is_key, schema: schema.clone(), fetched: Instant::now() });
        Ok(schema)
    }
}
