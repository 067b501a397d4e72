//! A labelled window as GraphML, with the analyses as attributes of its nodes.

use std::collections::BTreeMap;
use std::fmt::Write;

use crate::app::nodes::Roles;
use crate::model::time::Time;
use crate::record::{Label, Tie};

/// What it is for, its name, and its type.
const KEYS: [(&str, &str, &str); 12] = [
    ("graph", "window_end", "string"),
    ("node", "ties", "int"),
    ("node", "strong_ties", "int"),
    ("node", "spanner_rank", "int"),
    ("node", "spanner_score", "double"),
    ("node", "broker_radius", "int"),
    ("node", "effector", "boolean"),
    ("node", "effector_of", "string"),
    ("node", "recommended", "string"),
    ("node", "community", "string"),
    ("edge", "weight", "double"),
    ("edge", "label", "string"),
];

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
    mut out: impl FnMut(&str),
) {
    out(r#"<?xml version="1.0" encoding="UTF-8"?>"#);
    out(r#"<graphml xmlns="http://graphml.graphdrawing.org/xmlns">"#);
    for (owner, name, kind) in KEYS {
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
        let role = roles.by_node.get(name).cloned().unwrap_or_default();
        let list = |ids: &[String]| (!ids.is_empty()).then(|| escaped(&serde_json::Value::from(ids).to_string()));
        let values = [
            Some(node.ties.to_string()),
            Some(node.strong_ties.to_string()),
            role.spanner.map(|(rank, _)| rank.to_string()),
            role.spanner.map(|(_, score)| score.to_string()),
            role.broker_radius.map(|radius| radius.to_string()),
            role.effector_of.as_ref().map(|_| "true".into()),
            role.effector_of.as_deref().and_then(list),
            list(&role.recommended),
            node.community.map(escaped),
        ];
        let mut line = format!(r#"<node id="{}">"#, escaped(name));
        for ((_, key, _), value) in KEYS.iter().filter(|(owner, ..)| *owner == "node").zip(values) {
            if let Some(value) = value {
                _ = write!(line, r#"<data key="{key}">{value}</data>"#);
            }
        }
        out(&(line + "</node>"));
    }
    for Tie { a, b, weight, label } in ties {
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
