//! Doubts about which field is the time, and what it counts.

use std::ops::Range;

use super::super::columns::{Role, plain};
use super::super::evidence::{ENOUGH_ROWS, names_a_node};
use super::super::guess::Kind;
use super::super::pairs::names_an_attribute;
use super::super::time_field::{hints_at_time, names_a_start};
use super::super::words::{names_a_step, names_an_end};
use super::Case;
use crate::TimeNeed;
use crate::time::{has_intervals, times_in};
use crate::warnings::{Doubt, DoubtKind};
use tiestream_core::quoted;

/// So many rows' times are compared, and so many fields are offered.
const COMPARED: usize = 100;
const OFFERED: usize = 4;
const DAY: f64 = 86_400.0;

/// Counts from other epochs that are times of recent decades.
const EPOCHS: [(Range<f64>, &str); 4] = [
    (1.227e17..1.402e17, "filetime"),
    (1.227e16..1.402e16, "webkit"),
    (6.276e17..6.451e17, "ticks"),
    (2.0e17..9.46e17, "apple"),
];

fn listed(case: &Case, fields: &[usize]) -> String {
    fields.iter().take(OFFERED).map(|&at| case.name(at)).collect::<Vec<_>>().join(", ")
}

/// The flags that take each of these fields as the time.
fn choices(case: &Case, fields: impl Iterator<Item = usize>) -> Option<String> {
    let flag = |at: usize| {
        let mut reading = case.reading;
        reading[Role::Clock] = reading[Role::Clock].filter(|_| reading[Role::Time] == Some(at));
        reading[Role::Time] = Some(at);
        let is_year = |value: &&str| value.parse().is_ok_and(|year: u32| (1800..2100).contains(&year));
        let are_years = case.times.format.is_none() && case.table.columns[at].values.iter().all(is_year);
        Some(case.flag(&reading)? + if are_years { " --time-format %Y" } else { "" })
    };
    Some(fields.filter_map(flag).take(OFFERED).collect::<Vec<_>>().join(" or ")).filter(|flags| !flags.is_empty())
}

/// Whether a field's times may be the row's own. A birthday follows from an end, and an export's date from nothing.
fn is_of_row(case: &Case, at: usize) -> bool {
    let column = &case.table.columns[at];
    let is_of_end = |end| case.describes(at, end) == Some(true);
    column.values.len() < ENOUGH_ROWS || (column.varies() && !is_of_end(Role::Src) && !is_of_end(Role::Dst))
}

/// Fields of times, where none is taken.
pub(super) fn untaken(case: &Case) -> Option<Doubt> {
    (!case.is_timed && !case.options.has_chosen(Role::Time)).then_some(())?;
    let holds_times = |&at: &usize| {
        let (name, column) = (case.table.names[at], &case.table.columns[at]);
        match column.kind {
            Kind::Date => true,
            Kind::Epoch => hints_at_time(name) || !(names_a_node(name) || names_an_attribute(&plain(name))),
            Kind::Number => names_a_step(name),
            _ => column.values.iter().all(|cell| cell.starts_with("<[") || has_intervals(cell)),
        }
    };
    let mut fields: Vec<usize> = case.spare().filter(holds_times).filter(|&at| is_of_row(case, at)).collect();
    fields.sort_by_key(|&at| (case.table.columns[at].kind == Kind::Number, !names_a_start(case.table.names[at])));
    let flags = choices(case, fields.iter().copied())?;
    let is_lacking = case.options.folders.lacks(Role::Time);
    let cause = if is_lacking { "these rows lack the table's time" } else { "no field is read as the time" };
    let text = format!("{cause}, though there are times in {}: pass {flags}", listed(case, &fields));
    Some(Doubt::new(DoubtKind::UntakenTime, text).asked_if(is_lacking || case.options.time == TimeNeed::Required))
}

/// How many seconds after the row's time that of this field is, in the rows that have both.
fn lags(case: &Case, time: usize, other: usize) -> Vec<f64> {
    let mut parser = case.times.clone();
    let mut read = |cell: &str| parser.parse(times_in(cell).first()?, None).ok();
    let rows = case.table.columns[time].cells.iter().zip(&case.table.columns[other].cells);
    let both = rows.filter(|(time, other)| !time.is_empty() && !other.is_empty()).take(COMPARED);
    both.filter_map(|(time, other)| Some((read(other)? - read(time)?).as_secs_f64())).collect()
}

/// Whether they are the same times in another spelling: rounded, as days, or in another zone.
fn are_same(lags: &[f64], are_days: bool) -> bool {
    let is_offset = |lag: f64| lag.abs() <= 14.0 * 3600.0 && (lag - 900.0 * (lag / 900.0).round()).abs() <= 1.0;
    // Daylight saving moves an offset by an hour.
    let is_steady = |lag: f64| [0.0, 3600.0].iter().any(|step| ((lag - lags[0]).abs() - step).abs() <= 2.0);
    lags.iter().all(|&lag| if are_days { lag.abs() < 2.0 * DAY } else { is_offset(lag) && is_steady(lag) })
}

