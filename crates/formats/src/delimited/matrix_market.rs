//! Matrix Market's first row, which holds the matrix's rows, columns and entries, and is no edge.

use crate::{DecodeOptions, TimeNeed};

/// With fewer, a list of edges may start with such a row by chance.
const FEWEST_ENTRIES: u64 = 5;

#[derive(Clone, Copy)]
pub(super) struct Size {
    pub is_square: bool,
    /// Whether it could be an edge like the rows below it.
    pub is_doubtful: bool,
}

/// The size, if the first of the `data` lines gives it. `is_whole` says that no line follows these.
///
/// Many collections leave out the banner. Then the entries must fit the size and be as many as it says.
pub(super) fn size_line(lines: &[&str], data: &[usize], is_whole: bool, options: &DecodeOptions) -> Option<Size> {
    let (&first, entries) = data.split_first()?;
    let size: Vec<u64> = lines[first].split_whitespace().map(|number| number.parse().ok()).collect::<Option<_>>()?;
    let [rows, columns, count] = size[..] else { return None };
    if lines[0].to_lowercase().contains("%matrixmarket") {
        return Some(Size { is_square: rows == columns, is_doubtful: false });
    } else if options.time == TimeNeed::Stamped || options.format.is_some() {
        return None;
    }
    let is_named = options.name.contains(".mtx");
    let mut is_like_an_edge = false;
    for &at in entries {
        let mut fields = lines[at].split_whitespace();
        let mut is_within =
            |size| fields.next().is_some_and(|index| index.parse().is_ok_and(|index: u64| index <= size));
        (is_within(rows) && is_within(columns)).then_some(())?;
        // In a list with times or weights, the first row's is like the others'.
        let value = fields.next().map(|value| value.parse::<f64>().ok());
        is_like_an_edge |= value.is_some() && !is_named;
        (is_whole
            || is_named
            || value.is_none_or(|value| value.is_some_and(|value| 10.0 * value.abs() < count as f64)))
        .then_some(())?;
    }
    let seen = entries.len() as u64;
    let is_counted = if is_whole { count == seen } else { count >= seen && count <= rows.saturating_mul(columns) };
    (is_counted && seen >= if is_like_an_edge { FEWEST_ENTRIES } else { 1 })
        .then_some(Size { is_square: rows == columns, is_doubtful: is_like_an_edge && rows != columns })
}
