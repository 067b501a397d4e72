//! An Avro schema as a table of types that refer to each other by index.
//!
//! Only what decides the bytes and their meaning is read. Real writers break the rules for the rest: Polars leaves a
//! record's name empty, Java allows `my-server` as a namespace, and registries do not check defaults. The library
//! `apache_avro` refuses all those.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::changes::declared_time;
use crate::datum::DeclaredTime;
use crate::time::TimeType;

/// With its namespace, which every name inside it repeats.
const MAX_NAME: usize = 1024;

/// A size is that of a `fixed`. Without one, the bytes come after their count.
pub(super) enum Node {
    Null,
    Boolean,
    Long,
    Float,
    Double,
    String,
    Bytes(Option<usize>),
    Uuid(Option<usize>),
    /// With its scale.
    Decimal(Option<usize>, i64),
    /// Each value has its own scale.
    BigDecimal,
    Time(TimeType),
    /// A time of day, or a length of time.
    Declared(DeclaredTime),
    Enum(Vec<String>),
    Array(usize),
    Map(usize),
    Union(Vec<usize>),
    Record {
        fields: Vec<(String, usize)>,
        names_length: usize,
    },
}

pub(crate) struct AvroSchema {
    pub(super) nodes: Vec<Node>,
    pub(super) root: usize,
}

#[derive(Default)]
struct Table {
    nodes: Vec<Node>,
    /// Each full name's index, and whether it has been defined.
    named: BTreeMap<String, (usize, bool)>,
}

impl AvroSchema {
    /// `references` are the schemas of the named types that it uses and does not define.
    pub fn parse(text: &str, references: &[(String, String)]) -> Result<AvroSchema, String> {
        let mut table = Table::default();
        for (_, reference) in references {
            table.add(&json(reference)?, "")?;
        }
        let root = table.add(&json(text)?, "")?;
        match table.named.iter().find(|(_, (_, is_defined))| !is_defined) {
            Some((name, _)) => Err(format!("the type {name} is not defined")),
            None => Ok(AvroSchema { nodes: table.nodes, root }),
        }
    }
}

/// Python writes a default of NaN or infinity bare, which JSON forbids.
fn json(text: &str) -> Result<Value, String> {
    let without = |text: String, number| text.replace(&format!("\"default\": {number}"), "\"default\": null");
    let text = ["NaN", "Infinity", "-Infinity"].into_iter().fold(text.into(), without);
    serde_json::from_str(&text).map_err(|error| format!("it is not JSON: {error}"))
}

fn full_name(name: &str, namespace: &str) -> Result<String, String> {
    if name.len() + namespace.len() > MAX_NAME {
        return Err(format!("a type's name is over {MAX_NAME} bytes"));
    }
    Ok(match name.strip_prefix('.') {
        Some(bare) => bare.into(),
        None if name.contains('.') || namespace.is_empty() => name.into(),
        None => format!("{namespace}.{name}"),
    })
}

/// As the specification says, a logical type that is unknown, or on the wrong type, is ignored.
fn primitive(kind: &str, schema: &Value) -> Option<Node> {
    Some(match kind {
        "null" => Node::Null,
        "boolean" => Node::Boolean,
        "int" | "long" => whole_number(schema),
        "float" => Node::Float,
        "double" => Node::Double,
        "string" => Node::String,
        "bytes" => bytes(None, schema),
        _ => return None,
    })
}

fn whole_number(schema: &Value) -> Node {
    match (schema["connect.name"].as_str().and_then(declared_time), schema["logicalType"].as_str().unwrap_or("")) {
        (Some(DeclaredTime::Instant(kind)), _) => Node::Time(kind),
        (Some(declared), _) => Node::Declared(declared),
        (_, "date") => Node::Time(TimeType::DAYS),
        (_, "time-millis") => Node::Declared(DeclaredTime::OfDay(TimeType::MILLIS)),
        (_, "time-micros") => Node::Declared(DeclaredTime::OfDay(TimeType::MICROS)),
        (_, "timestamp-millis") => Node::Time(TimeType::MILLIS),
        (_, "timestamp-micros") => Node::Time(TimeType::MICROS),
        (_, "timestamp-nanos") => Node::Time(TimeType::NANOS),
        (_, "local-timestamp-millis") => Node::Time(TimeType::MILLIS.local()),
        (_, "local-timestamp-micros") => Node::Time(TimeType::MICROS.local()),
        (_, "local-timestamp-nanos") => Node::Time(TimeType::NANOS.local()),
        _ => Node::Long,
    }
}

