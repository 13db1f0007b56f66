//! The settings file and its environment variables. Each folder of `src/` owns its section.

mod mistakes;
mod reader;
mod secrets;

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use self::secrets::Secrets;
use crate::error::SettingsError;
use crate::limits::Limits;
use crate::setting::read_text;
use crate::sources::{self, Setup, feed, partner, rewrite, upstream};
use crate::{api, cache, dns, fetch, log, render, saml, trust};

/// The sections whose keys can be set as `SAMLMD_SECTION_KEY`. Other variables are left alone:
/// Kubernetes sets `SAMLMD_PORT` and more for any service that is called samlmd.
const SECTIONS: &[&str] = &[
    "listen",
    "log",
    "dns",
    "fetch",
    "trust",
    "cache",
    "limits",
    "signing",
    "discovery",
    "assertion",
    "constituents",
    "partners",
    "console",
];

/// The daemon's settings. Every one has a default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub(crate) listen: api::Settings,
    pub(crate) log: log::Settings,
    pub(crate) dns: dns::Settings,
    pub(crate) fetch: fetch::Settings,
    pub(crate) trust: trust::Settings,
    pub(crate) cache: cache::Settings,
    pub(crate) limits: Limits,
    pub(crate) partners: partner::DirectorySettings,
    pub(crate) partner: Vec<partner::Settings>,
    pub(crate) feed: Vec<feed::Settings>,
    pub(crate) upstream: Vec<upstream::Settings>,
    pub(crate) rewrite: Vec<rewrite::Settings>,
    pub(crate) signing: render::Settings,
    pub(crate) discovery: api::ds::Settings,
    pub(crate) console: api::console::Settings,
    pub(crate) assertion: saml::assertion::Settings,
    pub(crate) constituents: saml::constituents::Settings,
}

impl Config {
    /// Reads a settings file, if one is given, and then the `SAMLMD_` environment variables.
    pub fn load(path: Option<&Path>) -> Result<Self, SettingsError> {
        let variables = std::env::vars_os()
            .map(|(name, value)| (name.to_string_lossy().into(), value.to_string_lossy().into()));
        let Some(path) = path else { return Self::assemble("", Path::new(""), variables) };
        let refuse = |problem: String| SettingsError::new(path.display().to_string(), problem);
        let text = read_text(path).map_err(refuse)?;
        let folder = std::path::absolute(path).map_err(|error| refuse(error.to_string()))?;
        // Parsed on its own first, so that a mistake in the file is shown with its line.
        let table = text.parse().map_err(|error| refuse(mistakes::in_syntax(&text, &error)))?;
        reader::read::<Self>(&table).map_err(|it| refuse(mistakes::in_file(&text, &it)))?;
        Self::assemble(&text, folder.parent().unwrap_or(&folder), variables)
    }

