//! Reads the part of the zone-file format that tests use. A mistake in a zone panics.

use hickory_proto::rr::rdata::{CNAME, NAPTR, NS, NULL, SOA, SRV};
use hickory_proto::rr::{Name, RData, Record, RecordType};
use hickory_proto::serialize::binary::BinEncodable;

pub fn records(text: &str, origin: &Name) -> Vec<Record> {
    let mut default_ttl = 300;
    let mut records = Vec::new();
    for line in text.lines() {
        let words = words(line);
        match words.iter().map(String::as_str).collect::<Vec<_>>().as_slice() {
            [] => {}
            ["$ORIGIN", stated] => assert_eq!(name(stated, origin), *origin),
            ["$TTL", ttl] => default_ttl = ttl.parse().unwrap(),
            words => records.push(
                record(words, default_ttl, origin).unwrap_or_else(|| panic!("bad record: {line}")),
            ),
        }
    }
    for implied in ["@ SOA ns hostmaster 1 3600 600 86400 60", "@ NS ns"] {
        let implied = record(&implied.split(' ').collect::<Vec<_>>(), default_ttl, origin).unwrap();
        if !records.iter().any(|it| it.record_type() == implied.record_type()) {
            records.push(implied);
        }
    }
    records
}

pub fn name(text: &str, origin: &Name) -> Name {
    if text == "@" {
        return origin.clone();
    }
    let name = Name::from_ascii(text).unwrap();
    if name.is_fqdn() { name } else { name.append_domain(origin).unwrap() }
}

fn record(words: &[&str], default_ttl: u32, origin: &Name) -> Option<Record> {
    let (owner, mut rest) = words.split_first()?;
    let ttl = rest.first()?.parse().ok();
    rest = &rest[ttl.iter().len()..];
    let data = data(rest.strip_prefix(&["IN"]).unwrap_or(rest), origin)?;
    Some(Record::from_rdata(name(owner, origin), ttl.unwrap_or(default_ttl), data))
}

fn data(words: &[&str], origin: &Name) -> Option<RData> {
    let name = |text| name(text, origin);
    Some(match *words {
        ["A" | "AAAA", address] => address.parse::<std::net::IpAddr>().ok()?.into(),
        ["NS", target] => RData::NS(NS(name(target))),
        ["CNAME", target] => RData::CNAME(CNAME(name(target))),
        ["DNAME", target] => {
            let rdata = NULL::with(name(target).to_lowercase().to_bytes().ok()?);
            RData::Unknown { code: RecordType::DNAME, rdata }
        }
        ["SRV", priority, weight, port, target] => RData::SRV(SRV::new(
            priority.parse().ok()?,
            weight.parse().ok()?,
            port.parse().ok()?,
            name(target),
        )),
        ["NAPTR", order, preference, flags, service, regexp, replacement] => {
            RData::NAPTR(NAPTR::new(
                order.parse().ok()?,
                preference.parse().ok()?,
                flags.as_bytes().into(),
                service.as_bytes().into(),
                regexp.as_bytes().into(),
                name(replacement),
            ))
        }
        ["SOA", server, mailbox, serial, refresh, retry, expire, minimum] => RData::SOA(SOA::new(
            name(server),
            name(mailbox),
            serial.parse().ok()?,
            refresh.parse().ok()?,
            retry.parse().ok()?,
            expire.parse().ok()?,
            minimum.parse().ok()?,
        )),
        _ => return None,
    })
}

/// As in BIND, a backslash escapes the next character, so a back-reference is written `\\1`.
fn words(line: &str) -> Vec<String> {
    let mut words = Vec::new();
    let mut word: Option<String> = None;
    let mut is_quoted = false;
    let mut chars = line.chars();
    while let Some(char) = chars.next() {
        match char {
            '\\' => word.get_or_insert_default().extend(chars.next()),
            '"' => {
                is_quoted = !is_quoted;
                word.get_or_insert_default();
            }
            ';' if !is_quoted => break,
            ' ' | '\t' if !is_quoted => words.extend(word.take()),
            _ => word.get_or_insert_default().push(char),
        }
    }
    words.extend(word);
    words
}
