//! Whether a start reads its input as the last run did. A window of two readings would be right by neither.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail};

use crate::app::config::{Mode, Settings};
use tiestream_connectors::position::{Progress, Reading};
use tiestream_core::printable;
use tiestream_formats::{DecodeOptions, Split, TimeParser};
use tiestream_system::failure::UsageError;

/// The CRC-32 of no bytes is zero.
fn fingerprint(text: &str) -> u32 {
    crc32fast::hash(text.as_bytes())
}

/// The fingerprints of the flags that have no field of their own. These are stored, so no spelling may ever change.
fn other_flags(settings: &Settings) -> BTreeMap<String, u32> {
    // Every field is named, so that a new one cannot be forgotten here.
    let DecodeOptions {
        format,
        delimiter,
        decimal,
        encoding,
        times:
            TimeParser {
                unit,
                format: time_format,
                zone,
                order,
                needed_order: _,
                short_years: _,
                doubtful_local: _,
                last_minute: _,
            },
        schema,
        weights_are_chances,
        ids,
        max_recipients,
        // The key is a part of the shape, and the excluded ids have a field.
        privacy: _,
        // These have fields of their own.
        columns: _,
        more_dst: _,
        weight_scale: _,
        conditions: _,
        program: _,
        // These follow from the window's shape, the command or the input.
        weighted: _,
        time: _,
        only_checks: _,
        folders: _,
        supplied: _,
        surveys: _,
        has_guessed_columns: _,
        name: _,
        is_plain_file: _,
        has_start: _,
        told: _,
    } = &settings.input.decode;
    let zone = match zone.to_fixed_offset() {
        Ok(offset) => (offset.seconds() != 0).then(|| offset.seconds().to_string()),
        Err(_) => zone.iana_name().map(String::from),
    };
    let given = [
        ("format", format.map(|format| format.to_string())),
        ("delimiter", delimiter.map(|byte| byte.to_string())),
        ("decimal", decimal.map(|mark| mark.to_string())),
        ("encoding", encoding.map(|encoding| encoding.name().into())),
        ("time-unit", unit.map(|unit| unit.to_string())),
        ("time-format", time_format.clone()),
        ("date-order", order.map(|order| order.to_string())),
        ("timezone", zone),
        ("schema", schema.as_ref().map(|schema| schema.checksum.to_string())),
        // A registry may move. That it has the same schemas is shown by the events that it gives.
        ("schema-registry", settings.registry.as_ref().map(|_| String::new())),
        ("influence", weights_are_chances.then(String::new)),
        ("bipartite", ids.is_bipartite.then(String::new)),
        ("max-recipients", max_recipients.map(|most| most.to_string())),
    ];
    given.into_iter().filter_map(|(flag, value)| Some((flag.into(), fingerprint(&value?)))).collect()
}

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
    Reading {
        columns: fingerprint(&columns),
        conditions: fingerprint(&conditions.join("\n")),
        jq: fingerprint(decode.program.as_ref().map_or("", |program| &program.text)),
        flags: Some(other_flags(settings)),
        excluded: settings.erased.as_ref().map(|erased| erased.fingerprint()),
        is_history: settings.mode == Mode::History,
    }
}

/// The flags that differ from those that `progress` was written with.
pub(super) fn changed_flags(progress: &Progress, settings: &Settings) -> Vec<String> {
    let now = reading_of(settings);
    // The first release had no filters, and did not store its columns.
    let before = progress.reading.clone().unwrap_or(Reading { columns: now.columns, ..Reading::default() });
    if before.is_history {
        return Vec::new();
    }
    let own = [
        ("columns", before.columns != now.columns),
        ("where", before.conditions != now.conditions),
        ("jq", before.jq != now.jq),
    ];
    let mut changed: BTreeSet<&str> = own.into_iter().filter_map(|(flag, differs)| differs.then_some(flag)).collect();
    if let (Some(before), Some(now)) = (&before.flags, &now.flags) {
        let all = before.keys().chain(now.keys());
        changed.extend(all.filter(|&flag| before.get(flag) != now.get(flag)).map(String::as_str));
    }
    changed.into_iter().map(|flag| format!("--{}", printable(flag))).collect()
}

