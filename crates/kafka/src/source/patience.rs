//! Whether a message that cannot be read is a bad row, or is waited for because the set-up may be at fault.
//!
//! A message is *doubtful* if its fault does not say which, as when the registry lacks its schema. Its neighbours
//! decide: one among readable messages is a *stray*, and is skipped, but a run of them is never skipped unasked.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use tiestream_connectors::progress::PartitionOffsets;
use tiestream_connectors::{Connections, OnError};
use tiestream_formats::{Blame, Fault};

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
    /// It was decoded, and then left out. That shows that the registry works.
    Filtered,
    /// It was not decoded, or is at fault itself. That says nothing of the set-up.
    Nothing,
    Doubtful(Fault),
}

impl Outcome {
    fn is_readable(&self) -> bool {
        matches!(self, Outcome::Events | Outcome::Filtered)
    }
}

/// What one partition's messages have shown.
pub(super) struct Neighbours {
    /// Whether a readable message has come since the last doubtful one.
    pub last_was_readable: bool,
    /// For the next message.
    pub wait: Option<Wait>,
}

pub(super) struct Wait {
    pub since: Instant,
    pub next_try: Instant,
    next_warning: Instant,
    /// How many of the following messages have been looked at, and how many of those are doubtful.
    pub looked_at: usize,
    doubtful: usize,
    /// Whether one of them is readable, and whether one has events.
    is_readable_ahead: bool,
    has_events_ahead: bool,
}

impl Wait {
    fn new(now: Instant) -> Wait {
        Wait {
            since: now,
            next_try: now,
            next_warning: now + Duration::from_secs(1),
            looked_at: 0,
            doubtful: 0,
            is_readable_ahead: false,
            has_events_ahead: false,
        }
    }

    pub fn wants_another_look(&self) -> bool {
        !self.has_events_ahead && self.doubtful < LONGEST_RUN
    }

    /// Is told of the next of the following messages.
    pub fn note_ahead(&mut self, outcome: &Outcome) {
        self.looked_at += 1;
        self.doubtful += usize::from(matches!(outcome, Outcome::Doubtful(_)));
        self.is_readable_ahead |= outcome.is_readable();
        self.has_events_ahead |= matches!(outcome, Outcome::Events);
    }
}

pub(super) struct Patience {
    is_live: bool,
    /// Whether anything is waited for.
    pub waits: bool,
    grace: Duration,
    skipped_schemas: Vec<String>,
    has_had_events: bool,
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
            last_stray: None,
        }
    }

    /// Returns whether a message that came to this `outcome` is done with. If not, the wait for it begins or goes on.
    #[inline]
    pub fn passes(
        &mut self,
        outcome: &Outcome,
        neighbours: &mut Neighbours,
        (partition, offset): (&PartitionOffsets, u64),
        now: impl FnOnce() -> Instant,
    ) -> Result<bool> {
        if let Outcome::Doubtful(fault) = outcome {
            let now = now();
            if self.waits && !self.is_bad_row(fault.blame, neighbours, now) {
                self.go_on_waiting(fault, neighbours.wait.get_or_insert(Wait::new(now)), (partition, offset), now)?;
                return Ok(false);
            } else if matches!(fault.blame, Blame::RowOrRegistry(_)) {
                neighbours.last_was_readable = false;
                self.last_stray = Some(now);
            }
        }
        self.has_had_events |= matches!(outcome, Outcome::Events);
        neighbours.last_was_readable |= outcome.is_readable();
        neighbours.wait = None;
        Ok(true)
    }

    fn is_bad_row(&self, blame: Blame, Neighbours { last_was_readable, wait }: &Neighbours, now: Instant) -> bool {
        match blame {
            Blame::Row | Blame::Input => true,
            // A program that has ended on some message is not one that never ends.
            Blame::RowOrProgram => self.has_had_events || wait.as_ref().is_some_and(|wait| wait.has_events_ahead),
            Blame::RowOrRegistry(id) | Blame::Schema(id) if self.skipped_schemas.contains(&id.to_string()) => true,
            Blame::RowOrRegistry(_) => wait.as_ref().is_some_and(|wait| {
                let is_stray = wait.is_readable_ahead || (wait.doubtful == 0 && *last_was_readable);
                let are_common = self.last_stray.is_some_and(|last| now - last < STRAYS_ARE_COMMON);
                is_stray && (are_common || now - wait.since >= self.grace)
            }),
            Blame::Schema(_) => false,
        }
    }

    fn go_on_waiting(
        &self,
        fault: &Fault,
        wait: &mut Wait,
        (partition, offset): (&PartitionOffsets, u64),
        now: Instant,
    ) -> Result<()> {
        let waited = now - wait.since;
        wait.next_try = now + waited.min(LONGEST_PAUSE);
        let way_past = match fault.blame {
            Blame::RowOrRegistry(id) | Blame::Schema(id) => format!("input.skip_schemas={id}"),
            _ => format!("input.skip_offsets={}:{}:{offset}", partition.topic, partition.partition),
        };
        let (place, cause) = (partition.name(), &fault.cause);
        let advice = format!("{place}, offset {offset}: {cause}. To go on without it, start with --set {way_past}");
        if !self.is_live && waited >= REPLAY_PATIENCE {
            bail!(advice);
        } else if self.is_live && now >= wait.next_warning {
            wait.next_warning = now + LOG_EVERY;
            tracing::warn!("waiting at {advice}");
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tiestream_formats::SchemaId;

    /// After how many seconds a message is skipped, if within a minute. Its neighbours are `e` with events, `f` filtered,
    /// `n` with nothing, and `d` doubtful.
    fn skipped_after(blame: Blame, before: &str, after: &str) -> Option<u64> {
        let mut patience = Patience {
            is_live: true,
            waits: true,
            grace: GRACE,
            skipped_schemas: vec!["9".into()],
            has_had_events: before.contains('e'),
            last_stray: None,
        };
        let mut neighbours = Neighbours { last_was_readable: before.ends_with('e'), wait: None };
        let doubtful = || Outcome::Doubtful(Fault::malformed("").blaming(blame));
        let (start, mut ahead) = (Instant::now(), after.chars());
        (0..60).find(|&second| {
            while let Some(wait) = neighbours.wait.as_mut().filter(|wait| wait.wants_another_look())
                && let Some(next) = ahead.next()
            {
                wait.note_ahead(&match next {
                    'e' => Outcome::Events,
                    'f' => Outcome::Filtered,
                    'n' => Outcome::Nothing,
                    _ => doubtful(),
                });
            }
            let now = || start + Duration::from_secs(second);
            patience.passes(&doubtful(), &mut neighbours, (&PartitionOffsets::default(), 0), now).unwrap()
        })
    }

    #[test]
    fn only_a_message_among_readable_ones_is_skipped_unasked() {
        let [id, given_up] = [7, 9].map(SchemaId::Number);
        let long_run = "d".repeat(LONGEST_RUN) + "e";
        for (blame, before, after, expected) in [
            (Blame::RowOrRegistry(id), "", "dne", Some(10)),
            (Blame::RowOrRegistry(id), "", "dfd", Some(10)),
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
            (Blame::RowOrProgram, "", "dfd", None),
        ] {
            assert_eq!(skipped_after(blame, before, after), expected, "{before} {blame:?} {after}");
        }
    }
}