/// Further fields of times, and the ends of intervals, beside the time that is taken.
pub(super) fn others(case: &Case) -> Option<Doubt> {
    let time = case.reading[Role::Time].filter(|_| !case.options.has_chosen(Role::Time))?;
    let taken = &case.table.columns[time];
    let mut ends = Vec::new();
    let mut rivals = Vec::new();
    for at in case.spare() {
        let (name, column) = (case.table.names[at], &case.table.columns[at]);
        let is_end = names_an_end(name);
        let counts_alike = column.kind == Kind::Number && taken.kind == Kind::Number && is_end;
        if !(column.kind >= Kind::Epoch || counts_alike) {
            continue;
        }
        let lags = lags(case, time, at);
        let is_near = !lags.is_empty() && lags.iter().all(|lag| lag.abs() < 366.0 * DAY);
        // As a birthday is.
        let is_long_before = !lags.is_empty() && lags.iter().all(|&lag| lag < -3660.0 * DAY);
        let are_days = column.kind == Kind::Date && !column.values.iter().any(|value| value.contains(':'));
        let is_time = column.kind == Kind::Date || hints_at_time(name) || is_near;
        if is_end && is_time && lags.iter().all(|&lag| lag >= 0.0) && lags.iter().any(|&lag| lag > 0.0) {
            ends.push(at);
        } else if is_time && !counts_alike && !is_long_before && is_of_row(case, at) {
            let is_fuller = column.values.len() > taken.values.len();
            rivals
                .extend((is_fuller || !are_same(&lags, are_days || case.reading[Role::Clock].is_some())).then_some(at));
        }
    }
    let open = "so a tie leaves the window when its start does, even while it is open";
    let mut causes = Vec::new();
    causes.extend((!rivals.is_empty()).then(|| format!("there are other times in {}", listed(case, &rivals))));
    causes.extend((!ends.is_empty()).then(|| format!("the end in {} is not used, {open}", listed(case, &ends))));
    let has_own_ends = taken.values.iter().any(|cell| has_intervals(cell));
    causes.extend(has_own_ends.then(|| format!("the ends of its intervals are not used, {open}")));
    causes.first()?;
    let flags = choices(case, [time].into_iter().chain(rivals.iter().copied()))?;
    let verb = if rivals.is_empty() { "accept that" } else { "choose" };
    let text = format!("the time is {}, and {}: to {verb}, pass {flags}", case.name(time), causes.join(", and "));
    let is_fuller = |&at: &usize| case.table.columns[at].values.len() >= (2 * taken.values.len()).max(1);
    Some(Doubt::new(DoubtKind::OtherTime, text).asked_if(rivals.iter().any(is_fuller)))
}

/// Numbers that are likelier to count from another epoch than from 1970.
pub(super) fn other_epoch(case: &Case) -> Option<Doubt> {
    let time = case.reading[Role::Time].filter(|_| case.times.unit.is_none() && case.times.format.is_none())?;
    // Zero stands for no time in all of them.
    let values: Vec<&str> = case.table.columns[time].values.iter().copied().filter(|&value| value != "0").collect();
    let all_in =
        |range: &Range<f64>| values.iter().all(|value| value.parse().is_ok_and(|count| range.contains(&count)));
    let mut units: Vec<&str> = EPOCHS.iter().filter(|(range, _)| all_in(range)).map(|&(_, unit)| unit).collect();
    // Apple's seconds pass for the 1990s, so only the names that Core Data gives its columns tell.
    let name = case.table.names[time];
    let is_core_data = name.starts_with('Z') && name.len() > 4 && name == name.to_uppercase();
    units.extend((is_core_data && all_in(&(2.0e8..1.0e9))).then_some("apple"));
    let first = values.first().filter(|_| !units.is_empty())?;
    let choice = |unit: &str| {
        let mut parser = case.times.clone();
        parser.unit = unit.parse().ok();
        Some(format!("--time-unit {unit} ({})", parser.parse(first, None).ok()?))
    };
    let usual = [("s", 1e11), ("us", 1e17), ("ns", f64::MAX)].into_iter().find(|&(_, limit)| all_in(&(0.0..limit)))?;
    // The other ranges are a few months, counted from 1970. Apple's is two decades, in which history may well lie.
    let is_likelier = units != ["apple"] || is_core_data || name == "date";
    let flags: Vec<String> = units.into_iter().chain([usual.0]).filter_map(choice).collect();
    let text = format!("times such as {} may not count from 1970: pass {}", quoted(first), flags.join(" or "));
    Some(Doubt::new(DoubtKind::OtherEpoch, text).asked_if(is_likelier))
}
