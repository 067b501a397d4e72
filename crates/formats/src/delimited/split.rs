//! Cutting delimited text into fields.

use std::borrow::Cow;
use std::ops::Range;

use wide::u8x16;

/// A space stands for any run of spaces and tabs.
pub(crate) const SPACES: u8 = b' ';

/// The most lines that one record may span.
pub const MAX_LINES: usize = 1000;

pub type Fields<'a> = Vec<Cow<'a, str>>;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum BadQuote {
    Unclosed,
    TextAfter,
}

#[inline]
fn trim(field: &str) -> &str {
    let plain = |byte: Option<&u8>| byte.is_some_and(|byte| byte.is_ascii_graphic());
    if plain(field.as_bytes().first()) && plain(field.as_bytes().last()) {
        return field;
    }
    field.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\u{feff}' | '\u{200b}'))
}

/// A bit for each byte that is the delimiter, or is outside `#` to `~`.
#[inline(always)]
fn special_bytes(bytes: [u8; 16], delimiter: u8) -> u32 {
    let bytes = u8x16::from_array(bytes);
    // Subtracting wraps what is below the range round to above it.
    let shifted = bytes - u8x16::splat(b'#');
    let is_outside = shifted.max(u8x16::splat(b'~' + 1 - b'#')).simd_eq(shifted);
    (is_outside | bytes.simd_eq(u8x16::splat(delimiter))).to_bitmask()
}

/// Cuts the line that `text` starts with, 32 bytes at a time, if it has no quote, padding or empty field. It passes
/// each field's index and place to `field`.
///
/// Returns the number of fields, where the line ends, and where the next starts. Most lines are like this.
#[inline(always)]
pub(crate) fn split_plain(
    text: &[u8],
    delimiter: u8,
    mut field: impl FnMut(usize, Range<usize>) -> Option<()>,
) -> Option<(usize, usize, usize)> {
    let mut start = 0;
    let mut count = 0;
    for (index, [low, high]) in text.as_chunks().0.as_chunks().0.iter().enumerate() {
        let mut special = special_bytes(*low, delimiter) | special_bytes(*high, delimiter) << 16;
        while special != 0 {
            let at = 32 * index + special.trailing_zeros() as usize;
            (at > start).then_some(())?;
            field(count, start..at)?;
            special &= special - 1;
            start = at + 1;
            count += 1;
            match text[at] {
                b'\n' => return Some((count, at, at + 1)),
                b'\r' if text.get(at + 1) == Some(&b'\n') => return Some((count, at, at + 2)),
                byte if byte == delimiter => {}
                _ => return None,
            }
        }
    }
    None
}

/// The longest line that `split_numbers` takes, with its ending.
pub(crate) const SHORT_LINE: usize = 32;

/// Cuts the line that `text` starts with if it is nothing but `width` whole numbers, as in most published graphs. Field
/// `i` then starts at `starts[i]`, and ends one byte before `starts[i + 1]`. Returns where the next line starts.
#[inline(always)]
pub(crate) fn split_numbers(
    text: &[u8; SHORT_LINE],
    delimiter: u8,
    starts: &mut [usize],
    width: usize,
) -> Option<usize> {
    let (low, high) = (u8x16::from_array(*text.first_chunk()?), u8x16::from_array(*text.last_chunk()?));
    let digits_of = |values: u8x16| values.min(u8x16::splat(9)).simd_eq(values).to_bitmask();
    let digits = digits_of(low - u8x16::splat(b'0')) | digits_of(high - u8x16::splat(b'0')) << 16;
    let delimiters_of = |bytes: u8x16| bytes.simd_eq(u8x16::splat(delimiter)).to_bitmask();
    let mut delimiters = delimiters_of(low) | delimiters_of(high) << 16;
    let end = (!(digits | delimiters)).trailing_zeros() as usize;
    let next = match text.get(end..)? {
        [b'\n', ..] => end + 1,
        [b'\r', b'\n', ..] => end + 2,
        _ => return None,
    };
    delimiters &= (1 << end) - 1;
    let has_empty_field = (delimiters << 1 | 1) & !digits != 0;
    let mut stops = delimiters | 1 << end;
    for start in &mut starts[1..=width] {
        *start = stops.trailing_zeros() as usize + 1;
        stops &= stops.wrapping_sub(1);
    }
    (!has_empty_field && starts[width] == end + 1).then_some(next)
}

/// Replaces `fields` with those of one record. Spaces around a field are not part of it, unless they are in quotes.
#[inline]
pub fn split<'a>(record: &'a str, delimiter: u8, fields: &mut Fields<'a>) -> Result<(), BadQuote> {
    fields.clear();
    // Most records have no quote and no padding, and then a field is whatever lies between two delimiters.
    let mut start = 0;
    for (at, &byte) in record.as_bytes().iter().enumerate() {
        if byte == delimiter && (at > start || delimiter != SPACES) {
            fields.push(record[start..at].into());
            start = at + 1;
        } else if !(b'#'..=b'~').contains(&byte) {
            return split_with_care(record, delimiter, fields);
        }
    }
    if start < record.len() || delimiter != SPACES {
        fields.push(record[start..].into());
    }
    Ok(())
}

