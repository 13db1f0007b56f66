//! Nameservers that fail, and address look-ups.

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

#[tokio::test]
async fn a_reply_that_is_cut_even_over_tcp_is_no_denial() {
    let dns = world(Signing::Nsec).await;
    let mut reply = dns.reply("nothing.unsigned.example NAPTR");
    reply.metadata.truncation = true;
    substitute(&dns, "idp.unsigned.example NAPTR", reply);
    assert_refused(&impatient(&dns), "idp.unsigned.example", Code::DnsFailure, "NAPTR").await;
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
