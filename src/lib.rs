//! Finds, verifies, caches and serves SAML metadata.
//!
//! The product is the `samlmd` command, which is [`run`]. To embed the daemon, load a [`Config`]
//! and start a [`Daemon`]; it is then asked over its socket, like any other.
//!
//! ```text
//! cli  api                      doors: arguments and HTTP in, answers out
//! resolver                      the pipeline: locate, fetch, verify, admit, cache
//! dns  fetch  cache             the network and the disk
//! trust  metadata  ddds  saml   decisions: plain functions of bytes, settings and a given time
//! xml  crypto  identifier       strict reading, signatures, keys, names
//! ```

mod api;
mod cache;
mod cli;
mod clock;
mod config;
mod crypto;
mod daemon;
mod ddds;
mod dns;
mod error;
mod fetch;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod identifier;
mod limits;
mod log;
mod metadata;
mod resolver;
mod role;
mod saml;
#[cfg(test)]
mod testing;
mod trace;
mod trust;
mod units;
mod xml;

pub use cli::run;
pub use clock::Clock;
pub use config::Config;
pub use daemon::Daemon;
pub use error::SettingsError;
