//! The `[log]` settings. Logs go to standard error.
//!
//! Text from outside is logged as a string field, which both formats quote and escape.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;

use serde::{Deserialize, Serialize};
use tracing::Metadata;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::prelude::*;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub format: Format,
    pub level: Level,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

struct Stderr {
    is_journal: bool,
}

/// Writes one event, with this in front of each of its lines.
struct Prefixed(&'static str);

pub fn start(settings: &Settings) {
    let level = match settings.level {
        Level::Error => LevelFilter::ERROR,
        Level::Warn => LevelFilter::WARN,
        Level::Info => LevelFilter::INFO,
        Level::Debug => LevelFilter::DEBUG,
    };
    // Libraries stay silent: they would log URLs that were built from email addresses.
    let ours = Targets::new().with_target("samlmd", level);
    let is_journal = goes_to_journal();
    let lines =
        tracing_subscriber::fmt::layer().with_writer(Stderr { is_journal }).with_target(false);
    // Otherwise a full disk under the log would make the logger panic.
    let lines = lines.log_internal_errors(false);
    let lines = match settings.format {
        // The journal has its own times.
        Format::Text if is_journal => lines.without_time().boxed(),
        Format::Text => lines.boxed(),
        Format::Json => lines.json().flatten_event(true).boxed(),
    };
    let _ = tracing_subscriber::registry().with(lines.with_filter(ours)).try_init();
}

/// Says why a command failed.
pub fn write_failure(text: &str) {
    let mut writer = Stderr { is_journal: goes_to_journal() }.at(tracing::Level::ERROR);
    let _ = writer.write_all(format!("{text}\n").as_bytes());
}

/// The variable is inherited, so it counts only if it names this very stream (systemd.exec(5)).
fn goes_to_journal() -> bool {
    let Ok(journal) = std::env::var("JOURNAL_STREAM") else { return false };
    let stream = io::stderr().as_fd().try_clone_to_owned().and_then(|it| File::from(it).metadata());
    stream.is_ok_and(|stream| journal == format!("{}:{}", stream.dev(), stream.ino()))
}

impl Stderr {
    /// The prefixes are the priorities of sd-daemon(3).
    fn at(&self, level: tracing::Level) -> Prefixed {
        Prefixed(match level {
            _ if !self.is_journal => "",
            tracing::Level::ERROR => "<3>",
            tracing::Level::WARN => "<4>",
            tracing::Level::INFO => "<6>",
            _ => "<7>",
        })
    }
}

impl MakeWriter<'_> for Stderr {
    type Writer = Prefixed;

    fn make_writer(&self) -> Prefixed {
        self.at(tracing::Level::INFO)
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> Prefixed {
        self.at(*event.level())
    }
}

impl Write for Prefixed {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        let mut stderr = io::stderr().lock();
        for line in text.split_inclusive(|byte| *byte == b'\n') {
            stderr.write_all(&[self.0.as_bytes(), line].concat())?;
        }
        Ok(text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