fn split_with_care<'a>(record: &'a str, delimiter: u8, fields: &mut Fields<'a>) -> Result<(), BadQuote> {
    fields.clear();
    let bytes = record.as_bytes();
    let ends_field = |byte: u8| byte == delimiter || (delimiter == SPACES && byte == b'\t');
    let is_padding = |byte: u8| byte == b' ' || (byte == b'\t' && delimiter != b'\t');
    let skip = |from: usize, keep_going: &dyn Fn(u8) -> bool| {
        from + bytes[from..].iter().take_while(|&&b| keep_going(b)).count()
    };
    let mut at = 0;
    loop {
        while at < bytes.len() && is_padding(bytes[at]) {
            at += 1;
        }
        if at == bytes.len() && delimiter == SPACES {
            return Ok(());
        }
        if bytes.get(at) == Some(&b'"') {
            let (field, length) = unquote(&record[at + 1..], &ends_field).ok_or(BadQuote::Unclosed)?;
            fields.push(field);
            at = skip(at + 1 + length, &|byte| is_padding(byte) && !ends_field(byte));
            if bytes.get(at).is_some_and(|&byte| !ends_field(byte)) {
                return Err(BadQuote::TextAfter);
            }
        } else {
            let start = at;
            while at < bytes.len() && !ends_field(bytes[at]) {
                at += 1;
            }
            fields.push(trim(&record[start..at]).into());
        }
        if at == bytes.len() {
            return Ok(());
        }
        at += 1;
    }
}

/// The text up to the closing quote, and the bytes used. A quote inside is doubled, or follows a backslash.
fn unquote<'a>(text: &'a str, ends_field: &dyn Fn(u8) -> bool) -> Option<(Cow<'a, str>, usize)> {
    let bytes = text.as_bytes();
    let mut field = String::new();
    let mut from = 0;
    loop {
        let quote = from + memchr::memchr(b'"', &bytes[from..])?;
        let could_close = |at: usize| bytes.get(at + 1).is_none_or(|&byte| ends_field(byte));
        let doubled = bytes.get(quote + 1) == Some(&b'"');
        if quote > from && bytes[quote - 1] == b'\\' && !could_close(quote) && (!doubled || could_close(quote + 1)) {
            field.extend([&text[from..quote - 1], "\""]);
            from = quote + 1;
        } else if doubled {
            field.push_str(&text[from..=quote]);
            from = quote + 2;
        } else {
            return Some((
                if from == 0 { text[..quote].into() } else { (field + &text[from..quote]).into() },
                quote + 1,
            ));
        }
    }
}

/// Where the line that starts at `from` ends, and where the next starts. The last line needs no ending if `at_end`.
#[inline]
pub(crate) fn line_end(text: &str, from: usize, at_end: bool) -> Option<(usize, usize)> {
    let bytes = text.as_bytes();
    match memchr::memchr2(b'\n', b'\r', &bytes[from..]).map(|found| from + found) {
        Some(end) if bytes[end..].starts_with(b"\r\n") => Some((end, end + 2)),
        Some(end) => Some((end, end + 1)),
        None => (at_end && from < bytes.len()).then_some((bytes.len(), bytes.len())),
    }
}

pub fn lines(text: &str, at_end: bool) -> impl Iterator<Item = &str> {
    let mut from = 0;
    std::iter::from_fn(move || {
        let (end, next) = line_end(text, from, at_end)?;
        Some(&text[std::mem::replace(&mut from, next)..end])
    })
}

/// As `lines`, but a quoted field that spans lines stays in one record. The delimiter is not known yet.
pub fn records(text: &str, at_end: bool) -> impl Iterator<Item = &str> {
    let is_odd = |line: &str| line.matches('"').count() % 2 == 1;
    let opens_field =
        |line: &str| line.starts_with('"') || [",\"", ";\"", "\t\"", "|\""].iter().any(|start| line.contains(start));
    let mut from = 0;
    std::iter::from_fn(move || {
        let (mut end, mut next) = line_end(text, from, at_end)?;
        if is_odd(&text[from..end]) && opens_field(&text[from..end]) && !is_ignored(&text[from..end]) {
            let below = std::iter::successors(Some((next, next, next)), |&(.., start)| {
                line_end(text, start, at_end).map(|(end, next)| (start, end, next))
            });
            if let Some(closing) = below.take(MAX_LINES).find(|&(start, end, _)| is_odd(&text[start..end])) {
                (_, end, next) = closing;
            }
        }
        Some(&text[std::mem::replace(&mut from, next)..end])
    })
}

