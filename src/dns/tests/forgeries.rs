//! Replies that were altered, replayed or put together from genuine parts.

use super::*;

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
async fn no_other_zone_can_sign_for_a_name() {
    let dns = world(Signing::Nsec).await;
    dns.set("ample.org", Signing::Nsec, "");
    dns.set("below.idp.example.org", Signing::Nsec, "");
    let query = "idp.example.org NAPTR";
    for zone in ["other.example", "ample.org", "below.idp.example.org"] {
        serve_signed(&dns, query, zone, records(&dns, query), |_| {});
        assert_refused(&client(&dns), "idp.example.org", Code::DnssecBogus, "no key").await;
    }
}

#[tokio::test]
async fn a_signature_holds_only_within_its_dates_and_its_zones_labels() {
    let dns = world(Signing::Nsec).await;
    let query = "idp.example.org NAPTR";
    type Adjust = fn(&mut SigInput);
    let cases: [(Adjust, &str); 4] = [
        (|it| it.sig_inception = (it.sig_expiration.get() - 60).into(), "not valid yet"),
        (|it| it.sig_expiration = it.sig_inception, "expired"),
        (|it| it.num_labels = 1, "no key"),
        (|it| it.num_labels = 2, "nothing proves that it applies"),
    ];
    for (adjust, words) in cases {
        serve_signed(&dns, query, "example.org", records(&dns, query), adjust);
        assert_refused(&client(&dns), "idp.example.org", Code::DnssecBogus, words).await;
    }
}

#[tokio::test]
async fn records_never_outlive_their_signature() {
    let dns = world(Signing::Nsec).await;
    let query = "idp.example.org NAPTR";
    // The test world signs from two hours ago.
    serve_signed(&dns, query, "example.org", records(&dns, query), |it| {
        it.sig_expiration = (it.sig_inception.get() + 7200 + 200).into();
    });
    let (_, security, ttl) = ask(&client(&dns), "idp.example.org").await.unwrap();
    assert!(security == Secure && (1..=200).contains(&ttl), "{ttl}");

    let mut reply = dns.reply("idp.unsigned.example NAPTR");
    reply.answers[0].ttl = 1 << 31;
    substitute(&dns, "idp.unsigned.example NAPTR", reply);
    assert_eq!(ask(&client(&dns), "idp.unsigned.example").await, Ok((1, Insecure, 0)));
}

#[tokio::test]
async fn a_set_is_verified_whatever_its_order_case_and_repetitions() {
    let dns = Nameserver::start().await;
    let rules = r#"
        idp NAPTR 1 1 "" "" "" Zulu
        idp NAPTR 1 1 "" "" "" alfa
    "#;
    dns.set("example.org", Signing::Nsec, &rules.to_lowercase().replace("naptr", "NAPTR"));
    let signature = dns.reply("idp.example.org NAPTR").answers.pop().unwrap();
    dns.set("example.org", Signing::Nsec, &rules.repeat(2));
    let mut reply = unsigned(dns.reply("idp.example.org NAPTR"));
    reply.answers.push(signature);
    substitute(&dns, "idp.example.org NAPTR", reply.clone());
    assert_eq!(ask(&client(&dns), "idp.example.org").await, Ok((2, Secure, 300)));

    reply.answers.drain(..3);
    substitute(&dns, "idp.example.org NAPTR", reply);
    assert_refused(&client(&dns), "idp.example.org", Code::DnssecBogus, "does not match").await;
}

#[tokio::test]
async fn an_unsigned_alias_cannot_lead_out_of_a_signed_zone() {
    for signing in SIGNED {
        let dns = world(signing).await;
        for (source, owner) in [
            ("alias.unsigned.example CNAME", "idp.example.org"),
            ("moved.unsigned.example DNAME", "example.org"),
            ("moved.unsigned.example DNAME", "org"),
        ] {
            let mut reply = dns.reply("idp.example.org NAPTR");
            let mut alias = records(&dns, source).remove(0);
            alias.name = name(owner);
            reply.answers.push(alias);
            substitute(&dns, "idp.example.org NAPTR", reply);
            assert_refused(&client(&dns), "idp.example.org", Code::DnssecBogus, "are not").await;
        }
    }
}

#[tokio::test]
async fn a_dname_decides_over_the_cname_that_comes_with_it() {
    let dns = world(Signing::Nsec).await;
    let mut reply = dns.reply("idp.moved.example.org NAPTR");
    let cname = reply.answers.iter_mut().find(|it| it.record_type() == RecordType::CNAME).unwrap();
    cname.data = records(&dns, "to-unsigned.example.org CNAME").remove(0).data;
    substitute(&dns, "idp.moved.example.org NAPTR", reply);
    assert_eq!(ask(&client(&dns), "idp.moved.example.org").await, Ok((1, Secure, 30)));
}

#[tokio::test]
async fn no_wildcard_makes_a_dname() {
    let dns = world(Signing::Nsec).await;
    dns.set("example.org", Signing::Nsec, "*.all DNAME other.example.");
    substitute(&dns, "idp.x.all.example.org NAPTR", dns.reply("x.all.example.org DNAME"));
    assert_refused(&client(&dns), "idp.x.all.example.org", Code::DnssecBogus, "DNAME").await;
}

#[tokio::test]
async fn a_parents_wildcard_does_not_reach_below_a_delegation() {
    for signing in SIGNED {
        let dns = Nameserver::start().await;
        dns.set("org", signing, r#"* NAPTR 1 1 "" "" "" elsewhere"#);
        dns.set("example.org", Signing::Nsec, "");
        // Between them, these bring out every gap in the parent's chain.
        for letter in 'a'..='z' {
            let mut reply = dns.reply(&format!("{letter}.org NAPTR"));
            reply.answers.iter_mut().for_each(|record| record.name = name("idp.example.org"));
            substitute(&dns, "idp.example.org NAPTR", reply);
            assert_refused(&client(&dns), "idp.example.org", Code::DnssecBogus, "wildcard").await;
        }
    }
}

#[tokio::test]
async fn a_signature_may_begin_a_minute_ahead_but_not_end_a_second_behind() {
    let dns = world(Signing::Nsec).await;
    let (client, query) = (client(&dns), "idp.example.org NAPTR");
    for (from, to, is_good) in [(60, 999, true), (120, 999, false), (-999, -1, false)] {
        // The test world signs from two hours ago.
        serve_signed(&dns, query, "example.org", records(&dns, query), |it| {
            let now = it.sig_inception.get() + 7200;
            it.sig_inception = now.wrapping_add_signed(from).into();
            it.sig_expiration = now.wrapping_add_signed(to).into();
        });
        assert_eq!(ask(&client, "idp.example.org").await.is_ok(), is_good, "{from} to {to}");
    }
}
