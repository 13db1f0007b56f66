//! The files of `partners.directory`.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use crate::cli::output::{Failure, Outcome, note, plain};
use crate::cli::runtime::block_on;
use crate::config::Config;
use crate::sources::partner::{Defined, Partners, check_name, entity_id_among, inspect_offline};
use crate::sources::{Context, SharedState};
use crate::wire::RefusedFile;

/// The file that has, or would have, the partner of this name.
pub fn file_of(name: &str, config: &Config) -> Result<PathBuf, Failure> {
    check_name(name).map_err(Failure::usage)?;
    if config.partner.iter().any(|partner| partner.name == name) {
        let problem = format!("{name} is a [[partner]] in the settings file; change it there");
        return Err(Failure::usage(problem));
    }
    let directory = config.partners.directory.as_ref().ok_or_else(|| {
        Failure::usage(
            "partners.directory is not set; make that folder, add these lines to the settings, \
             and reload:\n\
             [partners]\ndirectory = \"partners.d\"",
        )
    })?;
    Ok(directory.join(format!("{name}.toml")))
}

/// Sends nothing, and leaves a daemon's store alone.
pub fn context_of(config: &Config) -> Result<Arc<Context>, Failure> {
    let shared = SharedState::temporary(&config.cache, || None);
    Ok(Context::new(&config.sources().shared, &shared)?.into())
}

pub fn defined(config: &Config, context: &Arc<Context>) -> Result<Defined, Failure> {
    Ok(Partners::new(&config.partner, &config.partners, context)?.defined())
}

/// The entityID of the partner with this name, from the settings and not from a daemon.
pub fn entity_id_of(config: &Config, name: &str) -> Option<String> {
    let Defined { partners, blocked, .. } = defined(config, &context_of(config).ok()?).ok()?;
    let refused = blocked.values().filter_map(|it| Some((&*it.name, it.entity_id.as_deref()?)));
    entity_id_among(partners.iter().map(|it| (it.name(), &*it.entity_id)).chain(refused), name)
}

/// Warnings and no failure, since the daemon starts and serves the other partners. Sends nothing.
pub fn warn_of_faults(config: &Config) -> Outcome {
    let context = context_of(config)?;
    let defined = defined(config, &context)?;
    warn_of_refused(&defined.refused);
    let entries = config.partners.directory.iter().flat_map(fs::read_dir).flatten().flatten();
    for name in entries.map(|entry| entry.file_name().to_string_lossy().into_owned()) {
        // Notepad adds .txt to a name, and Windows then hides that.
        let is_meant = name.to_ascii_lowercase().trim_end_matches(".txt").ends_with(".toml");
        if is_meant && !name.ends_with(".toml") {
            warn(&name, "it is passed over, since its name does not end in .toml");
        }
    }
    block_on(async {
        for partner in defined.partners.iter().filter(|it| !it.disabled) {
            if let Err(error) = inspect_offline(partner, &context).await {
                warn(&partner.source().to_string(), &error.detail);
            }
        }
        Ok(())
    })
}

pub fn warn_of_refused(files: &[RefusedFile]) {
    files.iter().for_each(|RefusedFile { file, error }| warn(file, error));
}

pub fn warn(subject: &str, problem: &str) {
    note(format_args!("samlmd: warning: {}: {}", plain(subject), plain(problem)));
}
