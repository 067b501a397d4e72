//! Whether a message that cannot be read is a bad row, or is waited for because the set-up may be at fault.
//!
//! A message is *doubtful* if its fault does not say which, as when the registry lacks its schema. Its neighbours
//! decide: one among readable messages is a *stray*, and is skipped, but a run of them is never skipped unasked.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use crate::app::connector::connections::Connections;
use crate::app::connector::options::OnError;
use crate::app::format::{Blame, Fault};

/// After this many doubtful messages in a row, those that follow are not looked at.
const LONGEST_RUN: usize = 16;
/// A registry's replica may be this far behind, so a daemon asks for so long before it skips a stray. It does not if
/// it has skipped one within `STRAYS_ARE_COMMON`, since many strays would then stop the stream.
const GRACE: Duration = Duration::from_secs(10);
const STRAYS_ARE_COMMON: Duration = Duration::from_secs(60);
/// Someone is watching a replay, so that gives up after this long.
const REPLAY_PATIENCE: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const LOG_EVERY: Duration = Duration::from_secs(10);

/// What came of decoding a message.
pub(super) enum Outcome {
    Events,
    /// It was passed over, or is at fault itself. That says nothing of the set-up.
    Nothing,
    Doubtful(Fault),
}

/// A partition's wait for its next message.
pub(super) struct Wait {
    pub since: Instant,
    pub next_try: Instant,
    next_warning: Instant,
    /// How many of the following messages have been looked at, how many of those are doubtful, and whether one has events.
    pub looked_at: usize,
    doubtful: usize,
    has_events_ahead: bool,
}

impl Wait {
    pub fn wants_another_look(&self) -> bool {
        !self.has_events_ahead && self.doubtful < LONGEST_RUN
    }

    /// Is told of the next of the following messages.
    pub fn note_ahead(&mut self, outcome: &Outcome) {
        self.looked_at += 1;
        self.doubtful += usize::from(matches!(outcome, Outcome::Doubtful(_)));
        self.has_events_ahead |= matches!(outcome, Outcome::Events);
    }
}

pub(super) struct Patience {
    is_live: bool,
    /// Whether anything is waited for.
    pub waits: bool,
    grace: Duration,
    skipped_schemas: Vec<String>,
    /// Whether any message has had events, and whether no doubtful one has come since.
    has_had_events: bool,
    last_had_events: bool,
    last_stray: Option<Instant>,
}

impl Patience {
    pub fn new(Connections { is_live, input, registry, .. }: &Connections) -> Patience {
        Patience {
            is_live: *is_live,
            waits: *is_live || input.on_error == OnError::Skip,
            grace: if *is_live && registry.is_some() { GRACE } else { Duration::ZERO },
            skipped_schemas: input.skipped.schemas.clone(),
            has_had_events: false,
            last_had_events: false,
            last_stray: None,
        }
    }

    #[inline]
    pub fn note_events(&mut self) {
        self.has_had_events = true;
        self.last_had_events = true;
    }

