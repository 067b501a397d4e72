//! Keyed hashes in place of ids. They are stored and published, so nothing about how they are made may ever change.

use std::sync::Mutex;

use anyhow::{Result, bail};
use hashbrown::HashMap;
use siphasher::sip128::SipHasher24;

use super::split_kind;
use crate::batch::Batch;
use tiestream_system::threads::lock;

/// With the underscore before them, that is the longest name that the engine looks up without reading its text.
const DIGITS: usize = 10;
const ALPHABET: &[u8; 62] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
const SHORTEST_KEY: usize = 16;
/// Clashes are looked for among so many different ids, which take 140 MB. Then the search starts afresh.
const MAX_SEEN: usize = 7_000_000;

pub struct Pseudonyms {
    hasher: SipHasher24,
    /// How many pseudonyms there are.
    count: u64,
    /// By the number of a pseudonym: the half of its id's hash that it does not show.
    seen: Mutex<HashMap<u64, u64>>,
}

pub fn is_pseudonym(node: &str) -> bool {
    let digits = split_kind(node).1.strip_prefix('_');
    digits.is_some_and(|digits| digits.len() == DIGITS && digits.bytes().all(|digit| digit.is_ascii_alphanumeric()))
}

#[inline]
fn spell(number: u64, out: &mut String) {
    const BASE: u32 = ALPHABET.len() as u32;
    const HALF: u64 = (BASE as u64).pow(DIGITS as u32 / 2);
    out.push('_');
    for half in [number / HALF, number % HALF] {
        for place in [BASE.pow(4), BASE.pow(3), BASE.pow(2), BASE, 1] {
            // The mask tells the compiler that it is one byte.
            out.push(char::from(ALPHABET[(half as u32 / place % BASE) as usize] & 0x7F));
        }
    }
}

impl Pseudonyms {
    /// `file` is all of the key's file. What an editor may add at its ends is no part of the key.
    pub fn new(file: &[u8]) -> Result<Pseudonyms, &'static str> {
        let secret = file.strip_prefix("\u{feff}".as_bytes()).unwrap_or(file).trim_ascii();
        if secret.len() < SHORTEST_KEY {
            return Err("a key under 16 bytes could be guessed: make one with `head -c 32 /dev/urandom | base64`");
        }
        let hasher = SipHasher24::new_with_key(&SipHasher24::new().hash(secret).as_bytes());
        Ok(Pseudonyms { hasher, count: (ALPHABET.len() as u64).pow(DIGITS as u32), seen: Mutex::default() })
    }

    /// Tells one key from another, and says no more of it than a pseudonym does. No id is these bytes.
    pub fn fingerprint(&self) -> u32 {
        self.hasher.hash(b"\xffkey").h1 as u32
    }

    /// The number of the id's pseudonym, and what tells the id from another with the same.
    #[inline]
    fn hash(&self, id: &str) -> (u64, u64) {
        let hash = self.hasher.hash(id.as_bytes());
        (((u128::from(hash.h1) * u128::from(self.count)) >> 64) as u64, hash.h2)
    }

    pub fn of(&self, node: &str) -> String {
        let (kind, id) = split_kind(node);
        let mut pseudonym = kind.to_owned();
        spell(self.hash(id).0, &mut pseudonym);
        pseudonym
    }

    pub(super) fn replace(&self, batch: &mut Batch, first_row: usize) -> Result<()> {
        let mut hashes = Vec::with_capacity(2 * (batch.rows.len() - first_row));
        batch.rename_ends(first_row, |node, out| {
            let (kind, id) = split_kind(node);
            let hash = self.hash(id);
            hashes.push(hash);
            if !kind.is_empty() {
                out.push_str(kind);
            }
            spell(hash.0, out);
        });
        // In a loop of their own, the misses of the cache overlap.
        let mut seen = lock(&self.seen);
        if seen.len() >= MAX_SEEN {
            seen.clear();
        }
        for (number, check) in hashes {
            if *seen.entry(number).or_insert(check) != check {
                let mut pseudonym = String::new();
                spell(number, &mut pseudonym);
                bail!(
                    "two ids have the pseudonym {pseudonym}, and would become one node: use another key for --pseudonyms"
                );
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tiestream_core::{Event, Time};

    const KEY: &[u8] = b"sixteen bytes or more";

    fn batch_of(count: usize) -> Batch {
        let mut batch = Batch::default();
        for id in 0..count {
            batch.push(Event::contact(&id.to_string(), "dst:hub", Time::EPOCH).in_graph("g"), Default::default());
        }
        batch
    }

    #[test]
    fn a_pseudonym_never_changes_and_is_the_same_in_a_batch() {
        let pseudonyms = Pseudonyms::new(KEY).unwrap();
        assert_eq!((pseudonyms.of("ann").as_str(), pseudonyms.fingerprint()), ("_wohMfV6PwP", 0xc7ff4a17));
        assert_eq!(Pseudonyms::new(&[b"\xef\xbb\xbf", KEY, b"\r\n"].concat()).unwrap().of("ann"), pseudonyms.of("ann"));
        assert_ne!(Pseudonyms::new(&[KEY, b"!"].concat()).unwrap().of("ann"), pseudonyms.of("ann"));
        let mut batch = batch_of(3);
        pseudonyms.replace(&mut batch, 1).unwrap();
        assert_eq!(batch.ends(&batch.rows[0]), ["0", "dst:hub"]);
        let ends = [pseudonyms.of("2"), format!("dst:{}", pseudonyms.of("hub"))];
        assert_eq!(batch.event(&batch.rows[2]), Event::contact(&ends[0], &ends[1], Time::EPOCH).in_graph("g"));
        assert!(ends.iter().all(|end| is_pseudonym(end)));
    }

    #[test]
    fn a_clash_is_caught_just_when_there_is_one() {
        let few = || Pseudonyms { count: 1000, ..Pseudonyms::new(KEY).unwrap() };
        let mut taken = std::collections::BTreeSet::from([few().of("hub")]);
        let without_clash = (0..).take_while(|id: &usize| taken.insert(few().of(&id.to_string()))).count();
        let pseudonyms = few();
        assert!((0..2).all(|_| pseudonyms.replace(&mut batch_of(without_clash), 0).is_ok()));
        let error = pseudonyms.replace(&mut batch_of(without_clash + 1), without_clash).unwrap_err();
        assert!(error.to_string().contains(&few().of(&without_clash.to_string())));
    }
}
