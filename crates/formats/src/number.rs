//! Numbers as people write them.

use std::borrow::Cow;

use tiestream_core::quoted;

/// The mark between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
#[derive(serde::Serialize, serde::Deserialize)]
pub enum DecimalMark {
    Point,
    Comma,
}

/// Up to 18 plain digits: the usual time, and the usual weight.
#[inline]
pub(super) fn plain_integer(text: &str) -> Option<i64> {
    plain_digits(text.as_bytes())
}

#[inline(always)]
pub(super) fn plain_digits(text: &[u8]) -> Option<i64> {
    if text.is_empty() || text.len() > 18 {
        return None;
    }
    let (eights, rest) = text.as_chunks();
    let start = eights.iter().try_fold(0, |value, &eight| Some(value * 100_000_000 + eight_digits(eight)?))?;
    rest.iter().try_fold(start, |value, byte| byte.is_ascii_digit().then(|| value * 10 + i64::from(byte - b'0')))
}

/// Joins neighbouring digits, then pairs, then fours, each in one multiplication.
#[inline]
fn eight_digits(bytes: [u8; 8]) -> Option<i64> {
    const ONES: u64 = u64::MAX / 0xFF;
    let digits = u64::from_le_bytes(bytes) ^ (u64::from(b'0') * ONES);
    let pairs = digits.wrapping_mul(10).wrapping_add(digits >> 8) & 0x00FF_00FF_00FF_00FF;
    let fours = pairs.wrapping_mul(100).wrapping_add(pairs >> 16) & 0x0000_FFFF_0000_FFFF;
    let is_valid = (digits | digits.wrapping_add(6 * ONES)) & (0xF0 * ONES) == 0;
    is_valid.then_some(((fours & 0xFFFF) * 10_000 + (fours >> 32)) as i64)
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

/// The seconds in `h:mm:ss`. Two parts could be hours and minutes, or minutes and seconds, so they are not read.
pub(super) fn duration(text: &str, mark: Option<DecimalMark>) -> Option<f64> {
    let [hours, minutes, seconds] = text.splitn(4, ':').collect::<Vec<_>>()[..] else { return None };
    let hours = plain_integer(hours)?;
    let minutes = plain_integer(minutes)?;
    let seconds = parse_number(seconds, mark).ok()?;
    (minutes < 60 && (0.0..60.0).contains(&seconds)).then_some(3600.0 * hours as f64 + 60.0 * minutes as f64 + seconds)
}
