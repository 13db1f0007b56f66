//! `samlmd config`.

use std::path::PathBuf;

use clap::Args;

use super::output::{Failure, Outcome, note, plain, print};
use super::partner;
use super::service_user::ServiceUser;
use super::settings::ConfigFile;
use crate::daemon;
use crate::sources::SharedState;

/// Whom the packaged unit runs as.
const SERVICE_USER: &str = "samlmd";

#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    file: ConfigFile,
    /// Warn of files that this user cannot read [default: samlmd, when run as root]
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
}

pub fn show(file: &ConfigFile) -> Outcome {
    print(file.load()?.to_toml().map_err(Failure::usage)?.trim_end())
}

impl Check {
    pub fn run(self) -> Outcome {
        let config = self.file.load()?;
        daemon::assemble(&config, &SharedState::temporary(&config.cache, || None))?;
        partner::warn_of_faults(&config)?;
        let mut files = config.files_read();
        files.extend(self.file.path().map(Into::into));
        warn_of_unreadable(&files, self.user.as_deref())?;
        match self.file.path() {
            Some(path) => print(format_args!("{}: ok", path.display())),
            None => print("no settings file; the defaults and the environment are ok"),
        }
    }
}

/// Root can read every file, so its success does not show that the service's user can.
pub fn warn_of_unreadable(files: &[PathBuf], user: Option<&str>) -> Outcome {
    let user = match user {
        Some(name) => Some(ServiceUser::named(name).ok_or_else(|| {
            Failure::usage(format_args!("--user: /etc/passwd has no user {name}"))
        })?),
        None if rustix::process::geteuid().is_root() => ServiceUser::named(SERVICE_USER),
        None => None,
    };
    let Some(user) = user else { return Ok(()) };
    let mut closed: Vec<_> = files.iter().flat_map(|file| user.obstacles_to(file)).collect();
    closed.sort();
    closed.dedup();
    for path in closed {
        let (name, path) = (&user.name, plain(&path.display().to_string()));
        note(format_args!(
            "samlmd: warning: the user {name} cannot read {path}; change its owner or its mode"
        ));
    }
    Ok(())
}
