//! What tells one version of some bytes from the next, ready for the head of a reply.

use std::time::UNIX_EPOCH;

use http::HeaderValue;
use jiff::Timestamp;

use crate::cache::Freshness;
use crate::clock::between;

pub struct HttpValidators {
    /// Runs from when the bytes were made.
    pub lease: Freshness,
    pub etag: HeaderValue,
    pub gzip_etag: HeaderValue,
    pub last_modified: HeaderValue,
}

impl HttpValidators {
    pub(super) fn new(tag: &str, lease: Freshness) -> Self {
        let value = |text: String| text.try_into().unwrap_or(HeaderValue::from_static(""));
        let made = UNIX_EPOCH + between(Timestamp::UNIX_EPOCH, lease.start());
        Self {
            lease,
            etag: value(format!("\"{tag}\"")),
            gzip_etag: value(format!("\"{tag}-gzip\"")),
            last_modified: value(httpdate::fmt_http_date(made)),
        }
    }
}

pub(super) fn tag_of(bytes: &[u8]) -> String {
    hex::encode(&blake3::hash(bytes).as_bytes()[..16])
}
