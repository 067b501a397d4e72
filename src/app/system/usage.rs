//! The one error that every layer may raise, and that only the command line reads.

/// Wrong usage or configuration. The process exits with 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct UsageError(pub String);
