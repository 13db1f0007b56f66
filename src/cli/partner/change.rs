//! `samlmd partner disable`, `enable`, `approve` and `remove`.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::Args;
use toml_edit::{Item, value};

use super::files::{context_of, file_of, warn};
use super::summary::{print_key, signing_keys};
use super::writing::{Access, list, with_key, write};
use crate::cli::client::any_daemon;
use crate::cli::output::{Failure, Outcome, print_row};
use crate::cli::report::no_such_partner;
use crate::cli::runtime::block_on;
use crate::cli::settings::ConfigFile;
use crate::config::Config;
use crate::error::Code;
use crate::setting::read_text;
use crate::sources::partner::{Definition, Settings, inspect, salvage, settings_in};
use crate::wire::SourceKind;

/// How long a running daemon is given to notice that a file has gone.
const NOTICE: Duration = Duration::from_secs(3);

#[derive(Args)]
pub struct Named {
    /// The partner, as `samlmd partner list` names it
    name: String,
    #[command(flatten)]
    config: ConfigFile,
}

/// Whether an entity still resolves once it is no longer a partner.
enum OtherSource {
    /// It does, from this location.
    Found(String),
    Absent,
    /// It cannot be told, for this reason.
    Unknown(String),
}

impl Named {
    pub fn set_disabled(self, disabled: bool) -> Outcome {
        let (_, file) = self.file()?;
        let state = if disabled { "disabled" } else { "enabled" };
        if self.settings(&file).is_ok_and(|it| it.disabled == disabled) {
            return print_row("unchanged", format_args!("{} is {state} already", self.name));
        }
        edit(&file, "disabled", value(disabled))?;
        if let (Err(problem), false) = (self.settings(&file), disabled) {
            warn(&self.name, &format!("its file is refused: {problem}"));
        }
        print_row(state, &self.name)
    }

    /// Exactly the keys that are published now are approved, so a retired one cannot come back.
    pub fn approve(self) -> Outcome {
        let (config, file) = self.file()?;
        let settings = self.settings(&file).map_err(Failure::usage)?;
        let before = Definition::new(&settings, &config.limits)?.grant.approved_keys;
        let unheld = Settings { approved_keys: None, ..settings };
        let keys = block_on(async {
            Ok(signing_keys(&inspect(&unheld, &*context_of(&config)?).await?)?)
        })?;
        if keys.is_empty() {
            return Err(Code::BadDocument
                .because("it publishes no signing key, so the approved ones stay")
                .into());
        }
        let names: Vec<_> = keys.iter().map(|key| key.sha256.clone()).collect();
        for key in &keys {
            let is_known = before.as_ref().is_some_and(|all| all.contains(&key.sha256));
            print_key(if is_known { "signing key" } else { "new key" }, key)?;
        }
        let mut retired = before.iter().flatten().filter(|it| !names.contains(it));
        retired.try_for_each(|it| print_row("retired key", format_args!("sha256 {it}")))?;
        if before.as_ref() == Some(&names) {
            return print_row("unchanged", "these are approved already");
        }
        edit(&file, "approved_keys", list(&names))?;
        print_row("approved", &self.name)
    }

    pub fn remove(self) -> Outcome {
        let (config, file) = self.file()?;
        let entity_id = read_text(&file).ok().and_then(|text| salvage(&text, &self.name).entity_id);
        fs::remove_file(&file)
            .map_err(|error| Failure::usage(format_args!("{}: {error}", file.display())))?;
        print_row("removed", file.display())?;
        let Some(entity_id) = entity_id else { return Ok(()) };
        let remedy = "to block it, add it again and use `samlmd partner disable`";
        match block_on(async { Ok(other_source_of(&entity_id, &config).await) })? {
            OtherSource::Found(location) => warn(
                &self.name,
                &format!("its users can still log in, since it resolves from {location}; {remedy}"),
            ),
            OtherSource::Absent => {}
            OtherSource::Unknown(problem) => warn(
                &self.name,
                &format!("it may still resolve, which cannot be told now ({problem}); {remedy}"),
            ),
        }
        Ok(())
    }

    fn file(&self) -> Result<(Config, PathBuf), Failure> {
        let config = self.config.load()?;
        let file = file_of(&self.name, &config)?;
        if file.symlink_metadata().is_err() {
            return Err(no_such_partner(&self.name));
        }
        Ok((config, file))
    }

    fn settings(&self, file: &Path) -> Result<Settings, String> {
        let text = read_text(file).map_err(|problem| format!("{}: {problem}", file.display()))?;
        settings_in(&text, &self.name, file.parent().unwrap_or(file))
            .map_err(|it| format!("{}: {it}", file.display()))
    }
}

async fn other_source_of(id: &str, config: &Config) -> OtherSource {
    let Ok(daemon) = any_daemon(config).await else {
        return OtherSource::Unknown("the settings do not load".into());
    };
    let began = Instant::now();
    loop {
        match daemon.resolve(id, false).await {
            Ok(answer) if answer.source != SourceKind::Partner => {
                return OtherSource::Found(answer.location);
            }
            Err(error) if error.code == Code::NotFound => return OtherSource::Absent,
            // Until the daemon has noticed, any other outcome may still be the partner's.
            _ if began.elapsed() < NOTICE => tokio::time::sleep(NOTICE / 20).await,
            Ok(_) => return OtherSource::Unknown("the daemon still has it as a partner".into()),
            Err(error) if error.is_outage() => return OtherSource::Unknown(error.detail),
            Err(_) => return OtherSource::Absent,
        }
    }
}

/// A link is followed, so that the file that it leads to is the one that changes.
fn edit(file: &Path, key: &str, new: Item) -> Outcome {
    let refuse = |problem: &dyn std::fmt::Display| {
        Failure::usage(format_args!("{}: {problem}", file.display()))
    };
    let text = read_text(file).map_err(|it| refuse(&it))?;
    // The error's own rendering would quote the line, which may hold a token.
    let text = with_key(&text, key, new)
        .map_err(|it| refuse(&format!("{}; mend it first", it.message())))?;
    let has_windows_line_ends = fs::read(file).is_ok_and(|bytes| bytes.contains(&b'\r'));
    let text = if has_windows_line_ends { text.replace('\n', "\r\n") } else { text };
    file.canonicalize()
        .and_then(|it| write(&it, text.as_bytes(), Access::AsItIs, true))
        .map_err(|it| refuse(&it))
}
