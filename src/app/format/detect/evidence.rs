//! What a sample of values says about which fields are the two ends. Every format asks here.
//!
//! The two ends share values, and repeat them. A date is no id, nor is a fraction.

use hashbrown::{HashMap, HashSet};

use super::columns::{Columns, Role, plain};
use super::guess::{Column, Kind};
use super::time_field::likeliest_time;
use crate::support::text::{printable, quoted};

/// Every field is compared with every other, so only this many are.
const MAX_FIELDS: usize = 64;
/// With fewer rows, values may differ or agree by chance.
pub(crate) const ENOUGH_ROWS: usize = 5;

#[derive(Clone, Copy)]
pub(crate) struct Pair {
    pub ends: [usize; 2],
    /// How many values the two have in common, and what share of the smaller set that is.
    pub shared: usize,
    overlap: f64,
}

impl Column<'_> {
    fn distinct(&self) -> HashSet<&str> {
        self.values.iter().copied().collect()
    }

    pub fn never_repeats(&self) -> bool {
        self.values.len() >= ENOUGH_ROWS && self.distinct().len() == self.values.len()
    }

    pub fn is_date(&self) -> bool {
        matches!(self.kind, Kind::Date | Kind::TimeOfDay)
    }

    fn may_hold_ids(&self) -> bool {
        let is_fraction = |value: &&&str| value.contains('.') && !value.ends_with(".0") && value.parse::<f64>().is_ok();
        let is_switch = |value: &&str| ["true", "false"].iter().any(|word| value.eq_ignore_ascii_case(word));
        let fractions = self.values.iter().filter(is_fraction).count();
        let prose =
            self.values.iter().filter(|value| value.matches(' ').count() > 3 + 3 * value.matches('@').count()).count();
        !self.is_date() && 2 * (fractions + prose) < self.values.len() && !self.values.iter().all(is_switch)
    }

    /// Whether its value follows from that of `key`, as a pupil's class does from the pupil.
    fn follows_from(&self, key: &Column) -> bool {
        let mut seen = HashMap::new();
        let is_function = key.cells.iter().zip(&self.cells).all(|(key, cell)| *seen.entry(key).or_insert(cell) == cell);
        is_function && seen.len() < key.cells.len()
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
    /// The same as `--columns` takes it.
    pub flag: String,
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

/// `known` are the roles that the user or the names have settled.
pub(crate) fn propose(names: &[&str], columns: &[Column], known: Columns) -> Option<Proposal> {
    let columns = &columns[..columns.len().min(names.len())];
    let is_free =
        |at: usize| !names[at].is_empty() && known.role_at(at).is_none_or(|role| matches!(role, Role::Src | Role::Dst));
    let fixed = || [known[Role::Src], known[Role::Dst]].into_iter().flatten();
    let mut pairs = plausible_pairs(columns);
    pairs.retain(|pair| pair.ends.into_iter().all(is_free) && fixed().all(|end| pair.ends.contains(&end)));
    // Counts share values and repeat too.
    let holds_ids = |pair: &Pair| pair.ends.iter().all(|&at| columns[at].kind == Kind::Text || names_a_node(names[at]));
    let depth = |pair: &Pair| pair.ends.map(|at| names[at].matches('.').count()).into_iter().min();
    // A row's own id is shared with the replies to it, but is no person's.
    let is_key = |pair: &Pair| pair.ends.iter().any(|&at| columns[at].never_repeats());
    pairs.sort_by_key(|pair| {
        (!holds_ids(pair), is_key(pair), !pair.ends.iter().all(|&at| names_a_node(names[at])), depth(pair))
    });
    let is_sure =
        pairs.iter().filter(|pair| holds_ids(pair)).count() == 1 && pairs[0].shared > 2 && pairs[0].overlap >= 0.5;
    let [mut src, mut dst] = pairs.first().map(|pair| pair.ends).or_else(|| {
        let may_be_end = |&at: &usize| is_free(at) && columns[at].may_hold_ids() && fixed().all(|end| end != at);
        let mut others: Vec<usize> = (0..columns.len()).filter(may_be_end).collect();
        others.sort_by_key(|&at| (columns[at].never_repeats(), !columns[at].varies(), !names_a_node(names[at])));
        fixed().chain(others).take(2).collect::<Vec<_>>().try_into().ok()
    })?;
    let is_reversed = fixed().count() == 0 && names_a_recipient(names[src]) && !names_a_recipient(names[dst]);
    if known[Role::Src] == Some(dst) || known[Role::Dst] == Some(src) || is_reversed {
        (src, dst) = (dst, src);
    }
    let mut found = known;
    found[Role::Src] = Some(src);
    found[Role::Dst] = Some(dst);
    found[Role::Time] = found[Role::Time].or_else(|| likeliest_time(&found, names, columns));
    let named = [Role::Src, Role::Dst, Role::Time]
        .into_iter()
        .filter_map(|role| Some(format!("{role}={}", names[found[role]?])));
    Some(Proposal {
        columns: found,
        is_sure,
        has_evidence: !pairs.is_empty(),
        flag: named.collect::<Vec<_>>().join(","),
    })
}

impl Proposal {
    /// What the log says when it is followed.
    pub fn warning(&self) -> String {
        format!(
            "the names do not say which fields are the ends, so their values did: check --columns {}",
            self.for_shell()
        )
    }

    fn for_shell(&self) -> String {
        let flag = printable(&self.flag);
        let is_plain = flag.chars().all(|c| c.is_alphanumeric() || "=,._-".contains(c));
        if is_plain { flag.into() } else { format!("'{}'", flag.replace('\'', "'\\''")) }
    }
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
pub(crate) fn ask_for_ends(names: &[&str], columns: &[Column], proposal: Option<&Proposal>) -> String {
    let cure = match proposal {
        Some(proposal) if !proposal.has_evidence => {
            format!(
                "No two share values, as ends usually do, so check the likeliest reading: --columns {}",
                proposal.for_shell()
            )
        }
        Some(proposal) => format!("The likeliest reading is --columns {}", proposal.for_shell()),
        None => "Pass --columns src=NAME,dst=NAME,time=NAME".into(),
    };
    format!("the names do not say which fields are the two ends. There are {}. {cure}", list_fields(names, columns))
}
