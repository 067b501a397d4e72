//! The columns that a file has by lying in folders named `key=value`, or by being part of a table with one schema.

use strum::VariantArray;

use super::detect::columns::{ColumnSpec, MoreDst, Role, Roles, plain, resolve, resolve_beside_dates};
use super::detect::time_field::{Evidence, guess_time_field};
use super::{DecodeOptions, Undecidable};

/// A column in the schema of a table whose rows are in many files.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TableField {
    pub name: String,
    pub is_time: bool,
}

#[derive(Clone, Debug, Default)]
pub struct FolderColumns {
    pub(super) columns: Vec<(String, String)>,
    /// The names of the columns that `--where` has decided on.
    pub(super) tested: Vec<String>,
    /// The text of each role that one of them has.
    pub(super) supplies: Option<Box<Roles<String>>>,
    /// The roles in the schema of the file's table, which all its files must share.
    pub(super) table_roles: Option<Box<Roles<Option<String>>>>,
    /// The table's columns that are newer than the file, and so are null in it.
    missing: Vec<String>,
}

impl FolderColumns {
    /// Whether the table's column with this role is missing from the file.
    pub(super) fn lacks(&self, role: Role) -> bool {
        self.table_roles.as_ref().and_then(|roles| roles[role].as_ref()).is_some_and(|name| self.missing.contains(name))
    }

    /// As members of a JSON object, each followed by a comma.
    pub(super) fn as_members(&self) -> String {
        let json = |text: &str| serde_json::Value::from(text);
        let present = self.columns.iter().filter(|(key, _)| !self.missing.contains(key));
        present.map(|(key, value)| format!("{}:{},", json(key), json(value))).collect()
    }
}

impl DecodeOptions {
    /// Finds the roles in a table's `schema`, for a file of it with these `own` columns. Those that it lacks are added
    /// to its `folders`' columns, as nulls.
    pub fn take_table(
        &mut self,
        schema: &[TableField],
        own: &[String],
        folders: &mut Vec<(String, String)>,
    ) -> Result<(), Undecidable> {
        let names: Vec<&str> = schema.iter().map(|field| field.name.as_str()).collect();
        let is_partition = |name: &str| folders.iter().any(|(key, _)| key.eq_ignore_ascii_case(name));
        let is_missing = |name: &&&str| !is_partition(name) && !own.iter().any(|own| own.eq_ignore_ascii_case(name));
        let missing: Vec<String> = names.iter().filter(is_missing).map(|&name| name.into()).collect();
        if self.program.is_none() {
            let mut given = self.names_among(&names).unwrap_or_default();
            let is_time = |at: usize| schema[at].is_time;
            let mut found = resolve_beside_dates(&names, Some(&given), is_time).map_err(Undecidable)?;
            if given[Role::Time].is_none() {
                // A partition's date is coarser than a time in the rows.
                let in_rows: Vec<&str> = names.iter().map(|&name| if is_partition(name) { "" } else { name }).collect();
                found[Role::Time] = resolve(&in_rows, None).ok().and_then(|in_rows| in_rows[Role::Time]);
                if found[Role::Time].is_none() {
                    guess_time_field(&mut found, &in_rows, |at| Evidence::Declared(is_time(at)));
                }
            }
            for &role in Role::VARIANTS {
                // Ends that the names do not give are left to the values, and a time to the partitions.
                let is_end = matches!(role, Role::Src | Role::Dst);
                let name = found[role].filter(|_| !is_end || found.has_ends()).map(|at| names[at].into());
                let none = (!is_end && found.has_ends()).then(String::new);
                given[role] = given[role].take().or(name).or(none);
            }
            self.folders.table_roles = Some(Box::new(given));
            self.more_dst.retain(|more| !matches!(more, MoreDst::Named(name) if missing.contains(name)));
        }
        folders.extend(missing.iter().map(|name| (name.clone(), String::new())));
        self.folders.missing = missing;
        Ok(())
    }

    /// Follows what the values have said about the roles.
    pub fn take_guess(&mut self, names: Box<Roles<Option<String>>>) {
        if let Some(roles) = &mut self.folders.table_roles {
            for &role in Role::VARIANTS {
                roles[role] = names[role].clone().or(roles[role].take());
            }
        }
        self.has_guessed_columns = self.columns.is_none() || self.has_guessed_columns;
        self.columns = Some(ColumnSpec::Names(names));
    }

    /// Follows the guess that was made for another file, if one was.
    pub fn share_guess(&mut self, other: &DecodeOptions) {
        if let Some(names) = other.given_names().filter(|_| other.columns != self.columns) {
            self.take_guess(Box::new(names.clone()));
        }
    }

    /// Gives the columns their roles, and decides the conditions on them. Returns false if one fails.
    pub fn take_folders(&mut self, columns: Vec<(String, String)>) -> bool {
        let mut is_wanted = true;
        self.conditions.retain(|condition| {
            let column = columns.iter().rfind(|(key, _)| key.eq_ignore_ascii_case(&condition.field));
            is_wanted &= column.is_none_or(|(_, value)| condition.accepts(value));
            self.folders.tested.extend(column.map(|(key, _)| key.clone()));
            column.is_none()
        });
        let given = self.folders.table_roles.as_deref().or(self.given_names()).cloned();
        let keys: Vec<&str> = columns.iter().map(|(key, _)| key.as_str()).collect();
        let found = resolve(&keys, given.as_ref()).unwrap_or_default();
        for &role in Role::VARIANTS {
            // A folder such as `source=web` is seldom an end, and `date=` is coarser than a time in the rows.
            let is_meant =
                matches!(role, Role::Graph | Role::Item) || given.as_ref().is_some_and(|it| it[role].is_some());
            if let Some(at) = found[role].filter(|_| is_meant) {
                self.supply(role, columns[at].1.clone());
            }
        }
        self.folders.columns = columns;
        is_wanted
    }

    /// The same options with a folder's date as the time, for rows that have none.
    pub fn with_folder_time(&self) -> Option<DecodeOptions> {
        let part = |names: &[&str]| {
            self.folders.columns.iter().rfind(|(key, _)| names.contains(&&*plain(key))).map(|(_, value)| value.as_str())
        };
        let spelled =
            || Some(format!("{}-{:0>2}-{:0>2}", part(&["year"])?, part(&["month"])?, part(&["day"]).unwrap_or("1")));
        let date = spelled().or_else(|| part(&["time", "timestamp", "date", "dt", "ds", "day"]).map(String::from))?;
        let mut options = Some(self.clone()).filter(|_| !self.supplied[Role::Time])?;
        options.supply(Role::Time, part(&["hour"]).map_or(date.clone(), |hour| format!("{date} {hour:0>2}:00")));
        Some(options)
    }

    fn supply(&mut self, role: Role, text: String) {
        self.supplied[role] = true;
        self.folders.supplies.get_or_insert_default()[role] = text;
    }
}
