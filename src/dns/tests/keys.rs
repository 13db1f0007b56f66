//! Which keys count, for how long, and how much work they may cause.

use hickory_proto::dnssec::rdata::{DNSKEY, DS, RRSIG};
use hickory_proto::dnssec::{Algorithm, DigestType, PublicKeyBuf};

use super::*;

const RULE: &str = "idp.example.org NAPTR";
const KEYS: &str = "example.org DNSKEY";
const ED448: Algorithm = Algorithm::Unknown(16);

fn zone_key(dns: &Nameserver) -> DNSKEY {
    match records(dns, KEYS).remove(0).data {
        RData::DNSSEC(DNSSECRData::DNSKEY(key)) => key,
        other => panic!("{other} is no key"),
    }
}

/// Publishes `key` beside the zone's own, and gives its tag.
fn add_key(dns: &Nameserver, key: DNSKEY) -> u16 {
    let tag = key.calculate_key_tag().unwrap();
    let keys = [zone_key(dns), key].map(|key| record("example.org", DNSSECRData::DNSKEY(key)));
    serve_signed(dns, KEYS, "example.org", keys.into(), |_| {});
    tag
}

/// A signature that names the key of `zone`, but is not its work.
fn wrong_signature(dns: &Nameserver, zone: &str, record: &Record) -> Record {
    let mut wrong = dns.sign(zone, std::slice::from_ref(record), |_| {});
    let RData::DNSSEC(DNSSECRData::RRSIG(signature)) = &mut wrong.data else { unreachable!() };
    *signature = RRSIG::from_sig(signature.input().clone(), vec![1; 64]);
    wrong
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
async fn a_cold_look_up_under_known_keys_asks_only_for_rules_and_addresses() {
    for signing in SIGNED {
        let dns = world(signing).await;
        let client = client(&dns);
        ask(&client, "a_b.example.org").await.unwrap();
        dns.take_queries();
        for name in ["idp.example.org", "x.y.wild.example.org", "a.b.nothing.example.org"] {
            ask(&client, name).await.unwrap();
        }
        client.addresses("md.example.org").await.unwrap();
        // A busy machine may send a query twice.
        let mut queries = dns.take_queries();
        queries.sort();
        queries.dedup();
        let expected = [
            "a.b.nothing.example.org NAPTR",
            "idp.example.org NAPTR",
            "md.example.org A",
            "md.example.org AAAA",
            "x.y.wild.example.org NAPTR",
        ];
        assert_eq!(queries, expected, "{signing:?}");
    }
}

#[tokio::test]
async fn revoked_keys_and_keys_that_are_no_zone_keys_sign_nothing() {
    let dns = world(Signing::Nsec).await;
    for (flags, expected) in
        [(256, Ok((1, Secure, 300))), (384, Err(Code::DnssecBogus)), (0, Err(Code::DnssecBogus))]
    {
        let tag = add_key(&dns, DNSKEY::with_flags(flags, zone_key(&dns).public_key().clone()));
        serve_signed(&dns, RULE, "example.org", records(&dns, RULE), |it| it.key_tag = tag);
        let outcome = ask(&client(&dns), "idp.example.org").await.map_err(|error| error.code);
        assert_eq!(outcome, expected, "flags {flags}");
    }
}

#[tokio::test]
async fn only_a_key_that_the_parent_names_can_sign_the_keys() {
    let dns = world(Signing::Nsec).await;
    let named = zone_key(&dns);
    substitute(&dns, "example.org DS", dns.reply("example.org DS"));
    dns.roll_key("example.org");
    add_key(&dns, named);
    assert_refused(&client(&dns), "idp.example.org", Code::DnssecBogus, "DNSKEY").await;
}

#[tokio::test]
async fn an_unknown_algorithm_beside_a_known_one_is_ignored_and_is_no_downgrade() {
    let dns = world(Signing::Nsec).await;
    let tag = add_key(&dns, DNSKEY::with_flags(256, PublicKeyBuf::new(vec![7; 57], ED448)));
    let unknown = |input: &mut SigInput| (input.algorithm, input.key_tag) = (ED448, tag);
    let mut reply = dns.reply(RULE);
    reply.answers.insert(0, dns.sign("example.org", &records(&dns, RULE), unknown));
    substitute(&dns, RULE, reply);
    assert_eq!(ask(&client(&dns), "idp.example.org").await, Ok((1, Secure, 300)));

    serve_signed(&dns, RULE, "example.org", records(&dns, RULE), unknown);
    assert_refused(&client(&dns), "idp.example.org", Code::DnssecBogus, "no key").await;
}

#[tokio::test]
async fn the_digests_that_can_be_checked_decide_whether_a_zone_is_signed() {
    use DigestType::{SHA1, SHA256, SHA384};
    let dns = world(Signing::Nsec).await;
    let key = zone_key(&dns);
    let (tag, ours) = (key.calculate_key_tag().unwrap(), Algorithm::ECDSAP256SHA256);
    let digest = |kind| key.to_digest(&name("example.org"), kind).unwrap().as_ref().to_vec();
    let right = |kind| DS::new(tag, ours, kind, digest(kind));
    let wrong = || DS::new(tag, ours, SHA256, vec![0; 32]);
    let unknown_digest = || DS::new(tag, ours, DigestType::Unknown(3), vec![0; 32]);
    let unknown_algorithm = || DS::new(tag, ED448, SHA256, vec![0; 32]);
    let bogus = Err(Code::DnssecBogus);
    for (case, digests, expected) in [
        ("SHA-1", vec![right(SHA1)], Ok(Secure)),
        ("SHA-384", vec![right(SHA384)], Ok(Secure)),
        ("one of two", vec![wrong(), right(SHA256)], Ok(Secure)),
        ("SHA-1 beside an unknown digest", vec![right(SHA1), unknown_digest()], Ok(Secure)),
        ("unknown ones alone", vec![unknown_digest(), unknown_algorithm()], Ok(Insecure)),
        ("unknown ones beside a wrong one", vec![unknown_algorithm(), wrong()], bogus),
        ("SHA-1 beside a wrong SHA-256", vec![right(SHA1), wrong()], bogus),
        ("another tag", vec![DS::new(!tag, ours, SHA256, digest(SHA256))], bogus),
        (
            "another algorithm",
            vec![DS::new(tag, Algorithm::ED25519, SHA256, digest(SHA256))],
            bogus,
        ),
    ] {
        let set = digests.into_iter().map(|ds| record("example.org", DNSSECRData::DS(ds)));
        serve_signed(&dns, "example.org DS", "org", set.collect(), |_| {});
        let outcome = ask(&client(&dns), "idp.example.org").await;
        assert_eq!(outcome.map(|it| it.1).map_err(|error| error.code), expected, "{case}");
    }
}

#[tokio::test]
async fn a_zone_cannot_vouch_for_itself() {
    let dns = world(Signing::Nsec).await;
    let query = "example.org DS";
    serve_signed(&dns, query, "example.org", records(&dns, query), |_| {});
    assert_refused(&client(&dns), "idp.example.org", Code::DnssecBogus, "no key").await;
}

#[tokio::test]
async fn one_set_gets_eight_signature_checks() {
    let dns = world(Signing::Nsec).await;
    for (wrong, is_accepted) in [(7, true), (8, false)] {
        let mut reply = dns.reply(RULE);
        let signature = wrong_signature(&dns, "example.org", &reply.answers[0]);
        reply.answers.splice(0..0, vec![signature; wrong]);
        substitute(&dns, RULE, reply);
        assert_eq!(ask(&client(&dns), "idp.example.org").await.is_ok(), is_accepted);
    }
}

#[tokio::test]
async fn one_look_up_gets_two_hundred_signature_checks() {
    let dns = world(Signing::Nsec).await;
    let mut reply = dns.reply(RULE);
    let signature = wrong_signature(&dns, "example.org", &reply.answers[0]);
    reply.answers.splice(0..0, vec![signature; 7]);
    substitute(&dns, RULE, reply);
    let (client, trace) = (client(&dns), Trace::default());
    ask(&client, "idp.example.org").await.unwrap();

    let (mut session, name) =
        (client.session(&Limits::default(), &trace), "idp.example.org".parse().unwrap());
    for _ in 0..25 {
        session.naptr(&name).await.unwrap();
    }
    let error = session.naptr(&name).await.unwrap_err();
    assert!(error.code == Code::DnssecBogus && error.detail.contains("at most 200"), "{error}");
    assert!(ask(&client, "idp.example.org").await.is_ok(), "the next look-up starts afresh");
}

#[tokio::test]
async fn the_chain_is_followed_for_sixteen_labels() {
    let dns = world(Signing::Nsec).await;
    let client = client(&dns);
    let [deep, deeper] = [14, 15].map(|labels| format!("{}example.org", "d.".repeat(labels)));
    dns.set(&deep, Signing::Nsec, ZONE);
    dns.set(&deeper, Signing::Unsigned, ZONE);
    assert_eq!(ask(&client, &format!("idp.{deep}")).await, Ok((1, Secure, 300)));
    assert_refused(&client, &format!("idp.{deeper}"), Code::DnssecBogus, "16 labels").await;
}

#[test]
fn the_built_in_anchors_are_the_root_keys_of_2017_and_2024() {
    let anchors = anchor::load(None).unwrap();
    let keys = (0..anchors.len()).map(|index| anchors.get(index).unwrap().clone());
    let tags = keys.map(|key| DNSKEY::with_flags(257, key).calculate_key_tag().unwrap());
    assert_eq!(tags.collect::<Vec<_>>(), [20326, 38696]);
}

#[tokio::test]
async fn a_trace_shows_each_link_of_the_chain_once_even_if_the_keys_are_known() {
    let dns = world(Signing::Nsec).await;
    let (client, trace) = (client(&dns), Trace::on());
    ask(&client, "alias.example.org").await.unwrap();
    client
        .session(&Limits::default(), &trace)
        .naptr(&"alias.example.org".parse().unwrap())
        .await
        .unwrap();
    let steps = trace.steps();
    let queries: Vec<_> = steps.iter().filter_map(|step| step.text.split(':').next()).collect();
    let chain = [". DNSKEY", "org. DS", "org. DNSKEY", "example.org. DS", "example.org. DNSKEY"];
    assert_eq!(
        queries,
        [&chain[..], &["alias.example.org. NAPTR", "idp.example.org. NAPTR"]].concat()
    );
}
