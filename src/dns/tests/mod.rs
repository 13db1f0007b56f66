mod addresses;
mod denials;
mod forgeries;
mod in_house;
mod keys;
mod nameservers;
mod unanswered;

use std::net::IpAddr;
use std::time::Duration;

use hickory_proto::dnssec::rdata::{DNSSECRData, SigInput};
use hickory_proto::rr::{Name, RData, Record, RecordType};
use mocks::dns::{Fault, Message, Nameserver, Signing};

use super::Security::{Insecure, Secure};
use super::testing::{client, client_with};
use super::*;
use crate::error::{Cause, Code, Result};
use crate::limits::Limits;
use crate::trace::Trace;
use crate::units::Span;

const ZONE: &str = r#"
    idp          NAPTR 1 1 "U" "PID2U+https" "!.*!https://md.example.org/!" .
    a_b          NAPTR 1 1 "U" "PID2U+https" "!.*!https://md.example.org/!" .
    *.wild       NAPTR 1 1 "U" "PID2U+https" "!.*!https://md.example.org/wild!" .
    own.wild     NAPTR 1 1 "U" "PID2U+https" "!.*!https://md.example.org/own!" .
    *.bare       A     127.0.0.1
    md           A     127.0.0.1
    md           AAAA  ::1
    a.empty      A     127.0.0.1
    alias    20  CNAME idp
    to-md        CNAME md
    to-nothing   CNAME nothing
    to-wild      CNAME x.wild
    *.aliases    CNAME idp
    to-unsigned  CNAME idp.unsigned.example.
    to-other     CNAME md.other.example.
    to-forged    CNAME idp.forged.example.
    moved    30  DNAME other.example.
    loop         CNAME pool
    pool         CNAME loop
"#;

const SIGNED: [Signing; 3] = [Signing::Nsec, Signing::Nsec3, Signing::OptOut];

async fn world(signing: Signing) -> Nameserver {
    let dns = Nameserver::start().await;
    dns.set("org", Signing::OptOut, "");
    dns.set("example.org", signing, ZONE);
    dns.set("child.example.org", Signing::Unsigned, ZONE);
    dns.set("island.child.example.org", Signing::Nsec, ZONE);
    dns.set("other.example", Signing::Nsec, ZONE);
    dns.set("unsigned.example", Signing::Unsigned, &format!("{ZONE} back CNAME idp.example.org."));
    dns.set("forged.example", Signing::Forged, ZONE);
    dns.set("expired.example", Signing::Expired, ZONE);
    dns
}

/// The number of records, their security and their TTL.
async fn ask(client: &Client, name: &str) -> Result<(usize, Security, u32)> {
    let answer = answer(client, name).await?;
    assert_eq!(answer.unanswered, None, "{name}");
    Ok((answer.records.len(), answer.assurance.security, answer.assurance.ttl))
}

async fn answer(client: &Client, name: &str) -> Result<session::Answer<crate::ddds::Record>> {
    let limits = Limits { timeout: Span::secs(60), ..Limits::default() };
    client.session(&limits, &Trace::default()).naptr(&name.parse().unwrap()).await
}

async fn assert_refused(client: &Client, name: &str, code: Code, words: &str) {
    let error = ask(client, name).await.expect_err(name);
    assert_eq!(error.code, code, "{name}: {error}");
    assert!(error.detail.contains(words), "{name}: {error}");
}

fn substitute(dns: &Nameserver, query: &str, reply: Message) {
    dns.fail_only(query, Fault::Substitute(reply.into()));
}

fn unsigned(mut reply: Message) -> Message {
    reply.answers.retain(|record| record.record_type() != RecordType::RRSIG);
    reply
}

fn name(text: &str) -> Name {
    Name::from_ascii(format!("{text}.")).unwrap()
}

fn record(owner: &str, data: DNSSECRData) -> Record {
    Record::from_rdata(name(owner), 300, RData::DNSSEC(data))
}

