//! Two windows side by side, in words.

use super::page::{frame, section};
use super::window::name;
use super::{PAGE_ROWS, section_lines, wrap};
use crate::app::analyses::{Section, Suite, called};
use crate::app::dates::when;
use crate::app::export::escaped;
use crate::app::records::{Comparison, Difference};
use tiestream_core::changes::DifferenceKind;
use tiestream_core::{Time, WindowShape, printable};
use tiestream_system::count::{counted, thousands};

/// A screen has room for so many rows of each kind.
const TEXT_ROWS: usize = 2;

pub(crate) struct Compared {
    title: String,
    lead: String,
    sections: Vec<Section>,
}

/// A kind's title, its noun, and what is said of those.
fn words(kind: DifferenceKind) -> [&'static str; 3] {
    match kind {
        DifferenceKind::Came => ["Came", "node", "had no contact before"],
        DifferenceKind::Left => ["Left", "node", "had no contact after"],
        DifferenceKind::Rose => ["Rose", "node", "had at least twice the contacts, and twice the share of all"],
        DifferenceKind::Fell => ["Fell", "node", "had at most half the contacts, and half the share of all"],
        DifferenceKind::TieFormed => {
            ["Ties that formed", "tie", "of three contacts or more began, between nodes that were there before"]
        }
        DifferenceKind::TieGrew => ["Ties that grew", "tie", "at least doubled"],
        DifferenceKind::TieFaded => {
            ["Ties that faded", "tie", "of three contacts or more ended, or nearly, while both ends went on"]
        }
        DifferenceKind::GroupsJoined => ["Groups that drew closer", "pair", "had at least twice the contacts"],
        DifferenceKind::GroupsParted => ["Groups that parted", "pair", "had at most half the contacts"],
        DifferenceKind::NewSpanner => {
            ["New spanners", "node", "began to hold the graph together, with more of the ties between communities"]
        }
        DifferenceKind::FormerSpanner => {
            ["Former spanners", "node", "ceased to hold it together, with fewer of the ties between communities"]
        }
        DifferenceKind::CommunitySplit => ["Communities that split", "part", "broke away"],
        DifferenceKind::CommunityMerged => ["Communities that merged", "part", "joined another"],
    }
}

fn row(difference: &Difference, suite: &Suite) -> [String; 2] {
    let names: Vec<String> = difference.nodes.iter().map(|node| name(node, &suite.attributes)).collect();
    let (who, between) = match (&difference.groups[..], &difference.sizes[..]) {
        ([a, b], _) => ([a, b].map(|group| called(suite.grouping().column(), group)).join(" and "), ""),
        (_, &[one, other]) => {
            let [first, second] = [&names[0], &names[names.len() / 2]];
            (
                format!(
                    "{} around {first}, and {} around {second}",
                    counted(one.into(), "node"),
                    counted(other.into(), "node")
                ),
                " between them",
            )
        }
        _ => (names.join(" and "), ""),
    };
    [who, format!("from {} to {}{between}", thousands(difference.before), counted(difference.after, "contact"))]
}

impl Compared {
    /// `notes` follow the sizes of the windows.
    pub fn new(
        title: String,
        (sizes, end): (&Comparison, Time),
        differences: &[Difference],
        notes: &[String],
        window: WindowShape,
        suite: &Suite,
    ) -> Compared {
        let [start, at, end] = [sizes.start, sizes.at, end].map(|time| when(time, window));
        let size = |events, nodes, ties| {
            format!("{}, {} and {}", counted(events, "contact"), counted(nodes, "node"), counted(ties, "tie"))
        };
        let mut lead = format!(
            "Before, from {start} to {at}: {}. After, to {end}: {}.",
            size(sizes.events_before, sizes.nodes_before, sizes.edges_before),
            size(sizes.events_after, sizes.nodes_after, sizes.edges_after)
        );
        lead.extend(notes.iter().map(|note| format!(" Note that {note}.")));
        lead.extend(differences.is_empty().then_some(" Nothing differs much."));
        let section = |all: &[Difference]| {
            let [title, noun, verb] = words(all[0].kind);
            let rows = all.iter().take(PAGE_ROWS).map(|difference| row(difference, suite)).collect();
            Section { title, says: format!("{} {verb}.", counted(all.len() as u64, noun)), rows }
        };
        Compared {
            title,
            lead,
            sections: differences.chunk_by(|one, next| one.kind == next.kind).map(section).collect(),
        }
    }

    pub fn text(&self) -> String {
        let mut lines = vec![printable(&self.title).into_owned()];
        lines.extend(wrap(&self.lead));
        lines.push(String::new());
        lines.extend(self.sections.iter().flat_map(|section| section_lines(section, TEXT_ROWS)));
        lines.push("\nFor more of each, add --output compared.html. For all, add --output compared.csv.".into());
        lines.join("\n")
    }

    pub fn page(&self) -> String {
        let sections: String = self.sections.iter().map(section).collect();
        frame(
            &self.title,
            &format!(r#"<p class="lead">{}</p><div class="cards">{sections}</div>"#, escaped(&self.lead)),
            "",
        )
    }
}
