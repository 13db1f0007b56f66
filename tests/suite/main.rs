//! The daemon and its commands, from outside, against the loopback servers of `tests/world`.

#![cfg(test)]

mod assertions;
mod commands;
mod connections;
mod constituents;
mod email;
mod faults;
mod feeds;
mod floods;
mod lifetimes;
mod mdq;
mod operation;
mod resolving;
mod store;
mod trust;
mod upstreams;
mod world;
