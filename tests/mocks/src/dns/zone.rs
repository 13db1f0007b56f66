//! One zone with its delegations, signed on demand.

use std::collections::{BTreeMap, BTreeSet};

use hickory_proto::dnssec::Nsec3HashAlgorithm::SHA1;
use hickory_proto::dnssec::rdata::{DNSSECRData, NSEC, NSEC3};
use hickory_proto::rr::rdata::NS;
use hickory_proto::rr::{Name, RData, Record, RecordType};

use super::Signing;
use super::key::Key;

const SALT: &[u8] = b"salt";
const ITERATIONS: u16 = 1;
const KEY_TTL: u32 = 3600;

#[derive(Clone)]
pub struct Zone {
    pub origin: Name,
    pub signing: Signing,
    pub records: Vec<Record>,
    pub key: Key,
    pub is_delegated: bool,
}

/// A zone as it is served: with its key, and the NS and DS records of the zones below it.
pub struct Served<'a> {
    zone: &'a Zone,
    records: Vec<Record>,
}

impl<'a> Served<'a> {
    /// The closest zone at or above `name`.
    pub fn holding(zones: &'a BTreeMap<Name, Zone>, name: &Name) -> Self {
        let closest = |name: &Name| zones.values().rfind(|it| it.origin.zone_of(name)).unwrap();
        let zone = closest(name);
        let mut records = zone.records.clone();
        let mut add =
            |name: &Name, data| records.push(Record::from_rdata(name.clone(), KEY_TTL, data));
        if zone.signing != Signing::Unsigned {
            add(&zone.origin, zone.key.dnskey());
        }
        for child in zones.values().filter(|child| child.is_delegated && !child.origin.is_root()) {
            if closest(&child.origin.base_name()).origin == zone.origin {
                add(&child.origin, RData::NS(NS(child.origin.prepend_label("ns").unwrap())));
                if child.signing != Signing::Unsigned {
                    add(&child.origin, child.key.ds(&child.origin));
                }
            }
        }
        Self { zone, records }
    }

    pub fn exists(&self, name: &Name) -> bool {
        self.records.iter().any(|record| name.zone_of(&record.name))
    }

    /// The records and their signature, or nothing.
    pub fn set(&self, name: &Name, kind: RecordType) -> Vec<Record> {
        let set = self.records.iter().filter(|it| it.name == *name && it.record_type() == kind);
        self.signed(set.cloned().collect())
    }

    pub fn soa(&self) -> Vec<Record> {
        self.set(&self.zone.origin, RecordType::SOA)
    }

    /// The NSEC or NSEC3 record that matches or covers `name`, and its signature.
    pub fn proof(&self, name: &Name) -> Vec<Record> {
        let (owner, data) = match self.zone.signing {
            Signing::Unsigned => return Vec::new(),
            Signing::Nsec3 | Signing::OptOut => self.nsec3(name),
            _ => self.nsec(name),
        };
        let ttl = self.records.iter().find_map(|record| match &record.data {
            RData::SOA(soa) => Some(soa.minimum.min(record.ttl)),
            _ => None,
        });
        self.signed(vec![Record::from_rdata(owner, ttl.unwrap(), RData::DNSSEC(data))])
    }

    pub fn is_hashed(&self) -> bool {
        matches!(self.zone.signing, Signing::Nsec3 | Signing::OptOut)
    }

    /// Whether `name` exists, and opt-out has not left it out.
    pub fn is_provable(&self, name: &Name) -> bool {
        self.chained().any(|owner| name.zone_of(owner))
    }

    fn chained(&self) -> impl Iterator<Item = &Name> {
        let owners = self.records.iter().map(|record| &record.name);
        owners
            .filter(|it| self.zone.signing != Signing::OptOut || self.types(it) != [RecordType::NS])
    }

    fn nsec(&self, name: &Name) -> (Name, DNSSECRData) {
        let (owner, next) = neighbours(&self.chained().collect(), &name);
        let types = self.types(owner).into_iter().chain([RecordType::RRSIG, RecordType::NSEC]);
        (owner.clone(), DNSSECRData::NSEC(NSEC::new(next.clone(), types)))
    }

    fn nsec3(&self, name: &Name) -> (Name, DNSSECRData) {
        let hash = |name: &Name| SHA1.hash(SALT, name, ITERATIONS).unwrap().as_ref().to_vec();
        let names: BTreeMap<_, _> = (self.chained().flat_map(ancestors))
            .filter(|name| self.zone.origin.zone_of(name))
            .map(|name| (hash(&name), name))
            .collect();
        let (owner, next) = neighbours(&names.keys().cloned().collect(), &hash(name));
        let opt_out = self.zone.signing == Signing::OptOut;
        let record = |next, types| {
            NSEC3::try_new(SHA1, opt_out, ITERATIONS, SALT.into(), next, types).unwrap()
        };
        let types = self.types(&names[&owner]);
        // hickory offers base 32 for the next owner only.
        let label = record(owner, Vec::new()).next_hashed_owner_name_base32().unwrap().clone();
        (self.zone.origin.prepend_label(label).unwrap(), DNSSECRData::NSEC3(record(next, types)))
    }

    fn types(&self, name: &Name) -> Vec<RecordType> {
        self.records.iter().filter(|it| it.name == *name).map(Record::record_type).collect()
    }

    fn signed(&self, mut set: Vec<Record>) -> Vec<Record> {
        let Zone { origin, signing, key, .. } = self.zone;
        if !set.is_empty() && *signing != Signing::Unsigned {
            let ttl = set[0].ttl;
            set.iter_mut().for_each(|record| record.ttl = ttl);
            set.push(key.sign(origin, *signing, &set, |_| {}));
        }
        set
    }
}

/// From the name itself up to the root.
pub fn ancestors(name: &Name) -> impl Iterator<Item = Name> {
    (0..=name.iter().count()).rev().map(|labels| name.trim_to(labels))
}

/// The member at or before `value` in a ring, and the one after it.
fn neighbours<T: Ord + Clone>(ring: &BTreeSet<T>, value: &T) -> (T, T) {
    let before = ring.iter().rfind(|it| *it <= value).or(ring.last()).unwrap();
    let after = ring.iter().find(|it| *it > value).or(ring.first()).unwrap();
    (before.clone(), after.clone())
}
