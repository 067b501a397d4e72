//! A labelled window as GraphML, with the analyses as attributes of its nodes.

use std::collections::BTreeMap;
use std::fmt::Write;

use crate::app::suite::Answer;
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
    spanner: Option<(usize, f64)>,
    broker_radius: Option<u32>,
    is_effector: bool,
    effector_of: Vec<&'a str>,
    recommended: Vec<&'a str>,
    community: Option<&'a str>,
}

/// XML cannot hold most control characters at all, so those are spelled out.
fn escaped(text: &str) -> String {
    let escape = |character: char| match character {
        '<' | '>' | '&' | '"' | '\'' | '\t' | '\n' | '\r' | '\u{7F}'..='\u{9F}' => format!("&#{};", character as u32),
        '\0'..='\u{1F}' | '\u{FFFE}' | '\u{FFFF}' => character.escape_unicode().collect(),
        _ => character.into(),
    };
    text.chars().map(escape).collect()
}

fn nodes<'a>(ties: &[Tie<'a>], answers: &'a [Answer]) -> BTreeMap<&'a str, Node<'a>> {
    let mut nodes = BTreeMap::<&str, Node>::new();
    for (end, label) in ties.iter().flat_map(|tie| [(tie.a, tie.label), (tie.b, tie.label)]) {
        let node = nodes.entry(end).or_default();
        (node.ties, node.strong_ties) = (node.ties + 1, node.strong_ties + u32::from(label == Label::Strong));
    }
    for answer in answers {
        match answer {
            Answer::Spanners(found) => {
                for (rank, one) in (1..).zip(&found.nodes) {
                    nodes.entry(&one.node).or_default().spanner = Some((rank, one.score));
                }
            }
            Answer::Brokers(found) => {
                let members = found.teams.iter().flat_map(|team| team.nodes.iter().map(|member| (member, team.radius)));
                for (member, radius) in members {
                    nodes.entry(member).or_default().broker_radius = Some(radius);
                }
            }
            Answer::Effectors(found) => {
                for effector in found.effectors.iter() {
                    let node = nodes.entry(effector).or_default();
                    node.is_effector = true;
                    node.effector_of.extend(found.item.as_deref());
                }
            }
            Answer::Links(found) if !found.links.is_empty() => {
                nodes.entry(&found.node).or_default().recommended =
                    found.links.iter().map(|link| link.node.as_str()).collect()
            }
            Answer::Links(_) | Answer::LinkReport(_) => {}
        }
    }
    nodes
}

/// Passes the document to `out`, a line at a time.
pub(crate) fn write_graphml(
    graph: &str,
    window_end: Option<Time>,
    ties: &[Tie],
    answers: &[Answer],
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
    let mut nodes = nodes(ties, answers);
    for (node, community) in communities {
        nodes.entry(node).or_default().community = Some(community);
    }
    for (name, node) in nodes {
        let list = |ids: &[&str]| (!ids.is_empty()).then(|| escaped(&serde_json::Value::from(ids).to_string()));
        let values = [
            Some(node.ties.to_string()),
            Some(node.strong_ties.to_string()),
            node.spanner.map(|(rank, _)| rank.to_string()),
            node.spanner.map(|(_, score)| score.to_string()),
            node.broker_radius.map(|radius| radius.to_string()),
            node.is_effector.then(|| "true".into()),
            list(&node.effector_of),
            list(&node.recommended),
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
