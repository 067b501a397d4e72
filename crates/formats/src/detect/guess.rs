//! Finding columns from their values, where names do not tell.

use hashbrown::HashSet;

use super::advice::{Naming, Sampled};
use super::columns::{Columns, Role, Roles};
use super::evidence::{ENOUGH_ROWS, list_fields, plausible_pairs};
use crate::number::parse_number;
use crate::row::is_absent;
use crate::time::TimeParser;
use crate::time::calendar::{parse_written, starts_with_other_word, take_clock};
use crate::{DecodeOptions, TimeNeed};
use tiestream_core::quoted;

/// What nine in ten of a column's values are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Text,
    TimeOfDay,
    Number,
    /// A number that, in some unit, is a time from 1973 to 2100.
    Epoch,
    Date,
}

pub(crate) enum DetectError {
    /// Two readings are plausible. More rows may settle it.
    Ambiguous(String),
    Unreadable(String),
    /// The layout is plain but cannot be read, and no further rows will change that.
    Unsupported(String),
}

pub(crate) fn kind_of(value: &str, times: &TimeParser) -> Kind {
    if times.format.is_none() && starts_with_other_word(value) {
        return Kind::Text;
    }
    let is_epoch = |number: f64| [1.0, 1e3, 1e6, 1e9].iter().any(|unit| (1e8..4.1e9).contains(&(number / unit)));
    match parse_number(value, None) {
        _ if times.format.is_some() && times.clone().parse(value, None).is_ok() => Kind::Date,
        Ok(number) if is_epoch(number) => Kind::Epoch,
        Ok(_) => Kind::Number,
        _ if value.parse::<f64>().is_ok_and(f64::is_finite) => Kind::Number,
        _ if parse_written(value).is_some() || TimeParser::default().parse(value, None).is_ok() => Kind::Date,
        _ if take_clock(value).is_some() => Kind::TimeOfDay,
        _ => Kind::Text,
    }
}

pub(crate) fn counts_from(first: usize, values: &[impl AsRef<str>]) -> bool {
    values.iter().zip(first..).all(|(value, row)| value.as_ref().parse() == Ok(row))
}

/// Whether a column is the row numbers of a dataframe, on enough rows to tell.
pub(crate) fn numbers_rows(values: &[impl AsRef<str>]) -> bool {
    values.len() > 2 && (counts_from(0, values) || counts_from(1, values))
}

pub(crate) struct Column<'a> {
    /// One for each row, empty where it is missing.
    pub cells: Vec<&'a str>,
    /// Those that are not.
    pub values: Vec<&'a str>,
    pub kind: Kind,
}

