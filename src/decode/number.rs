//! Numbers as people write them.

use std::borrow::Cow;

use crate::text::quoted;

/// The mark between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) enum DecimalMark {
    Point,
    Comma,
}

/// Up to 18 plain digits: the usual time, and the usual weight.
#[inline]
pub(super) fn plain_integer(text: &str) -> Option<i64> {
    if text.is_empty() || text.len() > 18 {
        return None;
    }
    text.bytes().try_fold(0, |value, byte| byte.is_ascii_digit().then(|| value * 10 + i64::from(byte - b'0')))
}

fn is_grouped(whole: &str, marks: &[char]) -> bool {
    let mut groups = whole.trim_start_matches(['-', '+']).split(marks);
    let first = groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'));
    first && groups.all(|group| group.len() == 3 && plain_integer(group).is_some())
}

/// The mark that this number can only have been written with.
pub(super) fn implied_mark(text: &str) -> Option<DecimalMark> {
    let at = text.rfind(['.', ','])?;
    let (last, other) = if text[at..].starts_with('.') { ('.', ',') } else { (',', '.') };
    let decimal = match text.matches(last).count() {
        1 if text.contains(other) || !is_grouped(text, &[last]) => last,
        1 => return None,
        _ => other,
    };
    let mark = if decimal == '.' { DecimalMark::Point } else { DecimalMark::Comma };
    is_float(&respell(text, mark)?).then_some(mark)
}

fn is_float(text: &str) -> bool {
    text.parse::<f64>().is_ok_and(f64::is_finite)
}

fn respell(text: &str, mark: DecimalMark) -> Option<String> {
    let (decimal, group) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    let marks = [group, ' ', '\'', '’', '_', '\u{a0}', '\u{202f}'];
    let text = text.replace('−', "-");
    let (whole, fraction) = text.split_at(text.find(decimal).unwrap_or(text.len()));
    (!whole.contains(marks) || is_grouped(whole, &marks))
        .then(|| whole.replace(marks, "") + &fraction.replacen(decimal, ".", 1))
}

/// The number in Rust's spelling. `mark` is the input's decimal mark, or `None` while that is unsettled.
pub(super) fn normalize(text: &str, mark: Option<DecimalMark>) -> Result<Cow<'_, str>, String> {
    let has_mark = text.contains(['.', ',']);
    if (mark == Some(DecimalMark::Point) || !has_mark) && is_float(text) {
        return Ok(text.into());
    }
    let readings =
        [DecimalMark::Point, DecimalMark::Comma].map(|mark| respell(text, mark).filter(|text| is_float(text)));
    match (readings, mark) {
        ([Some(point), Some(comma)], None) if point != comma => {
            Err(format!("{} is {point} or {comma}: pass --decimal point or --decimal comma", quoted(text)))
        }
        ([_, Some(number)], Some(DecimalMark::Comma)) | ([Some(number), _] | [_, Some(number)], _) => Ok(number.into()),
        _ => Err(format!("{} is not a number", quoted(text))),
    }
}

pub(crate) fn parse_number(text: &str, mark: Option<DecimalMark>) -> Result<f64, String> {
    match plain_integer(text) {
        Some(whole) => Ok(whole as f64),
        None => normalize(text, mark)?.parse().map_err(|_| format!("{} is not a number", quoted(text))),
    }
}
