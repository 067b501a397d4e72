//! An Avro schema as a table of types that refer to each other by index.

use std::collections::BTreeMap;

use apache_avro::schema::{InnerDecimalSchema, Name, UuidSchema};
use apache_avro::validator::{
    EnumSymbolNameValidator, RecordFieldNameValidator, set_enum_symbol_name_validator, set_record_field_name_validator,
};
use apache_avro::{AvroResult, Schema};
use serde_json::Value;

use crate::app::format::changes::time_type;
use crate::app::format::time::TimeType;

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
    Decimal(Option<usize>, usize),
    Time(TimeType),
    TimeOfDay(TimeType),
    Enum(Vec<String>),
    Array(usize),
    Map(usize),
    Union(Vec<usize>),
    Record {
        fields: Vec<(String, usize)>,
        names_length: usize,
    },
}

pub(in crate::app::format) struct AvroSchema {
    pub(super) nodes: Vec<Node>,
    pub(super) root: usize,
}

#[derive(Default)]
struct Table {
    nodes: Vec<Node>,
    /// Each name's index, and whether it has been defined.
    named: BTreeMap<String, (usize, bool)>,
}

/// Java takes names such as `größe`, which the specification forbids.
struct AnyName;

impl RecordFieldNameValidator for AnyName {
    fn validate(&self, _: &str) -> AvroResult<()> {
        Ok(())
    }
}

impl EnumSymbolNameValidator for AnyName {
    fn validate(&self, _: &str) -> AvroResult<()> {
        Ok(())
    }
}

impl AvroSchema {
    /// `references` are the schemas of the named types that it uses and does not define.
    pub fn parse(text: &str, references: &[(String, String)]) -> Result<AvroSchema, String> {
        // Each takes effect the first time.
        _ = set_record_field_name_validator(Box::new(AnyName));
        _ = set_enum_symbol_name_validator(Box::new(AnyName));
        let others = references.iter().map(|(_, text)| prepared(text)).collect::<Result<Vec<_>, _>>()?;
        let (root, others) =
            Schema::parse_str_with_list(&prepared(text)?, others).map_err(|error| error.to_string())?;
        let mut table = Table::default();
        for other in &others {
            table.add(other);
        }
        let root = table.add(&root);
        match table.named.iter().find(|(_, (_, is_defined))| !is_defined) {
            Some((name, _)) => Err(format!("the type {name} is not defined")),
            None => Ok(AvroSchema { nodes: table.nodes, root }),
        }
    }
}

fn prepared(text: &str) -> Result<String, String> {
    let mut schema = serde_json::from_str(text).map_err(|error| format!("it is not JSON: {error}"))?;
    prepare(&mut schema);
    Ok(schema.to_string())
}

/// Gives Debezium's times the logical types that mean the same. Drops the defaults, which only another schema would
/// need, and which the library checks more strictly than registries do.
fn prepare(schema: &mut Value) {
    match schema {
        Value::Array(choices) => choices.iter_mut().for_each(prepare),
        Value::Object(members) => {
            members.remove("default");
            let logical = [
                (TimeType::MILLIS, "timestamp-millis"),
                (TimeType::MILLIS.local(), "local-timestamp-millis"),
                (TimeType::MICROS.local(), "local-timestamp-micros"),
                (TimeType::NANOS.local(), "local-timestamp-nanos"),
                (TimeType::DAYS, "date"),
            ];
            let declared = members.get("connect.name").and_then(Value::as_str).and_then(time_type);
            if let Some((_, name)) = logical.into_iter().find(|(kind, _)| Some(*kind) == declared) {
                members.insert("logicalType".into(), name.into());
            }
            members.values_mut().for_each(prepare);
        }
        _ => {}
    }
}

impl Table {
    fn index_of(&mut self, name: &Name) -> &mut (usize, bool) {
        self.named.entry(name.fullname(None)).or_insert_with(|| {
            self.nodes.push(Node::Null);
            (self.nodes.len() - 1, false)
        })
    }

    fn add(&mut self, schema: &Schema) -> usize {
        let (node, name) = match schema {
            Schema::Ref { name } => return self.index_of(name).0,
            Schema::Record(record) => {
                let fields = record.fields.iter().map(|field| (field.name.clone(), self.add(&field.schema))).collect();
                let names_length = record.fields.iter().map(|field| field.name.len()).sum();
                (Node::Record { fields, names_length }, Some(&record.name))
            }
            Schema::Enum(choices) => (Node::Enum(choices.symbols.clone()), Some(&choices.name)),
            Schema::Fixed(fixed) | Schema::Duration(fixed) => (Node::Bytes(Some(fixed.size)), Some(&fixed.name)),
            Schema::Uuid(UuidSchema::Fixed(fixed)) => (Node::Uuid(Some(fixed.size)), Some(&fixed.name)),
            Schema::Decimal(decimal) => match &decimal.inner {
                InnerDecimalSchema::Fixed(fixed) => (Node::Decimal(Some(fixed.size), decimal.scale), Some(&fixed.name)),
                InnerDecimalSchema::Bytes => (Node::Decimal(None, decimal.scale), None),
            },
            Schema::Array(array) => (Node::Array(self.add(&array.items)), None),
            Schema::Map(map) => (Node::Map(self.add(&map.types)), None),
            Schema::Union(union) => {
                (Node::Union(union.variants().iter().map(|choice| self.add(choice)).collect()), None)
            }
            Schema::Null => (Node::Null, None),
            Schema::Boolean => (Node::Boolean, None),
            Schema::Int | Schema::Long => (Node::Long, None),
            Schema::Float => (Node::Float, None),
            Schema::Double => (Node::Double, None),
            Schema::String | Schema::Uuid(UuidSchema::String) => (Node::String, None),
            Schema::Bytes | Schema::BigDecimal => (Node::Bytes(None), None),
            Schema::Uuid(UuidSchema::Bytes) => (Node::Uuid(None), None),
            Schema::Date => (Node::Time(TimeType::DAYS), None),
            Schema::TimeMillis => (Node::TimeOfDay(TimeType::MILLIS), None),
            Schema::TimeMicros => (Node::TimeOfDay(TimeType::MICROS), None),
            Schema::TimestampMillis => (Node::Time(TimeType::MILLIS), None),
            Schema::TimestampMicros => (Node::Time(TimeType::MICROS), None),
            Schema::TimestampNanos => (Node::Time(TimeType::NANOS), None),
            Schema::LocalTimestampMillis => (Node::Time(TimeType::MILLIS.local()), None),
            Schema::LocalTimestampMicros => (Node::Time(TimeType::MICROS.local()), None),
            Schema::LocalTimestampNanos => (Node::Time(TimeType::NANOS.local()), None),
        };
        let Some(name) = name else {
            self.nodes.push(node);
            return self.nodes.len() - 1;
        };
        let (index, is_defined) = self.index_of(name);
        *is_defined = true;
        let index = *index;
        self.nodes[index] = node;
        index
    }
}
