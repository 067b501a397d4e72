//! Things that are read by the rules, but may not be what the user meant. Each kind is reported once.

use hashbrown::HashMap;
use unicode_normalization::UnicodeNormalization;

use super::batch::Batch;
use crate::text::quoted;

#[derive(Clone, Copy)]
pub(super) enum Doubt {
    Comment,
    MissingWeight,
}

#[derive(Default)]
pub(super) struct Doubts {
    raised: [bool; 2],
    compared_ids: bool,
    /// Positions and warnings that are still to be logged.
    pub pending: Vec<(u64, String)>,
}

impl Doubts {
    #[inline]
    pub fn raise(&mut self, doubt: Doubt, position: u64) {
        if !std::mem::replace(&mut self.raised[doubt as usize], true) {
            let warning = match doubt {
                Doubt::Comment => "a row that starts with # or % is a comment; if that is an id, put it in quotes",
                Doubt::MissingWeight => {
                    "an event without a weight counts as 1; if the field has another name, see --columns"
                }
            };
            self.pending.push((position, warning.into()));
        }
    }

    /// Looks among the first events for two ids that differ only in case, width, spacing or a final stop.
    pub fn compare_ids(&mut self, batch: &Batch) {
        if batch.rows.is_empty() || std::mem::replace(&mut self.compared_ids, true) {
            return;
        }
        let mut spellings = HashMap::new();
        for row in batch.rows.iter().take(Batch::ROWS) {
            let event = batch.event(row);
            for id in [Some(event.src), event.dst].into_iter().flatten() {
                let gist: String = id.trim().trim_end_matches('.').nfkc().flat_map(char::to_lowercase).collect();
                let first = *spellings.entry(gist).or_insert(id);
                if first != id {
                    let warning = format!(
                        "{} and {} are two nodes; if they are one, spell them alike",
                        quoted(first),
                        quoted(id)
                    );
                    return self.pending.push((row.place().position, warning));
                }
            }
        }
    }
}
