//! Servers that know addresses, and fail every other question (RFC 8906).

use futures_util::future::join_all;

use super::*;

const FAULTS: [Fault; 4] = [Fault::ServFail, Fault::NotImplemented, Fault::Refuse, Fault::Drop];

/// As a recursive server reports it, also for a name that is only an alias of the balancer's.
fn balance(dns: &Nameserver, name: &str, fault: &Fault) {
    for kind in ["NAPTR", "DS", "DNSKEY"] {
        dns.fail_only(&format!("{name} {kind}"), fault.clone());
    }
}

#[tokio::test]
async fn a_failure_in_a_provably_unsigned_zone_is_a_brief_and_insecure_lack_of_records() {
    let each = async |fault: Fault| {
        let dns = world(Signing::Nsec).await;
        dns.set_undelegated("lan", Signing::Unsigned, ZONE);
        let client = client_with(&dns, |it| it.insecure_domains = vec!["lan".parse().unwrap()]);
        for name in ["idp.unsigned.example", "idp.lan"] {
            balance(&dns, name, &fault);
            dns.fail_only(&format!("{name} CNAME"), fault.clone());
        }
        balance(&dns, "to-unsigned.example.org", &fault);
        let names = ["idp.unsigned.example", "idp.lan", "to-unsigned.example.org"];
        for answer in join_all(names.map(|name| answer(&client, name))).await {
            let answer = answer.unwrap();
            assert_eq!((answer.records.len(), answer.assurance), (0, Assurance::insecure(30)));
            assert_eq!(answer.unanswered.unwrap().code, Code::DnsFailure, "{fault:?}");
        }
    };
    join_all(FAULTS.map(each)).await;
}

#[tokio::test]
async fn a_failure_in_a_signed_zone_or_in_one_of_unknown_standing_stays_a_failure() {
    let each = async |fault: Fault| {
        let dns = world(Signing::Nsec).await;
        let names = [
            "idp.example.org",
            "alias.example.org",
            "back.unsigned.example",
            "idp.child.example.org",
        ];
        for name in names {
            dns.fail_only(&format!("{name} NAPTR"), fault.clone());
        }
        dns.fail_only("child.example.org DS", fault.clone());
        let client = client(&dns);
        join_all(names.map(|name| assert_refused(&client, name, Code::DnsFailure, "NAPTR"))).await;
    };
    join_all(FAULTS.map(each)).await;
}

#[tokio::test]
async fn no_forgery_makes_a_failure_in_a_signed_zone_look_like_one_in_an_unsigned_zone() {
    let dns = world(Signing::Nsec).await;
    let mut alias = unsigned(dns.reply("to-unsigned.example.org CNAME"));
    alias.answers[0].name = name("idp.example.org");
    for (query, forgery) in [
        ("idp.example.org CNAME", alias),
        ("idp.example.org DS", dns.reply("child.example.org DS")),
        ("example.org DS", dns.reply("unsigned.example DS")),
    ] {
        dns.mend();
        dns.fail_only("idp.example.org NAPTR", Fault::ServFail);
        substitute(&dns, query, forgery);
        assert_refused(&client(&dns), "idp.example.org", Code::DnssecBogus, "validation").await;
    }
}

#[tokio::test]
async fn a_signed_zone_is_awaited_for_longer_than_an_unsigned_one() {
    let dns = world(Signing::Nsec).await;
    dns.fail_only("idp.example.org NAPTR", Fault::Delay(Duration::from_secs(1)));
    dns.fail_only("idp.unsigned.example NAPTR", Fault::Delay(Duration::from_secs(20)));
    let client = client_with(&dns, |settings| settings.timeout = Span::secs(60));
    let (limits, trace) = (Limits { timeout: Span::secs(1), ..<_>::default() }, Trace::default());
    for (name, records) in [("idp.example.org", 1), ("idp.unsigned.example", 0)] {
        let answer = client.session(&limits, &trace).naptr(&name.parse().unwrap()).await.unwrap();
        assert_eq!((answer.records.len(), answer.unanswered.is_none()), (records, records == 1));
    }
}
