//! The ids of `--exclude`.

use compact_str::CompactString;
use hashbrown::HashSet;
use xxhash_rust::xxh3::xxh3_64;

use super::split_kind;
use crate::batch::{Batch, Place, Row};
use crate::row::compose;

pub struct Exclusion {
    ids: HashSet<CompactString>,
    /// The longest word of each, in lower case. However an id is quoted or escaped, that is still there.
    words: HashSet<CompactString>,
    /// Those with a letter, in lower case.
    folded: HashSet<CompactString>,
    /// Whether any may have a capital, and whether any may have a small letter.
    cases: [bool; 2],
}

fn cases(text: &str) -> [bool; 2] {
    let add = |[upper, lower]: [bool; 2], byte: u8| {
        [upper | byte.is_ascii_uppercase() | !byte.is_ascii(), lower | byte.is_ascii_lowercase() | !byte.is_ascii()]
    };
    text.bytes().fold([false; 2], add)
}

#[inline]
pub(super) fn has_list_mark(text: &str) -> bool {
    memchr::memchr3(b',', b';', b'|', text.as_bytes()).is_some()
}

/// Runs of ASCII letters and digits, and runs of what is not ASCII.
fn words(text: &str) -> impl Iterator<Item = CompactString> {
    let runs = text.as_bytes().chunk_by(|one, next| {
        (one.is_ascii(), one.is_ascii_alphanumeric()) == (next.is_ascii(), next.is_ascii_alphanumeric())
    });
    let is_word = |run: &&[u8]| run[0].is_ascii_alphanumeric() || !run[0].is_ascii();
    runs.filter(is_word).map(|run| CompactString::from_utf8_lossy(run).to_lowercase())
}

impl Exclusion {
    pub fn new(ids: impl Iterator<Item = String>) -> Exclusion {
        let ids: HashSet<CompactString> = ids.map(Into::into).collect();
        // The domain of an address is everybody's. An id of marks alone has the empty word, which any text has.
        let own_word = |id: &CompactString| {
            let own = split_kind(id).1.split('@').find(|part| !part.is_empty()).unwrap_or("");
            words(own).max_by_key(CompactString::len).unwrap_or_default()
        };
        let folded = ids.iter().filter(|id| cases(id) != [false; 2]).map(|id| id.to_lowercase()).collect();
        let cases = cases(&ids.iter().map(CompactString::as_str).collect::<String>());
        Exclusion { words: ids.iter().map(own_word).collect(), folded, cases, ids }
    }

    pub fn ids(&self) -> impl ExactSizeIterator<Item = &str> {
        self.ids.iter().map(CompactString::as_str)
    }

    /// In a bipartite graph, an id without a kind stands for both.
    #[inline]
    pub fn has(&self, node: &str) -> bool {
        let (kind, id) = split_kind(node);
        self.ids.contains(node) || (!kind.is_empty() && self.ids.contains(id))
    }

    /// Whether a node is a list that was left whole, as a stream leaves one that it is unsure of, and has one of the ids.
    pub fn is_in_list(&self, node: &str) -> bool {
        let mut parts = node.split([',', ';', '|']).map(|part| part.trim_matches([' ', '"', '\'', '[', ']', '{', '}']));
        has_list_mark(node) && parts.any(|part| self.has(part))
    }

    pub fn has_in_any_case(&self, node: &str) -> bool {
        let node = CompactString::from_str_to_lowercase(node);
        self.folded.contains(&node) || (node.contains(':') && self.folded.contains(split_kind(&node).1))
    }

    /// A row with an id that would be excluded but for its case. The batch has no excluded one.
    pub(crate) fn near_miss(&self, batch: &Batch) -> Option<Place> {
        let [upper, lower] = if self.folded.is_empty() { return None } else { cases(batch.text_from(0)) };
        // Nearly all input keeps to one case, and so needs no search.
        ((upper && self.cases[1]) || (lower && self.cases[0])).then_some(())?;
        batch.rows.iter().find(|row| batch.ends(row).into_iter().any(|id| self.has_in_any_case(id))).map(Row::place)
    }

    /// It does not depend on the order of the ids, and is never zero. It is stored, so it must never change.
    pub fn fingerprint(&self) -> u32 {
        self.ids().fold(0u32, |sum, id| sum.wrapping_add(xxh3_64(id.as_bytes()) as u32)).max(1)
    }

    /// Errs on the side of yes.
    pub(super) fn may_be_in(&self, text: &str) -> bool {
        self.words.contains("") || words(&compose(text)).any(|word| self.words.contains(&word))
    }

    /// The same, for input as it came. What is binary or has escapes cannot be searched.
    pub(super) fn may_be_in_raw(&self, input: &[u8]) -> bool {
        let is_opaque = |text: &str| {
            text.contains(|c: char| {
                matches!(c, '\\' | char::REPLACEMENT_CHARACTER) || (c.is_control() && !c.is_whitespace())
            })
        };
        str::from_utf8(input).map_or(true, |text| is_opaque(text) || self.may_be_in(text))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_is_found_however_a_row_spells_it_and_a_colleague_is_not() {
        let excluded = Exclusion::new(["ann.larsen@x.org", "Ørjan", "17"].into_iter().map(String::from));
        let rows: [&[u8]; 6] = [
            b"\"Ann\" <ANN.LARSEN@x.org>;bob@x.org,?",
            b"{\"src\":\"\\u00d8rjan\"",
            "bob,ørjan".as_bytes(),
            b"\xd8rjan,bob",
            b"\x0417\x04bob",
            b"4 17 x",
        ];
        assert!(rows.iter().all(|row| excluded.may_be_in_raw(row)));
        assert!(!excluded.may_be_in_raw(b"bob@x.org,170,soon"));
        assert_eq!(
            ["4; 17", "{17,4}", "4;170", "17"].map(|node| excluded.is_in_list(node)),
            [true, true, false, false]
        );
        assert!(excluded.has_in_any_case("dst:øRJAN") && !excluded.has_in_any_case("orjan"));
        assert_eq!(["17", "dst:17", "170", "dst:"].map(|node| excluded.has(node)), [true, true, false, false]);
    }
}
