//! One window's ties and analyses, in words.

use hashbrown::HashSet;

use super::{ROWS, Section, counted, percent};
use crate::app::format::Attributes;
use crate::app::http::View;
use crate::app::suite::{Answer, Kind};
use crate::app::system::count::thousands;
use crate::model::time::Span;
use crate::window::Weighting;

/// A node's name, cut short if it would not fit a line.
fn name(node: &str, attributes: &Attributes) -> String {
    const LONGEST: usize = 44;
    let name = attributes.name(node);
    name.char_indices().nth(LONGEST).map_or(name.into(), |(cut, _)| format!("{}…", &name[..cut]))
}

fn in_common(view: &View, ends: [&str; 2]) -> String {
    let [one, other] = ends
        .map(|end| view.snapshot.number(end).into_iter().flat_map(|node| view.neighbors(node)).collect::<HashSet<_>>());
    match one.intersection(&other).count() {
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
            format!("{weight}, {}", in_common(view, [tie.a, tie.b])),
        ]
    };
    let rows = view.all_ties().filter(|&place| view.is_strong(place)).take(ROWS[1]).map(row).collect();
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
    attributes: &Attributes,
) -> Section {
    let (title, none) = match kind {
        Kind::Spanners => ("Who holds it together", "Nobody does."),
        Kind::Brokers => ("Who reaches everyone", "There is nobody to reach."),
        Kind::Effectors => ("Where things spread from", "Nothing seems to have spread along the ties."),
        Kind::Links => ("Who should meet", "There are no candidates."),
    };
    let mut says = answers.as_ref().err().map_or(none.into(), |cause| format!("There is no answer: {cause}."));
    // The rows, each with how much it matters.
    let mut rows: Vec<(f64, [String; 2])> = Vec::new();
    for answer in answers.iter().flatten().filter(|answer| answer.says_something()) {
        match answer {
            Answer::Spanners(found) if !found.nodes.is_empty() => {
                let share = percent(found.separated_pairs, found.separated_pairs + found.connected_pairs);
                let spanners = counted(found.nodes.len() as u64, "spanner");
                says = match found.separated_pairs {
                    0 => format!(
                        "Without {spanners}, all others can still reach each other. To remove more, set spanners.k."
                    ),
                    _ => format!("Without {spanners}, {share} of the others' pairs cannot reach each other."),
                };
                for one in found.nodes.iter().filter(|one| !one.cuts_off.is_empty() || one.distance_growth > Some(0.0))
                {
                    let why = match one.cuts_off[..] {
                        [] => "cuts nobody off, but keeps paths short".into(),
                        [1, ..] => "cuts off only single nodes".into(),
                        [largest] => format!("cuts off a group of {}", thousands(largest.into())),
                        [largest, next, ..] => format!(
                            "cuts off groups of {} and {}{}",
                            thousands(largest.into()),
                            thousands(next.into()),
                            if one.cuts_off.len() > 2 { ", and more" } else { "" }
                        ),
                    };
                    rows.push((0.0, [name(&one.node, attributes), why]));
                }
            }
            Answer::Brokers(found) if found.size > 0 => {
                let whom = if found.coverage < 1.0 {
                    format!("{:.0}% of the nodes", (100.0 * found.coverage).floor())
                } else {
                    "everyone".into()
                };
                says = format!("A team of {} reaches {whom}.", counted(found.size as u64, "broker"));
                for (radius, one) in
                    found.teams.iter().flat_map(|team| team.members.iter().map(|one| (team.radius, one)))
                {
                    let why = format!(
                        "reaches {} within {}, {} of them alone",
                        thousands(one.reaches as u64),
                        counted(radius.into(), "step"),
                        thousands(one.reaches_alone as u64)
                    );
                    rows.push((one.reaches as f64, [name(&one.node, attributes), why]));
                }
            }
            Answer::Effectors(found) => {
                says = match found.item {
                    Some(_) => "The effectors: the likeliest sources of the most adopted items.".into(),
                    None => "The events name no items, so these effectors are only the likeliest sources of activity."
                        .into(),
                };
                let what = found
                    .item
                    .as_ref()
                    .map_or("senders".into(), |item| format!("adopters of {}", crate::support::text::quoted(item)));
                for node in &found.effectors {
                    let share =
                        found.sources.iter().flatten().find(|one| one.node == *node).map(|one| one.accounts_for);
                    if share.is_some_and(|share| share < 0.5) {
                        continue;
                    }
                    let part =
                        share.map_or("some".into(), |share| format!("about {}", thousands(share.round() as u64)));
                    rows.push((
                        share.unwrap_or(0.0),
                        [
                            name(node, attributes),
                            format!("accounts for {part} of the {} {what}", thousands(found.active as u64)),
                        ],
                    ));
                }
            }
            Answer::Links(found) => {
                let horizon = found
                    .horizon_seconds
                    .filter(|_| found.calibrated)
                    .map(|seconds| Span::from_secs(seconds.round() as i64));
                for link in found.links.iter().take(1) {
                    says = "Of the ties that may form, these would bring the busiest nodes closest to everyone.".into();
                    let chance = horizon.map_or(String::new(), |horizon| {
                        format!(", about {:.0}% likely within {horizon}", (100.0 * link.probability).max(1.0))
                    });
                    let mut ends = [&*found.node, &*link.node];
                    ends.sort_unstable();
                    let who = ends.map(|end| name(end, attributes)).join(" and ");
                    if rows.len() < 1000 && rows.iter().all(|(_, [known, _])| *known != who) {
                        rows.push((link.probability, [who, format!("{}{chance}", in_common(view, ends))]));
                    }
                }
            }
            _ => {}
        }
    }
    rows.sort_by(|one, other| other.0.total_cmp(&one.0));
    Section { title, says, rows: rows.into_iter().take(ROWS[1]).map(|(_, row)| row).collect() }
}