fn bytes(size: Option<usize>, schema: &Value) -> Node {
    match schema["logicalType"].as_str() {
        Some("decimal") => Node::Decimal(size, schema["scale"].as_i64().unwrap_or(0)),
        Some("big-decimal") if size.is_none() => Node::BigDecimal,
        Some("uuid") => Node::Uuid(size),
        _ => Node::Bytes(size),
    }
}

fn part<'a, T>(schema: &'a Value, name: &str, read: impl FnOnce(&'a Value) -> Option<T>) -> Result<T, String> {
    schema.get(name).and_then(read).ok_or_else(|| format!("a type or a field has no valid \"{name}\""))
}

impl Table {
    fn push(&mut self, node: Node) -> usize {
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    /// A name may be used before it is defined, since references come in any order. As in Java, one that the
    /// namespace lacks may be a type of no namespace.
    fn refer(&mut self, name: &str, namespace: &str) -> Result<usize, String> {
        let full = full_name(name, namespace)?;
        if let Some(&(index, _)) = self.named.get(&full).or_else(|| self.named.get(name)) {
            return Ok(index);
        }
        let index = self.push(Node::Null);
        self.named.insert(full, (index, false));
        Ok(index)
    }

    /// A second definition of a name holds from there on.
    fn define(&mut self, name: &str) -> usize {
        let index = match self.named.get(name) {
            Some(&(index, false)) => index,
            _ => self.push(Node::Null),
        };
        self.named.insert(name.into(), (index, true));
        index
    }

    /// The depth of the calls is bounded by that of JSON, which is 128.
    fn add(&mut self, schema: &Value, namespace: &str) -> Result<usize, String> {
        let node = match schema.get("type").unwrap_or(schema) {
            Value::String(kind) => match (kind.as_str(), schema.is_object()) {
                ("record" | "error" | "enum" | "fixed", true) => return self.add_named(kind, schema, namespace),
                ("array", true) => Node::Array(self.add(part(schema, "items", Some)?, namespace)?),
                ("map", true) => Node::Map(self.add(part(schema, "values", Some)?, namespace)?),
                _ => match primitive(kind, schema) {
                    Some(node) => node,
                    None => return self.refer(kind, namespace),
                },
            },
            Value::Array(choices) => {
                let choices: Vec<usize> =
                    choices.iter().map(|choice| self.add(choice, namespace)).collect::<Result<_, _>>()?;
                if choices.iter().any(|&choice| matches!(self.nodes[choice], Node::Union(_))) {
                    return Err("a union holds a union".into());
                }
                Node::Union(choices)
            }
            inner
                if schema["logicalType"].is_string()
                    && let Some(node) = inner["type"].as_str().and_then(|kind| primitive(kind, schema)) =>
            {
                node
            }
            inner @ Value::Object(_) if schema.get("type").is_some() => return self.add(inner, namespace),
            _ => return Err("a type is neither a name, a list nor an object with a \"type\"".into()),
        };
        Ok(self.push(node))
    }

    fn add_named(&mut self, kind: &str, schema: &Value, outer: &str) -> Result<usize, String> {
        let name = full_name(part(schema, "name", Value::as_str)?, schema["namespace"].as_str().unwrap_or(outer))?;
        let namespace = name.rsplit_once('.').map_or("", |(namespace, _)| namespace);
        let index = self.define(&name);
        self.nodes[index] = match kind {
            "fixed" => bytes(Some(part(schema, "size", Value::as_u64)? as usize), schema),
            "enum" => Node::Enum(part(schema, "symbols", |symbols| {
                symbols.as_array()?.iter().map(|symbol| symbol.as_str().map(String::from)).collect()
            })?),
            _ => {
                let mut fields = Vec::new();
                for field in part(schema, "fields", Value::as_array)? {
                    let name = part(field, "name", Value::as_str)?;
                    fields.push((name.to_owned(), self.add(part(field, "type", Some)?, namespace)?));
                }
                Node::Record { names_length: fields.iter().map(|(name, _)| name.len()).sum(), fields }
            }
        };
        Ok(index)
    }
}
