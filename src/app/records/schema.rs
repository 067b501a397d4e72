//! JSON Schema from the declared fields, for OpenAPI and for docs/records.schema.json.

use serde_json::{Map, Value, json};

use tiestream_core::record::{Field, Presence, RecordType, Type};

fn field_schema(field: &Field) -> Value {
    let mut schema = match field.kind {
        Type::Text => json!({"type": "string"}),
        Type::Choice(choices) => json!({"type": "string", "enum": choices}),
        Type::Int => json!({"type": "integer", "minimum": 0}),
        Type::Float => json!({"type": "number"}),
        Type::Time => json!({"type": "string", "format": "date-time"}),
        Type::Bool => json!({"type": "boolean"}),
        Type::Ints => json!({"type": "array", "items": {"type": "integer"}}),
        Type::Texts => json!({"type": "array", "items": {"type": "string"}}),
        Type::Entries(fields) => json!({"type": "array", "items": object_schema(fields)}),
    };
    if field.is_nullable && field.presence != Presence::UnlessNull {
        schema["type"] = json!([schema["type"], "null"]);
    }
    schema["description"] = field.meaning.replace("`None`", "null").into();
    schema
}

pub(crate) fn object_schema(fields: &[Field]) -> Value {
    let required: Vec<_> = fields.iter().filter(|field| field.presence == Presence::Always).map(|it| it.name).collect();
    let properties: Map<_, _> = fields.iter().map(|field| (field.name.into(), field_schema(field))).collect();
    json!({"type": "object", "required": required, "properties": properties})
}

/// What says which window something is about.
pub(crate) const HEAD: [Field; 2] = [
    Field::of::<&str>("graph", "The graph that it is about.", Presence::Always),
    Field::of::<Option<tiestream_core::Time>>(
        "window_end",
        "Its tick, or null if the input has no times.",
        Presence::Always,
    ),
];

/// The schema of a whole record, with the fields that all have.
pub(crate) fn record_schema(record: &'static RecordType) -> Value {
    let name = Field::of::<&str>("type", "The type of record.", Presence::Always);
    let name = Field { kind: Type::Choice(std::slice::from_ref(&record.name)), ..name };
    object_schema(&[&[name][..], &HEAD, record.fields].concat())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::app::records::{DeadLetter, Inspection, record_types};
    use tiestream_core::record::Declared;

    fn schema_of_all() -> Value {
        let about_input = [("dead_letter", DeadLetter::FIELDS), ("inspection", Inspection::FIELDS)];
        let about_graphs = record_types().filter(|it| it.name != "toy").map(|it| (it.name, it.fields));
        let types: Vec<_> = about_graphs.chain(about_input).collect();
        let refer = |(name, _): &(&str, _)| json!({"if": {"properties": {"type": {"const": name}}}, "then": {"$ref": format!("#/$defs/{name}")}});
        let part = |meaning| json!({"type": "integer", "minimum": 1, "description": meaning});
        json!({
            "$schema": "https://json-schema.org/draft/2020-12/schema",
            "title": "A tiestream record",
            "description": "Later releases may add types and fields, so readers should pass over what they do not know.",
            "type": "object",
            "required": ["type"],
            "properties": {
                "type": {"type": "string"},
                "graph": field_schema(&HEAD[0]),
                "window_end": field_schema(&HEAD[1]),
                "part": part("Its place among the parts, if it was split to fit a topic."),
                "parts": part("How many parts there are."),
            },
            "if": {"properties": {"type": {"enum": about_input.map(|(name, _)| name)}}},
            "else": {"required": ["graph", "window_end"]},
            "allOf": types.iter().map(refer).collect::<Vec<_>>(),
            "$defs": types.iter().map(|(name, fields)| (name.to_string(), object_schema(fields))).collect::<Map<_, _>>(),
        })
    }

    /// Indented, but with each field that is no list of objects on one line.
    fn print(value: &Value, indent: &str) -> String {
        let inner = format!("{indent}  ");
        let lines = |lines: Vec<String>| format!("\n{inner}{}\n{indent}", lines.join(&format!(",\n{inner}")));
        let member = |(key, value)| format!("\"{key}\": {}", print(value, &inner));
        match value {
            Value::Object(all) if all.values().any(Value::is_object) => {
                format!("{{{}}}", lines(all.iter().map(member).collect()))
            }
            Value::Array(all) if all.iter().any(Value::is_object) => {
                format!("[{}]", lines(all.iter().map(Value::to_string).collect()))
            }
            _ => value.to_string(),
        }
    }

    #[test]
    fn the_published_schema_is_the_generated_one() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/records.schema.json");
        let mut schema = schema_of_all();
        // The toy analysis is not published.
        schema["$defs"]["node"]["properties"].as_object_mut().unwrap().shift_remove("hub_streak");
        let generated = print(&schema, "") + "\n";
        if std::env::var_os("TIESTREAM_REGENERATE").is_some() {
            std::fs::write(path, &generated).unwrap();
        }
        assert!(std::fs::read_to_string(path).unwrap() == generated, "run this test with TIESTREAM_REGENERATE=1");
    }
}
