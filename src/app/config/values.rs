//! Settings as text, layered by where they came from.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::Path;
use std::str::FromStr;

use toml::de::{DeTable, DeValue};

use super::keys::{ANALYSIS, Commands, KEYS, find_key};
use crate::app::analyses;
use tiestream_core::record::Table;
use tiestream_core::{Choice, printable, quoted};
use tiestream_formats::{Charset, compose, is_pseudonym};
use tiestream_system::failure::UsageError;

/// Between the ids of a list, which may hold commas themselves.
const LIST_MARK: &str = "\0";
const MAX_FILE: u64 = 1 << 20;

/// What stands between several values of a key.
pub(crate) fn list_mark(key: &str) -> &'static str {
    if find_key(key).is_some_and(|key| key.is_list) { LIST_MARK } else { "," }
}

pub(super) type Result<T> = std::result::Result<T, UsageError>;

/// Each later layer replaces what an earlier one set.
#[derive(Clone, Default)]
pub(crate) struct Values {
    /// For each key that was set: its value, and where that came from.
    given: BTreeMap<String, (String, String)>,
    /// A command's own defaults.
    defaults: BTreeMap<&'static str, &'static str>,
    /// The table that a command's lone Parquet file holds, unless `--records` names another.
    pub main_table: Option<Table>,
    /// Whether the window is all of the input, so that a node that is named and is not in it is a mistake.
    pub is_whole_input: bool,
    /// Whether each window is a question of its own, however many are asked about.
    pub is_about_one_window: bool,
}

impl Values {
    pub fn set_default(&mut self, key: &'static str, value: &'static str) {
        self.defaults.insert(key, value);
    }

    pub fn use_defaults_of(&mut self, command: Commands) {
        self.defaults.extend(KEYS.iter().filter_map(|key| Some((key.name, key.own_default(command)?))));
    }

    /// Takes back the analyses' defaults of `ask_about_one_window`.
    pub fn answer_as_a_stream(&mut self) {
        for key in
            KEYS.iter().filter(|key| analyses::named(key.section()).is_some() && key.own_default(ANALYSIS).is_some())
        {
            self.defaults.remove(key.name);
        }
    }

    /// Makes the analyses answer as `analyze` does.
    pub fn ask_about_one_window(&mut self) {
        let of_analyses = KEYS.iter().filter(|key| analyses::named(key.section()).is_some());
        self.defaults.extend(of_analyses.filter_map(|key| Some((key.name, key.own_default(ANALYSIS)?))));
        self.is_about_one_window = true;
    }

    pub fn set(&mut self, key: &str, value: &str, origin: &str) -> Result<()> {
        if !key.starts_with("kafka.") && find_key(key).is_none() {
            return Err(UsageError(format!("{origin}: there is no setting {}{}", quoted(key), suggestion(key))));
        }
        self.given
            .insert(key.into(), (if value.trim().is_empty() { value } else { value.trim() }.into(), origin.into()));
        Ok(())
    }

    /// Takes `TIESTREAM_SECTION__KEY` variables.
    pub fn read_environment(&mut self, variables: impl Iterator<Item = (String, String)>) -> Result<()> {
        for (name, value) in variables {
            if let Some(key) = name.strip_prefix("TIESTREAM_").filter(|key| key.contains("__")) {
                let key = key.to_lowercase().replace("__", ".");
                // A variable's name cannot hold dots, and librdkafka's keys hold almost no underscores.
                let key = if key.starts_with("kafka.") {
                    key.replace('_', ".").replace("log.level", "log_level")
                } else {
                    key
                };
                self.set(&key, &value, &printable(&name))?;
            }
        }
        Ok(())
    }

