//! What NSEC and NSEC3 records do not prove.

use hickory_proto::dnssec::Nsec3HashAlgorithm::SHA1;
use hickory_proto::dnssec::rdata::{NSEC, NSEC3};

use super::*;

#[tokio::test]
async fn a_parent_cannot_deny_what_lies_at_or_below_a_delegation() {
    for signing in SIGNED {
        let dns = Nameserver::start().await;
        dns.set("org", signing, "");
        dns.set("example.org", Signing::Nsec, ZONE);
        // The parent's whole chain: one record for its apex, and one for the delegation.
        let mut denial = dns.reply("org SRV");
        let mut replies = ('a'..='z').map(|letter| dns.reply(&format!("{letter}.org SRV")));
        denial
            .authorities
            .extend(replies.find(|it| it.authorities.len() == 6).unwrap().authorities);
        for name in ["example.org", "idp.example.org", "a.b.example.org"] {
            substitute(&dns, &format!("{name} NAPTR"), denial.clone());
            assert_refused(&client(&dns), name, Code::DnssecBogus, "nothing proves").await;
        }
        substitute(&dns, "nothing.org NAPTR", denial);
        assert!(matches!(ask(&client(&dns), "nothing.org").await, Ok((0, ..))), "{signing:?}");
    }
}

#[tokio::test]
async fn a_name_error_needs_the_proof_that_no_wildcard_applies() {
    for signing in [Signing::Nsec, Signing::Nsec3] {
        let dns = world(signing).await;
        let mut denial = dns.reply("x.wild.example.org NAPTR");
        denial.answers.clear();
        denial.authorities.extend(dns.reply("wild.example.org NAPTR").authorities);
        substitute(&dns, "x.wild.example.org NAPTR", denial);
        assert_refused(&client(&dns), "x.wild.example.org", Code::DnssecBogus, "nothing proves")
            .await;
    }
}

#[tokio::test]
async fn a_wildcards_nsec_record_cannot_be_given_another_owner() {
    let dns = world(Signing::Nsec).await;
    dns.set("example.org", Signing::Nsec, &format!("{ZONE} * A 127.0.0.1"));
    let mut denial = dns.reply("*.example.org NAPTR");
    let proofs = denial.authorities.iter_mut().filter(|record| record.name.is_wildcard());
    proofs.for_each(|record| record.name = name("idp.example.org"));
    substitute(&dns, "idp.example.org NAPTR", denial);
    assert_refused(&client(&dns), "idp.example.org", Code::DnssecBogus, "passed off").await;
}

#[tokio::test]
async fn a_proof_counts_only_with_its_signature_and_no_longer_than_it_was_signed_for() {
    for signing in [Signing::Nsec, Signing::Nsec3] {
        let dns = world(signing).await;
        let mut denial = dns.reply("md.example.org NAPTR");
        for record in &mut denial.authorities {
            record.ttl = 86400;
            if let RData::SOA(soa) = &mut record.data {
                soa.minimum = 86400;
            }
        }
        substitute(&dns, "md.example.org NAPTR", denial.clone());
        assert_eq!(ask(&client(&dns), "md.example.org").await, Ok((0, Secure, 60)));

        denial.authorities.pop();
        substitute(&dns, "md.example.org NAPTR", denial);
        assert_refused(&client(&dns), "md.example.org", Code::DnssecBogus, "nothing proves").await;
    }
}

#[tokio::test]
async fn a_denial_cannot_be_replayed_once_its_signature_or_its_key_has_lapsed() {
    let dns = world(Signing::Nsec).await;
    dns.set("example.org", Signing::Expired, "");
    let expired = dns.reply("idp.example.org NAPTR");
    dns.set("example.org", Signing::Nsec, "");
    let retired = dns.reply("idp.example.org NAPTR");
    dns.set("example.org", Signing::Nsec, ZONE);
    substitute(&dns, "idp.example.org NAPTR", expired);
    assert_refused(&client(&dns), "idp.example.org", Code::DnssecBogus, "expired").await;
    dns.roll_key("example.org");
    substitute(&dns, "idp.example.org NAPTR", retired);
    assert_refused(&client(&dns), "idp.example.org", Code::DnssecBogus, "no key").await;
}

#[tokio::test]
async fn the_proofs_of_other_zones_do_not_crowd_out_the_one_that_counts() {
    let dns = world(Signing::Nsec).await;
    let names = ["a_b", "alias", "idp", "loop", "md", "moved", "pool", "to-md", "own.wild"];
    let others = names.map(|name| dns.reply(&format!("{name}.other.example NSEC")).authorities);
    let mut reply = dns.reply("x.wild.example.org NAPTR");
    reply.authorities.splice(0..0, others.concat());
    reply.authorities.splice(0..0, dns.reply("zz.other.example SRV").authorities);
    reply.authorities.splice(0..0, dns.reply("a.org SRV").authorities);
    substitute(&dns, "x.wild.example.org NAPTR", reply);
    assert_eq!(ask(&client(&dns), "x.wild.example.org").await, Ok((1, Secure, 60)));
}

#[tokio::test]
async fn under_opt_out_a_wildcard_alias_does_not_hide_an_unsigned_delegation() {
    let dns = world(Signing::OptOut).await;
    let alias = dns.reply("child.aliases.example.org DS");
    dns.set("child.aliases.example.org", Signing::Unsigned, ZONE);
    substitute(&dns, "child.aliases.example.org DS", alias);
    assert_eq!(ask(&client(&dns), "idp.child.aliases.example.org").await, Ok((1, Insecure, 300)));
}

