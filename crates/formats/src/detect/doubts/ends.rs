//! Doubts about which fields are the ends, and what they are.

use hashbrown::HashSet;

use super::super::advice::Naming;
use super::super::columns::{Role, named_ends, names_a_copy, plain};
use super::super::evidence::{plausible_pairs, suggests_ids};
use super::super::guess::{Column, Kind};
use super::super::pairs::names_an_attribute;
use super::Case;
use crate::warnings::{Doubt, DoubtKind};

fn node_count([src, dst]: [&Column; 2]) -> usize {
    src.values.iter().chain(&dst.values).collect::<HashSet<_>>().len()
}

fn are_mail_addresses(ends: [&Column; 2]) -> bool {
    ends.iter().all(|end| 2 * end.values.iter().filter(|id| id.contains('@')).count() > end.values.len())
}

fn are_machines(ends: [&Column; 2]) -> bool {
    ends.iter().all(|end| end.values.iter().any(|id| id.parse::<core::net::IpAddr>().is_ok()))
}

/// A second pair of ends, by its names or its values, that does not just describe the first.
pub(super) fn other_pair(case: &Case) -> Option<Doubt> {
    let table = case.table;
    let ends = case.ends().filter(|_| !case.options.has_chosen(Role::Src) && !case.options.has_chosen(Role::Dst))?;
    let may_be_end = |&at: &usize| !names_a_copy(table.names[at]) && table.columns[at].varies();
    let spare: Vec<usize> = Some(case.spare().filter(may_be_end).collect::<Vec<_>>()).filter(|it| it.len() > 1)?;
    let columns = |ends: [usize; 2]| ends.map(|at| &table.columns[at]);
    let named = named_ends(table.names);
    let holds_ids =
        |&at: &usize| suggests_ids(table.names[at], &table.columns[at]) && !names_an_attribute(&plain(table.names[at]));
    let alike = plausible_pairs(table.columns).into_iter().map(|pair| pair.ends);
    let alike =
        alike.filter(|&pair| pair.iter().all(holds_ids) && 2 * node_count(columns(pair)) >= node_count(columns(ends)));
    let is_other_graph = |[src, dst]: [usize; 2]| {
        let is_own = |at| [Role::Src, Role::Dst].into_iter().all(|end| case.describes(at, end) != Some(true));
        let is_known = case.describes(src, Role::Src).or(case.describes(dst, Role::Dst)).is_some();
        is_known && (is_own(src) || is_own(dst))
    };
    named.iter().copied().chain(alike).find_map(|pair| {
        (pair.iter().all(|at| spare.contains(at)) && is_other_graph(pair)).then_some(())?;
        let mut other = case.reading;
        [other[Role::Src], other[Role::Dst]] = pair.map(Some);
        let [[src, dst], [other_src, other_dst]] = [ends, pair].map(|ends| ends.map(|at| case.name(at)));
        let text = format!(
            "{other_src} and {other_dst} could be the ends as well as {src} and {dst}, and give another graph: pass {} or {}",
            table.offer(&other)?,
            case.flag(&case.reading)?
        );
        // Relays and gateways are fewer than those whose contacts they carry, and people have many machines.
        let are_more = node_count(columns(pair)) > node_count(columns(ends)) && !are_machines(columns(pair));
        let is_plain = ["src", "source"].contains(&&*plain(table.names[ends[0]]));
        let is_as_likely = !is_plain && !are_mail_addresses(columns(ends)) && (are_mail_addresses(columns(pair)) || are_more);
        Some(Doubt::new(DoubtKind::OtherEnds, text).asked_if(named.contains(&pair) && is_as_likely))
    })
}

/// Ends that are the two ends of a period.
pub(super) fn dated(case: &Case) -> Option<Doubt> {
    let ends = case.ends().filter(|_| !case.options.has_chosen(Role::Src) && case.times.format.is_none())?;
    ends.iter().all(|&at| case.table.columns[at].is_surely_date()).then_some(())?;
    let text = format!(
        "{} and {} are read as the ends, but hold dates: name the ends with --columns or, if these are ids, pass {}",
        case.name(ends[0]),
        case.name(ends[1]),
        case.flag(&case.reading)?
    );
    Some(Doubt::new(DoubtKind::OtherEnds, text).asked_if(true))
}

/// Whether rows with no header look like ratings: small scores, for things that never rate back.
fn are_ratings(case: &Case, [src, dst]: [&Column; 2]) -> bool {
    let is_score = |value: &&str| value.parse().is_ok_and(|score: f64| (0.0..=10.0).contains(&score));
    let has_scores =
        case.column(Role::Weight).is_some_and(|it| it.distinct().len() > 3 && it.values.iter().all(is_score));
    let pairs = || src.cells.iter().zip(&dst.cells).filter(|(src, dst)| src != dst);
    // Two rows in a thousand may mirror each other by chance.
    let mirrored = || {
        let seen: HashSet<_> = pairs().collect();
        pairs().filter(|&(src, dst)| seen.contains(&(dst, src))).count()
    };
    let highest = |end: &Column| end.values.iter().filter_map(|id| id.parse().ok()).fold(0.0, f64::max);
    let are_unlike = || !(0.8..1.25).contains(&(highest(src) / highest(dst)));
    case.table.naming == Naming::Positions && !case.is_whole && has_scores && mirrored() <= 2 && are_unlike()
}

/// Ends that are different kinds of node, but may have the same ids.
pub(super) fn two_kinds(case: &Case) -> Option<Doubt> {
    let ends = case.ends().filter(|_| !case.options.ids.is_bipartite)?;
    let [src, dst] = ends.map(|at| &case.table.columns[at]);
    let is_named = case.table.are_two_kinds(ends);
    let are_numbers = src.kind >= Kind::Number && dst.kind >= Kind::Number;
    let is_rated = || are_numbers && !case.options.has_chosen(Role::Src) && are_ratings(case, [src, dst]);
    (is_named || is_rated()).then_some(())?;
    let shares_ids = src.overlap(dst) > 0.0;
    (shares_ids || (are_numbers && !case.is_whole)).then_some(())?;
    let text = format!(
        "{} and {} look like two kinds of node, but an id that is in both is read as one node: to keep them apart pass \
         --bipartite, and else {}",
        case.name(ends[0]),
        case.name(ends[1]),
        case.flag(&case.reading)?
    );
    Some(Doubt::new(DoubtKind::TwoKinds, text).asked_if(is_named && shares_ids))
}
