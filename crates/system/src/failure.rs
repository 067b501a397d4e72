//! The failures that a caller treats in a way of their own. Any layer may raise them, with whatever context, and
//! [`Cause::of`] tells them apart again.

use std::io::ErrorKind;

use tiestream_core::Stopped;

/// Wrong usage or configuration, which no retry mends. The process exits with 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UsageError(pub String);

#[derive(Debug, thiserror::Error)]
#[error("fenced: another instance with the same --id has taken over, so this one stops")]
pub struct Fenced;

/// It holds the topic's name.
#[derive(Debug, thiserror::Error)]
#[error("topic {0} has been created again or has gained partitions")]
pub struct OutputReplaced(pub String);

/// It holds the topic's name.
#[derive(Debug, thiserror::Error)]
#[error(
    "topic {0} has been deleted and created again, so its offsets mean nothing: start again to be told the choices"
)]
pub struct InputReplaced(pub String);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Usage,
    /// Work was given up because of a stop.
    Stopped,
    Fenced,
    InputReplaced,
    OutputReplaced,
    /// The reader of a pipe has gone, as `head` does.
    ClosedPipe,
    Other,
}

impl Cause {
    pub fn of(error: &anyhow::Error) -> Cause {
        let mut io_errors = error.chain().filter_map(|cause| cause.downcast_ref::<std::io::Error>());
        if io_errors.any(|error| error.kind() == ErrorKind::BrokenPipe) {
            Cause::ClosedPipe
        } else if error.is::<UsageError>() {
            Cause::Usage
        } else if error.is::<Stopped>() {
            Cause::Stopped
        } else if error.is::<Fenced>() {
            Cause::Fenced
        } else if error.is::<InputReplaced>() {
            Cause::InputReplaced
        } else if error.is::<OutputReplaced>() {
            Cause::OutputReplaced
        } else {
            Cause::Other
        }
    }
}
