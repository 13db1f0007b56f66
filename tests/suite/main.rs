//! The daemon and its commands, from outside, against the loopback servers of `tests/mocks`.

#![cfg(test)]

mod assertions;
mod caching;
mod commands;
mod connections;
mod constituents;
mod discovery_page;
mod email;
mod faults;
mod feeds;
mod floods;
mod harness;
mod lifetimes;
mod mdq;
mod networks;
mod operation;
mod partners;
mod publishing;
mod resolving;
mod rewrites;
mod store;
mod trust;
mod upstreams;
mod vouching;
