//! Single signatures, checked within one look-up's allowance of work.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{SystemTime, UNIX_EPOCH};

use hickory_proto::dnssec::Verifier;
use hickory_proto::dnssec::rdata::{DNSKEY, RRSIG};
use hickory_proto::rr::{DNSClass, SerialNumber};

use super::response::RecordSet;

/// A hostile zone can multiply any bound on a single reply (CVE-2023-50387). An honest look-up
/// needs about six checks when nothing is known.
const MAX_CHECKS: usize = 200;
/// An online signer may date a signature from the very second, by a clock that is ahead of ours.
const INCEPTION_SKEW: u32 = 60;

pub struct Checker {
    checks: AtomicUsize,
}

impl Checker {
    pub fn new() -> Self {
        Self { checks: AtomicUsize::new(0) }
    }

    /// Gives the TTL that the signature allows (RFC 4035 §5.3.3), or why it is no good.
    pub fn check(
        &self,
        set: &RecordSet<'_>,
        signature: &RRSIG,
        key: &DNSKEY,
    ) -> Result<u32, &'static str> {
        let (input, now) = (signature.input(), now());
        if !holds_at(signature, now) {
            return Err("the signature has expired or is not valid yet, by this host's clock");
        }
        if self.checks.fetch_add(1, Relaxed) >= MAX_CHECKS {
            return Err("one look-up checks at most 200 signatures");
        }
        key.verify_rrsig(set.name, DNSClass::IN, signature, set.records.iter())
            .map_err(|_| "the signature does not match the records")?;
        let remaining = input.sig_expiration.get().wrapping_sub(now);
        Ok(set.ttl.min(input.original_ttl).min(remaining))
    }
}

pub fn is_current(signature: &RRSIG) -> bool {
    holds_at(signature, now())
}

fn holds_at(signature: &RRSIG, now: u32) -> bool {
    let input = signature.input();
    input.sig_inception <= SerialNumber::new(now.wrapping_add(INCEPTION_SKEW))
        && SerialNumber::new(now) <= input.sig_expiration
}

/// Signatures count seconds modulo 2³² (RFC 4034 §3.1.5).
fn now() -> u32 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs() as u32
}
