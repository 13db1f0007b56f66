//! Connections: how many, how slow, and how they end.

use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::FutureExt;
use http::header::CONNECTION;
use http::{HeaderValue, Request};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::task::coop::unconstrained;
use tokio_io_timeout::TimeoutWriter;

use super::dispatch;
use super::listen::{Listener, ListenerKind};
use super::reload::Reloads;
use super::reply::to_json;
use super::state::Api;
use crate::error::Code;
use crate::wire::Problem;

/// The most that a request's head may take. An entityID of 1,024 characters, escaped, fits.
const HEAD_SIZE: usize = 32 << 10;
/// How many connections beyond the limit may be getting a 503 at once. Others are simply closed.
const REFUSALS: usize = 64;
/// How long the connections outlast the listeners. One that was accepted at the last moment looks
/// idle until its request is read, and clients do not try again on a new connection that closes.
const LAST_CALL: Duration = Duration::from_secs(1);

/// Serves whichever [`Api`] is current, so that a reload drops no connection.
#[derive(Clone)]
pub struct Server {
    api: Arc<ArcSwap<Api>>,
    reloads: Reloads,
    /// Every listener holds a receiver until it has closed.
    close: watch::Sender<()>,
    /// Every connection holds a receiver until it has ended.
    phase: watch::Sender<Phase>,
}

/// How far the daemon has come in shutting down.
#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Serving,
    /// Each reply says that it is its connection's last, so that no client sends in vain.
    LastCall,
    /// Idle connections are closed.
    Stopping,
}

impl Server {
    pub fn new(api: Api, reloads: Reloads) -> Self {
        let api = Arc::new(ArcSwap::from_pointee(api));
        Self { api, reloads, close: Default::default(), phase: watch::Sender::new(Phase::Serving) }
    }

    pub fn api(&self) -> Arc<Api> {
        self.api.load_full()
    }

    pub fn replace(&self, api: Api) {
        self.api.store(api.into());
    }

    /// Returns the listener's address, if it is a TCP one.
    pub fn listen(&self, listener: Listener, kind: ListenerKind) -> Option<SocketAddr> {
        let address = listener.tcp_address();
        tracing::info!(on = listener.name(), ?kind, "listening");
        let (this, mut close) = (self.clone(), self.close.subscribe());
        let most = self.api().resolver.limits().connections.min(Semaphore::MAX_PERMITS);
        let limit = ConnectionLimit {
            permits: Semaphore::new(most).into(),
            refusals: Semaphore::new(REFUSALS).into(),
        };
        tokio::spawn(async move {
            let accepting = async {
                loop {
                    if let Err(error) = this.accept(&listener, kind, &limit).await {
                        // Out of file descriptors, as a rule, which takes a moment to pass.
                        tracing::warn!(%error, "cannot accept a connection");
                        tokio::time::sleep(Duration::from_millis(100)).await;
                    }
                }
            };
            tokio::select! {
                () = accepting => {}
                _ = close.changed() => {}
            }
            // The kernel has accepted these already, and would reset them.
            while let Some(Ok(())) =
                unconstrained(this.accept(&listener, kind, &limit)).now_or_never()
            {}
            drop(listener);
        });
        address
    }

    /// Serves one connection that came through no listener.
    pub fn attach(&self, stream: impl Stream, kind: ListenerKind) {
        self.serve(stream, kind, None, None);
    }

    /// Stops accepting, and waits for the requests under way: for `timeout` at most.
    pub async fn drain(&self, timeout: Duration) {
        self.phase.send_replace(Phase::LastCall);
        self.close.send_replace(());
        self.close.closed().await;
        let _ = tokio::time::timeout(LAST_CALL, self.phase.closed()).await;
        self.phase.send_replace(Phase::Stopping);
        let _ = tokio::time::timeout(timeout, self.phase.closed()).await;
    }

    async fn accept(
        &self,
        listener: &Listener,
        kind: ListenerKind,
        limit: &ConnectionLimit,
    ) -> io::Result<()> {
        match listener {
            Listener::Unix(listener, _) => {
                self.admit(listener.accept().await?.0, kind, None, limit)
            }
            Listener::Tcp(listener) => {
                let (stream, peer) = listener.accept().await?;
                let _ = stream.set_nodelay(true);
                self.admit(stream, kind, Some(peer.ip()), limit);
            }
        }
        Ok(())
    }

    fn admit(
        &self,
        stream: impl Stream,
        kind: ListenerKind,
        peer: Option<IpAddr>,
        limit: &ConnectionLimit,
    ) {
        if let Ok(permit) = limit.permits.clone().try_acquire_owned() {
            self.serve(stream, kind, peer, Some(permit));
        } else if let Ok(refusal) = limit.refusals.clone().try_acquire_owned() {
            tokio::spawn(async move {
                let _ = tokio::time::timeout(Duration::from_secs(1), turn_away(stream)).await;
                drop(refusal);
            });
        }
    }

    fn serve(
        &self,
        stream: impl Stream,
        kind: ListenerKind,
        peer: Option<IpAddr>,
        permit: Option<OwnedSemaphorePermit>,
    ) {
        let (api, reloads, phase) =
            (self.api.clone(), self.reloads.clone(), self.phase.subscribe());
        let timeout = api.load().resolver.limits().client_timeout.0;
        let mut stream = TimeoutWriter::new(stream);
        stream.set_timeout(Some(timeout));
        // One type for every kind of stream, so that hyper and the handlers are compiled once.
        let stream: Box<dyn Stream> = Box::new(Box::pin(stream));
        tokio::spawn(async move {
            serve_connection(stream, api, reloads, kind, peer, timeout, phase).await;
            drop(permit);
        });
    }
}

async fn serve_connection(
    stream: Box<dyn Stream>,
    api: Arc<ArcSwap<Api>>,
    reloads: Reloads,
    kind: ListenerKind,
    peer: Option<IpAddr>,
    timeout: Duration,
    phase: watch::Receiver<Phase>,
) {
    let (api, reloads, phase) = (&api, &reloads, &phase);
    let service = service_fn(move |request: Request<Incoming>| async move {
        let mut reply = dispatch::handle(&api.load_full(), reloads, kind, peer, request).await;
        if *phase.borrow() != Phase::Serving {
            reply.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        Ok::<_, Infallible>(reply)
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(timeout)
        .max_buf_size(HEAD_SIZE)
        .half_close(true)
        .title_case_headers(true)
        .serve_connection(TokioIo::new(stream), service);
    let mut connection = pin!(connection);
    tokio::select! {
        biased;
        _ = connection.as_mut() => {}
        () = until_stopping(phase) => {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }
}

async fn until_stopping(phase: &watch::Receiver<Phase>) {
    let _ = phase.clone().wait_for(|phase| *phase == Phase::Stopping).await;
}

struct ConnectionLimit {
    permits: Arc<Semaphore>,
    refusals: Arc<Semaphore>,
}

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for T {}

async fn turn_away(mut stream: impl Stream) -> io::Result<()> {
    let error = Code::Overloaded.because("too many connections are open (limits.connections)");
    let body = to_json(&Problem::of(&error));
    let head = format!(
        "HTTP/1.1 503 Service Unavailable\r\nContent-Type: application/problem+json\r\n\
         Content-Length: {}\r\nRetry-After: 1\r\nConnection: close\r\n\r\n",
        body.len()
    );
    // Closing with a request unread would reset the connection, and lose the reply.
    let _request = stream.read(&mut vec![0; HEAD_SIZE]).await?;
    stream.write_all(&[head.as_bytes(), &body].concat()).await
}