impl<'a> Column<'a> {
    pub fn new(values: impl Iterator<Item = &'a str>, times: &TimeParser) -> Column<'a> {
        let cells: Vec<&str> = values.map(|value| if is_absent(value) { "" } else { value }).collect();
        let values: Vec<&str> = cells.iter().copied().filter(|value| !value.is_empty()).collect();
        let mut kinds: Vec<Kind> = values.iter().map(|value| kind_of(value, times)).collect();
        kinds.sort_unstable();
        // One bad row in a short sample must not hide the column.
        let allowance = if kinds.len() > 2 { (kinds.len() / 10).max(1) } else { 0 };
        Column { kind: kinds.get(allowance).copied().unwrap_or(Kind::Text), cells, values }
    }

    pub fn rises(&self) -> bool {
        let numbers: Vec<f64> = self.values.iter().filter_map(|value| parse_number(value, None).ok()).collect();
        10 * numbers.windows(2).filter(|pair| pair[1] < pair[0]).count() < numbers.len()
    }

    /// Whether every value starts with the same `key=`.
    pub fn is_keyed(&self) -> bool {
        let key = self
            .values
            .first()
            .and_then(|first| first.split_inclusive('=').next().filter(|key| key.len() < first.len()));
        key.is_some_and(|key| self.values.iter().all(|value| value.starts_with(key)))
    }

    pub fn varies(&self) -> bool {
        self.values.iter().any(|value| *value != self.values[0])
    }

    /// The share of the smaller set of values that the other column has too.
    pub fn overlap(&self, other: &Column) -> f64 {
        let [mine, theirs] = [self, other].map(|column| column.values.iter().copied().collect::<HashSet<&str>>());
        mine.intersection(&theirs).count() as f64 / mine.len().min(theirs.len()).max(1) as f64
    }
}

/// Keeps the readings that pass the test, unless none does.
fn prefer(readings: &mut Vec<usize>, test: impl Fn(usize) -> bool) {
    if readings.iter().any(|&time| test(time)) {
        readings.retain(|&time| test(time));
    }
}

/// Finds the roles of unnamed columns.
pub(crate) fn guess(columns: &[Column], options: &DecodeOptions) -> Result<Columns, DetectError> {
    let usual = guess_by_position(columns, options);
    let ends = usual.as_ref().ok().and_then(|usual| Some([usual[Role::Src]?, usual[Role::Dst]?]));
    let rows = columns.first().map_or(0, |first| first.cells.len());
    // A live stream cannot wait for evidence.
    let is_wide = columns.len() > 4 && (rows >= ENOUGH_ROWS || options.time != TimeNeed::Stamped);
    // With a pattern such as `%s`, any number passes for a date.
    let has_date = options.times.format.is_none() && ends.iter().flatten().any(|&end| columns[end].is_date());
    let is_refuted = has_date
        || ends.is_some_and(|[src, dst]| {
            (columns[src].never_repeats() || columns[dst].never_repeats()) && columns[src].overlap(&columns[dst]) == 0.0
        });
    if !is_wide && !is_refuted && (usual.is_ok() || columns.len() < 4) {
        return usual;
    }
    let pairs = plausible_pairs(columns);
    let agrees = |pair: &[usize; 2]| ends == Some(*pair);
    let is_text = |pair: &[usize; 2]| pair.iter().all(|&end| columns[end].kind == Kind::Text);
    match (&pairs[..], usual) {
        ([best, rest @ ..], usual) if agrees(&best.ends) && rest.iter().all(|it| 2 * it.shared <= best.shared) => usual,
        (_, Err(error @ DetectError::Unsupported(_))) => Err(error),
        (_, Err(error @ DetectError::Ambiguous(_))) if !is_wide => Err(error),
        ([only], _) if rows >= ENOUGH_ROWS && (is_wide || is_refuted || is_text(&only.ends)) => {
            Ok(with_ends(only.ends, columns))
        }
        (_, usual) if !is_wide && !has_date => usual,
        _ => {
            let readings: Vec<Columns> = pairs.iter().take(3).map(|pair| with_ends(pair.ends, columns)).collect();
            Err(DetectError::Ambiguous(ask_among(&readings, columns)))
        }
    }
}

/// These ends, with the first column that holds times.
fn with_ends([src, dst]: [usize; 2], columns: &[Column]) -> Columns {
    let mut reading = Columns::of(&[(Role::Src, src), (Role::Dst, dst)]);
    let free = || (0..columns.len()).filter(|at| ![src, dst].contains(at));
    let dated = free().find(|&at| columns[at].kind == Kind::Date);
    let time = dated.or_else(|| {
        free()
            .filter(|&at| columns[at].kind == Kind::Epoch)
            .min_by_key(|&at| (!columns[at].varies(), !columns[at].rises()))
    });
    reading[Role::Time] = time;
    let is_day = |at: &usize| !columns[*at].values.iter().any(|value| value.contains(':'));
    reading[Role::Clock] = dated
        .filter(is_day)
        .map(|at| at + 1)
        .filter(|&at| columns.get(at).is_some_and(|next| next.kind == Kind::TimeOfDay));
    reading
}

/// The names of columns that have no header.
pub(crate) fn column_numbers(width: usize) -> Vec<String> {
    (1..=width).map(|number| number.to_string()).collect()
}

/// Those of the readings that pass the tests, each with what it makes of the first row.
fn offers(readings: &[Columns], columns: &[Column]) -> Option<String> {
    let numbers = column_numbers(columns.len());
    let table =
        Sampled { names: &numbers.iter().map(String::as_str).collect::<Vec<_>>(), columns, naming: Naming::Positions };
    let show = |reading: &Columns| {
        let first = |role: Role| Some(quoted(columns[reading[role]?].values.first()?));
        let when = first(Role::Time).map_or(String::new(), |time| format!(" at {time}"));
        Some(format!("{} ({} to {}{when})", table.offer(reading)?, first(Role::Src)?, first(Role::Dst)?))
    };
    Some(readings.iter().filter_map(show).collect::<Vec<_>>().join(" or ")).filter(|offers| !offers.is_empty())
}

fn ask_among(readings: &[Columns], columns: &[Column]) -> String {
    let numbers = column_numbers(columns.len());
    let fields = list_fields(&numbers.iter().map(String::as_str).collect::<Vec<_>>(), columns);
    let cure = match offers(readings, columns) {
        Some(offers) => format!("Pass {offers}"),
        None => "No two pass for the ends of a contact. If you know which they are, give --columns by position".into(),
    };
    format!("with no header, it is not plain which columns are the two ends. There are {fields}. {cure}")
}

fn guess_by_position(columns: &[Column], options: &DecodeOptions) -> Result<Columns, DetectError> {
    let is_time = |column: &Column| column.kind >= Kind::Epoch;
    let found = match columns {
        [first, src, dst, rest @ ..]
            if numbers_rows(&first.values)
                && rest.iter().any(is_time)
                && src.kind == dst.kind
                && (src.kind == Kind::Text || src.overlap(dst) > first.overlap(src)) =>
        {
            let unclear = |_| DetectError::Ambiguous(ask_among(&[with_ends([1, 2], columns)], columns));
            Roles(guess_order(&columns[1..], options).map_err(unclear)?.0.map(|at| at.map(|at| at + 1)))
        }
        [src, time, dst] if is_time(time) && src.kind == Kind::Text && dst.kind == Kind::Text => {
            Columns::of(&[(Role::Src, 0), (Role::Time, 1), (Role::Dst, 2)])
        }
        [src, verb, dst]
            if verb.values.len() > 2 && !verb.varies() && dst.kind == Kind::Text && src.overlap(dst) > 0.5 =>
        {
            return Err(DetectError::Ambiguous(
                "the second column never changes: pass --columns src,_,dst or --columns src,dst".into(),
            ));
        }
        _ => guess_order(columns, options)?,
    };
    let ends_time = |value: &&str| {
        ["am", "pm"].contains(&&*value.to_lowercase()) || (value.len() > 4 && value.starts_with(['+', '-']))
    };
    match found[Role::Clock].and_then(|clock| columns.get(clock + 1)) {
        Some(next) if next.values.first().is_some_and(ends_time) => Err(DetectError::Unsupported(
            "the time goes on over three columns: put it in quotes, or use commas between the fields".into(),
        )),
        _ => Ok(found),
    }
}

/// Reads the columns as a time and then the two ends, or as the two ends, maybe a weight, and then a time.
fn guess_order(columns: &[Column], options: &DecodeOptions) -> Result<Columns, DetectError> {
    let clock = |time: usize| {
        columns[time].kind == Kind::Date && columns.get(time + 1).is_some_and(|next| next.kind == Kind::TimeOfDay)
    };
    let ends = |time: usize| if time > 0 { [0, 1] } else { [1, 2].map(|end| end + usize::from(clock(0))) };
    let reading = |time: usize| {
        let [src, dst] = ends(time);
        let mut reading = Columns::of(&[(Role::Src, src), (Role::Dst, dst), (Role::Time, time)]);
        reading[Role::Clock] = clock(time).then_some(time + 1);
        let spare = (0..columns.len()).find(|&at| reading.role_at(at).is_none());
        reading[Role::Weight] = spare.filter(|&at| columns[at].kind == Kind::Number);
        reading
    };
    let fits = |&time: &usize| time != 1 && ends(time)[1] < columns.len() && columns[time].kind >= Kind::Number;
    let mut times: Vec<usize> = (0..columns.len()).filter(fits).collect();
    let alike = |time: usize| columns[ends(time)[0]].kind == columns[ends(time)[1]].kind;
    // Where no time is needed, small numbers in the first column are ids until the other columns say otherwise.
    let is_untimed = options.time == TimeNeed::Optional && columns.iter().all(|column| column.kind <= Kind::Number);
    times.retain(|&time| !is_untimed || time > 0 || alike(time));
    prefer(&mut times, |time| columns[time].kind == Kind::Date);
    prefer(&mut times, alike);
    prefer(&mut times, |time| columns[time].kind == Kind::Epoch);
    // A first column that shares its values with the second holds ids, even if the file is sorted by it.
    let shared = |time: usize| columns[ends(time)[0]].overlap(&columns[ends(time)[1]]);
    let most_shared = times.iter().map(|&time| shared(time)).fold(0.0, f64::max);
    prefer(&mut times, |time| 2.0 * shared(time) >= most_shared);
    prefer(&mut times, |time| columns[time].rises() || (is_untimed && columns.len() == 3 && time == 2));
    if times.iter().all(|&time| time > 0) {
        prefer(&mut times, |time| columns[time].varies());
    }

    let untimed = Columns::of(&[(Role::Src, 0), (Role::Dst, 1)]);
    match times[..] {
        [] if columns.len() == 2 || options.time == TimeNeed::Optional => Ok(untimed),
        [] => Err(DetectError::Unreadable(format!(
            "none of the {} columns holds times: say what they are with --columns, as in --columns src,dst,time, \
             and give an unusual time's --time-format",
            columns.len()
        ))),
        [2] if columns.len() == 3 && columns[2].kind == Kind::Number && options.time == TimeNeed::Optional => {
            let is_time = !options.weighted && columns[2].rises() && columns[2].varies();
            Ok(if is_time { reading(2) } else { Columns::of(&[(Role::Src, 0), (Role::Dst, 1), (Role::Weight, 2)]) })
        }
        [time] => Ok(reading(time)),
        [one, other, ..] => {
            let readings = [one, other].map(reading);
            Err(DetectError::Ambiguous(match offers(&readings, columns) {
                Some(offers) => format!("the columns can be read in two ways: pass {offers}"),
                None => ask_among(&[], columns),
            }))
        }
    }
}
