//! Times as sentences show them.

use tiestream_core::{Time, WindowShape};

/// In the zone of the window's calendar or else in UTC, without seconds or a time of day where those are zero.
pub(crate) fn when(time: Time, window: WindowShape) -> String {
    let local = window.zone().and_then(|zone| zone.local(time));
    let text = local.map_or(time.to_string(), |local| local.to_string()).replace('T', " ");
    let text = text.trim_end_matches('Z');
    text.strip_suffix(" 00:00:00").or(text.strip_suffix(":00")).unwrap_or(text).into()
}
