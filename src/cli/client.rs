//! Asking a daemon: one on a socket, or one that lives only as long as the command.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use clap::Args;
use http::{Method, Request, header};
use http_body_util::{BodyExt, Full};
use hyper_util::rt::TokioIo;
use serde_json::Value;
use tokio::net::UnixStream;

use super::output::Failure;
use super::{ConfigFile, block_on, progress};
use crate::api::{Api, ListenerKind, Server};
use crate::config::Config;
use crate::error::{Code, Error};
use crate::sources::SharedState;
use crate::{daemon, log};

/// A daemon answers within `limits.timeout`. This is for one that has stopped.
const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Args)]
pub struct Client {
    #[command(flatten)]
    config: ConfigFile,
    /// Ask the daemon on this socket
    #[arg(long, short, value_name = "PATH")]
    socket: Option<PathBuf>,
}

pub struct Question {
    method: Method,
    target: String,
    body: Bytes,
}

/// A reply's JSON, or null if it had none.
pub struct Reply {
    pub json: Value,
    succeeded: bool,
}

impl Client {
    /// Asks through `--socket`, or else does the work in this process.
    pub fn ask(&self, question: Question) -> Result<Reply, Failure> {
        if let Some(socket) = &self.socket {
            return block_on(ask_on(socket, question));
        }
        let config = self.config.load()?;
        block_on(async {
            let api = start_in_process(&config).await?;
            let (ours, theirs) = UnixStream::pair().map_err(Failure::usage)?;
            let server = Server::new(api);
            server.attach(theirs, ListenerKind::Socket);
            Ok(exchange(ours, question).await?)
        })
    }

    /// Asks through `--socket`, or else through the socket that the settings name.
    pub fn ask_daemon(&self, question: Question) -> Result<Reply, Failure> {
        let socket = match &self.socket {
            Some(socket) => socket.clone(),
            None => self.config.load()?.listen.socket_to_ask(),
        };
        block_on(ask_on(&socket, question))
    }
}

impl Question {
    pub fn new(method: Method, path: &str) -> Self {
        Self { method, target: path.into(), body: Bytes::new() }
    }

    /// Adds a parameter, if there is a value for it.
    pub fn with(mut self, name: &str, value: Option<impl Display>) -> Self {
        if let Some(value) = value {
            let separator = if self.target.contains('?') { '&' } else { '?' };
            let value: String =
                form_urlencoded::byte_serialize(value.to_string().as_bytes()).collect();
            self.target += &format!("{separator}{name}={value}");
        }
        self
    }

    pub fn with_json(self, body: &impl serde::Serialize) -> Self {
        Self { body: serde_json::to_vec(body).unwrap_or_default().into(), ..self }
    }
}

impl Reply {
    /// The JSON of a success, or the error of a problem object.
    pub fn into_result(self) -> Result<Value, Error> {
        if self.succeeded {
            return Ok(self.json);
        }
        let unreadable = |_| Code::InvalidRequest.because("the daemon refused the request unread");
        Err(serde_json::from_value(self.json).unwrap_or_else(unreadable))
    }
}

/// Loads the feeds, and leaves `cache.directory` to the daemon that owns it.
pub async fn start_in_process(config: &Config) -> Result<Api, Failure> {
    log::start(&log::Settings { level: log::Level::Warn, ..config.log.clone() });
    let api =
        daemon::assemble(config, &SharedState::temporary(&config.cache, progress::on_terminal))?;
    api.resolver.start(None);
    api.resolver.settled().await;
    Ok(api)
}

pub async fn ask_on(socket: &Path, question: Question) -> Result<Reply, Failure> {
    let asking = async {
        let stream = UnixStream::connect(socket).await;
        let stream =
            stream.map_err(|error| unreachable(format_args!("{error}; is the daemon running?")))?;
        exchange(stream, question).await
    };
    let outcome = tokio::time::timeout(TIMEOUT, asking).await;
    let outcome =
        outcome.unwrap_or_else(|_| Err(Code::Timeout.because("the daemon does not answer")));
    Ok(outcome.map_err(|error| error.at(socket.display()))?)
}

async fn exchange(
    stream: UnixStream,
    Question { method, target, body }: Question,
) -> Result<Reply, Error> {
    let request = Request::builder().method(method).uri(target).header(header::HOST, "samlmd");
    let request = request.body(Full::new(body));
    let request = request.map_err(|error| Code::InvalidRequest.because(error.to_string()))?;
    let handshake = hyper::client::conn::http1::handshake(TokioIo::new(stream));
    let (mut sender, connection) = handshake.await.map_err(unreachable)?;
    tokio::spawn(connection);
    let reply = sender.send_request(request).await.map_err(unreachable)?;
    let succeeded = reply.status().is_success();
    let body = reply.into_body().collect().await.map_err(unreachable)?.to_bytes();
    Ok(Reply { json: serde_json::from_slice(&body).unwrap_or_default(), succeeded })
}

fn unreachable(cause: impl Display) -> Error {
    Code::FetchFailure.because(cause.to_string())
}
