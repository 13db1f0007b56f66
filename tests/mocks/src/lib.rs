//! A small internet on loopback: signed DNS zones and HTTPS publishers, with faults on demand.
//!
//! Nothing here shares code with samlmd, and every key is generated when the world starts.

pub mod dns;

pub mod metadata;
pub mod publisher;
