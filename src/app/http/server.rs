//! Accepting connections, with a bound on their number, their size and their time.

use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;
use tokio::time::{Sleep, sleep, timeout};

const MAX_CONNECTIONS: usize = 256;
/// Beyond those, this many *spare* connections get one request each, for health or metrics. A new one ends the oldest, so
/// no client can hold them all.
const MAX_SPARE: usize = 64;
/// Enough for the longest graph name and id, with every byte escaped.
const MAX_HEADER_BYTES: usize = 32 << 10;
/// A connection that sends no complete request for this long is closed, and so is one that takes no byte of an answer.
const IDLE: Duration = Duration::from_secs(10);
/// So is one that has lasted this long, which frees the place of a client that reads very slowly.
const LIFETIME: Duration = Duration::from_secs(300);

pub(crate) async fn serve(listener: TcpListener, routes: Router) {
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let spare_routes = super::spare_routes();
    let mut spares = VecDeque::<JoinHandle<()>>::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // The process may be out of file handles.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        if let Ok(place) = places.clone().try_acquire_owned() {
            let answering = answer(stream, routes.clone(), true);
            tokio::spawn(async move {
                answering.await;
                drop(place);
            });
            continue;
        }
        spares.retain(|spare| !spare.is_finished());
        if spares.len() == MAX_SPARE {
            spares.pop_front().inspect(JoinHandle::abort);
        }
        spares.push_back(tokio::spawn(answer(stream, spare_routes.clone(), false)));
        // In a flood, this one is answered before so many more are accepted that it is the oldest.
        tokio::task::yield_now().await;
    }
}

async fn answer(stream: TcpStream, routes: Router, keeps_alive: bool) {
    _ = stream.set_nodelay(true);
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE).max_buf_size(MAX_HEADER_BYTES).keep_alive(keeps_alive);
    let stream = TokioIo::new(TimedWrites { stream, blocked: None });
    let mut connection = std::pin::pin!(http.serve_connection(stream, TowerToHyperService::new(routes)));
    if timeout(LIFETIME, connection.as_mut()).await.is_err() {
        connection.as_mut().graceful_shutdown();
        _ = timeout(IDLE, connection).await;
    }
}

/// A stream whose writes fail once it has taken nothing for `IDLE`.
struct TimedWrites {
    stream: TcpStream,
    blocked: Option<Pin<Box<Sleep>>>,
}

impl AsyncRead for TimedWrites {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for TimedWrites {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, parts);
        if written.is_ready() {
            self.blocked = None;
            return written;
        }
        let blocked = self.blocked.get_or_insert_with(|| Box::pin(sleep(IDLE)));
        blocked.as_mut().poll(context).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