    /// Returns whether a doubtful message is a bad row. If not, its `wait` begins or goes on. `place` names the message, and
    /// `address` is how `input.skip_offsets` does.
    pub fn skips(
        &mut self,
        fault: &Fault,
        wait: &mut Option<Wait>,
        [place, address]: [&str; 2],
        now: Instant,
    ) -> Result<bool> {
        let (is_bad_row, way_past) = match fault.blame {
            Blame::RowOrRegistry(id) | Blame::Schema(id) if self.skipped_schemas.contains(&id.to_string()) => {
                return Ok(true);
            }
            Blame::Schema(id) => (false, format!("input.skip_schemas={id}")),
            Blame::RowOrRegistry(id) => {
                (wait.as_ref().is_some_and(|wait| self.is_stray(wait, now)), format!("input.skip_schemas={id}"))
            }
            // A program that has ended on some message is not one that never ends.
            Blame::RowOrProgram | Blame::Row => (
                self.has_had_events || wait.as_ref().is_some_and(|wait| wait.has_events_ahead),
                format!("input.skip_offsets={address}"),
            ),
        };
        if is_bad_row || !self.waits {
            if matches!(fault.blame, Blame::RowOrRegistry(_)) {
                self.last_had_events = false;
                self.last_stray = Some(now);
            }
            return Ok(true);
        }
        let next_warning = now + Duration::from_secs(1);
        let first =
            Wait { since: now, next_try: now, next_warning, looked_at: 0, doubtful: 0, has_events_ahead: false };
        let wait = wait.get_or_insert(first);
        let waited = now - wait.since;
        wait.next_try = now + waited.min(LONGEST_PAUSE);
        let advice = format!("{place}: {}. To go on without it, start with --set {way_past}", fault.cause);
        if !self.is_live && waited >= REPLAY_PATIENCE {
            bail!(advice);
        } else if self.is_live && now >= wait.next_warning {
            wait.next_warning = now + LOG_EVERY;
            tracing::warn!("waiting at {advice}");
        }
        Ok(false)
    }

    fn is_stray(&self, wait: &Wait, now: Instant) -> bool {
        let are_common = self.last_stray.is_some_and(|last| now - last < STRAYS_ARE_COMMON);
        let is_alone = wait.has_events_ahead || (wait.doubtful == 0 && self.last_had_events);
        is_alone && (are_common || now - wait.since >= self.grace)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::app::format::SchemaId;

    /// After how many seconds a message is skipped, if within a minute. Its neighbours are `e` with events, `n` with
    /// nothing, and `d` doubtful.
    fn skipped_after(blame: Blame, before: &str, after: &str) -> Option<u64> {
        let mut patience = Patience {
            is_live: true,
            waits: true,
            grace: GRACE,
            skipped_schemas: vec!["9".into()],
            has_had_events: before.contains('e'),
            last_had_events: before.ends_with('e'),
            last_stray: None,
        };
        let (fault, start, mut wait) = (Fault::malformed("").blaming(blame), Instant::now(), None::<Wait>);
        (0..60).find(|&second| {
            while let Some(wait) =
                wait.as_mut().filter(|wait| wait.wants_another_look() && wait.looked_at < after.len())
            {
                wait.note_ahead(&match after.as_bytes()[wait.looked_at] {
                    b'e' => Outcome::Events,
                    b'n' => Outcome::Nothing,
                    _ => Outcome::Doubtful(fault.clone()),
                });
            }
            patience.skips(&fault, &mut wait, ["", ""], start + Duration::from_secs(second)).unwrap()
        })
    }

    #[test]
    fn only_a_message_among_readable_ones_is_skipped_unasked() {
        let [id, given_up] = [7, 9].map(SchemaId::Number);
        let long_run = "d".repeat(LONGEST_RUN) + "e";
        for (blame, before, after, expected) in [
            (Blame::RowOrRegistry(id), "", "dne", Some(10)),
            (Blame::RowOrRegistry(id), "e", "n", Some(10)),
            (Blame::RowOrRegistry(id), "", "n", None),
            (Blame::RowOrRegistry(id), "ed", "", None),
            (Blame::RowOrRegistry(id), "e", "d", None),
            (Blame::RowOrRegistry(id), "e", &long_run, None),
            (Blame::RowOrRegistry(given_up), "", "d", Some(0)),
            (Blame::Schema(id), "e", "e", None),
            (Blame::Schema(given_up), "", "", Some(0)),
            (Blame::RowOrProgram, "e", &long_run, Some(0)),
            (Blame::RowOrProgram, "", "de", Some(1)),
            (Blame::RowOrProgram, "", "dd", None),
        ] {
            assert_eq!(skipped_after(blame, before, after), expected, "{before} {blame:?} {after}");
        }
    }
}
