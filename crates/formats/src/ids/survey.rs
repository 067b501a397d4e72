//! What a whole input says about its cells that might be lists.

use hashbrown::HashSet;

use super::literal::Literal;
use super::{SEPARATORS, first_separator, split_outside};
use crate::batch::Batch;

/// The survey ends once it has met this many doubtful cells, or holds this many bytes of ids.
const ENOUGH_CELLS: usize = 200_000;
const MAX_BYTES: usize = 64 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Lists,
    Ids,
    Unclear,
}

#[derive(Debug)]
pub struct Lists {
    /// For each of the separators.
    verdicts: [Verdict; 3],
    /// The opening brackets of the cells that are certainly lists.
    brackets: Vec<char>,
    /// A sender is never a list.
    senders: HashSet<String>,
}

impl Lists {
    /// The batches must have been read with no cell cut.
    pub fn survey(batches: impl Iterator<Item = Batch>) -> Lists {
        let mut lists = Lists { verdicts: [Verdict::Unclear; 3], brackets: Vec::new(), senders: HashSet::new() };
        let mut alone = HashSet::<String>::new();
        let mut cells: [HashSet<String>; 3] = Default::default();
        let mut doubtful = 0;
        let mut bytes = 0;
        let mut keep = |set: &mut HashSet<String>, id: &str| {
            if !set.contains(id) {
                set.insert(id.into());
                bytes += id.len() + 48;
            }
            bytes < MAX_BYTES
        };
        'reading: for batch in batches {
            for [src, dst] in batch.rows.iter().map(|row| batch.ends(row)) {
                let literal = Literal::of(dst);
                let mark = first_separator(dst, src).and_then(|mark| SEPARATORS.iter().position(|&it| it == mark));
                doubtful += usize::from(literal.is_some() || mark.is_some());
                let opening = literal.filter(|it| it.is_certain).map(|it| it.opening);
                lists.brackets.extend(opening.filter(|it| !lists.brackets.contains(it)));
                let has_room = keep(&mut lists.senders, src) && keep(mark.map_or(&mut alone, |at| &mut cells[at]), dst);
                if !has_room || doubtful == ENOUGH_CELLS {
                    break 'reading;
                }
            }
        }
        for ((verdict, cells), mark) in lists.verdicts.iter_mut().zip(&cells).zip(SEPARATORS) {
            let is_known = |part: &&str| alone.contains(*part) || lists.senders.contains(*part);
            let is_list = |cell: &&String| {
                let parts = split_outside(cell, |c| c == mark);
                parts.iter().copied().filter(is_known).count() >= parts.len().clamp(1, 2)
            };
            let sending = cells.iter().filter(|cell| lists.senders.contains(*cell)).count();
            if 2 * cells.iter().filter(is_list).count() >= (cells.len() - sending).max(1) && 2 * sending < cells.len() {
                *verdict = Verdict::Lists;
            } else if 4 * sending >= cells.len().max(1) {
                *verdict = Verdict::Ids;
            }
        }
        lists.senders.retain(|sender| sender.contains(SEPARATORS) || Literal::of(sender).is_some());
        lists
    }

    pub(super) fn verdict(&self, cell: &str, mark: char) -> Verdict {
        match SEPARATORS.iter().position(|&it| it == mark) {
            Some(at) if !self.senders.contains(cell) => self.verdicts[at],
            _ => Verdict::Ids,
        }
    }

    pub(super) fn are_bracketed(&self, cell: &str) -> bool {
        cell.starts_with(&self.brackets[..]) && !self.senders.contains(cell)
    }
}
