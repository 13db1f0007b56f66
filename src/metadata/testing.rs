//! For tests that start from a verified entity.

#![allow(clippy::disallowed_methods, reason = "tests make their own receipts")]

use jiff::Timestamp;

use super::{Reading, Verified, read_all};
use crate::limits::Limits;

/// The first entity of a document, read with no pins before anything has expired.
pub fn verified(xml: &str) -> Verified {
    let reading = Reading { pins: &[], limits: &Limits::default(), now: Timestamp::UNIX_EPOCH };
    let mut first = None;
    let document = read_all(xml.as_bytes(), &reading, |entity| {
        first.get_or_insert(entity);
        Ok(())
    });
    document.unwrap().receipt.vouch(first.unwrap())
}
