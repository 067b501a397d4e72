//! Reading an object that is spelled like the last: the same keys, in the same order, with the same spaces.

use wide::u8x16;

use super::flat::{MAX_MEMBERS, number_length};
use crate::detect::columns::Columns;

/// Up to 16 bytes of the text between two values, and what comes after them.
struct Piece {
    bytes: u8x16,
    length: usize,
    then: Next,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Next {
    /// More text, or the end.
    Piece,
    String,
    Number,
}

/// It takes only objects that `flat` would take, with the same values, all of which are ASCII.
#[derive(Default)]
pub(crate) struct Template {
    pieces: Vec<Piece>,
    pub columns: Columns,
    /// The member that each condition tests.
    pub tested: Vec<usize>,
}

/// The 16 bytes from `at` on, with zeros for those past the end.
#[inline(always)]
fn sixteen(text: &[u8], at: usize) -> u8x16 {
    if let Some(&bytes) = text.get(at..).and_then(|rest| rest.first_chunk()) {
        return u8x16::from_array(bytes);
    }
    let missing = at + 16 - text.len();
    let word = match text.last_chunk() {
        Some(&last) => u128::from_le_bytes(last).checked_shr(8 * missing as u32).unwrap_or(0),
        None => text.iter().skip(at).rev().fold(0, |word, &byte| word << 8 | u128::from(byte)),
    };
    u8x16::from_array(word.to_le_bytes())
}

/// A bit for each byte that ends a plain string: a quote, a backslash, or what is not printable ASCII.
#[inline(always)]
pub(super) fn string_stops(bytes: u8x16) -> u32 {
    // Subtracting wraps what is below the range round to above it.
    let shifted = bytes - u8x16::splat(b' ');
    let is_outside = shifted.max(u8x16::splat(b'~' + 1 - b' ')).simd_eq(shifted);
    (is_outside | bytes.simd_eq(u8x16::splat(b'"')) | bytes.simd_eq(u8x16::splat(b'\\'))).to_bitmask()
}

impl Template {
    /// Takes the spelling of an object that `flat` has cut into these `members`, which are parts of `json`.
    pub fn learn(&mut self, json: &str, members: &[(&str, &str)], columns: Columns) {
        self.pieces.clear();
        self.columns = columns;
        let mut from = 0;
        for (_, value) in members {
            let start = value.as_ptr().addr() - json.as_ptr().addr();
            self.add(&json[from..start], if json[..start].ends_with('"') { Next::String } else { Next::Number });
            from = start + value.len();
        }
        self.add(&json[from..], Next::Piece);
    }

    fn add(&mut self, text: &str, then: Next) {
        for at in (0..text.len()).step_by(16) {
            let then = if at + 16 >= text.len() { then } else { Next::Piece };
            self.pieces.push(Piece { bytes: sixteen(text.as_bytes(), at), length: (text.len() - at).min(16), then });
        }
    }

    /// Fills in the values of the object that `text` starts with, and returns its length, if it is spelled like the last.
    #[inline(always)]
    pub fn cut<'a>(&self, text: &'a str, values: &mut [&'a str; MAX_MEMBERS]) -> Option<usize> {
        let bytes = text.as_bytes();
        let mut count = 0;
        let mut at = 0;
        for piece in &self.pieces {
            let same = sixteen(bytes, at).simd_eq(piece.bytes).to_bitmask().trailing_ones();
            (same as usize >= piece.length).then_some(())?;
            at += piece.length;
            let start = at;
            match piece.then {
                Next::Piece => continue,
                Next::Number => at += number_length(bytes.get(at..)?)?,
                Next::String => loop {
                    let plain = string_stops(sixteen(bytes, at)).trailing_zeros().min(16) as usize;
                    at += plain;
                    if plain < 16 {
                        break;
                    }
                },
            }
            *values.get_mut(count)? = text.get(start..at)?;
            count += 1;
        }
        (count > 0).then_some(at)
    }
}

#[cfg(test)]
mod tests {
    use super::super::flat::members;
    use super::*;

    #[test]
    fn what_it_takes_the_flat_reader_cuts_alike() {
        let mut taken = 0;
        for json in
            [r#"{"the sender of the message": "a name of over 16 bytes","dst":"","time":10.25}"#, r#"{"a":1,"b":"2"}"#]
        {
            let mut template = Template::default();
            let mut found = Default::default();
            let count = members(json, &mut found).unwrap();
            template.learn(json, &found[..count], Columns::default());
            for at in 0..json.len() {
                for new in ["", "0", "9", ".", "e", "-", " ", "\t", "\0", "\"", "\\", ",", ":", "{", "}", "é"] {
                    for kept in [at, at + 1, json.len()] {
                        let changed = [&json[..at], new, &json[kept..]].concat();
                        let mut values = Default::default();
                        let Some(length) = template.cut(&changed, &mut values) else { continue };
                        let mut expected = Default::default();
                        assert_eq!(members(&changed[..length], &mut expected), Some(count), "{changed}");
                        assert!((0..count).all(|at| expected[at] == (found[at].0, values[at])), "{changed}");
                        taken += 1;
                    }
                }
            }
        }
        assert!(taken > 300, "{taken}");
    }
}
