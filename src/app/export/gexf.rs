//! A graph over time as GEXF, for Gephi's timeline.

use std::collections::BTreeMap;

use compact_str::CompactString;

use super::graphml::escaped;
use crate::app::analyses::Suite;
use crate::app::history::{Spell, TieHistory};
use tiestream_core::{Span, Time};

/// The format `date` may have times of day too, and NetworkX refuses `dateTime`.
const HEAD: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2">
<graph mode="dynamic" defaultedgetype="undirected" timeformat="date">
<attributes class="edge" mode="static"><attribute id="contacts" title="contacts" type="long"/></attributes>
<attributes class="edge" mode="dynamic"><attribute id="tie" title="tie" type="string"/></attributes>"#;

/// Gephi's intervals include their end, and are in milliseconds.
fn interval(from: Time, until: Time) -> String {
    format!(r#"start="{from}" end="{}""#, until - Span::MILLISECOND)
}

/// The runs of time that any of the spells cover.
fn spells_element(mut spans: Vec<(Time, Time)>) -> String {
    spans.sort_unstable();
    spans.dedup_by(|(from, until), (_, end)| {
        let joins = from <= end;
        *end = if joins { *until.max(end) } else { *end };
        joins
    });
    let spells: String = spans.into_iter().map(|(from, until)| format!("<spell {}/>", interval(from, until))).collect();
    format!("<spells>{spells}</spells>")
}

/// Passes the document to `out`, a line at a time.
pub(crate) fn write_gexf(ties: &BTreeMap<[CompactString; 2], TieHistory>, suite: &Suite, mut out: impl FnMut(&str)) {
    let spans = |tie: &TieHistory| tie.spells.iter().map(|spell| (spell.from, spell.until)).collect::<Vec<_>>();
    let mut nodes = BTreeMap::<&str, Vec<_>>::new();
    for (ends, tie) in ties {
        for end in ends {
            nodes.entry(end).or_default().extend(spans(tie));
        }
    }
    out(HEAD);
    suite.warn_of_undescribed(nodes.keys().copied());
    if suite.grouping().column().is_some() {
        out(
            r#"<attributes class="node" mode="static"><attribute id="group" title="group" type="string"/></attributes>"#,
        );
    }
    out("<nodes>");
    for (node, spans) in nodes {
        let value = |group| format!(r#"<attvalues><attvalue for="group" value="{}"/></attvalues>"#, escaped(group));
        let group = suite.grouping().given(node).map_or(String::new(), value);
        let [id, label] = [node, suite.attributes.name(node)].map(escaped);
        out(&format!(r#"<node id="{id}" label="{label}">{group}{}</node>"#, spells_element(spans)));
    }
    out("</nodes>\n<edges>");
    for (id, (ends, tie)) in ties.iter().enumerate() {
        let [a, b] = ends.each_ref().map(|end| escaped(end));
        let label = |&Spell { from, until, label }: &Spell| {
            format!(r#"<attvalue for="tie" value="{label}" {}/>"#, interval(from, until))
        };
        let labels: String = tie.spells.iter().map(label).collect();
        let values = format!(r#"<attvalues><attvalue for="contacts" value="{}"/>{labels}</attvalues>"#, tie.contacts);
        let spells = spells_element(spans(tie));
        out(&format!(r#"<edge id="{id}" source="{a}" target="{b}" weight="{}">{values}{spells}</edge>"#, tie.weight));
    }
    out("</edges>\n</graph>\n</gexf>");
}
