//! What a chat shows of a post. Slack reads its own markup in it, and Mattermost and others read Markdown.

use serde_json::Value;

use crate::app::dates::when;
use tiestream_connectors::escaped;
use tiestream_core::{DEFAULT_GRAPH, Time, WindowShape, printable};
use tiestream_formats::Attributes;

/// A message has so many sentences of so many characters at most, which every chat takes.
const MAX_SENTENCES: usize = 10;
const MAX_CHARACTERS: usize = 350;
/// So many nodes of a list are named.
const MAX_NAMED: usize = 5;

/// Text from the input, in a form that can ping nobody and link nowhere, and looks the same.
///
/// Slack's mentions and links need `<`. The others' need `@`, `#` or `~` before a name, `](`, or the `:` and `.` of an
/// address. A space of no width after each of those breaks them all.
fn inert(text: &str) -> String {
    let text = printable(text);
    let (mut shown, mut characters) = (String::new(), text.chars().take(MAX_CHARACTERS).peekable());
    while let Some(character) = characters.next() {
        match character {
            '&' => shown += "&amp;",
            '<' => shown += "&lt;",
            '>' => shown += "&gt;",
            _ => shown.push(character),
        }
        let is_mark = matches!(character, '@' | '#' | '~' | ']' | ':' | '.' | '。' | '．' | '｡');
        shown.extend((is_mark && characters.peek().is_some_and(|next| *next != ' ')).then_some('\u{200b}'));
    }
    shown.extend(text.chars().nth(MAX_CHARACTERS).map(|_| '…'));
    shown
}

/// A record in words: its own if it has any, and else its plain fields and the nodes that it lists.
pub(super) fn sentence(record: &Value, attributes: &Attributes) -> String {
    let text = |name: &str| record[name].as_str().unwrap_or_default();
    let field = |(name, value): (&String, &Value)| match value {
        _ if ["type", "graph", "window_end", "window_start"].contains(&name.as_str()) => None,
        Value::String(id) if name == "node" => Some(attributes.name(id).to_owned()),
        Value::String(text) => Some(format!("{name} {text}")),
        Value::Number(_) | Value::Bool(_) => Some(format!("{name} {value}")),
        Value::Array(list) => {
            let nodes = list.iter().filter_map(|entry| Some(attributes.name(entry["node"].as_str()?)));
            let named: Vec<&str> = nodes.take(MAX_NAMED).collect();
            let more = if list.len() > named.len() { ", …" } else { "" };
            (!named.is_empty()).then(|| format!("{name} {}{more}", named.join(", ")))
        }
        Value::Null | Value::Object(_) => None,
    };
    match text("type") {
        "finding" => text("text").into(),
        "tie" => {
            let [a, b] = ["a", "b"].map(|end| attributes.name(text(end)));
            format!("The tie of {a} and {b} is {}.", text("label"))
        }
        kind => {
            // Lists say who it is about, so they come first.
            let (lists, others): (Vec<_>, Vec<_>) =
                record.as_object().into_iter().flatten().partition(|(_, value)| value.is_array());
            let fields: Vec<String> = lists.into_iter().chain(others).filter_map(field).collect();
            if fields.is_empty() { kind.into() } else { format!("{kind}: {}", fields.join("; ")) }
        }
    }
}

pub(super) fn link(public_url: &str, graph: &str, window_end: Option<Time>) -> String {
    let at = window_end.map_or(String::new(), |end| format!("&at={}", escaped(&end.to_string())));
    format!("{public_url}/#graph={}{at}", escaped(graph))
}

pub(super) fn message(
    graph: &str,
    window_end: Option<Time>,
    window: WindowShape,
    sentences: &[&str],
    link: Option<&str>,
) -> String {
    let of_graph = if graph == DEFAULT_GRAPH { String::new() } else { format!(" of {}", inert(graph)) };
    let until = window_end.map_or(String::new(), |end| format!(" to {}", when(end, window)));
    let mut lines = vec![format!("In the window{of_graph}{until}:")];
    lines.extend(sentences.iter().take(MAX_SENTENCES).map(|sentence| format!("• {}", inert(sentence))));
    lines.extend((sentences.len() > MAX_SENTENCES).then(|| format!("…and {} more.", sentences.len() - MAX_SENTENCES)));
    lines.extend(link.map(|link| format!("<{link}|Open the dashboard>")));
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_can_neither_ping_nor_link_nor_start_a_line() {
        let ids = "<!channel> <@U1> <https://x.example|y> @here @all ~town #general [a](http://x.example) www.x.example \
                   ann@x.example x。example 10.0.0.1 mailto:a &lt;\n# Heading";
        let shown = message(ids, None, WindowShape::ALL, &[ids], None);
        for active in ["<", ">", "@h", "@a", "@x", "~t", "#g", "](", "://", ".e", "。e", "0.0", ":a", " &lt;\\", "\n#"]
        {
            assert!(!shown.contains(active), "{active} in {shown}");
        }
        let read = inert(ids).replace('\u{200b}', "").replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&");
        assert_eq!(read, printable(ids));
        assert_eq!(link("https://d.example", "a|b> <!here", None), "https://d.example/#graph=a%7Cb%3E%20%3C%21here");
    }
}
