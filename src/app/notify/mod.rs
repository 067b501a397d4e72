//! `--notify`: records as messages to a web hook.
//!
//! A *post* is the body of one request. The ingest thread's `Watch` picks records and makes posts of them, with words from
//! `text`. The writer's `Outbox` saves each before its records are written, and releases it once they are committed. The
//! process's one `Sender` then has it until the receiver has taken it, and deletes the saved copy.

mod outbox;
mod sender;
mod text;
mod watch;

pub(crate) use outbox::Outbox;
pub(crate) use sender::Sender;
pub(crate) use watch::Watch;

use tiestream_connectors::HttpClient;
use tiestream_formats::Program;

pub(crate) struct NotifyOptions {
    /// Whoever has it can post, so it goes into no message.
    pub url: String,
    pub headers: Vec<(String, String)>,
    pub http: HttpClient,
    /// Which records are posted. Without it, findings are.
    pub when: Option<Program>,
    /// Where readers find the dashboard.
    pub public_url: Option<String>,
    /// How many posts may wait.
    pub most_posts: usize,
}
