//! The contacts of a pane in the window. They are read only when they leave or are copied, so they are kept small.
//!
//! Each is a byte of flags, then the ends that differ from the last contact's, its time, and its amount unless that is one.

use super::sort::sorted;
use super::{Act, Contact};
use tiestream_core::ONE;

const NEW_HOLDER: u8 = 1;
const NEW_OTHER: u8 = 2;
const HOLDER_SENT: u8 = 4;
const IN_SECONDS: u8 = 8;
const HAS_AMOUNT: u8 = 16;
const IS_ADOPTION: u8 = 32;
const SECOND: u64 = 1_000_000;

#[derive(Default)]
pub(super) struct Packed(Box<[u8]>);

fn push_number(bytes: &mut Vec<u8>, number: u64) {
    bytes.extend_from_slice(postcard::to_slice(&number, &mut [0; 10]).unwrap_or_default());
}

#[inline]
fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let (value, rest) = postcard::take_from_bytes(bytes).ok()?;
    *bytes = rest;
    Some(value)
}

impl Packed {
    /// `pane` is where their pane starts.
    pub fn extend(&mut self, pane: i64, contacts: Vec<Contact>) {
        let contacts = sorted(&[contacts], |contact| contact.ends().0, Contact::ends);
        let mut bytes = Vec::new();
        let mut last = None::<(u64, u64)>;
        for contact in contacts {
            let (holder, other) = contact.ends();
            let offset = contact.time.abs_diff(pane);
            let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
            let amount = contact.act.amount().unwrap_or(ONE);
            let flags = flag(last.is_none_or(|last| last.0 != holder), NEW_HOLDER)
                | flag(last.is_none_or(|last| last.1 != other), NEW_OTHER)
                | flag(contact.src == holder, HOLDER_SENT)
                | flag(offset.is_multiple_of(SECOND), IN_SECONDS)
                | flag(amount != ONE, HAS_AMOUNT)
                | flag(contact.act == Act::ADOPTION, IS_ADOPTION);
            bytes.push(flags);
            for (id, is_new) in [(holder, NEW_HOLDER), (other, NEW_OTHER)] {
                if flags & is_new != 0 {
                    bytes.extend(id.to_le_bytes());
                }
            }
            push_number(&mut bytes, if flags & IN_SECONDS != 0 { offset / SECOND } else { offset });
            if flags & HAS_AMOUNT != 0 {
                push_number(&mut bytes, amount);
            }
            last = Some((holder, other));
        }
        // A copy, since the allocator keeps what a shrinking list gives up.
        self.0 = [&self.0[..], &bytes].concat().into();
    }

    pub fn contacts(&self, pane: i64) -> impl Iterator<Item = Contact> {
        let mut bytes = &self.0[..];
        let mut ends = [0; 2];
        std::iter::from_fn(move || {
            let flags = *bytes.split_off_first()?;
            for (id, is_new) in ends.iter_mut().zip([NEW_HOLDER, NEW_OTHER]) {
                if flags & is_new != 0 {
                    *id = u64::from_le_bytes(*bytes.split_off(..8)?.first_chunk()?);
                }
            }
            let offset = take_number(&mut bytes)? * if flags & IN_SECONDS != 0 { SECOND } else { 1 };
            let amount = if flags & HAS_AMOUNT != 0 { take_number(&mut bytes)? } else { ONE };
            let sender = usize::from(flags & HOLDER_SENT == 0);
            let [src, dst] = [ends[sender], ends[1 - sender]];
            let act = if flags & IS_ADOPTION != 0 { Act::ADOPTION } else { Act::contact(amount) };
            Some(Contact { src, dst, time: pane.wrapping_add_unsigned(offset), act })
        })
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn what_is_packed_comes_back() {
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        let mut pick = |values: &[u64]| values[random.random_range(0..values.len())];
        let ids = [0, 1, 2, 1 << 40, u64::MAX];
        let pane = -5_000_000;
        let contact = |_| Contact {
            src: pick(&ids),
            dst: pick(&ids),
            time: pane + pick(&[0, 1, SECOND, 7 * SECOND + 3, 1 << 50]) as i64,
            act: if pick(&[0, 1, 2]) == 0 { Act::ADOPTION } else { Act::contact(pick(&[0, ONE, 1 << 60])) },
        };
        let mut contacts: Vec<_> = (0..500).map(contact).collect();
        let mut packed = Packed::default();
        contacts.chunks(70).for_each(|chunk| packed.extend(pane, chunk.into()));
        let mut found: Vec<_> = packed.contacts(pane).collect();
        found.sort();
        contacts.sort();
        assert!(found == contacts);
    }
}
