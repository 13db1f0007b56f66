//! The real binary: its one-off commands, and the daemon as a process that takes signals.

use std::fs::File;
use std::ops::Deref;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::NamedTempFile;

use super::{Client, World, eventually, in_time};

/// How a command ended.
#[derive(Debug)]
pub struct Outcome {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

/// `samlmd serve`, which is killed when this is dropped.
pub struct Process {
    child: Child,
    log: PathBuf,
    client: Client,
}

impl World {
    /// The binary, in the world's folder and under the last settings from [`World::configure`].
    pub fn command(&self, arguments: &[&str]) -> Command {
        let config = self.path("config.toml");
        if !config.exists() {
            self.configure("");
        }
        let mut command = Command::new(env!("CARGO_BIN_EXE_samlmd"));
        command.args(arguments).current_dir(self.path("")).stdin(Stdio::null());
        command.env_clear().env("SAMLMD_CONFIG", config);
        command
    }

    pub async fn run(&self, arguments: &[&str]) -> Outcome {
        Outcome::of(self.command(arguments)).await
    }

    /// Starts `samlmd serve`, and waits until it answers. Its feeds may still be loading.
    pub async fn spawn(&self, settings: &str) -> Process {
        self.configure(settings);
        let (file, log): (File, _) = NamedTempFile::new_in(self.path("")).unwrap().keep().unwrap();
        let child = self.command(&["serve"]).stderr(file).spawn().unwrap();
        let mut process = Process { child, log, client: self.client() };
        eventually("the daemon answers", async || {
            assert_eq!(process.child.try_wait().unwrap(), None, "{}", process.log());
            process.try_send("GET", "/healthz", &[], "").await.is_ok()
        })
        .await;
        process
    }
}

impl Outcome {
    pub async fn of(mut command: Command) -> Self {
        let output = tokio::task::spawn_blocking(move || command.output());
        let output = in_time("the command", output).await.unwrap().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        let status = output.status.code().unwrap();
        Self { status, stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    /// Asserts this exit status.
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, status, "{}{}", self.stdout, self.stderr);
        self
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

impl Process {
    /// Its standard error so far.
    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    pub async fn ready(&self) {
        eventually("the daemon is ready", async || self.get("/readyz").await.status == 200).await;
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub async fn ended(&mut self) -> ExitStatus {
        eventually("the daemon ends", async || self.child.try_wait().unwrap().is_some()).await;
        self.child.wait().unwrap()
    }
}

impl Deref for Process {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
