use std::time::Duration;

use hickory_proto::dnssec::rdata::DNSSECRData;
use hickory_proto::rr::{Name, RData, Record, RecordType};
use testworld::dns::{Fault, Message, Nameserver, Signing};

use super::Security::{Insecure, Secure};
use super::testing::{client, client_with};
use super::*;
use crate::error::Code;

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
    let answer = client.session(10, &Trace::default()).naptr(&name.parse().unwrap()).await?;
    Ok((answer.records.len(), answer.assurance.security, answer.assurance.ttl))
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
async fn bad_signatures_are_bogus_for_answers_and_denials_alike() {
    let dns = world(Signing::Nsec).await;
    for (name, words) in [
        ("idp.forged.example", "idp.forged.example. NAPTR: DNSSEC validation failed"),
        ("nothing.forged.example", "does not match"),
        ("alias.forged.example", "does not match"),
        ("idp.moved.forged.example", "does not match"),
        ("to-forged.example.org", "does not match"),
        ("idp.expired.example", "expired"),
    ] {
        assert_refused(&client(&dns), name, Code::DnssecBogus, words).await;
    }
}

#[tokio::test]
async fn keys_that_nobody_vouches_for_are_bogus() {
    let dns = world(Signing::Nsec).await;
    substitute(&dns, "example.org DS", dns.reply("example.org DS"));
    dns.roll_key("example.org");
    let client = client(&dns);
    assert_refused(&client, "idp.example.org", Code::DnssecBogus, "parent's DS").await;
    dns.roll_key(".");
    assert_refused(&client, "idp.other.example", Code::DnssecBogus, "dns.trust_anchor").await;
}

#[tokio::test]
async fn no_genuine_proof_denies_records_that_exist() {
    for signing in SIGNED {
        let dns = world(signing).await;
        let client = client(&dns);
        // Every proof of the zone, of its parent and of a stranger, alone and with the apex's.
        let names = ZONE.lines().filter_map(|line| line.split_whitespace().next());
        let mut queries: Vec<_> = names.map(|name| format!("{name}.example.org SRV")).collect();
        queries.extend(('a'..='z').map(|letter| format!("{letter}.example.org SRV")));
        queries.extend(["a.org SRV", "zz SRV", "zz.other.example SRV"].map(String::from));
        for query in queries {
            let mut denial = dns.reply(&query);
            denial.answers.clear();
            denial.authorities.extend(dns.reply("example.org SRV").authorities);
            for name in ["idp", "x.wild", "alias", "idp.moved"] {
                let name = format!("{name}.example.org");
                substitute(&dns, &format!("{name} NAPTR"), denial.clone());
                let outcome = ask(&client, &name).await.map_err(|error| error.code);
                // Opt-out cannot protect what a wildcard makes, and says so.
                let is_open = signing == Signing::OptOut && name.contains("wild");
                let is_fine = is_open && matches!(outcome, Ok((0, Insecure, _)));
                assert!(is_fine || outcome == Err(Code::DnssecBogus), "{name} {query} {outcome:?}");
            }
        }
    }
}

#[tokio::test]
async fn another_zone_cannot_deny_a_name() {
    let dns = world(Signing::Nsec).await;
    // The last of these points back to the first, and the parents' gaps span the name.
    for query in ["zz.other.example SRV", "zz SRV", "a.org SRV", "nothing.unsigned.example SRV"] {
        substitute(&dns, "idp.example.org NAPTR", dns.reply(query));
        assert_refused(&client(&dns), "idp.example.org", Code::DnssecBogus, "nothing proves").await;
    }
}

#[tokio::test]
async fn a_signed_zone_cannot_be_passed_off_as_unsigned() {
    for signing in SIGNED {
        let dns = world(signing).await;
        dns.set("unsigned.org", Signing::Unsigned, "");
        for spoiled in ["org DS", "example.org DS", "idp.example.org DS", "example.org DNSKEY"] {
            for source in [
                "unsigned.org DS",
                "unsigned.example DS",
                "child.example.org DS",
                "example.org SRV",
                "a.unsigned.example DS",
                "other.example DS",
                "island.child.example.org DNSKEY",
            ] {
                dns.mend();
                let answer = unsigned(dns.reply("idp.example.org NAPTR"));
                substitute(&dns, "idp.example.org NAPTR", answer);
                substitute(&dns, spoiled, dns.reply(source));
                let outcome = ask(&client(&dns), "idp.example.org").await.map_err(|it| it.code);
                assert_eq!(outcome, Err(Code::DnssecBogus), "{source} as {spoiled}, {signing:?}");
            }
        }
    }
}

