//! Whether a start reads its input as the last run did. A window of two readings would be right by neither.

use anyhow::{Result, bail};

use crate::app::config::{Mode, Settings};
use crate::app::format::Split;
use crate::app::position::{Progress, Reading};
use crate::app::system::failure::UsageError;

pub(super) fn reading_of(settings: &Settings) -> Reading {
    let decode = &settings.input.decode;
    let mut conditions: Vec<String> = decode.conditions.iter().map(ToString::to_string).collect();
    conditions.sort();
    // What `--columns` finds depends on these too. Each adds nothing unless it is given, as earlier releases had none.
    let mut columns = decode.columns.as_ref().map(ToString::to_string).unwrap_or_default();
    columns.extend(decode.more_dst.iter().map(|more| format!(",{more}")));
    match decode.ids.split {
        Split::OnEvidence => {}
        Split::Never => columns += " split none",
        Split::At(mark) => columns += &format!(" split {mark}"),
    }
    columns.extend(decode.ids.folds_case.then_some(" fold"));
    columns.extend(decode.weight_scale.map(|scale| format!(" scale {:x}", scale.to_bits())));
    // The CRC-32 of no bytes is zero.
    let fingerprint = |text: &str| crc32fast::hash(text.as_bytes());
    Reading {
        columns: fingerprint(&columns),
        conditions: fingerprint(&conditions.join("\n")),
        jq: fingerprint(decode.program.as_ref().map_or("", |program| &program.text)),
        is_history: settings.mode == Mode::History,
    }
}

/// The flags that differ from those that `progress` was written with.
pub(super) fn changed_flags(progress: &Progress, settings: &Settings) -> Vec<&'static str> {
    let now = reading_of(settings);
    // An earlier release had no filters, and did not store its columns.
    let before = progress.reading.unwrap_or(Reading { columns: now.columns, ..Reading::default() });
    let flags = [
        ("--columns", before.columns != now.columns),
        ("--where", before.conditions != now.conditions),
        ("--jq", before.jq != now.jq),
    ];
    flags.into_iter().filter(|&(_, differs)| differs && !before.is_history).map(|(flag, _)| flag).collect()
}

/// Refuses another reading, unless the user allows it. Returns whether it is another.
pub(super) fn check_reading(progress: &Progress, settings: &Settings, fresh_start: &str) -> Result<bool> {
    let flags = changed_flags(progress, settings).join(" and ");
    if !flags.is_empty() && !settings.allow_new_reading {
        bail!(UsageError(format!(
            "this was written with other {flags}, which shaped its window: go back to those, use {fresh_start}, or start \
             once with --set state.allow_new_reading=true. --split, --fold-ids and --weight-scale count as --columns"
        )));
    }
    Ok(!flags.is_empty())
}
