//! A field that says whether a row adds a tie or removes it. Every row is read as a contact, so a removal would add.

use super::super::words::{has_word, names_a_category, words};
use super::{Case, where_flag};
use crate::app::format::warnings::{Doubt, Warning};
use crate::support::text::quoted;

/// A field with more values is no such switch.
const MAX_VALUES: usize = 8;

#[rustfmt::skip]
const ADDS: &[&str] = &[
    "add", "added", "insert", "inserted", "create", "created", "follow", "followed", "friend", "befriend", "subscribe",
    "subscribed", "link", "connect", "connected", "join", "joined",
];
#[rustfmt::skip]
const REMOVES: &[&str] = &[
    "remove", "removed", "delete", "deleted", "del", "unfollow", "unfollowed", "unfriend", "unfriended", "unsubscribe",
    "unsubscribed", "unlink", "disconnect", "disconnected", "leave",
];
/// Pairs that may as well be a vote or a state. An empty one stands for `-`.
#[rustfmt::skip]
const OPPOSITES: &[[&str; 2]] = &[
    ["up", "down"], ["on", "off"], ["open", "close"], ["start", "end"], ["start", "stop"], ["begin", "end"], ["+", ""],
];

pub(super) fn removals(case: &Case) -> Option<Doubt> {
    case.spare().filter(|&at| !case.options.has_tested(case.table.names[at])).find_map(|at| removal_in(case, at))
}

fn removal_in(case: &Case, at: usize) -> Option<Doubt> {
    let (field, column) = (case.table.names[at], &case.table.columns[at]);
    let mut values: Vec<&str> = Some(column.distinct()).filter(|it| it.len() <= MAX_VALUES)?.into_iter().collect();
    values.sort_unstable();
    // `--where` cuts its values at commas.
    values.iter().all(|value| words(value).len() <= 3 && !value.contains(',')).then_some(())?;
    let is_flag =
        |value: &str| has_word(field, REMOVES) && ["true", "1", "yes", "t", "y"].contains(&&*value.to_lowercase());
    let (mut removing, mut others): (Vec<&str>, Vec<&str>) =
        values.iter().partition(|value| has_word(value, REMOVES) || is_flag(value));
    let has_adds = others.iter().any(|value| has_word(value, ADDS));
    let is_question = has_adds && !removing.is_empty();
    let spelled = |word: &str| column.cells.iter().copied().find(|cell| cell.eq_ignore_ascii_case(word));
    let opposites = OPPOSITES.iter().find_map(|&[add, remove]| spelled(add).zip(spelled(remove)));
    if let Some((add, remove)) = opposites.filter(|_| values.len() <= 2) {
        (removing, others) = (vec![if remove.is_empty() { "-" } else { remove }], vec![add]);
    } else if removing.is_empty() {
        let only = values.first().filter(|_| values.len() == 1 && has_adds && !case.is_whole)?;
        let keep = where_flag(field, &format!("={only}"));
        let text = format!(
            "{} says {} in the first rows, and a row that says the opposite would count as a contact too: pass {keep}",
            case.name(at),
            quoted(only)
        );
        return has_word(field, &["action", "op", "operation", "change"]).then(|| Doubt::new(Warning::Removal, text));
    } else if !has_adds && !names_a_category(field) && !has_word(field, REMOVES) {
        return None;
    }
    let text = format!(
        "{} says {} in some rows, but every row is read as a contact, and a tie ends only by leaving the window: to \
         leave those rows out pass {}, and to keep them {}",
        case.name(at),
        quoted(removing.first()?),
        where_flag(field, &format!("!={}", removing.join(","))),
        where_flag(field, &format!("={}", [others, removing.clone()].concat().join(",")))
    );
    Some(Doubt::new(Warning::Removal, text).asked_if(is_question))
}
