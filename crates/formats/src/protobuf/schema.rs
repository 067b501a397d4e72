//! A Protobuf schema as tables of messages and enums that refer to each other by index.

use std::collections::BTreeMap;
use std::path::Path;

use base64::Engine as _;
use protox::file::{ChainFileResolver, File, FileResolver, GoogleFileResolver, IncludeFileResolver};
use protox::prost::Message as _;
use protox::prost_reflect::prost_types::FileDescriptorSet;
use protox::prost_reflect::{DescriptorPool, FieldDescriptor, FileDescriptor, Kind, MessageDescriptor, Syntax};
use protox::{Compiler, Error};

use super::relax::{Relaxed, relax};

/// The parser takes a frame of the stack for each level of braces.
const MAX_NESTING: usize = 64;
/// What the file is called that comes from a registry.
const ROOT: &str = "registered-schema.proto";

#[derive(Clone, Copy)]
pub(super) enum Type {
    Bool,
    Int32,
    Int64,
    /// With the sign in the lowest bit.
    Signed,
    Unsigned,
    Fixed32,
    Fixed64,
    Sfixed32,
    Sfixed64,
    Float,
    Double,
    String,
    /// A string of proto2, which need not be UTF-8.
    LooseString,
    Bytes,
    Null,
    Enum(usize),
    Message(usize),
}

#[derive(Clone, Copy)]
pub(super) enum Repetition {
    Optional,
    /// A field that is not sent when it is zero or empty.
    Defaulted,
    List,
    Map,
}

/// What a well-known message stands for.
#[derive(Clone, Copy)]
pub(super) enum Meaning {
    Itself,
    /// Its only field.
    Wrapper,
    /// Whichever field is set.
    OneOf,
    Timestamp,
    Duration,
    Date,
    Decimal,
}

pub(super) struct Field {
    pub number: u64,
    pub name: String,
    pub kind: Type,
    pub repetition: Repetition,
    /// What proto2's `[default = …]` says, or else the first symbol of its enum.
    pub default: Option<String>,
    /// Which `oneof` of its message it is in.
    pub choice: Option<i32>,
}

pub(super) struct Message {
    name: String,
    /// By number.
    pub fields: Vec<Field>,
    /// With the defaults.
    pub names_length: usize,
    pub nested: Vec<usize>,
    pub meaning: Meaning,
}

pub(crate) struct ProtobufSchema {
    pub(super) messages: Vec<Message>,
    pub(super) enums: Vec<BTreeMap<i32, String>>,
    /// The messages of the file itself, in their order.
    pub(super) top_level: Vec<usize>,
}

/// Files by name: as `.proto` text, or as a descriptor in Base64, which is how some clients register them.
struct Texts(Vec<(String, String)>);

impl FileResolver for Texts {
    fn open_file(&self, name: &str) -> Result<File, Error> {
        let (_, text) = self.0.iter().find(|(known, _)| known == name).ok_or_else(|| Error::file_not_found(name))?;
        if let Ok(bytes) = base64::engine::general_purpose::STANDARD.decode(text) {
            let file = File::decode_file_descriptor_proto(&bytes[..]).map_err(Error::new)?;
            let mut descriptor = file.file_descriptor_proto().clone();
            descriptor.name = Some(name.into());
            return Ok(File::from_file_descriptor_proto(descriptor));
        }
        let mut depth = 0usize;
        for byte in text.bytes() {
            depth = (depth + usize::from(byte == b'{')).saturating_sub(usize::from(byte == b'}'));
            if depth > MAX_NESTING {
                return Err(Error::new(format!("it is nested over {MAX_NESTING} deep")));
            }
        }
        File::from_source(name, text)
    }
}

impl ProtobufSchema {
    /// `references` are the files that it imports, by name.
    pub fn parse(text: &str, references: &[(String, String)]) -> Result<ProtobufSchema, String> {
        let mut files = ChainFileResolver::new();
        files.add(GoogleFileResolver::new());
        files.add(Texts([&[(ROOT.into(), text.into())], references].concat()));
        ProtobufSchema::compile(files, ROOT)
    }

