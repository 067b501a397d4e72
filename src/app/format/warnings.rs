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
    doubted_list: bool,
    saw_rounded_id: bool,
    noted: Vec<String>,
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

    /// A warning about how the columns were chosen.
    pub fn note(&mut self, warning: String, position: u64) {
        const MAX_NOTED: usize = 8;
        if self.noted.len() < MAX_NOTED && !self.noted.contains(&warning) {
            self.noted.push(warning.clone());
            self.pending.push((position, warning));
        }
    }

    pub fn doubt_list(&mut self, cell: &str, mark: char, position: u64) {
        if !std::mem::replace(&mut self.doubted_list, true) {
            let cure = format!("if it is a list, pass --split '{mark}', and if not, --split none");
            self.pending.push((position, format!("{} is one node; {cure}", quoted(cell))));
        }
    }

    /// Looks for an id such as `4.47700E+11`. Whole columns are rounded, so some rows of each batch are enough.
    pub fn look_for_rounding(&mut self, batch: &Batch) {
        let is_rounded =
            |id: &&str| id.contains('.') && (id.contains("E+") || id.contains("e+")) && id.parse::<f64>().is_ok();
        for row in batch.rows.iter().take(if self.compared_ids { 16 } else { Batch::ROWS }) {
            if let Some(id) = batch.ends(row).into_iter().find(is_rounded).filter(|_| !self.saw_rounded_id) {
                self.saw_rounded_id = true;
                let cure = "so different nodes may have become one; export the column again as text";
                let warning = format!("a spreadsheet has rounded the id {} to scientific notation, {cure}", quoted(id));
                self.pending.push((row.place().position, warning));
            }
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
                if ["NA", "null", "None", "nan", "NaN", "[deleted]"].contains(&id) {
                    let cure = "if it means no node, leave the field empty, or leave such rows out with --where";
                    return self.pending.push((row.place().position, format!("{} is one node; {cure}", quoted(id))));
                }
                let first = *spellings.entry(gist).or_insert(id);
                if first != id {
                    let flag = if first.to_lowercase() == id.to_lowercase() { ", or pass --fold-ids" } else { "" };
                    let warning = format!(
                        "{} and {} are two nodes; if they are one, spell them alike{flag}",
                        quoted(first),
                        quoted(id)
                    );
                    return self.pending.push((row.place().position, warning));
                }
            }
        }
    }
}
