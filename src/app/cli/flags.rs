//! Flags, made from the list of settings.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Arg, ArgAction, ArgMatches, value_parser};

use crate::app::analyses::Kind;
use crate::app::config::{Commands, KEYS, Key, Mode, Settings, Values, check_endings, keys, list_mark};
use tiestream_formats::Content;
use tiestream_system::failure::UsageError;

pub(super) fn global() -> [Arg; 2] {
    let config =
        Arg::new("config").value_name("FILE").value_parser(value_parser!(PathBuf)).help("A TOML file of settings");
    let set = Arg::new("set")
        .value_name("KEY=VALUE")
        .action(ArgAction::Append)
        .help("Any setting; check-config lists them all");
    [config.long("config"), set.long("set")].map(|arg| arg.global(true).help_heading("Settings"))
}

/// The flags of these commands.
pub(super) fn of(commands: Commands) -> impl Iterator<Item = Arg> {
    of_question(commands, None)
}

/// The same, with those of one analysis.
pub(super) fn of_question(commands: Commands, analysis: Option<Kind>) -> impl Iterator<Item = Arg> {
    keys::flags_in(commands, analysis).map(move |(key, flag)| {
        let arg = Arg::new(key.name).help_heading(heading(key));
        let arg = if key.is_list { arg.action(ArgAction::Append) } else { arg };
        let arg = if flag.name == "timezone" { arg.allow_hyphen_values(true) } else { arg };
        let arg = match flag.name.as_bytes() {
            &[letter] => arg.short(char::from(letter)),
            _ => arg.long(flag.name),
        };
        match (flag.value, key.own_default(commands).unwrap_or(key.default)) {
            ("", _) => arg.help(key.help).action(ArgAction::Set).num_args(0).default_missing_value("true"),
            (value, "") => arg.help(key.help).value_name(value).allow_negative_numbers(true),
            (value, default) => {
                arg.help(format!("{} [default: {default}]", key.help)).value_name(value).allow_negative_numbers(true)
            }
        }
    })
}

fn heading(key: &Key) -> &'static str {
    match key.section() {
        "input" => "Input",
        "window" => "Window",
        "ties" => "Ties",
        "output" => "Output",
        "cluster" | "state" | "notify" | "daemon" | "http" | "log" => "Process",
        _ => "Analyses",
    }
}

pub(super) fn paths(help: &'static str) -> Arg {
    Arg::new("paths").value_name("SOURCE").help(help).required(true).num_args(1..).value_parser(value_parser!(PathBuf))
}

/// Everything that the user has set, from every layer.
pub(super) fn values(matches: &ArgMatches) -> Result<Values> {
    let mut values = Values::default();
    if let Some(path) = matches.get_one::<PathBuf>("config") {
        values.read_file(path)?;
    }
    let lossy = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
    values.read_environment(std::env::vars_os().map(|(name, value)| (lossy(name), lossy(value))))?;
    for setting in matches.get_many::<String>("set").into_iter().flatten() {
        let (key, value) = setting.split_once('=').ok_or_else(|| UsageError("--set takes section.key=value".into()))?;
        values.set(key.trim(), value, "--set")?;
    }
    for (key, flag) in KEYS.iter().filter_map(|key| Some((key, key.flag.as_ref()?))) {
        if let Ok(Some(given)) = matches.try_get_many::<String>(key.name) {
            let dashes = if flag.name.len() == 1 { "-" } else { "--" };
            values.set(
                key.name,
                &given.cloned().collect::<Vec<_>>().join(list_mark(key.name)),
                &format!("{dashes}{}", flag.name),
            )?;
        }
    }
    Ok(values)
}

/// The flags that were given about the input and its weights, as words.
pub(super) fn for_reading(matches: &ArgMatches) -> Vec<String> {
    let words = |key: &'static Key| {
        let flag = key.flag.as_ref()?;
        let values = matches.try_get_many::<String>(key.name).ok()??;
        let value = |value: &String| Some(value.clone()).filter(|_| !flag.value.is_empty());
        Some(values.flat_map(move |given| [format!("--{}", flag.name)].into_iter().chain(value(given))))
    };
    KEYS.iter().filter(|key| matches!(key.section(), "input" | "window")).filter_map(words).flatten().collect()
}

/// Validates the settings, and starts logging as they say.
pub(super) fn settle(values: &Values, mode: Mode) -> Result<Settings> {
    settle_with(values, mode, Content::Records)
}

/// The same, for a command whose output holds `content`.
pub(super) fn settle_with(values: &Values, mode: Mode, content: Content) -> Result<Settings> {
    let mut settings = Settings::new(values, mode)?;
    check_endings(values, content)?;
    super::logging::start(&settings);
    settings.read_tables(values)?;
    settings.connections().check_settings()?;
    Ok(settings)
}

/// Refuses a flag that asks for a format which this command lacks. A shared config file may still name it.
pub(super) fn refuse_format(matches: &ArgMatches, lacking: &str) -> Result<()> {
    match matches.get_one::<String>("output.format").filter(|format| format.eq_ignore_ascii_case(lacking)) {
        Some(_) => {
            Err(UsageError(format!("--output-format {lacking}: this command has no such output: leave it out")).into())
        }
        None => Ok(()),
    }
}
