//! The true reply to a query (RFC 1034 §4.3.2), with its proofs (RFC 4035 §3.1, RFC 5155 §7.2).

use std::collections::BTreeMap;

use hickory_proto::op::{Message, OpCode, ResponseCode};
use hickory_proto::rr::rdata::CNAME;
use hickory_proto::rr::{Name, RData, Record, RecordType};
use hickory_proto::serialize::binary::BinDecodable;

use super::zone::{Served, Zone, ancestors};

const MAX_ALIASES: usize = 20;

pub fn resolve(zones: &BTreeMap<Name, Zone>, mut name: Name, kind: RecordType) -> Message {
    let mut reply = Message::response(0, OpCode::Query);
    let mut earlier = Vec::new();
    while !earlier.contains(&name) && earlier.len() < MAX_ALIASES {
        let holder = if kind == RecordType::DS { name.base_name() } else { name.clone() };
        let zone = Served::holding(zones, &holder);
        let alias =
            redirect(&zone, &name, &mut reply).or_else(|| look_up(&zone, &name, kind, &mut reply));
        let Some(target) = alias else { break };
        earlier.push(std::mem::replace(&mut name, target));
    }
    reply
}

/// Applies a DNAME above `name`.
fn redirect(zone: &Served<'_>, name: &Name, reply: &mut Message) -> Option<Name> {
    let mut sets = ancestors(name).skip(1).map(|owner| zone.set(&owner, RecordType::DNAME));
    let set = sets.find(|set| !set.is_empty())?;
    let RData::Unknown { rdata, .. } = &set[0].data else { return None };
    let prefix = name.iter().take(name.iter().count() - set[0].name.iter().count());
    let suffix = Name::from_bytes(&rdata.anything).unwrap();
    let target = Name::from_labels(prefix.chain(suffix.iter())).ok()?;
    let cname = Record::from_rdata(name.clone(), set[0].ttl, RData::CNAME(CNAME(target.clone())));
    reply.answers.extend(set.into_iter().chain([cname]));
    Some(target)
}

/// Adds records or a denial. Gives the target of a CNAME.
fn look_up(zone: &Served<'_>, name: &Name, kind: RecordType, reply: &mut Message) -> Option<Name> {
    let encloser = ancestors(name).find(|it| zone.exists(it)).unwrap();
    let source = if encloser == *name { encloser } else { encloser.prepend_label("*").unwrap() };
    let mut set = zone.set(&source, kind);
    if set.is_empty() {
        set = zone.set(&source, RecordType::CNAME);
    }

    let provable = ancestors(name).find(|it| zone.is_provable(it)).unwrap();
    let next_closer = name.trim_to(provable.iter().count() + 1);
    let mut proven = Vec::new();
    if source != *name || set.is_empty() {
        proven.push(if zone.is_hashed() { next_closer } else { name.clone() });
    }
    if set.is_empty() {
        proven.push(source.clone());
        proven.extend(zone.is_hashed().then_some(provable));
        reply.authorities.extend(zone.soa());
        if !zone.exists(&source) {
            reply.metadata.response_code = ResponseCode::NXDomain;
        }
    }
    for proof in proven.iter().map(|name| zone.proof(name)) {
        if proof.first().is_some_and(|record| !reply.authorities.contains(record)) {
            reply.authorities.extend(proof);
        }
    }

    set.iter_mut().for_each(|record| record.name = name.clone());
    reply.answers.extend(set.iter().cloned());
    match &set.first()?.data {
        RData::CNAME(target) if kind != RecordType::CNAME => Some(target.0.clone()),
        _ => None,
    }
}
