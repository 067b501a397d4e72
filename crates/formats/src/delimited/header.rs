//! Finding the header of delimited text, and the roles among its names.

use strum::VariantArray;

use super::split::Fields;
use crate::detect::advice::{Naming, Sampled, spell};
use crate::detect::columns::{ColumnSpec, Columns, Role, Roles, resolve, resolve_beside_dates};
use crate::detect::evidence::{ask_for_ends, list_fields, propose};
use crate::detect::guess::{Column, DetectError, Kind, kind_of};
use crate::detect::time_field::{Evidence, guess_time_field, names_a_clock};
use crate::warnings::{Doubt, DoubtKind};
use crate::{DecodeOptions, TimeNeed};
use tiestream_core::quoted;

/// How far down a header may be.
const TITLE_LINES: usize = 20;

/// The names in a comment such as Zeek's `#fields` or a web server's `#Fields:`.
pub(super) fn declared_fields(comment: &str) -> Option<&str> {
    let (word, names) = comment.trim_start_matches(['#', '%', ' ']).split_once([':', ' ', '\t'])?;
    ["fields", "columns"].contains(&&*word.to_lowercase()).then_some(names.trim())
}

pub(super) fn names_ends(fields: &Fields, given: Option<&Roles<Option<String>>>, options: &DecodeOptions) -> bool {
    let names: Vec<&str> = fields.iter().map(|name| &**name).collect();
    resolve(&names, given).map_or(true, |columns| columns.has_ends_with(&options.supplied))
}

/// A header names the ends, or has words where the rows below have numbers or dates. Only titles may be above it.
pub(super) fn find_header(
    rows: &[(usize, Fields)],
    width: usize,
    given: Option<&Roles<Option<String>>>,
    options: &DecodeOptions,
) -> Option<usize> {
    let is_text = |field: &str| kind_of(field, &options.times) == Kind::Text;
    let filled = |fields: &Fields| fields.iter().filter(|field| !field.is_empty()).count();
    for (at, (_, fields)) in rows.iter().enumerate().take(TITLE_LINES) {
        let all_text = fields.iter().all(|field| is_text(field));
        // Single letters are ids as often as names, so they need a third name beside them.
        let wordy = fields.iter().any(|field| field.len() > 1) || ["u", "i"].contains(&&*fields[0].to_lowercase());
        let numbered = fields.len() > 2
            && fields.iter().enumerate().all(|(at, field)| field.is_empty() || *field == at.to_string());
        let is_id = |(column, name): (usize, &std::borrow::Cow<str>)| {
            let elsewhere = |(_, row): &(usize, Fields)| {
                row.iter().enumerate().any(|(other, field)| other != column && field == name)
            };
            name.len() == 1 && rows[at + 1..].iter().any(elsewhere)
        };
        let is_unlike = |(_, next): &(usize, Fields)| {
            next.iter().take(fields.len()).any(|field| kind_of(field, &options.times) != Kind::Number)
        };
        // With no rows below to tell by, `a,b,soon` is an event with a broken time, where --columns needs no header.
        let is_vague = || {
            let names: Vec<&str> = fields.iter().map(|name| &**name).collect();
            let is_timed =
                matches!(&options.columns, Some(ColumnSpec::Positions(columns)) if columns[Role::Time].is_some());
            is_timed && at + 1 == rows.len() && resolve(&names, None).is_ok_and(|columns| columns[Role::Time].is_none())
        };
        let is_named = all_text
            && wordy
            && !is_vague()
            && names_ends(fields, given, options)
            && !fields.iter().take(2).enumerate().all(is_id);
        if is_named || numbered && rows.len() > 2 && (fields[0].is_empty() || rows.get(at + 1).is_some_and(is_unlike)) {
            return Some(at);
        }
        if fields.len() == width && filled(fields) >= 2 && (!all_text || at + 1 == rows.len()) {
            break;
        }
    }
    let first = rows.iter().take(TITLE_LINES).position(|(_, fields)| fields.len() == width && filled(fields) >= 2)?;
    // A row that names groups of columns has fewer names than the header under it.
    let is_fuller =
        |(_, next): &(usize, Fields)| filled(next) > filled(&rows[first].1) && next.iter().all(|name| is_text(name));
    let first = first + usize::from(rows.len() > first + 2 && rows.get(first + 1).is_some_and(is_fuller));
    let below = |column: usize| {
        rows[first + 1..].iter().filter_map(move |(_, fields)| fields.get(column).map(|field| &**field))
    };
    let typed_below = (0..width.min(256)).any(|column| Column::new(below(column), &options.times).kind != Kind::Text);
    // Ids and a broken time would look the same, but then the ids would usually come again.
    let recurs = |name: &str| {
        !name.is_empty() && rows[first + 1..].iter().any(|(_, fields)| fields.iter().any(|field| field == name))
    };
    (typed_below && rows[first].1.iter().all(|name| is_text(name) && !recurs(name))).then_some(first)
}

