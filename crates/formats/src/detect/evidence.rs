//! What a sample of values says about which fields are the two ends. Every format asks here.
//!
//! The two ends share values, and repeat them. A date is no id, nor is a fraction.

use hashbrown::{HashMap, HashSet};

use super::advice::{Sampled, spell};
use super::columns::{Columns, Role, plain};
use super::guess::{Column, Kind};
use super::time_field::likeliest_time;
use super::words::{
    names_a_category, names_a_row, names_a_sender, names_a_step, names_an_end, names_people_and_things,
};
use tiestream_core::{printable, quoted};

/// Every field is compared with every other, so only this many are.
const MAX_FIELDS: usize = 64;
/// With fewer rows, values may differ or agree by chance.
pub(crate) const ENOUGH_ROWS: usize = 5;

#[derive(Clone, Copy)]
pub struct Pair {
    pub ends: [usize; 2],
    /// How many values the two have in common, and what share of the smaller set that is.
    pub shared: usize,
    overlap: f64,
}

impl Column<'_> {
    pub(super) fn distinct(&self) -> HashSet<&str> {
        self.values.iter().copied().collect()
    }

    pub fn never_repeats(&self) -> bool {
        self.values.len() >= ENOUGH_ROWS && self.distinct().len() == self.values.len()
    }

    pub fn is_date(&self) -> bool {
        matches!(self.kind, Kind::Date | Kind::TimeOfDay)
    }

    /// Versions and other ids with points between their numbers pass for dates too.
    pub fn is_surely_date(&self) -> bool {
        let is_like_version = |value: &&str| value.len() < 10 && value.contains('.');
        self.kind == Kind::Date && !self.values.iter().any(is_like_version)
    }

    pub(super) fn may_hold_ids(&self) -> bool {
        let is_fraction = |value: &&&str| value.contains('.') && !value.ends_with(".0") && value.parse::<f64>().is_ok();
        let is_switch = |value: &&str| ["true", "false"].iter().any(|word| value.eq_ignore_ascii_case(word));
        let fractions = self.values.iter().filter(is_fraction).count();
        let prose =
            self.values.iter().filter(|value| value.matches(' ').count() > 3 + 3 * value.matches('@').count()).count();
        !self.is_date() && 2 * (fractions + prose) < self.values.len() && !self.values.iter().all(is_switch)
    }

    /// Whether its value follows from that of `key`, as a pupil's class does from the pupil.
    pub(super) fn follows_from(&self, key: &Column) -> bool {
        let (repeats, changes) = self.changes_under(key);
        repeats > 0 && changes == 0
    }

    /// How many rows repeat a value of `key`, and how many of them have another value here than the last such row.
    pub(super) fn changes_under(&self, key: &Column) -> (usize, usize) {
        let mut last = HashMap::new();
        let repeats = key.cells.iter().zip(&self.cells).filter_map(|(key, cell)| Some(last.insert(key, cell)? != cell));
        repeats.fold((0, 0), |(repeats, changes), has_changed| (repeats + 1, changes + usize::from(has_changed)))
    }
}

/// The pairs of fields that could be the ends, the likeliest first.
pub(crate) fn plausible_pairs(columns: &[Column]) -> Vec<Pair> {
    let usable =
        columns.iter().enumerate().filter(|(_, column)| column.varies() && column.may_hold_ids()).take(MAX_FIELDS);
    let sets: Vec<(usize, HashSet<&str>)> = usable.map(|(at, column)| (at, column.distinct())).collect();
    let mut pairs = Vec::new();
    for (index, (src, senders)) in sets.iter().enumerate() {
        for (dst, recipients) in &sets[index + 1..] {
            let [one, other] = [&columns[*src], &columns[*dst]];
            let shared = senders.intersection(recipients).count();
            let overlap = shared as f64 / senders.len().min(recipients.len()) as f64;
            let equal = one.cells.iter().zip(&other.cells).filter(|(a, b)| a == b && !a.is_empty()).count();
            let are_times = one.kind == Kind::Epoch && one.rises() && other.rises();
            let is_plausible = shared >= 2
                && overlap >= 0.2
                && 20 * shared >= senders.len().max(recipients.len())
                && 2 * equal < one.values.len().min(other.values.len())
                && !(one.values.len() >= 4 * ENOUGH_ROWS && (one.never_repeats() || other.never_repeats()));
            if is_plausible && !are_times {
                pairs.push(Pair { ends: [*src, *dst], shared, overlap });
            }
        }
    }
    pairs.sort_by_key(|pair| std::cmp::Reverse(pair.shared));
    if let Some(&best) = pairs.first() {
        let describes_best = |pair: &Pair| {
            (0..2).all(|end| {
                pair.ends[end] != best.ends[end] && columns[pair.ends[end]].follows_from(&columns[best.ends[end]])
            })
        };
        pairs.retain(|pair| !describes_best(pair));
    }
    pairs
}