#[tokio::test]
async fn a_wildcard_cannot_stand_in_for_a_name_that_exists() {
    for signing in SIGNED {
        let dns = world(signing).await;
        for name in ["own.wild.example.org", "x.own.wild.example.org"] {
            let query = format!("{name} NAPTR");
            let mut reply = dns.reply("x.wild.example.org NAPTR");
            let owner = Name::from_ascii(format!("{name}.")).unwrap();
            reply.answers.iter_mut().for_each(|record| record.name = owner.clone());
            reply.authorities.extend(dns.reply(&query).authorities);
            substitute(&dns, &query, reply);
            assert_refused(&client(&dns), name, Code::DnssecBogus, "wildcard").await;
        }
    }
}

#[tokio::test]
async fn only_the_signed_records_of_the_name_asked_for_count() {
    let dns = world(Signing::Nsec).await;
    let client = client(&dns);
    let foreign = dns.reply("x.wild.unsigned.example NAPTR").answers.remove(0);
    let mut reply = dns.reply("idp.example.org NAPTR");
    reply.answers.push(foreign.clone());
    reply.answers.iter_mut().for_each(|record| record.ttl = 86400);
    substitute(&dns, "idp.example.org NAPTR", reply.clone());
    assert_eq!(ask(&client, "idp.example.org").await, Ok((1, Secure, 300)));

    reply.answers.push(Record::from_rdata(reply.answers[0].name.clone(), 300, foreign.data));
    substitute(&dns, "idp.example.org NAPTR", reply);
    assert_refused(&client, "idp.example.org", Code::DnssecBogus, "does not match").await;
}

#[tokio::test]
async fn a_signature_in_an_unsigned_zones_name_is_no_downgrade() {
    let dns = world(Signing::OptOut).await;
    for signer in ["unsigned.example.", "child.example.org.", "idp.example.org.", "org."] {
        let mut reply = dns.reply("idp.example.org NAPTR");
        let RData::DNSSEC(DNSSECRData::RRSIG(signature)) = &mut reply.answers[1].data else {
            panic!("no signature");
        };
        let mut input = signature.input().clone();
        input.signer_name = Name::from_ascii(signer).unwrap();
        *signature = hickory_proto::dnssec::rdata::RRSIG::from_sig(input, signature.sig().into());
        substitute(&dns, "idp.example.org NAPTR", reply);
        assert_refused(&client(&dns), "idp.example.org", Code::DnssecBogus, "no key").await;
    }
}

#[tokio::test]
async fn known_keys_cost_no_query_and_no_ttl_is_replayed() {
    let dns = world(Signing::Nsec3).await;
    let client = client(&dns);
    ask(&client, "idp.example.org").await.unwrap();
    ask(&client, "idp.unsigned.example").await.unwrap();
    dns.take_queries();
    let mut aged = dns.reply("idp.example.org NAPTR");
    aged.answers.iter_mut().for_each(|record| record.ttl = 7);
    substitute(&dns, "idp.example.org NAPTR", aged);
    assert_eq!(ask(&client, "idp.example.org").await, Ok((1, Secure, 7)));
    ask(&client, "a.new.example.org").await.unwrap();
    ask(&client, "a.new.unsigned.example").await.unwrap();
    let mut queries = dns.take_queries();
    queries.dedup();
    assert_eq!(
        queries,
        ["idp.example.org NAPTR", "a.new.example.org NAPTR", "a.new.unsigned.example NAPTR"]
    );
}

#[tokio::test]
async fn keys_are_not_kept_past_their_ttl() {
    let dns = world(Signing::Nsec).await;
    let mut keys = dns.reply("example.org DNSKEY");
    keys.answers.iter_mut().for_each(|record| record.ttl = 0);
    substitute(&dns, "example.org DNSKEY", keys);
    let client = client(&dns);
    for _ in 0..2 {
        ask(&client, "idp.example.org").await.unwrap();
        assert!(dns.take_queries().contains(&"example.org DNSKEY".into()));
    }
}

#[tokio::test]
async fn remembered_keys_do_not_outlast_a_rollover() {
    let dns = world(Signing::Nsec).await;
    let client = client(&dns);
    for zone in ["other.example", "example.org", "org"] {
        dns.roll_key(zone);
        assert_eq!(ask(&client, "idp.example.org").await, Ok((1, Secure, 300)));
    }
    dns.set("example.org", Signing::Unsigned, ZONE);
    assert_eq!(ask(&client, "idp.example.org").await, Ok((1, Insecure, 300)));
}

