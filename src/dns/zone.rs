//! A signed zone whose keys are trusted, and what those keys prove (RFC 4035 §5).
//!
//! Each error says why data is bogus.

use hickory_proto::dnssec::rdata::{DNSKEY, DNSSECRData, DS, RRSIG};
use hickory_proto::dnssec::{DigestType, PublicKey, Verifier};
use hickory_proto::rr::{Name, RecordType};

use super::assurance::{Assurance, Security};
use super::checker::Checker;
use super::denial::{Absence, Proofs};
use super::response::{Claim, RecordSet, Response, depth};

// Bounds on the work that one reply can cause (CVE-2023-50387).
const MAX_SIGNATURE_CHECKS: usize = 8;
const MAX_DS: usize = 16;

pub struct Zone {
    pub apex: Name,
    keys: Vec<(u16, DNSKEY)>,
}

/// What a zone says of a name one label further down.
pub enum Delegation {
    /// The name is the zone's own.
    None,
    Unsigned,
    Signed(Vec<DS>),
}

type Result<T> = std::result::Result<T, &'static str>;

impl Zone {
    /// Takes the DNSKEY set of a reply, if a key that is `vouched` for signed it. Gives its TTL.
    pub fn new(
        apex: &Name,
        response: &Response,
        vouched: impl Fn(u16, &DNSKEY) -> bool,
        checker: &Checker,
    ) -> Result<(Self, u32)> {
        let set = RecordSet::find(&response.answers, apex, RecordType::DNSKEY)
            .ok_or("the zone must be signed, but shows no keys")?;
        let keys = set.dnssec_data().filter_map(|data| match data {
            DNSSECRData::DNSKEY(key) if is_usable(key) => {
                Some((key.calculate_key_tag().ok()?, key.clone()))
            }
            _ => None,
        });
        let keys: Vec<_> = keys.collect();
        let entry_keys: Vec<_> =
            keys.iter().filter(|(tag, key)| vouched(*tag, key)).cloned().collect();
        if entry_keys.is_empty() {
            return Err(if apex.is_root() {
                "no key of the root matches dns.trust_anchor"
            } else {
                "no key of the zone matches its parent's DS record"
            });
        }
        let ttl = Self { apex: apex.clone(), keys: entry_keys }.verify_literal(&set, checker)?;
        Ok((Self { apex: apex.clone(), keys }, ttl))
    }

    pub fn key_bytes(&self) -> usize {
        self.keys
            .iter()
            .map(|(_, key)| size_of_val(key) + key.public_key().public_bytes().len())
            .sum()
    }

    /// Judges records. Where a wildcard made them, `response` must prove that it applies.
    pub fn affirms(
        &self,
        set: &RecordSet<'_>,
        response: &Response,
        checker: &Checker,
    ) -> Result<Assurance> {
        let (ttl, signed_labels) = self.verify(set, checker)?;
        let assurance = Assurance { security: Security::Secure, ttl };
        if signed_labels == set.name.num_labels() {
            return Ok(assurance);
        }
        // RFC 6672 §3.3: servers disagree on what it would mean.
        if set.records.iter().any(|record| record.record_type() == RecordType::DNAME) {
            return Err("a wildcard made the DNAME record");
        }
        let (proofs, ttl) = self.proofs(response, checker)?;
        let security = proofs
            .allow_wildcard(set.name, signed_labels.into())
            .ok_or("a wildcard answered, and nothing proves that it applies")?;
        Ok(assurance.and(Assurance { security, ttl }))
    }

    /// Judges a reply that has no records of this name and kind.
    pub fn denies(
        &self,
        name: &Name,
        kind: RecordType,
        response: &Response,
        checker: &Checker,
    ) -> Result<Assurance> {
        let (absence, ttl) = self.absence(name, kind, response, checker)?;
        let security =
            if absence == Absence::Proven { Security::Secure } else { Security::Insecure };
        Ok(Assurance { security, ttl })
    }

