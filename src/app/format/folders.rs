//! The columns that a file has by lying in folders named `key=value`.

use strum::VariantArray;

use super::DecodeOptions;
use super::detect::columns::{ColumnSpec, Role, Roles, plain, resolve};

#[derive(Clone, Debug, Default)]
pub(crate) struct FolderColumns {
    columns: Vec<(String, String)>,
    /// The text of each role that one of them has.
    pub(super) supplies: Option<Box<Roles<String>>>,
}

impl FolderColumns {
    /// As members of a JSON object, each followed by a comma.
    pub(super) fn as_members(&self) -> String {
        let json = |text: &str| serde_json::Value::from(text);
        self.columns.iter().map(|(key, value)| format!("{}:{},", json(key), json(value))).collect()
    }
}

impl DecodeOptions {
    /// Gives the columns their roles, and decides the conditions on them. Returns false if one fails.
    pub fn take_folders(&mut self, columns: Vec<(String, String)>) -> bool {
        let mut is_wanted = true;
        self.conditions.retain(|condition| {
            let column = columns.iter().rfind(|(key, _)| key.eq_ignore_ascii_case(&condition.field));
            is_wanted &= column.is_none_or(|(_, value)| condition.accepts(value));
            column.is_none()
        });
        let given = if let Some(ColumnSpec::Names(given)) = &self.columns { Some((**given).clone()) } else { None };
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