#[tokio::test]
async fn costly_hashes_make_a_denial_insecure_but_only_under_the_zones_signature() {
    let dns = world(Signing::Nsec3).await;
    let bogus = Err(Code::DnssecBogus);
    for (iterations, zone, expected) in [
        (150, "example.org", bogus),
        (151, "example.org", Ok((0, Insecure, 60))),
        (151, "other.example", bogus),
    ] {
        // It covers the hashes from zero to one, and so proves nothing.
        let next = [vec![0; 19], vec![1]].concat();
        let nsec3 = NSEC3::try_new(SHA1, false, iterations, Vec::new(), next, []).unwrap();
        let proof = [record(&format!("{}.example.org", "0".repeat(32)), DNSSECRData::NSEC3(nsec3))];
        let mut denial = dns.reply("md.example.org NAPTR");
        denial.authorities.truncate(2);
        denial.authorities.push(dns.sign(zone, &proof, |it| it.signer_name = name("example.org")));
        denial.authorities.extend(proof);
        substitute(&dns, "md.example.org NAPTR", denial);
        let outcome = ask(&client(&dns), "md.example.org").await.map_err(|error| error.code);
        assert_eq!(outcome, expected, "{iterations} by {zone}");
    }
}

#[tokio::test]
async fn a_long_name_is_hashed_for_its_last_sixteen_labels_only() {
    let dns = world(Signing::Nsec3).await;
    let [deep, deeper] = [14, 15].map(|labels| vec!["d"; labels].join("."));
    dns.set("example.org", Signing::Nsec3, &format!("{deeper} A 127.0.0.1"));
    let (client, many) = (client(&dns), "x.".repeat(90));
    assert_eq!(ask(&client, &format!("{many}{deep}.example.org")).await, Ok((0, Secure, 60)));
    let name = format!("{many}{deeper}.example.org");
    assert_refused(&client, &name, Code::DnssecBogus, "nothing proves").await;
}

/// Denies `idp.example.org` with this record, signed by the zone, and the apex's own proof.
fn deny_with(dns: &Nameserver, proof: Record) {
    let mut denial = dns.reply("example.org NAPTR");
    denial.authorities.push(dns.sign("example.org", std::slice::from_ref(&proof), |_| {}));
    denial.authorities.push(proof);
    substitute(dns, "idp.example.org NAPTR", denial);
}

#[tokio::test]
async fn only_the_last_nsec_record_wraps_and_only_to_the_apex() {
    let dns = world(Signing::Nsec).await;
    for (owner, next, expected) in [
        ("www.example.org", "www.example.org", Err(Code::DnssecBogus)),
        ("www.example.org", "md.example.org", Err(Code::DnssecBogus)),
        ("b.example.org", "b.example.org", Err(Code::DnssecBogus)),
        ("b.example.org", "a.example.org", Err(Code::DnssecBogus)),
        ("www.example.org", "example.org", Err(Code::DnssecBogus)),
        ("b.example.org", "example.org", Ok((0, Secure, 60))),
    ] {
        deny_with(&dns, record(owner, DNSSECRData::NSEC(NSEC::new(name(next), [RecordType::A]))));
        let outcome = ask(&client(&dns), "idp.example.org").await.map_err(|error| error.code);
        assert_eq!(outcome, expected, "{owner} NSEC {next}");
    }
}

#[tokio::test]
async fn an_nsec3_record_that_names_itself_denies_nothing_unless_it_is_the_apexs() {
    let dns = world(Signing::Nsec3).await;
    let nsec3 = NSEC3::try_new(SHA1, false, 1, b"salt".into(), vec![0; 20], []).unwrap();
    deny_with(&dns, record(&format!("{}.example.org", "0".repeat(32)), DNSSECRData::NSEC3(nsec3)));
    assert_refused(&client(&dns), "idp.example.org", Code::DnssecBogus, "nothing proves").await;

    dns.set("empty.example", Signing::Nsec3, "");
    assert_eq!(ask(&client(&dns), "idp.empty.example").await, Ok((0, Secure, 60)));
}

#[tokio::test]
async fn a_parents_and_a_childs_nsec_record_at_one_name_are_kept_apart() {
    let dns = Nameserver::start().await;
    dns.set("twin.example", Signing::Nsec, "* CNAME app");
    dns.set("app.twin.example", Signing::Nsec, "@ A 127.0.0.1");
    let both = dns.reply("idp.twin.example NAPTR");
    assert_eq!(
        both.authorities.iter().filter(|it| it.record_type() == RecordType::NSEC).count(),
        2
    );
    assert_eq!(ask(&client(&dns), "idp.twin.example").await, Ok((0, Secure, 60)));
    assert!(!dns.take_queries().contains(&"idp.twin.example CNAME".into()));

    let mut childs = both.clone();
    childs.authorities.drain(..2);
    substitute(&dns, "idp.twin.example NAPTR", childs.clone());
    assert_eq!(ask(&client(&dns), "idp.twin.example").await, Ok((0, Secure, 60)));
    substitute(&dns, "idp.twin.example CNAME", childs);
    assert_refused(&client(&dns), "idp.twin.example", Code::DnssecBogus, "wildcard").await;

    substitute(&dns, "app.twin.example NAPTR", both.clone());
    assert_eq!(ask(&client(&dns), "app.twin.example").await, Ok((0, Secure, 60)));

    // The parent's record does not speak for the child.
    let mut parents = both;
    parents.authorities.retain(|record| match &record.data {
        RData::DNSSEC(DNSSECRData::NSEC(nsec)) => !nsec.type_set().contains(RecordType::SOA),
        _ => true,
    });
    substitute(&dns, "app.twin.example NAPTR", parents);
    assert_refused(&client(&dns), "app.twin.example", Code::DnssecBogus, "does not match").await;
}
