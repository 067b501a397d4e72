//! The thread that serves HTTP and waits for signals. Nothing heavy runs on it.

use std::net::TcpListener;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tokio::signal::unix::{SignalKind, signal};

use crate::app::analyses::ANALYSES;
use crate::app::config::{Listen, Settings};
use crate::app::http::{Offer, QueryStore, serve};
use crate::app::notify::Sender;
use tiestream_core::Stop;
use tiestream_system::metrics::METRICS;

/// Signals this close together are one request. GNU `timeout` sends its signal to the process, and again to its group.
const SAME_SIGNAL: Duration = Duration::from_millis(500);

/// A pipeline's ties to the rest of the process.
#[derive(Clone, Default)]
pub(crate) struct Services {
    /// SIGINT and SIGTERM request it.
    pub stop: Stop,
    /// What the API answers from.
    pub queries: Arc<QueryStore>,
    /// Whether the process has more to do afterwards, so that the engine's memory must be given back.
    pub outlives_pipeline: bool,
    /// What delivers the posts of `--notify`.
    pub sender: Option<Arc<Sender>>,
    /// Where HTTP is served.
    pub address: Option<std::net::SocketAddr>,
}

/// Starts the services, which last as long as the process.
pub(crate) fn start_services(settings: &Settings) -> Result<Services> {
    start_given(Services::default(), settings)
}

/// The same, for services that have been made already.
pub(crate) fn start_given(mut services: Services, settings: &Settings) -> Result<Services> {
    ANALYSES.iter().for_each(|kind| METRICS.add_analysis(kind.name));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let entered = runtime.enter();
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    if let Some(listener) = bind(settings.listen)? {
        tracing::info!("listening on http://{}", listener.local_addr()?);
        listener.set_nonblocking(true)?;
        let on_loopback = listener.local_addr()?.ip().is_loopback();
        if settings.access.is_off(on_loopback) {
            tracing::warn!("only metrics and health are served there: for the API and the dashboard, set http.token");
        }
        services.address = Some(listener.local_addr()?);
        let routes =
            crate::app::http::routes(settings.access.clone(), services.queries.clone(), offer(settings), on_loopback);
        runtime.spawn(serve(tokio::net::TcpListener::from_std(listener)?, routes));
    }
    drop(entered);

    let timeout = settings.stop_timeout;
    let requested = services.stop.clone();
    let watch = async move {
        let mut next_signal = async || tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} };
        next_signal().await;
        tracing::info!("stopping");
        METRICS.statuses.note_stop();
        requested.request();
        let first = Instant::now();
        let second_signal = async {
            next_signal().await;
            while first.elapsed() < SAME_SIGNAL {
                next_signal().await;
            }
        };
        match tokio::time::timeout(timeout.as_duration(), second_signal).await {
            Ok(()) => tracing::error!("a second signal: exiting at once"),
            Err(_) => tracing::error!(
                "the output did not take the last records within daemon.stop_timeout ({timeout}): exiting"
            ),
        }
        tiestream_system::exit::exit(1)
    };
    std::thread::Builder::new().name("services".into()).spawn(move || runtime.block_on(watch))?;
    Ok(services)
}

pub(crate) fn offer(settings: &Settings) -> Offer {
    Offer {
        suite: settings.suite.clone(),
        window: settings.engine.window,
        schedule: settings.schedule.clone(),
        attributes: settings.suite.attributes.clone(),
    }
}

/// Refuses an address that is not this machine's. The port may well be taken, by the daemon that is to be replaced.
pub(crate) fn check_listen(listen: Listen) -> Result<()> {
    if let Listen::At(address) = listen {
        TcpListener::bind((address.ip(), 0))
            .with_context(|| format!("cannot listen on {address} (choose another --listen)"))?;
    }
    Ok(())
}

fn bind(listen: Listen) -> Result<Option<TcpListener>> {
    match listen {
        Listen::Off => Ok(None),
        Listen::At(address) => TcpListener::bind(address)
            .map(Some)
            .with_context(|| format!("cannot listen on {address} (choose another --listen)")),
        Listen::IfFree(address) => Ok(TcpListener::bind(address)
            .inspect_err(|error| tracing::warn!("no metrics are served: {address}: {error}. Choose another --listen"))
            .ok()),
    }
}
