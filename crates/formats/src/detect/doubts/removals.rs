//! A field that says whether a row adds a tie or removes it. Every row is read as a contact, so a removal would add.

use super::super::guess::Column;
use super::super::words::{has_word, words};
use super::{Case, where_flag};
use crate::warnings::{Doubt, DoubtKind};
use tiestream_core::{printable, quoted};

/// A field with more values is no such switch.
const MAX_VALUES: usize = 8;

/// Names of fields that say what a row does, and of those that may.
const ACTIONS: &[&str] = &["action", "op", "operation", "change"];
const KINDS: &[&str] = &["event", "type", "kind"];
#[rustfmt::skip]
const ADDS: &[&str] = &[
    "add", "added", "insert", "inserted", "create", "created", "follow", "followed", "friend", "befriend", "subscribe",
    "subscribed", "link", "connect", "connected", "join", "joined", "grant", "granted",
];
#[rustfmt::skip]
const REMOVES: &[&str] = &[
    "remove", "removed", "delete", "deleted", "del", "destroy", "unfollow", "unfollowed", "unfriend", "unfriended",
    "unsubscribe", "unsubscribed", "unlink", "disconnect", "disconnected", "leave", "revoke", "revoked",
];
/// Pairs that may as well be a vote or a state. An empty one stands for `-`.
#[rustfmt::skip]
const OPPOSITES: &[[&str; 2]] = &[
    ["up", "down"], ["on", "off"], ["open", "close"], ["start", "end"], ["start", "stop"], ["begin", "end"], ["+", ""],
];
/// Pairs that say nothing, unless their field is named as one of the `ACTIONS`.
const CODES: &[[&str; 2]] = &[["a", "d"], ["a", "r"], ["i", "d"], ["c", "d"], ["1", "-1"], ["+1", "-1"], ["1", "0"]];

fn is_short(value: &str) -> bool {
    // `--where` cuts its values at commas.
    words(value).len() <= 2 && !value.contains(',')
}

pub(super) fn is_removal(value: &str) -> bool {
    value.len() <= 32 && has_word(value, REMOVES) && is_short(value)
}

/// Whether a field's first cells add ties and none removes one, though a later one may.
pub(super) fn only_adds<'a>(field: &str, cells: impl Iterator<Item = &'a str>) -> bool {
    if !has_word(field, &[ACTIONS, KINDS].concat()) {
        return false;
    }
    let values: hashbrown::HashSet<_> = cells.collect();
    values.len() <= MAX_VALUES
        && values.iter().any(|value| has_word(value, ADDS))
        && !values.iter().any(|value| is_removal(value))
}

pub(super) fn removals(case: &Case) -> Option<Doubt> {
    let folders = case.options.folders.columns.iter();
    let folders: Vec<_> =
        folders.map(|(key, value)| (&**key, Column::new([&**value].into_iter(), case.times))).collect();
    let fields = case.spare().map(|at| (case.table.names[at], &case.table.columns[at]));
    let mut fields = fields.chain(folders.iter().map(|(key, column)| (*key, column)));
    fields.find_map(|(field, column)| removal_in(case, field, column).filter(|_| !case.options.has_tested(field)))
}

fn removal_in(case: &Case, field: &str, column: &Column) -> Option<Doubt> {
    let mut values: Vec<&str> = Some(column.distinct()).filter(|it| it.len() <= MAX_VALUES)?.into_iter().collect();
    values.sort_unstable();
    values.iter().all(|value| is_short(value)).then_some(())?;
    let is_action = has_word(field, ACTIONS);
    let is_flag =
        |value: &str| has_word(field, REMOVES) && ["true", "1", "yes", "t", "y"].contains(&&*value.to_lowercase());
    let (mut removing, mut others): (Vec<&str>, Vec<&str>) =
        values.iter().partition(|value| is_removal(value) || is_flag(value));
    let adds = others.iter().filter(|value| has_word(value, ADDS)).count();
    let is_question = adds > 0 && (adds == others.len() || is_action);
    let is_doubtful = is_question || is_action || has_word(field, REMOVES) || (adds > 0 && has_word(field, KINDS));
    let spelled = |word: &str| column.cells.iter().copied().find(|cell| cell.eq_ignore_ascii_case(word));
    let mut pairs = OPPOSITES.iter().chain(CODES.iter().filter(|_| is_action));
    let name = printable(field);
    if let Some((add, remove)) =
        pairs.find_map(|&[add, remove]| spelled(add).zip(spelled(remove))).filter(|_| values.len() <= 2)
    {
        (removing, others) = (vec![if remove.is_empty() { "-" } else { remove }], vec![add]);
    } else if removing.is_empty() && is_question && is_action {
        let keep = where_flag(field, &format!("={}", others.join(",")));
        let text =
            format!("if {name} ever says that a tie is removed, that row will count as a contact too: pass {keep}");
        return case.has_unwatched_rows.then(|| Doubt::new(DoubtKind::Removal, text));
    } else if !is_doubtful {
        return None;
    } else if column.values.len() < column.cells.len() {
        others.push("");
    }
    let text = format!(
        "the field {name} says {} in some rows, but every row is read as a contact, and a tie ends only by leaving the \
         window: to leave those rows out pass {}, and to keep them {}",
        quoted(removing.first()?),
        where_flag(field, &format!("!={}", removing.join(","))),
        where_flag(field, &format!("={}", [others, removing.clone()].concat().join(",")))
    );
    Some(Doubt::new(DoubtKind::Removal, text).asked_if(is_question))
}