/// The likeliest roles of fields whose names do not tell.
pub(crate) struct Proposal {
    pub columns: Columns,
    /// Whether the ends are so plain that there is no need to ask.
    pub is_sure: bool,
    has_evidence: bool,
    /// The flags that give it.
    offer: String,
    /// What the log says when it is followed.
    pub warning: String,
}

/// Numbers may be counts, so they pass for ids only under a node's name.
pub(super) fn suggests_ids(name: &str, column: &Column) -> bool {
    column.kind == Kind::Text || names_a_node(name)
}

pub(super) fn names_a_node(path: &str) -> bool {
    let name = path.rsplit('.').next().unwrap_or(path);
    let words = ["id", "user", "author", "name", "node", "account", "number", "addr", "mail", "person", "member"];
    words.iter().any(|word| plain(name).contains(word))
}

fn names_a_recipient(name: &str) -> bool {
    ["reply", "mention", "recipient", "target", "parent", "subject", "dest"]
        .iter()
        .any(|word| plain(name).contains(word))
}

/// A field that never repeats, if the `other` holds its values as a reply holds the id of a message.
fn is_referred_to(key: &Column, other: &Column) -> bool {
    key.never_repeats() && key.values.len() > other.values.len() && key.overlap(other) >= 0.5
}

/// The ends that share values, the likeliest first, and whether the first is plain.
fn sharing_pairs(table: Sampled, fits: impl Fn([usize; 2]) -> bool) -> (Vec<[usize; 2]>, bool) {
    let Sampled { names, columns, .. } = table;
    let is_key = |pair: &Pair| pair.ends.iter().any(|&at| columns[at].never_repeats());
    let has_other_sender =
        |pair: &Pair| (0..columns.len()).any(|at| names_a_sender(names[at]) && !pair.ends.contains(&at));
    let mut pairs = plausible_pairs(columns);
    // A row's own id is shared with the replies to it, but is no person's.
    pairs.retain(|pair| fits(pair.ends) && !(is_key(pair) && has_other_sender(pair)));
    // Counts share values and repeat too.
    let holds_ids = |pair: &Pair| pair.ends.iter().all(|&at| suggests_ids(names[at], &columns[at]));
    let depth = |pair: &Pair| pair.ends.map(|at| names[at].matches('.').count()).into_iter().min();
    pairs.sort_by_key(|pair| {
        (!holds_ids(pair), is_key(pair), !pair.ends.iter().all(|&at| names_a_node(names[at])), depth(pair))
    });
    let is_sure =
        pairs.iter().filter(|pair| holds_ids(pair)).count() == 1 && pairs[0].shared > 2 && pairs[0].overlap >= 0.5;
    (pairs.iter().map(|pair| pair.ends).collect(), is_sure)
}

/// Ends that share no values are believed only if no other fields could be.
fn sole_pair(table: Sampled, fixed: &[usize], is_free: impl Fn(usize) -> bool) -> Option<[usize; 2]> {
    let Sampled { names, columns, .. } = table;
    let mut ends = fixed.to_vec();
    for (at, column) in columns.iter().enumerate().filter(|&(at, _)| is_free(at) && !fixed.contains(&at)) {
        let holds_ids = column.may_hold_ids() && suggests_ids(names[at], column);
        let is_of_row = || {
            names_a_row(names[at])
                || column.distinct().len() == column.values.len()
                || columns.iter().any(|key| is_referred_to(key, column))
        };
        let is_of_end = |&end: &usize| column.follows_from(&columns[end]) && columns[end].follows_from(column);
        if ends.len() <= 2
            && holds_ids
            && column.varies()
            && !names_a_category(names[at])
            && !is_of_row()
            && !ends.iter().any(is_of_end)
        {
            ends.push(at);
        }
    }
    ends.try_into().ok()
}

