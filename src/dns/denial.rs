//! Proofs that something does not exist: NSEC (RFC 4035 §5.4) and NSEC3 (RFC 5155 §8).

use hickory_proto::dnssec::rdata::{DNSSECRData, NSEC, NSEC3};
use hickory_proto::rr::{Name, RecordType, RecordTypeSet};

use super::assurance::Security;
use super::response::{MAX_DEPTH, depth};

/// Above this many rounds of hashing, proofs count as unsigned (RFC 9276 §3.2), as in BIND 9.18.
const MAX_ITERATIONS: u16 = 150;

/// NSEC and NSEC3 records that one zone has signed. They are asked about names within it only.
pub struct Proofs {
    apex: Name,
    plain: Vec<(Name, NSEC)>,
    hashed: Vec<(Hash, NSEC3)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Absence {
    Proven,
    /// The name is an unsigned delegation, or opt-out leaves room for one.
    Unsigned,
}

type Hash = [u8; 20];

impl Proofs {
    pub fn new(apex: Name) -> Self {
        Self { apex, plain: Vec::new(), hashed: Vec::new() }
    }

    pub fn add(&mut self, owner: &Name, data: &DNSSECRData) {
        match data {
            DNSSECRData::NSEC(nsec) => self.plain.push((owner.clone(), nsec.clone())),
            DNSSECRData::NSEC3(nsec3) if owner.base_name() == self.apex => {
                let is_same_chain = self.hashed.first().is_none_or(|(_, first)| {
                    (first.salt(), first.iterations()) == (nsec3.salt(), nsec3.iterations())
                });
                let hash = owner.iter().next().and_then(from_base32).filter(|_| is_same_chain);
                self.hashed.extend(hash.map(|hash| (hash, nsec3.clone())));
            }
            _ => {}
        }
    }

    /// Whether `name` has no records of this kind, of its own or by a wildcard.
    pub fn deny(&self, name: &Name, kind: RecordType) -> Option<Absence> {
        if self.is_too_costly() {
            return Some(Absence::Unsigned);
        }
        if let Some(types) = self.types_at(name) {
            return lacks(types, kind);
        }
        let (encloser, security) = self.closest_encloser(name)?;
        if security == Security::Insecure {
            return Some(Absence::Unsigned);
        }
        // A name that encloses itself has no records, only names below it.
        if encloser == *name {
            return Some(Absence::Proven);
        }
        let wildcard = encloser.prepend_label("*").ok()?;
        match self.types_at(&wildcard) {
            Some(types) => lacks(types, kind).filter(|absence| *absence == Absence::Proven),
            None => (self.plain_cover(&wildcard).is_some()
                || self.hashed_cover(&wildcard).is_some())
            .then_some(Absence::Proven),
        }
    }

    /// Whether the wildcard below the last `labels` labels of `name` is its closest match.
    pub fn allow_wildcard(&self, name: &Name, labels: usize) -> Option<Security> {
        if self.is_too_costly() {
            return Some(Security::Insecure);
        }
        match self.plain_encloser(name) {
            Some(encloser) => (depth(&encloser) == labels).then_some(Security::Secure),
            None => self.hashed_cover(&name.trim_to(labels + 1)),
        }
    }

    fn is_too_costly(&self) -> bool {
        self.hashed.first().is_some_and(|(_, nsec3)| nsec3.iterations() > MAX_ITERATIONS)
    }

    fn types_at(&self, name: &Name) -> Option<&RecordTypeSet> {
        if let Some((_, nsec)) = self.plain.iter().find(|(owner, _)| owner == name) {
            return Some(nsec.type_set());
        }
        let hash = self.hash(name)?;
        self.hashed.iter().find(|(owner, _)| *owner == hash).map(|(_, nsec3)| nsec3.type_set())
    }

