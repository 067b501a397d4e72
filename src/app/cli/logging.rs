//! Logs and the progress bar. Both go to standard error.

use std::io;
use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use tracing::Level;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;

use crate::app::config::{LogFormat, LogLevel, Settings};
use tiestream_system::count::thousands;

static BAR: LazyLock<ProgressBar> = LazyLock::new(ProgressBar::hidden);
static LOGS_JSON: AtomicBool = AtomicBool::new(false);

/// Writes a line above the progress bar.
struct AboveBar;

impl Write for AboveBar {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        // A closed standard error must not end the run.
        _ = BAR.suspend(|| io::stderr().write_all(line));
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) fn start(settings: &Settings) {
    let level = match settings.log_level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
        LogLevel::Trace => Level::TRACE,
    };
    let logger = tracing_subscriber::fmt().with_writer(|| AboveBar).with_max_level(level).with_target(false);
    LOGS_JSON.store(settings.log_format == LogFormat::Json, Ordering::Relaxed);
    // The HTTP client's own lines quote addresses and headers, which hold secrets.
    let ours = filter_fn(|line| !line.target().starts_with("ureq")).with_max_level_hint(level);
    _ = match settings.log_format {
        LogFormat::Json => logger.json().flatten_event(true).finish().with(ours).try_init(),
        LogFormat::Text if io::stderr().is_terminal() => logger.without_time().finish().with(ours).try_init(),
        LogFormat::Text => logger.with_ansi(false).finish().with(ours).try_init(),
    };
}

/// Says why the program failed.
pub(super) fn report(error: &anyhow::Error) {
    if LOGS_JSON.load(Ordering::Relaxed) {
        tracing::error!("{error:#}");
    } else {
        _ = writeln!(io::stderr(), "error: {error:#}");
    }
}

/// Shows how much of the input has been read, once a run has lasted a second. It goes when this is dropped.
pub(super) struct ProgressDisplay;

impl ProgressDisplay {
    pub fn start(total_bytes: u64, bytes: Arc<AtomicU64>, settings: &Settings) -> ProgressDisplay {
        // Records that scroll by on the same terminal show progress themselves.
        let shares_terminal = settings.output == tiestream_connectors::Endpoint::Standard && io::stdout().is_terminal();
        if io::stderr().is_terminal() && !shares_terminal && settings.log_format == LogFormat::Text {
            std::thread::spawn(move || draw(total_bytes, &bytes));
        }
        ProgressDisplay
    }
}

fn draw(total_bytes: u64, bytes: &AtomicU64) {
    std::thread::sleep(Duration::from_secs(1));
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3}% read, {msg}, {elapsed}");
    BAR.set_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    BAR.set_length(total_bytes);
    BAR.set_draw_target(indicatif::ProgressDrawTarget::stderr());
    while !BAR.is_finished() {
        BAR.set_message(format!("{} events", thousands(tiestream_system::metrics::METRICS.events.get())));
        BAR.set_position(bytes.load(Ordering::Relaxed));
        std::thread::sleep(Duration::from_millis(100));
    }
}

impl Drop for ProgressDisplay {
    fn drop(&mut self) {
        BAR.finish_and_clear();
    }
}