/// `known` are the roles that the user or the names have settled. `None` if no reading passes the tests.
pub(crate) fn propose(table: Sampled, known: Columns, is_bipartite: bool) -> Option<Proposal> {
    let table = Sampled { columns: &table.columns[..table.columns.len().min(table.names.len())], ..table };
    let Sampled { names, columns, .. } = table;
    let fixed: Vec<usize> = [known[Role::Src], known[Role::Dst]].into_iter().flatten().collect();
    let is_free = |at: usize| {
        let counts_time = columns[at].kind >= Kind::Number && (names_a_step(names[at]) || names_an_end(names[at]));
        let is_taken = known.role_at(at).is_some_and(|role| !matches!(role, Role::Src | Role::Dst | Role::Item));
        !names[at].is_empty() && !is_taken && (!counts_time || names_a_node(names[at]) || fixed.contains(&at))
    };
    let fits = |ends: [usize; 2]| {
        ends.into_iter().all(is_free) && fixed.iter().all(|end| ends.contains(end)) && table.may_be_ends(ends)
    };
    let has_item = |ends: [usize; 2]| known[Role::Item].is_some_and(|item| ends.contains(&item));
    let (sharing, is_plain) = sharing_pairs(table, |ends| fits(ends) && !has_item(ends));
    let width = columns.len().min(MAX_FIELDS);
    let all = (0..width).flat_map(|src| (0..width).map(move |dst| [src, dst]));
    // The first rows may well be all of one person.
    let all = all.filter(|&[_, things]| columns[things].varies());
    let kinds: Vec<_> = all.filter(|&ends| names_people_and_things(ends.map(|at| names[at])) && fits(ends)).collect();
    let two_kinds = kinds.first().filter(|_| is_bipartite || !is_plain);
    let has_people = |ends: &&[usize; 2]| ends.iter().all(|&at| names_a_node(names[at])) && !is_bipartite;
    let chosen = sharing.first().filter(has_people).or(two_kinds).or(sharing.first()).copied();
    let [mut src, mut dst] =
        chosen.or_else(|| sole_pair(table, &fixed, |at| is_free(at) && known[Role::Item] != Some(at)))?;
    let is_sure = if is_bipartite && !kinds.is_empty() { kinds.len() == 1 } else { is_plain };
    let is_reversed = fixed.is_empty()
        && !kinds.contains(&[src, dst])
        && names_a_recipient(names[src])
        && !names_a_recipient(names[dst]);
    if known[Role::Src] == Some(dst) || known[Role::Dst] == Some(src) || is_reversed {
        (src, dst) = (dst, src);
    }
    let mut found = known;
    found[Role::Src] = Some(src);
    found[Role::Dst] = Some(dst);
    found[Role::Item] = found[Role::Item].filter(|_| !has_item([src, dst]));
    found[Role::Time] = found[Role::Time].or_else(|| likeliest_time(&found, names, columns));
    let flag = spell(&found, &[], names, table.naming)?;
    Some(Proposal {
        columns: found,
        is_sure,
        has_evidence: chosen.is_some(),
        offer: table.offer(&found)?,
        warning: format!("the names do not say which fields are the ends, so their values did: check {flag}"),
    })
}

/// The first fields, each with a value or two.
pub(crate) fn list_fields(names: &[&str], columns: &[Column]) -> String {
    const SHOWN: usize = 40;
    let short = |value: &str| quoted(&value.chars().take(24).collect::<String>());
    let field = |(name, column): (&&str, &Column)| {
        let first = column.values.first();
        let values = first.into_iter().chain(column.values.iter().find(|value| Some(*value) != first));
        let values: Vec<String> = values.map(|value| short(value)).collect();
        format!("{} ({})", printable(&name.chars().take(80).collect::<String>()), values.join(", "))
    };
    let listed = names.iter().zip(columns).take(SHOWN).map(field).collect::<Vec<_>>().join(", ");
    if names.len() > SHOWN { format!("{listed} and {} more", names.len() - SHOWN) } else { listed }
}

/// The message for fields in which the ends were not found.
pub(crate) fn ask_for_ends(Sampled { names, columns, .. }: Sampled, proposal: Option<&Proposal>) -> String {
    let fields = || names.iter().zip(columns).take(MAX_FIELDS).filter(|(name, _)| names_a_node(name));
    let reference = fields().find_map(|(name, column)| {
        let (key, _) = fields().find(|(_, key)| is_referred_to(key, column))?;
        Some(format!(": {} holds the {} of another row, so join the two rows first", printable(name), printable(key)))
    });
    let cure = match proposal {
        Some(Proposal { offer, has_evidence: true, .. }) => format!("The likeliest reading is {offer}"),
        Some(Proposal { offer, .. }) => {
            format!("No two share values, as ends usually do, so check the only likely reading: {offer}")
        }
        None => format!(
            "No two fields pass for the ends of a contact{}",
            reference
                .unwrap_or(", so no reading is offered. If you know which they are, name them with --columns".into())
        ),
    };
    format!("the names do not say which fields are the two ends. There are {}. {cure}", list_fields(names, columns))
}
