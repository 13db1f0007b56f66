//! What a document is judged by.

use jiff::Timestamp;

use super::signer::Pin;
use crate::limits::Limits;

#[derive(Clone, Copy)]
pub struct Reading<'a> {
    /// If there are any, the deciding signature must be by one of them.
    pub pins: &'a [Pin],
    pub limits: &'a Limits,
    pub now: Timestamp,
}
