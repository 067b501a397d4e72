//! Things that are read by the rules, but may not be what the user meant. Each kind is reported once.

use hashbrown::HashMap;
use unicode_normalization::UnicodeNormalization;

use super::batch::Batch;
use crate::support::text::quoted;

#[derive(Clone, Copy)]
pub(crate) enum Warning {
    Comment,
    MissingWeight,
    NegativeWeight,
    MissingField,
    TwoKinds,
    MissingTested,
}

#[derive(Default)]
pub(crate) struct Warnings {
    raised: [bool; 6],
    compared_ids: bool,
    /// Positions and warnings that are still to be logged.
    pub pending: Vec<(u64, String)>,
}

impl Warnings {
    #[inline]
    pub fn raise(&mut self, kind: Warning, position: u64) {
        if !std::mem::replace(&mut self.raised[kind as usize], true) {
            let warning = match kind {
                Warning::Comment => "a row that starts with # or % is a comment; if that is an id, put it in quotes",
                Warning::MissingField => "a field that --columns names is not in this event; check its spelling",
                Warning::MissingTested => {
                    "a field that --where names is not in this row, so it counts as empty; check its spelling"
                }
                Warning::TwoKinds => {
                    "this graph is bipartite, and its two kinds of node share numbers; prefix one column to keep them apart"
                }
                Warning::NegativeWeight => {
                    "this weight is negative, but weights are ignored, so it counts as a contact like any other; if it means \
                     hostility, leave such rows out"
                }
                Warning::MissingWeight => {
                    "an event without a weight counts as 1; if the field has another name, see --columns"
                }
            };
            self.pending.push((position, warning.into()));
        }
    }

    /// Looks among the first events for an id that seems to be none, or two that differ only in case, width, spacing or a final stop.
    pub fn compare_ids(&mut self, batch: &Batch) {
        if batch.rows.is_empty() || std::mem::replace(&mut self.compared_ids, true) {
            return;
        }
        let mut spellings = HashMap::new();
        for row in batch.rows.iter().take(Batch::ROWS) {
            let event = batch.event(row);
            for id in [Some(event.src), event.dst].into_iter().flatten() {
                let gist: String = id.trim().trim_end_matches('.').nfkc().flat_map(char::to_lowercase).collect();
                let oddity = match () {
                    () if ["NA", "null", "None", "nan", "NaN"].contains(&id) => {
                        Some("if it means no node, leave the field empty")
                    }
                    () if id.matches('@').count() > 1 && id.contains([',', ';']) => {
                        Some("if it is a list, write a row for each")
                    }
                    () => None,
                };
                if let Some(cure) = oddity {
                    return self.pending.push((row.place().position, format!("{} is one node; {cure}", quoted(id))));
                }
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
