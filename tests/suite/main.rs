//! The daemon and its commands, from outside, against the loopback servers of `tests/world`.

#![cfg(test)]

mod assertions;
mod commands;
mod connections;
mod constituents;
mod email;
mod faults;
mod lifetimes;
mod resolving;
mod trust;
mod world;
