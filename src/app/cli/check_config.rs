//! `tiestream check-config`

use std::io::Write;

use anyhow::Result;
use clap::{ArgMatches, Command};

use super::flags;
use crate::app::config::{KEYS, Mode, keys};
use tiestream_connectors::is_secret;

pub(super) fn command() -> Command {
    Command::new("check-config")
        .about("Validate the settings, and print those in force as TOML")
        .args(flags::of(keys::RUN | keys::REPLAY))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let values = flags::values(matches)?;
    let settings = flags::settle(&values, Mode::Live)?;
    crate::app::pipeline::check_start(&settings)?;
    crate::app::pipeline::check_listen(settings.listen)?;
    let slide = settings.engine.window.ticks().map(|slide| slide.to_string());
    let mut out = std::io::stdout().lock();
    let mut section = "";
    for key in KEYS.iter() {
        if std::mem::replace(&mut section, key.section()) != section {
            writeln!(out, "{}[{section}]", if key.name == KEYS[0].name { "" } else { "\n" })?;
        }
        let name = &key.name[section.len() + 1..];
        let value = match key.name {
            "window.slide" => slide.as_deref(),
            "daemon.id" => Some(&*settings.id).filter(|id| !id.is_empty()),
            _ if key.is_secret => values.secret(key.name).map(|_| "(hidden)"),
            _ => values.text(key.name),
        };
        let origin = values.origin(key.name).map_or(String::new(), |origin| format!("  # from {origin}"));
        writeln!(out, "# {}", key.help)?;
        match value {
            Some(_) if key.is_list => {
                writeln!(out, "{name} = {}{origin}", serde_json::Value::from(values.list(key.name)))?
            }
            Some(value) => writeln!(out, "{name} = {}{origin}", serde_json::Value::from(value))?,
            None => writeln!(out, "# {name} =")?,
        }
    }
    writeln!(
        out,
        "\n[kafka]\n# Any setting of librdkafka. One that starts with consumer. or producer. goes to that side only"
    )?;
    for (key, value) in values.kafka() {
        let shown = if is_secret(key) { "(hidden)" } else { value };
        writeln!(out, "{} = {}", serde_json::Value::from(key), serde_json::Value::from(shown))?;
    }
    Ok(())
}
