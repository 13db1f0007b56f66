//! Single signatures, checked at one time and within one look-up's allowance of work.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{SystemTime, UNIX_EPOCH};

use hickory_proto::dnssec::Verifier;
use hickory_proto::dnssec::rdata::{DNSKEY, RRSIG};
use hickory_proto::rr::{DNSClass, SerialNumber};

use super::reply::RecordSet;

/// A hostile zone can multiply any bound on a single reply (CVE-2023-50387). An honest look-up
/// needs about six checks when nothing is known.
const MAX_CHECKS: usize = 200;

pub struct Checker {
    /// Signatures count seconds modulo 2³² (RFC 4034 §3.1.5).
    now: u32,
    checks: AtomicUsize,
}

impl Checker {
    pub fn new() -> Self {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self { now: now.as_secs() as u32, checks: AtomicUsize::new(0) }
    }

    /// Gives the TTL that the signature allows (RFC 4035 §5.3.3), or why it is no good.
    pub fn check(
        &self,
        set: &RecordSet<'_>,
        signature: &RRSIG,
        key: &DNSKEY,
    ) -> Result<u32, &'static str> {
        let (input, now) = (signature.input(), SerialNumber::new(self.now));
        if !(input.sig_inception <= now && now <= input.sig_expiration) {
            return Err("the signature has expired or is not valid yet, by this host's clock");
        }
        if self.checks.fetch_add(1, Relaxed) >= MAX_CHECKS {
            return Err("one look-up checks at most 200 signatures");
        }
        key.verify_rrsig(set.name, DNSClass::IN, signature, set.records.iter())
            .map_err(|_| "the signature does not match the records")?;
        let remaining = input.sig_expiration.get().wrapping_sub(self.now);
        Ok(set.ttl.min(input.original_ttl).min(remaining))
    }
}
