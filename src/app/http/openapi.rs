//! The API's description: `openapi.json`, and all that follows from the analyses and the declared fields.

use serde_json::{Value, json};

use crate::app::analyses::{ANALYSES, Kind, Shown, attributes};
use crate::app::records::{object_schema, record_schema};
use tiestream_core::record::{Field, TIE, Type, WINDOW};

fn refer(part: &str, name: &str) -> Value {
    json!({"$ref": format!("#/components/{part}/{name}")})
}

fn analysis_route(kind: Kind) -> Value {
    let mut schema = refer("schemas", &kind.answers[0].camel_case());
    let mut parameters = vec!["graph", "at"];
    if kind.is_list {
        let mut properties = json!({kind.name: {"type": "array", "items": schema}});
        for other in &kind.answers[1..] {
            properties[other.last_word()] = refer("schemas", &other.camel_case());
        }
        schema = json!({"allOf": [refer("schemas", "Page"), {"type": "object", "required": [kind.name], "properties": properties}]});
        parameters.extend(["offset", "limit"]);
    }
    json!({"get": {
        "summary": format!("The latest {}. {}", kind.name, kind.question),
        "parameters": parameters.iter().map(|name| refer("parameters", name)).collect::<Vec<_>>(),
        "responses": {
            "200": {"description": "The answer", "content": {"application/json": {"schema": schema}}},
            "default": refer("responses", "Refusal"),
        },
    }})
}

pub(super) fn document() -> Value {
    let mut document: Value = serde_json::from_str(include_str!("openapi.json")).expect("openapi.json is JSON");
    let schemas = &mut document["components"]["schemas"];
    schemas["Tie"] = object_schema(TIE.fields);
    schemas["Window"] = record_schema(&WINDOW);
    schemas["Role"] = json!({"type": "string", "enum": ANALYSES.iter().map(|kind| kind.role).collect::<Vec<_>>()});
    let in_history = |field: Field| Field {
        is_nullable: !matches!(field.kind, Type::Bool),
        meaning: "What its role says of the node.",
        ..field
    };
    schemas["Attributes"] =
        object_schema(&attributes(Shown::Everywhere).map(|it| in_history(it.field)).collect::<Vec<_>>());
    for answer in ANALYSES.iter().flat_map(|kind| kind.answers) {
        schemas[answer.camel_case()] = record_schema(&answer.record);
    }
    for kind in ANALYSES {
        document["paths"][format!("/v1/graphs/{{graph}}/{}", kind.name)] = analysis_route(kind);
    }
    document
}
