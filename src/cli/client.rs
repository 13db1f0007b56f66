//! Which daemon is asked: one on a socket, or one that lives only as long as the command.

use std::io::{self, IsTerminal};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use clap::Args;
use http::Method;
use tokio::net::UnixListener;

use super::connection::{Connection, DaemonReply, Question};
use super::output::{Failure, note};
use super::runtime::block_on;
use super::settings::ConfigFile;
use super::{partner, progress, report};
use crate::api::{Api, ListenerKind, Reloads, Server};
use crate::config::Config;
use crate::sources::SharedState;
use crate::sources::partner::check_name;
use crate::units::Span;
use crate::wire::Report;
use crate::{daemon, log, render};

/// A daemon answers within `limits.timeout`. This is for one that hangs.
const TIMEOUT: Span = Span::secs(60);

#[derive(Args)]
pub struct Client {
    #[command(flatten)]
    config: ConfigFile,
    /// Ask the daemon on this socket
    #[arg(long, short, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Give up on a daemon that has not answered after this long, such as 10s. The default is 3s
    /// for health, 10m for reload, list and export, and 60s for most others
    #[arg(long, value_name = "DURATION")]
    timeout: Option<Span>,
}

impl Client {
    /// Asks through `--socket`, or else does the work in this process, without the signing key.
    pub fn ask(&self, question: Question) -> Result<DaemonReply, Failure> {
        self.ask_signing_with(question, |_| render::Settings::default())
    }

    /// As [`Self::ask`], but a rendition is signed if this user can read the key.
    pub fn ask_for_rendition(&self, question: Question) -> Result<DaemonReply, Failure> {
        self.ask_signing_with(question, |signing| {
            match signing.key.iter().chain(&signing.cert).find_map(|file| {
                let error = std::fs::File::open(file).err()?;
                (error.kind() == io::ErrorKind::PermissionDenied).then_some(file)
            }) {
                Some(file) => {
                    let file = file.display();
                    note(format_args!("samlmd: not signed, since this user cannot read {file}"));
                    render::Settings { key: None, cert: None, ..signing }
                }
                None => signing,
            }
        })
    }

    /// Asks through `--socket`, or else through the socket that the settings name.
    pub fn ask_daemon(&self, question: Question) -> Result<DaemonReply, Failure> {
        self.ask_daemon_within(TIMEOUT, question)
    }

    /// `timeout` holds unless `--timeout` is given.
    pub fn ask_daemon_within(
        &self,
        timeout: Span,
        question: Question,
    ) -> Result<DaemonReply, Failure> {
        let daemon = self.daemon(timeout)?;
        block_on(async { Ok(daemon.ask(question).await?) })
    }

    /// The entityID of the partner with this name, or else the text as it is.
    pub fn entity_id_of(&self, text: &str) -> String {
        if check_name(text).is_err() {
            return text.into();
        }
        let question = report::question(text);
        let report = self.ask_daemon(question).ok().and_then(|reply| reply.read::<Report>().ok());
        let defined = || {
            partner::entity_id_of(&self.config.load().ok().filter(|_| self.socket.is_none())?, text)
        };
        (report.map(|it| it.entity_id).filter(|id| id != text))
            .or_else(defined)
            .unwrap_or_else(|| text.into())
    }

    /// Who answers [`Self::ask`], in words.
    pub fn answerer(&self) -> String {
        match &self.socket {
            Some(socket) => format!("the daemon on {} was asked", socket.display()),
            None => "no daemon was asked; add --socket to see what a running one serves".into(),
        }
    }

    pub fn settings(&self) -> Result<Config, Failure> {
        Ok(self.config.load()?)
    }

    /// The running daemon, for a command that has several questions.
    pub fn daemon(&self, timeout: Span) -> Result<Connection, Failure> {
        let socket = match &self.socket {
            Some(socket) => socket.clone(),
            None => self.config.load()?.listen.socket_to_ask(),
        };
        Ok(Connection::to(&socket, Some(self.timeout.unwrap_or(timeout)))?)
    }

    fn ask_signing_with(
        &self,
        question: Question,
        signing: impl FnOnce(render::Settings) -> render::Settings,
    ) -> Result<DaemonReply, Failure> {
        if self.socket.is_some() {
            return self.ask_daemon(question);
        }
        let config = self.config.load()?;
        let socket = config.listen.socket_to_ask();
        // Scripts may take anything on standard error for a failure.
        if io::stderr().is_terminal() && UnixStream::connect(&socket).is_ok() {
            let socket = socket.display();
            note(format_args!(
                "samlmd: the running daemon was not asked; add --socket {socket} to see what it serves"
            ));
        }
        let config = Config { signing: signing(config.signing), ..config };
        block_on(async {
            Ok(connect_in_process(&config, self.timeout).await?.ask(question).await?)
        })
    }
}

/// A daemon to ask what the other sources have: the running one, or else one in this process, which
/// has no partners.
pub async fn any_daemon(config: &Config) -> Result<Connection, Failure> {
    let running = Connection::to(&config.listen.socket_to_ask(), Some(TIMEOUT))?;
    if running.ask(Question::new(Method::GET, "/healthz")).await.is_ok() {
        return Ok(running);
    }
    let (signing, partner, partners) = Default::default();
    connect_in_process(&Config { signing, partner, partners, ..config.clone() }, None).await
}

async fn connect_in_process(config: &Config, timeout: Option<Span>) -> Result<Connection, Failure> {
    let socket = serve_to_this_process(start_in_process(config).await?);
    let socket =
        socket.map_err(|error| Failure::usage(format_args!("cannot open a socket: {error}")))?;
    Ok(Connection::to(&socket, timeout)?)
}

/// Loads the feeds and partners, and leaves `cache.directory` to the daemon that owns it.
pub async fn start_in_process(config: &Config) -> Result<Api, Failure> {
    log::start(&log::Settings { level: log::Level::Warn, ..config.log.clone() });
    let api =
        daemon::assemble(config, &SharedState::temporary(&config.cache, progress::on_terminal))?;
    api.resolver.start(None);
    api.resolver.settled().await;
    Ok(api)
}

/// An abstract socket needs no folder to write to, and leaves nothing behind. It has no mode
/// either, so each caller is checked.
fn serve_to_this_process(api: Api) -> io::Result<PathBuf> {
    let name = PathBuf::from(format!("\0samlmd-{:032x}", fastrand::u128(..)));
    let (listener, server) = (UnixListener::bind(&name)?, Server::new(api, Reloads::default()));
    let own = rustix::process::getpid().as_raw_nonzero().get();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            if stream.peer_cred().is_ok_and(|peer| peer.pid() == Some(own)) {
                server.attach(stream, ListenerKind::Socket);
            }
        }
    });
    Ok(name)
}