#[tokio::test]
async fn a_truncated_reply_is_asked_for_again_over_tcp() {
    let dns = world(Signing::Nsec).await;
    dns.fail(Fault::Truncate);
    assert_eq!(ask(&client(&dns), "idp.example.org").await, Ok((1, Secure, 300)));
    assert!(dns.take_queries().contains(&"idp.example.org NAPTR over TCP".into()));
}

#[tokio::test]
async fn an_upstream_that_strips_dnssec_is_named_as_the_cause() {
    let dns = world(Signing::Nsec).await;
    dns.fail(Fault::StripSignatures);
    for name in ["idp.example.org", "idp.unsigned.example"] {
        assert_refused(&client(&dns), name, Code::DnssecBogus, "strips DNSSEC").await;
    }
}

#[tokio::test]
async fn an_outage_is_neither_bogus_nor_a_denial() {
    let dns = world(Signing::Nsec).await;
    let mut referral = dns.reply("example.org NS");
    referral.authorities = std::mem::take(&mut referral.answers);
    // hickory cannot read a record with such flags, and waits for a better reply.
    let mut unreadable = dns.reply("idp.example.org NAPTR");
    let RData::NAPTR(naptr) = &mut unreadable.answers[0].data else { panic!("no rule") };
    naptr.flags = (*b"U-").into();
    for (query, fault, words) in [
        ("idp.example.org NAPTR", Fault::ServFail, "SERVFAIL"),
        ("idp.example.org NAPTR", Fault::Refuse, "REFUSED"),
        ("idp.example.org NAPTR", Fault::Substitute(referral.into()), "does not recurse"),
        ("idp.example.org NAPTR", Fault::Substitute(unreadable.into()), "dns.timeout"),
        ("example.org DS", Fault::ServFail, "example.org. DS"),
        ("example.org DNSKEY", Fault::Drop, "dns.timeout"),
    ] {
        dns.mend();
        dns.fail_only(query, fault);
        assert_refused(&impatient(&dns), "idp.example.org", Code::DnsFailure, words).await;
    }
}

#[tokio::test]
async fn the_next_nameserver_takes_over_and_is_then_asked_first() {
    let dns = world(Signing::Nsec).await;
    for fault in [Fault::Drop, Fault::ServFail, Fault::Refuse] {
        let broken = Nameserver::start().await;
        broken.fail(fault);
        let client = client_with(&dns, |it| it.nameservers.insert(0, broken.address().to_string()));
        assert_eq!(ask(&client, "idp.example.org").await, Ok((1, Secure, 300)));
        let mut queries = broken.take_queries();
        queries.dedup();
        assert_eq!(queries, ["idp.example.org NAPTR"]);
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

#[tokio::test]
async fn addresses_are_not_validated_and_are_kept_for_their_ttl() {
    let dns = world(Signing::Nsec).await;
    dns.set("brief.example", Signing::Unsigned, "@ 0 A 127.0.0.2");
    let client = client(&dns);
    let v4: IpAddr = "127.0.0.1".parse().unwrap();
    for host in
        ["md.example.org", "To-MD.example.org.", "md.moved.example.org", "md.forged.example"]
    {
        assert_eq!(client.addresses(host).await.unwrap(), [v4, "::1".parse().unwrap()], "{host}");
    }
    client.addresses("brief.example").await.unwrap();
    dns.fail(Fault::ServFail);
    for host in ["md.example.org", "localhost", "127.0.0.1"] {
        assert_eq!(client.addresses(host).await.unwrap()[0], v4);
    }
    assert_eq!(client.addresses("brief.example").await.unwrap_err().code, Code::DnsFailure);
}

#[tokio::test]
async fn a_host_is_missing_only_if_both_families_are_denied() {
    let dns = world(Signing::Nsec).await;
    let client = client(&dns);
    for host in ["idp.example.org", "nothing.example.org", "to-nothing.example.org", "a..b"] {
        assert_eq!(client.addresses(host).await.unwrap_err().code, Code::NotFound, "{host}");
    }
    dns.fail_only("idp.example.org AAAA", Fault::ServFail);
    assert_eq!(client.addresses("idp.example.org").await.unwrap_err().code, Code::DnsFailure);
    dns.fail_only("md.example.org AAAA", Fault::Drop);
    assert_eq!(client.addresses("md.example.org").await.unwrap().len(), 1);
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
