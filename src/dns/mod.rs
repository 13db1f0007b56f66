//! DNS, with DNSSEC validated in process.
//!
//! The `client` begins a `session` for one look-up. Each `question` goes to the `nameservers`
//! in order, and hickory carries it to each `server`. The `validator` walks the `chain` of trust
//! from the root's `anchor` down, and judges a `response` by the keys of one zone alone (`zone`,
//! `denial`). hickory checks single signatures (`checker`); `docs/dns.md` says why it does no more.
//! A `rejection` names the setting that helps. `addresses` are not validated.
//! The system's `resolv.conf` and `hosts` are `watched`.

mod addresses;
mod anchor;
mod assurance;
mod cache;
mod chain;
mod checker;
mod client;
mod denial;
mod nameservers;
mod question;
mod rejection;
mod response;
mod server;
mod session;
mod settings;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
mod validator;
mod watched;
mod zone;

pub use assurance::{Assurance, Security};
pub use client::Client;
pub use session::Session;
pub use settings::Settings;
