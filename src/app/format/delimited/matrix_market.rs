//! Matrix Market's first row, which holds the matrix's rows, columns and entries, and is no edge.

/// With fewer, a list of edges may start with such a row by chance.
const FEWEST_ENTRIES: u64 = 5;

/// The numbers of rows and columns, if the first of the `data` lines gives them. `is_whole` says that no line follows.
///
/// Many collections leave out the banner. Then the entries must fit the size, and be as many as it says.
pub(super) fn size_line(lines: &[&str], data: &[usize], is_whole: bool) -> Option<[u64; 2]> {
    let (&first, entries) = data.split_first()?;
    let size: Vec<u64> = lines[first].split_whitespace().map(|number| number.parse().ok()).collect::<Option<_>>()?;
    let [rows, columns, count] = size[..] else { return None };
    if lines[0].to_lowercase().contains("%matrixmarket") {
        return Some([rows, columns]);
    }
    let mut has_values = false;
    for &at in entries {
        let mut fields = lines[at].split_whitespace();
        let mut is_within =
            |size| fields.next().is_some_and(|index| index.parse().is_ok_and(|index: u64| index <= size));
        (is_within(rows) && is_within(columns)).then_some(())?;
        // In a list with times or weights, the first row's is like the others'.
        let value = fields.next().map(|value| value.parse::<f64>().ok());
        has_values |= value.is_some();
        (is_whole || value.is_none_or(|value| value.is_some_and(|value| 10.0 * value.abs() < count as f64)))
            .then_some(())?;
    }
    let seen = entries.len() as u64;
    let is_counted = if is_whole { count == seen } else { count >= seen && count <= rows.saturating_mul(columns) };
    (is_counted && seen >= if has_values { FEWEST_ENTRIES } else { 1 }).then_some([rows, columns])
}
