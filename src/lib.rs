//! Finds, verifies, caches and serves SAML metadata.
//!
//! The product is the `samlmd` command, which is [`run`]. To embed the daemon, load a [`Config`]
//! and start a [`Daemon`]; it is then asked over its socket, like any other.
//!
//! ```text
//! cli  api                      arguments and HTTP in, answers out; no decisions
//! services                      discovery, search, assertions, constituents, listing, doctor
//! render  ops                   renditions and their signatures; status and metrics
//! resolver                      asks the sources in order; owns freshness, staleness and flushing
//! sources                       partner, feed, upstream, naptr, rewrite, well_known
//! dns  fetch  cache             the network and the disk
//! trust  metadata  ddds  saml   decisions: plain functions of bytes, settings and a given time
//! search                        the index of names, and its ranking
//! xml  crypto  identifier       strict reading, signatures, keys, names
//! wire                          the API's JSON
//! ```

mod api;
mod blocking;
mod cache;
mod cli;
mod clock;
mod config;
mod counters;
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
mod lock;
mod log;
mod metadata;
mod ops;
mod render;
mod resolver;
mod role;
mod saml;
mod search;
mod services;
mod setting;
mod sources;
#[cfg(test)]
mod testing;
mod trace;
mod trust;
mod units;
mod wire;
mod xml;

pub use cli::run;
pub use clock::Clock;
pub use config::Config;
pub use daemon::Daemon;
pub use error::SettingsError;
