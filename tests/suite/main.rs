//! The daemon and its commands, from outside, against the loopback servers of `tests/world`.

#![cfg(test)]

mod assertions;
mod constituents;
mod world;
