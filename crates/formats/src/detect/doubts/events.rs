//! Doubts that the events alone give rise to. Each batch is looked over, so these rules must be cheap on clean input.

use std::cell::LazyCell;

use hashbrown::{HashMap, HashSet};
use unicode_normalization::UnicodeNormalization;

use super::super::columns::{Role, Roles};
use super::where_flag;
use crate::batch::Batch;
use crate::warnings::{Doubt, DoubtKind, Warnings};
use crate::{DecodeOptions, TimeNeed};
use tiestream_core::{Span, Time, quoted};

const NOBODY: [&str; 8] = ["NA", "N/A", "null", "None", "nan", "NaN", "[deleted]", "undefined"];
/// With more different negative ids, they are just ids.
const MOST_PLACEHOLDERS: usize = 3;
/// What systems write for a time that was never set, in seconds: the years 1, 1601, 1753, 1900 and 1970, and a
/// spreadsheet's day 0.
const ZERO_TIMES: [i64; 6] = [-62_135_596_800, -11_644_473_600, -6_847_804_800, -2_208_988_800, 0, -2_209_161_600];

#[derive(Default)]
pub(crate) struct EventCheck {
    has_seen_events: bool,
    has_negative_ids: bool,
    /// Whether ids have hyphens in them, so that looking for a minus in every row would take time.
    has_hyphens: bool,
    /// Whether there are times just after the last of the `ZERO_TIMES`, as in times that count from 0.
    counts_from_zero: bool,
}

impl EventCheck {
    /// `fields` are the names of the fields that have roles.
    pub fn look_over(&mut self, batch: &Batch, fields: &Roles<String>, options: &DecodeOptions, found: &mut Warnings) {
        let is_first = !batch.rows.is_empty() && !std::mem::replace(&mut self.has_seen_events, true);
        // Whole columns are rounded, so some rows of each batch are enough.
        let mut doubts = vec![rounded_id(batch, if is_first { Batch::ROWS } else { 16 })];
        if is_first {
            let has_hyphen = |id: &str| id.bytes().skip(options.ids.kind_length() + 1).any(|byte| byte == b'-');
            self.has_hyphens = batch.rows.iter().flat_map(|row| batch.ends(row)).any(has_hyphen);
        }
        let is_suspect = is_first || (!self.has_hyphens && batch.has_byte(b'-'));
        if is_suspect && !found.has(DoubtKind::Placeholder) && !self.has_negative_ids {
            doubts.push(self.placeholder(batch, is_first, fields, options));
        }
        let may_be_unset = !self.counts_from_zero && batch.rows.iter().any(|row| row.time < Time::from_secs(86_400));
        if may_be_unset && !found.has(DoubtKind::UnsetTime) && !options.has_start && options.time != TimeNeed::Stamped {
            doubts.push(self.unset_time(batch));
        }
        doubts.extend((is_first && !options.surveys).then(|| two_spellings(batch)));
        doubts.into_iter().flatten().for_each(|doubt| found.add(doubt));
    }

    /// An id that stands for nobody, and so would become a hub: a word among the first events, or a number such as -1.
    fn placeholder(
        &mut self,
        batch: &Batch,
        is_first: bool,
        fields: &Roles<String>,
        options: &DecodeOptions,
    ) -> Option<Doubt> {
        let kind_length = options.ids.kind_length();
        let ids = || {
            let of_row =
                |row| [Role::Src, Role::Dst].into_iter().zip(batch.ends(row)).map(move |(end, id)| (row, end, id));
            batch.rows.iter().flat_map(of_row).map(|(row, end, id)| (row, end, id.get(kind_length..).unwrap_or("")))
        };
        let number = |id: &str| id.strip_suffix(".0").unwrap_or(id).parse::<i64>().ok();
        let is_negative = |id: &str| id.starts_with('-') && number(id).is_some();
        let mut negatives: Vec<&str> =
            ids().map(|(.., id)| id).filter(|id| is_negative(id)).collect::<HashSet<_>>().into_iter().collect();
        let is_code = |id: &&str| matches!(number(id), Some(-9..0 | -99 | -999 | -9_999 | -99_999));
        self.has_negative_ids = negatives.len() > MOST_PLACEHOLDERS || !negatives.iter().all(is_code);
        negatives.retain(|_| !self.has_negative_ids);
        (is_first || !negatives.is_empty()).then_some(())?;
        // Among a few values, as of a sex or a status, "unknown" is just one more.
        let count = |end| ids().filter(|it| it.1 == end).map(|(.., id)| id).collect::<HashSet<_>>().len();
        let counts = LazyCell::new(|| [Role::Src, Role::Dst].map(count));
        let is_unknown = |id: &str, end: Role| {
            ["unknown", "anonymous"].iter().any(|it| id.eq_ignore_ascii_case(it)) && counts[end as usize] > 3
        };
        let is_nobody = |id: &str, end| {
            negatives.contains(&id)
                || (is_first
                    && !id.ends_with(|last: char| last.is_ascii_digit())
                    && (NOBODY.contains(&id) || is_unknown(id, end)))
        };
        let (row, _, id) = ids().find(|&(_, end, id)| is_nobody(id, end) && !options.has_tested(&fields[end]))?;
        // The flags that leave them out of one end, and that keep them.
        let flags = |end: Role| {
            let own = || ids().filter(move |it| it.1 == end).map(|(.., id)| id);
            let field = Some(&fields[end]).filter(|field| !field.is_empty() && !options.has_tested(field))?;
            let mut found: Vec<&str> = own().filter(|id| is_nobody(id, end)).collect();
            found.sort_unstable();
            found.dedup();
            let tests = match found.iter().filter_map(|id| number(id)).min() {
                Some(lowest) if own().all(|id| number(id).is_some()) => [">=0".into(), format!(">={lowest}")],
                _ => [format!("!={}", found.join(",")), "!=".into()],
            };
            (!found.is_empty()).then(|| tests.map(|test| where_flag(field, &test)))
        };
        let flags: Vec<_> =
            [Role::Src, Role::Dst].into_iter().filter_map(flags).filter(|_| options.program.is_none()).collect();
        let [leave, keep] = [0, 1].map(|side| flags.iter().map(|flags| &*flags[side]).collect::<Vec<_>>().join(" "));
        let cure =
            if flags.is_empty() { "leave such rows out".into() } else { format!("pass {leave}, and else {keep}") };
        let text = format!("{} is read as one node; if it is a placeholder for no node, {cure}", quoted(id));
        Some(
            Doubt::new(DoubtKind::Placeholder, text)
                .at(row.place().position)
                .asked_if(is_negative(id) && !flags.is_empty()),
        )
    }