    /// Judges the reply to a DS query. Gives the TTL too.
    pub fn delegates(
        &self,
        child: &Name,
        response: &Response,
        checker: &Checker,
    ) -> Result<(Delegation, u32)> {
        match response.claim(child, RecordType::DS) {
            Claim::Records(set) => {
                let ttl = self.verify_literal(&set, checker)?;
                let digests = usable_digests(&set);
                // RFC 4035 §5.2: a zone that only unknown algorithms sign counts as unsigned.
                let is_signed = !digests.is_empty();
                Ok((
                    if is_signed { Delegation::Signed(digests) } else { Delegation::Unsigned },
                    ttl,
                ))
            }
            // Under opt-out, a wildcard's alias does not rule an unsigned delegation out.
            Claim::Alias(set, _) => Ok(match self.affirms(&set, response, checker)? {
                Assurance { security: Security::Secure, ttl } => (Delegation::None, ttl),
                Assurance { security: Security::Insecure, ttl } => (Delegation::Unsigned, ttl),
            }),
            Claim::Nothing => Ok(match self.absence(child, RecordType::DS, response, checker)? {
                (Absence::Proven, ttl) => (Delegation::None, ttl),
                (Absence::Unsigned, ttl) => (Delegation::Unsigned, ttl),
            }),
        }
    }

    fn absence(
        &self,
        name: &Name,
        kind: RecordType,
        response: &Response,
        checker: &Checker,
    ) -> Result<(Absence, u32)> {
        let (proofs, ttl) = self.proofs(response, checker)?;
        let absence = proofs
            .deny(name, kind)
            .ok_or("the zone is signed, and nothing proves that there are no such records")?;
        Ok((absence, ttl.min(response.negative_ttl())))
    }

    /// A reply that follows an alias also holds the proofs of other zones, which do not count.
    fn proofs(&self, response: &Response, checker: &Checker) -> Result<(Proofs, u32)> {
        let mut proofs = Proofs::new(self.apex.clone());
        let mut ttl = u32::MAX;
        for set in response.proofs_by(&self.apex) {
            ttl = ttl.min(self.verify_literal(&set, checker)?);
            set.dnssec_data().take(1).for_each(|data| proofs.add(set.name, data));
        }
        Ok((proofs, ttl))
    }

    /// For the types that no wildcard may make.
    fn verify_literal(&self, set: &RecordSet<'_>, checker: &Checker) -> Result<u32> {
        let (ttl, signed_labels) = self.verify(set, checker)?;
        let is_literal = signed_labels == set.name.num_labels();
        is_literal.then_some(ttl).ok_or("a wildcard's record is passed off as another name's")
    }

    /// Gives the TTL that the signature allows, and the number of labels that it covers.
    fn verify(&self, set: &RecordSet<'_>, checker: &Checker) -> Result<(u32, u8)> {
        let mut problem = if set.signatures.is_empty() {
            "the zone is signed, but the records are not"
        } else {
            "the signature is by no key of the zone"
        };
        let pairs = set.signatures.iter().flat_map(|&signature| {
            self.keys_for(signature, set.name).map(move |key| (signature, key))
        });
        for (signature, key) in pairs.take(MAX_SIGNATURE_CHECKS) {
            match checker.check(set, signature, key) {
                Ok(ttl) => return Ok((ttl, signature.input().num_labels)),
                Err(why) => problem = why,
            }
        }
        Err(problem)
    }

    fn keys_for(&self, signature: &RRSIG, owner: &Name) -> impl Iterator<Item = &DNSKEY> {
        let input = signature.input();
        let is_ours = input.signer_name == self.apex
            && self.apex.zone_of(owner)
            && usize::from(input.num_labels) >= depth(&self.apex);
        let keys = self.keys.iter().filter(move |(tag, key)| {
            is_ours && *tag == input.key_tag && key.algorithm() == input.algorithm
        });
        keys.map(|(_, key)| key)
    }
}

/// RFC 4034 §2.1.1 and RFC 5011 §2.1. Beside a known algorithm, others are ignored (RFC 6840 §5.11).
fn is_usable(key: &DNSKEY) -> bool {
    key.zone_key() && !key.revoke() && key.algorithm().is_supported()
}

/// RFC 4509 §3: SHA-1 digests count only where there are no others.
fn usable_digests(set: &RecordSet<'_>) -> Vec<DS> {
    let mut digests: Vec<_> = set
        .dnssec_data()
        .filter_map(|data| match data {
            DNSSECRData::DS(ds) => Some(ds.clone()),
            _ => None,
        })
        .filter(|ds| ds.algorithm().is_supported() && ds.digest_type().is_supported())
        .take(MAX_DS)
        .collect();
    if digests.iter().any(|ds| ds.digest_type() != DigestType::SHA1) {
        digests.retain(|ds| ds.digest_type() != DigestType::SHA1);
    }
    digests
}