/// Answers `query` with these records, under a signature by the key of `zone`.
fn serve_signed(
    dns: &Nameserver,
    query: &str,
    zone: &str,
    mut set: Vec<Record>,
    adjust: impl FnOnce(&mut SigInput),
) {
    set.push(dns.sign(zone, &set, adjust));
    let mut reply = dns.reply(query);
    reply.answers = set;
    substitute(dns, query, reply);
}

fn records(dns: &Nameserver, query: &str) -> Vec<Record> {
    unsigned(dns.reply(query)).answers
}

fn impatient(dns: &Nameserver) -> Client {
    client_with(dns, |settings| settings.timeout = Span(Duration::from_secs(1)))
}

#[tokio::test]
async fn answers_and_denials_are_secure_or_insecure_for_their_smallest_ttl() {
    for signing in SIGNED {
        let dns = world(signing).await;
        let client = client(&dns);
        let gap = if signing == Signing::OptOut { Insecure } else { Secure };
        for (name, expected) in [
            ("idp.example.org", (1, Secure, 300)),
            ("a_b.example.org", (1, Secure, 300)),
            ("example.org", (0, Secure, 60)),
            ("md.example.org", (0, Secure, 60)),
            ("empty.example.org", (0, Secure, 60)),
            ("nothing.example.org", (0, gap, 60)),
            ("a.b.zzz.example.org", (0, gap, 60)),
            ("x.wild.example.org", (1, gap, 60)),
            ("x.y.wild.example.org", (1, gap, 60)),
            ("own.wild.example.org", (1, Secure, 300)),
            ("x.own.wild.example.org", (0, gap, 60)),
            ("x.bare.example.org", (0, gap, 60)),
            ("alias.example.org", (1, Secure, 20)),
            ("to-md.example.org", (0, Secure, 60)),
            ("to-nothing.example.org", (0, gap, 60)),
            ("to-wild.example.org", (1, gap, 60)),
            ("x.aliases.example.org", (1, gap, 60)),
            ("to-other.example.org", (0, Secure, 60)),
            ("to-unsigned.example.org", (1, Insecure, 300)),
            ("back.unsigned.example", (1, Insecure, 300)),
            ("idp.moved.example.org", (1, Secure, 30)),
            ("moved.example.org", (0, Secure, 60)),
            ("idp.child.example.org", (1, Insecure, 300)),
            ("nothing.child.example.org", (0, Insecure, 60)),
            ("idp.island.child.example.org", (1, Insecure, 300)),
            ("unregistered.org", (0, Insecure, 60)),
            ("unregistered.example", (0, Secure, 60)),
        ] {
            assert_eq!(ask(&client, name).await, Ok(expected), "{name} under {signing:?}");
        }
    }
}

#[tokio::test]
async fn aliases_may_not_loop() {
    let dns = world(Signing::Nsec).await;
    assert_refused(&client(&dns), "loop.example.org", Code::DnsFailure, "loop").await;
    assert_eq!(
        client(&dns).addresses("loop.example.org").await.unwrap_err().code,
        Code::DnsFailure
    );
}

#[test]
fn settings_are_checked_without_a_runtime() {
    let with =
        |nameserver: &str| Settings { nameservers: vec![nameserver.into()], ..<_>::default() };
    for nameserver in ["127.0.0.1", "127.0.0.1:5353", "::1", "[::1]", "[::1]:5353"] {
        assert!(Client::new(&with(nameserver)).is_ok(), "{nameserver}");
    }
    for (settings, setting) in [
        (with("ns.example.org"), "dns.nameservers"),
        (Settings { trust_anchor: Some("missing.key".into()), ..with("::1") }, "dns.trust_anchor"),
        (Settings { timeout: Span::secs(0), ..with("::1") }, "dns.timeout"),
    ] {
        assert!(Client::new(&settings).err().unwrap().to_string().starts_with(setting));
    }
}