    /// The longest ancestor that exists, with the proof that no longer one does.
    fn closest_encloser(&self, name: &Name) -> Option<(Name, Security)> {
        if let Some(encloser) = self.plain_encloser(name) {
            return Some((encloser, Security::Secure));
        }
        let (labels, types) = (depth(&self.apex)..depth(name).min(MAX_DEPTH + 1))
            .rev()
            .find_map(|labels| Some((labels, self.types_at(&name.trim_to(labels))?)))?;
        if ends_the_zone(types) {
            return None;
        }
        Some((name.trim_to(labels), self.hashed_cover(&name.trim_to(labels + 1))?))
    }

    fn plain_encloser(&self, name: &Name) -> Option<Name> {
        let (before, after) = self.plain_cover(name)?;
        Some(name.trim_to(shared_labels(name, before).max(shared_labels(name, after))))
    }

    /// The neighbours between which `name` would stand.
    fn plain_cover(&self, name: &Name) -> Option<(&Name, &Name)> {
        self.plain
            .iter()
            .filter(|(owner, nsec)| !(owner.zone_of(name) && ends_the_zone(nsec.type_set())))
            .map(|(owner, nsec)| (owner, nsec.next_domain_name()))
            // Only the last record wraps, and it names the apex (RFC 4034 §4.1.1).
            .find(|(owner, next)| *owner < name && (name < *next || **next == self.apex))
    }

    /// Opt-out leaves room for an unsigned delegation in the gap (RFC 5155 §9.2).
    fn hashed_cover(&self, name: &Name) -> Option<Security> {
        let hash = self.hash(name)?;
        let (_, nsec3) = self.hashed.iter().find(|(owner, nsec3)| {
            let next = nsec3.next_hashed_owner_name();
            // A record that names itself is the whole chain, so it must be the apex's.
            (owner != next || self.hash(&self.apex) == Some(*owner))
                && is_between(owner, &hash, next)
        })?;
        Some(if nsec3.opt_out() { Security::Insecure } else { Security::Secure })
    }

    fn hash(&self, name: &Name) -> Option<Hash> {
        let (_, nsec3) = self.hashed.first()?;
        let digest = nsec3.hash_algorithm().hash(nsec3.salt(), name, nsec3.iterations()).ok()?;
        digest.as_ref().try_into().ok()
    }
}

/// Of a delegated name, the parent can deny the DS record alone (RFC 6840 §4.1).
fn lacks(types: &RecordTypeSet, kind: RecordType) -> Option<Absence> {
    if types.contains(kind) || types.contains(RecordType::CNAME) {
        None
    } else if is_delegation(types) {
        (kind == RecordType::DS).then_some(Absence::Unsigned)
    } else {
        Some(Absence::Proven)
    }
}

fn is_delegation(types: &RecordTypeSet) -> bool {
    types.contains(RecordType::NS) && !types.contains(RecordType::SOA)
}

/// Whether the names below are out of the zone's hands.
fn ends_the_zone(types: &RecordTypeSet) -> bool {
    is_delegation(types) || types.contains(RecordType::DNAME)
}

/// The last NSEC3 record of a chain points back to the first.
fn is_between(owner: &[u8], value: &[u8], next: &[u8]) -> bool {
    if owner < next { owner < value && value < next } else { owner < value || value < next }
}

fn shared_labels(one: &Name, other: &Name) -> usize {
    let pairs = one.iter().rev().zip(other.iter().rev());
    pairs.take_while(|(one, other)| one.eq_ignore_ascii_case(other)).count()
}

/// RFC 4648 §7, whose digits are those of base 32: eight of them make five bytes.
fn from_base32(label: &[u8]) -> Option<Hash> {
    let mut hash = Vec::new();
    for digits in label.chunks(8) {
        let bits = u64::from_str_radix(str::from_utf8(digits).ok()?, 32).ok()?;
        hash.extend(bits.to_be_bytes().into_iter().skip(3));
    }
    hash.try_into().ok()
}