    pub fn read_file(&mut self, path: &Path) -> Result<()> {
        let name = printable(&path.to_string_lossy()).into_owned();
        let text = read_text(path).map_err(|cause| UsageError(format!("cannot read {name}: {cause}")))?;
        let place =
            |offset: usize| format!("{name}, line {}", 1 + text.bytes().take(offset).filter(|&b| b == b'\n').count());
        if let Some(offset) = text.find(char::REPLACEMENT_CHARACTER) {
            return Err(UsageError(format!("{}: this is not valid UTF-8: save the file as UTF-8", place(offset))));
        }
        // The parser's own report would quote the line, which may hold a password.
        let table = DeTable::parse(&text).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            let cure = "write key = \"value\" with straight quotes, under a [section]";
            UsageError(format!("{}: {}: {cure}", place(offset), printable(error.message())))
        })?;
        self.read_table("", table.get_ref(), &place)
    }

    fn read_table(&mut self, prefix: &str, table: &DeTable, place: &dyn Fn(usize) -> String) -> Result<()> {
        for (key, value) in table {
            let origin = place(key.span().start);
            let key = format!("{prefix}{}", key.get_ref().to_lowercase());
            let text = match value.get_ref() {
                DeValue::Table(inner) => {
                    self.read_table(&format!("{key}."), inner, place)?;
                    continue;
                }
                DeValue::Array(items) => items
                    .iter()
                    .map(|item| scalar(item.get_ref()))
                    .collect::<Option<Vec<_>>>()
                    .map(|all| all.join(list_mark(&key))),
                other => scalar(other),
            };
            let text =
                text.ok_or_else(|| UsageError(format!("{origin}: {} takes a value or a flat list", quoted(&key))))?;
            self.set(&key, &text, &origin)?;
        }
        Ok(())
    }

    /// The value in force, or `None` if it is empty.
    pub fn text(&self, key: &str) -> Option<&str> {
        let known = find_key(key);
        debug_assert!(known.is_some(), "{key} is not in the list of keys");
        let default = self.defaults.get(key).copied().or(known.map(|known| known.default));
        self.given.get(key).map(|(value, _)| value.as_str()).or(default).filter(|value| !value.is_empty())
    }

    /// The same, except that one of only spaces is none.
    pub fn secret(&self, key: &str) -> Option<&str> {
        self.text(key).filter(|text| !text.trim().is_empty())
    }

    pub fn list(&self, key: &str) -> Vec<String> {
        self.text(key).into_iter().flat_map(|text| text.split(LIST_MARK)).map(|id| compose(id).into()).collect()
    }

    pub fn path(&self, key: &str) -> Option<&Path> {
        self.text(key).map(Path::new)
    }

    pub fn numbers<T: FromStr>(&self, key: &str) -> Result<Vec<T>> {
        let parse = |text: &str| text.split(',').map(|part| part.trim().parse().ok()).collect::<Option<_>>();
        Ok(self.read(key, |text| parse(text).ok_or("write whole numbers with commas between"))?.unwrap_or_default())
    }

    /// A list of nodes, spelled as the input's ids are.
    pub fn nodes(&self, key: &str) -> Vec<String> {
        let folds = self.switch("input.fold_ids").unwrap_or(false);
        let is_hidden = self.text("input.pseudonyms").is_some();
        self.list(key)
            .into_iter()
            .map(|id| if folds && !(is_hidden && is_pseudonym(&id)) { id.to_lowercase() } else { id })
            .collect()
    }

    /// The settings for librdkafka, without their `kafka.`.
    pub fn kafka(&self) -> impl Iterator<Item = (&str, &str)> {
        self.given.iter().filter_map(|(key, (value, _))| Some((key.strip_prefix("kafka.")?, value.as_str())))
    }

    /// Where a value that is not a default came from.
    pub fn origin(&self, key: &str) -> Option<&str> {
        self.given.get(key).map(|(_, origin)| origin.as_str())
    }

    pub fn invalid(&self, key: &str, cause: impl Display) -> UsageError {
        let value = self.text(key).unwrap_or("");
        let has_password = value.contains("://") && value.contains('@');
        let is_secret = has_password || find_key(key).is_some_and(|key| key.is_secret);
        let value = quoted(if is_secret { "(hidden)" } else { value });
        UsageError(match self.origin(key) {
            Some(flag) if flag.starts_with('-') && flag != "--set" => format!("{flag} {value}: {cause}"),
            Some(origin) => format!("{origin}: {key} = {value}: {cause}"),
            None => format!("{key} = {value}: {cause}"),
        })
    }

    pub fn read<T, E: Display>(
        &self,
        key: &str,
        parse: impl FnOnce(&str) -> std::result::Result<T, E>,
    ) -> Result<Option<T>> {
        self.text(key).map(|text| parse(text).map_err(|cause| self.invalid(key, cause))).transpose()
    }

    pub fn optional<T: FromStr<Err: Display>>(&self, key: &str) -> Result<Option<T>> {
        self.read(key, str::parse)
    }

    pub fn get<T: FromStr<Err: Display>>(&self, key: &str) -> Result<T> {
        self.required(key, self.optional(key)?)
    }

    pub fn optional_choice<T: Choice>(&self, key: &str) -> Result<Option<T>> {
        self.read(key, |text| {
            T::named(&text.replace('_', "-")).ok_or_else(|| format!("choose from {}", T::names().join(", ")))
        })
    }

    pub fn choice<T: Choice>(&self, key: &str) -> Result<T> {
        self.required(key, self.optional_choice(key)?)
    }

    pub fn switch(&self, key: &str) -> Result<bool> {
        let parse = |text: &str| match text.to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Ok(true),
            "false" | "no" | "off" | "0" => Ok(false),
            _ => Err("write true or false"),
        };
        Ok(self.read(key, parse)?.unwrap_or(false))
    }

    pub fn optional_whole<T: FromStr>(&self, key: &str) -> Result<Option<T>> {
        self.read(key, |text| text.replace('_', "").parse().map_err(|_| "write a whole number"))
    }

    pub fn whole<T: FromStr>(&self, key: &str) -> Result<T> {
        self.required(key, self.optional_whole(key)?)
    }

    /// A whole number of at least one.
    pub fn count(&self, key: &str) -> Result<u64> {
        self.whole(key)
            .ok()
            .filter(|&count| count > 0)
            .ok_or_else(|| self.invalid(key, "write a whole number from 1 up"))
    }

    pub fn required<T>(&self, key: &str, value: Option<T>) -> Result<T> {
        value.ok_or_else(|| self.invalid(key, "give a value, or leave the setting out"))
    }
}

