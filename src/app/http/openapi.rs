//! The API's description, in OpenAPI. It is `routes.json`, and all that follows from the analyses and the declared fields.
//!
//! That file has each route in short: its `summary`, the parameters of its `query` by name or in full, the schema of its
//! `reply`, and whether that `is_paged` and `is_of_tick`. The fields and parameters that those two bring are added here.

use serde_json::{Value, json};

use crate::app::analyses::{ANALYSES, Kind, Shown, attributes};
use crate::app::records::{HEAD, object_schema, record_schema};
use tiestream_core::record::{Field, Presence, TIE, Type, WINDOW};

fn refer(part: &str, name: &str) -> Value {
    json!({"$ref": format!("#/components/{part}/{name}")})
}

fn analysis_route(kind: Kind) -> Value {
    let mut reply = refer("schemas", &kind.answers[0].camel_case());
    if kind.is_list {
        reply = json!({"type": "object", "required": [kind.name], "properties": {kind.name: {"type": "array", "items": reply}}});
        for other in &kind.answers[1..] {
            reply["properties"][other.last_word()] = refer("schemas", &other.camel_case());
        }
    }
    let summary = format!("The latest {}. {}", kind.name, kind.question);
    json!({"summary": summary, "query": ["at"], "is_paged": kind.is_list, "is_of_tick": kind.is_list, "reply": reply})
}

fn path_item(path: &str, mut route: Value) -> Value {
    let mut parameters: Vec<Value> =
        path.split(['{', '}']).skip(1).step_by(2).map(|name| refer("parameters", name)).collect();
    for parameter in route["query"].as_array_mut().into_iter().flatten() {
        match parameter.as_str() {
            Some(name) => *parameter = refer("parameters", name),
            None => parameter["in"] = "query".into(),
        }
        parameters.push(parameter.take());
    }
    let mut shared = Vec::new();
    if route["is_of_tick"] == true {
        shared.extend(HEAD);
    }
    if route["is_paged"] == true {
        parameters.extend(["offset", "limit"].map(|name| refer("parameters", name)));
        shared.push(Field::of::<u64>("total", "How many there are on all pages.", Presence::Always));
        shared.push(Field::of::<Option<u64>>("next_offset", "Null on the last page.", Presence::Always));
    }
    let mut schema = route["reply"].take();
    if !shared.is_empty() {
        schema["allOf"] = json!([object_schema(&shared)]);
    }
    let answer = json!({"description": "The answer", "content": {"application/json": {"schema": schema}}});
    let responses = json!({"200": answer, "default": refer("responses", "Refusal")});
    json!({"get": {"summary": route["summary"], "parameters": parameters, "responses": responses}})
}

pub(super) fn document() -> Value {
    let mut document: Value = serde_json::from_str(include_str!("routes.json")).expect("routes.json is JSON");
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
    for (path, route) in document["paths"].as_object_mut().into_iter().flatten() {
        *route = path_item(path, route.take());
    }
    document
}
