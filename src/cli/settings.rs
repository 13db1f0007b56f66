//! Which settings file a command reads.

use std::path::{Path, PathBuf};

use clap::Args;

use crate::config::Config;
use crate::error::SettingsError;

pub const SYSTEM_CONFIG: &str = "/etc/samlmd/config.toml";

#[derive(Args)]
pub struct ConfigFile {
    /// The settings file [default: /etc/samlmd/config.toml, if it exists]
    #[arg(long, short, value_name = "FILE", env = "SAMLMD_CONFIG")]
    config: Option<PathBuf>,
}

impl ConfigFile {
    pub fn path(&self) -> Option<&Path> {
        self.config.as_deref().or(Some(Path::new(SYSTEM_CONFIG)).filter(|path| path.exists()))
    }

    pub fn load(&self) -> Result<Config, SettingsError> {
        Config::load(self.path())
    }
}
