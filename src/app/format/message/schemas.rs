//! Which schema a message is written in: the one that the user gives, or one that it names in a registry.
//!
//! Confluent's clients put a zero and four bytes of id before the message. Or they send a header, with the same five
//! bytes or with a one and sixteen bytes of GUID. For Protobuf, the indexes of the message follow the id.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use hashbrown::HashMap;

use crate::app::format::avro::AvroSchema;
use crate::app::format::batch::Fault;
use crate::app::format::datum::{Cell, Datum, spell_uuid};
use crate::app::format::protobuf::ProtobufSchema;
use crate::app::system::panics::catch_quietly;
use crate::support::text::printable;

/// When the texts of the schemas that are kept are longer than this together, all are forgotten.
const MAX_KEPT: usize = 32 << 20;
const MIN_SIZE: usize = 4 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum SchemaId {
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
pub(crate) struct RegisteredSchema {
    /// `AVRO`, `PROTOBUF` or `JSON`.
    pub kind: String,
    pub text: String,
    /// The names and texts of all that it refers to, directly or not.
    pub references: Vec<(String, String)>,
}

/// Where a schema's id was met. A registry with several contexts has the same id in each, and tells them apart by this.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a> {
    pub topic: &'a str,
    pub is_key: bool,
}

impl fmt::Display for Subject<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.topic, if self.is_key { "key" } else { "value" })
    }
}

pub(crate) trait Registry: Send {
    /// `None` if the registry says that it has no such schema. It waits for one that is away.
    fn fetch(&mut self, id: SchemaId, subject: Subject) -> anyhow::Result<Option<RegisteredSchema>>;
}

enum Language {
    Avro(AvroSchema),
    /// With the message that is sent, unless each says that itself.
    Protobuf(ProtobufSchema, Option<usize>),
    Json,
}

pub(crate) struct Schema(Language);

impl fmt::Debug for Schema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.language())
    }
}

/// The libraries may panic on a schema that contradicts itself.
fn guarded(parse: impl FnOnce() -> Result<Language, String>) -> Result<Schema, String> {
    let parsed = catch_quietly(parse).unwrap_or_else(|_| Err("it contradicts itself".into()));
    parsed.map(Schema).map_err(|cause| printable(&cause).chars().take(400).collect())
}

impl Schema {
    /// Takes the contents of an `.avsc` file, a `.proto` file or a descriptor set, and the name of Protobuf's message.
    pub fn of_file(bytes: &[u8], path: &Path, message: Option<&str>) -> Result<Schema, String> {
        // A descriptor set has field numbers and lengths among its text.
        let text =
            str::from_utf8(bytes).ok().filter(|text| !text.contains(|c: char| c.is_control() && !c.is_whitespace()));
        guarded(|| {
            let schema = match text.map(|text| text.trim_start_matches('\u{feff}')) {
                Some(text) if text.trim_start().starts_with(['{', '[', '"']) => {
                    return AvroSchema::parse(text, &[]).map(Language::Avro);
                }
                Some(text) => ProtobufSchema::parse_file(text, path)?,
                None => ProtobufSchema::from_descriptors(bytes)?,
            };
            let message = schema.find_message(message)?;
            Ok(Language::Protobuf(schema, Some(message)))
        })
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
        match self.0 {
            Language::Avro(_) => "Avro",
            Language::Protobuf(..) => "Protobuf",
            Language::Json => "JSON",
        }
    }

    /// Which of a Protobuf schema's messages `bytes` are, and the rest of them. `indexes` is what follows the id, if that
    /// came in a header.
    #[inline]
    pub(super) fn locate<'a>(&self, mut bytes: &'a [u8], indexes: Option<&[u8]>) -> Result<(usize, &'a [u8]), Fault> {
        let message = match (&self.0, indexes) {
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
        match &self.0 {
            Language::Json => Ok(None),
            Language::Avro(schema) => schema.decode(bytes).map(Some),
            Language::Protobuf(schema, _) => schema.decode(message, bytes).map(Some),
        }
    }

    /// Of a message that `decode_cells` can read.
    pub(super) fn field_names(&self, message: usize) -> Option<Vec<&str>> {
        match &self.0 {
            Language::Json => None,
            Language::Avro(schema) => schema.field_names(),
            Language::Protobuf(schema, _) => schema.field_names(message),
        }
    }

    /// Fills a cell for each of the `field_names`. With `None`, the message is left to `decode`.
    #[inline]
    pub(super) fn decode_cells<'a>(&'a self, message: usize, bytes: &'a [u8], cells: &mut [Cell<'a>]) -> Option<()> {
        match &self.0 {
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
}

impl Schemas {
    pub fn new(registry: Box<dyn Registry>) -> Schemas {
        Schemas { registry, kept: HashMap::new(), size: 0 }
    }

    /// A fault is the message's own. An error is not, and must not make it be skipped.
    #[inline]
    pub fn get(&mut self, id: SchemaId, subject: Subject) -> anyhow::Result<Result<Arc<Schema>, Fault>> {
        let is_of_subject = |kept: &&Kept| kept.is_key == subject.is_key && kept.topic == subject.topic;
        match self.kept.get(&id).and_then(|kept| kept.iter().find(is_of_subject)) {
            Some(kept) => Ok(kept.schema.clone()),
            None => self.fetch(id, subject),
        }
    }

    fn fetch(&mut self, id: SchemaId, subject: Subject) -> anyhow::Result<Result<Arc<Schema>, Fault>> {
        let Some(registered) = self.registry.fetch(id, subject)? else {
            let cause = format!("the registry has no schema {id}: check that --schema-registry is the producer's");
            return Ok(Err(Fault::malformed(cause)));
        };
        let size =
            registered.references.iter().fold(MIN_SIZE + registered.text.len(), |size, (_, text)| size + text.len());
        if self.size + size > MAX_KEPT {
            self.kept.clear();
            self.size = 0;
        }
        self.size += size;
        let unreadable = |cause| {
            Fault::malformed(format!(
                "schema {id} cannot be read ({cause}): register one that can, and take these messages from the dead letters"
            ))
        };
        let schema = Schema::of_registry(&registered).map(Arc::new).map_err(unreadable);
        let kept = Kept { topic: subject.topic.into(), is_key: subject.is_key, schema: schema.clone() };
        self.kept.entry(id).or_default().push(kept);
        Ok(schema)
    }
}
