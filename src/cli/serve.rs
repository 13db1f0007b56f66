//! `samlmd serve`, with its signals and its reloads.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc;

use super::output::{Failure, Outcome};
use super::runtime::block_on;
use super::settings::ConfigFile;
use super::{progress, systemd};
use crate::api::{Inherited, ReloadCaller, Reloads};
use crate::clock::Clock;
use crate::daemon::Daemon;
use crate::log;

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
        let (reloads, callers) = Reloads::with_callers();
        // Start on a worker thread: the allocator keeps freed memory by thread, and the main thread
        // would never use it again.
        let start = tokio::spawn(async {
            Daemon::start_on(inherited, config, Clock::default(), progress::on_terminal, reloads)
        });
        let daemon = start.await.map_err(Failure::usage)??;
        tokio::spawn(systemd::feed_watchdog());
        tokio::select! {
            () = reload_on(hangup, callers, &daemon, file) => {}
            () = systemd::follow_status(&daemon) => {}
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("stopping");
        systemd::tell(&[NotifyState::Stopping]);
        daemon.shut_down().await;
        Ok(())
    })
}

/// The usual soft limit of 1,024 is less than two listeners' `limits.connections`.
fn allow_open_files() {
    let limit = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}

/// One reload at a time, for SIGHUP and for the socket's callers alike.
async fn reload_on(
    mut hangup: Signal,
    mut callers: mpsc::Receiver<ReloadCaller>,
    daemon: &Daemon,
    file: &ConfigFile,
) {
    loop {
        // Reloads do not wait for readiness, since one may remove a feed whose first load is stuck.
        let announce = async {
            daemon.settled().await;
            systemd::tell(&[NotifyState::Ready]);
            std::future::pending().await
        };
        // Only those who asked before the file is read can share the outcome.
        let mut waiting = Vec::new();
        tokio::select! {
            biased;
            () = announce => {}
            _ = hangup.recv() => {}
            1.. = callers.recv_many(&mut waiting, usize::MAX) => {}
        }
        let reloading =
            [NotifyState::Reloading].into_iter().chain(NotifyState::monotonic_usec_now());
        systemd::tell(&reloading.collect::<Vec<_>>());
        let outcome = daemon.move_to(file.load()).await;
        match &outcome {
            Ok(_) => tracing::info!("reloaded"),
            Err(error) => tracing::error!(error = error.to_string(), "keeping the old settings"),
        }
        waiting.into_iter().for_each(|caller| drop(caller.send(outcome.clone())));
    }
}
