//! The rules of §4.2 and RFC 3402 to 3404: which NAPTR records apply to an identifier, and where
//! they lead. Asking DNS, and following one rule to the next, is left to the caller.
//!
//! `select` chooses among the records of a name. Each is read as a `rule`, with a `service` and a
//! `substitution` in `posix` syntax, and may give a `destination`. `publish` writes such a record.
//! A `rewrite` is a rule of the operator's own.

mod destination;
mod posix;
pub mod publish;
mod question;
mod rewrite;
mod rule;
mod select;
mod service;
mod substitution;
#[cfg(test)]
mod tests;
mod verdict;

pub use destination::{Destination, Protocol, Shaping};
pub use question::Question;
pub use rewrite::Rewrite;
pub use rule::Record;
pub use select::Selector;
pub use verdict::{Lead, Verdict};