    /// The text of a `.proto` file whose imports are in its folder, or in any folder above.
    pub fn parse_file(text: &str, path: &Path) -> Result<ProtobufSchema, String> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let mut files = ChainFileResolver::new();
        files.add(GoogleFileResolver::new());
        files.add(Texts(vec![(name.to_string(), text.into())]));
        for folder in std::path::absolute(path).unwrap_or_default().ancestors().skip(1) {
            files.add(IncludeFileResolver::new(folder.into()));
        }
        ProtobufSchema::compile(files, &name)
    }

    /// A descriptor set, whose last file is the one that was compiled.
    pub fn from_descriptors(bytes: &[u8]) -> Result<ProtobufSchema, String> {
        let mut files = FileDescriptorSet::decode(bytes)
            .map_err(|cause| format!("it is neither UTF-8 text nor a descriptor set ({cause})"))?;
        files.file.iter_mut().for_each(|file| relax(file, false));
        let mut pool = DescriptorPool::global();
        let known = pool.files().len();
        pool.add_file_descriptor_set(files).map_err(|error| error.to_string())?;
        let file = pool.files().skip(known).last().ok_or("it has no file of its own")?;
        Ok(ProtobufSchema::of(&file))
    }

    fn compile(mut files: ChainFileResolver, root: &str) -> Result<ProtobufSchema, String> {
        files.add(Texts(super::built_in::files()));
        let mut compiler = Compiler::with_file_resolver(Relaxed(files));
        // Only this form of the error has the line.
        compiler.open_file(root).map_err(|error| format!("{error:?}"))?;
        Ok(ProtobufSchema::of(&compiler.descriptor_pool().get_file_by_name(root).ok_or("it is empty")?))
    }

    fn of(file: &FileDescriptor) -> ProtobufSchema {
        let pool = file.parent_pool();
        let messages = pool.all_messages().map(|message| message.full_name().to_owned());
        let enums = pool.all_enums().map(|choices| choices.full_name().to_owned());
        let indexes: BTreeMap<String, usize> = messages.zip(0..).chain(enums.zip(0..)).collect();
        let index = |message: MessageDescriptor| indexes[message.full_name()];
        let message = |message: MessageDescriptor| {
            let fields: Vec<Field> = message.fields().map(|field| field_of(&field, &indexes)).collect();
            Message {
                name: message.full_name().into(),
                names_length: fields
                    .iter()
                    .map(|field| field.name.len() + field.default.as_ref().map_or(0, String::len))
                    .sum(),
                fields,
                nested: message.child_messages().map(index).collect(),
                meaning: meaning_of(message.full_name()),
            }
        };
        ProtobufSchema {
            messages: pool.all_messages().map(message).collect(),
            enums: pool
                .all_enums()
                .map(|choices| choices.values().map(|value| (value.number(), value.name().into())).collect())
                .collect(),
            top_level: file.messages().map(index).collect(),
        }
    }

    /// The message with this name, with or without its package. With no name, the one that no other of the file holds.
    pub fn find_message(&self, name: Option<&str>) -> Result<usize, String> {
        let holds = |outer: usize, inner: usize| {
            outer != inner
                && self.messages[outer]
                    .fields
                    .iter()
                    .any(|field| matches!(field.kind, Type::Message(at) if at == inner))
        };
        let fits = |&index: &usize| match name {
            Some(name) => {
                self.messages[index].name.strip_suffix(name).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
            }
            None => self.top_level.contains(&index) && !(0..self.messages.len()).any(|outer| holds(outer, index)),
        };
        if let [only] = (0..self.messages.len()).filter(fits).collect::<Vec<_>>()[..] {
            return Ok(only);
        }
        let names: Vec<&str> = self.top_level.iter().take(20).map(|&index| &*self.messages[index].name).collect();
        Err(format!("its messages are {}: say which is sent with --schema-message", names.join(", ")))
    }
}

fn meaning_of(name: &str) -> Meaning {
    match name.strip_prefix("google.protobuf.").unwrap_or(name) {
        "google.type.Date" => Meaning::Date,
        "confluent.type.Decimal" => Meaning::Decimal,
        short if short == name => Meaning::Itself,
        "Timestamp" => Meaning::Timestamp,
        "Duration" => Meaning::Duration,
        "Value" => Meaning::OneOf,
        short if short == "Struct" || short.ends_with("Value") => Meaning::Wrapper,
        _ => Meaning::Itself,
    }
}

fn field_of(field: &FieldDescriptor, indexes: &BTreeMap<String, usize>) -> Field {
    let is_proto2 = field.parent_file().syntax() == Syntax::Proto2;
    let kind = match field.kind() {
        Kind::Bool => Type::Bool,
        Kind::Int32 => Type::Int32,
        Kind::Int64 => Type::Int64,
        Kind::Sint32 | Kind::Sint64 => Type::Signed,
        Kind::Uint32 | Kind::Uint64 => Type::Unsigned,
        Kind::Fixed32 => Type::Fixed32,
        Kind::Fixed64 => Type::Fixed64,
        Kind::Sfixed32 => Type::Sfixed32,
        Kind::Sfixed64 => Type::Sfixed64,
        Kind::Float => Type::Float,
        Kind::Double => Type::Double,
        Kind::String if is_proto2 => Type::LooseString,
        Kind::String => Type::String,
        Kind::Bytes => Type::Bytes,
        Kind::Enum(choices) if choices.full_name() == "google.protobuf.NullValue" => Type::Null,
        Kind::Enum(choices) => Type::Enum(indexes[choices.full_name()]),
        Kind::Message(message) => Type::Message(indexes[message.full_name()]),
    };
    let repetition = if field.is_map() {
        Repetition::Map
    } else if field.is_list() {
        Repetition::List
    } else if field.supports_presence() {
        Repetition::Optional
    } else {
        Repetition::Defaulted
    };
    let described = field.field_descriptor_proto();
    let choice = described.oneof_index.filter(|_| !described.proto3_optional());
    let default = described.default_value.clone().or_else(|| match field.kind() {
        Kind::Enum(choices) if is_proto2 && choice.is_none() => Some(choices.default_value().name().into()),
        _ => None,
    });
    // The library's own copies of these files have not been relaxed.
    let name = if field.parent_file().package_name() == "google.protobuf" { field.name() } else { field.json_name() };
    Field { number: field.number().into(), name: name.into(), kind, repetition, default, choice }
}
