//! The small tables that go with an analysis: active nodes, candidates, communities.

use super::split::{Fields, detect_delimiter, is_ignored, lines, split};
use crate::detect::columns::plain;
use crate::detect::guess::numbers_rows;
use crate::number::{DecimalMark, implied_mark, parse_number};
use crate::row::{check_id, compose};

/// A column: its names in a header from the surest on, and whether it holds numbers.
pub struct TableColumn {
    pub names: &'static [&'static str],
    pub is_number: bool,
    pub is_node: bool,
}

/// A row's line, its ids, and its numbers.
pub type TableRow = (u64, Vec<String>, Vec<f64>);

pub struct ParsedTable {
    pub rows: Vec<TableRow>,
    pub has_header: bool,
    /// The columns that were read, counted from one, and how many the first row has.
    pub positions: Vec<usize>,
    pub width: usize,
}

/// Reads the columns by their names if there is a header, and else in order. An error has its line.
pub fn parse_table(
    text: &str,
    columns: &[TableColumn],
    decimal: Option<DecimalMark>,
) -> Result<ParsedTable, (u64, String)> {
    let is_data = |(_, line): &(u64, &str)| {
        !is_ignored(line) && !line.starts_with("sep=") && !line.trim_matches([',', ';', '\t', '|', ' ', '"']).is_empty()
    };
    let data: Vec<(u64, &str)> = (1..).zip(lines(text, true)).filter(is_data).collect();
    let sample: Vec<&str> = data.iter().take(1000).map(|&(_, line)| line).collect();
    if sample.first().is_some_and(|first| first.starts_with("{\"")) {
        return Err((data[0].0, format!("JSON is not read here: write each row as {}", table_layout(columns))));
    }
    let mut delimiter = detect_delimiter(&sample, None).map_or(b',', |(delimiter, _)| delimiter);
    let mut fields = Fields::new();
    let mut positions_in = |line| {
        split(line, delimiter, &mut fields).ok()?;
        let position = |column: &TableColumn| {
            column.names.iter().find_map(|name| fields.iter().position(|field| plain(field) == *name))
        };
        columns.iter().map(position).collect::<Option<Vec<usize>>>()
    };
    let header = sample.iter().take(20).enumerate().find_map(|(at, line)| Some((at + 1, positions_in(line)?)));
    // R and pandas number the rows in a first column without a name.
    let has_row_names = |first: &&str| first.trim_start_matches("\"\"").starts_with(char::from(delimiter));
    let header = header.or_else(|| {
        split(sample.first().copied().filter(has_row_names)?, delimiter, &mut fields).ok()?;
        let skipped = fields.len().checked_sub(columns.len()).filter(|&skipped| skipped < 2)?;
        Some((1, (skipped..fields.len()).collect()))
    });
    // A lone id may hold spaces or commas. Only a header can say that there are more columns.
    let is_lone = columns.len() == 1
        && header.as_ref().is_none_or(|(start, _)| !sample[start - 1].trim().contains(char::from(delimiter)));
    if is_lone {
        delimiter = b'\n';
    }
    let spare_first = |line: &&str| {
        let mut fields = Fields::new();
        split(line, delimiter, &mut fields).ok().filter(|_| fields.len() > columns.len()).map(|_| fields[0].to_string())
    };
    let is_numbered =
        || sample.iter().map(spare_first).collect::<Option<Vec<_>>>().is_some_and(|firsts| numbers_rows(&firsts));
    // A list of nodes may well count up, so only a table of pairs is taken to have row numbers.
    let skipped = usize::from(columns.len() > 1 && columns[1].is_node && is_numbered());
    let (mut start, positions) = header.unwrap_or_else(|| (0, (skipped..skipped + columns.len()).collect()));

    let mut cells = Vec::new();
    let mut width = None;
    for &(line, record) in &data[start..] {
        let record = if is_lone { record.trim_end_matches([',', ';']) } else { record };
        split(record, delimiter, &mut fields)
            .map_err(|_| (line, "a quote is not closed properly: double each quote inside a field".to_owned()))?;
        // Rows of unequal length are lists, such as the members of a community.
        let width = *width.get_or_insert(fields.len());
        if start == 0 && width != fields.len() && fields.len().min(width) >= columns.len() {
            return Err((
                line,
                format!(
                    "the rows differ in length: write each as {}, or add a header with those names",
                    table_layout(columns)
                ),
            ));
        }
        let cell = |(column, &at): (&TableColumn, &usize)| {
            let missing =
                || (line, format!("there is no {}: write each row as {}", column.names[0], table_layout(columns)));
            fields
                .get(at)
                .filter(|field| !matches!(&***field, "" | "NULL" | "\\N"))
                .map(|field| compose(field).into_owned())
                .ok_or_else(missing)
        };
        cells.push((line, columns.iter().zip(&positions).map(cell).collect::<Result<Vec<String>, _>>()?));
    }
    let numbers = |row: &'_ [String]| {
        row.iter().zip(columns).filter(|(_, column)| column.is_number).map(|(cell, _)| cell.clone()).collect::<Vec<_>>()
    };
    let decimal =
        decimal.or_else(|| cells.iter().find_map(|(_, row)| numbers(row).iter().find_map(|cell| implied_mark(cell))));
    // A header with other names has words where the numbers belong.
    let is_worded =
        |row: &[String]| numbers(row).iter().any(|cell| cell.len() > 3 && !cell.contains(|c: char| c.is_ascii_digit()));
    let has_header = start > 0;
    start = usize::from(start == 0 && cells.len() > 1 && is_worded(&cells[0].1));
    let row = |(line, row): (u64, Vec<String>)| {
        let numbers = numbers(&row)
            .iter()
            .map(|cell| parse_share(cell, decimal))
            .collect::<Result<_, _>>()
            .map_err(|cause| (line, cause))?;
        let ids: Vec<String> =
            row.into_iter().zip(columns).filter(|(_, column)| !column.is_number).map(|(cell, _)| cell).collect();
        ids.iter().try_for_each(|id| check_id(id)).map_err(|fault| (line, fault.cause))?;
        Ok((line, ids, numbers))
    };
    let rows = cells.into_iter().skip(start).map(row).collect::<Result<_, _>>()?;
    let positions = positions.iter().map(|at| at + 1).collect();
    Ok(ParsedTable { rows, has_header: has_header || start > 0, positions, width: width.unwrap_or(0) })
}

pub fn table_layout(columns: &[TableColumn]) -> String {
    columns.iter().map(|column| column.names[0]).collect::<Vec<_>>().join(",")
}

/// A spreadsheet may show a probability as a percentage.
fn parse_share(text: &str, decimal: Option<DecimalMark>) -> Result<f64, String> {
    match text.strip_suffix('%') {
        Some(percent) => Ok(parse_number(percent.trim_end(), decimal)? / 100.0),
        None => parse_number(text, decimal),
    }
}
