//! A labelled window as GraphML, with the analyses as attributes of its nodes.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};

use crate::app::analyses::{Roles, Shown, Suite, attributes};
use tiestream_core::Time;
use tiestream_core::record::{Cell, Label, Tie, Type};

/// Of each key: what it is for, its name, and its type.
fn keys(is_described: bool) -> impl Iterator<Item = (&'static str, &'static str, &'static str)> {
    let of_roles = attributes(Shown::InGraphml).map(|attribute| match attribute.field.kind {
        Type::Int => ("node", attribute.field.name, "int"),
        Type::Float => ("node", attribute.field.name, "double"),
        Type::Bool => ("node", attribute.field.name, "boolean"),
        _ => ("node", attribute.field.name, "string"),
    });
    let first = [("graph", "window_end", "string"), ("node", "ties", "int"), ("node", "strong_ties", "int")];
    let last = [("node", "community", "string"), ("edge", "weight", "double"), ("edge", "label", "string")];
    let described = [("node", "name", "string"), ("node", "group", "string")].into_iter().filter(move |_| is_described);
    first.into_iter().chain(of_roles).chain(last).chain(described)
}

#[derive(Default)]
struct Node<'a> {
    ties: u32,
    strong_ties: u32,
    community: Option<&'a str>,
}

/// XML cannot hold most control characters at all, so those are spelled out.
pub(crate) fn escaped(text: &str) -> String {
    let escape = |character: char| match character {
        '<' | '>' | '&' | '"' | '\'' | '\t' | '\n' | '\r' | '\u{7F}'..='\u{9F}' => format!("&#{};", character as u32),
        '\0'..='\u{1F}' | '\u{FFFE}' | '\u{FFFF}' => character.escape_unicode().collect(),
        _ => character.into(),
    };
    text.chars().map(escape).collect()
}

fn nodes<'a>(ties: &[Tie<'a>], roles: &'a Roles) -> BTreeMap<&'a str, Node<'a>> {
    let mut nodes: BTreeMap<&str, Node> = roles.by_node.keys().map(|node| (node.as_str(), Node::default())).collect();
    for (end, label) in ties.iter().flat_map(|tie| [(tie.a, tie.label), (tie.b, tie.label)]) {
        let node = nodes.entry(end).or_default();
        node.ties += 1;
        node.strong_ties += u32::from(label == Label::Strong);
    }
    nodes
}

/// Passes the document to `out`, a line at a time.
pub(crate) fn write_graphml(
    graph: &str,
    window_end: Option<Time>,
    ties: &[Tie],
    roles: &Roles,
    communities: &[(&str, String)],
    suite: &Suite,
    mut out: impl FnMut(&str),
) {
    out(r#"<?xml version="1.0" encoding="UTF-8"?>"#);
    out(r#"<graphml xmlns="http://graphml.graphdrawing.org/xmlns">"#);
    for (owner, name, kind) in keys(!suite.attributes.by_node.is_empty()) {
        out(&format!(r#"<key id="{name}" for="{owner}" attr.name="{name}" attr.type="{kind}"/>"#));
    }
    out(&format!(r#"<graph id="{}" edgedefault="undirected">"#, escaped(graph)));
    if let Some(end) = &window_end {
        out(&format!(r#"<data key="window_end">{end}</data>"#));
    }
    let mut nodes = nodes(ties, roles);
    for (node, community) in communities {
        nodes.entry(node).or_default().community = Some(community);
    }
    for (name, node) in nodes {
        let mut line = format!(r#"<node id="{}">"#, escaped(name));
        let mut add = |key: &str, value: &dyn Display| _ = write!(line, r#"<data key="{key}">{value}</data>"#);
        add("ties", &node.ties);
        add("strong_ties", &node.strong_ties);
        for key in attributes(Shown::InGraphml).map(|attribute| attribute.field.name) {
            match roles.of(name).get(key) {
                Cell::Null => {}
                Cell::Float(number) => add(key, &number),
                Cell::Text(text) => add(key, &escaped(&text)),
                other => add(key, &escaped(&serde_json::json!(other).to_string())),
            }
        }
        node.community.inspect(|community| add("community", &escaped(community)));
        if !suite.attributes.by_node.is_empty() {
            suite.attributes.own_name(name).inspect(|name| add("name", &escaped(name)));
            add("group", &escaped(suite.grouping().group(name, node.community.unwrap_or(""))));
        }
        out(&(line + "</node>"));
    }
    for Tie { a, b, weight, label, .. } in ties {
        let a = escaped(a);
        let b = escaped(b);
        let label = <&str>::from(label);
        out(&format!(
            r#"<edge source="{a}" target="{b}"><data key="weight">{weight}</data><data key="label">{label}</data></edge>"#
        ));
    }
    out("</graph>");
    out("</graphml>");
}
