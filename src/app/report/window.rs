//! One window's ties and analyses, in words.

use super::PAGE_ROWS;
use crate::app::analyses::{Answer, Kind, Line, Section, Wording};
use crate::app::http::{Offer, View};
use tiestream_core::{Selection, Weighting};
use tiestream_formats::Attributes;
use tiestream_system::count::counted;

/// A node's name, cut short if it would not fit a line.
pub(super) fn name(node: &str, attributes: &Attributes) -> String {
    const LONGEST: usize = 44;
    let name = attributes.name(node);
    name.char_indices().nth(LONGEST).map_or(name.into(), |(cut, _)| format!("{}…", &name[..cut]))
}

fn in_common(view: &View, ends: [&str; 2], selection: Selection) -> String {
    let [one, other] = ends.map(|end| view.snapshot.number(end));
    match one.zip(other).map_or(0, |(one, other)| view.in_common(one, other, selection).count()) {
        0 => "nobody in common".into(),
        count => format!("{} in common", counted(count as u64, "neighbour")),
    }
}

pub(super) fn closest_ties(view: &View, weighting: Weighting, attributes: &Attributes) -> Section {
    let row = |place| {
        let tie = view.tie(place);
        let weight = match tie.weight.whole().filter(|_| weighting == Weighting::Count) {
            Some(contacts) => counted(contacts, "contact"),
            None => format!("weight {}", tie.weight),
        };
        [
            format!("{} and {}", name(tie.a, attributes), name(tie.b, attributes)),
            format!("{weight}, {}", in_common(view, [tie.a, tie.b], Selection::default())),
        ]
    };
    let rows = view.all_ties().filter(|&place| view.is_strong(place)).take(PAGE_ROWS).map(row).collect();
    Section {
        title: "Closest ties",
        says: "The heaviest strong ties. A node's strong ties lead to nodes that all know each other.".into(),
        rows,
    }
}

pub(super) fn of_analysis(
    kind: Kind,
    answers: &Result<Vec<Answer>, String>,
    view: &View,
    offer: &Offer,
) -> Vec<Section> {
    let Wording { says, lines } = match answers {
        Ok(answers) => offer.suite.get(kind).words(answers),
        Err(cause) => Wording::new(format!("There is no answer: {cause}."), []),
    };
    let name = |node| name(node, &offer.attributes);
    let mut rows = Vec::new();
    for Line { node, other, why, .. } in &lines {
        match other {
            _ if rows.len() == PAGE_ROWS => break,
            None if why.is_empty() => {}
            None => rows.push([name(node), why.clone()]),
            Some(other) => {
                let (common, comma) =
                    (in_common(view, [node, other], offer.suite.ties), if why.is_empty() { "" } else { ", " });
                rows.push([format!("{} and {}", name(node), name(other)), format!("{common}{comma}{why}")]);
            }
        }
    }
    let mut sections = offer.suite.get(kind).sections(answers.as_deref().unwrap_or_default());
    sections.iter_mut().for_each(|section| section.rows.truncate(PAGE_ROWS));
    sections.extend((!says.is_empty()).then_some(Section { title: kind.title, says, rows }));
    sections
}