/// Adds to `doubts` what the user should check.
pub(super) fn from_header(
    names: &[&str],
    values: &[Column],
    given: Option<&Roles<Option<String>>>,
    options: &DecodeOptions,
    doubts: &mut Vec<Doubt>,
) -> Result<Columns, DetectError> {
    // With a pattern such as `%s`, any number passes for a date.
    let is_date = |at: usize| options.times.format.is_none() && values.get(at).is_some_and(Column::is_date);
    let is_period = |at: usize| values.get(at).is_some_and(Column::is_surely_date) && is_date(at);
    let mut columns = resolve_beside_dates(names, given, is_period).map_err(DetectError::Ambiguous)?;
    if options.ids.is_bipartite && columns[Role::Dst].is_none() && given.is_none_or(|given| given[Role::Item].is_none())
    {
        columns[Role::Dst] = columns[Role::Item].take();
    }
    let is_given = |role: Role| given.and_then(|given| given[role].as_deref());
    for &role in Role::VARIANTS {
        if let Some(name) =
            is_given(role).filter(|name| !name.is_empty() && columns[role].is_none() && !options.supplied[role])
        {
            return Err(DetectError::Ambiguous(format!(
                "no column is named {}: the header has {}",
                quoted(name),
                list_fields(names, values)
            )));
        }
    }
    let kind = |at: usize| values.get(at).map_or(Kind::Text, |column| column.kind);
    let spare = |columns: &Columns| -> Vec<usize> {
        (0..names.len()).filter(|&at| columns.role_at(at).is_none() && !names[at].is_empty()).collect()
    };
    if let Some(time) = columns[Role::Time].filter(|&time| kind(time) == Kind::TimeOfDay)
        && let Some(date) = spare(&columns).into_iter().find(|&at| kind(at) == Kind::Date)
    {
        columns[Role::Time] = Some(date);
        columns[Role::Clock] = Some(time);
    }
    if let (Some(time), None, None) = (columns[Role::Time], columns[Role::Clock], is_given(Role::Time)) {
        let spare = spare(&columns);
        if let Some(&date) = spare.iter().find(|&&at| kind(time) == Kind::Number && kind(at) == Kind::Date) {
            let flag = |at| spell(&Columns::of(&[(Role::Time, at)]), &[], names, Naming::Keys);
            let cure = flag(date).zip(flag(time)).map(|(date, time)| format!("pass {date} or {time}"));
            let cure = cure.unwrap_or("give --columns by position".into());
            return Err(DetectError::Ambiguous(format!("two columns could be the time: {cure}")));
        }
        let is_clock = |&at: &usize| kind(at) == Kind::TimeOfDay && names_a_clock(names[at]);
        let is_day = kind(time) == Kind::Date && !values[time].values.iter().any(|value| value.contains(':'));
        columns[Role::Clock] = spare.into_iter().find(is_clock).filter(|_| is_day);
    }
    let named = columns;
    if columns[Role::Time].is_none() && is_given(Role::Time).is_none() {
        let is_last_resort = columns.has_ends() && spare(&columns).len() == 1 && options.time == TimeNeed::Required;
        guess_time_field(&mut columns, names, |at| Evidence::Sample { kind: kind(at), is_last_resort });
    }
    let mut left = spare(&columns);
    left.retain(|&at| !is_date(at));
    match (left.as_slice(), columns[Role::Src], columns[Role::Dst]) {
        _ if columns.has_ends_with(&options.supplied) => {}
        (&[dst], None, None) if options.supplied[Role::Src] => columns[Role::Dst] = Some(dst),
        (&[src, dst], None, None) if !options.supplied[Role::Src] => {
            (columns[Role::Src], columns[Role::Dst]) = (Some(src), Some(dst))
        }
        (&[src], None, _) if columns[Role::Dst].or(columns[Role::Item]).is_some() => columns[Role::Src] = Some(src),
        (&[dst], Some(_), None) => columns[Role::Dst] = Some(dst),
        _ => {
            // One end's name, with none for the other, may mean something else: `source` is often a program.
            let mut known = named;
            for end in [Role::Src, Role::Dst] {
                known[end] = known[end].filter(|_| is_given(end).is_some());
            }
            let table = Sampled { names, columns: values, naming: Naming::Header };
            match propose(table, known, options.ids.is_bipartite) {
                Some(proposal) if proposal.is_sure => {
                    columns = proposal.columns;
                    doubts.push(Doubt::new(DoubtKind::GuessedEnds, proposal.warning));
                }
                proposal => return Err(DetectError::Ambiguous(ask_for_ends(table, proposal.as_ref()))),
            }
        }
    }
    Ok(columns)
}
