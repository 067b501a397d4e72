//! The usual JSON event, cut without a parser: one object of plain strings and numbers.

pub(super) const MAX_MEMBERS: usize = 12;

struct Cursor<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    fn peek(&self) -> u8 {
        self.text.as_bytes().get(self.at).copied().unwrap_or(0)
    }

    /// Passes over `mark`, and over one space after it.
    #[inline(always)]
    fn take(&mut self, mark: u8) -> Option<()> {
        (self.peek() == mark).then(|| self.at += 1)?;
        self.at += usize::from(self.peek() == b' ');
        Some(())
    }

    #[inline(always)]
    fn run(&mut self, belongs: impl Fn(u8) -> bool) -> Option<&'a str> {
        let start = self.at;
        while belongs(self.peek()) {
            self.at += 1;
        }
        self.text.get(start..self.at)
    }

    #[inline(always)]
    fn string(&mut self) -> Option<&'a str> {
        (self.peek() == b'"').then(|| self.at += 1)?;
        let inside = self.run(|byte| byte != b'"' && byte != b'\\' && byte >= b' ')?;
        self.take(b'"').map(|()| inside)
    }

    #[inline(always)]
    fn number(&mut self) -> Option<&'a str> {
        let start = self.at;
        self.at += number_length(self.text.as_bytes().get(start..)?)?;
        self.text.get(start..self.at)
    }
}

/// The length of the number that `text` starts with, unless it has a sign, a leading zero or the fraction `.0`.
#[inline(always)]
pub(super) fn number_length(text: &[u8]) -> Option<usize> {
    let digits = |text: &[u8]| text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let (whole, rest) = text.split_at(digits(text));
    match (whole, rest) {
        ([] | [b'0', _, ..], _) => None,
        (_, [b'.', rest @ ..]) => {
            let fraction = &rest[..digits(rest)];
            (!matches!(fraction, b"" | b"0")).then_some(whole.len() + 1 + fraction.len())
        }
        _ => Some(whole.len()),
    }
}

/// Fills in each key and its value's text, and returns how many there are. `None` leaves the object to the parser.
#[inline]
pub(super) fn members<'a>(json: &'a str, members: &mut [(&'a str, &'a str); MAX_MEMBERS]) -> Option<usize> {
    let mut cursor = Cursor { text: json, at: 0 };
    cursor.take(b'{')?;
    for (index, (key, value)) in members.iter_mut().enumerate() {
        *key = cursor.string()?;
        cursor.take(b':')?;
        *value = if cursor.peek() == b'"' { cursor.string()? } else { cursor.number()? };
        if cursor.take(b',').is_none() {
            return (json.get(cursor.at..) == Some("}")).then_some(index + 1);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_it_takes_the_parser_reads_alike() {
        let (json, mut taken) = (r#"{"src": "é a","dst":70,"time":10.25}"#, 0);
        for (at, old) in json.char_indices() {
            for new in ["", "0", "9", ".", "e", "-", " ", "\t", "\"", "\\", ",", ":", "{", "}", "é"] {
                for kept in [at, at + old.len_utf8()] {
                    let (changed, mut found) = ([&json[..at], new, &json[kept..]].concat(), Default::default());
                    let Some(count) = members(&changed, &mut found) else { continue };
                    let parsed: std::collections::BTreeMap<&str, &serde_json::value::RawValue> =
                        serde_json::from_str(&changed).unwrap();
                    assert_eq!(parsed.len(), count, "{changed}");
                    assert!(
                        found[..count].iter().all(|(key, value)| parsed[key].get().trim_matches('"') == *value),
                        "{changed}"
                    );
                    taken += 1;
                }
            }
        }
        assert!(taken > 300);
    }
}
