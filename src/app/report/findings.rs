//! One window's ties and analyses, in words.

use super::{PAGE_ROWS, Section, counted, percent};
use crate::analysis::{brokers, effectors, links, spanners};
use crate::app::format::Attributes;
use crate::app::http::{Offer, View};
use crate::app::suite::{Answer, Kind};
use crate::app::system::count::thousands;
use crate::model::time::Span;
use crate::snapshot::TieFilter;
use crate::support::text::quoted;
use crate::window::Weighting;

/// A node's name, cut short if it would not fit a line.
fn name(node: &str, attributes: &Attributes) -> String {
    const LONGEST: usize = 44;
    let name = attributes.name(node);
    name.char_indices().nth(LONGEST).map_or(name.into(), |(cut, _)| format!("{}…", &name[..cut]))
}

fn in_common(view: &View, ends: [&str; 2], on: TieFilter) -> String {
    let [one, other] = ends.map(|end| view.snapshot.number(end));
    match one.zip(other).map_or(0, |(one, other)| view.in_common(one, other, on).count()) {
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
            format!("{weight}, {}", in_common(view, [tie.a, tie.b], TieFilter::All)),
        ]
    };
    let rows = view.all_ties().filter(|&place| view.is_strong(place)).take(PAGE_ROWS).map(row).collect();
    Section {
        title: "Closest ties",
        says: "The heaviest strong ties. A node's strong ties lead to nodes that all know each other.".into(),
        rows,
    }
}

/// What the answers of one analysis say, so far.
struct Findings<'a> {
    says: String,
    /// Who and why, each with how much it matters.
    rows: Vec<(f64, [String; 2])>,
    attributes: &'a Attributes,
}

pub(super) fn of_analysis(kind: Kind, answers: &Result<Vec<Answer>, String>, view: &View, offer: &Offer) -> Section {
    let (title, none) = match kind {
        Kind::Spanners => ("Who holds it together", "Nobody does."),
        Kind::Brokers => ("Who reaches everyone", "There is nobody to reach."),
        Kind::Effectors => ("Where things spread from", "Nothing seems to have spread along the ties."),
        Kind::Links => ("Who should meet", "There are no candidates."),
    };
    let says = answers.as_ref().err().map_or(none.into(), |cause| format!("There is no answer: {cause}."));
    let mut findings = Findings { says, rows: Vec::new(), attributes: &offer.attributes };
    for answer in answers.iter().flatten() {
        match answer {
            Answer::Spanners(found) if !found.nodes.is_empty() => findings.add_spanners(found),
            Answer::Brokers(found) if found.size > 0 => findings.add_brokers(found),
            Answer::Effectors(found) => findings.add_effectors(found),
            Answer::Links(found) => findings.add_links(found, view, offer.suite.on),
            _ => {}
        }
    }
    let Findings { says, mut rows, .. } = findings;
    rows.sort_by(|one, other| other.0.total_cmp(&one.0));
    Section { title, says, rows: rows.into_iter().take(PAGE_ROWS).map(|(_, row)| row).collect() }
}

impl Findings<'_> {
    fn add_row(&mut self, weight: f64, node: &str, why: String) {
        self.rows.push((weight, [name(node, self.attributes), why]));
    }

    fn add_spanners(&mut self, found: &spanners::Spanners) {
        let share = percent(found.separated_pairs, found.separated_pairs + found.connected_pairs);
        let spanners = counted(found.nodes.len() as u64, "spanner");
        self.says = match found.separated_pairs {
            0 => format!("Without {spanners}, all others can still reach each other. To remove more, set spanners.k."),
            _ => format!("Without {spanners}, {share} of the others' pairs cannot reach each other."),
        };
        for one in found.nodes.iter().filter(|one| !one.cuts_off.is_empty() || one.distance_growth > Some(0.0)) {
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
            self.add_row(0.0, &one.node, why);
        }
    }

    fn add_brokers(&mut self, found: &brokers::Brokers) {
        let whom = if found.coverage < 1.0 {
            format!("{:.0}% of the nodes", (100.0 * found.coverage).floor())
        } else {
            "everyone".into()
        };
        self.says = format!("A team of {} reaches {whom}.", counted(found.size as u64, "broker"));
        for team in &found.teams {
            for one in &team.members {
                let why = format!(
                    "reaches {} within {}, {} of them alone",
                    thousands(one.reaches as u64),
                    counted(team.radius.into(), "step"),
                    thousands(one.reaches_alone as u64)
                );
                self.add_row(one.reaches as f64, &one.node, why);
            }
        }
    }

    fn add_effectors(&mut self, found: &effectors::Effectors) {
        let what = found.item.as_ref().map_or("senders".into(), |item| format!("adopters of {}", quoted(item)));
        for (node, share) in found.credited() {
            self.says = match found.item {
                Some(_) => "The effectors: the likeliest sources of the most adopted items.".into(),
                None => {
                    "The events name no items, so these effectors are only the likeliest sources of activity.".into()
                }
            };
            let part = share.map_or("some".into(), |share| format!("about {}", thousands(share.round() as u64)));
            let why = format!("accounts for {part} of the {} {what}", thousands(found.active as u64));
            self.add_row(share.unwrap_or(0.0), node, why);
        }
    }

    fn add_links(&mut self, found: &links::Links, view: &View, on: TieFilter) {
        let Some(link) = found.links.first() else { return };
        self.says = "Of the ties that may form, these would bring the busiest nodes closest to everyone.".into();
        let horizon = found.horizon_seconds.filter(|_| found.calibrated);
        let chance = horizon.map_or(String::new(), |seconds| {
            let horizon = Span::from_secs(seconds.round() as i64);
            format!(", about {:.0}% likely within {horizon}", (100.0 * link.probability).max(1.0))
        });
        let mut ends = [&*found.node, &*link.node];
        ends.sort_unstable();
        let who = ends.map(|end| name(end, self.attributes)).join(" and ");
        if self.rows.len() < 1000 && self.rows.iter().all(|(_, [known, _])| *known != who) {
            self.rows.push((link.probability, [who, format!("{}{chance}", in_common(view, ends, on))]));
        }
    }
}
