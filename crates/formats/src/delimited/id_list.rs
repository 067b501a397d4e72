//! A list of ids, one to a line, or a table with a column of them.
//!
//! It says whom to leave out, so missing an id is worse than taking one too many. No line is a comment, and a lone word
//! at the top is an id even if it looks like a header.

use super::attributes::IDS;
use super::split::{Fields, records, split};
use crate::detect::columns::plain;
use crate::row::{check_id, compose};

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];

/// The delimiter and the columns that may have the ids, if the line is the header of several columns.
fn header(line: &str) -> Option<(u8, Vec<usize>)> {
    DELIMITERS.into_iter().find_map(|delimiter| {
        let mut fields = Fields::new();
        split(line, delimiter, &mut fields).ok().filter(|()| fields.len() > 1)?;
        // R and pandas number the rows in a first column without a name.
        let is_only_named = |at: usize| at == 1 && fields.len() == 2 && fields[0].is_empty() && !fields[1].is_empty();
        let named: Vec<usize> =
            (0..fields.len()).filter(|&at| IDS.contains(&&*plain(&fields[at])) || is_only_named(at)).collect();
        (!named.is_empty()).then_some((delimiter, named))
    })
}

/// Each id with its row, from 1. An error has its row too, and quotes nothing.
pub fn parse_id_list(text: &str) -> Result<Vec<(u64, String)>, (u64, &'static str)> {
    let is_json_list =
        text.trim_start().starts_with('[') && text.trim_end().ends_with(']') && text.contains(['"', ',']);
    if is_json_list || text.trim_start().starts_with("{\"") {
        return Err((1, "JSON is not read here: write one id on each line"));
    }
    let rows: Vec<(u64, &str)> = (1..).zip(records(text, true)).filter(|(_, line)| !line.starts_with("sep=")).collect();
    let table = rows.iter().take(5).enumerate().find_map(|(at, (_, line))| Some((at, header(line)?)));
    let table = match table {
        Some((at, (_, columns))) if columns.len() > 1 => {
            return Err((rows[at].0, "several columns could have the ids: keep only the one that the events use"));
        }
        table => table.map(|(at, (delimiter, columns))| (at, (delimiter, columns[0]))),
    };
    let mut fields = Fields::new();
    let mut ids = Vec::new();
    for (at, &(line, row)) in rows.iter().enumerate() {
        let (row, delimiter, column) = match table {
            Some((header, _)) if at == header => continue,
            Some((header, (delimiter, column))) if at > header => (row, delimiter, column),
            // A spreadsheet leaves delimiters for its empty columns.
            _ => (row.trim_end_matches([',', ';', '\t', ' ']), b'\n', 0),
        };
        // A name in quotes may stand before an address.
        let is_cut = split(row, delimiter, &mut fields).is_ok();
        let id = match fields.get(column) {
            _ if !is_cut && delimiter == b'\n' && row.ends_with('>') => row.trim(),
            _ if !is_cut => return Err((line, "a quote is not closed properly: write one id on each line")),
            id => id.map_or("", |id| id),
        };
        check_id(id).map_err(|_| {
            (line, "this is too long for an id, or is not UTF-8: save the file as that, or pass --encoding")
        })?;
        ids.extend((!id.is_empty()).then(|| (line, compose(id).into_owned())));
    }
    Ok(ids)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_id_is_lost_to_a_guess() {
        let ids = |text| parse_id_list(text).unwrap().into_iter().map(|(_, id)| id).collect::<Vec<_>>();
        assert_eq!(
            ids("ann\r\n\r\n#7\n%8 \nuser\n\"Lee, Bo\",,\nbo b"),
            ["ann", "#7", "%8", "user", "Lee, Bo", "bo b"]
        );
        assert_eq!(ids("why;E-mail\n\"left\nus\";ann@x\n;\n\"a;b\";bo@x\n"), ["ann@x", "bo@x"]);
        assert_eq!(ids("\"\",\"x\"\n\"1\",\"ann\"\n"), ["ann"]);
        assert_eq!(ids("\"Lee, Bo\" <bo@x>\n"), ["\"Lee, Bo\" <bo@x>"]);
        assert!(
            ["[\"ann\"]", "{\"id\":1}", "id,email\n1,a@x", "\"ann\nbo"]
                .into_iter()
                .all(|text| parse_id_list(text).is_err())
        );
    }
}