/// Whether `progress` was written with other ids excluded.
pub(super) fn excludes_others(progress: &Progress, settings: &Settings) -> bool {
    progress.reading.as_ref().and_then(|reading| reading.excluded)
        != settings.erased.as_ref().map(|it| it.fingerprint())
}

/// Whether a log has given no event yet. All its messages are then read again, so any reading may follow.
pub(super) fn has_had_no_event(progress: &Progress) -> bool {
    progress.closed.is_none() && progress.held.as_ref().is_some_and(|held| held.events == 0 && held.since.is_none())
}

/// Refuses another reading, unless the user allows it or there was no event. Returns whether it is another.
pub(super) fn check_reading(progress: &Progress, settings: &Settings, fresh_start: &str) -> Result<bool> {
    let flags = changed_flags(progress, settings).join(" and ");
    if !flags.is_empty() && !settings.allow_new_reading && !has_had_no_event(progress) {
        bail!(UsageError(format!(
            "this was written with other {flags}, which shaped its window: go back to those, use {fresh_start}, or start \
             once with --set state.allow_new_reading=true. --split, --fold-ids and --weight-scale count as --columns"
        )));
    }
    Ok(!flags.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::app::config::Values;
    use tiestream_connectors::progress::Held;

    fn settings(given: &str) -> Settings {
        let mut values = Values::default();
        for (key, value) in given.split(' ').filter_map(|setting| setting.split_once('=')) {
            values.set(key, value, "the test").unwrap();
        }
        Settings::new(&values, Mode::Live).unwrap()
    }

    const ALL: &str = "input.format=csv input.delimiter=; input.decimal=comma input.encoding=latin1 input.time_unit=ms \
                       input.time_format=%Y input.date_order=day-first input.timezone=Europe/Paris \
                       effectors.influence=weight input.bipartite=true";

    #[test]
    fn each_setting_that_shapes_a_reading_is_named_when_it_changes() {
        let written = |given| Progress { reading: Some(reading_of(&settings(given))), ..Progress::default() };
        for setting in ALL.split_whitespace() {
            let flag = format!("--{}", setting.split(['.', '=']).nth(1).unwrap().replace('_', "-"));
            for (before, now) in [("", setting), (setting, "")] {
                assert_eq!(changed_flags(&written(before), &settings(now)), [flag.as_str()]);
            }
        }
        assert!(changed_flags(&written(ALL), &settings(ALL)).is_empty());
        assert!(changed_flags(&written(""), &settings("input.timezone=+00:00")).is_empty());
        let earlier = serde_json::from_str(r#"{"reading": {"columns": 0, "where": 0, "jq": 0}}"#).unwrap();
        assert!(changed_flags(&earlier, &settings(ALL)).is_empty(), "an earlier release did not store them");
        let is_allowed = |held| check_reading(&Progress { held, ..written("") }, &settings(ALL), "").is_ok();
        assert_eq!([0, 1].map(|events| is_allowed(Some(Held { events, ..Held::default() }))), [true, false]);
    }

    /// Every later release must pass this, or it would refuse the checkpoints and offsets of earlier ones.
    #[test]
    fn settings_and_events_have_the_fingerprints_that_are_stored() {
        let spelled = [
            ("bipartite", ""),
            ("date-order", "day-first"),
            ("decimal", "comma"),
            ("delimiter", "59"),
            ("encoding", "windows-1252"),
            ("format", "csv"),
            ("influence", ""),
            ("time-format", "%Y"),
            ("time-unit", "ms"),
            ("timezone", "Europe/Paris"),
        ];
        assert_eq!(other_flags(&settings(ALL)), spelled.map(|(flag, text)| (flag.into(), fingerprint(text))).into());

        let mut batch = tiestream_formats::Batch::default();
        let event = crate::Event::contact("ann", "bob", crate::Time::from_secs(5)).in_graph("g").with_weight(2.0);
        batch.push(event, Default::default());
        assert_eq!(
            [false, true].map(|weighted| batch.fingerprint(&batch.rows[0], weighted)),
            [14433625173132462153, 17349309886209590780]
        );
    }
}
