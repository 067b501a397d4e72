//! Lists as Python, R, Spark and Postgres write them into a cell.

/// Cuts at each separator that is outside quotes and brackets. The parts are trimmed, and none is empty.
pub(crate) fn split_outside(text: &str, is_separator: impl Fn(char) -> bool) -> Vec<&str> {
    let mut parts = Vec::new();
    let mut start = 0;
    let mut depth = 0usize;
    let mut quote = None;
    let mut before = ' ';
    for (at, c) in text.char_indices() {
        match (quote, c) {
            (Some(open), _) => quote = Some(open).filter(|_| c != open || before == '\\'),
            // An apostrophe inside a word opens nothing.
            (None, '"' | '\'') if !before.is_alphanumeric() && text[at + 1..].contains(c) => quote = Some(c),
            (None, '(' | '[' | '{' | '<') => depth += 1,
            (None, ')' | ']' | '}' | '>') => depth = depth.saturating_sub(1),
            (None, _) if depth == 0 && is_separator(c) => {
                parts.push(text[start..at].trim());
                start = at + c.len_utf8();
            }
            _ => {}
        }
        before = c;
    }
    parts.push(text[start..].trim());
    parts.retain(|part| !part.is_empty());
    parts
}

pub(super) struct Literal<'a> {
    pub opening: char,
    pub elements: Vec<&'a str>,
    /// Else it is one bare word, and may be an id such as `[deleted]`.
    pub is_certain: bool,
}

fn unquote(text: &str) -> Option<&str> {
    let quote = text.chars().next().filter(|c| ['"', '\''].contains(c))?;
    text[1..].strip_suffix(quote)
}

impl Literal<'_> {
    pub fn of(cell: &str) -> Option<Literal<'_>> {
        let cell = cell.strip_prefix("frozenset(").and_then(|set| set.strip_suffix(')')).unwrap_or(cell);
        let (opening, inside) = match cell.as_bytes() {
            [b'[', .., b']'] | [b'{', .., b'}'] | [b'(', .., b')'] => (cell.as_bytes()[0], &cell[1..cell.len() - 1]),
            [b'c', b'(', .., b')'] => (b'(', &cell[2..cell.len() - 1]),
            _ => return None,
        };
        // NumPy leaves out the commas.
        let is_spaced = unquote(inside).is_some() || inside.split_whitespace().all(|word| word.parse::<u64>().is_ok());
        let parts = split_outside(inside, |c| c == ',' || (is_spaced && c.is_whitespace()));
        let are_quoted = parts.iter().all(|part| unquote(part).is_some());
        let is_object = parts.iter().any(|part| part.contains("\":") || part.contains("':"));
        // A pair of numbers in round brackets is a point.
        if is_object || (opening == b'(' && !are_quoted) {
            return None;
        }
        let is_certain = are_quoted || parts.len() > 1 || inside.contains('@') || inside.parse::<u64>().is_ok();
        let present = parts.into_iter().filter(|part| !["NULL", "None", "null", "nan"].contains(part));
        let elements = present.map(|part| unquote(part).unwrap_or(part)).filter(|part| !part.is_empty()).collect();
        Some(Literal { opening: opening.into(), elements, is_certain })
    }
}
