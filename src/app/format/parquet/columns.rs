//! Decoding the rows of a typed table, each given as a JSON object.

use strum::VariantArray;

use crate::app::format::batch::{Batch, Place};
use crate::app::format::detect::columns::{ColumnSpec, Role, Roles, resolve};
use crate::app::format::text::findings::Findings;
use crate::app::format::text::{Records, too_long};
use crate::app::format::{DecodeOptions, MAX_RECORD, TimeNeed, Undecidable};
use crate::support::text::printable;

pub(crate) struct ObjectDecoder(Records);

impl ObjectDecoder {
    /// Takes each column's name, and whether it holds timestamps. Returns the columns that are needed, in order.
    pub fn for_columns(
        columns: &[(&str, bool)],
        options: &DecodeOptions,
        source: u32,
    ) -> Result<(ObjectDecoder, Vec<usize>), Undecidable> {
        let names: Vec<&str> = columns.iter().map(|&(name, _)| name).collect();
        let mut given = match &options.columns {
            Some(ColumnSpec::Names(given)) => (**given).clone(),
            Some(ColumnSpec::Positions(positions)) => Roles(
                positions
                    .0
                    .map(|at| Some(at.and_then(|at| names.get(at)).map_or(String::new(), |name| name.to_string()))),
            ),
            None => Roles::default(),
        };
        let mut found = resolve(&names, Some(&given)).map_err(Undecidable)?;
        if found[Role::Time].is_none() && given[Role::Time].is_none() {
            given[Role::Time] =
                found.take_only_time((0..columns.len()).filter(|&at| columns[at].1)).map(|at| names[at].into());
        }
        let is_lost = |&role: &Role| found[role].is_none() && given[role].as_ref().is_some_and(|name| !name.is_empty());
        if !found.has_ends()
            || (found[Role::Time].is_none() && options.time == TimeNeed::Required)
            || Role::VARIANTS.iter().any(is_lost)
        {
            let names = printable(&names.join(", ")).chars().take(300).collect::<String>();
            return Err(Undecidable(format!(
                "the columns are {names}: say which is which with --columns src=NAME,dst=NAME,time=NAME"
            )));
        }
        let options = DecodeOptions { columns: Some(ColumnSpec::Names(Box::new(given))), ..options.clone() };
        let wanted = (0..names.len()).filter(|&at| found.role_at(at).is_some()).collect();
        Ok((ObjectDecoder(Records::new(&options, Place { source, position: 0 }, 1)), wanted))
    }

    pub fn decode(&mut self, json: &[u8], batch: &mut Batch) {
        let Records { place, json: reader, rows, .. } = &mut self.0;
        place.position += 1;
        match str::from_utf8(json) {
            Ok(text) if text.len() <= MAX_RECORD => {
                rows.note_text(text);
                reader.read(text, *place, rows, batch);
            }
            _ => batch.reject(*place, too_long(), json),
        }
    }

    pub fn findings(&mut self, format: &'static str) -> Findings<'_> {
        Findings { records: &mut self.0, format }
    }
}
