//! Checks on the files that settings name: none is destroyed, and none gets a name that belies its format.

use super::keys::KEYS;
use super::values::{Result, Values};
use tiestream_connectors::{Endpoint, FileId};
use tiestream_formats::Content;

pub(crate) fn check_endings(values: &Values, output: Content) -> Result<()> {
    for (key, content) in [("output.target", output), ("output.dead_letter", Content::DeadLetters)] {
        if let Some(Endpoint::File(path)) = values.optional(key)? {
            let is_folder = super::output::is_folder(&path);
            if is_folder && content != Content::Records {
                return Err(values.invalid(key, "it is a folder: name a file"));
            } else if is_folder {
                continue;
            }
            content.check_name(&path).map_err(|cause| values.invalid(key, cause))?;
        }
    }
    Ok(())
}

/// An output must be neither the other output, nor a file that an analysis reads.
pub(super) fn check_overwrites(values: &Values, output: &Endpoint, dead_letter: Option<&Endpoint>) -> Result<()> {
    let written = [FileId::of_output(output), dead_letter.and_then(FileId::of_output)];
    // Standard output takes both in turn, through one descriptor.
    let are_both_standard = *output == Endpoint::Standard && dead_letter == Some(output);
    if written[0].is_some() && written[0] == written[1] && !are_both_standard {
        return Err(values.invalid("output.dead_letter", "the output goes there already: name another file"));
    }
    for key in KEYS.iter().filter(|key| key.flag.is_some_and(|flag| flag.value.ends_with("FILE"))).map(|key| key.name) {
        let table = values.path(key).and_then(FileId::of_path);
        if table.is_some() && written.contains(&table) {
            return Err(values.invalid(key, "it is an input, and writing to it would destroy it: name another output"));
        }
    }
    Ok(())
}
