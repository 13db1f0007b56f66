//! Nameservers that fail, alone and beside others.

use super::*;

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
async fn a_reply_that_is_cut_even_over_tcp_is_no_denial() {
    let dns = world(Signing::Nsec).await;
    let mut reply = dns.reply("nothing.unsigned.example NAPTR");
    reply.metadata.truncation = true;
    substitute(&dns, "idp.unsigned.example NAPTR", reply);
    let outcome = answer(&impatient(&dns), "idp.unsigned.example").await;
    assert_eq!(outcome.map_or_else(Some, |it| it.unanswered).unwrap().code, Code::DnsFailure);
}

#[tokio::test]
async fn bogus_data_stays_bogus_when_the_keys_cannot_be_asked_for_again() {
    let dns = world(Signing::Nsec).await;
    let client = client(&dns);
    ask(&client, "idp.example.org").await.unwrap();
    substitute(&dns, "idp.example.org NAPTR", unsigned(dns.reply("idp.example.org NAPTR")));
    dns.fail_only(". DNSKEY", Fault::ServFail);
    assert_refused(&client, "idp.example.org", Code::DnssecBogus, "the records are not").await;
}

fn pair(first: &Nameserver, second: &Nameserver) -> Client {
    client_with(first, |settings| {
        settings.nameservers.push(second.address().to_string());
        settings.timeout = Span::secs(30);
    })
}

/// Rules, and the address of `md.corp.unsigned.example`, that a replica made earlier lacks.
fn add_in_house_zone(dns: &Nameserver) {
    dns.set("corp.unsigned.example", Signing::Unsigned, ZONE);
}

#[tokio::test]
async fn the_next_nameserver_takes_over_and_a_dead_one_is_passed_over() {
    let second = world(Signing::Nsec).await;
    for (fault, is_dead) in [(Fault::Drop, true), (Fault::ServFail, false), (Fault::Refuse, false)]
    {
        let first = second.replica().await;
        first.fail(fault);
        assert_eq!(ask(&pair(&first, &second), "idp.example.org").await, Ok((1, Secure, 300)));
        let queries = first.take_queries();
        assert_eq!(queries[0], "idp.example.org NAPTR");
        assert_eq!(queries.contains(&"example.org DNSKEY".into()), !is_dead, "{queries:?}");
    }
}

#[tokio::test]
async fn a_slow_reply_of_the_first_nameserver_beats_a_quick_denial_by_the_second() {
    let first = world(Signing::Nsec).await;
    let second = first.replica().await;
    add_in_house_zone(&first);
    first.fail_only("md.corp.unsigned.example A", Fault::Delay(Duration::from_millis(500)));
    first.fail_only("md.corp.unsigned.example AAAA", Fault::Delay(Duration::from_millis(500)));
    let client = pair(&first, &second);
    assert!(client.addresses("md.corp.unsigned.example").await.is_ok());
    assert_eq!(ask(&client, "idp.corp.unsigned.example").await, Ok((1, Insecure, 300)));
}

#[tokio::test]
async fn a_host_that_only_a_failing_nameserver_may_know_is_no_miss() {
    let first = world(Signing::Nsec).await;
    let second = first.replica().await;
    first.fail(Fault::ServFail);
    let outcome = pair(&first, &second).addresses("md.corp.unsigned.example").await;
    assert_eq!(outcome.unwrap_err().code, Code::DnsFailure);
}

#[tokio::test]
async fn one_name_that_the_first_nameserver_fails_does_not_cost_it_its_place() {
    for fault in [Fault::Drop, Fault::ServFail] {
        let first = world(Signing::Nsec).await;
        let second = first.replica().await;
        add_in_house_zone(&first);
        first.fail_only("idp.example.org NAPTR", fault);
        let client = pair(&first, &second);
        assert_eq!(ask(&client, "idp.example.org").await, Ok((1, Secure, 300)));
        assert_eq!(ask(&client, "idp.corp.unsigned.example").await, Ok((1, Insecure, 300)));
    }
}

#[tokio::test]
async fn a_nameserver_that_strips_signatures_gives_way_to_one_that_does_not() {
    let second = world(Signing::Nsec).await;
    let first = second.replica().await;
    for (name, expected) in [
        ("idp.example.org", (1, Secure, 300)),
        ("nothing.example.org", (0, Secure, 60)),
        ("idp.unsigned.example", (1, Insecure, 300)),
    ] {
        first.fail(Fault::StripSignatures);
        assert_eq!(ask(&pair(&first, &second), name).await, Ok(expected));
        // It may begin to do so when the keys are already known.
        first.mend();
        let client = pair(&first, &second);
        ask(&client, "md.example.org").await.unwrap();
        first.fail(Fault::StripSignatures);
        assert_eq!(ask(&client, name).await, Ok(expected));

        first.take_queries();
        assert_eq!(ask(&client, name).await, Ok(expected));
        client.addresses("md.example.org").await.unwrap();
        let queries = first.take_queries();
        assert!(queries.contains(&"md.example.org A".into()), "{queries:?}");
        assert!(!queries.contains(&format!("{name} NAPTR")), "{queries:?}");
    }
}

#[tokio::test]
async fn a_second_nameserver_never_excuses_bogus_data() {
    let first = world(Signing::Nsec).await;
    let second = first.replica().await;
    second.set("forged.example", Signing::Nsec, ZONE);
    assert_refused(&pair(&first, &second), "idp.forged.example", Code::DnssecBogus, "match").await;

    first.fail(Fault::StripSignatures);
    for fault in [Fault::StripSignatures, Fault::ServFail] {
        second.fail(fault);
        for name in ["idp.example.org", "idp.unsigned.example"] {
            assert_refused(&pair(&first, &second), name, Code::DnssecBogus, "strips").await;
        }
    }
}

#[tokio::test]
async fn a_fault_at_the_root_is_put_down_to_this_host() {
    let dns = world(Signing::Nsec).await;
    let cause = async |client| ask(&client, "idp.example.org").await.unwrap_err().cause;
    let other_root = Nameserver::start().await;
    let misled = client_with(&other_root, |it| it.nameservers = vec![dns.address().to_string()]);
    assert_eq!(cause(misled).await, Some(Cause::WrongAnchor));
    dns.set(".", Signing::Expired, "");
    assert_eq!(cause(client(&dns)).await, Some(Cause::WrongClock));
    dns.fail(Fault::StripSignatures);
    assert_eq!(cause(client(&dns)).await, Some(Cause::SignaturesStripped));
    dns.fail(Fault::Refuse);
    assert_eq!(cause(client(&dns)).await, Some(Cause::RootUnanswered));
    assert_refused(&client(&dns), "idp.example.org", Code::DnsFailure, "dns.naptr = false").await;
}