    pub(crate) fn sources(&self) -> sources::Settings<'_> {
        let Self { limits, dns, fetch, trust, cache, .. } = self;
        sources::Settings {
            shared: Setup { limits, dns, fetch, trust, cache, recheck: self.partners.recheck.0 },
            partners: &self.partner,
            partners_directory: &self.partners,
            feeds: &self.feed,
            upstreams: &self.upstream,
            rewrites: &self.rewrite,
        }
    }

    /// Every setting that has a value, as a file that loads to the same, but for its secrets.
    pub(crate) fn to_toml(&self) -> Result<String, toml::ser::Error> {
        let mut config = self.clone();
        config.paths().for_each(|path| *path = std::path::absolute(&path).unwrap_or(path.clone()));
        let (mut table, mut secrets) = (Table::try_from(config)?, Secrets::default());
        secrets.hide_in_settings(&mut table);
        // Empty lists are left out, or a [[section]] added to the output would be a duplicate key.
        let is_empty_list = |value: &Value| value.as_array().is_some_and(Vec::is_empty);
        table.retain(|_, value| !is_empty_list(value));
        for (section, list) in [("trust", "pin"), ("discovery", "sp")] {
            if let Some(Value::Table(section)) = table.get_mut(section) {
                section.retain(|key, value| key != list || !is_empty_list(value));
            }
        }
        let note = "# Each hidden-N stands for a password or a query.\n\n";
        Ok(format!("{}{}", if secrets.is_empty() { "" } else { note }, toml::to_string(&table)?))
    }

    /// The files and folders that the daemon reads, as opposed to those that it makes.
    pub(crate) fn files_read(&self) -> Vec<PathBuf> {
        let mut reading = self.clone();
        (reading.listen.socket, reading.cache.directory) = (None, None);
        reading.paths().map(|path| path.clone()).collect()
    }

    fn assemble(
        text: &str,
        folder: &Path,
        variables: impl Iterator<Item = (String, String)>,
    ) -> Result<Self, SettingsError> {
        let mut table: Table =
            text.parse().map_err(|error| SettingsError::new("settings", error))?;
        for (name, value) in variables {
            table = overridden(table, &name, &value)?;
        }
        let mut config: Self =
            reader::read(&table).map_err(|it| SettingsError::new(it.setting(), it))?;
        config.paths().for_each(|path| *path = folder.join(&path));
        Ok(config)
    }

    fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let single = [
            &mut self.listen.socket,
            &mut self.dns.trust_anchor,
            &mut self.fetch.ca_file,
            &mut self.cache.directory,
            &mut self.partners.directory,
            &mut self.signing.key,
            &mut self.signing.cert,
            &mut self.discovery.logo,
            &mut self.discovery.texts,
            &mut self.discovery.names,
        ];
        (single.into_iter().flatten())
            .chain(self.trust.pin.iter_mut().flat_map(|pin| &mut pin.certs))
            .chain(self.feed.iter_mut().flat_map(|feed| {
                feed.certs.iter_mut().chain(&mut feed.file).chain(&mut feed.authorization_file)
            }))
            .chain(
                self.upstream
                    .iter_mut()
                    .flat_map(|it| it.certs.iter_mut().chain(&mut it.authorization_file)),
            )
            .chain(self.partner.iter_mut().flat_map(partner::Settings::paths))
            .chain(&mut self.assertion.trusted_issuers)
    }
}

/// A variable's value is text, or else a TOML value, or else a list with commas: the first that
/// its setting takes.
fn overridden(table: Table, name: &str, value: &str) -> Result<Table, SettingsError> {
    let setting = name.strip_prefix("SAMLMD_").map(str::to_ascii_lowercase).unwrap_or_default();
    let Some((section, key)) = setting.split_once('_').filter(|(it, _)| SECTIONS.contains(it))
    else {
        return Ok(table);
    };
    if describes_a_service(key, value) {
        return Ok(table);
    }
    if value.contains(char::REPLACEMENT_CHARACTER) {
        return Err(SettingsError::new(name, "the value is not UTF-8"));
    }
    let items = value.split(',').map(str::trim).filter(|item| !item.is_empty());
    let readings = [Some(value.into()), value.parse().ok(), Some(items.collect::<Vec<_>>().into())];
    let mut problems = Vec::new();
    for reading in readings.into_iter().flatten() {
        let mut table = table.clone();
        if let Value::Table(section) = table.entry(section).or_insert(Table::new().into()) {
            section.insert(key.into(), reading);
        }
        match reader::read::<Config>(&table) {
            Ok(_) => return Ok(table),
            Err(mistake) => problems.push(mistake),
        }
    }
    let telling = problems.iter().find(|it| !it.is_wrong_kind).or(problems.first());
    Err(SettingsError::new(name, telling.map(mistakes::problem_of).unwrap_or_default()))
}

/// Kubernetes sets such variables for each Service, even for one that is called samlmd-discovery.
fn describes_a_service(key: &str, value: &str) -> bool {
    let words: Vec<_> = key.split('_').collect();
    words.ends_with(&["port"]) && value.contains("://")
        || words.windows(2).any(|it| matches!(it, ["service", "host" | "port"]))
        || words.windows(3).any(|it| matches!(it, ["port", _, "tcp" | "udp" | "sctp"]))
}

#[cfg(test)]
mod tests;