fn read_text(path: &Path) -> std::result::Result<String, String> {
    use std::io::Read;
    let mut bytes = Vec::new();
    let mut text = String::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes))
        .map_err(|error| error.to_string())?;
    if bytes.len() as u64 > MAX_FILE {
        return Err("it is over 1 MiB, so it cannot be a config file".into());
    }
    Charset::new(None).decode(&bytes, true, &mut text)?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n").replace('\u{a0}', " "))
}

fn scalar(value: &DeValue) -> Option<String> {
    Some(match value {
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix()).ok()?.to_string(),
        DeValue::Float(number) => number.as_str().into(),
        DeValue::Boolean(switch) => switch.to_string(),
        DeValue::Datetime(time) => time.to_string(),
        DeValue::Array(_) | DeValue::Table(_) => return None,
    })
}

/// Points to the nearest key. People also write a flag's name, or put a key in the wrong section.
fn suggestion(unknown: &str) -> String {
    let last = |key: &str| key.rsplit('.').next().unwrap_or_default().replace('-', "_");
    let likeness = |key: &&super::keys::Key| {
        let flag = key.flag.as_ref().map(|flag| last(flag.name));
        let same_end = last(key.name) == last(unknown) || flag == Some(last(unknown));
        (1000.0 * strsim::normalized_damerau_levenshtein(unknown, key.name)) as u32 + 500 * u32::from(same_end)
    };
    KEYS.iter().max_by_key(likeness).map_or(String::new(), |key| format!(": did you mean {}?", key.name))
}