/// Blank lines, comments, the rules and row count of a database shell's table, and the end-of-file mark of old DOS tools.
#[inline]
pub(crate) fn is_ignored(line: &str) -> bool {
    match trim(line).as_bytes() {
        [] | [b'#' | b'%', ..] | [0x1a] | b"(1 row)" => true,
        [b'+' | b'-', b'-', b'-', rest @ ..] => rest.iter().all(|byte| b"+-".contains(byte)),
        [b'(', count @ .., b' ', b'r', b'o', b'w', b's', b')'] => count.iter().all(u8::is_ascii_digit),
        _ => false,
    }
}

/// The delimiter that cuts most of these lines into the same number of fields, and that number.
pub(crate) fn detect_delimiter(lines: &[&str], given: Option<u8>) -> Option<(u8, usize)> {
    let mut fields = Fields::new();
    let mut rate = |delimiter: u8| {
        lines.iter().find(|line| delimiter == SPACES || line.as_bytes().contains(&delimiter))?;
        let mut widths = std::collections::BTreeMap::new();
        let mut numeric = delimiter == SPACES;
        for line in lines {
            if split(line, delimiter, &mut fields).is_ok() && fields.len() > 1 {
                *widths.entry(fields.len()).or_insert(0) += 1;
            }
            numeric = numeric && fields.iter().all(|field| field.parse::<f64>().is_ok());
        }
        let cut: usize = widths.values().sum();
        let (width, agreeing) = widths.into_iter().max_by_key(|&(_, lines)| lines)?;
        // Spaces are in dates, names and titles too, so they win only where no other delimiter is in most lines,
        // or where they leave nothing but numbers.
        let score = match delimiter {
            SPACES if numeric && agreeing == lines.len() => usize::MAX,
            SPACES => lines.len(),
            _ => cut + agreeing,
        };
        Some((score, delimiter, width))
    };
    let candidates = given.map_or(vec![SPACES, b',', b'|', b';', b'\t'], |given| vec![given]);
    let best = candidates.into_iter().filter_map(&mut rate).max_by_key(|(score, ..)| *score)?;
    Some((best.1, best.2))
}

#[cfg(test)]
mod tests {
    use rand::seq::IndexedRandom;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn the_quick_cut_agrees_with_the_careful_one() {
        let (mut random, mut cut) = (rand_pcg::Pcg64Mcg::seed_from_u64(1), 0);
        let pieces = [
            "a", "bc", "1234567", "~", "#", "x", "y", ",", ",", " ", "\t", "|", "\"", "!", "\u{7f}", "é", "\r", "\r\n",
            "\n", "\n",
        ];
        for _ in 0..200_000 {
            let text: String =
                (0..random.random_range(0..20)).filter_map(|_| pieces.choose(&mut random).copied()).collect();
            let text = "x".repeat(random.random_range(0..32)) + &text + &"y".repeat(32);
            let (delimiter, mut quick, mut careful) =
                (*b", \t|".choose(&mut random).unwrap(), Vec::new(), Fields::new());
            let keep = |_, range| text.get(range).map(|field| quick.push(field));
            let Some((count, end, next)) = split_plain(text.as_bytes(), delimiter, keep) else { continue };
            assert_eq!(line_end(&text, 0, false), Some((end, next)), "{text:?}");
            split_with_care(&text[..end], delimiter, &mut careful).unwrap();
            assert!(quick == careful && quick.len() == count, "{text:?}");
            cut += usize::from(count > 1);
        }
        assert!(cut > 500, "{cut}");
    }

    #[test]
    fn a_line_of_numbers_is_cut_as_any_other() {
        let mut taken = 0;
        for (line, delimiter) in
            [("1 22 1700000000\n", b' '), ("7,8,9\r\n", b','), ("12345678;12345678;1700000000000\n", b';')]
        {
            for (at, new) in
                (0..line.len()).flat_map(|at| ["", "0", " ", ",", ";", "-", "x", "\n", "\r", "é"].map(|new| (at, new)))
            {
                for kept in [at, at + 1] {
                    let text = format!("{}{new}{}{}", &line[..at], &line[kept..], "3 ".repeat(20));
                    let mut starts = [0; 4];
                    let Some(next) = split_numbers(text.as_bytes().first_chunk().unwrap(), delimiter, &mut starts, 3)
                    else {
                        assert!(!text.starts_with(line));
                        continue;
                    };
                    let (mut fields, end) = (Fields::new(), starts[3] - 1);
                    assert_eq!(line_end(&text, 0, true), Some((end, next)), "{text:?}");
                    split(&text[..end], delimiter, &mut fields).unwrap();
                    assert!(starts.windows(2).map(|pair| &text[pair[0]..pair[1] - 1]).eq(&fields), "{text:?}");
                    assert!(fields.iter().all(|field| field.parse::<u64>().is_ok()), "{text:?}");
                    taken += 1;
                }
            }
        }
        assert!(taken > 100, "{taken}");
    }
}