    /// One of the `ZERO_TIMES`, decades before the other events.
    fn unset_time(&mut self, batch: &Batch) -> Option<Doubt> {
        const DECADE: Span = Span::from_secs(3_653 * 86_400);
        let times = || batch.rows.iter().map(|row| row.time);
        // A zone moves it by up to a day.
        let is_zero = |time: Time| ZERO_TIMES.iter().any(|&zero| (time.as_micros() / 1_000_000 - zero).abs() < 86_400);
        let row = batch.rows.iter().find(|row| is_zero(row.time))?;
        let next = times().filter(|&time| time > row.time && time != Time::NEVER).min();
        self.counts_from_zero = next.is_some_and(|next| next - row.time < DECADE);
        let is_year_one = row.time < Time::from_secs(ZERO_TIMES[1] - 86_400);
        (is_year_one || (next.is_some() && !self.counts_from_zero)).then_some(())?;
        let after = (row.time + Span::from_secs(2 * 86_400)).floor(Span::DAY);
        let text = format!(
            "{} looks like a time that was never set, and is read as it is: to leave such rows out, pass --from {after}",
            row.time
        );
        Some(Doubt::new(DoubtKind::UnsetTime, text).at(row.place().position))
    }
}

/// A weight below zero in this `field`, where weights are ignored.
pub(crate) fn negative_weight(field: &str, options: &DecodeOptions, position: u64, found: &mut Warnings) {
    if !options.has_tested(field) {
        let is_named = !field.is_empty() && options.program.is_none();
        let cure = if is_named { format!(" with {}", where_flag(field, ">=0")) } else { String::new() };
        found.raise(DoubtKind::NegativeWeight, position, || {
            format!(
                "this weight is negative, but weights are ignored, so it counts as a contact like any other; if it \
                 means hostility or a removal, leave such rows out{cure}"
            )
        });
    }
}

/// An id such as `4.47700E+11`, among the first `rows`.
fn rounded_id(batch: &Batch, rows: usize) -> Option<Doubt> {
    let is_rounded =
        |id: &&str| id.contains('.') && (id.contains("E+") || id.contains("e+")) && id.parse::<f64>().is_ok();
    batch.rows.iter().take(rows).find_map(|row| {
        let id = batch.ends(row).into_iter().find(is_rounded)?;
        let cure = "so different nodes may have become one; export the column again as text";
        let text = format!("a spreadsheet has rounded the id {} to scientific notation, {cure}", quoted(id));
        Some(Doubt::new(DoubtKind::RoundedId, text).at(row.place().position))
    })
}

/// What is the same for two texts that differ only in case, width, spacing or a final stop.
pub(crate) fn gist(text: &str) -> String {
    let bare = text.trim().trim_end_matches('.');
    if bare.is_ascii() { bare.to_ascii_lowercase() } else { bare.nfkc().flat_map(char::to_lowercase).collect() }
}

/// Two ids with one gist.
fn two_spellings(batch: &Batch) -> Option<Doubt> {
    let mut spellings = HashMap::new();
    for row in batch.rows.iter().take(Batch::ROWS) {
        for id in batch.ends(row).into_iter().filter(|id| !id.is_empty()) {
            let first = *spellings.entry(gist(id)).or_insert(id);
            if first != id {
                let flag = if first.to_lowercase() == id.to_lowercase() { ", or pass --fold-ids" } else { "" };
                let text = format!(
                    "{} and {} are two nodes; if they are one, spell them alike{flag}",
                    quoted(first),
                    quoted(id)
                );
                return Some(Doubt::new(DoubtKind::Spelling, text).at(row.place().position));
            }
        }
    }
    None
}
