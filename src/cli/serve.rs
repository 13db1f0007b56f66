//! `samlmd serve`, with its signals and its word to systemd, and `samlmd config check`.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::output::{Failure, print};
use super::{ConfigFile, Outcome, block_on, progress};
use crate::api::Inherited;
use crate::clock::Clock;
use crate::daemon::{self, Daemon};
use crate::log;
use crate::sources::SharedState;

pub fn serve(file: &ConfigFile) -> Outcome {
    let inherited = Inherited::from_environment();
    let config = file.load()?;
    log::start(&config.log);
    allow_open_files();
    block_on(async {
        let on = |kind| signal(kind).map_err(Failure::usage);
        let hangup = on(SignalKind::hangup())?;
        let (mut terminate, mut interrupt) =
            (on(SignalKind::terminate())?, on(SignalKind::interrupt())?);
        // With a handler, a file that outgrows its limit is a failed write, like a full disk.
        let _file_too_large = on(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?;
        let daemon = Daemon::start_on(inherited, config, Clock::default(), progress::on_terminal)?;
        tokio::spawn(feed_watchdog());
        tokio::select! {
            () = reload_on(hangup, &daemon, file) => {}
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("stopping");
        tell_systemd(&[NotifyState::Stopping]);
        daemon.shut_down().await;
        Ok(())
    })
}

pub fn check(file: &ConfigFile) -> Outcome {
    let config = file.load()?;
    daemon::assemble(&config, &SharedState::temporary(&config.cache, || None))?;
    match file.path() {
        Some(path) => print(format_args!("{}: ok", path.display())),
        None => print("no settings file; the defaults and the environment are ok"),
    }
}

/// The usual soft limit of 1,024 is less than two listeners' `limits.connections`.
fn allow_open_files() {
    let limit = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}

async fn reload_on(mut hangup: Signal, daemon: &Daemon, file: &ConfigFile) {
    daemon.settled().await;
    tell_systemd(&[NotifyState::Ready]);
    while hangup.recv().await.is_some() {
        let reloading =
            [NotifyState::Reloading].into_iter().chain(NotifyState::monotonic_usec_now());
        tell_systemd(&reloading.collect::<Vec<_>>());
        match daemon.reload(file.load()).await {
            Ok(()) => tracing::info!("reloaded"),
            Err(error) => tracing::error!(error = error.to_string(), "keeping the old settings"),
        }
        tell_systemd(&[NotifyState::Ready]);
    }
}

/// Runs on the threads that answer requests, so it stops if they do.
async fn feed_watchdog() {
    let Some(deadline) = sd_notify::watchdog_enabled() else { return };
    loop {
        tell_systemd(&[NotifyState::Watchdog]);
        tokio::time::sleep(deadline / 3).await;
    }
}

fn tell_systemd(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::warn!(%error, "cannot notify systemd");
    }
}
