//! The daemon under test: a process that can be killed, with a clock that can be moved.
//!
//! The real binary has no such clock. So this test program runs itself again, embeds a daemon, and
//! takes [`Order`]s on its standard input.

use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{env, io};

use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use samlmd::{Clock, Config};
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::signal::unix::{SignalKind, signal};

use crate::harness::{World, eventually, in_time};

/// In a daemon's process, this names its settings file.
pub const SETTINGS: &str = "SIMULATION_DAEMON";
/// The limit on file size that stands in for a full disk. A short list still fits, as it would in
/// `TMPDIR`. So do the first few pages of a new log, but no page of a feed's copy.
const ROOM: u64 = 16 << 10;

/// Its clock and its disk outlast each process.
#[derive(Default)]
pub struct Daemon {
    machine: Machine,
    process: Option<Process>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Machine {
    pub advanced: Duration,
    pub set_back: Duration,
    pub is_disk_full: bool,
}

#[derive(Serialize, Deserialize)]
enum Order {
    Become(Machine),
    Start,
    Reload,
    Stop,
}

struct Process {
    child: Child,
    line: BufReader<tokio::net::UnixStream>,
}

impl Daemon {
    /// Waits until its feeds have loaded or failed.
    pub async fn start(&mut self, world: &World, settings: &str) {
        let (ours, theirs) = UnixStream::pair().unwrap();
        let child = Command::new(env::current_exe().unwrap())
            .args(["--exact", crate::HOST_OF_DAEMONS, "--nocapture"])
            .env(SETTINGS, world.configure(settings))
            .stdin(OwnedFd::from(theirs.try_clone().unwrap()))
            .stdout(Stdio::null())
            .stderr(OwnedFd::from(theirs))
            .spawn()
            .unwrap();
        ours.set_nonblocking(true).unwrap();
        self.process = Some(Process { child, line: BufReader::new(ours.try_into().unwrap()) });
        self.change(|_| {}).await;
        self.order(Order::Start).await.unwrap();
    }

    pub async fn reload(&mut self, world: &World, settings: &str) -> Result<(), String> {
        world.configure(settings);
        self.order(Order::Reload).await
    }

    pub async fn stop(&mut self) {
        self.order(Order::Stop).await.unwrap();
        let mut process = self.process.take().unwrap();
        eventually("the daemon ends", async || process.child.try_wait().unwrap().is_some()).await;
    }

    pub fn kill(&mut self) {
        self.process = None;
    }

    pub async fn change(&mut self, change: impl FnOnce(&mut Machine)) {
        change(&mut self.machine);
        if self.is_running() {
            self.order(Order::Become(self.machine)).await.unwrap();
        }
    }

    pub fn machine(&self) -> Machine {
        self.machine
    }

    pub fn is_running(&self) -> bool {
        self.process.is_some()
    }

    async fn order(&mut self, order: Order) -> Result<(), String> {
        let (line, mut reply) = (&mut self.process.as_mut().unwrap().line, String::new());
        let order = serde_json::to_string(&order).unwrap() + "\n";
        line.write_all(order.as_bytes()).await.unwrap();
        // Replies come on standard error. So does a panic's message, after an empty line.
        while reply.trim().is_empty()
            && in_time(&order, line.read_line(&mut reply)).await.unwrap() > 0
        {}
        serde_json::from_str(&reply).unwrap_or_else(|_| {
            panic!("the daemon says: {reply}{}", String::from_utf8_lossy(line.buffer()))
        })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The child process's side: runs a daemon until it is told to stop or its standard input ends.
pub fn obey(settings: &Path) {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    let _inside = runtime.enter();
    // Unless it is caught, SIGXFSZ ends the process at the first write beyond `ROOM`.
    let _file_too_large = signal(SignalKind::from_raw(Signal::XFSZ.as_raw())).unwrap();
    let (clock, mut machine, mut daemon) = (Clock::default(), Machine::default(), None);
    let (config, usual) = (|| Config::load(Some(settings)), getrlimit(Resource::Fsize));
    for order in io::stdin().lines() {
        let mut outcome = Ok(());
        match serde_json::from_str(&order.unwrap()).unwrap() {
            Order::Become(new) => {
                clock.advance(new.advanced - machine.advanced);
                clock.set_back(new.set_back - machine.set_back);
                let current = new.is_disk_full.then_some(ROOM).or(usual.current);
                setrlimit(Resource::Fsize, Rlimit { current, ..usual }).unwrap();
                machine = new;
            }
            Order::Start => {
                let started = samlmd::Daemon::start(config().unwrap(), clock.clone()).unwrap();
                runtime.block_on(daemon.insert(started).settled());
            }
            Order::Reload => outcome = runtime.block_on(daemon.as_ref().unwrap().reload(config())),
            Order::Stop => break,
        }
        reply(outcome.map_err(|error| error.to_string()));
    }
    runtime.block_on(daemon.unwrap().shut_down());
    // A runtime that ends drops its queued writes, so wait for a task that is queued after them.
    runtime.block_on(runtime.spawn_blocking(|| {})).unwrap();
    reply(Ok(()));
}

fn reply(outcome: Result<(), String>) {
    eprintln!("{}", serde_json::to_string(&outcome).unwrap());
}
