//! A record as flat rows, and the *tables* that those go in.
//!
//! Each type of record has a table of its name, with a row for each entry of its list. A record with a second list puts
//! that in a further table. The terminal and the wide CSV show the rows of all of them together.

use super::RecordType;
use super::fields::{Cell, Field, Object, Presence, Type};

/// Cells by the names of their columns.
pub(crate) type Cells<'a> = Vec<(&'static str, Cell<'a>)>;

pub fn find<'c, 'a>(cells: &'c Cells<'a>, column: &str) -> Option<&'c Cell<'a>> {
    cells.iter().find(|(name, _)| *name == column).map(|(_, cell)| cell)
}

/// The cells of one entry, after those of the entries that it is within.
#[derive(Clone, Default)]
pub struct Row<'a> {
    /// `None` if it is in no table, since it stands for an empty list.
    pub table: Option<&'static str>,
    pub cells: Cells<'a>,
}

/// A record's own cells, and the rows of its lists.
#[derive(Default)]
pub struct Rows<'a> {
    pub own: Cells<'a>,
    pub rows: Vec<Row<'a>>,
    /// What a terminal adds to the title.
    pub caption: String,
}

pub(super) const fn is_list(field: &Field) -> bool {
    field.details.is_some() || matches!(field.kind, Type::Entries(_))
}

impl<'a> Rows<'a> {
    /// `table` gets the rows of the lists that name no other.
    pub fn of(object: Object<'a>, table: &'static str) -> Rows<'a> {
        let has_entries = |list: &str| {
            object
                .cells()
                .any(|(field, cell)| field.name == list && matches!(cell, Cell::Entries(_, all) if !all.is_empty()))
        };
        let mut flat = Rows::default();
        for (field, cell) in object.cells() {
            let table = field.table.unwrap_or(table);
            match cell {
                _ if !is_list(field) => flat.own.push((field.column, cell)),
                Cell::Texts(ids) if !field.details.is_some_and(has_entries) => {
                    let row = |id: &'a String| Row { table: Some(table), cells: vec![("node", Cell::Text(id.into()))] };
                    flat.rows.extend(ids.iter().map(row));
                }
                Cell::Entries(fields, entries) => {
                    for (rank, content) in (1..).zip(entries) {
                        let Rows { mut own, mut rows, .. } = Rows::of(Object { fields, content }, table);
                        own.splice(..0, field.is_ranked.then_some(("rank", Cell::Int(rank))));
                        // An entry whose lists all go to further tables is a row itself.
                        let is_row = !fields.iter().any(|field| is_list(field) && field.table.is_none());
                        if is_row || rows.is_empty() {
                            rows.insert(0, Row { table: is_row.then_some(table), cells: Cells::new() });
                        }
                        flat.rows
                            .extend(rows.into_iter().map(|row| Row { cells: [&own[..], &row.cells].concat(), ..row }));
                    }
                }
                _ => {}
            }
        }
        flat
    }

    /// Leaves out these columns.
    pub fn hide(&mut self, columns: &[&str]) {
        for cells in self.rows.iter_mut().map(|row| &mut row.cells).chain([&mut self.own]) {
            cells.retain(|(name, _)| !columns.contains(name));
        }
    }
}

/// Tables are told apart by name.
#[derive(Clone, Copy)]
pub struct Table {
    pub name: &'static str,
    pub record: &'static RecordType,
}

impl PartialEq for Table {
    fn eq(&self, other: &Table) -> bool {
        self.name == other.name
    }
}

/// The tables that these fields' lists name, at any depth.
fn further_tables(fields: &[Field]) -> Vec<&'static str> {
    let of_list = |field: &Field| {
        let inner = if let Type::Entries(inner) = field.kind { further_tables(inner) } else { Vec::new() };
        field.table.into_iter().chain(inner)
    };
    fields.iter().filter(|field| is_list(field)).flat_map(of_list).collect()
}

impl RecordType {
    /// The table of its own name.
    pub const fn table(&'static self) -> Table {
        Table { name: self.name, record: self }
    }

    pub fn tables(&'static self) -> impl Iterator<Item = Table> {
        [self.name].into_iter().chain(further_tables(self.fields)).map(move |name| Table { name, record: self })
    }
}

impl Table {
    /// The names and types of its columns, beginning with the two that all have.
    pub fn columns(self) -> Vec<(&'static str, Type)> {
        let mut fields = Vec::new();
        self.add_columns(self.record.fields, self.record.name, &mut fields);
        fields.sort_by_key(|field| field.since);
        let own = fields.into_iter().map(|field| (field.column, field.kind));
        [("graph", Type::Text), ("window_end", Type::Time)].into_iter().chain(own).collect()
    }

    fn add_columns(self, fields: &[Field], usual_table: &str, columns: &mut Vec<Field>) {
        let belongs = |field: &&Field| field.is_key || field.table.unwrap_or(usual_table) == self.name;
        columns.extend(fields.iter().filter(belongs).filter(|field| !is_list(field)));
        for field in fields {
            if let Type::Entries(inner) = field.kind
                && (belongs(&field) || further_tables(inner).contains(&self.name))
            {
                columns.extend(field.is_ranked.then_some(Field::of::<u64>("rank", "", Presence::Always)));
                self.add_columns(inner, field.table.unwrap_or(usual_table), columns);
            }
        }
    }
}
